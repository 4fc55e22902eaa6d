"""Using every core once: dask supplies the threads, and BLAS stays serial under them."""

import itertools
import sys
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from functools import lru_cache
from typing import Any

# Seconds before a progress bar appears.
_PATIENCE = 2.0


@lru_cache(maxsize=1)
def _blas_libraries(_n_modules: int) -> Any:
    """Find the loaded BLAS libraries. That takes milliseconds, and only an import adds one."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


class _ProcessLimit:
    """Holds BLAS to one thread until the last of the overlapping callers has left.

    Callers that each restored the setting would undo one another, and threadpoolctl lets only the
    thread that made a limit lift it. So a thread of its own does both.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0
        self._cleanup = ExitStack()
        self._keeper: ThreadPoolExecutor
        self._held: Any = None

    def __enter__(self) -> Any:
        """Return the libraries that are held, among them any loaded since the first caller came."""
        with self._lock:
            libraries = _blas_libraries(len(sys.modules))
            if not self._users:
                self._keeper = self._cleanup.enter_context(ThreadPoolExecutor(1))
            if not self._users or libraries is not self._held:
                self._hold(libraries)
            self._users += 1
            return libraries

    def _hold(self, libraries: Any) -> None:
        keeper, limit = self._keeper, ExitStack()
        keeper.submit(lambda: limit.enter_context(libraries.limit(limits=1))).result()
        self._cleanup.callback(lambda: keeper.submit(limit.close).result())
        self._held = libraries

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._cleanup.close()


_process_limit = _ProcessLimit()
# A kernel that calls a whole method, as a null does, must not start threads of its own.
_in_kernel = ContextVar("in_kernel", default=False)


@contextmanager
def serial_blas() -> Iterator[None]:
    """Keep BLAS to one thread, whether it was built with a limit per process or per thread."""
    if _in_kernel.get():
        yield
        return
    with _process_limit as libraries, libraries.limit(limits=1):
        token = _in_kernel.set(True)
        try:
            yield
        finally:
            _in_kernel.reset(token)


def thread_count() -> int:
    """Return the number of threads that dask uses here."""
    import dask.config
    from dask.system import CPU_COUNT

    return int(dask.config.get("num_workers", None) or CPU_COUNT)


def _watched() -> bool:
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())


def _bar() -> Any:
    """Return tqdm's class for this terminal or notebook."""
    with warnings.catch_warnings():
        # Without ipywidgets a notebook gets a bar of text, which needs no warning.
        warnings.filterwarnings("ignore", "IProgress not found")
        from tqdm.auto import tqdm
    return tqdm


def progress_over(steps: range, description: str) -> Iterable[int]:
    """Show a bar for a long loop, as `progress` does."""
    if _in_kernel.get() or not _watched():
        return steps
    watched: Iterable[int] = _bar()(steps, desc=description, delay=_PATIENCE, leave=False)
    return watched


@contextmanager
def counting(total: int, description: str) -> Iterator[Callable[[str], None]]:
    """Show a bar over named steps, as `progress` does. Call what it gives as each one starts."""
    if not _watched():
        yield lambda name: None
        return
    with _bar()(total=total, desc=description, delay=_PATIENCE, leave=False) as bar:
        started = itertools.count()

        def start(name: str) -> None:
            bar.set_postfix_str(name, refresh=False)
            bar.update(next(started) - bar.n)

        yield start


@contextmanager
def progress(description: str) -> Iterator[None]:
    """Show a bar for long local dask computations, on a terminal or in a notebook."""
    if not _watched():
        yield
        return
    bar = _bar()
    from tqdm.dask import TqdmCallback

    with TqdmCallback(tqdm_class=bar, desc=description, delay=_PATIENCE, leave=False):
        yield


def run_in_threads(jobs: Sequence[Callable[[], None]], description: str) -> None:
    """Run jobs in this process, even when a cluster is dask's default scheduler."""
    import dask.threaded

    graph = {("job", index): (serial_blas()(job),) for index, job in enumerate(jobs)}
    if _in_kernel.get():
        for job in jobs:
            job()
        return
    with _process_limit, progress(description):
        dask.threaded.get(graph, list(graph))


def compute_here(tasks: Sequence[object], description: str) -> tuple[Any, ...]:
    """Compute dask collections in this process, as `run_in_threads` runs jobs."""
    from dask.base import compute

    results: tuple[Any, ...]
    if _in_kernel.get():
        results = compute(*tasks, scheduler="synchronous")
    else:
        with _process_limit, progress(description):
            results = compute(*tasks, scheduler="threads")
    return results
