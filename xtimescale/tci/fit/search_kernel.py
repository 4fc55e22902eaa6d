"""The best window on the grid, without evaluating most of the grid.

The bank's low-rank summary gives an approximate loss for every window, and the Cauchy-Schwarz
inequality bounds its error. A window whose approximate loss, less that bound, exceeds the best
exact loss so far cannot win. All others are evaluated exactly, so the optimum is that of the
exhaustive search.
"""

import numpy as np

from xtimescale._core.arrays import Floats, Integers
from xtimescale._core.execution.jit import kernel
from xtimescale.tci.fit.bank import Bank
from xtimescale.tci.fit.loss import Loss, sums_over_bank


def best_windows(banks: list[Bank], loss: Loss, curves: Floats) -> tuple[Floats, Integers]:
    """Return the least loss and its flat grid index for each of `curves` (curve, lag, duration).

    Of equal losses, the one with the lowest index wins.
    """
    linear, quadratic = loss.linear(curves), loss.quadratic()
    by_duration = linear.reshape(curves.shape)
    lengths = np.sqrt(np.einsum("nld,nld->nd", by_duration, by_duration))
    # Summed in float32, the quadratic term is off by far less than this share of its largest value.
    rounding = 1e-5 * np.abs(quadratic).sum()
    rough_linear = by_duration.astype(np.float32)

    least, where = np.full(len(curves), np.inf), np.zeros(len(curves), dtype=np.intp)
    for bank in banks:
        squares = _squares(bank, quadratic)
        projections = bank.project(rough_linear)
        bounds = lengths @ bank.residual + rounding
        for n in range(len(curves)):
            approximate = projections[n] @ bank.scores
            approximate += squares
            least[n], where[n] = _refine(
                approximate,
                approximate.min(axis=0),
                bounds[n],
                bank.curves,
                bank.offsets,
                bank.delay_index,
                linear[n],
                quadratic,
                least[n],
                where[n],
            )
    return least + loss.constant(curves), where


def _squares(bank: Bank, quadratic: Floats) -> Floats:
    """Return the quadratic term, which all the units of a noise-free model share."""
    latest = bank.latest_squares
    if latest is None or not np.array_equal(latest[0], quadratic):
        latest = bank.latest_squares = (quadratic, sums_over_bank(bank, quadratic, 2, np.float32))
    return latest[1]


@kernel
def _exact(prediction: Floats, linear: Floats, quadratic: Floats) -> float:
    total = 0.0
    for i in range(linear.size):
        total += prediction[i] * (linear[i] + quadratic[i] * prediction[i])
    return total


@kernel
def _refine(
    approximate: Floats,
    lowest: Floats,
    bounds: Floats,
    curves: Floats,
    offsets: Integers,
    delay_index: Integers,
    linear: Floats,
    quadratic: Floats,
    least: float,
    where: int,
) -> tuple[float, int]:
    """Improve on `(least, where)`, given `approximate` (delay, window) and its `lowest` delay."""
    n_delays, n_windows = approximate.shape
    # The most promising window goes first, so that its exact loss rules out nearly all others.
    favourite = int(np.argmin(lowest))
    for turn in range(n_windows):
        window = (favourite + turn) % n_windows
        if lowest[window] - bounds[window] > least:
            continue
        for delay in range(n_delays):
            if approximate[delay, window] - bounds[window] <= least:
                value = _exact(curves[window, offsets[delay] :], linear, quadratic)
                index = delay_index[delay] * n_windows + window
                if value < least or (value == least and index < where):
                    least, where = value, index
    return least, where
