"""Cells as they come from any source, and their reading as labels."""

import datetime
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

# Python does not count zero-width characters as space, but they are just as invisible.
_SPACE = "".join(filter(str.isspace, map(chr, range(0x3001)))) + "\u200b\u2060\ufeff"

# None, a trimmed and non-empty str, a bool, an int, a float, or an `Unusable`.
Cell = Any


@dataclass(frozen=True)
class Unusable:
    """A cell that is an error in a column asked for, and harmless in any other."""

    shown: str
    problem: str


class CellError(Exception):
    """What is wrong with one cell. The reader adds the file, the row and the column."""

    def __init__(self, position: int, problem: str) -> None:
        super().__init__(problem)
        self.position = position


def trim(text: str) -> str:
    """Remove surrounding space, visible or not, and make non-breaking spaces ordinary ones."""
    # Pasting brings them in, and they would split a label into two that look the same.
    return text.strip(_SPACE).replace("\xa0", " ")


def as_cell(value: Any) -> Cell:
    """Reduce a value from a DataFrame to a plain one.

    Examples
    --------
    >>> [as_cell(value) for value in (np.float32(0.1), pd.Timedelta("5ms"), " a ", pd.NA)]
    [0.1, 0.005, 'a', None]
    """
    if isinstance(value, bytes):
        try:
            value = value.decode()
        except UnicodeDecodeError:
            return Unusable(repr(value), "is not UTF-8. Decode the column to text")
    if isinstance(value, str):
        return trim(str(value)) or None
    if not pd.api.types.is_scalar(value):
        if pd.api.types.is_list_like(value):
            return Unusable(str(value), "holds several values. Give each its own row")
        return trim(str(value)) or None
    if pd.isna(value):
        return None
    if isinstance(value, datetime.timedelta | np.timedelta64):
        return float(pd.Timedelta(value).to_timedelta64() / np.timedelta64(1, "s"))
    if isinstance(value, datetime.date | datetime.time | np.datetime64):
        return Unusable(str(value), "is a date or a time of day. Give a label or a number")
    if isinstance(value, bool | np.bool_):
        return bool(value)
    if isinstance(value, int | np.integer):
        return int(value)
    if isinstance(value, float | np.floating):
        # Widening a float32 directly would turn 0.1 into 0.10000000149.
        return float(str(value))
    return str(value)


def column_cells(column: "pd.Series[Any]") -> list[Cell]:
    """Return the cells of a DataFrame's column."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        categories = column_cells(column.cat.categories.to_series())
        return [None if code < 0 else categories[code] for code in column.cat.codes]
    if column.dtype.kind == "f":
        # Iterating over the column itself would widen float32 before its digits are taken.
        plain: Any = getattr(column.dtype, "numpy_dtype", column.dtype)
        return [as_cell(value) for value in column.to_numpy(dtype=plain, na_value=np.nan)]
    return [as_cell(value) for value in column.array]


def as_label(cell: Cell) -> str | None:
    """Spell a cell as a person would type it.

    Examples
    --------
    >>> [as_label(cell) for cell in (1.0, 1.5, "01", None)]
    ['1', '1.5', '01', None]
    """
    if isinstance(cell, Unusable):
        return cell.shown
    if isinstance(cell, float) and cell.is_integer() and abs(cell) < 1e16:
        return str(int(cell))
    return None if cell is None else str(cell)


def refuse_unusable(cells: list[Cell]) -> None:
    """Stop at the first date, failed formula or the like."""
    for position, cell in enumerate(cells):
        if isinstance(cell, Unusable):
            raise CellError(position, f"{cell.shown!r} {cell.problem}.")
