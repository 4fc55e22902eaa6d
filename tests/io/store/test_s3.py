import logging
import traceback
from collections import Counter

import dask.array
import numpy as np
import pytest
import xarray as xr
from xarray.testing import assert_equal, assert_identical

import xtimescale as xt
from tests.io.store.analysis import signal
from tests.s3_server import KEY, SECRET
from xtimescale._core.errors import MissingFileError

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(("name", "zarr_format"), [("a.zarr", 2), ("a.zarr", 3), ("a.nc", None)])
def test_round_trip(s3, result, name, zarr_format):
    url, lazy = f"{s3.url}/study/{name}", result.chunk(lag=7)
    xt.save(lazy, url, zarr_format=zarr_format, storage_options=s3.options)
    opened = xt.open(url, storage_options=s3.options)
    assert_identical(opened, result)
    assert opened.chunks == lazy.chunks
    assert all(file.startswith(f"study/{name}") for file in s3.contents())
    assert not [file for file in s3.contents() if "partial" in file]


@pytest.mark.parametrize("zarr_format", [2, 3])
def test_xarray_reads_the_consolidated_metadata(s3, result, zarr_format):
    url = f"{s3.url}/a.zarr"
    xt.save(result, url, zarr_format=zarr_format, storage_options=s3.options)
    s3.requests.clear()
    plain = xr.open_zarr(
        url, consolidated=True, storage_options=s3.options, zarr_format=zarr_format
    )
    assert_equal(plain, result)
    assert not [key for _, key in s3.requests if key.endswith(("kernel/zarr.json", "/.zarray"))]


@pytest.mark.parametrize("resume", [False, True])
def test_small_chunks_are_joined(s3, resume):
    values = np.random.default_rng(0).normal(size=(10, 2**15))
    lazy = xr.Dataset({"wide": (("x", "y"), values), "narrow": ("x", values[:, 0])}).chunk(x=1)
    xt.save(lazy, f"{s3.url}/a.zarr", resume=resume, storage_options=s3.options)
    chunks = [file.split("/")[1] for file in s3.contents() if "/c/" in file]
    assert Counter(chunks) == {"wide": 3, "narrow": 1}
    opened = xt.open(f"{s3.url}/a.zarr", storage_options=s3.options)
    s3.requests.clear()
    assert_identical(opened.compute(), lazy.compute())
    assert opened.chunks == lazy.chunks
    assert Counter(method for method, _ in s3.requests)["GET"] == 4


@pytest.mark.parametrize("resume", [False, True])
def test_requests_per_chunk(s3, resume):
    def requests(n_chunks):
        url = f"{s3.url}/{n_chunks}.zarr"
        # The last chunk is short, which must not make zarr read before it writes.
        lazy = xr.DataArray(dask.array.ones(n_chunks * 2**17 - 1, chunks=2**17), dims="x")
        s3.requests.clear()
        xt.save(lazy, url, resume=resume, storage_options=s3.options)
        written = len(s3.requests)
        xt.open(url, storage_options=s3.options).compute()
        return np.array([written, len(s3.requests) - written])

    writing, reading = (requests(4) - requests(2)) / 2
    assert writing <= 3
    assert reading <= 2


def test_a_missing_store_or_bucket(s3, result):
    with pytest.raises(MissingFileError, match="does not exist"):
        xt.open(f"{s3.url}/a.zarr", storage_options=s3.options)
    with pytest.raises(xt.InputError, match=f"{s3.url}-absent/a.zarr"):
        xt.save(result, f"{s3.url}-absent/a.zarr", storage_options=s3.options)


def test_workers_go_from_s3_to_s3_and_show_no_credential(s3, client, analysis, caplog, capfd):
    caplog.set_level(logging.INFO)
    source, target = f"{s3.url}/in.zarr", f"{s3.url}/out.zarr"
    xt.save(signal(), source, storage_options=s3.options)
    lazy = analysis(xt.open(source, storage_options=s3.options))
    shown = [repr(lazy), lazy._repr_html_(), repr(dict(lazy.__dask_graph__()))]
    for refused in ("PUT", "GET"):
        s3.refuse = lambda method, key: method == refused and "/c/" in key  # noqa: B023
        with pytest.raises(xt.InputError, match=r"Not for \*\*\*") as raised:
            xt.save(lazy, target, resume=True, storage_options=s3.options)
        shown += traceback.format_exception(raised.value)
    s3.refuse = None
    shown += [repr(s3.contents())]
    xt.save(lazy, target, resume=True, storage_options=s3.options)
    saved = xt.open(target, storage_options=s3.options).compute()
    assert_identical(saved, analysis.expected(signal()))
    logs = repr([client.get_worker_logs(), client.get_scheduler_logs()])
    assert "Not for ***" in logs
    shown += [repr(s3.contents()), logs, caplog.text, *capfd.readouterr()]
    assert not [text for text in shown if KEY in text or SECRET in text]
