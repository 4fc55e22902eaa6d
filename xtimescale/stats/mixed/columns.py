"""The columns that a formula names, from a table, a file or a Dataset."""

import math
import os
import sys
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import compress
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xtimescale._core.alignment import as_text, in_one_order
from xtimescale._core.arrays import Array
from xtimescale._core.dims import require_dims
from xtimescale._core.errors import InputError, listing
from xtimescale._core.execution.coordinates import carried_coords
from xtimescale._core.execution.threads import compute_here
from xtimescale._core.tables import TableSource, read_table
from xtimescale._core.tables.levels import question_levels
from xtimescale._core.tables.numerals import is_number, mostly_numbers

Data = TableSource | xr.Dataset | xr.DataArray | Mapping[str, Any]
ROW = "__row__"


@dataclass(frozen=True)
class Columns:
    """Flat columns in memory, and numeric ones that are lazy or differ between the models."""

    fixed: dict[str, "pd.Series[Any]"]
    varying: dict[str, xr.DataArray]
    n_rows: int


def file_options(data: Data, **options: object) -> dict[str, Any]:
    """Return those of `encoding`, `decimal` and `sheet` that are given, which only a file takes."""
    given = {name: value for name, value in options.items() if value is not None}
    if given and not isinstance(data, str | os.PathLike):
        raise InputError(
            f"{next(iter(given))}= is for reading a file, and the data are a "
            f"{type(data).__name__}. Leave it out, or give the file's path."
        )
    return given


def table_columns(
    data: Data, roles: Mapping[str, str], *, optional: bool = False, **reading: Any
) -> Columns:
    """Take the columns in `roles` from a table. A Dataset gives a row for each of its points."""
    if isinstance(data, xr.Dataset | xr.DataArray):
        dataset = _as_dataset(data)
        found = _locate([*dataset.variables, *dataset.dims], roles, optional)
        dims = [d for d in dataset.dims if any(d in dataset[key].dims for key in found.values())]
        # Dropping one level of a stacked index would take the others with it.
        needed = dataset.drop_vars(set(dataset.variables) - {*found.values(), *dataset.xindexes})
        return _flatten(needed.compute(), found, roles, dims)
    if isinstance(data, str | os.PathLike):
        frame = read_table(
            data, variables=roles, optional=roles if optional else (), **reading
        ).frame
    elif isinstance(data, pd.DataFrame):
        levels = [name for name in data.index.names if name is not None and name not in data]
        frame = data.reset_index(levels) if levels else data
    elif isinstance(data, Mapping):
        data = _aligned(data)
        try:
            index = None if any(np.ndim(x) for x in data.values()) else [0]
            frame = pd.DataFrame({key: _cells(x) for key, x in data.items()}, index)
        except ValueError as error:
            raise InputError(f"The columns must be lists of one length: {error}.") from None
    else:
        raise InputError(
            f"The data are a {type(data).__name__}. Give a DataFrame, a Dataset, a dict of "
            "columns, or the path of a table."
        )
    found = _locate(frame.columns, roles, optional)
    fixed = {name: _typed(frame[key], name, roles[name]) for name, key in found.items()}
    return Columns(fixed, {}, len(frame))


def dataset_columns(
    data: xr.Dataset | xr.DataArray,
    roles: Mapping[str, str],
    response: Sequence[str],
    groupings: Sequence[str],
    dim: str | Sequence[str] | None,
) -> tuple[Columns, list[Hashable]]:
    """Flatten the dims that hold the observations, and return those dims too."""
    dataset = _as_dataset(data)
    found = _locate([*dataset.variables, *dataset.dims], roles, False)
    arrays = {name: dataset[key] for name, key in found.items()}
    if dim is None:
        dims = _row_dims(arrays, response, groupings)
    else:
        dims = [dim] if isinstance(dim, str) else list(dict.fromkeys(dim))
    require_dims(dataset, dims, "the Dataset")  # type: ignore[arg-type]
    # Repeating one value along a dim would pass for that many observations.
    measured = {d for name in response for d in arrays[name].dims}
    if repeated := [d for d in dims if d not in measured]:
        raise InputError(
            f"The response has no dim {listing(repeated)}, so its values would be counted several "
            "times. Select along it, or reduce it."
        )
    return _flatten(dataset, found, roles, dims), dims


def _aligned(columns: Mapping[Any, Any]) -> dict[str, Any]:
    """Put the Series and DataArrays of a dict in one order, by their labels."""
    rows = {
        key: _rows(column)
        for key, column in columns.items()
        if isinstance(column, pd.Series | xr.DataArray) and column.ndim == 1
    }
    # Rows that are only numbered from 0 have no labels, unless others have those numbers.
    indexes = [own.indexes["row"] for own in rows.values()]
    numbered = [index.equals(pd.RangeIndex(len(index))) for index in indexes]
    if numbered == [set(index) == set(range(len(index))) for index in indexes]:
        for key in compress(list(rows), numbered):
            rows[key] = rows[key].drop_vars("row")
    sides = {f"the column {key!r}": own for key, own in rows.items()}
    fix = "Select the same rows in both, or give .values to match by position."
    aligned = dict(columns)
    for key, order in zip(rows, in_one_order(sides, ["row"], fix=fix).values(), strict=True):
        aligned[key] = getattr(columns[key], "iloc", columns[key])[order.values]
    return aligned


def _rows(column: "pd.Series[Any] | xr.DataArray") -> xr.DataArray:
    """Return the positions of a column's rows, under its labels."""
    positions = np.arange(len(column))
    if isinstance(column, pd.Series):
        return xr.DataArray(positions, {"row": column.index.to_flat_index().rename("row")})
    if (dim := column.dims[0]) != "row":
        column = column.rename({"row": "own row"} if "row" in column.coords else {})
        column = column.rename({dim: "row"})
    if "row" not in column.coords:
        column = column.assign_coords(row=positions)
    return column.copy(data=positions)


def _cells(column: Any) -> Any:
    """Take a column by position. NumPy would spell the NaN in a list of labels as "nan"."""
    if isinstance(column, pd.Series):
        return column.array
    return column.values[()] if isinstance(column, xr.DataArray) else column


def _as_dataset(data: xr.Dataset | xr.DataArray) -> xr.Dataset:
    if isinstance(data, xr.Dataset):
        return data
    if data.name is None or data.name in data.coords:
        raise InputError("The DataArray needs a name of its own for the formula: .rename('y').")
    return data.to_dataset()


def _row_dims(
    arrays: Mapping[str, xr.DataArray], response: Sequence[str], groupings: Sequence[str]
) -> list[Hashable]:
    predictors = {name: array for name, array in arrays.items() if name not in response}
    sure = dict.fromkeys(
        dim
        for name, array in predictors.items()
        if name in groupings or array.ndim == 1 or array.dtype.kind not in "fiu"
        for dim in array.dims
    )
    unsure = list(dict.fromkeys(d for x in predictors.values() for d in x.dims if d not in sure))
    # With the groups along a dim of their own, no model could be fitted without one more dim.
    if not unsure or (len(unsure) == len(sure) == 1 and next(iter(sure)) in groupings):
        return [*sure, *unsure]
    raise InputError(
        f"A predictor varies along {listing(unsure)}. Give dim={list(sure)!r} for one model at "
        f"each position along it, or dim={[*sure, *unsure]!r} to pool them as observations."
    )


def _flatten(
    dataset: xr.Dataset,
    found: Mapping[str, Hashable],
    roles: Mapping[str, str],
    dims: Sequence[Hashable],
) -> Columns:
    sizes = {dim: dataset.sizes[dim] for dim in dims}
    n_rows = math.prod(sizes.values())
    fixed, varying = {}, {}
    for name, key in found.items():
        array = dataset[key]
        others = {dim: size for dim, size in array.sizes.items() if dim not in sizes}
        numeric = array.dtype.kind in "fiu"
        lazy = array.chunks is not None and key not in dataset.coords
        if others or (lazy and numeric and roles[name] != "labels"):
            if not numeric or roles[name] == "labels":
                raise InputError(
                    f"{name!r} holds labels that vary along {listing(others)}, and every model "
                    "needs the same ones. Add that to dim=, or select along it."
                )
            values = array.variable.set_dims({**others, **sizes}).data
            varying[name] = xr.DataArray(
                values.reshape(*others.values(), n_rows),
                carried_coords(array, others),
                (*others, ROW),
            )
            continue
        positions = xr.Variable(array.dims, np.arange(array.size).reshape(array.shape))
        column = _read_now(array).iloc[positions.set_dims(sizes).values.ravel()]
        fixed[name] = _typed(column, name, roles[name])
    return Columns(fixed, varying, n_rows)


def _read_now(array: xr.DataArray) -> "pd.Series[Any]":
    """Load labels, which name the coefficients and so cannot wait."""
    values = array.data
    if array.chunks is not None:
        distributed = sys.modules.get("distributed")
        held = distributed and distributed.futures_of(values)
        values = values.compute() if held else compute_here([values], "labels")[0]
    column: pd.Series[Any] = pd.Series(values if array.ndim == 1 else np.ravel(values))
    return column


def _locate(keys: Iterable[Hashable], names: Iterable[str], optional: bool) -> dict[str, Any]:
    keys, found = list(keys), {}
    for name in names:
        matches = [key for key in keys if as_text(key).strip() == name.strip()]
        if matches:
            found[name] = matches[0]
        elif not optional:
            raise InputError(
                f"The formula names {name!r}, which the data lack. They have "
                f"{listing(dict.fromkeys(keys), 30)}. A name with punctuation needs `backticks`."
            )
        if len(set(matches)) > 1:
            raise InputError(f"Several columns are called {name!r}. Give each its own name.")
    return found


def _typed(column: "pd.Series[Any]", name: str, role: str) -> "pd.Series[Any]":
    """Return float64 for numbers. Any other dtype stands for a factor."""
    if isinstance(column, pd.DataFrame):
        raise InputError(f"Several columns are called {name!r}. Give each its own name.")
    column, kind = column.reset_index(drop=True), column.dtype.kind
    if role == "labels" or (role == "either" and isinstance(column.dtype, pd.CategoricalDtype)):
        if kind != "f":
            question_levels(column.tolist(), name)
            return column
        # By way of text, since 0.1 in float32 would otherwise be spelled 0.10000000149011612.
        return pd.Series(column.to_numpy(na_value=np.nan).astype(str).astype(float), dtype=object)
    if kind == "m":
        return pd.Series(column.dt.total_seconds(), dtype=float)
    cells: Array = column.dropna().to_numpy()
    if kind in "fiu" or all(
        isinstance(cell, Real | np.bool_) and (role == "numbers" or not _is_flag(cell))
        for cell in cells
    ):
        return pd.Series(column.to_numpy(dtype=float, na_value=np.nan))
    # One stray word would otherwise turn a measurement into a factor with a level for each value.
    if role == "numbers" or kind in "cM" or mostly_numbers(map(str, cells)):
        odd = [cell for cell in cells if not is_number(str(cell))] or list(cells)
        raise InputError(
            f"The column {name!r} holds {listing(dict.fromkeys(odd), 3)}, which are not real "
            "numbers. Convert it with pd.to_numeric, with NaN for what is missing"
            + ("." if role == "numbers" else f", or write factor({name}) if these are labels.")
        )
    question_levels(cells, name)
    return column


def _is_flag(cell: object) -> bool:
    return isinstance(cell, bool | np.bool_)
