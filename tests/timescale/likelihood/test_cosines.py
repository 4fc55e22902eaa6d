"""The power of an epoch's cosine coefficients, against explicit matrices."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.timescale.likelihood.oracle import cosines, power_of
from xtimescale.timescale.likelihood.cosines import (
    Bands,
    band_edges,
    expected_power,
    frequencies_of,
    lag_weights,
    mirrored_sums,
)

LENGTHS = pytest.mark.parametrize("length", [8, 37, 100])


def covariances(length):
    """A fast and a slow decay, a rhythm, white noise and a random walk."""
    lags = np.arange(length)
    rhythm = np.exp(-lags / 30) * np.cos(0.7 * lags)
    return np.array([np.exp(-lags / 2), np.exp(-lags / 500), rhythm, lags == 0, -lags])


@LENGTHS
def test_expected_power_is_the_variance_of_each_coefficient(length):
    found = expected_power(covariances(length + 5), length)
    slow = np.array([power_of(own) for own in covariances(length)])
    assert_allclose(found[:, 1:], slow[:, 1:], rtol=1e-8)
    assert not found[:, 0].any()


@LENGTHS
@pytest.mark.parametrize("highest", [0.3, 0.5])
def test_lag_weights_sum_that_power_over_bands(length, highest):
    edges = band_edges(100, highest)
    bands = Bands(edges, np.ones(len(edges) - 1, bool), np.array([[0.1, 0.13]]))
    members = bands.members(frequencies_of(length))
    slow = [members @ power_of(own)[: members.shape[1]] for own in covariances(length)]
    assert_allclose(covariances(length) @ lag_weights(members, length).T, slow, rtol=1e-8)


@LENGTHS
def test_mirrored_sums_are_those_of_the_epoch_and_its_mirror_image(length):
    epoch = np.random.default_rng(0).standard_normal(length)
    epoch -= epoch.mean()
    ring = np.r_[epoch, epoch[::-1]]
    slow = [ring @ np.roll(ring, lag) / 2 for lag in range(length)]
    power = (cosines(length) @ epoch) ** 2
    assert_allclose(mirrored_sums(power, 5), slow[:5], atol=1e-10)
    assert_allclose(mirrored_sums(power, length + 3), [*slow, 0, 0, 0], atol=1e-10)


@pytest.mark.parametrize("length", [8, 101, 5000])
def test_every_coefficient_but_the_mean_is_in_one_narrow_band(length):
    edges = band_edges(length, 0.5)
    bands = Bands(edges, np.ones(len(edges) - 1, bool), np.empty((0, 2)))
    members = bands.members(frequencies_of(length))
    assert members.sum(axis=0).tolist() == [0] + [1] * (length - 1)
    sizes = members.sum(axis=1)
    assert sizes.min() == 1
    assert ((sizes == 1) | (np.diff(edges) < 0.1 * bands.centers)).all()


def test_what_is_excluded_or_not_fitted_is_in_no_band():
    bands = Bands(
        np.array([0.1, 0.2, 0.3, 0.4]), np.array([1, 0, 1], bool), np.array([[0.34, 0.36]])
    )
    places = bands.places(np.array([0.05, 0.15, 0.25, 0.31, 0.35, 0.39, 0.45]))
    assert places.tolist() == [-1, 0, -1, 2, -1, 2, -1]
