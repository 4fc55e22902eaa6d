import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xtimescale as xt
from tests.tci.experiments import random_response, random_table
from xtimescale.tci import Design


@pytest.fixture
def table():
    return random_table(np.random.default_rng(0), [0.03125, 0.0625, 0.5], n_sources=8)


@pytest.mark.parametrize("suffix", [".tsv", ".csv", ".xlsx"])
def test_round_trip_keeps_labels_and_crossfade(table, suffix, tmp_path):
    table["source"] = table.source.replace(
        {"s0": "01", "s1": "NA", "s2": "=1+1", "s3": "m\u00f6we"}
    )
    design = Design.from_table(table, crossfade=0.01)
    design.to_table(tmp_path / f"design{suffix}")
    assert Design.from_table(tmp_path / f"design{suffix}") == design
    assert {"01", "NA", "=1+1", "m\u00f6we"} < set(design.sources)
    assert design != Design.from_table(table)
    with pytest.raises(FileExistsError):
        design.to_table(tmp_path / f"design{suffix}")


def test_the_table_comes_back_and_cannot_be_changed(table):
    design = Design.from_table(table.assign(comment="ignored"))
    copy = design.to_table()
    copy.loc[0, "onset"] = 9
    pd.testing.assert_frame_equal(
        design.to_table(), table.assign(crossfade=0.03125), check_dtype=False
    )
    assert design.segment_durations == (0.03125, 0.0625, 0.5)
    assert design.uncertain.empty


@pytest.mark.slow
@pytest.mark.parametrize("form", ["%.2f", "%.3f", "%.4f", "%.4g"])
@pytest.mark.parametrize("durations", [[0.03125, 0.0625, 0.5], [1 / 30, 1 / 6]])
def test_rounded_times_give_the_exact_design(form, durations, tmp_path):
    table = random_table(np.random.default_rng(0), durations, n_sources=20)
    table.to_csv(tmp_path / "rounded.csv", float_format=form)
    assert Design.from_table(tmp_path / "rounded.csv") == Design.from_table(table)


def test_onsets_on_audio_samples_give_the_exact_design(table):
    sampled = table.assign(**(table[["onset", "source_onset"]] * 44100).round() / 44100)
    assert Design.from_table(sampled) == Design.from_table(table)


def test_rounded_excerpts_from_within_longer_sounds(table):
    excerpts = table.assign(source_onset=table.source_onset + 1.2345)
    response = random_response(np.random.default_rng(0), table)
    options = {"lags": (0, 0.2), "boundary": "neither"}
    exact = response.tci.cross_context(Design.from_table(table), **options)
    assert exact.cross_context[0].notnull().all()
    for decimals in (3, 4):
        rounded = response.tci.cross_context(Design.from_table(excerpts.round(decimals)), **options)
        xr.testing.assert_allclose(rounded, exact, rtol=0, atol=1e-7)


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("source", None, "source is missing"),
        ("onset", np.nan, "onset is missing"),
        ("onset", -1, "onset is -1"),
        ("source_onset", np.inf, "source_onset is inf"),
        ("segment_duration", 0, "segment_duration is 0"),
        ("segment_duration", 0.0625, "A sequence has one duration"),
        ("onset", 1.165, "without gap or overlap"),
        ("onset", 1.125, "without gap or overlap"),
        ("onset", 9.0, "without gap or overlap"),
        ("onset", 0.0, "without gap or overlap"),
        ("source", "typo", "same segments"),
        ("sequence", "typo", "without gap or overlap"),
        ("source_onset", 0.75, "same segments"),
        ("source_onset", 0.26, "overlaps"),
        ("source_onset", 0.0, "repeats or overlaps"),
    ],
)
def test_an_inconsistent_row_is_named(table, column, value, message):
    assert table.loc[37, column] != value
    table.loc[37, column] = value
    with pytest.raises(ValueError, match=message) as error:
        Design.from_table(table)
    assert "row 37" in str(error.value)


def test_rows_of_a_file_are_numbered_as_in_a_spreadsheet(table, tmp_path):
    table.drop(index=37).to_csv(tmp_path / "gap.csv", index=False)
    with pytest.raises(ValueError, match=r"gap\.csv.*row 39.*missing"):
        Design.from_table(tmp_path / "gap.csv")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda t: t.drop(columns="onset"), "onset"),
        (lambda t: t.iloc[:0], "no rows"),
        (lambda t: t.iloc[:-1], "same segments"),
        (lambda t: t.assign(**t.select_dtypes("number") * 1000), "milliseconds"),
        (lambda t: t.assign(crossfade=31.25), "longer than the shortest"),
        (lambda t: t.assign(crossfade=(t.index > 5) / 100), "row 6.*one crossfade"),
    ],
)
def test_bad_tables(table, change, message):
    with pytest.raises(ValueError, match=message):
        Design.from_table(change(table))


def test_a_repeated_order_is_questioned(table):
    again = table[table.sequence == "d0.5-o0"].assign(sequence="again")
    with pytest.warns(xt.DataWarning, match="same predecessor in 'd0.5-o0' and 'again'"):
        Design.from_table(pd.concat([table, again]))


def test_sources_spelled_in_two_ways_are_questioned(table):
    table.loc[(table.segment_duration == 0.5) & (table.source == "s1"), "source"] = "s1.wav"
    with pytest.warns(xt.DataWarning, match=r"'s1'.*'s1\.wav'"):
        Design.from_table(table)


def test_select(table):
    design = Design.from_table(table)
    assert design.select(["d0.5-o0", "d0.5-o1"]) == Design.from_table(table.iloc[-16:])
    with pytest.raises(ValueError, match="'other'"):
        design.select(["other"])
