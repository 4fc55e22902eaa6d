"""Rebuilt filters against the measured responses of the steps that they stand for."""

import json
import pickle
from functools import cache, reduce

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xtimescale as xt
from tests.contract.cases import matching
from tests.contract.data import amplitudes, sequences
from xtimescale._core.measurement import Measurement, history_of, measurement_of

NOTCH = ("notch", {"frequencies": 60})
HIGH_PASS = ("bandpass", {"band": (1, None), "method": "butterworth", "order": 2})
LOW_PASS = ("bandpass", {"band": (None, 30), "method": "butterworth"})
FIR = ("bandpass", {"band": (1, 40)})
ENVELOPE = ("band_envelope", {})
RESAMPLE = ("resample", {"rate": 100})
DECIMATE = ("resample", {"rate": 128, "method": "decimate"})
HZ = np.array([0.25, 0.5, 1, 2, 5, 10, 20, 30, 35, 41, 45, 48])


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


def signal(values, rate):
    values = np.atleast_2d(values)
    electrodes = [f"A{index + 1}" for index in range(len(values))]
    coords = {"electrode": electrodes, "time": np.arange(values.shape[1]) / rate}
    return xr.DataArray(values, coords, name="signal")


def through(data, *steps):
    return reduce(lambda x, step: getattr(x.prep, step[0])(**step[1]), steps, data)


def processed(*steps, rate=512, duration=8):
    noise = np.random.default_rng(0).normal(size=(3, duration * rate))
    return through(signal(noise, rate), *steps)


def auto(data):
    return measurement_of(data, "auto")


def kernel(taps, lags):
    return xr.DataArray(taps, {"lag": lags})


def as_released(data):
    def without(record):
        return {key: value for key, value in record.items() if key != "input_rate"}

    return data.assign_attrs(
        parameters=json.dumps(json.loads(data.parameters, object_hook=without))
    )


@pytest.mark.parametrize(
    ("rate", "steps"),
    [
        (100, [HIGH_PASS]),
        (100, [LOW_PASS]),
        (100, [("notch", {"frequencies": [20, 35.5], "bandwidth": 2})]),
        (512, [DECIMATE]),
        slow(100, [FIR]),
        slow(512, [RESAMPLE]),
        slow(128, [RESAMPLE, LOW_PASS]),
        slow(100, [("resample", {"rate": 250})]),
        slow(1000, [NOTCH, FIR, RESAMPLE, HIGH_PASS]),
    ],
)
def test_a_rebuilt_filter_has_the_gain_of_the_steps(rate, steps):
    tones = np.cos(2 * np.pi * HZ[:, None] * np.arange(40 * rate) / rate)
    result = through(signal(tones, rate), *steps)
    middle = result.sel(time=slice(12, 28 - 1e-6))
    measured = 2 * (middle.values * np.exp(-2j * np.pi * HZ[:, None] * middle.time.values)).mean(1)
    # The peak gain of the real steps exceeds 1 by their ripple.
    np.testing.assert_allclose(auto(result).transfer(HZ), measured, atol=0.012)


@pytest.mark.slow
@pytest.mark.parametrize(
    "steps",
    [
        [ENVELOPE],
        [HIGH_PASS, NOTCH, ENVELOPE],
        [("bandpass", {"band": (None, 100), "method": "butterworth"}), ENVELOPE],
        [("band_envelope", {"band": (70, 90), "rate": None}), RESAMPLE, HIGH_PASS],
    ],
)
def test_the_envelope_of_a_noisy_carrier_has_the_rebuilt_gain(steps):
    rng, hz = np.random.default_rng(0), np.array([0.5, 1, 4, 10, 20, 30, 40, 46])
    time = np.arange(1500 * 512) / 512
    carried = (1 + 0.3 * np.cos(2 * np.pi * hz[:, None] * time)) * rng.normal(size=time.size)
    result = through(signal(carried, 512), *steps)
    found = 2 * (result.values * np.exp(-2j * np.pi * hz[:, None] * result.time.values)).mean(1)
    rebuilt = auto(result).transfer(hz)
    # A measurement has no scale.
    np.testing.assert_allclose(found * abs(rebuilt).sum() / abs(found).sum(), rebuilt, atol=0.025)


@pytest.mark.slow
def test_a_high_pass_of_the_carrier_is_none_of_the_envelope():
    alone, both = auto(processed(ENVELOPE)), auto(processed(HIGH_PASS, ENVELOPE))
    np.testing.assert_allclose(both.transfer(HZ), alone.transfer(HZ), atol=1e-5)
    assert both.lags[-1] < 0.2


def test_steps_that_are_no_filters_give_none():
    raw = processed().assign_attrs(mne=json.dumps({"info": {"highpass": 1.0}}))
    assert history_of(raw) == []
    assert auto(raw) is None
    assert auto(raw.prep.zscore().prep.common_average().prep.resample(512)) is None
    assert auto(xt.simulate.add_fault(raw.rename(electrode="sequence"), "smoothing")) is None
    assert measurement_of(processed(HIGH_PASS), None) is None


EVENTS = pd.DataFrame({"onset": [1.003, 3, 5], "sequence": ["a", "b", "a"]})
LATER = {
    "sel": lambda x: x.sel(electrode="A2", time=slice(1, 5)),
    "isel": lambda x: x.isel(electrode=[2, 0]).transpose(),
    "chunk": lambda x: x.chunk(time=100).prep.zscore(),
    "sequences": lambda x: x.prep.sequences(EVENTS, window=(0, 1)),
    "epochs": lambda x: x.prep.epochs(EVENTS, window=(0, 1)),
    "fixed_epochs": lambda x: x.prep.fixed_epochs(),
    "outliers": lambda x: x.prep.interpolate_outliers(),
    "percent_change": lambda x: x.copy(data=abs(x.values)).prep.percent_change(baseline=(0, 1)),
    "common_average": lambda x: x.prep.common_average(line_frequency=None),
    "bipolar": lambda x: x.prep.bipolar(),
    "reference": lambda x: x.prep.reference("A1"),
    "best_per_shaft": lambda x: x.prep.best_per_shaft(x.std("time")),
    "interpolate_bad": lambda x: x.assign_coords(
        **{key: ("electrode", 0.1 * row) for key, row in zip("xyz", np.eye(3), strict=True)},
        bad=("electrode", [False] * 3),
    ).prep.interpolate_bad(origin=(0, 0, 0)),
}


@cache
def high_passed():
    return processed(HIGH_PASS, rate=100)


@pytest.mark.parametrize("name", LATER)
def test_the_history_outlives_later_steps(name):
    later = LATER[name](high_passed())
    assert history_of(later)[0] == history_of(high_passed())[0]
    assert auto(later) == auto(high_passed())


@pytest.mark.slow
def test_repairing_and_matching_add_no_filter():
    response = through(sequences(), ("bandpass", {"band": (None, 20), "method": "butterworth"}))
    assert auto(response.tci.repair()) == auto(response) is not None
    signal = through(amplitudes(), ("bandpass", {"band": (None, 20), "method": "butterworth"}))
    matched = signal.tci.apply_matching(matching(signal))
    assert history_of(matched)[-1]["method"] == "tci.apply_matching"
    assert auto(matched) == auto(signal) is not None


@pytest.mark.slow
@pytest.mark.parametrize("name", ["signal.zarr", "signal.nc"])
def test_the_history_outlives_a_store(tmp_path, name):
    subjects = {"S1": processed(NOTCH, ENVELOPE), "S2": processed(ENVELOPE, rate=1024)}
    for index, data in enumerate([subjects["S1"], xt.join_subjects(subjects)]):
        xt.save(data, tmp_path / f"{index}{name}")
        opened = xt.open(tmp_path / f"{index}{name}")
        assert json.loads(json.dumps(history_of(data))) == history_of(opened)
        assert auto(opened) == auto(data) is not None


@pytest.mark.parametrize("last", [[], [("zscore", {})]])
@pytest.mark.parametrize("later", [[], [LOW_PASS]])
def test_each_joined_subject_keeps_its_filters(last, later):
    subjects = {
        "S1": processed(("zscore", {}), HIGH_PASS, *last, rate=100),
        "S2": processed(HIGH_PASS, *last, rate=100),
        "S3": processed(LOW_PASS, ("zscore", {}), rate=100),
    }
    for names in (["S1", "S2"], ["S1", "S2", "S3"]):
        joined = through(xt.join_subjects({name: subjects[name] for name in names}), *later)
        assert history_of(joined)[0]["method"] == "join_subjects"
        assert auto(joined[:6]) == auto(through(subjects["S1"], *later))
        assert history_of(joined[-1]) == history_of(through(subjects[names[-1]], *later))
    with pytest.warns(xt.DataWarning, match="not filtered alike"):
        assert auto(joined) is None


@pytest.mark.parametrize("later", [[], [LOW_PASS]])
def test_subjects_may_differ_in_their_last_step_alone(later):
    subjects = {
        name: processed(("zscore", {}), ("bandpass", {"band": band}), rate=100)
        for name, band in {"S1": (1, 20), "S2": (2, 30)}.items()
    }
    joined = through(xt.join_subjects(subjects), *later)
    assert auto(joined[-1]) == auto(through(subjects["S2"], *later))


def test_a_subject_without_a_history_is_not_given_anothers():
    joined = xt.join_subjects(
        {"S1": high_passed(), "S2": processed(rate=100).assign_attrs(units="1")}
    )
    assert auto(joined[:3].prep.zscore()) == auto(high_passed())
    assert auto(joined[3:].prep.zscore()) is None


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rate", "steps"),
    [
        (100, [LOW_PASS]),
        (128, [LOW_PASS, RESAMPLE]),
        (512, [NOTCH, ENVELOPE, HIGH_PASS]),
        (2048, [ENVELOPE]),
        (512, [FIR, RESAMPLE]),
        (512, [HIGH_PASS, DECIMATE]),
    ],
)
def test_a_released_history_is_rebuilt_without_its_rate(rate, steps):
    data = processed(*steps, rate=rate)
    np.testing.assert_allclose(
        auto(as_released(data)).transfer(HZ), auto(data).transfer(HZ), atol=0.02
    )


@pytest.mark.slow
def test_what_cannot_be_rebuilt_is_said():
    with pytest.warns(xt.DataWarning, match="did not record at which rate"):
        auto(as_released(processed(RESAMPLE, rate=32)))
    carrier = processed(("bandpass", {"band": (70, 140), "method": "butterworth"}))
    with pytest.warns(xt.DataWarning, match="pass nothing"):
        assert auto(carrier.copy(data=abs(carrier.values)).prep.resample(50)) is None
    with pytest.warns(xt.DataWarning, match="smoothing by tf"):
        assert auto(carrier.tf.power(frequencies=[100])) is None


def test_a_kernel_replaces_the_history_in_any_units():
    lags, taps = np.arange(-2, 5) / 250, np.array([0, 0, -1, -2, -1, 0, 1e-9])
    found = measurement_of(high_passed(), kernel(taps, lags))
    assert (found.start, found.step) == (0, 0.004)
    np.testing.assert_allclose(found.taps, [-0.25, -0.5, -0.25])
    in_ms = kernel(1e-200 * taps, ("lag", 1000 * lags, {"units": "ms"})).chunk(lag=2)
    for other in (in_ms, kernel(taps, pd.to_timedelta(lags, "s"))):
        assert {measurement_of(processed(), other)} == {pickle.loads(pickle.dumps(found))}


def test_one_tap_is_a_pure_delay():
    delay = measurement_of(high_passed(), kernel([3], [0.08]))
    np.testing.assert_allclose(delay.transfer(10 * HZ), np.exp(-2j * np.pi * 10 * HZ * 0.08))


@pytest.mark.parametrize("count", [2, 9, 1000])
def test_the_transfer_is_the_plain_sum(count):
    found = Measurement.of(-0.3, 0.01, np.random.default_rng(0).normal(size=count))
    hz = np.linspace(-60, 60, 1200).reshape(2, -1)
    hz[0, 0] = 50
    plain = np.exp(-2j * np.pi * hz[..., None] * found.lags) @ found.taps
    np.testing.assert_allclose(found.transfer(hz), plain * (abs(hz) <= 50), atol=1e-10)
    assert abs(np.fft.rfft(found.taps, 2**17)).max() == pytest.approx(1, abs=2e-3)


@pytest.mark.parametrize("count", [1, 64, 65, 500])
def test_a_record_restores_exactly(count):
    taps = np.random.default_rng(0).normal(size=count)
    for given in (Measurement.of(0.1, 1 / 3, taps), Measurement(0.1, 1 / 3, tuple(taps.tolist()))):
        assert Measurement.from_recorded(json.loads(json.dumps(given.recorded()))) == given


@pytest.mark.slow
def test_a_long_filter_is_recorded_compactly():
    found = auto(processed(("bandpass", {"band": (0.1, None)}), rate=2000, duration=34))
    text = json.dumps(found.recorded())
    assert len(found.taps) > 60_000
    assert len(text) < 100_000
    assert Measurement.from_recorded(json.loads(text)) == found


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ("none", "not known"),
        (np.ones(3), "DataArray is needed"),
        (True, "DataArray is needed"),
        (xr.DataArray([1.0, 2], dims="lag"), "no coordinate"),
        (xr.DataArray([1.0], dims="lag"), "no coordinate"),
        (xr.DataArray([1.0, 2], {"time": [0, 0.1]}), "rename"),
        (kernel([1.0, 2], [0, 0.1]).expand_dims(electrode=2), "besides 'lag'"),
        (kernel([1, np.nan], [0, 0.1]), "NaN"),
        (kernel([0, 0], [0, 0.1]), "zero at every lag"),
        (kernel([1j, 1], [0, 0.1]), "real numbers"),
        (kernel([1, 1], [0, 10]), "milliseconds"),
        (kernel([1, 1, 1], [0, 0.1, 0.5]), "unevenly"),
    ],
)
def test_a_bad_kernel_is_refused(given, message):
    with pytest.raises(xt.InputError, match=message):
        measurement_of(high_passed(), given)
