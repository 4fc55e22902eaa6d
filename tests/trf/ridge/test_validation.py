"""Cross-validation, against naive loops."""

import itertools

import numpy as np
import pytest
import xarray as xr

import xtimescale as xt
from tests import patch_points
from tests.trf import oracle
from tests.trf.oracle import listeners

pytestmark = pytest.mark.usefixtures("_one_blas_thread")

ALPHAS = [0.1, 30.0, 300.0, 1e4]
LAGS, SPAN = np.arange(-2, 9), (-0.02, 0.08)


def channels_of(response, stimulus, lags=LAGS):
    return [
        oracle.trials(channel, stimulus, lags) for channel in response.transpose("electrode", ...)
    ]


def assert_nested(model, channels, alphas=ALPHAS, **options):
    for number, folds in enumerate(channels):
        ours = model.isel(electrode=number)
        np.testing.assert_allclose(
            ours.score, oracle.nested_scores([folds], alphas, **options)[:, 0], atol=1e-9
        )
        alpha = oracle.best_alpha([folds], alphas, **options)
        np.testing.assert_allclose(ours.alpha, alpha)
        options_of_fit = {key: value for key, value in options.items() if key != "select"}
        np.testing.assert_allclose(
            ours.kernel, oracle.train(folds, alpha, **options_of_fit)[0], atol=1e-9
        )


@pytest.mark.parametrize("options", [{}, {"select": "error"}, {"penalty": "smooth"}])
@pytest.mark.parametrize("average", [False, True])
def test_nested_scores_equal_the_naive_loop(options, average, monkeypatch):
    patch_points.RIDGE_WORTH_A_TASK.set(monkeypatch, 1)
    response, stimulus = listeners(noise=6)
    response[1, 40:70, 0] = response[2, 100:] = np.nan
    model = response.trf.ridge(stimulus, SPAN, alpha=ALPHAS, average_models=average, **options)
    assert model.score.dims == ("trial", "electrode")
    assert_nested(model, channels_of(response, stimulus), average=average, **options)


def test_a_large_model_takes_the_other_solver():
    response, stimulus = listeners(n_features=7, n_electrodes=1, noise=6)
    model = response.trf.ridge(stimulus, SPAN, alpha=ALPHAS)
    assert_nested(model, channels_of(response, stimulus))


def test_decoder():
    response, stimulus = listeners(n_features=1, noise=6)
    model = response.trf.decoder(stimulus.isel(feature=0), SPAN, alpha=ALPHAS)
    folds = oracle.trials(stimulus.isel(feature=0), response, -LAGS)
    np.testing.assert_allclose(model.score, oracle.nested_scores([folds], ALPHAS)[:, 0])


def test_without_nesting_the_score_has_another_name():
    response, stimulus = listeners(noise=6)
    model = response.trf.ridge(stimulus, SPAN, alpha=ALPHAS, nested=False)
    assert "score" not in model
    folds = channels_of(response, stimulus)[0]
    scores = np.array(
        [
            [oracle.merit(fold, oracle.train(oracle.without(folds, i), a)) for a in ALPHAS]
            for i, fold in enumerate(folds)
        ]
    )
    np.testing.assert_allclose(model.candidate_score[:, 0], scores.mean(axis=0))
    np.testing.assert_allclose(model.validation_score[:, 0], scores[:, scores.mean(0).argmax()])


def test_a_shared_alpha_ignores_bad_channels_and_other_subjects(monkeypatch):
    patch_points.RIDGE_BATCH_BYTES.set(monkeypatch, 1)
    response, stimulus = listeners(n_electrodes=8, noise=12, seed=1)
    response[..., 2] = np.nan
    response.coords["subject"] = ("electrode", list("aaaabbbb"))
    model = response.trf.ridge(stimulus, SPAN, alpha=ALPHAS, share_alpha="electrode")
    good = channels_of(response[..., [0, 1, 3]], stimulus)
    np.testing.assert_allclose(model.score[:, [0, 1, 3]], oracle.nested_scores(good, ALPHAS))
    assert (model.alpha[[0, 1, 3]] == oracle.best_alpha(good, ALPHAS)).all()
    others = channels_of(response[..., 4:], stimulus)
    np.testing.assert_allclose(model.score[:, 4:], oracle.nested_scores(others, ALPHAS))
    assert model.status[2] == xt.Status.NO_DATA
    both = response.trf.ridge(stimulus, SPAN, alpha=ALPHAS, share_alpha=["electrode", "subject"])
    np.testing.assert_allclose(
        both.score.dropna("electrode"), oracle.nested_scores(good + others, ALPHAS)
    )
    assert not np.allclose(both.score, model.score, equal_nan=True)


def joined(folds, groups):
    return [tuple(map(np.concatenate, zip(*(folds[i] for i in g), strict=True))) for g in groups]


def test_k_folds_follow_the_labels_or_a_coordinate():
    response, stimulus = listeners(n_trials=7, n_times=80, noise=6)
    expected = [joined(f, [(0, 1, 2), (3, 4), (5, 6)]) for f in channels_of(response, stimulus)]
    response.coords["run"] = ("trial", ["r2"] * 3 + ["r9"] * 2 + ["r10"] * 2)
    shuffled = response.isel(trial=[4, 0, 6, 2, 1, 5, 3])
    assert_nested(shuffled.trf.ridge(stimulus, SPAN, alpha=ALPHAS, folds=3), expected)
    by_run = shuffled.trf.ridge(stimulus, SPAN, alpha=ALPHAS, folds="run")
    assert_nested(by_run, expected)
    assert by_run.fold.values.tolist() == ["r2", "r9", "r10"]


def test_contiguous_folds_of_one_recording_see_the_stimulus_before_them():
    response, stimulus = listeners(n_trials=1, n_times=400, noise=6)
    expected = [
        list(zip(np.split(rows, 4), np.split(y, 4), strict=True))
        for ((rows, y),) in channels_of(response, stimulus)
    ]
    model = response[0].trf.ridge(stimulus[0], SPAN, alpha=ALPHAS, folds=4)
    assert model.score.dims == ("fold", "electrode")
    assert_nested(model, expected)


def test_a_channel_that_lacks_a_trial_is_validated_on_the_rest():
    response, stimulus = listeners(n_trials=5, noise=6)
    response[1, :, 0] = response[:3, :, 1] = np.nan
    model = response.trf.ridge(stimulus, SPAN, alpha=ALPHAS)
    rest = [0, 2, 3, 4]
    assert_nested(model.isel(trial=rest), channels_of(response[rest, :, :1], stimulus[rest]))
    assert model.score[1, 0].isnull()
    assert model.status[1] == xt.Status.TOO_FEW_FOLDS
    assert model.kernel[..., 1].isnull().all()


def test_banded_ridge_tries_all_combinations_whatever_the_order():
    response, stimulus = listeners(n_electrodes=2, noise=4)
    stimulus[..., 1] = listeners(seed=1)[1].values[..., 0]
    model = response.trf.ridge(stimulus, SPAN, alpha=ALPHAS[1:], banded=True)
    combinations = list(itertools.product(ALPHAS[1:], repeat=2))
    assert_nested(model, channels_of(response, stimulus), combinations)
    assert (model.alpha.sel(feature_group="f1") > model.alpha.sel(feature_group="f0")).any()
    automatic = [
        response.trf.ridge(ordered, SPAN, banded=True).sortby("feature")
        for ordered in (stimulus, stimulus[..., ::-1])
    ]
    xr.testing.assert_allclose(*automatic)


@pytest.mark.slow
def test_pure_noise_scores_zero_when_nested_and_more_when_not():
    response, stimulus = listeners(n_trials=5, n_electrodes=1500)
    response[:] = np.random.default_rng(5).normal(size=response.shape)
    for nested, name in ((True, "score"), (False, "validation_score")):
        scores = response.trf.ridge(stimulus, (0, 0.2), nested=nested)[name].mean("trial")
        z = scores.mean() / scores.std() * np.sqrt(scores.size)
        assert abs(z) < 3 if nested else z > 6


def test_an_alpha_on_the_edge_is_flagged_and_kept():
    response, stimulus = listeners(noise=0.1)
    model = response.trf.ridge(stimulus, SPAN, alpha=[1e3, 1e4, 1e5])
    assert (model.status == xt.Status.ALPHA_AT_EDGE).all()
    assert (model.alpha == 1e3).all()
    assert model.kernel.notnull().all()
    assert not response.trf.ridge(stimulus, SPAN).status.any()


@pytest.mark.parametrize("average", [False, True])
@pytest.mark.parametrize("constant", ["stimulus", "response"])
@pytest.mark.parametrize("n_trials", [3, 7])
def test_a_model_trained_on_a_constant_has_no_score(constant, average, n_trials):
    response, stimulus = listeners(n_trials=n_trials)
    if constant == "stimulus":
        stimulus[1:] = 0
    else:
        response[1:] = 0.3
    model = response.trf.ridge(stimulus, (0, 0.3), alpha=[1.0], average_models=average)
    assert model.score.isnull().all()
    assert (model.status == xt.Status.TOO_FEW_FOLDS).all()


def test_cross_validation_equals_mtrfpy():
    from mtrf.model import TRF
    from mtrf.stats import crossval, nested_crossval

    response, stimulus = listeners()
    data = list(stimulus.values), list(response.values), 100, 0, 0.05
    values, per_trial = [0.01, 1.0, 100.0], 100 * np.array([0.01, 1.0, 100.0])
    model = response.trf.ridge(stimulus, (0, 0.05), alpha=3 * per_trial, share_alpha="electrode")
    tried = TRF().train(*data, values, verbose=False)
    np.testing.assert_allclose(model.candidate_score.mean("electrode"), tried)
    np.testing.assert_allclose(tried[1], crossval(TRF(), *data, 1.0, verbose=False))
    nested = nested_crossval(TRF(), *data, values, verbose=False)[0]
    np.testing.assert_allclose(model.score.mean("electrode"), nested)
