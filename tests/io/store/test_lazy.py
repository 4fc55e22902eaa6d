import subprocess
import sys
from uuid import uuid4

import dask
import dask.array
import numpy as np
import pytest
import xarray as xr
from xarray.testing import assert_identical

import xtimescale as xt


@pytest.fixture(params=["threads", pytest.param("processes", marks=pytest.mark.slow)])
def scheduler(request):
    if request.param == "processes":
        request.getfixturevalue("client")


def test_shared_tasks_run_once(scheduler, path, tmp_path):
    calls = tmp_path / "calls"
    calls.mkdir()

    def expensive(block):
        (calls / uuid4().hex).touch()
        return block + 1

    def derive(x):
        return xr.Dataset(
            {"same": x, "twin": x, "wave": x * 1j, "total": x.sum(), "text": x.astype("U8")},
            {"large": x > 4, "objects": x.astype(object)},
        )

    values = dask.array.arange(20.0, chunks=((3, 10, 7),))
    xt.save(derive(xr.Variable("time", values.map_blocks(expensive, meta=np.empty(0)))), path)
    assert len(list(calls.iterdir())) == 3
    assert_identical(xt.open(path).compute(), derive(xr.Variable("time", np.arange(1.0, 21))))


def test_chunks_are_written_before_the_rest_is_computed(path):
    class Block(np.ndarray):
        alive = peak = 0

        def __del__(self):
            Block.alive -= getattr(self, "counted", 0)

    def make(block):
        made = block.copy().view(Block)
        made.counted = 1
        Block.alive += 1
        Block.peak = max(Block.peak, Block.alive)
        return made

    lazy = dask.array.arange(40.0, chunks=2).map_blocks(make, meta=np.empty(0))
    with dask.config.set(scheduler="synchronous"):
        xt.save(xr.DataArray(lazy, dims="time"), path)
    assert 1 <= Block.peak < 5


@pytest.mark.slow
def test_a_store_can_replace_its_own_source(scheduler, result, path):
    xt.save(result.chunk(electrode=1, lag=(3, 10, 7)), path)
    for _ in range(2):
        xt.save(xt.open(path).roll(lag=3).chunk(lag=8), path, overwrite=True)
    assert_identical(xt.open(path).compute(), result.roll(lag=6))
    assert list(path.parent.iterdir()) == [path]


def test_a_url_can_replace_its_own_source(result, bucket, suffix):
    url = f"{bucket}/a{suffix}"
    xt.save(result.chunk(lag=7), url)
    xt.save(xt.open(url).roll(lag=3), url, overwrite=True)
    assert_identical(xt.open(url), result.roll(lag=3))


def test_new_values_never_appear_under_old_labels(result, path):
    xt.save(result, path)
    stale = xt.open(path)
    xt.save(result.isel(electrode=[2, 1, 0]), path, overwrite=True)
    with pytest.raises(xt.InputError, match="replaced or removed after it was opened"):
        stale.compute()


@pytest.mark.slow
def test_workers_follow_a_relative_path(client, result, path, monkeypatch):
    monkeypatch.chdir(path.parent)
    xt.save(result.chunk(lag=7), path.name)
    reopened = xt.open(path.name)
    monkeypatch.undo()
    assert_identical(reopened.compute(), result)


@pytest.mark.slow
def test_storage_that_workers_cannot_see_is_an_error(client, result, bucket):
    with pytest.raises(xt.InputError, match="worker cannot see"):
        xt.save(result.chunk(), f"{bucket}/a.zarr")
    xt.save(result, f"{bucket}/a.zarr")
    with pytest.raises(xt.InputError, match="worker cannot see"):
        xt.open(f"{bucket}/a.zarr").compute()


def test_open_loads_only_coordinates(result, path, no_compute):
    xt.save(result.chunk(lag=8), path)
    with no_compute():
        reopened = xt.open(path)
    assert reopened.kernel.chunks == ((3,), (8, 8, 4))
    assert all(coordinate.chunks is None for coordinate in reopened.coords.values())
    assert_identical(reopened.isel(lag=[9, 2], electrode=0), result.isel(lag=[9, 2], electrode=0))


@pytest.mark.parametrize(
    ("chunks", "expected"),
    [
        ({"electrode": 2}, ((2, 1), (8, 8, 4))),
        ({}, ((3,), (8, 8, 4))),
        (10, ((3,), (10, 10))),
        (-1, ((3,), (20,))),
        ("auto", ((3,), (20,))),
        (None, None),
    ],
)
def test_chunks_option(result, path, chunks, expected):
    wave = result.kernel * 1j
    xt.save(wave.chunk(lag=8), path)
    reopened = xt.open(path, chunks=chunks)
    assert reopened.chunks == expected
    assert_identical(reopened, wave)


@pytest.mark.parametrize("chunks", [{"time": 2}, {"lag": 0}, "big", 1.5, True])
def test_bad_chunks_are_refused(result, path, chunks):
    xt.save(result, path)
    with pytest.raises(xt.InputError, match=r"^chunks"):
        xt.open(path, chunks=chunks)


@pytest.mark.slow
def test_netcdf_files_can_be_used_from_many_threads(tmp_path):
    # A failure crashes the interpreter, so this gets one of its own.
    code = """
from concurrent.futures import ThreadPoolExecutor
import numpy as np, xarray as xr
import xtimescale as xt

def work(n):
    original = xr.Dataset({name: ("x", np.arange(8.0) + n) for name in "abc"})
    original["x"] = list("stuvwxyz")
    xt.save(original.chunk(x=4), f"{n}.nc")
    copies = [xt.open(f"{n}.nc") for _ in range(2)]
    return all(c.identical(original) and xt.open(f"{n}.nc").identical(c) for c in copies)

with ThreadPoolExecutor(4) as pool:
    assert all(pool.map(work, range(8)))
"""
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)


@pytest.mark.slow
def test_a_netcdf_file_can_be_open_in_xarray_too(result, tmp_path):
    xt.save(result.assign_coords(task="listen"), tmp_path / "a.nc")
    code = """
import xarray as xr
import xtimescale as xt

with xr.open_dataset("a.nc") as plain:
    for _ in range(5):
        assert xt.open("a.nc").equals(plain)
"""
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)


@pytest.mark.slow
def test_import_loads_no_back_end():
    code = (
        "import sys, xarray; before = set(sys.modules); import xtimescale as xt; xt.save; "
        "print(sorted({'zarr', 'fsspec', 'dask', 'netCDF4'} & (set(sys.modules) - before)))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"
