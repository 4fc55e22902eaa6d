"""Finding whose electrodes are whose, in an array or a table."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from xtimescale._core.alignment import as_text, natural_key
from xtimescale._core.arrays import Array, Integers
from xtimescale._core.dims import require_dims
from xtimescale._core.errors import InputError, listing
from xtimescale._core.tables.cells import trim
from xtimescale._core.tables.levels import question_levels


@dataclass(frozen=True)
class Cohort:
    """The dims that hold the electrodes of all subjects, and the subject of each.

    `owners` numbers the `subjects`, and runs over `sizes` as a flattened array does.
    """

    sizes: dict[str, int]
    subjects: list[str] | None
    owners: Integers


def cohort_of(data: xr.DataArray, dim: str, subject: str | None) -> Cohort:
    """Read `subject`, which is a coordinate along `dim` or a dim of its own."""
    require_dims(data, [dim], "the data")
    sizes = {dim: data.sizes[dim]}
    if subject is None:
        return Cohort(sizes, None, np.zeros(sizes[dim], np.intp))
    if subject not in data.dims and subject not in data.coords:
        raise InputError(
            f"The data have no dim or coordinate {subject!r}, only "
            f"{listing(dict.fromkeys([*data.dims, *data.coords]), 20)}. Name the subjects with "
            "subject=, or give subject=None if all electrodes are independent."
        )
    if subject in data.dims:
        require_dims(data, [subject], "the data")
        sizes = {subject: data.sizes[subject], **sizes}
    names, owners = numbered(flattened(data[subject], sizes), subject)
    if missing := (owners < 0).sum():
        raise InputError(
            f"{subject!r} is missing for {missing} of {len(owners)} entries. Fill it in, or drop "
            "them."
        )
    return Cohort(sizes, names, owners)


def flattened(labels: xr.DataArray, sizes: dict[str, int]) -> Array:
    """Read one label for each electrode."""
    if extra := [dim for dim in labels.dims if dim not in sizes]:
        raise InputError(
            f"{labels.name!r} varies along {listing(extra)}, and must have one value for each "
            f"position along {listing(sizes)}. Select one."
        )
    values: Array = xr.Variable(labels.dims, labels.to_numpy()).set_dims(sizes).values
    return values.ravel()


def numbered(labels: Array, name: str) -> tuple[list[str], Integers]:
    """Return the distinct labels as sorted text, and the number of each entry; -1 if missing."""
    # As in a mixed model: "S1 " is "S1", and netCDF stores a missing label as empty text.
    text = [None if pd.isna(label) else trim(as_text(label)) or None for label in labels]
    question_levels(text, name)
    names = sorted({label for label in text if label is not None}, key=natural_key)
    number = {name: index for index, name in enumerate(names)}
    return names, np.array([-1 if label is None else number[label] for label in text], np.intp)


def columns_of(data: object, names: Sequence[str]) -> xr.Dataset:
    """Pick variables of a Dataset, or columns of a DataFrame, whose rows become `electrode`."""
    if not isinstance(data, xr.Dataset | pd.DataFrame):
        raise InputError(
            f"The data are a {type(data).__name__}, and a Dataset or DataFrame is needed. Use "
            ".to_dataset(name=...) on a DataArray, or read a file with pandas."
        )
    known: list[Hashable]
    if isinstance(data, xr.Dataset):
        known = list(dict.fromkeys([*data.variables, *data.dims]))
    else:
        known = [*data.columns, *(n for n in data.index.names if n and n not in data.columns)]
    for name in names:
        if known.count(name) != 1:
            raise InputError(
                f"The data have {known.count(name) or 'no'} columns or variables named {name!r}, "
                f"and one is needed. They have {listing(known, 20)}."
            )
    if isinstance(data, xr.Dataset):
        return data
    columns = {n: data[n] if n in data.columns else data.index.get_level_values(n) for n in names}
    return xr.Dataset({name: ("electrode", _plain(column)) for name, column in columns.items()})


def _plain(column: "pd.Series[float] | pd.Index[float]") -> Array:
    """Convert pandas' nullable numbers to floats with NaN."""
    if not isinstance(column.dtype, np.dtype) and column.dtype.kind in "fiu":
        return column.to_numpy(float, na_value=np.nan)
    return column.to_numpy()
