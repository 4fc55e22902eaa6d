"""`xtimescale study` on simulated BIDS datasets with the paper's stimuli.

Run `python -m benchmarks.study SHARED WHAT` on an idle machine. It fails if a target is missed.

accuracy  Four patients with planted faults, and one with a corrupt file. Then two reruns.
kill      A small study is killed at random points, and resumed.
memory    Two patients against six, and one run of an hour. That needs 3 GB of disk space.
"""

import argparse
import html
import re
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import psutil
import xarray as xr

import xtimescale as xt
from benchmarks.measuring import duration, machine, report, verdict
from xtimescale.study.demo import write_dataset

# Neither the seed nor this model had a part in choosing how a study is analysed.
SEED, MODEL = 19_071, "cochlear"
CONFIG = '[tci]\ntask = "tci"\ndesign = "stimuli/design.tsv"\n'
PATIENTS = {"n_responsive": 12, "n_silent": 15, "reliability": 0.15}
HOUR = {"n_responsive": 8, "n_silent": 120, "n_repetitions": 12, "n_runs": 1, "rate": 1024}
# This many studies are each killed this often, before they may finish.
N_RESUMED, N_KILLS = 3, 3
# The topic under which the report must name each planted fault.
TOPICS = {
    "flat channel": "Bad channel",
    "log latency": "Log latency",
    "late run": "Late run",
    "seizure": "Bad span",
    "mislabelled block": "Mislabelled",
    "aborted trial": "Aborted trial",
    "corrupt file": "Failed",
}
FINISHED = (0, 3)


class Cost(NamedTuple):
    seconds: float
    gigabytes: float
    killed: bool


def papers_stimuli(shared: Path) -> tuple[xr.DataArray, xt.tci.Design]:
    folder = shared / "data" / "tci-paper"
    audio = xt.read_audio(sorted((folder / "stimuli").glob("*.wav")), mono=True)
    return audio.rename(source="sequence"), xt.tci.Design.from_table(folder / "design.tsv")


def analyse(root: Path, output: Path, n_steps: float = np.inf, delay: float = 0.0) -> Cost:
    """Run the command in a process of its own, and watch its memory and that of its children.

    It is killed `delay` seconds after the output has the records of `n_steps` steps.
    """
    (config := root.with_name("study.toml")).write_text(CONFIG)
    command = [sys.executable, "-m", "xtimescale", "study", root, "-o", output, "--config", config]
    start, peak = time.perf_counter(), 0
    with psutil.Popen(list(map(str, command)), stdout=subprocess.DEVNULL) as process:
        while process.poll() is None:
            with suppress(psutil.NoSuchProcess):
                family = [process, *process.children(recursive=True)]
                peak = max(peak, sum(one.memory_info().rss for one in family))
                if n_finished(output) >= n_steps:
                    time.sleep(delay)
                    process.kill()
                    process.wait()
            time.sleep(0.02)
    killed = process.returncode == -signal.SIGKILL and n_steps < np.inf
    if not killed and process.returncode not in FINISHED:
        raise subprocess.CalledProcessError(process.returncode, command)
    return Cost(time.perf_counter() - start, peak / 1e9, killed)


def n_finished(output: Path) -> int:
    return len(list(output.glob(".steps/[!.]*.json")))


def read_tsv(path: Path) -> pd.DataFrame:
    return pd.read_csv(path, sep="\t", dtype={"subject": str})


def stamps(output: Path) -> dict[str, int]:
    """When each subject's files and each step's record were last written."""
    files = [*output.glob("sub-*/**/*"), *output.glob(".steps/*")]
    return {str(f.relative_to(output)): f.stat().st_mtime_ns for f in files if f.is_file()}


def accuracy(shared: Path, folder: Path) -> list[bool]:
    audio, design = papers_stimuli(shared)
    # Patient 05 arrives later, and 06 has the corrupt file.
    cohort = xt.simulate.study(audio, n_subjects=5, model=MODEL, seed=SEED, **PATIENTS)
    root, output, later = folder / "bids", folder / "derivatives", folder / "later"
    write_dataset(cohort, design, root)
    (root / "sub-05").rename(later)
    first = analyse(root, output)
    report("The first run", duration(first.seconds))
    met = [*judge_windows(cohort.electrodes, output), judge_report(cohort.faults, output)]

    share = analyse(root, output).seconds / first.seconds
    met.append(verdict("An unchanged rerun, of the first run's time", 100 * share, 10, "%"))
    before = stamps(output)
    later.rename(root / "sub-05")
    report("With a new patient", duration(analyse(root, output).seconds))
    written = [name for name, stamp in stamps(output).items() if before.get(name) != stamp]
    others = [name for name in written if "sub-05" not in name and "summary" not in name]
    met.append(verdict("Files of others that a new patient rewrites", len(others), 0))
    subjects = read_tsv(output / "windows.tsv")["subject"].nunique()
    report("Patients in the table after that", str(subjects), "5", subjects == 5)
    return [*met, subjects == 5]


def judge_windows(truth: pd.DataFrame, output: Path) -> list[bool]:
    columns = ["subject", "electrode", "width", "reliability", "included"]
    truth = truth[truth["subject"] <= "04"]
    table = truth.merge(read_tsv(output / "windows.tsv")[columns], how="left")
    table["included"] = table["included"].eq(True)
    responsive, silent = table[table["responsive"]], table[~table["responsive"]]
    # A silent electrode that is marked as bad has had no chance to be included.
    silent = silent.dropna(subset="reliability")
    r, included = responsive["reliability"].median(), responsive[responsive["included"]]
    as_planned = bool(0.12 <= r <= 0.18)
    report("Median reliability of responsive electrodes", f"{r:.3f}", "0.12 to 0.18", as_planned)
    report("Responsive electrodes included", f"{len(included)} of {len(responsive)}")
    ratio = included["width"] / included["true_width"]
    report("Median bias of their widths", f"{100 * (ratio.median() - 1):+.1f} %")
    false = 100 * silent["included"].mean()
    return [
        as_planned,
        verdict("Median error of their widths", 100 * (ratio - 1).abs().median(), 6, "%"),
        verdict(f"Included of {len(silent)} silent electrodes", false, 2, "%"),
    ]


def judge_report(faults: pd.DataFrame, output: Path) -> bool:
    """Look for each fault in what the report's first section shows without a click."""
    page = (output / "report.html").read_text("utf-8")
    section = page.partition('id="attention"')[2].partition("</section>")[0]
    shown = re.sub(r"<details.*?</details>", "", section, flags=re.DOTALL)
    shown = " ".join(html.unescape(re.sub(r"<[^>]+>", "", shown)).split())
    findings = read_tsv(output / "findings.tsv").query("level != 'note'")
    missed, explained = [], set[int]()
    for fault in faults.itertuples():
        own = findings[
            (findings["subject"] == fault.subject) & (findings["topic"] == TOPICS[fault.fault])
        ]
        own = own[own["text"].str.contains(f"run-{fault.run}" if fault.run else "")]
        explained |= set(own.index)
        if not any(" ".join(text.split()) in shown for text in own["text"]):
            missed.append(fault.fault)
    result = f"{len(faults) - len(missed)} of {len(faults)}" + "".join(f", no {m}" for m in missed)
    report("Planted faults that the report begins with", result, "All", not missed)
    others = findings["topic"].drop(list(explained))
    report("Other findings that ask for attention", ", ".join(others) or "None")
    return not missed


def kill(shared: Path, folder: Path) -> list[bool]:
    sounds = xt.simulate.sounds(8, duration=1, seed=SEED)
    audio, design = xt.tci.make_stimuli(sounds, segment_durations=[0.0625, 0.125, 0.25, 0.5])
    sizes = {"n_subjects": 3, "n_responsive": 2, "n_silent": 2, "widths": (0.05, 0.2)}
    root = folder / "bids"
    write_dataset(xt.simulate.study(audio, seed=SEED, **sizes), design, root)
    analyse(root, folder / "whole")
    expected, total = tables(folder / "whole"), n_finished(folder / "whole")
    rng, output, n_different, n_killed = np.random.default_rng(SEED), folder / "killed", 0, 0
    for _ in range(N_RESUMED):
        # The last kill falls in the last step, which writes the tables.
        points = [*np.sort(rng.choice(np.arange(1, total - 1), N_KILLS - 1, False)), total - 1]
        for n_steps in points:
            n_killed += analyse(root, output, n_steps, rng.uniform(0, 0.5)).killed
        analyse(root, output)
        n_different += tables(output) != expected
        shutil.rmtree(output)
    fewest = N_RESUMED * (N_KILLS - 1)
    enough = n_killed >= fewest and "windows.tsv" in expected
    report(f"Kills in {N_RESUMED} studies", str(n_killed), f"At least {fewest}", enough)
    return [enough, verdict("Studies whose tables differ in any byte", n_different, 0)]


def tables(output: Path) -> dict[str, bytes]:
    return {str(path.relative_to(output)): path.read_bytes() for path in output.rglob("*.tsv")}


def memory(shared: Path, folder: Path) -> list[bool]:
    audio, design = papers_stimuli(shared)
    root, aside = folder / "bids", folder / "aside"
    sizes = {"n_responsive": 2, "n_silent": 14, "n_repetitions": 2, "faults": False}
    cohort = xt.simulate.study(audio, n_subjects=6, reliability=0.15, seed=SEED, **sizes)
    write_dataset(cohort, design, root)
    six = analyse(root, folder / "six").gigabytes
    aside.mkdir()
    for subject in sorted(root.glob("sub-*"))[2:]:
        subject.rename(aside / subject.name)
    two = analyse(root, folder / "two").gigabytes
    report("Peak memory with two patients, and with six", f"{two:.2f} and {six:.2f} GB")
    met = [verdict("Its growth", 100 * (six / two - 1), 10, "%")]

    root = folder / "hour"
    cohort = xt.simulate.study(audio, n_subjects=1, faults=False, seed=SEED, **HOUR)
    write_dataset(cohort, design, root)
    cost, events = analyse(root, folder / "long"), cohort.runs[0].events
    size = f"{events['onset'].max() / 60:.0f} minutes of {len(cohort.electrodes)} channels"
    report(f"One run of {size} at {HOUR['rate']:,} Hz", duration(cost.seconds))
    return [*met, verdict("Its peak memory", cost.gigabytes, 1.5, "GB")]


def main() -> bool:
    parts = {part.__name__: part for part in (accuracy, kill, memory)}
    parser = argparse.ArgumentParser("python -m benchmarks.study", description=__doc__)
    parser.add_argument("shared", type=Path, help="the folder of reference data")
    parser.add_argument("what", choices=parts)
    arguments = parser.parse_args()
    print(machine())
    with tempfile.TemporaryDirectory() as folder:
        return all(parts[arguments.what](arguments.shared, Path(folder)))


if __name__ == "__main__":
    sys.exit(not main())
