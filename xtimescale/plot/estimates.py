"""Any estimate of many channels, with its interval, significance and flags."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from xtimescale._core.alignment import as_text, natural_key
from xtimescale._core.arrays import Floats
from xtimescale._core.dims import require_signal
from xtimescale._core.errors import InputError, listing
from xtimescale._core.options import check_flag, check_level
from xtimescale._core.results import MAIN_ESTIMATES, main_estimate, p_value_name
from xtimescale._core.shown_units import in_shown_units, shown_units
from xtimescale._core.status import Status
from xtimescale._core.tables.levels import question_levels
from xtimescale.plot.canvas import (
    CURVE_DIMS,
    FLAGGED,
    LOG_DIMS,
    figure_and_axes,
    mark,
    name_cells,
    one_channel,
    open_frame,
    plain_log_ticks,
    set_title,
)
from xtimescale.plot.labels import (
    heading,
    interval_name,
    legend_label,
    long_name,
    quantity,
    wrapped,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_GROUPS, _MOST_NAMES = 35, 40
# The endings of the names of values that are read against 0.
_SIGNED = ("difference", "slope", "change", "effect", "score", "unique_variance")
_NUMBERS = ("value", "low", "high", "null_low", "null_high")

# What a result's own p-value speaks of. That of a slope says nothing of its intercept.
_TESTED = (
    *MAIN_ESTIMATES,
    "center",
    "delay",
    "loss",
    "onset_latency",
    "peak_amplitude",
    "t",
    "tfce",
    "mass",
)
_NULL_COVERAGE = 0.95


def estimates(
    result: xr.Dataset | xr.DataArray,
    value: str | None = None,
    *,
    along: str | None = None,
    hue: str | None = None,
    alpha: float = 0.05,
    log: bool | None = None,
    ax: "Axes | None" = None,
) -> "Figure":
    """Draw an estimate of each channel, coefficient, level or bin, with what qualifies it.

    Bars are the result's interval, or else one standard error either way. A pale bar is the central
    95% of a null that the result has kept. A point is open if its p-value exceeds `alpha` or is
    missing, and a grey cross if it is flagged; on the horizontal axis, if it then has no value.
    Scores are averaged over trials or folds. Of integration windows, the calibrated p-value counts.

    Parameters
    ----------
    result
        Any result with a value along at most two dims, or such an array.
    value
        The variable to draw. By default the result's main one, such as `width`, `tau` or `score`.
    along
        The dim, coordinate or variable of the horizontal axis; by default a dim. A variable in the
        units of the value, such as a simulation's truth, gets the line of equality.
    hue
        Labels to colour by, such as the subject. By default those of a second dim.
    alpha
        The significance level. The p-values are used as they are, without further correction.
    log
        Whether the vertical axis is logarithmic. By default it is for positive times that span a
        factor of more than four, other than differences.
    ax
        Where to draw; by default in a new figure.

    Examples
    --------
    >>> import xtimescale as xt
    >>> fit = xt.simulate.spontaneous([0.02, 0.04], rate=250).timescale.estimate(interval=0.9)
    >>> xt.plot.estimates(fit).axes[0].get_ylabel()
    'Intrinsic timescale (ms)'
    """
    if isinstance(result, xr.DataArray):
        name = "value" if result.name is None else str(result.name)
        result = result.drop_vars(name, errors="ignore").to_dataset(name=name)
    if not isinstance(result, xr.Dataset):
        raise InputError(
            f"The result is a {type(result).__name__}, and a Dataset or DataArray is needed. Turn "
            "a table into one with .to_xarray()."
        )
    alpha, found = check_level("alpha", alpha), _gather(result, value, along, hue)
    values = found.points["_value"].rename(found.value)
    places = in_shown_units(found.points["_x"].rename(found.along))
    factor, units = shown_units(values)
    table = pd.DataFrame(
        {str(k)[1:]: v.values.ravel() for k, v in found.points.items() if k != "_status"}
    )
    for name in set(_NUMBERS) & set(table):
        table[name] = factor * table[name].astype(float)
    table["open"] = ~(table["p"] <= alpha) if "p" in table and table["p"].notna().any() else False
    signed = found.value.endswith(_SIGNED)
    log = _is_log(table["value"], found.value, units == "ms" and not signed, log)
    groups = _groups(table, found)

    numeric = places.dtype.kind == "f" or (
        places.dtype.kind in "iu" and found.dim in (None, *CURVE_DIMS)
    )
    table["x"], names = (places.values.ravel(), None) if numeric else _slots(found)
    width = 6.4 if names is None else float(np.clip(3.6 + 0.3 * len(names), 5, 11))
    figure, ax = figure_and_axes(ax, width, 4.2)
    if log:
        ax.set_yscale("log")
        plain_log_ticks(ax.yaxis)
    elif values.dtype.kind in "iu" or found.value == "width_group":
        ax.locator_params(axis="y", integer=True)
    if not found.along:
        ax.set_xticks([])
    elif names is not None:
        _name_slots(ax, names)
    else:
        paired = found.dim is None and places.attrs["units"] == units != "1"
        if (found.along in LOG_DIMS or (paired and log)) and table["x"].min() > 0:
            ax.set_xscale("log")
            plain_log_ticks(ax.xaxis)
        if paired and table["x"].notna().any():
            both = pd.concat([table["x"], table["value"]]).replace([-np.inf, np.inf], np.nan)
            ends = np.linspace(both.min(), both.max())
            ax.plot(ends, ends, "--", color="0.6", linewidth=1, label="Equal")
        if found.dim in CURVE_DIMS:
            _join(ax, table, found)
    if found.value == "auc" or (
        not log and (signed or table["value"].min() < 0 < table["value"].max())
    ):
        ax.axhline(0.5 if found.value == "auc" else 0, color="0.75", linewidth=0.8, zorder=0)
    _draw_points(ax, table, found, groups, alpha)

    ax.set_xlabel(quantity(places) if found.along else "")
    ax.set_ylabel(wrapped(quantity(values.assign_attrs(units=units)), 42))
    status = found.points.rename(_status="status") if "_status" in found.points else found.points
    shown = long_name(values).partition(",")[0]
    if found.along:
        shown += f" {'against' if names is None else 'by'} {long_name(places)}"
    set_title(ax, heading(status, shown))
    if count := len(ax.get_legend_handles_labels()[0]):
        # Inside the axes, the legend's markers would pass for data.
        place: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1, 1)}
        ax.legend(frameon=False, fontsize="small", ncols=1 + count // 20, **place)
    open_frame(ax)
    return figure


@dataclass(frozen=True)
class _Estimates:
    """What one figure shows, loaded."""

    # `_value`, `_x`, `_flagged` and, if known, `_hue`, `_p`, `_low`, `_high`, `_null_low` and
    # `_null_high`, all with the same dims; and `_status`, with its own.
    points: xr.Dataset
    value: str
    along: str
    hue: str | None
    # The dim that the horizontal axis runs along, if it does not show a property of the channels.
    dim: Hashable | None
    # The legend's words for the bars.
    bars: str


def _gather(
    result: xr.Dataset, value: str | None, along: str | None, hue: str | None
) -> _Estimates:
    """Load a value and what qualifies it, and decide what its dims become in the figure."""
    value = main_estimate(result) if value is None else value
    if value is None or value not in result.variables:
        problem = "It is not clear which variable to draw" if value is None else f"No {value!r}"
        raise InputError(f"{problem}. Give value= as one of {listing(result.data_vars, 30)}.")
    values = result[value]
    require_signal(values, [], f"the variable {value!r}")
    if not values.size:
        raise InputError(f"{value!r} is empty: its sizes are {dict(values.sizes)}. Select more.")
    if value.endswith("score"):
        values = _averaged(values, [dim for dim in ("trial", "fold") if dim not in (along, hue)])
    known = {
        str(name): item
        for name, item in result.variables.items()
        if set(item.dims) <= set(values.dims)
    }
    known |= {str(d): result[d].variable for d in values.dims}
    for option, name in (("along", along), ("hue", hue)):
        if name is not None and name not in known:
            raise InputError(
                f"{option}={name!r} is not known for each {value!r}. Choose from "
                f"{listing(known, 30)}."
            )
    along, dim, hue, drawn = _roles(values, known, along, hue)

    parts = {"value": values.variable, "x": known.get(along, xr.Variable((), ""))}
    parts |= {} if hue is None else {"hue": known[hue]}
    bounds, bars = _bounds(result, known, value)
    stem = value.removesuffix("_difference")
    general = (p_value_name(known), "wilcoxon_p_value") if value in _TESTED else ()
    p_name = _first(known, f"{stem}_p_value", *general)
    parts |= bounds | ({} if p_name is None else {"p": known[p_name]})
    if status := _first(known, f"{value.rpartition('_')[0]}_status", "status"):
        parts["status"] = known[status]
    elif "bad" in result.data_vars and "bad" in known:
        parts["status"] = known["bad"] * int(Status.MARKED_BAD)
    null = result.variables.get(f"null_{value}")
    draws = [] if null is None else [d for d in null.dims if d not in values.dims]
    if null is not None and len(draws) == 1 and null.size:
        parts["null"] = null
    # Under names of their own, since a result's coordinates may be called `x` or `value`.
    labels = {k: c.variable for k, c in values.coords.items() if not c.ndim or k in values.dims}
    loaded = xr.Dataset({f"_{k}": v.to_base_variable() for k, v in parts.items()}, labels)
    loaded = one_channel(loaded, [*drawn, *draws])
    return _Estimates(_points(loaded, draws), value, along, hue, dim, bars)


def _averaged(values: xr.DataArray, dims: list[str]) -> xr.DataArray:
    if not (dims := [dim for dim in dims if dim in values.dims]):
        return values
    name = f"{values.attrs.get('long_name', values.name)}, mean of {dims[0]}s"
    return values.mean(dims).assign_attrs(values.attrs, long_name=name)


def _roles(
    values: xr.DataArray, known: dict[str, xr.Variable], along: str | None, hue: str | None
) -> tuple[str, Hashable | None, str | None, list[Hashable]]:
    """Choose the horizontal axis, its dim and the colours, and list the dims that they show."""
    several = [str(dim) for dim in values.dims if values.sizes[dim] > 1]
    if along is None:
        free = [dim for dim in several if dim != hue] or [str(d) for d in values.dims if d != hue]
        ranked = sorted(free, key=lambda d: (d not in CURVE_DIMS, d != "electrode", -known[d].size))
        along = ranked[0] if ranked else ""
        along = "position" if along == "bin" and "position" in known else along
    dim = "bin" if along == "position" and "bin" in values.dims else along
    drawn: list[Hashable] = [dim] if dim in values.dims else [*known[along].dims] if along else []
    rest = [d for d in several if d not in drawn]
    if hue is None and dim not in values.dims and rest == ["electrode"]:
        return along, None, None, [*drawn, *rest]
    hue = rest[0] if hue is None and len(rest) == 1 else hue
    drawn += [] if hue is None else [d for d in known[hue].dims if d not in drawn]
    if extra := [d for d in several if d not in drawn]:
        raise InputError(
            f"This figure has room for two dims, along= and hue=, and {values.name!r} has "
            f"{listing(several)}. Select one entry, as with .isel({extra[-1]}=0), or average."
        )
    return along, dim if dim in values.dims else None, hue, drawn


def _bounds(
    result: xr.Dataset, known: dict[str, xr.Variable], value: str
) -> tuple[dict[str, xr.Variable], str]:
    """Find the ends of the interval, or else of a standard error, and say which they are."""
    if f"{value}_low" in known and f"{value}_high" in known:
        return {end: known[f"{value}_{end}"] for end in ("low", "high")}, interval_name(result)
    name = f"{value.removesuffix('_difference')}_std_error"
    error = _first(known, name, *["std_error"] * (value in ("estimate", "difference", "slope")))
    # The standard error of a width is in octaves.
    if (
        error
        and value in known
        and known[error].attrs.get("units") == known[value].attrs.get("units")
    ):
        ends = {"low": known[value] - known[error], "high": known[value] + known[error]}
        return ends, "Standard error"
    return {}, ""


def _first(known: dict[str, xr.Variable], *names: str) -> str | None:
    return next((name for name in names if name in known), None)


def _points(loaded: xr.Dataset, draws: list[Hashable]) -> xr.Dataset:
    values = loaded["_value"]
    if "_null" in loaded:
        null, tail = loaded["_null"], (1 - _NULL_COVERAGE) / 2
        # Filled where a channel has no draws at all, about which NumPy would warn.
        drawn = null.notnull().any(draws)
        for name, level in (("_null_low", tail), ("_null_high", 1 - tail)):
            bound = null.where(drawn, 0).quantile(level, draws).where(drawn)
            loaded[name] = bound.variable
        loaded = loaded.drop_dims(draws)
    status = loaded.get("_status", xr.DataArray(np.int8(Status.OK)))
    loaded["_flagged"] = status > Status.OK
    for key in loaded.data_vars:
        if key != "_status":
            loaded[key] = loaded[key].variable.set_dims(dict(values.sizes))
    return loaded


def _is_log(values: "pd.Series[float]", name: str, times: bool, log: bool | None) -> bool:
    known = values[np.isfinite(values)]
    if log is None:
        return bool(times and 0 < 4 * known.min() < known.max())
    if check_flag("log", log) and known.min() <= 0:
        raise InputError(f"{name!r} is not always positive, as log=True needs. Give log=False.")
    return log


def _groups(table: pd.DataFrame, found: _Estimates) -> list[str | None]:
    """Put each row's colour in the column `group`, and return the legend's labels."""
    table["group"] = 0
    if found.hue is None:
        return [None]
    question_levels(table["hue"], found.hue)
    codes, labels = pd.factorize(table["hue"], use_na_sentinel=False)
    if len(labels) > _MOST_GROUPS:
        if found.hue in found.points.dims:
            return [None]
        raise InputError(
            f"hue={found.hue!r} has {len(labels)} values, and {_MOST_GROUPS} are the most that can "
            "be told apart. Give it as along=, or put its values into groups."
        )
    table["group"] = codes
    factor, units = shown_units(found.points["_hue"].rename(found.hue))
    if table["hue"].dtype.kind not in "fiub":
        return [legend_label(label) for label in labels]
    if units not in ("", "1"):
        return [legend_label(f"{factor * label:.4g} {units}") for label in labels]
    return [legend_label(f"{found.hue} {as_text(label)}") for label in labels]


def _slots(found: _Estimates) -> tuple[Floats, list[str]]:
    """Give each label a place on the horizontal axis, with its points side by side."""
    labels = found.points["_x"]
    if found.dim is None:
        texts = [as_text(label) for label in labels.values.ravel()]
        names = sorted(set(texts), key=natural_key)
        slots = pd.Index(names).get_indexer(pd.Index(texts))
    else:
        # By position, since the electrodes of two subjects may have the same name.
        axis = labels.get_axis_num(found.dim)
        slots = np.indices(labels.shape)[axis].ravel()
        firsts = np.moveaxis(labels.values, axis, 0).reshape(labels.shape[axis], -1)[:, 0]
        names = [as_text(label) for label in firsts]
    within = pd.Series(slots).groupby(slots)
    rank, count = within.cumcount().to_numpy(), within.transform("size").to_numpy()
    return slots + np.minimum(0.2, 0.6 / count) * (rank - (count - 1) / 2), names


def _name_slots(ax: "Axes", names: list[str]) -> None:
    inches = ax.get_position().width * ax.figure.figure.bbox_inches.width - 1
    most = int(np.clip(5 * inches, 2, _MOST_NAMES))
    name_cells(ax.xaxis, np.array(names, dtype=object), most)
    ax.set_xlim(-0.6, len(names) - 0.4)
    if min(len(names), most) * (max(map(len, names)) + 1) > 12 * inches:
        for label in ax.get_xticklabels():
            label.set(rotation=45, ha="right", rotation_mode="anchor", fontsize="small")


def _join(ax: "Axes", table: pd.DataFrame, found: _Estimates) -> None:
    values = found.points["_value"]
    rows = np.arange(values.size).reshape(values.shape)
    for line in np.moveaxis(rows, values.get_axis_num(found.dim), -1).reshape(
        -1, values.sizes[found.dim]
    ):
        part = table.iloc[line].sort_values("x")
        colour = mark(int(part["group"].iloc[0]))["color"]
        ax.plot(part["x"], part["value"], color=colour, linewidth=1, alpha=0.6, label="_curve")


def _draw_points(
    ax: "Axes", table: pd.DataFrame, found: _Estimates, groups: list[str | None], alpha: float
) -> None:
    known, flagged = np.isfinite(table["value"]), table["flagged"]
    style: dict[str, Any] = {"linestyle": "", "markersize": 6 if len(table) < 100 else 3.5}
    for index, label in enumerate(groups):
        own, colour = table[(table["group"] == index) & ~flagged], mark(index)["color"]
        for hollow, name in ((False, label or "_filled"), (True, "_open")):
            part, face = own[own["open"] == hollow], "white" if hollow else colour
            ax.plot(part["x"], part["value"], mfc=face, label=name, **style, **mark(index))
    key = {**style, "marker": "o", "color": mark(0)["color"] if len(groups) == 1 else "0.3"}
    if "p" in table and table["p"].notna().any():
        ax.plot([], [], label=f"p \u2264 {alpha:g}", **key)
        ax.plot([], [], mfc="white", label=f"p > {alpha:g}", **key)
    if flagged.any():
        style["markersize"] = 6
        part, lost = table[flagged & known], table["x"][flagged & ~known]
        ax.plot(part["x"], part["value"], label="Flagged", **style, **FLAGGED)
        edge = {**style, "transform": ax.get_xaxis_transform(), "clip_on": False}
        # Without points, an unclipped line would claim room as far as the figure's corner.
        ax.plot(lost, np.zeros(len(lost)), label="_lost", in_layout=False, **edge, **FLAGGED)
    if "null_low" in table:
        ends, width = (table["null_low"], table["null_high"]), 9 if len(table) < 100 else 5
        ax.vlines(table["x"], *ends, color="0.85", lw=width, zorder=1, label="95% of the null")
    if "low" in table:
        _draw_bars(ax, table, found.bars)


def _draw_bars(ax: "Axes", table: pd.DataFrame, label: str) -> None:
    """Draw intervals, and those without an end as far as the edge of the axes."""
    table = table.dropna(subset=["x", "low", "high"])
    if table.empty:
        return
    ends, x = table[["low", "high"]].to_numpy(), np.repeat(table["x"].to_numpy(), 2)
    shown = (np.isfinite(ends) & ((ends > 0) | (ax.get_yscale() != "log"))).ravel()
    ax.update_datalim(np.c_[x, ends.ravel()][shown])
    ax.autoscale_view()
    low, high = ends.clip(*ax.set_ylim(ax.get_ylim())).T
    colours = [
        FLAGGED["color"] if flagged else mark(group)["color"]
        for group, flagged in zip(table["group"], table["flagged"], strict=True)
    ]
    ax.vlines(table["x"], low, high, colors=colours, linewidth=1.2, zorder=1.5, label="_bars")
    colour = "0.3" if table["group"].any() else mark(0)["color"]
    ax.plot([], [], "|", color=colour, markersize=10, markeredgewidth=1.2, label=label)
