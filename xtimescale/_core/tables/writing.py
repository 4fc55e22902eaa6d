"""Write a table that reads back the same, here and in a spreadsheet."""

import os
import re
import uuid
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from xtimescale._core.errors import ExistingFileError, InputError, MissingFileError, listing
from xtimescale._core.tables.cells import Cell, Unusable, column_cells, trim
from xtimescale._core.tables.delimited import format_label
from xtimescale._core.tables.workbooks import workbook_bytes

_SUFFIXES = (".tsv", ".csv", ".xlsx")
# XML cannot hold these, and in a text file they are the sign of a binary one.
_UNWRITABLE = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def write_table(
    frame: pd.DataFrame,
    path: str | os.PathLike[str],
    *,
    overwrite: bool = False,
    missing_text: str = "",
) -> None:
    """Write a table with every digit, so that the file appears whole or not at all.

    Parameters
    ----------
    frame
        The table. Its index is written only where it has a name. Time spans are written as
        seconds, and text without surrounding space.
    path
        Ends in .tsv, .csv or .xlsx, which sets the format.
    overwrite
        Whether to replace an existing file.
    missing_text
        What a .tsv file has for a missing value in a column of text.

    Examples
    --------
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = Path(folder, "words.csv")
    ...     write_table(pd.DataFrame({"label": ["-ing"], "onset": [1 / 3]}), path)
    ...     print(path.read_text(), end="")
    label,onset
    '-ing,0.3333333333333333
    """
    path = Path(path).expanduser()
    suffix = path.suffix.lower()
    check_writable(path, overwrite=overwrite)

    if levels := [n for n in frame.index.names if n is not None and n not in frame.columns]:
        frame = frame.reset_index(levels)
    rows = _rows(frame, path.name)
    if suffix == ".xlsx":
        data = workbook_bytes(rows, path.name)
    elif suffix == ".tsv":
        # BIDS wants n/a, but in a column of text that could be a label.
        blanks = ["n/a" if dtype.kind in "fium" else missing_text for dtype in frame.dtypes]
        data = _text_bytes(rows, "\t", blanks)
    else:
        data = _text_bytes(rows, ",", [""] * frame.shape[1])
    publish(data, path, overwrite=overwrite)


def check_writable(path: Path, *, overwrite: bool, suffixes: Sequence[str] = _SUFFIXES) -> None:
    """Refuse a path of another format, in no folder, or of something that must stay."""
    if path.suffix.lower() not in suffixes:
        raise InputError(f"Cannot tell the format of {path}. End it in {listing(suffixes)}.")
    if not path.parent.is_dir():
        raise MissingFileError(f"Cannot write {path}: create the folder {path.parent} first.")
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give the path of a file.")
    if path.exists() and not overwrite:
        raise _exists(path)


def _rows(frame: pd.DataFrame, name: str) -> list[list[Cell]]:
    """Return the header and the values, having refused what would not read back."""
    headers = [trim(str(header)) for header in frame.columns]
    if not headers or not all(headers) or len(set(headers)) < len(headers):
        raise InputError(
            f"Cannot write {name} with the columns {listing(headers, 30)}. Give each column a "
            "name of its own."
        )
    rows = [headers]
    columns = [column_cells(column) for _, column in frame.items()]
    for label, *cells in zip(frame.index, *columns, strict=True):
        if all(cell is None for cell in cells):
            raise InputError(
                f"Cannot write {name}: row {label} is empty, and would be lost on reading. "
                "Remove it with .dropna(how='all')."
            )
        rows.append([cell.shown if isinstance(cell, Unusable) else cell for cell in cells])
    for row in rows:
        for header, cell in zip(headers, row, strict=True):
            if isinstance(cell, str) and (found := _UNWRITABLE.search(cell)):
                raise InputError(
                    f"Cannot write {name}: {cell!r} in column {header!r} holds {found[0]!r}, "
                    "which is not text. Remove that character."
                )
    return rows


def _text_bytes(rows: list[list[Cell]], delimiter: str, blanks: list[str]) -> bytes:
    def spell(cell: Cell, blank: str) -> str:
        if isinstance(cell, str):
            return format_label(cell)
        return blank if cell is None else repr(cell)

    text = "".join(delimiter.join(map(spell, row, blanks)) + "\n" for row in rows)
    # Excel needs the mark to recognise UTF-8. Other programs trip on it, so ASCII goes without.
    return text.encode("ascii" if text.isascii() else "utf-8-sig")


def publish(data: bytes, path: Path, *, overwrite: bool) -> None:
    """Write a file so that it appears whole or not at all."""
    target = path.resolve()
    temporary = target.with_name(f".{uuid.uuid4().hex}.part")
    try:
        with temporary.open("xb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        if overwrite or not _link_new(temporary, target):
            temporary.replace(target)
    except FileExistsError:
        raise _exists(path) from None
    except OSError as error:
        raise InputError(
            f"Cannot write {path}: {error.strerror}. Check the folder's permissions and free "
            "space, and close the file in other programs."
        ) from error
    finally:
        if temporary.exists():
            temporary.unlink()


def _link_new(temporary: Path, target: Path) -> bool:
    """Create the target by a hard link, which unlike a rename fails if it has appeared since."""
    try:
        target.hardlink_to(temporary)
    except OSError:
        if target.exists():
            raise FileExistsError from None
        # Memory sticks and some network drives have no hard links.
        return False
    return True


def _exists(path: Path) -> ExistingFileError:
    return ExistingFileError(f"{path} exists. Choose another name, or pass overwrite=True.")
