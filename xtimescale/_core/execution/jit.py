"""The numba settings of every compiled kernel.

Importing this module imports numba, so modules that use it are imported on first use.
"""

from collections.abc import Callable
from typing import ParamSpec, TypeVar, cast

import numba

P = ParamSpec("P")
R = TypeVar("R")

# Sums may be reordered so that they vectorise. Full fast-math would also drop the NaN checks.
_SETTINGS = {"nogil": True, "fastmath": {"reassoc", "contract"}, "error_model": "numpy"}


def kernel(function: Callable[P, R]) -> Callable[P, R]:
    """Compile a serial function that releases the GIL, and cache it on disk.

    numba renews a cached kernel only when its own file changes, so a kernel calls no kernel of
    another file.
    """
    try:
        compiled = numba.njit(cache=True, **_SETTINGS)(function)
    except RuntimeError:  # No folder for the cache is writable, as on some cluster nodes.
        compiled = numba.njit(**_SETTINGS)(function)
    return cast("Callable[P, R]", compiled)
