"""The published methods keep their numbers, and name what has made them wrong."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy.linalg import toeplitz
from scipy.signal import butter, sosfiltfilt

from tests.streams import stream
from tests.timescale.processes import RATE, decaying, epochs_of, recording, rhythm
from xtimescale import Status
from xtimescale.timescale.likelihood.periodogram import expected_periodogram

TAU, SIZE = 0.02, 200_000
METHODS = {
    "acf": lambda data: data.timescale.estimate(),
    "corrected": lambda data: data.timescale.estimate(correct_bias=True),
    "oscillation": lambda data: data.timescale.estimate(method="acf_oscillation"),
    "knee": lambda data: data.timescale.estimate(method="knee"),
    "spectrum": lambda data: data.timescale.spectrum().timescale.knee(),
}


def troubled(cause):
    rng = stream(0, "opinion")
    signal = decaying(rng, TAU, SIZE)
    if cause == "filtered":
        return epochs_of(recording(signal).prep.bandpass((None, 15), method="butterworth"))
    if cause == "undeclared_filter":
        return epochs_of(sosfiltfilt(butter(4, 20, fs=RATE, output="sos"), signal))
    added = {
        "ok": lambda: 0,
        "noisy": lambda: 0.7 * rng.standard_normal(SIZE),
        "rhythm": lambda: 1.5 * rhythm(rng, 20, 0.05, SIZE),
        "second_timescale": lambda: 0.8 * decaying(rng, 0.003, SIZE),
        "drift": lambda: 0.09 * rng.standard_normal(SIZE).cumsum(),
    }
    return epochs_of(signal + added[cause]())


@pytest.mark.parametrize("method", METHODS)
def test_clean_data_stay_ok(method):
    fit = METHODS[method](troubled("ok"))
    assert fit.status == Status.OK
    assert abs(fit.tau / TAU - 1) < 0.25


@pytest.mark.parametrize(
    ("cause", "methods"),
    [
        ("noisy", ["acf", "corrected", "oscillation"]),
        ("rhythm", ["acf", "knee", "spectrum"]),
        ("second_timescale", ["acf", "corrected", "oscillation"]),
        ("drift", ["acf", "oscillation", "knee", "spectrum"]),
        ("filtered", ["acf", "corrected", "knee", "spectrum"]),
        ("undeclared_filter", ["corrected"]),
    ],
)
def test_a_wrong_timescale_is_kept_and_its_cause_named(cause, methods):
    data = troubled(cause)
    for method in methods:
        fit = METHODS[method](data)
        assert fit.status == Status[cause.upper()], method
        assert np.isfinite(fit.tau), method
        assert cause == "filtered" or abs(fit.tau / TAU - 1) > 0.25, method


def test_short_epochs_are_named_unless_they_are_corrected():
    data = epochs_of(decaying(stream(1, "opinion"), 0.1, SIZE))
    assert data.timescale.estimate().status == Status.SHORT_EPOCH
    assert data.timescale.estimate(correct_bias=True).status == Status.OK


@pytest.mark.parametrize(("tau", "status"), [(0.02, Status.OK), (0.1, Status.SHORT_EPOCH)])
def test_short_epochs_are_named_where_gaps_leave_the_likelihood_nothing(tau, status):
    signal = decaying(stream(2, "opinion"), tau, SIZE)
    signal[::5] = np.nan
    assert epochs_of(signal).timescale.estimate().status == status


def test_noise_that_is_allowed_for_is_no_cause():
    assert troubled("noisy").timescale.estimate(noise_floor=True).status == Status.OK


def test_the_default_looks_at_its_own_fit():
    rng = stream(3, "opinion")
    fit = epochs_of(decaying(rng, TAU, SIZE) + rhythm(rng, 10, 2.0, SIZE)).timescale.estimate()
    assert abs(fit.tau / TAU - 1) < 0.25
    assert fit.r_squared < 0.8
    assert fit.status == Status.POOR_FIT


def test_one_long_recording_is_judged_in_pieces():
    assert recording(troubled("noisy").values.ravel()).timescale.estimate().status == Status.NOISY


def test_a_filter_changes_the_status_alone():
    data = troubled("filtered")
    told, untold = data.timescale.estimate(), data.timescale.estimate(measurement=None)
    xr.testing.assert_equal(told.drop_vars("status"), untold.drop_vars("status"))
    assert (told.status, untold.status) == (Status.FILTERED, Status.UNDECLARED_FILTER)


def test_a_spectrum_is_judged_in_any_order_and_around_gaps():
    psd = troubled("drift").timescale.spectrum()
    changed = psd.where(abs(psd.frequency - 80) > 3).isel(frequency=slice(300, None, -1))
    assert changed.timescale.knee().status == Status.DRIFT


def test_a_spectrum_of_unknown_epochs_gets_no_second_opinion():
    psd = troubled("drift").timescale.spectrum()
    assert psd.drop_attrs().timescale.knee().status == Status.OK


def test_the_expected_periodogram_is_that_of_the_covariance_matrix():
    n = 40
    covariance = np.exp(-np.arange(n) / 6)
    taper = np.sin(np.pi * np.arange(n) / n) ** 2
    rows = np.fft.rfft((np.eye(n) - 1 / n) * taper).T
    slow = np.einsum("ks,st,kt->k", rows, toeplitz(covariance), rows.conj()).real / (taper @ taper)
    assert_allclose(expected_periodogram(covariance)[2:], slow[2:], rtol=1e-4)
