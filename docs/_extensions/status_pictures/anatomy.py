"""Electrodes that cannot be placed on a cortical surface, or reached along it."""

import numpy as np
import xarray as xr

import xtimescale as xt
from status_pictures.panels import BLUE, GREY, ORANGE, Panels
from xtimescale import Status


def _surface():
    """Return a wavy strip of cortex, 60 mm long, that is torn at 40 mm."""
    along, across = np.divmod(np.arange(62), 2)
    vertices = np.column_stack([2 * along, 2 * across, 3 * np.sin(along / 2)]) / 1000
    corners = np.delete(np.arange(0, 60, 2), [19, 20, 21, 22])[:, np.newaxis]
    triangles = np.concatenate([corners + np.array(one) for one in ([0, 2, 3], [0, 3, 1])])
    return xt.brain.Surface(vertices, triangles, "lh")


def draw():
    """Draw the strip from the side, with a good electrode and one that is flagged."""
    panels, surface = Panels(1), _surface()
    x, z = np.array([[18, np.nan, 30, 54], [0, np.nan, 20, 5]])
    coords = {"x": x / 1000, "y": np.zeros(4), "z": z / 1000}
    coords = {name: ("electrode", values) for name, values in coords.items()}
    electrodes = xr.DataArray(np.zeros(4), coords | {"electrode": list("abcd")}, "electrode")
    places = xt.brain.project_electrodes(electrodes, surface)
    distances = xt.brain.landmark_distance(places, surface, vertex=0)
    cases = {
        Status.NO_POSITION: ("The coordinates are NaN", places),
        Status.FAR_FROM_SURFACE: ("Over 10 mm from the cortex", places),
        Status.NO_PATH: ("A gap before the landmark (★)", distances),
    }
    outline = 1000 * surface.vertices[::2]
    outline[20:23] = np.nan
    for at, (status, (case, found)) in enumerate(cases.items(), 1):
        ax = panels.add(status, found.status[at], case, "Position (mm)", "Height (mm)")
        ax.plot(outline[:, 0], outline[:, 2], color=GREY, linewidth=4)
        ax.plot(x[0], z[0], "o", color=BLUE)
        ax.plot(x[at], z[at], "o", color=ORANGE)
        ax.set_ylim(-6, 24)
        if status == Status.NO_POSITION:
            ax.text(30, 12, "?", color=ORANGE, fontsize=16, ha="center")
    ax.plot(0, 0, "k*", markersize=10)
