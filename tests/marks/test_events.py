"""A mark is never a trial, and a word is never a mark."""

import numpy as np
import pandas as pd
import pytest

import xtimescale as xt
from tests.marks.recordings import assert_same, noise, raw_of, with_artefact

MARKS = [
    (0, 0, "New Segment/"),
    (2, 0, "tone"),
    (4, 1, "BAD_blink"),
    (4, 1, "Comment/BAD_blink"),
    (6, 0.5, "bad"),
    (8, 0, "boundary"),
    (10, 0, "EDGE boundary"),
    (10, 0, "BAD boundary"),
    (12, 1, "BAD_pop", ["A2"]),
    (12, 0, "tone"),
]


@pytest.mark.parametrize("rate", [200, 77])
def test_the_annotations_of_a_recording_give_only_its_trials(rate):
    data = xt.from_mne(raw_of(noise(), marks=MARKS)).prep.resample(rate)
    cut = data.prep.epochs(xt.annotations(data), window=(0, 0.5), reject_overlap=True)
    assert cut.label.values.tolist() == ["tone", "tone"]
    assert_same(cut, data.prep.epochs([2, 12], window=(0, 0.5)))


def test_the_marks_of_a_table_are_obeyed(tmp_path):
    marked, blank = with_artefact()
    rows = ["onset\tduration\ttrial_type\tsequence", "9\t2\tsound\ta", "9.5\t1\tBAD_movement\t"]
    rows += ["14\t2\tsound\ta", "15\t0\tEDGE boundary\t"]
    (tmp_path / "events.tsv").write_text("\n".join(rows))
    cut = xt.from_mne(raw_of(marked.values)).prep.sequences(tmp_path / "events.tsv", window=(0, 2))
    events = pd.DataFrame({"onset": [9, 14], "sequence": "a"})
    assert_same(cut, blank.where(blank.time < 15).prep.sequences(events, window=(0, 2)))
    assert cut.bad_seconds == 1


@pytest.mark.parametrize(
    "change",
    [
        lambda data: data.prep.keep_bad_spans(),
        lambda data: data.drop_vars(["bad_span", "recording_part"]),
        lambda data: xt.join_runs([data, data]).prep.keep_bad_spans(),
    ],
)
def test_marks_that_are_ignored_are_still_no_trials(change):
    data = xt.from_mne(raw_of(noise(), marks=MARKS))
    cut = change(data).prep.epochs(xt.annotations(data), window=(0, 0.5))
    assert cut.label.values.tolist() == ["tone", "tone"]
    assert cut.notnull().all()


def test_conditions_that_are_good_or_bad_stay_trials():
    data = xt.from_mne(raw_of(noise()))
    events = pd.DataFrame({"onset": [3, 5, 7], "trial_type": ["good_news", "bad_news", "bad/left"]})
    assert data.prep.epochs(events).trial_type.values.tolist() == events.trial_type.tolist()
    with pytest.warns(xt.DataWarning, match="'bad_blink' are taken to mark"):
        cut = data.prep.epochs(events.assign(trial_type=["tone", "bad_blink", "tone"]))
    assert cut.sizes["trial"] == 2


def test_a_tables_mark_adds_to_that_of_one_channel():
    rows = {"onset": [9, 9.5, 10.75], "duration": [0, 1, 0.25], "label": ["tone", "BAD_a", "BAD_b"]}
    events = pd.DataFrame({**rows, "electrodes": ["", "", "A3, A4"]})
    cut = with_artefact(("A2",))[0].prep.epochs(events, window=(0, 3))
    assert cut.isnull().sum("time").values.tolist() == [[200, 200, 250, 250]]


def test_a_mark_that_comes_after_the_filter_is_questioned():
    events = pd.DataFrame({"onset": [9, 9.5], "duration": [0, 1], "label": ["tone", "BAD_a"]})
    with pytest.warns(xt.DataWarning, match="may ring beyond its span"):
        xt.from_mne(raw_of(noise())).prep.bandpass((2, 40)).prep.epochs(events)


def test_kept_spans_do_not_come_back_with_the_annotations():
    data = xt.from_mne(raw_of(noise(), marks=[(4, 1, "BAD_blink"), (4.2, 0, "tone")]))
    cut = data.prep.keep_bad_spans().prep.epochs(xt.annotations(data), window=(0, 0.5))
    assert cut.sizes["trial"] == 1
    assert cut.notnull().all()


def test_spoken_words_stay_trials():
    words = ["bad", "BAD", "edge", "boundary", "badge", "Badminton", "edges"]
    events = pd.DataFrame({"onset": 2.0 + np.arange(7), "duration": 0.3, "label": words})
    cut = with_artefact()[0].prep.epochs(events, window=(0, 0.5))
    assert cut.label.values.tolist() == words
    assert cut.notnull().all()


def test_errors_name_the_row_of_the_whole_table():
    events = pd.DataFrame({"onset": [1, 2, np.nan], "label": ["BAD_x", "tone", "tone"]})
    with pytest.raises(xt.InputError, match="row 2 has no finite onset"):
        with_artefact()[0].prep.epochs(events)


def test_a_table_of_marks_alone_is_refused():
    marked, _ = with_artefact()
    with pytest.raises(xt.InputError, match="none is an event"):
        marked.prep.epochs(xt.annotations(marked))
