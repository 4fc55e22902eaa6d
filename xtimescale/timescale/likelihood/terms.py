"""The terms that a model may hold, and the band powers that each gives through filter and epoch.

Lags and timescales are in samples. Most terms have at most one parameter besides their amplitude.
Their autocovariances are tabled and filtered once for all channels, in `Shapes`. A `Basis` turns
the table into band powers for epochs of given lengths.
"""

import copy
import math
from dataclasses import dataclass
from enum import Enum, auto
from functools import cached_property

import numpy as np

from xtimescale._core.arrays import Booleans, Floats
from xtimescale._core.measurement import Measurement

# Steps between rows, of a log timescale and of an exponent. Interpolation is then exact to 1e-4.
_LOG_STEP, _EXPONENT_STEP = 0.15, 0.05
# Where the tables start: a timescale in samples, and the log of a width in epochs.
_SHORTEST_TAU, _FIRST_WIDTH = 0.25, -3.5
# For how many seconds, and lags at most, a neuron's own spike may rule its firing.
_FIRST_LAGS, _MOST_FIRST_LAGS = 0.016, 24
# Faster peaks in the spectrum of spikes, in Hz, come from refractoriness and bursts.
_FASTEST_FIRING = 120.0
# The narrowest smooth drift, in epochs. The power that a high-pass removes may be narrower.
_NARROWEST_SWELL = 0.15
# The widths at which a sway ends between a cycle per epoch and a tenth of one.
_SWAYS = slice(18, 36)
# Below this share of the greatest power gain, what is recorded is mostly rounding and later noise.
_STOPPED = 1e-4
# The widest rhythms, by their half width over their frequency. Wider ones would pass for decays.
_MOST_DAMPING = 0.6


class Term(Enum):
    """What a term stands for."""

    NOISE = auto()
    LATE_NOISE = auto()  # White noise that was added after the filter
    DECAY = auto()
    # A decay of negative amplitude. Faster than a component, it is a rise time or a neuron's
    # recovery. Slower, it is adaptation or a high-pass.
    DEFICIT = auto()
    CUT = auto()  # The slow power that a steep high-pass has removed
    LAG = auto()  # One of the first lags of spike counts, with any value
    WALK = auto()
    SLOPE = auto()
    SWELL = auto()  # Drift that is smooth and bends within an epoch
    SWAY = auto()  # Drift whose spectrum is flat, and ends sharply
    POWER_LAW = auto()
    DAMPED = auto()  # A rhythm whose autocorrelation decays exponentially
    BURSTING = auto()  # A rhythm with a Gaussian peak, and so without skirts


DRIFTS = (Term.WALK, Term.SLOPE, Term.SWELL, Term.SWAY, Term.POWER_LAW)
RHYTHMS = (Term.DAMPED, Term.BURSTING)


def decay(tau: float, lags: Floats) -> Floats:
    """Return the autocovariance of an exponential process, averaged over each sample's bin.

    A signal that was sampled at points, or behind an anti-aliasing filter, differs from it by
    white noise of positive power. So one model, with noise, serves them all.
    """
    curve: Floats = np.exp(-lags / tau) * (2 * tau * math.sinh(0.5 / tau)) ** 2
    curve[0] = 2 * tau**2 * (1 / tau + math.expm1(-1 / tau))
    return curve


@dataclass(frozen=True)
class Shapes:
    """The autocovariance of every tabled term, behind the filter, for epochs up to `length`."""

    length: int
    rate: float
    measurement: Measurement | None

    @cached_property
    def _reach(self) -> int:
        """The lags over which the filter's autocorrelation extends."""
        if self.measurement is None:
            return 0
        return math.ceil(len(self.measurement.taps) * self.measurement.step * self.rate)

    @cached_property
    def _gain(self) -> Floats:
        """The power gain on a grid of frequencies that is fine enough for no wrapping."""
        from scipy.fft import next_fast_len

        half = next_fast_len(3 * self.length + self._reach, real=True)
        if self.measurement is None:
            return np.ones(half + 1)
        gain: Floats = abs(self.measurement.transfer(np.linspace(0, self.rate / 2, half + 1))) ** 2
        return gain

    def gain(self, frequencies: Floats) -> Floats:
        """Return the filter's power gain at frequencies in cycles per sample."""
        return np.interp(frequencies, np.linspace(0, 0.5, len(self._gain)), self._gain)

    @property
    def lags(self) -> Floats:
        """The lags of an autocovariance that `filtered` needs."""
        return np.arange(len(self._gain), dtype=np.float64)

    def filtered(self, covariance: Floats) -> Floats:
        """Pass an autocovariance (..., lag) through the filter, and keep the lags of an epoch."""
        from scipy.fft import dct, idct

        if self.measurement is not None:
            covariance = idct(dct(covariance, 1) * self._gain, 1)
        return covariance[..., : self.length].copy()

    def filtered_weights(self, weights: Floats) -> Floats:
        """Fold the filter into `weights` (band, lag), for the autocovariances of rhythms.

        They cancel a filter's slow tail, so the weights fade out two epochs past their own lags.
        """
        from scipy.fft import dct, idct, next_fast_len

        if self.measurement is None:
            return weights
        reach = min(max(self._reach, self.length // 8), 2 * self.length)
        half = next_fast_len(self.length + reach, real=True)
        fading = np.sin(np.pi * (1 - np.arange(half + 1) / reach).clip(0, 0.5)) ** 2
        own = idct(self._gain, 1)[: half + 1] * (fading if self._reach > reach else 1)
        both_signs = np.r_[1.0, np.full(half, 2.0)]
        padded = np.pad(weights, ((0, 0), (0, half + 1 - weights.shape[1]))) / both_signs
        folded: Floats = idct(dct(padded, 1) * dct(own, 1), 1) * both_signs
        return np.ascontiguousarray(folded[:, : self.length + reach])

    @cached_property
    def tabled(self) -> tuple[Floats, dict[Term, range]]:
        """The table (row, lag) and each term's rows, which have spare ones around them."""
        lags, n = self.lags, self.length
        at_lag = np.eye(self.first_lags + 1, n)
        taus = np.exp(np.arange(math.log(_SHORTEST_TAU), math.log(4 * n), _LOG_STEP))
        widths = n * np.exp(np.arange(_FIRST_WIDTH, 3, _LOG_STEP))
        white = self.filtered((lags == 0) * 1.0)
        rows = {
            Term.NOISE: [white],
            Term.LATE_NOISE: [at_lag[0]],
            Term.LAG: [self.filtered((lags == lag) * 1.0) for lag in range(1, len(at_lag))],
            Term.WALK: [self.filtered(-lags) - white / 3],
            Term.SLOPE: [self.filtered(np.expm1(-((lags / (20 * n)) ** 2)))],
            Term.DECAY: [self.filtered(decay(tau, lags)) for tau in taus],
            Term.SWELL: [self.filtered(np.expm1(-((lags / width) ** 2) / 2)) for width in widths],
            Term.SWAY: [self.filtered(np.sinc(lags / width) - 1) for width in widths[_SWAYS]],
            Term.POWER_LAW: [self._power_law(e) for e in np.arange(0.25, 4, _EXPONENT_STEP)],
        }
        table, places = [white], {}
        for term, own in rows.items():
            smooth = term in (Term.DECAY, Term.SWELL, Term.SWAY, Term.POWER_LAW)
            places[term] = range(len(table) + smooth, len(table) + len(own) - 2 * smooth)
            table += own
        return np.array(table), places

    def _power_law(self, exponent: float) -> Floats:
        from scipy.fft import idct

        # The lowest frequency has ten cycles of the filter's grid, or of several epochs, to spare.
        frequencies = np.linspace(0, 0.5, 2 * len(self._gain) - 1)
        power = np.r_[0, (frequencies[1:] * self.length) ** -exponent]
        curve = idct(power, 1)[: len(self._gain)]
        return self.filtered(curve - curve[0])

    @property
    def first_lags(self) -> int:
        """How many lags of spike counts may be set free."""
        return max(1, min(round(_FIRST_LAGS * self.rate), _MOST_FIRST_LAGS, self.length // 8))

    def tau(self, place: float) -> float:
        """Return the timescale at a place among the decays."""
        first = self.tabled[1][Term.DECAY].start - 1
        return _SHORTEST_TAU * math.exp(_LOG_STEP * (place - first))

    def place(self, tau: float) -> float:
        """Return the place of a timescale among the decays, or the nearest that there is."""
        rows = self.tabled[1][Term.DECAY]
        place = rows.start - 1 + math.log(tau / _SHORTEST_TAU) / _LOG_STEP
        return min(max(place, rows.start), rows[-1])

    @property
    def log_step(self) -> float:
        """The change of a log timescale from one place to the next."""
        return _LOG_STEP


class Basis:
    """The band powers of the terms, in the bands that the filter passes.

    Parameters
    ----------
    weights
        (band, lag): their product with an autocovariance is the mean power in each band.
    members, frequencies
        The (band, coefficient) of a whole epoch, and the frequencies of its coefficients.
    span
        The usual length of an epoch. What is slower counts as drift.
    spikes
        Whether the data are spike counts.

    Attributes
    ----------
    used
        Which of the given bands are fitted. The other attributes hold only these.
    table, sizes
        (row, band), and what each row of `Shapes.tabled` was divided by. With rows of like size,
        the best amplitude changes little with the place, and the descent is short.
    """

    def __init__(
        self,
        shapes: Shapes,
        weights: Floats,
        members: Floats,
        frequencies: Floats,
        span: float,
        spikes: bool,
    ) -> None:
        self.shapes, self.span, self.spikes = shapes, span, spikes
        curves, self.rows = shapes.tabled
        table = curves @ weights.T
        frequencies = frequencies[: members.shape[1]]
        shares = members / members.sum(axis=1, keepdims=True).clip(1)
        self.used = self._passed(table, shares, frequencies) & members.any(axis=1)
        self.centers = shares[self.used] @ frequencies
        self.weights = shapes.filtered_weights(weights[self.used])
        table = table[:, self.used]
        logs = np.log(np.abs(table) + 1e-300)
        self.sizes = np.exp(logs.sum(axis=1) / max(len(self.centers), 1))
        self.sizes[self.rows[Term.LAG]] = 1.0
        self.table = np.ascontiguousarray(table / self.sizes[:, None])

    @property
    def fastest(self) -> float:
        """The shortest timescale whose knee lies among the bands."""
        return max(1.0, 1 / (2 * np.pi * float(self.centers.max(initial=1e-9))))

    def only(self, kept: Booleans) -> "Basis":
        """Return the basis of some of the bands that are used."""
        fewer = copy.copy(self)
        for cached in ("bounds", "peaks"):
            vars(fewer).pop(cached, None)
        fewer.used = self.used.copy()
        fewer.used[self.used] = kept
        fewer.centers, fewer.weights = self.centers[kept], self.weights[kept]
        fewer.table = np.ascontiguousarray(self.table[:, kept])
        return fewer

    def _passed(self, table: Floats, shares: Floats, frequencies: Floats) -> Booleans:
        """Mark the bands whose power is their own, and has not leaked in from the pass band."""
        if self.shapes.measurement is None:
            return np.ones(len(shares), bool)
        row = round(self.shapes.place(self.span / 20))
        tau, gain = self.shapes.tau(row), self.shapes.gain(frequencies)
        own = shares @ (gain * 2 * tau / (1 + (2 * np.pi * frequencies * tau) ** 2))
        passed: Booleans = (shares @ gain > _STOPPED) & (own > table[row] / 2)
        return passed

    @cached_property
    def bounds(self) -> dict[Term, Floats]:
        """Each term's lowest and highest parameters (2, 4)."""
        shapes, rows = self.shapes, self.rows
        places = {term: (own.start, own[-1]) for term, own in rows.items()}
        fastest = shapes.place(self.fastest / 2)
        omega = 2 * np.pi * np.array([max(1.5 / self.span, self.centers[0]), self.centers[-1]])
        if self.spikes:
            omega = omega.clip(0, 2 * np.pi * _FASTEST_FIRING / shapes.rate)
        omega[0] = omega.min()
        bounds = {
            term: np.array([[0, low, 0, 0], [np.inf, high, 0, 0]])
            for term, (low, high) in places.items()
        }
        bounds[Term.DECAY][:, 1] = fastest, shapes.place(2 * self.span)
        bounds[Term.LAG][0, 0] = -np.inf
        opposite = np.array([[-np.inf, 0, 0, 0], [0, 0, 0, 0]])
        shape = np.array([False, True, False, False])
        bounds[Term.DEFICIT] = np.where(shape, bounds[Term.DECAY], opposite)
        bounds[Term.CUT] = np.where(shape, bounds[Term.SWELL], opposite)
        bounds[Term.SWELL][0, 1] += (math.log(_NARROWEST_SWELL) - _FIRST_WIDTH) // _LOG_STEP
        return bounds | {
            Term.DAMPED: np.array([[0, omega[0], 0, -1], [np.inf, omega[1], _MOST_DAMPING, 1]]),
            Term.BURSTING: np.array(
                [[0, omega[0], 1e-3, 0], [np.inf, omega[1], _MOST_DAMPING * 2 / 3, 0]]
            ),
        }

    @cached_property
    def peaks(self) -> tuple[Floats, Floats]:
        """Rough band powers (peak, band) of many rhythms, and the parameters to start each from."""
        low, high = self.bounds[Term.DAMPED][:, 1] / (2 * np.pi)
        centers = self.centers[(self.centers >= low * (1 - 1e-9)) & (self.centers <= high)]
        grid = [(centers, 0.02), (centers[::2], 0.1), (centers[::4], 0.3)]
        at = np.concatenate([own for own, _ in grid])
        damping = np.concatenate([np.full(len(own), width) for own, width in grid])
        width = np.maximum(at * damping, 0.3 / self.span)[:, None]
        shape = (
            self.shapes.gain(self.centers)
            / (1 + ((self.centers - at[:, None]) / width) ** 2 / 2) ** 2
        )
        starts = np.column_stack([0 * at, 2 * np.pi * at, damping, 0 * at + 0.5])
        return shape, starts
