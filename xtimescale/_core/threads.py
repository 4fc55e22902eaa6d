"""Using every core once: dask supplies the threads, and BLAS stays serial under them."""

import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager

_lock = threading.Lock()
_limits = ExitStack()
_users = 0


@contextmanager
def serial_blas() -> Iterator[None]:
    """Hold BLAS to one thread until the last of the overlapping callers has left.

    The setting belongs to the process, so callers that each restored it would undo one another.
    """
    from threadpoolctl import threadpool_limits

    global _users
    with _lock:
        if not _users:
            _limits.enter_context(threadpool_limits(1, user_api="blas"))
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if not _users:
                _limits.close()


def thread_count() -> int:
    """Return the number of threads that dask uses here."""
    import dask.config
    from dask.system import CPU_COUNT

    return int(dask.config.get("num_workers", None) or CPU_COUNT)


@contextmanager
def progress(description: str) -> Iterator[None]:
    """Show a bar for long local dask computations, on a terminal or in a notebook."""
    if not ("ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())):
        yield
        return
    from tqdm.dask import TqdmCallback

    with TqdmCallback(desc=description, delay=2.0, leave=False):
        yield


def run_in_threads(jobs: Sequence[Callable[[], None]], description: str) -> None:
    """Run jobs in this process, even when a cluster is dask's default scheduler."""
    import dask.threaded

    graph = {("job", index): (job,) for index, job in enumerate(jobs)}
    with serial_blas(), progress(description):
        dask.threaded.get(graph, list(graph))
