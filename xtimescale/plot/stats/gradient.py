"""A measure against an anatomical distance, with binned medians and a fitted line."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from xtimescale._core.alignment import natural_key
from xtimescale._core.arrays import ArrayLike
from xtimescale._core.errors import InputError, listing
from xtimescale.plot.canvas import BLUE, COLOURS, GREY, MARKERS, ORANGE, figure_and_axes
from xtimescale.plot.labels import legend_label
from xtimescale.plot.stats.rows import (
    ESTIMATE,
    ValueAxis,
    axis_of,
    draw_flagged,
    one_model,
    rows_of,
    value_axis,
)
from xtimescale.stats.binned import binned_summary
from xtimescale.stats.mixed.prediction import fitted_line, fixed_predictors

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Black is for what all groups share.
_COLOURS = COLOURS[:-1]
_MOST_LABELS = len(_COLOURS) * len(MARKERS)
_BARS, _BAND = 0.68, 0.95
_ABOVE: dict[str, Any] = {"loc": "lower left", "bbox_to_anchor": (0, 1), "ncols": 4}
_BESIDE: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1, 1), "ncols": 2}


def gradient(
    data: xr.Dataset | pd.DataFrame,
    value: str,
    along: str,
    *,
    bins: ArrayLike | None = None,
    model: xr.Dataset | None = None,
    hue: str | None = None,
    subject: str | None = "subject",
    units: str | None = None,
    log: bool | None = None,
    seed: int | None = 0,
    ax: "Axes | None" = None,
) -> "Figure":
    """Draw each electrode's value against a distance (Norman-Haignere et al. 2022, Fig. 4b).

    Parameters
    ----------
    data
        A table with a row for each electrode, or a Dataset. Where a Dataset's `status` is not ok,
        the point is a grey cross, and still counts in the medians and the line.
    value, along
        The columns for the vertical and the horizontal axis.
    bins
        Edges, in the data's units. Each bin gets its median, with the 68% interval of
        `binned_summary`.
    model
        A `mixed_model` of these data, in which `along` is a covariate. Its line, with the 95%
        confidence band, averages the other predictors over the electrodes drawn.
    hue
        Labels to colour by, such as the hemisphere. Each gets its own medians, and its own line
        if the model has it among the fixed terms. From 7 to 30 labels, such as the subjects of
        Extended Data Fig. 4b, differ in shape too, and share the medians and the line.
    subject, seed
        As in `bootstrap`, for the bins.
    units
        Those of `value`, if the data do not say. Seconds, "s", are drawn as milliseconds,
        and metres as millimetres.
    log
        Whether the vertical axis is logarithmic. By default it is if the model's response is, or
        without a model for positive times.
    ax
        Where to draw; by default in a new figure.

    Examples
    --------
    >>> table = pd.DataFrame({"subject": list("ababab"), "distance": [2, 5, 9, 11, 14, 20]})
    >>> table["width"] = [0.06, 0.07, 0.09, 0.1, 0.13, 0.15]
    >>> gradient(table, "width", "distance", bins=[0, 10, 20], units="s").axes[0].get_ylabel()
    'Width (ms)'
    """
    function, predictors = None, {}
    if model is not None:
        (model, function), predictors = one_model(model, value), fixed_predictors(model)
        if predictors.get(along) != "numbers":
            covariates = [name for name, role in predictors.items() if role == "numbers"]
            raise InputError(
                f"The model has no fixed slope for {along!r}, only for {listing(covariates)}. Add "
                "it to the formula."
            )
    needs_subject = bins is not None or (isinstance(data, xr.Dataset) and subject in data.dims)
    labels = [name for name in (hue, subject if needs_subject else None) if name is not None]
    if hue is not None and (hue == along or predictors.get(hue) == "numbers"):
        raise InputError(f"hue={hue!r} is a covariate, and labels are needed. Make it a factor.")
    roles = {**dict.fromkeys(labels, "labels"), **predictors, along: "numbers"}
    rows = rows_of(data, value, roles)
    axis = value_axis(data, rows[value], function, units, log)
    scale, along_label = axis_of(data, along)
    groups = {"": rows} if hue is None else {str(name): part for name, part in rows.groupby(hue)}
    if len(groups) > _MOST_LABELS:
        raise InputError(
            f"{hue!r} has {len(groups)} labels, and {_MOST_LABELS} are the most that can be told "
            "apart. Select fewer."
        )
    many = len(groups) > len(_COLOURS)
    by, summary = None if many else hue, None
    own_lines = by in predictors
    if bins is not None:
        summary = binned_summary(
            rows, value, along, bins=bins, by=by, subject=subject, interval=_BARS, seed=seed
        )

    # Points step back only behind a line or medians.
    overlaid = model is not None or summary is not None
    figure, ax = figure_and_axes(ax, 9.4 if many else 6.4, 4.6)
    for index, name in enumerate(sorted(groups, key=natural_key)):
        part, label = groups[name], legend_label(f"{hue} {name}") if hue else None
        colour = _COLOURS[index % len(_COLOURS)] if hue else GREY if overlaid else BLUE
        marker = MARKERS[index // len(_COLOURS)]
        good = part[~part["_flagged"]]
        points = scale * good[along], axis.factor * good[value]
        size, opacity = (18, 0.7) if overlaid and not many else (26, 0.85)
        ax.scatter(*points, color=colour, marker=marker, s=size, alpha=opacity, lw=0, label=label)
        if summary is not None and by:
            _draw_bins(ax, summary.sel({by: name}), axis, scale, colour)
        if model is not None and own_lines:
            _draw_line(ax, model, part, along, axis, scale, colour)
    if summary is not None and not by:
        _draw_bins(ax, summary, axis, scale, "black" if hue else BLUE)
    flagged = rows[rows["_flagged"]]
    draw_flagged(ax, scale * flagged[along], axis.factor * flagged[value])
    if model is not None and not own_lines:
        _draw_line(ax, model, rows, along, axis, scale, "black" if hue else ORANGE)
    if summary is not None:
        label = f"Median, {_BARS:.0%} interval"
        ax.plot([], [], "o", color="black" if hue else BLUE, label=label)
    if model is not None:
        ax.plot([], [], color="black" if hue else ORANGE, label=f"Model, {_BAND:.0%} band")
    axis.apply(ax)
    ax.set_xlabel(along_label)
    if ax.get_legend_handles_labels()[0]:
        # Inside the axes, the legend's markers would pass for data.
        place = _BESIDE if many else _ABOVE
        ax.legend(frameon=False, fontsize="small", **place)
    return figure


def _draw_bins(ax: "Axes", summary: xr.Dataset, axis: ValueAxis, scale: float, colour: str) -> None:
    low, median, high = (axis.factor * summary[key].values for key in ESTIMATE)
    x = scale * summary["position"].values
    # Not errorbar: a percentile interval need not hold its estimate.
    ax.vlines(x, low, high, color=colour, lw=2, zorder=3, label="_intervals")
    ax.plot(x, median, "o", c=colour, mec="w", ms=9, zorder=4, label="_medians")


def _draw_line(
    ax: "Axes",
    model: xr.Dataset,
    rows: pd.DataFrame,
    along: str,
    axis: ValueAxis,
    scale: float,
    colour: str,
) -> None:
    places = np.linspace(rows[along].min(), rows[along].max(), 60)
    line, x = fitted_line(model, rows, along, places, _BAND), scale * places
    low, mean, high = (axis.of_model(line[key]) for key in ESTIMATE)
    ax.fill_between(x, low, high, color=colour, alpha=0.13, lw=0, zorder=0, label="_band")
    ax.plot(x, mean, color=colour, label="_line")
