"""Praat TextGrids as tables."""

import re
from typing import NamedTuple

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
_VALUES_PER_ENTRY = {'"IntervalTier"': 3, '"TextTier"': 2}


class _Tier(NamedTuple):
    """A tier's name, whether it holds points, and the onset, offset and label of each entry."""

    name: str
    points: bool
    entries: list[tuple[float, float, str]]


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
    file = existing_file(path, _KIND)
    with explaining_failure(file, _KIND):
        tiers = _tiers(_values(file.read_bytes(), file.name, encoding), file.name)
    rows = [
        (name, onset, offset, label)
        for name, tier in zip(_distinct_names(tiers, file.name), tiers, strict=True)
        for onset, offset, label in sorted(tier.entries, key=lambda entry: entry[0])
        if keep_empty or label or tier.points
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


def _tiers(values: list[str], name: str) -> list[_Tier]:
    """Read the values by their position, since a label may be any of the format's own words."""
    if values[4:] == ["<absent>"]:
        return []
    tiers, end = [], _FILE_HEADER
    try:
        for _ in range(int(values[end - 1])):
            kind, title, _, _, size = values[end : end + _TIER_HEADER]
            step, start = _VALUES_PER_ENTRY[kind], end + _TIER_HEADER
            end = start + int(size) * step
            entries = [
                (float(values[at]), float(values[at + step - 2]), _text(values[at + step - 1]))
                for at in range(start, end, step)
            ]
            tiers.append(_Tier(_text(title), kind == '"TextTier"', entries))
    except (LookupError, ValueError):
        end = -1
    if end != len(values):
        raise InputError(
            f"{name} is cut short or damaged: it does not hold the number of tiers, intervals and "
            "points that it announces. Copy or export it again."
        )
    return tiers


def _text(value: str) -> str:
    if not value.startswith('"'):
        raise ValueError(f"{value} is no text")
    return value[1:-1].strip().replace('""', '"')


def _distinct_names(tiers: list[_Tier], file: str) -> list[str]:
    names: list[str] = []
    for number, tier in enumerate(tiers, start=1):
        name = tier.name
        if name in names:
            name = f"{name} (tier {number})"
            warn(f"In {file}, two tiers are named {tier.name!r}. One is now called {name!r}.")
        names.append(name)
    return names
