"""The short table of a result. tests/format and tests/plot/test_gallery.py try every kind."""

import dask.array
import numpy as np
import pytest
import xarray as xr

import xtimescale as xt


@pytest.fixture
def fit():
    seconds = {
        "width": [0.072134, 1.23456, np.nan],
        "width_low": [0.06, 1.0, np.nan],
        "width_high": [0.08, np.inf, np.nan],
        "delay": [0.0, 0.01, np.nan],
    }
    return xr.Dataset(
        {name: ("electrode", values, {"units": "s"}) for name, values in seconds.items()}
        | {
            "p_value": ("electrode", [0.5, 0.5, np.nan]),
            "calibrated_p_value": ("electrode", [1.23456e-200, 0.04961, np.nan]),
            "status": ("electrode", [0, 7, 2]),
            "prediction": (("electrode", "lag"), np.zeros((3, 4))),
        },
        {"electrode": ["a:G1", "a:G2", "b:G1"], "subject": ("electrode", list("aab"))},
        {"method": "tci.fit"},
    )


def test_windows_are_in_milliseconds_with_the_p_value_to_use(fit):
    table = xt.summary(fit)
    assert table.index.tolist() == ["a:G1", "a:G2", "b:G1"]
    assert table.iloc[:2].to_dict("list") == {
        "subject": ["a", "a"],
        "width (ms)": [72.1, 1235],
        "width low (ms)": [60, 1000],
        "width high (ms)": [80, np.inf],
        "calibrated p value": [1.23e-200, 0.0496],
        "status": ["ok", "width_at_edge"],
    }
    assert "e-200" in table.to_string()
    underflown = xt.summary(fit.assign(calibrated_p_value=0 * fit.p_value))
    np.testing.assert_array_equal(underflown["calibrated p value"], [1e-300, 1e-300, np.nan])
    assert "p value" in xt.summary(fit.drop_vars("calibrated_p_value"))


def test_one_channel_keeps_its_name(fit):
    assert xt.summary(fit.isel(electrode=1)).loc["a:G2", "width (ms)"] == 1235


def test_stacked_channels_are_indexed_by_their_levels(fit):
    stacked = fit.drop_vars("subject").expand_dims(run=[1, 2]).stack(site=["run", "electrode"])
    assert xt.summary(stacked).loc[("a:G2", 2), "width (ms)"] == 1235


def test_only_the_columns_are_computed(fit):
    def fail(block):
        raise AssertionError

    curves = dask.array.zeros((3, 4)).map_blocks(fail, meta=np.empty((0, 0)))
    lazy = fit.chunk().assign(prediction=(("electrode", "lag"), curves))
    assert xt.summary(lazy).equals(xt.summary(fit))


def test_a_model_gives_its_mean_score():
    score = xr.DataArray([[0.1, 0.2], [0.3, np.nan]], dims=("trial", "electrode"))
    model = xr.Dataset({"score": score, "kernel": (("lag", "electrode"), np.zeros((3, 2)))})
    assert xt.summary(model).to_dict("list") == {"mean score": [0.2, 0.2]}


def test_what_is_no_result_is_refused():
    with pytest.raises(xt.InputError, match=r"xt\.open"):
        xt.summary("windows.zarr")
    with pytest.raises(xt.InputError, match="2,000,000 rows"):
        xt.summary(xr.DataArray(dask.array.zeros((2, 10**6)), dims=("electrode", "time")))
