"""The map of a permutation test, with its significant clusters."""

from collections.abc import Hashable
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from xtimescale._core.arrays import Booleans, Floats
from xtimescale._core.errors import InputError, listing
from xtimescale._core.options import check_choice
from xtimescale._core.results import recorded_parameters, require_variables
from xtimescale._core.shown_units import in_shown_units
from xtimescale.plot.canvas import (
    BLUE,
    CURVE_DIMS,
    LOG_DIMS,
    ORANGE,
    borders,
    figure_and_axes,
    name_cells,
    one_channel,
    open_frame,
    plain_log_ticks,
    set_title,
)
from xtimescale.plot.estimates import estimates
from xtimescale.plot.labels import heading, quantity

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def permutation_map(
    test: xr.Dataset, value: str = "effect", *, ax: "Axes | None" = None
) -> "Figure":
    """Draw a tested map, and mark where it is significant at the test's own `alpha`.

    A map along time, lag or frequency is a line with shaded spans, and one along channels is drawn
    as by `estimates`. A map of two dims is an image with outlines, grey where nothing was tested.

    Parameters
    ----------
    test
        The result of `tfce_test`, `cluster_test`, `max_t_test`, `kernel_test` or `predictor_test`,
        with one or two dims left. To see sources on the cortex, use `brain_map`.
    value
        The variable to draw, such as "effect" or "t".
    ax
        Where to draw; by default in a new figure.

    Examples
    --------
    >>> import xtimescale as xt
    >>> values = np.random.default_rng(0).normal(size=(10, 6)) + [0, 0, 3, 3, 0, 0]
    >>> data = xr.DataArray(values, {"subject": range(10), "lag": np.arange(6) / 100})
    >>> xt.plot.permutation_map(xt.stats.tfce_test(data)).axes[0].get_title()
    '1 cluster at p \u2264 0.05'
    """
    fix = "This figure needs the whole Dataset of a permutation test, such as xt.stats.tfce_test."
    require_variables(test, ("p_value", "cluster"), fix)
    sizes = test["cluster"].sizes
    check_choice("value", value, [str(k) for k, v in test.items() if set(v.dims) == set(sizes)])
    order = {dim: rank for rank, dim in enumerate(CURVE_DIMS)}
    dims = sorted((d for d in sizes if sizes[d] > 1), key=lambda d: order.get(str(d), len(order)))
    if len(dims) > 2:
        raise InputError(
            f"This figure shows one or two dims, and the map has {listing(dims)}. Select one "
            f"entry, as with .isel({dims[-1]}=0), or draw sources with xt.plot.brain_map."
        )
    alpha = recorded_parameters(test).get("alpha")
    curve = bool(dims) and _is_scale(test, dims[0])
    if len(dims) < 2 and not curve:
        return estimates(test, value, alpha=alpha or 0.05, ax=ax)
    names = list(dict.fromkeys([value, "cluster", *["status"] * ("status" in test)]))
    found = one_channel(test[names], dims).sortby([d for d in dims if _is_scale(test, d)])
    found = found.transpose(*dims[::-1])
    values, inside = in_shown_units(found[value]), found["cluster"].values > 0

    figure, ax = figure_and_axes(ax, 6.4, 4.0)
    places = in_shown_units(found[dims[0]])
    logarithmic = curve and dims[0] in LOG_DIMS and places.min() > 0
    centers = places.values if curve else np.arange(places.size, dtype=float)
    edges = np.exp(borders(np.log(centers))) if logarithmic else borders(centers)
    if len(dims) == 1:
        _draw_line(ax, centers, edges, values, inside)
    else:
        _draw_image(figure, ax, edges, values, inside)
    if logarithmic:
        ax.set_xscale("log")
        plain_log_ticks(ax.xaxis)
    elif not curve:
        name_cells(ax.xaxis, places.values, 8)
    ax.set(xlim=(edges[0], edges[-1]), xlabel=quantity(places))
    count = np.unique(found["cluster"].values[inside]).size
    verdict = f"{count or 'no'} cluster{'s' * (count != 1)}"
    level = f" at p \u2264 {alpha:g}" if alpha else ""
    set_title(ax, heading(found, verdict + level))
    return figure


def _is_scale(test: xr.Dataset, dim: Hashable) -> bool:
    kind = test[dim].dtype.kind
    return dim in test.coords and (kind in "fm" or (dim in CURVE_DIMS and kind in "iu"))


def _draw_line(
    ax: "Axes", x: Floats, edges: Floats, values: xr.DataArray, inside: Booleans
) -> None:
    ax.axhline(0, color="0.75", linewidth=0.6)
    ax.plot(x, values, color=BLUE)
    spans = edges[np.flatnonzero(np.diff(inside, prepend=False, append=False))].reshape(-1, 2)
    for number, span in enumerate(spans):
        label = None if number else "Significant"
        ax.axvspan(*span, color=ORANGE, alpha=0.15, linewidth=0, label=label)
    if spans.size:
        ax.legend(frameon=False, fontsize="small")
    ax.set_ylabel(quantity(values))
    open_frame(ax)


def _draw_image(
    figure: "Figure", ax: "Axes", x: Floats, values: xr.DataArray, inside: Booleans
) -> None:
    rows, numbers = in_shown_units(values[values.dims[0]]), values.values
    y = np.arange(rows.size + 1) - 0.5
    limit = np.abs(numbers[np.isfinite(numbers)]).max(initial=0.0) or 1.0
    mesh = ax.pcolormesh(x, y, numbers, cmap="RdBu_r", vmin=-limit, vmax=limit, rasterized=True)
    # Along the cells' own edges: a contour would cut corners, and shrink a single cell.
    row, column = np.nonzero(np.diff(inside, axis=0, prepend=False, append=False))
    ax.hlines(y[row], x[column], x[column + 1], color="black", linewidth=1)
    row, column = np.nonzero(np.diff(inside, axis=1, prepend=False, append=False))
    ax.vlines(x[column], y[row], y[row + 1], color="black", linewidth=1)
    name_cells(ax.yaxis, rows.values, 16)
    ax.set(ylim=(y[0], y[-1]), ylabel=quantity(rows), facecolor="0.7")
    figure.colorbar(mesh, ax=ax, label=quantity(values))
