"""Lazy reads that fail rather than return values from a damaged or replaced store."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from numbers import Integral
from typing import Any, Literal, TypeAlias
from uuid import uuid4

import numpy as np
import xarray as xr
from xarray.backends import NetCDF4DataStore

from xtimescale._core.errors import InputError, MissingFileError, listing
from xtimescale._core.version import FORMAT, __version__
from xtimescale.io.formats.chunks import is_chunk_size
from xtimescale.io.locations import Location, locate
from xtimescale.io.store.attributes import read_note, unpack_attrs
from xtimescale.io.store.layout import coordinate_names, unpack
from xtimescale.io.store.netcdf_files import (
    Download,
    briefly_open,
    check_is_file,
    open_netcdf,
    without_default_fill,
)
from xtimescale.io.store.unfinished import RESUME_FIX, find_unfinished
from xtimescale.io.store.values import PARTS, unpack_values
from xtimescale.io.store.zarr_stores import BLOCKS, find_root, open_zarr

Chunks: TypeAlias = Literal["stored", "auto"] | int | Mapping[Any, Any] | None

_READ_FIX = (
    "It may be truncated, damaged or not in the format that its suffix names. Check your access "
    "to it, or copy or save it again."
)


@dataclass(frozen=True)
class _Source:
    """A store as it was when opened. It keeps a downloaded copy alive."""

    location: Location
    watched: Location
    file: str = field(repr=False)
    version: object
    download: Download | None = None
    netcdf: NetCDF4DataStore | None = None

    def values(self, variable: xr.Variable) -> Any:
        if not self.netcdf:
            return variable.values
        with briefly_open(self.netcdf):
            return without_default_fill(variable.values, variable.encoding)

    def check_unchanged(self) -> None:
        if self.watched.version(self.file) != self.version:
            raise InputError(
                f"{self.location.name} was replaced or removed after it was opened, or this dask "
                "worker cannot see it. Open it again; chunks=None reads it all at once."
            )


class Reader:
    """One stored variable, as an array that dask can slice."""

    def __init__(self, name: Hashable, variable: xr.Variable, source: _Source) -> None:
        self.name, self.variable, self.source = name, variable, source
        self.note = read_note(variable.attrs)
        self.dims = tuple(dim for dim in variable.dims if dim != PARTS)
        self.ndim = len(self.dims)
        self.shape = variable.shape[: self.ndim]

    @property
    def dtype(self) -> Any:
        """The type of the values as they were saved."""
        return unpack_values(np.empty((0, 2), self.variable.dtype), self.note).dtype

    def __getitem__(self, region: Any) -> Any:
        with self.source.location.reporting(f"read {self.name!r} from", _READ_FIX):
            try:
                return unpack_values(self.source.values(self.variable[region]), self.note)
            finally:
                # New values under the old labels would pass for a result. Checking after the
                # read also catches a swap during it.
                self.source.check_unchanged()


def read(location: Location, chunks: Chunks) -> xr.Dataset | xr.DataArray:
    """Open a store, load its coordinates and leave its data lazy."""
    with location.reporting("open", _READ_FIX):
        stored, source = _open_stored(location)
        _check_format(stored, location.name)
        _check_chunks(chunks, stored)
        coords = coordinate_names(stored)
        variables = {
            name: _restore(Reader(name, variable, source), None if name in coords else chunks)
            for name, variable in stored.variables.items()
        }
        return unpack(stored, variables)


def _open_stored(location: Location) -> tuple[xr.Dataset, _Source]:
    location.fs.invalidate_cache()
    roots = location.root_metadata() if location.is_zarr else []
    if not roots and (run := find_unfinished(location)):
        raise InputError(f"{location.name} is unfinished: {run.summary()}. {RESUME_FIX}.")
    if not (roots or location.fs.exists(location.path)):
        raise MissingFileError(f"{location.name} does not exist. Check the path.")
    decoding = {
        "cache": False,
        # Our time axes are floats with units "s", which must not become timedeltas.
        "decode_timedelta": xr.coders.CFTimedeltaCoder(decode_via_units=False),
    }
    if location.is_zarr:
        root = roots[0] if roots else find_root(location)
        source = _Source(location, location, root, location.version(root))
        return open_zarr(location, decoding), source
    check_is_file(location)
    download = None if location.is_local else Download(location)
    local = locate(download.path, None) if download else location
    version = local.version(local.path)
    stored, file = open_netcdf(local.path, location.name, decoding)
    return stored, _Source(location, local, local.path, version, download, file)


def _check_format(stored: xr.Dataset, name: str) -> None:
    # A result that is a DataArray has its attributes on the variable.
    holders = [stored.attrs, *(variable.attrs for variable in stored.variables.values())]
    for found in (attrs.get("xtimescale_format", FORMAT) for attrs in holders):
        _check_version(found, name)
    _check_version(read_note(stored.attrs).get("format", FORMAT), name)
    if not stored.variables and not read_note(stored.attrs):
        raise InputError(
            f"{name} is empty: it has no variables at its top level. If they are in a group, "
            "use xarray.open_dataset(..., group=...)."
        )


def _check_version(found: Any, name: str) -> None:
    if not isinstance(found, Integral) or int(found) > FORMAT:
        raise InputError(
            f"{name} has xtimescale_format {found}, and xtimescale {__version__} reads formats up "
            f"to {FORMAT}. A newer version wrote it: upgrade xtimescale to open it."
        )


def _check_chunks(chunks: Any, stored: xr.Dataset) -> None:
    if isinstance(chunks, Mapping):
        dims = [dim for dim in stored.dims if dim != PARTS]
        if unknown := [dim for dim in chunks if dim not in dims]:
            raise InputError(
                f"chunks names {listing(unknown)}, but the store's dims are {listing(dims, 20)}. "
                "Use those."
            )
        valid = all(map(is_chunk_size, chunks.values()))
    else:
        valid = (
            chunks is None or is_chunk_size(chunks) or (type(chunks) is str and chunks == "stored")
        )
    if not valid:
        raise InputError(
            f"chunks={chunks!r} is not understood. Give 'stored', None, a size (a positive whole "
            "number, -1 or 'auto'), or a dict from dims to sizes."
        )


def _restore(reader: Reader, chunks: Chunks) -> xr.Variable:
    import dask.array

    stored = reader.variable
    attrs = unpack_attrs(stored.attrs)
    if chunks is None:
        return xr.Variable(reader.dims, reader[...], attrs)

    on_disk = stored.encoding.get("preferred_chunks", {})
    if not isinstance(chunks, Mapping):
        chunks = {} if chunks == "stored" else dict.fromkeys(reader.dims, chunks)
    saved = stored.encoding.get(BLOCKS, on_disk)
    sizes = tuple(chunks.get(dim, saved.get(dim, "auto")) for dim in reader.dims)
    if "labels" in reader.note or stored.dtype.kind in "OT" or not stored.size:
        # The width of text is not known until it is read, nor can dask size its chunks.
        variable = xr.Variable(reader.dims, reader[...], attrs)
        if not isinstance(variable.dtype, np.dtype):
            return variable
        whole = [-1 if size == "auto" or not stored.size else size for size in sizes]
        return variable.chunk(dict(zip(reader.dims, whole, strict=True)))
    whole_chunks = tuple(on_disk[dim] for dim in reader.dims) if on_disk else None
    wanted = dask.array.core.normalize_chunks(
        sizes, reader.shape, dtype=reader.dtype, previous_chunks=whole_chunks
    )
    data = dask.array.from_array(
        reader,
        # Blocks that were joined for an object store are fetched once, and cut apart again.
        chunks=whole_chunks if BLOCKS in stored.encoding else wanted,
        # A name made from the path would let a cluster reuse chunks of an overwritten store.
        name=f"open-{uuid4().hex}",
        meta=np.empty((0,) * reader.ndim, reader.dtype),
        fancy=False,
    )
    return xr.Variable(reader.dims, data.rechunk(wanted), attrs)
