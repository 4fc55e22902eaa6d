"""The timescale of a firing rate, from simulated spike counts."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xtimescale as xt
from tests.timescale.likelihood.channels import assert_recovered, assert_same_fit, fitted, statuses
from tests.timescale.processes import RATE, decaying

TAU, SECONDS, BINS = 0.06, 600, 200


def firing(rng, hz):
    """The expected spikes in each millisecond."""
    return hz / RATE * (1 + 0.5 * decaying(rng, TAU, int(SECONDS * RATE))).clip(0)


def counts(expected):
    values = np.random.default_rng(1).poisson(expected).astype(float)
    return xr.DataArray(values, {"time": np.arange(BINS) / BINS}, ("unit", "trial", "time"))


@pytest.fixture(scope="module")
def expected():
    rng = np.random.default_rng(0)
    return np.array([firing(rng, 80).reshape(SECONDS, BINS, -1).sum(axis=2) for _ in range(3)])


def test_poisson_noise(expected):
    fit = fitted(counts(expected))
    assert_recovered(fit, TAU)
    assert fit.n_components.median() == 1
    noise, rate = expected.mean(), expected.var(axis=2).mean()
    assert_allclose(fit.noise_share, noise / (noise + rate), atol=0.015)


def test_spikes_have_no_mains_or_amplifier_so_every_band_is_fitted(expected):
    assert fitted(counts(expected)).spectrum.notnull().all()


def test_rates_that_differ_between_trials(expected):
    gains = np.random.default_rng(2).gamma(4, 1 / 4, (3, SECONDS, 1))
    assert_recovered(fitted(counts(expected * gains)), TAU)


def test_silent_trials_and_bursts_are_data(expected):
    data = counts(expected)
    data[:, :50] = 0
    data[:, 60, 20:30] = 20
    fit = fitted(data)
    assert (fit.n_epochs == SECONDS).all()
    assert not fit.n_rejected.any()


@pytest.mark.parametrize(("scale", "offset"), [(BINS, 0), (1.7, -0.6)], ids=["Hz", "z-scores"])
def test_rates_give_what_counts_give(expected, scale, offset):
    data = counts(expected)
    assert_same_fit(fitted(data * scale + offset), fitted(data))


def refractory(rng, dead):
    """Spike times in seconds, none within `dead` milliseconds of the last."""
    expected = firing(rng, 100)
    offered = np.flatnonzero(rng.random(len(expected)) < expected)
    times = [-dead]
    for time in offered.tolist():
        if time - times[-1] > dead:
            times.append(time)
    return (np.array(times[1:]) + 0.5) / RATE


@pytest.mark.parametrize("rate", [200, pytest.param(1000, marks=pytest.mark.slow)])
def test_refractoriness(rate):
    rng = np.random.default_rng(3)
    spikes = {name: refractory(rng, 3) for name in "abc"}
    data = xt.prep.bin_spikes(spikes, rate, window=(0, SECONDS)).compute()
    fit = fitted(data, epoch_length=1)
    assert_recovered(fit, TAU, within=0.15)
    assert fit.n_components.median() == 1
    assert fit.n_oscillations.median() == 0


@pytest.mark.parametrize("hz", [0.3, 20])
def test_steady_firing_has_no_timescale(hz):
    fit = fitted(counts(np.full((3, 200, BINS), hz / BINS)))
    assert statuses(fit) == ["no_knee_in_range"] * 3
    assert fit.tau.isnull().all()


def test_a_silent_unit_and_one_with_a_single_spike():
    data = counts(np.zeros((2, 50, BINS)))
    data[1, 3, 7] = 1
    fit = fitted(data)
    assert statuses(fit) == ["flat", "too_few_values"]
    assert fit.tau.isnull().all()


def test_frequencies_above_those_of_any_rhythm():
    data = xr.DataArray(
        np.random.default_rng(0).poisson(0.1, (20, 1000)) * 1.0,
        {"time": np.arange(1000) / RATE},
        ("trial", "time"),
    )
    fit = fitted(data, frequencies=(150, 400))
    assert statuses(fit) == ["no_knee_in_range"]
