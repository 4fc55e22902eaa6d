"""Maximising a penalised Poisson likelihood, for many training sets at once.

A Hessian costs as much as a gradient for every few columns, and hardly differs between the folds
of one channel or between neighbouring penalties. So one Hessian guides the quasi-Newton (L-BFGS)
steps of them all, and their gradients come from one product of matrices. The Hessian sets only
the route: each training set ends at its own optimum.
"""

from dataclasses import dataclass

import numpy as np

from xtimescale._core.arrays import Booleans, Floats, Integers
from xtimescale._core.execution import lapack
from xtimescale._core.execution.cancellation import stop_if_cancelled
from xtimescale._core.status import Status

# A fit is done when a step promises to lower the deviance by less than this.
_GAIN = 1e-8
# Steps before the Hessian is renewed, and how often that is tried for one training set.
_STEPS, _RENEWALS = 15, 8
_NEWTON_STEPS, _HALVINGS = 100, 40
# Newton's last step changes no log rate by more than this, and leaves an error of its square.
_SETTLED = 1e-4
# A step that gains nothing, and yet changes a log rate by much, is on its way to minus infinity.
_NO_GAIN, _LARGE_STEP = 1e-6, 0.5
# A Hessian serves until the log rates, weighed by the counts, have moved this far.
_STALE = 0.3
_DEPENDENT, _ROUNDING = 1e-13, 1e-13
_BLOCK_VALUES = 2**19
# No count is near e to this power, and its square is still finite.
GREATEST_LOG = 200.0


@dataclass(frozen=True)
class Training:
    """Training sets (set, row): how many samples have each row of the design, and their sum."""

    exposure: Floats
    counts: Floats

    def __getitem__(self, sets: Integers | Booleans | int) -> "Training":
        return Training(self.exposure[sets], self.counts[sets])

    def constant(self, n_columns: int) -> Floats:
        """Return the weights (set, column) of each set's mean rate. The intercept is last."""
        weights = np.zeros((len(self.counts), n_columns))
        weights[:, -1] = np.log(self.counts.sum(axis=1) / self.exposure.sum(axis=1))
        return weights

    def expected(self, logs: Floats) -> Floats:
        """Return the counts that are expected at the log rates `logs`."""
        expected = np.minimum(logs, GREATEST_LOG)
        np.exp(expected, out=expected)
        expected *= self.exposure
        return expected


def curvature(design: Floats, expected: Floats) -> Floats:
    """Return ``design.T @ diag(expected) @ design``."""
    total, size = np.zeros((design.shape[1],) * 2), max(256, _BLOCK_VALUES // design.shape[1])
    for first in range(0, len(design), size):
        stop_if_cancelled()
        block = design[first : first + size] * np.sqrt(expected[first : first + size, None])
        total += block.T @ block
    return total


class _Inverse:
    """Solves with a Hessian. Where columns depend on each other, it takes the shortest step."""

    def __init__(self, hessian: Floats) -> None:
        sizes, self._factor, self._root = hessian.diagonal(), hessian.copy(), None
        factored = lapack.cholesky(self._factor)
        if factored and (self._factor.diagonal() ** 2 > 10 * _DEPENDENT * sizes).all():
            return
        scale = np.divide(1, np.sqrt(sizes), out=np.zeros(len(sizes)), where=sizes > 0)
        values, vectors = np.linalg.eigh(hessian * scale * scale[:, None])
        kept = values > _DEPENDENT * max(1.0, values[-1] / 10)
        self._root = vectors[:, kept] * scale[:, None] / np.sqrt(values[kept])

    def __call__(self, rows: Floats) -> Floats:
        if self._root is not None:
            solved: Floats = rows @ self._root @ self._root.T
            return solved
        rows = rows.copy()
        lapack.cholesky_solve(self._factor, rows)
        return rows


class Path:
    """The optima of some training sets, followed from one penalty to the next.

    `weights` (set, column) and the log rates `logs` (set, row) are those of the last penalty.
    """

    def __init__(self, design: Floats, training: Training) -> None:
        self.design, self.training = design, training
        self.weights = training.constant(design.shape[1])
        self.logs = np.repeat(self.weights[:, -1:], len(design), axis=1)
        self._slopes = (training.expected(self.logs) - training.counts) @ design
        self._renew(0)

    def _renew(self, one: int) -> None:
        self._measured_at, self._measured = self.logs[one].copy(), one
        self._curvature = curvature(self.design, self.training[one].expected(self.logs[one]))

    def _is_stale(self) -> bool:
        moved, counts = self.logs[0] - self._measured_at, self.training.counts[0]
        return self._measured != 0 or bool(counts @ moved**2 > _STALE**2 * counts.sum())

    def move_to(self, penalty: Floats) -> Booleans:
        """Fit every set with a `penalty` (column, column), and say which converged."""
        if self._is_stale():
            self._renew(0)
        converged, tries = np.zeros(len(self.weights), bool), np.zeros(len(self.weights), int)
        while (sets := np.flatnonzero(~converged & (tries < _RENEWALS))).size:
            if tries.any():
                self._renew(sets[0])
            tries[sets[0]] += 1
            converged[sets] = True
            converged[self._descend(sets, penalty)] = False
        return converged

    def _descend(self, sets: Integers, penalty: Floats) -> Integers:
        """Take some steps, and return the sets that need more."""
        inverse, training = _Inverse(self._curvature + penalty), self.training[sets]
        weights, logs = self.weights[sets], self.logs[sets]
        gradient = self._slopes[sets] + weights @ penalty
        loss = _loss(training, logs, weights, penalty)[0]
        history: list[tuple[Floats, Floats]] = []
        for number in range(_STEPS + 1):
            stop_if_cancelled()
            step = -_quasi_newton(gradient, history, inverse)
            gain = -np.vecdot(step, gradient)
            going = ~(gain < _GAIN)
            if number == _STEPS or not going.all():
                self.weights[sets], self.logs[sets] = weights, logs
                self._slopes[sets] = gradient - weights @ penalty
                sets, training = sets[going], training[going]
                if number == _STEPS or not sets.size:
                    break
                weights, logs, gradient, loss, step, gain = (
                    values[going] for values in (weights, logs, gradient, loss, step, gain)
                )
                history = [(moved[going], turned[going]) for moved, turned in history]
            change = step @ self.design.T
            loss, expected = _shorten(training, logs, weights, penalty, loss, gain, step, change)
            weights += step
            logs += change
            expected -= training.counts
            before, gradient = gradient, expected @ self.design + weights @ penalty
            history.append((step, gradient - before))
        return sets


def _quasi_newton(
    gradient: Floats, history: list[tuple[Floats, Floats]], inverse: _Inverse
) -> Floats:
    """Apply the inverse Hessian, corrected by how the gradient turned in earlier steps."""
    rest, terms = gradient.copy(), []
    for moved, turned in reversed(history):
        bend = np.vecdot(moved, turned)
        weight = np.divide(1, bend, out=np.zeros(len(bend)), where=bend > 1e-200)
        share = weight * np.vecdot(moved, rest)
        rest -= share[:, None] * turned
        terms.append((weight, share))
    step = inverse(rest)
    if history:
        # A training set that is a part of the whole has that part of its curvature.
        size = terms[0][0] * np.vecdot(history[-1][1], inverse(history[-1][1]))
        step /= np.where(size > 0, size, 1)[:, None]
    for (moved, turned), (weight, share) in zip(history, reversed(terms), strict=True):
        step += (share - weight * np.vecdot(turned, step))[:, None] * moved
    return step


def _loss(
    training: Training, logs: Floats, weights: Floats, penalty: Floats
) -> tuple[Floats, Floats]:
    """Return half the penalised deviance, less a constant, and the expected counts."""
    expected = training.expected(logs)
    loss = expected.sum(axis=1) - np.vecdot(training.counts, logs)
    return loss + np.vecdot(weights @ penalty, weights) / 2, expected


def _shorten(
    training: Training,
    logs: Floats,
    weights: Floats,
    penalty: Floats,
    loss: Floats,
    gain: Floats,
    step: Floats,
    change: Floats,
) -> tuple[Floats, Floats]:
    """Halve each `step`, and its `change` of the log rates, in place until it lowers the loss."""
    reached, expected = _loss(training, logs + change, weights + step, penalty)
    # Near the optimum, the gain is lost in the rounding of the loss, and no step is too long.
    allowed = (
        np.where(gain < _NO_GAIN, _NO_GAIN, 0) + loss + _ROUNDING * (abs(loss) + expected.shape[1])
    )
    for _ in range(_HALVINGS):
        if not (long := np.flatnonzero(~(reached <= allowed))).size:
            break
        step[long] /= 2
        change[long] /= 2
        tried = logs[long] + change[long], weights[long] + step[long]
        reached[long], expected[long] = _loss(training[long], *tried, penalty)
    return reached, expected


def newton(
    design: Floats, training: Training, penalty: Floats, start: Floats
) -> tuple[Floats, Status]:
    """Fit one training set exactly, from the weights `start` (1, column)."""
    weights, logs = start.copy(), start @ design.T
    if logs[training.exposure > 0].min() < np.log(_NO_GAIN):
        # The Hessian may have lost sight of a weight that is running away, so watch it go.
        weights = training.constant(design.shape[1])
        logs = weights @ design.T
    loss, expected = _loss(training, logs, weights, penalty)
    for _ in range(_NEWTON_STEPS):
        stop_if_cancelled()
        gradient = (expected - training.counts) @ design + weights @ penalty
        step = -_Inverse(curvature(design, expected[0]) + penalty)(gradient)
        gain, change = -np.vecdot(step, gradient), step @ design.T
        largest = np.abs(change[training.exposure > 0]).max()
        if largest < _SETTLED:
            return (weights + step)[0], Status.OK
        if largest > _LARGE_STEP and gain[0] < _NO_GAIN:
            return weights[0], Status.UNIDENTIFIABLE
        loss, expected = _shorten(training, logs, weights, penalty, loss, gain, step, change)
        weights += step
        logs += change
    return weights[0], Status.NOT_CONVERGED
