"""What the benchmarks share: timing, peak memory and verdicts."""

import platform
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import psutil
from dask.system import CPU_COUNT


def machine() -> str:
    return f"{CPU_COUNT} cores, {platform.machine()}, Python {platform.python_version()}"


def seconds(function: Callable[[], object]) -> float:
    start = time.perf_counter()
    function()
    return time.perf_counter() - start


@contextmanager
def peak_memory() -> Iterator[list[float]]:
    """Sample this process's resident memory. The list's one item is its peak in GB."""
    peak, done = [0.0], threading.Event()

    def watch() -> None:
        while True:
            peak[0] = max(peak[0], psutil.Process().memory_info().rss / 1e9)
            if done.wait(0.01):
                return

    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        yield peak
    finally:
        done.set()
        watcher.join()


def verdict(what: str, value: float, limit: float) -> bool:
    met = value <= limit
    print(f"{what}: {value:.3g} (at most {limit:.3g}: {'met' if met else 'MISSED'})")
    return met
