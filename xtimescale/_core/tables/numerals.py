"""Numbers as people type them: decimal marks, digit groups and missing values."""

import math
import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from xtimescale._core.arrays import Floats
from xtimescale._core.tables.cells import Cell, CellError, as_label
from xtimescale._core.tables.spreadsheet_errors import is_error_word

# As BIDS, R and MATLAB write a number that is missing.
_MISSING = {"n/a", "na", "nan"}
# The same in a column that may hold labels, where "Na" or "Nan" could be one.
PLACEHOLDERS = ("NA", "n/a", "NaN", "nan")
_INFINITE = re.compile(r"[+-]?inf(inity)?", re.IGNORECASE)
_TYPOGRAPHY = str.maketrans(
    {"\u2212": "-", "\u2009": " ", "\u202f": " ", "\u2019": "'"}
    # East Asian keyboards type full-width digits and signs.
    | {chr(code + 0xFEE0): chr(code) for code in b"0123456789+-.,"}
)
_NUMBER = {
    mark: re.compile(
        rf"[+-]?(?=[{mark}]?[0-9])"
        rf"(?:[0-9]*|[1-9][0-9]{{0,2}}(?P<group>[{other} '])[0-9]{{3}}(?:(?P=group)[0-9]{{3}})*)"
        rf"(?:[{mark}][0-9]*)?(?:[eE][+-]?[0-9]+)?"
    )
    for mark, other in (".,", ",.")
}
# No program writes a number with a leading zero or a bare exponent: 01 and 1e3 are labels.
_PLAIN = re.compile(r"-?(?:0|[1-9][0-9]*)(?:\.(?P<decimals>[0-9]+))?(?P<exponent>[eE][+-][0-9]+)?")
_NOT_BARE = {mark: re.compile(rf"[^0-9eE+{mark}-]") for mark in ".,"}


def parse_number(text: str, mark: str) -> float | None:
    """Return the number that a text spells with this decimal mark, if it spells one.

    Examples
    --------
    >>> parse_number("1,234", ","), parse_number("1,234", "."), parse_number("0,5", ".")
    (1.234, 1234.0, None)
    """
    text = text.translate(_TYPOGRAPHY)
    if text.lower() in _MISSING:
        return math.nan
    if _INFINITE.fullmatch(text):
        return float(text)
    if not (found := _NUMBER[mark].fullmatch(text)):
        return None
    number = float(text.replace(found["group"] or " ", "").replace(mark, "."))
    return number if math.isfinite(number) else None


def is_number(cell: Cell) -> bool:
    """Tell whether a cell is a number under either decimal mark."""
    if isinstance(cell, str):
        return any(parse_number(cell, mark) is not None for mark in ".,")
    return type(cell) in (int, float)


def mostly_numbers(cells: Iterable[Cell]) -> bool:
    """Tell whether more than half of the cells that hold a value are numbers."""
    values = [cell for cell in cells if not _is_placeholder(cell)]
    return 2 * sum(map(is_number, values)) > len(values)


def _is_placeholder(cell: Cell) -> bool:
    text = getattr(cell, "shown", cell)
    return cell is None or (isinstance(text, str) and (text in PLACEHOLDERS or is_error_word(text)))


class DecimalMark:
    """The one decimal mark of a table, and how sure it is.

    Parameters
    ----------
    cells
        Every cell of the columns asked for as numbers.
    stated
        The mark that the user gave.
    semicolons
        Whether the file is separated by semicolons, as it is where 1.234 means 1234.
    """

    def __init__(self, cells: Iterable[Cell], stated: str | None, semicolons: bool) -> None:
        # Cells that are numbers under one mark only.
        proof: dict[str, list[str]] = {".": [], ",": []}
        texts = [cell for cell in dict.fromkeys(cells) if isinstance(cell, str)]
        joined = "".join(texts)
        contested = "." in joined and "," in joined
        for cell in texts:
            if "." in cell or "," in cell:
                fitting = [mark for mark in proof if parse_number(cell, mark) is not None]
                if len(fitting) == 1:
                    proof[fitting[0]].append(cell)
                    if not contested and fitting[0] in cell:
                        break
        self.mark = stated or ("," if len(proof[","]) > len(proof["."]) else ".")
        self._source = f"decimal={stated!r}" if stated else "the rest of the table"
        self._proven = bool(stated or proof[self.mark])
        self._point_by_default = not semicolons
        # Among decimal points, a lone 1,234 is as likely a slip as a thousand.
        self._grouped = bool(stated) or any("." in c and "," in c for c in proof[self.mark])

    def numbers(self, cells: list[Cell]) -> Floats:
        """Read a column that must hold numbers."""
        if (bare := self._bare_numbers(cells)) is not None:
            return bare
        values = np.full(len(cells), np.nan)
        for position, cell in enumerate(cells):
            if isinstance(cell, str | bool):
                values[position] = self._number(position, str(cell))
            elif cell is not None:
                values[position] = cell
        return values

    def _bare_numbers(self, cells: list[Cell]) -> Floats | None:
        """Read at once a column of only digits, signs and a sure mark, as signals are saved."""
        if not (self._proven or self._point_by_default):
            return None
        try:
            if _NOT_BARE[self.mark].search("".join(cells)):
                return None
            values = np.array([float(cell.replace(",", ".")) for cell in cells])
        except (TypeError, ValueError):
            return None
        return values if np.isfinite(values).all() else None

    def _number(self, position: int, text: str) -> float:
        other = "," if self.mark == "." else "."
        number = parse_number(text, self.mark)
        if other in text:
            sure = self._grouped
        else:
            sure = self.mark not in text or self._proven or self._point_by_default
        if number is not None and sure:
            return number
        rival = parse_number(text, other)
        if number is None and rival is None:
            raise CellError(
                position,
                f"{text!r} is not a number. Give a plain number without a unit, or leave the "
                "cell empty.",
            )
        if number is None:
            raise CellError(
                position,
                f"{text!r} has the decimal mark {other!r}, and {self._source} has "
                f"{self.mark!r}. Use one mark throughout.",
            )
        if rival is None or rival == number:
            return number
        raise CellError(
            position,
            f"{text!r} could be {number:.15g} or {rival:.15g}. Pass decimal={self.mark!r} for "
            f"the first or decimal={other!r} for the second.",
        )

    def infer(self, cells: list[Cell]) -> "pd.Series[Any]":
        """Read a column that nobody asked for: as numbers if that loses nothing, else as text."""
        cells = [None if cell == "n/a" else cell for cell in cells]
        labels = [as_label(cell) for cell in cells]
        if not cells:
            return pd.Series([], dtype=object)
        if set(labels) <= {"True", "False", "TRUE", "FALSE"}:
            return pd.Series([label in ("True", "TRUE") for label in labels], dtype=bool)
        # Among numbers, NA and #DIV/0! stand for missing ones. Among labels they stay as typed.
        absent = {cell for cell in set(cells) if _is_placeholder(cell)}
        if not absent.issuperset(cells):
            cells = [None if cell in absent else cell for cell in cells]
        typed = ["nan" if cell is None else str(cell) for cell in cells]
        if self.mark == ",":
            swap = str.maketrans(",.", ".,")
            typed = [
                text.translate(swap) if isinstance(cell, str) else text
                for cell, text in zip(cells, typed, strict=True)
            ]
        present = [text for cell, text in zip(cells, typed, strict=True) if cell is not None]
        whole = [int(text) for text in present if re.fullmatch(r"0|-?[1-9][0-9]{0,18}", text)]
        if len(whole) == len(cells) and all(abs(number) < 2**63 for number in whole):
            return pd.Series(whole, dtype=np.int64)
        if _floats_lose_nothing(present):
            return pd.Series([float(text) for text in typed], dtype=float)
        return pd.Series(labels, dtype=object)


def _floats_lose_nothing(texts: list[str]) -> bool:
    lengths, padded = set(), False
    for text in set(texts) - {"inf", "-inf"}:
        if not (found := _PLAIN.fullmatch(text)) or math.isinf(float(text)):
            return False
        if not found["exponent"]:
            decimals = found["decimals"] or ""
            if not decimals and abs(float(text)) >= 2**53:
                return False
            lengths.add(len(decimals))
            padded |= len(decimals) > 1 and decimals.endswith("0")
    # 0.50 and 1.25 are a fixed format, whereas 1.9 and 1.10 are labels.
    return not padded or len(lengths) == 1
