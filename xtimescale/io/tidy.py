"""A result as a tidy table: a row for each estimate, and a description of each column."""

import json
import os
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xtimescale._core.arrays import Array
from xtimescale._core.dims import stacked_dims
from xtimescale._core.errors import InputError, listing
from xtimescale._core.results import kind_of, main_estimate
from xtimescale._core.status import STATUS
from xtimescale._core.tables.writing import check_writable, publish, write_table

_IDENTITY = ("subject", "electrode")
# After the main estimate, these come before the other variables.
_LEADING = ("center", "center_low", "center_high", "p_value", "status", "included", "excluded_by")
# Types that keep whole numbers and truth values as they are beside a missing one.
_NULLABLE = {"b": "boolean", "i": "Int64", "u": "UInt64"}


@dataclass
class Tidy:
    """A table, and what its BIDS sidecar says of each column: LongName, Units and Levels."""

    frame: pd.DataFrame
    columns: dict[str, dict[str, Any]]


def to_table(
    result: xr.Dataset | xr.DataArray,
    path: str | os.PathLike[str] | None = None,
    *,
    overwrite: bool = False,
) -> pd.DataFrame:
    """Make a table of a result with a row for each estimate, and write it if a path is given.

    Parameters
    ----------
    result
        A result of any analysis. The rows are the positions along the dims of its `status`, or
        of its main estimate if it has none. What has further dims, such as a curve, is left out.
        Of a lazy result, only the table's columns are computed.
    path
        Ends in .tsv, .csv or .xlsx. A JSON file of the same name describes the columns, as BIDS
        asks. A .tsv file has `n/a` for what is missing.
    overwrite
        Whether to replace existing files.

    Returns
    -------
    DataFrame
        With `subject` and `electrode` first, and then the main estimate. Values keep the
        result's units, such as seconds, and statuses are words.

    Examples
    --------
    >>> fit = xr.Dataset(
    ...     {"status": ("electrode", [0, 2]), "width": ("electrode", [0.1, np.nan])},
    ...     {"electrode": ["G1", "G2"]},
    ... )
    >>> to_table(fit)
      electrode  width status
    0        G1    0.1     ok
    1        G2    NaN   flat
    """
    result = as_dataset(result)
    if path is not None:
        check_table_path(path, overwrite=overwrite)
    table = tidy(result)
    if path is not None:
        write_tidy(table, path, overwrite=overwrite)
    return table.frame


def as_dataset(result: xr.Dataset | xr.DataArray) -> xr.Dataset:
    """Take an array as a result of one variable, and refuse what is neither."""
    if isinstance(result, xr.DataArray):
        name = "value" if result.name is None or result.name in result.coords else result.name
        result = result.to_dataset(name=name)
    if not isinstance(result, xr.Dataset):
        raise InputError(
            f"The result is a {type(result).__name__}, and a Dataset is needed. If it is stored, "
            "open it with xt.open."
        )
    return result


def tidy(result: xr.Dataset) -> Tidy:
    """Tabulate every variable and coordinate that has no other dims than `status`."""
    if stacked := stacked_dims(result):
        result = result.reset_index(list(stacked))
    dims = sorted(row_dims(result), key=lambda dim: (dim != "subject", dim != "electrode"))
    sizes = {dim: result.sizes[dim] for dim in dims}
    # Without labels, only its position along a dim tells a row from the others.
    result = result.assign_coords({dim: result[dim] for dim in dims if dim not in stacked})
    wider = [name for name, own in result.variables.items() if not set(own.dims) <= set(dims)]
    result = result.drop_vars(wider).compute()

    cells, columns = {}, {}
    for key in _in_order(result, dims):
        name, variable = str(key), result.variables[key]
        values = variable.set_dims(sizes).values.ravel()
        if key in (*dims, *_IDENTITY) or not _is_json(values):
            is_status = name == "status" and key in result.data_vars
            attrs = {**STATUS.attributes(), **variable.attrs} if is_status else variable.attrs
            cells[name], columns[name] = _column(name, values, attrs)
    frame = _with_own_names(pd.DataFrame(cells))
    return Tidy(frame, {name: columns[name] for name in frame.columns})


def joined(tables: Sequence[Tidy]) -> Tidy:
    """Stack the rows of several tables. A column that one of them lacks is missing there."""
    columns: dict[str, dict[str, Any]] = {}
    for table in tables:
        for name, own in table.columns.items():
            known = columns.setdefault(name, dict(own))
            units = {entry["Units"] for entry in (known, own) if "Units" in entry}
            if len(units) > 1:
                raise InputError(
                    f"The tables give {name!r} in the units {listing(sorted(units))}, and a column "
                    "needs one. Convert them."
                )
            levels = known.get("Levels", {}) | own.get("Levels", {})
            columns[name] = own | known | ({"Levels": levels} if levels else {})
    names = list(dict.fromkeys([*(name for name in _IDENTITY if name in columns), *columns]))
    starts = np.cumsum([0, *(len(table.frame) for table in tables)])
    frames = [
        t.frame.set_axis(start + np.arange(len(t.frame)))
        for t, start in zip(tables, starts[:-1], strict=True)
    ]
    cells = {
        name: _stacked([frame[name] for frame in frames if name in frame], starts[-1])
        for name in names
    }
    return Tidy(pd.DataFrame(cells), {name: columns[name] for name in names})


def write_tidy(table: Tidy, path: str | os.PathLike[str], *, overwrite: bool = True) -> None:
    """Write a table and its sidecar, each of which appears whole or not at all."""
    write_table(table.frame, path, overwrite=overwrite, missing_text="n/a")
    text = json.dumps(table.columns, indent=2, ensure_ascii=False) + "\n"
    publish(text.encode(), sidecar_of(path), overwrite=overwrite)


def sidecar_of(path: str | os.PathLike[str]) -> Path:
    """Return the path of the file that describes a table's columns."""
    return Path(path).expanduser().with_suffix(".json")


def check_table_path(path: str | os.PathLike[str], *, overwrite: bool) -> None:
    """Refuse, before any work is done, a path at which `write_tidy` would fail."""
    check_writable(Path(path).expanduser(), overwrite=overwrite)
    check_writable(sidecar_of(path), overwrite=overwrite, suffixes=[".json"])


def row_dims(result: xr.Dataset) -> tuple[Hashable, ...]:
    """Return the dims along which a result has one estimate."""
    name = "status" if "status" in result.data_vars else main_estimate(result)
    if name is not None:
        return result[name].dims
    if not result.data_vars:
        raise InputError("The result has no variables, so there is nothing to put in a table.")
    return min((own.dims for own in result.data_vars.values()), key=lambda dims: len(dims) or 99)


def _in_order(result: xr.Dataset, dims: Sequence[Hashable]) -> list[Hashable]:
    """Order the columns by their names, since files do not keep the order of variables."""
    kind = kind_of(result)
    mains = [main_estimate(result), *(kind.main if kind else [])]
    estimates = [f"{name}{end}" for name in mains if name for end in ("", "_low", "_high")]
    rest = [*sorted(result.data_vars, key=str), *sorted(result.coords, key=str)]
    names = dict.fromkeys([*_IDENTITY, *dims, *estimates, *_LEADING, *rest])
    return [name for name in names if name in result.variables]


def _is_json(values: Array) -> bool:
    """Tell a column of records that only programs read, such as `mne_channel`."""
    if values.dtype.kind not in "OUT":
        return False
    texts = {value for value in values.tolist() if isinstance(value, str) and value}
    try:
        return bool(texts) and all(isinstance(json.loads(text), dict | list) for text in texts)
    except ValueError:
        return False


def _column(name: str, values: Array, attrs: Any) -> tuple["pd.Series[Any]", dict[str, Any]]:
    """Return a column's cells and its description."""
    entry: dict[str, Any] = {"LongName": str(attrs.get("long_name", name.replace("_", " ")))}
    if values.dtype.kind == "m":
        values, entry["Units"] = values / np.timedelta64(1, "s"), "s"
    elif attrs.get("units", "1") not in ("1", ""):
        entry["Units"] = str(attrs["units"])
    if values.dtype.kind in "fiu" and {"flag_values", "flag_meanings"} <= set(attrs):
        codes = np.ravel(attrs["flag_values"]).tolist()
        words = dict(zip(codes, attrs["flag_meanings"].split(), strict=False))
        held = np.unique(values[np.isfinite(values)]).tolist()
        words = {code: words.get(code, f"{code:g}") for code in held}
        entry["Levels"] = {
            word: f"{word.replace('_', ' ')} (code {code:g})" for code, word in words.items()
        }
        values = np.array([words.get(code) for code in values.tolist()], dtype=object)
    if values.dtype.kind in "OSUT":
        plain = [v.decode(errors="replace") if isinstance(v, bytes) else v for v in values.tolist()]
        return pd.Series([None if value == "" else value for value in plain], dtype=object), entry
    return pd.Series(values), entry


def _with_own_names(frame: pd.DataFrame) -> pd.DataFrame:
    """Undo the labels `subject:name` of joined subjects, since the subject has a column."""
    if not set(_IDENTITY) <= set(frame.columns):
        return frame
    pairs = [
        (f"{who}:", str(label))
        for who, label in zip(frame["subject"], frame["electrode"], strict=True)
    ]
    if not all(label.startswith(prefix) for prefix, label in pairs):
        return frame
    names = [label.removeprefix(prefix) for prefix, label in pairs]
    frame = frame.assign(electrode=pd.Series(names, dtype=object))
    repeated = "electrode_name" in frame and frame["electrode_name"].tolist() == names
    return frame.drop(columns="electrode_name") if repeated else frame


def _stacked(pieces: "list[pd.Series[Any]]", size: int) -> "pd.Series[Any]":
    """Join the pieces of a column, which are indexed by their rows in the joint table."""
    pieces = [piece.dropna() for piece in pieces if piece.notna().any()] or pieces[:1]
    if len({piece.dtype.kind == "b" for piece in pieces}) > 1:
        pieces = [piece.astype(object) for piece in pieces]
    column: pd.Series[Any] = pd.concat(pieces)
    if len(column) < size and column.dtype.kind in _NULLABLE:
        column = column.astype(pd.api.types.pandas_dtype(_NULLABLE[column.dtype.kind]))
    return column.reindex(range(size))
