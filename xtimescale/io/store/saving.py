"""What a save does, given its options and what is at the destination already."""

from contextlib import suppress
from dataclasses import dataclass

import xarray as xr

from xtimescale._core.errors import ExistingFileError, InputError
from xtimescale._core.options import check_flag
from xtimescale.io.locations import Location
from xtimescale.io.store.appending import appended, check_append_dim
from xtimescale.io.store.layout import pack
from xtimescale.io.store.netcdf_files import write_netcdf
from xtimescale.io.store.reading import read
from xtimescale.io.store.records import Identity, differences, identify
from xtimescale.io.store.resuming import begin, check_same_run, complete, mark_whole, put_in_place
from xtimescale.io.store.staging import check_replaceable, staged
from xtimescale.io.store.unfinished import (
    RESUME_FIX,
    Unfinished,
    discard_unfinished,
    find_unfinished,
)
from xtimescale.io.store.zarr_stores import IDENTITY, open_group
from xtimescale.io.store.zarr_writing import write_zarr

_INSPECT_FIX = "Check the path and your access to it."


@dataclass(frozen=True)
class Options:
    """The options of `save`."""

    overwrite: bool
    resume: bool
    append_dim: str | None
    zarr_format: int | None

    @property
    def replaces(self) -> bool:
        """Whether the new store may take the place of an old one."""
        return self.overwrite or self.append_dim is not None


def check_allowed(destination: Location, options: Options) -> Unfinished | None:
    """Refuse what can be refused without seeing the result. Return any unfinished save."""
    name = destination.name
    check_flag("overwrite", options.overwrite)
    check_flag("resume", options.resume)
    if options.zarr_format not in (None, 2, 3):
        raise InputError(f"zarr_format must be 2 or 3, not {options.zarr_format!r}.")
    if not destination.is_zarr and (options.resume or options.zarr_format):
        option = "resume=True" if options.resume else "zarr_format"
        raise InputError(f"{option} needs a zarr store, and {name} is netCDF. End it in .zarr.")
    if options.overwrite and options.append_dim is not None:
        raise InputError("overwrite=True replaces a store and append_dim adds to it. Choose one.")
    run = find_unfinished(destination)
    with destination.reporting("inspect", _INSPECT_FIX):
        if run and not (options.resume or options.overwrite):
            raise ExistingFileError(
                f"An earlier save to {name} is unfinished: {run.summary()}. {RESUME_FIX}, or "
                f"delete {name}.unfinished to start again."
            )
        # The move of a whole store may have been cut off, and have left half of one.
        if not (run and run.is_whole()):
            check_replaceable(destination, overwrite=options.replaces or options.resume)
    return run


def write(result: xr.Dataset | xr.DataArray, destination: Location, options: Options) -> None:
    """Save a result."""
    run = check_allowed(destination, options)
    packed = pack(result, is_zarr=destination.is_zarr)
    if options.append_dim is not None:
        check_append_dim(result, options.append_dim)
    if options.resume:
        _write_resumably(result, packed, destination, options, run)
        return
    if run and run.is_whole():
        put_in_place(run)
    base = _base(destination, options)
    zarr_format = _format(destination, options)
    if base:
        packed = _with_stored(result, destination, options)
    with staged(destination, overwrite=options.replaces) as stage:
        if destination.is_zarr:
            write_zarr(packed, stage, zarr_format)
        else:
            write_netcdf(packed, stage)
        _check_base(base, destination, options)
    if run:
        with suppress(OSError):
            discard_unfinished(destination)


def _write_resumably(
    result: xr.Dataset | xr.DataArray,
    packed: xr.Dataset,
    destination: Location,
    options: Options,
    run: Unfinished | None,
) -> None:
    identity = identify(result)
    if options.append_dim is not None:
        identity["settings"]["append_dim"] = options.append_dim
    if run:
        check_same_run(run, identity, options.zarr_format)
    if not (run and run.is_whole()):
        if _is_done(destination, identity, options):
            return
        check_replaceable(destination, overwrite=options.replaces)
        base = run.record["base"] if run else _base(destination, options)
        _check_base(base, destination, options)
        if base:
            packed = _with_stored(result, destination, options)
        run = run or begin(packed, destination, identity, _format(destination, options), base)
        complete(run, packed)
        # The computation may have taken hours, in which another job may have used the name.
        check_replaceable(destination, overwrite=options.replaces)
        _check_base(base, destination, options)
        mark_whole(run)
    put_in_place(run)


def _is_done(destination: Location, identity: Identity, options: Options) -> bool:
    """Tell whether this very save has finished. Refuse another's store that may not be replaced."""
    try:
        with destination.reporting("open", "Check your access to it."):
            if not destination.root_metadata():
                return False
            group = open_group(destination)
    except InputError:
        # A damaged store may be replaced, but not taken for finished.
        if options.overwrite:
            return False
        raise
    recorded, stored_format = group.attrs.get(IDENTITY), group.metadata.zarr_format
    found = differences(recorded, identity) if recorded else "it was saved without resume=True"
    if not found and options.zarr_format not in (None, stored_format):
        found = f"its zarr_format is {stored_format}"
    if found and not options.replaces:
        raise ExistingFileError(
            f"{destination.name} is finished, and is not known to hold this result: {found}. "
            "Choose another name, or add overwrite=True to replace it."
        )
    return not found


def _format(destination: Location, options: Options) -> int:
    if options.zarr_format is None and options.append_dim is not None:
        with destination.reporting("inspect", _INSPECT_FIX):
            return 2 if destination.fs.exists(f"{destination.path}/.zgroup") else 3
    return options.zarr_format or 3


def _base(destination: Location, options: Options) -> list[str]:
    """Return the version of the store that is added to; empty if there is none."""
    if options.append_dim is None:
        return []
    with destination.reporting("inspect", _INSPECT_FIX):
        destination.fs.invalidate_cache()
        files = destination.root_metadata() if destination.is_zarr else [destination.path]
        return list((files and destination.version(files[0])) or ())


def _check_base(base: list[str], destination: Location, options: Options) -> None:
    if _base(destination, options) != base:
        fix = f"Delete {destination.name}.unfinished, and add" if options.resume else "Add"
        raise InputError(
            f"{destination.name} has changed since this addition to it began, and that change "
            f"would be lost. {fix} the result again."
        )


def _with_stored(
    result: xr.Dataset | xr.DataArray, destination: Location, options: Options
) -> xr.Dataset:
    joined = appended(
        read(destination, "stored"), result, str(options.append_dim), destination.name
    )
    return pack(joined, is_zarr=destination.is_zarr)
