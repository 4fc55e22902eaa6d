"""What the benchmarks share: timing, peak memory and verdicts."""

import json
import os
import platform
import re
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from types import TracebackType

import dask
import numpy as np
import psutil
from dask.system import CPU_COUNT
from threadpoolctl import threadpool_limits

from benchmarks.table import MET, MISSED, Row

ROWS_FILE = "XTIMESCALE_BENCHMARK_ROWS"


def machine() -> str:
    about = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.+)", about.read_text()) if about.exists() else None
    processor = model[1] if model else platform.processor() or platform.machine()
    return f"{CPU_COUNT} cores of {processor}, with Python {platform.python_version()}"


def seconds(function: Callable[[], object]) -> float:
    start = time.perf_counter()
    function()
    return time.perf_counter() - start


@contextmanager
def on_cores(count: int, *, blas: bool = False) -> Iterator[None]:
    """Give dask so many threads, or BLAS for a peer that has no other. Never give them to both."""
    with dask.config.set(num_workers=1 if blas else count), threadpool_limits(count if blas else 1):
        yield


def core_counts() -> dict[int, str]:
    """Return the numbers of cores that a race is run on, with their names."""
    return {1: "one core", 2: "two cores"} if CPU_COUNT > 1 else {1: "one core"}


def arithmetic_rate(dtype: str) -> float:
    """Return the operations that one core does in a second, in a large matrix product."""
    matrix = np.ones((1500, 1500), dtype)
    with on_cores(1):
        return 2 * len(matrix) ** 3 / min(seconds(lambda: matrix @ matrix) for _ in range(3))


def memory_rate() -> float:
    """Return the bytes that one core reads from main memory in a second."""
    values = np.ones(50_000_000)
    with on_cores(1):
        return values.nbytes / min(seconds(lambda: values @ values) for _ in range(3))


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


def report(measure: str, result: str, target: str = "", met: bool | None = None) -> None:
    """Print a row of the table, and pass it to `python -m benchmarks` if that is waiting."""
    word = "" if met is None else MET if met else MISSED
    print(f"{measure}: {result}" + (f" ({target}: {word.strip('*')})" if word else ""), flush=True)
    _record(Row(measure, result, target, word))


def verdict(measure: str, value: float, limit: float, unit: str = "") -> bool:
    met = bool(value <= limit)
    report(measure, f"{value:.3g} {unit}".strip(), f"At most {limit:.3g} {unit}".strip(), met)
    return met


def faster(measure: str, ours: float, theirs: float, target: float) -> bool:
    """Judge our seconds against a peer's."""
    met = bool(theirs / ours >= target)
    result = f"{_figure(theirs / ours)} times as fast: {duration(ours)} against {duration(theirs)}"
    report(measure, result, f"At least {target:g}", met)
    return met


def floor(measure: str, least: float, ours: float) -> None:
    """Report the seconds that arithmetic or memory alone would take, beside ours."""
    report(f"Limit: {measure}", f"{duration(least)}, which is {least / ours:.0%} of our time")


def duration(time: float) -> str:
    return f"{_figure(time * 1e3)} ms" if time < 0.1 else f"{_figure(time)} s"


def _figure(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def _record(entry: Row | str) -> None:
    if ROWS_FILE in os.environ:
        with Path(os.environ[ROWS_FILE]).open("a") as file:
            print(json.dumps(entry), file=file)


def _record_crash(kind: type[BaseException], error: BaseException, trace: TracebackType) -> None:
    # A crash and a missed target both end with status 1. The table must tell them apart.
    _record(kind.__name__)
    sys.__excepthook__(kind, error, trace)


if ROWS_FILE in os.environ:
    sys.excepthook = _record_crash
