"""The kernels that a model may have, as orthonormal coordinates in which its penalty is diagonal.

A *band* is some features with the same alpha and lags. Its kernels are products of shapes over the
lags and axes among the features. Own lags, a smooth basis and a reduction all just leave some out.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from xtimescale._core.arrays import Array, Booleans, Floats, Integers

# A shape or an axis with less than this share of the greatest is rounding error.
_NOTHING = 1e-12


@dataclass(frozen=True)
class Restriction:
    """What limits the kernels.

    Attributes
    ----------
    allowed : (feature, lag)
    spacing
        Of the knots of the cubic splines that span a kernel, in samples. 0 is for no splines.
    families, components : (feature,)
        The features that are reduced together, and how many components they keep. 0 is for all.
    """

    allowed: Booleans
    spacing: float
    families: Integers
    components: Integers

    @property
    def restricts(self) -> bool:
        """Whether any kernel is ruled out."""
        return bool(self.spacing or self.components.any() or not self.allowed.all())

    def of(self, features: Booleans, lags: Integers) -> "Restriction":
        """Select features, and lags by their places."""
        allowed = self.allowed[features][:, lags]
        return Restriction(
            allowed, self.spacing, self.families[features], self.components[features]
        )


@dataclass(frozen=True)
class Band:
    """Its `shapes` (lag, shape), their `roughness`, and its `axes` (feature, axis) unless plain."""

    features: Integers
    group: int
    shapes: Floats
    roughness: Floats
    axes: Floats | None

    @property
    def size(self) -> tuple[int, int]:
        """The numbers of shapes and of axes."""
        return len(self.roughness), len(self.features) if self.axes is None else self.axes.shape[1]


def bands_of(
    restriction: Restriction,
    groups: Integers,
    lags: Integers,
    covariance: Floats,
    *,
    smooth: bool,
    turned: bool,
) -> list[Band]:
    """Divide the features. If reduced or `turned`, a band's axes are principal components."""
    keys = np.column_stack([groups, restriction.families, restriction.allowed])
    numbers = np.unique(keys, axis=0, return_inverse=True)[1]
    bands = []
    for number in range(numbers.max() + 1):
        features = np.flatnonzero(numbers == number)
        first, axes = features[0], None
        if (kept := restriction.components[first]) or turned:
            axes = np.linalg.eigh(covariance[np.ix_(features, features)])[1][:, ::-1]
            axes = np.ascontiguousarray(axes[:, : kept or None])
        shapes = _shapes(lags, restriction.allowed[first], restriction.spacing, smooth)
        bands.append(Band(features, int(groups[first]), *shapes, axes))
    return bands


def _shapes(
    lags: Integers, allowed: Booleans, spacing: float, smooth: bool
) -> tuple[Floats, Floats]:
    from scipy.interpolate import BSpline

    own = lags[allowed]
    shapes, roughness = np.eye(len(own)), np.ones(len(own))
    if spacing and len(own) > 1:
        pieces = math.ceil((own[-1] - own[0]) / spacing - 1e-9)
        knots = own[0] + (own[-1] - own[0]) * np.arange(-3, pieces + 4) / pieces
        splines = BSpline.design_matrix(own.astype(float), knots, 3, extrapolate=True).toarray()
        shapes, sizes, _ = np.linalg.svd(splines, full_matrices=False)
        shapes = shapes[:, sizes > _NOTHING * sizes[0]]
        roughness = np.ones(shapes.shape[1])
    if smooth:
        steps = np.diff(shapes, axis=0)
        roughness, turn = np.linalg.eigh(steps.T @ steps)
        shapes, roughness = shapes @ turn, np.where(roughness > _NOTHING, roughness, 0)
    placed = np.zeros((len(lags), shapes.shape[1]))
    placed[allowed] = shapes
    return placed, roughness


class Coordinates:
    """Those of some bands, one after the other, each as (shape, axis).

    Attributes
    ----------
    groups, roughness : (coordinate,)
        The penalty is the sum of ``alpha[groups] * roughness * coordinates**2``.
    """

    def __init__(self, bands: list[Band]) -> None:
        self.bands = bands
        self._ends = np.cumsum([0, *(math.prod(band.size) for band in bands)])
        self._kernel = len(bands[0].shapes), sum(len(band.features) for band in bands)
        self.groups = np.repeat([band.group for band in bands], np.diff(self._ends))
        self.roughness = np.concatenate([band.roughness.repeat(band.size[1]) for band in bands])

    def split(self, points: Array) -> Iterator[Array]:
        """Yield each band's view (channel, shape, axis) of `points` (channel, coordinate)."""
        for band, start, stop in zip(self.bands, self._ends, self._ends[1:], strict=False):
            yield points[:, start:stop].reshape(len(points), *band.size)

    def project(self, columns: Array) -> Array:
        """Turn (channel, column) into (channel, coordinate), in the same precision."""
        kernels = columns.reshape(len(columns), *self._kernel)
        points = np.empty((len(columns), self._ends[-1]), columns.dtype)
        for band, own in zip(self.bands, self.split(points), strict=True):
            part = band.shapes.T.astype(points.dtype) @ kernels[..., _index(band.features)]
            own[:] = part if band.axes is None else _turned(part, band.axes)
        return points

    def expand(self, points: Array) -> Array:
        """Return the kernels (channel, column) that `points` stand for."""
        kernels = np.empty((len(points), *self._kernel), points.dtype)
        for band, own in zip(self.bands, self.split(points), strict=True):
            part = own if band.axes is None else _turned(own, band.axes.T)
            kernels[..., _index(band.features)] = band.shapes.astype(points.dtype) @ part
        return kernels.reshape(len(points), -1)

    def sizes(self, squares: Floats) -> Floats:
        """Return how large each coordinate's sum of squares can be, from those of the columns."""
        greatest, sizes = squares.reshape(self._kernel).max(axis=0), np.empty((1, self._ends[-1]))
        for band, own in zip(self.bands, self.split(sizes), strict=True):
            own[:] = greatest[band.features] if band.axes is None else greatest[band.features].max()
        return sizes.ravel()

    def add_to(self, matrix: Floats, alphas: Floats, sizes: Floats) -> None:
        """Add the penalty with one alpha per group to `matrix`."""
        matrix[np.diag_indices(len(matrix))] += alphas[self.groups] * self.roughness


def _turned(values: Array, turn: Floats) -> Array:
    flat = values.reshape(-1, values.shape[-1]) @ turn.astype(values.dtype)
    turned: Array = flat.reshape(*values.shape[:-1], -1)
    return turned


def _index(features: Integers) -> slice | Integers:
    """Index neighbouring features without copying them."""
    together = features[-1] - features[0] == len(features) - 1
    return slice(features[0], features[-1] + 1) if together else features
