import numpy as np
import pytest
import xarray as xr

from xtimescale import Status

RATE = 200


def spectra(shape, count, n_epochs=200):
    """Simulate Gaussian noise with a given spectrum, and measure that."""
    size = n_epochs * RATE
    f = np.fft.rfftfreq(size, 1 / RATE).clip(0.3)
    white = np.fft.rfft(np.random.default_rng(5).normal(size=(count, size)))
    values = np.fft.irfft(np.sqrt(shape(f)) * white)
    signal = xr.DataArray(values, {"time": np.arange(size) / RATE}, ("electrode", "time"))
    return signal.timescale.spectrum()


@pytest.mark.parametrize("n_epochs", [30, 200])
@pytest.mark.parametrize("exponent", [1.5, 2.5])
def test_a_power_law_is_seldom_flagged(exponent, n_epochs):
    psd = spectra(lambda f: f**-exponent, 60, n_epochs)
    for frequencies in ((20, 35), (2, 40)):
        fit = psd.timescale.exponent(frequencies=frequencies)
        assert ((fit.status != Status.OK) & (fit.r_squared >= 0.8)).mean() <= 0.05


@pytest.mark.parametrize("max_peaks", [0, 2])
@pytest.mark.parametrize("shape", [lambda f: 1 / (100 + f**2), lambda f: f**-3 + 15.0**-3])
def test_a_knee_or_a_floor_in_the_range_is_a_poor_fit(shape, max_peaks):
    fit = spectra(shape, 10).timescale.exponent(frequencies=(2, 40), max_peaks=max_peaks)
    assert (fit.r_squared > 0.8).all()
    assert (fit.status == Status.POOR_FIT).all()


def test_a_peak_at_the_lower_end_is_a_rhythm():
    psd = spectra(lambda f: 10 ** (0.7 * np.exp(-((f - 21) ** 2) / 18)) / f**2, 10)
    fit = psd.timescale.exponent()
    assert (fit.exponent > 3).all()
    assert (fit.status == Status.RHYTHM).all()
    assert not psd.timescale.exponent(frequencies=(8, 35)).status.any()


def test_a_fault_below_the_range_does_no_harm():
    f = np.arange(1.0, 50)
    fit = xr.DataArray(np.where(f == 10, 0, f**-2), {"frequency": f}).timescale.exponent()
    assert fit.status == Status.OK
    assert fit.exponent == pytest.approx(2)
