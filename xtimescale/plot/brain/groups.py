"""Clusters and components of sources on the cortex, with their time courses."""

import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from xtimescale._core.alignment import as_text
from xtimescale._core.arrays import Floats
from xtimescale._core.dims import require_signal
from xtimescale._core.errors import InputError, listing
from xtimescale._core.time_axis import seconds
from xtimescale.brain.anatomy.places import Surfaces
from xtimescale.plot.brain.scene import (
    MOST_MAPS,
    VIEWS,
    Scene,
    colour_scale,
    map_columns,
    view_panels,
)
from xtimescale.plot.canvas import only, open_frame
from xtimescale.plot.labels import (
    channel_name,
    literal,
    quantity,
    wrapped,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def brain_clusters(
    clusters: xr.Dataset,
    *,
    surface: str | Surfaces = "inflated",
    subject: str | None = None,
    subjects_dir: str | os.PathLike[str] | None = None,
    views: str | Sequence[str] = VIEWS,
) -> "Figure":
    """Draw clusters of sources and their time courses (Brodbeck et al. 2018, Fig. 7).

    A source is the more opaque the greater its weight. A cluster flagged as a `halo` has a dashed
    time course.

    Parameters
    ----------
    clusters
        `time_course` (cluster, lag) and `weight` (cluster, source), as from
        `xt.brain.cluster_sources`, or else `label` (source) with the labels of `cluster`. Select
        along `cluster` to draw fewer. The result of `xt.brain.sparse_components` gets a signed
        map for each of up to eight components (Figs. 8 and 9).
    surface, subject, subjects_dir, views
        As in `brain_map`.

    Examples
    --------
    >>> from xtimescale.brain.surfaces import Surface
    >>> wall = Surface([[0, 0, 0], [0, 0.03, 0], [0, 0, 0.04]], [[0, 1, 2]], "lh")
    >>> found = xr.Dataset(
    ...     {"label": ("source", [1, 1, 0]), "time_course": (("cluster", "lag"), [[0, 2]])},
    ...     {"cluster": [1], "lag": [0, 0.1], "hemisphere": "lh", "vertex": ("source", [0, 1, 2])},
    ... )
    >>> brain_clusters(found, surface=wall).axes[-1].get_xlabel()
    'Lag (ms)'
    """
    names = list(clusters.data_vars) if isinstance(clusters, xr.Dataset) else []
    if "time_course" not in names or not {"weight", "label"} & set(names):
        raise InputError(
            "A Dataset with 'time_course' and either 'weight' or 'label' is needed, as from "
            f"xt.brain.cluster_sources. The variables given are {listing(names)}."
        )
    clusters = clusters.set_coords([name for name in ("vertex", "hemisphere") if name in names])
    kind = "component" if "component" in clusters.coords else "cluster"
    clusters = clusters.rename({kind: "cluster"}) if kind == "component" else clusters
    if "cluster" not in clusters.coords:
        raise InputError("The clusters have no labels. Add them with .assign_coords(cluster=...).")
    member = clusters["weight"] if "weight" in names else clusters["label"] == clusters["cluster"]
    course = clusters["time_course"]
    if "cluster" not in course.dims:
        member, course = member.expand_dims("cluster"), course.expand_dims("cluster")
    require_signal(member, ["source"], "the array of members")
    require_signal(course, ["lag"], "the time course")
    member = only(member, ["cluster", "source"]).transpose("cluster", "source")
    course = only(course, ["cluster", "lag"]).transpose("cluster", "lag")
    count = len(course)
    signed = kind == "component" and count > 0
    if signed and count > MOST_MAPS:
        raise InputError(
            f"There are {count} components, and room for {MOST_MAPS}. Select fewer, as with "
            f".isel(component=slice({MOST_MAPS}))."
        )
    scene = Scene(member, surface, subject, subjects_dir, views, 0.65 if signed else 1.0)
    palette = _palette(count)
    figure, ax = (
        _draw_components(scene, member) if signed else _draw_clusters(scene, member, palette)
    )
    lag = 1e3 * seconds(course, "lag")
    halos = np.ravel(clusters["halo"]) if "halo" in clusters.variables else np.zeros(count)
    for label, row, colour, halo in zip(
        course["cluster"].values, course.values, palette, halos, strict=False
    ):
        name = literal(f"{as_text(label)} (halo)" if halo else label)
        ax.plot(lag, row, "--" if halo else "-", color=colour, label=name)
    ax.set(xlabel="Lag (ms)", ylabel=wrapped(quantity(course.rename("response")), 20), xmargin=0)
    open_frame(ax)
    if count:
        place: dict[str, Any] = {"bbox_to_anchor": (1, 1), "ncols": -(-count // 7)}
        ax.legend(
            title=kind.capitalize(), loc="upper left", frameon=False, fontsize="small", **place
        )
    else:
        ax.set_title(f"No {kind}s", fontsize="medium")
    figure.suptitle(channel_name(course.drop_vars(["subject", "hemisphere"], errors="ignore")))
    return figure


def _palette(count: int) -> Floats:
    from matplotlib import colormaps

    # Grey is the cortex's. The strong colours come first, and then their tints.
    palette: Floats = np.delete(colormaps["tab20"](np.r_[0:20:2, 1:20:2]), [7, 17], axis=0)
    return palette if count <= len(palette) else colormaps["turbo"](np.linspace(0, 1, count))


def _draw_clusters(scene: Scene, member: xr.DataArray, palette: Floats) -> tuple["Figure", "Axes"]:
    """Colour each source as its strongest cluster; return the figure and the panel below."""
    owners = scene.owners(member)
    weights = np.vstack([np.abs(np.nan_to_num(member.values)), np.zeros(member.sizes["source"])])
    weights /= np.maximum(weights.max(axis=1, keepdims=True), 1e-300)
    paint, strongest = palette[weights.argmax(axis=0)], weights.max(axis=0)
    paint[:, 3] = np.where(strongest > 0, 0.25 + 0.75 * strongest, 0)
    paint = np.vstack([paint, np.zeros(4)])
    figure, panels = view_panels(scene, below=True)
    for ax, ((side, view), seen) in zip(panels, scene.pictures.items(), strict=False):
        scene.draw(ax, side, view, seen.nearest(paint[owners[side]]))
    return figure, panels[-1]


def _draw_components(scene: Scene, weight: xr.DataArray) -> tuple["Figure", "Axes"]:
    """Draw the weights that are not 0 of each component; return the figure and the panel below."""
    owners, maps = scene.owners(weight), weight.where(weight != 0).values
    limit = float(np.abs(np.nan_to_num(maps)).max()) or 1.0
    scale, _ = colour_scale(maps, (-limit, limit), None, False, 1.0)
    titles = [f"Component {literal(label)}" for label in weight["cluster"].values]
    figure, grid, (below,) = map_columns(scene, titles, 1)
    scene.draw_maps(grid, maps, owners, scale)
    figure.colorbar(scale, ax=[ax for row in grid for ax in row], shrink=0.7, label="Weight")
    return figure, below
