"""Electrodes on the cortex, coloured by a value."""

import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from xtimescale._core.electrodes import is_bad
from xtimescale._core.frames import Labelled
from xtimescale._core.shown_units import in_shown_units, shown_units
from xtimescale.brain.anatomy.places import Surfaces, placed_like, question_brain, vertices_of
from xtimescale.plot.brain.scene import VIEWS, Scene, colour_scale, view_panels
from xtimescale.plot.canvas import only, plain_log_ticks
from xtimescale.plot.labels import channel_name, quantity, wrapped

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# An electrode this many metres behind the surface that is seen still counts as on it.
_SKIN = 0.003


def brain_electrodes(
    values: xr.DataArray,
    places: Labelled,
    *,
    surface: str | Surfaces = "inflated",
    subject: str | None = None,
    subjects_dir: str | os.PathLike[str] | None = None,
    views: str | Sequence[str] = VIEWS,
    limits: tuple[float, float] | None = None,
    cmap: Any = None,
    log: bool = False,
) -> "Figure":
    """Draw electrodes at their vertices, coloured by value (Norman-Haignere et al. 2022, Fig. 4a).

    An electrode that no view shows, as in a sulcus of the white surface, is a diamond in the view
    that hides it least. One that is NaN or marked `bad` is a cross. Those without a vertex are
    counted below the figure.

    Parameters
    ----------
    values
        (electrode), such as the `width` of a fit.
    places
        The result of `xt.brain.project_electrodes` for the same electrodes, in any order.
    surface, subject, subjects_dir, views, limits, cmap
        As in `brain_map`. A named surface needs `subject`.
    log
        Whether the colour scale is logarithmic.

    Examples
    --------
    >>> from xtimescale.brain.surfaces import Surface
    >>> wall = Surface([[0, 0, 0], [0, 0.03, 0], [0, 0, 0.04]], [[0, 1, 2]], "rh")
    >>> places = xr.Dataset({"vertex": ("electrode", [0, 2])}, {"hemisphere": "rh"})
    >>> width = xr.DataArray([0.05, 0.2], dims="electrode", name="width", attrs={"units": "s"})
    >>> brain_electrodes(width, places, surface=wall, log=True).axes[-1].get_ylabel()
    'Width (ms)'
    """
    located = placed_like(values, places)
    factor, values = shown_units(values)[0], in_shown_units(only(values, ["electrode"]))
    scene = Scene(located, surface, subject, subjects_dir, views)
    found = vertices_of(located, "electrode", scene.shown)
    question_brain(places, scene.shown)
    numbers = np.where(np.isfinite(values.values) & ~is_bad(values), values.values, np.nan)
    drawn = np.concatenate([rows for rows, _ in found.values()])
    scale, overflow = colour_scale(numbers[drawn], limits, cmap, log, factor)

    figure, panels = view_panels(scene)
    axes, n_hidden = dict(zip(scene.pictures, panels, strict=True)), 0
    for side, (rows, vertices) in found.items():
        cover = np.array([scene.pictures[side, view].cover(vertices) for view in scene.views])
        hidden, known = (cover > _SKIN).all(axis=0), ~np.isnan(numbers[rows])
        n_hidden += int((hidden & known).sum())
        for number, view in enumerate(scene.views):
            ax, (x, y, _) = axes[side, view], scene.pictures[side, view].points[vertices].T
            scene.draw(ax, side, view)
            visible, behind = cover[number] <= _SKIN, hidden & (cover.argmin(axis=0) == number)
            empty = (visible | behind) & ~known
            ax.scatter(x[empty], y[empty], 12, color="black", marker="x", linewidths=0.6)
            for at, marker, size in ((behind & known, "D", 12), (visible & known, "o", 20)):
                colours = scale.to_rgba(numbers[rows[at]])
                ax.scatter(x[at], y[at], size, color=colours, marker=marker, ec="black", lw=0.4)

    label = quantity(values)
    if n_known := np.isfinite(numbers[drawn]).sum():
        bar = figure.colorbar(
            scale, ax=panels, shrink=0.7, extend=overflow, label=wrapped(label, 24)
        )
        if log:
            plain_log_ticks(bar.long_axis)
    counts = {
        "behind the surface (diamonds)": n_hidden,
        "without a value (crosses)": len(drawn) - n_known,
        "without a vertex (not drawn)": len(numbers) - len(drawn),
    }
    figure.supxlabel("; ".join(f"{n} {text}" for text, n in counts.items() if n), fontsize="small")
    figure.suptitle(channel_name(values))
    return figure
