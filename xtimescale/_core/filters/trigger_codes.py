"""Taking a trigger channel to another rate without making up values."""

import math
from fractions import Fraction

import numpy as np

from xtimescale._core.arrays import Floats


def held(ratio: Fraction, rows: Floats, first: int) -> Floats:
    """Resample (row, time), which starts at sample `first`, by choosing among its own values.

    A new sample stands for the old ones that are nearest to it. If the channel changes among
    them, it takes the largest new value, or that of a pulse which both starts and ends there.

    Examples
    --------
    >>> held(Fraction(1, 4), np.array([[0.0, 0, 0, 5, 0, 0, 0, 0, 9, 9, 9, 9]]), 0).tolist()
    [[0.0, 5.0, 9.0]]
    """
    size = rows.shape[1]
    new = np.arange(math.ceil(first * ratio), math.ceil((first + size) * ratio) + 1)
    if ratio >= 1:
        return rows[:, np.floor(new[:-1] / float(ratio) + 1e-6).astype(np.int64) - first]
    edges = np.clip(np.ceil((new - 0.5) / float(ratio) - 1e-6).astype(np.int64) - first, 0, size)
    edges[[0, -1]] = 0, size
    out = rows[:, edges[:-1]]
    for row, result in zip(rows, out, strict=True):
        changes = np.flatnonzero(row[1:] != row[:-1]) + 1
        owner = np.searchsorted(edges, changes, side="right") - 1
        before, last = (row[np.maximum(edges[owner + end] - 1, 0)] for end in (0, 1))
        back = (row[changes] == before) & (before == last)
        order = np.lexsort((np.abs(row[changes]), ~back, owner))
        best = order[np.diff(owner[order], append=-1) != 0]
        result[owner[best]] = row[changes[best]]
    return out
