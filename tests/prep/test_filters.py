import json

import mne
import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal

import xtimescale as xt
from xtimescale.prep import band_envelope, bandpass, notch, resample

RATE = 512
STEPS = {
    "notch": lambda data: notch(data, 60, bandwidth=4),
    "fir": lambda data: bandpass(data, (2, 40)),
    "butterworth": lambda data: bandpass(data, (2, None), method="butterworth", order=1),
    "envelope": lambda data: band_envelope(data),
    "full-rate envelope": lambda data: band_envelope(data, (8, 30), rate=None),
    "down": lambda data: resample(data, 100),
    "up": lambda data: resample(data, 1000),
    "odd": lambda data: resample(data, 100 * np.pi),
    "decimate": lambda data: resample(data, 128, method="decimate"),
}
every_step = pytest.mark.parametrize("step", STEPS.values(), ids=STEPS)


def recording(seconds=30, rate=RATE, seed=0):
    time = 2 + np.arange(round(seconds * rate)) / rate
    noise = np.random.default_rng(seed).normal(size=(3, time.size))
    values = noise + noise.cumsum(axis=1) / 20 + 5 * np.sin(2 * np.pi * 60 * time)
    coords = {
        "electrode": ["A1", "A2", "B1"],
        "time": time,
        "bad": ("electrode", [False, True, False]),
    }
    return xr.DataArray(
        values, dims=("electrode", "time"), coords=coords, name="x", attrs={"units": "V"}
    )


def assert_close(actual, expected, share):
    assert_allclose(actual, expected, rtol=0, atol=share * np.nanstd(expected), equal_nan=True)


@pytest.mark.parametrize(
    ("given", "rate", "removed"),
    [(60, 512, [60, 90, 120, 180]), (50, 250, [50, 75, 100]), ([60], 512, [60])],
)
def test_notch_equals_scipy(given, rate, removed):
    data = recording(rate=rate)
    sections = np.vstack([signal.tf2sos(*signal.iirnotch(f, f, rate)) for f in removed])
    assert_close(notch(data, given), signal.sosfiltfilt(sections, data), 1e-9)


@pytest.mark.parametrize("band", [(1, 40), (None, 30), (0.5, None)])
def test_fir_equals_mne(band):
    data = recording()
    expected = mne.filter.filter_data(data.values, RATE, *band, verbose="error")
    assert_close(bandpass(data, band), expected, 1e-9)


@pytest.mark.parametrize(
    ("band", "order", "design"),
    [
        ((1, None), 1, (1, 1, "high")),
        ((None, 8), None, (4, 8, "low")),
        ((4, 8), 3, (3, (4, 8), "band")),
    ],
)
def test_butterworth_equals_scipy(band, order, design):
    data = recording()
    expected = signal.sosfiltfilt(signal.butter(*design, fs=RATE, output="sos"), data)
    assert_close(bandpass(data, band, method="butterworth", order=order), expected, 1e-9)


@pytest.mark.parametrize(
    ("band", "order"), [((70, 140), 3), ((4, 8), 3), ((150, 250), 4), ((20, 90), 1)]
)
def test_envelope_equals_scipy(band, order):
    # SciPy's Hilbert transform wraps around, so it is the oracle only between silent ends.
    data = recording()
    data[:, : 5 * RATE] = data[:, -5 * RATE :] = 0
    sections = signal.butter(order, band, "band", fs=RATE, output="sos")
    expected = np.abs(signal.hilbert(signal.sosfiltfilt(sections, data)))
    assert_close(band_envelope(data, band, rate=None, order=order), expected, 1e-6)
    slow = band_envelope(data, band, rate=128, order=order)
    assert_close(slow, signal.resample_poly(expected, 1, 4, axis=1), 1e-6)


def test_the_gamma_filter_is_as_brief_as_the_paper_says():
    click = xr.zeros_like(recording(2, rate=8000)[0])
    click[8000] = 1
    mass = np.sort(band_envelope(click, rate=None))[::-1].cumsum()
    assert np.searchsorted(mass, 0.75 * mass[-1]) / 8000 == pytest.approx(0.019, abs=0.001)


@pytest.mark.parametrize(("up", "down"), [(1, 4), (25, 128), (3, 1), (125, 64)])
def test_resample_equals_scipy(up, down):
    data, half = recording(5.01), 10 * max(up, down)
    taps = signal.firwin(2 * half + 1, 1 / max(up, down), window=("kaiser", 5))
    for phase in range(up):
        taps[phase::up] /= up * taps[phase::up].sum()
    result = resample(data, RATE * up / down)
    assert_close(result, signal.resample_poly(data, up, down, 1, taps, "reflect"), 1e-9)
    assert_close(
        result,
        signal.resample_poly(data, up, down, 1, padtype="reflect"),
        1e-9 if up == 1 else 5e-3,
    )
    assert_allclose(result.time, 2 + np.arange(result.time.size) * down / up / RATE)


def test_decimate_equals_scipy():
    data = recording(5.01)
    assert_close(resample(data, 128, method="decimate"), signal.decimate(data.values, 4), 1e-9)


@pytest.mark.parametrize(
    ("old", "new"), [(600.614990234375, 100), (24414.0625, 100), (100, 100 * np.pi)]
)
def test_awkward_rates_do_not_drift(old, new):
    time = np.arange(round(40 * old)) / old
    result = resample(xr.DataArray(np.sin(2 * np.pi * 7 * time), coords={"time": time}), new)
    inner = result.sel(time=slice(1, 39))
    assert_allclose(inner, np.sin(2 * np.pi * 7 * inner.time), atol=2e-3)
    assert_allclose(np.diff(result.time), 1 / new)


@pytest.mark.slow
@every_step
@settings(max_examples=5)
@given(
    st.integers(300, 9000),
    st.integers(1, 3),
    st.lists(st.integers(0, 15000), max_size=4),
    st.booleans(),
)
def test_chunked_equals_whole(step, n_times, n_electrodes, gaps, flip):
    data = recording() + 1e3
    for number, start in enumerate(gaps):
        data[number % 2, start : start + 1 + start % 900] = np.nan
    data = data.T if flip else data
    lazy, whole = step(data.chunk(time=n_times, electrode=n_electrodes)), step(data)
    assert lazy.dims == data.dims
    assert all(len(set(sizes[:-1])) <= 1 and sizes[-1] <= sizes[0] for sizes in lazy.chunks)
    assert_close(lazy, whole, 1e-6)
    xr.testing.assert_identical(lazy.coords.to_dataset(), whole.coords.to_dataset())


def test_uneven_and_tiny_chunks():
    data = recording(20 / RATE)
    for chunks in [(7, 7, 6), (1, 0, 19)]:
        assert_close(resample(data.chunk(time=chunks), 256), resample(data, 256), 1e-12)


def test_lazy_and_on_worker_processes(no_compute, client, tmp_path):
    data = recording()
    with no_compute():
        lazy = band_envelope(notch(data.chunk(time=2000), 60))
    xt.save(lazy, tmp_path / "gamma.zarr")
    saved = xt.open(tmp_path / "gamma.zarr")
    assert_close(saved, band_envelope(notch(data, 60)), 1e-6)
    assert (saved.name, saved.units, saved.bad.values.tolist()) == ("x", "V", [False, True, False])
    assert json.loads(saved.parameters)["input"]["method"] == "prep.notch"


@every_step
def test_gaps_stay_gaps_and_split_the_signal(step):
    data = recording()
    data[0, 5120:6144], data[0, 5500], data[0, 5600:5603], data[2] = np.nan, 1, 2, np.nan
    data[0, 5700] = np.inf
    before = data.copy()
    result = step(data)
    xr.testing.assert_identical(data, before)
    xr.testing.assert_allclose(result[1], step(data[1]), atol=1e-10)
    xr.testing.assert_allclose(result[0].sel(time=slice(None, 11.9999)), step(data[0, :5120]))
    assert result[0].sel(time=slice(12, 12.7)).isnull().all()
    assert np.isfinite(result[0].sel(time=slice(14, None))).all()
    assert result[2].isnull().all()


@every_step
def test_scale_offset_and_type(step):
    data = recording(10)
    expected = step(data)
    volts = step((data * 1e-6).astype("f4"))
    assert volts.dtype == "f4"
    assert_close(volts * 1e6, expected, 1e-5)
    shifted = step(data + 1e4)
    assert_close(shifted - shifted.mean("time"), expected - expected.mean("time"), 1e-7)
    counts = (data * 1000).round()
    assert_array_equal(step(counts.astype("i2")), step(counts))
    assert (
        step(data[:0]).sizes["electrode"]
        == step(data[:0].chunk()).compute().sizes["electrode"]
        == 0
    )


def test_trials_are_filtered_apart():
    trials = xr.zeros_like(recording(5)).rename(electrode="trial")
    trials[0, -1] = 1
    assert not bandpass(trials, (2, 40))[1:].any()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda x: notch(x, 300), "half the sampling rate of 512"),
        (lambda x: notch(x, [60, 256]), "256 Hz is not below"),
        (lambda x: notch(x, 60, bandwidth=70), "less than"),
        (lambda x: notch(x.rename(time="times"), 60), "rename"),
        (lambda x: bandpass(x, (40, 1)), "low < high"),
        (lambda x: bandpass(x, (0, 40)), "None for an open end"),
        (lambda x: bandpass(x, 40), r"\(low, high\)"),
        (lambda x: bandpass(x, (1, 40), order=2), "needs method"),
        (lambda x: bandpass(x, (1, 40)), r"3\.3 s long, and the signal 3 s"),
        (lambda x: bandpass(x, (0.1, 40), method="butterworth"), "at least 10 s.*lasts 3 s"),
        (lambda x: bandpass(x, method="iir"), "'butterworth'"),
        (lambda x: band_envelope(x, (70, None)), "both edges"),
        (lambda x: band_envelope(x, (70, 300)), "not below half"),
        (lambda x: band_envelope(x, (70, 70.000001)), "too narrow"),
        (lambda x: resample(x, 0.01), "in Hz"),
        (lambda x: resample(x, 1e12), "GB of memory"),
        (lambda x: resample(x, 100, method="decimate"), "whole number"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call(recording(3))


def test_a_notch_on_short_epochs_is_questioned():
    with pytest.warns(xt.DataWarning, match="before cutting"):
        notch(recording(1), 60)


def test_steps_share_the_time_stamps_of_their_input():
    data = recording()[:2].drop_vars("bad").chunk(time=5000)
    result = data.prep.common_average().prep.notch(60).prep.bipolar().prep.zscore()
    assert np.shares_memory(result.time.values, data.time.values)
