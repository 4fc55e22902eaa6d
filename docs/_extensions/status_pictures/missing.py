"""Channels whose data are missing or unusable."""

import numpy as np
import xarray as xr

import xtimescale as xt
from status_pictures.panels import BLUE, ORANGE, Panels, recorded, traces
from xtimescale import Status


def draw():
    """Draw the statuses that say that there was too little to analyse."""
    panels, rng = Panels(4), np.random.default_rng(0)
    _broken(panels, rng)
    _few_presentations(panels, rng)
    _few_trials(panels, rng)


def _broken(panels, rng):
    coords = {"electrode": range(4), "trial": range(5), "time": np.arange(100) / 100}
    data = xr.DataArray(rng.normal(size=(4, 5, 100)), coords)
    data[0], data[1], data[2, 1, 50] = np.nan, 0, np.inf
    data["bad"] = data.electrode == 3
    found = data.trf.principal_components(window=(0, 0.9), n_components=1).status
    cases = {
        Status.NO_DATA: "Every sample is NaN",
        Status.FLAT: "A dead amplifier",
        Status.INFINITE: "The marked sample is infinite",
        Status.MARKED_BAD: "It looks fine, but is marked",
    }
    for at, (status, case) in enumerate(cases.items()):
        ax = panels.add(status, found[at], case, "Time (s)", "Trial")
        traces(ax, data[at, :3])
        if status == Status.INFINITE:
            ax.plot(0.5, -6, "X", color=ORANGE, markersize=10)


def _few_presentations(panels, rng):
    coords = {"sequence": list("abcd"), "repetition": range(4), "time": np.arange(300) / 100}
    data = xr.DataArray(rng.normal(size=(4, 4, 300)), coords)
    cases = {
        Status.TOO_FEW_REPETITIONS: ("Nothing was played twice", data.repetition == 0),
        Status.TOO_FEW_SEQUENCES: ("Only one sequence was played", data.sequence == "a"),
    }
    for status, (case, kept) in cases.items():
        part = data.where(kept)
        ax = panels.add(status, part.tci.reliability().status, case, "Repetition", "Sequence")
        recorded(ax, part.notnull().any("time"))


def _few_trials(panels, rng):
    coords = {"electrode": range(3), "trial": range(6), "time": np.arange(100) / 100}
    data = xr.DataArray(rng.normal(size=(3, 6, 100)), coords)
    stimulus = data[0].drop_vars("electrode") + rng.normal(size=(6, 100))

    def table(status, found, case, part):
        recorded(panels.add(status, found, case, "Trial", "Electrode"), part.notnull().any("time"))

    part = data.where((data.electrode != 1) | (data.trial == 0))
    found = part.trf.ridge(stimulus, lags=(0, 0.05)).status[1]
    table(Status.TOO_FEW_FOLDS, found, "Electrode 2 has one trial", part)

    found = xt.stats.max_t_test(part[..., 0], dim="trial", n_permutations=50).status[1]
    table(Status.TOO_FEW_VALUES, found, "A t-test of that one trial", part)

    part = data.where((data.electrode != 1) | (data.trial != 3))
    found = part.trf.principal_components(window=(0, 0.9)).status[1]
    table(Status.MISSING_TRIALS, found, "Electrode 2 lacks a sound", part)

    part = data.where(data.electrode == 0)
    found = part.trf.principal_components(window=(0, 0.9)).status[0]
    table(Status.TOO_FEW_CHANNELS, found, "Two components of one electrode", part)

    alpha = xr.DataArray([10, np.nan, 30], {"electrode": data.electrode})
    found = data.trf.ridge(stimulus, lags=(0, 0.05), alpha=alpha).status[1]
    ax = panels.add(Status.NOTHING_TO_FIT, found, "Electrode 2 has no alpha", "Electrode", "Alpha")
    ax.bar(["1", "2", "3"], alpha.fillna(0), color=BLUE)
    ax.text(1, 2, "NaN", color=ORANGE, ha="center")

    found = data.trf.ridge(stimulus, lags=(0, 0.05), alpha=10).status
    table(Status.OK, found, "Everything was recorded", data)
