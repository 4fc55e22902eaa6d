"""Ending the tasks that still run when their computation is given up, as after Ctrl-C.

Python interrupts only the main thread, and dask then leaves the tasks in the other threads to run
to their end. So each computation has a flag, which reaches its tasks with the context that dask
copies to them, and their long loops call `stop_if_cancelled`.
"""

from contextvars import ContextVar

import numpy as np

from xtimescale._core.arrays import Booleans

# Of the computation that this code is part of, and of those around it.
_flags: ContextVar[tuple[Booleans, ...]] = ContextVar("cancellation", default=())


class _Abandoned(BaseException):
    """Ends a task that nobody waits for. No `except Exception` takes it for a failed fit."""


def stop_if_cancelled() -> None:
    """End this task if its computation was given up. It costs about as much as an empty call.

    Call it in each loop that can run for a second, where an exception leaves nothing half changed.
    """
    for flag in _flags.get():
        if flag[0]:
            raise _Abandoned


def cancellation_flag() -> Booleans:
    """Return (1,), for a compiled loop to leave once it is true. Call `stop_if_cancelled` after."""
    flags = _flags.get()
    return flags[0] if flags else np.zeros(1, bool)


def _start(_graph: object) -> None:
    _flags.set((*_flags.get(), np.zeros(1, bool)))


def _finish(_graph: object, _state: object, failed: bool) -> None:
    flags = _flags.get()
    # In this order, a second Ctrl-C cannot leave the caller with a flag that is set.
    _flags.set(flags[:-1])
    if failed:
        flags[-1][0] = True


def watch_computations() -> None:
    """Give a flag to each later local computation, since users compute lazy results themselves."""
    from dask.callbacks import Callback

    Callback.active.add((_start, None, None, None, _finish))
