import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from statsmodels.tsa.stattools import acf as peer

import xtimescale as xt


def epochs(n_trials=6, duration=1, rate=200):
    return xt.simulate.spontaneous([0.02, 0.05], n_trials=n_trials, duration=duration, rate=rate)


def expected(rows, n_lags):
    each = [peer(row, nlags=n_lags - 1, fft=False, missing="conservative") for row in rows]
    return np.mean(each, axis=0)


@given(n=st.integers(8, 300), share=st.floats(0.2, 1), gaps=st.booleans(), seed=st.integers(0, 99))
def test_equals_statsmodels(n, share, gaps, seed):
    data = xt.simulate.spontaneous(0.05, n_trials=3, duration=n / 100, rate=100, seed=seed)[0] + 50
    if gaps:
        data[0, -3:] = data[1, :2] = np.nan
    last = max(1, int(share * (n - 1)))
    ours = data.timescale.acf(max_lag=last / 100)
    np.testing.assert_array_equal(ours.lag, np.arange(last + 1) / 100)
    np.testing.assert_allclose(ours, expected(data.values, last + 1), atol=1e-10, rtol=0)


def test_gaps_do_not_lower_the_curve():
    data = epochs(400)
    gappy = data.where(np.random.default_rng(0).random(data.shape) > 0.3)
    np.testing.assert_allclose(gappy.timescale.acf(), data.timescale.acf(), atol=0.015)
    one = gappy[1, 0].dropna("time")
    x = (one - one.mean()).reindex(time=data.time).sel(time=slice(one.time[0], one.time[-1])).values
    sums = [np.nanmean(x[k:] * x[: len(x) - k]) * (len(x) - k) for k in range(101)]
    np.testing.assert_allclose(gappy[1, 0].timescale.acf(), np.divide(sums, sums[0]), atol=1e-12)


def test_padding_and_useless_epochs_change_nothing():
    data = epochs()
    padded = data.reindex(time=np.arange(260) / 200, trial=np.arange(8))
    padded[:, 7] = 3.3
    xr.testing.assert_allclose(padded.timescale.acf(), data.timescale.acf())


def test_a_recording_whole_cut_and_in_windows():
    recording = epochs(1, 10.3).isel(trial=0, electrode=0)
    recording = recording.assign_coords(time=recording.time + 2)
    values = recording.values
    np.testing.assert_allclose(recording.timescale.acf(), expected([values], 101), atol=1e-12)
    cut = recording.timescale.acf(epoch_length=2)
    np.testing.assert_allclose(cut, expected(values[:2000].reshape(5, -1), 101), atol=1e-12)
    recording[:800] = np.nan
    sliding = recording.timescale.acf(window_length=4, window_step=3, epoch_length=2)
    np.testing.assert_allclose(sliding.time, np.array([4, 7, 10]) - 0.0025)
    assert sliding[0].isnull().all()
    np.testing.assert_allclose(
        sliding[2], expected(values[1200:2000].reshape(2, -1), 101), atol=1e-12
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"max_lag": 2}, "max_lag=2 s .* less than an epoch, which has 1 s"),
        ({"max_lag": 0.001}, "at least a sample"),
        ({"window_length": 2}, "window_length=2 s .* the 1 s of the data"),
        ({"window_length": 0.5, "epoch_length": 0.6}, "0.5 s of the window"),
        ({"window_step": 0.1}, "its window_length"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(xt.InputError, match=message):
        epochs().timescale.acf(**options)
