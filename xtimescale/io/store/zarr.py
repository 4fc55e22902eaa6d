"""Writing zarr stores of format 2 or 3, with the root metadata last, and opening whole ones."""

import json
import math
from collections.abc import Callable, Hashable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xtimescale._core.errors import InputError, listing, warn
from xtimescale.io.locations import ROOT_METADATA, Location
from xtimescale.io.store.encoding import stored_chunks
from xtimescale.io.store.inventory import take_inventory
from xtimescale.io.store.staging import WRITE_FIX, Stage, write_values

# Below this, an object store takes longer over the request than over the bytes.
_SMALLEST_OBJECT = 2**20

# Attributes of the root. xarray hides those that start with "_nc", which keeps them out of the
# copies that it makes.
# How many chunks each array has, because zarr reads a lost chunk as fill values.
_CHUNK_COUNTS = "_nchunks"
# The dask chunks of the arrays whose stored chunks are several of those joined.
BLOCKS = "_nc_blocks"
# What a resumable save made the store from.
IDENTITY = "_nc_identity"


def write_zarr(packed: xr.Dataset, stage: Stage, zarr_format: int) -> None:
    """Write a packed result."""
    destination = stage.destination
    arrays, variables = {}, {}
    with destination.reporting("write", WRITE_FIX):
        if destination.is_local:
            Path(stage.store).mkdir()
        for name, variable in packed.variables.items():
            chunks, place = final_chunks(variable, destination), f"{stage.store}/{name}"
            arrays[name] = create_array(destination, place, variable, chunks, zarr_format)
            # One task writes each stored chunk, so they need not take turns.
            lazy = variable.chunks is not None
            variables[name] = (
                variable.copy(data=variable.data.rechunk(chunks)) if lazy else variable
            )
    write_values(variables, arrays, stage)
    write_root(packed, arrays, stage, zarr_format)


def final_chunks(variable: xr.Variable, destination: Location) -> tuple[int, ...]:
    """Choose the stored chunks: the variable's own, which at a URL are joined if small."""
    chunks = list(stored_chunks(variable.data))
    if not destination.is_local:
        for axis in reversed(range(variable.ndim)):
            factor = math.ceil(_SMALLEST_OBJECT / (math.prod(chunks) * variable.dtype.itemsize))
            chunks[axis] = min(chunks[axis] * factor, max(variable.shape[axis], 1))
    return tuple(chunks)


def create_array(
    on: Location, path: str, variable: xr.Variable, chunks: tuple[int, ...], zarr_format: int
) -> Any:
    """Write an array's metadata, and leave any chunks that are there already."""
    import zarr
    from numcodecs import Zstd
    from zarr.codecs import ZstdCodec
    from zarr.storage import MemoryStore, StorePath

    kind, dims = variable.dtype.kind, [str(dim) for dim in variable.dims]
    attributes = _listed(variable.attrs)
    options: dict[str, Any] = {"compressors": ZstdCodec(level=1, checksum=True)}
    if zarr_format == 2:
        options = {"compressors": Zstd(level=1, checksum=True)}
        attributes["_ARRAY_DIMENSIONS"] = dims
    else:
        options["dimension_names"] = dims
    # Made in memory, because zarr would spend requests on looking for what it might replace.
    files: dict[str, Any] = {}
    model = zarr.create_array(
        MemoryStore(files),
        shape=variable.shape,
        dtype=str if kind == "O" else variable.dtype,
        chunks=chunks,
        # In format 2, xarray reads values that equal the fill value as missing.
        fill_value=np.nan if kind == "f" else None,
        attributes=attributes,
        zarr_format=2 if zarr_format == 2 else 3,
        **options,
    )
    if on.is_local:
        Path(path).mkdir(parents=True, exist_ok=True)
    for key, contents in files.items():
        on.fs.pipe_file(f"{path}/{key}", contents.to_bytes())
    place, config = StorePath(_zarr_store(on, path)), {"write_empty_chunks": True}
    return zarr.Array(zarr.AsyncArray(model.metadata, place, config))  # type: ignore[call-overload]


def write_root(
    packed: xr.Dataset,
    arrays: Mapping[Hashable, Any],
    stage: Stage,
    zarr_format: int,
    *,
    identity: Mapping[str, Any] | None = None,
) -> None:
    """Describe the group, with a copy of each array's metadata, so that one request opens it.

    zarr warns when asked to make that copy, and silencing a warning would change the filters of
    every thread.
    """
    from zarr.buffer import default_buffer_prototype

    attributes = _listed(packed.attrs)
    attributes[_CHUNK_COUNTS] = {name: a.nchunks if a.size else 0 for name, a in arrays.items()}
    own = {name: stored_chunks(variable.data) for name, variable in packed.variables.items()}
    if blocks := {name: own[name] for name in arrays if own[name] != arrays[name].chunks}:
        attributes[BLOCKS] = blocks
    if identity:
        attributes[IDENTITY] = identity
    members = {
        (name, key): json.loads(contents.to_bytes())
        for name, array in arrays.items()
        for key, contents in array.metadata.to_buffer_dict(default_buffer_prototype()).items()
    }
    files: dict[str, Any]
    if zarr_format == 2:
        files = {".zattrs": attributes, ".zgroup": {"zarr_format": 2}}
        copies = files | {f"{name}/{key}": member for (name, key), member in members.items()}
        files[".zmetadata"] = {"zarr_consolidated_format": 1, "metadata": copies}
    else:
        copies = {str(name): member for (name, _), member in members.items()}
        inline = {"kind": "inline", "must_understand": False, "metadata": copies}
        root = {"zarr_format": 3, "node_type": "group", "attributes": attributes}
        files = {"zarr.json": root | {"consolidated_metadata": inline}}
    with stage.destination.reporting("write", WRITE_FIX):
        for key, contents in files.items():
            text = json.dumps(contents, indent=1)
            stage.destination.fs.pipe_file(f"{stage.store}/{key}", text.encode())


def _listed(attrs: dict[Any, Any]) -> dict[str, Any]:
    return {
        key: value.tolist() if isinstance(value, np.ndarray | np.generic) else value
        for key, value in attrs.items()
    }


def _zarr_store(on: Location, path: str) -> Any:
    """Return zarr's view of a folder."""
    from zarr.storage import FsspecStore, LocalStore

    if on.is_local:
        return LocalStore(path)
    fs = on.fs
    if fs.async_impl:
        # zarr would make this twin by way of JSON, which cannot hold a session or a timeout.
        fs = type(fs)(*fs.storage_args, **(fs.storage_options | {"asynchronous": True}))
    return FsspecStore.from_mapper(fs.get_mapper(path))


def checked_path(store: Any, is_required: Callable[[str], bool], name: str) -> Any:
    """Return a place for a zarr group or array to read from, where a lost chunk raises."""
    from zarr.storage import StorePath

    from xtimescale.io.store.checked import CheckedStore

    return StorePath(CheckedStore(store, is_required, name))


def find_root(source: Location) -> str:
    """Return the file that marks a zarr store as complete, or say why there is none."""
    if roots := source.root_metadata():
        return roots[0]
    if not source.is_web and source.fs.isfile(source.path):
        raise InputError(
            f"{source.name} is a file, and a zarr store is a folder. If it is a netCDF file, "
            "rename it to end in .nc; if it is an archive, unpack it."
        )
    entries = source.fs.ls(source.path, detail=False)
    if any(entry.rpartition("/")[2] in ROOT_METADATA for entry in entries):
        raise InputError(f"{source.name} can be listed but not read. Check your access to it.")
    cause = "has no zarr.json or .zgroup" if entries else "is empty"
    raise InputError(
        f"The folder {source.name} {cause}: it is not a zarr store, or writing or copying it "
        "did not finish. If it is what remains of a store, delete it and save or copy it again."
    )


def open_group(source: Location, root: str) -> Any:
    """Read the `root` file of a store, whose lost chunks then raise at once or when read."""
    import zarr

    store, key = _zarr_store(source, source.path).with_read_only(True), root.rpartition("/")[2]
    # zarr must not try other files: a server may answer "forbidden" for those that are absent.
    if key == ".zgroup":
        group: Any = zarr.open_group(store, mode="r", zarr_format=2)
    else:
        group = zarr.open(store, mode="r", zarr_format=3 if key == "zarr.json" else 2)
    if not isinstance(group, zarr.Group):
        raise InputError(
            f"{source.name} is a bare zarr array, and a group of labelled arrays is needed. "
            "Read it with dask.array.from_zarr and name its dims in an xarray.DataArray."
        )
    written: Any = group.attrs.get(_CHUNK_COUNTS, {})
    place = checked_path(store, take_inventory(source, group, written).requires, source.name)
    return zarr.Group(zarr.AsyncGroup(group.metadata, place))


def open_zarr(source: Location, root: str, decoding: dict[str, Any]) -> xr.Dataset:
    """Open a store without reading its values."""
    group = open_group(source, root)
    consolidated = group.metadata.consolidated_metadata is not None
    stored = xr.open_dataset(
        group.store,
        engine="zarr",
        consolidated=consolidated,
        zarr_format=group.metadata.zarr_format,
        # `opening` loads the coordinates, and would do so for the second time.
        create_default_indexes=False,
        **decoding,
    )
    if source.is_web and not (consolidated or stored.variables):
        raise InputError(
            f"The variables of {source.name} cannot be found: the server does not list them, nor "
            "does the store. Run zarr.consolidate_metadata on it, and publish it again."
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
