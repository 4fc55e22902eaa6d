"""The two passes of `pooling.py` over the segments, compiled.

Context `c` has its repetition `r` in `values[rows[c, r]]`. The time goes into moving numbers, so
each loop along the lags takes four segments or four repetitions. Indices are unsigned, which spares
the test for counting from the end.
"""

import numpy as np

from xtimescale._core.arrays import Floats, Integers
from xtimescale._core.execution.jit import kernel


@kernel
def add_moments(
    values: Floats,
    rows: Integers,
    places: Integers,
    fractions: Floats,
    sums: Floats,
    squares: Floats,
) -> None:
    """Add the values of all segments, and their squares, to (context, repetition, lag)."""
    for c in range(rows.shape[0]):
        for r in range(rows.shape[1]):
            x = values[rows[c, r]]
            for s in range(0, places.shape[1], 4):
                a0, b0, f0 = places[c, s, 0], places[c, s, 1], fractions[c, s]
                a1, b1, f1 = places[c, s + 1, 0], places[c, s + 1, 1], fractions[c, s + 1]
                a2, b2, f2 = places[c, s + 2, 0], places[c, s + 2, 1], fractions[c, s + 2]
                a3, b3, f3 = places[c, s + 3, 0], places[c, s + 3, 1], fractions[c, s + 3]
                for lag in range(np.uintp(sums.shape[2])):
                    v0 = x[a0 + lag] + f0 * (x[b0 + lag] - x[a0 + lag])
                    v1 = x[a1 + lag] + f1 * (x[b1 + lag] - x[a1 + lag])
                    v2 = x[a2 + lag] + f2 * (x[b2 + lag] - x[a2 + lag])
                    v3 = x[a3 + lag] + f3 * (x[b3 + lag] - x[a3 + lag])
                    sums[c, r, lag] += v0 + v1 + v2 + v3
                    squares[c, r, lag] += v0 * v0 + v1 * v1 + v2 * v2 + v3 * v3


@kernel
def add_products(
    values: Floats,
    rows: Integers,
    places: Integers,
    fractions: Floats,
    weights: Floats,
    pool: Integers,
    links: Integers,
    pools: Floats,
    own: Floats,
    across: Floats,
    within: Floats,
) -> None:
    """Sum the products of the weighted values over the segments.

    `across` (2, lag) gets those of all repetitions of linked pools, and those of equal ones.
    `within` (context, lag) gets the square of each context's sum. `pools` (pool, repetition + 1,
    lag) and `own` (lag,) are zeros to work in.
    """
    total, n_lags, flat = rows.shape[1], np.uintp(own.size), pools.ravel()
    for s in range(places.shape[1]):
        for c in range(rows.shape[0]):
            a, b, f, p = places[c, s, 0], places[c, s, 1], fractions[c, s], pool[c]
            for r in range(0, total, 4):
                r0, r1, r2, r3 = rows[c, r], rows[c, r + 1], rows[c, r + 2], rows[c, r + 3]
                for lag in range(n_lags):
                    i, j = a + lag, b + lag
                    v0 = values[r0, i] + f * (values[r0, j] - values[r0, i])
                    v1 = values[r1, i] + f * (values[r1, j] - values[r1, i])
                    v2 = values[r2, i] + f * (values[r2, j] - values[r2, i])
                    v3 = values[r3, i] + f * (values[r3, j] - values[r3, i])
                    v0, v1 = v0 * weights[c, r, lag], v1 * weights[c, r + 1, lag]
                    v2, v3 = v2 * weights[c, r + 2, lag], v3 * weights[c, r + 3, lag]
                    pools[p, r, lag] += v0
                    pools[p, r + 1, lag] += v1
                    pools[p, r + 2, lag] += v2
                    pools[p, r + 3, lag] += v3
                    own[lag] += v0 + v1 + v2 + v3
            for lag in range(n_lags):
                value, own[lag] = own[lag], 0.0
                pools[p, total, lag] += value
                within[c, lag] += value * value
        for link in range(len(links)):
            p, q = links[link, 0], links[link, 1]
            for lag in range(n_lags):
                across[0, lag] += pools[p, total, lag] * pools[q, total, lag]
            for r in range(0, total, 4):
                for lag in range(n_lags):
                    across[1, lag] += (
                        pools[p, r, lag] * pools[q, r, lag]
                        + pools[p, r + 1, lag] * pools[q, r + 1, lag]
                        + pools[p, r + 2, lag] * pools[q, r + 2, lag]
                        + pools[p, r + 3, lag] * pools[q, r + 3, lag]
                    )
        for at in range(flat.size):
            flat[at] = 0.0
