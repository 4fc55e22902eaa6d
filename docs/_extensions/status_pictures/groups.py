"""Mixed models that cannot be fitted, and group tests that noise alone would pass."""

import warnings
from tempfile import TemporaryDirectory

import numpy as np
import xarray as xr

import xtimescale as xt
from status_pictures.panels import BLUE, ORANGE, Panels, recorded
from xtimescale import Status


def draw():
    """Draw the designs and the noise that give these statuses."""
    panels, rng = Panels(2), np.random.default_rng(0)
    with warnings.catch_warnings():
        # These cases are also warned of.
        warnings.simplefilter("ignore", xt.DataWarning)
        _models(panels, rng)
        _unsigned(panels, rng)
        _not_normalised(panels, rng)


def _models(panels, rng):
    subject, region = np.repeat(np.arange(6), 6), np.tile(np.arange(3), 12)
    noise, level = rng.normal(size=36), rng.normal(size=6)[subject]

    y = np.where(region == 2, np.nan, level + noise)
    # A model that is fitted alone raises an error, and one of several gets a status.
    labels = {
        "subject": ("electrode", subject),
        "region": ("electrode", np.array(list("abc"))[region]),
    }
    data = xr.Dataset({"y": (("lag", "electrode"), [y, level + noise])}, labels)
    found = xt.stats.mixed_model("y ~ region + (1 | subject)", data).status[0]
    ax = panels.add(Status.RANK_DEFICIENT, found, "Region 3 has no values", "Subject", "Region")
    recorded(ax, np.isfinite(y).reshape(6, 2, 3).any(axis=1).T)

    data["y"][0] = level + noise
    alike = data.assign_coords(subject=("electrode", region))
    found = xt.stats.mixed_model("y ~ region + (1 | subject)", alike).status
    ax = panels.add(
        Status.UNIDENTIFIABLE, found, "Each region has one subject", "Subject", "Region"
    )
    recorded(ax, np.eye(3))

    data["y"][0] = level
    found = xt.stats.mixed_model("y ~ 1 + (1 | subject)", data).status[0]
    case = "A subject's values are all equal"
    ax = panels.add(Status.NOT_CONVERGED, found, case, "Subject", "Value")
    ax.plot(subject + np.tile(np.linspace(0.7, 1.3, 6), 6), level, ".", color=BLUE)

    data["session"] = data.subject
    found = xt.stats.mixed_model("y ~ 1 + (1 | subject) + (1 | session)", data.isel(lag=1)).status
    case = "Each subject has one session"
    recorded(panels.add(Status.VARIANCES_CONFOUNDED, found, case, "Subject", "Session"), np.eye(6))


def _unsigned(panels, rng):
    coords = {"subject": range(10), "lag": np.arange(40) / 100}
    kernels = abs(xr.DataArray(rng.normal(size=(10, 40)), coords, name="kernel"))
    found = kernels.trf.kernel_test(n_permutations=100).status
    ax = panels.add(Status.UNSIGNED, found, "Absolute values of noise", "Lag (ms)", "Kernel")
    ax.plot(1000 * kernels.lag, kernels.T, color=BLUE, linewidth=0.4, alpha=0.5)
    ax.plot(1000 * kernels.lag, kernels.mean("subject"), color=ORANGE)


def _not_normalised(panels, rng):
    noise = rng.normal(0, np.repeat([2, 1], 42), (8, 84))
    with TemporaryDirectory() as folder:
        _, forward = xt.simulate.head(folder, spacing="ico1")
        vertex = np.concatenate([side["vertno"] for side in forward["src"]])
        places = {"hemisphere": np.repeat(["lh", "rh"], 42), "vertex": vertex}
        coords = {name: ("source", values) for name, values in places.items()}
        data = xr.DataArray(noise, coords, ("subject", "source"))
        found = xt.brain.lateralisation_test(data, forward, template=forward, subjects_dir=folder)
    case = "Noise is larger on the left"
    ax = panels.add(Status.NOT_NORMALISED, found.status, case, "Sources", "Mean absolute value")
    ax.plot(abs(data).mean("subject"), ".", color=BLUE)
    ax.set_xticks([21, 63], ["Left", "Right"])
    ax.set_ylim(0)
