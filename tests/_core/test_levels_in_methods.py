"""Methods that group by labels question those that differ only in case."""

import numpy as np
import pytest
import xarray as xr

import xtimescale as xt


def epochs(labels):
    values = np.random.default_rng(0).normal(size=(len(labels), 50))
    coords = {"time": np.arange(-20, 30) / 100, "side": ("trial", labels)}
    return xr.DataArray(values, coords, ("trial", "time"))


def test_conditions_that_differ_in_case_are_questioned():
    with pytest.warns(xt.DataWarning, match="'LEFT', 'left' differ only in case"):
        epochs(["left", "LEFT", "right", "left"]).prep.erp_amplitude(condition="side")


def test_space_around_a_condition_makes_no_new_one():
    found, wanted = (
        epochs(["left", odd, "right", "right"]).prep.erp_amplitude(condition="side")
        for odd in ("left ", "left")
    )
    xr.testing.assert_identical(found, wanted)
