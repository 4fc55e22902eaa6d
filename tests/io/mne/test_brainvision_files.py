"""BrainVision headers that name the wrong files or round the rate."""

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose

import xtimescale as xt
from tests.io.mne.marked_files import brainvision


def run(stem, level, inner=None, interval=10_000):
    markers = [f"Stimulus,S{level},{100 * level + 1},1,0"]
    return brainvision(stem, np.full((1, 500), level), interval, markers, inner=inner)


def levels(path, **options):
    """Tell whose samples and whose markers were read."""
    data = xt.read_recording(path, **options)
    return round(data.mean().compute().item() * 1e6), *xt.annotations(data).onset


@pytest.mark.parametrize("inner", ["before", "$b", "C:\\data\\before"])
def test_a_renamed_set_is_read(tmp_path, inner):
    assert levels(run(tmp_path / "after", 2, inner)) == (2, 2)


def test_a_header_that_names_another_runs_files(tmp_path):
    run(tmp_path / "one", 1)
    path = run(tmp_path / "two", 2, "one")
    with pytest.warns(xt.DataWarning, match=r"two\.vhdr names one\.eeg and one\.vmrk"):
        assert levels(path) == (2, 2)
    chosen = {"data_fname": "one.eeg", "marker_fname": "one.vmrk"}
    assert levels(path, overrides=chosen) == (1, 1)
    path.with_suffix(".eeg").unlink()
    path.with_suffix(".vmrk").unlink()
    assert levels(path) == (1, 1)


def test_a_second_marker_file_is_meant(tmp_path):
    path = run(tmp_path / "one", 1)
    corrected = path.with_suffix(".vmrk").read_text().replace(",101,", ",301,")
    (tmp_path / "corrected.vmrk").write_text(corrected)
    path.write_bytes(path.read_bytes().replace(b"one.vmrk", b"corrected.vmrk"))
    assert levels(path) == (1, 3)


@pytest.mark.parametrize("digits", [".6g", ".2f", ".1f", ".17g"])
@pytest.mark.parametrize("rate", [256, 600, 1024, 1200, 2048, 4800])
def test_a_rounded_interval_gives_the_round_rate(tmp_path, rate, digits):
    data = xt.read_recording(run(tmp_path / "one", 1, interval=f"{1e6 / rate:{digits}}"))
    assert xt.to_mne(data).info["sfreq"] == rate
    assert_allclose(xt.annotations(data).onset * rate, 100, atol=0.01)


@pytest.mark.parametrize("interval", ["40.96", "300", "833.000", "1664.96", "3000", "1e3"])
def test_an_exact_interval_stays(tmp_path, interval):
    path = run(tmp_path / "one", 1, interval=interval)
    rate = mne.io.read_raw(path, verbose="error").info["sfreq"]
    assert xt.to_mne(xt.read_recording(path)).info["sfreq"] == rate
    assert xt.read_recording(path, overrides={"sfreq": 125}).time[1] == 0.008


def test_a_lost_marker_file_is_reported(tmp_path):
    path = run(tmp_path / "één", 1)
    path.with_suffix(".vmrk").unlink()
    with pytest.warns(xt.DataWarning, match=r"'één\.vmrk' not found; no annotations"):
        assert levels(path) == (1,)


def test_a_header_without_a_marker_file(tmp_path):
    path = run(tmp_path / "one", 1)
    path.write_bytes(path.read_bytes().replace(b"MarkerFile=", b";"))
    assert levels(path) == (1,)


@pytest.mark.parametrize("overrides", [{"sfreq": 0}, {"rate": 100}, "sfreq"])
def test_senseless_overrides_are_refused(tmp_path, overrides):
    with pytest.raises(xt.InputError, match="override"):
        xt.read_recording(run(tmp_path / "one", 1), overrides=overrides)
