"""Opening a store, whose lazy reads fail rather than give values from a damaged or replaced one."""

import os
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from numbers import Integral
from typing import Any, Literal, TypeAlias
from uuid import uuid4

import numpy as np
import xarray as xr
from xarray.backends import NetCDF4DataStore

from xtimescale._core.errors import InputError, MissingFileError, listing
from xtimescale._core.execution.digests import UnidentifiableError, VariableReader
from xtimescale._core.execution.memory import chunk_grid
from xtimescale._core.version import FORMAT, __version__
from xtimescale.io.formats.chunks import is_chunk_size
from xtimescale.io.locations import Location, locate
from xtimescale.io.store.attributes import read_note, unpack_attrs
from xtimescale.io.store.encoding import PARTS, coordinate_names, unpack, unpack_values
from xtimescale.io.store.leftovers import find_cut_swap, previous_note
from xtimescale.io.store.netcdf import (
    Download,
    briefly_open,
    check_is_file,
    open_netcdf,
    without_default_fill,
)
from xtimescale.io.store.resuming import RESUME_FIX, find_unfinished
from xtimescale.io.store.zarr import BLOCKS, find_root, open_zarr

Chunks: TypeAlias = Literal["stored", "auto"] | int | Mapping[Any, Any] | None

_READ_FIX = (
    "It may be truncated, damaged or not in the format that its suffix names. Check your access "
    "to it, or copy or save it again."
)


def open(
    path: str | os.PathLike[str],
    *,
    chunks: Chunks = "stored",
    storage_options: Mapping[str, Any] | None = None,
) -> xr.Dataset | xr.DataArray:
    """Open a zarr store or a netCDF file lazily.

    Parameters
    ----------
    path : str or path-like
        A path or an fsspec URL that ends in ``.zarr`` or ``.nc``.
    chunks : "stored", "auto", int, dict or None, default "stored"
        The dask chunks: as on disk, one size for every dim, or sizes by dim, where the dims
        left out stay as on disk. A size of -1 is the whole dim, and "auto" lets dask choose.
        None reads everything into memory.
    storage_options : dict, optional
        Options for the file system of a URL, such as credentials.

    Returns
    -------
    xarray.Dataset or xarray.DataArray
        What `save` was given, with its coordinates in memory. A store made elsewhere gives a
        Dataset, with CF packing decoded.

    Raises
    ------
    FileNotFoundError
        If nothing is at `path`.
    ValueError
        If the store is empty, unfinished, of another kind or in a newer format. A damaged or
        lost chunk, or a store replaced since it was opened, raises when values are computed.

    See Also
    --------
    save : Write a result.

    Notes
    -----
    Only the top-level group is read. Text is read at once. In a store made elsewhere, `valid_range`
    is not applied, and in zarr 2, values equal to the `fill_value` are NaN, with a warning if that
    is 0. A chunk that such a store lacks when it is opened reads as fill values, and so does any
    lost chunk of it if its files cannot be listed.

    Examples
    --------
    >>> import tempfile
    >>> import xarray as xr
    >>> from xtimescale.io import open, save
    >>> fit = xr.Dataset({"width": ("electrode", [0.05, 0.2])}, {"electrode": ["G1", "G2"]})
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     save(fit, f"{folder}/fit.zarr")
    ...     float(open(f"{folder}/fit.zarr").width.sel(electrode="G2"))
    0.2
    """
    return read(locate(path, storage_options), chunks)


def read(location: Location, chunks: Chunks) -> xr.Dataset | xr.DataArray:
    """Open a store, load its coordinates and leave its data lazy.

    Whatever reads a stored result comes through here: `open`, appending and the command line.
    """
    with location.reporting("open", _READ_FIX):
        stored, source = _open_stored(location)
        _check_format(stored, location.name)
        _check_chunks(chunks, stored)
        coords = coordinate_names(stored)
        variables = {
            name: _restore(_Reader(name, variable, source), None if name in coords else chunks)
            for name, variable in stored.variables.items()
        }
        return unpack(stored, variables)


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


class _Reader(VariableReader):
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

    def known_by(self) -> tuple[object, xr.Variable]:
        # The facts of a local copy say nothing of the remote file.
        if self.source.download:
            raise UnidentifiableError("downloaded file")
        return self.note, self.variable

    def __getitem__(self, region: Any) -> Any:
        with self.source.location.reporting(f"read {self.name!r} from", _READ_FIX):
            try:
                return unpack_values(self.source.values(self.variable[region]), self.note)
            finally:
                # New values under the old labels would pass for a result. Checking after the
                # read also catches a swap during it.
                self.source.check_unchanged()


def _open_stored(location: Location) -> tuple[xr.Dataset, _Source]:
    location.fs.invalidate_cache()
    roots = location.root_metadata() if location.is_zarr else []
    if not roots:
        _check_is_there(location)
    decoding = {
        "cache": False,
        # Our time axes are floats with units "s", which must not become timedeltas.
        "decode_timedelta": xr.coders.CFTimedeltaCoder(decode_via_units=False),
    }
    if location.is_zarr:
        root = roots[0] if roots else find_root(location)
        source = _Source(location, location, root, location.version(root))
        return open_zarr(location, root, decoding), source
    check_is_file(location)
    download = None if location.is_local else Download(location)
    local = locate(download.path, None) if download else location
    version = local.version(local.path)
    stored, file = open_netcdf(local.path, location.name, decoding)
    return stored, _Source(location, local, local.path, version, download, file)


def _check_is_there(location: Location) -> None:
    cut = find_cut_swap(location)
    if run := find_unfinished(location):
        raise InputError(
            f"{location.name} is unfinished: {run.summary()}. {RESUME_FIX}.{previous_note(cut)}"
        )
    if cut:
        raise MissingFileError(cut.explanation())
    if not location.fs.exists(location.path):
        raise MissingFileError(f"{location.name} does not exist. Check the path.")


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


def _restore(reader: _Reader, chunks: Chunks) -> xr.Variable:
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
    wanted = chunk_grid(sizes, reader.shape, reader.dtype, whole_chunks)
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
