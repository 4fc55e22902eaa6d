"""The efficient method and the intervals, on simulated responses."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import signal

import xtimescale as xt
from tests.tci.experiments import random_response, random_table

pytestmark = pytest.mark.slow

GRID = {"widths": np.geomspace(0.03, 0.5, 30), "delays": np.arange(20) / 100}
OPTIONS = {"lags": (0, 1.5), "n_null": 0, "method": "efficient", "interval": 0.9, **GRID}


@pytest.fixture(scope="module")
def stimuli():
    sounds = xt.simulate.sounds(8).sel(time=slice(0, 0.99999))
    return xt.tci.make_stimuli(sounds, segment_durations=0.03125 * 2.0 ** np.arange(6))


@pytest.fixture(scope="module")
def design(stimuli):
    return stimuli[1]


@pytest.fixture(scope="module")
def clean(stimuli):
    return xt.simulate.clean_responses(stimuli[0], width=np.geomspace(0.06, 0.25, 16), delay=0.045)


@pytest.fixture(scope="module")
def response(clean):
    return xt.simulate.add_noise(clean, reliability=0.4)


@pytest.fixture(scope="module")
def fit(response, design):
    return response.tci.estimate(design, **OPTIONS)


def error(fit, name="width"):
    return float(abs(np.log(fit[name] / fit[f"true_{name}"])).mean())


def test_it_is_more_accurate_and_its_intervals_are_shorter(response, design, fit):
    published = response.tci.estimate(design, **OPTIONS | {"method": "published"})
    assert (fit.status == 0).all()
    assert (fit.response_weight > 0.7).all()
    assert error(fit) < 0.7 * error(published)
    assert error(fit, "center") < error(published, "center")
    assert (fit.width_std_error < published.width_std_error).all()
    for one in (fit, published):
        for name in ("width", "center"):
            low, high, truth = one[f"{name}_low"], one[f"{name}_high"], one[f"true_{name}"]
            assert ((low < one[name]) & (one[name] < high)).all()
            assert ((low < truth) & (truth < high)).sum() >= 12
    assert not np.isin(fit.width, GRID["widths"]).any()
    xr.testing.assert_equal(fit.loss, published.loss)


def test_an_interval_changes_no_estimate_and_grows_with_its_level(response, design):
    for method in ("published", "efficient"):
        plain, half, most = (
            response[0].tci.estimate(design, **OPTIONS | {"method": method, "interval": level})
            for level in (None, 0.5, 0.95)
        )
        assert "width_low" not in plain
        xr.testing.assert_equal(plain, most[list(plain)])
        assert most.width_low < half.width_low < half.width_high < most.width_high
        assert_allclose(np.log2(most.width_high / most.width), 1.959964 * most.width_std_error)


def test_the_reported_window_has_the_reported_center(fit):
    window = fit.tci.window(lags=(-0.2, 2), lag_step=1e-4).cumulative_integrate("lag")
    assert_allclose(abs(window - 0.5).idxmin("lag"), fit.center, atol=2e-4)
    assert fit.isel(electrode=3).tci.plot().axes


@pytest.mark.parametrize(
    "change",
    [
        lambda da: (da * 1e-6 + 1e-3).astype(np.float32),
        lambda da: -da.isel(sequence=slice(None, None, -1)).transpose("time", ...),
        lambda da: da.chunk(electrode=1, time=333),
        lambda da: da.pad(repetition=(1, 1)),
        lambda da: da + xr.DataArray([0, 30, -20, 5], dims="repetition"),
    ],
)
def test_the_form_of_the_input_does_not_matter(response, design, fit, change):
    found = change(response[4:6]).tci.estimate(design, **OPTIONS)
    for name in ("width", "center", "width_std_error"):
        assert_allclose(found[name], fit[name][4:6], rtol=2e-3)


@pytest.mark.parametrize(
    "change",
    [
        lambda da: da.where(np.random.default_rng(0).random(da.shape) > 0.1),
        lambda da: da.where((da.sequence != da.sequence[2]) | (da.time < 3)),
        lambda da: da.where(da.sequence != da.sequence[5]),
        lambda da: da + 3 * np.sin(2 * np.pi * 8 * da.time) * da.sequence.isin(da.sequence[:6]),
        lambda da: da * xr.DataArray(np.repeat(np.linspace(0.6, 1.2, 6), 2), dims="sequence"),
        lambda da: da + 3 * np.exp(-da.time / 3) + 5 * np.exp(-da.time / 0.3),
        lambda da: da.where(da.sequence != da.sequence[3], 0),
    ],
    ids=["gaps", "aborted", "unplayed", "joins", "gain", "onset response", "flat sequence"],
)
def test_it_withstands_what_recordings_do(response, design, change):
    found = change(response[5:11]).tci.estimate(design, **OPTIONS)
    assert (found.response_weight > 0.6).all()
    assert error(found) < 0.07


def test_a_lead_in_changes_nothing(response, design, fit):
    table = design.to_table()
    later = xt.tci.Design.from_table(table.assign(onset=table.onset + 0.3))
    found = response[5].assign_coords(time=response.time + 0.3).tci.estimate(later, **OPTIONS)
    assert_allclose(found.width, fit.width[5], rtol=1e-3)


def test_a_high_passed_response_is_kept_from_the_likelihood(response, design):
    taps = signal.butter(2, 0.7, "high", fs=100, output="sos")
    filtered = response[5:8].copy(data=signal.sosfiltfilt(taps, response[5:8]))
    assert (filtered.tci.estimate(design, **OPTIONS).response_weight == 0).all()


def test_a_fixed_width_has_no_interval(response, design):
    found = response[5].tci.estimate(design, **OPTIONS | {"widths": 0.1})
    assert found.width == pytest.approx(0.1)
    assert found.width_low.isnull()
    assert found.center_low < found.center < found.center_high


@pytest.mark.parametrize("method", ["published", "efficient"])
def test_fits_with_a_fixed_delay_or_width_can_be_compared(method):
    audio, design = xt.tci.make_stimuli(
        xt.simulate.sounds(6, duration=1.0, rate=2000), segment_durations=[0.0625, 0.25, 1]
    )
    correlations = [
        xt.simulate.responses(audio, width=width, delay=0.03, seed=seed).tci.cross_context(
            design, lags=(0, 1)
        )
        for seed, width in enumerate([0.2, 0.08])
    ]

    def compared(*grids):
        options = {"n_null": 0, "method": method, "interval": 0.9}
        return xt.tci.compare(
            *(cc.tci.fit(**options | grid) for cc, grid in zip(correlations, grids, strict=True))
        )

    test = compared({"delays": 0.03}, {"delays": 0.03})
    assert test.status == xt.Status.OK
    assert abs(test.width_difference - np.log2(2.5)) < 2 * test.width_std_error
    assert max(test.width_p_value, test.center_p_value) < 0.05
    test = compared({"widths": 0.12}, {"widths": 0.12})
    assert (test.status, test.width_p_value) == (xt.Status.OK, 1)
    assert test.center_p_value < 0.01
    assert compared({"widths": 0.2}, {"widths": 0.08}).status == xt.Status.UNIDENTIFIABLE


def test_excluded_times_do_not_reach_the_likelihood(response, design):
    spoiled = response[5].where(abs(response.time - 2.5) > 0.45, 1e3)
    fits = [
        one.tci.estimate(design, exclude_times=(2, 3), **OPTIONS) for one in (spoiled, response[5])
    ]
    assert fits[0].response_weight > 0
    xr.testing.assert_equal(*fits)


def test_a_rectified_response_is_not_taken_for_a_narrow_window(clean, design):
    rectified = (clean[8:] - clean[8:].median(("sequence", "time"))).clip(0)
    found = xt.simulate.add_noise(rectified, reliability=0.6).tci.estimate(design, **OPTIONS)
    assert abs(np.log(found.width / found.true_width).mean()) < 0.07


def test_a_response_that_is_not_additive_leans_on_the_correlations(stimuli, design, fit):
    options = {"model": "spectrotemporal", "width": [0.1, 0.15, 0.2], "delay": 0.04}
    found = xt.simulate.responses(stimuli[0], **options).tci.estimate(design, **OPTIONS)
    assert found.response_weight.max() < fit.response_weight.median()
    assert (found.width_std_error > 0.1).all()


def test_a_model_without_noise(clean, design):
    found = clean[::5].tci.estimate(design, noise_free=True, **OPTIONS)
    assert_allclose(found.width, found.true_width, rtol=0.05)


@pytest.mark.parametrize(
    "option",
    [{"contexts": "random"}, {"boundary": "left"}, {"exclude_sources": None}, {"delays": 0.04}],
)
def test_restricted_fits_use_the_correlations_alone(response, design, option):
    if "exclude_sources" in option:
        option = {"exclude_sources": design.sources[:1]}
    found = response[5].tci.estimate(design, **OPTIONS | option)
    assert found.response_weight == 0
    again = found.tci.fit(**{k: v for k, v in (OPTIONS | option).items() if k in (*GRID, "method")})
    assert again.width == found.width
    assert "delays" not in option or found.delay == 0.04


def test_a_fixed_shape_stays_fixed_and_an_edge_is_flagged(response, design):
    options = OPTIONS | {"window_shapes": 2, "widths": np.geomspace(0.03, 0.15, 20)}
    found = response[[2, 15]].tci.estimate(design, **options)
    assert_allclose(found.window_shape, 2)
    assert found.status.values.tolist() == [0, xt.Status.WIDTH_AT_EDGE]


def test_bad_channels_are_flagged_and_harm_no_other(response, design, fit):
    values = response[:4].copy()
    values[0], values[1], values[2] = (
        np.nan,
        3,
        np.random.default_rng(0).normal(size=values[0].shape),
    )
    found = values.tci.estimate(design, **OPTIONS)
    assert found.status.values.tolist() == [1, 2, 6, 0]
    assert found.width_low[:3].isnull().all()
    assert found.width[3] == fit.width[3]


def test_a_design_of_too_much_sound_warns():
    rng = np.random.default_rng(0)
    table = random_table(rng, (0.03125, 0.5), n_sources=130)
    with pytest.warns(xt.DataWarning, match="correlations alone"):
        random_response(rng, table).tci.estimate(xt.tci.Design.from_table(table), **OPTIONS)


@pytest.mark.parametrize("level", [90, 1, 0, True, "0.9"])
def test_a_level_is_a_share(response, design, level):
    with pytest.raises(xt.InputError, match="interval"):
        response.tci.estimate(design, interval=level)
