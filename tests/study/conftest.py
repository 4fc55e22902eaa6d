"""One small simulated study, which is written once and analysed once. Copy it to change it."""

from pathlib import Path
from typing import NamedTuple

import pandas as pd
import pytest

import xtimescale as xt
from xtimescale.study.demo import write_dataset

CONFIG = {"tci": {"task": "tci", "design": "stimuli/design.tsv"}}


class SmallStudy(NamedTuple):
    """`truth` and `faults` are the tables `electrodes` and `faults` of `xt.simulate.study`."""

    root: Path
    truth: pd.DataFrame
    faults: pd.DataFrame


@pytest.fixture(scope="session")
def small_study(tmp_path_factory):
    """Patients 01 to 03, and 04 with a corrupt file. G1 to G4 respond, and G5 to G7 do not.

    Each has four runs of the task "tci", and 30 s of the task "rest".
    """
    sounds = xt.simulate.sounds(8, duration=1)
    audio, design = xt.tci.make_stimuli(sounds, segment_durations=[0.0625, 0.125, 0.25, 0.5])
    cohort = xt.simulate.study(
        audio,
        n_subjects=3,
        n_responsive=4,
        n_silent=3,
        widths=(0.05, 0.2),
        reliability=0.35,
        rest=30,
    )
    root = tmp_path_factory.mktemp("study") / "bids"
    write_dataset(cohort, design, root)
    return SmallStudy(root, cohort.electrodes, cohort.faults)


@pytest.fixture(scope="session")
def small_result(small_study, tmp_path_factory):
    """The result of the least configuration."""
    with pytest.warns(xt.DataWarning, match="Subject '04' failed"):
        return xt.study.run(small_study.root, tmp_path_factory.mktemp("output"), config=CONFIG)
