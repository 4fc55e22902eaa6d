"""The recursion along the diagonals of a Gram matrix; see `gram`."""

from xtimescale._core.arrays import Floats, Integers
from xtimescale._core.execution.jit import kernel


@kernel
def add_diagonals(
    first: Floats, distances: Integers, edges: Floats, slots: Integers, matrix: Floats
) -> None:
    """Add to `matrix` (slot, feature, slot, feature) the blocks of each diagonal.

    Parameters
    ----------
    first : (distance, feature, feature)
        The first block of each diagonal.
    distances
        How many lags each diagonal lies from the main one.
    edges : (edge, lag, feature)
        The design matrix's rows at the start and at the stop of each run, in turn.
    slots : (lag,)
        Each lag's place in `matrix`, or -1.
    """
    n_edges, n_lags, n_features = edges.shape
    for index, distance in enumerate(distances):
        block = first[index].copy()
        for early in range(n_lags - distance):
            late = early + distance
            if early:
                for edge in range(0, n_edges, 2):
                    for f in range(n_features):
                        gained, lost = edges[edge, early, f], edges[edge + 1, early, f]
                        for g in range(n_features):
                            block[f, g] += (
                                gained * edges[edge, late, g] - lost * edges[edge + 1, late, g]
                            )
            row, column = slots[early], slots[late]
            if row < 0 or column < 0:
                continue
            for f in range(n_features):
                for g in range(n_features):
                    matrix[row, f, column, g] += block[f, g]
            if distance:
                for g in range(n_features):
                    for f in range(n_features):
                        matrix[column, g, row, f] += block[f, g]
