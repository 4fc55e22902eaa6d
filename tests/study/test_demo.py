"""The simulated dataset is BIDS that others can read, and `xtimescale demo --study` runs on it."""

import re

import mne_bids
import numpy as np
import pandas as pd
import pytest

import xtimescale as xt
from xtimescale.cli import main
from xtimescale.study.demo import write_dataset

pytestmark = pytest.mark.slow


def test_what_is_read_is_what_was_simulated(tmp_path):
    audio, design = xt.tci.make_stimuli(xt.simulate.sounds(3), segment_durations=[0.25, 0.5])
    cohort = xt.simulate.study(audio, n_subjects=3, n_responsive=1, n_silent=2, rate=500)
    root = tmp_path / "bids"
    write_dataset(cohort, design, root)
    assert xt.tci.Design.from_table(root / "stimuli" / "design.tsv") == design
    for run, signal in cohort.recordings():
        if run.is_corrupt:
            with pytest.raises(ValueError, match="truncated"):
                xt.read_bids(root, subject=run.subject, run=run.run)
            continue
        read = xt.read_bids(root, subject=run.subject, run=run.run)
        np.testing.assert_allclose(read, signal, rtol=1e-6)
        np.testing.assert_allclose(read.time, signal.time)
        assert tuple(read.electrode[read.bad].values) == run.bad
        truth = cohort.electrodes[cohort.electrodes.subject == run.subject]
        np.testing.assert_allclose(read.x[:3], truth.x, atol=1e-5)
        events = xt.annotations(read)
        np.testing.assert_allclose(events.onset, run.events.onset, atol=1e-6)
        assert events.stim_file.isna().tolist() == (run.events.trial_type == "BAD_seizure").tolist()
        assert all((root / "stimuli" / name).is_file() for name in events.stim_file.dropna())


@pytest.mark.filterwarnings("ignore:MNI152NLin2009cAsym is not an MNE-Python coordinate frame")
def test_mne_bids_reads_it(small_study):
    path = mne_bids.BIDSPath("02", "2", "tci", run="3", datatype="ieeg", root=small_study.root)
    raw = mne_bids.read_raw_bids(path, verbose=False)
    assert (raw.info["bads"], raw.info["line_freq"], len(raw.annotations)) == (["G6"], 50, 8)
    assert set(raw.get_channel_types()) == {"ecog"}


def test_the_demo_finds_the_truth_and_the_faults(tmp_path, capsys):
    assert main(["demo", "--study", "-o", str(tmp_path)]) == 0
    printed = capsys.readouterr().out
    truth, windows = (
        pd.read_csv(tmp_path / name, sep="\t", dtype={"subject": str})
        for name in ("bids/sourcedata/simulated_electrodes.tsv", "derivatives/windows.tsv")
    )
    table = truth.merge(windows[["subject", "electrode", "width", "included"]])
    included = table[table.included]
    assert included.responsive.all()
    assert len(included) >= 17
    assert abs(included.width / included.true_width - 1).median() < 0.1
    for row in included.itertuples():
        widths = f"{1e3 * row.true_width:.0f} +{1e3 * row.width:.0f}"
        assert re.search(rf"^{row.subject} +{row.electrode} +{widths}$", printed, re.MULTILINE)
    assert set(re.findall(r"sub-(\d+): ([A-Z][a-z ]+)\.", printed)) >= {
        ("01", "Late run"),
        ("01", "Bad span"),
        ("01", "Bad channel"),
        ("02", "Mislabelled"),
        ("03", "Log latency"),
        ("03", "Aborted trial"),
        ("05", "Failed"),
    }
    assert str(tmp_path / "derivatives" / "report.html") in printed
    assert (tmp_path / "derivatives" / "timescales.tsv").is_file()
    assert main(["demo", "--study", "-o", str(tmp_path)]) == 1


def test_the_demo_never_writes_over_real_data(tmp_path, capsys):
    (tmp_path / "bids").mkdir()
    (readme := tmp_path / "bids" / "README").write_text("Our patients")
    assert main(["demo", "--study", "--overwrite", "-o", str(tmp_path)]) == 1
    assert "no simulated study" in capsys.readouterr().err
    assert [*tmp_path.glob("bids/*")] == [readme]
    assert readme.read_text() == "Our patients"
