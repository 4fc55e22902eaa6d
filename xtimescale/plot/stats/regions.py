"""A measure in several regions, with marginal means and the pairs that differ."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from xtimescale._core.alignment import natural_key
from xtimescale._core.errors import InputError, listing
from xtimescale._core.options import check_number
from xtimescale.plot.canvas import GREY, figure_and_axes, mark
from xtimescale.plot.labels import legend_label, literal
from xtimescale.plot.stats.rows import (
    ESTIMATE,
    axis_of,
    draw_flagged,
    one_model,
    rows_of,
    value_axis,
)
from xtimescale.stats.mixed.design import label_of
from xtimescale.stats.mixed.means import marginal_means
from xtimescale.stats.mixed.prediction import fixed_predictors

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def regions(
    data: xr.Dataset | pd.DataFrame,
    value: str,
    region: str,
    *,
    model: xr.Dataset,
    subject: str | None = "subject",
    order: Sequence[object] | None = None,
    alpha: float = 0.05,
    units: str | None = None,
    log: bool | None = None,
    ax: "Axes | None" = None,
) -> "Figure":
    """Draw each electrode's value by region (Cusinato et al. 2023, Fig. 2B).

    Parameters
    ----------
    data
        A table with a row for each electrode, or a Dataset. Where a Dataset's `status` is not ok,
        the point is a grey cross.
    value, region
        The columns for the vertical and the horizontal axis.
    model
        A `mixed_model` of these data, in which `region` is a factor. Its `marginal_means` are
        drawn with their 95% intervals.
    subject
        The column that gives a point its colour and its place within the region, or None.
    order
        All regions, from left to right; by default as in the model.
    alpha
        Pairs whose Tukey-adjusted p-value is at most this get a bracket. 0 draws none.
    units, log, ax
        As in `gradient`.

    Examples
    --------
    >>> from xtimescale.stats.mixed.model import mixed_model
    >>> table = pd.DataFrame({"subject": list("aabbcc"), "region": ["STG", "HIP"] * 3})
    >>> table["tau"] = [40, 55, 44, 61, 35, 49]
    >>> model = mixed_model("tau ~ region + (1 | subject)", table)
    >>> regions(table, "tau", "region", model=model).axes[0].texts[0].get_text()
    'p = 0.0033'
    """
    if (alpha := check_number("alpha", alpha)) > 1:
        raise InputError(f"alpha must be at most 1, such as 0.05, not {alpha:g}.")
    model, function = one_model(model, value)
    means = marginal_means(model, region, interval=0.95)
    known = means["level"].values.tolist()
    levels = known if order is None else [label_of(level) for level in order]
    if sorted(levels) != sorted(known):
        raise InputError(f"order={order!r} must hold each of {listing(known, 20)} once.")
    labels = [region] if subject is None else [region, subject]
    rows = rows_of(data, value, {**fixed_predictors(model), **dict.fromkeys(labels, "labels")})
    if unknown := sorted(set(rows[region]) - set(known)):
        raise InputError(
            f"The data have the {region} {listing(unknown)}, and the model only "
            f"{listing(known, 20)}. Give the data that it was fitted to."
        )
    axis = value_axis(data, rows[value], function, units, log)

    figure, ax = figure_and_axes(ax, max(6.4, 2.4 + len(levels)), 4.8)
    x, y = rows[region].map(levels.index).to_numpy(float), axis.factor * rows[value].to_numpy()
    good = ~rows["_flagged"].to_numpy()
    if subject is None:
        x = x + np.random.default_rng(0).uniform(-0.33, 0.17, len(rows))
        ax.scatter(x[good], y[good], color=GREY, s=20, lw=0)
    else:
        names = sorted(set(rows[subject]), key=natural_key)
        for index, name in enumerate(names):
            own = (rows[subject] == name).to_numpy()
            x = x + own * (-0.33 + 0.5 * (index + 0.5) / len(names))
            label = legend_label(name)
            ax.scatter(x[own & good], y[own & good], s=20, lw=0, label=label, **mark(index))
    draw_flagged(ax, x[~good], y[~good])
    ordered, places = means.sel(level=levels), np.arange(len(levels)) + 0.29
    low, mean, high = (axis.of_model(ordered[key]) for key in ESTIMATE)
    ax.vlines(places, low, high, color="black", lw=1.8, label="_intervals")
    ax.plot(places, mean, "o", color="black", label="Model mean,\n95% interval")
    axis.apply(ax)
    ax.set_xticks(range(len(levels)), [literal(level) for level in levels])
    ax.set(xlim=(-0.6, len(levels) - 0.4), xlabel=axis_of(data, region)[1])
    _draw_brackets(ax, means.isel(contrast=means["p_value"].values <= (alpha or -1)), levels)
    ncols = 1 + len(ax.collections) // 22
    ax.legend(frameon=False, fontsize="small", loc="upper left", bbox_to_anchor=(1, 1), ncols=ncols)
    return figure


def _draw_brackets(ax: "Axes", pairs: xr.Dataset, levels: list[str]) -> None:
    """Stack brackets above the points, the shortest lowest, sharing a tier where they fit."""
    ends = np.sort([[levels.index(x) for x in pairs[key].values] for key in ("first", "second")], 0)
    tiers: list[set[int]] = []
    brackets = []
    for index in np.lexsort((ends[0], ends[1] - ends[0])):
        left, right = ends[:, index]
        gaps = set(range(left, right))
        tier = next((n for n, taken in enumerate(tiers) if not taken & gaps), len(tiers))
        if tier == len(tiers):
            tiers.append(set())
        tiers[tier] |= gaps
        brackets.append((left, right, tier, float(pairs["p_value"][index])))
    step = min(0.06, 0.55 / max(len(tiers), 1))
    floor, scale = 1 - step * len(tiers), ax.yaxis.get_transform()
    low, high = scale.transform(np.array(ax.get_ylim()))
    ax.set_ylim(*scale.inverted().transform(np.array([low, low + (high - low) / floor])))
    frame = ax.get_xaxis_transform()
    for left, right, tier, p_value in brackets:
        x, y = np.repeat([left + 0.04, right - 0.04], 2), floor + step * (tier + 0.25)
        ax.plot(x, [y - step / 5, y, y, y - step / 5], "k", lw=0.8, transform=frame, label="_pair")
        text = "p < 0.001" if p_value < 0.001 else f"p = {p_value:.2g}"
        size = min(8, 180 * step)
        ax.text(x.mean(), y, text, transform=frame, ha="center", va="bottom", fontsize=size)
