"""Removing the course that sequences share, and drift."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.ndimage import gaussian_filter1d

from xtimescale._core.time_axis import TimeAxis
from xtimescale.tci.checks.trends import without_trends

TIME = TimeAxis(-0.5, 100.0, 2300)


def good(seed=0):
    rng = np.random.default_rng(seed)
    evoked = gaussian_filter1d(rng.normal(size=(14, 1, TIME.size)), 5)
    return evoked / evoked.std() + 2 * rng.normal(size=(14, 4, TIME.size))


def centred(values):
    return values - np.nanmean(values, axis=-1, keepdims=True)


@pytest.mark.parametrize("seed", range(4))
def test_good_data_lose_next_to_nothing(seed):
    found = without_trends(good(seed), TIME)
    assert not found.drift_removed
    assert np.var(found.values - good(seed)) < 0.005


@pytest.mark.parametrize(
    "course",
    [
        lambda t: 3 * np.exp(-t / 2) * (t > 0),
        lambda t: 10 * np.exp(-t / 0.2) * (t > 0),
        lambda t: 4.0 * ((t > 0.1) & (t < 20.1)),
    ],
    ids=["decay", "transient", "sound against silence"],
)
def test_a_shared_course_is_removed_and_measured(course):
    added = course(TIME.values)
    found = without_trends(good() + added, TIME)
    assert np.var(centred(found.values - good())) < 0.06 * added.var()
    assert found.course_share == pytest.approx(added.var() / (5 + added.var()), rel=0.2)
    assert_allclose(found.values.mean(axis=-1), (good() + added).mean(axis=-1), atol=1e-12)
    assert not without_trends(good() + added, TIME, course=False).course_removed


def test_the_shares_can_leave_the_silence_out():
    channel = good() + 4.0 * ((TIME.values > 0) & (TIME.values < 20))
    assert without_trends(channel, TIME, during=slice(60, 2040)).course_share < 0.01


def test_drift_is_removed_around_gaps():
    walk = np.cumsum(np.random.default_rng(1).normal(size=(14, 4, TIME.size)), axis=-1) / 4
    channel = good() + walk
    channel[0, 0, 700:], channel[1, 1, 300:500] = np.nan, np.nan
    found = without_trends(channel, TIME)
    assert_array_equal(np.isnan(found.values), np.isnan(channel))
    assert np.nanvar(centred(found.values - good())) < 0.15 * centred(walk).var()
    assert found.drift_share > 0.6
    assert not without_trends(channel, TIME, drift=False).drift_removed


def test_a_flat_presentation_stays_flat():
    channel = good() + 3 * np.exp(-TIME.values)
    channel[2, 1] = 7.0
    assert_array_equal(without_trends(channel, TIME).values[2, 1], 7.0)


@pytest.mark.parametrize("shape", [(1, 1, 2), (1, 4, 50), (2, 1, 3), (3, 2, 400)])
def test_small_channels(shape):
    channel = np.random.default_rng(0).normal(size=shape)
    found = without_trends(channel, TimeAxis(0, 20.0, shape[2]))
    assert_allclose(found.values, channel, atol=0.5)
