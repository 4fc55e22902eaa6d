"""Units, rates and trigger codes are those of the file, also where MNE's are not."""

import edfio
import mne
import numpy as np
import pybv
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import xtimescale as xt
from tests.io.mne.marked_files import brainvision, counts, edf

CODES = np.repeat([0.0, 1, 2, 3, 4], 200)
WHOLE = {"physical_range": (-32768, 32767)}


def with_trigger(folder, values, rate=100, **options):
    signals = [
        edfio.EdfSignal(np.linspace(-1, 1, 1000), 100, label="A", physical_dimension="uV"),
        edfio.EdfSignal(values, rate, label="TRIGGER", **options),
    ]
    edfio.Edf(signals).write(folder / "simulated.edf")
    return folder / "simulated.edf"


def test_a_fast_trigger_does_not_stretch_time(tmp_path):
    path = with_trigger(tmp_path, np.repeat(CODES, 2), 200, **WHOLE)
    with pytest.raises(xt.InputError, match="lasts 10 s, and MNE makes 20 s"):
        xt.read_recording(path)
    assert xt.read_recording(path, stim_channel=None).time[-1] == 9.995
    assert xt.read_recording(path, exclude=["TRIGGER"]).time[-1] == 9.99


def test_whole_codes_are_read_without_a_word(tmp_path):
    assert_array_equal(xt.read_recording(with_trigger(tmp_path, CODES, **WHOLE))[1], CODES)


@pytest.mark.parametrize(("values", "options"), [(CODES, {}), (CODES - 1, WHOLE)])
def test_a_trigger_that_mne_changes_is_questioned(tmp_path, values, options):
    path = with_trigger(tmp_path, values, **options)
    with pytest.warns(xt.DataWarning, match="stim_channel=None"):
        assert (xt.read_recording(path)[1] != values).any()
    assert_allclose(xt.read_recording(path, stim_channel=None)[1], values, atol=1e-4)


def test_a_micro_sign_in_utf8(tmp_path):
    path = with_trigger(tmp_path, CODES, **WHOLE)
    path.write_bytes(path.read_bytes().replace(b"uV ", "µV".encode(), 1))
    data = xt.read_recording(path, exclude=["TRIGGER"])
    assert data.units == "µV"
    assert_allclose(xt.to_mne(data).get_data()[0, -1], 1e-6)


def test_brainvision_channels_keep_their_units(tmp_path):
    pybv.write_brainvision(
        data=np.full((4, 100), 1e-6),
        sfreq=100,
        ch_names=list("ABCD"),
        fname_base="simulated",
        folder_out=tmp_path,
    )
    path = tmp_path / "simulated.vhdr"
    places = "[Coordinates]\nCh1=1,0,0\nCh2=0,0,0\nCh3=0,0,0\nCh4=0,0,0\n[Comment]"
    header = path.read_text("utf-8").replace("[Comment]", places)
    header = header.replace("C,,0.1,µV", "C,,0.1,µS").replace("D,,0.1,µV", "D,,0.1,mg")
    path.write_text(header, "utf-8")
    with pytest.warns(xt.DataWarning, match=r"\['B'\]. Setting channel types to misc"):
        data = xt.read_recording(path)
    assert data.unit.values.tolist() == ["V", "V", "S", "mg"]
    assert_allclose(data[:, 0], [1e-6, 1e-6, 1e-6, 1], rtol=1e-6)


def test_mixed_rates_fail_if_mne_renames_its_fields(tmp_path):
    raw = mne.io.read_raw(with_trigger(tmp_path, CODES), verbose="error")
    del raw._raw_extras[0]["max_samp"]
    with pytest.raises(KeyError):
        xt.from_mne(raw)


def as_bids_trigger(folder, values, suffix):
    """Write a channel in "uV" that only channels.tsv calls a trigger."""
    (folder := folder / "sub-01" / "eeg").mkdir(parents=True)
    stem, microvolts = folder / "sub-01_task-rest_eeg", [np.sin(np.arange(values.size)), values]
    if suffix == ".edf":
        signals = dict(zip(["A1", "A2"], counts(microvolts), strict=True))
        edf(stem.with_suffix(suffix), signals, 100, 100)
    else:
        brainvision(stem, microvolts, 10_000)
    table = "name\ttype\tunits\nA1\tEEG\tuV\nA2\tTRIG\tuV\n"
    (folder / "sub-01_task-rest_channels.tsv").write_text(table)
    return xt.read_bids(stem.with_suffix(suffix), chunks={"time": 777})


@pytest.mark.parametrize("suffix", [".edf", ".vhdr"])
@pytest.mark.parametrize("codes", [np.repeat([0, 0, 0, 5, 0, 255, 29], 1000), np.zeros(3000)])
def test_codes_in_microvolts_are_not_scaled(tmp_path, suffix, codes):
    data = as_bids_trigger(tmp_path, codes, suffix)
    assert_array_equal(data[1], codes)
    assert data.unit.values.tolist() == ["V", "1"]
    assert_array_equal(xt.to_mne(data).get_data("stim")[0], codes)


def test_codes_that_were_stored_as_volts_are_not_scaled_twice(tmp_path):
    data = as_bids_trigger(tmp_path, CODES * 1e6, ".vhdr")
    assert_allclose(data[1], CODES)
    assert data.unit[1] == "1"


def test_an_analog_trigger_stays_a_voltage(tmp_path):
    light = np.rint(500 * CODES + np.random.default_rng(0).normal(0, 3, CODES.size))
    data = as_bids_trigger(tmp_path, light, ".vhdr")
    assert_allclose(data[1], light * 1e-6)
    assert data.unit[1] == "V"


def test_an_edf_trigger_that_claims_microvolts(tmp_path):
    path = with_trigger(tmp_path, CODES, physical_dimension="uV", **WHOLE)
    typed = tmp_path / "typed.edf"
    typed.write_bytes(path.read_bytes().replace(b"TRIGGER", b"STIM DC"))
    for data in (xt.read_recording(path), xt.read_recording(typed, infer_types=True)):
        assert (data.channel_type[1], data.unit[1]) == ("stim", "1")
        assert_array_equal(xt.to_mne(data).get_data()[1], CODES)


@pytest.mark.parametrize(("scale", "cause"), [(1e8, "microvolts"), (1e-5, "scaled twice")])
def test_implausible_voltages_are_questioned(tmp_path, scale, cause):
    path = brainvision(tmp_path / "simulated", scale * np.sin([np.arange(500)]), 10_000)
    with pytest.warns(xt.DataWarning, match=f"simulated.vhdr have a standard deviation.*{cause}"):
        xt.read_recording(path)


def test_an_implausible_head_is_questioned(tmp_path):
    raw = mne.io.RawArray(np.zeros((2, 100)), mne.create_info(2, 100, "eeg"), verbose="error")
    for channel, x in zip(raw.info["chs"], (-70, 70), strict=True):
        channel["loc"][:3] = x, 0, 10
    raw.save(tmp_path / "simulated_raw.fif", verbose="error")
    with pytest.warns(xt.DataWarning, match="140 m, which is too large"):
        xt.read_recording(tmp_path / "simulated_raw.fif")
