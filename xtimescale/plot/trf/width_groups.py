"""Groups of electrodes by integration width, and how well models predict each group."""

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from xtimescale._core.alignment import ordered_like
from xtimescale._core.dims import require_signal
from xtimescale._core.errors import InputError
from xtimescale.plot.canvas import COLOURS, figure_and_axes, only, open_frame
from xtimescale.plot.histograms import draw_histograms, require_colours
from xtimescale.plot.labels import legend_label, literal, quantity
from xtimescale.plot.stats.rows import ESTIMATE
from xtimescale.stats.binned import binned_summary
from xtimescale.stats.cohort import cohort_of
from xtimescale.trf.selectivity.population import Classes
from xtimescale.trf.selectivity.widths import require_widths

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def trf_width_groups(
    width: xr.DataArray,
    groups: str | xr.DataArray,
    *,
    dim: str = "electrode",
    ax: "Axes | None" = None,
) -> "Figure":
    """Draw a histogram of the widths in each group of electrodes, in quarter octaves.

    These are Fig. 5a of Norman-Haignere et al. (2022) and, with the `matched_width` of
    `match_integration`, its Extended Data Fig. 8a.

    Parameters
    ----------
    width : (electrode,)
        In seconds.
    groups
        Each electrode's group, as from `width_groups`, or the name of such a coordinate.
    dim
        The dim of the electrodes.
    ax
        Where to draw; by default in a new figure.

    Examples
    --------
    >>> import xtimescale as xt
    >>> width = xr.DataArray([0.04, 0.1, 0.15, 0.2, 0.3, 0.45], dims="electrode")
    >>> figure = trf_width_groups(width, xt.trf.width_groups(width))
    >>> figure.axes[0].get_legend().get_texts()[0].get_text()
    'Group 1: 40 to 100 ms, n = 2'
    """
    require_signal(width, (dim,), "the width")
    width = only(width, (dim,))
    require_widths(width, dim)
    members, shown = Classes.read(width, groups, dim, "groups"), 1e3 * width.values
    require_colours(members.labels.size, "groups")
    known = (members.index >= 0) & ~np.isnan(shown)
    if not known.any():
        raise InputError("No electrode has both a width and a group. Check the selection.")
    widths = [shown[known & (members.index == index)] for index in range(members.labels.size)]
    labels = []
    for name, own in zip(members.labels, widths, strict=True):
        span = f"{own.min():.0f} to {own.max():.0f} ms, " if own.size else ""
        labels.append(f"Group {literal(name)}: {span}n = {own.size}")

    figure, ax = figure_and_axes(ax, 6.4, 4.0)
    draw_histograms(ax, widths, labels)
    ax.set(xlabel="Integration width (ms)", ylabel="Electrodes")
    return figure


def trf_accuracy(
    r_squared: xr.DataArray,
    groups: str | xr.DataArray,
    *,
    subject: str | None = "subject",
    interval: float = 0.68,
    dim: str = "electrode",
    seed: int | None = 0,
    ax: "Axes | None" = None,
) -> "Figure":
    """Draw each model's median accuracy in each group of electrodes, with its bootstrap interval.

    This is Fig. 5c of Norman-Haignere et al. (2022). `xt.stats.binned_summary` gives the numbers.

    Parameters
    ----------
    r_squared : (electrode, model) or (electrode,)
        As from `noise_corrected`. NaN is left out.
    groups
        Each electrode's group, as from `width_groups`, or the name of such a coordinate.
    subject
        A coordinate of either array. None treats all electrodes as independent.
    interval, seed
        As in `xt.stats.bootstrap`. A group with one subject has no interval.
    dim
        The dim of the electrodes.
    ax
        Where to draw; by default in a new figure.

    Examples
    --------
    >>> r_squared = xr.DataArray([0.5, 0.4, 0.3, 0.1], dims="electrode")
    >>> groups = xr.DataArray([1, 1, 2, 2], dims="electrode")
    >>> trf_accuracy(r_squared, groups, subject=None).axes[0].lines[1].get_ydata()
    array([0.45, 0.2 ])
    """
    require_signal(r_squared, (dim,), "the accuracy")
    values = only(r_squared, (dim, "model"))
    members = Classes.read(values, groups, dim, "groups")
    if not members.labels.size:
        raise InputError("groups is missing for every electrode. Give some of them a group.")
    if isinstance(groups, xr.DataArray) and subject in set(groups.coords) - set(values.coords):
        ordered = ordered_like(groups, values, ("the groups", "the accuracy"))
        values = values.assign_coords({subject: ordered[subject].variable})
    cohort_of(values, dim, subject)
    named = "model" in values.coords
    values = values if "model" in values.dims else values.expand_dims("model")
    require_colours(n_models := values.sizes["model"], "models")
    places = np.arange(members.labels.size)
    summary = binned_summary(
        xr.Dataset({"accuracy": values, "_group": (dim, members.index)}),
        "accuracy",
        "_group",
        bins=np.arange(places.size + 1) - 0.5,
        dim=dim,
        subject=subject,
        interval=interval,
        seed=seed,
    )

    figure, ax = figure_and_axes(ax, 5.2, 4.2)
    ax.axhline(0, color="0.75", linewidth=0.6)
    for index in range(n_models):
        low, median, high = (summary[key].isel(model=index).values for key in ESTIMATE)
        x, colour = places + 0.06 * (index - (n_models - 1) / 2), COLOURS[index]
        label = legend_label(values["model"].values[index]) if named else None
        ax.vlines(x, low, high, color=colour, label="_intervals")
        ax.plot(x, median, "o-", color=colour, label=label)
    ax.set_xticks(places, [literal(name) for name in members.labels])
    ax.set(xlim=(-0.5, places.size - 0.5), ylabel=quantity(r_squared, "accuracy"))
    ax.set_xlabel(f"Group (median, {100 * interval:g}% interval)")
    if named:
        ax.legend(frameon=False, fontsize="small", loc="lower left", bbox_to_anchor=(0, 1), ncols=4)
    open_frame(ax)
    return figure
