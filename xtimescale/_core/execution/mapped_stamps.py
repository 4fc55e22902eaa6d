"""The time stamps of a long recording, which wait in an unnamed temporary file.

An xarray index needs every stamp as a number, and a day at 1 kHz has 0.7 GB of them. Mapped from a
file they are an ordinary array, of which the system loads what is used and may drop it again.
"""

import mmap
import tempfile
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from xtimescale._core.arrays import Array, Floats

# Fewer stamps stay in memory, because each mapping holds one of the files that a process may open.
_MOST_IN_MEMORY = 2**23
_BLOCK = 2**16


class _Mapping(mmap.mmap):
    """A shared mapping, whose pages can be dropped without loss. A user's own may be private."""


def even_stamps(first: int, size: int, rate: float) -> Floats:
    """Return the times of `size` samples, of which the first has the number `first`."""

    def between(start: int, stop: int) -> Floats:
        times = np.arange(start, stop, dtype=np.float64)
        times += first
        times /= rate
        return times

    if size > _MOST_IN_MEMORY:
        # Without room for the file, memory will do.
        with suppress(OSError), tempfile.TemporaryFile() as file:
            for start in range(0, size, _BLOCK):
                file.write(between(start, min(start + _BLOCK, size)).data)
            file.flush()
            return np.frombuffer(_Mapping(file.fileno(), 0), np.float64)
    return between(0, size)


def in_blocks(stamps: Array) -> Iterator[tuple[int, Array]]:
    """Yield views that share their end points, each with its start, and keep none in memory."""
    owner: object = stamps
    while isinstance(owner, np.ndarray | memoryview):
        owner = owner.base if isinstance(owner, np.ndarray) else owner.obj
    for start in range(0, max(stamps.size - 1, 1), _BLOCK):
        yield start, stamps[start : start + _BLOCK + 1]
        if isinstance(owner, _Mapping) and hasattr(mmap, "MADV_DONTNEED"):
            # It is only advice, which a system may refuse.
            with suppress(OSError):
                owner.madvise(mmap.MADV_DONTNEED)
