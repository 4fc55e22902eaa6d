"""The terms of a model and the compiled descent, against their slow versions."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad
from scipy.optimize import minimize

from tests.timescale.likelihood.oracle import power_of
from xtimescale._core.measurement import Measurement
from xtimescale.timescale.likelihood import descent_kernel as descent
from xtimescale.timescale.likelihood.cosines import lag_weights
from xtimescale.timescale.likelihood.terms import Shapes, Term, decay

LENGTH = 64
LAGS = np.arange(4.0 * LENGTH)
TAPS = np.array([0.5, 1.0, -0.3, 0.4, 0.1])
# Each coefficient is a band of its own.
WEIGHTS = lag_weights(np.eye(LENGTH)[1:], LENGTH)
RHYTHMS = pytest.mark.parametrize("form", [descent.DAMPED, descent.BURSTING])


def convolved(covariance, taps):
    """Pass an autocovariance through a filter, and keep the lags of an epoch."""
    both = np.r_[covariance[:0:-1], covariance]
    return np.convolve(both, np.correlate(taps, taps, "full"), "same")[len(covariance) - 1 :][
        :LENGTH
    ]


def rhythm(form, omega, damping, skew):
    phase = omega * LAGS
    if form == descent.BURSTING:
        return np.exp(-((damping * phase) ** 2) / 2) * np.cos(phase)
    return np.exp(-damping * phase) * (np.cos(phase) + skew * damping * np.sin(phase))


def slopes_of(function, at, step=1e-6):
    steps = step * np.eye(len(at))
    return np.array([(function(at + own) - function(at - own)) / (2 * step) for own in steps])


@pytest.fixture(scope="module")
def filtered():
    return Shapes(LENGTH, 100.0, Measurement.of(-0.01, 0.01, TAPS))


@pytest.mark.parametrize("tau", [0.3, 2.0, 400.0])
def test_a_decay_is_averaged_over_its_bins(tau):
    def averaged(lag):
        return quad(lambda u: (1 - abs(u)) * np.exp(-abs(lag + u) / tau), -1, 1, points=[0])[0]

    assert_allclose(decay(tau, LAGS[:6]), [averaged(lag) for lag in range(6)], rtol=1e-9)


@pytest.mark.parametrize("tau", [0.5, 3.0, 100.0])
def test_a_decay_sampled_at_points_differs_by_white_noise(tau):
    binned, sampled = decay(tau, LAGS[:9]), np.exp(-LAGS[:9] / tau)
    left = sampled - binned * sampled[1] / binned[1]
    assert left[0] > 0
    assert_allclose(left[1:], 0, atol=1e-12)


def test_tabled_terms_are_convolved_with_the_filter(filtered):
    table, rows = filtered.tabled
    taps = np.array(filtered.measurement.taps)
    for row in rows[Term.DECAY][::7]:
        assert_allclose(table[row], convolved(decay(filtered.tau(row), LAGS), taps), atol=1e-10)
    assert_allclose(table[rows[Term.NOISE].start], convolved(LAGS == 0, taps), atol=1e-10)
    assert_allclose(table[rows[Term.LAG].start], convolved(LAGS == 1, taps), atol=1e-10)
    assert_allclose(table[rows[Term.LATE_NOISE].start], LAGS[:LENGTH] == 0)


@RHYTHMS
def test_the_weights_of_rhythms_hold_the_filter(filtered, form):
    covariance, weights = rhythm(form, 0.6, 0.03, 0.5), filtered.filtered_weights(WEIGHTS)
    slow = power_of(convolved(covariance, np.array(filtered.measurement.taps)))[1:]
    assert_allclose(weights @ covariance[: weights.shape[1]], slow, atol=1e-9)


@pytest.mark.parametrize("tau", [1.3, 7.7, 50.0])
def test_between_its_rows_the_table_gives_any_timescale(tau):
    shapes = Shapes(LENGTH, 100.0, None)
    power, slopes = np.empty((2, LENGTH - 1))
    descent.between_rows(shapes.tabled[0] @ WEIGHTS.T, shapes.place(tau), power, slopes)
    assert shapes.tau(shapes.place(tau)) == pytest.approx(tau)
    assert_allclose(power, power_of(decay(tau, LAGS[:LENGTH]))[1:], rtol=1e-4)


@RHYTHMS
@pytest.mark.parametrize("shape", [(0.6, 0.01, 0.5), (2.0, 0.4, -1.0)])
def test_a_rhythm_and_its_derivatives(form, shape):
    curves = np.zeros((4, len(LAGS)))
    descent.oscillation(form, np.array([1.0, *shape]), curves)
    assert_allclose(curves[0], rhythm(form, *shape), atol=1e-8)
    slow = slopes_of(lambda own: rhythm(form, *own), np.array(shape))
    assert_allclose(curves[1:], slow, atol=1e-5)


class Problem:
    """Noise, a decay and a rhythm, to be found in the power of 200 simulated epochs."""

    def __init__(self, form):
        self.form, self.shapes = form, Shapes(LENGTH, 100.0, None)
        curves, rows = self.shapes.tabled
        self.table, self.counts = curves @ WEIGHTS.T, np.full(LENGTH - 1, 200.0)
        noise, decays = rows[Term.NOISE].start, rows[Term.DECAY]
        skew = float(form == descent.DAMPED)
        self.true = np.array([0.2, noise, 0, 0, 1, self.shapes.place(6), 0, 0, 0.5, 1, 0.1, 0])
        self.bounds = np.array(
            [
                [0, noise, 0, 0, 0, decays[0], 0, 0, 0, 0.2, 0.01, -skew],
                [np.inf, noise, 0, 0, np.inf, decays[-1], 0, 0, np.inf, 3, 0.6, skew],
            ]
        )
        chance = np.random.default_rng(0).chisquare(self.counts) / self.counts
        self.power = self.expected(self.true) * chance

    def expected(self, p):
        covariance = p[0] * (LAGS == 0) + p[4] * decay(self.shapes.tau(p[5]), LAGS)
        return power_of((covariance + p[8] * rhythm(self.form, *p[9:]))[:LENGTH])[1:]

    def deviance(self, parameters):
        ratio = self.power / self.expected(parameters)
        return self.counts @ (ratio - 1 - np.log(ratio))

    def descend(self, start):
        forms, reached = np.array([descent.TABLED, descent.TABLED, self.form]), start.copy()
        data = self.power, self.counts, self.table, WEIGHTS
        return reached, *descent.descend(forms, reached, self.bounds, *data, 1e-9, np.inf)


@RHYTHMS
def test_the_descent_returns_the_power_and_slopes_of_where_it_ends(form):
    problem = Problem(form)
    reached, deviance, expected, slopes = problem.descend(problem.true)
    assert_allclose(expected, problem.expected(reached), rtol=1e-4)
    assert deviance == pytest.approx(problem.deviance(reached), abs=0.01)
    free = problem.bounds[0] < problem.bounds[1]
    for found, slow in zip(slopes[free], slopes_of(problem.expected, reached)[free], strict=True):
        assert_allclose(found, slow, atol=2e-3 * abs(slow).max())


@RHYTHMS
@pytest.mark.parametrize("most_noise", [np.inf, 0.1])
@pytest.mark.filterwarnings("ignore:Values in x were outside bounds")  # The oracle, in SciPy 1.15.
def test_the_descent_ends_where_a_general_optimiser_does(form, most_noise):
    problem = Problem(form)
    problem.bounds[1, 0] = most_noise
    start = problem.true + np.array([-0.15, 0, 0, 0, 1, 4, 0, 0, -0.3, 0.1, 0.1, 0])
    reached = problem.descend(start)[0]
    near = problem.true.clip(*problem.bounds)
    bounds = problem.bounds.T + np.eye(12)[0, :, None] * [1e-3, 0]
    slow = minimize(problem.deviance, near, bounds=bounds, method="SLSQP", tol=1e-9)
    assert problem.deviance(reached) == pytest.approx(slow.fun, abs=1e-3)
    assert_allclose(reached, slow.x, atol=5e-3)
    assert (reached[0] == most_noise) == np.isfinite(most_noise)
