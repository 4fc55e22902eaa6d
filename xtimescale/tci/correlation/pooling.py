"""Sums of correlations across segments, at the lags that have no gaps.

Without gaps, a repetition has one mean and one length in all of its comparisons. Once it is scaled
to length 1, a sum of correlations is linear in each side. So contexts that have the same partners
are added up first, and one product of two such *pools* stands for all of their pairs.

`correlation_kernel.py` has the general case, and takes the lags that are left.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from xtimescale._core.arrays import Booleans, Floats, Integers
from xtimescale._core.status import varies
from xtimescale._core.time_axis import ON_SAMPLE
from xtimescale.tci.checks.recurrence import Group

# If less of a repetition's power is left without its mean, subtracting that would lose digits.
_LEAST_POWER = 1e-3
# Changes below this share of a repetition's level may be the rounding errors of a constant.
_LEAST_CHANGE = 1e-12
# The kernels take this many segments or repetitions at a time, and vectors of this many lags.
_AT_A_TIME, _VECTOR = 4, 16


class _Plan(NamedTuple):
    """Where one group's segments lie in a repetition's row of values, and how they are pooled.

    Attributes
    ----------
    heard : (context, sequence)
        Whether a context has segments in a sequence.
    places, fractions : (context, segment, 2), (context, segment)
        The samples before and after the first lag, and the later one's share. Segments of zeros
        fill up the last four.
    pool, links : (context,), (link, 2)
        Each context's pool, and the pools that are compared.
    """

    heard: Booleans
    n_segments: int
    places: Integers
    fractions: Floats
    pairs: Integers
    pool: Integers
    links: Integers


def whole_step(lags: Floats) -> int:
    """Return the samples from one lag to the next, or 0 if that is no whole number."""
    step = round(lags[1] - lags[0]) if lags.size > 1 else 1
    return step if abs(lags[-1] - lags[0] - step * (lags.size - 1)) < 1e-10 else 0


class Pooler:
    """Correlates the groups of a `Correlator`, at `lags` that are whole samples apart.

    A repetition's samples are laid out in one row, as (sequence, phase, place), so that successive
    lags lie side by side whatever their step. Zeros come first, for what only fills up.
    """

    def __init__(self, groups: list[Group], lags: Floats, noise_free: bool) -> None:
        self._noise_free, self._step, self._n_lags = noise_free, whole_step(lags), lags.size
        self._n_padded = lags.size + -lags.size % _VECTOR
        positions = np.concatenate([np.ravel(group[2]) for group in groups]) + lags[0]
        self._first = int(np.floor(positions.min()))
        self._n_places = (int(np.ptp(positions)) + 4) // self._step + 1 + self._n_padded
        self._n_sequences = 1 + max(int(group[1].max()) for group in groups)
        self._plans = [self._plan(own, at + lags[0], pairs) for _, own, at, pairs in groups]

    def _plan(self, sequences: Integers, positions: Floats, pairs: Integers) -> _Plan:
        samples = np.floor(positions + ON_SAMPLE)
        fractions = np.where(positions - samples >= ON_SAMPLE, positions - samples, 0.0)
        # On a sample, the next one is not read: it may be NaN.
        around = np.stack([samples, samples + (fractions > 0)], axis=-1).astype(np.intp)
        place, phase = np.divmod(around - self._first, self._step)
        places = ((sequences[..., np.newaxis] + 1) * self._step + phase) * self._n_places + place
        filled = [(0, 0), (0, -positions.shape[1] % _AT_A_TIME)]

        partners = np.zeros((len(positions), len(positions)), bool)
        partners[tuple(pairs.T)] = partners[tuple(pairs.T[::-1])] = True
        pool = np.unique(partners, axis=0, return_inverse=True)[1].ravel()
        return _Plan(
            np.array([np.bincount(row, minlength=self._n_sequences) > 0 for row in sequences]),
            positions.shape[1],
            np.pad(places, [*filled, (0, 0)]).astype(np.uintp),
            np.pad(fractions, filled),
            pairs,
            pool,
            np.unique(np.sort(pool[pairs], axis=1), axis=0),
        )

    def __call__(self, channel: Floats, levels: Floats) -> Iterator[tuple[Floats, Booleans]]:
        """Yield what `sum_correlations` gives for each group, and the lags at which it is valid.

        `channel` is (sequence, repetition, time), and about centred without its `levels` (..., 1).
        """
        levels = levels[: self._n_sequences]
        channel, least = channel[: self._n_sequences] - levels, _LEAST_CHANGE * abs(levels[..., 0])
        n_sequences, n_repetitions, n_times = channel.shape
        size = self._n_places * self._step
        values = np.zeros((n_repetitions + 1, n_sequences + 1, size))
        start, stop = np.clip([self._first, self._first + size], 0, n_times)
        before = min(max(start - self._first, 0), size)
        values[:-1, 1:] = np.nan
        values[:-1, 1:, before : before + stop - start] = channel[..., start:stop].swapaxes(0, 1)
        by_phase = values.reshape(*values.shape[:2], -1, self._step).swapaxes(2, 3)
        values, live = by_phase.reshape(len(values), -1), varies(channel)
        for plan in self._plans:
            sums, valid = self._sums(plan, values, plan.heard @ live, plan.heard @ least)
            yield sums[..., : self._n_lags], valid

    def _sums(
        self, plan: _Plan, values: Floats, live: Booleans, least: Floats
    ) -> tuple[Floats, Booleans]:
        from xtimescale.tci.correlation.pooling_kernel import add_moments, add_products

        live = np.pad(live, [(0, 0), (0, -live.shape[1] % _AT_A_TIME)])
        rows = np.where(live, np.arange(live.shape[1]), len(values) - 1).astype(np.uintp)
        read, n = (values, rows, plan.places, plan.fractions), plan.n_segments
        sums, squares = np.zeros((2, *live.shape, self._n_padded))
        add_moments(*read, sums, squares)
        with np.errstate(all="ignore"):
            powers = squares - sums * sums / n
            enough = powers > _LEAST_POWER * squares
            enough[:, : least.shape[1]] &= powers[:, : least.shape[1]] > n * least[..., None] ** 2
            weights = np.where(enough, 1 / np.sqrt(powers), 0.0)
        valid, out = enough[live].all(axis=0)[: self._n_lags], np.zeros((3, 2, self._n_padded))
        if not valid.any():
            return out, valid

        across, within = np.zeros((2, self._n_padded)), np.zeros((len(live), self._n_padded))
        pools = np.zeros((plan.pool.max() + 1, live.shape[1] + 1, self._n_padded))
        own = np.zeros(self._n_padded)
        add_products(*read, weights, plan.pool, plan.links, pools, own, across, within)

        # The products were of values that still had their means.
        means = weights * np.where(enough, sums, 0.0) / n
        pooled = np.array([means[plan.pool == number].sum(axis=0) for number in range(len(pools))])
        first, second = pooled[plan.links.T]
        every = across[0] - n * (first.sum(axis=1) * second.sum(axis=1)).sum(axis=0)
        same = across[1] - n * (first * second).sum(axis=(0, 1))
        pairs, counts = plan.pairs, live.sum(axis=1)
        n_same = live[pairs].all(axis=1).sum()
        if self._noise_free:
            out[0, 0], out[0, 1] = same, n_same
            return out, valid
        out[0, 0], out[0, 1] = every - same, counts[pairs].prod(axis=1).sum() - n_same
        within = (within - n * means.sum(axis=1) ** 2 - counts[:, np.newaxis]) / 2
        out[1:, 0] = within[pairs].sum(axis=0)
        out[1:, 1] = (counts * (counts - 1) // 2)[pairs].sum(axis=0)[:, np.newaxis]
        out[:, 0] *= out[:, 1] > 0
        return out, valid
