"""Stores that have been handed on: to a web server, a public bucket or another kind of disk."""

import os
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import aiohttp
import numpy as np
import pytest
import xarray as xr
from aiobotocore.session import AioSession
from xarray.testing import assert_equal, assert_identical

import xtimescale as xt
from xtimescale.cli import main


class Handler(SimpleHTTPRequestHandler):
    def list_directory(self, path):
        if self.server.kind == "listing":
            return super().list_directory(path)
        return self.send_error(404)

    def send_error(self, code, *args):
        # A server in front of a bucket does not tell absent files from forbidden ones.
        super().send_error(403 if self.server.kind == "forbidding" else code)

    def log_message(self, *args):
        """Keep the tests quiet."""


@pytest.fixture(params=["listing", "plain", "forbidding"])
def site(request, tmp_path):
    """The URL at which a web server on loopback publishes the test's folder."""
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Handler, directory=tmp_path)) as server:
        server.kind = request.param
        thread = threading.Thread(target=server.serve_forever, args=(0.01,))
        thread.start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()
        thread.join()


@pytest.mark.slow
@pytest.mark.parametrize("zarr_format", [2, 3])
def test_a_web_server(result, disk, site, zarr_format, capsys):
    result = result.rename(kernel="the kernel")
    disk.save(result.chunk(lag=7), zarr_format=zarr_format)
    lazy = xt.open(f"{site}/a.zarr")
    assert_identical(lazy.compute(), result)
    assert main(["info", f"{site}/a.zarr"]) == 0
    shown = capsys.readouterr().out
    assert f"Dataset, zarr {zarr_format}\n" in shown
    assert "2 ok, 1 no_data" in shown

    xt.save(lazy, f"{disk.folder}/copy.zarr", resume=True)
    assert_identical(xt.open(f"{disk.folder}/copy.zarr"), result)

    prefix = "c/" if zarr_format == 3 else ""
    disk.lose(f"status/{prefix}0")
    with pytest.raises(xt.InputError, match=f"status/{prefix}0"):
        xt.open(f"{site}/a.zarr").compute()
    disk.lose(f"lag/{prefix}0")
    with pytest.raises(xt.InputError, match=f"lag/{prefix}0"):
        xt.open(f"{site}/a.zarr")


@pytest.mark.parametrize("site", ["plain"], indirect=True)
def test_a_plain_store_on_a_web_server_may_leave_chunks_out(result, disk, site):
    result.chunk(electrode=1).to_zarr(disk.url, zarr_format=2)
    assert_equal(xt.open(f"{site}/a.zarr"), result)


@pytest.mark.parametrize("site", ["plain"], indirect=True)
def test_a_store_that_nothing_lists(result, disk, site):
    result.to_zarr(disk.url, zarr_format=2, consolidated=False)
    with pytest.raises(xt.InputError, match="consolidate_metadata"):
        xt.open(f"{site}/a.zarr")


@pytest.mark.parametrize("site", ["plain"], indirect=True)
def test_a_store_replaced_on_a_web_server(result, disk, site):
    disk.save(result)
    os.utime(f"{disk.url}/zarr.json", (0, 0))
    stale = xt.open(f"{site}/a.zarr")
    disk.save(result.isel(electrode=[2, 1, 0]), overwrite=True)
    with pytest.raises(xt.InputError, match="replaced or removed"):
        stale.compute()


@pytest.mark.parametrize("zarr_format", [2, 3])
def test_a_bucket_that_may_not_be_listed(result, cloud, s3, zarr_format, capsys):
    cloud.save(result, zarr_format=zarr_format)
    # Without the right to list, S3 also refuses to say that a key is absent.
    readable = set(s3.contents())
    s3.refuse = lambda method, key: key not in readable
    assert_identical(cloud.open(), result)
    assert main(["info", cloud.url, *cloud.flags]) == 0
    assert f"Dataset, zarr {zarr_format}\n" in capsys.readouterr().out
    readable -= {"a.zarr/status/c/0", "a.zarr/status/0"}
    with pytest.raises(xt.InputError, match="status"):
        cloud.open().compute()


def test_a_bucket_that_may_only_be_listed(result, cloud, s3):
    cloud.save(result)
    s3.refuse = lambda method, key: bool(key)
    with pytest.raises(xt.InputError, match="Check your access"):
        cloud.open()


@pytest.mark.parametrize("site", ["plain"], indirect=True)
def test_options_of_a_web_server_need_not_be_json(result, disk, site):
    disk.save(result)
    options = {"client_kwargs": {"timeout": aiohttp.ClientTimeout(total=60)}}
    assert_identical(xt.open(f"{site}/a.zarr", storage_options=options), result)


@pytest.mark.parametrize("resume", [False, True])
def test_options_of_s3_need_not_be_json(result, cloud, resume):
    cloud.options = cloud.options | {"session": AioSession()}
    cloud.save(result.chunk(lag=7), resume=resume)
    opened, cloud.name = cloud.open(), "b.zarr"
    cloud.save(opened, resume=resume)
    assert_identical(cloud.open(), result)


@pytest.mark.slow
@pytest.mark.parametrize("zarr_format", [2, 3])
def test_an_opened_zarr_store_becomes_netcdf(result, place, tmp_path, zarr_format):
    result = result.assign(wave=result.kernel * 1j, count=result.status.astype("i4"))
    place.save(result, zarr_format=zarr_format)
    lazy, loaded = place.open(), place.open(chunks=None)
    loaded.drop_vars("wave").to_netcdf(tmp_path / "plain.nc")
    place.name = "a.nc"
    for opened in (lazy, loaded):
        place.save(opened, overwrite=True)
        assert_identical(place.open(), result)


@pytest.mark.parametrize("order", "<>")
def test_any_byte_order_becomes_netcdf(tmp_path, order):
    values = np.arange(3.0).astype(np.dtype(float).newbyteorder(order))
    xt.save(xr.DataArray(values, dims="x"), tmp_path / "a.nc")
    assert xt.open(tmp_path / "a.nc").values.tolist() == [0, 1, 2]


def namesakes():
    data = {"r": ("t", [1.0, 2.0]), "R": ("t", [3.0, 4.0]), "r_2": 5, "r.": 6, "Zarr.json": 7}
    both = xr.Dataset(data, {"T": [0.5], "t": [8, 9], "side": ("t", [0, 1]), "Side": "left"})
    grid = xr.DataArray(np.eye(2), {"x": [1, 2], "X": [3, 4]}, ("x", "X"), name="Cell")
    return {"dataset": both, "array": both["R"].assign_coords(r=1), "stack": grid.stack(cell=[...])}


@pytest.mark.parametrize(
    ("kind", "resume"), [("dataset", True), ("array", False), ("stack", False)]
)
def test_names_that_differ_only_in_case_get_folders_of_their_own(place, kind, resume):
    original = namesakes()[kind]
    place.save(original.chunk(), resume=resume)
    folders = [path.lower().rstrip(".") for path in place.fs.ls(place.url, detail=False)]
    assert len(set(folders)) == len(folders)
    opened = place.open()
    assert_identical(opened, original)
    assert set(opened.xindexes) == set(original.xindexes)


def test_folders_that_a_disk_has_merged_are_refused(place):
    both = xr.Dataset({"r": ("x", [1.0]), "R": ("x", [2.0])})
    both.to_zarr(place.url, zarr_format=2, storage_options=place.options)
    assert_identical(place.open(), both)
    place.lose("R")
    with pytest.raises(xt.InputError, match=r"'R'.*only in case"):
        place.open()
