"""Saving results as zarr stores or netCDF files, and opening them again."""

import os
from collections.abc import Mapping
from typing import Any

import xarray as xr

from xtimescale.io.layout import pack
from xtimescale.io.locations import locate
from xtimescale.io.netcdf_files import write_netcdf
from xtimescale.io.reading import Chunks, read
from xtimescale.io.staging import check_replaceable, staged
from xtimescale.io.zarr_stores import write_zarr


def save(
    result: xr.Dataset | xr.DataArray,
    path: str | os.PathLike[str],
    *,
    overwrite: bool = False,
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
    storage_options : dict, optional
        Options for the file system of a URL, such as credentials. They are not stored.

    Raises
    ------
    FileExistsError
        If something at `path` may not be replaced. Nothing is computed.
    ValueError
        If a name, attribute or dtype cannot be stored.

    See Also
    --------
    open : Read the result back.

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
    destination = locate(path, storage_options)
    check_replaceable(destination, overwrite=overwrite)
    packed = pack(result, is_zarr=destination.is_zarr)
    write = write_zarr if destination.is_zarr else write_netcdf
    with staged(destination, overwrite=overwrite) as stage:
        write(packed, stage)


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
        If the store is empty, incomplete, of another kind or in a newer format. A damaged
        chunk, or a store replaced since it was opened, raises when values are computed.

    See Also
    --------
    save : Write a result.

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


def check_destination(
    path: str | os.PathLike[str],
    *,
    overwrite: bool,
    storage_options: Mapping[str, Any] | None = None,
) -> None:
    """Refuse now a destination that `save` would refuse, without writing anything."""
    check_replaceable(locate(path, storage_options), overwrite=overwrite)
