"""The search for the alphas of many groups, and each group's share of the scores."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy.optimize import minimize

import xtimescale as xt
from tests.trf import oracle

SPAN, LAGS = (0, 0.05), np.arange(6)


def groups(count=10, n_trials=4, n_times=300, seed=0):
    """Electrode 0 follows feature 0, and electrode 1 features 1 and 2. Each is a group."""
    rng = np.random.default_rng(seed)
    coords = {"trial": range(n_trials), "time": np.arange(n_times) / oracle.RATE}
    x = rng.normal(size=(n_trials, n_times, count)) + rng.normal(size=(n_trials, n_times, 1))
    y = np.roll(np.stack([x[..., 0], x[..., 1] - 0.5 * x[..., 2]], axis=-1), 2, axis=1)
    return (
        xr.DataArray(y + 4 * rng.normal(size=y.shape), {**coords, "electrode": ["A", "B"]}),
        xr.DataArray(x, {**coords, "feature": [f"f{number}" for number in range(count)]}),
    )


def mean_merit(folds, alphas, select):
    fits = (oracle.train(oracle.without(folds, n), alphas) for n in range(len(folds)))
    return np.mean([oracle.merit(fold, fit, select) for fold, fit in zip(folds, fits, strict=True)])


@pytest.mark.parametrize("select", ["r", "error"])
def test_the_search_gains_nearly_all_that_a_slow_optimiser_does(select):
    response, stimulus = groups(3)
    model = response.trf.ridge(stimulus, SPAN, banded=True, nested=False, select=select)
    folds = oracle.trials(response.sel(electrode="B"), stimulus, LAGS)
    loss = lambda logs: -mean_merit(folds, 10.0**logs, select)  # noqa: E731
    best = minimize(loss, [3, 3, 3], bounds=[(-1, 8)] * 3, options={"ftol": 1e-7}).fun
    common = min(loss(np.full(3, log)) for log in range(-1, 8, 1))
    found = loss(np.log10(model.alpha.sel(electrode="B").values))
    assert found - best < 0.1 * (common - best)


@pytest.mark.parametrize("solver", ["direct", "iterative"])
def test_ten_groups_beat_one_alpha_and_the_useless_are_switched_off(solver):
    response, stimulus = groups()
    model = response.trf.ridge(stimulus, SPAN, banded=True, solver=solver)
    assert not model.status.any()
    common = response.trf.ridge(stimulus, SPAN)
    assert (model.score.mean("trial") > common.score.mean("trial")).all()
    least = model.alpha.transpose("electrode", ...).values.argsort()
    assert (least[0, 0], set(least[1, :2])) == (0, {1, 2})
    one = model.sel(electrode="A")
    folds = oracle.trials(response.sel(electrode="A"), stimulus, LAGS)
    assert_allclose(one.kernel, oracle.train(folds, one.alpha.values)[0], atol=1e-3)


def test_a_folds_alphas_are_found_without_it():
    response, stimulus = groups(4, n_trials=8, n_times=150)
    model = response.trf.ridge(stimulus, SPAN, banded=True, keep_predictions=True)
    assert_allclose(xr.corr(model.held_out, response, "time"), model.score, atol=1e-9)
    changed = response.copy()
    changed[0] = 5 * stimulus[0, :, 2:].values
    other = changed.trf.ridge(stimulus, SPAN, banded=True, keep_predictions=True)
    assert_allclose(other.held_out[0], model.held_out[0], atol=1e-6)
    assert not np.allclose(other.alpha, model.alpha)


def test_the_groups_shares_are_those_of_their_predictions():
    response, stimulus = groups(3)
    alphas = {"f0": [10.0], "f1": [300.0], "f2": [50.0]}
    model = response.trf.ridge(stimulus, SPAN, alpha=alphas).sel(electrode="B", trial=0)
    (rows, y), *others = oracle.trials(response.sel(electrode="B"), stimulus, LAGS)
    parts = np.einsum("tfl,fl->ft", rows, oracle.train(others, [10, 300, 50])[0])
    parts, y = parts - parts.mean(axis=1, keepdims=True), y - y.mean()
    whole = parts.sum(axis=0)
    assert_allclose(model.group_score, parts @ y / np.linalg.norm(whole) / np.linalg.norm(y))
    assert_allclose(model.group_variance, parts @ (2 * y - whole) / (y @ y))
    assert_allclose(model.group_score.sum(), model.score)
    assert_allclose(model.group_variance.sum(), 1 - np.var(y - whole) / np.var(y))


def test_shared_alphas_gaps_and_dead_channels():
    response, stimulus = groups(4)
    response = xr.concat(
        [response, response[..., :1].assign_coords(electrode=["C"]) * 0], "electrode"
    )
    response[1, :100, 0] = np.nan
    model = response.trf.ridge(stimulus, SPAN, banded=True, share_alpha="electrode")
    assert model.status.values.tolist() == [0, 0, xt.Status.FLAT]
    assert_allclose(model.alpha.sel(electrode="A"), model.alpha.sel(electrode="B"))
    assert model.alpha.sel(electrode="A").idxmax() == "f3"


def test_alphas_that_are_shared_across_stimuli_come_from_a_grid():
    response, stimulus = groups(3)
    own = stimulus.expand_dims(electrode=response.electrode.values)
    model = response.trf.ridge(own, SPAN, banded=True, share_alpha="electrode")
    assert model.sizes["candidate"] == 6**3
    assert_allclose(model.alpha.sel(electrode="A"), model.alpha.sel(electrode="B"))


def test_a_channels_gaps_change_no_other():
    response, stimulus = groups(3)
    whole = response.trf.ridge(stimulus, SPAN, banded=True)
    response[1, :100, 0] = np.nan
    gapped = response.trf.ridge(stimulus, SPAN, banded=True)
    xr.testing.assert_allclose(gapped.sel(electrode="B"), whole.sel(electrode="B"), rtol=1e-3)
    assert not gapped.status.any()


def test_many_channels_with_their_own_alphas_are_fitted_exactly():
    rng = np.random.default_rng(0)
    coords = {"trial": [0], "time": np.arange(3000) / 100}
    stimulus = xr.DataArray(rng.normal(size=(1, 3000, 60)), {**coords, "feature": range(60)})
    stimulus["group"] = stimulus.feature % 3
    response = xr.DataArray(rng.normal(size=(1, 3000, 24)), {**coords, "electrode": range(24)})
    response += stimulus.values[..., :24]
    options = {"banded": True, "nested": False, "folds": 2}
    model = response.trf.ridge(stimulus, (0, 0.19), **options).isel(electrode=[5])
    again = response.isel(electrode=[5]).trf.ridge(stimulus, (0, 0.19), alpha=model.alpha)
    assert_allclose(model.kernel, again.kernel, atol=1e-7 * abs(again.kernel).max())


def test_lazy_equals_eager():
    response, stimulus = groups(3)
    lazy = response.chunk(electrode=1).trf.ridge(stimulus, SPAN, banded=True)
    xr.testing.assert_allclose(lazy.compute(), response.trf.ridge(stimulus, SPAN, banded=True))
