import numpy as np
import pytest
import xarray as xr
from scipy.interpolate import CubicSpline
from scipy.optimize import curve_fit

import xtimescale as xt
from tests.streams import stream
from xtimescale import Status

pytestmark = pytest.mark.usefixtures("_one_blas_thread")

LAG_METHODS = ["acf", "acf_oscillation"]


def epochs(tau=(0.02, 0.05), n_trials=40, duration=1, rate=200, seed=0):
    return xt.simulate.spontaneous(tau, n_trials=n_trials, duration=duration, rate=rate, seed=seed)


def with_rhythm(data, size=0.6):
    phase = np.random.default_rng(0).uniform(0, 2 * np.pi, data.sizes["trial"])
    return data + size * np.cos(2 * np.pi * 11 * data.time + xr.DataArray(phase, dims="trial"))


def test_the_crossing_is_that_of_a_spline():
    result = with_rhythm(epochs()).timescale.estimate()
    for acf, tau in zip(result.acf, result.tau, strict=True):
        roots = CubicSpline(acf.lag, acf).solve(np.exp(-1), extrapolate=False)
        assert tau == pytest.approx(roots[0], rel=1e-9)


def test_the_oscillation_fit_is_the_least_squares_one():
    def model(lag, a, tau, f):
        return a * np.exp(-lag / tau) + (1 - a) * np.cos(2 * np.pi * f * lag)

    result = with_rhythm(epochs()).timescale.estimate(method="acf_oscillation").isel(electrode=1)
    best = curve_fit(model, result.lag.values, result.acf.values, (0.8, 0.05, 11))[0]
    ours = [1 - result.oscillation_share, result.tau, result.oscillation_frequency]
    np.testing.assert_allclose(ours, best, rtol=1e-4)
    np.testing.assert_allclose(result.prediction, model(result.lag, *best), atol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("method", LAG_METHODS)
def test_short_epochs_read_short_unless_corrected(method):
    data = epochs([0.045, 0.11], n_trials=4000, duration=0.8, rate=250)
    plain = data.timescale.estimate(method=method)
    assert (plain.tau < data.true_tau * [0.85, 0.65]).all()
    corrected = data.timescale.estimate(method=method, correct_bias=True)
    np.testing.assert_allclose(corrected.tau, data.true_tau, rtol=0.04)
    assert not corrected.status.any()


def test_the_correction_knows_of_unequal_epochs_and_gaps():
    data, rng = epochs([0.06], n_trials=3000), np.random.default_rng(0)
    length = xr.DataArray(rng.uniform(0.4, 1, 3000), dims="trial")
    data = data.where(data.time < length).where(rng.random(data.shape) > 0.2)
    assert data.timescale.estimate(correct_bias=True).tau == pytest.approx(0.06, rel=0.04)


def test_a_rhythm_misleads_the_crossing_but_not_the_fit():
    data = with_rhythm(epochs([0.08], n_trials=1500), 1).isel(electrode=0)
    crossing = data.timescale.estimate(correct_bias=True)
    assert (crossing.tau < 0.04, crossing.status) == (True, Status.POOR_FIT)
    fit = data.timescale.estimate(method="acf_oscillation", correct_bias=True)
    np.testing.assert_allclose(
        [fit.tau, fit.oscillation_frequency, fit.oscillation_share], [0.08, 11, 1 / 3], rtol=0.05
    )


@pytest.mark.parametrize("method", LAG_METHODS)
def test_spike_counts_need_the_noise_floor(method):
    rate = (0.5 + 0.2 * epochs([0.08], n_trials=3000, duration=2, rate=100)).clip(0)
    counts = rate.copy(data=np.random.default_rng(0).poisson(rate)).isel(electrode=0)
    assert counts.timescale.estimate(method=method).status == Status.FASTER_THAN_SAMPLING
    fit = counts.timescale.estimate(method=method, noise_floor=True, correct_bias=True)
    assert (fit.tau, fit.status) == (pytest.approx(0.08, rel=0.1), 0)
    assert fit.noise_share == pytest.approx(0.5 / 0.54, abs=0.01)


@pytest.mark.parametrize("method", LAG_METHODS)
@pytest.mark.parametrize("correct", [False, True])
def test_what_cannot_be_trusted_is_flagged(method, correct):
    data = epochs([0.03, 0.03, 0.03, 0.03, 1.0, 1e-5], n_trials=100)
    data[1], data[2], data[3, 0, 0] = np.nan, 0.1, np.inf
    result = data.timescale.estimate(method=method, correct_bias=correct)
    flags = [0, 1, 2, 3, Status.TOO_LONG_FOR_EPOCH, Status.FASTER_THAN_SAMPLING]
    assert result.status.values.tolist() == flags
    assert result.tau[1:4].isnull().all()
    short = epochs([0.1], duration=4).timescale.estimate(
        method=method, correct_bias=correct, max_lag=0.03
    )
    assert short.status == Status.NO_CROSSING


@pytest.mark.slow
def test_intervals_cover():
    data = epochs(np.full(200, 0.06), n_trials=100, rate=100)
    result = data.timescale.estimate(correct_bias=True, interval=0.9)
    assert 0.83 <= ((result.tau_low <= 0.06) & (result.tau_high >= 0.06)).mean() <= 0.96


@pytest.mark.parametrize("method", LAG_METHODS)
def test_intervals_are_those_of_resampled_epochs(method):
    data = with_rhythm(epochs([0.03], n_trials=12, rate=100)).isel(electrode=0)
    result = data.timescale.estimate(method=method, interval=0.8, n_resamples=20, seed=3)
    draws = stream(3, "epochs").multinomial(12, np.full(12, 1 / 12), 20)
    again = xr.DataArray(
        [data.values.repeat(n, 0) for n in draws], data.coords, ("draw", *data.dims)
    )
    taus = np.sort(again.timescale.estimate(method=method).tau)
    np.testing.assert_allclose([result.tau_low, result.tau_high], taus[[1, 17]], rtol=1e-3)


def test_a_time_course():
    first, second = (
        epochs([tau], 1, 100, seed=i).values.ravel() for i, tau in enumerate((0.02, 0.08))
    )
    recording = xr.DataArray(np.r_[first, second], {"time": np.arange(40000) / 200})
    result = recording.timescale.estimate(
        window_length=50, epoch_length=2, correct_bias=True, interval=0.9
    )
    np.testing.assert_allclose(result.tau, [0.02, 0.02, 0.08, 0.08], rtol=0.25)
    assert result.acf.dims == ("time", "lag")
    assert ((result.tau_low < result.tau) & (result.tau < result.tau_high)).all()


@pytest.mark.parametrize(("scale", "offset"), [(1e-6, 0), (1, 1e4)])
def test_units_and_offsets_in_float32(scale, offset):
    data = epochs()
    changed = (data * scale + offset).astype(np.float32).timescale.estimate(correct_bias=True)
    np.testing.assert_allclose(
        changed.tau, data.timescale.estimate(correct_bias=True).tau, rtol=1e-4
    )


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_chunked_and_shuffled_equals_eager(client, no_compute, tmp_path):
    data, options = epochs(), {"correct_bias": True, "interval": 0.9}
    with no_compute():
        shuffled = data[:, ::-1].T.chunk(time=70, trial=9, electrode=1)
        lazy = shuffled.timescale.estimate(**options)
    eager = data.timescale.estimate(**options)
    xr.testing.assert_identical(lazy.compute(), eager)
    eager.to_zarr(tmp_path / "tau.zarr")
    xr.testing.assert_equal(xr.open_zarr(tmp_path / "tau.zarr"), eager)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "fooof"}, "'acf', 'acf_oscillation', 'knee'"),
        ({"method": "knee", "correct_bias": True}, "correct_bias has no meaning"),
        ({"frequencies": (2, 35)}, "frequencies has no meaning"),
        ({"interval": 90}, "such as 0.9"),
        ({"interval": 0.9}, "at least 10; there are 5"),
        ({"max_lag": 0.005}, "at least 3 lags"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(xt.InputError, match=message):
        epochs(n_trials=5).timescale.estimate(**options)


@pytest.mark.parametrize("method", ["acf", "knee"])
def test_a_window_without_data_counts_no_epochs(method):
    recording = xt.simulate.spontaneous(0.02, n_trials=1, duration=60, rate=100).squeeze(drop=True)
    gapped = recording.where(recording.time >= 30)
    fit = gapped.timescale.estimate(method=method, window_length=30, epoch_length=1)
    assert fit.n_epochs.dtype == np.int64
    assert fit.n_epochs.values.tolist() == [0, 30]
    assert fit.status[0] == xt.Status.NO_DATA
    assert np.isnan(fit.tau[0])
