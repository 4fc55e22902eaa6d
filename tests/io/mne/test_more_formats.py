"""EGI, Neuralynx and XDF files, on simulated recordings."""

import pickle
import sys

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import xtimescale as xt
from tests.io.mne import marked_files as files
from tests.io.mne.marked_files import FORMATS, STEP, bad_samples, eeg_stream, joins, ncs, xdf

VALUES = np.random.default_rng(0).normal(size=(2, 3000)) * 20
COUNTS = files.counts(VALUES)
SAMPLES = np.arange(3000)


@pytest.mark.parametrize("whole", [False, True])
def test_egi_values_are_volts(tmp_path, whole):
    data = xt.read_recording(files.write_egi(tmp_path, VALUES, 250, whole=whole))
    assert_allclose(data[:2] * 1e6, VALUES, atol=STEP / 2)
    assert data.channel_type.values.tolist() == ["eeg", "eeg", "stim"]
    assert data[2, :2].values.tolist() == [1, 0]


@pytest.mark.parametrize(("name", "module"), [("neuralynx", "neo"), ("xdf", "pyxdf")])
def test_the_extra_and_the_options_are_named(tmp_path, monkeypatch, name, module):
    path = FORMATS[name][0](tmp_path, VALUES, 100)
    with pytest.raises(xt.InputError, match=r"without 'exclude'\. It takes"):
        xt.read_recording(path, exclude=["A1"])
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(xt.InputError, match=f"extra '{name}'"):
        xt.read_recording(path)


@pytest.mark.parametrize("suffix", [".raw", ".ncs", ".xdf"])
def test_foreign_content_is_refused(tmp_path, suffix):
    (path := tmp_path / f"foreign{suffix}").write_bytes(b"time,A\n0,1\n" * 9000)
    with pytest.raises(xt.InputError, match=path.name):
        xt.read_recording(path)


@pytest.mark.slow
def test_neuralynx_values_are_mnes(tmp_path):
    for name, values, inverted in zip(("A1", "A2"), COUNTS, (False, True), strict=True):
        ncs(tmp_path / f"{name}.ncs", values, 2000, 50 + SAMPLES / 2000, InputInverted=inverted)
    raw = mne.io.read_raw_neuralynx(tmp_path, verbose="error")
    data = xt.read_recording(tmp_path, chunks={"time": 700})
    assert_allclose(pickle.loads(pickle.dumps(data)), raw.get_data(), rtol=1e-6)
    assert_allclose(data[1], -VALUES[1] * 1e-6, atol=STEP * 1e-6)
    info = xt.to_mne(data).info
    assert all(info[key] == raw.info[key] for key in ("ch_names", "sfreq", "highpass", "lowpass"))


def test_neuralynx_events_keep_their_samples_across_gaps(tmp_path):
    kept = np.delete(SAMPLES, np.r_[600:601, 1500:2000])
    # The amplifier runs a little fast, and one record is short without a gap after it.
    stamps = 1.7e9 + kept / 1000.05
    path = ncs(tmp_path / "A1.ncs", COUNTS[0, kept], 1000, stamps, [100, 600, 1499])
    events = [(1.7e9 - 5, 0, "Starting Recording"), (1.7e9 + 2900 / 1000.05, 7, "badge")]
    files.nev(tmp_path / "Events.nev", events)
    files.nev(tmp_path / "Empty.nev", [])
    data = xt.read_recording(path)
    assert bad_samples(data) == [600, *range(1500, 2000)]
    assert_allclose(data[0, kept], COUNTS[0, kept] * STEP * 1e-6)
    [(onset, _, label, ttl)] = xt.annotations(data).dropna().values
    assert (round(onset, 5), label, ttl) == (2.9, "badge", 7)
    assert data.time[1000] == 1


def test_the_stamps_give_the_rate_of_an_old_neuralynx_amplifier(tmp_path):
    data = xt.read_recording(ncs(tmp_path / "A1.ncs", COUNTS[0], 32_000, SAMPLES * 31e-6))
    assert_allclose(data.time, SAMPLES * 31e-6)
    assert xt.annotations(data).empty


@pytest.mark.parametrize(
    ("rate", "start", "name", "message"),
    [
        (2000, 0, "A2", r"1000 Hz \(A1.ncs\) and 2000 Hz \(A2.ncs\)"),
        (1000, 5, "A2", "not sampled at the same times"),
        (1000, 0, "A1", "hold the same channels"),
    ],
)
def test_neuralynx_channels_that_do_not_fit_together(tmp_path, rate, start, name, message):
    ncs(tmp_path / "A1.ncs", COUNTS[0], 1000, SAMPLES / 1000)
    ncs(tmp_path / "A2.ncs", COUNTS[1], rate, start + SAMPLES / rate, AcqEntName=name)
    ncs(tmp_path / "A3.ncs", COUNTS[1, :0], 500, [])
    with pytest.raises(xt.InputError, match=f"{message}.*exclude_fname_patterns"):
        xt.read_recording(tmp_path)
    assert xt.read_recording(tmp_path, exclude_fname_patterns=["A2*"]).shape == (1, 3000)
    with pytest.raises(xt.InputError, match="holds no samples"):
        xt.read_recording(tmp_path / "A3.ncs")


def test_a_neuralynx_channel_that_is_cut_or_changed(tmp_path):
    folder = files.write_neuralynx(tmp_path, VALUES, 1000)
    data, whole = xt.read_recording(folder), (folder / "A2.ncs").read_bytes()
    (folder / "A2.ncs").write_bytes(whole[:-1500])
    with pytest.raises(xt.InputError, match=r"A2\.ncs has changed"):
        data.compute()
    with pytest.raises(xt.InputError, match=r"truncated.*A2\.ncs"):
        xt.read_recording(folder)
    assert_allclose(
        xt.read_recording(folder, allow_truncated=True) * 1e6, VALUES[:, :2048], atol=STEP
    )
    (folder / "A2.ncs").write_bytes(whole[:16400] + bytes(4) + whole[16404:])
    with pytest.raises(xt.InputError, match="lost other samples"):
        xt.read_recording(folder, chunks=None)


def markers(stamps, values, **more):
    stream = {"name": "task", "type": "Markers", "rate": 0}
    return stream | {"stamps": stamps, "values": values} | more


def test_xdf_streams_are_chosen_and_described(tmp_path):
    channels = [("Cz", "EEG", "microvolts"), ("TRG", "Trigger", "microvolts")]
    eeg = eeg_stream([VALUES[0], SAMPLES // 1000], 100, 50 + SAMPLES / 100, channels=channels)
    motion = eeg_stream(VALUES[:, :600], 20, 50 + SAMPLES[:600] / 20, channels=[])
    motion |= {"name": "head", "type": "Motion"}
    path = xdf(tmp_path / "simulated.xdf", motion, eeg, markers([51], [["go"]]))
    data = xt.read_recording(path)
    assert_allclose(data, [VALUES[0] * 1e-6, SAMPLES // 1000])
    described = [data[name].values.tolist() for name in ("electrode", "channel_type", "unit")]
    assert described == [["Cz", "TRG"], ["eeg", "stim"], ["V", "1"]]
    for stream in (1, "head", "Motion"):
        other = xt.read_recording(path, stream=stream)
        assert_array_equal(other, VALUES[:, :600])
        assert (other.units, other.electrode.values.tolist()) == ("1", ["1", "2"])
    with pytest.raises(xt.InputError, match=r"'1: head \(Motion\)'.*0 fit stream='task'"):
        xt.read_recording(path, stream="task")
    with pytest.raises(xt.InputError, match="Choose one with stream="):
        xt.read_recording(xdf(path, eeg, eeg))
    with pytest.raises(xt.InputError, match="no samples of a stream with a regular rate"):
        xt.read_recording(xdf(path, markers([51], [["go"]])))


def test_xdf_markers_keep_their_samples_through_jitter_drift_and_loss(tmp_path):
    kept, clock = np.delete(SAMPLES, np.r_[1000:1040]), 50 + SAMPLES / 100.05
    jitter = np.random.default_rng(1).normal(0, 0.004, kept.size)
    streams = [
        eeg_stream(VALUES[:, kept], 100, clock[kept] + jitter),
        # This computer's clock is 7 s ahead.
        markers(clock[[500, 2900]] + 7, [["badge", "go"]], offsets=[(57, -7), (87, -7)]),
        markers([10, clock[2000]], [[1.0, 12.0]], name="codes"),
        markers([60], [[3.0], [4.0]], name="mouse", type="Position"),
    ]
    data = xt.read_recording(xdf(tmp_path / "simulated.xdf", *streams))
    assert (bad_samples(data), joins(data)) == (list(range(1000, 1040)), [])
    assert_allclose(data[:, kept], VALUES[:, kept] * 1e-6)
    events = xt.annotations(data).dropna()
    assert_allclose(events.onset, [5, 20, 29], atol=0.001)
    assert events.label.tolist() == ["badge", "12", "go"]
    assert events.stream.tolist() == ["task", "codes", "task"]


def test_a_reset_of_an_xdf_clock_is_a_join(tmp_path):
    # The amplifier's computer restarts, and 5 s later counts from 10 s.
    stamps = np.where(SAMPLES < 2000, 500 + SAMPLES / 100, SAMPLES / 100 - 10)
    offsets = [(time, 0) for time in range(500, 521, 5)] + [(time, 515) for time in (10, 15, 20)]
    streams = eeg_stream(VALUES, 100, stamps, offsets=offsets), markers([526], [["go"]])
    data = xt.read_recording(xdf(tmp_path / "simulated.xdf", *streams))
    assert (bad_samples(data), joins(data)) == (list(range(2000, 2500)), [2500])
    assert_allclose(xt.annotations(data).query("label == 'go'").onset, 26, atol=1e-4)


def test_doubtful_xdf_stamps(tmp_path):
    path = tmp_path / "simulated.xdf"
    with pytest.warns(xt.DataWarning, match="states 100 Hz.*advance at 102 Hz"):
        data = xt.read_recording(xdf(path, eeg_stream(VALUES, 100, SAMPLES / 102)))
    assert_allclose(data.time, SAMPLES / 102)
    with pytest.warns(xt.DataWarning, match="markers may be off"):
        data = xt.read_recording(xdf(path, eeg_stream(VALUES, 100, SAMPLES // 30 * 0.3)))
    assert (data.shape, joins(data)) == (VALUES.shape, [])
    with pytest.raises(xt.InputError, match="do not advance"):
        xt.read_recording(xdf(path, eeg_stream(VALUES, 100, SAMPLES * 0.0)))


def test_an_xdf_that_is_cut_or_not_closed(tmp_path):
    path = xdf(tmp_path / "simulated.xdf", eeg_stream(VALUES, 100, SAMPLES / 100), closed=False)
    with pytest.warns(xt.DataWarning, match="not closed"):
        assert xt.read_recording(path).shape == VALUES.shape
    for cut in (3, 4000):
        path.write_bytes(path.read_bytes()[:-cut])
        with pytest.raises(xt.InputError, match="truncated"):
            xt.read_recording(path)
        data = xt.read_recording(path, allow_truncated=True)
        assert data.sizes["time"] > 2700
        assert_allclose(data * 1e6, VALUES[:, : data.sizes["time"]])
