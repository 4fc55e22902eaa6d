"""Recovering designs whose sequences mix durations, or hold only part of an order."""

import numpy as np
import pandas as pd
import pytest
import soundfile
import xarray as xr

from tests.tci.designs.test_interleaved import OCTAVES, mixed_table, with_onsets
from tests.tci.designs.test_recovery import noise
from xtimescale import DataWarning
from xtimescale.tci import Design, make_stimuli

pytestmark = pytest.mark.slow

# A few segments at the edges of sources are flagged even in noise.
tolerating_doubts = pytest.mark.filterwarnings("ignore:.*matches are uncertain")


def compare(found, truth):
    """Add `right` to the found table. A source stands for where its longest segment was cut."""
    assert found.segment_durations == truth.segment_durations
    ours, theirs = (d.to_table().round({"onset": 9}) for d in (found, truth))
    both = ours.merge(theirs, "left", on=["sequence", "onset"], suffixes=("", "_true"))
    both["shift"] = both["source_onset_true"] - both["source_onset"]
    longest = both[both["segment_duration"] == found.segment_durations[-1]]
    origin = longest.groupby("source").first().loc[both["source"]].reset_index()
    return both.assign(
        right=(both["source_true"] == origin["source_true"])
        & np.isclose(both["shift"], origin["shift"])
        & (both["segment_duration"] == both["segment_duration_true"])
    )


def hard_cut(table, rate=8000):
    """Play a table of simulated noises without crossfades, as another program might."""
    sounds = dict(zip(sorted(set(table["source"])), noise(8).values, strict=False))
    sequences = [
        xr.DataArray(
            np.concatenate(
                [
                    sounds[row.source][round(row.source_onset * rate) :][
                        : round(row.segment_duration * rate)
                    ]
                    for row in rows.itertuples()
                ]
            ),
            dims="time",
            coords={"sequence": label},
        ).pipe(lambda sound: sound.assign_coords(time=np.arange(sound.size) / rate))
        for label, rows in table.groupby("sequence")
    ]
    return xr.concat(sequences, "sequence", join="outer")


@tolerating_doubts
@pytest.mark.parametrize(
    ("sounds", "durations", "options"),
    [
        ({}, OCTAVES, {}),
        ({"rate": 22050, "n_sources": 2}, OCTAVES, {"crossfade": 0.005, "n_orders": 3}),
        ({"seconds": 0.7}, [0.037, 0.111, 0.333], {"max_sequence_duration": 2}),
        ({}, [0.02, 0.05, 0.13], {}),
        ({"rate": 11025}, [0.016, 0.031, 0.063, 0.125, 0.25], {"max_sequence_duration": 3}),
        ({}, [0.0625, 0.25], {"interleave": False, "max_sequence_duration": 1}),
        ({"n_sources": 3, "seconds": 1}, [0.22, 0.5], {"interleave": False}),
    ],
    ids=str,
)
def test_round_trip_through_dithered_files_of_16_bits(sounds, durations, options, tmp_path):
    options = {"segment_durations": durations, "interleave": True, **options}
    audio, design = make_stimuli(noise(**sounds), **options)
    rng = np.random.default_rng(0)
    for label in design.sequences:
        sound = audio.sel(sequence=label).dropna("time").values * rng.uniform(0.5, 2)
        sound += rng.triangular(-1, 0, 1, sound.size) / 2**15
        soundfile.write(tmp_path / f"{label}.wav", sound, sounds.get("rate", 8000), "PCM_16")
    found = Design.from_audio(tmp_path)
    table = compare(found, design)
    assert table["right"].all()
    assert table["uncertain"].mean() < 0.03
    assert found.crossfade == design.crossfade
    longest = table[table["segment_duration"] == durations[-1]]
    assert tuple(longest["source"].unique()) == found.sources


def test_neighbours_that_sound_like_a_longer_segment_are_uncertain():
    table = mixed_table(OCTAVES[2:], n_sources=8)
    halves = table.query("sequence < 'o1' and source == 's0' and segment_duration == 0.0625")
    halves = halves.nsmallest(2, "source_onset")
    table = with_onsets(pd.concat([halves, table.drop(halves.index)], ignore_index=True))
    with pytest.warns(DataWarning, match="uncertain"):
        found = Design.from_audio(hard_cut(table))
    both = compare(found, Design.from_table(table))
    assert (both["right"] | both["uncertain"]).all()
    assert both["uncertain"].iloc[0]
    assert both["uncertain"].mean() < 0.1


@tolerating_doubts
def test_unequal_numbers_of_orders_need_the_durations_stated():
    table = mixed_table([0.05, 0.25], n_sources=8)
    third = table.query("sequence < 'o1' and segment_duration < 0.1").iloc[::-1]
    table = with_onsets(pd.concat([table, third.assign(sequence="o2")], ignore_index=True))
    with pytest.raises(ValueError, match="segment_durations"):
        Design.from_audio(hard_cut(table))
    found = Design.from_audio(hard_cut(table), segment_durations=[0.25, 0.05])
    both = compare(found, Design.from_table(table))
    assert (both["right"] | both["uncertain"]).all()
    assert both["right"].mean() > 0.95


def test_silence_loops_and_tones_are_uncertain():
    sounds = noise(8)
    sounds[0, :2000] = 0
    sounds[1] = np.tile(sounds[1, :2000], 2)
    sounds[2] = np.sin(2 * np.pi * 440 * sounds["time"])
    audio, design = make_stimuli(sounds, segment_durations=OCTAVES[1:], interleave=True)
    with pytest.warns(DataWarning, match="uncertain"):
        table = compare(Design.from_audio(audio, segment_durations=OCTAVES[1:]), design)
    assert not table["right"].all()
    assert (table["right"] | table["uncertain"]).all()
    assert table["uncertain"][table["source_true"] > "sound02"].mean() < 0.15


@pytest.mark.parametrize(
    ("change", "durations", "message"),
    [
        (lambda audio: audio[:3], None, "segment_durations"),
        (lambda audio: audio[:3], OCTAVES[2:], "two orders"),
        (lambda audio: audio[1:], OCTAVES[2:], "Cannot explain"),
        (lambda audio: audio, [0.063, 0.125, 0.25], "Cannot explain"),
        (lambda audio: audio, OCTAVES[2:4], "Cannot explain"),
        (lambda audio: audio, [0.0625, 0.25], "Cannot explain"),
        (lambda audio: audio, [0.3, 0.9], "do not add up"),
        (lambda audio: audio, [0.062501, 0.25], "half a sample"),
        (lambda audio: audio, [0.001, 0.25], "too short"),
        (lambda audio: audio.pad(time=(37, 0), constant_values=0), None, "segment_durations"),
    ],
)
def test_what_cannot_be_explained_is_refused(change, durations, message):
    options = {"segment_durations": OCTAVES[2:], "interleave": True, "max_sequence_duration": 2.5}
    audio = change(make_stimuli(noise(), **options)[0])
    audio = audio.assign_coords(time=np.arange(audio.sizes["time"]) / 8000)
    with pytest.raises(ValueError, match=message):
        Design.from_audio(audio, segment_durations=durations)


def test_natural_sounds(shared):
    files = sorted(shared("data/sounds").glob("*.ogg"))
    values = [soundfile.read(file, 11025, 30000, always_2d=True)[0][:, 0] for file in files]
    sounds = noise(len(files), rate=22050).copy(data=values)
    audio, design = make_stimuli(
        sounds, segment_durations=OCTAVES, interleave=True, max_sequence_duration=5
    )
    with pytest.warns(DataWarning, match="uncertain"):
        table = compare(Design.from_audio(np.round(audio * 2**15)), design)
    assert (table["right"] | table["uncertain"]).all()
    assert table["uncertain"].mean() < 0.08
