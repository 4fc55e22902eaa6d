"""Writing beside the destination, then swapping, so that a failure leaves the old store whole."""

import json
from collections.abc import Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from uuid import uuid4

import xarray as xr

from xtimescale._core.errors import ExistingFileError, InputError
from xtimescale._core.execution.scheduling import Write, run_writes
from xtimescale._core.execution.writes import arranged
from xtimescale.io.locations import Location, StorageError
from xtimescale.io.store.folders import copy_store, remove
from xtimescale.io.store.leftovers import drop_leftover, find_cut_swap, previous_note, sibling_stem

WRITE_FIX = "Check that you may write and delete there, and that there is room."
INSPECT_FIX = "Check the path and your access to it."


@dataclass(frozen=True)
class Stage:
    """A sibling folder of the destination, which holds the new store until it is complete."""

    destination: Location
    stem: str = field(repr=False)

    @property
    def folder(self) -> str:
        """The sibling itself."""
        return f"{self.stem}.partial"

    @property
    def store(self) -> str:
        """Where to write the new store."""
        return f"{self.folder}/new"

    @property
    def marker(self) -> str:
        """A file that exists for as long as chunks are wanted."""
        return f"{self.folder}/wanted"

    def is_wanted(self) -> bool:
        """Tell whether the save is still going on, as seen from this process."""
        return self.destination.version(self.marker) is not None

    def discard(self) -> None:
        """Remove the sibling, after telling tasks that are still running to stop."""
        with suppress(OSError):
            self.destination.fs.rm_file(self.marker)
        # A task that was in mid-write may add or remove files, and then calls this itself.
        with suppress(OSError):
            remove(self.destination, self.folder)


@contextmanager
def staged(destination: Location, *, overwrite: bool) -> Iterator[Stage]:
    """Give a place to write, and make it the destination if the block succeeds."""
    stage = Stage(destination, sibling_stem(destination, uuid4().hex[:12]))
    try:
        with destination.reporting("write", WRITE_FIX):
            if destination.is_local:
                Path(stage.folder).mkdir(parents=True)
            destination.fs.pipe_file(stage.marker, b"1")
        if overwrite and destination.is_zarr and not destination.is_local:
            _check_may_delete(stage)
        yield stage
        # The computation may have taken hours, in which another job may have used the name.
        replacing = check_replaceable(destination, overwrite=overwrite)
        with destination.reporting("write", WRITE_FIX):
            _swap(stage, replacing=replacing)
    finally:
        # A failure to tidy up must not hide the reason for tidying up.
        with suppress(Exception):
            stage.discard()


def _check_may_delete(stage: Stage) -> None:
    """Many buckets allow writing and forbid deleting. Learn that before the computation."""
    destination, probe = stage.destination, f"{stage.folder}/probe"
    fix = "Replacing a zarr store needs the right to delete. Ask for it, or choose another name."
    with destination.reporting("replace", fix):
        if destination.fs.exists(destination.path):
            destination.fs.pipe_file(probe, b"1")
            destination.fs.rm_file(probe)


def write_values(
    variables: Mapping[Hashable, xr.Variable],
    targets: Mapping[Hashable, Any],
    stage: Stage,
    *,
    in_turn: bool = False,
    blocks: Mapping[Hashable, Sequence[tuple[int, ...]]] | None = None,
) -> None:
    """Fill each target. Of a lazy variable that `blocks` names, write only those blocks."""
    streams: list[Write] = []
    others: list[Write] = []
    for name, variable in variables.items():
        writer = _ChunkWriter(targets[name], stage)
        if variable.chunks is not None:
            writes = streams if len(variable.chunksizes.get("time", ())) > 1 else others
            writes.append(Write(variable.data, writer, (blocks or {}).get(name)))
        elif variable.size:
            writer[...] = variable.values
    run_writes(arranged(streams, others), in_turn=in_turn)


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


def check_replaceable(destination: Location, *, overwrite: bool) -> bool:
    """Refuse a destination that may not be written; return whether something is there."""
    fs, path, name = destination.fs, destination.path, destination.name
    with destination.reporting("inspect", INSPECT_FIX):
        fs.invalidate_cache()
        if destination.is_local:
            ancestor = next(folder for folder in Path(path).parents if folder.exists())
            if not ancestor.is_dir():
                raise InputError(
                    f"Cannot write {name}: {ancestor} is a file, where a folder is needed. "
                    "Choose another path."
                )
        if not fs.exists(path):
            return False
        is_folder = fs.isdir(path)
        if is_folder != destination.is_zarr or (is_folder and not _is_store_or_empty(destination)):
            cut = find_cut_swap(destination)
            if not (is_folder and cut and cut.only_copies_remain):
                raise ExistingFileError(
                    f"{name} already exists and is a {'folder' if is_folder else 'file'} that is "
                    f"not a {'zarr store' if destination.is_zarr else 'netCDF file'}, which even "
                    "overwrite=True does not replace. Choose another name, or remove it yourself."
                    + previous_note(cut)
                )
    if not overwrite:
        raise ExistingFileError(
            f"{name} already exists. Choose another name, or pass overwrite=True to replace it."
        )
    return True


def _is_store_or_empty(folder: Location) -> bool:
    for file in folder.root_metadata():
        with suppress(ValueError):
            metadata = json.loads(folder.fs.cat_file(file))
            if isinstance(metadata, dict) and "zarr_format" in metadata:
                return True
    return not folder.fs.ls(folder.path)


def _swap(stage: Stage, *, replacing: bool) -> None:
    destination, backup = stage.destination, f"{stage.stem}.previous"
    if not destination.is_local and destination.is_zarr:
        _swap_by_copying(stage, backup if replacing else None)
    elif not destination.is_local:
        # One object takes the place of another in a single step.
        copy_store(destination, stage.store, destination.path)
    elif replacing and destination.is_zarr:
        _swap_by_renaming(stage, backup)
    else:
        Path(stage.store).replace(destination.path)


def _swap_by_renaming(stage: Stage, backup: str) -> None:
    """Take two steps, because a rename cannot replace a folder that has contents."""
    destination = stage.destination
    target = Path(destination.path)
    try:
        target.rename(backup)
        Path(stage.store).rename(target)
    finally:
        # Ask the disk how far the swap got: an interrupt can come just after either rename.
        if not Path(stage.store).exists() and target.exists():
            drop_leftover(destination, backup)
        elif Path(backup).exists():
            with _restoring(destination, backup):
                Path(backup).rename(target)


def _swap_by_copying(stage: Stage, backup: str | None) -> None:
    """Stand in for a rename, which object stores lack."""
    destination = stage.destination
    if backup:
        try:
            copy_store(destination, destination.path, backup)
        except BaseException:
            drop_leftover(destination, backup)
            raise
    cleared = False
    try:
        remove(destination, destination.path)
        cleared = True
        copy_store(destination, stage.store, destination.path)
    except BaseException:
        if backup:
            with _restoring(destination, backup):
                # Until then only old files are there, which may be ones that cannot be deleted.
                if cleared:
                    remove(destination, destination.path)
                copy_store(destination, backup, destination.path)
            drop_leftover(destination, backup)
        else:
            remove(destination, destination.path)
        raise
    if backup:
        drop_leftover(destination, backup)


@contextmanager
def _restoring(destination: Location, backup: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        raise StorageError(
            f"Could not write {destination.name}, nor put the old store back "
            f"({type(error).__name__}). The old store is intact beside it, as "
            f"{backup.rpartition('/')[2]}: rename that to recover it."
        ) from (None if destination.secrets else error)
