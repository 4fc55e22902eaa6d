"""Writing and opening netCDF files. The netCDF library works only on local files."""

import math
import os
import shutil
import tempfile
import weakref
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import xarray as xr
from xarray.backends import NetCDF4DataStore

from xtimescale._core.errors import InputError
from xtimescale._core.execution.locks import NetCDFLock
from xtimescale.io.locations import Location, locate
from xtimescale.io.store.encoding import stored_chunks
from xtimescale.io.store.staging import WRITE_FIX, Stage, staged, write_values

# NC_FILL_FLOAT and NC_FILL_DOUBLE, which are the same number.
_DEFAULT_FILL = 15 * 2.0**119
_CLASSIC_SIGNATURES = (b"CDF\x01", b"CDF\x02", b"CDF\x05")
_CLASSIC_ITEM_SIZES = dict(enumerate([1, 1, 2, 4, 4, 8, 1, 2, 4, 8, 8], start=1))


class Download:
    """A local copy of a remote file, deleted when nothing in this process refers to it."""

    def __init__(self, source: Location) -> None:
        folder = tempfile.mkdtemp(prefix="xtimescale-")
        weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)
        self.path = str(Path(folder, "download.nc"))
        source.fs.get_file(source.path, self.path)


@dataclass(frozen=True)
class _Target:
    """A variable in a file that is open only during a write, so that processes can take turns."""

    path: str
    name: str

    def __setitem__(self, region: Any, block: Any) -> None:
        import netCDF4

        with NetCDFLock(), netCDF4.Dataset(self.path, "r+") as file:
            file.set_auto_maskandscale(False)
            file.set_auto_chartostring(False)
            variable, values = file.variables[self.name], np.asarray(block)
            variable[region] = values if values.ndim else values[()]


def write_netcdf(packed: xr.Dataset, stage: Stage) -> None:
    """Write a packed result, by way of a local file if the destination is remote."""
    destination = stage.destination
    if destination.is_local:
        _write(packed, stage)
        return
    with tempfile.TemporaryDirectory(prefix="xtimescale-", ignore_cleanup_errors=True) as folder:
        local = locate(Path(folder, "upload.nc"), None)
        with staged(local, overwrite=False) as local_stage:
            _write(packed, local_stage)
        with destination.reporting("write", WRITE_FIX):
            destination.fs.put_file(local.path, stage.store)


def _write(packed: xr.Dataset, stage: Stage) -> None:
    import netCDF4

    with (
        stage.destination.reporting("write", WRITE_FIX),
        NetCDFLock(),
        netCDF4.Dataset(stage.store, "w") as file,
    ):
        file.setncatts(packed.attrs)
        for dim, size in packed.sizes.items():
            file.createDimension(str(dim), size)
        for name, variable in packed.variables.items():
            _create_variable(file, str(name), variable)
    targets = {name: _Target(stage.store, str(name)) for name in packed.variables}
    write_values(packed.variables, targets, stage, in_turn=True)


def _create_variable(file: Any, name: str, variable: xr.Variable) -> None:
    kind = variable.dtype.kind
    # HDF5 has checksums only for chunks of fixed-size values.
    chunked = bool(variable.ndim and variable.size) and kind != "O"
    file.createVariable(
        name,
        # The library warns of a byte order that is spelt out, even the machine's own.
        str if kind == "O" else variable.dtype.newbyteorder("="),
        variable.dims,
        chunksizes=stored_chunks(variable.data) if chunked else None,
        fletcher32=chunked,
        fill_value=np.nan if kind == "f" else None,
    ).setncatts(variable.attrs)


def check_is_file(source: Location) -> None:
    """Refuse a folder that is named like a netCDF file."""
    if not source.fs.isfile(source.path):
        raise InputError(
            f"{source.name} is a folder, not a netCDF file. If it is a zarr store, rename it to "
            "end in .zarr."
        )


@contextmanager
def briefly_open(file: NetCDF4DataStore) -> Iterator[None]:
    """Close the file after a use; xarray opens it again for the next.

    The library can crash when a file with variable-length text is open twice, as it would be
    when a user opens it for the second time.
    """
    with NetCDFLock():
        try:
            yield
        finally:
            file.close()


def open_netcdf(
    path: str, name: str, decoding: dict[str, Any]
) -> tuple[xr.Dataset, NetCDF4DataStore]:
    """Open a local file without reading its values, after checking that it is whole."""
    size = Path(path).stat().st_size
    if not size:
        raise InputError(f"{name} is empty (0 bytes), not a netCDF file. Save or copy it again.")
    with Path(path).open("rb") as file:
        signature = file.read(4)
        # HDF5 notices a short file. The classic formats read the missing part as zeros.
        if signature in _CLASSIC_SIGNATURES and size < _classic_size(file, signature[3]):
            raise InputError(
                f"{name} is truncated: its header describes more than its {size:,} bytes. "
                "Copy it again."
            )
    with NetCDFLock():
        store = NetCDF4DataStore.open(path, lock=NetCDFLock())
        with briefly_open(store):
            return xr.open_dataset(store, engine="store", **decoding), store


def without_default_fill(values: Any, encoding: Mapping[str, Any]) -> Any:
    """Make NaN of floats that were never written, which xarray does only given a `_FillValue`."""
    if values.dtype.kind != "f" or "_FillValue" in encoding:
        return values
    return np.where(values == _DEFAULT_FILL, np.nan, values)


def _classic_size(file: BinaryIO, version: int) -> int:
    """Find where the data end, from the header that follows a classic file's signature."""
    width = 8 if version == 5 else 4

    def number(n_bytes: int = width) -> int:
        if len(raw := file.read(n_bytes)) < n_bytes:
            raise EOFError("the header is truncated")
        return int.from_bytes(raw, "big")

    def entries() -> range:
        number(4)
        return range(number())

    def skip(item_size: int = 1) -> None:
        file.seek(_padded(number() * item_size), os.SEEK_CUR)

    def skip_attributes() -> None:
        for _ in entries():
            skip()
            skip(_CLASSIC_ITEM_SIZES[number(4)])

    n_records, lengths = number(), []
    for _ in entries():
        skip()
        lengths.append(number())
    skip_attributes()
    ends, records = [0], []
    for _ in entries():
        skip()
        shape = [lengths[number()] for _ in range(number())]
        skip_attributes()
        n_bytes = math.prod(filter(None, shape)) * _CLASSIC_ITEM_SIZES[number(4)]
        number()
        end = number(4 if version == 1 else 8) + n_bytes
        # Length 0 marks the unlimited dim, along which variables are interleaved.
        if 0 in shape:
            records.append((end, n_bytes))
        else:
            ends.append(end)
    if records and n_records:
        stride = sum(_padded(n) for _, n in records) if len(records) > 1 else records[0][1]
        ends += [end + (n_records - 1) * stride for end, _ in records]
    return max(ends)


def _padded(n_bytes: int) -> int:
    return n_bytes + -n_bytes % 4
