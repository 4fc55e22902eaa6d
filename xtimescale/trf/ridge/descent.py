"""Solving the normal equations by conjugate gradients, with each channel's own alphas.

The preconditioner turns each band's features into principal components, and solves each component's
equations over the lags as if the others were not there. One decomposition serves every alpha.
"""

import numpy as np

from xtimescale._core.arrays import Array, Booleans, Floats
from xtimescale.trf.lagging.implicit import Operator
from xtimescale.trf.ridge.coordinates import Band, Coordinates

_MOST_STEPS = 500
# The least power that the preconditioner believes, as a share of its band's mean.
_FLOOR = 1e-7


class Descent:
    """The equations of rows with a `gram` matrix, whose columns have sums `columns`."""

    def __init__(
        self, gram: Floats | Operator, columns: Floats, count: int, coordinates: Coordinates
    ) -> None:
        self.gram, self.coordinates = gram, coordinates
        self._dtype, self._scale = gram.dtype, 1.0
        if isinstance(gram, Operator):
            self._scale = gram.unit**2
        self._means = coordinates.project(columns[None])[0] / np.sqrt(count * self._scale)
        self._means = self._means.astype(self._dtype)
        self._turns = [self._decomposed(band) for band in coordinates.bands]

    def _decomposed(self, band: Band) -> tuple[Array, Array]:
        """Return for each axis a basis in which its block is 1, and the penalty diagonal."""
        assert band.axes is not None
        if isinstance(self.gram, Operator):
            blocks = self.gram.lagged_products(band.features, band.axes)
        else:
            n_lags, own = len(band.shapes), band.features
            whole = self.gram.reshape(n_lags, -1, n_lags, len(self.gram) // n_lags)
            turned = whole[:, own][..., own] @ band.axes
            blocks = np.einsum("lfma,fa->alm", turned, band.axes)
        power, turn = np.linalg.eigh(band.shapes.T @ blocks @ band.shapes / self._scale)
        turn /= np.sqrt(power.clip(_FLOOR * (power.mean() or 1.0)))[:, None]
        if (band.roughness == 1).all():
            weights = np.vecdot(turn.mT, turn.mT)
        else:
            weights, further = np.linalg.eigh(turn.mT * band.roughness @ turn)
            turn = turn @ further
        return turn.astype(self._dtype), weights.clip(0)[:, None].astype(self._dtype)

    def _times(self, points: Array, alphas: Array) -> Array:
        kernels = self.coordinates.expand(points)
        if isinstance(self.gram, Operator):
            product = self.coordinates.project(self.gram.backward(self.gram.forward(kernels)))
        else:
            product = self.coordinates.project(kernels @ self.gram)
        product -= np.outer(points @ self._means, self._means)
        views = zip(*map(self.coordinates.split, (product, points)), strict=True)
        for band, (own, given) in zip(self.coordinates.bands, views, strict=True):
            own += (
                np.outer(alphas[:, band.group], band.roughness.astype(own.dtype))[..., None] * given
            )
        return product

    def _guessed(self, residuals: Array, alphas: Array) -> Array:
        guess, coordinates = np.empty_like(residuals), self.coordinates
        views = coordinates.split(residuals), coordinates.split(guess)
        for band, (turn, weights), given, own in zip(
            coordinates.bands, self._turns, *views, strict=True
        ):
            turned = np.ascontiguousarray(given.transpose(2, 0, 1)) @ turn
            turned /= 1 + alphas[:, band.group, None] * weights
            own[:] = (turned @ turn.mT).transpose(1, 2, 0)
        return guess

    def solve(
        self, targets: Floats, alphas: Floats, tolerance: float, start: Floats | None = None
    ) -> tuple[Floats, Booleans]:
        """Return the points (channel, coordinate) for right-hand sides, and which have converged.

        `alphas` is (channel, group). The error left is about the share `tolerance` of the fit.
        """
        sizes = np.abs(targets).max(axis=1, keepdims=True).clip(1e-300)
        residuals, alphas = ((targets / sizes), alphas / self._scale)
        residuals, alphas = residuals.astype(self._dtype), alphas.astype(self._dtype)
        guess = self._guessed(residuals, alphas)
        enough = tolerance**2 * np.vecdot(residuals, guess)
        points = np.zeros_like(residuals)
        if start is not None:
            points[:] = start * (self._scale / sizes)
            residuals -= self._times(points, alphas)
            guess = self._guessed(residuals, alphas)
        active, direction, left = np.arange(len(points)), guess, np.vecdot(residuals, guess)
        for _ in range(_MOST_STEPS):
            if not (going := ~(left <= enough[active])).all():
                active, residuals, direction, left = (
                    own[going] for own in (active, residuals, direction, left)
                )
            if not active.size:
                break
            product = self._times(direction, alphas[active])
            step = (left / np.vecdot(direction, product))[:, None]
            points[active] += step * direction
            residuals -= step * product
            guess, before = self._guessed(residuals, alphas[active]), left
            left = np.vecdot(residuals, guess)
            direction = guess + (left / before)[:, None] * direction
        return points * (sizes / self._scale), ~np.isin(np.arange(len(points)), active)
