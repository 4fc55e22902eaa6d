"""A study of simulated EEG whose source is too weak at every electrode."""

import json

import mne
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

import xtimescale as xt
from tests.study.conftest import CONFIG
from tests.study.test_report_text import text_of
from tests.study.writing import read_tsv, texts_of, write_run, write_tsv

pytestmark = pytest.mark.slow

RATE, WIDTH, N_REPETITIONS = 100, 0.1, 4
PLACES = mne.channels.make_standard_montage("biosemi32").get_positions()["ch_pos"]


@pytest.fixture(scope="module")
def root(tmp_path_factory):
    """Subject 01 has the source, and 02 the same noise alone. The noise is mostly shared."""
    root, rng = tmp_path_factory.mktemp("eeg") / "bids", np.random.default_rng(0)
    audio, design = xt.tci.make_stimuli(
        xt.simulate.sounds(6, duration=1), segment_durations=[0.0625, 0.125, 0.25, 0.5]
    )
    (root / "stimuli").mkdir(parents=True)
    design.to_table(root / "stimuli" / "design.tsv")
    clean = xt.simulate.clean_responses(audio, width=WIDTH, center=0.12, rate=RATE)
    clean = clean.sel(time=slice(0, None)).transpose("sequence", "time")
    clean = clean.reindex(time=np.arange(650) / RATE, method="nearest", tolerance=1e-3).fillna(0)
    order = np.concatenate([rng.permutation(len(clean)) for _ in range(N_REPETITIONS)])
    source = np.r_[np.zeros(RATE), clean.values[order].ravel(), np.zeros(3 * RATE)]
    onsets = 1 + np.arange(order.size) * clean.sizes["time"] / RATE
    events = {"onset": onsets, "duration": 6.0, "trial_type": clean["sequence"].values[order]}
    points = np.array(list(PLACES.values()))
    pattern = np.exp(-((np.linalg.norm(points - PLACES["FC2"], axis=1) / 0.07) ** 2))
    noise = 4 * rng.normal(size=(32, 6)) @ rng.normal(size=(6, source.size))
    noise += rng.normal(size=noise.shape)
    for subject, gain in {"01": 0.5, "02": 0.0}.items():
        values = noise + gain * np.outer(pattern, source / source.std())
        write_run(root, subject, "tci", values, RATE, kind="eeg", events=events, name=list(PLACES))
    # One presentation of subject 01 was logged too early, which no electrode can show.
    late = events | {"onset": onsets - 0.08 * (np.arange(order.size) == 5)}
    write_tsv(root / "sub-01" / "eeg" / "sub-01_task-tci_run-1_events.tsv", late)
    prefix = root / "sub-01" / "eeg" / "sub-01"
    table = {"name": list(PLACES), **dict(zip("xyz", points.T, strict=True))}
    write_tsv(prefix.with_name("sub-01_electrodes.tsv"), table)
    stated = {"EEGCoordinateSystem": "CapTrak", "EEGCoordinateUnits": "m"}
    prefix.with_name("sub-01_coordsystem.json").write_text(json.dumps(stated))
    return root


@pytest.fixture(scope="module")
def result(root):
    return xt.study.run(root, root.parent / "output", config=CONFIG)


def test_the_source_is_found_and_nothing_without_it(result):
    table = read_tsv(result.tables["tci"])
    assert table.electrode.tolist() == ["component1", "component2", "component3"] * 2
    assert table.included.tolist() == [True] + [False] * 5
    assert table.width[0] == pytest.approx(WIDTH, rel=0.15)
    assert set(table.status[1:]) == {"unreliable"}
    assert table.width[1:].isna().all()
    assert table.component_p_value[0] < 1e-3 < table.component_p_value[3]
    warned = [one.topic for one in result.findings if one.subject == "01" and one.level != "note"]
    assert warned == ["Shifted presentation"]
    assert "No component has a window" in texts_of(result, "No windows")


def test_a_component_has_a_pattern_and_no_position(result):
    output = result.report.parent
    assert not {"x", "y", "z", "landmark_distance"} & set(read_tsv(result.tables["tci"]))
    assert {file.stem for file in output.glob("figures/*")} == {
        *("sub-01_components", "sub-02_components", "tci_population")
    }
    found = xt.open(next(output.glob("sub-01/eeg/*_components.zarr")))
    assert found.pattern.sel(component=1).compute().idxmax() in ("FC2", "F4", "C4", "Cz", "Fz")
    assert "sub-02" in text_of(result.report, "patterns")
    assert not pyplot.get_fignums()


def test_the_report_says_what_was_done(result):
    methods = text_of(result.report, "methods")
    for words in [
        "32 electrodes we derived 3 components",
        "were not flagged",
        "NeuroImage 98",
        "1 was shifted",
    ]:
        assert words in methods
    assert "1 of 6 components included" in text_of(result.report, "headline")
    assert "does not repeat well enough." in text_of(result.report, "exclusions")


def test_no_electrode_alone_is_selected(root, tmp_path):
    config = {"tci": CONFIG["tci"] | {"components": 0, "widths": [0.1], "n_null": 0}}
    table = read_tsv(xt.study.run(root, tmp_path, config=config, subjects="01").tables["tci"])
    assert table.electrode.tolist() == list(PLACES)
    assert set(table.excluded_by) == {"selection"}


def test_components_stand_beside_the_measures_of_electrodes(root, tmp_path):
    keys = {"components": 1, "method": "published", "widths": [0.1], "n_null": 0, "repair": False}
    config = {"tci": CONFIG["tci"] | keys, "timescale": {"task": "tci"}}
    xt.study.run(root, tmp_path, config=config, subjects="01")
    table = pd.read_csv(tmp_path / "measures.tsv", sep="\t").set_index("electrode")
    assert table.index.tolist() == ["component1", *PLACES]
    assert table.tci_width.notna().tolist() == [True] + [False] * 32
    assert table.x.isna().tolist() == [True] + [False] * 32


def test_a_column_of_onsets_is_for_units(root, tmp_path):
    with pytest.raises(xt.InputError, match="which is for NWB sessions"):
        xt.study.run(root, tmp_path, config={"tci": CONFIG["tci"] | {"onset_column": "on"}})
