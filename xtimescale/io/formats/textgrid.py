"""Praat TextGrids as tables."""

import re
from typing import Any

import pandas as pd

from xtimescale._core.errors import InputError, warn
from xtimescale._core.tables.decoding import decode
from xtimescale.io.formats.files import FilePath, existing_file, explaining_failure

_KIND = "a Praat TextGrid"
# Only quoted texts, flags and free-standing numbers are data. All else is comment, as is a line
# from "!" onwards.
_VALUE = re.compile(
    r'![^\n]*|("(?:[^"]|"")*"|<\w+>|(?<![^\s=])[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?(?!\S))'
)
_FILE_HEADER, _TIER_HEADER = 6, 5


def read_textgrid(
    path: FilePath, *, keep_empty: bool = False, encoding: str | None = None
) -> pd.DataFrame:
    """Read the intervals and points of a Praat TextGrid, in its long or short text form.

    Parameters
    ----------
    path
        The file.
    keep_empty
        Whether to keep intervals without a label, which usually are pauses. Points without a
        label are always kept.
    encoding
        The code page of a file that is neither UTF-8 nor UTF-16.

    Returns
    -------
    DataFrame
        The columns `tier`, `onset`, `offset` (seconds) and `label`, tier by tier in order of
        time. A point's offset equals its onset.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> text = '"ooTextFile" "TextGrid" 0 1 <exists> 1 "IntervalTier" "word" 0 1 1 0 1 "hello"'
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = (file := pathlib.Path(folder, "a.TextGrid")).write_text(text)
    ...     read_textgrid(file)
       tier  onset  offset  label
    0  word    0.0     1.0  hello
    """
    from praatio.utilities.textgrid_io import parseTextgridStr

    file = existing_file(path, _KIND)
    with explaining_failure(file, _KIND):
        values = _values(file.read_bytes(), file.name, encoding)
        sizes = _stated_sizes(values, file.name)
        # praatio drops minus signs and fails on exponents in the long form, so it gets the short.
        short = "\n".join([*values[:2], "", *values[2:], ""])
        tiers = parseTextgridStr(short, includeEmptyIntervals=True)["tiers"] if sizes else []
        if [len(tier["entries"]) for tier in tiers] != sizes:
            raise ValueError("its tiers do not hold the entries that they announce")
        rows = [
            (name, float(entry[0]), float(entry[-2]), entry.label)
            for name, tier in zip(_distinct_names(tiers, file.name), tiers, strict=True)
            for entry in sorted(tier["entries"], key=lambda entry: float(entry[0]))
            if keep_empty or entry.label or tier["class"] == "TextTier"
        ]
    table = pd.DataFrame(rows, columns=["tier", "onset", "offset", "label"], dtype=object)
    for tier, onset, offset, label in rows:
        if offset < onset:
            raise InputError(
                f"In {file.name}, the interval {label!r} of tier {tier!r} ends at {offset:g} s, "
                f"before its start at {onset:g} s. Correct it in Praat."
            )
    return table.astype({"onset": float, "offset": float})


def _values(data: bytes, name: str, encoding: str | None) -> list[str]:
    head = data[:1024].replace(b"\0", b"")
    if b"ooTextFile" not in head or b"TextGrid" not in head:
        found = "is in Praat's binary form" if b"ooBinaryFile" in head else "does not begin as one"
        raise InputError(
            f"Cannot read {name} as {_KIND}: it {found}. In Praat, select the TextGrid and choose "
            "'Save as text file'."
        )
    text = re.sub(r"\r\n?", "\n", decode(data, name, encoding))
    return [value for value in _VALUE.findall(text) if value]


def _stated_sizes(values: list[str], name: str) -> list[int]:
    """Return each tier's number of entries, and refuse a file that holds fewer or more."""
    if values[4:] == ["<absent>"]:
        return []
    sizes, end = [], _FILE_HEADER
    try:
        for _ in range(int(values[end - 1])):
            sizes.append(int(values[end + _TIER_HEADER - 1]))
            end += _TIER_HEADER + sizes[-1] * (3 if values[end] == '"IntervalTier"' else 2)
    except (IndexError, ValueError):
        end = -1
    if end != len(values):
        raise InputError(
            f"{name} is cut short or damaged: it does not hold the number of tiers, intervals and "
            "points that it announces. Copy or export it again."
        )
    return sizes


def _distinct_names(tiers: list[dict[str, Any]], file: str) -> list[str]:
    names: list[str] = []
    for number, tier in enumerate(tiers, start=1):
        name = tier["name"]
        if name in names:
            name = f"{name} (tier {number})"
            warn(f"In {file}, two tiers are named {tier['name']!r}. One is now called {name!r}.")
        names.append(name)
    return names
