"""Using every core once: dask supplies the threads, and BLAS stays serial under them."""

import itertools
import os
import sys
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar, copy_context
from functools import lru_cache
from typing import Any

from xtimescale._core.execution.allocation import usable_cores
from xtimescale._core.execution.cancellation import stop_if_cancelled, watch_computations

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
        self.forget()

    def forget(self) -> None:
        """Start without callers, as a forked child must, which lacks their threads."""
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
            self._users = max(0, self._users - 1)
            if not self._users:
                self._cleanup.close()


_process_limit = _ProcessLimit()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_process_limit.forget)
# A kernel that calls a whole method, as a null does, must not start threads of its own.
_in_kernel = ContextVar("in_kernel", default=False)


@contextmanager
def serial_blas() -> Iterator[None]:
    """Keep BLAS to one thread, whether it was built with a limit per process or per thread."""
    stop_if_cancelled()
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
    """Return the number of threads to use: what dask was told, or else what the job may have."""
    import dask.config

    pool = dask.config.get("pool", None)
    size = getattr(pool, "_max_workers", None) or getattr(pool, "_processes", None)
    return int(size or dask.config.get("num_workers", None) or usable_cores())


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


class _Threads(ThreadPoolExecutor):
    """Threads that work in their caller's context, as those of recent releases of dask do."""

    def submit(self, function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        return super().submit(copy_context().run, function, *args, **kwargs)


def get_in_threads(graph: Any, keys: Any, **_: object) -> Any:
    """Be dask's threaded scheduler, with threads of this call's own.

    Dask's pool may be one of processes, or still be busy with work that was interrupted.
    """
    from dask.threaded import get

    watch_computations()
    pool = _Threads(thread_count())
    try:
        return get(graph, keys, pool=pool)
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def run_in_threads(jobs: Sequence[Callable[[], None]], description: str) -> None:
    """Run jobs in this process, even when a cluster is dask's default scheduler."""
    if _in_kernel.get():
        for job in jobs:
            stop_if_cancelled()
            job()
        return
    graph = {("job", index): (serial_blas()(job),) for index, job in enumerate(jobs)}
    with _process_limit, progress(description):
        get_in_threads(graph, list(graph))


def compute_here(tasks: Sequence[object], description: str) -> tuple[Any, ...]:
    """Compute dask collections in this process, as `run_in_threads` runs jobs."""
    from dask.base import compute

    results: tuple[Any, ...]
    if _in_kernel.get():
        results = compute(*tasks, scheduler="synchronous")
    else:
        with _process_limit, progress(description):
            results = compute(*tasks, scheduler=get_in_threads)
    return results
