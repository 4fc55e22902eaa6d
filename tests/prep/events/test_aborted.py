import numpy as np
import pandas as pd
import pytest

import xtimescale as xt
from tests.prep.events.recordings import noise
from xtimescale.prep import sequences


def kept(durations, sequence="a", overlap="mask", **columns):
    """Return the seconds that each row keeps of a window of 12 s."""
    onsets = 1 + 20 * np.arange(len(durations))
    events = pd.DataFrame({"onset": onsets, "duration": durations, "sequence": sequence, **columns})
    cut = sequences(noise(12_000), events, window=(0, 11.99), overlap=overlap)
    seconds = dict(zip(cut["onset"].values.flat, cut[0].count("time").values.flat, strict=True))
    return [seconds[onset] / 100 for onset in onsets]


@pytest.mark.parametrize(
    ("durations", "expected"),
    [
        ([10, 2], [12, 2]),
        ([2, 5, 10], [2, 5, 12]),
        ([10, 9, 10.1], [12, 9, 12]),
        ([9.7, 10.3, 10, 9.9], [12] * 4),
        ([0.3, 0.5], [12, 12]),
        ([10, 0, np.nan, 0.002], [12] * 4),
        ([10, 15, 10, 3], [12, 12, 12, 3]),
        ([0, 0], [12, 12]),
    ],
)
def test_only_a_clearly_shorter_presentation_is_masked(durations, expected):
    assert kept(durations) == expected
    assert kept(durations, overlap="keep") == [12] * len(durations)


def test_each_sequence_has_its_own_length():
    assert kept([10, 4, 10, 4], list("abab")) == [12] * 4
    assert kept([2, 2, 10, 10], list("aaab")) == [2, 2, 12, 12]


def test_the_recorded_sound_shows_what_the_log_does_not():
    heard = {"heard": ["a", "a", "", "b"], "heard_duration": [8, 3, np.nan, 5]}
    assert kept([10] * 4, **heard) == [12, 3, 12, 12]


@pytest.mark.slow
def test_a_stump_leaves_the_windows_and_their_status_alone():
    audio, design = xt.tci.make_stimuli(xt.simulate.sounds(rate=2000))
    widths = np.geomspace(0.06, 0.3, 4)
    response = xt.simulate.responses(
        audio, width=widths, center=widths + 0.03, reliability=0.6, times=(-0.5, 23)
    )
    aborted = response["sequence"].isin(response["sequence"][[0, 3, 7]])
    aborted = aborted & (response["repetition"] == response["repetition"][1])
    stumps = response.where(~aborted | (response["time"] < 0.3))
    whole, fit = (own.tci.estimate(design, n_null=0) for own in (response, stumps))
    assert not fit["status"].any()
    np.testing.assert_allclose(fit["width"], whole["width"], rtol=0.12)
    status = stumps.tci.check()["status"]
    assert (status == aborted * xt.Status.UNRELIABLE).all()
