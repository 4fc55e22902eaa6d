"""Bad spans and joins, from the signal file, from events.tsv and from the JSON sidecar."""

import mne
import mne_bids
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import xtimescale as xt
from tests.io.bids.conftest import STEM, bad_samples, joins, noise

EVENTS, HEADER = f"{STEM}_events.tsv", "onset duration trial_type"


def write_fif(bids, *marks, names=("A1", "A2")):
    """Each mark is (onset, duration, label, channels), from the first sample."""
    info = mne.create_info(list(names), 100, "seeg")
    raw = mne.io.RawArray(noise(len(names)), info, first_samp=200, verbose="error")
    if marks:
        *columns, channels = zip(*marks, strict=True)
        raw.set_annotations(mne.Annotations(*columns, ch_names=channels))
    raw.save(bids.path(f"{STEM}_ieeg.fif"), verbose="error")
    bids.channels(names)


def blanked(data):
    """The samples of each channel that a later step leaves out."""
    cut = data.prep.epochs([float(data.time[0])], window=(0, 9.99)).squeeze("trial")
    return [np.flatnonzero(row).tolist() for row in cut.isnull().transpose("electrode", ...).values]


def test_the_files_marks_outlive_the_table(bids):
    marks = [(1, 0.02, "badblink", ["A2"]), (5, 0, "edge of run", []), (6, 0.03, "boundary", [])]
    write_fif(bids, *marks, (2, 0, "replaced", []), (7, 0, "edges", []))
    bids.table(EVENTS, HEADER, "3 0.5 badge", "4 0.01 BAD_pop", "8 0.3 edgeways")
    for word_marks in (True, False):
        data = xt.read_bids(bids.root, word_marks=word_marks)
        assert (joins(data), bad_samples(data)) == ([500, 600, 700], [100, 101, 400])
        events = xt.annotations(data)
        assert_allclose(events.onset - 2, [1, 3, 4, 5, 6, 7, 8])
        assert events.electrodes.tolist() == ["A2", *[""] * 6]
        trials = data.prep.epochs(events, window=(0, 0.1))
        assert trials.label.values.tolist() == ["badge", "edgeways"]


def test_marks_that_both_have_are_not_doubled(bids):
    marks = [(1, 0.02, "BAD_pop", ["A2"]), (2, 0.01, "bad", []), (3, 0.01, "BAD_a", ["A1"])]
    write_fif(bids, *marks, (4, 0.01, "BAD_b", []))
    rows = ["1.001 0.02 BAD_pop n/a", "2 0.01 bad n/a", "3 0.01 BAD_all n/a", "4 0.01 BAD_b A1"]
    bids.table(EVENTS, f"{HEADER} channel", *rows)
    data = xt.read_bids(bids.root)
    assert xt.annotations(data).label.tolist() == ["BAD_pop", "bad", "BAD_all", "BAD_b", "BAD_b"]
    assert blanked(data) == [[200, 300, 400], [100, 101, 200, 300, 400]]


@pytest.mark.slow
def test_what_mne_bids_writes_of_joined_runs(tmp_path):
    with mne.use_log_level("error"):
        info = mne.create_info(["A1", "A2"], 100, "seeg")
        raw = mne.concatenate_raws([mne.io.RawArray(noise(seed=at), info) for at in (0, 1)])
        raw.annotations.append(2, 0.5, "BAD_pop")
        path = mne_bids.BIDSPath("01", task="rest", datatype="ieeg", root=tmp_path)
        mne_bids.write_raw_bids(raw, path, allow_preload=True, format="EDF")
    data = xt.read_bids(tmp_path)
    assert sorted(xt.annotations(data).label) == sorted(raw.annotations.description)
    assert (joins(data), bad_samples(data)) == ([1000], list(range(200, 250)))


@pytest.mark.parametrize(
    ("column", "cell", "delimiter", "expected"),
    [
        ("channel", "A1", None, "A1"),
        ("channel", "A1,~B1-B2", None, "A1 B1-B2"),
        ("channel", "A1+A2", "+", "A1 A2"),
        ("ch_names", "('A2',~'A1')", None, "A1 A2"),
        ("channels", "A2~B2", None, "A2 B1-B2"),
        ("channel", "all", None, "A1 A2 B1-B2"),
        ("channel", "dropped", None, ""),
    ],
)
def test_a_bad_span_of_some_channels(bids, column, cell, delimiter, expected):
    names = ["A1", "A2", "B1-B2"]
    write_fif(bids, names=names)
    rows = [f"{name} SEEG good" for name in names]
    bids.table(f"{STEM}_channels.tsv", "name type status", *rows, "dropped SEEG bad")
    bids.table(EVENTS, f"{HEADER} {column}", f"1 0.01 BAD_pop {cell}", "2 0 spike elsewhere")
    bids.json("events.json", "", **{column: {"Delimiter": delimiter}})
    data = xt.read_bids(bids.root)
    assert blanked(data) == [[100] * (name in expected.split()) for name in names]
    assert "spike" in xt.annotations(data).label.tolist()


def test_a_bad_span_of_an_unknown_channel_holds_for_all(bids):
    write_fif(bids)
    bids.table(EVENTS, f"{HEADER} channel", "1 0.01 BAD_pop a1")
    with pytest.warns(xt.DataWarning, match="channels 'a1'"):
        assert blanked(xt.read_bids(bids.root)) == [[100], [100]]


def test_projectors_spread_a_bad_span_of_the_table(bids):
    raw = mne.io.RawArray(noise(), mne.create_info(["A1", "A2"], 100, "eeg"), verbose="error")
    raw.set_eeg_reference(projection=True, verbose="error")
    raw.save(bids.path(f"{STEM}_ieeg.fif"), verbose="error")
    bids.channels(kind="EEG")
    bids.table(EVENTS, f"{HEADER} channel", "1 0.01 BAD_pop A1", "n/a 0 tone n/a")
    with pytest.warns(xt.DataWarning, match="1 of 2 events have no onset"):
        assert blanked(xt.read_bids(bids.root, apply_projectors=True)) == [[100], [100]]


def test_bare_words_are_questioned_once(bids):
    bids.run()
    bids.table(EVENTS, HEADER, "1 0.01 bad", "2 0.01 bad", "3 0 boundary", "4 0.01 BAD_pop")
    with pytest.warns(xt.DataWarning, match="3 row.*'bad', 'boundary'.*word_marks") as caught:
        data = xt.read_bids(bids.root)
    assert (len(caught), bad_samples(data), joins(data)) == (1, [100, 200, 400], [300])
    data = xt.read_bids(bids.root, word_marks=False)
    assert (bad_samples(data), joins(data)) == ([400], [])
    assert data.prep.epochs(xt.annotations(data), window=(0, 0.1)).sizes["trial"] == 3


@pytest.mark.slow
def test_filtering_a_paused_recording_equals_filtering_each_part(bids):
    values = noise() + 1e-2 * (np.arange(1000) >= 500)
    bids.run(values=values, markers=["New Segment,,501,1,0,20200101000100000000"])
    bids.table(EVENTS, HEADER, "1 0 tone")
    bids.json(f"{STEM}_ieeg.json", RecordingType="discontinuous")
    data = xt.read_bids(bids.root)
    parts = [data.isel(time=slice(at, at + 500)).prep.bandpass((5, 20)) for at in (0, 500)]
    assert_allclose(data.prep.bandpass((5, 20)), np.hstack(parts), atol=1e-15)


@pytest.mark.parametrize("length", [2, 1.99, "2.01"])
def test_epochs_are_joined(bids, length):
    bids.run(markers=["New Segment,,401,1,0"])
    bids.json(f"{STEM}_ieeg.json", RecordingType="epoched", EpochLength=length)
    data = xt.read_bids(bids.root)
    assert joins(data) == [200, 400, 600, 800]
    assert_allclose(xt.annotations(data).onset, [2, 4, 6, 8])


def test_epochs_that_cannot_be_placed(bids):
    bids.run()
    bids.json(f"{STEM}_ieeg.json", RecordingType="epoched", EpochLength=3)
    with pytest.warns(xt.DataWarning, match="no whole number"):
        assert joins(xt.read_bids(bids.root)) == [300, 600, 900]
    bids.table(EVENTS, HEADER, "3.5 0 EDGE~boundary")
    assert joins(xt.read_bids(bids.root)) == [350]
    bids.table(EVENTS, HEADER)
    bids.json(f"{STEM}_ieeg.json", RecordingType="epoched")
    with pytest.warns(xt.DataWarning, match="nothing says where"):
        assert joins(xt.read_bids(bids.root)) == []


@pytest.mark.parametrize(("unit", "count"), [("ms", 1000), ("samples", 100), ("Seconds (s)", 1)])
def test_times_are_in_the_stated_unit(bids, unit, count):
    bids.run()
    bids.table(EVENTS, HEADER, f"{2 * count} {count / 2} tone")
    bids.json("task-listen_events.json", "", onset={"Units": unit}, duration={"Units": unit})
    assert_array_equal(xt.annotations(xt.read_bids(bids.root))[["onset", "duration"]], [[2, 0.5]])


@pytest.mark.parametrize(
    ("unit", "fault", "onset"), [("ms", "If they", 0.002), ("TR", "no unit", 2)]
)
def test_a_doubtful_unit_is_questioned(bids, unit, fault, onset):
    bids.run()
    bids.table(EVENTS, HEADER, "2 0 tone")
    bids.json(f"{STEM}_events.json", onset={"Units": unit})
    with pytest.warns(xt.DataWarning, match=fault):
        assert xt.annotations(xt.read_bids(bids.root)).onset.tolist() == [onset]
