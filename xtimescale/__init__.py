"""Measure over what stretch of time the brain integrates sound.

Importing the package registers its accessors, such as `da.tci`, with xarray.
"""

from xtimescale import accessors as _accessors  # noqa: F401
from xtimescale import plot, simulate, tci
from xtimescale._core.errors import DataWarning, InputError
from xtimescale._core.status import Status
from xtimescale._core.version import __version__
from xtimescale.io import open, save

__all__ = [
    "DataWarning",
    "InputError",
    "Status",
    "__version__",
    "open",
    "plot",
    "save",
    "simulate",
    "tci",
]
