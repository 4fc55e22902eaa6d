"""The calibrated test against permutations, and the profile against a known window."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.ndimage import gaussian_filter1d

import xtimescale as xt
from tests.tci.experiments import random_response, random_table
from xtimescale._core.time_axis import TimeAxis
from xtimescale.tci.checks.recurrence import Recurrence, exceedance


def test_the_null_covariance_is_that_of_reordering_the_segments():
    rng, n, time = np.random.default_rng(0), 40, TimeAxis(0, 64.0, 400)

    def scores(order):
        onsets = 8.0 * np.array([order, np.arange(n)])
        groups = [(0, np.repeat([[0], [1]], n, axis=1), onsets, np.array([[0, 1]]))]
        return Recurrence(groups, np.array([0.125]), time, 0, 0).scores(traces)

    traces = np.array([gaussian_filter1d(rng.exponential(size=(2, 600)), 3)] * 3)
    drawn = np.array([scores(rng.permutation(n))[0][[0, 5, -1]] for _ in range(400)])
    covariance = scores(np.arange(n))[1][np.ix_([0, 5, -1], [0, 5, -1])]
    spread = np.sqrt(covariance.diagonal())
    assert_allclose(drawn.mean(axis=0) / spread, 0, atol=0.15)
    assert_allclose(
        np.cov(drawn.T / spread[:, None]), covariance / np.outer(spread, spread), atol=0.2
    )


@pytest.mark.parametrize("level", [0.5, 2, 2.8])
def test_the_chance_of_a_maximum_is_that_of_drawing(level):
    correlation = 0.8 ** np.abs(np.subtract.outer(np.arange(12), np.arange(12)))
    draws = np.random.default_rng(1).multivariate_normal(np.zeros(12), correlation, 100_000)
    assert exceedance(level, correlation) == pytest.approx((draws.max(axis=1) > level).mean(), 0.08)


def test_a_tiny_chance_keeps_its_precision():
    assert exceedance(12, np.eye(4)) == pytest.approx(4 * stats.norm.sf(12), rel=1e-6, abs=0)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["white", "slow", "onset", "spiky"])
def test_silent_electrodes_have_uniform_p_values(kind):
    rng = np.random.default_rng(2)
    table = random_table(rng, (0.0625, 0.125, 0.25, 0.5), n_sources=8, length=1)
    like = random_response(rng, table, rate=50.0).expand_dims(electrode=200)
    noise = rng.standard_t(2, like.shape) if kind == "spiky" else rng.normal(size=like.shape)
    noise = gaussian_filter1d(noise, 8) if kind == "slow" else noise
    noise += 5 * np.exp(-like.time.values) * (kind == "onset")
    cc = like.copy(data=noise).tci.cross_context(xt.tci.Design.from_table(table), lags=(0, 0.05))
    assert stats.kstest(cc.calibrated_p_value, "uniform").pvalue > 0.005
    assert 3 <= (cc.calibrated_p_value < 0.05).sum() <= 18


@pytest.mark.slow
def test_the_profile_places_a_window_and_the_test_finds_a_faint_one():
    audio, design = xt.tci.make_stimuli(xt.simulate.sounds())
    response = xt.simulate.responses(audio, width=[0.08, 0.2], delay=0.1, reliability=0.05)
    cc = response.tci.cross_context(design, lags=(0, 0.05))
    assert (cc.calibrated_p_value < 1e-10).all()
    assert_allclose(cc.profile_width, cc.true_width, rtol=0.25)
    assert_allclose(cc.profile_center, cc.true_center, atol=0.02)
