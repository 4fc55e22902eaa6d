"""Columns of a table as coordinates that every file format holds, and back."""

from collections.abc import Collection, Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xtimescale.io.mne_interop.origin import dumps, loads


def free_name(column: Hashable, taken: Collection[Hashable], prefix: str) -> str:
    """Name a column's coordinate: without slashes, and with a prefix if its own name is taken."""
    name = str(column).replace("/", "_").strip()
    # netCDF refuses names that start with punctuation.
    while name in taken or not (name[:1].isalnum() or name[:1] == "_"):
        name = f"{prefix}_{name}"
    return name


def storable(column: "pd.Series[Any]", dim: str) -> xr.Variable:
    """Return numbers, with NaN where missing, or else text, which is empty there."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        column = column.astype(object)
    column = column.infer_objects()
    missing = column.isna()
    if isinstance(column.dtype, pd.DatetimeTZDtype):
        column = column.dt.tz_convert(None)
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "biufmM":
        return xr.Variable(dim, column.to_numpy(copy=True))
    present = column[~missing].astype(object).infer_objects()
    if present.dtype.kind in "biuf" and len(present):
        if not missing.any():
            return xr.Variable(dim, present.to_numpy(copy=True))
        numbers = np.full(len(column), np.nan)
        numbers[~missing.to_numpy()] = present.to_numpy(float)
        return xr.Variable(dim, numbers)
    cells = ["" if gone else str(cell) for cell, gone in zip(column, missing, strict=True)]
    return xr.Variable(dim, np.array(cells, dtype=object))


def restorable(column: "pd.Series[Any]", dim: str, name: str) -> xr.Variable:
    """As `storable`, with a note from which `restored` recovers the column's name and type."""
    variable = storable(column, dim)
    note = {
        "names": [name, column.name],
        "dtype": str(column.dtype),
        "stored": variable.dtype.kind,
        "missing": bool(column.isna().any()),
    }
    if isinstance(column.dtype, pd.CategoricalDtype):
        note |= {"categories": column.cat.categories.tolist(), "ordered": column.cat.ordered}
    variable.attrs["column"] = dumps(note)
    return variable


def restored(coordinate: xr.DataArray) -> "pd.Series[Any]":
    """Return a coordinate as a column: the one that it came from, if its values still fit."""
    values = coordinate.values
    column = pd.Series(values, name=coordinate.name)
    if "column" not in coordinate.attrs:
        return column
    note = loads(coordinate.attrs["column"])
    if coordinate.name == note["names"][0]:
        column.name = note["names"][1]
    if note["missing"] and values.dtype.kind in "OUT":
        column = column.mask(column == "")
    dtype = note["dtype"]
    if "categories" in note:
        if not column.dropna().isin(note["categories"]).all():
            return column
        dtype = pd.CategoricalDtype(note["categories"], note["ordered"])
    elif values.dtype.kind == "M" and "," in dtype:
        return column.dt.tz_localize("UTC").astype(dtype)  # type: ignore[no-any-return]
    if values.dtype.kind.replace("U", "O").replace("T", "O") != note["stored"]:
        return column
    try:
        typed: pd.Series[Any] = column.astype(dtype)
    except (TypeError, ValueError):
        return column
    return typed
