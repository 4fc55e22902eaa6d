"""A subject's bad spans and joins hold for its electrodes, and for no other's."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import xtimescale as xt
from tests.marks.recordings import noise, raw_of, two_runs, with_artefact


def own(joined, subject):
    return joined.isel(electrode=(joined.subject == subject).values)


@pytest.mark.parametrize("channels", [(), ("A2",)])
@pytest.mark.parametrize("form", [lambda a: a, lambda a: a.chunk(time=999)])
def test_bad_spans_are_blank_in_their_own_subject(channels, form):
    marked, blank = with_artefact(channels)
    clean = xt.from_mne(raw_of(noise(seed=3)))
    joined = xt.join_subjects({"s1": form(marked), "s2": form(clean)})
    assert bool(joined.chunks) == bool(form(clean).chunks)
    assert_array_equal(joined, np.vstack([blank, clean]))


def test_the_recordings_of_a_dataset_are_blanked_too():
    marked, blank = with_artefact()
    data = marked.to_dataset(name="signal").assign(age=30)
    assert_array_equal(xt.join_subjects({"s1": data}).signal, blank)


@pytest.mark.slow
def test_the_bad_seconds_of_subjects_add_up():
    marked, _ = with_artefact()
    joined = xt.join_subjects({"s1": marked, "s2": marked})
    assert joined.timescale.estimate().bad_seconds == 2
    assert own(joined, "s2").timescale.estimate().bad_seconds == 1


def test_cut_subjects_join_whether_or_not_they_had_marks():
    marked, blank = with_artefact()
    recordings = {"s1": marked, "s2": xt.from_mne(raw_of(noise(seed=3)))}
    cut = {name: data.prep.epochs([2, 9], window=(0, 1)) for name, data in recordings.items()}
    joined = xt.join_subjects(cut)
    assert_array_equal(own(joined, "s1"), blank.prep.epochs([2, 9], window=(0, 1)))
    assert json.loads(joined.subject_attributes)["s1"]["bad_seconds"] == cut["s1"].bad_seconds > 0
    assert "bad_seconds" not in json.loads(joined.subject_attributes)["s2"]


@pytest.mark.slow
def test_each_subject_is_filtered_between_its_own_joins():
    recordings = {"s1": two_runs((20, 12))[0], "s2": two_runs((8, 24))[0]}
    joined = xt.join_subjects(recordings)
    for name, recording in recordings.items():
        wanted = recording.prep.bandpass((1, 40))
        assert_allclose(own(joined, name).prep.bandpass((1, 40)), wanted, atol=1e-15)
    with pytest.warns(xt.DataWarning, match="joins at different times"):
        joined.prep.bandpass((1, 40))


@pytest.mark.slow
def test_joins_that_subjects_share_are_kept_for_all():
    recording = two_runs()[0]
    joined = xt.join_subjects({"s1": recording, "s2": recording})
    assert joined.recording_part.dims == ("time",)
    assert_allclose(joined.prep.bandpass((1, 40))[4:], recording.prep.bandpass((1, 40)), atol=1e-15)
