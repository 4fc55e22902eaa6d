"""Read a table from a file or a DataFrame."""

import os
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from xtimescale._core.errors import InputError, listing

TableSource = str | os.PathLike[str] | pd.DataFrame


@dataclass(frozen=True)
class Table:
    """A table that remembers where its rows came from."""

    frame: pd.DataFrame
    name: str

    def row(self, position: int) -> str:
        """Say how the user finds a row."""
        return f"row {position + 2}"


def read_table(
    source: TableSource,
    *,
    text: Sequence[str] = (),
    numbers: Sequence[str] = (),
    optional: Collection[str] = (),
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | int | None = None,
) -> Table:
    """Read a table, with the named columns as text and numbers."""
    if isinstance(source, pd.DataFrame):
        frame, name = source.reset_index(drop=True), "the table"
    else:
        name = Path(source).name
        sep = "," if name.endswith(".csv") else "\t"
        frame = pd.read_csv(source, sep=sep, dtype=str, keep_default_na=False, na_values=[""])
    for column in (*text, *numbers):
        if column in frame:
            frame[column] = frame[column].map(str if column in text else float, na_action="ignore")
        elif column not in optional:
            raise InputError(f"{name} has no column {column!r}, only {listing(frame.columns)}.")
    return Table(frame, name)
