"""Trials with the same stimulus are held out together."""

import numpy as np
import pytest
import xarray as xr

import xtimescale as xt

LAGS, LEAK = (0, 0.2), "same stimulus are in different folds"


def experiment(heard, n_times=200):
    """Each sound has a reliable response of its own, which no filter of it explains."""
    rng = np.random.default_rng(0)
    coords = {"trial": np.arange(len(heard)), "time": np.arange(n_times) / 100}
    sounds, own = rng.normal(size=(2, max(heard) + 1, n_times, 4))[:, heard]
    response = own + 0.3 * rng.normal(size=own.shape)
    response = xr.DataArray(response, {**coords, "electrode": list("ABCD")})
    stimulus = xr.DataArray(sounds, {**coords, "feature": list("abcd")})
    return response.assign_coords(played=("trial", heard)), stimulus


@pytest.mark.parametrize("heard", [[0] * 6, [0, 1] * 3, [0, 1, 2, 2, 0, 1]])
@pytest.mark.parametrize("method", [xt.trf.ridge, xt.trf.decoder])
def test_nothing_leaks_by_default_and_each_trial_has_a_score(method, heard):
    response, stimulus = experiment(heard)
    model = method(response, stimulus, LAGS, alpha=[1, 10])
    assert model.score.dims[0] == "trial"
    assert not {"fold", "time"} & set(model.dims)
    assert abs(model.score.mean()) < 0.1
    with pytest.warns(xt.DataWarning, match=LEAK):
        assert method(response, stimulus, LAGS, alpha=[1, 10], folds="trial").score.mean() > 0.1


def test_the_default_is_a_fold_for_each_sound():
    response, stimulus = experiment([0, 1, 2, 2, 0, 1, 3])
    stimulus[4, 150:], stimulus[5, 20:30, 1] = np.nan, np.nan
    options = {"lags": LAGS, "alpha": [1, 100], "keep_predictions": True}
    model = response.trf.ridge(stimulus, **options)
    named = response.trf.ridge(stimulus, folds="played", **options)
    np.testing.assert_allclose(model.held_out, named.held_out)
    np.testing.assert_allclose(model.score, xr.corr(model.held_out, response, "time"))
    counted = response.trf.ridge(stimulus, folds=4, **options)
    np.testing.assert_allclose(counted.score, named.score)
    lazy = response.chunk(trial=2, time=70)[::-1].trf.ridge(stimulus, **options)
    xr.testing.assert_allclose(lazy.compute().sortby("trial"), model)


def test_one_sound_is_cut_in_time_and_its_stretches_are_scored_apart():
    response, stimulus = experiment([0] * 4)
    options = {"lags": LAGS, "alpha": 1e7, "keep_predictions": True}
    model = response.trf.ridge(stimulus[0].chunk(), **options).compute()
    cut = response.trf.ridge(stimulus, split="time", **options)
    np.testing.assert_allclose(model.held_out, cut.held_out)
    parts = [slice(start, start + 40) for start in range(0, 200, 40)]
    each = [xr.corr(cut.held_out[:, part], response[:, part], "time") for part in parts]
    np.testing.assert_allclose(model.score, np.mean(each, axis=0), atol=1e-8)


def test_a_shortened_repeat_is_cut_at_the_same_times():
    response, stimulus = experiment([0] * 4)
    stimulus[2:, 130:] = np.nan
    held = response.trf.ridge(stimulus, LAGS, alpha=1, split="time", keep_predictions=True).held_out
    np.testing.assert_allclose(held[3, :130], held[0, :130])


@pytest.mark.parametrize("heard", [[0] * 6, [0, 1, 2, 2, 0, 1]])
def test_boosting_cuts_the_sounds_and_not_the_trials(heard):
    response, stimulus = experiment(heard)
    options = {"error": "l2", "delta": 0.05, "keep_predictions": True}
    model = response.trf.boost(stimulus, LAGS, folds=4, **options)
    np.testing.assert_allclose(model.held_out[4], model.held_out[0])
    assert abs(model.score.mean()) < 0.1
    with pytest.warns(xt.DataWarning, match=LEAK):
        assert response.trf.boost(stimulus, LAGS, folds="trial", **options).score.mean() > 0.1


@pytest.mark.parametrize("method", ["shift", "shuffle"])
def test_the_null_keeps_repeats_alike(method):
    response, stimulus = experiment([0, 1, 2, 3, 4] * 3)
    with pytest.warns(xt.DataWarning, match=LEAK):  # noqa: PT031
        model = response.trf.ridge(stimulus, LAGS, alpha=[1], folds="trial")
        null = model.trf.null(response, stimulus, method=method, n_null=5)
    assert null.null_score.mean() > 0.8 * null.score.mean() > 0.1
    model = response.trf.ridge(stimulus, LAGS, alpha=[1])
    null = model.trf.null(response, stimulus, method=method, n_null=5)
    np.testing.assert_allclose(null.score, model.score.mean("trial"))
    assert abs(null.null_score.mean()) < 0.03


def test_a_lazy_stimulus_is_questioned_when_it_is_computed(no_compute):
    response, stimulus = experiment([0, 1, 2, 0])
    with no_compute():
        model = response.trf.ridge(stimulus.chunk(time=50, feature=2), LAGS, alpha=[1])
    with pytest.warns(xt.DataWarning, match="stimulus was lazy"):
        model.compute()
    response.trf.ridge(stimulus.chunk(), LAGS, alpha=[1], folds="played").compute()


def test_silence_and_near_misses_are_no_repeats():
    response, stimulus = experiment([0, 0, 1, 2, 3])
    stimulus[1, 77, 2] += 1e-3
    stimulus[3:] = 0
    assert response.trf.ridge(stimulus, LAGS, alpha=[1], folds="trial").sizes["fold"] == 5


def test_subjects_may_hear_the_sounds_in_their_own_orders():
    pairs = experiment([0, 0, 1, 1, 2, 2]), experiment([0, 1, 1, 2, 2, 0])
    response, stimulus = (
        xr.concat([x.reset_coords(drop=True) for x in sides], "subject")
        for sides in zip(*pairs, strict=True)
    )
    score = response.trf.ridge(stimulus, LAGS, alpha=[1]).score
    assert (abs(score.mean(["trial", "electrode"])) < 0.1).all()
