"""The figures of the group, and of each subject's components. None stays in pyplot's state."""

from collections.abc import Mapping
from io import BytesIO
from itertools import combinations
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from xtimescale import io, plot
from xtimescale._core.electrodes import POSITION
from xtimescale._core.errors import InputError
from xtimescale._core.results import Variable
from xtimescale._core.tables.writing import publish
from xtimescale.plot.canvas import BLUE, GREY, ORANGE, name_cells, open_frame, plain_log_ticks
from xtimescale.study import summary as summaries
from xtimescale.study.gradients import MEASURES, Gradient, Measure
from xtimescale.study.outcomes import Outcome
from xtimescale.study.summary import Summary

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_DPI, _MOST_PATTERNS = 130, 11
_POINTS: dict[str, Any] = {"s": 20, "alpha": 0.7, "linewidths": 0}


def population(summary: Summary, name: str) -> None:
    """Draw each subject's values, and where there are centers, those against the widths."""
    measure, table = MEASURES[name], summary.tables[name].frame
    rows, subjects = table[table["included"]], table["subject"].unique()
    n_panels = 1 + ("center" in rows)
    figure, axes = _panels(n_panels, 4.8 if n_panels > 1 else 6.4, 4.0)
    for at, subject in enumerate(subjects):
        if (values := 1e3 * rows.loc[rows["subject"] == subject, measure.column]).size:
            # Multiples of the golden ratio spread the points evenly, and alike in every run.
            spread = (np.arange(values.size) * 0.618 + 0.5) % 1 - 0.5
            axes[0].scatter(at + 0.5 * spread, values, color=BLUE, **_POINTS)
            axes[0].hlines(values.median(), at - 0.35, at + 0.35, color=ORANGE, lw=2)
    axes[0].set(xlim=(-0.7, len(subjects) - 0.3), xlabel="Subject")
    name_cells(axes[0].xaxis, np.asarray(subjects), 12)
    _log_axis(axes[0], "y", measure, 1e3 * rows[measure.column])
    caption = f"The {len(rows)} included {summary.rows(name)}s of {len(table)}."
    caption += " A bar is a subject's median."
    if n_panels > 1:
        axes[1].scatter(1e3 * rows[measure.column], 1e3 * rows["center"], color=BLUE, **_POINTS)
        _log_axis(axes[1], "x", measure, 1e3 * rows[measure.column])
        axes[1].set_ylabel("Center (ms)")
        caption += " The center is the lag that splits the window or the kernel in half."
    _keep(summary, figure, f"{name}_population", measure.name.capitalize(), caption)


def gradient(summary: Summary, name: str, found: Gradient) -> None:
    """Draw a measure against the predictor, with the model's line."""
    measure, along, rows = found.measure, found.along, found.rows
    data = xr.Dataset({key: ("electrode", rows[key].to_numpy()) for key in rows.columns})
    data[measure.column].attrs = Variable(measure.name, "s").attributes()
    data["place"].attrs = Variable(along.name, along.units or "1").attributes()
    hue = "hemisphere" if rows["hemisphere"].nunique() > 1 else None
    figure, (ax,) = _panels(1, 6.4, 4.4)
    plot.gradient(data, measure.column, "place", model=found.model, hue=hue, ax=ax)
    caption = f"A point is an included {measure.rows}."
    if found.model is not None:
        caption += " The line is the mixed model's mean over subjects, with its 95% interval."
    _keep(summary, figure, f"{name}_gradient", f"Gradient of the {measure.name}", caption)


def positions(summary: Summary, name: str, points: pd.DataFrame, system: str) -> None:
    """Draw `x`, `y` and `z` in metres, for the rows of a table, from above and from each side."""
    from matplotlib.colors import LogNorm

    measure, table = MEASURES[name], summary.tables[name].frame.loc[points.index]
    values, mm = 1e3 * table[measure.column].where(table["included"]), 1e3 * points
    scale = LogNorm(values.min() / 1.05, values.max() * 1.05)
    views = [("Left", mm["x"] < 0, "y", "z"), ("Right", mm["x"] >= 0, "y", "z")]
    views = [view for view in views if view[1].any()]
    views.insert(len(views) - 1, ("From above", mm["x"].notna(), "x", "y"))
    labels = {"x": "x, to the right (mm)", "y": "y, to the front (mm)", "z": "z, upwards (mm)"}
    figure, axes = _panels(len(views), 3.5, 3.4)
    for ax, (title, shown, across, up) in zip(axes, views, strict=True):
        out, kept = mm[shown & values.isna()], mm[shown & values.notna()]
        ax.scatter(out[across], out[up], s=8, color=GREY, marker="x", linewidths=0.6)
        dots = ax.scatter(kept[across], kept[up], c=values[kept.index], s=22, norm=scale, lw=0)
        ax.set(title=title, xlabel=labels[across], ylabel=labels[up])
        ax.set_aspect("equal", adjustable="datalim")
        ax.xaxis.set_inverted(title == "Left")
    bar = figure.colorbar(dots, ax=axes, label=_label(measure), shrink=0.85)
    plain_log_ticks(bar.long_axis)
    caption = f"Positions in {system}. A cross is an electrode that is not included."
    _keep(summary, figure, f"{name}_positions", f"Map of the {measure.name}", caption)


def pairs(summary: Summary, values: Mapping[str, "pd.Series[float]"]) -> None:
    """Draw each measure against each other. `values` are NaN where they are not included."""
    table = 1e3 * pd.DataFrame(values)
    both = {(x, y): table[[x, y]].dropna() for x, y in combinations(values, 2)}
    if not (both := {names: rows for names, rows in both.items() if len(rows)}):
        return
    figure, axes = _panels(len(both), 3.6 if len(both) > 1 else 5.0, 3.6 if len(both) > 1 else 4.4)
    for ax, ((x, y), rows) in zip(axes, both.items(), strict=True):
        ax.scatter(rows[x], rows[y], color=BLUE, **_POINTS)
        _log_axis(ax, "x", MEASURES[x], rows[x])
        _log_axis(ax, "y", MEASURES[y], rows[y])
        ends = ax.get_xlim()
        ax.plot(ends, ends, color=GREY, ls="--", lw=1, zorder=0)
        ax.set_title(f"{len(rows)} electrodes", fontsize="medium")
    caption = (
        "Electrodes that are included in both measures. The dashed line is where the two are "
        "equal, which they need not be, since they are different quantities."
    )
    _keep(summary, figure, "measures", "The measures against each other", caption)


def patterns(summary: Summary, outcome: Outcome) -> None:
    """Draw where a subject's components appear among its sensors."""
    from matplotlib import pyplot

    found = io.open(outcome.step.outputs[2])
    assert isinstance(found, xr.Dataset)
    found = found.drop_vars("response").isel(component=slice(_MOST_PATTERNS)).compute()
    before = set(pyplot.get_fignums())
    try:
        figure = plot.tci_components(found)
    # Positions that give no scalp map leave the bars.
    except InputError:
        figure = plot.tci_components(found.drop_vars(POSITION))
    path = _saved(summary, figure, f"sub-{outcome.subject}_components")
    for number in set(pyplot.get_fignums()) - before:
        pyplot.close(number)
    caption = "The pattern and the status of each component, and how well it repeats."
    summary.patterns.append(summaries.Figure(f"sub-{outcome.subject}", caption, path))


def _panels(count: int, width: float, height: float) -> tuple["Figure", list["Axes"]]:
    from matplotlib.figure import Figure

    figure = Figure((count * width, height), layout="constrained")
    axes = [figure.add_subplot(1, count, at + 1) for at in range(count)]
    open_frame(*axes)
    return figure, axes


def _label(measure: Measure) -> str:
    return f"{measure.name.capitalize()} (ms)"


def _log_axis(ax: "Axes", which: str, measure: Measure, values: "pd.Series[float]") -> None:
    limits = values.min() / 1.3, values.max() * 1.3
    ax.set(**{f"{which}scale": "log", f"{which}lim": limits, f"{which}label": _label(measure)})
    plain_log_ticks(ax.xaxis if which == "x" else ax.yaxis)


def _keep(summary: Summary, figure: "Figure", name: str, title: str, caption: str) -> None:
    summary.figures.append(summaries.Figure(title, caption, _saved(summary, figure, name)))


def _saved(summary: Summary, figure: "Figure", name: str) -> Path:
    path, image = summary.study.output / "figures" / f"{name}.png", BytesIO()
    figure.savefig(image, format="png", dpi=_DPI)
    path.parent.mkdir(exist_ok=True)
    publish(image.getvalue(), path, overwrite=True)
    summary.facts["files"].append(f"figures/{path.name}")
    return path
