"""Validating on many folds, with a stack of training sets at a time.

Each set of held-out folds needs a Cholesky factor for each alpha. All else is done for a whole
stack at once, or with hundreds of folds the calls would cost more than the arithmetic.
"""

from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import cast

import numpy as np

from xtimescale._core.arrays import Floats, Integers
from xtimescale._core.execution.cancellation import stop_if_cancelled
from xtimescale.trf.lagging.gram import Gram
from xtimescale.trf.ridge.equations import DEPENDENT, MANY_ALPHAS
from xtimescale.trf.ridge.problems import Penalty, Problem, centred, scored

# With fewer folds, compiling the kernel would take longer than it saves.
_MANY_FOLDS = 8
# A call cannot be interrupted, so it gets at most this many operations.
_LONGEST_CALL = 1e10
_STACK_VALUES = 2**16


def operations(n_columns: int, n_channels: int, n_held: int) -> float:
    """Count those of a factor, its solutions, and their tests on `n_held` folds."""
    return n_columns**2 * (n_columns / 3 + (2 + n_held) * n_channels)


def suit(problem: Problem, alphas: Floats, penalty: Penalty) -> bool:
    """Say whether the penalty is diagonal, and stacks are the quickest way to validate."""
    n_channels, n_columns = problem.total.products.shape
    return (
        penalty.form is not None
        and penalty.form.plain
        and not penalty.smooth
        and len(problem.recorded) >= _MANY_FOLDS
        and (len(alphas) <= MANY_ALPHAS or alphas.shape[1] > 1)
        and 0 < len(alphas) * operations(n_columns, n_channels, 2) <= _LONGEST_CALL
    )


def tested(
    problem: Problem, alphas: Floats, penalty: Penalty, sets: Sequence[tuple[int, ...]]
) -> Iterator[tuple[Integers, Floats, Floats]]:
    """Yield folds (set, held), with r and the error on each (set, held, candidate, channel).

    The pairs of a stack have the same first fold. A set is passed over if one of its folds is
    empty, or if its equations have no single solution.
    """
    from xtimescale.trf.ridge.held_out_kernel import held_out_moments

    whole, targets = problem.total, problem.targets
    grams = cast("Sequence[Gram]", problem.grams)
    assert isinstance(whole.gram, np.ndarray)
    n_channels, n_columns = whole.products.shape
    penalties = np.ascontiguousarray(alphas[:, np.resize(penalty.groups, n_columns)], np.float64)
    counts, sums = np.array([gram.count for gram in grams]), np.array([gram.sums for gram in grams])
    diagonals = np.array([gram.diagonal() for gram in grams])
    work = np.empty((2 * (n_columns + n_channels), n_columns))
    size = max(1, _STACK_VALUES // (n_channels * (n_columns + 4 * len(alphas))))
    for held in _stacks([folds for folds in sets if min(counts[[*folds]]) > 1], size):
        count = whole.count - counts[held].sum(axis=1, keepdims=True)
        columns = np.empty((len(held), 1 + held.shape[1], n_columns))
        products = np.empty((*columns.shape[:2], n_channels, n_columns))
        columns[:, 0], columns[:, 1:] = _without(whole.columns, sums, held), sums[held]
        products[:, 1:] = targets.products[held]
        level = _without(whole.targets, targets.sums, held)
        products[:, 0] = centred(
            count,
            columns[:, 0],
            _without(whole.gram.diagonal(), diagonals, held),
            level,
            _without(whole.squares, targets.squares, held),
            _without(whole.products, targets.products, held),
            whole,
        )
        moments = np.empty((*held.shape, 4, len(alphas), n_channels))
        solved = np.empty(len(held), bool)
        for at, folds in enumerate(held.tolist()):
            stop_if_cancelled()
            matrices = [grams[fold].matrix() for fold in folds]
            own = matrices[0], matrices[-1], columns[at], products[at], int(count[at, 0])
            solved[at] = held_out_moments(whole.gram, *own, penalties, DEPENDENT, work, moments[at])
        if solved.any():
            held, found = held[solved], np.moveaxis(moments[solved], 2, 0)
            intercepts = (level[solved, None, None] - found[0]) / count[solved, None, None]
            observed = targets.sums[held, None], targets.squares[held, None]
            n = counts[held, None, None]
            yield held, *scored(n, *observed, intercepts, found[1], found[2], found[3])


def _stacks(sets: Sequence[tuple[int, ...]], size: int) -> Iterator[Integers]:
    for _, alike in groupby(sets, lambda folds: folds[:-1]):
        held = np.array(list(alike))
        yield from np.split(held, range(size, len(held), size))


def _without(total: Floats, each: Floats, held: Integers) -> Floats:
    for folds in held.T:
        total = total - each[folds]
    return total
