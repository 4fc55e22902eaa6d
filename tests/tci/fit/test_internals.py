"""The predictions of single windows, and their average, against slow versions."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.ndimage import gaussian_filter1d

import xtimescale as xt
from tests.tci import oracle
from xtimescale._core.measurement import Measurement
from xtimescale._core.results import recorded_options
from xtimescale._core.time_axis import TimeAxis
from xtimescale.tci.calibration import CHOSEN
from xtimescale.tci.fit.bank import Model
from xtimescale.tci.fit.curves import Curves, checked_model, model_of
from xtimescale.tci.fit.efficient.refinement import average_window, pooled_ceiling
from xtimescale.tci.fit.grid import Axes
from xtimescale.tci.fit.search_kernel import rounding_share
from xtimescale.tci.fit.windows import gamma_scale
from xtimescale.tci.variables import Recorded


@pytest.mark.parametrize("shape", [0.5, 1, 1.5, 3, 20])
@pytest.mark.parametrize("width", [0.004, 0.03125, 0.3])
@pytest.mark.parametrize("crossfade", [0, 0.03125])
def test_prediction_equals_the_slow_version(shape, width, crossfade):
    lags, durations = TimeAxis(-0.05, 64.0, 25), (0.03125, 0.17)
    actual = Model(None, lags, durations, crossfade).fraction(0.013, shape, width, 0.5)
    expected = [
        oracle.fraction(lags.values, d, 0.013, shape, width, 0.5, crossfade) for d in durations
    ]
    # With a crossfade, the limit is the slow version's quadrature over the window's sharp onset.
    assert_allclose(actual.T, expected, atol=(2e-4 if shape < 3 else 1e-6) if crossfade else 1e-8)


def test_the_pooled_ceiling_keeps_only_the_mean_and_the_rhythm():
    lags = TimeAxis(0.0, 100.0, 200)
    model = checked_model(lags, (0.25, 4.0), Axes(), 0, noise_free=False)
    rhythm = np.cos(2 * np.pi * 4 * lags.values + 1)
    ceiling = 0.3 + 0.1 * rhythm + 0.2 * np.sin(2 * np.pi * 11 * lags.values)
    pooled = pooled_ceiling(np.column_stack([ceiling, ceiling]), model, np.zeros(3))
    assert_allclose(pooled, np.column_stack([0.3 + 0.07 * rhythm, np.full(200, 0.3)]))


@pytest.mark.parametrize("taps", [[1, 2, 3, 2, 1, 0.5], [1, 0.5, 0, -0.4, -0.4, -0.2]])
def test_filtered_fractions_are_those_of_the_convolved_window(taps):
    fine, step = np.arange(-2000, 8000) / 4000, 0.02
    smooth = gaussian_filter1d(np.pad(np.kron(taps, np.eye(1, 80)[0]), 400), 60)
    measurement = Measurement.of(-0.13, 1 / 4000, smooth)
    lags, durations = TimeAxis(-0.2, 1 / step, 50), (0.0625, 0.25)
    window = np.diff(stats.gamma(3, 0.01, gamma_scale(0.1, 3)).cdf(np.r_[fine, 2] - 1 / 8000))
    first = round(measurement.start * 4000)
    seen = np.convolve(window, measurement.taps)[-first : -first + fine.size]
    changes = CHOSEN.changes * (1 - abs(sum(measurement.taps))) ** 2 * 4000

    def power(lag, duration):
        part = seen[(fine > lag - duration) & (fine <= lag)]
        return part.sum() ** 2 + changes * (part**2).sum()

    expected = [
        [power(lag, d) / sum(power(lag + k * d, d) for k in range(-20, 30)) for d in durations]
        for lag in lags.values
    ]
    found = Model(None, lags, durations, 0, measurement).fraction(0.01, 3, 0.1, 0)
    assert_allclose(found, expected, atol=0.01)


def test_a_kernel_of_one_tap_changes_no_prediction():
    plain = Model(None, TimeAxis(0, 100, 80), (0.03125, 0.125, 1.0), 0.03125)
    same = replace(plain, measurement=Measurement.of(0, 0.01, [2.0]))
    assert_allclose(same.fraction(0.02, 2, 0.08, 1), plain.fraction(0.02, 2, 0.08, 1), atol=0.01)


def test_the_average_is_that_of_a_loop_over_the_grid():
    sounds = xt.simulate.sounds(8).sel(time=slice(0, 0.99999))
    audio, design = xt.tci.make_stimuli(sounds, segment_durations=0.03125 * 2.0 ** np.arange(6))
    response = xt.simulate.responses(audio, width=0.106, delay=0.045, reliability=0.4)
    cc = response.squeeze().tci.cross_context(design, lags=(0, 1))
    widths, delays = np.geomspace(0.095, 0.115, 5), [0.04, 0.045, 0.05]
    model = model_of(cc, Axes(widths, delays, [2, 4], [0, 1]), None, recorded_options(cc, Recorded))
    curve, n = cc.cross_context.values.T, cc.n_segments.values
    found = average_window(model, Curves(curve, cc.noise_ceiling.values.T, None, n), np.log([0.11]))
    points = np.array([model.grid.point(index) for index in range(60)])
    losses = np.array(
        [(n * (curve - found.ceiling * model.fraction(*p)) ** 2).sum() for p in points]
    )
    weights = np.exp((1 - losses / losses.min()) * 3 * 101 / 3.125 / 2)
    assert weights.max() < 0.7 * weights.sum()
    assert_allclose(found.window[0], np.average(np.log(points[:, 2]), weights=weights), atol=1e-4)
    assert_allclose(found.strength, np.average(points[:, 3], weights=weights), atol=1e-4)


@pytest.mark.parametrize("rows", [250, 2500, 25_000])
def test_the_search_allows_for_the_rounding_of_long_sums(rows):
    # As for a noise-free model, the terms are equal. Short vectors keep eight running sums.
    terms = np.linspace(1, 2, 50, dtype="f4") * np.ones((rows, 1), "f4")
    errors = terms.cumsum(axis=0)[-1] / terms.sum(axis=0, dtype=float) - 1
    assert np.abs(errors).max() < rounding_share(8 * rows)
