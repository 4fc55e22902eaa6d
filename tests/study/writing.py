"""Arrays written as a BIDS dataset, for studies whose truth a test sets itself."""

import json

import numpy as np
import pandas as pd


def write_tsv(path, columns):
    path.parent.mkdir(parents=True, exist_ok=True)
    pd.DataFrame(columns).to_csv(path, sep="\t", index=False, na_rep="n/a")


def write_run(root, subject, task, values, rate, *, run=1, kind="ieeg", events=None, **channels):
    """Write (electrode, time) in microvolts. `channels` are columns of channels.tsv."""
    stem = root / f"sub-{subject}" / kind / f"sub-{subject}_task-{task}_run-{run}"
    names = channels.pop("name", [f"G{number + 1}" for number in range(len(values))])
    described = {"name": names, "type": "ECOG" if kind == "ieeg" else "EEG", "units": "uV"}
    write_tsv(stem.with_name(f"{stem.name}_channels.tsv"), described | channels)
    if events is not None:
        write_tsv(stem.with_name(f"{stem.name}_events.tsv"), events)
    common = f"\n\n[Common Infos]\nCodepage=UTF-8\nDataFile={stem.name}_{kind}.eeg\n"
    texts = {
        "json": json.dumps({"SamplingFrequency": rate, "PowerLineFrequency": 60}),
        "vmrk": f"Brain Vision Data Exchange Marker File, Version 1.0{common}\n[Marker Infos]\n",
        "vhdr": f"Brain Vision Data Exchange Header File Version 1.0{common}"
        f"MarkerFile={stem.name}_{kind}.vmrk\nDataFormat=BINARY\nDataOrientation=MULTIPLEXED\n"
        f"NumberOfChannels={len(names)}\nSamplingInterval={1e6 / rate}\n\n"
        "[Binary Infos]\nBinaryFormat=IEEE_FLOAT_32\n\n[Channel Infos]\n"
        + "".join(f"Ch{number}={name},,1,µV\n" for number, name in enumerate(names, 1)),
    }
    for ending, text in texts.items():
        stem.with_name(f"{stem.name}_{kind}.{ending}").write_text(text, encoding="utf-8")
    np.asarray(values).T.astype("<f4").tofile(stem.with_name(f"{stem.name}_{kind}.eeg"))
    (root / "dataset_description.json").write_text('{"Name": "Test", "BIDSVersion": "1.10.0"}')


def write_positions(root, subject, millimetres, system, **columns):
    prefix = root / f"sub-{subject}" / "ieeg" / f"sub-{subject}"
    names = [f"G{number + 1}" for number in range(len(millimetres))]
    table = {"name": names, **dict(zip("xyz", np.transpose(millimetres), strict=True)), **columns}
    write_tsv(prefix.with_name(f"{prefix.name}_electrodes.tsv"), table)
    stated = {"iEEGCoordinateSystem": system, "iEEGCoordinateUnits": "mm"}
    prefix.with_name(f"{prefix.name}_coordsystem.json").write_text(json.dumps(stated))


def write_envelope(path, values, rate):
    write_tsv(path, {"time": np.arange(len(values)) / rate, "envelope": values})


def read_tsv(path):
    return pd.read_csv(path, sep="\t", dtype={"subject": str})


def texts_of(result, topic):
    """Join the findings of one topic."""
    return " ".join(finding.text for finding in result.findings if finding.topic == topic)
