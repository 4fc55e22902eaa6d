"""Intrinsic timescales that are wrong or missing, in the autocorrelation and in the spectrum."""

import numpy as np
import xarray as xr

import xtimescale as xt
from status_pictures.panels import BLUE, GREY, ORANGE, Panels
from xtimescale import Status


def _activity(tau, seed=0, **options):
    return xt.simulate.spontaneous([tau], seed=seed, **options).squeeze(drop=True)


def draw():
    """Draw measured autocorrelations against the true decay, and three spectra."""
    panels, rng = Panels(4), np.random.default_rng(0)

    def show(status, case, data, tau, stop=100, **options):
        fit = data.timescale.estimate(**options)
        ax = panels.add(status, fit.status, case, "Lag (ms)", "Autocorrelation")
        lags = np.linspace(0, stop, 400)
        ax.fill_between(lags, np.exp(-lags / (1000 * tau)), color=GREY, linewidth=0)
        ax.plot(1000 * fit.lag, fit.acf, color=BLUE)
        ax.axhline(1 / np.e, color="k", linestyle=":", linewidth=0.8)
        ax.set(xlim=(0, stop), ylim=(-0.5, 1.05))

    data = _activity(0.1, duration=4, n_trials=50, rate=200)
    show(Status.NO_CROSSING, "100 ms, with lags up to 50 ms", data, 0.1, 200, max_lag=0.05)
    show(Status.TOO_LONG_FOR_EPOCH, "1 s, in epochs of 1 s", _activity(1, rate=200), 1, 500)
    show(Status.SHORT_EPOCH, "120 ms, in epochs of 1 s", _activity(0.12, rate=200), 0.12, 400)
    show(Status.FASTER_THAN_SAMPLING, "1 ms, at 100 Hz", _activity(0.001, rate=100), 0.001, 40)

    data = _activity(0.02)
    rhythm = np.sin(2 * np.pi * (20 * data.time.values + rng.random((200, 1))))
    show(Status.RHYTHM, "With a rhythm of 20 Hz", data + 1.5 * rhythm, 0.02)
    show(Status.SECOND_TIMESCALE, "20 ms and 3 ms", data + 0.8 * _activity(0.003, seed=1), 0.02)
    show(Status.NOISY, "With white noise", data + rng.normal(0, 0.8, data.shape), 0.02)
    walk = rng.normal(0, 0.09, data.size).cumsum().reshape(data.shape)
    show(Status.DRIFT, "With a wandering baseline", data + walk, 0.02)
    smooth = _activity(0.02, n_trials=1, duration=200).prep.bandpass(
        (None, 10), method="butterworth"
    )
    show(Status.FILTERED, "After a low-pass at 10 Hz", smooth, 0.02, epoch_length=1)
    _spectra(panels, rng)


def _spectra(panels, rng):
    hz = np.arange(1.0, 41)

    def show(status, case, power, ylabel="Power"):
        fit = xr.DataArray(power, {"frequency": hz}).timescale.knee()
        ax = panels.add(status, fit.status, case, "Frequency (Hz)", ylabel)
        ax.plot(hz, power, color=BLUE)
        ax.set(xscale="log", yscale="log" if power.min() > 0 else "linear")
        ax.set_xticks([1, 3, 10, 30], [1, 3, 10, 30])
        if fit.knee_frequency.notnull():
            ax.axvline(fit.knee_frequency, color=ORANGE)

    scatter = np.exp(rng.normal(0, 0.03, hz.size))
    show(Status.NO_KNEE_IN_RANGE, "A straight line has no bend", scatter / hz**2)
    show(Status.UNCERTAIN_KNEE, "The fit starts just below the knee", 1 / (2.15**2 + hz**2))
    decibels = 10 * np.log10(300 * scatter / (64 + hz**2))
    show(Status.POWER_NOT_POSITIVE, "A spectrum in decibels", decibels, "Power (dB)")
