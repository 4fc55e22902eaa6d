"""Cutting work into chunks that fit in memory, and refusing at once what cannot fit."""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import accumulate, pairwise, product
from typing import Any, TypeVar

from numpy.typing import DTypeLike

from xtimescale._core.errors import InputError
from xtimescale._core.execution.allocation import free_memory

Dim = TypeVar("Dim")


def fitting_chunks(sizes: Mapping[Dim, int], item_bytes: float, limit: float) -> dict[Dim, int]:
    """Halve a chunk along its widest dim, the first of equals, until it fits or is one item.

    Parameters
    ----------
    sizes
        The chunk's size along each dim that may be cut.
    item_bytes
        What one position along those dims takes, with all of the dims that stay whole.
    limit
        The bytes that a chunk may take.

    Examples
    --------
    >>> fitting_chunks({"subject": 3, "electrode": 100}, item_bytes=1e6, limit=80e6)
    {'subject': 3, 'electrode': 25}
    """
    chunk = dict(sizes)
    while math.prod(chunk.values()) > max(1, limit / item_bytes):
        widest = max(chunk, key=chunk.__getitem__)
        chunk[widest] = math.ceil(chunk[widest] / 2)
    return chunk


def chunk_grid(
    sizes: Sequence[int | str],
    shape: tuple[int, ...],
    dtype: DTypeLike | None = None,
    stored: tuple[int, ...] | None = None,
) -> tuple[tuple[int, ...], ...]:
    """Spell out the size of every chunk along each axis.

    A size of -1 is the whole axis. For "auto", dask chooses by `dtype` and by the `stored` chunks.
    """
    from dask.array.core import normalize_chunks

    return tuple(normalize_chunks(tuple(sizes), shape, dtype=dtype, previous_chunks=stored))


def chunk_slices(grid: Sequence[Sequence[int]]) -> Iterator[tuple[Any, ...]]:
    """Yield the slices of each chunk of a grid, in C order."""
    edges = (pairwise(accumulate(sizes, initial=0)) for sizes in grid)
    return product(*([slice(*ends) for ends in axis] for axis in edges))


def require_memory(n_bytes: float, what: str, fix: str) -> None:
    """Refuse a request for more memory than is available."""
    available, limit = free_memory()
    if n_bytes > available:
        raise InputError(
            f"{what} would take {n_bytes / 1e9:,.1f} GB of memory, and {available / 1e9:,.1f} GB "
            f"is available{limit and f' under {limit}'}. {fix}"
        )
