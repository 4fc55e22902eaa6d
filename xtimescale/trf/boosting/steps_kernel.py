"""The steps of boosting, for both errors, without trying each step on the whole recording.

With l2, a step changes each column's product with the residual by a row of the Gram matrix.

With l1, a step `d` of column `x` changes the error of the residual `r` by exactly

    -d * sum(sign(r) * x)  +  2 * sum(max(0, d * x * sign(r) - abs(r))).

The first sum changes only where a sign flips. The second is over the few residuals that a step can
carry across 0, and as it is never negative, the first rules out most columns.

Column (f, k) is ``x[f, k : k + len(y)]``, and has the number ``f * n_lags + k``.
"""

from typing import NamedTuple

import numpy as np

from xtimescale._core.arrays import Booleans, Floats, Integers
from xtimescale._core.execution.jit import kernel

# A smaller fall in the error is rounding.
_NO_GAIN = 1e-9
# Early stopping waits for this many steps, as in the code of Brodbeck et al.
_LEAST_STEPS = 11


class Absolute(NamedTuple):
    """The l1 error's state. All but the first four are work space."""

    x: Floats  # (feature, sample + lag)
    reach: Floats  # (feature + 1, sample): the greatest size of any lag; last, of any feature too.
    training: Booleans  # (sample,)
    validation: Integers  # (run, 2)
    residual: Floats  # (sample,)
    signs: Floats  # (sample,)
    near: Integers  # (sample + 1,): the training samples near 0; last, their number.


class Squared(NamedTuple):
    """The l2 error's state. Training uses the `total` less the `validation` and `test` parts."""

    total: Floats  # (column, column)
    validation: Floats
    test: Floats
    sizes: Floats  # (column,): the training set's sums of squares.
    products: Floats  # (column,): the validation set's products with the residual.


@kernel
def products(x: Floats, y: Floats, runs: Integers, n_lags: int) -> Floats:
    """Return each column's product with `y`, over `runs` (run, 2)."""
    sums = np.zeros((len(x), n_lags))
    for start, stop in runs:
        for first in range(start, stop, 1024):
            part = y[first : min(first + 1024, stop)]
            for f in range(len(x)):
                for k in range(n_lags):
                    column, total = x[f, first + k :], 0.0
                    for t in range(len(part)):
                        total += part[t] * column[t]
                    sums[f, k] += total
    return sums.ravel()


@kernel
def add_columns(x: Floats, weights: Floats, runs: Integers, out: Floats) -> None:
    """Add the columns, by `weights` (feature, lag), to `runs` of `out`."""
    for f in range(len(x)):
        for k in np.flatnonzero(weights[f]):
            for start, stop in runs:
                part, column, weight = out[start:stop], x[f, start + k :], weights[f, k]
                for t in range(len(part)):
                    part[t] += weight * column[t]


@kernel
def _move_absolute(
    state: Absolute, slopes: Floats, f: int, k: int, amount: float, delta: float
) -> float:
    """Take a step, and return the validation error."""
    residual, near, column, reach = state.residual, state.near, state.x[f, k:], state.reach[-1]
    for t in range(len(residual)):
        residual[t] -= amount * column[t]
    count, size = np.uint64(0), max(delta, abs(amount)) * (1 + 1e-9)
    for t in range(len(residual)):
        near[count] = t
        count += np.uint64((abs(residual[t]) <= size * reach[t]) & state.training[t])
    near[-1] = count
    for t in near[: near[-1]]:
        sign = 1.0 if residual[t] >= 0 else -1.0
        if sign != state.signs[t]:
            state.signs[t] = sign
            for feature in range(len(slopes)):
                own, row = slopes[feature], state.x[feature, t:]
                for lag in range(len(own)):
                    own[lag] += 2 * sign * row[lag]
    error = 0.0
    for start, stop in state.validation:
        part = residual[start:stop]
        for t in range(len(part)):
            error += abs(part[t])
    return error


@kernel
def _best_of(
    state: Absolute, slopes: Floats, f: int, first: int, stop: int, delta: float
) -> tuple[float, int]:
    """Return the least exact change in the l1 error among some lags of a feature, and its lag."""
    steps = np.where(slopes[f, first:stop] >= 0, delta, -delta)
    overshoot, x, reach = np.zeros(len(steps)), state.x[f, first:], state.reach[f]
    for sample in state.near[: state.near[-1]]:
        t = np.uint64(sample)
        sign, size = state.signs[t], abs(state.residual[t])
        if size < delta * reach[t]:
            for k in range(len(steps)):
                excess = sign * steps[k] * x[t + np.uint64(k)] - size
                overshoot[k] += excess if excess > 0 else 0.0
    changes = 2 * overshoot - steps * slopes[f, first:stop]
    return changes.min(), first + int(changes.argmin())


@kernel
def _best_absolute(
    state: Absolute, slopes: Floats, allowed: Booleans, delta: float
) -> tuple[int, int]:
    """Return the feature and lag of the step that most lowers the l1 error, or -1."""
    bounds = np.where(allowed, -delta * np.abs(slopes), 0.0)
    best, best_f, best_k = -_NO_GAIN, -1, -1
    likeliest = bounds.argmin()
    f, k = likeliest // bounds.shape[1], likeliest % bounds.shape[1]
    if bounds[f, k] < best:
        change = _best_of(state, slopes, f, k, k + 1, delta)[0]
        if change < best:
            best, best_f, best_k = change, f, k
    bounds[f, k] = 0
    for f in range(len(bounds)):
        rivals = np.flatnonzero(bounds[f] < best)
        if len(rivals):
            change, k = _best_of(state, slopes, f, rivals[0], rivals[-1] + 1, delta)
            if change < best - _NO_GAIN * (best_f >= 0):
                best, best_f, best_k = change, f, k
    return best_f, best_k


@kernel
def _move_squared(
    state: Squared, slopes: Floats, column: int, amount: float, error: float
) -> float:
    """Take a step, and return the validation error."""
    total, validation, test = state.total[column], state.validation[column], state.test[column]
    error += amount * (amount * validation[column] - 2 * state.products[column])
    flat = slopes.reshape(-1)
    for other in range(len(flat)):
        flat[other] -= amount * (total[other] - validation[other] - test[other])
        state.products[other] -= amount * validation[other]
    return float(error)


@kernel
def _best_squared(
    state: Squared, slopes: Floats, allowed: Booleans, delta: float
) -> tuple[int, int]:
    """Return the feature and lag of the step that most lowers the l2 error, or -1."""
    best, best_f, best_k, n_lags = 0.0, -1, -1, slopes.shape[1]
    for f in range(len(slopes)):
        for k in range(n_lags):
            change = delta * (delta * state.sizes[f * n_lags + k] - 2 * abs(slopes[f, k]))
            if allowed[f, k] and change < best - _NO_GAIN:
                best, best_f, best_k = change, f, k
    return best_f, best_k


@kernel
def _steps_to_undo(features: list[int], errors: list[float], patience: int) -> int:
    """Count back to the first of the last feature's `patience` latest steps, if all did harm."""
    harmful = 0
    for step in range(len(features) - 1, -1, -1):
        if errors[step + 1] > errors[-1]:
            break
        if features[step] == features[-1]:
            if errors[step + 1] <= errors[step]:
                break
            harmful += 1
            if harmful == patience:
                return len(features) - step
    return 0


@kernel
def descend(
    absolute: Absolute | None,
    squared: Squared | None,
    slopes: Floats,
    allowed: Booleans,
    delta: float,
    min_delta: float,
    selective: int,
    cancelled: Booleans,
) -> tuple[Floats, list[tuple[int, int, float]]]:
    """Boost with the one state given. Return the best weights, and every move (f, k, amount).

    `slopes` (feature, lag) starts as the training set's products with y, or for l1 with its
    signs. It and `allowed` (feature, lag) are overwritten.
    """
    weights, best = np.zeros(slopes.shape), np.zeros(slopes.shape)
    error = 0.0  # For l2 it is counted from that of no model.
    if absolute is not None:
        error = _move_absolute(absolute, slopes, 0, 0, 0.0, delta)
    least, errors = error, [error]
    features, steps, moves = [0][:0], [(0, 0, 0.0)][:0], [(0, 0, 0.0)][:0]
    undo = 0
    while True:
        if cancelled[0]:
            return best, moves
        if undo:
            f, k, amount = steps.pop()
            amount = -amount
        else:
            if absolute is not None:
                f, k = _best_absolute(absolute, slopes, allowed, delta)
            if squared is not None:
                f, k = _best_squared(squared, slopes, allowed, delta)
            if f < 0:
                delta /= 2
                if delta < min_delta:
                    return best, moves
                continue
            amount = delta if slopes[f, k] >= 0 else -delta
        weights[f, k] += amount
        moves.append((f, k, amount))
        if absolute is not None:
            error = _move_absolute(absolute, slopes, f, k, amount, delta)
        if squared is not None:
            error = _move_squared(squared, slopes, f * slopes.shape[1] + k, amount, error)
        if undo:
            undo -= 1
            del features[-1], errors[-1]
            continue
        features.append(f)
        steps.append((f, k, amount))
        errors.append(error)
        if error < least - _NO_GAIN:
            least, best[:] = error, weights
        elif selective:
            undo = _steps_to_undo(features, errors, selective) if len(moves) > 1 else 0
            if undo:
                allowed[f] = False
                if not allowed.any():
                    return best, moves
        elif len(steps) >= _LEAST_STEPS and error > max(errors[-2], errors[-3]):
            return best, moves
