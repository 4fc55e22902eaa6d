"""Finding the table among the rows of a file: its header, and the values below it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from xtimescale._core import limits
from xtimescale._core.errors import InputError
from xtimescale._core.tables.cells import Cell, as_label
from xtimescale._core.tables.decoding import SPLIT_IT
from xtimescale._core.tables.headers import Request
from xtimescale._core.tables.numerals import is_number

# How many rows with content are searched for the header.
HEAD = 100


class Row(NamedTuple):
    """A row with something in it, and its number as the user sees it."""

    label: str
    cells: list[Cell]

    @property
    def filled(self) -> int:
        """How many cells are not empty."""
        return sum(cell is not None for cell in self.cells)


@dataclass(frozen=True)
class Grid:
    """Headers and cells, before any column has a type. A missing header is ""."""

    name: str
    headers: list[str]
    columns: list[list[Cell]]
    row_labels: list[str]
    semicolons: bool = False


def find_header(rows: Sequence[Row], request: Request) -> int:
    """Return the position of the header: the first row that names the most columns asked for.

    If no row names any, only rows of a single cell are passed over as titles.
    """
    head = rows[:HEAD]
    scores = [(len(request.named_in(row.cells)), row.filled > 1) for row in head]
    best = scores.index(max(scores))
    if not scores[best][0] and any(map(is_number, head[best].cells)):
        return 0
    return best


def split_header(rows: Sequence[Row], request: Request, name: str) -> tuple[Row, Sequence[Row]]:
    """Return the header, with text in every cell, and the rows below it."""
    if not rows:
        raise InputError(f"{name} is empty. It needs a row of column names, and values below it.")
    position = find_header(rows, request)
    header = Row(rows[position].label, [as_label(cell) or "" for cell in rows[position].cells])
    found = request.locate(header.cells, name)
    numeric = [at for column, at in found.items() if request.role(column) == "numbers"]
    # Sorting a sheet can move its header down. The rows above it must not pass for a title.
    for row in rows[:position]:
        cells = dict(enumerate(row.cells))
        complete = all(cells.get(i) is not None for i in found.values())
        if numeric and complete and row.filled > 1 and all(is_number(cells[i]) for i in numeric):
            raise InputError(
                f"In {name}, row {row.label} holds values but is above the header in row "
                f"{header.label}. Move the header to the top."
            )
    return header, rows[position + 1 :]


def check_size(n_rows: int, n_columns: int, name: str) -> None:
    """Refuse a table that is past the limits."""
    limits.TABLE_ROWS.check(n_rows, f"{name} has", SPLIT_IT)
    limits.TABLE_CELLS.check(n_rows * n_columns, f"{name} has", SPLIT_IT)


def make_grid(header: Row, body: Sequence[Row], name: str, *, semicolons: bool = False) -> Grid:
    """Turn rows into columns, taking the cells past the end of a row as empty."""
    width = max(len(row.cells) for row in (header, *body))
    check_size(len(body), width, name)
    columns = [[row.cells[i] if i < len(row.cells) else None for row in body] for i in range(width)]
    headers = header.cells + [""] * (width - len(header.cells))
    return Grid(name, headers, columns, [row.label for row in body], semicolons)
