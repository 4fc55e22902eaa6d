"""What `to_mne` tells MNE of marks, triggers, filters and clocks."""

import datetime

import mne
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import xtimescale as xt
from tests.io.mne.marked_files import FORMATS, bad_samples, joins

VALUES = np.random.default_rng(0).normal(size=(2, 2000)) * 20
CODES = np.repeat([0.0, 5, 0, 255], 500)


def recording(*marks, ch_names=None):
    info = mne.create_info(["A1", "A2", "STI"], 100, ["eeg", "eeg", "stim"])
    raw = mne.io.RawArray([*VALUES * 1e-6, CODES], info, verbose="error")
    if marks:
        raw.set_annotations(mne.Annotations(*zip(*marks, strict=True), ch_names=ch_names))
    return xt.from_mne(raw)


def rows(raw):
    marks = raw.annotations
    times = marks.onset.round(6).tolist(), marks.duration.round(6).tolist()
    return sorted(zip(*times, marks.description.tolist(), strict=True))


def assert_agrees(data):
    back = xt.from_mne(xt.to_mne(data))
    assert_array_equal(back.bad_span, data.bad_span)
    assert joins(back) == joins(data)


@pytest.mark.filterwarnings("ignore:.*is discontinuous")
@pytest.mark.parametrize("name", FORMATS)
def test_mne_itself_obeys_the_marks_of_every_format(tmp_path, name):
    write, kinds = FORMATS[name]
    marks = {kind: {"bad": (1300, 1450), "join": 700}[kind] for kind in kinds}
    data = xt.read_recording(write(tmp_path, VALUES, 100, **marks))
    raw = xt.to_mne(data.fillna(0))
    omitted = raw.get_data([0], reject_by_annotation="nan", verbose="error")
    assert np.flatnonzero(np.isnan(omitted)).tolist() == bad_samples(data)
    epochs = mne.Epochs(raw, [[300, 0, 1], [700, 0, 1]], preload=True, verbose="error")
    assert len(epochs) == 2 - ("join" in kinds)
    assert ((7, 0, "EDGE boundary") in rows(raw)) == ("join" in kinds)
    assert_agrees(data)


def test_a_raw_that_comes_straight_back_keeps_its_annotations():
    marks = [(0, 0, "EDGE"), (1.234, 0.5, "BAD_a"), (5, 3, "boundary"), (9, 0.01, "New Segment/")]
    assert rows(xt.to_mne(recording(*marks))) == marks
    added = [(at, 0, f"{kind} boundary") for at in (5, 9) for kind in ("BAD", "EDGE")]
    assert rows(xt.to_mne(recording(*marks).prep.zscore())) == sorted(marks + added)


@pytest.mark.parametrize("rate", [30, 64, 250])
def test_marks_agree_after_resampling(rate):
    marks = [(1.234, 0.5, "BAD_a"), (3.01, 0, "BAD_b"), (5.01, 0, "EDGE"), (9.07, 1, "EDGE gap")]
    assert_agrees(recording(*marks).prep.resample(rate))


def test_marks_agree_after_cropping_and_shifting():
    data = recording((1, 1, "BAD_a"), (6, 1, "BAD_b"), (8, 0, "EDGE boundary"))[:, 500:1500]
    pair = [(3, 0, "BAD boundary"), (3, 0, "EDGE boundary")]
    moved = data.assign_coords(time=data.time - 5)
    assert [row[:2] for row in rows(xt.to_mne(moved))] == [(1, 1), (3, 0), (3, 0)]
    with pytest.warns(xt.DataWarning, match="annotations were left out"):
        found = rows(xt.to_mne(moved.assign_coords(time=moved.time - 1)))
    assert found == [(0, 1, "BAD_span"), *[(2, *row[1:]) for row in pair]]


@pytest.mark.filterwarnings("ignore:.*xr.concat")
def test_marks_agree_after_concatenating():
    first, second = recording((1, 1, "BAD_a")), recording((3, 1, "BAD_ACQ_SKIP"))
    joined = xr.concat([first, second.assign_coords(time=second.time + 20)], "time")
    pair = [(20, 0, "BAD boundary"), (20, 0, "EDGE boundary")]
    assert rows(xt.to_mne(joined)) == [(1, 1, "BAD_a"), *pair, (23, 1, "BAD_ACQ_SKIP")]


def test_kept_spans_are_not_bad_to_mne():
    marks = [(1, 1, "BAD_a"), (3, 1, "BAD_ACQ_SKIP"), (6, 1, "badge"), (8, 0, "tone")]
    found = rows(xt.to_mne(recording(*marks).prep.keep_bad_spans()))
    assert found == [marks[1], (6, 1, "unmarked/badge"), marks[3]]
    assert rows(xt.to_mne(recording(marks[0]).prep.keep_bad_spans())) == []


def test_spans_of_single_channels_follow_their_names():
    data = recording((1, 1, "BAD_a"), (4, 1, "BAD_b"), ch_names=[["A1"], ["A2"]])
    data = data.assign_coords(electrode=["Fz", "Cz", "STI"])[1:]
    for each, label in ((data, "BAD_b"), (data.drop_attrs(deep=False), "BAD_span")):
        raw = xt.to_mne(each)
        assert (rows(raw), raw.annotations.ch_names.tolist()) == ([(4, 1, label)], [("Cz",)])


@pytest.mark.parametrize("stacked", [False, True])
def test_the_spans_of_joined_subjects_are_their_own(stacked):
    first, second = recording((1, 2, "BAD_a"))[:2], recording((2, 2, "BAD_b"))[:1]
    if stacked:
        second = second.assign_coords(electrode=["B1"]).drop_vars("mne_channel")
        both = [first.drop_vars("mne_channel"), second]
        raw = xt.to_mne(xr.concat(both, "electrode", coords="different", compat="equals"))
    else:
        raw = xt.to_mne(xt.join_subjects({"S1": first, "S2": second}))
    blank = xt.from_mne(raw).prep.zscore().isnull().values
    assert [np.flatnonzero(row)[[0, -1]].tolist() for row in blank] == [[100, 299]] * 2 + [
        [200, 399]
    ]


@pytest.mark.parametrize("unit", ["uV", "mV"])
def test_triggers_are_never_scaled(unit):
    data, factor = recording(), {"uV": 1e6, "mV": 1e3}[unit]
    assert (data.unit.values.tolist(), data.units) == (["V", "V", "1"], "V")
    signals = data.copy(data=data.values * [[factor], [factor], [1]])
    plain = signals.drop_vars(["mne_channel", "unit"])
    for scaled in (
        signals,
        data * factor,
        plain,
        plain.assign_coords(unit=("electrode", [unit] * 3)),
    ):
        raw = xt.to_mne(scaled.assign_attrs(units=unit))
        assert_allclose(raw.get_data("eeg"), VALUES * 1e-6)
        assert_array_equal(raw.get_data("stim")[0], CODES)
    assert_array_equal(xt.to_mne(plain[2].assign_attrs(units=unit)).get_data()[0], CODES)


def band(data):
    info = xt.to_mne(data).info
    return info["highpass"], info["lowpass"]


def test_mne_is_told_the_band_that_is_left():
    data = recording()[:2]
    assert band(data) == band(data.prep.notch(20)) == (0, 50)
    assert band(data.prep.bandpass((1, 30)).prep.bandpass((2, None))) == (2, 30)
    assert band(data.prep.bandpass((1, 30)).prep.resample(40).prep.resample(100)) == (1, 20)
    assert band(data.prep.bandpass((None, 30)).prep.epochs([5], window=(0, 1))) == (0, 30)
    assert band(data.drop_attrs().prep.bandpass((1, 30))) == (1, 30)
    assert band(data.prep.bandpass((10, 45)).prep.band_envelope((20, 40), rate=20)) == (0, 10)
    filtered = xt.from_mne(xt.to_mne(data).filter(3, 40, verbose="error"))
    assert band(filtered.prep.bandpass((1, 30))) == (3, 30)
    subjects = {"S1": data.prep.bandpass((1, 20)), "S2": data.prep.notch(20).prep.bandpass((2, 30))}
    assert band(xt.join_subjects(subjects)) == (1, 30)


def test_a_unix_clock(tmp_path):
    raw = xt.to_mne(recording((2.5, 0, "tone"), (9, 1, "BAD_a")))
    late = mne.io.RawArray(raw.get_data(), raw.info, 170_000_000_000, verbose="error")
    data = xt.from_mne(late.set_annotations(raw.annotations).set_meas_date(0))
    assert_agrees(data)
    cut = data.prep.epochs([1.7e9 + 2.5, 1.7e9 + 6], window=(0, 0.5))
    epochs = xt.to_mne(cut)
    assert_array_equal(epochs.get_data(), cut)
    assert epochs.events[:, 0].tolist() == [50, 400]
    assert epochs.metadata["onset"].tolist() == [1.7e9 + 2.5, 1.7e9 + 6]
    assert epochs.info["meas_date"] == datetime.datetime.fromtimestamp(1.7e9 + 2, datetime.UTC)
    assert [len(own) for own in epochs.get_annotations_per_epoch()] == [1, 0]
    epochs.save(tmp_path / "simulated-epo.fif", verbose="error")
    with pytest.raises(xt.InputError, match="more samples than MNE can count"):
        xt.to_mne(cut.assign_coords(onset=("trial", [0, 1.7e9], {"units": "s"})))
