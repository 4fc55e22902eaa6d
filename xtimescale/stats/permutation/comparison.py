"""Reading what is to be compared: one sample, pairs, or two groups."""

import itertools
import math
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import xarray as xr

from xtimescale._core.alignment import label_order, ordered_like, same_values
from xtimescale._core.arrays import Array, Booleans
from xtimescale._core.dims import require_signal
from xtimescale._core.errors import InputError, listing
from xtimescale._core.execution.coordinates import carried_coords
from xtimescale._core.execution.graphs import task, whole
from xtimescale._core.options import check_flag
from xtimescale._core.random import stream
from xtimescale._core.results import Variable
from xtimescale.stats.permutation.t_maps import OneSample, TwoSamples


@dataclass(frozen=True)
class Comparison:
    """One or two arrays (subject, *map), with subjects in the order of their labels."""

    sides: list[xr.DataArray]
    paired: bool
    welch: bool
    statistic: ClassVar[str] = "t"

    @property
    def independent(self) -> bool:
        """Whether there are two groups of different subjects."""
        return len(self.sides) == 2 and not self.paired

    @property
    def map(self) -> xr.DataArray:
        """The dims and coordinates of one subject's data."""
        return self.sides[0].isel({self.sides[0].dims[0]: 0}, drop=True)

    @property
    def coords(self) -> dict[Hashable, xr.Variable]:
        """The coordinates of the result. Those that tell the two sides apart do not describe it."""
        first, *rest = (carried_coords(side, self.map.dims) for side in self.sides)
        return {
            key: coord
            for key, coord in first.items()
            if coord.ndim
            or all(key not in other or same_values(coord, other[key]) for other in rest)
        }

    @property
    def df(self) -> int:
        """The degrees of freedom where nothing is missing."""
        return sum(len(side) - 1 for side in self.sides[: 1 + self.independent])

    @property
    def df_effect(self) -> int:
        """The degrees of freedom of the effect."""
        return 1

    @property
    def effect(self) -> Variable:
        """What the result's `effect` is."""
        return Variable("mean or difference of means", str(self.map.attrs.get("units", "1")))

    @property
    def recorded(self) -> dict[str, object]:
        """What the result's parameters say of the design."""
        return {
            "dim": self.sides[0].dims[0],
            "sizes": [len(side) for side in self.sides],
            "paired": self.paired if len(self.sides) == 2 else None,
            "welch": self.welch,
        }

    def samples(self) -> Any:
        """Return the delayed `t_maps.Samples`."""
        arrays = [whole(side.data) for side in self.sides]
        if self.independent:
            return task(TwoSamples, *arrays, self.welch)
        return task(OneSample, task(_difference, *arrays) if self.paired else arrays[0])

    def relabellings(self, limit: int, mirrored: bool, seed: int) -> tuple[Array, bool]:
        """Return the labels (permutation, subject), and whether they are all that there are."""
        rng = stream(seed, "permutations")
        if self.independent:
            return regroupings(len(self.sides[0]), len(self.sides[1]), limit, mirrored, rng)
        return sign_flips(len(self.sides[0]), limit, mirrored, rng)


def checked_comparison(
    data: xr.DataArray, other: xr.DataArray | None, dim: str, paired: bool | None, welch: bool
) -> Comparison:
    """Match the two sides by label."""
    sides = {"the data": data} | ({} if other is None else {"the other data": other})
    for what, side in sides.items():
        require_signal(side, (dim,), what)
        require_signal(side, [str(name) for name in side.dims], what)
        if side.sizes[dim] < 2:
            raise InputError(f"A t value needs two or more along {dim!r}, and {what} have one.")
    if (other is None) != (paired is None):
        raise InputError(
            "To compare two arrays, give both and say how: paired=True for the same subjects in "
            "two conditions, or paired=False for two groups. For one array, leave `paired` out."
        )
    paired = paired is not None and check_flag("paired", paired)
    if check_flag("welch", welch) and (other is None or paired):
        raise InputError("welch=True is for two groups, with paired=False.")
    arrays = [data.isel({dim: label_order(data, dim)}).transpose(dim, ...)]
    if other is not None:
        if set(other.dims) != set(data.dims):
            raise InputError(
                f"The data have the dims {listing(data.dims)} and the other data "
                f"{listing(other.dims)}. They need the same."
            )
        names = ("the other data", "the data")
        matched = [name for name in data.dims if paired or name != dim]
        other = ordered_like(other, data, names, matched)
        order = label_order(data if paired else other, dim)
        arrays.append(other.isel({dim: order}).transpose(*arrays[0].dims))
    return Comparison(arrays, paired, welch)


def _difference(first: Array, second: Array) -> Array:
    with np.errstate(invalid="ignore"):
        difference = np.subtract(first, second, dtype=np.float64)
    return np.where(np.isinf(first) | np.isinf(second), np.inf, difference)


def sign_flips(
    n: int, limit: int, mirrored: bool, rng: np.random.Generator
) -> tuple[Booleans, bool]:
    """Return (permutation, subject): who is flipped; and whether those are all the ways.

    Where a map and its negative count alike (`mirrored`), one subject is never flipped.
    """
    free = n - mirrored
    others = 2**free - 1
    if free > 62:  # A repeat is then less likely than a fault of the hardware.
        flips = rng.integers(2, size=(limit, free), dtype=np.bool_)
    else:
        codes = np.arange(others) if others <= limit else rng.choice(others, limit, replace=False)
        octets = (codes + 1).astype("<u8").view(np.uint8).reshape(-1, 8)
        flips = np.unpackbits(octets, axis=1, count=free, bitorder="little").view(np.bool_)
    return np.pad(flips, ((0, 0), (0, n - free))), others <= limit


def regroupings(
    n_first: int, n_second: int, limit: int, mirrored: bool, rng: np.random.Generator
) -> tuple[Booleans, bool]:
    """Return (permutation, subject): who is in the first group; and whether those are all."""
    fixed = int(mirrored and n_first == n_second)
    n, k = n_first + n_second - fixed, n_first - fixed
    others, observed = math.comb(n, k) - 1, np.arange(n) < k
    if others <= 2 * limit:
        groups = np.zeros((others + 1, n), bool)
        for row, members in zip(groups, itertools.combinations(range(n), k), strict=True):
            row[list(members)] = True
        groups = groups[1:] if others <= limit else rng.choice(groups[1:], limit, replace=False)
    else:
        groups = observed[None]
        while len(groups) <= limit:
            groups = np.vstack([groups, rng.permuted(np.tile(observed, (limit, 1)), axis=1)])
            first_seen = np.unique(np.packbits(groups, axis=1), axis=0, return_index=True)[1]
            groups = groups[np.sort(first_seen)]
        groups = groups[1 : limit + 1]
    return np.pad(groups, ((0, 0), (fixed, 0)), constant_values=True), others <= limit
