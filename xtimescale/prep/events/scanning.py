"""Going through one long channel block by block, keeping only what each block yields."""

from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np
import xarray as xr

from xtimescale._core.arrays import Floats
from xtimescale._core.dims import require_signal
from xtimescale._core.errors import InputError
from xtimescale._core.execution.graphs import constant
from xtimescale.prep.events.windows import Windows, cut

Found = TypeVar("Found")

BLOCK = 2**17


def one_channel(data: xr.DataArray, what: str) -> xr.Variable:
    """Return the values along `time`, refusing several channels."""
    require_signal(data, ["time"], what)
    others = [dim for dim in data.dims if dim != "time"]
    for dim in others:
        if data.sizes[dim] != 1:
            raise InputError(
                f"{what.capitalize()} has {data.sizes[dim]} entries along {dim!r}, and one channel "
                f"is needed. Pick it with .sel({dim}=...)."
            )
    return data.variable.isel(dict.fromkeys(others, 0))


def scan(
    channel: xr.Variable, find: Callable[[Floats, int], Found], starts: Sequence[int], size: int
) -> list[Found]:
    """Call `find(samples, start)` on `size` samples from each start, with NaN beyond the ends."""

    def blocks(firsts: Sequence[int]) -> xr.Variable:
        windows = Windows(np.array(firsts), size, np.ones(len(firsts), dtype=bool))
        return cut(channel, windows, "block", per_chunk=1).astype(np.float64)

    if channel.chunks is None:
        return [find(blocks([start]).values[0], start) for start in starts]

    from dask.base import compute
    from dask.delayed import delayed

    # As a task of its own, whatever `find` holds enters the graph once.
    shared = constant(find)
    lazy = zip(blocks(starts).data.to_delayed().ravel(), starts, strict=True)
    return list(compute(*(delayed(_call)(shared, block, start) for block, start in lazy)))


def _call(find: Callable[[Floats, int], Found], block: Floats, start: int) -> Found:
    return find(block[0], start)
