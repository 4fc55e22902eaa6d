"""Validation on many folds, which fits them in stacks, and the warning before a long fit."""

import dask
import numpy as np
import pytest
import xarray as xr

import xtimescale as xt
from tests import patch_points
from tests.trf.oracle import listeners
from tests.trf.ridge.test_validation import ALPHAS, SPAN, assert_nested, channels_of

pytestmark = pytest.mark.usefixtures("_one_blas_thread")


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"select": "error"}])
def test_stacks_equal_the_naive_loop(options, monkeypatch):
    patch_points.RIDGE_WORTH_A_TASK.set(monkeypatch, 1)
    patch_points.RIDGE_STACK_VALUES.set(monkeypatch, 200)
    response, stimulus = listeners(n_trials=9, n_times=60, noise=9)
    response[1, 20:40, 0] = response[2, 45:] = np.nan
    model = response.trf.ridge(stimulus, SPAN, alpha=ALPHAS, **options)
    assert_nested(model, channels_of(response, stimulus), **options)


def missing_trial(response, stimulus):
    response[3, :, 0] = response[0] = np.nan


def constant_elsewhere(response, stimulus):
    response[2:, :, 1] = 7


def feature_of_one_trial(response, stimulus):
    stimulus[1:, :, 1] = 0


def dependent_features(response, stimulus):
    stimulus[2:, :, 1] = 2 * stimulus[2:, :, 0]


@pytest.mark.slow
@pytest.mark.parametrize("alpha", [None, [0, 30, 3000], {"f0": [1, 300], "f1": [10, 3000]}])
@pytest.mark.parametrize(
    "spoil", [missing_trial, constant_elsewhere, feature_of_one_trial, dependent_features]
)
def test_stacks_equal_fits_made_one_by_one(spoil, alpha, monkeypatch):
    patch_points.RIDGE_KEPT_BYTES.set(monkeypatch, 0)
    response, stimulus = listeners(n_trials=10, n_times=80, noise=9, seed=3)
    spoil(response, stimulus)
    stacked = response.trf.ridge(stimulus, SPAN, alpha=alpha)
    patch_points.RIDGE_MANY_FOLDS.set(monkeypatch, 100)
    alone = response.trf.ridge(stimulus, SPAN, alpha=alpha)
    assert alone.score.notnull().any()
    xr.testing.assert_allclose(stacked, alone, rtol=1e-9, atol=1e-11)


def unreadable(*_, **__):
    raise RuntimeError("The work began.")


@pytest.fixture(scope="module")
def long_study():
    return listeners(n_trials=400, n_times=100, n_features=8, n_electrodes=2)


@pytest.mark.parametrize("method", [xt.trf.ridge, xt.trf.decoder])
def test_a_long_lazy_fit_says_so_at_the_call(method, long_study):
    response, stimulus = long_study
    if method is xt.trf.decoder:
        response, stimulus = stimulus.rename(feature="electrode"), response[..., 0]
        stimulus = stimulus.drop_vars("electrode")
    message = r"minutes on 1 core\..* 400 folds.* 80,200 fits.* folds=5 .* nested=False"
    with (
        dask.config.set(num_workers=1, scheduler=unreadable),
        pytest.warns(xt.DataWarning, match=message),
    ):
        assert method(response.chunk(), stimulus, (0, 0.4)).score.chunks


def test_a_long_fit_says_so_before_the_work(long_study, monkeypatch):
    patch_points.RIDGE_GRAM.set(monkeypatch, unreadable)
    with (
        dask.config.set(num_workers=1),
        pytest.warns(xt.DataWarning, match="will take about"),
        pytest.raises(RuntimeError, match="The work began"),
    ):
        xt.trf.ridge(*long_study)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("option", [{"folds": 5}, {"nested": False}, {"folds": 400}, {"alpha": 1}])
def test_a_shortened_fit_or_one_with_chosen_folds_says_nothing(option, long_study):
    response, stimulus = long_study
    with dask.config.set(num_workers=1):
        assert response.chunk().trf.ridge(stimulus, **option).kernel.chunks
