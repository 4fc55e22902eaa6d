"""Response functions, and curves of selectivity against width."""

import numpy as np
import xarray as xr

import xtimescale as xt
from status_pictures.panels import BLUE, GREY, ORANGE, Panels
from xtimescale import Status


def draw():
    """Draw searches that end too soon, and peaks or transitions that are not there."""
    panels, rng = Panels(2), np.random.default_rng(0)
    _alpha(panels, rng)
    _kernels(panels)
    _transitions(panels, rng)


def _alpha(panels, rng):
    coords = {"trial": range(5), "time": np.arange(500) / 100}
    stimulus = xr.DataArray(rng.normal(size=(5, 500)), coords).rolling(time=8, min_periods=1).mean()
    response = stimulus.shift(time=5, fill_value=0) + rng.normal(0, 0.1, (5, 500))
    model = response.trf.ridge(stimulus, lags=(0, 0.2), alpha=np.logspace(2, 4, 5))
    case = "The best alpha is the least tried"
    ax = panels.add(Status.ALPHA_AT_EDGE, model.status, case, "Alpha", "Score (r)")
    ax.semilogx(model.candidate_alpha, model.candidate_score, "o-", color=BLUE)


def _kernels(panels):
    lags = np.arange(61) / 200

    def bump(at, width=0.02):
        return xr.DataArray(np.exp(-0.5 * ((lags - at) / width) ** 2), {"lag": lags}, name="kernel")

    def show(status, found, case, kernel):
        ax = panels.add(status, found.status, case, "Lag (ms)", "Kernel")
        ax.axhline(0, color="k", linewidth=0.6)
        ax.plot(1000 * lags, kernel, color=BLUE)
        return ax

    cases = {
        Status.PEAK_AT_EDGE: ("The trough lies past the search", bump(0.05) - bump(0.23)),
        Status.NO_PEAK: ("There is no trough", bump(0.05) + 0.1),
    }
    for status, (case, kernel) in cases.items():
        ax = show(status, kernel.trf.peaks(n1=(0.07, 0.21)), case, kernel)
        ax.axvspan(70, 210, color=GREY, alpha=0.4, linewidth=0)
    kernel = bump(0.24, 0.08)
    show(Status.LAGS_MISS_WINDOW, kernel.trf.extent(), "The kernel is cut off", kernel)


def _transitions(panels, rng):
    width = xr.DataArray(np.geomspace(0.03, 0.6, 24), dims="electrode")
    cases = {
        Status.NO_TRANSITION: ("No plateau is reached", width + rng.normal(0, 0.03, 24)),
        Status.SLOPE_AT_EDGE: ("A step between two electrodes", 0.3 * (width > 0.15)),
    }
    for status, (case, values) in cases.items():
        fit = xt.trf.logistic_fit(values, width)
        ax = panels.add(status, fit.status, case, "Width (ms)", "Selectivity")
        ax.semilogx(1000 * width, values, ".", color=BLUE)
        ax.set_xticks([30, 100, 300], [30, 100, 300])
        ax.minorticks_off()
        if fit.midpoint.notnull():
            ax.axvline(1000 * fit.midpoint, color=ORANGE)
