"""Sums over each fold of the channels to be predicted, and of their products with the input."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from xtimescale._core.arrays import Array, Booleans, Floats, Integers
from xtimescale._core.status import Status
from xtimescale.trf.lagging import runs
from xtimescale.trf.lagging.inputs import Inputs
from xtimescale.trf.lagging.products import LaggedProducts
from xtimescale.trf.lagging.runs import Runs


@dataclass(frozen=True)
class Targets:
    """Sums of channels less their `pivot`, over the samples that are not among their `gaps`."""

    status: Integers  # (channel,)
    pivot: Floats  # (channel,)
    sums: Floats  # (fold, channel)
    squares: Floats  # (fold, channel)
    products: Floats  # (fold, channel, column)
    gaps: list[Runs]

    def of(self, channels: Integers) -> "Targets":
        """Select channels, by rising position."""
        if len(channels) == len(self.gaps):
            return self
        return Targets(
            self.status[channels],
            self.pivot[channels],
            self.sums[:, channels],
            self.squares[:, channels],
            self.products.take(channels, axis=1),
            [self.gaps[channel] for channel in channels],
        )

    @classmethod
    def joined(cls, parts: Sequence["Targets"]) -> "Targets":
        """Put the channels of several together."""
        if len(parts) == 1:
            return parts[0]
        return cls(
            np.concatenate([part.status for part in parts]),
            np.concatenate([part.pivot for part in parts]),
            np.concatenate([part.sums for part in parts], axis=1),
            np.concatenate([part.squares for part in parts], axis=1),
            np.concatenate([part.products for part in parts], axis=1),
            [gaps for part in parts for gaps in part.gaps],
        )


def measure_targets(
    inputs: Inputs,
    lags: Integers,
    folds: Sequence[Runs],
    values: Array,
    channels: tuple[Integers, ...],
) -> Targets:
    """Read `values[:, :, *channels]` (trial, time, channel) once, a span at a time."""
    n = len(channels[0])
    pivot, infinite = np.full(n, np.nan), np.zeros(n, bool)
    sums, squares = np.zeros((2, len(folds), n))
    products = np.zeros((len(folds), n, len(lags) * inputs.n_features))
    gaps: list[list[Runs]] = [[] for _ in range(n)]
    where = _as_slice(channels)
    lagged = LaggedProducts(inputs, lags, n)
    room = np.empty((min(lagged.span, inputs.stride), n))
    for fold, rows in enumerate(folds):
        for trial, start, stop, wanted in inputs.spans(rows, lagged.span):
            raw = values[trial, start:stop][:, *where]
            if (unset := np.flatnonzero(np.isnan(pivot))).size:
                # Sums about the first value keep their digits on an offset, and show a constant.
                pivot[unset] = _first_values(raw, wanted, unset)
            span = np.subtract(raw, pivot, dtype=np.float64, out=room[: stop - start])
            span[~wanted] = 0
            power = np.einsum("tc,tc->c", span, span)
            for channel in np.flatnonzero(~np.isfinite(power)):
                missing = ~np.isfinite(span[:, channel])
                infinite[channel] |= np.isinf(raw[missing, channel]).any()
                gaps[channel].append(runs.runs_of(missing, trial * inputs.stride + start))
                span[missing, channel] = 0
                power[channel] = span[:, channel] @ span[:, channel]
            sums[fold] += np.ones(len(span)) @ span
            squares[fold] += power
            lagged.add(trial, start, span)
        products[fold] = lagged.result().transpose(2, 0, 1).reshape(n, -1)
    status = np.select(
        [infinite, np.isnan(pivot), ~squares.any(axis=0)],
        [Status.INFINITE, Status.NO_DATA, Status.FLAT],
    )
    return Targets(status, pivot, sums, squares, products, [runs.union(some) for some in gaps])


def _first_values(raw: Array, wanted: Booleans, channels: Integers) -> Floats:
    """Return the first finite value of each of `channels` among the `wanted` samples, or NaN."""
    first: Floats = raw[wanted.argmax(), channels]
    if wanted.any() and np.isfinite(first).all():
        return first
    finite = np.isfinite(raw[:, channels]) & wanted[:, None]
    return np.where(finite.any(axis=0), raw[finite.argmax(axis=0), channels], np.nan)


def _as_slice(channels: tuple[Integers, ...]) -> tuple[Integers | slice | int, ...]:
    """Index neighbouring channels without copying them."""
    varying = [axis for axis, index in enumerate(channels) if np.ptp(index)] or [0]
    along = channels[varying[0]]
    if len(varying) > 1 or (np.diff(along) != 1).any():
        return channels
    run = slice(int(along[0]), int(along[-1]) + 1)
    return tuple(run if axis in varying else int(index[0]) for axis, index in enumerate(channels))
