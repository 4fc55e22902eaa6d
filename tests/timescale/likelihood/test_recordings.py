"""Recordings as they come: with gaps, mains, artifacts and responses, at any rate and length."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xtimescale as xt
from tests.timescale.likelihood.channels import (
    SIZE,
    TAU,
    TIMES,
    assert_recovered,
    assert_same_fit,
    fitted,
    signal,
    statuses,
    trials,
)
from tests.timescale.processes import RATE, decaying, epochs_of, recording


@pytest.fixture(scope="module")
def clean():
    return trials()


@pytest.fixture(scope="module")
def clean_fit(clean):
    return fitted(clean)


def response(data):
    return np.exp(-(((data.time - 0.3) / 0.08) ** 2))


@pytest.mark.parametrize("filling", [np.nan, 0.0])
def test_missing_and_flat_epochs_are_left_out(clean, filling):
    data = clean.copy()
    data[:, 60:] = filling
    fit = fitted(data)
    assert (fit.n_epochs == 60).all()
    assert_same_fit(fit, fitted(clean[:, :60]))


def test_padding_changes_little(clean):
    padded = fitted(clean.where(clean.time < 0.6))
    assert_allclose(padded.tau, fitted(clean[..., :600]).tau, rtol=0.02)


@pytest.mark.parametrize("lengths", [(300, 1000), range(300, 1000)], ids=["two", "many"])
def test_unequal_epochs(clean, lengths):
    ends = xr.DataArray(np.random.default_rng(0).choice(lengths, 100) / RATE, dims="trial")
    fit = fitted(clean.where(clean.time < ends))
    assert_recovered(fit)
    assert (fit.n_epochs == 100).all()


def test_gaps_within_epochs(clean, clean_fit):
    gaps = np.random.default_rng(0).random(clean.shape[1:]) < 0.003
    fit = fitted(clean.where(~gaps))
    assert_recovered(fit)
    assert_allclose(fit.tau, clean_fit.tau, rtol=0.1)


def test_nothing_is_assumed_across_a_gap(clean):
    data = clean.where((clean.time < 0.4) | (clean.time > 0.42))
    jumps = xr.DataArray(np.random.default_rng(0).normal(0, 50, 100), dims="trial")
    assert_allclose(fitted(data + jumps * (data.time > 0.41)).tau, fitted(data).tau, rtol=0.02)


@pytest.mark.parametrize(("hz", "size"), [(50, 0.3), (50.03, 3), (59.8, 20)])
def test_mains_and_its_harmonics_change_nothing(clean_fit, hz, size):
    hum = sum(size / n**2 * np.sin(2 * np.pi * n * hz * TIMES + n) for n in (1, 2, 3))
    fit = fitted(trials(lambda rng: hum))
    assert_recovered(fit)
    assert_allclose(fit.tau, clean_fit.tau, rtol=0.03)


def test_mains_in_short_epochs():
    hum = sum(3 / n**2 * np.sin(2 * np.pi * n * 50.03 * TIMES + n) for n in range(1, 10))
    assert_recovered(fitted(trials(lambda rng: hum, tau=0.008), epoch_length=0.15), 0.008)


def test_mains_among_short_runs():
    data = trials(lambda rng: 5 * np.sin(2 * np.pi * 50.03 * TIMES))
    data[:, :20, 12] = np.nan
    assert_recovered(fitted(data))


def test_artifacts_are_left_out_and_counted(clean):
    data = clean.copy()
    data[:, 95:98] += 40 * response(data)
    data[:, 98:, 500] += 300
    fit = fitted(data)
    assert (fit.n_rejected == 5).all()
    assert_same_fit(fit.drop_vars("n_rejected"), fitted(clean[:, :95]).drop_vars("n_rejected"))


def test_a_course_that_all_trials_share_is_removed_and_its_share_told(clean, clean_fit):
    course = 4 * response(clean)
    fit = fitted(clean + course)
    assert_same_fit(fit.drop_vars("locked_share"), clean_fit.drop_vars("locked_share"))
    share = course.var() / (course.var() + clean.var("time").mean("trial"))
    assert_allclose(fit.locked_share, share, atol=0.03)


@pytest.mark.parametrize("ragged", ["gaps", "starts", "ends"])
def test_a_shared_course_among_ragged_epochs(clean, ragged):
    rng = np.random.default_rng(0)
    edges = xr.DataArray(rng.uniform(0, 0.25, 100), dims="trial")
    kept = {
        "gaps": rng.random(clean.shape[1:]) > 0.001,
        "starts": clean.time > edges,
        "ends": clean.time < 1 - edges,
    }
    data = clean.where(kept[ragged])
    fit = fitted(data + 4 * response(data))
    assert_recovered(fit)
    assert_allclose(fit.tau, fitted(data).tau, rtol=0.05)
    assert (fit.locked_share > 0.4).all()


def test_one_long_epoch_among_short_ones():
    data = trials(tau=0.01)
    data[:, 1:, 200:] = np.nan
    assert_recovered(fitted(data), 0.01)


@pytest.mark.parametrize("gaps", [0, 0.0005])
def test_a_shared_course_of_trials_that_are_cut_into_epochs(gaps):
    data = epochs_of(signal(), 2000)
    data = data.where(np.random.default_rng(0).random(data.shape[1:]) >= gaps)
    fit = fitted(data + 4 * response(data), epoch_length=1)
    assert_allclose(fit.tau, fitted(data, epoch_length=1).tau, rtol=0.05)
    assert (fit.locked_share > 0.3).all()


def test_a_shared_course_around_a_blanked_stimulus(clean):
    data = clean.where((clean.time < 0.495) | (clean.time >= 0.505))
    assert_allclose(fitted(data + 4 * response(data)).tau, fitted(data).tau, rtol=1e-6)


@pytest.mark.parametrize(
    ("rate", "length", "n_epochs", "samples"),
    [(50, 100, 200, 5), (1000, 150, 500, 10), (30_000, 3000, 100, 150), (500, 2000, 12, 10)],
)
def test_other_rates_and_lengths(rate, length, n_epochs, samples):
    values = signal(tau=samples / RATE, size=length * n_epochs).values.reshape(3, -1, length)
    data = xr.DataArray(values, {"time": np.arange(length) / rate}, ("electrode", "trial", "time"))
    assert_recovered(fitted(data), samples / rate)


def test_a_resampled_signal():
    assert_recovered(fitted(xt.prep.resample(signal(), 100).compute(), epoch_length=1))


@pytest.mark.parametrize(("seconds", "n_epochs"), [(8, 10), (15, 15), (40, 20)])
def test_a_continuous_recording_is_cut_into_enough_epochs(seconds, n_epochs):
    data = signal(tau=0.01, size=seconds * 1000)
    fit = fitted(data)
    assert (fit.n_epochs == n_epochs).all()
    assert_recovered(fit, 0.01, within=0.15)
    assert_same_fit(fit, fitted(data, epoch_length=seconds / n_epochs))


def test_sliding_windows_follow_a_change():
    rng = np.random.default_rng(0)
    halves = [decaying(rng, tau, SIZE // 2) for tau in (0.01, TAU)]
    data = recording(np.concatenate([*halves, np.full(SIZE // 2, np.nan)]))
    fit = fitted(data, window_length=50, window_step=50, epoch_length=1)
    assert_allclose(fit.time, [25, 75, 125], atol=1e-3)
    assert statuses(fit) == ["ok", "ok", "no_data"]
    assert_allclose(fit.tau, [0.01, TAU, np.nan], rtol=0.12)
    assert_same_fit(fit.isel(time=1, drop=True), fitted(recording(halves[1]), epoch_length=1))


def test_a_window_without_a_timescale_stands_beside_one_that_has_one():
    rng = np.random.default_rng(0)
    data = recording(np.r_[rng.standard_normal(20_000), decaying(rng, 0.01, 20_000)])
    fit = fitted(data, window_length=20, window_step=20)
    assert statuses(fit) == ["no_knee_in_range", "ok"]
    assert fit.n_components.values.tolist() == [0, 1]
    assert_allclose(fit.tau, [np.nan, 0.01], rtol=0.15)
