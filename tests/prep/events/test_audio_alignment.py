import numpy as np
import pandas as pd
import pytest
import soundfile
import xarray as xr
from scipy.signal import resample_poly

import xtimescale as xt
from tests.prep.events.recordings import channel
from xtimescale.prep import align_audio


@pytest.fixture(scope="module")
def audio():
    sounds = xt.simulate.sounds(8, duration=1, rate=2000)
    return xt.tci.make_stimuli(sounds, segment_durations=[0.125, 1])[0]


def play(audio, order, *, rate=512, pause=1.0, noise=0.2):
    """Return a simulated recorded copy, and the true onsets."""
    rng, audio_rate = np.random.default_rng(0), round(1 / float(audio["time"][1]))
    parts = []
    for number in order:
        silence = np.zeros(int(pause * rng.uniform(1, 2) * audio_rate))
        parts += [silence, audio[number].dropna("time").values]
    onsets = np.cumsum([part.size for part in parts])[::2] / audio_rate
    copy = resample_poly(np.concatenate(parts), rate, audio_rate)
    return channel(copy + noise * copy.std() * rng.normal(size=copy.size), rate), onsets


@pytest.mark.parametrize(("sign", "pause"), [(1, 1), (-1, 1), (1, 0)])
def test_finds_every_presentation_between_samples(audio, sign, pause):
    order = [2, 3, 3, 0, 1, 2, 0]
    copy, onsets = play(audio, order, pause=pause)
    events = align_audio((sign * 1e-3 * copy + 5).assign_coords(time=copy["time"] + 9), audio)
    assert events["sequence"].tolist() == audio["sequence"].values[order].tolist()
    np.testing.assert_allclose(events["onset"], onsets + 9, atol=5e-5)
    assert (events["polarity"] == sign).all()
    assert (events["duration"] == 8).all()
    assert events["score"].between(0.9, 1).all()


def test_the_papers_stimuli(shared):
    files = sorted(shared("data/tci-paper/stimuli").glob("*.wav"))
    coords = {"sequence": [file.stem for file in files], "time": np.arange(400_000) / 20_000}
    audio = xr.DataArray(np.array([soundfile.read(file)[0] for file in files]), coords=coords)
    order = np.random.default_rng(0).permutation(14)
    copy, onsets = play(audio, order, noise=1)
    events = align_audio(copy, audio)
    assert events["sequence"].tolist() == audio["sequence"].values[order].tolist()
    np.testing.assert_allclose(events["onset"], onsets, atol=1e-4)


def test_a_loud_shared_segment_is_not_a_match():
    parts = np.random.default_rng(0).normal(size=(8, 1000)) * np.array([6] + [1] * 7)[:, None]
    audio = xr.DataArray(
        [parts.ravel(), parts[[0, 7, 6, 5, 1, 4, 3, 2]].ravel()],
        coords={"sequence": ["a", "b"], "time": np.arange(8000) / 1000},
    )
    audio = xr.concat([audio, audio[0].copy(data=audio.values[0, ::-1])], "sequence")
    audio["sequence"] = ["a", "b", "c"]
    copy, _ = play(audio, [0, 1, 2])
    with pytest.warns(xt.DataWarning, match=r"left out: 'a' at .* \(score 0.8"):
        assert align_audio(copy, audio[[0, 2]])["sequence"].tolist() == ["a", "c"]


def test_absent_interrupted_and_twin_sequences_warn(audio):
    copy, onsets = play(audio, [0, 1, 0])
    with pytest.warns(xt.DataWarning, match="'seg-1000ms-order1' were not found"):
        align_audio(copy, audio[:3])
    with pytest.warns(xt.DataWarning, match="left out"):
        assert len(align_audio(copy.where(copy["time"] < onsets[2] + 3.5), audio[:2])) == 2
    with pytest.warns(xt.DataWarning, match="Doubtful"):
        assert len(align_audio(copy.sel(time=slice(0, onsets[2] + 5.8)), audio[:2])) == 3
    twins = audio[[0, 1, 1]].assign_coords(sequence=["a", "b", "c"])
    with pytest.warns(xt.DataWarning) as caught:
        align_audio(copy, twins)
    assert any("almost as well" in str(warning.message) for warning in caught)


def test_brief_sounds_are_not_found_in_noise():
    values = np.random.default_rng(1).normal(size=(1, 200))
    burst = xr.DataArray(values, coords={"sequence": ["a"], "time": np.arange(200) / 2000})
    copy, onsets = play(burst, [0] * 10, pause=5, noise=1)
    np.testing.assert_allclose(align_audio(copy, burst)["onset"], onsets, atol=2e-4)


def test_many_blocks_on_worker_processes(audio, client):
    copy, onsets = play(audio[:2], [0, 1] * 10, rate=2048, pause=0.3)
    events = align_audio(copy.chunk(time=50_000), audio[:2])
    np.testing.assert_allclose(events["onset"], onsets, atol=5e-5)
    pd.testing.assert_frame_equal(events, align_audio(copy, audio[:2]))


def test_refusals(audio):
    hiss = channel(np.random.default_rng(0).normal(size=10_000), 512)
    for recorded, sounds, options, message in [
        (hiss, audio, {}, "No sequence was found"),
        (0 * hiss, audio, {}, "No sequence was found"),
        (hiss, 0 * audio, {}, "silent"),
        (hiss, audio[:, :50], {}, "Use trigger pulses"),
        (hiss, audio, {"band": (20, 300)}, "204.8 Hz"),
        (hiss, audio.expand_dims(channel=2), {}, "one channel"),
    ]:
        with pytest.raises(xt.InputError, match=message):
            align_audio(recorded, sounds, **options)
