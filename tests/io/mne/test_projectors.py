"""Projectors that wait are named, and applied on request as MNE applies them."""

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import xtimescale as xt

VALUES = np.random.default_rng(0).normal(size=(5, 1000)) * 1e-5


@pytest.fixture(autouse=True)
def _quiet():
    with mne.use_log_level("error"):
        yield


@pytest.fixture
def raw():
    raw = mne.io.RawArray(VALUES, mne.create_info(list("ABCDE"), 100, ["eeg"] * 4 + ["misc"]))
    raw.set_eeg_reference(projection=True).info["bads"] = ["D"]
    return raw


def test_values_stay_and_the_projectors_are_named(raw):
    data = xt.from_mne(raw)
    assert_array_equal(data, VALUES)
    assert data.pending_projectors == "Average EEG reference"
    assert not xt.to_mne(data).info["projs"][0]["active"]
    for without in (raw.copy().pick(["D", "E"]), raw.copy().apply_proj()):
        assert "pending_projectors" not in xt.from_mne(without).attrs


def test_they_are_applied_as_by_mne(raw, tmp_path, no_compute):
    expected = raw.copy().apply_proj().get_data()
    (folder := tmp_path / "sub-01" / "eeg").mkdir(parents=True)
    [path] = raw.save(folder / "sub-01_task-rest_eeg.fif", fmt="double")
    rows = ["name\ttype\tstatus", *(f"{name}\tEEG\tgood" for name in "ABC"), "D\tEEG\tbad"]
    (folder / "sub-01_task-rest_channels.tsv").write_text("\n".join([*rows, "E\tMISC\tgood"]))
    lazy = mne.io.read_raw(path)
    with no_compute():
        arrays = [
            xt.from_mne(raw, apply_projectors=True),
            xt.from_mne(lazy, chunks={"electrode": 1, "time": 300}, apply_projectors=True),
            xt.read_recording(path, apply_projectors=True),
            xt.read_bids(path, apply_projectors=True),
        ]
    for data in arrays:
        assert_allclose(data, expected, atol=1e-18)
        assert "pending_projectors" not in data.attrs
        assert xt.to_mne(data).info["projs"][0]["active"]
    assert not raw.proj
    assert not lazy.proj


def test_epochs_averages_and_what_cannot_be_projected(raw):
    epochs = mne.Epochs(raw, [[200, 0, 1], [500, 0, 1]], proj=False, baseline=None)
    data = xt.from_mne(epochs, apply_projectors=True)
    assert_allclose(data, epochs.copy().apply_proj().get_data())
    average = xt.from_mne([epochs.average("all")], apply_projectors=True)
    assert_allclose(average[0], data.mean("trial"), atol=1e-18)
    with pytest.raises(xt.InputError, match="cannot be applied to a EpochsTFR"):
        xt.from_mne(epochs.compute_tfr("morlet", [20], n_cycles=2), apply_projectors=True)
    with pytest.raises(xt.InputError, match="apply_projectors"):
        xt.from_mne(raw, apply_projectors="yes")


def test_a_bad_span_goes_where_the_projector_takes_its_artefact(raw):
    labels, names = ["BAD_pop", "BAD_pop", "spike"], [["A"], ["E"], ["A"]]
    raw.set_annotations(mne.Annotations([1, 3, 5], 1, labels, ch_names=names))
    data = xt.from_mne(raw, apply_projectors=True)
    assert xt.annotations(data).electrodes.tolist() == ["A, B, C", "E", "A"]
