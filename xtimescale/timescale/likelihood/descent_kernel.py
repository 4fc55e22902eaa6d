"""Compiled Fisher scoring of Whittle's likelihood, for a sum of terms.

A term has four parameters, of which the first is its amplitude. A *tabled* term has a place between
the rows of a table of band powers. An *oscillation* has a frequency in radians per sample, a
damping as a share of that and, if it decays exponentially, a skew from -1 to 1. Its band powers
are the product of the weights (band, lag) with its autocovariance.
"""

import numpy as np

from xtimescale._core.arrays import Floats, Integers
from xtimescale._core.execution.jit import kernel

TABLED, DAMPED, BURSTING = 0, 1, 2

# An oscillation's autocovariance ends where its envelope falls below this.
_FADED = 1e-9
_MOST_STEPS = 60


@kernel
def between_rows(table: Floats, place: float, values: Floats, slopes: Floats) -> None:
    """Interpolate by the cubic through four rows, and fill in its `values` and `slopes`."""
    row = int(place)
    t = place - row
    for column in range(table.shape[1]):
        before, at = table[row - 1, column], table[row, column]
        after, last = table[row + 1, column], table[row + 2, column]
        second = (before + after) / 2 - at
        third = (last - before) / 6 + (at - after) / 2
        first = after - at - second - third
        values[column] = at + t * (first + t * (second + t * third))
        slopes[column] = first + t * (2 * second + 3 * t * third)


@kernel
def oscillation(form: int, term: Floats, curves: Floats) -> int:
    """Fill `curves` (4, lag) with an autocovariance of variance 1 and its three derivatives.

    Returns the number of lags, after which it has faded.
    """
    omega, damping, skew = term[1], term[2], term[3]
    turn_cos, turn_sin, cos, sin = np.cos(omega), np.sin(omega), 1.0, 0.0
    rate = omega * damping
    fall = np.exp(-rate) if form == DAMPED else np.exp(-rate * rate / 2)
    steepening = 1.0 if form == DAMPED else fall * fall
    envelope = 1.0
    for lag in range(curves.shape[1]):
        if envelope < _FADED:
            return lag
        even, odd = envelope * cos, envelope * sin
        if form == DAMPED:
            value = even + skew * damping * odd
            curves[1, lag] = lag * (skew * damping * even - odd - damping * value)
            curves[2, lag] = skew * odd - lag * omega * value
            curves[3, lag] = damping * odd
        else:
            value = even
            curves[1, lag] = -lag * (odd + lag * rate * damping * even)
            curves[2, lag] = -lag * lag * rate * omega * even
            curves[3, lag] = 0.0
        curves[0, lag] = value
        cos, sin = cos * turn_cos - sin * turn_sin, sin * turn_cos + cos * turn_sin
        envelope *= fall
        fall *= steepening
    return len(curves[0])


@kernel
def _weigh(weights: Floats, curves: Floats, n_lags: int, rows: Floats, first: int) -> None:
    for band in range(len(weights)):
        a, b, c, d = 0.0, 0.0, 0.0, 0.0
        for lag in range(n_lags):
            weight = weights[band, lag]
            a += weight * curves[0, lag]
            b += weight * curves[1, lag]
            c += weight * curves[2, lag]
            d += weight * curves[3, lag]
        rows[first, band], rows[first + 1, band] = a, b
        rows[first + 2, band], rows[first + 3, band] = c, d


@kernel
def _evaluate(
    forms: Integers,
    parameters: Floats,
    table: Floats,
    weights: Floats,
    curves: Floats,
    expected: Floats,
    slopes: Floats,
) -> None:
    """Fill in the `expected` power (band,) and its `slopes` (parameter, band)."""
    for band in range(len(expected)):
        expected[band] = 0.0
    for term in range(len(forms)):
        at = 4 * term
        if forms[term] == TABLED:
            between_rows(table, parameters[at + 1], slopes[at], slopes[at + 1])
        else:
            n_lags = oscillation(forms[term], parameters[at : at + 4], curves)
            _weigh(weights, curves, n_lags, slopes, at)
        for band in range(len(expected)):
            expected[band] += parameters[at] * slopes[at, band]
            for shape in range(1, 4):
                slopes[at + shape, band] *= parameters[at]


@kernel
def _deviance(power: Floats, counts: Floats, expected: Floats) -> float:
    total = 0.0
    for band in range(len(power)):
        if not expected[band] > 0:
            return np.inf
        ratio = power[band] / expected[band]
        total += counts[band] * (ratio - 1 - np.log(ratio))
    return total


@kernel
def _solve(
    information: Floats, score: Floats, moving: Floats, damping: float, step: Floats
) -> None:
    """Solve the damped equations of the `moving` parameters, whose `step` is 0 for the others."""
    places, size = np.zeros(len(score), np.intp), 0
    for p in range(len(score)):
        places[size], step[p] = p, 0.0
        size += moving[p] > 0
    system = np.zeros((size, size + 1))
    for row in range(size):
        for column in range(size):
            system[row, column] = information[places[row], places[column]]
        system[row, row] *= 1 + damping
        system[row, size] = score[places[row]]
    for pivot in range(size):
        for row in range(pivot + 1, size):
            factor = system[row, pivot] / system[pivot, pivot]
            for column in range(pivot, size + 1):
                system[row, column] -= factor * system[pivot, column]
    for row in range(size - 1, -1, -1):
        left = system[row, size]
        for column in range(row + 1, size):
            left -= system[row, column] * step[places[column]]
        step[places[row]] = left / system[row, row]


@kernel
def _step_within(
    information: Floats,
    score: Floats,
    damping: float,
    parameters: Floats,
    bounds: Floats,
    tried: Floats,
) -> float:
    """Fill `tried` with a step that keeps the `bounds`, and return the fall that it promises.

    The parameter that would first cross its bound stops there, and the others are solved again.
    """
    size = len(score)
    moving, step, left = np.zeros(size), np.zeros(size), score.copy()
    for p in range(size):
        moving[p] = information[p, p] > 0
        tried[p] = parameters[p]
    for _ in range(size):
        _solve(information, left, moving, damping, step)
        first, share, stop = -1, 1.0, 0.0
        for p in range(size):
            end = bounds[0, p] if step[p] < 0 else bounds[1, p]
            if step[p] != 0 and (end - parameters[p]) / step[p] < share:
                first, share, stop = p, (end - parameters[p]) / step[p], end
        if first < 0:
            break
        moving[first], tried[first] = 0.0, stop
        for p in range(size):
            left[p] -= information[p, first] * (stop - parameters[first])
    promised = 0.0
    for p in range(size):
        tried[p] = min(max(tried[p] + step[p] * moving[p], bounds[0, p]), bounds[1, p])
    for p in range(size):
        promised += 2 * score[p] * (tried[p] - parameters[p])
        for q in range(size):
            promised -= information[p, q] * (tried[p] - parameters[p]) * (tried[q] - parameters[q])
    return promised


@kernel
def descend(
    forms: Integers,
    parameters: Floats,
    bounds: Floats,
    power: Floats,
    counts: Floats,
    table: Floats,
    weights: Floats,
    tolerance: float,
    rival: float,
) -> tuple[float, Floats, Floats]:
    """Move `parameters` to the least deviance within `bounds` (2, parameter).

    Returns that deviance, the expected power (band,) and its slopes (parameter, band). The descent
    ends when a step promises less than `tolerance`, or too little ever to get below `rival`.
    """
    size, n_bands = len(parameters), len(power)
    curves, tried, score = np.zeros((4, weights.shape[1])), np.zeros(size), np.zeros(size)
    expected, slopes = np.zeros(n_bands), np.zeros((size, n_bands))
    next_expected, next_slopes = np.zeros(n_bands), np.zeros((size, n_bands))
    information, scaled = np.zeros((size, size)), np.zeros(n_bands)
    _evaluate(forms, parameters, table, weights, curves, expected, slopes)
    deviance, damping = _deviance(power, counts, expected), 1e-5
    for number in range(_MOST_STEPS):
        for p in range(size):
            free, score[p] = bounds[0, p] < bounds[1, p], 0.0
            for band in range(n_bands):
                # A start that expects no power somewhere is mended by weighted least squares.
                level = expected[band] if deviance < np.inf else power[band]
                scaled[band] = free * counts[band] * slopes[p, band] / level**2
                score[p] += scaled[band] * (power[band] - expected[band])
            for q in range(p + 1):
                total = 0.0
                if free and bounds[0, q] < bounds[1, q]:
                    for band in range(n_bands):
                        total += scaled[band] * slopes[q, band]
                information[p, q], information[q, p] = total, total
        promised = _step_within(information, score, damping, parameters, bounds, tried)
        if 0 <= promised < tolerance or (number > 2 and 0 < 50 * promised < deviance - rival):
            break
        _evaluate(forms, tried, table, weights, curves, next_expected, next_slopes)
        reached = _deviance(power, counts, next_expected)
        gained = deviance - reached
        if gained > 0:
            deviance = reached
            for p in range(size):
                parameters[p] = tried[p]
            expected, next_expected = next_expected, expected
            slopes, next_slopes = next_slopes, slopes
        if gained > 0.6 * promised > 0:
            damping = max(damping / 10, 1e-9)
        elif not gained > 0.2 * promised > 0:
            damping = max(damping * 8, 1e-4)
    return deviance, expected, slopes
