"""Figures of simulated experiments: estimated against true windows, and the error to expect."""

import itertools
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from xtimescale._core.errors import InputError
from xtimescale._core.options import check_choice
from xtimescale._core.results import require_variables
from xtimescale.plot.canvas import (
    BLUE,
    COLOURS,
    GREY,
    MARKERS,
    ORANGE,
    new_figure,
    open_frame,
    plain_log_ticks,
)
from xtimescale.plot.labels import literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# The model on which the paper shows each ablation.
_SHOWN_ON = {"no_boundary_term": "spectrotemporal", "no_bias_correction": "waveform"}
_VALIDATION_DIMS = ("analysis", "model", "reliability", "electrode")

_LINE_DIMS = ("estimator", "durations", "n_orders")
_PLAN_DIMS = (*_LINE_DIMS, "n_repetitions", "true_width")


def tci_validation(result: xr.Dataset, *, quantity: str | None = None) -> "Figure":
    """Draw estimated against true windows, as in Extended Data Fig. 3 of the TCI paper.

    There is a row for each model, and one for each ablation on the model that it matters for.
    Each reliability has a column. Dots are electrodes, and the line joins their medians.

    Parameters
    ----------
    result
        Of `xtimescale.simulate.validate`, or a selection from it.
    quantity
        "width" or "center". By default both, side by side.

    Examples
    --------
    >>> import xtimescale as xt
    >>> audio, design = xt.tci.make_stimuli(xt.simulate.sounds(4))
    >>> options = {"widths": 0.1, "centers": 0.2, "n_draws": 2, "ablations": False}
    >>> result = xt.simulate.validate(
    ...     audio, design, models=["waveform"], reliabilities=0.4, **options
    ... )
    >>> len(tci_validation(result).axes)
    2
    """
    needed = (*_VALIDATION_DIMS, "width", "center", "true_width", "true_center")
    require_variables(result, needed, "This figure needs the result of xt.simulate.validate.")
    names = _quantities(quantity)
    result = result.expand_dims(
        [dim for dim in _VALIDATION_DIMS if dim not in result.dims]
    ).compute()
    models = result["model"].values.tolist()
    rows = [
        (analysis, model)
        for analysis in result["analysis"].values.tolist()
        for model in ([_SHOWN_ON[analysis]] if _SHOWN_ON.get(analysis) in models else models)
    ]
    columns = [(name, level) for name in names for level in result["reliability"].values.tolist()]

    figure = new_figure(0.8 + 2.1 * len(columns), 0.7 + 1.9 * len(rows))
    grid = figure.subplots(len(rows), len(columns), sharex=True, sharey=True, squeeze=False)
    for axes, (analysis, model) in zip(grid, rows, strict=True):
        for ax, (name, level) in zip(axes, columns, strict=True):
            _draw_recovery(ax, result.sel(analysis=analysis, model=model, reliability=level), name)
        axes[0].set_ylabel(
            (model if analysis == "full" else f"{model},\n{analysis}").replace("_", " ")
        )
    for top, bottom, (name, level) in zip(grid[0], grid[-1], columns, strict=True):
        top.set_title(f"{name.capitalize()}, r = {level:g}", fontsize="medium")
        bottom.set_xlabel(f"True {name} (ms)")
    figure.supylabel("Estimate (ms)", fontsize="medium")
    return figure


def tci_planning(result: xr.Dataset, *, quantity: str | None = None) -> "Figure":
    """Draw the expected error against the minutes of recording, with a column for each true width.

    A line joins the numbers of repetitions of one design, and bars are 90% intervals. A percentage
    is the share of electrodes without an estimate. From a half on, a cross at the top marks it.

    Parameters
    ----------
    result
        Of `xtimescale.simulate.plan`, or a selection from it.
    quantity
        "width" or "center". By default both, one above the other.

    Examples
    --------
    >>> import xtimescale as xt
    >>> sounds = xt.simulate.sounds(6, duration=0.5, rate=2000)
    >>> options = {"widths": 0.1, "model": "waveform", "lags": (0, 1), "n_draws": 5}
    >>> result = xt.simulate.plan(sounds, reliability=0.4, segment_durations=[0.1, 0.5], **options)
    >>> len(tci_planning(result).axes)
    2
    """
    names = _quantities(quantity)
    errors = [f"{name}_error{end}" for name in names for end in ("", "_low", "_high")]
    drawn = ["minutes", "share_failed", *errors]
    fix = "This figure needs the result of xt.simulate.plan."
    require_variables(result, (*_PLAN_DIMS, *drawn), fix)
    result = (
        result[drawn].expand_dims([dim for dim in _PLAN_DIMS if dim not in result.dims]).compute()
    )
    if set(result.dims) != set(_PLAN_DIMS) or not all(result.sizes.values()):
        raise InputError(f"This figure shows one plan, and the sizes are {dict(result.sizes)}.")
    result = result.sortby("n_repetitions")

    widths, lines = result["true_width"].values, _styled_lines(result)
    figure = new_figure(max(1 + 2.7 * widths.size, 5), 0.8 + 2.4 * len(names) + 0.1 * len(lines))
    grid = figure.subplots(len(names), widths.size, sharex=True, sharey="row", squeeze=False)
    for axes, name in zip(grid, names, strict=True):
        limits = _error_limits(result, name)
        for column, ax in enumerate(axes):
            ax.set(xscale="log", yscale="log", ylim=limits)
            for line, style in lines:
                _draw_errors(ax, line.isel(true_width=column), name, style)
            ax.grid(alpha=0.25)
            open_frame(ax)
            plain_log_ticks(ax.xaxis)
            plain_log_ticks(ax.yaxis)
        axes[0].set_ylabel(f"Median error in {name} (%)")
    for top, bottom, width in zip(grid[0], grid[-1], widths, strict=True):
        top.set_title(f"True width {1e3 * width:g} ms", fontsize="medium")
        bottom.set_xlabel("Recording time (min)")
    # At least two of the marked values then fall on the axis.
    grid[0, 0].set_xlim(float(result["minutes"].min()) / 1.6, float(result["minutes"].max()) * 1.6)
    handles, columns = grid[0, 0].lines[: 2 * len(lines) : 2], 2 if widths.size > 2 else 1
    labels = [style["label"] for _, style in lines]
    figure.legend(handles, labels, loc="outside lower center", ncols=columns, frameon=False)
    return figure


def _quantities(quantity: str | None) -> list[str]:
    if quantity is None:
        return ["width", "center"]
    check_choice("quantity", quantity, ("width", "center"))
    return [quantity]


def _draw_recovery(ax: "Axes", cell: xr.Dataset, name: str) -> None:
    from matplotlib.ticker import LogLocator, NullLocator, StrMethodFormatter

    truth, estimate = 1e3 * cell[f"true_{name}"].values, 1e3 * cell[name].values
    found = np.isfinite(estimate)
    ends = [truth.min() / 1.3, truth.max() * 1.3]
    ax.loglog(ends, ends, color=GREY, linewidth=0.8)
    ax.plot(truth, estimate, ".", color=BLUE, alpha=0.5, markeredgewidth=0)
    levels = np.unique(truth[found])
    medians = [np.median(estimate[found & (truth == level)]) for level in levels]
    ax.plot(levels, medians, ".-", color=ORANGE, linewidth=1)
    # From what is drawn, since the stored medians are stale once electrodes are selected.
    error = np.median(np.where(found, np.abs(estimate / truth - 1), np.inf))
    note = f"error {error:.1%}" + ("" if found.all() else f"\n{np.sum(~found)} failed")
    ax.text(0.96, 0.04, note, transform=ax.transAxes, ha="right", va="bottom", fontsize="small")
    open_frame(ax)
    subs = (1, 3) if ends[1] > 8 * ends[0] else (1, 2, 5)
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_locator(LogLocator(subs=subs))
        axis.set_major_formatter(StrMethodFormatter("{x:g}"))
        axis.set_minor_locator(NullLocator())


def _styled_lines(result: xr.Dataset) -> list[tuple[xr.Dataset, dict[str, Any]]]:
    """Give each design a colour, and each method a kind of line."""
    lines = []
    for method, durations, order in itertools.product(
        *(range(result.sizes[d]) for d in _LINE_DIMS)
    ):
        line = result.isel(estimator=method, durations=durations, n_orders=order)
        rounds, colour = divmod(durations * result.sizes["n_orders"] + order, len(COLOURS))
        name, design, count = (line[dim].values.item() for dim in _LINE_DIMS)
        style = {
            "color": COLOURS[colour],
            "marker": MARKERS[rounds % len(MARKERS)],
            "linestyle": "--" if method else "-",
            "markerfacecolor": "white" if method else COLOURS[colour],
            "label": f"{name}: {literal(design)}, {count} order{'s' * (count != 1)}",
        }
        lines.append((line, style))
    return lines


def _error_limits(result: xr.Dataset, name: str) -> tuple[float, float]:
    values = (
        100 * result[[f"{name}_error{end}" for end in ("", "_low", "_high")]].to_dataarray().values
    )
    values = values[np.isfinite(values) & (values > 0)]
    return (values.min() / 1.5, values.max() * 1.8) if values.size else (1, 100)


def _draw_errors(ax: "Axes", line: xr.Dataset, name: str, style: dict[str, Any]) -> None:
    error, low, high = (100 * line[f"{name}_error{end}"].values for end in ("", "_low", "_high"))
    minutes, lost = line["minutes"].values, np.isinf(error)
    colour, (_, top) = style["color"], ax.get_ylim()
    ax.plot(minutes, np.where(lost, np.nan, error), markersize=4, linewidth=1.2, **style)
    ax.plot(minutes[lost], np.full(lost.sum(), top / 1.2), "x", color=colour)
    ax.vlines(minutes, np.minimum(low, top), np.minimum(high, top), color=colour, alpha=0.35)
    heights = np.minimum(error, top / 1.5)
    for x, y, share in zip(minutes, heights, line["share_failed"].values, strict=True):
        if share:
            text = f"{share:.0%}" if share >= 0.01 else "<1%"
            ax.annotate(text, (x, y), (5, 0), textcoords="offset points", color=colour, size=8)
