"""Write a table."""

import os
from pathlib import Path

import pandas as pd

from xtimescale._core.errors import ExistingFileError


def write_table(
    frame: pd.DataFrame, path: str | os.PathLike[str], *, overwrite: bool = False
) -> None:
    """Write a table in the format that the suffix names."""
    path = Path(path)
    if path.exists() and not overwrite:
        raise ExistingFileError(f"{path} exists. Pass overwrite=True to replace it.")
    if path.suffix == ".xlsx":
        frame.to_excel(path, index=False)
    else:
        frame.to_csv(path, sep="," if path.suffix == ".csv" else "\t", index=False)
