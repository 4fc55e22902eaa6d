"""Writing beside the destination, then swapping, so that a failure leaves the old store whole."""

import json
import shutil
from collections.abc import Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from glob import has_magic
from pathlib import Path
from typing import Any
from uuid import uuid4

import xarray as xr

from xtimescale._core.errors import ExistingFileError, InputError, warn
from xtimescale._core.execution.scheduling import Write, run_writes
from xtimescale.io.locations import ROOT_METADATA, Location, StorageError

WRITE_FIX = "Check that it can be written to and that there is room."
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
    parent, slash, name = destination.path.rpartition("/")
    stage = Stage(destination, f"{parent}{slash}{name[:50]}.{uuid4().hex[:12]}")
    try:
        with destination.reporting("write", WRITE_FIX):
            if destination.is_local:
                Path(stage.folder).mkdir(parents=True)
            destination.fs.pipe_file(stage.marker, b"1")
        yield stage
        # The computation may have taken hours, in which another job may have used the name.
        replacing = check_replaceable(destination, overwrite=overwrite)
        with destination.reporting("write", WRITE_FIX):
            _swap(stage, replacing=replacing)
    finally:
        # A failure to tidy up must not hide the reason for tidying up.
        with suppress(Exception):
            stage.discard()


def write_values(
    variables: Mapping[Hashable, xr.Variable],
    targets: Mapping[Hashable, Any],
    stage: Stage,
    *,
    in_turn: bool = False,
    blocks: Mapping[Hashable, Sequence[tuple[int, ...]]] | None = None,
) -> None:
    """Fill each target. Of a lazy variable that `blocks` names, write only those blocks."""
    writes = []
    for name, variable in variables.items():
        writer = _ChunkWriter(targets[name], stage)
        if variable.chunks is not None:
            writes.append(Write(variable.data, writer, (blocks or {}).get(name)))
        elif variable.size:
            writer[...] = variable.values
    run_writes(writes, in_turn=in_turn)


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
            raise ExistingFileError(
                f"{name} already exists and is a {'folder' if is_folder else 'file'} that is not a "
                f"{'zarr store' if destination.is_zarr else 'netCDF file'}, which even "
                "overwrite=True does not replace. Choose another name, or remove it yourself."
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
    if not destination.is_local:
        _swap_by_copying(stage, backup if replacing else None)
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
            _drop_backup(destination, backup)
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
            _drop_backup(destination, backup)
            raise
    try:
        remove(destination, destination.path)
        copy_store(destination, stage.store, destination.path)
    except BaseException:
        if backup:
            with _restoring(destination, backup):
                remove(destination, destination.path)
                copy_store(destination, backup, destination.path)
            _drop_backup(destination, backup)
        else:
            remove(destination, destination.path)
        raise
    if backup:
        _drop_backup(destination, backup)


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


def _drop_backup(destination: Location, backup: str) -> None:
    try:
        remove(destination, backup)
    except OSError:
        warn(
            f"Could not remove {backup.rpartition('/')[2]}, a leftover copy beside "
            f"{destination.name}. It is safe to delete."
        )


def list_files(on: Location, path: str) -> list[str]:
    """List the files below a folder as they are now."""
    on.fs.invalidate_cache()
    return list(on.fs.find(path))


def _files(on: Location, path: str) -> tuple[list[str], list[str]]:
    """List a store's files: its root metadata, and all the others."""
    files = list_files(on, path)
    roots = {f"{path}/{key}" for key in ROOT_METADATA}
    return [file for file in files if file in roots], [file for file in files if file not in roots]


def copy_store(on: Location, source: str, target: str) -> None:
    """Copy the root metadata last, so that half a copy does not open."""
    for files in filter(None, reversed(_files(on, source))):
        targets = [target + file.removeprefix(source) for file in files]
        on.fs.copy(files, targets, on_error="raise")


def remove(on: Location, path: str) -> None:
    """Remove the root metadata first, so that half a store does not open."""
    if on.is_local:
        for key in ROOT_METADATA:
            Path(path, key).unlink(missing_ok=True)
        shutil.rmtree(path)
        return
    for files in filter(None, _files(on, path)):
        # The bulk call is far quicker, but would read "run[12]" as a pattern for other stores.
        if any(map(has_magic, files)):
            for file in files:
                on.fs.rm_file(file)
        else:
            on.fs.rm(files)
