"""The tidy table that a command writes beside its store."""

import json
from pathlib import Path

import xarray as xr

from xtimescale._core.errors import InputError, warn
from xtimescale.io.tidy import sidecar_of, tidy, write_tidy


def write_beside(result: xr.Dataset, store: Path, *, replace: bool) -> None:
    """Write the table that nobody asked for, which must never cost a file or fail a command.

    `replace` allows it to take the place of an earlier table of this program's, and of no other.
    """
    path = store.expanduser().with_suffix(".tsv")
    taken = [file for file in (path, sidecar_of(path)) if file.exists()]
    if taken and not is_own_table(path):
        warn(f"No table was written: {taken[0]} holds something else. Use xt.to_table for one.")
    elif taken and not replace:
        warn(f"{path} is the table of an earlier run, and was kept. Replace it with --overwrite.")
    else:
        try:
            write_to(result, path)
        except InputError as error:
            warn(f"No table was written. {error}")


def write_to(result: xr.Dataset, path: Path) -> None:
    """Write a result's table and its sidecar, and say so."""
    write_tidy(tidy(result), path)
    print(f"Wrote {path}, whose columns {sidecar_of(path).name} describes")


def is_own_table(path: Path) -> bool:
    """Tell whether a table and its sidecar are as `write_tidy` leaves those of a result."""
    try:
        columns = json.loads(sidecar_of(path).read_bytes())
        ours = columns["status"].keys() == {"LongName", "Levels"}
        if not ours or path.suffix.lower() != ".tsv" or not path.exists():
            return bool(ours)
        with path.open(encoding="utf-8-sig") as file:
            # One to which a column was added is the user's own work.
            return file.readline().count("\t") + 1 == len(columns)
    except (OSError, ValueError, LookupError, TypeError, AttributeError):
        return False
