"""The likelihoods of one decay and white noise, written with explicit matrices.

The debiased Whittle likelihood (Sykulski et al. 2019, Biometrika 106, 251-266) takes the
coefficients of a transform to be independent, each with the variance that it has in a finite epoch.
Timescales are in samples.
"""

import numpy as np
from scipy.linalg import toeplitz
from scipy.optimize import minimize


def cosines(length):
    """The orthonormal cosine transform (coefficient, time)."""
    k, t = np.ogrid[:length, :length]
    return np.sqrt(np.where(k > 0, 2, 1) / length) * np.cos(np.pi * k * (t + 0.5) / length)


def power_of(covariance):
    """The variance of each coefficient."""
    transform = cosines(len(covariance))
    return (transform @ toeplitz(covariance) * transform).sum(axis=1)


def decay_and_noise(tau, variance, noise, length):
    lags = np.arange(length)
    return variance * np.exp(-lags / tau) + noise * (lags == 0)


def _least(cost, length):
    """Return the timescale, its variance and that of the noise, at which `cost` is least."""
    found = minimize(
        lambda logs: cost(decay_and_noise(*np.exp(logs), length)),
        np.log([length / 20, 0.5, 0.5]),
        method="Nelder-Mead",
        options={"xatol": 1e-5, "fatol": 1e-8},
    )
    assert found.success
    return np.exp(found.x)


def whittle_fit(epochs, kept):
    """Fit the coefficients that are `kept`, of epochs less their common course."""
    length = epochs.shape[1]
    power = (epochs @ cosines(length).T).var(axis=0, ddof=1)[kept]

    def cost(covariance):
        expected = power_of(covariance)[kept]
        return np.sum(np.log(expected) + power / expected)

    return _least(cost, length)


def gaussian_fit(epochs):
    """Fit by the exact likelihood of the steps, which do not depend on an epoch's mean."""
    length = epochs.shape[1]
    steps = np.diff(np.eye(length), axis=0)
    measured = np.cov(epochs @ steps.T, rowvar=False)

    def cost(covariance):
        expected = steps @ toeplitz(covariance) @ steps.T
        return np.linalg.slogdet(expected)[1] + np.trace(np.linalg.solve(expected, measured))

    return _least(cost, length)
