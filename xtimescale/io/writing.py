"""Computing the variables of a result into their places in a staged store."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import xarray as xr

from xtimescale.io.locations import StorageError
from xtimescale.io.staging import WRITE_FIX, Stage


@dataclass(frozen=True)
class _ChunkWriter:
    """A target for dask that stops writing once the save has been given up.

    When one task fails, dask returns while others are still running, and zarr would make the
    staging folder again for them.
    """

    target: Any
    stage: Stage

    def __setitem__(self, region: Any, block: Any) -> None:
        destination = self.stage.destination
        with destination.reporting("write", WRITE_FIX):
            if not self.stage.is_wanted():
                raise StorageError(
                    f"A dask worker cannot see the folder of {destination.name}. Save to storage "
                    "that all workers share (memory:// is private to one process), or call "
                    ".compute() on the result first."
                )
            try:
                self.target[region] = block
            finally:
                if not self.stage.is_wanted():
                    self.stage.discard()


def write_values(
    packed: xr.Dataset, targets: Mapping[Hashable, Any], stage: Stage, *, in_turn: bool
) -> None:
    """Fill each target. The lazy variables go in one graph, so shared tasks run once."""
    import dask.array

    sources = []
    writers: list[Any] = []
    for name, variable in packed.variables.items():
        writer = _ChunkWriter(targets[name], stage)
        if variable.chunks is not None:
            sources.append(variable.data)
            writers.append(writer)
        elif variable.size:
            writer[...] = variable.values
    if sources:
        # lock=True is a lock that suits the scheduler, and so holds across worker processes.
        dask.array.store(sources, writers, lock=in_turn)
