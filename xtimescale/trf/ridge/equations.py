"""Solving the normal equations exactly, from their matrix."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from xtimescale._core.arrays import Floats
from xtimescale._core.execution import lapack

# A column is lost in rounding when others explain all but this share of its sum of squares.
DEPENDENT = 1e-12
# An eigendecomposition serves the alphas that bring the condition number below this.
_WELL_CONDITIONED = 1e6
# It costs about as much as this many Cholesky factors, unless the calls cost more than the work.
MANY_ALPHAS, _FEW_COLUMNS = 16, 64


@dataclass(frozen=True)
class Equations:
    """`(gram + penalty) @ weights = products`, with `products` (channel, column).

    `sizes` (column,) are the sums of squares that `gram` was reached from by subtraction, and so
    set its rounding error. `add_penalty` takes a matrix, an alpha for each group and the sizes.
    It is `uniform` if one alpha adds the same to all of the diagonal.
    """

    gram: Floats
    products: Floats
    sizes: Floats
    add_penalty: Callable[[Floats, Floats, Floats], None]
    uniform: bool

    def solve(self, alphas: Floats) -> Floats:
        """Return weights (candidate, channel, column) for `alphas` (candidate, group)."""
        weights = np.empty((len(alphas), *self.products.shape))
        solved = np.zeros(len(alphas), bool)
        many = len(alphas) > (2 if len(self.gram) <= _FEW_COLUMNS else MANY_ALPHAS)
        if many and alphas.shape[1] == 1 and self.uniform:
            values, vectors = np.linalg.eigh(self.gram)
            shifted = values + alphas
            solved = shifted[:, 0] * _WELL_CONDITIONED > max(values[-1], self.sizes.max())
            weights[solved] = (self.products @ vectors / shifted[solved, None]) @ vectors.T
        work = np.empty_like(self.gram, order="C")
        for candidate in np.flatnonzero(~solved):
            self._solve_one(alphas[candidate], work, weights[candidate])
        return weights

    def _solve_one(self, alphas: Floats, work: Floats, weights: Floats) -> None:
        work[:] = self.gram
        self.add_penalty(work, alphas, self.sizes)
        sizes = np.maximum(self.sizes, work.diagonal())
        if lapack.cholesky(work) and (work.diagonal() ** 2 > DEPENDENT * sizes).all():
            weights[:] = self.products
            lapack.cholesky_solve(work, weights)
            return
        # The shortest of the many solutions, with columns scaled so that units do not matter.
        work[:] = self.gram
        self.add_penalty(work, alphas, self.sizes)
        scale = np.divide(1, np.sqrt(sizes), out=np.zeros(len(sizes)), where=self.sizes > 0)
        values, vectors = np.linalg.eigh(work * scale * scale[:, None])
        kept = values > DEPENDENT * max(1.0, values[-1] / 100)
        basis = vectors[:, kept] * scale[:, None]
        weights[:] = (self.products @ basis / values[kept]) @ basis.T
