import numpy as np
import pytest
import xarray as xr

import xtimescale as xt
from tests import patch_points
from tests.brain.groups.blobs import blob, bump, grid, line, two_blobs
from xtimescale.brain import peak_table, sparse_components


def test_recovers_signed_maps_and_time_courses():
    maps, courses, response = two_blobs()
    found = sparse_components(response)
    sign = np.array([[1], [-1]])
    np.testing.assert_allclose(found.weight, sign * maps, atol=0.025)
    np.testing.assert_allclose(found.time_course, sign * courses, atol=4e-13)
    assert found.weight.max("source").values.tolist() == [1, 1]
    assert not found.weight.values[maps == 0].any()
    error = (response - found.weight.dot(found.time_course, dim="component")) ** 2
    assert found.explained.item() == pytest.approx(1 - error.sum() / (response**2).sum())


def test_separates_equally_strong_sources_that_overlap_in_time():
    # Their principal components are the sum and the difference.
    maps, courses = np.array([blob(4, 4), blob(11, 11)]), np.array([bump(0.1), bump(0.14)])
    found = sparse_components(grid(maps.T @ courses)).sortby("peak_lag")
    np.testing.assert_allclose(found.weight, maps, atol=0.03)
    np.testing.assert_allclose(found.time_course, courses, atol=0.03)


@pytest.mark.parametrize(("share", "count"), [(0.009, 1), (0.011, 2)])
def test_a_component_must_gain_one_percent(share, count):
    found = sparse_components(line([(1 - share) ** 0.5 * bump(0.1), share**0.5 * bump(0.3)]))
    assert found.sizes["component"] == count
    assert found.next_gain.item() == pytest.approx(share if count == 1 else 0, abs=1e-6)


def test_does_not_centre():
    found = sparse_components(line([1 + bump(0.1)] * 2))
    np.testing.assert_allclose(found.time_course[0], 1 + bump(0.1))


def test_sparsity_is_relative_to_the_strongest_source():
    found = sparse_components(line(np.outer([1, 0.6, 0.19], bump(0.1))), sparsity=0.2)
    np.testing.assert_allclose(found.weight[0], [1, 0.5, 0], atol=1e-9)


def test_warns_without_convergence(monkeypatch):
    patch_points.SPARSE_PCA_ITERATIONS.set(monkeypatch, 1)
    with pytest.warns(xt.DataWarning, match="did not converge"):
        sparse_components(line([bump(0.1)]))


def test_table_has_distinct_peaks_of_either_sign_and_at_the_ends():
    course = 0.5 * bump(0) - bump(0.15) + 0.1 * bump(0.3)
    found = sparse_components(line([0.5 * course, course]))
    table = peak_table(found)
    assert table[["lag", "greatest", "x"]].values.tolist() == [
        [0, False, 0.006],
        [0.15, True, 0.006],
    ]
    assert table.amplitude.values == pytest.approx([0.5, -1], abs=0.01)
    assert peak_table(found, prominence=0.05).lag.tolist() == [0, 0.15, 0.3]
    assert peak_table(found.sel(component=1)).equals(table)
    with pytest.raises(xt.InputError, match="all its sources"):
        peak_table(found.isel(source=0))
    with pytest.raises(xt.InputError, match="Give the Dataset that cluster_sources"):
        peak_table(found.time_course)


def test_one_response_with_little_noise_gives_no_flood_of_warnings():
    rng, lag = np.random.default_rng(0), np.arange(40) / 100
    latency = rng.normal(0.1, 0.0005, (20, 1))
    values = rng.normal(size=(20, 1)) * np.exp(-0.5 * ((lag - latency) / 0.02) ** 2)
    response = xr.DataArray(values, {"lag": lag}, ("source", "lag"))
    assert xt.brain.sparse_components(response).sizes["component"] == 1


def test_back_projection_gives_each_planted_response_with_its_sign():
    maps, courses, response = two_blobs()
    components = sparse_components(response)
    for number, planted in enumerate(maps[:, :, None] * courses[:, None], 1):
        found = xt.brain.back_project(components.sel(component=number))
        np.testing.assert_allclose(found, planted, atol=0.03 * np.abs(planted).max())
    whole = xt.brain.back_project(components.chunk())
    assert (whole.dims, whole.units, bool(whole.chunks)) == (response.dims, "A m", True)
    left = float(((response - whole) ** 2).sum() / (response**2).sum())
    assert 1 - left == pytest.approx(components.explained.item())
    with pytest.raises(xt.InputError, match="lost the sign"):
        xt.brain.back_project(xt.brain.cluster_sources(response))
