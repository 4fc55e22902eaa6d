import numpy as np
import pytest
import xarray as xr
from scipy.spatial.distance import pdist, squareform

import xtimescale as xt
from tests.brain.groups.blobs import two_blobs
from xtimescale.brain import cluster_sources, peak_table, sparse_components
from xtimescale.trf import kernel_test

pytestmark = [
    pytest.mark.slow,
    pytest.mark.parametrize("group", [cluster_sources, sparse_components]),
]


def test_units_order_and_chunks_do_not_matter(group):
    response = two_blobs()[2]
    expected = group(response)
    shuffled = response.isel(source=np.random.default_rng(0).permutation(256))
    found = group(shuffled.where(shuffled != 0).T.chunk(lag=7) * 2.0**40).sel(
        source=response.source
    )
    np.testing.assert_array_equal(found.weight, expected.weight)
    np.testing.assert_array_equal(found.time_course / 2.0**40, expected.time_course)


def test_float32_currents_do_not_underflow(group):
    response = two_blobs()[2]
    found, expected = group((1e-15 * response).astype(np.float32)), group(response)
    np.testing.assert_allclose(1e15 * found.peak_amplitude, expected.peak_amplitude, rtol=1e-4)


def test_masks_by_the_p_values(group):
    response = two_blobs()[2]
    p_value = xr.where(response.lag < 0.12, 0.05, 0.06).broadcast_like(response)
    test = xr.Dataset({"effect": response, "p_value": p_value})
    xr.testing.assert_equal(group(test), group(response.where(response.lag < 0.12)))
    xr.testing.assert_equal(group(test, alpha=0.06), group(response))


@pytest.mark.parametrize("factor", [1, 0])
def test_survives_files_even_with_nothing_significant(group, factor, tmp_path):
    found = group(factor * two_blobs()[2])
    assert bool(len(peak_table(found))) == bool(len(found.weight)) == bool(factor)
    assert all({"units", "long_name"} <= set(variable.attrs) for variable in found.values())
    found.to_netcdf(tmp_path / "plain.nc")
    xt.save(found, tmp_path / "groups.zarr")
    for reopened in (xr.load_dataset(tmp_path / "plain.nc"), xt.open(tmp_path / "groups.zarr")):
        xr.testing.assert_equal(reopened, found)
        assert peak_table(reopened).values.tolist() == peak_table(found).values.tolist()


def test_from_a_simulated_group_of_noisy_kernels(group):
    response = two_blobs()[2]
    noise = 1e-12 * np.random.default_rng(0).normal(size=(12, *response.shape))
    kernels = response + xr.DataArray(noise, dims=("subject", "source", "lag"))
    links = squareform(pdist(np.column_stack([response[axis] for axis in "xyz"])) <= 0.007)
    table = peak_table(group(kernel_test(kernels, adjacency={"source": links}, n_permutations=39)))
    centres = table[~table.halo] if "halo" in table else table
    assert centres[["source", "lag"]].values.tolist() == [["lh.68", 0.05], ["lh.152", 0.2]]
