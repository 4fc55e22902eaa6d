"""What a save does, given its options and what is at the destination already."""

import os
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Literal

import xarray as xr

from xtimescale._core.errors import ExistingFileError, InputError
from xtimescale._core.options import check_flag
from xtimescale.io.locations import Location, locate
from xtimescale.io.store.appending import appended, check_append_dim
from xtimescale.io.store.encoding import pack
from xtimescale.io.store.identity import Identity, differences, identify
from xtimescale.io.store.leftovers import CutSwap, find_cut_swap, previous_note
from xtimescale.io.store.netcdf import write_netcdf
from xtimescale.io.store.opening import read
from xtimescale.io.store.resuming import (
    RESUME_FIX,
    Unfinished,
    begin,
    check_same_run,
    check_sound,
    complete,
    discard_unfinished,
    find_unfinished,
    mark_whole,
    put_in_place,
)
from xtimescale.io.store.staging import INSPECT_FIX, check_replaceable, staged
from xtimescale.io.store.zarr import IDENTITY, open_group, write_zarr


def save(
    result: xr.Dataset | xr.DataArray,
    path: str | os.PathLike[str],
    *,
    overwrite: bool = False,
    resume: bool = False,
    append_dim: str | None = None,
    zarr_format: Literal[2, 3] | None = None,
    storage_options: Mapping[str, Any] | None = None,
) -> None:
    """Write a result to a zarr store or a netCDF file.

    A lazy result is computed once, chunk by chunk, on the current dask scheduler. The store is
    written beside `path` and takes its place only when complete, so a failed or interrupted
    save leaves an existing store as it was.

    Parameters
    ----------
    result : xarray.Dataset or xarray.DataArray
        What to save. It is not modified, and its ``encoding`` is ignored.
    path : str or path-like
        A path or an fsspec URL that ends in ``.zarr`` or ``.nc``. Missing folders are made.
    overwrite : bool, default False
        Replace an existing store, which may be the one that `result` is read from. A folder
        that holds anything but a zarr store is never replaced.
    resume : bool, default False
        Keep finished blocks in ``<path>.unfinished`` if the save is cut off, and compute only the
        missing ones when it is run again, from any process. Pass it from the first run on. A
        store that the same save has finished is read back, and left as it is unless a chunk is
        damaged. That raises, or with `overwrite` is mended by computing it again. zarr only.
    append_dim : str, optional
        Add `result` to the store along this dim, such as ``"electrode"`` or ``"subject"``. Its
        labels must be new, and its parameters and all else the same. A missing store is made.
    zarr_format : {2, 3}, optional
        By default 3, or the format of the store that is added to.
    storage_options : dict, optional
        Options for the file system of a URL, such as credentials. They are not stored.

    Raises
    ------
    FileExistsError
        If something at `path` may not be replaced. Nothing is computed.
    ValueError
        If a name, attribute or dtype cannot be stored, or the store to resume or add to was made
        from other inputs or parameters. The message names what differs.

    See Also
    --------
    open : Read the result back.

    Notes
    -----
    Attributes keep their types, and nothing is pickled. Every chunk has a checksum, except scalars
    and lazy text in netCDF. A netCDF file is written one chunk at a time, and at a URL it passes
    through a local temporary file, which workers must see. At a URL, small chunks are joined up to
    1 MiB, and no folders are made.

    For `resume`, a lazy input that is no store, such as a recording, is known by its values, so
    every run first reads it once. One that holds something unreadable, such as a generator, is
    refused.

    With `append_dim`, TCI fits, spectra and their fits may differ in how their recordings were
    processed. What differs moves to the attribute `recording_parameters`, and `bad_seconds` are
    added up.

    Examples
    --------
    >>> import tempfile
    >>> import xarray as xr
    >>> from xtimescale.io import open, save
    >>> coefficients = xr.DataArray([1 + 2j], dims="frequency", attrs={"baseline": None})
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     save(coefficients, f"{folder}/morlet.nc")
    ...     open(f"{folder}/morlet.nc", chunks=None).identical(coefficients)
    True
    """
    request = _Request(locate(path, storage_options), overwrite, resume, append_dim, zarr_format)
    run, cut = _check_request(request)
    packed = pack(result, is_zarr=request.destination.is_zarr)
    if append_dim is not None:
        check_append_dim(result, append_dim)
    write = _write_resumably if resume else _write_at_once
    write(result, packed, request, run)
    if cut:
        cut.clear()


def check_destination(
    path: str | os.PathLike[str],
    *,
    overwrite: bool,
    resume: bool = False,
    append_dim: str | None = None,
    zarr_format: Literal[2, 3] | None = None,
    storage_options: Mapping[str, Any] | None = None,
) -> None:
    """Refuse now a destination that `save` would refuse, without writing anything."""
    request = _Request(locate(path, storage_options), overwrite, resume, append_dim, zarr_format)
    _check_request(request)


@dataclass(frozen=True)
class _Request:
    """The destination and the options of a save."""

    destination: Location
    overwrite: bool
    resume: bool
    append_dim: str | None
    zarr_format: int | None

    @property
    def replaces(self) -> bool:
        """Whether the new store may take the place of an old one."""
        return self.overwrite or self.append_dim is not None


def _check_request(request: _Request) -> tuple[Unfinished | None, CutSwap | None]:
    """Refuse what can be refused without seeing the result. Return what earlier saves left."""
    destination, name = request.destination, request.destination.name
    check_flag("overwrite", request.overwrite)
    check_flag("resume", request.resume)
    if request.zarr_format not in (None, 2, 3):
        raise InputError(f"zarr_format must be 2 or 3, not {request.zarr_format!r}.")
    if not destination.is_zarr and (request.resume or request.zarr_format):
        option = "resume=True" if request.resume else "zarr_format"
        raise InputError(f"{option} needs a zarr store, and {name} is netCDF. End it in .zarr.")
    if request.overwrite and request.append_dim is not None:
        raise InputError("overwrite=True replaces a store and append_dim adds to it. Choose one.")
    run = find_unfinished(destination)
    with destination.reporting("inspect", INSPECT_FIX):
        cut = find_cut_swap(destination)
        if run and not (request.resume or request.overwrite):
            raise ExistingFileError(
                f"An earlier save to {name} is unfinished: {run.summary()}. {RESUME_FIX}, or "
                f"delete {name}.unfinished to start again.{previous_note(cut)}"
            )
        # The move of a whole store may have been cut off, and have left half of one.
        if not (run and run.is_whole()):
            # Above all, an addition must not take the missing store for a new one.
            if cut and not request.overwrite:
                raise ExistingFileError(cut.explanation())
            check_replaceable(destination, overwrite=request.replaces or request.resume)
    return run, cut


def _write_at_once(
    result: xr.Dataset | xr.DataArray, packed: xr.Dataset, request: _Request, run: Unfinished | None
) -> None:
    """Write a whole new store, and drop the unfinished `run`, if there is one."""
    destination = request.destination
    if run and run.is_whole():
        put_in_place(run)
    base, zarr_format = _base(request), _format(request)
    if base:
        packed = _with_stored(result, request)
    with staged(destination, overwrite=request.replaces) as stage:
        if destination.is_zarr:
            write_zarr(packed, stage, zarr_format)
        else:
            write_netcdf(packed, stage)
        _check_base(request, base)
    if run:
        with suppress(OSError):
            discard_unfinished(destination)


def _write_resumably(
    result: xr.Dataset | xr.DataArray, packed: xr.Dataset, request: _Request, run: Unfinished | None
) -> None:
    """Go on with the unfinished `run`, or begin one unless the store holds this result already."""
    destination, identity = request.destination, identify(result)
    if request.append_dim is not None:
        identity["settings"]["append_dim"] = request.append_dim
    if run:
        check_same_run(run, identity, request.zarr_format)
    if not (run and run.is_whole()):
        if _is_done(request, identity):
            return
        check_replaceable(destination, overwrite=request.replaces)
        base = run.record["base"] if run else _base(request)
        _check_base(request, base)
        if base:
            packed = _with_stored(result, request)
        run = run or begin(packed, destination, identity, _format(request), base)
        complete(run, packed)
        # The computation may have taken hours, in which another job may have used the name.
        check_replaceable(destination, overwrite=request.replaces)
        _check_base(request, base)
        mark_whole(run)
    put_in_place(run)


def _is_done(request: _Request, identity: Identity) -> bool:
    """Tell whether this very save has finished, and its store is sound."""
    destination = request.destination
    try:
        with destination.reporting("open", "Check your access to it."):
            if not (roots := destination.root_metadata()):
                return False
            group = open_group(destination, roots[0])
            if _holds(group, request, identity):
                check_sound(group, destination)
                return True
    except InputError:
        # A damaged store may be replaced, but not taken for finished.
        if not request.overwrite:
            raise
    return False


def _holds(group: Any, request: _Request, identity: Identity) -> bool:
    """Tell whether the store is of this result. Refuse another's that may not be replaced."""
    recorded, stored_format = group.attrs.get(IDENTITY), group.metadata.zarr_format
    found = differences(recorded, identity) if recorded else "it was saved without resume=True"
    if not found and request.zarr_format not in (None, stored_format):
        found = f"its zarr_format is {stored_format}"
    if found and not request.replaces:
        raise ExistingFileError(
            f"{request.destination.name} is finished, and is not known to hold this result: "
            f"{found}. Choose another name, or add overwrite=True to replace it."
        )
    return not found


def _format(request: _Request) -> int:
    destination = request.destination
    if request.zarr_format is None and request.append_dim is not None:
        with destination.reporting("inspect", INSPECT_FIX):
            return 2 if destination.fs.exists(f"{destination.path}/.zgroup") else 3
    return request.zarr_format or 3


def _base(request: _Request) -> list[str]:
    """Return the version of the store that is added to; empty if there is none."""
    if request.append_dim is None:
        return []
    destination = request.destination
    with destination.reporting("inspect", INSPECT_FIX):
        destination.fs.invalidate_cache()
        files = destination.root_metadata() if destination.is_zarr else [destination.path]
        return list((files and destination.version(files[0])) or ())


def _check_base(request: _Request, base: list[str]) -> None:
    if _base(request) != base:
        name = request.destination.name
        fix = f"Delete {name}.unfinished, and add" if request.resume else "Add"
        raise InputError(
            f"{name} has changed since this addition to it began, and that change would be lost. "
            f"{fix} the result again."
        )


def _with_stored(result: xr.Dataset | xr.DataArray, request: _Request) -> xr.Dataset:
    destination, dim = request.destination, str(request.append_dim)
    joined = appended(read(destination, "stored"), result, dim, destination.name)
    return pack(joined, is_zarr=destination.is_zarr)
