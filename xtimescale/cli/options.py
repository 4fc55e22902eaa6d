"""Parsing and checking the values of options."""

import argparse
import json
from pathlib import Path
from typing import Any

import numpy as np

from xtimescale._core.errors import ExistingFileError

_LONGEST_RANGE = 10_000


def add_storage_option(command: argparse.ArgumentParser) -> None:
    """Declare `--storage-option`, which gives a list of pairs."""
    command.add_argument(
        "--storage-option",
        type=_storage_option,
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="for the file system of URLs, such as anon=true; may be repeated",
    )


def _storage_option(text: str) -> tuple[str, Any]:
    # No message repeats the text, which may be a credential.
    key, equals, value = text.partition("=")
    if not (key and equals):
        raise argparse.ArgumentTypeError("give it as KEY=VALUE")
    if value.lower() in ("true", "false"):
        return key, value.lower() == "true"
    try:
        return key, json.loads(value) if value.startswith("{") else value
    except ValueError:
        raise argparse.ArgumentTypeError("a value that starts with { must be JSON") from None


def check_outputs(*paths: Path, overwrite: bool) -> None:
    """Refuse to replace files in an output folder without `--overwrite`."""
    if not overwrite and (taken := [path for path in paths if path.exists()]):
        raise ExistingFileError(f"{taken[0]} exists. Choose another folder, or add --overwrite.")


def count(text: str) -> int:
    """Parse a whole number of at least 1."""
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number of at least 1")
    return int(text)


def chunk_size(text: str) -> tuple[str, int]:
    """Parse `DIM=N`."""
    dim, _, size = text.rpartition("=")
    if not dim:
        raise argparse.ArgumentTypeError(f"{text!r} is not of the form electrode=16")
    return dim, count(size)


def seconds_or_range(text: str) -> list[float]:
    """Parse a number of seconds, or `FIRST:LAST:N` for N of them in equal ratios."""
    try:
        if ":" not in text:
            return [float(text)]
        first, last, size = text.split(":")
        if 0 < float(first) < float(last) < np.inf and 2 <= int(size) <= _LONGEST_RANGE:
            return list(map(float, np.geomspace(float(first), float(last), int(size))))
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(
        f"{text!r} is neither seconds, such as 0.1, nor a rising range of 2 to "
        f"{_LONGEST_RANGE:,} values, such as 0.02:2:100"
    )
