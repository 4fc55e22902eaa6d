"""Solving the normal equations by conjugate gradients, with each channel's own alphas.

The preconditioner turns each band's features into principal components, and solves each component's
equations over the lags as if the others were not there. One decomposition serves every alpha.
"""

import numpy as np

from xtimescale._core.arrays import Array, Booleans, Floats
from xtimescale._core.execution.cancellation import stop_if_cancelled
from xtimescale.trf.lagging.implicit import Design, Operator
from xtimescale.trf.ridge.coordinates import Band, Coordinates

# The relative error that is enough to choose among alphas.
ROUGH = 1e-2
_MOST_STEPS = 1000
# The degrees of freedom of a fit that its rows still fix, as a share of them.
_MOST_FREEDOM = 0.7
# Alphas that fall short of that by more than the first act almost as 0 does, and take long.
_ROUGH_SHORTFALL, _SHORTFALLS = 30, (1, 3, 10, 30, 100, 300, 1000)
# The least power that the preconditioner believes, as a share of its band's mean.
_FLOOR = 1e-7


class Descent:
    """The equations of rows with a `gram` matrix, whose columns have sums `columns`.

    An operator works in its own precision, and a matrix in single precision if `rough`.
    """

    def __init__(
        self,
        gram: Floats | Operator,
        columns: Floats,
        count: int,
        coordinates: Coordinates,
        *,
        rough: bool,
    ) -> None:
        self.coordinates, self._count, bands = coordinates, count, coordinates.bands
        self._gram: Design | Array
        if isinstance(gram, Operator):
            self._dtype, self._scale = gram.dtype, gram.unit**2
            self._gram = Design(gram.parts, bands)
            blocks = self._gram.lagged_products()
        else:
            self._dtype = np.dtype(np.float32 if rough else np.float64)
            self._scale = float(gram.diagonal().max()) or 1.0
            gram = (gram / self._scale).astype(self._dtype)
            self._gram = gram = coordinates.project(coordinates.project(gram).T)
            places = (own[0].T for own in coordinates.split(np.arange(len(gram))[None]))
            blocks = [gram[at[..., None], at[:, None]].astype(np.float64) for at in places]
        means = coordinates.project(columns[None])[0] / np.sqrt(count * self._scale)
        self._means = means.astype(self._dtype)
        self._turns = [self._decomposed(*pair) for pair in zip(bands, blocks, strict=True)]

    def _decomposed(self, band: Band, blocks: Floats) -> tuple[Array, Array]:
        """Return for each axis a basis in which its block is 1, and the penalty diagonal."""
        power, turn = np.linalg.eigh(blocks)
        turn /= np.sqrt(power.clip(_FLOOR * (power.mean() or 1.0)))[:, None]
        if (band.roughness == 1).all():
            weights = np.vecdot(turn.mT, turn.mT)
        else:
            weights, further = np.linalg.eigh(turn.mT * band.roughness @ turn)
            turn = turn @ further
        return turn.astype(self._dtype), weights.clip(0)[:, None].astype(self._dtype)

    def _times(self, points: Array, alphas: Array) -> Array:
        gram = self._gram
        product = gram.backward(gram.forward(points)) if isinstance(gram, Design) else points @ gram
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

    def _shortfall(self, alphas: Floats) -> Floats:
        """Return how many times greater the alphas would have to be, for the rows to fix the fit.

        Otherwise the penalty alone settles some weights. A small residual then says little, as the
        error can be about that many times greater.
        """
        needed = np.full(len(alphas), np.inf)
        for factor in _SHORTFALLS:
            if not (left := np.isinf(needed)).any():
                break
            freedom = sum(
                (1 / (1 + factor * alphas[left, band.group, None] * weights.ravel())).sum(axis=1)
                for band, (_, weights) in zip(self.coordinates.bands, self._turns, strict=True)
            )
            needed[left] = np.where(freedom <= _MOST_FREEDOM * self._count, factor, np.inf)
        return needed

    def solve(
        self, targets: Floats, alphas: Floats, tolerance: float, start: Floats | None = None
    ) -> tuple[Floats, Booleans]:
        """Return the points (channel, coordinate) for right-hand sides, and which have converged.

        `alphas` is (channel, group). The error left is about the share `tolerance` of the fit.
        Alphas that are far too weak for so few rows are not tried.
        """
        sizes = np.abs(targets).max(axis=1, keepdims=True)
        sizes, empty = np.where(sizes > 0, sizes, 1), sizes == 0
        residuals, alphas = ((targets / sizes), alphas / self._scale)
        residuals, alphas = residuals.astype(self._dtype), alphas.astype(self._dtype)
        guess = self._guessed(residuals, alphas)
        shortfall = self._shortfall(alphas)
        hopeless = shortfall > (_ROUGH_SHORTFALL if tolerance >= ROUGH else _SHORTFALLS[-1])
        enough = np.where(
            hopeless, np.inf, (tolerance / shortfall) ** 2 * np.vecdot(residuals, guess)
        )
        points = np.zeros_like(residuals)
        if start is not None:
            points[:] = np.where(empty, 0, start) * (self._scale / sizes)
            residuals -= self._times(points, alphas)
            guess = self._guessed(residuals, alphas)
        active, direction, left = np.arange(len(points)), guess, np.vecdot(residuals, guess)
        for _ in range(_MOST_STEPS):
            stop_if_cancelled()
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
        return points * (sizes / self._scale), ~hopeless & ~np.isin(np.arange(len(points)), active)
