"""Writing and opening zarr stores."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xtimescale._core.errors import InputError
from xtimescale.io.locations import Location
from xtimescale.io.staging import WRITE_FIX, Stage
from xtimescale.io.values import stored_chunks
from xtimescale.io.writing import write_values

# zarr reads a lost chunk as fill values, so the root records how many each array has. xarray
# hides attributes that start with "_nc", which keeps the counts out of the copies it makes.
_CHUNK_COUNTS = "_nchunks"


def write_zarr(packed: xr.Dataset, stage: Stage) -> None:
    """Write a packed result, with the root metadata last."""
    destination = stage.destination
    with destination.reporting("write", WRITE_FIX):
        if destination.is_local:
            Path(stage.store).mkdir()
        arrays = {
            name: _create_array(stage, str(name), variable)
            for name, variable in packed.variables.items()
        }
    # One task writes each stored chunk, so they need not take turns.
    write_values(packed, arrays, stage, in_turn=False)
    with destination.reporting("write", WRITE_FIX):
        destination.fs.pipe_file(f"{stage.store}/zarr.json", _root_metadata(packed, arrays, stage))


def _create_array(stage: Stage, name: str, variable: xr.Variable) -> Any:
    import zarr
    from zarr.codecs import ZstdCodec

    kind = variable.dtype.kind
    return zarr.create_array(
        # Opened at the array itself, so that zarr does not write the root ahead of the data.
        _store(stage.destination, f"{stage.store}/{name}"),
        shape=variable.shape,
        dtype=str if kind == "O" else variable.dtype,
        chunks=stored_chunks(variable.data),
        fill_value=np.nan if kind == "f" else None,
        compressors=ZstdCodec(level=1, checksum=True),
        dimension_names=[str(dim) for dim in variable.dims],
        attributes=_listed(variable.attrs),
        zarr_format=3,
        config={"write_empty_chunks": True},
    )


def _root_metadata(packed: xr.Dataset, arrays: dict[Any, Any], stage: Stage) -> bytes:
    """Describe the group, with a copy of each array's metadata.

    xarray warns when it opens a store without that copy. zarr warns when asked to make it, and
    silencing a warning would change the filters of every thread.
    """
    read = stage.destination.fs.cat_file
    members = {name: json.loads(read(f"{stage.store}/{name}/zarr.json")) for name in arrays}
    counts = {name: array.nchunks if array.size else 0 for name, array in arrays.items()}
    root = {
        "zarr_format": 3,
        "node_type": "group",
        "attributes": _listed(packed.attrs) | {_CHUNK_COUNTS: counts},
        "consolidated_metadata": {"kind": "inline", "must_understand": False, "metadata": members},
    }
    return json.dumps(root, indent=1).encode()


def _listed(attrs: dict[Any, Any]) -> dict[str, Any]:
    return {
        key: value.tolist() if isinstance(value, np.ndarray | np.generic) else value
        for key, value in attrs.items()
    }


def _store(on: Location, path: str) -> Any:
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


def open_zarr(source: Location, decoding: dict[str, Any]) -> xr.Dataset:
    """Open a store without reading its values, after checking that no chunk is lost."""
    import zarr

    store = _store(source, source.path).with_read_only(True)
    group = zarr.open(store, mode="r")
    if not isinstance(group, zarr.Group):
        raise InputError(
            f"{source.name} is a bare zarr array, and a group of labelled arrays is needed. "
            "Read it with dask.array.from_zarr and name its dims in an xarray.DataArray."
        )
    counts: Any = group.attrs.get(_CHUNK_COUNTS, {})
    for name, expected in counts.items():
        array = group.get(name)
        found = array.nchunks_initialized if isinstance(array, zarr.Array) and expected else 0
        if found < expected:
            raise InputError(
                f"{source.name} is incomplete: {name!r} has {found} of its {expected} chunks. "
                "Copy or save the store again."
            )
    consolidated = group.metadata.consolidated_metadata is not None
    return xr.open_dataset(store, engine="zarr", consolidated=consolidated, **decoding)
