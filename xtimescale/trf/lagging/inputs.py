"""The signal whose lagged copies a model weighs: the stimulus, or for a decoder the response.

Sample `t` of trial `i` has the number `i * (n_times + 1) + t`, so that no run crosses trials.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from xtimescale._core.arrays import Array, Booleans, Floats, Integers
from xtimescale._core.execution.cancellation import stop_if_cancelled
from xtimescale._core.status import Status
from xtimescale.trf.lagging import runs
from xtimescale.trf.lagging.runs import Runs

_BLOCK_VALUES = 2**19


@dataclass(frozen=True)
class Summary:
    """What one pass finds of each feature."""

    status: Integers
    mean: Floats
    squares: Floats  # The sum of squared deviations from the mean.
    count: Integers


def summarise(values: Array) -> Summary:
    """Screen each feature of `values` (trial, time, feature)."""
    n_features = values.shape[-1]
    count, infinite = np.zeros(n_features, np.int64), np.zeros(n_features, bool)
    pivot, total, squares = np.full(n_features, np.nan), np.zeros(n_features), np.zeros(n_features)
    for _, _, block in _blocks(values):
        finite = np.isfinite(block)
        whole = finite.all()
        infinite |= False if whole else np.isinf(block).any(axis=0)
        # Sums about the first value keep their digits on an offset, and are 0 for a constant.
        if np.isnan(pivot).any():
            unset = np.flatnonzero(np.isnan(pivot) & finite.any(axis=0))
            pivot[unset] = block[finite[:, unset].argmax(axis=0), unset]
        deviations = block - pivot if whole else np.where(finite, block - pivot, 0.0)
        count += len(block) if whole else finite.sum(axis=0)
        total += deviations.sum(axis=0)
        squares += np.einsum("tf,tf->f", deviations, deviations)
    status = np.select(
        [infinite, count == 0, squares == 0], [Status.INFINITE, Status.NO_DATA, Status.FLAT]
    )
    shift = total / np.maximum(count, 1)
    return Summary(status, pivot + shift, squares - total * shift, count)


class Inputs:
    """Some features of `values` (trial, time, feature), each less a constant `centre`.

    A trial lasts from its first to its last recorded sample, and is 0 outside. NaN between those
    is a gap: what was there is unknown, so no sample that looks back at it can be used.
    """

    def __init__(self, values: Array, used: Booleans, centre: Floats) -> None:
        self.values, self.used, self.centre = values, used, centre[used]
        self.stride = values.shape[1] + 1
        self._columns = slice(None) if used.all() else np.flatnonzero(used)
        recorded: list[list[Runs]] = [[] for _ in values]
        incomplete = []
        for trial, first, block in _blocks(values):
            known = np.isfinite(block[:, self._columns])
            finite = np.full(len(known), self.n_features) if known.all() else known.sum(axis=1)
            recorded[trial].append(runs.runs_of(finite > 0, trial * self.stride + first))
            incomplete.append(runs.runs_of(finite < self.n_features, trial * self.stride + first))
        found = map(runs.union, recorded)
        self.extent = runs.union(edges[[0, -1]] for edges in found if edges.size)
        self.gaps = runs.intersection(runs.union(incomplete), self.extent)
        self._finite = not any(edges.size for edges in incomplete)

    @property
    def n_features(self) -> int:
        """The number of features in use."""
        return len(self.centre)

    def rows(self, lags: Integers, *, drop_edges: bool) -> Runs:
        """Return the samples for which the input is known at all of `lags`."""
        known = self.extent
        if drop_edges:
            known = runs.union(
                [(known.reshape(-1, 2) + np.r_[max(lags[-1], 0), min(lags[0], 0)]).ravel()]
            )
        gaps = self.gaps.reshape(-1, 2)
        origins = gaps[:, :1] // self.stride * self.stride
        stretches = np.split(lags, np.flatnonzero(np.diff(lags) > 1) + 1)
        blind = [
            np.clip(gaps + some[[0, -1]], origins, origins + self.stride - 1).ravel()
            for some in stretches
        ]
        return runs.difference(known, runs.union(blind))

    def window(self, trial: int, start: int, stop: int) -> Floats:
        """Return (time, feature) from `start` to `stop`, which may lie outside the trial."""
        window = np.zeros((stop - start, self.n_features))
        first, last = max(start, 0), min(stop, self.stride - 1)
        if first < last:
            window[first - start : last - start] = self.values[trial, first:last][:, self._columns]
        return self._centred(window)

    def before(self, samples: Integers, lags: Integers) -> Floats:
        """Return (sample, lag, feature): a few rows of the design matrix."""
        trials, times = np.divmod(samples[:, None], self.stride)
        times = times - lags
        inside = (times >= 0) & (times < self.stride - 1)
        rows = self.values[trials, np.where(inside, times, 0)][..., self._columns]
        return self._centred(np.where(inside[..., None], rows, 0).astype(np.float64, order="C"))

    def spans(self, rows: Runs, length: int) -> Iterator[tuple[int, int, int, Booleans]]:
        """Cover `rows` with (trial, start, stop, which samples are rows) of bounded length."""
        trials = rows // self.stride
        for trial in np.unique(trials).tolist():
            edges = rows[slice(*np.searchsorted(trials, [trial, trial + 1]))] - trial * self.stride
            for start in range(int(edges[0]), int(edges[-1]), length):
                stop_if_cancelled()
                stop = min(start + length, int(edges[-1]))
                yield trial, start, stop, runs.contains(edges, np.arange(start, stop))

    def _centred(self, values: Floats) -> Floats:
        if not self._finite:
            np.copyto(values, 0.0, where=~np.isfinite(values))
        values -= self.centre
        return values


def _blocks(values: Array) -> Iterator[tuple[int, int, Floats]]:
    length = max(1, _BLOCK_VALUES // values.shape[-1])
    for trial in range(len(values)):
        for first in range(0, values.shape[1], length):
            stop_if_cancelled()
            yield trial, first, np.asarray(values[trial, first : first + length], np.float64)
