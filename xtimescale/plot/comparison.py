"""Each measure of a channel's timescale against each other."""

import math
from itertools import combinations
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from xtimescale._core.errors import InputError, listing
from xtimescale._core.options import check_level
from xtimescale._core.results import p_value_name
from xtimescale._core.shown_units import in_shown_units
from xtimescale._core.status import Status
from xtimescale._core.tables.levels import question_levels
from xtimescale.plot.canvas import (
    BLUE,
    FLAGGED,
    GREY,
    mark,
    new_figure,
    open_frame,
    plain_log_ticks,
)
from xtimescale.plot.labels import legend_label, quantity

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Each analysis' variable, its units, the factor to those shown, and its axis.
_AXES = {
    "tci": ("tci_width", "s", 1e3, "Integration width (ms)"),
    "trf": ("trf_width", "s", 1e3, "Response-function width (ms)"),
    "timescale": ("timescale_tau", "s", 1e3, "Intrinsic timescale (ms)"),
    "tf": ("tf_best_frequency", "Hz", 1.0, "Best decoding frequency (Hz)"),
}
# What one kind of system would give, as y over x. No law ties a decoding frequency to a width.
_EXPONENTIAL = (1 / math.log(4), ":", "Exponential: width = \u03c4 ln 4")
_GUIDES = {
    ("tci", "trf"): (1.0, "--", "Equal widths"),
    ("tci", "timescale"): _EXPONENTIAL,
    ("trf", "timescale"): _EXPONENTIAL,
}
_PANEL_INCHES, _MARGIN, _MOST_GROUPS = 2.5, 1.25, 35


def measures(joined: xr.Dataset, *, hue: str | None = None, alpha: float = 0.05) -> "Figure":
    """Draw each pair of measures, with a point for each channel and any intervals as lines.

    The dashed line is where a linear response lies. The dotted line is where a leaky integrator
    of its own white noise lies. Other systems need not lie on either.

    Parameters
    ----------
    joined
        From `xtimescale.join_measures`. Select one `feature` or `time`, if it has several.
    hue
        A coordinate or variable to colour by, such as the subject or a distance.
    alpha
        A channel is a cross in a panel if either measure is flagged or has a larger p-value.

    Examples
    --------
    >>> values = {"tci_width": [0.05, 0.2, 0.3], "timescale_tau": [0.04, 0.1, np.nan]}
    >>> joined = xr.Dataset({name: ("electrode", row) for name, row in values.items()})
    >>> measures(joined).axes[0].get_title()
    '2 of 3 channels'
    """
    alpha = check_level("alpha", alpha)
    names = _measures_in(joined)
    table = _tabulated(joined, names, hue, alpha)
    side = len(names) - 1
    inches = _PANEL_INCHES * side + 0.5 if side > 1 else 1.5 * _PANEL_INCHES
    graded = hue is not None and table["hue"].dtype.kind == "f"
    groups = _groups(table, hue, graded)
    # The corner above the panels holds a short legend.
    beside = side == 1 or len(groups) > 5 * side - 4
    figure = new_figure(inches + 2.8 * beside + 0.9 * graded, inches)
    grid = figure.add_gridspec(side, side)
    limits = {name: _limits(table[name]) for name in names}
    axes = []
    for (column, x), (row, y) in combinations(enumerate(names), 2):
        ax = figure.add_subplot(grid[row - 1, column])
        ax.set(xscale="log", yscale="log", xlim=limits[x], ylim=limits[y])
        _draw_pair(ax, table, (x, y), groups)
        for axis, name, outer in ((ax.xaxis, x, row == side), (ax.yaxis, y, column == 0)):
            plain_log_ticks(axis)
            axis.set_label_text(_AXES[name][3] if outer else "")
        axes.append(ax)
    open_frame(*axes)
    if hue is not None and graded:
        from matplotlib.cm import ScalarMappable

        scale = ScalarMappable(groups[0][2]["norm"], groups[0][2]["cmap"])
        figure.colorbar(scale, ax=axes, label=quantity(in_shown_units(joined[hue])), shrink=0.6)
    handles = _legend_entries(table, names, groups, alpha)
    if handles and beside:
        columns = 1 + len(handles) // (4 * round(inches))
        place: dict[str, Any] = {"loc": "outside right upper", "ncols": columns}
        figure.legend(handles=handles, frameon=False, fontsize="small", **place)
    elif handles:
        corner = figure.add_subplot(grid[0, 1:])
        corner.set_axis_off()
        legend = corner.legend(handles=handles, frameon=False, fontsize="small", loc="upper right")
        legend.set_in_layout(False)
    return figure


def _measures_in(joined: xr.Dataset) -> list[str]:
    held = joined.data_vars if isinstance(joined, xr.Dataset) else {}
    names = [name for name, (variable, *_) in _AXES.items() if variable in held]
    if len(names) < 2:
        raise InputError(
            f"This figure needs two or more of {listing(axis[0] for axis in _AXES.values())}. "
            "Give the Dataset from xt.join_measures."
        )
    dims = [set(joined[_AXES[name][0]].dims) for name in names]
    # Otherwise a channel would be drawn several times, and pass for several.
    if extra := [d for d in set.union(*dims) - set.intersection(*dims) if joined.sizes[d] > 1]:
        raise InputError(
            f"This figure shows one value of each measure for a channel, and only some measures "
            f"vary along {listing(extra)}. Select one, as with .isel({extra[0]}=0)."
        )
    for variable, units, *_ in map(_AXES.__getitem__, names):
        if (stated := joined[variable].attrs.get("units", units)) != units:
            raise InputError(f"{variable} is in {stated!r}. Convert it to {units!r}.")
    return names


def _tabulated(joined: xr.Dataset, names: list[str], hue: str | None, alpha: float) -> pd.DataFrame:
    """Give each channel a row, with each measure as shown, its interval and any doubt about it."""
    sizes = {d: n for name in names for d, n in joined[_AXES[name][0]].sizes.items()}
    known = [key for key, value in joined.variables.items() if set(value.dims) <= set(sizes)]
    if hue is not None and hue not in known:
        raise InputError(f"hue={hue!r} is not known per channel. Choose from {listing(known, 20)}.")
    facts = {name: (f"{name}_status", p_value_name(known, f"{name}_")) for name in names}
    wanted = [fact for name in names for fact in facts[name]]
    wanted += [_AXES[name][0] + end for name in names for end in ("", "_low", "_high")]
    loaded = joined[[key for key in dict.fromkeys([*wanted, hue]) if key in known]].compute()

    def column(values: xr.DataArray) -> Any:
        return values.variable.set_dims(sizes).to_numpy().ravel()

    table = pd.DataFrame(index=range(math.prod(sizes.values())))
    for name in names:
        variable, _, factor, _ = _AXES[name]
        for end in ("", "_low", "_high"):
            if variable + end in loaded:
                table[name + end] = factor * column(loaded[variable + end])
        table[name] = table[name].where(np.isfinite(table[name]) & (table[name] > 0))
        table[f"{name}_doubt"] = False
        for fact, limit in zip(facts[name], (Status.OK, alpha), strict=True):
            if fact in loaded:
                table[f"{name}_doubt"] |= column(loaded[fact]) > limit
    if hue is not None:
        graded = loaded[hue].dtype.kind == "f"
        table["hue"] = column(in_shown_units(loaded[hue]) if graded else loaded[hue])
    return table


_Group = tuple[str, pd.Index, dict[str, Any]]


def _groups(table: pd.DataFrame, hue: str | None, graded: bool) -> list[_Group]:
    """Return the label, the rows and the style of each kind of point."""
    from matplotlib import colormaps
    from matplotlib.colors import Normalize

    if hue is None:
        return [("", table.index, {"color": BLUE})]
    if graded:
        norm = Normalize()
        norm.autoscale(np.ma.masked_invalid(table["hue"].to_numpy()))
        colours = colormaps["viridis"].with_extremes(bad=GREY)
        return [("", table.index, {"cmap": colours, "norm": norm, "plotnonfinite": True})]
    question_levels(table["hue"], hue)
    groups = table.groupby("hue", dropna=False)
    if groups.ngroups > _MOST_GROUPS:
        raise InputError(
            f"hue={hue!r} has {groups.ngroups} values, and {_MOST_GROUPS} can be told apart. "
            "Group them, or convert numbers with .astype(float) for a colour scale."
        )
    # Numbers, True and False say nothing without the name of what they count.
    prefix = "" if table["hue"].dtype.kind == "O" else f"{hue} "
    return [
        (legend_label(f"{prefix}{label}"), rows.index, mark(index))
        for index, (label, rows) in enumerate(groups)
    ]


def _draw_pair(
    ax: "Axes", table: pd.DataFrame, pair: tuple[str, str], groups: list[_Group]
) -> None:
    x, y = pair
    if pair in _GUIDES:
        ratio, dashes, _ = _GUIDES[pair]
        ends = np.array(ax.get_xlim())
        ax.plot(ends, ratio * ends, zorder=1, **_guide_style(dashes))
    both = table[x].notna() & table[y].notna()
    doubtful = table[f"{x}_doubt"] | table[f"{y}_doubt"]
    for _, rows, style in groups:
        members = both & table.index.isin(rows)
        sound, crossed = table[members & ~doubtful], table[members & doubtful]
        dot: dict[str, Any] = {**style, "alpha": 0.85, "linewidths": 0, "zorder": 3}
        # A cross keeps its hue, since a whole group may be flagged.
        cross = {**style, "marker": FLAGGED["marker"]} if "hue" in table else FLAGGED
        for points, look in ((sound, dot), (crossed, {**cross, "linewidths": 1, "zorder": 2})):
            shades: dict[str, Any] = {"c": points["hue"]} if "cmap" in style else {}
            ax.scatter(points[x], points[y], s=22, **look, **shades)
        for draw, at, along, limits in (
            (ax.hlines, y, x, ax.get_xlim()),
            (ax.vlines, x, y, ax.get_ylim()),
        ):
            if f"{along}_low" in sound and f"{along}_high" in sound:
                low, high = (sound[along + end].clip(*limits) for end in ("_low", "_high"))
                colour = style.get("color", GREY)
                draw(sound[at], low, high, color=colour, linewidth=0.7, alpha=0.5, zorder=1)
    share = "" if both.all() else f"{both.sum()} of "
    ax.set_title(f"{share}{len(table)} channel{'s' * (len(table) != 1)}", fontsize="small")


def _guide_style(dashes: str) -> dict[str, Any]:
    return {"color": "black", "linestyle": dashes, "linewidth": 0.9}


def _limits(values: "pd.Series[float]") -> tuple[float, float]:
    """Span a measure alike in all of its panels."""
    if values.isna().all():
        return 10.0, 100.0
    return values.min() / _MARGIN, values.max() * _MARGIN


def _legend_entries(
    table: pd.DataFrame, names: list[str], groups: list[_Group], alpha: float
) -> list["Artist"]:
    from matplotlib.lines import Line2D

    entries: list[Artist] = [
        Line2D([], [], linestyle="", markersize=5, label=label, **style)
        for label, _, style in groups
        if label
    ]
    if any((table[f"{name}_doubt"] & table[name].notna()).any() for name in names):
        label = f"Either is flagged, or p > {alpha:g}"
        entries.append(Line2D([], [], linestyle="", markersize=5, label=label, **FLAGGED))
    guides = dict.fromkeys(_GUIDES[pair] for pair in combinations(names, 2) if pair in _GUIDES)
    for _, dashes, label in guides:
        entries.append(Line2D([], [], label=label, **_guide_style(dashes)))
    return entries
