"""Saves that keep their finished blocks, and go on from there when they are run again.

The work is kept in a folder beside the store. Each step can be cut off and repeated: write the
record, write the missing chunks, write the root metadata, mark the store as whole, move it into
place, remove the folder.
"""

import json
from collections.abc import Hashable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any
from uuid import uuid4

import numpy as np
import xarray as xr

from xtimescale._core.errors import ExistingFileError, InputError
from xtimescale._core.execution.scheduling import run_jobs
from xtimescale._core.execution.threads import run_in_threads
from xtimescale._core.version import FORMAT
from xtimescale.io.locations import Location, StorageError
from xtimescale.io.store.encoding import stored_chunks
from xtimescale.io.store.folders import copy_store, list_files, remove
from xtimescale.io.store.identity import Identity, differences
from xtimescale.io.store.inventory import is_chunk
from xtimescale.io.store.leftovers import drop_leftover, sibling_stem
from xtimescale.io.store.staging import INSPECT_FIX, WRITE_FIX, Stage, write_values
from xtimescale.io.store.zarr import checked_path, create_array, final_chunks, write_root

RESUME_FIX = "Run the same save again with resume=True to finish it"


@dataclass(frozen=True)
class Unfinished:
    """A save that has begun. `record` says what is being computed, and into which chunks."""

    destination: Location
    record: dict[str, Any]

    @property
    def stage(self) -> Stage:
        """Where this run writes. Late tasks of a run that was discarded have another place."""
        return Stage(self.destination, f"{_folder_of(self.destination)}/{self.record['run']}")

    @property
    def whole_marker(self) -> str:
        """A file that exists once the new store is complete, and has only to be moved."""
        return f"{self.stage.folder}/whole"

    def is_whole(self) -> bool:
        """Tell whether all that is left is to put the new store in its place."""
        return self.destination.version(self.whole_marker) is not None

    def progress(self) -> tuple[int, int]:
        """Count the chunks of lazy variables that have been written, and that are needed."""
        arrays = self.record["arrays"]
        needed = sum(arrays.values())
        if self.is_whole():
            return needed, needed
        prefix = f"{self.stage.folder}/"
        files = [file.removeprefix(prefix) for file in list_files(self.destination, prefix[:-1])]
        chunks = (file.split("/", 2) for file in files if is_chunk(file) and file.count("/") > 1)
        return sum(f"{part}/{name}" in arrays for part, name, _ in chunks), needed

    def summary(self) -> str:
        """Say how far the save has come."""
        written, needed = self.progress()
        return f"{written:,} of its {needed:,} chunks are written"


def _folder_of(destination: Location) -> str:
    """Return the folder's path."""
    return f"{destination.path}.unfinished"


def _record_file(destination: Location) -> str:
    """Return the path of the file that makes the folder count."""
    return f"{_folder_of(destination)}/run.json"


def find_unfinished(destination: Location) -> Unfinished | None:
    """Return the save to this destination that has begun and not ended, if there is one."""
    if not destination.is_zarr:
        return None
    with destination.reporting("inspect", INSPECT_FIX):
        try:
            if destination.version(_record_file(destination)) is None:
                return None
        except (PermissionError, NotADirectoryError):
            # Access may end at the store itself.
            return None
        text = destination.fs.cat_file(_record_file(destination))
    try:
        record = json.loads(text)
        usable = record["format"] <= FORMAT and record["run"].isalnum()
    except (ValueError, KeyError, TypeError, AttributeError):
        usable = False
    if not usable:
        raise InputError(
            f"{destination.name} has an unfinished save whose record is damaged or from a newer "
            f"version. Delete {destination.name}.unfinished to start again."
        )
    return Unfinished(destination, record)


def discard_unfinished(destination: Location) -> None:
    """Remove the folder, with its record first, so that half of it is never resumed."""
    if destination.version(_record_file(destination)) is not None:
        destination.fs.rm_file(_record_file(destination))
    if destination.fs.exists(_folder_of(destination)):
        remove(destination, _folder_of(destination))


def check_same_run(run: Unfinished, identity: Identity, zarr_format: int | None) -> None:
    """Refuse to add blocks to those of another analysis."""
    found = differences(run.record["identity"], identity)
    if not found and zarr_format not in (None, run.record["zarr_format"]):
        found = f"zarr_format was {run.record['zarr_format']} and is now {zarr_format}"
    if found:
        name = run.destination.name
        hint = " seed=None draws a new seed each time." if "seed was" in found else ""
        raise InputError(
            f"Cannot resume {name}, which was begun with other inputs or parameters: {found}.{hint}"
            f" Restore them, choose another name, or delete {name}.unfinished to start again."
        )


def begin(
    packed: xr.Dataset, destination: Location, identity: Identity, zarr_format: int, base: list[str]
) -> Unfinished:
    """Record a new run. `base` is the version of the store that it adds to."""
    record = {
        "format": FORMAT,
        "run": uuid4().hex[:12],
        "zarr_format": zarr_format,
        "base": base,
        "identity": identity,
        "arrays": {
            _working_path(name, variable, destination): variable.data.npartitions
            for name, variable in packed.variables.items()
            if variable.chunks is not None
        },
    }
    run = Unfinished(destination, record)
    with destination.reporting("write", WRITE_FIX):
        discard_unfinished(destination)
        if destination.is_local:
            Path(run.stage.store).mkdir(parents=True)
        destination.fs.pipe_file(run.stage.marker, b"1")
        destination.write_whole(_record_file(destination), json.dumps(record, indent=1).encode())
    return run


def _working_path(name: Hashable, variable: xr.Variable, destination: Location) -> str:
    """Blocks that will be joined into larger chunks are first kept one by one."""
    joined = final_chunks(variable, destination) != stored_chunks(variable.data)
    return f"{'blocks' if joined and variable.chunks is not None else 'new'}/{name}"


def complete(run: Unfinished, packed: xr.Dataset) -> None:
    """Compute and write what the new store lacks."""
    stage, destination, zarr_format = run.stage, run.destination, run.record["zarr_format"]
    variables = dict(packed.variables)
    paths = {name: _working_path(name, item, destination) for name, item in variables.items()}
    with destination.reporting("write", WRITE_FIX):
        arrays, working = {}, {}
        for name, variable in variables.items():
            chunks = final_chunks(variable, destination)
            place = f"{stage.store}/{name}"
            arrays[name] = create_array(destination, place, variable, chunks, zarr_format)
            working[name] = arrays[name]
            if paths[name].startswith("blocks/"):
                place, chunks = f"{stage.folder}/{paths[name]}", stored_chunks(variable.data)
                working[name] = create_array(destination, place, variable, chunks, zarr_format)
        files = set(list_files(destination, stage.folder))
    lazy = {name: working[name] for name, item in variables.items() if item.chunks is not None}
    present = {
        name: [i for i in _grid(array) if _file(stage, paths[name], array, i) in files]
        for name, array in lazy.items()
    }
    sound = _sound_chunks(lazy, present, destination)
    missing = {name: [i for i in _grid(lazy[name]) if i not in sound[name]] for name in lazy}
    write_values(variables, working, stage, blocks=missing)

    _check_present(stage, lazy, paths)
    apart = {name: lazy[name] for name in lazy if lazy[name] is not arrays[name]}
    write_values({n: _joined(a, arrays[n], stage) for n, a in apart.items()}, arrays, stage)
    write_root(packed, arrays, stage, zarr_format, identity=run.record["identity"])


def _grid(array: Any) -> list[tuple[int, ...]]:
    return list(np.ndindex(array.cdata_shape if array.ndim else ()))


def _file(stage: Stage, path: str, array: Any, index: tuple[int, ...]) -> str:
    return f"{stage.folder}/{path}/{array.metadata.encode_chunk_key(index)}"


class _Written:
    """A zarr array for tasks to read, which shows no URL in their logs and no lost chunk."""

    def __init__(self, array: Any, destination: Location) -> None:
        import zarr

        store = array.store_path
        place = checked_path(store.store, is_chunk, destination.name) / store.path
        self.array = zarr.Array(zarr.AsyncArray(array.metadata, place))
        self.destination = destination
        self.shape, self.ndim, self.dtype = array.shape, array.ndim, _dtype(array)

    def is_sound(self, index: tuple[int, ...]) -> bool:
        try:
            self.array.get_block_selection(index) if index else self.array[...]
        except Exception:
            # Whatever the cause, computing the block again is safe.
            return False
        return True

    def __getitem__(self, region: Any) -> Any:
        with self.destination.reporting("read the finished blocks of", f"{RESUME_FIX}."):
            return self.array[region]


def _sound_chunks(
    arrays: Mapping[Hashable, Any],
    present: Mapping[Hashable, list[tuple[int, ...]]],
    destination: Location,
) -> dict[Hashable, set[tuple[int, ...]]]:
    """Read each chunk back, which tests its checksum: a power cut can leave half a file."""
    chunks = [(name, index) for name, indices in present.items() for index in indices]
    checks = {name: _Written(array, destination).is_sound for name, array in arrays.items()}
    verdicts = run_jobs([partial(checks[name], index) for name, index in chunks], "check-chunk")
    sound: dict[Hashable, set[tuple[int, ...]]] = {name: set() for name in arrays}
    for (name, index), verdict in zip(chunks, verdicts, strict=True):
        if verdict:
            sound[name].add(index)
    return sound


def check_sound(group: Any, destination: Location) -> None:
    """Read every chunk of a finished store back, and raise at the first that is damaged."""

    def check(name: str, array: _Written, index: tuple[int, ...]) -> None:
        if not array.is_sound(index):
            raise StorageError(
                f"{destination.name} is finished, but a chunk of {name!r} is damaged or cannot be "
                "read. Add overwrite=True to compute the store again."
            )

    jobs = []
    for name, array in group.arrays():
        written = _Written(array, destination)
        jobs += [partial(check, name, written, index) for index in _grid(array)]
    run_in_threads(jobs, "checking")


def _check_present(
    stage: Stage, arrays: Mapping[Hashable, Any], paths: Mapping[Hashable, str]
) -> None:
    """Make sure of every chunk before the store is called whole."""
    destination = stage.destination
    with destination.reporting("write", WRITE_FIX):
        files = set(list_files(destination, stage.folder))
        for file in files:
            if file.endswith(".partial") and not is_chunk(file):
                with suppress(FileNotFoundError):
                    destination.fs.rm_file(file)
    for name, array in arrays.items():
        if any(_file(stage, paths[name], array, index) not in files for index in _grid(array)):
            raise StorageError(
                f"Chunks of {name!r} that were written for {destination.name} are not there. "
                f"{RESUME_FIX}."
            )


def _joined(blocks: Any, target: Any, stage: Stage) -> xr.Variable:
    """Read blocks back in the chunks of the finished store."""
    import dask.array

    data = dask.array.from_array(
        _Written(blocks, stage.destination),
        chunks=target.chunks,
        name=f"join-blocks-{uuid4().hex}",
        meta=np.empty((0,) * target.ndim, _dtype(target)),
    )
    return xr.Variable([str(axis) for axis in range(target.ndim)], data)


def _dtype(array: Any) -> Any:
    return np.dtype(object) if array.dtype.kind == "T" else array.dtype


def mark_whole(run: Unfinished) -> None:
    """Decide that the new store replaces whatever is at the destination."""
    with run.destination.reporting("write", f"{WRITE_FIX} {RESUME_FIX}."):
        run.destination.fs.pipe_file(run.whole_marker, b"1")


def put_in_place(run: Unfinished) -> None:
    """Make a whole store the destination. If this is cut off, doing it again finishes it."""
    destination, stage, fs = run.destination, run.stage, run.destination.fs
    with destination.reporting("write", f"{WRITE_FIX} {RESUME_FIX}."):
        if not destination.is_local:
            if not fs.exists(stage.store):
                raise ExistingFileError(f"Another job has finished {destination.name} meanwhile.")
            remove(destination, destination.path)
            copy_store(destination, stage.store, destination.path)
        else:
            backup = f"{sibling_stem(destination, run.record['run'])}.previous"
            if Path(stage.store).exists():
                if Path(destination.path).exists():
                    drop_leftover(destination, backup)
                    Path(destination.path).rename(backup)
                Path(stage.store).rename(destination.path)
            drop_leftover(destination, backup)
        fs.rm_file(_record_file(destination))
    # A task of an earlier attempt may still be writing there, and then tidies up after itself.
    with suppress(OSError):
        discard_unfinished(destination)
