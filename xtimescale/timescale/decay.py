"""One channel's timescale from the decay of its autocorrelation, with the reasons to doubt it.

The decay is either fitted by least squares, or read off where the autocorrelation falls to 1/e.
The fitted model is ``signal * (share * exp(-lag / tau) + (1 - share) * cos(2 pi f lag))``, plus
the rest of 1 at lag 0 alone. Lags are in samples.
"""

import math
from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np

from xtimescale._core.arrays import ArrayLike, Floats
from xtimescale._core.execution.cancellation import stop_if_cancelled
from xtimescale._core.status import Status
from xtimescale._core.time_axis import TimeAxis
from xtimescale.timescale.autocovariance import Epochs, Expectation, expectation, measure
from xtimescale.timescale.likelihood.opinion import MOST_ERROR, Claim, SecondOpinion
from xtimescale.timescale.uncertainty import LEAST_R_SQUARED, Resampling

# Past this share of an epoch, a longer true timescale hardly changes what is measured.
_LONGEST_SHARE = 0.25
# A cosine with less of the variance than this has no frequency worth reporting.
_NO_SHARE = 1e-4

_LEVEL = math.exp(-1)
# A cubic spline feels a knot this far away by less than rounding error.
_REACH = 30
# The table of true timescales, in samples and in epochs. Past its end the crossing hardly moves.
_TABLE_START, _TABLE_END, _PER_OCTAVE = 0.1, 2.0, 4

# The limits of a fitted tau: the shortest in samples, the longest in spans of the fitted lags.
_SHORTEST_FIT, _LONGEST_FIT = 0.2, 20.0


@dataclass(frozen=True)
class LagEstimator:
    """The options of the methods "acf" and "acf_oscillation"."""

    lags: TimeAxis
    oscillation: bool
    noise_floor: bool
    correct_bias: bool
    resampling: Resampling | None
    opinion: SecondOpinion

    def __call__(self, values: Floats) -> dict[str, ArrayLike]:
        """Estimate from `values` (epoch, time)."""
        epochs = measure(values, self.lags.size)
        expected, once = expectation(epochs), np.ones(len(epochs.squares))
        # The mean of ratios has a further bias, which has no exact form. That of sums has none.
        average = epochs.lagged_sums if self.correct_bias else epochs.mean_acf
        acf = average(once)
        again = average(self.resampling.counts[:, epochs.used]) if self.resampling else None
        fitted = self.oscillation or self.noise_floor
        tau, taus, found = (self._fit if fitted else self._cross)(acf, again, expected)

        residuals = acf - np.asarray(found["prediction"], np.float64)
        spread = np.sum((acf[1:] - acf[1:].mean()) ** 2)
        r_squared = 1 - np.sum(residuals[1:] ** 2) / (spread or np.nan)
        poor, longest = not r_squared >= LEAST_R_SQUARED, _LONGEST_SHARE * expected.samples
        too_long = tau > longest
        if not self.correct_bias:
            # A fit can spend the bias on its cosine, and noise hides the crossing: take the later.
            pooled = _crossings(epochs.lagged_sums(once))
            crossed = np.fmax(tau, np.where(np.isinf(pooled), 0, pooled)) if fitted else pooled
            too_long = too_long or bool(crossed > _expected_crossing(expected, longest))
        if "status" in found:
            status = found["status"]
        elif too_long:
            status = Status.TOO_LONG_FOR_EPOCH
        elif tau < 1:
            status = Status.FASTER_THAN_SAMPLING
        elif poor and (fitted or self.correct_bias):
            status = Status.POOR_FIT
        else:
            status = self._doubt(values, tau, epochs) or (Status.POOR_FIT if poor else Status.OK)
        if self.resampling and taus is not None and np.isfinite(tau):
            found |= self.resampling.ends(taus / self.lags.rate, len(once))
        return {
            **found,
            "tau": tau / self.lags.rate if np.isfinite(tau) else np.nan,
            "acf": acf,
            "r_squared": r_squared,
            "n_epochs": len(once),
            "status": status,
        }

    def _doubt(self, values: Floats, tau: float, epochs: Epochs) -> Status:
        """Ask the likelihood. Where it cannot say, the epochs' length alone is judged."""
        expected = expectation(epochs)
        allowed = [Status.SHORT_EPOCH] * self.correct_bias + [Status.NOISY] * self.noise_floor
        status = self.opinion(
            values, Claim(tau, expected.length, partial(_reading, expected), allowed)
        )
        if status is not None or self.correct_bias:
            return status or Status.OK
        pooled = _crossings(epochs.lagged_sums(np.ones(len(epochs.squares))))
        biased = pooled > _expected_crossing(expected, tau / (1 - MOST_ERROR))
        return Status.SHORT_EPOCH if biased else Status.OK

    def _cross(
        self, acf: Floats, again: Floats | None, expected: Expectation
    ) -> tuple[float, Floats | None, dict[str, ArrayLike]]:
        rows = acf[None] if again is None else np.vstack([acf, again])
        crossed = np.where(np.isnan(rows[:, 0]), np.nan, _crossings(rows))
        taus = _unbiased(crossed, expected) if self.correct_bias else crossed
        found: dict[str, ArrayLike] = {"prediction": np.full(len(acf), np.nan)}
        if np.isinf(crossed[0]):
            found["status"] = Status.NO_CROSSING
        elif np.isfinite(taus[0]):
            model = _DecayModel(len(acf), False, False, expected if self.correct_bias else None)
            found["prediction"] = model.curve(np.array([np.log(taus[0]), 1, 1, 1]))
        return float(taus[0]), None if again is None else taus[1:], found

    def _fit(
        self, acf: Floats, again: Floats | None, expected: Expectation
    ) -> tuple[float, Floats | None, dict[str, ArrayLike]]:
        demeaned = expected if self.correct_bias else None
        model = _DecayModel(len(acf), self.oscillation, self.noise_floor, demeaned)
        log_tau, cycles, share, signal = best = model.fit(acf)
        found: dict[str, ArrayLike] = {
            "prediction": model.curve(best),
            "oscillation_frequency": cycles / self.lags.stop if 1 - share > _NO_SHARE else np.nan,
            "oscillation_share": signal * (1 - share),
            "noise_share": 1 - signal,
        }
        if share * signal < _NO_SHARE:
            return np.nan, None, found | {"status": Status.POOR_FIT}
        if np.exp(log_tau) > len(acf) - 1 and np.exp(log_tau) <= _LONGEST_SHARE * expected.samples:
            found["status"] = Status.NO_CROSSING
        taus = None
        if again is not None:
            taus = np.exp(
                [np.nan if np.isnan(row[0]) else model.fit(row, best)[0] for row in again]
            )
        return float(np.exp(log_tau)), taus, found


def _crossings(acf: Floats) -> Floats:
    """Return the first lag in samples at which a spline through (..., lag) is 1/e, or inf."""
    from scipy.interpolate import CubicSpline

    rows = np.nan_to_num(acf.reshape(-1, acf.shape[-1]), nan=1.0)
    below = (rows <= _LEVEL).argmax(axis=1)
    before = np.maximum(below - 1, 0)
    lags = np.arange(min(rows.shape[1], below.max() + _REACH))
    a, b, c, d = CubicSpline(lags, rows[:, lags], axis=1).c[:, before, np.arange(len(rows))]
    share = np.zeros(len(rows))
    for step in 0.5 ** np.arange(1, 41):
        tried = share + step
        share = np.where(((a * tried + b) * tried + c) * tried + d > _LEVEL, tried, share)
    return np.where(below > 0, before + share, np.inf).reshape(acf.shape[:-1])


def _reading(expected: Expectation, covariance: Floats) -> float:
    """Return the crossing that epochs are expected to show. It stands for the fits too."""
    return float(_crossings(expected.acf(covariance)))


def _unbiased(crossed: Floats, expected: Expectation) -> Floats:
    """Return the tau, in samples, of the exponential whose epochs are expected to cross there.

    It is inf where no exponential would cross so late.
    """
    from scipy.interpolate import CubicSpline

    found, true = _table(expected)
    if len(found) < 2:
        return np.full(crossed.shape, np.inf)
    inside = np.exp(CubicSpline(found, true)(np.clip(np.log(crossed), found[0], found[-1])))
    return np.where(np.log(crossed) > found[-1], np.inf, inside)


@lru_cache(maxsize=4)
def _expected_crossing(expected: Expectation, tau: float) -> float:
    """Return where the epochs of an exponential would cross, or inf if that is past the lags."""
    return float(_crossings(expected.acf(np.exp(-np.arange(expected.length) / tau))))


@lru_cache(maxsize=4)
def _table(expected: Expectation) -> tuple[Floats, Floats]:
    """Return the logs of expected crossings, and of the timescales that give them."""
    true = np.arange(
        math.log(_TABLE_START), math.log(_TABLE_END * expected.samples), math.log(2) / _PER_OCTAVE
    )
    # The table must reach past the last lag, or a crossing just before it would have no entry.
    wider, found = expected.with_lags(2 * expected.n_lags + _REACH), np.full(len(true), np.inf)
    for entry, tau in enumerate(np.exp(true)):
        stop_if_cancelled()
        found[entry] = math.log(_expected_crossing(wider, float(tau)))
        if np.isinf(found[entry]):
            break
    earlier = np.r_[-np.inf, np.maximum.accumulate(found)[:-1]]
    kept = np.isfinite(found) & (found > earlier + 1e-3)
    return found[kept], true[kept]


@dataclass(frozen=True)
class _DecayModel:
    """Which of the parameters (log tau, cycles in the span of lags, share, signal) are free.

    With `expected`, the curve is what demeaned epochs of such a process would show.
    """

    n_lags: int
    oscillation: bool
    noise_floor: bool
    expected: Expectation | None

    @property
    def bounds(self) -> tuple[Floats, Floats]:
        """The parameters' limits. A cosine needs a whole cycle to be told from a decay."""
        span = self.n_lags - 1
        low = np.array([np.log(_SHORTEST_FIT), 1, 0, 0])
        high = np.array([np.log(_LONGEST_FIT * span), span / 2, 1, 1])
        return low, high

    def curve(self, parameters: Floats) -> Floats:
        """Return the autocorrelation (lag,)."""
        log_tau, cycles, share, signal = parameters
        lags = np.arange(self.expected.length if self.expected else self.n_lags)
        curve = signal * share * np.exp(-lags / np.exp(log_tau))
        if self.oscillation:
            curve += signal * (1 - share) * np.cos(2 * np.pi * cycles / (self.n_lags - 1) * lags)
        curve[0] = 1
        return self.expected.acf(curve) if self.expected else np.asarray(curve)

    def fit(self, acf: Floats, start: Floats | None = None) -> Floats:
        """Return the best parameters, from `start` or else from the best of a grid."""
        from scipy.optimize import least_squares

        stop_if_cancelled()
        free = np.array([True, self.oscillation, self.oscillation, self.noise_floor])
        low, high = (bound[free] for bound in self.bounds)
        parameters = self._search(acf) if start is None else start.copy()
        # Noise leaves the signal a small share, and the tolerances should be relative to that.
        size = np.abs(acf[1:]).max() or 1.0

        def residuals(values: Floats) -> Floats:
            parameters[free] = values
            difference: Floats = (self.curve(parameters) - acf)[1:] / size
            return difference

        inside = np.clip(parameters[free], low + 1e-6, high - 1e-6)
        parameters[free] = least_squares(residuals, inside, bounds=(low, high), method="dogbox").x
        return parameters

    def _search(self, acf: Floats) -> Floats:
        """Try every tau with every frequency. Their best amplitudes have a closed form."""
        log_taus, decays = _decays(self.n_lags)
        y, span = acf[1:], self.n_lags - 1
        dd, dy = np.vecdot(decays, decays)[:, None], (decays @ y)[:, None]
        if not self.oscillation:
            signal = np.clip(dy / dd, 0, 1) if self.noise_floor else np.ones_like(dy)
            best = np.argmin(signal**2 * dd - 2 * signal * dy)
            return np.array([log_taus[best], 1, 1, signal[best, 0]])
        # A transform gives the products with cosines an eighth of a cycle apart.
        bins = np.arange(8, 4 * span + 1)

        def with_cosines(rows: Floats) -> Floats:
            return np.fft.fft(np.pad(rows, ((0, 0), (1, 0))), 8 * span).real

        dc, cy = with_cosines(decays)[:, bins], with_cosines(y[None])[:, bins]
        cc = (span + with_cosines(np.ones((1, span)))[:, 2 * bins % (8 * span)]) / 2
        if self.noise_floor:
            b = np.clip((dd * cy - dc * dy) / np.maximum(dd * cc - dc**2, 1e-300), 0, 1)
            a = np.clip((dy - b * dc) / dd, 0, 1 - b)
        else:
            a = np.clip((dy - cy - dc + cc) / (dd - 2 * dc + cc), 0, 1)
            b = 1 - a
        error = a**2 * dd + b**2 * cc + 2 * (a * b * dc - a * dy - b * cy)
        at = np.unravel_index(error.argmin(), error.shape)
        signal = max(a[at] + b[at], 1e-9)
        return np.array([log_taus[at[0]], bins[at[1]] / 8, a[at] / signal, signal])


@lru_cache(maxsize=2)
def _decays(n_lags: int) -> tuple[Floats, Floats]:
    log_taus = np.arange(np.log(_SHORTEST_FIT), np.log(_LONGEST_FIT * (n_lags - 1)), np.log(2) / 3)
    return log_taus, np.exp(-np.arange(1, n_lags) / np.exp(log_taus)[:, None])
