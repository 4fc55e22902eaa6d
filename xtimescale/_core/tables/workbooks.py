"""Tables in xlsx workbooks."""

import io
import math
import re
import warnings
import zipfile
from collections.abc import Sequence
from contextlib import closing
from numbers import Integral
from typing import Any, NamedTuple

from xtimescale._core import limits
from xtimescale._core.errors import InputError, listing
from xtimescale._core.tables.cells import Cell, Unusable, as_cell
from xtimescale._core.tables.decoding import SAVE_AGAIN, SPLIT_IT
from xtimescale._core.tables.experiment_logs import presentation_events
from xtimescale._core.tables.headers import Request
from xtimescale._core.tables.layout import Grid, Row, find_header, make_grid, split_header
from xtimescale._core.tables.spreadsheet_errors import FAILED_FORMULA, NOT_AVAILABLE, ErrorWord

ZIP_START = b"PK\x03\x04"

_MOST_ROWS, _MOST_COLUMNS, _MOST_CHARACTERS = 1_048_576, 16_384, 32_767
# The format spells a character as _xHHHH_ where XML would lose it. openpyxl leaves that to us.
_ESCAPE = re.compile(r"_x(000D|005F)_")
_NEEDS_ESCAPE = re.compile(r"\r|_(?=x[0-9A-Fa-f]{4})")


class _Sheet(NamedTuple):
    title: str
    visible: bool
    rows: list[Row]


def read_workbook(data: bytes, name: str, request: Request, sheet: str | int | None) -> Grid:
    """Return the cells of the sheet asked for, or of the only one that has the columns."""
    try:
        _refuse_other_archives(data, name)
        with warnings.catch_warnings():
            # These are about styles and extensions that would be lost on saving.
            warnings.filterwarnings("ignore", module="openpyxl")
            sheets = _load(data)
    except (InputError, MemoryError):
        raise
    except Exception as error:
        # Damage surfaces as an error of zipfile, zlib, the XML parser or openpyxl.
        raise InputError(
            f"{name} begins like an xlsx workbook but is cut short or damaged ({error}). "
            "Copy or save it again."
        ) from error
    chosen = _only_match(sheets, name, request) if sheet is None else _named(sheets, name, sheet)
    if len(sheets) > 1:
        name = f"{name} (sheet {chosen.title!r})"
    rows = presentation_events(chosen.rows, name)
    return make_grid(*split_header(rows, request, name), name)


def _refuse_other_archives(data: bytes, name: str) -> None:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        members = archive.namelist()
        unpacked = sum(member.file_size for member in archive.infolist())
    limits.TABLE_BYTES.check(unpacked, f"{name} unpacks to", SPLIT_IT)
    if "xl/workbook.bin" in members or not any(member.startswith("xl/") for member in members):
        raise InputError(
            f"{name} is a zip archive or a document such as .ods, .xlsb or .numbers, and not an "
            f"xlsx workbook. {SAVE_AGAIN}"
        )


def _load(data: bytes) -> list[_Sheet]:
    from openpyxl import load_workbook

    # Only the formulas tell an empty cell from one that was never calculated.
    with (
        closing(load_workbook(io.BytesIO(data), read_only=True, data_only=True)) as values,
        closing(load_workbook(io.BytesIO(data), read_only=True)) as formulas,
    ):
        return [
            _Sheet(page.title, page.sheet_state == "visible", _rows(page, typed))
            for page, typed in zip(values.worksheets, formulas.worksheets, strict=True)
        ]


def _rows(values: Any, formulas: Any) -> list[Row]:
    # Some programs state too small a size, and rows beyond it would be left out.
    values.reset_dimensions()
    formulas.reset_dimensions()
    rows = (
        Row(str(number), list(map(_cell, *pair)))
        for number, pair in enumerate(zip(values.rows, formulas.rows, strict=True), start=1)
    )
    return [row for row in rows if row.filled]


def _cell(cell: Any, typed: Any) -> Cell:
    if cell.value is None and typed.data_type == "f" and cell.data_type != "str":
        return Unusable(
            str(getattr(typed.value, "text", typed.value)),
            "is a formula without a stored result. Open the workbook in a spreadsheet and save it",
        )
    if cell.value is None:
        return None
    if cell.data_type == "e" and cell.value in NOT_AVAILABLE:
        return ErrorWord(cell.value)
    if cell.data_type == "e":
        return Unusable(cell.value, FAILED_FORMULA)
    if cell.data_type == "d":
        return Unusable(
            str(cell.value),
            "is a date or time, probably made by the spreadsheet from what was typed. Format "
            "the column as Text or Number, and type the value again",
        )
    if isinstance(cell.value, str):
        return as_cell(_ESCAPE.sub(lambda found: chr(int(found[1], 16)), cell.value))
    return cell.value


def _named(sheets: list[_Sheet], name: str, wanted: str | int) -> _Sheet:
    for position, sheet in enumerate(sheets):
        if isinstance(wanted, str) and wanted.strip().casefold() == sheet.title.strip().casefold():
            return sheet
        if isinstance(wanted, Integral) and not isinstance(wanted, bool) and wanted == position:
            return sheet
    raise InputError(
        f"{name} has no sheet={wanted!r}. Give one of {listing(s.title for s in sheets)}, or a "
        "position counted from 0."
    )


def _only_match(sheets: list[_Sheet], name: str, request: Request) -> _Sheet:
    def score(sheet: _Sheet) -> tuple[int, bool]:
        named = request.named_in(sheet.rows[find_header(sheet.rows, request)].cells)
        return len(named.intersection(request.required)), sheet.visible

    if not (filled := [sheet for sheet in sheets if sheet.rows]):
        raise InputError(f"{name} is empty. It needs a row of column names, and values below it.")
    best = max(map(score, filled))
    matching = [sheet for sheet in filled if score(sheet) == best]
    # If no sheet has every column, the closest one gives the most useful error.
    if len(matching) > 1 and best[0] == len(request.required):
        raise InputError(
            f"In {name}, the sheets {listing(sheet.title for sheet in matching)} could each be "
            f"the table. Choose one, as in sheet={matching[0].title!r}."
        )
    return matching[0]


def workbook_bytes(rows: Sequence[Sequence[Cell]], name: str) -> bytes:
    """Return a workbook of one sheet, in which text is text and floats keep every digit."""
    from openpyxl import Workbook

    if len(rows) > _MOST_ROWS or len(rows[0]) > _MOST_COLUMNS:
        raise InputError(
            f"{len(rows)} rows of {len(rows[0])} columns do not fit in {name}. Write a .tsv file."
        )
    book = Workbook()
    for number, row in enumerate(rows, start=1):
        for column, value in enumerate(row, start=1):
            if value is not None:
                _fill(book.worksheets[0].cell(number, column), value, name)
    buffer = io.BytesIO()
    book.save(buffer)
    return buffer.getvalue()


def _fill(cell: Any, value: Cell, name: str) -> None:
    if isinstance(value, float) and math.isfinite(value):
        # openpyxl would round a float to 16 digits, one fewer than it may need.
        cell.value, cell.data_type = repr(value), "n"
    elif isinstance(value, int) and abs(value) < 10**15:
        cell.value = value
    else:
        text = _NEEDS_ESCAPE.sub(lambda found: f"_x{ord(found[0]):04X}_", str(value))
        if len(text) > _MOST_CHARACTERS:
            raise InputError(
                f"A text of {len(text)} characters does not fit in cell {cell.coordinate} of "
                f"{name}. Write a .tsv file."
            )
        # The Text format keeps it text even after someone edits the cell.
        cell.value, cell.data_type, cell.number_format = text, "s", "@"
