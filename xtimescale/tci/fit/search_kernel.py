"""The best window on the grid, without evaluating most of the grid.

The bank's low-rank summary gives an approximate loss for every window, and the Cauchy-Schwarz
inequality bounds its error. A window whose approximate loss, less that bound, exceeds the best
exact loss so far cannot win. All others are evaluated exactly, so the optimum is that of the
exhaustive search.

Most windows do not even need the approximate loss. It changes smoothly with the width, so it is
found at every few widths, and the same kind of bound says how far it can sag in between.
"""

import numpy as np

from xtimescale._core.arrays import Booleans, Floats, Integers
from xtimescale._core.execution.jit import kernel
from xtimescale.tci.fit.bank import FAINT, Bank
from xtimescale.tci.fit.loss import Loss, sums_over_bank


def best_windows(banks: list[Bank], loss: Loss, curves: Floats) -> tuple[Floats, Integers]:
    """Return the least loss and its flat grid index for each of `curves` (curve, lag, duration).

    Of equal losses, the one with the lowest index wins.
    """
    linear, quadratic = loss.linear(curves), loss.quadratic()
    by_duration = linear.reshape(curves.shape)
    lengths = np.sqrt(np.einsum("nld,nld->nd", by_duration, by_duration))
    # Summed in float32, the quadratic term is off by far less than this share of its largest value.
    rounding = (1e-5 + FAINT**2) * np.abs(quadratic).sum()
    rough_linear = by_duration.astype(np.float32)

    least, where = np.full(len(curves), np.inf), np.zeros(len(curves), dtype=np.intp)
    for bank in banks:
        squares, sag = _squares(bank, quadratic)
        projections = bank.project(rough_linear)
        bounds = lengths @ bank.residual + rounding
        for n, kept in enumerate(_contenders(bank, projections, squares, sag, bounds, least)):
            windows = np.flatnonzero(kept)
            if not windows.size:
                continue
            approximate = projections[n] @ bank.scores.take(windows, axis=1)
            approximate += squares.take(windows, axis=1)
            least[n], where[n] = _refine(
                windows,
                approximate,
                approximate.min(axis=0),
                bounds[n],
                bank.curves,
                bank.spans,
                bank.offsets,
                bank.delay_index,
                linear[n],
                quadratic,
                least[n],
                where[n],
            )
    return least + loss.constant(curves), where


def _squares(bank: Bank, quadratic: Floats) -> tuple[Floats, Floats]:
    """Return the quadratic term and its sag, which all the units of a noise-free model share."""
    latest = bank.latest_squares
    if latest is None or not np.array_equal(latest[0], quadratic):
        squares = sums_over_bank(bank, quadratic, 2, np.float32, spans=bank.strong_spans)
        sag = bank.anchors.interpolate(squares[:, bank.anchors.windows]) - squares
        latest = bank.latest_squares = (quadratic, squares, sag.max(axis=0))
    return latest[1:]


def _contenders(
    bank: Bank, projections: Floats, squares: Floats, sag: Floats, bounds: Floats, least: Floats
) -> Booleans:
    """Mark the windows (curve, window) that may, at some delay, match the anchors and `least`."""
    anchors = bank.anchors.windows
    scores, squares = bank.scores.take(anchors, axis=1), squares.take(anchors, axis=1)
    lowest = np.array([(projection @ scores + squares).min(axis=0) for projection in projections])
    reached = np.minimum((lowest + bounds[:, anchors]).min(axis=1), least)
    floor = bank.anchors.interpolate(lowest) - sag - np.abs(projections).max(axis=1) @ bank.bends
    kept: Booleans = floor - bounds <= reached[:, np.newaxis]
    return kept


@kernel
def _exact(prediction: Floats, linear: Floats, quadratic: Floats) -> float:
    total = 0.0
    for i in range(linear.size):
        total += prediction[i] * (linear[i] + quadratic[i] * prediction[i])
    return total


@kernel
def _refine(
    windows: Integers,
    approximate: Floats,
    lowest: Floats,
    bounds: Floats,
    curves: Floats,
    spans: Integers,
    offsets: Integers,
    delay_index: Integers,
    linear: Floats,
    quadratic: Floats,
    least: float,
    where: int,
) -> tuple[float, int]:
    """Improve on `(least, where)` among `windows`.

    `approximate` is their loss (delay, window), and `lowest` its least over the delays.
    """
    # The most promising window goes first, so that its exact loss rules out nearly all others.
    favourite = int(np.argmin(lowest))
    for turn in range(windows.size):
        at = (favourite + turn) % windows.size
        window = windows[at]
        if lowest[at] - bounds[window] > least:
            continue
        for delay in range(offsets.size):
            if approximate[delay, at] - bounds[window] <= least:
                start = max(spans[window, 0] - offsets[delay], 0)
                stop = max(spans[window, 1] - offsets[delay], 0)
                prediction = curves[window, offsets[delay] + start :]
                value = _exact(prediction, linear[start:stop], quadratic[start:stop])
                index = delay_index[delay] * len(curves) + window
                if value < least or (value == least and index < where):
                    least, where = value, index
    return least, where
