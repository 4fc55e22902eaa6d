"""Held-out predictions, against a loop over the folds."""

import numpy as np
import pytest
import xarray as xr

import xtimescale  # noqa: F401
from tests.trf import oracle

LAGS, SAMPLES, ALPHAS = (-0.01, 0.04), np.arange(-1, 5), [1.0, 300.0, 3000.0]


@pytest.mark.parametrize("average", [False, True])
@pytest.mark.parametrize("edges", ["zero", "drop"])
def test_ridge_equals_a_nested_loop(average, edges):
    response, stimulus = oracle.listeners(noise=8)
    response[1, 20:40, 0], stimulus[2, 70] = np.nan, np.nan
    options = {"alpha": ALPHAS, "average_models": average, "edges": edges}
    model = response.trf.ridge(stimulus, LAGS, keep_predictions=True, **options)
    assert model.held_out.dims == response.dims
    for electrode in range(3):
        folds = oracle.trials(response[..., electrode], stimulus, SAMPLES, edges)
        for number, (rows, y) in enumerate(folds):
            others = oracle.without(folds, number)
            alpha = oracle.best_alpha([others], ALPHAS, average=average)
            expected = oracle.predict(rows, oracle.train(others, alpha, average=average)) + 0 * y
            np.testing.assert_allclose(model.held_out[number, :, electrode], expected, atol=1e-8)
    np.testing.assert_allclose(xr.corr(model.held_out, response, "time"), model.score)
    without = response.trf.ridge(stimulus, LAGS, **options)
    xr.testing.assert_allclose(model.drop_dims("time"), without, rtol=1e-12)


@pytest.mark.parametrize(
    "options", [{"alpha": 10}, {"nested": False}, {"share_alpha": "feature", "select": "error"}]
)
def test_a_decoder_s_predictions_give_its_score_lazily_too(options):
    response, stimulus = oracle.listeners()
    model = response.trf.decoder(stimulus, LAGS, keep_predictions=True, **options)
    assert model.held_out.dims == stimulus.dims
    score = model.get("score", model.get("validation_score"))
    np.testing.assert_allclose(xr.corr(model.held_out, stimulus, "time"), score)
    lazy = response.chunk(trial=1).trf.decoder(stimulus, LAGS, keep_predictions=True, **options)
    assert lazy.held_out.chunks
    xr.testing.assert_allclose(lazy.compute(), model)


@pytest.mark.parametrize("method", ["ridge", "boost"])
def test_one_recording_is_predicted_stretch_by_stretch(method):
    response, stimulus = (side.isel(trial=0, drop=True) for side in oracle.listeners(1, 500))
    model = getattr(response.trf, method)(stimulus, LAGS, folds=5, keep_predictions=True)
    for fold in range(5):
        part = slice(100 * fold, 100 * fold + 100)
        r = xr.corr(model.held_out[part], response[part], "time")
        np.testing.assert_allclose(r, model.score[fold])


def test_boosting_predicts_a_trial_with_the_kernel_of_the_others():
    response, stimulus = oracle.listeners(n_times=400)
    # Boosting centres and scales all trials together, so here each has the same mean and size.
    response, stimulus = ((x - x.mean("time")) / x.std("time") for x in (response, stimulus))
    response = 3 * response + 5
    options = {"lags": LAGS, "error": "l2", "folds": "trial"}
    model = response.trf.boost(stimulus, keep_predictions=True, **options)
    for trial in response.trial.values:
        others = response.drop_sel(trial=trial).trf.boost(stimulus.drop_sel(trial=trial), **options)
        expected = others.trf.predict(stimulus.sel(trial=trial))
        np.testing.assert_allclose(model.held_out.sel(trial=trial), expected, atol=1e-8)
