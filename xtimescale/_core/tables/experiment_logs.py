"""The logs of Presentation and the exports of E-Prime: their layout, and the unit of their times.

Neither program states its unit, so each is known by the names that it gives its columns.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import pandas as pd

from xtimescale._core.errors import InputError
from xtimescale._core.tables.cells import Cell
from xtimescale._core.tables.layout import HEAD, Grid, Row
from xtimescale._core.tables.numerals import is_number

_PRESENTATION = {"Trial", "Event Type", "Code", "Time", "TTime"}
_PRESENTATION_TIMES = ("Time", "TTime", "Duration", "ReqTime", "ReqDur")
# An object, its parts, an attribute, and perhaps the level at which it was logged, as in
# Sound.RT[Trial], which R rewrites as Sound.RT.Trial.
_EPRIME_TIME = re.compile(
    r"(?:\w+\.)+(?:\w*(?:Onset|Offset|Start|Finish|RT|Action|Frame)Time|Duration|RT)"
    r"(?:\[\w+\]|\.\w+\.)?"
)


class Clock(NamedTuple):
    """The program that timed a column, and the unit in which it counts."""

    program: str
    unit: str


_PRESENTATION_CLOCK, _EPRIME_CLOCK = Clock("Presentation", "0.1ms"), Clock("E-Prime", "ms")


def refuse_raw_eprime(text: str, name: str) -> None:
    """Stop at the text file that E-Run writes, which lists attributes and is no table."""
    if text.startswith("*** Header Start ***"):
        raise InputError(
            f"{name} is the running log of E-Prime, and a table is needed. Open the session's "
            ".edat file in E-DataAid, and export it as tab-separated text."
        )


def presentation_events(rows: list[Row], name: str) -> list[Row]:
    """Return the header and the full rows of a Presentation log's events, or else `rows`."""
    start = next((i for i, row in enumerate(rows[:HEAD]) if _is_presentation(row.cells)), None)
    if start is None:
        return rows
    header, *below = rows[start:]
    if again := next((row for row in below if _is_presentation(row.cells)), None):
        raise InputError(
            f"In {name}, a second Presentation log begins at row {again.label}, with a clock of "
            "its own. Keep each log in its own file."
        )
    # Each time is followed by a column of this one name.
    names = [
        f"{before} {cell}" if cell == "Uncertainty" and cell in header.cells[:i] else cell
        for i, (before, cell) in enumerate(zip([None, *header.cells], header.cells, strict=False))
    ]
    time = names.index("Time")
    events = [Row(header.label, names)]
    for row in below:
        # The summaries below the events begin with a row of names.
        if row.cells[0] == "Event Type" or _is_heading(row, events[-1]):
            break
        # Responses and pulses end after their times. A row that ends sooner was cut short.
        lacking = len(names) - len(row.cells) if len(row.cells) > time + 1 else 0
        events.append(Row(row.label, row.cells + [None] * lacking))
    return events


def _is_presentation(cells: Sequence[Cell]) -> bool:
    return _PRESENTATION.issubset(cells)


def _is_heading(row: Row, previous: Row) -> bool:
    """Tell whether a row follows an empty one, and holds no number."""
    number, before = (int(one.label.split()[0]) for one in (row, previous))
    return number > before + 1 and not any(map(is_number, row.cells))


def _is_eprime(headers: Sequence[str]) -> bool:
    return "ExperimentName" in headers or any(map(_EPRIME_TIME.fullmatch, headers))


def program_of(grid: Grid) -> Clock | None:
    """Tell which of the two programs wrote a table, if either did."""
    if _is_presentation(grid.headers):
        return _PRESENTATION_CLOCK
    return _EPRIME_CLOCK if _is_eprime(grid.headers) else None


def without_nulls(grid: Grid) -> Grid:
    """Empty the cells of an E-Prime export that say NULL, as those that do not apply do."""
    if not _is_eprime(grid.headers):
        return grid
    columns = [[None if cell == "NULL" else cell for cell in cells] for cells in grid.columns]
    return replace(grid, columns=columns)


def clocks_of(frame: pd.DataFrame, headers: Mapping[str, str], grid: Grid) -> dict[str, Clock]:
    """Find the times of either program among columns of numbers, given the header of each."""
    clocks = {}
    for name, header in headers.items():
        if header in _PRESENTATION_TIMES and _is_presentation(grid.headers):
            clocks[name] = _PRESENTATION_CLOCK
        elif _EPRIME_TIME.fullmatch(header):
            clocks[name] = _EPRIME_CLOCK
    # Both count in whole numbers, so a fraction shows that someone has converted the times.
    return {} if any((frame[name] % 1 > 0).any() for name in clocks) else clocks
