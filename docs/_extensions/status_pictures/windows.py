"""Integration windows that the search, the design or a fault of the recording has spoiled."""

from functools import cache

import numpy as np
from scipy.signal import welch

import xtimescale as xt
from status_pictures.panels import GREY, ORANGE, Panels, traces
from xtimescale import Status

WIDTH, DELAY = 0.1, 0.04
SEARCH = {"widths": np.geomspace(0.03, 0.6, 40), "delays": np.arange(15) / 100, "lags": (0, 1.5)}


@cache
def _experiment(shortest=0.03125):
    sounds = xt.simulate.sounds(14, duration=1, seed=4)
    durations = [one for one in 0.03125 * 2.0 ** np.arange(6) if one >= shortest]
    audio, design = xt.tci.make_stimuli(sounds, segment_durations=durations)
    return xt.simulate.clean_responses(audio, width=[WIDTH], delay=DELAY), design


def _noisy(clean):
    return xt.simulate.add_noise(clean, reliability=0.5)


def _fit(response, design, **options):
    return response.tci.estimate(design, n_null=0, window_shapes=3, **SEARCH | options).squeeze()


def _gamma(fit, delay=DELAY):
    """Return the simulated window, on the lags on which the fitted one is drawn."""
    center = float(fit.true_center) - DELAY + delay
    return _window(fit.assign(width=WIDTH, delay=delay, center=center, window_shape=3.0))


def _window(fit):
    return xt.tci.window(fit, lags=(-0.1, 0.5))


def _compare(ax, fit, true):
    ax.fill_between(1000 * true.lag, true, color=GREY, linewidth=0)
    ax.plot(1000 * true.lag, _window(fit), color=ORANGE)
    ax.set_yticks([])


def draw_search():
    """Draw true and fitted windows, where the search or the design sets the limit."""
    panels, (clean, design) = Panels(2), _experiment()
    response = _noisy(clean)

    def show(status, case, fit):
        ax = panels.add(status, fit.status, case, "Lag (ms)", "Weight")
        _compare(ax, fit, _gamma(fit))
        return ax

    show(Status.OK, "The fit finds the window", _fit(response, design))

    silent = response.copy(data=np.random.default_rng(0).normal(size=response.shape))
    fit = _fit(silent, design)
    case = "Repetitions share nothing"
    ax = panels.add(Status.NO_USABLE_CEILING, fit.status, case, "Lag (ms)", "Noise ceiling")
    for one, colour in ((_fit(response, design), GREY), (fit, ORANGE)):
        ax.plot(1000 * one.lag, one.noise_ceiling.isel(segment_duration=2), color=colour)

    fit = _fit(response, design, widths=np.geomspace(0.03, 0.06, 8))
    show(Status.WIDTH_AT_EDGE, "Widths were tried up to 60 ms", fit)
    fit = _fit(response, design, delays=[0.08, 0.09, 0.1])
    show(Status.DELAY_AT_EDGE, "Delays were tried from 80 ms", fit)
    fit = _fit(response, design, lags=(0, 0.13))
    ax = show(Status.LAGS_MISS_WINDOW, "The lags end at the dotted line", fit)
    ax.axvline(130, color="k", linestyle=":")

    clean, design = _experiment(shortest=0.5)
    fit = _fit(_noisy(clean), design, method="efficient")
    show(Status.UNRESOLVED, "No segment is under 500 ms", fit)


def draw_faults():
    """Draw what each fault does to the response, with the width that is then fitted."""
    panels, (clean, design) = Panels(2), _experiment()
    good = _noisy(clean)

    def show(status, case, response, *labels):
        fit = _fit(response, design)
        return panels.add(status, fit.status, f"{case}: {1000 * fit.width:.0f} ms", *labels), fit

    def spoiled(fault, response=good, **options):
        return xt.simulate.add_fault(response, fault, **options)

    response = spoiled("loud_repetition", repetition=1)
    ax, _ = show(Status.BAD_PRESENTATION, "A loud run", response, "Time (s)", "Repetition")
    traces(ax, response[0, 0].sel(time=slice(2, 4)) / good.std(), odd=[1], step=14)

    response = spoiled("smoothing")
    ax, _ = show(Status.UNDECLARED_FILTER, "Smoothing", response, "Frequency (Hz)", "Noise power")
    for one, colour in ((good, GREY), (response, ORANGE)):
        noise = one.diff("repetition").sel(time=slice(1, 13)) / good.std()
        hz, power = welch(noise[0].values, 100, nperseg=200)
        ax.loglog(hz[1:40], power.mean(axis=(0, 1))[1:40], color=colour)
    ax.set_ylim(1e-6, 0.1)

    response = spoiled("drift", size=0.8)
    ax, _ = show(Status.DRIFT, "Each run wanders", response, "Time (s)", "Repetition")
    traces(ax, (response[0, 0] - response[0, 0].mean("time")) / good.std(), step=10)

    response = spoiled("onset_decay", size=2.5)
    ax, _ = show(Status.SHARED_COURSE, "A decay", response, "Time (s)", "Mean response")
    for one, colour in ((good, GREY), (response, ORANGE)):
        ax.plot(one.time, one[0].mean(["sequence", "repetition"]), color=colour, linewidth=0.8)
    ax.set_yticks([])

    response = spoiled("biphasic", clean)
    ax, fit = show(Status.POOR_FIT, "An undershoot", _noisy(response), "Lag (ms)", "Weight")
    true, kernel = _gamma(fit), xt.simulate.fault_kernel(response)
    shifted = sum(
        weight * np.interp(true.lag - lag, true.lag, true) for lag, weight in _taps(kernel)
    )
    _compare(ax, fit, true.copy(data=shifted * float(true.max()) / shifted.max()))

    response = spoiled("late_zero", size=0.08)
    ax, fit = show(Status.STARTS_BEFORE_SOUND, "Time 0 is late", response, "Lag (ms)", "Weight")
    _compare(ax, fit, _gamma(fit, DELAY - 0.08))
    ax.axvline(0, color="k", linestyle=":")


def _taps(kernel):
    return zip(kernel[kernel.dims[0]].values, kernel.values, strict=True)
