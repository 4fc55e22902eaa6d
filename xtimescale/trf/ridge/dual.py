"""Solving the normal equations through the products of the rows, where those are fewer.

With X the centred design matrix and b a right-hand side, the Woodbury identity gives the weights
``(b - X' (X X' + alpha)^-1 X b) / alpha``.
"""

import numpy as np

from xtimescale._core.arrays import Floats
from xtimescale._core.execution import lapack
from xtimescale.trf.lagging.implicit import Design, Operator

# Below this share of the rows' sum of squares, an alpha leaves the weights to rounding error.
_LOST = 1e-12


class Dual:
    """The equations of the rows of `gram`, which must work in double precision."""

    def __init__(self, gram: Operator) -> None:
        self._design, self._unit, self._products = (
            Design(gram.parts),
            gram.unit,
            gram.row_products(),
        )
        self._products -= self._products.mean(axis=0)
        self._products -= self._products.mean(axis=1, keepdims=True)

    def solve(self, products: Floats, alpha: float) -> Floats:
        """Return the weights (channel, column), or NaN if alpha is lost in rounding."""
        design, factor = self._design, self._products.copy()
        factor[np.diag_indices(len(factor))] += alpha
        if alpha < _LOST * self._products.trace() or not lapack.cholesky(factor):
            return np.full(products.shape, np.nan)
        samples = design.forward(products)
        rows = np.ascontiguousarray(samples.transpose(2, 1, 0)[:, design.wanted.T])
        rows -= rows.mean(axis=1, keepdims=True)
        lapack.cholesky_solve(factor, rows)
        samples.transpose(2, 1, 0)[:, design.wanted.T] = rows - rows.mean(axis=1, keepdims=True)
        weights: Floats = (products - design.backward(samples) * self._unit**2) / alpha
        return weights
