import re
import shutil

import netCDF4
import numpy as np
import pytest
import xarray as xr
import zarr
from xarray.testing import assert_identical

import xtimescale as xt
from xtimescale._core.errors import MissingFileError
from xtimescale._core.version import FORMAT


def refused(path, cause):
    return pytest.raises(xt.InputError, match=f"{re.escape(str(path))}.*{cause}")


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("a.zarr", {"zarr_format": 2, "consolidated": True}),
        ("a.zarr", {"zarr_format": 2, "consolidated": False}),
        ("a.zarr", {"zarr_format": 3, "consolidated": False}),
        ("a.nc", {"format": "NETCDF4"}),
        ("a.nc", {"format": "NETCDF3_CLASSIC"}),
    ],
)
def test_a_store_made_elsewhere(tmp_path, name, options):
    original = xr.DataArray(
        [[1.5, np.nan, 3.0]],
        {
            "electrode": np.array(["G1"], object),
            "time": ("time", [0.0, 0.5, 1.0], {"units": "seconds"}),
            "lag": ("time", [0.0, 0.1, 0.2], {"units": "s"}),
            "elapsed": ("time", np.array([1, 2, 3], "m8[s]")),
        },
        ("electrode", "time"),
        name="voltage",
    )
    original.encoding = {"dtype": "int16", "scale_factor": 0.5, "add_offset": 1, "_FillValue": -9}
    (original.to_netcdf if name == "a.nc" else original.to_zarr)(tmp_path / name, **options)
    opened = xt.open(tmp_path / name)
    assert opened.voltage.chunks is not None
    assert opened.time.dtype == opened.lag.dtype == float
    assert_identical(opened, original.to_dataset())


def test_complex_netcdf_made_elsewhere(tmp_path):
    original = xr.Dataset({"a": ("x", [1 + 2j, 3j])})
    original.to_netcdf(tmp_path / "a.nc", auto_complex=True)
    assert_identical(xt.open(tmp_path / "a.nc"), original)


@pytest.mark.parametrize("as_array", [False, True])
def test_a_newer_format(result, path, as_array):
    xt.save(
        (result.kernel if as_array else result).assign_attrs(xtimescale_format=FORMAT + 1), path
    )
    with refused(path, f"xtimescale_format {FORMAT + 1}.*upgrade"):
        xt.open(path)


def test_a_newer_layout(path, monkeypatch):
    monkeypatch.setattr("xtimescale.io.store.encoding.FORMAT", FORMAT + 1)
    xt.save(xr.DataArray(1.0), path)
    with refused(path, "upgrade"):
        xt.open(path)


def test_a_missing_store(folder, suffix):
    with pytest.raises(MissingFileError, match=re.escape(f"{folder}/a{suffix} does not exist")):
        xt.open(f"{folder}/a{suffix}")


def test_an_empty_store(path):
    path.mkdir() if path.suffix == ".zarr" else path.touch()
    with refused(path, "is empty"):
        xt.open(path)


def test_a_mislabelled_store(result, path):
    xt.save(result, path)
    renamed = path.rename(path.with_suffix(".nc" if path.suffix == ".zarr" else ".zarr"))
    with refused(renamed, f"rename it to end in {path.suffix}"):
        xt.open(renamed)


def test_other_contents(tmp_path):
    (tmp_path / "text.nc").write_text("electrode,width\n" * 100)
    zarr.create_array(tmp_path / "bare.zarr", shape=(2,), dtype="f8")
    zarr.create_group(tmp_path / "hollow.zarr")
    causes = {"text.nc": "format", "bare.zarr": "bare zarr array", "hollow.zarr": "no variables"}
    for name, cause in causes.items():
        with refused(tmp_path / name, cause):
            xt.open(tmp_path / name)


@pytest.mark.parametrize(
    ("lost", "cause"),
    [("zarr.json", "did not finish"), ("kernel/c/0/1", "2 of its 3"), ("status", "0 of its 1")],
)
def test_a_zarr_store_with_a_part_missing(result, tmp_path, lost, cause):
    path = tmp_path / "a.zarr"
    xt.save(result.chunk(lag=7), path)
    shutil.rmtree(path / lost) if (path / lost).is_dir() else (path / lost).unlink()
    with refused(path, cause):
        xt.open(path)


@pytest.mark.parametrize("kept", [0, 0.5])
@pytest.mark.parametrize("file", ["a.zarr/zarr.json", "a.zarr/kernel/c/0/0", "a.nc"])
def test_a_truncated_file(result, tmp_path, file, kept):
    path = tmp_path / file.split("/")[0]
    xt.save(result, path)
    whole = (tmp_path / file).read_bytes()
    (tmp_path / file).write_bytes(whole[: int(len(whole) * kept)])
    with refused(path, "(truncated|empty)"):
        xt.open(path).compute()


@pytest.mark.parametrize("unlimited", [[], ["time"]])
@pytest.mark.parametrize("kind", ["NETCDF3_CLASSIC", "NETCDF3_64BIT", "NETCDF3_64BIT_DATA"])
def test_a_truncated_classic_file(tmp_path, kind, unlimited):
    path = tmp_path / "a.nc"
    original = xr.Dataset(
        {"a": ("time", np.int16([1, 2, 3]), {"units": "V"}), "b": (("time", "x"), np.ones((3, 2)))},
        attrs={"title": "odd length!"},
    )
    original.to_netcdf(path, format=kind, engine="netcdf4", unlimited_dims=unlimited)
    assert_identical(xt.open(path, chunks=None), original)
    path.write_bytes(path.read_bytes()[:-1])
    with refused(path, "is truncated"):
        xt.open(path)


def test_a_flipped_bit(path):
    # Random integers do not compress, so their bytes can be found in either format.
    values = np.random.default_rng(0).integers(0, 256, 500, dtype=np.uint8)
    xt.save(xr.DataArray(values, dims="x", name="a"), path)
    file = path / "a/c/0" if path.is_dir() else path
    raw = bytearray(file.read_bytes())
    raw[raw.index(values.tobytes()) + 100] ^= 1
    file.write_bytes(raw)
    with refused(path, "damaged"):
        xt.open(path).compute()


@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_floats_that_were_never_written_are_nan(tmp_path, dtype):
    with netCDF4.Dataset(tmp_path / "a.nc", "w") as file:
        file.createDimension("time", 3)
        file.createVariable("voltage", dtype, ("time",))[:2] = [0, 1]
    values = xt.open(tmp_path / "a.nc").voltage.values
    np.testing.assert_array_equal(values, np.array([0, 1, np.nan], dtype), strict=True)


def test_zeros_that_zarr_2_takes_for_missing_are_questioned(tmp_path):
    group = zarr.open_group(tmp_path / "a.zarr", mode="w", zarr_format=2)
    group.create_array("voltage", data=np.arange(3.0), attributes={"_ARRAY_DIMENSIONS": ["time"]})
    with pytest.warns(xt.DataWarning, match="every 0 is read as NaN"):
        assert xt.open(tmp_path / "a.zarr").voltage[0].isnull()
