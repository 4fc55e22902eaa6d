"""Whole analyses through the public API alone."""

import edfio
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import signal

import xtimescale as xt

pytestmark = pytest.mark.slow

RATE = 512
WIDTHS, CENTERS = np.array([0.07, 0.14, 0.28]), np.array([0.1, 0.17, 0.3])


@pytest.fixture
def session(tmp_path):
    """A simulated session: G1 to G3 respond, and G12 has lost contact."""
    rng = np.random.default_rng(0)
    audio, design = xt.tci.make_stimuli(xt.simulate.sounds(rate=2000))
    design.to_table(tmp_path / "design.tsv")
    drive = xt.simulate.responses(
        audio, width=WIDTHS, center=CENTERS, reliability=1, rate=RATE, times=(0, 22)
    ).isel(repetition=0)
    playlist = np.concatenate([rng.permutation(design.sequences) for _ in range(4)])
    pd.DataFrame({"sequence": playlist}).to_csv(tmp_path / "playlist.csv", index=False)
    onsets = np.cumsum(rng.uniform(24, 25, playlist.size)) - 20

    time = np.arange(int(onsets[-1] + 26) * RATE) / RATE
    amplitude, trigger = np.ones((12, time.size)), rng.normal(0, 0.005, time.size)
    for label, onset in zip(playlist, onsets, strict=True):
        during = (time > onset - 0.01) & (time < onset + 22)
        since = time[during] - onset
        for index, trace in enumerate(drive.sel(sequence=label).values):
            amplitude[index, during] += np.interp(since, drive.time, trace)
        for pulse in (0, 0.05, 0.1):
            trigger[during] += np.clip((0.01 - abs(since - pulse - 0.01)) / 0.004 + 0.5, 0, 1)
    gamma = signal.butter(6, (70, 140), "band", fs=RATE, output="sos")
    carrier = signal.sosfilt(gamma, rng.normal(size=amplitude.shape))
    hum = np.sin(2 * np.pi * 60 * time) + 0.5 * np.sin(2 * np.pi * 120 * time + 1)
    shared_noise = 10 * rng.normal(size=time.size)
    microvolts = 5 * amplitude * carrier + 3 * rng.normal(size=carrier.shape) + shared_noise
    microvolts += rng.uniform(20, 60, (12, 1)) * hum + rng.uniform(-200, 200, (12, 1))
    microvolts[11] += 2000 * hum + 500 * rng.normal(size=time.size)

    signals = [
        edfio.EdfSignal(trace, RATE, label=f"G{index + 1}", physical_dimension="uV")
        for index, trace in enumerate(microvolts)
    ]
    signals.append(edfio.EdfSignal(trigger, RATE, label="TRIG", physical_dimension="V"))
    edfio.Edf(signals).write(tmp_path / "session.edf")
    return tmp_path, onsets


def test_true_windows_come_back_from_an_edf_file(session, no_compute):
    folder, onsets = session
    raw = xt.read_recording(folder / "session.edf", chunks={"time": 200 * RATE})
    events = raw.sel(electrode="TRIG").prep.pulses()
    events["sequence"] = pd.read_csv(folder / "playlist.csv")["sequence"].to_list()
    with no_compute():
        clean = raw.drop_sel(electrode="TRIG").prep.common_average().prep.notch(60)
        gamma = clean.prep.band_envelope((70, 140), rate=100)
    xt.save(gamma, folder / "gamma.zarr")
    gamma = xt.open(folder / "gamma.zarr")
    with no_compute():
        gamma = gamma.prep.interpolate_outliers()
        response = gamma.prep.sequences(events, window=(-0.5, 23)).prep.percent_change()
        lazy = response.tci.estimate(xt.tci.Design.from_table(folder / "design.tsv"))
    xt.save(lazy, folder / "windows.zarr")
    fit = xt.open(folder / "windows.zarr").load()

    assert_allclose(events.onset, onsets, atol=5e-4)
    assert fit.electrode[~fit.in_average].values.tolist() == ["G12"]
    assert_allclose(fit.width[:3], WIDTHS, rtol=0.2)
    assert_allclose(fit.center[:3], CENTERS, rtol=0.06)
    assert (fit.p_value < 1e-5).values.tolist() == [True] * 3 + [False] * 9


def test_the_oddball_recording_shows_its_target_effect(shared):
    runs = []
    for path in sorted(shared("data/oddball-eeg").glob("*.csv")):
        raw = xt.read_signal_table(path, rate=256, unit="uV")
        events = raw.sel(electrode="Marker0").prep.pulses()
        eeg = raw.sel(electrode=["TP9", "TP10"]).prep.bandpass((1, 30))
        runs.append(eeg.prep.epochs(events, window=(-0.1, 0.8), max_amplitude=1e-4))
    epochs = xr.concat(runs, "trial", coords="minimal", compat="override")
    standard, target = (epochs.isel(trial=epochs.label == code) for code in (1, 2))
    effect = target.mean("trial") - standard.mean("trial")
    error = np.sqrt(sum(x.var("trial") / x.count("trial") for x in (standard, target)))
    assert epochs.units == "V"
    assert_allclose(abs(effect).idxmax("time"), 0.39, atol=0.02)
    assert (abs(effect / error).sel(time=0.39, method="nearest") > 3).all()
