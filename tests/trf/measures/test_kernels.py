import json

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xtimescale as xt
from tests.trf.measures.kernels import binned_kernel
from xtimescale.trf import global_field_power, peak_trend, peaks, subtract_baseline

MEASURES = [subtract_baseline, global_field_power, peaks, peak_trend]


@pytest.fixture
def kernel():
    return binned_kernel(noise=0.1)


def test_the_baseline_is_the_mean_of_the_three_lags_up_to_zero(kernel):
    kernel[:, :, 1] = np.nan
    model = xr.Dataset({"kernel": kernel.copy()})
    corrected = subtract_baseline(model)
    expected = kernel - kernel.sel(lag=[-2 / 128, -1 / 128, 0]).mean("lag", skipna=False)
    xr.testing.assert_allclose(corrected, expected)
    xr.testing.assert_identical(model.kernel, kernel)
    assert corrected.attrs["units"] == "V"


def test_lags_in_milliseconds_and_float32_find_the_same_window(kernel):
    other = kernel.assign_coords(lag=("lag", np.float32(1e3 * kernel.lag), {"units": "ms"}))
    corrected = subtract_baseline((other + 100).astype(np.float32))
    assert corrected.dtype == np.float32
    assert_allclose(corrected, subtract_baseline(kernel), atol=1e-5)
    assert_allclose(peaks(other).n1_latency, peaks(kernel).n1_latency)


def test_windows_that_the_kernel_lacks_are_refused(kernel):
    with pytest.raises(ValueError, match=r"-0.02, 0\) reaches past .* from 0 to 0.398"):
        subtract_baseline(kernel.sel(lag=slice(0, None)))
    with pytest.raises(ValueError, match="in seconds"):
        peaks(kernel, n1=(70, 210))
    with pytest.raises(ValueError, match="holds no lag"):
        subtract_baseline(kernel, baseline=(0.001, 0.002))
    with pytest.raises(ValueError, match="three or more lags"):
        peaks(kernel, p1=(0, 0.01))
    with pytest.raises(ValueError, match="'kernel' is needed"):
        peaks(xr.Dataset({"score": 0.1}))


def test_field_power_is_the_spread_of_the_good_electrodes_in_any_reference(kernel):
    expected = kernel.values.std(axis=-1)
    assert_allclose(global_field_power(kernel - kernel.sel(electrode="Fz", drop=True)), expected)
    more = kernel.reindex(electrode=["Fz", "C3", "T8", "unfitted", "noisy"])
    more[..., -1] = 1e3
    power = global_field_power(more.assign_coords(bad=more.electrode == "noisy"))
    assert_allclose(power, expected)
    assert (power.dims, power.attrs["units"]) == (("feature", "lag"), "V")
    assert global_field_power(more.sel(electrode=["Fz", "unfitted"])).isnull().all()


def test_field_power_refuses_mixed_sensors(kernel):
    with pytest.raises(ValueError, match="one channel_type"):
        global_field_power(kernel.assign_coords(channel_type=("electrode", ["eeg", "eeg", "mag"])))


@pytest.mark.parametrize("measure", MEASURES)
def test_a_decoder_is_measured_by_its_pattern(measure, kernel):
    decoder = xr.Dataset({"kernel": -kernel, "pattern": kernel})
    xr.testing.assert_equal(measure(decoder), measure(kernel))


@pytest.mark.slow
@pytest.mark.parametrize("measure", MEASURES)
def test_chunks_and_dim_order_change_nothing(measure, kernel, no_compute, tmp_path):
    kernel[:, :, 1] = np.nan
    expected = measure(kernel)
    chunked = kernel.transpose().chunk(lag=(7, 50, 8), feature=4, electrode=2)
    with no_compute():
        lazy = measure(chunked.assign_coords(bin=kernel.bin))
    assert lazy.chunks
    xr.testing.assert_allclose(lazy.compute().transpose(*expected.dims), expected)
    lazy.to_zarr(tmp_path / "plain.zarr", consolidated=False)
    expected.to_netcdf(tmp_path / "plain.nc")
    xt.save(expected, tmp_path / "result.zarr")
    xr.testing.assert_equal(xt.open(tmp_path / "result.zarr").compute(), expected)


def test_worker_processes_agree(kernel, client):
    lazy = peak_trend(subtract_baseline(kernel.chunk(electrode=1)))
    xr.testing.assert_allclose(lazy.compute(), peak_trend(subtract_baseline(kernel)))


def test_the_steps_are_recorded(kernel):
    recorded = json.loads(peak_trend(peaks(subtract_baseline(kernel), interpolate=True)).parameters)
    assert recorded["input"]["parameters"]["interpolate"] is True
    assert recorded["input"]["parameters"]["input"]["parameters"] == {"baseline": [-0.02, 0]}
