"""Attention decoding, and scores at single lags."""

import numpy as np
import pytest
import xarray as xr
from scipy.signal import lfilter

import xtimescale as xt
from tests.trf import cocktail, oracle


def party(gain, seed=0, n_listeners=1):
    """Simulate four trials of 20 s at 10 Hz, with slow talkers and slower noise."""
    rng, coords = np.random.default_rng(seed), {"trial": [1, 2, 3, 4], "time": np.arange(200) / 10}

    def slow(pole, **sizes):
        shape = (*sizes.values(), 4, 300)
        values = lfilter([1], [1, -pole], rng.normal(size=shape))[..., 100:]
        return xr.DataArray(values, coords, (*sizes, *coords))

    attended, ignored = (slow(0.8, subject=n_listeners) for _ in range(2))
    noise = slow(0.95, subject=n_listeners, electrode=3)
    eeg = noise + gain * attended.shift(time=1, fill_value=0)
    return tuple(side.squeeze() for side in (eeg, attended, ignored))


def test_accuracy_equals_a_loop_over_trials_and_windows():
    eeg, attended, ignored = party(0.15)
    eeg[1, 2, 50:75] = np.nan
    result = eeg.trf.attention(attended, ignored, (2, 5), step=0.7, alpha=10, n_null=3)
    correct = {20: [], 50: []}
    for trial in eeg.trial.values:
        rest = (side.drop_sel(trial=trial) for side in (eeg, attended))
        guess = xt.trf.decoder(*rest, alpha=10).trf.predict(eeg.sel(trial=trial))
        talkers = [side.sel(trial=trial) for side in (attended, ignored)]
        assert np.isclose(result.ignored_score.sel(trial=trial), xr.corr(guess, talkers[1]))
        for length, decisions in correct.items():
            for start in range(0, 201 - length, 7):
                part = guess.values[start : start + length]
                if 2 * (known := ~np.isnan(part)).sum() >= length:
                    heard = [x.values[start : start + length][known] for x in talkers]
                    r = np.corrcoef([part[known], *heard])[0]
                    decisions.append(r[1] > r[2])
    np.testing.assert_allclose(result.accuracy, [np.mean(each) for each in correct.values()])
    assert result.n_windows.values.tolist() == [len(each) for each in correct.values()]


@pytest.mark.slow
def test_chance_allows_for_slow_noise():
    eeg, attended, ignored = party(0, n_listeners=60)
    result = eeg.trf.attention(attended, ignored, 2, alpha=100, n_null=19)
    assert (result.p_value <= 0.05).mean() <= 0.1
    assert 0.8 < result.accuracy.std() / result.null_accuracy.std() < 1.2


def test_one_talker_twice_is_a_tie():
    eeg, attended, _ = party(1)
    result = eeg.trf.attention(attended, attended, 5, n_null=3)
    assert (result.accuracy.item(), result.p_value.item()) == (0.5, 1)


def test_bad_input_is_named():
    eeg, attended, ignored = party(1)
    for options, cause in [
        ({"windows": 30}, "one trial"),
        ({"windows": 0.1}, "3 samples"),
        ({"windows": 5, "step": 0}, "step"),
        ({"windows": 5, "folds": 9}, "9 folds"),
    ]:
        with pytest.raises(xt.InputError, match=cause):
            eeg.trf.attention(attended, ignored, **options)
    with pytest.raises(xt.InputError, match="Only one of the two talkers"):
        eeg.trf.attention(attended, ignored.expand_dims(feature=2), 5)


@pytest.mark.slow
def test_a_real_listener_is_decoded_and_other_trials_talkers_are_not(shared):
    eeg, *talkers = (x.prep.resample(32) for x in cocktail.read(shared("data/cocktail-eeg")))
    result = eeg.trf.attention(*talkers, 30)
    assert result.p_value < 0.05
    wrong = eeg.trf.attention(*(talker.roll(trial=1) for talker in talkers), 30)
    assert wrong.p_value > 0.05


@pytest.mark.parametrize("direction", ["forward", "backward"])
def test_single_lags_equal_a_loop(direction):
    response, stimulus = oracle.listeners()
    result = response.trf.single_lags(stimulus, (-0.01, 0.04), direction=direction, alpha=[1, 500])
    assert result.score.mean(result.score.dims[1:]).idxmax("lag") == 0.03
    sign = 1 if direction == "forward" else -1
    target, source = (response, stimulus)[::sign]
    for lag, score in zip(range(-1, 5), result.score, strict=True):
        folds = oracle.trials(target[..., 1], source, [sign * lag])
        np.testing.assert_allclose(score[:, 1], oracle.nested_scores([folds], [1, 500])[:, 0])
