"""Columns of a table as coordinates, with names and values that zarr and netCDF can hold."""

import re
from collections.abc import Collection, Hashable
from typing import Any

import numpy as np
import pandas as pd

from xtimescale._core.alignment import as_text
from xtimescale._core.arrays import Array


def free_name(header: Hashable, taken: Collection[Hashable], prefix: str) -> str:
    """Name a column's coordinate: without slashes, and with a prefix if its own name is taken."""
    name = re.sub(r"[/\x00-\x1f]", "_", str(header).strip())
    # netCDF refuses names that start with punctuation.
    while name in taken or not re.match(r"\w", name):
        name = f"{prefix}_{name}"
    return name


def storable(column: "pd.Series[Any]") -> Array:
    """Return numbers or times, with NaN where missing, or else text, which is empty there."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        column = column.astype(object)
    column = column.infer_objects()
    missing = column.isna()
    if isinstance(column.dtype, pd.DatetimeTZDtype):
        column = column.dt.tz_convert(None)
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "biufmM":
        return column.to_numpy(copy=True)
    present = column[~missing].astype(object).infer_objects()
    if present.dtype.kind in "biuf" and len(present):
        if not missing.any():
            return present.to_numpy(copy=True)
        numbers = np.full(len(column), np.nan)
        numbers[~missing.to_numpy()] = present.to_numpy(float)
        return numbers
    cells = ["" if gone else as_text(cell) for cell, gone in zip(column, missing, strict=True)]
    return np.array(cells, dtype=object)
