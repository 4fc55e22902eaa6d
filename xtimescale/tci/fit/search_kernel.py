"""The best window on the grid, without evaluating most of the grid.

The bank's low-rank summary gives an approximate loss for every window, and the Cauchy-Schwarz
inequality bounds its error. A window whose approximate loss, less that bound, exceeds the best
exact loss so far cannot win. The others are evaluated in float32, and exactly if they are then
within rounding of the best. So the optimum is that of the exhaustive search.

Most windows do not even need the approximate loss. It changes smoothly with the width, so it is
found at every few widths, and the same kind of bound says how far it can sag in between.
"""

import numpy as np

from xtimescale._core.arrays import Booleans, Floats, Integers
from xtimescale._core.execution.jit import kernel
from xtimescale.tci.fit.bank import ROUNDING, Bank, Squares
from xtimescale.tci.fit.loss import Loss

# `ROUNDING` covers a running sum of so many terms, also on processors with short vectors.
_SHORT_SUM = 2500


def rounding_share(n_terms: int) -> float:
    """Allow for a running sum in float32. The errors of equal terms add up, and do not cancel."""
    return ROUNDING * max(1, n_terms / _SHORT_SUM)


def best_windows(banks: list[Bank], loss: Loss, curves: Floats) -> tuple[Floats, Integers]:
    """Return the least loss and its flat grid index for each of `curves` (curve, lag, duration).

    Of equal losses, the one with the lowest index wins.
    """
    linear, quadratic = loss.linear(curves), loss.quadratic()
    rough_linear, rough_quadratic = linear.astype(np.float32), quadratic.astype(np.float32)
    by_duration = rough_linear.reshape(curves.shape)
    lengths = np.sqrt(np.ones(curves.shape[1], np.float32) @ by_duration**2)
    # No prediction exceeds 1.
    share = rounding_share(quadratic.size)
    rounding = share * (np.abs(rough_linear).sum(axis=1) + np.abs(quadratic).sum())

    least, where = np.full(len(curves), np.inf), np.zeros(len(curves), dtype=np.intp)
    for bank in banks:
        projections = bank.project(by_duration)
        squares = bank.quadratic_term(rough_quadratic)
        bounds = lengths @ bank.linear.residual + squares.bounds
        for n, kept in enumerate(_contenders(bank, projections, squares, bounds, least)):
            if not (windows := kept.nonzero()[0]).size:
                continue
            approximate = bank.window_scores[windows] @ projections[n].T
            approximate += squares.sums[windows]
            least[n], where[n] = _refine(
                windows,
                approximate,
                approximate.argmin(),
                bounds[n],
                bank.curves,
                bank.spans,
                bank.offsets,
                bank.delay_index,
                (rough_linear[n], rough_quadratic, rounding[n]),
                (linear[n], quadratic),
                least[n],
                where[n],
            )
    return least + loss.constant(curves), where


def _contenders(
    bank: Bank, projections: Floats, squares: Squares, bounds: Floats, least: Floats
) -> Booleans:
    """Mark the windows (curve, window) that may, at some delay, match the anchors and `least`."""
    anchors, scores = bank.anchors.windows, bank.anchor_scores
    anchored, sag = squares.anchored, squares.sag
    rough = projections[..., : len(scores)]
    lowest = np.array([(projection @ scores + anchored).min(axis=0) for projection in rough])
    slack = bounds + np.abs(projections).max(axis=1) @ bank.bends
    reached = np.minimum((lowest + slack[:, anchors]).min(axis=1), least)
    kept: Booleans = bank.anchors.interpolate(lowest) - sag - slack <= reached[:, np.newaxis]
    return kept


@kernel
def _refine(
    windows: Integers,
    approximate: Floats,
    favourite: int,
    bounds: Floats,
    curves: Floats,
    spans: Integers,
    offsets: Integers,
    delay_index: Integers,
    rough: tuple[Floats, Floats, float],
    exact: tuple[Floats, Floats],
    least: float,
    where: int,
) -> tuple[float, int]:
    """Improve on `(least, where)` among `windows`, whose loss is `approximate` (window, delay).

    `rough` and `exact` are the linear and quadratic coefficients, the former with their rounding.
    """
    n_lags = exact[0].size
    # The most promising window goes first, so that its exact loss rules out nearly all others.
    for turn in range(-1, windows.size):
        at = favourite // offsets.size if turn < 0 else turn
        window = windows[at]
        first = favourite % offsets.size if turn < 0 else 0
        for delay in range(first, first + 1 if turn < 0 else offsets.size):
            if approximate[at, delay] - bounds[window] > least:
                continue
            start = np.uintp(max(spans[window, 0] - offsets[delay], 0))
            stop = np.uintp(min(max(spans[window, 1] - offsets[delay], 0), n_lags))
            offset, nearly, value = np.uintp(offsets[delay]), np.float32(0), 0.0
            for i in range(start, stop):
                p = curves[window, offset + i]
                nearly += p * (rough[0][i] + rough[1][i] * p)
            if nearly - rough[2] > least:
                continue
            for i in range(start, stop):
                p = curves[window, offset + i]
                value += p * (exact[0][i] + exact[1][i] * p)
            index = delay_index[delay] * len(curves) + window
            if value < least or (value == least and index < where):
                least, where = value, index
    return least, where
