import pickle
import sys
import tempfile

import mne
import numpy as np
import psutil
import pytest
import xarray as xr
from xarray.testing import assert_identical

import xtimescale as xt
from tests.patch_points import STAMPS_IN_MEMORY
from xtimescale._core.time_axis import TimeAxis, time_axis


def recording(size=150_000):
    values = np.random.default_rng(0).normal(size=(1, size))
    info = mne.create_info(["A1"], 300, "seeg")
    return xt.from_mne(mne.io.RawArray(values, info, first_samp=7, verbose=False))


def test_mapped_stamps_serve_as_those_in_memory_do(monkeypatch, tmp_path):
    plain = recording()
    STAMPS_IN_MEMORY.set(monkeypatch, 100)
    mapped = recording()
    np.testing.assert_array_equal(mapped.time, np.arange(7, 150_007) / 300)
    assert time_axis(mapped) == TimeAxis(7 / 300, 300, 150_000)
    assert_identical(mapped.sel(time=slice(3, 400)), plain.sel(time=slice(3, 400)))
    assert_identical(mapped - plain[:, 5::2], plain - plain[:, 5::2])
    assert_identical(pickle.loads(pickle.dumps(mapped)), plain)
    xt.save(mapped, tmp_path / "mapped.zarr")
    assert_identical(xt.open(tmp_path / "mapped.zarr").compute(), plain)


@pytest.mark.skipif(sys.platform != "linux", reason="Reads the list of mapped files")
def test_a_chain_of_steps_leaves_few_stamps_in_memory(monkeypatch, tmp_path):
    STAMPS_IN_MEMORY.set(monkeypatch, 100)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    clean = recording().chunk(time=50_000).prep.notch(60)
    clean.prep.band_envelope((70, 140))
    mappings = psutil.Process().memory_maps()
    (resident,) = (each.rss for each in mappings if each.path.startswith(str(tmp_path)))
    # The pages around the first and the last stamp are loaded.
    assert resident < clean.time.nbytes / 4


def test_stamps_stay_in_memory_without_a_temporary_folder(monkeypatch, tmp_path):
    plain = recording(1000)
    STAMPS_IN_MEMORY.set(monkeypatch, 100)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "absent"))
    assert_identical(recording(1000), plain)


@pytest.mark.parametrize("at", [0, 2**16 - 1, 2**16, 2**16 + 1, 2**17])
def test_a_missing_stamp_is_found_in_any_block(at):
    stamps = np.arange(2**17 + 1) / 1000
    stamps[at] = np.nan
    with pytest.raises(xt.InputError, match="missing or infinite"):
        time_axis(xr.Dataset(coords={"time": stamps}))
