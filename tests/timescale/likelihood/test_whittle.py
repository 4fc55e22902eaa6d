"""The whole fit, against plain minimisations of likelihoods with explicit matrices."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xtimescale as xt
from tests.timescale.likelihood import oracle
from tests.timescale.processes import RATE, decaying

# At 80 Hz no mains is left out, and up to 9 Hz each coefficient is a band of its own.
SLOW, LENGTH = 80.0, 64
HZ = np.arange(LENGTH) / (2 * LENGTH) * SLOW


def simulated(seed, tau=4, n_epochs=300):
    """A decay of `tau` samples and noise of half its size."""
    rng, size = np.random.default_rng(seed), n_epochs * LENGTH
    return (decaying(rng, tau / RATE, size) + rng.normal(0, 0.5, size)).reshape(-1, LENGTH)


def fitted(epochs, **options):
    dims = ("electrode", "trial", "time")[-epochs.ndim :]
    data = xr.DataArray(epochs, {"time": np.arange(LENGTH) / SLOW}, dims)
    return data.timescale.estimate(method="likelihood", **options)


@pytest.mark.parametrize("tau", [3, 8])
def test_it_is_the_debiased_whittle_likelihood(tau):
    epochs, kept = simulated(tau, tau), (HZ > 0) & (HZ < 18)
    fit = fitted(epochs, frequencies=(0, 18))
    assert_allclose(fit.frequency, HZ[kept])
    found = oracle.whittle_fit(epochs, kept)
    assert fit.tau.item() * SLOW == pytest.approx(found[0], rel=1e-3)
    power = oracle.power_of(oracle.decay_and_noise(*found, LENGTH))
    assert_allclose(fit.prediction, power[kept] * 2 / SLOW, rtol=1e-3)
    measured = (epochs @ oracle.cosines(LENGTH).T).var(axis=0, ddof=1)
    assert_allclose(fit.spectrum, measured[kept] * 2 / SLOW, rtol=1e-9)


@pytest.mark.parametrize("seed", [0, 1])
def test_it_is_within_a_fraction_of_its_error_of_the_exact_likelihood(seed):
    epochs = simulated(seed)
    fit = fitted(epochs, frequencies=(0, SLOW / 2))
    tau, _, _ = oracle.gaussian_fit(epochs)
    assert abs(np.log2(fit.tau * SLOW / tau)) < fit.tau_std_error / 3


def test_the_autocorrelation_is_that_of_the_mirrored_epochs():
    epochs = simulated(0, n_epochs=20)
    left = epochs - epochs.mean(axis=0)
    left -= left.mean(axis=1, keepdims=True)
    rings = np.hstack([left, left[:, ::-1]])
    sums = np.array([np.sum(rings * np.roll(rings, lag, axis=1)) for lag in range(21)])
    # Mirroring leaves no power at half the rate, so the last coefficient stands in for it.
    sums += np.sum((left @ oracle.cosines(LENGTH)[-1]) ** 2) * (-1) ** np.arange(21)
    assert_allclose(fitted(epochs, max_lag=0.25).acf, sums / sums[0], atol=1e-10)


@pytest.mark.slow
def test_errors_intervals_and_misfit_are_calibrated():
    fit = fitted(np.array([simulated(seed) for seed in range(200)]), interval=0.9)
    assert (fit.status == xt.Status.OK).mean() > 0.9
    errors = np.log2(fit.tau * SLOW / 4)
    assert abs(errors.median()) < 0.03
    assert errors.std() / fit.tau_std_error.median() == pytest.approx(1, abs=0.2)
    assert 0.85 <= ((fit.tau_low < 4 / SLOW) & (fit.tau_high > 4 / SLOW)).mean() <= 0.96
    assert abs(fit.misfit.mean()) < 0.25
    assert fit.misfit.std() == pytest.approx(1, abs=0.2)
