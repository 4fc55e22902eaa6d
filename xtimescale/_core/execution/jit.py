"""The numba settings of every compiled kernel, and its cache on disk.

Importing this module imports numba, so modules that use it are imported on first use.
"""

import hashlib
import pickle
from collections.abc import Callable
from contextlib import suppress
from typing import Any, ParamSpec, TypeVar, cast

import numba
from numba.core import caching, serialize

P = ParamSpec("P")
R = TypeVar("R")

# Sums may be reordered so that they vectorise. Full fast-math would also drop the NaN checks.
_SETTINGS = {"nogil": True, "fastmath": {"reassoc", "contract"}, "error_model": "numpy"}


def kernel(function: Callable[P, R]) -> Callable[P, R]:
    """Compile a serial function that releases the GIL, and cache it on disk.

    numba renews a cached kernel only when its own file changes, so a kernel calls no kernel of
    another file.
    """
    compiled = numba.njit(**_SETTINGS)(function)
    # No folder for the cache may be writable, as on some cluster nodes.
    with suppress(RuntimeError, OSError, AttributeError):
        compiled._cache = _ForgivingCache(function)
    return cast("Callable[P, R]", compiled)


class _ForgivingCache(caching.FunctionCache):  # type: ignore[misc]
    """A cache whose failures cost a compilation, which then replaces what was damaged."""

    def __init__(self, function: Callable[..., object]) -> None:
        super().__init__(function)
        stamp = self._impl.locator.get_source_stamp()
        self._cache_file = _CheckedFiles(self.cache_path, f"{self._impl.filename_base}.sum", stamp)

    def load_overload(self, signature: object, context: object) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # Unpickling damaged bytes can raise anything.
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: object, compiled: object) -> None:
        with suppress(Exception):
            super().save_overload(signature, compiled)


class _CheckedFiles(caching.IndexDataCacheFile):  # type: ignore[misc]
    """Machine code with a checksum, and with what it was compiled from and for.

    Damaged code can still unpickle. And numba writes its index first, so that after a full disk or
    a race between processes, the index can point to the code of an older source or of other types.
    """

    def save(self, key: object, code: object) -> None:
        packed = serialize.dumps(((numba.__version__, self._source_stamp, key), code))
        super().save(key, (hashlib.sha256(packed).digest(), packed))

    def load(self, key: object) -> Any:
        if (stored := super().load(key)) is None:
            return None
        checksum, packed = stored
        if hashlib.sha256(packed).digest() != checksum:
            return None
        origin, code = pickle.loads(packed)
        return code if origin == (numba.__version__, self._source_stamp, key) else None
