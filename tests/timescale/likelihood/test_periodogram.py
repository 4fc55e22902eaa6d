"""The fit to an average of Hann periodograms, against explicit matrices."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import dft, toeplitz
from scipy.signal.windows import hann

from tests.timescale.likelihood.oracle import decay_and_noise
from xtimescale.timescale.likelihood.channel import Layout
from xtimescale.timescale.likelihood.periodogram import expected_periodogram, periodogram_fit
from xtimescale.timescale.likelihood.terms import Shapes

LENGTH = 200
BINS = np.arange(LENGTH // 2 + 1)


def periodogram_of(covariance):
    """The expected power of epochs whose means are removed before they are tapered."""
    taper = hann(LENGTH, sym=False)
    transform = dft(LENGTH)[BINS] * taper @ (np.eye(LENGTH) - 1 / LENGTH)
    return np.vecdot(transform, transform @ toeplitz(covariance)).real / (taper @ taper)


def fit_of(power):
    return periodogram_fit(Layout(Shapes(LENGTH, 80.0, None), None, ()), BINS, power)


@pytest.mark.parametrize("tau", [3, 40])
def test_the_expected_periodogram(tau):
    covariance = decay_and_noise(tau, 1, 0.2, LENGTH)
    assert_allclose(expected_periodogram(covariance)[2:], periodogram_of(covariance)[2:], rtol=1e-6)


@pytest.mark.parametrize("tau", [3, 40])
def test_an_exact_periodogram_gives_its_timescale(tau):
    fit = fit_of(periodogram_of(decay_and_noise(tau, 1, 0.2, LENGTH)))
    assert [own.tau for own in fit.components] == [pytest.approx(tau, rel=1e-3)]


def test_too_few_positive_bins_give_no_fit():
    assert fit_of(np.where(BINS < 10, 1.0, 0.0)) is None
