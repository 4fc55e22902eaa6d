"""What every wavelet method owes to chunks, units and files."""

import numpy as np
import pytest
import xarray as xr

import xtimescale as xt
from tests.tf.oracle import noise

pytestmark = pytest.mark.slow

OPTIONS = {
    "morlet": {"decimate": 3},
    "phase": {"decimate": 3, "demean": True},
    "power": {"decimate": 3, "scale": "db", "baseline": (-0.5, 0)},
    "plv": {"decimate": 3, "demean": True},
    "features": {"kind": "phase", "start": {"before": -0.5, "after": 0}},
    "window_spectra": {},
    "band_test": {},
    "similarity": {"decimate": 3},
}


def run(method, epochs):
    return getattr(epochs.tf, method)(frequencies=np.array([12, 40]), **OPTIONS[method])


@pytest.mark.parametrize("method", OPTIONS)
def test_chunked_input_gives_a_lazy_equal_result(method, no_compute):
    epochs = noise()
    with no_compute():
        lazy = run(method, epochs.T.chunk(time=77, trial=4, electrode=1))
    assert lazy.chunks
    eager = run(method, epochs)
    xr.testing.assert_identical(lazy.compute().transpose(*eager.dims), eager.transpose(*eager.dims))


def test_worker_processes(client):
    for method in OPTIONS:
        lazy = run(method, noise().chunk(electrode=1))
        xr.testing.assert_allclose(lazy.compute(), run(method, noise()))


@pytest.mark.parametrize("method", [name for name in OPTIONS if name != "morlet"])
def test_units_and_offsets_do_not_matter(method):
    xr.testing.assert_allclose(run(method, noise() * 1e-6 + 1e-2), run(method, noise()), atol=1e-6)


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
@pytest.mark.parametrize("method", OPTIONS)
def test_results_of_stacked_input_are_stored(method, tmp_path):
    result = run(method, noise().expand_dims(subject=[1, 2]).stack(site=("subject", "electrode")))
    if method == "morlet":
        xt.save(result, tmp_path / "complex.nc")
        xr.testing.assert_equal(xt.open(tmp_path / "complex.nc"), result)
        return
    result = result if isinstance(result, xr.Dataset) else result.to_dataset()
    assert all({"units", "long_name"} <= set(variable.attrs) for variable in result.values())
    result.to_netcdf(tmp_path / "plain.nc")
    result.to_zarr(tmp_path / "plain.zarr")
    for name in ("plain.nc", "plain.zarr"):
        xr.testing.assert_equal(xr.load_dataset(tmp_path / name), result)
