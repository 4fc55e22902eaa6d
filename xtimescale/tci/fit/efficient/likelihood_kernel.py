"""The inner loops of the likelihood, compiled.

Two pieces' responses overlap by an amount that depends only on how many slots lie between them.
So the Gram matrix of all pieces is one autocorrelation per sequence, scattered by the order played.
"""

import numpy as np

from xtimescale._core.arrays import Floats, Integers
from xtimescale._core.execution.jit import kernel


@kernel
def add_gram(played: Integers, heard: Floats, overlap: Floats, out: Floats) -> None:
    """Add `overlap` (sequence, distance) to the upper triangle of `out` (piece, piece).

    `played` and `heard` (sequence, slot) are each slot's piece and the root of its weight.
    """
    n_slots = played.shape[1]
    for s in range(len(played)):
        for slot in range(n_slots):
            if heard[s, slot] == 0:
                continue
            i = played[s, slot]
            for distance in range(min(overlap.shape[1], n_slots - slot)):
                j = played[s, slot + distance]
                value = heard[s, slot] * heard[s, slot + distance] * overlap[s, distance]
                out[min(i, j), max(i, j)] += 2 * value if distance and i == j else value


@kernel
def sum_by_distance(played: Integers, heard: Floats, matrix: Floats, reach: int) -> Floats:
    """Return the weighted sums (sequence, distance) of the upper triangle of `matrix`."""
    n_slots, out = played.shape[1], np.zeros((len(played), reach))
    for s in range(len(played)):
        for slot in range(n_slots):
            if heard[s, slot] == 0:
                continue
            i = played[s, slot]
            for distance in range(min(reach, n_slots - slot)):
                j = played[s, slot + distance]
                value = matrix[min(i, j), max(i, j)]
                out[s, distance] += heard[s, slot] * heard[s, slot + distance] * value
    return out


@kernel
def centre(rows: Floats, recorded: Floats, periods: Integers) -> None:
    """Zero `rows` (n, sequence, time) where not `recorded`, and remove their periodic means."""
    n_times = rows.shape[2]
    for s in range(rows.shape[1]):
        # Summing over a multiple of a short period first lets the loops vectorise.
        period = periods[s]
        span = period * ((63 + period) // period)
        sums, counts = np.empty(span, rows.dtype), np.empty(span, rows.dtype)
        for n in range(len(rows)):
            for t in range(span):
                sums[t] = counts[t] = 0
            for start in range(0, n_times, span):
                at = np.uintp(start)
                for t in range(np.uintp(min(span, n_times - start))):
                    sums[t] += rows[n, s, at + t] * recorded[s, at + t]
                    counts[t] += recorded[s, at + t]
            for phase in range(period):
                total = count = 0.0
                for t in range(phase, span, period):
                    total, count = total + sums[t], count + counts[t]
                for t in range(phase, span, period):
                    sums[t] = total / max(count, 1.0)
            for start in range(0, n_times, span):
                at = np.uintp(start)
                for t in range(np.uintp(min(span, n_times - start))):
                    rows[n, s, at + t] = (rows[n, s, at + t] - sums[t]) * recorded[s, at + t]


@kernel
def filtered(rows: Floats, taps: Floats, backwards: bool) -> Floats:
    """Convolve `rows` (n, sequence, time) with `taps` (sequence, tap), or apply the transpose."""
    out, n_times = np.zeros_like(rows), rows.shape[2]
    for n in range(len(rows)):
        for s in range(rows.shape[1]):
            for k in range(taps.shape[1]):
                to = out[n, s, : n_times - k] if backwards else out[n, s, k:]
                values = rows[n, s, k:] if backwards else rows[n, s, : n_times - k]
                tap = taps[s, k]
                for t in range(n_times - k):
                    to[t] += tap * values[t]
    return out
