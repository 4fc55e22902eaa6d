"""BIDS sidecars are matched to the signal by name."""

import json
import shutil
import sys

import mne
import mne_bids
import numpy as np
import pandas as pd
import pybv
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import xtimescale as xt
from xtimescale import annotations, read_bids, to_mne

VALUES = np.random.default_rng(0).normal(size=(4, 1000)) * 1e-5
NAMES = ["01", "A'2", "NA", "TRIG"]
STEM = "sub-01_task-listen_run-01"


def table(path, *rows):
    path.write_text("".join(row.replace(" ", "\t") + "\n" for row in rows), "utf-8-sig")


@pytest.fixture
def folder(tmp_path):
    """A simulated recording, whose tables each have an order of their own."""
    folder = tmp_path / "sub-01" / "ieeg"
    pybv.write_brainvision(
        data=VALUES, sfreq=100, ch_names=NAMES, fname_base=f"{STEM}_ieeg", folder_out=folder
    )
    table(
        folder / f"{STEM}_channels.tsv",
        "name type units status group",
        "TRIG TRIG n/a n/a n/a",
        "NA SEEG uV good b",
        "01 ECOG uV bad a",
        "A'2 seeg uV good b",
    )
    table(
        folder / "sub-01_space-ACPC_electrodes.tsv",
        "name x y z size type",
        "A'2 4 5 6 2 depth",
        "unused 0 0 1 2 depth",
        "NA n/a n/a n/a n/a depth",
        "01 1 2 3 4.5 surface",
    )
    system = {"iEEGCoordinateSystem": "ACPC", "iEEGCoordinateUnits": "mm"}
    (folder / "sub-01_space-ACPC_coordsystem.json").write_text(json.dumps(system))
    table(
        folder / f"{STEM}_events.tsv",
        "onset duration trial_type value word description",
        "7.25 n/a n/a 12 n/a x",
        "1.5 0.5 tone 3 007 y",
        "-1 0 early n/a NA z",
    )
    # Inherited from the root of the dataset.
    stated = {"PowerLineFrequency": 50, "RecordingDuration": 9.99, "SamplingFrequency": 100}
    (tmp_path / "task-listen_ieeg.json").write_text(json.dumps(stated))
    return folder


@pytest.mark.slow
def test_columns_become_coordinates(folder, tmp_path, no_compute):
    with no_compute():
        data = read_bids(tmp_path, subject=1, run="1")
    assert data.chunks
    assert_allclose(data, VALUES, rtol=1e-6)
    expected = {
        "electrode": NAMES,
        "subject": ["01"] * 4,
        "channel_type": ["ecog", "seeg", "seeg", "stim"],
        "bad": [True, False, False, False],
        "group": ["a", "b", "b", ""],
        "bids_type": ["ECOG", "seeg", "SEEG", "TRIG"],
        "channel_status": ["bad", "good", "good", ""],
        "electrode_type": ["surface", "depth", "depth", ""],
    }
    assert {name: data[name].values.tolist() for name in expected} == expected
    assert_allclose(data.y, [0.002, 0.005, np.nan, np.nan])
    assert_array_equal(data["size"], [4.5, 2, np.nan, np.nan])
    assert (data.y.units, data.y.coordinate_system) == ("m", "ACPC")
    assert data.identical(read_bids(folder / f"{STEM}_ieeg.vhdr"))
    data.to_zarr(tmp_path / "plain.zarr", consolidated=False)
    data.to_netcdf(tmp_path / "plain.nc")
    raw = to_mne(data)
    assert (raw.info["line_freq"], raw.info["bads"]) == (50, ["01"])
    assert_allclose(raw.get_montage().get_positions()["ch_pos"]["01"], [0.001, 0.002, 0.003])
    assert raw.annotations.extras[0]["word"] == "007"


def test_events_keep_all_columns(folder, tmp_path):
    xt.save(read_bids(tmp_path), tmp_path / "saved.zarr")
    events = annotations(xt.open(tmp_path / "saved.zarr"))
    assert events.onset.tolist() == [-1, 1.5, 7.25]
    assert events.label.tolist() == ["early", "tone", "12"]
    assert events.word[:2].tolist() == ["NA", "007"]
    assert_array_equal(events.duration, [0, 0.5, np.nan])
    assert_array_equal(events.value, [np.nan, 3, 12])
    assert list(events)[3:] == ["trial_type", "value", "word", "description"]
    assert annotations(read_bids(tmp_path).sel(time=slice(1, 5))).label.tolist() == ["tone"]


def test_events_count_from_the_first_sample(folder, tmp_path):
    (folder / f"{STEM}_ieeg.vhdr").unlink()
    raw = mne.io.RawArray(VALUES, mne.create_info(NAMES, 100), first_samp=200, verbose="error")
    raw.save(folder / f"{STEM}_ieeg.fif", fmt="double", verbose="error")
    data = read_bids(tmp_path)
    assert_array_equal(data.sel(time=annotations(data).onset[1]), VALUES[:, 150])


def test_ambiguity_is_refused(folder, tmp_path):
    table(folder / "sub-01_space-MNI305_electrodes.tsv", "name x y", *(f"{n} 7 8" for n in NAMES))
    with pytest.raises(xt.InputError, match="Choose one with space="):
        read_bids(tmp_path)
    assert read_bids(tmp_path, space="ACPC").x[0] == 0.001
    with pytest.warns(xt.DataWarning, match="no known unit"):
        assert read_bids(tmp_path, space="MNI305").x.isnull().all()
    with pytest.raises(xt.InputError, match="space='Talairach'"):
        read_bids(tmp_path, space="Talairach")
    shutil.copy(folder / f"{STEM}_ieeg.vhdr", folder / "sub-01_task-listen_run-02_ieeg.vhdr")
    with pytest.raises(xt.InputError, match="2 recordings"):
        read_bids(tmp_path, subject="sub-01")
    with pytest.raises(xt.InputError, match=r"task='rest'.*run-02"):
        read_bids(tmp_path, task="rest")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("A'2", "A2", "does not list. Only in the table: 'A2'"),
        ("A'2", "01", "'01' more than once"),
        ("bad", "noisy", "status 'noisy'"),
    ],
)
def test_a_table_that_does_not_fit_is_refused(folder, tmp_path, old, new, message):
    path = folder / f"{STEM}_channels.tsv"
    path.write_bytes(path.read_bytes().replace(old.encode(), new.encode()))
    with pytest.raises(xt.InputError, match=message):
        read_bids(tmp_path)


def test_a_signal_shorter_than_stated_is_truncated(folder, tmp_path):
    samples = folder / f"{STEM}_ieeg.eeg"
    samples.write_bytes(samples.read_bytes()[: 16 * 500])
    with pytest.raises(xt.InputError, match="holds 5 s, and RecordingDuration"):
        read_bids(tmp_path)
    assert read_bids(tmp_path, allow_truncated=True).sizes["time"] == 500


def test_the_extra_is_named(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "mne_bids", None)
    with pytest.raises(xt.InputError, match="extra 'bids'"):
        read_bids(tmp_path)


def test_eeg_equals_what_mne_bids_reads(tmp_path):
    path = mne_bids.BIDSPath("02", "a", "tones", datatype="eeg", root=tmp_path)
    with mne.use_log_level("error"):
        info = mne.create_info(["Cz", "Pz", "Fz", "EOG"], 100, ["eeg", "eeg", "eeg", "eog"])
        raw = mne.io.RawArray(VALUES, info).set_montage("easycap-M1")
        raw.set_annotations(mne.Annotations([1, 2.5], 0.1, ["low", "high"])).info["bads"] = ["Pz"]
        path = mne_bids.write_raw_bids(raw, path, allow_preload=True, format="EDF")
        expected = mne_bids.read_raw_bids(path)
    back = to_mne(read_bids(path))
    assert_array_equal(back.get_data(), expected.get_data())
    assert back.get_channel_types() == expected.get_channel_types()
    assert back.info["bads"] == ["Pz"]
    assert_array_equal(back.annotations.onset, expected.annotations.onset)
    assert list(back.annotations.description) == ["low", "high"]
    for ours, theirs in zip(back.info["chs"][:3], expected.info["chs"], strict=False):
        assert_allclose(ours["loc"][:3], theirs["loc"][:3], atol=1e-7)
        assert ours["coord_frame"] == theirs["coord_frame"]


@pytest.mark.parametrize(("subject", "n_channels"), [("cm4", 61), ("cm8", 52)])
def test_real_sidecars(shared, tmp_path, subject, n_channels):
    root = shared("data/formats/bids/ieeg_filtered_speech")
    stem = f"sub-{subject}_task-FilteredSpeech"
    with pytest.raises(xt.InputError, match=rf"needs a file that is missing.*{stem}_ieeg\.eeg"):
        read_bids(root, subject=subject)

    folder = tmp_path / f"sub-{subject}" / "ieeg"
    folder.mkdir(parents=True)
    for file in (root / f"sub-{subject}" / "ieeg").iterdir():
        shutil.copyfile(file, folder / file.name)
    simulated = np.random.default_rng(0).normal(size=(2000, n_channels)).astype("<f4")
    simulated.tofile(folder / f"{stem}_ieeg.eeg")
    data = read_bids(tmp_path, allow_truncated=True)
    assert_allclose(data, simulated.T * 1e-7, rtol=1e-6)
    assert set(data.channel_type.values) == {"ecog"}
    assert not data.bad.any()

    def sidecar(name):
        return pd.read_csv(folder / name, sep="\t", index_col="name").loc[data.electrode.values]

    assert data.x.isnull().all()
    assert data.electrode_x.units == "pixels"
    assert_allclose(data.electrode_x, sidecar(f"sub-{subject}_electrodes.tsv").x)
    assert data.description.values.tolist() == sidecar(f"{stem}_channels.tsv").description.tolist()
    events = pd.read_csv(folder / f"{stem}_events.tsv", sep="\t").sort_values(
        "onset", kind="stable"
    )
    assert_allclose(annotations(data).onset, events.onset)
    assert_array_equal(annotations(data).trial_num, events.trial_num)
