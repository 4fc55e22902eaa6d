"""Simulated BIDS datasets, written piece by piece."""

import json
import re

import numpy as np
import pybv
import pytest

STEM = "sub-01_task-listen"
RATE = 100


def noise(channels=2, size=1000, seed=0):
    return np.random.default_rng(seed).normal(size=(channels, size)) * 1e-5


class Dataset:
    def __init__(self, root):
        self.root = root

    def path(self, name, folder=None):
        """Where a file belongs by its name, or else in `folder` below the root."""
        if folder is None:
            folder = "/".join([*re.findall(r"(?:sub|ses)-[^_]+", name), "ieeg"])
        (self.root / folder).mkdir(parents=True, exist_ok=True)
        return self.root / folder / name

    def table(self, name, *rows, folder=None):
        """Rows are cells separated by spaces, in which "~" stands for a space."""
        text = "".join(row.replace(" ", "\t").replace("~", " ") + "\n" for row in rows)
        self.path(name, folder).write_text(text)

    def json(self, name, folder=None, **stated):
        self.path(name, folder).write_text(json.dumps(stated))

    def channels(self, names=("A1", "A2"), stem=STEM, kind="SEEG"):
        self.table(f"{stem}_channels.tsv", "name type", *(f"{name} {kind}" for name in names))

    def signal(self, stem=STEM, values=None, names=("A1", "A2"), markers=(), date=None):
        """Write BrainVision files. Markers are lines of the .vmrk file."""
        path = self.path(f"{stem}_ieeg.vhdr")
        pybv.write_brainvision(
            data=noise(len(names)) if values is None else values,
            sfreq=RATE,
            ch_names=list(names),
            fname_base=path.stem,
            folder_out=path.parent,
            meas_date=date,
            overwrite=True,
        )
        with path.with_suffix(".vmrk").open("a") as file:
            file.writelines(f"Mk{at}={line}\n" for at, line in enumerate(markers, 2))
        return path

    def run(self, stem=STEM, names=("A1", "A2"), **options):
        self.channels([name.replace(" ", "~") for name in names], stem)
        return self.signal(stem, names=names, **options)


@pytest.fixture
def bids(tmp_path):
    # Brackets mean something else in a pattern.
    return Dataset(tmp_path / "set [v2]")


def joins(data):
    return (np.flatnonzero(np.diff(data.recording_part)) + 1).tolist()


def bad_samples(data):
    return np.flatnonzero(data.bad_span).tolist()
