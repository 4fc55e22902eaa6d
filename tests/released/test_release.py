"""What the release gave, and what it wrote, still holds.

A result may gain variables and options. A number may change only where it was wrong.
"""

import pickle
import re
import shutil
import zipfile
from importlib import import_module

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xtimescale as xt
from tests.contract import data
from tests.released.calls import CALLS, main_job
from tests.released.frozen import (
    HERE,
    METHODS,
    PICKLED,
    STORED,
    WRITERS,
    arithmetic,
    kept,
    summarised,
)

# Where a search stops depends on rounding. With another processor's instructions, the release
# itself moved these results by up to 4e-5, and no other by more than 1e-10.
SEARCHED = re.compile(
    r"paper|tci\.(fit|estimate|compare)|join_measures|timescale\.(exponent|knee|estimate knee)"
    r"|logistic_fit|simulate\.(add_noise|validate|plan)"
)
SAME_ARITHMETIC = (HERE / "arithmetic.txt").read_text().strip() == arithmetic()

# The efficient method's intervals covered too often, and its constants were derived anew. Its
# variables stay within these shares of their largest released value.
REVISED = {
    **dict.fromkeys(["width", "center", "width_low", "center_low", "center_high"], 0.07),
    **dict.fromkeys(["width_high", "window_shape"], 0.17),
    **dict.fromkeys(["delay", "prediction", "response_weight"], 0.35),
    **dict.fromkeys(["width_std_error", "center_std_error"], 0.4),
    "boundary_strength": 0.8,
}
# In the sequences of 2 s that these calls use, the response's onset makes some windows too wide.
# The release called them ok, as it did a knee that gives 40 ms for a true 28.
NOW_FLAGGED = {
    re.compile(r"split_half|simulate\.(validate|plan)"): xt.Status.SHARED_COURSE,
    re.compile(r"timescale\.estimate knee"): xt.Status.UNRESOLVED,
}
# The release cut 16 widths into groups of 6, 5 and 5, where their thirds give 5, 6 and 5. At these
# positions stands the sixth narrowest, which moves up a group.
REGROUPED = {"contract trf.width_groups": [9, 19, 37], "gallery trf.width_groups": [9]}


def tolerance(name):
    return 2e-4 if SEARCHED.search(name) and not SAME_ARITHMETIC else 1e-9


def held(described, released):
    """Keep of a description, and of those nested in it, the entries that the release had."""
    if not (isinstance(described, dict) and isinstance(released, dict)):
        return described
    return {key: held(described.get(key), value) for key, value in released.items()}


def assert_released(result, name):
    described, numbers = summarised(result)
    released, released_numbers = kept()[name]
    assert held(described, released) == released
    revised = released["method"] == "efficient" and not name.startswith("stored")
    new = [status for calls, status in NOW_FLAGGED.items() if calls.search(name)]
    for key, expected in released_numbers.items():
        if new and key in ("status", "share_flagged"):
            flagged = np.isin(numbers["status"], new)
            assert (numbers["status"] == released_numbers["status"])[~flagged].all()
            continue
        if name in REGROUPED and key == "(the array)":
            expected = expected + np.isin(np.arange(expected.size), REGROUPED[name])
        size = np.abs(expected[np.isfinite(expected)]).max(initial=0)
        share = REVISED.get(key, tolerance(name)) if revised else tolerance(name)
        np.testing.assert_allclose(numbers[key], expected, rtol=0, atol=share * size, err_msg=key)


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("released")
    with zipfile.ZipFile(HERE / "files.zip") as zipped:
        zipped.extractall(folder)
    return folder


@pytest.mark.parametrize(
    "name", [name for name in kept() if not name.startswith(("paper", "stored"))]
)
def test_a_call_gives_the_released_values(name):
    assert_released(CALLS[name](), name)


@pytest.mark.parametrize("method", METHODS)
def test_the_main_job_on_the_papers_stimuli(shared, method):
    assert_released(main_job(shared("data/tci-paper"), method), f"paper {method}")


@pytest.mark.parametrize("container", WRITERS)
@pytest.mark.parametrize("name", STORED)
def test_a_released_store_opens_whole_and_plots(files, name, container):
    result = xt.open(files / f"{name}.{container}").compute()
    assert_released(result, f"stored {name}")
    accessor = getattr(result.sel(electrode="A1"), result.attrs["method"].split(".")[0])
    assert any(ax.has_data() for ax in accessor.plot().axes)


@pytest.mark.parametrize("container", WRITERS)
def test_a_released_model_predicts(files, container):
    model = xt.open(files / f"model.{container}")
    fresh = STORED["model"]().trf.predict(data.stimulus())
    xr.testing.assert_allclose(model.trf.predict(data.stimulus()).compute(), fresh)


def test_a_released_fit_takes_more_electrodes(files, tmp_path):
    store = shutil.copytree(files / "fit.saved.zarr", tmp_path / "fit.zarr")
    more = STORED["fit"]().assign_coords(electrode=["x", "y", "z"])
    xt.save(more, store, append_dim="electrode")
    widths = xt.open(store).width.values
    np.testing.assert_allclose(widths[:3], widths[3:])


def test_a_released_import_path():
    assert import_module("xtimescale.io.mne_interop").from_mne is xt.from_mne


def unpickled(files, name):
    if name == "design" and int(pd.__version__.split(".")[0]) < 3:
        pytest.skip("The release pickled a table of pandas 3, which pandas 2 cannot load.")
    return pickle.loads((files / f"{name}.pickle").read_bytes())


@pytest.mark.parametrize("name", PICKLED)
def test_a_released_pickle_loads_as_its_type(files, name):
    assert type(unpickled(files, name)) is type(PICKLED[name]())


def test_a_released_pickle_of_a_design_still_works(files):
    fit = data.sequences().tci.estimate(unpickled(files, "design"), lags=(0, 0.6))
    assert_released(fit, "tci.estimate defaults")


def test_released_pickles_still_work(files):
    assert unpickled(files, "model") == PICKLED["model"]()
    np.testing.assert_allclose(unpickled(files, "surface").distances([0])[0], [0, 0.005, 0.005])
    assert unpickled(files, "fit").tci.window().sizes["electrode"] == 3


@pytest.mark.parametrize("container", ["saved.zarr", "saved.nc"])
@pytest.mark.parametrize("name", ["fit", "model"])
def test_a_released_store_takes_more_electrodes(files, name, container, tmp_path):
    path = tmp_path / container
    (shutil.copytree if "zarr" in container else shutil.copy)(files / f"{name}.{container}", path)
    before, more = xt.open(path).compute(), STORED[name]()
    xt.save(more.assign_coords(electrode=["B1", "B2", "B3"]), path, append_dim="electrode")
    joined = xt.open(path).compute()
    xr.testing.assert_equal(joined[list(before)].isel(electrode=slice(3)), before)
    assert set(joined) == set(more)
    assert "shared_course" in joined.status.flag_meanings
    assert name != "fit" or joined.misfit.isnull().values.tolist() == [True] * 3 + [False] * 3
