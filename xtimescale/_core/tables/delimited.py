"""Tables in text files, separated by tabs, commas or semicolons."""

import csv
import io
import re
from collections.abc import Sequence
from dataclasses import dataclass, field

from xtimescale._core.errors import InputError, warn
from xtimescale._core.tables.cells import trim
from xtimescale._core.tables.experiment_logs import presentation_events, refuse_raw_eprime
from xtimescale._core.tables.headers import Request
from xtimescale._core.tables.layout import (
    HEAD,
    Grid,
    Row,
    check_size,
    find_header,
    make_grid,
    split_header,
)
from xtimescale._core.tables.r_tables import from_r
from xtimescale._core.tables.spreadsheet_errors import ErrorWord, is_error_word

_DELIMITERS = "\t,;|"

_DECLARATION = re.compile(r'"?sep=([^\w"\r\n])"?[\t,; ]*(?=[\r\n])', re.IGNORECASE)


def format_label(label: str) -> str:
    """Spell a label so that no spreadsheet runs it and no delimiter splits it.

    Examples
    --------
    >>> print(format_label("=1+1"), format_label("a;b"))
    '=1+1 "a;b"
    """
    if _needs_apostrophe(label):
        label = "'" + label
    # csv.writer would quote only the file's own delimiter, leaving the others to mislead.
    if any(character in label for character in _DELIMITERS + '"\r\n'):
        return '"' + label.replace('"', '""') + '"'
    return label


def _needs_apostrophe(label: str) -> bool:
    # Labels that already begin with apostrophes get one more, so that removing one is always right.
    bare = label.lstrip("'")
    return bare.startswith(("=", "+", "-", "@")) or is_error_word(bare)


def _read_label(text: str) -> str | None:
    text = trim(text)
    if not text or text[0] not in "'#E":
        return text or None
    if is_error_word(text):
        return ErrorWord(text)
    return text[1:] if _needs_apostrophe(text) else text


@dataclass
class _Split:
    """The rows that one delimiter gives, as far as the quotes make sense."""

    delimiter: str
    rows: list[Row] = field(default_factory=list)
    broken_row: str | None = None


def read_delimited(text: str, name: str, request: Request) -> Grid:
    """Split text into cells, at the delimiter under which it looks most like the table wanted."""
    # If every line break was converted, so were those within cells.
    if "\n" not in text.replace("\r\n", ""):
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    # Counting is quick, and splitting is not. One line is the header.
    check_size(text.count("\n") - 1, 1, name)
    if not trim(text).strip(_DELIMITERS + " \r\n"):
        text = ""
    refuse_raw_eprime(text, name)
    if written_by_r := from_r(text):
        text, delimiter = written_by_r
    elif declared := _DECLARATION.match(text):
        delimiter, text = declared[1], text[declared.end() :]
    else:
        trials = [_split(text, delimiter, limit=2 * HEAD) for delimiter in _DELIMITERS]
        delimiter = max(trials, key=lambda trial: _plausibility(trial, request)).delimiter
    split = _split(text, delimiter)
    if split.broken_row:
        raise InputError(
            f"In {name}, row {split.broken_row}: a quotation mark opens a cell and does not "
            "close at its end. Either the file is cut short, or the mark belongs to a label: "
            'then double it and quote the cell, as in """yes"" she said".'
        )
    header, body = split_header(presentation_events(split.rows, name), request, name)
    if delimiter != "," and _has_row_numbers(header, body):
        warn(
            f"In {name}, every row has one cell more than the header. The first cells count from "
            "1, and were taken for R's row names. Give that column a name, or write the table "
            "with row.names=FALSE."
        )
        header = Row(header.label, ["", *header.cells])
    _check_lengths(header, body, name, request, ended=text.endswith(("\n", "\r")))
    if '"' in text:
        _question_joined_lines(body, name, delimiter)
    return make_grid(header, body, name, semicolons=delimiter == ";")


def _has_row_numbers(header: Row, body: Sequence[Row]) -> bool:
    """Recognise R's row names where no quotes show that R wrote them."""
    return all(
        len(row.cells) == len(header.cells) + 1 and row.cells[0] == str(number)
        for number, row in enumerate(body, start=1)
    ) and any(row.cells[-1] for row in body)


def _split(text: str, delimiter: str, limit: int | None = None) -> _Split:
    split = _split_strictly(text, delimiter, limit)
    if split.broken_row:
        # Space after a closing quote is harmless, but the strict parser has no option for it.
        padding = rf'"[ \xa0]+(?=[{re.escape(delimiter)}\r\n]|\Z)'
        return _split_strictly(re.sub(padding, '"', text), delimiter, limit)
    return split


def _split_strictly(text: str, delimiter: str, limit: int | None) -> _Split:
    lines = io.StringIO(text, newline="")
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    split, number = _Split(delimiter), 0
    while len(split.rows) != limit:
        number, line = number + 1, reader.line_num + 1
        # After a cell with a line break, spreadsheets and editors count differently.
        label = str(number) if number == line else f"{number} (line {line})"
        try:
            cells = [_read_label(cell) for cell in next(reader)]
        except StopIteration:
            break
        except csv.Error:
            split.broken_row = label
            break
        if any(cells):
            split.rows.append(Row(label, cells))
    return split


def _plausibility(split: _Split, request: Request) -> tuple[int, ...]:
    if not split.rows:
        return (0,)
    rows = split.rows[find_header(split.rows, request) :]
    width = len(rows[0].cells)
    # A quote left in a cell suggests that the split went through a quoted label.
    quotes = sum(cell.count('"') for row in rows for cell in row.cells if cell)
    return (
        len(request.named_in(rows[0].cells)),
        sum(len(row.cells) > 1 for row in rows) if width > 1 else 0,
        sum(len(row.cells) == width for row in rows),
        -quotes,
        width,
    )


def _check_lengths(
    header: Row, body: Sequence[Row], name: str, request: Request, *, ended: bool
) -> None:
    """Refuse rows whose values may have slipped into a neighbouring column."""
    named = max(i for i, cell in enumerate(header.cells) if cell) + 1
    needed = max(request.locate(header.cells, name).values(), default=named - 1) + 1
    lengths = {len(row.cells) for row in body}
    # Spreadsheets pad every row alike, so there a value under no name is only a remark.
    if lengths <= {len(header.cells)}:
        return
    # If the last column may be empty, one more empty cell may be that column, pushed along.
    sparse = any(not any(row.cells[named - 1 :]) for row in body)
    usual = max(len(header.cells), min(lengths))
    short = None
    for row in body:
        length = len(row.cells)
        cells = "1 cell" if length == 1 else f"{length} cells"
        counts = f"In {name}, row {row.label} has {cells}, and the header names {named}."
        if any(row.cells[named:]) or (sparse and length > usual and row.cells[named - 1]):
            raise InputError(
                f"{counts} Name every column, and put quotes around values that contain the "
                "delimiter, such as numbers with a decimal comma."
            )
        if length < needed or (length < named and row is body[-1] and not ended):
            raise InputError(
                f"{counts} The file may be cut short. Complete the row, with a delimiter for "
                "each empty cell, or remove it."
            )
        if length < named:
            short = short or counts
    if short:
        warn(f"{short} Its last cells were taken as empty. Add a delimiter for each empty cell.")


def _question_joined_lines(body: Sequence[Row], name: str, delimiter: str) -> None:
    """Warn of two stray quotation marks, which turn all rows between them into one cell."""
    for row in body:
        for cell in row.cells:
            if cell and "\n" in cell and cell.count(delimiter) >= max(len(row.cells) - 1, 1):
                warn(
                    f"In {name}, row {row.label}: quotation marks join several lines into the one "
                    f"cell {cell[:60]!r}. If those are rows, remove or double the marks."
                )
                return
