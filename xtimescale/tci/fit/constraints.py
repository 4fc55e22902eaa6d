"""What becomes of a window's estimate once some of its properties are held, or shared.

A window is (log width, center, log shape) here, and its likelihood is taken to be Gaussian.
"""

import numpy as np

from xtimescale._core.arrays import Floats
from xtimescale.tci.fit.grid import Grid
from xtimescale.tci.fit.windows import earliest_center

_STEP = 0.05
# A delay that is held keeps this share of its variance at most, as its slopes are only local.
_HELD = 1e-4


def delay_of(window: Floats) -> float:
    """Return the start of a window in seconds."""
    return float(window[1] - earliest_center(np.exp(window[0]), np.exp(window[2])))


def delay_slopes(window: Floats) -> Floats:
    """Return the slopes of the delay by the three properties of a window."""
    rounder = np.array([0, 0, _STEP])
    by_shape = (delay_of(window + rounder) - delay_of(window - rounder)) / (2 * _STEP)
    return np.array([delay_of(window) - window[1], 1.0, by_shape])


def constrained(covariance: Floats, rows: Floats, variances: Floats) -> tuple[Floats, Floats]:
    """Learn that `rows @ parameters` has certain values, up to errors of these `variances`.

    Returns the gain, by which the parameters move for each unit that they miss those values by, and
    their new covariance.

    Examples
    --------
    >>> gain, after = constrained(np.eye(2), np.array([[1.0, -1.0]]), np.zeros(1))
    >>> gain.ravel().round(3).tolist(), after.round(3).tolist()
    ([0.5, -0.5], [[0.5, 0.5], [0.5, 0.5]])
    """
    missed = rows @ covariance @ rows.T + np.diag(variances)
    # The rows have different units, which must not decide what counts as singular.
    scale = np.sqrt(rows**2 @ covariance.diagonal() + variances)
    scale[scale == 0] = 1
    scales = np.outer(scale, scale)
    gain = covariance @ rows.T @ (_inverse(missed / scales) / scales)
    after = covariance - gain @ rows @ covariance
    free = after.diagonal() > 1e-9 * covariance.diagonal()
    return gain, after * np.outer(free, free)


def _inverse(matrix: Floats) -> Floats:
    """Invert a symmetric matrix of order 1, without the directions that are all but held."""
    sizes, axes = np.linalg.eigh(matrix)
    free = sizes > _HELD
    inverse: Floats = axes[:, free] / sizes[free] @ axes[:, free].T
    return inverse


def within_grid(covariance: Floats, window: Floats, grid: Grid, *, shape_prior: bool) -> Floats:
    """Take from a window's covariance all that the `grid` holds fixed.

    With `shape_prior`, the shape is also known to lie among those of the grid.
    """
    rows = np.array([[0.0, 0.0, 1.0], [1.0, 0.0, 0.0], delay_slopes(window)])
    variances = np.array([np.var(np.log(grid.window_shapes)), 0, 0])
    known = np.array([len(axis) == 1 for axis in (grid.window_shapes, grid.widths, grid.delays)])
    known[0] |= shape_prior
    return constrained(covariance, rows[known], variances[known])[1] if known.any() else covariance
