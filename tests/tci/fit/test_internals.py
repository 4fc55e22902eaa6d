"""The predictions of single windows, and their average, against slow versions."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import xtimescale as xt
from tests.tci import oracle
from xtimescale._core.results import recorded_options
from xtimescale._core.time_axis import TimeAxis
from xtimescale.tci.fit.bank import Model
from xtimescale.tci.fit.curves import Curves, checked_model, model_of
from xtimescale.tci.fit.efficient.refinement import average_window, pooled_ceiling
from xtimescale.tci.fit.grid import Axes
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
    pooled = pooled_ceiling(np.column_stack([ceiling, ceiling]), model)
    assert_allclose(pooled, np.column_stack([0.3 + 0.07 * rhythm, np.full(200, 0.3)]))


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
