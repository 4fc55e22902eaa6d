"""Scores of every candidate on held-out folds, and the choice among the candidates.

Nested cross-validation needs each pair of folds held out once, not twice: the model without folds
i and j is tested on j to choose the alpha for i, and on i to choose that for j.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from xtimescale._core.arrays import Booleans, Floats, Integers
from xtimescale._core.execution.cancellation import stop_if_cancelled
from xtimescale.trf.ridge import stacks
from xtimescale.trf.ridge.problems import Models, Penalty, Problem, Sums, average, average_without

_WEIGHT_VALUES, _ROOM_OF_DUAL = 2**21, 16
# Candidates this close in merit differ by rounding alone, and the first is taken.
_TIE = 1e-11
# At the least alpha, a smaller relative gain in merit means that the penalty no longer matters.
_LEVELLED_OFF = 1e-3


@dataclass(frozen=True)
class Procedure:
    """How models are fitted and chosen."""

    penalty: Penalty
    validated: bool
    nested: bool  # Whether there is an inner loop.
    by_error: bool
    average_models: bool

    @property
    def folds_needed(self) -> int:
        """The fewest folds with data that it can work with."""
        return 1 + self.validated + self.nested

    def held_out(self, n_folds: int) -> list[tuple[int, ...]]:
        """List the sets of folds that are left out of a fit."""
        pairs = combinations(range(n_folds), 2) if self.nested else ()
        return [*combinations(range(n_folds), 1), *pairs]


@dataclass(frozen=True)
class Scores:
    """Sums and counts (2, fold, candidate, channel), to which workers add their shares.

    `r` and `merit` are of the model without a fold, on that fold. `inner` is the merit on the
    other folds, each left out in turn as well.
    """

    r: Floats
    merit: Floats
    inner: Floats

    @classmethod
    def empty(cls, n_folds: int, n_candidates: int, n_channels: int) -> "Scores":
        """Start from nothing."""
        return cls(*np.zeros((3, 2, n_folds, n_candidates, n_channels)))

    @classmethod
    def total(cls, *shares: "Scores") -> "Scores":
        """Add shares."""
        return cls(
            *(np.sum([vars(share)[key] for share in shares], axis=0) for key in vars(shares[0]))
        )


def validate(
    problem: Problem,
    alphas: Floats,
    procedure: Procedure,
    share: slice,
    scores: Scores,
    channels: Integers,
) -> None:
    """Do a share of the work, and add it to `scores` at `channels`."""
    if procedure.average_models:
        fits = _averaged(problem, alphas, procedure, share)
    else:
        sets = procedure.held_out(len(problem.grams))[share]
        if stacks.suit(problem, alphas, procedure.penalty):
            sets = _add_stacks(problem, alphas, procedure, sets, scores, channels)
        fits = _pooled(problem, alphas, procedure, sets)
    for held, candidates, models in fits:
        stop_if_cancelled()
        where = candidates[:, None], channels
        for fold, sums in held.items():
            if sums.count < 2:
                continue
            r, error = sums.test(models)
            merit = -error if procedure.by_error else r
            if len(held) == 1:
                _add(scores.r[:, fold], where, r)
                _add(scores.merit[:, fold], where, merit)
            else:
                _add(scores.inner[:, sum(held) - fold], where, merit)


def _add_stacks(
    problem: Problem,
    alphas: Floats,
    procedure: Procedure,
    sets: list[tuple[int, ...]],
    scores: Scores,
    channels: Integers,
) -> list[tuple[int, ...]]:
    """Score many sets of folds at a time. Return those that must be fitted one by one."""
    left, own = dict.fromkeys(sets), Scores.empty(len(problem.grams), len(alphas), len(channels))
    for held, r, error in stacks.tested(problem, alphas, procedure.penalty, sets):
        merit = -error if procedure.by_error else r
        if held.shape[1] == 1:
            _add(own.r, (held[:, 0],), r[:, 0])
            _add(own.merit, (held[:, 0],), merit[:, 0])
        else:
            _add(own.inner, (held[:, 1],), merit[:, 0])
            known = ~np.isnan(merit[:, 1])
            own.inner[:, held[0, 0]] += merit[:, 1].sum(axis=0, where=known), known.sum(axis=0)
        for folds in held.tolist():
            del left[tuple(folds)]
    for name, sums in vars(own).items():
        vars(scores)[name][..., channels] += sums
    return list(left)


def _add(sums: Floats, where: tuple[Integers, ...], values: Floats) -> None:
    known = ~np.isnan(values)
    index: tuple[slice | Integers, ...] = (slice(None), *where)
    sums[index] += np.where(known, values, 0), known


Fits = Iterator[tuple[dict[int, Sums], Integers, Models]]


def _pooled(
    problem: Problem, alphas: Floats, procedure: Procedure, sets: list[tuple[int, ...]]
) -> Fits:
    for folds in sets:
        held = {fold: problem.fold(fold) for fold in folds}
        training = problem.total
        for sums in held.values():
            training -= sums
        # The dual form has work that all alphas share, which is worth more memory.
        dual = procedure.penalty.form is not None and procedure.penalty.form.solver == "dual"
        values_each = training.products.size // (_ROOM_OF_DUAL if dual else 1) + dual
        for candidates in _batches(np.arange(len(alphas)), values_each):
            yield (
                held,
                candidates,
                training.fit(alphas[candidates], procedure.penalty, problem.total),
            )


def _averaged(problem: Problem, alphas: Floats, procedure: Procedure, share: slice) -> Fits:
    for candidates in _batches(np.arange(len(alphas))[share], problem.targets.products.size):
        each = problem.fit_each(alphas[candidates], procedure.penalty)
        mean = average(list(each.values()))
        for folds in procedure.held_out(len(problem.grams)):
            models = average_without(
                mean, len(each), [each[fold] for fold in folds if fold in each]
            )
            yield {fold: problem.fold(fold) for fold in folds}, candidates, models


def _batches(candidates: Integers, values_each: int) -> list[Integers]:
    size = max(1, _WEIGHT_VALUES // values_each)
    return [candidates[first : first + size] for first in range(0, len(candidates), size)]


def mean_of(sums: Floats) -> Floats:
    """Divide sums by their counts (2, ...). A mean of nothing is NaN."""
    mean: Floats = sums[0] / np.where(sums[1] > 0, sums[1], np.nan)
    return mean


def merits(scores: Scores) -> Floats:
    """Return (fold + 1, candidate, channel): the merit without each fold, and last with all."""
    return mean_of(np.concatenate([scores.inner, scores.merit.sum(axis=1, keepdims=True)], axis=1))


def pool_merits(pools: Sequence[Integers], *merit: Floats) -> Floats:
    """Average batches of `merits` over each pool's channels, to (fold + 1, candidate, pool)."""
    sums = np.zeros((2, *merit[0].shape[:2], max(pool.max() for pool in pools) + 1))
    for values, pool in zip(merit, pools, strict=True):
        known = ~np.isnan(values)
        np.add.at(sums.T, pool, np.stack([np.where(known, values, 0), known]).T)
    return mean_of(sums)


def choose(merit: Floats) -> tuple[Integers, Booleans]:
    """Return the best candidate of `merit` (..., candidate, channel), and whether there is one."""
    best = np.fmax.reduce(merit, axis=-2, keepdims=True)
    return (merit >= best - _TIE * np.abs(best)).argmax(axis=-2), ~np.isnan(best[..., 0, :])


def at_edge(alphas: Floats, chosen: Integers, merit: Floats) -> Booleans:
    """Say of each channel whether a better alpha may lie outside those that were tried."""
    best = merit[chosen, np.arange(len(chosen))]
    outside, greatest = np.zeros(len(chosen), bool), []
    for values in alphas.T:
        if len(tried := np.unique(values)) < 2:
            continue
        gain = best - np.fmax.reduce(merit[values == tried[1]], axis=0)
        least = (values[chosen] == tried[0]) & (tried[0] > 0)
        outside |= least & (gain > _LEVELLED_OFF * np.abs(best))
        greatest.append(values[chosen] == tried[-1])
    # Among several groups, the greatest alpha is how one that is of no use is switched off.
    return outside | np.all(greatest, axis=0) if greatest else outside
