"""Designs beyond two samples: a covariate, several groups, and several conditions."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from xtimescale._core.alignment import as_text, label_order, ordered_like
from xtimescale._core.arrays import Array, ArrayLike, Floats
from xtimescale._core.errors import InputError, listing
from xtimescale._core.execution.graphs import task, whole
from xtimescale._core.random import stream
from xtimescale._core.results import Variable
from xtimescale._core.tables.levels import question_levels
from xtimescale.stats.permutation.comparison import Comparison, checked_comparison
from xtimescale.stats.permutation.model_maps import Correlated, SeveralConditions, SeveralGroups

PerSubject: TypeAlias = str | xr.DataArray | ArrayLike | None


@dataclass(frozen=True)
class _Design(Comparison):
    """`codes` are the labels as observed. `design` is what the result records of them."""

    codes: Array
    design: dict[str, object]

    @property
    def recorded(self) -> dict[str, object]:
        return {**super().recorded, **self.design}

    def relabellings(self, limit: int, mirrored: bool, seed: int) -> tuple[Array, bool]:
        rng, counts = stream(seed, "permutations"), np.bincount(self.codes).tolist()
        total = math.factorial(sum(counts)) // math.prod(map(math.factorial, counts))
        return _distinct(
            lambda n: rng.permuted(np.tile(self.codes, (n, 1)), axis=1), self.codes, total, limit
        )


@dataclass(frozen=True)
class _Correlation(_Design):
    levels: Floats

    @property
    def df(self) -> int:
        return len(self.codes) - 2

    @property
    def effect(self) -> Variable:
        return Variable("correlation with the covariate")

    def samples(self) -> Any:
        return task(Correlated, whole(self.sides[0].data), self.levels, self.codes)


@dataclass(frozen=True)
class _Groups(_Design):
    statistic: ClassVar[str] = "F"

    @property
    def df_effect(self) -> int:
        return int(self.codes.max())

    @property
    def df(self) -> int:
        return len(self.codes) - self.df_effect - 1

    @property
    def effect(self) -> Variable:
        return Variable("eta squared")

    def samples(self) -> Any:
        return task(SeveralGroups, whole(self.sides[0].data), self.codes)


@dataclass(frozen=True)
class _Conditions(_Design):
    statistic: ClassVar[str] = "F"

    @property
    def df_effect(self) -> int:
        return len(self.sides) - 1

    @property
    def df(self) -> int:
        return self.df_effect * (len(self.sides[0]) - 1)

    @property
    def effect(self) -> Variable:
        return Variable("partial eta squared")

    def samples(self) -> Any:
        return task(SeveralConditions, self.codes, *(whole(side.data) for side in self.sides))

    def relabellings(self, limit: int, mirrored: bool, seed: int) -> tuple[Array, bool]:
        rng, n, k = stream(seed, "permutations"), len(self.sides[0]), len(self.sides)

        def draw(count: int) -> Array:
            orders = np.tile(self.codes.reshape(n, k), (count, 1, 1))
            # Renaming the conditions of all subjects alike leaves F as it is, so one is held.
            orders[:, 1:] = rng.permuted(orders[:, 1:], axis=2)
            return orders.reshape(count, -1)

        return _distinct(draw, self.codes, math.factorial(k) ** (n - 1), limit)


def _distinct(
    draw: Callable[[int], Array], observed: Array, total: int, limit: int
) -> tuple[Array, bool]:
    """Draw labellings that differ from each other and from the observed one, of `total` in all."""
    wanted, rows = min(limit, total - 1), observed[np.newaxis]
    while len(rows) <= wanted:
        rows = np.vstack([rows, draw(wanted + 1)])
        first_seen = np.unique(rows.view(f"V{rows[0].nbytes}"), return_index=True)[1]
        rows = rows[np.sort(first_seen)]
    return rows[1 : wanted + 1], total - 1 <= limit


def checked_design(
    data: xr.DataArray,
    other: xr.DataArray | None,
    dim: str,
    paired: bool | None,
    welch: bool,
    *,
    covariate: PerSubject,
    groups: PerSubject,
    conditions: str | None,
) -> Comparison:
    """Read what is to be tested, of which a call names one thing at most."""
    given = {"other": other, "covariate": covariate, "groups": groups, "conditions": conditions}
    if len(named := [name for name, value in given.items() if value is not None]) > 1:
        raise InputError(
            f"A test takes one of {listing(named)}. For an effect on the difference between two "
            "conditions, subtract them first."
        )
    if named and other is None and (paired is not None or welch):
        raise InputError(f"paired= and welch= are for two arrays. Leave them out with {named[0]}=.")
    comparison = checked_comparison(data, other, dim, paired, welch)
    if conditions is not None:
        return _conditions(comparison.sides[0], conditions)
    if covariate is not None:
        return _correlation(comparison.sides, *_per_subject("covariate", covariate, data, dim))
    if groups is not None:
        return _groups(comparison.sides, _per_subject("groups", groups, data, dim)[0])
    return comparison


def _per_subject(option: str, given: Any, data: xr.DataArray, dim: str) -> tuple[Array, str | None]:
    """Return a value for each subject, in the order of their labels, and what it is called."""
    if isinstance(given, str):
        if given not in data.coords:
            along = [name for name, coord in data.coords.items() if coord.dims == (dim,)]
            raise InputError(
                f"{option}={given!r} is no coordinate of the data. Along {dim!r} they have "
                f"{listing(along)}."
            )
        given = data[given]
    elif isinstance(given, pd.Series | dict):
        series = pd.Series(given)
        given = xr.DataArray(series.to_numpy(), {dim: series.index.to_numpy()}, dim, series.name)
    elif not isinstance(given, xr.DataArray):
        values = np.asarray(given, dtype=object if option == "groups" else None)
        given = xr.DataArray(values, dims=[dim] if values.ndim == 1 else None)
    if given.dims != (dim,):
        raise InputError(
            f"{option}= needs one value for each {dim!r}, and has the shape {dict(given.sizes)}."
        )
    order = label_order(data, dim)
    values = ordered_like(given, data, (f"the {option}", "the data"), [dim]).values[order]
    if (lacking := pd.isna(values) | (values.astype(object) == "")).any():
        raise InputError(
            f"{option}= has no value for the {dim} {listing(data[dim].values[order][lacking])}. "
            "Leave these out of the data."
        )
    return values, None if given.name is None else str(given.name)


def _compact(codes: Array) -> Array:
    return codes.astype(np.min_scalar_type(codes.max()))


def _correlation(sides: list[xr.DataArray], values: Array, name: str | None) -> Comparison:
    if values.dtype == object:
        values = np.array(values.tolist())
    if values.dtype.kind not in "fiub" or not np.isfinite(values).all():
        raise InputError("covariate= must hold finite numbers. For categories, pass groups=.")
    levels, codes = np.unique(values.astype(np.float64), return_inverse=True)
    if len(levels) < 2 or len(codes) < 3:
        raise InputError(
            "A correlation needs three or more subjects, and a covariate that differs among them."
        )
    design: dict[str, object] = {"covariate": name or "unnamed"}
    return _Correlation(sides, False, False, _compact(codes), design, levels)


def _groups(sides: list[xr.DataArray], values: Array) -> Comparison:
    labels = [as_text(value) for value in values]
    names, codes, counts = np.unique(labels, return_inverse=True, return_counts=True)
    if len(names) < 2 or counts.min() < 2:
        raise InputError(
            f"groups= gives the groups {listing(names.tolist())}, of {listing(counts.tolist())} "
            "subjects. Two or more groups of two or more are needed. For a number such as age, "
            "pass covariate=."
        )
    question_levels(names.tolist(), "groups")
    design: dict[str, object] = {"groups": names.tolist(), "sizes": counts.tolist()}
    return _Groups(sides, False, False, _compact(codes), design)


def _conditions(data: xr.DataArray, dim: str) -> Comparison:
    if not isinstance(dim, str) or dim not in data.dims[1:] or data.sizes[dim] < 2:
        raise InputError(
            f"conditions= must name a dim with two or more conditions of each {data.dims[0]}. The "
            f"data have {dict(data.sizes)}. For different subjects in each, pass groups=."
        )
    bare = data.drop_vars([name for name, coord in data.coords.items() if dim in coord.dims])
    sides = [bare.isel({dim: position}) for position in label_order(data, dim)]
    codes = _compact(np.tile(np.arange(len(sides)), len(data)))
    return _Conditions(sides, True, False, codes, {"conditions": dim, "paired": True})
