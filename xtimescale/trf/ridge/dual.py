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

    def solve(self, products: Floats, alphas: Floats) -> Floats:
        """Return the weights (alpha, channel, column), or NaN if an alpha is lost in rounding."""
        design, weights = self._design, np.full((len(alphas), *products.shape), np.nan)
        samples = design.forward(products)
        given = np.ascontiguousarray(samples.transpose(2, 1, 0)[:, design.wanted.T])
        given -= given.mean(axis=1, keepdims=True)
        factor = np.empty_like(self._products)
        for alpha, own in zip(alphas, weights, strict=True):
            factor[:], rows = self._products, given.copy()
            factor[np.diag_indices(len(factor))] += alpha
            if alpha >= _LOST * self._products.trace() and lapack.cholesky(factor):
                lapack.cholesky_solve(factor, rows)
                rows -= rows.mean(axis=1, keepdims=True)
                samples.transpose(2, 1, 0)[:, design.wanted.T] = rows
                own[:] = (products - design.backward(samples) * self._unit**2) / alpha
        return weights
