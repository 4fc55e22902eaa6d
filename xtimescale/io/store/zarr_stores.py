"""Opening zarr stores, after checking that they are whole."""

from collections import Counter
from typing import Any

import xarray as xr

from xtimescale._core.errors import InputError, listing, warn
from xtimescale.io.locations import Location
from xtimescale.io.store.staging import list_files
from xtimescale.io.store.unfinished import is_chunk

# Attributes of the root. xarray hides those that start with "_nc", which keeps them out of the
# copies that it makes.
# How many chunks each array has, because zarr reads a lost chunk as fill values.
CHUNK_COUNTS = "_nchunks"
# The dask chunks of the arrays whose stored chunks are several of those joined.
BLOCKS = "_nc_blocks"
# What a resumable save made the store from.
IDENTITY = "_nc_identity"


def zarr_store(on: Location, path: str) -> Any:
    """Return zarr's view of a folder."""
    from zarr.storage import FsspecStore, LocalStore

    return LocalStore(path) if on.is_local else FsspecStore.from_mapper(on.fs.get_mapper(path))


def find_root(source: Location) -> str:
    """Return the file that marks a zarr store as complete, or say why there is none."""
    if roots := source.root_metadata():
        return roots[0]
    if source.fs.isfile(source.path):
        raise InputError(
            f"{source.name} is a file, and a zarr store is a folder. If it is a netCDF file, "
            "rename it to end in .nc; if it is an archive, unpack it."
        )
    cause = "has no zarr.json or .zgroup" if source.fs.ls(source.path) else "is empty"
    raise InputError(
        f"The folder {source.name} {cause}: it is not a zarr store, or writing or copying it "
        "did not finish. Save or copy it again."
    )


def open_group(source: Location) -> Any:
    """Read the root of a store, and check that no chunk is lost."""
    import zarr

    group = zarr.open(zarr_store(source, source.path).with_read_only(True), mode="r")
    if not isinstance(group, zarr.Group):
        raise InputError(
            f"{source.name} is a bare zarr array, and a group of labelled arrays is needed. "
            "Read it with dask.array.from_zarr and name its dims in an xarray.DataArray."
        )
    counts: Any = group.attrs.get(CHUNK_COUNTS, {})
    files = list_files(source, source.path) if counts else []
    found = Counter(
        file.removeprefix(f"{source.path}/").partition("/")[0] for file in filter(is_chunk, files)
    )
    for name, expected in counts.items():
        if found[name] < expected:
            raise InputError(
                f"{source.name} is incomplete: {name!r} has {found[name]} of its {expected} "
                "chunks. Copy or save the store again."
            )
    return group


def open_zarr(source: Location, decoding: dict[str, Any]) -> xr.Dataset:
    """Open a store without reading its values."""
    group = open_group(source)
    stored = xr.open_dataset(
        group.store,
        engine="zarr",
        consolidated=group.metadata.consolidated_metadata is not None,
        zarr_format=group.metadata.zarr_format,
        # `reading` loads the coordinates, and would do so for the second time.
        create_default_indexes=False,
        **decoding,
    )
    zeros = [name for name, v in stored.variables.items() if v.encoding.get("_FillValue") == 0]
    if zeros and group.metadata.zarr_format == 2:
        warn(
            f"In {source.name}, {listing(zeros)} have the fill value 0, which is zarr's default, "
            "and so every 0 is read as NaN. If zeros are data, use .fillna(0), or write the store "
            "with fill_value=None."
        )
    for name, blocks in group.attrs.get(BLOCKS, {}).items():
        variable = stored.variables[name]
        variable.encoding[BLOCKS] = dict(zip(variable.dims, blocks, strict=True))
    return stored
