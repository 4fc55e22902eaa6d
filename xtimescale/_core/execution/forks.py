"""Keeping a forked child able to work, as in `multiprocessing.Pool` on Linux.

A child has its parent's memory and only the thread that forked. It would wait for ever for dask's
pool of threads, and for each lock that another thread held. zarr renews its event loop by itself.
"""

import concurrent.futures.thread  # noqa: F401  Its handler takes a lock, and must run after ours.
import os
import sys
import threading
from collections.abc import Iterator
from functools import cached_property
from typing import Any

# Seconds that a fork waits for another thread to leave a library whose state it is changing.
_COMPILER_WAIT, _NETCDF_WAIT = 60.0, 5.0
# Packages and modules whose locks guard nothing that could be left half changed.
_RENEWED = ("xtimescale.", "dask.threaded", "dask.config", "dask.tokenize", "zarr.core.sync")
_LOCKS = (type(threading.Lock()), type(threading.RLock()))
_forking = threading.local()


def _loaded(module: str, path: str) -> Any:
    """Return an attribute of a module that is imported already, or else None."""
    found: Any = sys.modules.get(module)
    for name in path.split("."):
        found = getattr(found, name, None)
    return found


def _library_locks() -> Iterator[tuple[Any, float]]:
    """Yield the locks of numba and netCDF, in the order in which those take them."""
    for lock in (
        _loaded("numba.core.compiler_lock", "global_compiler_lock._lock"),
        _loaded("llvmlite.binding.ffi", "lib._lock._lock"),
    ):
        if lock is not None:
            yield lock, _COMPILER_WAIT
    for part in _loaded("xarray.backends.netCDF4_", "NETCDF4_PYTHON_LOCK.locks") or ():
        yield part.lock, _NETCDF_WAIT


def _before() -> None:
    _forking.held = []
    for lock, wait in _library_locks():
        if lock.acquire(timeout=wait):
            _forking.held.append(lock)


def _release() -> None:
    while _forking.held:
        _forking.held.pop().release()


def _other_locks() -> Iterator[Any]:
    for name, module in list(sys.modules.items()):
        if name.startswith(_RENEWED) and module is not None:
            for value in list(vars(module).values()):
                yield value
                # In Python 3.11, each cached property has one lock for all instances.
                if isinstance(value, type):
                    for member in vars(value).values():
                        if type(member) is cached_property:
                            yield getattr(member, "lock", None)
    for owner in ("dask.utils", "xarray.backends.locks"):
        yield from (_loaded(owner, "SerializableLock._locks") or {}).values()
    yield _loaded("xarray.backends.file_manager", "FILE_CACHE._lock")


def _in_child() -> None:
    _release()
    for lock in (*(lock for lock, _ in _library_locks()), *_other_locks()):
        if type(lock) in _LOCKS:
            # A re-entrant lock that this thread holds is granted, and stays as it is.
            if lock.acquire(blocking=False):
                lock.release()
            else:
                lock._at_fork_reinit()
    if (pools := _loaded("dask.threaded", "pools")) is not None:
        pools.clear()
        vars(sys.modules["dask.threaded"]).update(
            default_pool=None, main_thread=threading.current_thread()
        )
    (_loaded("dask.config", "config") or {}).pop("pool", None)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_before, after_in_parent=_release, after_in_child=_in_child)
