"""Read a table from a file or a DataFrame."""

import math
import os
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import chain
from pathlib import Path
from typing import Any

import pandas as pd

from xtimescale._core.errors import InputError, listing, warn
from xtimescale._core.options import check_choice
from xtimescale._core.tables.cells import (
    Cell,
    CellError,
    as_label,
    column_cells,
    refuse_unusable,
    trim,
)
from xtimescale._core.tables.decoding import decode, read_bytes
from xtimescale._core.tables.delimited import read_delimited
from xtimescale._core.tables.experiment_logs import Clock, clocks_of, program_of, without_nulls
from xtimescale._core.tables.headers import Request, split_unit
from xtimescale._core.tables.layout import Grid, check_size
from xtimescale._core.tables.numerals import PLACEHOLDERS, DecimalMark, is_number, mostly_numbers
from xtimescale._core.tables.spreadsheet_errors import FAILED_FORMULA, NOT_AVAILABLE, ErrorWord
from xtimescale._core.tables.workbooks import ZIP_START, read_workbook

TableSource = str | os.PathLike[str] | pd.DataFrame

# pandas gives such a name to a column that had none, and saves it the next time.
_UNNAMED = re.compile(r"(Unnamed: \d+(\.\d+)?)?")
_TOTAL = re.compile(r"(grand )?(totals?|sum):?", re.IGNORECASE)


@dataclass(frozen=True)
class Table:
    """A table that remembers where its rows came from.

    Attributes
    ----------
    frame
        The values, on a RangeIndex. Columns asked for have the names asked for.
    name
        What to call it in a message: the file's name, or "the table".
    row_labels
        What the user calls each row. By default, its position.
    units
        The unit that the header of a column asked for states, in lower case.
    clocks
        For columns of numbers that Presentation or E-Prime timed: the program and its unit.
    program
        The same for the whole table, whose other columns may be in any unit.
    """

    frame: pd.DataFrame
    name: str
    row_labels: Sequence[str] = field(default=(), repr=False)
    units: Mapping[str, str] = field(default_factory=dict, repr=False)
    clocks: Mapping[str, Clock] = field(default_factory=dict, repr=False)
    program: Clock | None = field(default=None, repr=False)

    def row(self, position: int) -> str:
        """Say how the user finds the row at a position of `frame`, as in "row 17"."""
        return f"row {self.row_labels[position] if self.row_labels else position}"


def read_table(
    source: TableSource,
    *,
    text: Sequence[str] = (),
    numbers: Sequence[str] = (),
    optional: Collection[str] = (),
    headers: Mapping[str, Sequence[str]] | None = None,
    any_unit: Collection[str] = (),
    variables: Mapping[str, str] | None = None,
    all_numbers: bool = False,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | int | None = None,
) -> Table:
    """Read a table as people save it, and refuse what could be read in two ways.

    Parameters
    ----------
    source
        A delimited text file, an xlsx workbook or a DataFrame, which is left as it is.
    text
        Columns of labels. They hold `str` as typed, without surrounding space and with
        non-breaking spaces made ordinary, and None where a cell is empty.
    numbers
        Columns of float64, with NaN where a cell is empty, n/a, NA or NaN. Time spans become
        seconds. Infinities are passed on.
    optional
        Those of the columns asked for that may be absent.
    headers
        For those of them that go by other names in a file: the headers to try, in order.
    any_unit
        Those of `numbers` whose header may state any unit, which the caller then converts.
    variables
        The columns of a formula, each with its role: "numbers", "labels", or "either", which is
        numbers if most cells are. Labels become numbers or truth values if that loses nothing,
        and NA among them is missing, as in R.
    all_numbers
        Whether the columns not asked for are read like those in `numbers`, unless they hold text
        and not one number.
    encoding
        The encoding of a text file without a byte-order mark.
    decimal
        "." or ",". By default it is inferred from the columns in `numbers`.
    sheet
        A worksheet's name, or its position from 0. By default, the one that has the columns.

    Returns
    -------
    Table
        Without empty rows, so possibly without any. Other columns keep their dtype if they come
        from a DataFrame, and otherwise become numbers only if that loses nothing.

    Examples
    --------
    >>> typed = pd.DataFrame({"Source": [1, 2], "Onset (s)": ["0,5", "n/a"]}, index=[7, 8])
    >>> table = read_table(typed, text=["source"], numbers=["onset"])
    >>> table.frame.to_dict("list"), table.row(1)
    ({'source': ['1', '2'], 'onset': [0.5, nan]}, 'row 8')
    """
    if decimal is not None:
        check_choice("decimal", decimal, (".", ","))
    request = Request(text, numbers, optional, headers or {}, any_unit, variables or {})
    spellings = chain(request.names, *request.headers.values())
    if odd := [spelling for spelling in spellings if not isinstance(spelling, str)]:
        raise InputError(f"A column is chosen by its name, as text, and not by {odd[0]!r}.")
    if isinstance(source, pd.DataFrame):
        grid, original = _frame_grid(source, request)
    else:
        grid, original = without_nulls(_file_grid(source, request, encoding, sheet)), None

    found = request.locate(grid.headers, grid.name)
    names = _column_names(grid, found)
    numeric = [
        position
        for position, name in names.items()
        if (
            _wants_numbers(request.role(name), grid.columns[position])
            if name in found
            else all_numbers and not _is_text(grid, position)
        )
    ]
    mark = DecimalMark(
        chain.from_iterable(grid.columns[position] for position in numeric),
        decimal,
        grid.semicolons,
    )
    columns: dict[str, pd.Series[Any]] = {}
    for position, name in names.items():
        cells = grid.columns[position]
        if name not in found and position not in numeric:
            columns[name] = mark.infer(cells) if original is None else original.iloc[:, position]
            continue
        try:
            refuse_unusable(cells)
            cells = _without_errors(grid, position, numeric=position in numeric)
            if position in numeric:
                columns[name] = pd.Series(mark.numbers(cells))
            elif name in request.variables:
                columns[name] = _factor(cells, mark, name)
            else:
                columns[name] = pd.Series([as_label(cell) for cell in cells], dtype=object)
        except CellError as error:
            raise InputError(
                f"In {grid.name}, row {grid.row_labels[error.position]}, column "
                f"{grid.headers[position]!r}: {error}"
            ) from None
    frame = pd.DataFrame(columns, index=pd.RangeIndex(len(grid.row_labels)))
    measured = {name: at for name, at in found.items() if at in numeric}
    clocks = clocks_of(frame, {name: grid.headers[at] for name, at in measured.items()}, grid)
    # The brackets of E-Prime's Sound.RT[Trial] hold no unit.
    stated = {name: split_unit(grid.headers[at])[1] for name, at in found.items()}
    units = {name: unit for name, unit in stated.items() if unit and name not in clocks}
    table = Table(frame, grid.name, grid.row_labels, units, clocks, program_of(grid))
    _question_totals(table, list(measured))
    return table


def _wants_numbers(role: str, cells: list[Cell]) -> bool:
    return role == "numbers" or (role == "either" and mostly_numbers(cells))


def _without_errors(grid: Grid, position: int, *, numeric: bool) -> list[Cell]:
    """Empty the cells that hold a spreadsheet's error. Of numbers, only #N/A may be lost so."""
    cells = grid.columns[position]
    if ErrorWord not in set(map(type, cells)):
        return cells
    rows = [row for row, cell in enumerate(cells) if isinstance(cell, ErrorWord)]
    for row in rows:
        if numeric and cells[row] not in NOT_AVAILABLE:
            raise CellError(row, f"{cells[row]!r} {FAILED_FORMULA}.")
    words = listing(dict.fromkeys(cells[row] for row in rows))
    keep = "" if numeric else " To keep such a word as a label, put an apostrophe before it."
    warn(
        f"In {grid.name}, {len(rows)} cell(s) of the column {grid.headers[position]!r} hold the "
        f"spreadsheet error {words} and were read as missing, the first in row "
        f"{grid.row_labels[rows[0]]}. Correct or empty them.{keep}"
    )
    return [None if isinstance(cell, ErrorWord) else cell for cell in cells]


def _factor(cells: list[Cell], mark: DecimalMark, name: str) -> "pd.Series[Any]":
    """Read the labels of a formula's variable."""
    column = mark.infer(cells)
    if column.dtype.kind != "O":
        return column
    if (column == "NA").any():
        warn(f"'NA' in the column {name!r} was read as missing. If it is a label, rename it.")
    return column.mask(column.isin(PLACEHOLDERS))


def _question_totals(table: Table, numbers: list[str]) -> None:
    """Warn of a last row that sums the others. It stays, since "total" is also a word."""
    frame = table.frame
    if len(frame) < 3 or not any(_TOTAL.fullmatch(str(cell)) for cell in frame.iloc[-1]):
        return
    columns = [frame[name].fillna(0).tolist() for name in numbers]
    if any(last and math.isclose(last, sum(above), rel_tol=1e-3) for *above, last in columns):
        warn(
            f"In {table.name}, {table.row(len(frame) - 1)} looks like a row of totals, and was "
            "read as data. Remove it if it is one."
        )


def _file_grid(
    source: object, request: Request, encoding: str | None, sheet: str | int | None
) -> Grid:
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            f"The table is a {type(source).__name__}. Give the path of a .tsv, .csv or .xlsx "
            "file, or a pandas DataFrame."
        )
    path = Path(source).expanduser()
    data = read_bytes(path)
    if data.startswith(ZIP_START):
        return read_workbook(data, path.name, request, sheet)
    text = decode(data, path.name, encoding)
    if sheet is not None:
        raise InputError(f"{path.name} is a text file, without sheets. Leave out sheet={sheet!r}.")
    return read_delimited(text, path.name, request)


def _frame_grid(frame: pd.DataFrame, request: Request) -> tuple[Grid, pd.DataFrame]:
    """Return a DataFrame's cells, and a copy of it with the same rows and columns as those."""
    check_size(*frame.shape, "The table")
    labels = [str(label) for label in frame.index]
    if not frame.index.is_unique:
        labels = [f"{label} (position {position})" for position, label in enumerate(labels)]
    # set_index and groupby leave columns in the index.
    absent = set(request.names) - request.named_in(list(frame.columns))
    if levels := [level for level in frame.index.names if request.named_in([level]) & absent]:
        frame = frame.reset_index(levels)
    columns = [column_cells(column) for _, column in frame.items()]
    kept = [i for i in range(len(frame)) if any(cells[i] is not None for cells in columns)]
    grid = Grid(
        "the table",
        [trim(str(header)) for header in frame.columns],
        [[cells[i] for i in kept] for cells in columns],
        [labels[i] for i in kept],
    )
    return grid, frame.iloc[kept].reset_index(drop=True)


def _column_names(grid: Grid, found: dict[str, int]) -> dict[int, str]:
    """Name the columns to keep, by position."""
    names = {position: name for name, position in found.items()}
    leading = True
    for position, header in enumerate(grid.headers):
        unnamed = position not in names and _UNNAMED.fullmatch(header)
        leading = leading and bool(unnamed)
        cells = grid.columns[position]
        empty = all(cell is None for cell in cells)
        if position in names or (unnamed and (empty or (leading and _is_index(cells)))):
            continue
        name = f"column {position + 1}" if unnamed else header
        while name in names.values():
            name = f"{name} (column {position + 1})"
        if not unnamed and name != header:
            warn(
                f"In {grid.name}, the column name {header!r} is a duplicate, and one is now "
                f"called {name!r}. Give each column its own name."
            )
        names[position] = name
    return dict(sorted(names.items()))


def _is_text(grid: Grid, position: int) -> bool:
    cells = grid.columns[position]
    return not any(isinstance(cell, bool) or is_number(cell) for cell in cells) and any(cells)


def _is_index(cells: list[Cell]) -> bool:
    return all((as_label(cell) or "").isdecimal() for cell in cells)
