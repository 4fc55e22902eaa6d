"""What the report says of studies other than the simulated one. This needs no browser."""

import html
import re
from copy import deepcopy
from dataclasses import replace

import numpy as np
import pytest

from tests.study.summaries import summary_of, written

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def finished(small_study, small_result):
    return summary_of(small_study.root, small_result)


@pytest.fixture
def summary(finished):
    outcomes = [replace(one, record=deepcopy(one.record)) for one in finished.outcomes]
    return replace(finished, outcomes=outcomes, tables=deepcopy(finished.tables), facts={})


def text_of(path, section):
    found = re.search(f'<section id="{section}".*?</section>', path.read_text("utf-8"), re.DOTALL)
    return " ".join(html.unescape(re.sub("<.*?>", " ", found[0])).split())


def runs_of(outcome):
    return outcome.record.facts["runs"].values()


def test_the_methods_say_what_was_done(small_result):
    text = text_of(small_result.report, "methods")
    for words in [
        "in 3 subjects, with 4 runs each",
        "marked as bad were left out",
        "common average of the good channels, without any that had outlying line noise. Line noise",
        "at 50, 100, 150 and 200 Hz",
        "from 70 to 140 Hz",
        "32 presentations of 8 sequences, made of segments of 62.5 to 500 ms",
        "The remainder of each aborted presentation",
        "3 were relabelled",
        "not part of the published method",
        "in a straight line",
        "mixed model log2(width) ~ place",
    ]:
        assert words in text
    assert "recovered" not in text
    assert "Cusinato" not in text


def test_the_methods_count_the_runs_and_subjects_that_differ(summary, tmp_path):
    first, second, third = summary.outcomes
    for run in runs_of(first):
        run |= {"reference": ["M1", "M2"], "notches": []}
        run["processing"] |= {"signal": "voltage", "band": [1, 40]}
    for run in runs_of(second):
        run["processing"] |= {"signal": "voltage", "band": [0, 30]}
    for outcome in summary.outcomes:
        outcome.record.facts["onsets_measured"] = outcome is third
    third.record.facts["n_presentations"] = 24
    text = text_of(written(summary, tmp_path), "methods")
    for words in [
        "the mean of M1 and M2 (4 of 12 runs)",
        "and 200 Hz (8 of 12 runs)",
        "band-passed from 1 to 40 Hz",
        "low-passed at 30 Hz",
        "percent change from its mean (4 of 12 runs)",
        "held the sound (1 of 3 subjects)",
        "event log (2 of 3 subjects)",
        "24 to 32 presentations",
    ]:
        assert words in text


def test_the_methods_name_no_step_that_was_not_taken(summary, tmp_path):
    for outcome in summary.outcomes:
        del outcome.record.facts["repairs"]
        outcome.record.findings.clear()
    options = summary.study.options
    options = replace(options, recording=replace(options.recording, screen="none"))
    summary.study = replace(summary.study, options=options)
    text = text_of(written(summary, tmp_path), "methods")
    assert "none was repaired" in text
    for words in ["masked", "aborted", "Stretches", "flat", "Distances", "mixed model"]:
        assert words not in text


def test_the_methods_name_a_landmark_on_the_surface(summary, tmp_path):
    summary.facts["anatomy"] = {"method": "surface", "landmark": "te11", "template": "fsaverage5"}
    text = text_of(written(summary, tmp_path), "methods")
    assert "along the white surface of fsaverage5, from the label 'te11'" in text


def test_findings_are_ordered_joined_and_without_folders(summary, tmp_path):
    findings = [
        ("note", "Pause", "It paused.", "01"),
        ("warning", "Data", "Odd at 1/2 of 3 µV/Hz.", "01"),
        *[("warning", "Bad channel", f"'A' of ses-1 run-{n}: flat.", "01") for n in (1, 2, 10)],
        ("warning", "Bad channel", "'B' of ses-1 run-2: flat.", "01"),
        ("warning", "Bad channel", "'A' of ses-1 run-2: flat.", "02"),
        ("error", "Failed", r"No '/home/jo/x_run-1_a.edf' or C:\Users\jo\b.edf.", "03"),
    ]
    path = written(summary, tmp_path, findings)
    assert text_of(path, "attention") == (
        "What needs attention error Failed sub-03 No 'x_run-1_a.edf' or b.edf. warning Bad channel "
        "sub-01 'A' of ses-1 run-1: flat. Likewise in ses-1 run-2, ses-1 run-10. "
        "sub-02 'A' of ses-1 run-2: flat. sub-01 'B' of ses-1 run-2: flat. "
        "warning Data sub-01 Odd at 1/2 of 3 µV/Hz."
    )
    assert text_of(path, "notes") == "Notes note Pause sub-01 It paused."


def test_only_known_columns_enter_the_page_and_an_open_interval_may(summary, tmp_path):
    table = summary.tables["tci"].frame
    table["born"], table["width_high"] = "1984-07-21", np.inf
    path = written(summary, tmp_path)
    assert "1984-07-21" not in path.read_text("utf-8")
    assert '"high":["inf",' in path.read_text("utf-8")
    assert "Nothing" in text_of(path, "attention")


def test_a_study_in_which_all_failed_has_a_report(summary, tmp_path):
    failure = ("error", "Failed", "Its file is empty.", "01")
    path = written(replace(summary, outcomes=[], tables={}), tmp_path, [failure])
    assert "Its file is empty." in text_of(path, "attention")
    assert "0 with results 1 failed" in text_of(path, "headline")
    assert 'id="methods"' not in path.read_text("utf-8")
