"""Figures of sources on the cortex: maps and response functions."""

import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from xtimescale._core.alignment import as_text, ordered_like
from xtimescale._core.arrays import Booleans, Floats, Integers
from xtimescale._core.dims import require_signal
from xtimescale._core.errors import InputError, listing
from xtimescale._core.options import check_values
from xtimescale._core.shown_units import in_shown_units, shown_units
from xtimescale._core.time_axis import seconds
from xtimescale.brain.anatomy.places import Surfaces, VertexMap, as_sources, hemispheres_of
from xtimescale.plot.brain.scene import (
    MOST_MAPS,
    SIDE_NAMES,
    VIEWS,
    Scene,
    colour_scale,
    map_columns,
    view_panels,
)
from xtimescale.plot.canvas import GREY, ORANGE, only, open_frame
from xtimescale.plot.labels import channel_name, quantity, wrapped

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def brain_map(
    data: VertexMap,
    *,
    lags: float | Sequence[float] | None = None,
    mask: xr.DataArray | None = None,
    highlight: xr.DataArray | None = None,
    surface: str | Surfaces = "inflated",
    subject: str | None = None,
    subjects_dir: str | os.PathLike[str] | None = None,
    views: str | Sequence[str] = VIEWS,
    limits: tuple[float, float] | None = None,
    cmap: Any = None,
) -> "Figure":
    """Draw values of sources or vertices on the cortex (Brodbeck et al. 2018, Figs. 4 to 6).

    Each source colours the vertices that are nearest to it. NaN is left grey.

    Parameters
    ----------
    data
        An array (source), or with `lags` (source, lag) or (source, time). Or a value for every
        vertex, as in `{"lh": values, "rh": values}`.
    lags
        In seconds. Each gets maps of the nearest sample, on a common scale, and the time courses
        of each hemisphere's sources are drawn below.
    mask
        True where values are to be shown, as in `test.p_value < 0.05`. It is matched by label.
    highlight
        True where sources are to be outlined in yellow, as from `xt.brain.lateralisation_map`
        (Fig. 6). It may have more sources than the map.
    surface
        The name of a FreeSurfer surface, such as "inflated", "white" or "pial", or one or two
        Surfaces.
    subject, subjects_dir
        Where to find a named surface. By default the coordinate `subject`, in `SUBJECTS_DIR`.
    views
        "lateral", "medial" or both.
    limits, cmap
        The ends of the colour scale in the data's units, and matplotlib's colour map. By default
        the scale spans the values shown, and is centred on 0 if they have both signs.

    Examples
    --------
    >>> from xtimescale.brain.surfaces import Surface
    >>> wall = Surface([[0, 0, 0], [0, 0.03, 0], [0, 0, 0.04]], [[0, 1, 2]], "lh")
    >>> [ax.get_title() for ax in brain_map({"lh": [0, 1, 2]}, surface=wall).axes]
    ['Left lateral', 'Left medial', '']
    """
    scene = Scene(data, surface, subject, subjects_dir, views, 1.0 if lags is None else 0.65)
    array = as_sources(data, scene.shown, "the map")
    axis = next((dim for dim in ("lag", "time") if dim in array.dims), None)
    if (lags is None) != (axis is None) and (axis is None or array.sizes[axis] > 1):
        raise InputError(
            f"lags={lags!r}, and the map has the dims {listing(array.dims)}. Give lags in seconds "
            "if, and only if, one of them is 'lag' or 'time'."
        )
    dims = ["source"] if lags is None else ["source", str(axis)]
    factor, array = shown_units(array)[0], in_shown_units(only(array, dims).transpose(*dims))
    values = np.where(np.isfinite(array.values) & _shown(array, mask), array.values, np.nan)
    times = np.zeros(1) if lags is None else seconds(array, dims[1])
    picks = [0] if lags is None else _nearest_samples(lags, times)
    maps = values.reshape(len(values), -1)[:, picks].T
    owners, (scale, overflow) = scene.owners(array), colour_scale(maps, limits, cmap, False, factor)

    if lags is None:
        figure, panels = view_panels(scene)
        grid = [[ax] for ax in panels]
    else:
        titles = [f"{round(1e3 * time, 1) + 0:g} ms" for time in times[picks]]
        figure, grid, below = map_columns(scene, titles, len(scene.shown))
        _time_courses(dict(zip(scene.shown, below, strict=True)), array, values, times, picks)
    scene.draw_maps(grid, maps, owners, scale)
    if highlight is not None:
        _outline(scene, grid, _highlighted(array, highlight)[:, picks].T, owners)
    if np.isnan(maps).all():
        figure.supxlabel("No values to show", fontsize="medium")
    else:
        axes, label = (
            [ax for row in grid for ax in row],
            quantity(array),
        )
        figure.colorbar(scale, ax=axes, shrink=0.7, extend=overflow, label=wrapped(label, 24))
    figure.suptitle(channel_name(array.drop_vars(["subject", "hemisphere"], errors="ignore")))
    return figure


def _highlighted(array: xr.DataArray, highlight: xr.DataArray) -> Booleans:
    require_signal(highlight, ["source"], "the highlight")
    if "source" in highlight.indexes and "source" in array.indexes:
        highlight = highlight.isel(source=highlight["source"].isin(array["source"].values).values)
    marked: Booleans = _shown(array, highlight).reshape(len(array), -1)
    return marked


def _outline(
    scene: Scene, grid: list[list["Axes"]], marks: Booleans, owners: dict[str, Integers]
) -> None:
    """Draw a line around the marked sources (map, source) of each column."""
    for row, ((side, _), seen) in zip(grid, scene.pictures.items(), strict=True):
        for ax, marked in zip(row, marks, strict=True):
            inside = np.zeros(seen.depth.shape)
            inside[np.isfinite(seen.depth)] = seen.nearest(np.append(marked, 0.0)[owners[side]])
            if np.ptp(inside):
                ax.contour(inside, [0.5], colors="gold", origin="lower", extent=seen.extent)


def _time_courses(
    axes: dict[str, "Axes"], array: xr.DataArray, values: Floats, times: Floats, picks: list[int]
) -> None:
    from matplotlib.collections import LineCollection

    # As in all figures, time is in seconds and lags are in milliseconds.
    timed = array.dims[1] == "time"
    times = times if timed else 1e3 * times
    order, hemisphere = np.argsort(times), hemispheres_of(array, "source")
    # As in the paper, what the mask hides is drawn as 0. What was not recorded stays a gap.
    values = np.where(np.isfinite(array.values), np.nan_to_num(values), np.nan)[:, order]
    for side, ax in axes.items():
        lines = np.stack(np.broadcast_arrays(times[order], values[hemisphere == side]), -1)
        lines = lines[np.nan_to_num(lines[..., 1]).any(axis=1)]
        ax.add_collection(
            LineCollection(list(lines), color="black", linewidth=0.3, alpha=0.5, rasterized=True)
        )
        ax.plot(times[order][[0, -1]], [0, 0], color=GREY, linewidth=0.8)
        for time in times[picks]:
            ax.axvline(time, color=ORANGE, linestyle=":", linewidth=1)
        ax.set(xlabel="Time (s)" if timed else "Lag (ms)", xmargin=0)
        open_frame(ax)
        ax.set_title(f"{SIDE_NAMES[side]} hemisphere", fontsize="medium", pad=14)
    next(iter(axes.values())).set_ylabel(wrapped(quantity(array), 18))


def _nearest_samples(lags: float | Sequence[float], times: Floats) -> list[int]:
    wanted = check_values("lags", lags, minimum=-np.inf)
    if len(wanted) > MOST_MAPS:
        raise InputError(f"There are {len(wanted)} lags, and room for {MOST_MAPS}. Give fewer.")
    nearest = np.abs(times - wanted[:, None]).argmin(axis=1)
    if (np.abs(times[nearest] - wanted) > np.ptp(times) / max(times.size - 1, 1) + 1e-9).any():
        raise InputError(
            f"lags={lags} reaches past the samples, which run from {times.min():g} to "
            f"{times.max():g} s. Give lags within them, in seconds."
        )
    return list(nearest)


def _shown(array: xr.DataArray, mask: xr.DataArray | None) -> Any:
    if mask is None:
        return True
    require_signal(mask, [], "the mask")
    if mask.dtype != bool:
        raise InputError(
            f"The mask holds {mask.dtype} values, and True or False is needed. Compare it first, "
            "as in mask=test.p_value < 0.05."
        )
    # Where the map is one feature or lag of several, the mask's same one applies.
    for dim in [dim for dim in mask.indexes if dim in array.coords and not array[dim].ndim]:
        if (label := array[dim].values[()]) not in mask.indexes[dim]:
            raise InputError(f"The mask has no {dim} {as_text(label)!r}, which the map is of.")
        mask = mask.sel({dim: label})
    mask = ordered_like(only(mask, array.dims), array, ("the mask", "the map"), array.dims)
    return mask.variable.set_dims(dict(array.sizes)).values
