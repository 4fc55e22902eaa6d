"""Locks that hold among dask's tasks."""

import threading
from typing import Any

from xarray.backends.netCDF4_ import NETCDF4_PYTHON_LOCK

_held = threading.local()


class NetCDFLock:
    """One thread at a time in the netCDF library, which crashes the process otherwise.

    xarray locks reads and writes of values, but not those of metadata. After a failed computation
    dask leaves tasks running, and they would meet the next open or save inside the library. This is
    xarray's own lock, made re-entrant so that it can be held around a call to xarray.
    """

    def acquire(self, blocking: bool = True) -> bool:
        """Take the lock, unless this thread already has it."""
        depth = getattr(_held, "depth", 0)
        if not depth and NETCDF4_PYTHON_LOCK.acquire(blocking) is False:
            return False
        _held.depth = depth + 1
        return True

    def release(self) -> None:
        """Undo one `acquire`."""
        _held.depth -= 1
        if not _held.depth:
            NETCDF4_PYTHON_LOCK.release()

    def __enter__(self) -> None:
        self.acquire()

    def __exit__(self, *error: object) -> None:
        self.release()


def portable_lock() -> Any:
    """Return a lock that can be sent with a task. Its copies within one process are one lock."""
    from dask.utils import SerializableLock

    return SerializableLock()
