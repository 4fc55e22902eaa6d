"""Finding each channel's alpha for each of many groups, along the gradient of its held-out merit.

With the equations ``A w = b`` and a merit whose gradient by the weights is g, the slope by a
group's log alpha is ``-alpha * (A^-1 g)' penalty w`` within that group. Each log alpha follows the
sign of its slope, by steps that grow until it turns (resilient propagation).
"""

from collections.abc import Sequence
from functools import reduce
from operator import add

import numpy as np

from xtimescale._core.arrays import Floats, Integers
from xtimescale._core.execution.cancellation import stop_if_cancelled
from xtimescale.trf.ridge.descent import ROUGH
from xtimescale.trf.ridge.problems import Problem, Sums
from xtimescale.trf.ridge.validation import Procedure, mean_of

# In powers of ten: the least alpha, of a feature's sum of squares; the greatest, of its whole
# group's; and the first and longest steps.
_LEAST, _GREATEST = -4.0, 5.0
_FIRST_STEP, _LONGEST_STEP = 0.7, 1.5
_STEPS, _GROWTH, _SHRINKING = 10, 1.2, 0.5
# More folds than this are joined, as each costs two solutions a step.
_MOST_FOLDS = 5


class _Trial:
    """A training set with its held-out fold, which remembers its last solutions."""

    def __init__(self, training: Sums, held: Sums, whole: Sums, procedure: Procedure) -> None:
        self.held, self.by_error = held, procedure.by_error
        self.shift = held.columns / held.count - training.columns / training.count
        self.offset = held.targets / held.count - training.targets / training.count
        self.descent = training.descent(procedure.penalty, rough=True)
        self.targets = self.descent.coordinates.project(training.centred_products(whole))
        self.points: Floats | None = None
        self.adjoint: Floats | None = None

    def judged(self, alphas: Floats) -> Floats:
        """Return (1 + group, channel): the merit, and its slope by each log alpha."""
        descent, coordinates = self.descent, self.descent.coordinates
        self.points, solved = descent.solve(self.targets, alphas, ROUGH, self.points)
        merit, gradient = self._merit(coordinates.expand(self.points))
        gradient = coordinates.project(np.nan_to_num(gradient))
        self.adjoint = descent.solve(gradient, alphas, ROUGH, self.adjoint)[0]
        members = coordinates.groups[:, None] == np.arange(alphas.shape[1])
        slopes = -alphas * (self.points * self.adjoint * coordinates.roughness @ members)
        found = np.vstack([merit, np.where(np.isnan(merit), np.nan, slopes.T)])
        # Alphas that are too weak to solve with must all grow.
        found[0, ~solved], found[1:, ~solved] = np.nan, np.inf
        return found

    def _merit(self, weights: Floats) -> tuple[Floats, Floats]:
        held, shift, n = self.held, self.shift, self.held.count
        products, spread = held.centred_products(held), held.centred_times(weights)
        covariance, predicted = np.vecdot(weights, products), np.vecdot(weights, spread)
        observed = held.squares - held.targets**2 / n
        if self.by_error:
            bias = self.offset - weights @ shift
            error = (observed - 2 * covariance + predicted) / n + bias**2
            return -error, 2 * (products - spread) / n + 2 * bias[:, None] * shift
        predicted = np.where((predicted > 0) & products.any(axis=1), predicted, np.nan)
        size = np.sqrt(predicted * observed)
        r = covariance / size
        return r, products / size[:, None] - (r / predicted)[:, None] * spread


def search(
    problems: Sequence[tuple[Integers, Problem]],
    without: int | None,
    sizes: Floats,
    pools: Integers,
    procedure: Procedure,
) -> Floats:
    """Return alphas (channel, group), chosen on all folds but one. NaN is for no merit at all.

    Parameters
    ----------
    problems
        Each with its channels' places.
    sizes : (group,)
        The mean sum of squares of a feature.
    pools : (channel,)
        Channels with the same number share their alphas.
    """
    pools = np.unique(pools, return_inverse=True)[1]
    trials = [
        (pools[channels], trial)
        for channels, problem in problems
        for trial in _trials(problem, without, procedure)
    ]
    start = np.log10(np.bincount(procedure.penalty.groups, minlength=len(sizes)).clip(1))
    logs = np.tile(start, (pools.max() + 1, 1))
    steps, signs = np.full(logs.shape, _FIRST_STEP), np.zeros(logs.shape)
    best, most = np.full(logs.shape, np.nan), np.full(len(logs), -np.inf)
    for _ in range(_STEPS):
        stop_if_cancelled()
        sums = np.zeros((2, 1 + len(sizes), len(logs)))
        for own, trial in trials:
            found = trial.judged(sizes * 10 ** logs[own])
            np.add.at(
                sums.T, own, np.stack([np.where(np.isnan(found), 0, found), ~np.isnan(found)]).T
            )
        means = mean_of(sums)
        better = means[0] > most
        best[better], most[better] = logs[better], means[0, better]
        turn = signs * (signs := np.sign(np.nan_to_num(means[1:].T)))
        steps *= np.select([turn > 0, turn < 0], [_GROWTH, _SHRINKING], 1.0)
        steps = steps.clip(0, _LONGEST_STEP)
        logs = (logs + signs * steps).clip(_LEAST, start + _GREATEST)
    alphas: Floats = sizes * 10 ** best[pools]
    return alphas


def _trials(problem: Problem, without: int | None, procedure: Procedure) -> list[_Trial]:
    folds = [fold for fold in problem.recorded if fold != without]
    parts = np.array_split(np.array(folds), min(len(folds), _MOST_FOLDS))
    held = [reduce(add, map(problem.fold, part.tolist())) for part in parts]
    inner = reduce(add, held)
    return [_Trial(inner - own, own, problem.total, procedure) for own in held]
