"""Computing the variables of a result into their places in a staged store."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any
from uuid import uuid4

import xarray as xr

from xtimescale.io.locations import StorageError
from xtimescale.io.store.computing import only_blocks, run_writes
from xtimescale.io.store.staging import WRITE_FIX, Stage


@dataclass(frozen=True)
class _ChunkWriter:
    """A target for dask that stops writing once the save has been given up.

    When one task fails, dask returns while others are still running, and zarr would make the
    staging folder again for them.
    """

    # Workers log the arguments of a failed task, and a URL may hold a password.
    target: Any = field(repr=False)
    stage: Stage

    def __dask_tokenize__(self) -> str:
        # A cluster must not take a write for done because an earlier attempt had the same name.
        return uuid4().hex

    def __setitem__(self, region: Any, block: Any) -> None:
        destination = self.stage.destination
        with destination.reporting("write", WRITE_FIX):
            # At a URL each look costs a request, and the one after the write is enough.
            if destination.is_local:
                self._check_wanted()
            try:
                self.target[region] = block
            finally:
                self._check_wanted()

    def _check_wanted(self) -> None:
        if not self.stage.is_wanted():
            self.stage.discard()
            raise StorageError(
                f"A dask worker cannot see the folder of {self.stage.destination.name}. Save to "
                "storage that all workers share (memory:// is private to one process), or call "
                ".compute() on the result first."
            )


def write_values(
    variables: Mapping[Hashable, xr.Variable],
    targets: Mapping[Hashable, Any],
    stage: Stage,
    *,
    in_turn: bool = False,
    blocks: Mapping[Hashable, Sequence[tuple[int, ...]]] | None = None,
) -> None:
    """Fill each target. Of a lazy variable that `blocks` names, write only those blocks."""
    import dask.array
    from dask.utils import get_scheduler_lock

    # One lock that suits the scheduler, and so holds across worker processes.
    lock = get_scheduler_lock(collection=dask.array.Array) if in_turn else False
    writes = []
    for name, variable in variables.items():
        writer: Any = _ChunkWriter(targets[name], stage)
        if variable.chunks is None:
            if variable.size:
                writer[...] = variable.values
            continue
        write: Any = dask.array.store(variable.data, writer, lock=lock, compute=False)
        wanted = (blocks or {}).get(name)
        if wanted is None or len(wanted) == write.npartitions:
            writes.append(write)
        elif wanted:
            writes.append(only_blocks(write, wanted))
    if writes:
        run_writes(writes)
