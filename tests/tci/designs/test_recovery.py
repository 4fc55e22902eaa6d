import numpy as np
import pandas as pd
import pytest
import soundfile
import xarray as xr

from xtimescale import DataWarning
from xtimescale.tci import Design, make_stimuli, write_stimuli

pytestmark = pytest.mark.slow

DURATIONS = [0.03125, 0.125, 0.5]


def noise(n_sources=4, seconds=0.5, rate=8000, seed=0):
    values = np.random.default_rng(seed).normal(size=(n_sources, round(seconds * rate)))
    time = np.arange(values.shape[1]) / rate
    return xr.DataArray(values, dims=("source", "time"), coords={"time": time})


def compare(found, truth):
    """Add `right` to the found table, naming true sources by their place in the reference."""
    assert found.segment_durations == truth.segment_durations
    table, longest = truth.to_table(), truth.segment_durations[-1]
    first = table[table["segment_duration"] == longest]["sequence"].iloc[0]
    names = {
        (row.source, round(row.source_onset / longest)): f"sound{place:02d}"
        for place, row in enumerate(table[table["sequence"] == first].itertuples())
    }
    part = np.floor(table["source_onset"] / longest + 1e-9).astype(int)
    table["source"] = [names[key] for key in zip(table["source"], part, strict=True)]
    table["source_onset"] -= part * longest
    both = found.to_table().merge(table, on=["sequence", "onset"], suffixes=("", "_true"))
    assert len(both) == len(table) == len(found.to_table())
    same_onset = np.isclose(both["source_onset"], both["source_onset_true"])
    return both.assign(right=(both["source"] == both["source_true"]) & same_onset)


@pytest.mark.parametrize(
    ("sounds", "options"),
    [
        ({}, {}),
        ({"rate": 11025}, {}),
        ({"rate": 44100}, {}),
        ({"rate": 22050}, {"crossfade": 0}),
        ({}, {"crossfade": 0.0123, "n_orders": 3}),
        ({"n_sources": 2}, {}),
        ({"n_sources": 1, "seconds": 2}, {}),
        ({}, {"segment_durations": [1 / 30, 0.123, 0.2, 0.5], "crossfade": 0.01}),
        ({"rate": 44100, "seconds": 0.125}, {"segment_durations": [0.03125, 0.125]}),
    ],
    ids=str,
)
def test_round_trip_through_wav_files(sounds, options, tmp_path):
    audio, design = make_stimuli(noise(**sounds), **{"segment_durations": DURATIONS, **options})
    write_stimuli(audio, design, tmp_path)
    found = Design.from_audio(tmp_path)
    assert compare(found, design)["right"].all()
    assert found.crossfade == design.crossfade


def test_names_gains_quantisation_and_trigger_channels_do_not_matter(tmp_path):
    audio, design = make_stimuli(noise(), segment_durations=DURATIONS)
    names = dict(zip(design.sequences, ["f", "b", "e", "a", "c9", "c10"], strict=True))
    for gain, (label, name) in enumerate(names.items(), start=1):
        sound = audio.sel(sequence=label).values * gain / 3
        pulses = 0.9 * (np.arange(sound.size) % 4000 < 100)
        soundfile.write(tmp_path / f"{name}.WAV", np.c_[pulses, sound], 8000, "PCM_16")
    (tmp_path / "._a.wav").write_text("not sound")
    truth = Design.from_table(design.to_table().replace(names))
    assert compare(Design.from_audio(tmp_path), truth)["right"].all()


def test_quiet_segments_are_recovered_beside_loud_ones():
    levels = 10 ** np.random.default_rng(1).uniform(-2.5, 0, (6, 16))
    sounds = noise(6, 1) * np.repeat(levels, 500, axis=1)
    audio, design = make_stimuli(sounds, segment_durations=[0.03125, 1])
    with pytest.warns(DataWarning, match="uncertain"):
        table = compare(Design.from_audio(audio), design)
    assert table["right"].all()
    assert table["uncertain"].mean() < 0.05


def test_silence_loops_and_tones_are_uncertain():
    sounds = noise(5, 1)
    sounds[0, 2000:6000] = 0
    sounds[1] = np.tile(sounds[1, :4000], 2)
    sounds[2] = np.sin(2 * np.pi * 440 * sounds["time"])
    audio, design = make_stimuli(sounds, segment_durations=[0.03125, 0.125, 0.25, 1])
    with pytest.warns(DataWarning) as caught:
        found = Design.from_audio(audio)
    assert [str(warning.message).split()[0] for warning in caught] == [str(len(found.uncertain))]
    table = compare(found, design)
    assert not table["right"].all()
    assert table["right"][~table["uncertain"]].all()
    played = design.to_table().merge(table[["sequence", "onset", "uncertain"]])
    doubted = played[played["segment_duration"] == 0.25].groupby("source")["uncertain"].mean()
    assert doubted.iloc[:3].tolist() == [0.5, 1, 1]
    assert doubted.iloc[3:].max() < 0.2


@pytest.mark.parametrize("crossfade", [0, 0.02])
@pytest.mark.parametrize("durations", [[0.25, 0.5], [0.0625, 0.25, 0.5]], ids=str)
def test_one_order_of_the_longest_duration_must_be_stated(durations, crossfade):
    audio, design = make_stimuli(
        noise(8), segment_durations=durations, n_orders=1, crossfade=crossfade
    )
    with pytest.raises(ValueError, match=r"open.*segment_durations="):
        Design.from_audio(audio)
    found = Design.from_audio(audio, segment_durations={"seg-500ms-order1": 0.5})
    assert compare(found, design)["right"].all()


def test_a_crossfade_that_cannot_be_measured_or_is_contradicted_warns():
    audio, design = make_stimuli(noise(), segment_durations=DURATIONS, crossfade=0.01)
    with pytest.warns(DataWarning, match="cannot be measured"):
        assert Design.from_audio(audio[-2:]).crossfade == 0.03125
    found = Design.from_audio(audio[-2:], crossfade=0.01)
    assert compare(found, design.select(found.sequences))["right"].all()
    with pytest.warns(DataWarning, match="the audio has 0.01 s"):
        assert Design.from_audio(audio, crossfade=0.005).crossfade == 0.005


def test_unrelated_audio_gives_no_design():
    unrelated = noise(3, 2).rename(source="sequence")
    with pytest.raises(ValueError, match="Cannot tell the segment duration"):
        Design.from_audio(unrelated)
    with pytest.raises(ValueError, match="not a reordering"):
        Design.from_audio(unrelated, segment_durations={"0": 0.5, "1": 0.5, "2": 0.125})


def test_two_experiments_give_no_design():
    one, other = (make_stimuli(noise(seed=seed), segment_durations=DURATIONS)[0] for seed in (0, 1))
    with pytest.raises(ValueError, match="not a reordering"):
        Design.from_audio(xr.concat([one[:2], other[2:]], "sequence"))


@pytest.mark.parametrize(
    ("stated", "message"),
    [
        ({"other": 0.5}, "names 'other'"),
        ({"seg-31.25ms-order1": 0.0312}, "not a whole number"),
        ({"seg-31.25ms-order1": 0.0625}, "not a reordering"),
        ([0.5], "by sequence label"),
    ],
)
def test_wrong_stated_durations_are_refused(stated, message):
    audio = make_stimuli(noise(), segment_durations=DURATIONS)[0]
    with pytest.raises(ValueError, match=message):
        Design.from_audio(audio, segment_durations=stated)


def test_faulty_files_are_named(tmp_path):
    with pytest.raises(FileNotFoundError, match="absent"):
        Design.from_audio(tmp_path / "absent")
    with pytest.raises(ValueError, match="no WAV files"):
        Design.from_audio(tmp_path)
    write_stimuli(*make_stimuli(noise(), segment_durations=DURATIONS), tmp_path)
    extra = tmp_path / "extra.wav"
    extra.write_text("not sound")
    with pytest.raises(ValueError, match=r"extra\.wav' as sound: Format not recognised"):
        Design.from_audio(tmp_path)
    extra.write_bytes((tmp_path / "seg-500ms-order1.wav").read_bytes())
    with pytest.raises(ValueError, match=r"'extra' and .* are the same sound"):
        Design.from_audio(tmp_path)
    soundfile.write(extra, noise()[0] / 10, 16000)
    with pytest.raises(ValueError, match=r"'extra\.wav' at 16000 Hz"):
        Design.from_audio(tmp_path)


def test_natural_sounds(shared):
    files = sorted(shared("data/sounds").glob("*.ogg"))
    values = [soundfile.read(file, 11025, 30000, always_2d=True)[0][:, 0] for file in files]
    sounds = noise(len(files), rate=22050).copy(data=values)
    audio, design = make_stimuli(sounds, segment_durations=DURATIONS)
    with pytest.warns(DataWarning, match="uncertain"):
        table = compare(Design.from_audio(np.round(audio * 2**15)), design)
    assert (table["right"] | table["uncertain"]).all()
    assert table["uncertain"].mean() < 0.05


def test_the_papers_stimuli(shared):
    with pytest.warns(DataWarning, match="uncertain"):
        found = Design.from_audio(shared("data/tci-paper/stimuli"))
    listed = pd.read_csv(shared("data/tci-paper/design.tsv"), sep="\t")
    table = compare(found, Design.from_table(listed))
    shortest = table["segment_duration"] == 0.03125
    assert found.crossfade == 0.03125
    assert table["right"][~shortest].all()
    assert table[shortest].groupby("sequence")["right"].mean().min() > 0.99
    assert table["uncertain"].sum() < 15
