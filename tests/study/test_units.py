"""A study of simulated units in NWB sessions, laid out as DANDI and BIDS do."""

import re
import shutil
import tomllib
from datetime import UTC, datetime
from typing import NamedTuple

import numpy as np
import pandas as pd
import pynwb
import pytest

import xtimescale as xt
from tests.study.conftest import CONFIG
from tests.study.test_report_text import text_of
from tests.study.test_running import rewritten, stamps
from tests.study.writing import read_tsv, texts_of, write_run, write_tsv
from xtimescale.cli import main

pytestmark = pytest.mark.slow

# The unit 7 of one session has the window that the unit 12 has in the other.
WIDTHS = {"1": {"7": 0.025, "12": 0.08}, "2": {"7": 0.08, "12": 0.025}}
QUICK = {"tci": CONFIG["tci"] | {"method": "published", "n_null": 0, "widths": [0.01, 0.025, 0.08]}}


class Session(NamedTuple):
    trains: dict
    events: pd.DataFrame


def write_nwb(path, trains=None, trials=None):
    content = pynwb.NWBFile("simulated", path.stem, datetime(2025, 1, 1, tzinfo=UTC))
    if trains:
        content.add_unit_column("depth", "in micrometres")
        for label, times in trains.items():
            content.add_unit(id=int(label), spike_times=times, depth=10.0 * int(label))
    if trials is not None:
        others = trials.drop(columns=["onset", "duration"])
        for name in others:
            content.add_trial_column(name, name)
        for at, row in zip(trials.itertuples(), others.to_dict("records"), strict=True):
            content.add_trial(at.onset, at.onset + at.duration, **row)
    path.parent.mkdir(parents=True, exist_ok=True)
    with pynwb.NWBHDF5IO(path, "w") as opened:
        opened.write(content)


@pytest.fixture(scope="module")
def experiment():
    """The design, and two sessions. In each, 30 fires at random and 31 never does."""
    audio, design = xt.tci.make_stimuli(
        xt.simulate.sounds(8, duration=0.5),
        segment_durations=[1 / 64, 1 / 16, 1 / 4],
        interleave=True,
        max_sequence_duration=7,
    )
    clean = xt.simulate.clean_responses(audio, width=[0.025, 0.08], delay=0.015, rate=500)
    sessions = {}
    for name, widths in WIDTHS.items():
        labels = sorted(widths, key=widths.get)
        spikes, events = xt.simulate.spikes(
            clean.assign_coords(electrode=labels), mean_rate=60, seed=int(name)
        )
        trains = {label: spikes.time[spikes.unit == label].to_numpy() for label in widths}
        end = events.onset.max() + 8
        trains["30"] = np.sort(np.random.default_rng(int(name)).uniform(0, end, int(5 * end)))
        sessions[name] = Session(trains | {"31": []}, events)
    return design, sessions


def dataset(root, design):
    (root / "stimuli").mkdir(parents=True)
    design.to_table(root / "stimuli" / "design.tsv")
    return root


@pytest.fixture(scope="module")
def dandi(experiment, tmp_path_factory):
    design, sessions = experiment
    root = dataset(tmp_path_factory.mktemp("units") / "dandi", design)
    endings = {"1": "ecephys", "2": "behavior+ecephys"}
    for name, (trains, events) in sessions.items():
        trials = events.rename(columns={"sequence": "stimulus"})
        write_nwb(root / "sub-F" / f"sub-F_ses-{name}_{endings[name]}.nwb", trains, trials)
    tones = pd.DataFrame({"onset": [1.0, 2.0], "duration": 0.1, "stimulus": "tone"})
    write_nwb(root / "sub-F" / "sub-F_ses-3.nwb", {"7": [1.0, 2.0]}, tones)
    write_nwb(root / "sub-F" / "sub-F_ses-3_ecephys.nwb")
    (root / "sub-F" / "sub-F_ses-1_image.nwb").write_text("never read")
    return root


@pytest.fixture(scope="module")
def result(dandi):
    return xt.study.run(dandi, dandi.parent / "output", config=CONFIG)


def table_of(result):
    return pd.read_csv(
        result.tables["tci"],
        sep="\t",
        dtype=dict.fromkeys(["subject", "session", "electrode"], str),
    )


def test_each_session_has_its_own_neurons(result):
    table = table_of(result).set_index(["session", "electrode"])
    assert len(table) == 8
    for session, widths in WIDTHS.items():
        own = table.loc[session]
        assert own.included.to_dict() == {"7": True, "12": True, "30": False, "31": False}
        np.testing.assert_allclose(own.width[list(widths)], list(widths.values()), rtol=0.2)
        np.testing.assert_allclose(own.firing_rate, [60, 60, 5, 0], rtol=0.1)
        assert own.unit_depth.tolist() == [70, 120, 300, 310]
        assert (own.excluded_by["30"], own.status["31"]) == ("significance", "flat")
    assert {"subject", "center", "p_value"} <= set(table)
    fit = xt.open(next(result.report.parent.glob("sub-F/ecephys/*_windows.zarr")))
    assert fit.width.sel(electrode="ses-2/7") == pytest.approx(table.width["2", "7"])


def test_good_sessions_raise_no_warning_and_others_are_noted(result):
    assert [one for one in result.findings if one.level != "note"] == []
    assert "has no Units table" in texts_of(result, "Session")
    assert "stimulus has 'tone'" in texts_of(result, "Session")


def test_the_report_speaks_of_units(result):
    methods = text_of(result.report, "methods")
    for words in [
        "with 2 sessions",
        "4 sorted units",
        "bins of 5.21 ms",
        "mixed within a sequence",
        "We fitted every unit",
        "lags of 0 to 0.6 s",
        "We included the units",
        "(4 of 8)",
    ]:
        assert words in methods
    assert float(re.search(r"over widths of (\S+) to", methods)[1]) < 15.625
    assert "electrode" not in methods
    assert "4 of 8 units included" in text_of(result.report, "headline")
    assert "of 64 ok" in text_of(result.report, "presentations")


def test_a_new_session_costs_that_session(dandi, result, experiment, tmp_path, capsys):
    root = shutil.copytree(dandi, tmp_path / "dandi")
    output = shutil.copytree(result.report.parent, tmp_path / "output")
    events, silent = experiment[1]["2"].events, {"7": [0.1, 1000.0]}
    fewer = events[2:].query("sequence != 'mixed-order2-trial2'")
    write_nwb(root / "sub-F" / "sub-F_ses-4_ecephys.nwb", silent, fewer)
    write_nwb(root / "sub-F" / "sub-F_ses-5_ecephys.nwb", silent, events[:4])
    (config := tmp_path / "study.toml").write_text('[tci]\ntask="tci"\ndesign="stimuli/design.tsv"')
    assert main(["study", str(root), "-o", str(output), "--config", str(config), "--dry-run"]) == 0
    forecast = capsys.readouterr().out
    assert "units of ses-4" in forecast
    assert "ses-1" not in forecast

    before = stamps(output)
    again = xt.study.run(root, output, config=config)
    assert not [name for name in rewritten(before, output) if "ses-1" in name]
    assert table_of(again).session.tolist() == [*"111122224"]
    assert "all repetitions must be in one" in texts_of(again, "Session")
    assert "never played in ses-4" in texts_of(again, "Missing sequence")


def test_events_beside_the_file_replace_its_trials(experiment, tmp_path):
    design, sessions = experiment
    root, (trains, events) = dataset(tmp_path / "bids", design), sessions["1"]
    stem = root / "sub-F" / "ses-1" / "ecephys" / "sub-F_ses-1_task-tci"
    rows = events.assign(stim_file=events.sequence + ".wav").drop(columns="sequence")
    bad = pd.DataFrame({"onset": [events.onset[3]], "duration": 3.0, "trial_type": "BAD_motion"})
    # Every spike in the bad span would raise the unit's rate.
    burst = np.sort(np.r_[trains["30"], events.onset[3] + np.linspace(0.1, 2.9, 3000)])
    own = {"7": trains["7"], "12": trains["12"], "30": burst}
    for run in (1, 2):
        write_nwb(stem.with_name(f"{stem.name}_run-{run}_ecephys.nwb"), own, events[:1])
    write_tsv(stem.with_name(f"{stem.name}_events.tsv"), pd.concat([rows, bad]))
    config = {
        "tci": QUICK["tci"] | {"rate": 128, "lags": [0, 0.5], "min_reliability": 0.1},
        "recording": {"exclude": ["12", "F:ses-1 run-2/7"]},
        "group": {"along": "unit_depth"},
    }
    result = xt.study.run(root, tmp_path / "output", config=config)
    table = table_of(result)
    assert table.recording.tolist() == ["ses-1 run-1"] * 3 + ["ses-1 run-2"] * 3
    assert table.excluded_by[1:].tolist() == [
        *["marked_bad", "selection"],
        *["marked_bad"] * 2,
        "selection",
    ]
    assert table.width[0] == pytest.approx(0.025, rel=0.25)
    assert table.firing_rate[2] == pytest.approx(5, rel=0.1)
    assert "different neurons" in texts_of(result, "Several sortings")
    assert "3 s of ses-1 run-1 are marked 'BAD_motion'" in texts_of(result, "Bad span")
    assert f"{3 / events.duration[3]:.0%} marked as bad" in text_of(result.report, "presentations")
    assert "bins of 7.81 ms" in text_of(result.report, "methods")


def test_a_sound_that_starts_within_its_trial(experiment, tmp_path):
    design, sessions = experiment
    root, (trains, events) = dataset(tmp_path / "dandi", design), sessions["1"]
    trials = events.assign(sound_on=events.onset, onset=events.onset - 0.1)
    trials = trials.assign(duration=events.duration + 0.3).rename(columns={"sequence": "played"})
    write_nwb(root / "sub-F" / "sub-F_ecephys.nwb", {"12": trains["12"]}, trials)
    written = tomllib.loads(xt.study.init(root, tmp_path / "study.toml").read_text("utf-8"))
    assert written["tci"] == CONFIG["tci"] | {"sequence_column": "played"}

    keys = QUICK["tci"] | written["tci"] | {"repair": False}
    late = xt.study.run(root, tmp_path / "late", config={"tci": keys})
    assert "'sound_on' of task-tci lies 100 ms into" in texts_of(late, "Doubtful onsets")
    right = xt.study.run(
        root, tmp_path / "right", config={"tci": keys | {"onset_column": "sound_on"}}
    )
    assert not texts_of(right, "Doubtful onsets")
    centers = [read_tsv(one.tables["tci"]).center[0] for one in (late, right)]
    assert centers[0] - centers[1] == pytest.approx(0.1, abs=0.012)


@pytest.mark.parametrize(
    ("config", "message"),
    [
        (CONFIG | {"trf": {"task": "tci"}}, r"\[trf\] needs iEEG or EEG"),
        ({"timescale": {"task": "tci", "band": [1, 40]}}, r"\[timescale\] sets 'band'"),
        ({"timescale": {"task": "tci", "epoch_length": 1e5}}, "shorter epoch_length"),
        ({"tci": CONFIG["tci"] | {"band": [70, 140]}}, "sets 'band', which only voltages have"),
        (CONFIG | {"recording": {"reference": "bipolar"}}, "sets 'reference'"),
        ({"tci": CONFIG["tci"] | {"onset_column": "on"}}, "has no such time"),
        ({"tci": CONFIG["tci"] | {"sequence_column": "id"}}, "Check its trials table"),
    ],
)
def test_what_units_cannot_give_is_refused(dandi, result, config, message):
    with pytest.raises(xt.InputError, match=message):
        xt.study.run(dandi, result.report.parent, config=config)


def test_a_damaged_session_fails_its_subject_and_voltages_keep_their_measures(experiment, tmp_path):
    root = dataset(tmp_path / "mixed", experiment[0])
    (root / "sub-F").mkdir()
    (root / "sub-F" / "sub-F_ses-1_ecephys.nwb").write_text("cut short")
    with pytest.raises(xt.InputError, match="sub-F_ses-1_ecephys"):
        xt.study.run(root, tmp_path / "output", config=CONFIG)
    write_run(root, "01", "tci", np.random.default_rng(0).normal(size=(2, 2000)), 200)
    with pytest.warns(xt.DataWarning, match="Subject 'F' failed"):
        result = xt.study.run(root, tmp_path / "output", config={"timescale": {"task": "tci"}})
    assert set(read_tsv(result.tables["timescale"]).subject) == {"01"}


def resting_trains(taus, seconds, seed):
    """Units whose rates fluctuate about 40 spikes a second, with known timescales."""
    drive = xt.simulate.spontaneous(taus, n_trials=1, duration=seconds, seed=seed).values[:, 0]
    rng = np.random.default_rng(seed)
    counts = rng.poisson(0.04 * (1 + 0.6 * drive).clip(0))
    bins = (np.repeat(np.arange(own.size), own) for own in counts)
    return {str(at): np.sort(own + rng.random(own.size)) / 1e3 for at, own in enumerate(bins)}


@pytest.mark.parametrize("method", ["likelihood", "acf"])
def test_timescales_of_units_in_sessions_of_unequal_length(tmp_path, method):
    taus = {"1": [0.05, 0.1], "2": [0.08, 0.08]}
    for name, seconds in {"1": 600, "2": 190}.items():
        stem = tmp_path / "bids" / "sub-F" / f"sub-F_ses-{name}_task-rest"
        trains = resting_trains(taus[name], seconds, int(name))
        trains["0"] = np.sort(np.r_[trains["0"], np.linspace(20.1, 23.9, 2000)])
        write_nwb(stem.with_name(f"{stem.name}_ecephys.nwb"), trains | {"5": []})
        bad = {"onset": [20], "duration": 4, "trial_type": "BAD_motion"}
        write_tsv(stem.with_name(f"{stem.name}_events.tsv"), bad)
    written = tomllib.loads(
        xt.study.init(tmp_path / "bids", tmp_path / "a.toml").read_text("utf-8")
    )
    config = {"timescale": written["timescale"] | {"method": method}}
    config["recording"] = {"exclude": ["F:ses-2/1"]}
    result = xt.study.run(tmp_path / "bids", tmp_path / "output", config=config)
    table = read_tsv(result.tables["timescale"])
    assert table.status.tolist() == ["ok", "ok", "flat", "ok", "marked_bad", "flat"]
    assert table.session.tolist() == [1, 1, 1, 2, 2, 2]
    np.testing.assert_allclose(table.tau[table.included], [0.05, 0.1, 0.08], rtol=0.25)
    np.testing.assert_allclose(table.firing_rate, [40, 40, 0, 40, 40, 0], rtol=0.1)
    for words in ("bins of 5 ms throughout", "Each session's recordings", "(3 of 6)"):
        assert words in text_of(result.report, "methods")


def test_windows_and_timescales_of_the_same_units_are_joined(dandi, result, tmp_path):
    output = shutil.copytree(result.report.parent, tmp_path / "output")
    both = xt.study.run(dandi, output, config=CONFIG | {"timescale": {"task": "tci"}})
    joined = read_tsv(output / "measures.tsv")
    for name, column in ("tci", "width"), ("timescale", "tau"):
        own = read_tsv(both.tables[name])[column]
        np.testing.assert_allclose(joined[f"{name}_{column}"][:8], own[:8])
