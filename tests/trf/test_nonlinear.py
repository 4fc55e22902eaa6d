"""The static nonlinearity, against bounded least squares and a loop over the folds."""

from functools import partial

import numpy as np
import pytest
import xarray as xr
from scipy.optimize import lsq_linear
from scipy.stats import norm

import xtimescale as xt
from tests.trf import oracle

LAGS = (0, 0.04)
FITS = {
    "ridge": partial(xt.trf.ridge, lags=LAGS, alpha=[1, 300, 1e4]),
    "boost": partial(xt.trf.boost, lags=LAGS, error="l2", delta=0.05, folds=3),
}


@pytest.fixture
def data():
    response, stimulus = oracle.listeners(n_electrodes=2, noise=1)
    return (response - response.mean(("trial", "time"))).clip(min=0), stimulus


def curve(x, y):
    knots = np.quantile(x, [0, *norm.cdf(np.linspace(-2, 2, 8)[1:-1]), 1])
    steps = np.column_stack([np.interp(x, knots, np.arange(8) >= k) for k in range(8)])
    rises = lsq_linear(steps, y, ([-np.inf, *[0] * 7], np.inf), method="bvls").x
    return partial(np.interp, xp=knots, fp=rises.cumsum())


def by_hand(linear, response, stimulus, new):
    x, later = (linear.trf.predict(each)[..., 1].values for each in (stimulus, new))
    return curve(x.ravel(), response[..., 1].values.ravel())(later), later


@pytest.mark.parametrize("name", FITS)
def test_equals_a_loop(data, name):
    response, stimulus = data
    linear = FITS[name](*data)
    model = linear.trf.nonlinearity(*data)
    xr.testing.assert_allclose(model.kernel, linear.kernel)
    louder = 3 * stimulus
    np.testing.assert_allclose(model.trf.predict(louder)[..., 1], by_hand(linear, *data, louder)[0])
    for trial in (1, 3):
        rest = [side.drop_sel(trial=trial) for side in data]
        predictions = by_hand(FITS[name](*rest), *rest, stimulus.sel(trial=trial))
        r = np.corrcoef([response.sel(trial=trial)[:, 1], *predictions])[0, 1:]
        ours = model.sel(trial=trial, electrode="E1")
        np.testing.assert_allclose([ours.score, ours.linear_score], r, atol=1e-8)
    assert (model.score.mean("trial") > model.linear_score.mean("trial")).all()


def test_score_applies_the_curve(data):
    model = FITS["ridge"](*data).trf.nonlinearity(*data)
    response, stimulus = oracle.listeners(n_electrodes=2, seed=1)
    r = xr.corr(model.trf.predict(stimulus), response, "time")
    np.testing.assert_allclose(model.trf.score(response, stimulus), r)


def test_repeats_of_a_sound_are_held_out_together(data):
    response, stimulus = data
    stimulus[3] = stimulus[0].values
    linear = FITS["ridge"](response, stimulus, folds=3)
    model = linear.trf.nonlinearity(response, stimulus)
    np.testing.assert_allclose(model.linear_score, linear.score)
    with pytest.warns(xt.DataWarning, match="was fitted to"):
        model.trf.score(response, stimulus)
    with pytest.raises(xt.InputError, match="An AIC needs"):
        model.trf.aic()


def test_folds_in_time_are_those_of_ridge(data):
    linear = FITS["ridge"](*data, folds=4, split="time")
    np.testing.assert_allclose(linear.trf.nonlinearity(*data).linear_score, linear.score)


def test_other_models_are_refused(data):
    model = FITS["ridge"](*data).trf.nonlinearity(*data)
    with pytest.raises(xt.InputError, match="Give the linear model"):
        model.trf.null(*data)
    for other in (model, xt.trf.glm(*data, LAGS, alpha=1), xt.trf.decoder(*data, LAGS, alpha=1)):
        with pytest.raises(xt.InputError, match="follows a linear forward model"):
            other.trf.nonlinearity(*data)
