"""A timescale comes back from among noise, rhythms, drift, filters and other timescales."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import xtimescale as xt
from tests.timescale.likelihood.channels import (
    SIZE,
    TAU,
    TIMES,
    assert_recovered,
    fitted,
    signal,
    statuses,
    trials,
)
from tests.timescale.processes import RATE, decaying, epochs_of, recording, rhythm


@pytest.mark.parametrize("tau", [0.005, 0.03, 0.15])
def test_one_decay_has_nothing_beside_it(tau):
    fit = fitted(trials(tau=tau, size=5 * SIZE))
    assert_recovered(fit, tau, within=0.06)
    usual = fit.median("electrode")
    assert (usual.n_components, usual.dominance, usual.n_oscillations) == (1, 1, 0)
    assert_allclose(usual.component_share, [1, np.nan, np.nan])
    assert_allclose(usual.component_tau, [usual.tau, np.nan, np.nan])
    assert usual.oscillation_frequency.isnull()
    assert max(usual.noise_share, usual.drift_share, usual.locked_share) < 0.02
    assert (usual.n_epochs, usual.n_rejected) == (500, 0)


def test_white_noise():
    fit = fitted(trials(lambda rng: rng.standard_normal(SIZE)))
    assert_recovered(fit)
    assert_allclose(fit.noise_share, 0.51, atol=0.03)


@pytest.mark.parametrize(("hz", "resonator"), [(10, False), (10, True), (35, False)])
def test_a_damped_rhythm(hz, resonator):
    fit = fitted(trials(lambda rng: 0.7 * rhythm(rng, hz, 0.2, SIZE, resonator)))
    assert_recovered(fit)
    assert fit.n_oscillations.median() == 1
    assert_allclose(fit.oscillation_frequency, hz, atol=0.3)
    assert_allclose(fit.oscillation_share, 0.34, atol=0.05)


def test_of_two_rhythms_the_stronger_is_named():
    def added(rng):
        return 0.4 * rhythm(rng, 9, 0.4, SIZE) + 0.8 * rhythm(rng, 24, 0.3, SIZE)

    fit = fitted(trials(added))
    assert_recovered(fit)
    assert fit.n_oscillations.median() == 2
    assert_allclose(fit.oscillation_frequency, 24, atol=0.3)


@pytest.mark.parametrize("hz", [7.37, 8], ids=["free", "in step with the epochs"])
def test_a_sustained_rhythm(hz):
    fit = fitted(trials(lambda rng: np.sin(2 * np.pi * hz * TIMES + 1)))
    assert_recovered(fit)
    assert_allclose(fit.oscillation_frequency, hz, atol=0.15)
    assert_allclose(fit.oscillation_share + fit.locked_share, 0.34, atol=0.04)


def test_a_rhythm_in_bursts():
    def added(rng):
        return np.sin(2 * np.pi * 20.3 * TIMES) * 2 * (decaying(rng, 0.5, SIZE) - 0.5).clip(0)

    fit = fitted(trials(added))
    assert_recovered(fit)
    assert_allclose(fit.oscillation_frequency, 20.3, atol=0.5)


@pytest.mark.parametrize(
    "drift",
    [
        lambda rng: 0.05 * rng.standard_normal(SIZE).cumsum(),
        lambda rng: 4 * np.sin(2 * np.pi * 0.13 * TIMES),
    ],
    ids=["walk", "wave"],
)
def test_drift(drift):
    fit = fitted(trials(drift, tau=0.015))
    assert_recovered(fit, 0.015)
    assert fit.n_components.median() == 1
    assert fit.drift_share.median() > 0.2


def test_heavy_tails():
    rng = np.random.default_rng(0)
    values = [decaying(rng, TAU, SIZE, lambda size: rng.standard_t(4, size)) for _ in range(3)]
    assert_recovered(fitted(epochs_of(values)))


@pytest.mark.parametrize(("share", "main"), [(0.25, 0), (0.75, 1)])
def test_two_components_come_fastest_first_and_tau_is_the_greater(share, main):
    size, scale = 4 * SIZE, np.sqrt(share / (1 - share))
    data = signal(lambda rng: scale * decaying(rng, 0.08, size), tau=0.005, size=size)
    fit = fitted(data, epoch_length=2, interval=0.9)
    assert_recovered(fit, [0.005, 0.08][main])
    usual = fit.median("electrode")
    assert usual.n_components == 2
    assert usual.dominance > 0.99
    assert_allclose(usual.component_tau, [0.005, 0.08, np.nan], rtol=0.15)
    assert_allclose(usual.component_share, [1 - share, share, np.nan], atol=0.04)
    for name in ("tau", "tau_low", "tau_high"):
        assert usual[name] == usual[f"component_{name}"][main]


def test_three_components():
    size = 10 * SIZE

    def added(rng):
        return 1.5 * decaying(rng, 0.03, size) + decaying(rng, 0.4, size)

    fit = fitted(signal(added, tau=0.003, size=size, count=1), epoch_length=5)
    assert_allclose(fit.component_tau[0], [0.003, 0.03, 0.4], rtol=0.25)


@pytest.mark.parametrize(
    ("band", "method"),
    [((2, None), "butterworth"), ((None, 20), "butterworth"), ((1, 40), "fir")],
)
def test_filters_that_prep_recorded(band, method):
    data = xt.prep.bandpass(signal(), band, method=method).compute()
    fit = fitted(data, epoch_length=1)
    assert_recovered(fit)
    assert fit.n_components.median() == 1


def test_a_rhythm_and_noise_behind_a_filter():
    data = signal(lambda rng: 0.7 * rhythm(rng, 10, 0.2, SIZE) + rng.standard_normal(SIZE))
    fit = fitted(xt.prep.bandpass(data, (1, 80)).compute(), epoch_length=1)
    assert_recovered(fit, within=0.15)
    assert_allclose(fit.oscillation_frequency, 10, atol=0.3)


def test_noise_that_came_after_the_filter():
    data = xt.prep.bandpass(signal(), (None, 30), method="butterworth").compute()
    data.values += np.random.default_rng(9).normal(0, 0.3, data.shape)
    assert_recovered(fitted(data, epoch_length=1))


def test_a_filter_given_as_measurement():
    taps = np.exp(-np.arange(200) / 20)
    data = epochs_of(lfilter(taps, 1, signal(tau=0.008).values))
    kernel = xr.DataArray(taps, {"lag": np.arange(200) / RATE})
    assert_recovered(fitted(data, measurement=kernel), 0.008)
    assert fitted(data).tau.median() > 0.015


def test_a_high_pass_that_is_not_declared_is_flagged():
    data = xt.prep.bandpass(signal(), (2, None), method="butterworth").compute()
    assert statuses(fitted(data, epoch_length=1, measurement=None)) == ["undeclared_filter"] * 3


def test_the_fit_stops_below_a_low_pass_that_is_not_declared():
    data = xt.prep.bandpass(signal(), (None, 60)).compute()
    fit = fitted(recording(data.values), epoch_length=1)
    assert_recovered(fit)
    assert fit.prediction.sel(frequency=slice(60, None)).isnull().all()
