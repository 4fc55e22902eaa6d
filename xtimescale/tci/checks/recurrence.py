"""Whether the response to a segment recurs when it is heard again, and at which lags.

The order of a sequence was drawn at random. If the response does not depend on the segments, any
other order would match the other sequences as well as the true one, whatever the noise is like.
That gives a test whose null is known. The same randomness makes a sequence of short segments a
white-noise stimulus: correlating its response with what each segment evoked elsewhere gives the
window's *profile*, with its sign and without a model of its shape.

The test sums products between contexts under some 50 windows, with centers of up to 1 s after any
declared delay. `calibrated_p_value` is the chance that the largest of such Gaussian sums is as
large as the one found. It does not depend on `n_null`, `seed` or `lags`.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from xtimescale._core.arrays import Floats, Integers
from xtimescale._core.execution.cancellation import stop_if_cancelled
from xtimescale._core.time_axis import TimeAxis
from xtimescale.tci.checks.spectra import SD_PER_MEDIAN
from xtimescale.tci.checks.trends import centred
from xtimescale.tci.response import integrals

# In seconds: about the step between lags, and the least that the lags reach after a segment starts.
_STEP, _REACH = 1 / 64, 1.25
# Sounds are expected to change mostly below this many Hz, and windows to be about as long as
# Gaussians of these SDs in seconds. Both set only the power of the test.
_CORNER = 2.0
_SPREADS = np.array([0.02, 0.05, 0.125])
# Wider windows give smoother responses, which are read at every so many lags.
_STRIDES = (1, 2, 4)
# In standard deviations. Two discharges that happen to coincide must not decide the test.
_CLIP = 3.0
# A profile is taken from the durations that have at least this share of the most segments.
_LEAST_SHARE = 1 / 8
_N_DRAWS = 1024

# A duration's index, the sequences and the onsets (context, segment), and the pairs of contexts.
Group = tuple[int, Integers, Floats, Integers]


@dataclass(frozen=True)
class Profile:
    """How much a segment adds to the response at each lag, up to a factor.

    Attributes
    ----------
    values : (duration, lag)
    noise : (duration, frequency)
        The expected squared magnitude of the Fourier transform of each row's noise.
    kept
        This much of each sample was subtracted from the next, to flatten the noise's spectrum.
    """

    durations: Floats
    lags: TimeAxis
    values: Floats
    noise: Floats
    kept: float


@dataclass(frozen=True)
class _Order:
    """One order of segments, and the same segments in the contexts that it is compared with."""

    duration: int
    sequences: Integers
    starts: Integers
    others: Integers
    other_starts: Integers
    n_later: int


class Recurrence:
    """Tests one channel's mean response (sequence, time), and measures its profile."""

    def __init__(
        self, groups: list[Group], durations: Floats, time: TimeAxis, lead: float, tail: float
    ) -> None:
        """Take the comparisons of a `Correlator`, and the first and last lag of a measurement."""
        from scipy.fft import next_fast_len

        self._time, self._durations = time, durations
        step = durations[0] / (2 * max(1, round(durations[0] / _STEP / 2)))
        step *= math.ceil(0.75 / (step * time.rate))
        reach = max(_REACH, 0.625 * durations[-1])
        self._tested, added = math.ceil(reach / step), np.clip([-lead, tail], 0, 3 * reach)
        self._before = math.ceil((0.6 * reach + added[0]) / step)
        size = next_fast_len(self._before + math.ceil((1.5 * reach + added[1]) / step), real=True)
        self.lags = TimeAxis(-self._before * step, 1 / step, size)
        onsets = np.concatenate([np.ravel(group[2]) for group in groups]) / time.rate + time.start
        first, count = onsets.min(), math.ceil(np.ptp(onsets) / step) + self.lags.size + 1
        self._grid = TimeAxis(first + self.lags.start, 1 / step, count)
        self._orders = []
        for duration, sequences, samples, pairs in groups:
            starts = np.rint((samples / time.rate + time.start - first) / step).astype(np.intp)
            for own in np.unique(pairs[:, 0]):
                # The test counts each pair once, so the contexts that come later are named first.
                later, earlier = pairs[pairs[:, 0] == own, 1], pairs[pairs[:, 1] == own, 0]
                others = np.concatenate([later, earlier])
                order = (sequences[own], starts[own], sequences[others], starts[others])
                self._orders.append(_Order(duration, *order, later.size))
        self._spreads = np.maximum(_SPREADS, step * np.array([0.7, 1.75, 4.4]))
        # Very short segments give the profile finer steps than the test needs.
        self._strides = [stride * max(1, int(_STEP / step + 0.1)) for stride in _STRIDES]
        read = [np.arange(0, self._tested, stride) for stride in self._strides]
        self._read = np.concatenate(read)
        self._scale = np.repeat(np.arange(len(read)), [lags.size for lags in read])
        self._columns = np.searchsorted(self._scale, np.arange(len(read) + 1)).tolist()
        self._templates = np.concatenate(
            [
                _templates(self._read * step, durations, spread) * (self._scale == scale)
                for scale, spread in enumerate(self._spreads)
            ]
        )

    def __call__(self, mean: Floats) -> tuple[float, Profile | None]:
        """Return the p-value and the profile. NaN and None if nothing can be compared."""
        averages = self._on_grid(mean)
        traces = centred(averages, ~np.isnan(averages))
        if not (scale := np.abs(traces).max()):
            return math.nan, None
        traces /= scale
        sharpened = _emphasised(traces, self._grid.rate, self._spreads)
        scores, covariance = self.scores(sharpened)
        spread = np.sqrt(covariance.diagonal().clip(0))
        if not (used := spread > 1e-9 * spread.max()).any():
            return math.nan, None
        z = scores[used] / spread[used]
        correlation = covariance[np.ix_(used, used)] / np.outer(spread[used], spread[used])
        best = int(np.flatnonzero(used)[z.argmax()])
        return exceedance(float(z.max()), correlation), self._profile(traces, sharpened, best)

    def _on_grid(self, mean: Floats) -> Floats:
        """Average over each step of the grid; NaN where most of it was not recorded."""
        time, grid = self._time, self._grid
        edges = (grid.start + (np.arange(grid.size + 1) - 0.5) / grid.rate - time.start) * time.rate
        present, edges = ~np.isnan(mean), edges + 0.5
        sums = integrals(np.where(present, mean, 0.0), edges)
        counts = integrals(present[:1] if present.all() else present, edges)
        averages: Floats = sums / np.where(counts > 0.5 * time.rate / grid.rate, counts, np.nan)
        return averages

    def scores(self, traces: Floats) -> tuple[Floats, Floats]:
        """Sum the products of the contexts under each template, with their null covariance.

        `traces` is (scale, sequence, time). Over all orders of one sequence's segments, the
        covariance of such sums follows from the two sides' own products (Hoeffding 1951). Each
        order is drawn apart from the others.
        """
        phases = self._by_phase(traces)

        def read(sequences: Integers, starts: Integers) -> Floats:
            found = self._summed(phases, sequences, starts, range(len(phases)))
            deviations: Floats = found - found.mean(axis=0)
            return deviations

        scores, covariance = 0.0, 0.0
        for order in self._orders:
            stop_if_cancelled()
            own = read(order.sequences[np.newaxis], order.starts[np.newaxis])
            later = slice(order.n_later)
            other = read(order.others[later], order.other_starts[later])
            weights = self._templates[:, order.duration]
            scores += weights @ np.einsum("sl,sl->l", own, other)
            covariance += weights @ ((own.T @ own) * (other.T @ other)) @ weights.T / (len(own) - 1)
        return np.asarray(scores, float), np.asarray(covariance, float)

    def _by_phase(self, traces: Floats) -> list[Floats]:
        """Lay out each scale of (scale, sequence, time) as `add_contexts` reads it."""
        phases = []
        for own, stride in zip(traces[..., self._before :], self._strides, strict=True):
            padded = np.zeros((len(own), own.shape[1] + -own.shape[1] % stride), own.dtype)
            padded[:, : own.shape[1]] = own
            phases.append(padded.reshape(len(own), -1, stride).swapaxes(1, 2).copy())
        return phases

    def _summed(
        self, phases: list[Floats], sequences: Integers, starts: Integers, scales: Iterable[int]
    ) -> Floats:
        """Sum some scales over the contexts (context, segment), as (segment, lag that is read)."""
        from xtimescale.tci.checks.recurrence_kernel import add_contexts

        found = np.zeros((starts.shape[1], self._read.size), phases[0].dtype)
        for scale in scales:
            first, stop = self._columns[scale : scale + 2]
            add_contexts(phases[scale], sequences, starts, first, stop, found)
        return found

    def _profile(self, traces: Floats, sharpened: Floats, best: int) -> Profile | None:
        """Regress each short segment's response on what it evoked elsewhere, at the best lags."""
        size, n_durations = self.lags.size, self._durations.size
        before, after = traces[:, :-1], traces[:, 1:]
        kept = float(np.vdot(before, after) / np.vdot(traces, traces))
        traces = np.pad((after - kept * before) * (before != 0) * (after != 0), [(0, 0), (1, 0)])
        rows = sliding_window_view(traces, size, axis=1)
        power, phases = _power(traces, size), self._by_phase(sharpened)
        values, noise = np.zeros((n_durations, size)), np.zeros((n_durations, size // 2 + 1))
        most = max(order.starts.size for order in self._orders)
        for order in self._orders:
            if order.starts.size < _LEAST_SHARE * most:
                continue
            weights = np.sqrt(self._templates[best, order.duration])
            lags = np.flatnonzero(weights > 0.05 * weights.max())
            scales = set(self._scale[lags].tolist())
            evoked = self._summed(phases, order.others, order.other_starts, scales)[:, lags]
            drive = evoked @ weights[lags]
            drive -= drive.mean()
            values[order.duration] += drive @ rows[order.sequences, order.starts]
            noise[order.duration] += np.bincount(order.sequences, drive**2, len(power)) @ power
        used = noise.any(axis=1)
        return (
            Profile(self._durations[used], self.lags, values[used], noise[used], kept)
            if used.any()
            else None
        )


def _power(traces: Floats, size: int) -> Floats:
    """Return the mean squared Fourier transform (row, frequency) of stretches of `size` samples."""
    from scipy.fft import irfft, next_fast_len, rfft

    padded = next_fast_len(traces.shape[1] + size, real=True)
    lagged = irfft(np.abs(rfft(traces, padded)) ** 2, padded)[:, :size]
    lagged *= (size - np.arange(size)) / np.maximum((traces != 0).sum(axis=1, keepdims=True), 1)
    power: Floats = (2 * rfft(lagged).real - lagged[:, :1]).clip(0)
    return power


def _emphasised(traces: Floats, rate: float, spreads: Floats) -> Floats:
    """Weigh each frequency by the response that each scale expects, over the power that it has."""
    from scipy.fft import dct, idct
    from scipy.ndimage import uniform_filter1d

    if len(traces) > 2:
        # What all sequences do at one time would be matched wherever two play a segment at once.
        present = traces != 0
        traces = (traces - traces.sum(axis=0) / np.maximum(present.sum(axis=0), 1)) * present
    parts = dct(traces, norm="ortho")
    hz = np.arange(parts.shape[1]) * rate / (2 * parts.shape[1])
    power = uniform_filter1d((parts**2).mean(axis=0), max(9, int((hz < 0.25).sum())))
    # A band that a filter has emptied holds nothing worth bringing back.
    power = np.maximum(np.maximum.accumulate(power[::-1])[::-1], 0.01 * np.median(power[hz <= 4]))
    expected = np.exp(-((np.pi * np.outer(spreads, hz)) ** 2)) / np.hypot(1, hz / _CORNER)
    gains = expected / np.maximum(power, 1e-300)
    weighed = idct((parts * (gains / gains.max())[:, np.newaxis]).astype(np.float32)) * (
        traces != 0
    )
    used = np.flatnonzero(traces)
    sizes = np.abs(weighed.reshape(len(gains), -1)[:, used[:: 1 + used.size // 4000]])
    limits = _CLIP * SD_PER_MEDIAN * np.median(sizes, axis=1) if sizes.size else np.ones(len(gains))
    clipped: Floats = np.clip(
        weighed / np.maximum(limits, 1e-30)[:, np.newaxis, np.newaxis], -1, 1
    ).astype(np.float32)
    return clipped


def _templates(lags: Floats, durations: Floats, spread: float) -> Floats:
    """Return squared overlaps (template, duration, lag) of Gaussian windows with one segment."""
    from scipy.special import ndtr

    # Narrow windows come early, and trying them at every lag would only cost power.
    centers = np.arange(0, min(0.8 * lags.max(), 0.3 + 8 * spread), 1.25 * spread)
    since = lags - centers[:, np.newaxis, np.newaxis]
    overlap = ndtr(since / spread) - ndtr((since - durations[:, np.newaxis]) / spread)
    # A window that spans many segments averages them, and each makes up less of it.
    templates: Floats = (overlap**2 / overlap.max(axis=2, keepdims=True)).astype(np.float32)
    templates[templates < 1e-6] = 0
    return templates


def exceedance(level: float, correlation: Floats) -> float:
    """Return the chance that the largest of some standard Gaussians exceeds `level`.

    It is the sum of their single chances, over the number that exceed it when one does. That
    number is averaged over fixed points (Owen, Maximov and Chertkov 2019), so the relative error
    is a few percent however small the chance.

    Examples
    --------
    >>> round(exceedance(3.0, np.ones((5, 5))), 5), round(exceedance(3.0, np.eye(5)), 4)
    (0.00135, 0.0067)
    """
    from scipy.special import log_ndtr, ndtri_exp

    count, single = len(correlation), log_ndtr(-level)
    sizes, axes = np.linalg.eigh(correlation)
    normal, log_uniform = _points(count)
    # The symmetric root is the one that does not depend on the signs of the axes.
    draws = normal @ (axes * np.sqrt(sizes.clip(0))) @ axes.T
    rows = np.arange(len(draws))
    chosen, beyond = rows % count, -ndtri_exp(single + log_uniform)
    draws += correlation[chosen] * (beyond - draws[rows, chosen])[:, np.newaxis]
    share = np.mean(1 / np.maximum((draws > level).sum(axis=1), 1))
    return float(min(count * np.exp(single) * share, 1))


@cache
def _points(count: int) -> tuple[Floats, Floats]:
    rng, size = np.random.default_rng(0), count * math.ceil(_N_DRAWS / count)
    return rng.standard_normal((size, count)), np.log((rng.permutation(size) + 0.5) / size)
