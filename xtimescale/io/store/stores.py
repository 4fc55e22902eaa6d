"""Saving results as zarr stores or netCDF files, and opening them again."""

import os
from collections.abc import Mapping
from typing import Any, Literal

import xarray as xr

from xtimescale.io.locations import locate
from xtimescale.io.store.reading import Chunks, read
from xtimescale.io.store.saving import Options, check_allowed, write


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
        store that the same save has finished is left as it is. zarr only.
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
    options = Options(overwrite, resume, append_dim, zarr_format)
    write(result, locate(path, storage_options), options)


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
        If the store is empty, unfinished, of another kind or in a newer format. A damaged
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
    resume: bool = False,
    append_dim: str | None = None,
    zarr_format: Literal[2, 3] | None = None,
    storage_options: Mapping[str, Any] | None = None,
) -> None:
    """Refuse now a destination that `save` would refuse, without writing anything."""
    options = Options(overwrite, resume, append_dim, zarr_format)
    check_allowed(locate(path, storage_options), options)
