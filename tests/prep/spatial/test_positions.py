"""Spatial steps give the same result in whichever coordinate system the positions are."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xtimescale as xt
from tests.positions import IN_152, IN_305, cap, nose_first, placed, points_of, raw_at, system_of


def interpolated(points, system):
    names = cap()[0]
    data = placed(points, system, names, bad=("electrode", np.isin(names, ["T7", "Fz"])))
    return data.copy(data=np.random.default_rng(0).normal(size=32)).prep.interpolate_bad().values


@pytest.mark.slow
def test_splines_do_not_depend_on_the_axes_or_the_origin():
    points = cap()[1] * [0.9, 1.1, 1]
    low = points - [0, 0, 0.07]
    assert_allclose(interpolated(nose_first(low), "EEGLAB"), interpolated(low, "CapTrak"))
    assert_allclose(interpolated(points - [0, -0.1, 0.2], "ScanRAS"), interpolated(points, None))


@pytest.mark.slow
def test_an_origin_is_in_metres_whatever_the_unit_of_the_positions():
    names, points = cap()
    data = placed(points, None, names, bad=("electrode", np.arange(32) == 3))
    data = data.copy(data=np.arange(32.0))
    in_mm = data.assign_coords({a: (1e3 * data[a]).assign_attrs(units="mm") for a in "xyz"})
    assert_allclose(*(each.prep.interpolate_bad(origin=(0, 0, 0.04)) for each in (data, in_mm)))


def test_a_position_in_another_system_is_no_neighbour():
    line = np.arange(1, 7)[:, None] * [0.005, 0, 0]
    data = xt.from_mne(raw_at(line, [5, 5, 2002, 5, 5, 5]))
    with pytest.warns(xt.DataWarning) as caught:
        found = data.prep.bad_channels()
    assert "'A3' are in another coordinate system" in str(caught[0].message)
    assert found.n_neighbours.values.tolist() == [4, 4, 0, 4, 4, 4]
    with pytest.warns(xt.DataWarning, match="another coordinate system"):
        pairs = data.prep.bipolar()
    assert_allclose(pairs.x, [0.0075, np.nan, np.nan, 0.0225, 0.0275])
    assert system_of(pairs) == "SurfaceRAS"


def test_neighbours_are_found_across_systems_that_can_be_converted():
    points = [IN_152, IN_305 - [0, 0, 1e-4], IN_152 - [0, 0, 5e-4]]
    systems = ("electrode", ["MNI152Lin", "MNI305", "MNI305"])
    rows = np.random.default_rng(0).normal(size=(2, 200))[[0, 0, 1]]
    data = placed(points, "mixed", coordinate_system=systems) + xr.DataArray(
        rows, {"time": np.arange(200) / 100}, ("electrode", "time")
    )
    found = data.prep.bad_channels(method="correlation", n_neighbours=1)
    assert found.correlation[0] == pytest.approx(1)


def test_a_pair_lies_midway_also_in_an_unknown_unit():
    data = placed([[1, 2, 3], [3, 4, 5]]).rename({axis: f"electrode_{axis}" for axis in "xyz"})
    pair = data.prep.bipolar().rename({f"electrode_{axis}": axis for axis in "xyz"})
    assert points_of(pair).tolist() == [[2, 3, 4]]
