"""A simulated study from its folder to its tables, and what a rerun does."""

import json
import re
import shutil

import numpy as np
import pandas as pd
import pytest

import xtimescale as xt
from tests.study.conftest import CONFIG

pytestmark = pytest.mark.slow


def table_of(path):
    return pd.read_csv(path, sep="\t", dtype={"subject": str})


def stamps(folder):
    return {
        str(file.relative_to(folder)): file.stat().st_mtime_ns
        for file in folder.rglob("*")
        if file.is_file()
    }


def rewritten(before, folder):
    """The steps whose records are new."""
    now = stamps(folder)
    changed = [name for name in now if name.startswith(".steps") and now[name] != before.get(name)]
    return sorted(name.removeprefix(".steps/").removesuffix(".json") for name in changed)


def topics(result, subject):
    return {one.topic: one.text for one in result.findings if one.subject == subject}


@pytest.fixture
def copy(small_study, small_result, tmp_path):
    """The dataset without its corrupt patient, and its finished derivatives."""
    root = shutil.copytree(small_study.root, tmp_path / "bids")
    shutil.rmtree(root / "sub-04")
    output = shutil.copytree(small_result.report.parent, tmp_path / "out")
    return root, output


def only(root, subject):
    for folder in root.glob("sub-*"):
        if folder.name != f"sub-{subject}":
            shutil.rmtree(folder)


def edit(files, change):
    for file in files:
        events = pd.read_csv(file, sep="\t", dtype=str, keep_default_na=False)
        change(events).to_csv(file, sep="\t", index=False)


def test_the_true_windows_come_back(small_study, small_result):
    found = table_of(small_result.tables["tci"]).merge(
        small_study.truth, on=["subject", "electrode"]
    )
    assert len(found) == (small_study.truth.subject != "04").sum()
    responds = found.true_width.notna()
    assert not found.included[~responds].any()
    assert found.included[responds].mean() > 0.8
    included = found[found.included]
    assert np.median(abs(included.width / included.true_width - 1)) < 0.08
    assert np.median(abs(included.center - included.true_center)) < 0.005
    assert (included.status == "ok").all()
    assert (found.included == found.excluded_by.isna()).all()
    assert {"selection", "screening", "reference"} <= set(found.excluded_by)


def test_every_planted_fault_is_named_with_its_subject(small_study, small_result):
    wanted = {
        "late run": "Late run",
        "mislabelled": "Mislabelled",
        "seizure": "Bad span",
        "aborted": "Aborted trial",
        "corrupt": "Failed",
        "flat": "Bad channel",
        "latency": "Log latency",
    }
    planted = set()
    for fault in small_study.faults.itertuples():
        topic = next((topic for key, topic in wanted.items() if key in fault.fault), None)
        planted |= {(fault.subject, topic)} if topic else set()
    raised = {(one.subject, one.topic) for one in small_result.findings if one.level != "note"}
    assert {topic for _, topic in planted} == set(wanted.values())
    assert {(subject, topic) for subject, topic in raised if subject} == planted
    assert list(small_result.failed) == ["04"]
    assert "truncated" in small_result.failed["04"]


def test_the_derivatives_describe_themselves(small_study, small_result):
    output = small_result.report.parent
    description = json.loads((output / "dataset_description.json").read_text())
    assert description["DatasetType"] == "derivative"
    for file in output.glob("*.tsv"):
        text = file.read_text()
        assert str(small_study.root) not in text
        assert "{" not in text
        if file.name != "design.tsv":
            assert set(table_of(file)) == set(json.loads(file.with_suffix(".json").read_text()))
    fit = xt.open(next(output.glob("sub-01/ieeg/*_windows.zarr")))
    rows = table_of(output / "windows.tsv").query("subject == '01'")
    np.testing.assert_allclose(fit.width, rows.width, rtol=1e-12)


def test_a_rerun_does_only_what_changed(copy):
    root, output = copy
    raw, before = stamps(root), stamps(output)
    first = xt.study.run(root, output, config=CONFIG)
    assert rewritten(before, output) == ["summary"]
    assert stamps(root) == raw

    before, table = stamps(output), first.tables["tci"].read_bytes()
    (root / "participants.tsv").write_text("participant_id\nsub-01\n")
    assert xt.study.run(root, output, config=CONFIG).findings == first.findings
    assert stamps(output) == before

    first.tables["tci"].unlink()
    for store in output.rglob("*_desc-tci_ieeg.zarr"):
        shutil.rmtree(store)
    xt.study.run(root, output, config=CONFIG)
    assert rewritten(before, output) == ["summary"]
    assert first.tables["tci"].read_bytes() == table

    before = stamps(output)
    next(next(output.glob("sub-01/ieeg/*_windows.zarr")).glob("width/c/*")).unlink()
    xt.study.run(root, output, config=CONFIG)
    assert all(name.startswith(("sub-01", "summary")) for name in rewritten(before, output))
    assert first.tables["tci"].read_bytes() == table


def test_a_changed_option_redoes_the_fit_of_the_chosen_subject_alone(copy):
    root, output = copy
    before = stamps(output)
    config = {"tci": {**CONFIG["tci"], "min_reliability": 0.99, "repair": False}}
    result = xt.study.run(root, output, config=config, subjects=1)
    assert rewritten(before, output) == ["sub-01_windows", "summary"]
    table = table_of(result.tables["tci"])
    assert set(table.subject) == {"01"}
    assert not table.included.any()
    assert "No windows" in topics(result, "01")
    assert "Not run" in topics(result, "02")
    assert not result.failed


def test_a_subject_that_fails_late_leaves_the_others(copy):
    root, output = copy
    channels = pd.read_csv(next(root.glob("sub-01/**/*task-tci*_channels.tsv")), sep="\t")
    config = {**CONFIG, "recording": {"exclude": [f"01:{name}" for name in channels.name]}}
    with pytest.warns(xt.DataWarning, match="Subject '01' failed.*Every neural channel"):
        result = xt.study.run(root, output, config=config)
    assert set(table_of(result.tables["tci"]).subject) == {"02", "03"}


def test_an_interrupted_run_resumes_to_the_same_table(copy, small_result, monkeypatch, tmp_path):
    root, _ = copy
    only(root, "01")
    fit = xt.tci.estimate

    def interrupted(*args, **kwargs):
        raise KeyboardInterrupt

    monkeypatch.setattr(xt.tci, "estimate", interrupted)
    with pytest.raises(KeyboardInterrupt):
        xt.study.run(root, output := root / "derivatives" / "xtimescale", config=CONFIG)
    monkeypatch.setattr(xt.tci, "estimate", fit)
    before = stamps(output)
    result = xt.study.run(root, output, config=CONFIG)
    assert rewritten(before, output) == ["sub-01_windows", "summary"]
    wanted = table_of(small_result.tables["tci"]).query("subject == '01'")
    assert table_of(result.tables["tci"]).width.equals(wanted.width)


def test_a_sparse_dataset_gives_the_same_windows(copy, small_result):
    """No design, no line frequency, no durations, other events, and a log that runs on."""
    root, output = copy
    only(root, "01")
    for file in root.rglob("*_ieeg.json"):
        file.write_text(json.dumps(json.loads(file.read_text()) | {"PowerLineFrequency": "n/a"}))

    def sparse(events):
        extra = events.iloc[[0, 0]].assign(onset=["0.5", "5000"])
        extra.iloc[0, extra.columns.isin(["trial_type", "stim_file"])] = events.trial_type[0] + "x"
        ends = events.assign(onset=events.onset.astype(float) + 8, trial_type="stim_off")
        again = events[:2].assign(onset=events.onset[:2].astype(float) + 0.002)
        return pd.concat([events.assign(duration="0"), extra, ends, again])

    edit(sorted(root.rglob("*task-tci*_events.tsv"))[:1], sparse)
    # The events name the sounds in a folder, and others of the same names lie nearer.
    (root / "stimuli" / "v2").mkdir()
    for file in root.glob("stimuli/*.wav"):
        file.rename(root / "stimuli" / "v2" / file.name)
        file.write_bytes(b"another sound")
    edit(
        root.rglob("*task-tci*_events.tsv"),
        lambda rows: rows.assign(stim_file="v2/" + rows.stim_file),
    )
    result = xt.study.run(root, output, config={"tci": {"task": "tci"}})
    told = topics(result, "01")
    assert "50 Hz" in told["Mains"]
    assert {"Not recorded", "Unknown sequence", "Repeated rows"} <= set(told)
    found, wanted = (
        table_of(one.tables["tci"]).query("subject == '01'") for one in (result, small_result)
    )
    assert found.included.equals(wanted.included)
    np.testing.assert_allclose(found.width[found.included], wanted.width[wanted.included], rtol=0.1)


def test_a_wrong_line_frequency_is_overruled_and_other_references_work(copy):
    root, output = copy
    only(root, "01")
    for file in root.rglob("*_ieeg.json"):
        file.write_text(json.dumps(json.loads(file.read_text()) | {"PowerLineFrequency": 60}))
    config = {**CONFIG, "recording": {"reference": "bipolar", "exclude": ["G1"]}}
    result = xt.study.run(root, output, config=config)
    assert "show 50 Hz, which is removed" in topics(result, "01")["Mains"]
    table = table_of(result.tables["tci"]).set_index("electrode")
    assert table.excluded_by["G1-G2"] == "marked_bad"
    assert table.width.notna()["G3-G4"]


@pytest.mark.parametrize(
    ("config", "message"),
    [
        ({"tci": {"task": "tic"}}, "has the tasks 'rest', 'tci'"),
        ({"tci": {"task": "tci", "design": "design.tsv"}}, "not in the dataset"),
        ({"tci": {"task": "tci", "stimuli": "sounds"}}, "names a sound file"),
        ({"tci": {**CONFIG["tci"], "sequence_column": "onset"}}, "names a sequence of the design"),
        ({"tci": {**CONFIG["tci"], "band": [300, 400]}}, "too slow for a band"),
        ({"tci": {**CONFIG["tci"], "audio_channel": "DC9"}}, "no channel 'DC9'"),
        ({**CONFIG, "recording": {"reference": ["M1"]}}, "lacks the reference channels 'M1'"),
        ({**CONFIG, "recording": {"exclude": ["01:G99"]}}, "no recording has such a channel"),
        ({**CONFIG, "exclude_subjects": ["77"]}, "exclude_subjects names '77'"),
    ],
)
def test_what_cannot_work_is_refused_before_any_long_step(small_study, tmp_path, config, message):
    with pytest.raises(xt.InputError, match=message):
        xt.study.run(small_study.root, tmp_path, config=config)
    assert not list(tmp_path.rglob("*.zarr"))


def test_silent_electrodes_borrow_no_response_in_sessions_of_other_channels(copy):
    root, output = copy
    only(root, "01")
    for file in list(root.glob("sub-01/ieeg/*task-tci*")):
        content = file.read_bytes()
        if file.suffix != ".eeg":
            content = re.sub(rb"\bG(\d)", rb"H\1", content).replace(b"_run-", b"_run-1")
        file.with_name(file.name.replace("_run-", "_run-1")).write_bytes(content)
    table = table_of(xt.study.run(root, output, config=CONFIG).tables["tci"]).set_index("electrode")
    assert table.included[["G1", "G4", "H1", "H4"]].all()
    assert not table.included[["G5", "G6", "H5", "H6"]].any()


def test_sounds_of_one_name_that_differ_are_refused(copy):
    root, output = copy
    for file in list(root.glob("stimuli/*.wav")):
        for version in ("v1", "v2"):
            (root / "stimuli" / version).mkdir(exist_ok=True)
            (root / "stimuli" / version / file.name).write_text(version)
        file.unlink()
    with pytest.raises(xt.InputError, match="differ, and a sequence is known by"):
        xt.study.run(root, output, config={"tci": {"task": "tci"}})


def test_an_abort_shows_by_the_next_onset_and_onsets_in_milliseconds_fail(copy):
    root, output = copy
    shutil.rmtree(root / "sub-03")

    def interrupted(events):
        return pd.concat([events[:1].assign(onset=float(events.onset[0]) - 2), events]).drop(
            columns="duration"
        )

    edit(sorted(root.glob("sub-01/**/*task-tci*_events.tsv"))[:1], interrupted)
    edit(
        root.glob("sub-02/**/*task-tci*_events.tsv"),
        lambda rows: rows.assign(onset=1e3 * rows.onset.astype(float)),
    )
    with pytest.warns(xt.DataWarning, match="must be seconds"):
        result = xt.study.run(root, output, config=CONFIG)
    assert "aborted after 2 s" in topics(result, "01")["Aborted trial"]


def test_one_run_is_too_few(copy):
    root, output = copy
    only(root, "01")
    for file in root.rglob("*_run-*"):
        if "run-1" not in file.name and "run-01" not in file.name:
            file.unlink()
    with pytest.raises(xt.InputError, match="compares the repetitions"):
        xt.study.run(root, output, config=CONFIG)


@pytest.mark.parametrize("place", [".", "sub-01/out", "derivatives", ".."])
def test_the_raw_dataset_is_no_place_for_the_output(small_study, place):
    with pytest.raises(xt.InputError, match="never written to"):
        xt.study.run(small_study.root, small_study.root / place, config=CONFIG)


def test_other_files_are_not_written_over(small_study, tmp_path):
    (tmp_path / "report.html").write_text("mine")
    with pytest.raises(FileExistsError, match="no study of xtimescale wrote"):
        xt.study.run(small_study.root, tmp_path, config=CONFIG)
    with pytest.raises(FileNotFoundError, match="holds no iEEG or EEG"):
        xt.study.run(tmp_path, tmp_path / "derivatives" / "x", config=CONFIG)
