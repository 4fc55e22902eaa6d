import numpy as np
import pandas as pd
import pytest
import soundfile
import xarray as xr
from scipy.signal import resample_poly

import xtimescale as xt
from tests.prep.events.recordings import channel
from xtimescale.prep import measure_onsets

ORDER = [2, 3, 3, 0, 1, 2]


@pytest.fixture(scope="module")
def audio():
    sounds = xt.simulate.sounds(8, duration=1, rate=2000)
    return xt.tci.make_stimuli(sounds, segment_durations=[0.125, 1])[0]


def play(audio, order, played=None, *, pause=1.0, noise=0.2):
    """Return a simulated copy at 512 Hz, a log that is about 30 ms early, and the true onsets."""
    rng, rate = np.random.default_rng(0), round(1 / float(audio["time"][1]))
    size = audio.sizes["time"]
    gaps = (pause * rng.uniform(1, 2, len(order)) * rate).astype(int)
    starts = rate + np.cumsum(gaps + size) - size
    copy = np.zeros(starts[-1] + size + rate)
    lengths = np.full(len(order), size / rate) if played is None else played
    for start, number, length in zip(starts, order, lengths, strict=True):
        part = audio.values[number, : round(length * rate)]
        copy[start : start + part.size] = part
    copy = resample_poly(copy, 512, rate)
    log = {
        "onset": starts / rate - rng.uniform(0.02, 0.04, len(order)),
        "duration": size / rate,
        "sequence": audio["sequence"].values[order],
    }
    copy += noise * copy.std() * rng.normal(size=copy.size)
    return channel(copy, 512), pd.DataFrame(log), starts / rate


@pytest.mark.parametrize(("sign", "pause"), [(1, 1), (-1, 0)])
def test_the_log_gets_its_true_onsets_and_keeps_its_rows(audio, sign, pause):
    copy, log, onsets = play(audio, ORDER, pause=pause)
    copy = (sign * 1e-3 * copy + 5).assign_coords(time=copy["time"] + 9)
    log = log.assign(onset=log["onset"] + 9, score=list("uvwxyz"), block=7)[::-1]
    events = copy.prep.measure_onsets(audio, log)
    np.testing.assert_allclose(events["onset"], onsets[::-1] + 9, atol=5e-5, rtol=0)
    np.testing.assert_allclose(events["latency"], events["onset"] - log["onset"], atol=1e-12)
    assert events["score"].between(0.9, 1).all()
    assert events["heard"].tolist() == log["sequence"].tolist()
    assert (events["heard_duration"] == 8).all()
    original = events.drop(columns=["onset", "score"])
    original.columns = original.columns.str.removeprefix("logged_")
    pd.testing.assert_frame_equal(original[log.columns], log, check_dtype=False)
    pd.testing.assert_frame_equal(measure_onsets(copy.chunk(time=5000), audio[::-1], log), events)


@pytest.mark.parametrize("logged", [True, False])
def test_mislabelled_aborted_and_silent_presentations(audio, logged):
    played = np.array([8, 1.5, 8, 0, 8, 5])
    copy, log, onsets = play(audio, ORDER, played)
    truth = log["sequence"].where(played > 0, "").tolist()
    log.loc[4, "sequence"] = log["sequence"][0]
    events = measure_onsets(copy, audio, log.assign(duration=played) if logged else log)
    assert events["heard"].tolist() == truth
    heard = played > 0
    np.testing.assert_allclose(events["onset"][heard], onsets[heard], atol=1e-4, rtol=0)
    np.testing.assert_allclose(events["heard_duration"][heard], played[heard], atol=0.15)
    assert events.loc[3, ["latency", "score", "heard_duration"]].isna().all()
    assert events["onset"][3] == log["onset"][3] + events["latency"].median()


@pytest.mark.slow
def test_the_papers_stimuli(shared):
    files = sorted(shared("data/tci-paper/stimuli").glob("*.wav"))
    coords = {"sequence": [file.stem for file in files], "time": np.arange(400_000) / 20_000}
    audio = xr.DataArray(np.array([soundfile.read(file)[0] for file in files]), coords=coords)
    played = np.array([20, 3, 20, 20, 11, 20, 20] * 2)
    copy, log, onsets = play(audio, np.random.default_rng(0).permutation(14), played, noise=1)
    truth = log["sequence"].tolist()
    log.loc[[2, 3, 5], "sequence"] = truth[3], truth[5], truth[2]
    events = measure_onsets(copy, audio, log)
    assert events["heard"].tolist() == truth
    np.testing.assert_allclose(events["onset"], onsets, atol=1e-4, rtol=0)
    assert ((events["heard_duration"] < 20) == (played < 20)).all()


def test_gaps_marks_and_runs_of_either_polarity(audio, tmp_path):
    copy, log, onsets = play(audio, [0, 1])
    gapped = copy.where(abs(copy["time"] - onsets[0] - 4) > 2)
    joined = xt.join_runs([own.expand_dims(electrode=["AUDIO"]) for own in (gapped, -copy)])
    later = copy.size / 512
    mark = pd.DataFrame({"onset": [onsets[1]], "duration": [9], "sequence": ["BAD_seizure"]})
    log = pd.concat([log, mark, log.assign(onset=log["onset"] + later)])
    log.to_csv(tmp_path / "events.tsv", sep="\t", index=False)
    events = measure_onsets(joined, audio, tmp_path / "events.tsv")
    expected = [*onsets, onsets[1], *(onsets + later)]
    np.testing.assert_allclose(events["onset"], expected, atol=1e-4, rtol=0)
    assert events["latency"].isna().tolist() == [False, False, True, False, False]
    assert (events["score"].dropna() > 0.9).all()
    assert (events["heard_duration"].dropna() == 8).all()


def test_a_brief_sound_is_not_taken_from_its_neighbour():
    values = np.random.default_rng(1).normal(size=(1, 300))
    burst = xr.DataArray(values, coords={"sequence": ["a"], "time": np.arange(300) / 2000})
    copy, log, onsets = play(burst, [0] * 12, pause=0.1)
    np.testing.assert_allclose(measure_onsets(copy, burst, log)["onset"], onsets, atol=2e-4, rtol=0)


@pytest.mark.parametrize("level", [1, 0, np.nan])
def test_a_channel_without_sound_keeps_the_onsets(audio, level):
    copy, log, _ = play(audio, [0, 1])
    empty = copy.copy(data=level * np.random.default_rng(0).normal(size=copy.size))
    with pytest.warns(xt.DataWarning, match="None of the 2 sounds") as caught:
        events = measure_onsets(empty, audio, log)
    assert len(caught) == 1
    assert events["onset"].equals(log["onset"])
    assert events["latency"].isna().all()
    assert events["heard"].tolist() == ["", ""]


def test_a_sound_beyond_the_greatest_latency_is_named(audio):
    copy, log, onsets = play(audio, [0, 1, 2])
    log.loc[1, "onset"] = onsets[1] - 0.8
    with pytest.warns(xt.DataWarning, match=r"row 1 by \+0.800 s"):
        assert measure_onsets(copy, audio, log)["latency"].isna().tolist() == [False, True, False]
    assert measure_onsets(copy, audio, log, max_latency=1)["latency"][1] == pytest.approx(0.8, 1e-4)


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({"sequence": "other"}, {}, "'other' of the table are not in the audio"),
        ({"onset": 1.0}, {}, "onset of an earlier row"),
        ({}, {"max_latency": 500}, "in seconds"),
        ({}, {"max_latency": 0}, "max_latency"),
        ({}, {"min_score": 1}, "below 1"),
    ],
)
def test_bad_input(audio, changes, options, message):
    copy, log, _ = play(audio, [0, 1])
    with pytest.raises(xt.InputError, match=message):
        measure_onsets(copy, audio, log.assign(**changes), **options)
