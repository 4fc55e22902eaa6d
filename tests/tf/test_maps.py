import tracemalloc
from functools import partial

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from mne.time_frequency import morlet, tfr_array_morlet
from numpy.testing import assert_allclose

import xtimescale as xt
from tests import patch_points
from tests.tf import oddball, oracle
from tests.tf.oracle import RATE, noise

FREQUENCIES = np.array([40.0, 6, 17.5, 90])
CYCLES = np.pi * np.sqrt(3)


def by_mne(epochs, n_cycles, **options):
    return tfr_array_morlet(epochs.values, RATE, FREQUENCIES, n_cycles, zero_mean=True, **options)


@pytest.mark.parametrize("decimate", [1, 7])
@pytest.mark.parametrize("n_cycles", [None, 7])
def test_coefficients_equal_those_of_mne(n_cycles, decimate):
    epochs, cycles = noise(), n_cycles or CYCLES
    ours = epochs.tf.morlet(FREQUENCIES, n_cycles=n_cycles, decimate=decimate)
    sd = RATE * cycles / (2 * np.pi * FREQUENCIES[:, None])
    theirs = by_mne(epochs, cycles, decim=decimate) / np.sqrt(np.sqrt(np.pi) * sd)
    assert (abs(ours - theirs).max("time") < 1e-6 * abs(ours).max("time")).all()
    assert ours.dims == ("trial", "electrode", "frequency", "time")
    assert_allclose(ours.time, epochs.time[::decimate])


def test_short_wavelets_equal_those_of_mne_at_the_same_gain():
    epochs, cycles = noise(), [3, 1.5, 2, 5]
    gains = [
        abs(w @ np.exp(-2j * np.pi * f * np.arange(w.size) / RATE)) / 2
        for f, w in zip(FREQUENCIES, morlet(RATE, FREQUENCIES, cycles, zero_mean=True), strict=True)
    ]
    ours = epochs.tf.morlet(FREQUENCIES, n_cycles=cycles)
    assert_allclose(ours, by_mne(epochs, cycles) / np.c_[gains], atol=1e-6)


def test_locking_equals_that_of_mne():
    epochs = noise()
    assert_allclose(epochs.tf.plv(FREQUENCIES), by_mne(epochs, CYCLES, output="itc"), atol=1e-5)


@given(st.integers(150, 900), st.integers(1, 40) | st.just(1000), st.sampled_from([64, 2**14]))
def test_any_length_decimation_and_pieces_equal_a_convolution(size, decimate, piece):
    signal = noise(1, 1, (0, size / RATE))[:, 0]
    frequencies = FREQUENCIES if size % 2 else [40, 90]
    with pytest.MonkeyPatch.context() as patch:
        patch_points.WAVELET_PIECE.set(patch, piece)
        found = signal.tf.morlet(frequencies, decimate=decimate)
    assert_allclose(found, oracle.transform(signal.values, frequencies)[..., ::decimate], atol=1e-5)


def test_a_cosine_gives_its_amplitude_and_phase_clear_of_the_edge():
    time = np.arange(-300, 300) / RATE
    cosine = xr.DataArray(3 * np.cos(2 * np.pi * 20 * time + 0.5), {"time": time})
    clear = ~cosine.tf.morlet(20).edge.values[0]
    expected = np.exp(1j * (2 * np.pi * 20 * time + 0.5))[clear]
    assert_allclose(cosine.tf.morlet(20)[0, clear], 3 * expected, atol=1e-5)
    assert_allclose(np.exp(1j * cosine.tf.phase(20)[0, clear]), expected, atol=1e-5)
    assert_allclose(cosine.tf.power(20)[0, clear], 9, rtol=1e-5)


def test_white_noise_has_the_stated_density():
    power = noise(200, 1).tf.power(FREQUENCIES, decimate=5)
    density = power.where(~power.edge).mean("time") * np.sqrt(np.pi * 1.5 / 2) / power.frequency
    assert_allclose(density, 2 / RATE, rtol=0.1)


def test_edge_marks_the_values_that_depend_on_what_was_cut_away():
    whole = noise(1, 1, (-3, 3))[0, 0]
    part = whole.sel(time=slice(-1, 1.4)).tf.morlet(FREQUENCIES)
    error = abs(part - whole.tf.morlet(FREQUENCIES).drop_vars("edge"))
    assert error.where(~part.edge).max() < 1e-6
    assert (error.where(part.edge).max("time") > 0.01).all()
    assert_allclose(part.edge.sum("time"), 10 * RATE * np.sqrt(0.75) / FREQUENCIES, atol=2)


@pytest.mark.parametrize("scale", ["linear", "db", "db_of_mean"])
@pytest.mark.parametrize("average", [True, False])
def test_power_and_its_baseline(scale, average, monkeypatch):
    patch_points.WAVELET_BATCH.set(monkeypatch, 2000)
    epochs = noise()[:, 0]
    each = abs(oracle.transform(oracle.centred(epochs.values), FREQUENCIES)[..., ::5]) ** 2
    each = 10 * np.log10(each) if scale == "db" else each
    mean = each.mean(axis=0) if average else each
    level = mean[..., 20:40].mean(axis=-1, keepdims=True)
    relative = mean - level if scale == "db" else mean / level
    for baseline, expected in ((None, mean), ((-0.6, -0.2), relative)):
        found = epochs.tf.power(
            FREQUENCIES, decimate=5, demean=True, scale=scale, baseline=baseline, average=average
        )
        expected = 10 * np.log10(expected) if scale == "db_of_mean" else expected
        assert_allclose(found, expected, rtol=1e-3, atol=1e-5 if scale == "linear" else 1e-2)
        assert found.units == ("dB" if scale != "linear" else "1" if baseline else "V^2")


def test_an_offset_does_not_reach_through_the_baseline():
    epochs, options = noise(), {"scale": "db", "baseline": (-0.9, 0)}
    shifted = (epochs + 1e4).astype(np.float32).tf.power(FREQUENCIES, **options)
    assert shifted.dtype == np.float32
    assert_allclose(shifted, epochs.tf.power(FREQUENCIES, **options), atol=0.2)


def test_a_baseline_at_the_edge_warns_of_the_rise_that_it_makes():
    with pytest.warns(xt.DataWarning, match=r"At 6 Hz.*loses about 20%"):
        found = noise(1500, 1).tf.power(6, baseline=(-1, -0.8), decimate=2)
    assert found.where(~found.edge).mean() == pytest.approx(1 / 0.8, rel=0.06)


def test_a_wavelet_near_half_the_rate_warns_of_its_error():
    time = np.arange(500) / RATE
    with pytest.warns(xt.DataWarning, match="off by up to 33%"):
        found = xr.DataArray(np.cos(2 * np.pi * 110 * time), {"time": time}).tf.morlet(110)
    assert abs(found).where(~found.edge).max() == pytest.approx(1.33, abs=0.01)


@pytest.mark.parametrize("method", ["power", "plv"])
def test_unequal_trials_and_bad_channels(method):
    epochs = noise(n_electrodes=4)
    run = getattr(xt.tf, method)
    whole, rest = run(epochs, [20, 40])[0], run(epochs[1:], [20, 40])[0]
    epochs[0, 0, 300:], epochs[:, 1], epochs[:, 2] = np.nan, np.nan, 7
    epochs[0, 3], epochs[0, 3, 300] = epochs[1, 3], np.inf
    found = run(epochs, [20, 40])
    assert_allclose(found[0, :, :240], whole[:, :240], atol=1e-5)
    assert_allclose(found[0, :, 300:], rest[:, 300:], atol=1e-12)
    assert found[1].isnull().all()
    assert np.isfinite(found[3]).all()
    assert found[2].isnull().all()


@pytest.mark.parametrize("scale", ["linear", "db", "db_of_mean"])
def test_a_flat_trial_does_not_lower_power(scale):
    epochs = noise()[:, 0]
    epochs[0] = 7
    run = partial(xt.tf.power, frequencies=20, scale=scale)
    assert_allclose(run(epochs), run(epochs[1:]))
    assert run(epochs, average=False, baseline=(-0.5, 0))[0].isnull().all()


def test_a_gap_blanks_three_sds_to_either_side():
    signal = noise()[0, 0]
    whole = signal.tf.morlet(20)[0]
    signal[300] = np.nan
    found = signal.tf.morlet(20)[0]
    assert np.flatnonzero(found.isnull()).tolist() == list(range(268, 333))
    assert abs(found - whole).max() < 0.003


def test_trials_do_not_leak_into_each_other():
    epochs = 0 * noise(2, 1)
    epochs[0, 0, -1] = 1
    assert (epochs.tf.morlet(FREQUENCIES)[1] == 0).all()
    assert abs(epochs.tf.morlet(FREQUENCIES)[0, ..., :200]).max() < 1e-8


@pytest.mark.parametrize("method", ["power", "plv"])
def test_the_coefficients_are_not_held(method):
    epochs, frequencies = noise(400, 1), np.linspace(10, 90, 40)
    getattr(xt.tf, method)(epochs[:2], frequencies)
    tracemalloc.start()
    try:
        getattr(xt.tf, method)(epochs, frequencies)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 0.25 * 16 * epochs.size * frequencies.size


def test_milliseconds_and_coordinates_along_time():
    epochs = noise().assign_coords(word=("time", np.arange(600)))
    in_ms = epochs.assign_coords(time=("time", epochs.time.values * 1000, {"units": "ms"}))
    found = in_ms.tf.power(20, decimate=4, baseline=(-0.5, 0))
    xr.testing.assert_identical(found, epochs.tf.power(20, decimate=4, baseline=(-0.5, 0)))
    assert found.word.values.tolist() == list(range(0, 600, 4))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"frequencies": 1}, r"1 Hz is 3\.46 s long.*the epoch is 2\.4 s"),
        ({"frequencies": 125}, "above 250 Hz"),
        ({"frequencies": [10, 10]}, "more than once"),
        ({"frequencies": [0, 10]}, "above 0"),
        ({"n_cycles": [3, 4]}, "has 2 values"),
        ({"n_cycles": 3, "bandwidth": 2}, "only one"),
        ({"n_cycles": 0.1}, "half a sample"),
        ({"decimate": 0}, "at least 1"),
        ({"scale": "dB"}, "Choose from"),
        ({"baseline": (-2, 0)}, "the epoch from -1 to"),
        ({"baseline": (0, 0)}, "holds no sample"),
        ({"baseline": (0.01, 0.02), "decimate": 10}, "decimate less"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(xt.InputError, match=message):
        noise().tf.power(**{"frequencies": 20, **options})


def test_locking_needs_two_trials():
    with pytest.raises(xt.InputError, match="two or more"):
        noise(1).tf.plv(20)


def test_real_tones_lock_the_phase_of_the_eeg(shared):
    epochs = oddball.read(shared("data/oddball-eeg")).sel(electrode="TP9")
    locking = epochs.tf.plv([6, 8, 10], decimate=4)
    before, after = (locking.sel(time=slice(*span)).mean() for span in ((-0.9, -0.8), (0.1, 0.4)))
    assert after > 2 * before
