"""zarr reads an absent chunk as fill values. That must happen only where they were left out."""

import numpy as np
import pytest
import xarray as xr
import zarr
from xarray.testing import assert_equal, assert_identical

import xtimescale as xt
from tests.io.store.analysis import N_BLOCKS, signal


def first_chunk(name, ndim, zarr_format=3):
    return f"{name}/c{'/0' * ndim}" if zarr_format == 3 else f"{name}/{'.'.join('0' * ndim) or 0}"


def missing(key):
    return pytest.raises(xt.InputError, match=f"a.zarr is incomplete.*chunk {key} is missing")


def write_plainly(result, place, **options):
    result.to_zarr(place.url, storage_options=place.options, **options)


@pytest.fixture
def sparse(result):
    """Plain xarray leaves out the second electrode's NaN, and the status of the two others."""
    return result.drop_vars(["electrode", "subject"]).chunk(electrode=1)


@pytest.mark.parametrize(
    ("name", "zarr_format"), [("kernel", 2), ("status", 3), ("total", 2), ("total", 3)]
)
def test_a_chunk_lost_after_opening(result, place, name, zarr_format):
    result["total"] = result.kernel.sum()
    place.save(result, zarr_format=zarr_format)
    lazy = place.open()
    place.lose(key := first_chunk(name, result[name].ndim, zarr_format))
    with missing(key):
        lazy[name].compute()
    assert_identical(lazy.drop_vars(name).compute(), result.drop_vars(name))


@pytest.mark.slow
def test_a_chunk_lost_before_a_worker_reads_it(result, place, client):
    place.save(result)
    lazy = place.open()
    place.lose("status/c/0")
    with missing("status/c/0"):
        lazy.compute()


@pytest.mark.parametrize("name", ["lag", "subject"])
def test_a_coordinate_lost_while_opening(result, place, monkeypatch, name):
    def lose_and_open(*args, original=xr.open_dataset, **options):
        place.lose(f"{name}/c/0")
        return original(*args, **options)

    place.save(result)
    monkeypatch.setattr(xr, "open_dataset", lose_and_open)
    with missing(f"{name}/c/0"):
        place.open()


def test_a_lost_chunk_is_not_saved_as_data(result, place):
    place.save(result)
    lazy = place.open()
    place.lose("status/c/0")
    with missing("status/c/0"):
        place.save(lazy, overwrite=True)
    assert not place.fs.exists(f"{place.url}/status/c/0")


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
@pytest.mark.parametrize("consolidated", [False, True])
@pytest.mark.parametrize("zarr_format", [2, 3])
def test_a_plain_store_may_leave_chunks_out_but_not_lose_them(
    sparse, place, zarr_format, consolidated
):
    # In format 3, xarray of 2025 leaves out chunks of zeros unless it is told otherwise.
    filled = {"encoding": {"kernel": {"fill_value": np.nan}}} if zarr_format == 3 else {}
    write_plainly(sparse, place, zarr_format=zarr_format, consolidated=consolidated, **filled)
    assert not place.fs.exists(f"{place.url}/kernel/{'c/1/0' if zarr_format == 3 else '1.0'}")
    lazy = place.open()
    assert_equal(lazy.compute(), sparse)
    place.lose(key := first_chunk("kernel", 2, zarr_format))
    with missing(key):
        lazy.compute()


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_a_plain_store_of_shards(sparse, place):
    kernel = sparse[["kernel"]]
    write_plainly(kernel, place, encoding={"kernel": {"chunks": (1, 5), "shards": (1, 20)}})
    lazy = place.open()
    assert_equal(lazy.compute(), kernel)
    place.lose("kernel/c/2/0")
    with missing("kernel/c/2/0"):
        lazy.compute()


@pytest.mark.parametrize("loss", ["before", "after"])
def test_a_plain_store_that_lost_a_whole_variable(sparse, place, loss):
    write_plainly(sparse.assign(status=sparse.status + 1), place, zarr_format=2)
    lazy = place.open() if loss == "after" else None
    place.lose("status")
    with pytest.raises(xt.InputError, match=r"incomplete.*status"):
        (lazy or place.open()).compute()


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_a_store_that_plain_xarray_extended(disk):
    first = xr.Dataset({"a": ("x", [1.0, 2.0])})
    second = xr.full_like(first, np.nan)
    disk.save(first)
    write_plainly(second, disk, append_dim="x")
    assert_equal(disk.open(), xr.concat([first, second], "x"))


@pytest.mark.slow
def test_a_block_lost_before_it_is_joined_to_others(analysis, cloud, s3, monkeypatch):
    def lose_and_read(array, region, original=zarr.Array.__getitem__):
        if array.dtype == bool:
            (block,) = (file for file in s3.contents() if file.endswith("blocks/high/c/1"))
            s3.fs.rm_file(f"{s3.url}/{block}")
        return original(array, region)

    with monkeypatch.context() as patch:
        patch.setattr(zarr.Array, "__getitem__", lose_and_read)
        with pytest.raises(xt.InputError, match="c/1 is missing"):
            cloud.save(analysis(signal()), resume=True)
    analysis.reset()
    cloud.save(analysis(signal()), resume=True)
    assert analysis.computed() == [1]
    assert_identical(cloud.open(), analysis.expected(signal()))


@pytest.mark.slow
@pytest.mark.parametrize("key", ["scaled/c/0/0", "electrode/c/0"])
def test_a_corrupt_store_is_not_taken_for_finished(analysis, place, key):
    place.save(analysis(signal()), resume=True)
    analysis.reset()
    place.save(analysis(signal()), resume=True, overwrite=True)
    assert not analysis.computed()

    damaged = bytearray(place.fs.cat_file(f"{place.url}/{key}"))
    damaged[-1] ^= 1
    place.fs.pipe_file(f"{place.url}/{key}", bytes(damaged))
    with pytest.raises(xt.InputError, match=f"{key.partition('/')[0]}.*damaged.*overwrite=True"):
        place.save(analysis(signal()), resume=True)
    place.save(analysis(signal()), resume=True, overwrite=True)
    assert analysis.computed() == list(range(N_BLOCKS))
    assert_identical(place.open(), analysis.expected(signal()))
