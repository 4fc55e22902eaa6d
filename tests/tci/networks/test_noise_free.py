import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings

import xtimescale as xt
from tests.tci import oracle
from tests.tci.experiments import SMALL_GRID, experiments
from tests.tci.networks.known import framed, gamma_model, stimuli

pytestmark = pytest.mark.slow

SHORT = (0.002, 0.004, 0.008, 0.016, 0.032)


@pytest.mark.filterwarnings("ignore:The lags fall between frames")
@settings(max_examples=10)
@given(experiments())
def test_equals_the_paper_on_a_repeated_copy(experiment):
    table, response = experiment
    single = response.isel(repetition=[1])
    design = xt.tci.Design.from_table(table, crossfade=0)
    cc = single.tci.cross_context(design, lags=(-0.05, 0.15), noise_free=True)
    expected = oracle.cross_context(single.isel(repetition=[0, 0]), table, cc.lag.values)[0]
    np.testing.assert_allclose(cc.cross_context, expected, atol=1e-9)
    np.testing.assert_array_equal(cc.noise_ceiling, 0 * expected + 1)
    np.testing.assert_array_equal(cc.ceiling_error, 0 * expected)


def test_a_single_repetition_needs_the_option_and_no_dim(response, design):
    single = response.isel(repetition=[0])
    for method in (xt.tci.cross_context, xt.tci.estimate):
        with pytest.raises(xt.InputError, match="pass noise_free=True"):
            method(single, design)
        with pytest.raises(xt.InputError, match="is for a single repetition"):
            method(response, design, noise_free=True)
        with pytest.raises(xt.InputError, match="True or False"):
            method(single, design, noise_free="False")
    options = {"lags": (0, 0.5), "noise_free": True, "n_null": 0, **SMALL_GRID}
    xr.testing.assert_identical(
        response.isel(repetition=0).tci.estimate(design, **options),
        single.tci.estimate(design, **options),
    )


def test_a_bad_unit_leaves_the_others_alone(response, design):
    response = response.isel(repetition=0, electrode=[0, 0, 0, 0, 1, 2]).drop_vars("electrode")
    for unit, value in enumerate([np.nan, 3.0, np.inf]):
        response[{"electrode": unit}] = value
    # Its gaps give this unit other weights than the next one's, in the loss that units share.
    response[{"electrode": 4, "sequence": [0, 1]}] = np.nan
    options = {"lags": (0, 0.5), "noise_free": True, "n_null": 0, **SMALL_GRID}
    fit = response.tci.estimate(design, **options)
    assert fit.status.values[:3].tolist() == [xt.Status.NO_DATA, xt.Status.FLAT, xt.Status.INFINITE]
    assert fit.width[:3].isnull().all()
    least = fit.tci.loss_surface().min(["delay", "window_shape", "width", "boundary_strength"])
    np.testing.assert_allclose(fit.loss[3:], least[3:], rtol=1e-5)


def test_short_and_non_causal_windows_are_recovered():
    windows = [(0.004, 0.004, 3), (0.008, 0.02, 1), (0.016, 0, 3), (0.008, -0.02, 3), (0.02, 0, 30)]
    audio, design = stimuli(SHORT, 0.512, crossfade=0.001)
    response = xt.tci.run_model(gamma_model(windows), audio, rate=2000)
    fit = response.tci.estimate(
        design,
        lags=(-0.05, 0.07),
        noise_free=True,
        widths=np.geomspace(0.002, 0.032, 41),
        delays=np.arange(-120, 61) / 2000,
        window_shapes=[1, 3, 30],
        boundary_strengths=0,
        n_null=0,
    )
    width, center, _ = np.transpose(windows)
    np.testing.assert_allclose(fit.width, width, rtol=0.2)
    np.testing.assert_allclose(fit.center, center, atol=0.002)
    assert not fit.status.any()


def test_a_model_may_look_ahead_by_default():
    audio, design = stimuli((0.04, 0.08, 0.16), 4.0)
    response = xt.tci.run_model(gamma_model([(0.08, -0.03, 3)], stride=20), audio, rate=100)
    options = {"noise_free": True, "n_null": 0, "window_shapes": 3, "boundary_strengths": 0}
    fit = response.tci.estimate(design, lags=(-0.3, 0.5), **options).squeeze()
    assert fit.status == xt.Status.OK
    assert fit.center == pytest.approx(-0.03, abs=0.01)
    assert fit.width == pytest.approx(0.08, rel=0.2)
    late = response.tci.estimate(design, lags=(0, 0.5), **options)
    assert late.status == xt.Status.LAGS_MISS_WINDOW
    with pytest.warns(xt.DataWarning, match="finer steps"):
        fit.tci.fit(widths=[0.002, 0.08], window_shapes=3, n_null=0)


def test_reading_between_coarse_frames_is_questioned():
    def correlate(durations, first):
        audio, design = stimuli(durations)
        response = xt.tci.run_model(framed(30, 40), audio, rate=50, offset=0.0075)
        cc = response.tci.cross_context(design, lags=(first, 0.1), noise_free=True)
        return float(cc.cross_context.isel(segment_duration=0, unit=0).max())

    with pytest.warns(xt.DataWarning, match=r"as at -0.0125 s"):
        assert correlate((0.02, 0.04), 0) < 0.9
    assert correlate((0.02, 0.04), -0.0125) == pytest.approx(1)
    with pytest.warns(xt.DataWarning, match=r"multiples of 0.02 s"):
        correlate((0.025, 0.05), -0.0125)
