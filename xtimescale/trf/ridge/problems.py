"""Fitting and scoring on any folds, for channels that were recorded at the same samples.

A training set's sums are the total less those of the folds held out. A score needs no prediction:
its covariance with the response is `weights @ products`, and its variance a quadratic form.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from xtimescale._core.arrays import Floats, Integers
from xtimescale._core.execution import lapack
from xtimescale.trf.lagging.gram import Gram
from xtimescale.trf.lagging.targets import Targets

# A variance below this share of the sums that it came from is rounding error.
_CONSTANT = 1e-13

# A column is lost in rounding when others explain all but this share of its sum of squares.
_DEPENDENT = 1e-12
# An eigendecomposition serves the alphas that bring the condition number below this.
_WELL_CONDITIONED = 1e6
# It costs about as much as this many Cholesky factors, unless the calls cost more than the work.
_MANY_ALPHAS, _FEW_COLUMNS = 16, 64
# At this many times a feature's sum of squares, a smoothness penalty has made its kernel level. A
# greater one would only round away the data, which alone set that level.
_LEVEL = 1e9


@dataclass(frozen=True)
class Models:
    """Weights (candidate, channel, column), and intercepts (candidate, channel)."""

    weights: Floats
    intercepts: Floats


@dataclass(frozen=True)
class Penalty:
    """Each feature's group, and whether steps from lag to lag are penalised instead of weights."""

    groups: Integers
    smooth: bool

    def add_to(self, matrix: Floats, alphas: Floats, sizes: Floats) -> None:
        """Add the penalty with one alpha per group to `matrix`, whose columns have `sizes`."""
        n_features = len(self.groups)
        columns = np.arange(len(matrix))
        weights = alphas[self.groups[columns % n_features]]
        if not self.smooth:
            matrix[columns, columns] += weights
            return
        limits = _LEVEL * sizes.reshape(-1, n_features).max(axis=0)
        weights = np.minimum(weights, np.where(limits > 0, limits, np.inf)[columns % n_features])
        early, late, weights = columns[:-n_features], columns[n_features:], weights[n_features:]
        matrix[early, early] += weights
        matrix[late, late] += weights
        matrix[early, late] -= weights
        matrix[late, early] -= weights


@dataclass(frozen=True)
class Sums:
    """All that regression needs to know of some samples."""

    count: int
    columns: Floats  # (column,)
    gram: Floats  # (column, column)
    targets: Floats  # (channel,)
    squares: Floats  # (channel,)
    products: Floats  # (channel, column)

    def __sub__(self, other: "Sums") -> "Sums":
        return Sums(
            self.count - other.count,
            self.columns - other.columns,
            self.gram - other.gram,
            self.targets - other.targets,
            self.squares - other.squares,
            self.products - other.products,
        )

    def centred_gram(self) -> Floats:
        """Return the products of the columns less their means."""
        gram = np.outer(self.columns, self.columns / -self.count)
        gram += self.gram
        return gram

    def fit(self, alphas: Floats, penalty: Penalty, whole: "Sums") -> Models:
        """Fit each channel with each row of `alphas` (candidate, group), on a part of `whole`."""
        means, gram = self.columns / self.count, self.centred_gram()
        sizes = np.abs(whole.gram.diagonal())
        products = self.products - self.targets[:, None] * means
        # What is constant here leaves rounding error, and r would score the weights fitted to it.
        products[:, gram.diagonal() <= _CONSTANT * sizes] = 0
        products[self.squares - self.targets**2 / self.count <= _CONSTANT * whole.squares] = 0
        weights = _Equations(gram, products, sizes, penalty).solve(alphas)
        return Models(weights, self.targets / self.count - weights @ means)

    def test(self, models: Models) -> tuple[Floats, Floats]:
        """Return Pearson's r and the mean squared error, each (candidate, channel)."""
        weights, n = models.weights, self.count
        flat = weights.reshape(-1, weights.shape[-1])
        power = lapack.quadratic_forms(self.gram, flat).reshape(weights.shape[:2])
        total = weights @ self.columns
        covariance = np.vecdot(weights, self.products) - total * self.targets / n
        predicted, observed = power - total**2 / n, self.squares - self.targets**2 / n
        varies = (predicted > _CONSTANT * np.abs(power)) & (observed > _CONSTANT * self.squares)
        r = covariance / np.sqrt(np.where(varies, predicted * observed, np.nan))
        bias = (self.targets - total) / n - models.intercepts
        error = (observed - 2 * covariance + predicted) / n + bias**2
        return r.clip(-1, 1), np.maximum(error, 0)


class Problem:
    """Channels with the same gaps, and the input's sums over what those leave of each fold."""

    def __init__(self, grams: Sequence[Gram], matrix: Floats, targets: Targets) -> None:
        self.grams, self.targets = grams, targets
        self.total = Sums(
            sum(gram.count for gram in grams),
            np.sum([gram.sums for gram in grams], axis=0),
            matrix,
            targets.sums.sum(axis=0),
            targets.squares.sum(axis=0),
            targets.products.sum(axis=0),
        )
        self.recorded = [fold for fold, gram in enumerate(grams) if gram.count > 1]

    def fold(self, fold: int) -> Sums:
        """Return the sums of one fold."""
        gram, targets = self.grams[fold], self.targets
        return Sums(
            gram.count,
            gram.sums,
            gram.matrix(),
            targets.sums[fold],
            targets.squares[fold],
            targets.products[fold],
        )

    def fit_each(self, alphas: Floats, penalty: Penalty) -> dict[int, Models]:
        """Fit each recorded fold on its own."""
        return {fold: self.fold(fold).fit(alphas, penalty, self.total) for fold in self.recorded}


def average_without(mean: Models, count: int, some: Sequence[Models]) -> Models:
    """Take `some` models out of the `mean` of `count`."""
    total = mean.weights * count
    weights = total - sum(model.weights for model in some)
    weights[np.abs(weights) <= _CONSTANT * np.abs(total)] = 0
    intercepts = mean.intercepts * count - sum(model.intercepts for model in some)
    return Models(weights / (count - len(some)), intercepts / (count - len(some)))


def average(models: Sequence[Models]) -> Models:
    """Return the mean of several models."""
    weights = models[0].weights.copy()
    for model in models[1:]:
        weights += model.weights
    return Models(weights / len(models), np.mean([model.intercepts for model in models], axis=0))


class _Equations:
    """`(gram + penalty) @ weights = products`, with `products` (channel, column).

    `sizes` (column,) are the sums of squares that `gram` was reached from by subtraction, and so
    set its rounding error.
    """

    def __init__(self, gram: Floats, products: Floats, sizes: Floats, penalty: Penalty) -> None:
        self.gram, self.products, self.sizes, self.penalty = gram, products, sizes, penalty

    def solve(self, alphas: Floats) -> Floats:
        """Return weights (candidate, channel, column) for `alphas` (candidate, group)."""
        weights = np.empty((len(alphas), *self.products.shape))
        solved = np.zeros(len(alphas), bool)
        many = len(alphas) > (2 if len(self.gram) <= _FEW_COLUMNS else _MANY_ALPHAS)
        if many and alphas.shape[1] == 1 and not self.penalty.smooth:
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
        self.penalty.add_to(work, alphas, self.sizes)
        sizes = np.maximum(self.sizes, work.diagonal())
        if lapack.cholesky(work) and (work.diagonal() ** 2 > _DEPENDENT * sizes).all():
            weights[:] = self.products
            lapack.cholesky_solve(work, weights)
            return
        # The shortest of the many solutions, with columns scaled so that units do not matter.
        work[:] = self.gram
        self.penalty.add_to(work, alphas, self.sizes)
        scale = np.divide(1, np.sqrt(sizes), out=np.zeros(len(sizes)), where=self.sizes > 0)
        values, vectors = np.linalg.eigh(work * scale * scale[:, None])
        kept = values > _DEPENDENT * max(1.0, values[-1] / 100)
        basis = vectors[:, kept] * scale[:, None]
        weights[:] = (self.products @ basis / values[kept]) @ basis.T
