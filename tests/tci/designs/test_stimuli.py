import json
import math
from fractions import Fraction

import numpy as np
import pytest
import soundfile
import xarray as xr

from xtimescale.tci import Design, make_stimuli, write_stimuli


def noise(n_sources=3, seconds=0.5, rate=8000):
    size = round(seconds * rate)
    values = np.random.default_rng(0).normal(size=(n_sources, size))
    return xr.DataArray(
        values * np.arange(1, n_sources + 1)[:, None],
        dims=("source", "time"),
        coords={"source": list("abcdefghij"[:n_sources]), "time": np.arange(size) / rate},
    )


def slow_sequence(rows, sounds, rate, crossfade):
    """Add up, sample by sample and in exact fractions, every segment times its window."""

    def ramp(time, length):
        if time >= length / 2 or time <= -length / 2:
            return float(time >= 0)
        return (1 - math.cos(math.pi * (time / length + 0.5))) / 2

    durations = [Fraction(str(duration)) for duration in rows["segment_duration"]]
    end, fade = sum(durations), Fraction(str(crossfade))
    sequence = np.zeros(round(end * rate))
    for position, row in enumerate(rows.itertuples()):
        source = sounds.sel(source=row.source).values
        source = 0.01 * source / np.sqrt(np.mean(source**2))
        mirrored = np.pad(source, source.size, mode="reflect")
        onset, duration = sum(durations[:position]), durations[position]
        shift = round((Fraction(str(row.source_onset)) - onset) * rate)
        for sample in range(sequence.size):
            time = Fraction(sample, rate)
            if not onset - fade <= time <= onset + duration + fade:
                continue
            rise = ramp(time - onset, fade) if position else ramp(time - fade / 4, fade / 2)
            fall = 1 - ramp(time - onset - duration, fade)
            if onset + duration == end:
                fall = 1 - ramp(time - end + fade / 4, fade / 2)
            sequence[sample] += rise * fall * mirrored[source.size + sample + shift]
    return sequence


@pytest.mark.parametrize(
    ("rate", "durations", "crossfade"),
    [
        (1600, [0.03125, 0.25], 0.03125),
        (2204, [0.03125, 0.25], 0.03125),
        (2204, [0.0625, 0.25], 0),
        (1000, [0.07, 0.25], 0.013),
    ],
)
@pytest.mark.parametrize("interleave", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_audio_equals_the_sample_by_sample_sum(rate, durations, crossfade, interleave):
    sounds = noise(seconds=0.25, rate=rate)
    audio, design = make_stimuli(
        sounds, segment_durations=durations, crossfade=crossfade, interleave=interleave
    )
    for label, rows in design.to_table().groupby("sequence"):
        np.testing.assert_allclose(
            audio.sel(sequence=label).dropna("time"),
            slow_sequence(rows, sounds, rate, crossfade),
            atol=1e-12,
        )


def test_defaults_are_the_papers_and_are_recorded():
    audio, design = make_stimuli(noise(10, 2, rate=1000))
    assert design.segment_durations == (0.03125, 0.0625, 0.125, 0.25, 0.5, 1, 2)
    assert design.crossfade == 0.03125
    assert audio.sizes == {"sequence": 14, "time": 20_000}
    assert tuple(audio["sequence"].values) == design.sequences
    assert design.sequences[0] == "seg-31.25ms-order1"
    assert json.loads(audio.attrs["parameters"])["rms"] == 0.01


def test_segments_do_not_drift_at_44100_hz():
    sounds = noise(2, 2, rate=44100)
    sounds[:] = sounds["time"].values
    audio, design = make_stimuli(sounds, segment_durations=[0.03125], crossfade=0, rms=1)
    assert audio.sizes["time"] == 4 * 44100
    rows = design.select(design.sequences[0]).to_table()
    middles = audio[0].sel(time=rows["onset"].to_numpy() + 0.01, method="nearest")
    read = middles.values * np.sqrt(np.mean(sounds.values**2))
    expected = rows["source_onset"] + middles["time"].values - rows["onset"]
    assert np.abs(read - expected).max() <= 0.5001 / 44100


def test_each_segment_has_another_predecessor_in_each_order():
    table = make_stimuli(noise(4), segment_durations=[0.125, 0.5], n_orders=4)[1].to_table()
    before = table.groupby("sequence")[["source", "source_onset"]].shift().add_prefix("before_")
    assert not table.join(before).drop(columns=["sequence", "onset"]).duplicated().any()
    natural = (before["before_source"] == table["source"]) & (
        before["before_source_onset"] + table["segment_duration"] == table["source_onset"]
    )
    assert not natural.any()


def test_result_depends_on_seed_and_labels_only():
    sounds, options = noise(), {"segment_durations": [0.125, 0.5]}
    audio, design = make_stimuli(sounds, **options)
    again, same = make_stimuli(sounds[[2, 0, 1]].T.chunk({"time": 999}), **options)
    xr.testing.assert_identical(audio, again)
    assert design == same
    assert design != make_stimuli(sounds, seed=1, **options)[1]
    more = make_stimuli(sounds, segment_durations=[0.0625, 0.125, 0.5])[1]
    assert more.select(design.sequences) == design


def test_sources_are_cropped_and_normalised_over_what_is_used():
    sounds = noise(3, 1.2).drop_vars("source")
    sounds[0, 5000:], sounds[1, 8000:] = np.nan, 100
    audio, design = make_stimuli(sounds, segment_durations=[0.2, 0.5], crossfade=0, rms=0.1)
    counts = design.to_table().groupby(["segment_duration", "source"]).size() / 2
    assert counts[0.5].to_dict() == {"sound00": 1, "sound01": 2, "sound02": 2}
    assert counts[0.2].tolist() == [2, 5, 5]
    assert audio.count("time").values.tolist() == [19200, 19200, 20000, 20000]
    assert float(np.sqrt((audio[-1] ** 2).mean())) == pytest.approx(0.1)


@pytest.mark.parametrize(
    ("where", "value", "message"),
    [
        (np.s_[:], 0, "'b' are silent"),
        (np.s_[:], np.nan, "'b' is all NaN"),
        (np.s_[3000:], np.nan, "'b' lasts 0.375 s"),
        (np.s_[800:810], np.nan, "'b' has 10 missing .* 0.1 s in"),
        (np.s_[5], np.inf, "'b' has 1 missing or infinite"),
    ],
)
def test_unusable_sources_are_named(where, value, message):
    sounds = noise()
    sounds[1, where] = value
    with pytest.raises(ValueError, match=message):
        make_stimuli(sounds, segment_durations=0.5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"crossfade": 0.6}, "longer than the shortest"),
        ({"n_orders": 3}, "too few segments of 0.5 s"),
        ({"rms": 0}, "rms must be"),
        ({"segment_durations": [125, 500]}, "in seconds"),
        ({"segment_durations": [1e-4]}, "under two samples"),
        ({"segment_durations": [0.3, 0.1 + 0.2]}, "less than a sample"),
    ],
)
def test_unusable_options_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        make_stimuli(noise(), **{"segment_durations": 0.5, **options})


def test_stereo_sources_are_refused():
    with pytest.raises(ValueError, match=r"\.mean\('channel'\)"):
        make_stimuli(noise().expand_dims(channel=2), segment_durations=0.5)


@pytest.fixture
def made():
    return make_stimuli(noise(), segment_durations=[1 / 30, 0.2, 0.5])


def test_files_hold_the_audio_and_the_design(made, tmp_path):
    audio, design = made
    write_stimuli(audio[::-1], design, tmp_path / "new")
    assert Design.from_table(tmp_path / "new" / "design.tsv") == design
    for label in design.sequences:
        path = tmp_path / "new" / f"{label}.wav"
        samples, rate = soundfile.read(path)
        assert (rate, soundfile.info(path).subtype) == (8000, "PCM_24")
        np.testing.assert_allclose(samples, audio.sel(sequence=label).dropna("time"), atol=2**-23)


@pytest.mark.parametrize("name", ["design.tsv", "seg-500ms-order2.wav"])
def test_nothing_is_overwritten_unasked(made, tmp_path, name):
    (tmp_path / name).write_text("mine")
    with pytest.raises(FileExistsError, match=name):
        write_stimuli(*made, tmp_path)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
    write_stimuli(*made, tmp_path, overwrite=True)
    assert (tmp_path / name).stat().st_size > 100


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda audio: audio * 50, "would clip"),
        (lambda audio: audio[1:], "labels do not match"),
        (lambda audio: audio[:, :-50], "in the design"),
        (lambda audio: audio.assign_coords(time=audio["time"] * 1.0001), "whole number"),
    ],
)
def test_nothing_is_written_of_unusable_audio(made, tmp_path, change, message):
    with pytest.raises(ValueError, match=message):
        write_stimuli(change(made[0]), made[1], tmp_path / "new")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("label", ["../up", "a:b", "NUL", ".hidden", "SEG-500ms-order1"])
def test_unsafe_file_names_are_refused(made, tmp_path, label):
    audio, design = made
    design = Design.from_table(design.to_table().replace({"seg-500ms-order2": label}))
    with pytest.raises(ValueError, match="cannot be file names"):
        write_stimuli(audio.assign_coords(sequence=list(design.sequences)), design, tmp_path / "a")
    assert not list(tmp_path.iterdir())
