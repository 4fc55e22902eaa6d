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
