import numpy as np
import pytest
import xarray as xr

import xtimescale as xt
from xtimescale.sound import layer_courses

TIMES = np.arange(200) / 100
STATES = np.random.default_rng(0).normal(size=(3, 100, 4)).astype(np.float32)
FRAMES = {"rate": 50, "offset": 0.0125}


def waves(times, frequencies):
    return np.sin(2 * np.pi * np.outer(times, frequencies) + 1)


@pytest.mark.parametrize(("rate", "new_rate"), [(50, 128), (50, 50), (49.95, 32), (200, 64)])
@pytest.mark.parametrize("offset", [0.0125, -0.31])
def test_slow_waves_arrive_on_time(rate, new_rate, offset):
    frequencies = min(rate, new_rate) / 2 * np.array([0.05, 0.4, 0.8])
    values = waves(offset + np.arange(round(6 * rate)) / rate, frequencies)
    like = np.arange(-16, 6 * new_rate) / new_rate
    inner = layer_courses(values, like=like, rate=rate, offset=offset).sel(time=slice(1, 5))
    np.testing.assert_allclose(inner.T, waves(inner.time, frequencies), atol=0.005)


def test_fast_waves_do_not_alias():
    values = waves(np.arange(1200) / 200, [30, 41, 49, 95])
    courses = layer_courses(values, like=np.arange(300) / 50, rate=200, offset=0)
    assert abs(courses.sel(time=slice(1, 5))).max() < 0.004


@pytest.mark.parametrize("rate", [20, 50, 128])
def test_it_equals_the_resampling_of_signals(rate):
    signal = xr.DataArray(STATES[0].astype(float), {"time": np.arange(100) / 50}, ("time", "unit"))
    expected = signal.prep.resample(rate)
    courses = layer_courses(signal.values, like=expected, rate=50, offset=0)
    np.testing.assert_allclose(courses.T, expected, atol=1e-9)


def test_each_layer_is_a_group():
    given = [STATES[0][None], STATES[1, :, :2]]
    courses = layer_courses(given, like=TIMES, layers=["conv", 6], **FRAMES)
    assert courses.dtype == np.float32
    assert courses.group.values.tolist() == ["conv"] * 4 + ["layer 6"] * 2
    assert courses.layer.values.tolist() == ["conv"] * 4 + ["6"] * 2
    whole = layer_courses(STATES, like=TIMES, **FRAMES)
    np.testing.assert_allclose(courses, whole[:6], atol=1e-6)
    alone = layer_courses(STATES[1].tolist(), like=TIMES, **FRAMES)
    np.testing.assert_allclose(whole[whole.group == "layer 1"], alone, atol=1e-5)


def test_trials_are_matched_by_label_and_are_nan_beyond_their_frames():
    like = xr.DataArray(np.zeros((2, 220)), {"trial": [2, 1], "time": np.arange(-20, 200) / 100})
    courses = layer_courses({1: STATES, 2: np.full((3, 50, 4), 7.0)}, like=like, **FRAMES)
    assert courses.trial.values.tolist() == [2, 1]
    np.testing.assert_allclose(courses[1], layer_courses(STATES, like=like, **FRAMES), atol=1e-5)
    short = courses[0].dropna("time")
    assert short.time.values[[0, -1]].tolist() == [0, 1.01]
    np.testing.assert_allclose(short, 7)


def test_frames_that_do_not_span_the_response_are_questioned():
    for values, rate in ((STATES.swapaxes(1, 2), 50), (STATES, 100), (STATES, 25)):
        with pytest.warns(xt.DataWarning, match="Check rate= and offset="):
            layer_courses(values, like=TIMES, rate=rate, offset=0)


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [
        (STATES, {"offset": 12.5}, "frames run from 12.5"),
        (STATES, {"rate": 0}, "rate must be"),
        (STATES, {"layers": [1, 2]}, "3 layer"),
        (STATES, {"layers": [1, 2, 2]}, "name of its own"),
        (STATES * np.nan, {}, "NaN or inf"),
        (STATES[0, :, 0], {}, "must be .frame, unit"),
        (np.stack([STATES, STATES]), {}, "trials as a mapping"),
        ([STATES[0], STATES[1, :50]], {}, "same frames"),
        ({"a": STATES, "b": STATES[:2]}, {}, "same layers"),
        ({}, {}, "one or more"),
        (
            list(STATES),
            {"like": xr.Dataset(coords={"trial": [1, 2, 3], "time": TIMES})},
            "3 layers or the 3 trials",
        ),
    ],
)
def test_what_is_unclear_is_refused(values, options, message):
    with pytest.raises(xt.InputError, match=message):
        layer_courses(values, **{"like": TIMES, **FRAMES, **options})
