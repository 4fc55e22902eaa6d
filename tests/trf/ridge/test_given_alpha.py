"""Fits with a given alpha, against the explicit design matrix and against other libraries."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import xtimescale as xt
from tests import patch_points
from tests.trf import oracle
from tests.trf.oracle import RATE, listeners


def assert_explicit(model, response, stimulus, lags, alpha, edges="zero", **options):
    for name in response.electrode.values:
        folds = oracle.trials(response.sel(electrode=name), stimulus, lags, edges)
        kernel, intercept = fit = oracle.train(folds, alpha, **options)
        ours = model.sel(electrode=name)
        np.testing.assert_allclose(ours.kernel, kernel.reshape(ours.kernel.shape), atol=1e-9)
        np.testing.assert_allclose(ours.intercept, intercept, atol=1e-9)
        residual = np.concatenate([y - oracle.predict(rows, fit) for rows, y in folds])
        assert ours.n_samples == np.isfinite(residual).sum()
        np.testing.assert_allclose(ours.squared_error, np.nanmean(residual**2))


def spoil(response, stimulus, rng):
    """Pad trials unequally, and make gaps in channels and in the stimulus."""
    for trial in range(response.sizes["trial"]):
        start, stop = rng.integers(0, 10), response.sizes["time"] - rng.integers(0, 30)
        for side in (response, stimulus):
            side[trial, :start] = side[trial, stop:] = np.nan
    response.values[rng.random(response.shape) < 0.05] = np.nan
    stimulus[0, 60:63, 0] = stimulus[-1, 14] = np.nan


@given(
    first=st.integers(-20, 12),
    n_lags=st.integers(1, 24),
    n_features=st.integers(1, 3),
    gaps=st.booleans(),
    edges=st.sampled_from(["zero", "drop"]),
    penalty=st.sampled_from(["ridge", "smooth"]),
    seed=st.integers(0, 99),
)
def test_equals_the_design_matrix(first, n_lags, n_features, gaps, edges, penalty, seed):
    response, stimulus = listeners(3, 200, n_features, 2, seed=seed)
    if gaps:
        spoil(response, stimulus, np.random.default_rng(seed))
    lags = np.arange(first, first + n_lags)
    span = lags[[0, -1]] / RATE
    model = response.trf.ridge(stimulus, span, alpha=3.0, edges=edges, penalty=penalty)
    np.testing.assert_array_equal(model.lag, lags / RATE)
    assert_explicit(model, response, stimulus, lags, 3.0, edges, penalty=penalty)
    predicted = model.trf.predict(stimulus).isel(electrode=0)
    fit = model.kernel.values[..., 0], model.intercept.values[0]
    rows = oracle.trials(predicted, stimulus, lags, edges)
    np.testing.assert_allclose(predicted, [oracle.predict(r, fit) for r, _ in rows], atol=1e-9)


def test_block_sizes_do_not_matter(monkeypatch):
    patch_points.PRODUCT_SPAN_SAMPLES.set(monkeypatch, 128)
    patch_points.GRAM_EDGE_VALUES.set(monkeypatch, 50)
    patch_points.RIDGE_KEPT_BYTES.set(monkeypatch, 0)
    response, stimulus = listeners(2, 500)
    spoil(response, stimulus, np.random.default_rng(0))
    response[0, :300, 1] = np.nan
    model = response.trf.ridge(stimulus, (-0.05, 0.1), alpha=[1.0])
    assert_explicit(model, response, stimulus, np.arange(-5, 11), 1.0)


def test_unequal_trials_padded_in_the_response_alone():
    response, stimulus = listeners()
    response[0, 100:] = np.nan
    model = response.trf.ridge(stimulus, (-0.1, 0.1), alpha=1)
    assert_explicit(model, response, stimulus, np.arange(-10, 11), 1)


def test_averaged_single_trial_models():
    response, stimulus = listeners()
    model = response.trf.ridge(stimulus, (0, 0.1), alpha=5, average_models=True)
    assert_explicit(model, response, stimulus, np.arange(11), 5, average=True)


def test_banded_alphas_follow_the_groups():
    response, stimulus = listeners(n_features=3)
    stimulus.coords["group"] = ("feature", ["b", "a", "b"])
    model = response.trf.ridge(stimulus, (0, 0.1), alpha={"b": 2.0, "a": 300.0})
    assert_explicit(model, response, stimulus, np.arange(11), [2.0, 300.0, 2.0])
    assert model.alpha.sel(feature_group="a", electrode="E0") == 300


def test_each_electrode_has_its_own_lags_and_alpha():
    response, stimulus = listeners()
    spoil(response, stimulus, np.random.default_rng(1))
    delays = [[np.nan] * 3, [0.019, 0.07, 0.22], [0.03, 0.031, 0.04]]
    coords = {"electrode": ["E2", "E1", "E0"]}
    lags = xr.DataArray(delays, coords, ("electrode", "delay"))
    model = response.trf.ridge(stimulus, lags, alpha=xr.DataArray([1.0, 20.0, 3.0], coords))
    for name, used, alpha in (("E0", [3, 4], 3), ("E1", [2, 7, 22], 20)):
        own = model.sel(electrode=[name], lag=np.array(used) / RATE)
        assert_explicit(own, response.sel(electrode=[name]), stimulus, used, alpha)
        assert (model.kernel.sel(electrode=name) != 0).sum() == 2 * len(used)
    assert model.status.values.tolist() == [0, 0, xt.Status.NOTHING_TO_FIT]
    assert model.kernel.sel(electrode="E2").isnull().all()


@pytest.mark.parametrize("alpha", [0.0, 1e-30, 1.0])
def test_identical_features_get_equal_weights_and_silent_ones_none(alpha):
    response, stimulus = listeners(n_features=3)
    stimulus[..., 1], stimulus[..., 2] = stimulus.values[..., 0], 0
    model = response.trf.ridge(stimulus, (0, 0.05), alpha=alpha)
    np.testing.assert_allclose(model.kernel[0], model.kernel[1], atol=1e-9)
    assert not model.kernel[2].any()
    assert_explicit(model, response, stimulus, np.arange(6), alpha)


def test_features_in_very_different_units():
    response, stimulus = listeners()
    units = xr.DataArray([1e-9, 1e6], dims="feature")
    plain = response.trf.ridge(stimulus, (0, 0.05), alpha=0)
    scaled = response.trf.ridge(stimulus * units, (0, 0.05), alpha=0)
    np.testing.assert_allclose(scaled.kernel * units, plain.kernel, atol=1e-9)


def test_decoder_equals_the_design_matrix():
    response, stimulus = listeners()
    spoil(stimulus, response, np.random.default_rng(0))
    model = response.trf.decoder(stimulus, (-0.02, 0.15), alpha=4.0)
    assert model.kernel.dims == ("electrode", "lag", "feature")
    folds = oracle.trials(stimulus.sel(feature="f1"), response, -np.arange(-2, 16))
    fit, ours = oracle.train(folds, 4.0), model.sel(feature="f1")
    np.testing.assert_allclose(ours.kernel, fit[0], atol=1e-9)
    predicted = np.array([oracle.predict(rows, fit) for rows, _ in folds])
    np.testing.assert_allclose(ours.trf.predict(response), predicted, atol=1e-9)
    rows, y = map(np.concatenate, zip(*folds, strict=True))
    known = np.isfinite(predicted.ravel() + y)
    slopes = np.polyfit(predicted.ravel()[known], rows[known].reshape(known.sum(), -1), 1)[0]
    np.testing.assert_allclose(ours.pattern.values.ravel(), slopes, atol=1e-9)


@pytest.mark.parametrize(
    ("direction", "method", "n_features"), [(1, "ridge", 2), (-1, "ridge", 2), (1, "tikhonov", 1)]
)
def test_equals_mtrfpy(direction, method, n_features):
    from mtrf.model import TRF

    response, stimulus = listeners(n_features=n_features)
    peer = TRF(direction=direction, method=method)
    peer.train(list(stimulus.values), list(response.values), RATE, -0.045, 0.123, 0.7)
    alpha = 0.7 * RATE * response.sizes["trial"]
    options = {"alpha": alpha} if method == "ridge" else {"alpha": alpha / 2, "penalty": "smooth"}
    fit = xt.trf.ridge if direction == 1 else xt.trf.decoder
    model = fit(response, stimulus, (-0.045, 0.123), **options)
    np.testing.assert_allclose(model.lag, direction * peer.times[::direction])
    np.testing.assert_allclose(model.kernel * RATE, peer.weights[:, ::direction], atol=1e-8)
    np.testing.assert_allclose(model.intercept * RATE, peer.bias[0], atol=1e-8)
    r = peer.predict(list(stimulus.values), list(response.values), average=False)[1]
    np.testing.assert_allclose(model.trf.score(response, stimulus).mean("trial"), r)


@pytest.mark.parametrize("kind", ["ridge", "laplacian"])
def test_equals_mne(kind):
    from mne.decoding import TimeDelayingRidge

    response, stimulus = listeners()

    peer = TimeDelayingRidge(-0.05, 0.12, RATE, alpha=7.0, reg_type=(kind, "ridge"))
    # MNE removes the means first, which makes the stimulus its mean outside each trial, and
    # fits no intercept after that. With silent ends and no mean, the two models are one.
    stimulus[:, :12] = stimulus[:, -12:] = 0
    stimulus[:, 12:-12] -= stimulus[:, 12:-12].mean(("trial", "time"))
    x, y = (side.transpose("time", "trial", ...).values for side in (stimulus, response))
    peer.fit(x, y)
    penalty = "ridge" if kind == "ridge" else "smooth"
    model = response.trf.ridge(stimulus, (-0.05, 0.12), alpha=7.0, penalty=penalty)
    np.testing.assert_allclose(model.kernel.transpose("electrode", ...), peer.coef_, atol=1e-8)


def test_dropped_edges_are_those_of_mtrfpy():
    from mtrf.matrices import lag_matrix

    response, stimulus = listeners(n_trials=1)
    rows = lag_matrix(stimulus.values[0], list(range(-2, 6)), zeropad=False)
    weights = np.linalg.lstsq(rows, response.values[0, 5:-2])[0]
    model = response.trf.ridge(stimulus, (-0.02, 0.05), alpha=0, edges="drop")
    np.testing.assert_allclose(model.kernel.transpose("lag", ...), weights[1:].reshape(8, 2, 3))


@pytest.mark.parametrize("alpha", [1e14, 2.0**100])
def test_an_overwhelming_smoothness_penalty_leaves_the_best_level_kernel(alpha):
    response, stimulus = listeners(n_trials=1)
    summed = stimulus.pad(time=(5, 0), constant_values=0).rolling(time=6).sum()[0, 5:].values
    level = np.linalg.lstsq(np.c_[summed, np.ones(150)], response.values[0])[0][:2]
    model = response.trf.ridge(stimulus, (0, 0.05), alpha=alpha, penalty="smooth")
    np.testing.assert_allclose(model.kernel, np.repeat(level[:, None], 6, axis=1), atol=1e-6)
