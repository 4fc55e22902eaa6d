"""Fitting and scoring on any folds, for channels that were recorded at the same samples.

A training set's sums are the total less those of the folds held out. A score needs no prediction:
its covariance with the response is `weights @ products`, and its variance a quadratic form.
"""

import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np

from xtimescale._core.arrays import Floats, Integers
from xtimescale._core.execution import lapack
from xtimescale.trf.lagging.gram import Gram
from xtimescale.trf.lagging.implicit import ImplicitGram, Operator
from xtimescale.trf.lagging.targets import Targets
from xtimescale.trf.ridge.coordinates import Coordinates, bands_of
from xtimescale.trf.ridge.descent import ROUGH, Descent
from xtimescale.trf.ridge.dual import Dual
from xtimescale.trf.ridge.equations import Equations
from xtimescale.trf.ridge.forms import Form

AnyGram: TypeAlias = Gram | ImplicitGram

# A variance below this share of the sums that it came from is rounding error.
_CONSTANT, _CONSTANT_IN_SINGLE = 1e-13, 1e-5
# The same for a feature that sounds only in other samples, whose rounding reaches these.
_SILENT = 1e-9

# At this many times a feature's sum of squares, a smoothness penalty has made its kernel level. A
# greater one would only round away the data, which alone set that level.
_LEVEL = 1e9
# The relative error of an iterative fit with the alphas that were chosen.
_FINE, _FINE_IN_SINGLE = 1e-9, 2e-5
# Past so many alphas, and cubed columns for all of them, iterating is quicker than factoring.
_FEW_FACTORS, _DEAR_FACTORS = 16, 3e10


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
    form: Form | None = None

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
    gram: Floats | Operator  # (column, column)
    targets: Floats  # (channel,)
    squares: Floats  # (channel,)
    products: Floats  # (channel, column)
    # What solving has prepared from the input's side alone, by name.
    prepared: dict[str, Any] = field(default_factory=dict)

    def __add__(self, other: "Sums") -> "Sums":
        return self._combined(operator.add, other)

    def __sub__(self, other: "Sums") -> "Sums":
        return self._combined(operator.sub, other)

    def _combined(self, how: Callable[[Any, Any], Any], other: "Sums") -> "Sums":
        names = ("count", "columns", "gram", "targets", "squares", "products")
        return Sums(*(how(getattr(self, name), getattr(other, name)) for name in names))

    def of(self, channels: Integers) -> "Sums":
        """Select channels."""
        own = self.targets[channels], self.squares[channels], self.products[channels]
        return Sums(self.count, self.columns, self.gram, *own, self.prepared)

    def centred_gram(self) -> Floats:
        """Return the products of the columns less their means, if those are at hand."""
        assert not isinstance(self.gram, Operator)
        gram = np.outer(self.columns, self.columns / -self.count)
        gram += self.gram
        return gram

    def times(self, weights: Floats) -> Floats:
        """Multiply rows (channel, column) by the Gram matrix."""
        return self.gram.times(weights) if isinstance(self.gram, Operator) else weights @ self.gram

    def centred_times(self, weights: Floats) -> Floats:
        """Return the products of the centred columns with the predictions of `weights`."""
        return self.times(weights) - np.outer(weights @ self.columns, self.columns / self.count)

    def centred_products(self, whole: "Sums") -> Floats:
        """Return those of the centred columns with the channels, for a part of `whole`."""
        diagonal = None if isinstance(self.gram, Operator) else self.gram.diagonal()
        own = self.columns, diagonal, self.targets, self.squares, self.products
        return centred(self.count, *own, whole)

    def _features(self, form: Form) -> tuple[Floats, Floats]:
        """Return the features' sums, and their products, at the lag nearest to 0."""
        n = len(self.columns) // len(form.lags)
        first = n * int(np.abs(form.lags).argmin())
        at = slice(first, first + n)
        own = self.gram.feature_products() if isinstance(self.gram, Operator) else self.gram[at, at]
        return self.columns[at], own

    def n_weights(self, penalty: Penalty, centre: Floats) -> int:
        """Count the free weights. A feature that never varies here, as an empty bin, has none.

        The `centre` (feature,) that was subtracted from the input sets the least rounding error.
        """
        form = penalty.form
        assert form is not None
        sums, products = self._features(form)
        squares, each_lag = products.diagonal(), self.columns.reshape(len(form.lags), -1)
        varies = squares - sums**2 / self.count > _SILENT * (squares + centre**2)
        # Other lags may still see it change, as at the edge of a trial.
        varies |= np.ptp(each_lag, axis=0) > _SILENT * (np.abs(sums) + np.abs(centre))
        if not form.restriction.restricts:
            return len(form.lags) * int(varies.sum())
        bands = self.coordinates(penalty).bands
        return sum(b.size[0] * min(b.size[1], int(varies[b.features].sum())) for b in bands)

    def coordinates(self, penalty: Penalty, *, turned: bool = False) -> Coordinates:
        """Return those of the kernels allowed. Any reduction is learnt from these samples alone."""
        form = penalty.form
        assert form is not None
        sums, products = self._features(form)
        covariance = products - np.outer(sums, sums / self.count)
        how = {"smooth": penalty.smooth, "turned": turned}
        return Coordinates(bands_of(form.restriction, penalty.groups, form.lags, covariance, **how))

    def descent(self, penalty: Penalty, *, rough: bool) -> Descent:
        """Return the iterative solver of these samples."""
        if "descent" not in self.prepared:
            own = self.coordinates(penalty, turned=True)
            self.prepared["descent"] = Descent(
                self.gram, self.columns, self.count, own, rough=rough
            )
        descent: Descent = self.prepared["descent"]
        return descent

    def fit(self, alphas: Floats, penalty: Penalty, whole: "Sums") -> Models:
        """Fit each channel with each row of `alphas` (candidate, group), on a part of `whole`.

        An iterative fit is only as exact as a choice among candidates needs.
        """
        products, form = self.centred_products(whole), penalty.form
        if form and form.solver == "iterative":
            each = np.repeat(alphas[:, None], len(products), axis=1)
            return self._models(
                np.array([self._descended(products, a, penalty, ROUGH) for a in each])
            )
        if isinstance(self.gram, Operator):
            if "dual" not in self.prepared:
                self.prepared["dual"] = Dual(self.gram)
            return self._models(self.prepared["dual"].solve(products, alphas[:, 0]))
        gram, sizes, uniform = (
            self.centred_gram(),
            np.abs(whole.gram.diagonal()),
            not penalty.smooth,
        )
        if form is None or form.plain:
            return self._models(
                Equations(gram, products, sizes, penalty.add_to, uniform).solve(alphas)
            )
        own = self.coordinates(penalty)
        gram, products = own.project(own.project(gram).T), own.project(products)
        points = Equations(gram, products, own.sizes(sizes), own.add_to, uniform).solve(alphas)
        return self._models(np.array([own.expand(some) for some in points]))

    def fit_channels(self, alphas: Floats, penalty: Penalty, whole: "Sums") -> Models:
        """Fit each channel with its own `alphas` (channel, group). NaN gives no model."""
        weights = np.full(self.products.shape, np.nan)
        known = np.flatnonzero(~np.isnan(alphas).any(axis=1))
        distinct, numbers = np.unique(alphas[known], axis=0, return_inverse=True)
        iterative = penalty.form is not None and penalty.form.solver == "iterative"
        many = (
            len(distinct) * len(self.columns) ** 3 > _DEAR_FACTORS and len(distinct) > _FEW_FACTORS
        )
        if known.size and (iterative or (many and distinct.all() and penalty.form is not None)):
            products = self.of(known).centred_products(whole.of(known))
            tolerance = _FINE_IN_SINGLE if self.gram.dtype == np.float32 else _FINE
            weights[known] = self._descended(products, alphas[known], penalty, tolerance)
        for number, own in enumerate(() if iterative else distinct):
            if (some := known[(numbers == number) & np.isnan(weights[known, 0])]).size:
                weights[some] = self.of(some).fit(own[None], penalty, whole.of(some)).weights[0]
        return self._models(weights[None])

    def _descended(
        self, products: Floats, alphas: Floats, penalty: Penalty, tolerance: float
    ) -> Floats:
        descent = self.descent(penalty, rough=False)
        points, converged = descent.solve(descent.coordinates.project(products), alphas, tolerance)
        return np.where(converged[:, None], descent.coordinates.expand(points), np.nan)

    def _models(self, weights: Floats) -> Models:
        return Models(weights, (self.targets - weights @ self.columns) / self.count)

    def shares(self, models: Models, groups: Integers, n_groups: int) -> Floats:
        """Split one model's r, and the share of the variance that it explains, among the groups.

        Returns (2, channel, group). Each is a group's product with the response, or with the
        response and the residual together, so the groups add up to the whole.
        """
        weights, spread = models.weights[0], self.centred_times(models.weights[0])
        members = np.resize(groups, weights.shape[1])[:, None] == np.arange(n_groups)
        covariance, overlap = np.stack([self.centred_products(self), spread]) * weights @ members
        observed = (self.squares - self.targets**2 / self.count)[:, None]
        sizes = overlap.sum(axis=1, keepdims=True) * observed
        sizes = np.where(sizes > 0, sizes, np.nan)
        explained = (2 * covariance - overlap) / np.where(np.isnan(sizes), np.nan, observed)
        return np.stack([covariance / np.sqrt(sizes), explained])

    def test(self, models: Models) -> tuple[Floats, Floats]:
        """Return Pearson's r and the mean squared error, each (candidate, channel)."""
        weights, n = models.weights, self.count
        flat = weights.reshape(-1, weights.shape[-1])
        if isinstance(self.gram, Operator):
            power = np.array([self.gram.quadratic_forms(own) for own in weights])
        else:
            power = lapack.quadratic_forms(self.gram, flat).reshape(weights.shape[:2])
        moments = weights @ self.columns, np.vecdot(weights, self.products), power
        rounding = _CONSTANT_IN_SINGLE if self.gram.dtype == np.float32 else _CONSTANT
        return scored(n, self.targets, self.squares, models.intercepts, *moments, rounding)


def centred(
    count: int | Integers,
    columns: Floats,
    diagonal: Floats | None,
    targets: Floats,
    squares: Floats,
    products: Floats,
    whole: Sums,
) -> Floats:
    """Centre the `products` of a part of `whole`, or of several along a first axis."""
    products = products - targets[..., None] * (columns / count)[..., None, :]
    # What is constant here leaves rounding error, and r would score the weights fitted to it.
    if diagonal is not None and not isinstance(whole.gram, Operator):
        constant = diagonal - columns**2 / count <= _CONSTANT * np.abs(whole.gram.diagonal())
        products.mT[constant] = 0
    products[squares - targets**2 / count <= _CONSTANT * whole.squares] = 0
    return products


def scored(
    n: int | Integers,
    targets: Floats,
    squares: Floats,
    intercepts: Floats,
    total: Floats,
    product: Floats,
    power: Floats,
    rounding: float = _CONSTANT,
) -> tuple[Floats, Floats]:
    """Return r and the mean squared error, from sums over `n` samples.

    `total`, `product` and `power` sum the prediction without its intercept: alone, times the
    target, and squared.
    """
    covariance = product - total * targets / n
    predicted, observed = power - total**2 / n, squares - targets**2 / n
    varies = (predicted > rounding * np.abs(power)) & (observed > _CONSTANT * squares)
    r = covariance / np.sqrt(np.where(varies, predicted * observed, np.nan))
    bias = (targets - total) / n - intercepts
    error = (observed - 2 * covariance + predicted) / n + bias**2
    return r.clip(-1, 1), np.maximum(error, 0)


class Problem:
    """Channels with the same gaps, and the input's sums over what those leave of each fold."""

    def __init__(
        self, grams: Sequence[AnyGram], matrix: Floats | Operator, targets: Targets
    ) -> None:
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
