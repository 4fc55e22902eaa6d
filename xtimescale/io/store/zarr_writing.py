"""Writing zarr stores of format 2 or 3, with the root metadata last."""

import json
import math
from collections.abc import Hashable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xtimescale.io.locations import Location
from xtimescale.io.store.staging import WRITE_FIX, Stage
from xtimescale.io.store.values import stored_chunks
from xtimescale.io.store.writing import write_values
from xtimescale.io.store.zarr_stores import BLOCKS, CHUNK_COUNTS, IDENTITY, zarr_store

# Below this, an object store takes longer over the request than over the bytes.
SMALLEST_OBJECT = 2**20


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
            factor = math.ceil(SMALLEST_OBJECT / (math.prod(chunks) * variable.dtype.itemsize))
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
    place, config = StorePath(zarr_store(on, path)), {"write_empty_chunks": True}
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
    attributes[CHUNK_COUNTS] = {name: a.nchunks if a.size else 0 for name, a in arrays.items()}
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
