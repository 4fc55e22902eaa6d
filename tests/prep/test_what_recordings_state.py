"""Triggers, the line frequency and projectors are treated as the recording describes them."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import xtimescale as xt
from tests.marks.recordings import assert_same, noise, raw_of


def with_trigger(codes, name="STI", marks=()):
    values = np.vstack([1e-4 + noise(len(codes) / 200, channels=1), codes])
    return xt.from_mne(raw_of(values, 1000.0, ["eeg", "stim"], ["A1", name], marks))


def codes():
    values = np.zeros(4000)
    values[1000:1020], values[2001], values[3000:3020] = 5, 200, 9
    return values


STEPS = {
    "notch": lambda data: data.prep.notch(50),
    "bandpass": lambda data: data.prep.bandpass((5, 40)),
    "envelope": lambda data: data.prep.band_envelope(rate=None),
    "zscore": lambda data: data.prep.zscore(),
    "percent": lambda data: data.prep.percent_change(baseline=(0, 0.5)),
    "outliers": lambda data: data.prep.interpolate_outliers(percentile=99.9),
}


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("step", STEPS)
def test_a_trigger_keeps_its_codes_even_in_a_bad_span(step, lazy):
    data = with_trigger(codes(), marks=[(0.9, 0.3, "BAD_x")])
    found = STEPS[step](data.T.chunk(time=700, electrode=1) if lazy else data)
    assert found.sel(electrode="STI").values.tolist() == codes().tolist()
    assert found.unit.sel(electrode="STI") == data.unit.sel(electrode="STI")
    assert_same(found.sel(electrode="A1"), STEPS[step](data.sel(electrode="A1")), 1e-6)


@pytest.mark.parametrize("lazy", [False, True])
def test_sequences_take_the_nearest_sample_of_a_trigger(lazy):
    data = with_trigger(codes())
    events = pd.DataFrame({"onset": [0.5003, 2.5007], "sequence": ["a", "b"]})
    cut = (data.chunk(time=900) if lazy else data).prep.sequences(events, window=(0, 0.999))
    wanted = [codes()[500:1500], codes()[2501:3501]]
    assert np.array_equal(cut.sel(electrode="STI", repetition=0), wanted)
    assert_same(cut[0], data[0].prep.sequences(events, window=(0, 0.999)))


def test_a_decoder_questions_a_trigger():
    data = with_trigger(codes())
    with pytest.warns(xt.DataWarning, match="trigger channel"):
        data.trf.decoder(
            xr.DataArray(codes(), {"time": data.time.values}), (0, 0.002), alpha=1, edges="drop"
        )


@pytest.mark.parametrize("step", ["bandpass", "zscore"])
def test_a_step_on_triggers_alone_says_that_it_does_nothing(step):
    with pytest.warns(xt.DataWarning, match="leaves triggers as they are"):
        STEPS[step](with_trigger(codes()).sel(electrode="STI"))


@given(
    st.lists(st.tuples(st.integers(45, 200), st.integers(1, 40), st.integers(1, 255)), min_size=1),
    st.sampled_from([100, 128, 250, 1500]),
    st.sampled_from([0, 65280]),
)
def test_resampling_keeps_every_code_at_the_nearest_sample(pulses, rate, rest):
    parts = [np.repeat([rest, code], [pause, length]) for pause, length, code in pulses]
    values = np.concatenate([np.full(2000, rest), *parts, np.full(2000, rest)])
    data = with_trigger(values)
    wanted = data.sel(electrode="STI").prep.pulses(codes=True, min_gap=0)
    slow = data.prep.resample(rate).sel(electrode="STI")
    found = slow.prep.pulses(codes=True, min_gap=0)
    assert found.label.tolist() == wanted.label.tolist() == [code for *_, code in pulses]
    assert abs(found.onset - wanted.onset).max() <= (0.5 if rate < 1000 else 1) / rate + 1e-9
    assert np.array_equal(data.chunk(time=301).prep.resample(rate).sel(electrode="STI"), slow)


@pytest.mark.parametrize("high", [1 << 16, (1 << 20) + (1 << 16), -(1 << 23)])
def test_the_status_bits_of_biosemi_are_no_codes(high):
    values = codes()
    values[500:2500] += high
    found = with_trigger(values, "Status").sel(electrode="Status").prep.pulses()
    assert found.label.tolist() == [5, 200, 9]
    assert found.onset.tolist() == [1, 2.001, 3]


def test_other_triggers_keep_their_high_bits():
    found = with_trigger(codes() * 2**16).sel(electrode="STI").prep.pulses()
    assert found.label.tolist() == [5 << 16, 200 << 16, 9 << 16]


def humming(stated):
    values = noise()
    values[0] += 1e-5 * np.sin(2 * np.pi * 50 * np.arange(4000) / 200)
    raw = raw_of(values)
    raw.info["line_freq"] = stated
    return xt.from_mne(raw)


@pytest.mark.parametrize(("stated", "used"), [(50, 50), (60, 60), (None, 60)])
def test_the_line_frequency_is_the_one_stated(stated, used):
    data = humming(stated)
    assert_same(data.prep.notch(), data.prep.notch(used))
    assert data.prep.common_average().in_average[0] == (used != 50)


def test_joined_subjects_must_state_one_line_frequency():
    joined = xt.join_subjects({"a": humming(50), "b": humming(60)})
    with pytest.raises(xt.InputError, match="50 and 60 Hz"):
        joined.prep.notch()
    assert_same(joined[:4].prep.notch(), humming(50).prep.notch())


def test_a_baseline_of_one_sample_is_questioned():
    data = abs(xt.from_mne(raw_of(noise())))
    with pytest.warns(xt.DataWarning, match="baseline holds only the sample at 0 s"):
        data.prep.epochs([2, 5], window=(0, 1), baseline=(None, 0))
    with pytest.warns(xt.DataWarning, match="baseline holds only"):
        data.prep.percent_change(baseline=(0.999, 1.001))
    kernel = xr.DataArray([1.0, 3.0, 7.0], coords={"lag": [0.0, 0.02, 0.04]})
    with pytest.warns(xt.DataWarning, match="baseline holds only"):
        xt.trf.subtract_baseline(kernel, baseline=(0, 0.01))


def with_pending_reference():
    raw = raw_of(noise(), types="eeg").set_eeg_reference(projection=True, verbose="error")
    return xt.from_mne(raw).prep.bandpass((2, 40))


@pytest.mark.parametrize(
    "step", [lambda data: data.prep.fixed_epochs(), lambda data: data.tf.morlet([20])]
)
def test_a_pending_projector_is_named_once_where_mne_would_apply_it(step):
    data = with_pending_reference()
    with pytest.warns(xt.DataWarning, match="Average EEG reference.*apply_projectors") as caught:
        result = step(data)
    assert len(caught) == 1
    assert "pending_projectors" not in result.attrs
    assert "pending_projectors" in data.attrs


def test_referencing_settles_a_pending_reference_and_no_other_projector():
    referenced = with_pending_reference().prep.common_average()
    assert abs(referenced.prep.fixed_epochs().mean("electrode")).max() < 1e-18
    with pytest.warns(xt.DataWarning, match="EOG"):
        referenced.assign_attrs(pending_projectors="Average EEG reference, EOG").timescale.acf()


def test_a_later_runs_projector_is_still_named_after_joining():
    later = with_pending_reference()
    first = later.copy()
    del first.attrs["pending_projectors"]
    with pytest.warns(xt.DataWarning, match="Average EEG reference"):
        xt.join_runs([first, later]).prep.fixed_epochs()


def test_one_subjects_projector_is_still_named_after_joining():
    subjects = {"a": with_pending_reference(), "b": humming(None).prep.bandpass((2, 40))}
    with pytest.warns(xt.DataWarning, match="Average EEG reference"):
        xt.join_subjects(subjects).prep.fixed_epochs()
