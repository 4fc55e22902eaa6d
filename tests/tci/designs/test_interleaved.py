"""Tables and stimuli whose sequences mix durations, or hold only part of an order."""

import numpy as np
import pandas as pd
import pytest

import xtimescale as xt
from tests.tci.designs.test_stimuli import noise
from tests.tci.experiments import random_table
from xtimescale.tci import Design, make_stimuli

OCTAVES = [0.015625, 0.03125, 0.0625, 0.125, 0.25]
SEGMENT = ["segment_duration", "source", "source_onset"]


def with_onsets(table, lengths=None):
    lengths = table["segment_duration"] if lengths is None else lengths
    return table.assign(onset=lengths.groupby(table["sequence"]).cumsum() - lengths)


def mixed_table(durations, n_trials=1, n_sources=4):
    rng = np.random.default_rng(0)
    segments = random_table(rng, durations, n_orders=1, n_sources=n_sources)
    trial = np.arange(len(segments)) * n_trials // len(segments)
    orders = [
        segments.iloc[rng.permutation(len(segments))].assign(
            sequence=[f"o{order}-t{number}" for number in trial]
        )
        for order in range(2)
    ]
    return with_onsets(pd.concat(orders, ignore_index=True))


@pytest.mark.parametrize("n_trials", [1, 3])
@pytest.mark.parametrize(
    "durations",
    [
        OCTAVES,
        [0.016, 0.031, 0.063, 0.125, 0.25],
        [0.037, 0.111, 0.333],
        [0.02, 0.022, 0.13],
        [1 / 30, 1 / 6],
    ],
    ids=str,
)
def test_times_rounded_to_milliseconds_give_the_exact_table(durations, n_trials):
    table = mixed_table(durations, n_trials)
    design = Design.from_table(table.round(3).sample(frac=1, random_state=0))
    assert design.segment_durations == tuple(durations)
    found = design.to_table().sort_values(["sequence", "onset"], ignore_index=True)
    pd.testing.assert_frame_equal(found[table.columns], table, atol=1e-11, check_dtype=False)


def test_a_duration_may_be_rounded_in_two_ways():
    table = mixed_table(OCTAVES)
    ends = (table["onset"] + table["segment_duration"]).round(3)
    rounded = table.assign(segment_duration=ends - table["onset"].round(3)).round(3)
    assert Design.from_table(rounded) == Design.from_table(table)


@pytest.mark.slow
@pytest.mark.parametrize("cut", ["to one length", "at the nearest samples"])
def test_onsets_may_be_sums_of_whole_samples(cut):
    table = mixed_table(OCTAVES, n_sources=20)
    start = table["source_onset"] * 11025 * (cut != "to one length")
    samples = (start + table["segment_duration"] * 11025).round() - start.round()
    played = with_onsets(table, samples / 11025)
    assert (played["onset"] - table["onset"]).abs().max() > 3e-4
    design = Design.from_table(played)
    np.testing.assert_allclose(design.to_table()["onset"], played["onset"], atol=2.6e-4)
    np.testing.assert_allclose(design.segment_durations, OCTAVES, atol=1 / 11025)
    assert Design.from_table(design.to_table()) == design


@pytest.mark.parametrize("n_trials", [1, 3])
@pytest.mark.parametrize(
    ("column", "change", "message"),
    [
        ("segment_duration", lambda value: 2 * value, "without gap or overlap"),
        ("onset", lambda value: value + 0.01, "without gap or overlap"),
        ("onset", lambda value: value + 0.0008, "without gap or overlap"),
        ("onset", lambda value: value + 90, "without gap or overlap"),
        ("sequence", lambda _: "typo", "without gap or overlap"),
        ("source", lambda _: "typo", "same segments"),
        ("source_onset", lambda value: value + 1, "same segments"),
    ],
)
def test_a_mistyped_row_is_named(n_trials, column, change, message):
    table = mixed_table(OCTAVES, n_trials)
    table.loc[37, column] = change(table.loc[37, column])
    with pytest.raises(ValueError, match=message) as error:
        Design.from_table(table)
    assert "row 37" in str(error.value)


def test_missing_rows_and_trials_and_repeated_segments_are_refused():
    table = mixed_table(OCTAVES, 3)
    with pytest.raises(ValueError, match=r"row 37.*missing"):
        Design.from_table(table.drop(index=37).reset_index(drop=True))
    with pytest.raises(ValueError, match=r"played 1 time.*missing sequence"):
        Design.from_table(table[table["sequence"] != "o1-t2"])
    with pytest.raises(ValueError, match="only once at each duration"):
        Design.from_table(with_onsets(table.assign(sequence="all")))


def test_orders_of_one_duration_may_be_split_unless_nothing_is_played_twice():
    table = mixed_table([0.125], n_trials=2)
    assert len(Design.from_table(table).sequences) == 4
    with pytest.raises(ValueError, match="same segments"):
        Design.from_table(table[table["sequence"] < "o1"])


def test_durations_may_differ_in_their_number_of_orders():
    table = mixed_table([0.05, 0.13])
    table = with_onsets(table[(table["sequence"] < "o1") | (table["segment_duration"] < 0.1)])
    plays = Design.from_table(table).to_table().groupby(SEGMENT).size()
    assert set(plays[0.05]) == {2}
    assert set(plays[0.13]) == {1}


def test_a_repeated_order_is_questioned_however_it_is_cut():
    order = mixed_table([0.05, 0.13]).query("sequence < 'o1'")
    again = order.assign(sequence=[f"again{row // 4}" for row in range(len(order))])
    with pytest.warns(xt.DataWarning, match="same predecessor in 'o0-t0' and 'again") as caught:
        Design.from_table(with_onsets(pd.concat([order, again], ignore_index=True)))
    assert "of 40 segments of 0.05 s" in str(caught[0].message)


@pytest.mark.parametrize(
    ("durations", "options"),
    [
        (OCTAVES[2:], {"interleave": True}),
        ([0.037, 0.111, 0.333], {"interleave": True, "max_sequence_duration": 1}),
        ([0.0625, 0.125], {"max_sequence_duration": 0.7}),
    ],
    ids=str,
)
def test_each_play_follows_another_sound_and_never_its_own(durations, options):
    audio, design = make_stimuli(noise(4), segment_durations=durations, n_orders=4, **options)
    table = design.to_table()
    assert set(table.groupby(SEGMENT).size()) == {4}
    table["end"] = (table["source_onset"] + table["segment_duration"]).round(9)
    before = table.groupby("sequence")[["source", "end"]].shift().add_prefix("before_")
    assert not table[SEGMENT].join(before).duplicated().any()
    natural = np.isclose(before["before_end"], table["source_onset"])
    assert not (natural & (before["before_source"] == table["source"])).any()
    seconds = table.groupby("sequence", sort=False)["segment_duration"].sum()
    np.testing.assert_allclose(audio.count("time") / 8000, seconds, atol=1e-4)
    assert seconds.max() <= options.get("max_sequence_duration", 6)
    assert seconds.min() > seconds.max() / 3


def test_durations_are_spread_evenly_over_an_order():
    design = make_stimuli(noise(10, 1, 500), segment_durations=OCTAVES[1:], interleave=True)[1]
    assert design.sequences == ("mixed-order1", "mixed-order2")
    durations = design.to_table()["segment_duration"]
    assert abs(durations.autocorr()) < 0.1
    assert abs(np.corrcoef(durations, durations.index % 600)[0, 1]) < 0.1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"max_sequence_duration": 0.4}, "shorter than the longest segments"),
        ({"max_sequence_duration": 0.5}, "first twice"),
        ({"max_sequence_duration": 1, "n_orders": 1}, "lone order"),
        ({"interleave": True, "n_orders": 9}, "too few segments"),
        ({"interleave": "yes"}, "interleave"),
    ],
)
def test_unusable_options_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        make_stimuli(noise(), segment_durations=[0.25, 0.5], **options)
