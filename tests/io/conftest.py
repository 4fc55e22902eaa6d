from uuid import uuid4

import dask
import fsspec
import numpy as np
import pytest
import xarray as xr

import xtimescale as xt
from tests.io.store.analysis import Analysis


@pytest.fixture(params=[".zarr", ".nc"])
def suffix(request):
    return request.param


@pytest.fixture
def path(tmp_path, suffix):
    return tmp_path / f"result{suffix}"


@pytest.fixture
def bucket():
    """The URL of an empty folder on a file system that, like an object store, cannot rename."""
    url = f"memory://{uuid4().hex}"
    yield url
    fs = fsspec.filesystem("memory")
    for file in fs.find(url):
        fs.rm_file(file)


@pytest.fixture(params=["disk", "bucket"])
def folder(request, tmp_path, bucket):
    return str(tmp_path) if request.param == "disk" else bucket


@pytest.fixture
def result():
    kernel = np.random.default_rng(0).normal(size=(3, 20))
    kernel[1] = np.nan
    flags = {"flag_values": np.array([0, 1], np.int8), "flag_meanings": "ok no_data"}
    return xr.Dataset(
        {
            "kernel": (("electrode", "lag"), kernel, {"units": "V"}),
            "status": ("electrode", np.array([0, 1, 0], np.int8), flags),
        },
        {
            "electrode": ["A1", "A'2", "Hipp\u203210"],
            "lag": ("lag", np.arange(20) / 100, {"units": "s"}),
            "subject": ("electrode", ["", "01", "NA"]),
            "session": 3,
        },
        {"method": "ridge", "xtimescale_format": 1},
    )


@pytest.fixture
def analysis(tmp_path_factory):
    return Analysis(tmp_path_factory.mktemp("analysis"))


@pytest.fixture
def interrupt(analysis):
    """Save until three blocks have been computed, and return those."""

    def run(lazy, path, **options):
        analysis.reset()
        analysis.fail_after_three()
        with dask.config.set(scheduler="synchronous"), pytest.raises(ZeroDivisionError):
            xt.save(lazy, path, resume=True, **options)
        return analysis.reset()

    return run
