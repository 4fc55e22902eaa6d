import numpy as np
import pytest
import xarray as xr

import xtimescale as xt
from tests.brain.meshes import sheet
from xtimescale.brain import electrode_map

SURFACES = [sheet(), sheet(hemisphere="rh")]
PLACES = xr.Dataset(
    {"vertex": ("electrode", [220, 224, 224, 30, -1])},
    {"electrode": list("abcde"), "hemisphere": ("electrode", ["lh", "lh", "lh", "rh", ""])},
)


@pytest.fixture
def values():
    numbers = np.random.default_rng(0).normal(size=(5, 3)).astype(np.float32)
    numbers[0, 1], numbers[3, 2] = np.nan, np.inf
    coords = {"electrode": list("abcde"), "lag": [0, 0.1, 0.2]}
    return xr.DataArray(numbers, coords, name="width", attrs={"units": "s"})


def test_equals_a_weighted_mean_at_each_vertex(values, tmp_path):
    expected = np.full((2, 441, 3), np.nan)
    for side, rows in enumerate(([0, 1, 2], [3])):
        distances = SURFACES[side].distances(PLACES.vertex.values[rows])
        for vertex, lag in np.ndindex(441, 3):
            known = np.isfinite(values.values[rows, lag])
            distance = distances[known, vertex]
            if (distance < 0.0100001).any():
                weight = 0.5 ** ((distance / 0.005) ** 2) * (distance < 0.016986)
                mean = np.average(values.values[rows, lag][known], weights=weight)
                expected[side, vertex, lag] = mean
    found = electrode_map(values, PLACES.isel(electrode=[3, 0, 4, 2, 1]), SURFACES)
    np.testing.assert_allclose(found, expected.reshape(882, 3), atol=1e-6)
    assert (found.dims, found.dtype) == (("source", "lag"), np.float32)
    assert (found.name, found.units, found.source.values[441]) == ("width", "s", "rh.0")
    found.to_netcdf(tmp_path / "map.nc")
    xr.testing.assert_equal(xr.load_dataarray(tmp_path / "map.nc"), found)


def test_chunked_values_give_a_lazy_map(values, no_compute):
    with no_compute():
        lazy = electrode_map(values.chunk(2), PLACES, SURFACES)
    xr.testing.assert_identical(lazy.compute(), electrode_map(values, PLACES, SURFACES))


def test_bad_electrodes_are_left_out(values):
    marked = values.assign_coords(bad=values.electrode == "b")
    expected = electrode_map(values.where(values.electrode != "b"), PLACES, SURFACES)
    xr.testing.assert_equal(electrode_map(marked, PLACES, SURFACES), expected)


def test_mismatches_are_refused(values):
    with pytest.raises(xt.InputError, match="Only in the places: 'e'"):
        electrode_map(values[:4], PLACES, SURFACES)
    with pytest.raises(xt.InputError, match="beyond the Gaussian"):
        electrode_map(values, PLACES, SURFACES, max_distance=0.03)
    with pytest.raises(xt.InputError, match="right subject"):
        electrode_map(values, PLACES, [sheet(5), SURFACES[1]])
