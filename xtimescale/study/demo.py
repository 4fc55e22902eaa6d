"""A simulated study, written as an iEEG-BIDS dataset, and its results beside the truth."""

import json
import os
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from xtimescale import simulate, tci
from xtimescale._core.electrodes import texts
from xtimescale._core.errors import ExistingFileError
from xtimescale._core.time_axis import time_axis
from xtimescale.simulate.cohort import Cohort, Run

_SPACE = "MNI152NLin2009cAsym"
_SAMPLES_AT_ONCE = 2**16
_README = """\
A simulated study of temporal context invariance, written by xtimescale. No person was recorded.

sourcedata/simulated_electrodes.tsv has each electrode's true values, in seconds and metres.
sourcedata/simulated_faults.tsv lists the faults that were planted.
"""
_CONFIG = """\
[tci]
task = "tci"
design = "stimuli/design.tsv"

[timescale]
task = "rest"
"""


def write_demo(root: Path, config: Path, seed: int) -> Cohort:
    """Write a study that is small enough to analyse in a minute, and its configuration."""
    sounds = simulate.sounds(12, duration=1, seed=seed)
    audio, design = tci.make_stimuli(sounds, segment_durations=2.0 ** np.arange(-5, 1), seed=seed)
    cohort = simulate.study(
        audio, n_responsive=5, n_silent=5, widths=(0.05, 0.25), reliability=0.25, rest=60, seed=seed
    )
    write_dataset(cohort, design, root)
    config.write_text(_CONFIG, encoding="utf-8")
    return cohort


def comparison(truth: pd.DataFrame, windows: Path) -> str:
    """Set the table of estimated windows beside the true ones."""
    columns = ["subject", "electrode", "width", "included", "excluded_by"]
    found = pd.read_csv(windows, sep="\t", usecols=columns, dtype={"subject": str})
    table = truth.merge(found, on=["subject", "electrode"])
    responsive, silent = table[table["responsive"]], table[~table["responsive"]]
    lines = [f"{'width (ms)':>40}", f"subject  electrode{'true':>11}{'estimated':>11}"]
    for row in responsive.to_dict("records"):
        true, width = 1e3 * row["true_width"], 1e3 * row["width"]
        estimate = "-" if np.isnan(width) else f"{width:.0f}"
        line = f"{row['subject']:9}{row['electrode']:9}{true:11.0f}{estimate:>11}"
        lines.append(line if row["included"] else f"{line}  excluded by {row['excluded_by']}")
    error = (responsive["width"] / responsive["true_width"] - 1)[responsive["included"]].abs()
    lines.append(
        f"\nIncluded: {error.size} of {len(responsive)} responsive electrodes, with a median error "
        f"of {error.median():.0%}, and {silent['included'].sum()} of {len(silent)} silent ones."
    )
    return "\n".join(lines)


def write_dataset(cohort: Cohort, design: tci.Design, root: Path) -> None:
    """Write a simulated study with one run in memory at a time, and never over real data."""
    readme = root / "README"
    if root.exists() and not (readme.is_file() and readme.read_bytes() == _README.encode()):
        raise ExistingFileError(f"{root} exists, and is no simulated study. Choose another folder.")
    root.mkdir(parents=True, exist_ok=True)
    readme.write_bytes(_README.encode())
    tci.write_stimuli(cohort.audio, design, root / "stimuli", overwrite=True)
    about = {"Name": "A simulated TCI study", "BIDSVersion": "1.10.0", "DatasetType": "raw"}
    _write_json(root / "dataset_description.json", about)
    subjects = "sub-" + cohort.electrodes["subject"].drop_duplicates()
    _write_tsv(root / "participants.tsv", pd.DataFrame({"participant_id": subjects}))
    _write_tsv(root / "sourcedata" / "simulated_electrodes.tsv", cohort.electrodes)
    _write_tsv(root / "sourcedata" / "simulated_faults.tsv", cohort.faults)
    for run, recording in cohort.recordings():
        levels = [f"sub-{run.subject}", *([f"ses-{run.session}"] if run.session else [])]
        prefix = root.joinpath(*levels, "ieeg", "_".join(levels))
        stem = f"{prefix}_task-{run.task}" + (f"_run-{run.run}" if run.run else "")
        _write_positions(cohort.electrodes[cohort.electrodes["subject"] == run.subject], prefix)
        _write_sidecars(run, recording, cohort.line_frequency, stem)
        signal = _write_brainvision(recording, Path(f"{stem}_ieeg.vhdr"))
        if run.is_corrupt:
            # As after a copy that was interrupted.
            os.truncate(signal, signal.stat().st_size // 3 + 1)


def _write_positions(electrodes: pd.DataFrame, prefix: Path) -> None:
    table = (1e3 * electrodes[["x", "y", "z"]]).round(2)
    table.insert(0, "name", electrodes["electrode"])
    table = table.assign(size=4.2, hemisphere=electrodes["hemisphere"])
    _write_tsv(Path(f"{prefix}_space-{_SPACE}_electrodes.tsv"), table)
    system = {"iEEGCoordinateSystem": _SPACE, "iEEGCoordinateUnits": "mm"}
    _write_json(Path(f"{prefix}_space-{_SPACE}_coordsystem.json"), system)


def _write_sidecars(run: Run, recording: xr.DataArray, line_frequency: float, stem: str) -> None:
    axis, names = time_axis(recording), texts(recording, "electrode")
    neural = texts(recording, "channel_type") == "ecog"
    channels = {
        "name": names,
        "type": np.where(neural, "ECOG", "AUDIO"),
        "units": "µV",
        "low_cutoff": np.nan,
        "high_cutoff": np.nan,
        "status": np.where(np.isin(names, run.bad), "bad", "good"),
    }
    _write_tsv(Path(f"{stem}_channels.tsv"), pd.DataFrame(channels))
    sidecar = {
        "TaskName": run.task,
        "iEEGReference": "A simulated common reference",
        "SamplingFrequency": round(axis.rate, 6),
        "PowerLineFrequency": line_frequency,
        "SoftwareFilters": "n/a",
        "RecordingDuration": axis.size / axis.rate,
        "RecordingType": "continuous",
        "ECOGChannelCount": int(neural.sum()),
    }
    _write_json(Path(f"{stem}_ieeg.json"), sidecar)
    if len(run.events):
        labels = run.events["trial_type"]
        files = (labels + ".wav").where(labels.isin(run.played["sequence"]))
        _write_tsv(Path(f"{stem}_events.tsv"), run.events.round(6).assign(stim_file=files))


def _write_brainvision(recording: xr.DataArray, header: Path) -> Path:
    """Write the three files of BrainVision, and return that of the samples.

    Of the formats that BIDS allows, MNE writes none without a further package.
    """
    signal, markers = header.with_suffix(".eeg"), header.with_suffix(".vmrk")
    names, axis = texts(recording, "electrode"), time_axis(recording)
    common = ["", "[Common Infos]", "Codepage=UTF-8", f"DataFile={signal.name}"]
    lines = [
        "Brain Vision Data Exchange Header File Version 1.0",
        *common,
        f"MarkerFile={markers.name}",
        "DataFormat=BINARY",
        "DataOrientation=MULTIPLEXED",
        f"NumberOfChannels={len(names)}",
        f"SamplingInterval={1e6 / axis.rate:.12g}",
        "\n[Binary Infos]",
        "BinaryFormat=IEEE_FLOAT_32",
        "\n[Channel Infos]",
        *(f"Ch{number}={name},,1,µV" for number, name in enumerate(names, 1)),
    ]
    header.write_text("\n".join(lines) + "\n", encoding="utf-8")
    lines = ["Brain Vision Data Exchange Marker File, Version 1.0", *common, "\n[Marker Infos]"]
    markers.write_text("\n".join(lines) + "\n", encoding="utf-8")
    with signal.open("wb") as file:
        for start in range(0, axis.size, _SAMPLES_AT_ONCE):
            block = 1e6 * recording.values[:, start : start + _SAMPLES_AT_ONCE]
            file.write(block.T.astype("<f4").tobytes())
    return signal


def _write_tsv(path: Path, table: pd.DataFrame) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    table.replace("", np.nan).to_csv(path, sep="\t", index=False, na_rep="n/a", lineterminator="\n")


def _write_json(path: Path, content: Mapping[str, object]) -> None:
    path.write_text(json.dumps(content, indent=2) + "\n", encoding="utf-8")
