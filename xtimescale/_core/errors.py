"""Errors and warnings. A message says what was received, what is needed and how to fix it."""

import warnings
from collections.abc import Iterable
from inspect import currentframe


class InputError(ValueError):
    """Data, options or a file that a method cannot use."""


# With the OSError first, these keep their type on the way back from a dask worker.
class MissingFileError(FileNotFoundError, InputError):
    """A file, folder or store that is not there."""


class ExistingFileError(FileExistsError, InputError):
    """A file or store that writing would replace, without permission to."""


class DataWarning(UserWarning):
    """Something about the input that may make a result mean less than it seems to."""


def warn(message: str) -> None:
    """Issue a `DataWarning` that points at the caller's line, outside this package."""
    frame, level = currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] == "xtimescale":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, DataWarning, stacklevel=level)


def listing(items: Iterable[object], limit: int = 8) -> str:
    """Quote the first few items for a message.

    Examples
    --------
    >>> listing(["a", "b", "c"], limit=2)
    "'a', 'b' and 1 more"
    """
    quoted = [repr(str(item)) for item in items]
    rest = f" and {len(quoted) - limit} more" if len(quoted) > limit else ""
    return ", ".join(quoted[:limit]) + rest if quoted else "none"
