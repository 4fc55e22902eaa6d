"""`xtimescale study`, from the configuration that it writes to the tables and the exit status."""

import shutil
import subprocess
import sys
from pathlib import Path

import distributed
import pandas as pd
import pytest

from xtimescale.cli import main

pytestmark = pytest.mark.slow


def study(*arguments):
    return main(["study", *map(str, arguments)])


def state(folder):
    return {path: path.stat().st_mtime_ns for path in folder.rglob("*")}


def printed(capsys):
    return " ".join(capsys.readouterr().out.split())


@pytest.fixture(scope="module")
def lab(small_study, tmp_path_factory):
    """A folder with two patients, of whom 04 has a corrupt file, and the result of `--init`."""
    folder = tmp_path_factory.mktemp("lab")
    for name in ("stimuli", "sub-03", "sub-04"):
        shutil.copytree(small_study.root / name, folder / "bids" / name)
    assert study(folder / "bids", "--init", "--config", folder / "study.toml") == 0
    return folder


@pytest.fixture(scope="module")
def in_threads(lab):
    assert study(lab / "bids", "--config", lab / "study.toml") == 3
    return lab / "bids" / "derivatives" / "xtimescale"


@pytest.fixture(autouse=True)
def _in_the_lab(lab, monkeypatch):
    monkeypatch.chdir(lab)


@pytest.fixture
def no_cluster(monkeypatch):
    for name in ("LocalCluster", "Client"):
        monkeypatch.setattr(distributed, name, lambda *_, **__: pytest.fail("started a cluster"))


@pytest.mark.usefixtures("no_cluster")
def test_a_dry_run_lists_the_work_and_writes_nothing(lab, capsys):
    before = state(lab)
    assert study("bids", "-o", "new", "--dry-run", "--workers", 2) == 0
    first, second = printed(capsys).split("sub-04 [tci]")
    assert "sub-03 [tci] would run: envelope of run-1" in first
    assert "cannot run:" in second
    assert "truncated" in second
    assert state(lab) == before


def test_a_dry_run_tells_of_subjects_that_take_no_part(lab, tmp_path, capsys):
    shutil.copytree(lab / "bids", tmp_path / "bids", ignore=shutil.ignore_patterns("*03*-rest*"))
    config = tmp_path / "study.toml"
    config.write_text(f"exclude_subjects = [4]\n{(lab / 'study.toml').read_text()}")
    assert study(tmp_path / "bids", "--config", config, "--dry-run") == 0
    told = "[timescale] missing: no run of the task 'rest' sub-04 left out by exclude_subjects"
    assert told in printed(capsys)


@pytest.mark.usefixtures("no_cluster")
def test_a_failed_subject_is_named_and_sets_the_status(in_threads, capsys):
    capsys.readouterr()
    assert study("bids", "--workers", 2) == 3
    text = printed(capsys)
    assert text.startswith("Needs attention: sub-04: Failed. [tci]")
    assert "Failed: sub-04" in text
    assert text.endswith(f"Report: {in_threads / 'report.html'}")
    windows = pd.read_csv(in_threads / "windows.tsv", sep="\t", dtype={"subject": str})
    assert set(windows["subject"]) == {"03"}
    assert windows["included"].any()


def test_a_dry_run_knows_what_is_up_to_date(in_threads, tmp_path, capsys):
    capsys.readouterr()
    before, config = state(in_threads), tmp_path / "changed.toml"
    assert study("bids", "--dry-run", "--subjects", "sub-03,3") == 0
    assert printed(capsys).startswith("sub-03 [tci] up to date [timescale] up to date No subject")
    config.write_text(
        Path("study.toml").read_text().replace("#interval = 0.9", "interval = 0.8", 1)
    )
    assert study("bids", "--dry-run", "--config", config) == 0
    told = "[tci] would run: windows (8 earlier step(s) up to date) [timescale] up to date"
    assert told in printed(capsys)
    assert state(in_threads) == before


def assert_same_tables(folder, expected):
    for name in ("windows.tsv", "timescales.tsv", "findings.tsv"):
        assert (folder / name).read_text("utf-8") == (expected / name).read_text("utf-8")


def test_workers_give_the_tables_of_threads(in_threads, tmp_path):
    assert study("bids", "-o", tmp_path, "--workers", 2) == 3
    assert_same_tables(tmp_path, in_threads)


def test_a_running_cluster_gives_the_tables_of_threads(in_threads, tmp_path, cluster):
    before, address = cluster.scheduler.n_tasks, cluster.scheduler_address
    assert study("bids", "-o", tmp_path, "--scheduler", address, "--subjects", "03") == 0
    assert cluster.scheduler.n_tasks > before
    assert study("bids", "-o", tmp_path, "--scheduler", address) == 3
    assert_same_tables(tmp_path, in_threads)


@pytest.mark.usefixtures("no_cluster")
@pytest.mark.parametrize("mode", ["--dry-run", "--workers=2"])
@pytest.mark.parametrize(
    ("lines", "more", "told"),
    [
        ('task = "tci"\nalfa = 1\nrate = 0', "", "2 problems:\n- [tci] alfa is no key"),
        ('task = "tic"', "", "the dataset has the tasks 'rest', 'tci'"),
        ('task = "tci"\ndesign = "none.tsv"', "", "'none.tsv' is not in the dataset"),
        ('task = "tci"', "--subjects 09", "the dataset has the subjects '03', '04'"),
        ('task = "tci"', "--subjects 04", "No subject can be analysed"),
        ('task = "tci"', "-o bids/sub-03", "overlaps the raw dataset"),
        ('task = "tci"', "--config none.toml", "--init"),
    ],
)
def test_a_study_that_cannot_start_says_why(mode, lines, more, told, tmp_path, capsys):
    config = tmp_path / "study.toml"
    config.write_text(f"[tci]\n{lines}")
    assert study("bids", "-o", tmp_path, "--config", config, mode, *more.split()) == 1
    assert told in capsys.readouterr().err


@pytest.mark.parametrize("options", ["--overwrite", "--init --dry-run", "--workers 0"])
def test_misused_options_are_refused(options):
    with pytest.raises(SystemExit, match="2"):
        study("bids", *options.split())


def test_help_does_not_load_the_study():
    code = "import sys, xtimescale.cli; sys.exit('xtimescale.study' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
