"""Tables of events and of electrodes."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

import xtimescale as xt
from xtimescale import read_electrodes, read_events


@pytest.fixture
def file(tmp_path):
    def write(text, encoding="utf-8"):
        (tmp_path / "table.csv").write_text(text, encoding)
        return tmp_path / "table.csv"

    return write


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("onset,duration,label,run\n0.5,0.25,01,01\n1,n/a,NA,NA\n", {}),
        ("Events\n\nrun;Trial Type;Onset;Duration\n01;01;0,5;0,25\n;;;\nNA;NA;1;\n", {}),
        ("onset,onset_sample,duration_s,label,run\n.5,1,.25,01,01\n1,2,,NA,NA\n", {}),
        ("t,duration,code,run\n500,250,01,01\n1000,,NA,NA\n", {"onset": "t", "label": "code"}),
        ("t_ms,duration_ms,label,run\n500,250,01,01\n1000,,NA,NA\n", {"onset": "t_ms"}),
    ],
)
def test_events(file, text, options):
    unit = "ms" if "label" in options else None
    events = read_events(file(text, "utf-16"), time_unit=unit, **options)
    assert events.columns[:3].tolist() == ["onset", "duration", "label"]
    assert_array_equal(events[["onset", "duration"]], [[0.5, 0.25], [1, np.nan]])
    assert events.label.tolist() == events.run.tolist() == ["01", "NA"]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("start,label\n1,a\n", {}, "no column 'onset'"),
        ("onset,label\n1,a\n", {"label": "word"}, "no column 'word'"),
        ("onset (samples),label\n1,a\n", {}, "'samples'"),
        ("onset (ms),duration\n1,2\n", {}, "'duration' states no unit"),
        ("onset (s),label\n1,a\n", {"time_unit": "ms"}, "says 's'"),
        ("onset,duration\n1,1\n2,-1\n", {}, "row 3: duration is -1"),
    ],
)
def test_event_refusals(file, text, options, message):
    with pytest.raises(xt.InputError, match=message):
        read_events(file(text), **options)


def test_event_without_onset(file):
    with pytest.warns(xt.DataWarning, match="row 3"):
        assert len(read_events(file("onset,label\n1,a\nn/a,b\n"))) == 2


ELECTRODES = "Name,X,status,area/gyrus,subject\nNA,2,bad,STG,01\n01,1,good,,01\nG9,n/a,,HG,01\n"


@pytest.fixture
def recording():
    coords = {"electrode": np.array(["01", "NA"], object), "time": [0, 0.01]}
    return xr.DataArray(np.eye(2), coords)


@pytest.mark.parametrize("match", [False, True])
def test_electrodes_assign_by_label(file, recording, match, assert_storable):
    table = read_electrodes(
        file(ELECTRODES), position_unit="mm", match=recording if match else None
    )
    labelled = recording.assign_coords(table)
    assert labelled.electrode.values.tolist() == ["01", "NA"]
    assert labelled.x.values.tolist() == [0.001, 0.002]
    assert labelled.bad.values.tolist() == [False, True]
    assert labelled.area_gyrus.values.tolist() == ["", "STG"]
    assert labelled.subject.values.tolist() == ["01", "01"]
    assert_storable(labelled)


@pytest.mark.parametrize(
    ("header", "expected"),
    [
        ("x", {"electrode_x": 5}),
        ("x (MNI)", {"electrode_x": 5}),
        ("x_mm", {"x": 0.005}),
        ("X [m]", {"x": 5}),
    ],
)
def test_positions_are_metres_only_if_known(header, expected):
    table = read_electrodes(pd.DataFrame({"channel": ["a"], header: [5]}))
    assert {key: value.item() for key, value in table.items()} == expected


def test_match_keeps_what_the_table_leaves_open(file, recording):
    recording = recording.assign_coords(bad=("electrode", [True, False]), x=("electrode", [7.0, 8]))
    with pytest.warns(xt.DataWarning, match="does not describe the electrodes 'NA'"):
        table = read_electrodes(file("name,x (m),bad,area\n01,1,no,HG\n"), match=recording)
    assert table.to_dataframe().to_numpy().tolist() == [[1, True, "HG"], [8, False, ""]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("name,x\nG1,1\n", "None of the recording's"),
        ("name,x\n01,1\n01,2\n", "row 2 and row 3"),
        ("name,x\n01,1\n,2\n", "row 3 has no electrode name"),
        ("name,status\n01,bad\nNA,noisy\n", "row 3: status is 'noisy'"),
        ("id,x\n01,1\n", "'electrode' or 'name'"),
    ],
)
def test_electrode_refusals(file, recording, text, message):
    with pytest.raises(xt.InputError, match=message):
        read_electrodes(file(text), match=recording)


def test_public_tables(shared):
    stem = "data/formats/bids/ieeg_filtered_speech/sub-cm4/ieeg/sub-cm4"
    path = shared(f"{stem}_task-FilteredSpeech_events.tsv")
    expected = pd.read_csv(path, sep="\t")
    assert_array_equal(read_events(path)[["onset", "label"]], expected[["onset", "trial_type"]])
    path = shared(f"{stem}_electrodes.tsv")
    assert_array_equal(read_electrodes(path).electrode_x, pd.read_csv(path, sep="\t").x)


def test_an_accent_stored_after_its_letter_is_the_same_text(file):
    assert read_electrodes(file("name,area\nA1,He\u0301schl\n")).area.item() == "H\u00e9schl"


def test_a_run_without_events(file):
    events = read_events(file("onset\tduration\ttrial_type\n"))
    assert events.empty
    assert events.dtypes.to_dict() == {"onset": float, "duration": float, "label": object}


@pytest.mark.parametrize(
    ("header", "ends", "unit"),
    [
        ("start,end", (900, 2300), "ms"),
        ("start,XMax", (900, 2300), "ms"),
        ("start (ms),end", (900, 2300), None),
        ("start (ms),end (s)", (0.9, 2.3), None),
    ],
)
def test_ends_of_words_are_converted_with_their_starts(file, header, ends, unit):
    text = f"{header},word\n500,{ends[0]},red\n2000,{ends[1]},boat\n"
    words = read_events(file(text), onset="start", label="word", time_unit=unit)
    assert words["offset"].tolist() == [0.9, 2.3]
    assert tuple(words[header.split(",")[1]]) == ends
    assert xt.sound.annotation_courses(words, like=np.arange(500) / 100).sum() == 70


@pytest.mark.parametrize("column", ["tmax\n500,0.8", "end\n500,yes", "end (samples)\n500,900"])
def test_other_columns_give_no_offset(file, column):
    assert "offset" not in read_events(file(f"onset,{column}\n"), time_unit="ms")


def test_columns_are_chosen_by_name(file):
    with pytest.raises(xt.InputError, match="by its name, as text, and not by 0"):
        read_events(file("onset\n1\n"), onset=0)
