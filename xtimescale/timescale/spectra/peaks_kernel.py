"""Splitting a log spectrum into an aperiodic curve and Gaussian peaks.

The steps are those of Donoghue et al. (2020). Each is a least-squares problem of a few parameters
with exact derivatives, so a compiled solver takes microseconds over it.

A *curve* is (height, log knee, exponent, floor), and gives the power
``exp(height) / (knee**exponent + f**exponent) + floor``; a power law lacks the knee's term. *Peaks*
are (center, height, standard deviation), one after the other. Logarithms are natural, and the
caller scales the least power to 1.
"""

import math

import numpy as np

from xtimescale._core.arrays import Floats
from xtimescale._core.execution.jit import kernel

POWER_LAW, KNEE, PEAKS = 0, 1, 2

# How far beyond the fitted frequencies a knee may move, as a log ratio, and the steepest fall.
_BEYOND, _STEEPEST = math.log(1000), 12.0
# In standard deviations: how far a peak may move from its guess, and how near two may be.
_DRIFT, _OVERLAP = 3.0, 0.75
_ROUNDING = 1e-9


@kernel
def evaluate(model: int, x: Floats, p: Floats, values: Floats, slopes: Floats) -> None:
    """Fill `values` (point,) and `slopes` (parameter, point). `x` is log Hz, or Hz for peaks."""
    for i in range(len(x)):
        if model == PEAKS:
            values[i] = 0.0
            for j in range(0, len(p), 3):
                z = (x[i] - p[j]) / p[j + 2]
                bell = math.exp(-0.5 * z * z)
                values[i] += p[j + 1] * bell
                slopes[j, i] = p[j + 1] * bell * z / p[j + 2]
                slopes[j + 1, i] = bell
                slopes[j + 2, i] = slopes[j, i] * z
            continue
        ratio = math.exp(p[2] * (p[1] - x[i])) if model == KNEE else 0.0
        values[i] = p[0] - p[2] * x[i] - math.log1p(ratio)
        plateau, inverse = ratio / (1 + ratio), math.exp(-values[i])
        share = 1 / (1 + p[3] * inverse)
        if p[3] > 0:
            values[i] -= math.log(share)
        slopes[0, i] = share
        slopes[1, i] = -share * p[2] * plateau
        slopes[2, i] = -share * (x[i] + plateau * (p[1] - x[i]))
        slopes[3, i] = share * inverse


@kernel
def _error(model: int, x: Floats, y: Floats, p: Floats, excess: Floats, slopes: Floats) -> float:
    evaluate(model, x, p, excess, slopes)
    total = 0.0
    for i in range(len(x)):
        excess[i] = y[i] - excess[i]
        total += excess[i] ** 2
    return total


@kernel
def _descend(model: int, x: Floats, y: Floats, p: Floats, low: Floats, high: Floats) -> float:
    """Move `p` to a least sum of squares within its bounds, by Levenberg-Marquardt."""
    n, size = len(x), len(p)
    excess, slopes = np.empty(n), np.empty((size, n))
    next_excess, next_slopes = np.empty(n), np.empty((size, n))
    system, scale, trial = np.empty((size, size + 1)), np.zeros(size), np.empty(size)
    # Peaks have many local minima, and bold first steps would leave the valley of their guess.
    error, damping = _error(model, x, y, p, excess, slopes), 3.0 if model == PEAKS else 1e-2
    for _ in range(300):
        for j in range(size):
            for k in range(size + 1):
                other, total = excess if k == size else slopes[k], 0.0
                for i in range(n):
                    total += slopes[j, i] * other[i]
                system[j, k] = total
            scale[j] = max(scale[j], system[j, j], 1e-12)
            system[j, j] += damping * scale[j]
            if p[j] >= high[j] if system[j, size] > 0 else p[j] <= low[j]:
                # Pressed against a bound, it stays there while the others move.
                for k in range(size + 1):
                    system[j, k] = 1.0 if k == j else 0.0
        for j in range(size):  # The system is positive definite, and needs no pivoting.
            for row in range(size):
                if row != j:
                    factor = system[row, j] / system[j, j]
                    for k in range(j, size + 1):
                        system[row, k] -= factor * system[j, k]
        for j in range(size):
            trial[j] = min(max(p[j] + system[j, size] / system[j, j], low[j]), high[j])
        gain = error - _error(model, x, y, trial, next_excess, next_slopes)
        if gain > 0:
            for j in range(size):
                p[j] = trial[j]
            excess, next_excess, slopes, next_slopes = next_excess, excess, next_slopes, slopes
            error, damping = error - gain, max(damping / 3, 1e-12)
        else:
            damping *= 4
        if abs(gain) <= 1e-11 * error + 1e-26 or damping > 1e10:
            break
    return max(error, 0.0)


@kernel
def fit_curve(model: int, x: Floats, y: Floats, floor: bool) -> tuple[Floats, float]:
    """Return the curve through `y` at the log frequencies `x`, and its sum of squared errors."""
    n, bent = len(x), model == KNEE
    excess, slopes, above = np.empty(n), np.empty((4, n)), np.empty(n)
    best, least, lowest = np.zeros(4), np.inf, np.inf
    for i in range(n):
        lowest = min(lowest, y[i])
    # A coarse grid gives a start in the right valley, wherever the knee is.
    for number in range(3 if floor else 1):
        level = 0.45 * number * math.exp(lowest)
        for i in range(n):
            above[i] = math.log(math.exp(y[i]) - level)
        for place in range(5 if bent else 1):
            for exponent in (1.0, 2.0, 4.0):
                p = np.array([0.0, x[0] + (x[-1] - x[0]) * (place - 0.5) / 3.5, exponent, 0.0])
                _error(model, x, above, p, excess, slopes)
                p[0], p[3] = excess.sum() / n, level
                error = _error(model, x, y, p, excess, slopes)
                if error < least:
                    best, least = p, error
    low = np.array([-np.inf, x[0] - _BEYOND, 0.0 if bent else -np.inf, 0.0])
    high = np.array(
        [np.inf, x[-1] + _BEYOND, _STEEPEST if bent else np.inf, np.inf if floor else 0.0]
    )
    return best, _descend(model, x, y, best, low, high)


@kernel
def _guess_peaks(f: Floats, flat: Floats, limits: Floats, max_peaks: int) -> Floats:
    """Take the highest points of `flat` away one by one. Return (peak, 3) by frequency."""
    narrowest, widest, least_height, threshold = limits[0], limits[1], limits[2], limits[3]
    n, rest, found, count = len(f), flat.copy(), np.empty((max_peaks, 3)), 0
    for _ in range(max_peaks):
        top, mean, variance = 0, rest.sum() / n, 0.0
        for i in range(n):
            top = i if rest[i] > rest[top] else top
            variance += (rest[i] - mean) ** 2 / n
        height, reach = rest[top], np.inf
        if height <= max(threshold * math.sqrt(variance), least_height, _ROUNDING):
            break
        for i in range(1, n):  # The nearer side, as the other may run into a second peak.
            if rest[i] <= height / 2:
                reach = min(reach, abs(f[i] - f[top]))
        deviation = min(max(reach / math.sqrt(2 * math.log(2)), narrowest), widest)
        for i in range(n):
            rest[i] -= height * math.exp(-0.5 * ((f[i] - f[top]) / deviation) ** 2)
        if min(f[top] - f[0], f[-1] - f[top]) > deviation:
            place = count
            while place and found[place - 1, 0] > f[top]:
                for k in range(3):
                    found[place, k] = found[place - 1, k]
                place -= 1
            found[place, 0], found[place, 1], found[place, 2] = f[top], height, deviation
            count += 1
    return found[:count]


@kernel
def _fit_peaks(f: Floats, flat: Floats, limits: Floats, max_peaks: int) -> Floats:
    guesses = _guess_peaks(f, flat, limits, max_peaks)
    hidden = np.zeros(len(guesses))
    for j in range(1, len(guesses)):
        left, right = guesses[j - 1], guesses[j]
        if right[0] - left[0] < _OVERLAP * (left[2] + right[2]):
            hidden[j if right[1] < left[1] else j - 1] = 1.0
    size = 3 * (len(guesses) - int(hidden.sum()))
    peaks, low, high, k = np.empty(size), np.empty(size), np.empty(size), 0
    for j in range(len(guesses)):
        if not hidden[j]:
            center, drift = guesses[j, 0], _DRIFT * guesses[j, 2]
            peaks[k], low[k], high[k] = (
                center,
                max(center - drift, f[0]),
                min(center + drift, f[-1]),
            )
            peaks[k + 1], low[k + 1], high[k + 1] = guesses[j, 1], 0.0, np.inf
            peaks[k + 2], low[k + 2], high[k + 2] = guesses[j, 2], limits[0], limits[1]
            k += 3
    if size:
        _descend(np.int64(PEAKS), f, flat, peaks, low, high)  # type: ignore[arg-type]
    return peaks


@kernel
def find_peaks(
    model: int, f: Floats, x: Floats, y: Floats, floor: bool, limits: Floats, max_peaks: int
) -> tuple[Floats, Floats]:
    """Return the peaks of `y`, and their sum at the frequencies `f`, whose logarithms are `x`.

    `limits` are the least and greatest standard deviation, the least height, and the least height
    in standard deviations of what the curve leaves.
    """
    n = len(f)
    if not max_peaks:
        return np.zeros(0), np.zeros(n)
    flat, slopes = np.empty(n), np.empty((4, n))
    _error(model, x, y, fit_curve(model, x, y, floor)[0], flat, slopes)
    # Peaks lift the first curve. The points under it give one that they have not lifted.
    under_x, under_y, count = np.empty(n), np.empty(n), 0
    for i in range(n):
        if flat[i] <= _ROUNDING:
            under_x[count], under_y[count] = x[i], y[i]
            count += 1
    if count >= 2 + (model == KNEE) + floor:
        curve = fit_curve(model, under_x[:count], under_y[:count], floor)[0]
        _error(model, x, y, curve, flat, slopes)
    peaks = _fit_peaks(f, flat, limits, max_peaks)
    evaluate(np.int64(PEAKS), f, peaks, flat, np.empty((len(peaks), n)))  # type: ignore[arg-type]
    return peaks, flat
