"""From windows to the transition, on simulated electrodes that turn to categories at 200 ms."""

import numpy as np
import pytest
import xarray as xr

import xtimescale as xt
from xtimescale.tci import window_lags
from xtimescale.trf import logistic_fit, noise_corrected, predict, ridge, unique_variance

pytestmark = pytest.mark.slow


def analyse(**spread):
    rng = np.random.default_rng(0)
    width = xr.DataArray(np.geomspace(0.05, 0.5, 24), {"electrode": np.arange(24)})
    fit = xr.Dataset({"width": width, "delay": 0.02, "window_shape": 3.0})
    coords = {"trial": np.arange(24), "time": np.arange(-25, 200) / 50}
    playing = xr.DataArray(np.ones((24, 225)), coords)
    playing = playing * (playing.time >= 0)
    sound = playing * rng.normal(size=playing.shape).cumsum(axis=1) % 4 - 2 * playing
    category = playing * (playing.trial % 2)
    features = xr.concat([sound, category], xr.DataArray(["sound", "category"], dims="feature"))

    window = xt.tci.window(fit, lags=(0, 1.5), lag_step=0.02)
    delayed = xr.concat([features.shift(time=i, fill_value=0) for i in range(76)], window.lag)
    parts = xr.dot(delayed, window, dim="lag")
    share = 1 / (1 + (0.2 / width) ** 6)
    shares = xr.concat([1 - share, share], features.feature)
    signal = (parts / parts.std(("trial", "time")) * np.sqrt(shares)).sum("feature")
    signal = signal.expand_dims(repetition=4)
    response = signal + rng.normal(size=signal.shape)

    train, test = {"trial": slice(12)}, {"trial": slice(12, None)}
    sets = {"sound": ["sound"], "category": ["category"], "combined": ["sound", "category"]}
    lags, predictions = window_lags(fit, **spread), []
    for name, chosen in sets.items():
        stimulus = features.sel(feature=chosen)
        model = ridge(response[0][train], stimulus[train], lags, alpha=1.0)
        predictions.append(predict(model, stimulus[test]).expand_dims(model=[name]))
    accuracy = noise_corrected(response[test], xr.concat(predictions, "model"))
    return unique_variance(accuracy.r_squared), width


def test_the_transition_is_recovered():
    curves = logistic_fit(*analyse(n_lags=60, quantiles=(0, 0.99)))
    assert (curves.status == xt.Status.OK).all()
    assert curves.slope.sel(feature_group="sound") < 0 < curves.slope.sel(feature_group="category")
    assert curves.midpoint.values == pytest.approx(0.2, rel=0.1)


def test_five_lags_miss_part_of_a_fast_feature_in_wide_windows():
    midpoint = logistic_fit(*analyse()).midpoint
    assert 0.15 < midpoint.sel(feature_group="sound") < 0.18
    assert float(midpoint.sel(feature_group="category")) == pytest.approx(0.2, rel=0.1)
