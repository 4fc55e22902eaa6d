"""Held-out scores against lag, and the accuracy of attention decoding against window length."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from xtimescale._core.dims import require_dims
from xtimescale._core.errors import InputError
from xtimescale._core.results import require_variables
from xtimescale._core.shown_units import in_shown_units
from xtimescale.plot.canvas import BLUE, GREY, figure_and_axes, open_frame, set_title
from xtimescale.plot.labels import heading

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def draw_attention(result: xr.Dataset, ax: "Axes | None") -> "Figure":
    """Draw each listener's accuracy, and for a single one the range that chance reaches."""
    names = ["accuracy", "chance", "chance_limit"]
    require_variables(result, names, "Give the Dataset from xt.trf.attention.")
    result = result[names + ["status"] * ("status" in result)].compute().sortby("window")
    windows = result["window"].values
    accuracy, chance, limit = (100 * _rows(result[name], "window") for name in names)
    figure, ax = figure_and_axes(ax, 5, 3.4)
    if len(accuracy) == 1:
        label = "Chance, up to its 95th percentile"
        ax.plot(windows, chance.iloc[0], color=GREY, linewidth=0.8)
        ax.plot(windows, limit.iloc[0], "_--", color=GREY, linewidth=0.8, label=label)
        ax.fill_between(windows, chance.iloc[0], limit.iloc[0], color=GREY, alpha=0.2, linewidth=0)
    else:
        # One listener's limit says nothing about the mean of many.
        ax.plot(windows, chance.mean(), "--", color=GREY, label="Chance")
        _draw_each(ax, windows, accuracy)
    label = "Held-out trials" if len(accuracy) == 1 else "Mean"
    ax.plot(windows, accuracy.mean(), "o-", color=BLUE, label=label, clip_on=False)
    ax.set(xlabel="Decision window (s)", ylabel="Accuracy (%)", ylim=(None, 100), xlim=(0, None))
    return _finished(figure, ax, heading(result, "decoding of the attended speaker"))


def draw_single_lags(result: xr.Dataset, ax: "Axes | None") -> "Figure":
    """Draw each channel's mean score, and for a single one its standard error over folds."""
    require_variables(result, ["score"], "Give the Dataset from xt.trf.single_lags.")
    result = result[["score"] + ["status"] * ("status" in result)].compute().sortby("lag")
    score, lags = result["score"], in_shown_units(result["lag"]).values
    folds = [dim for dim in ("trial", "fold") if dim in score.dims]
    count = score.count(folds)
    means = _rows(score.sum(folds) / count.where(count > 0), "lag")
    figure, ax = figure_and_axes(ax, 5, 3.4)
    ax.axhline(0, color=GREY, linewidth=0.8)
    mean = means.mean()
    if len(means) > 1:
        _draw_each(ax, lags, means)
    elif folds:
        error, label = _rows(score, "lag").sem(), f"Standard error over {folds[0]}s"
        ax.fill_between(lags, mean - error, mean + error, color=BLUE, alpha=0.2, lw=0, label=label)
    ax.plot(lags, mean, ".-", color=BLUE, label="Mean")
    ax.set(xlabel="Lag (ms)", ylabel="Held-out score (r)")
    return _finished(figure, ax, heading(result, "score of each lag alone"))


def _rows(values: xr.DataArray, dim: str) -> pd.DataFrame:
    """Give each channel a row."""
    require_dims(values, (dim,), "the result")
    if values.isnull().all():
        raise InputError("No channel has a value to draw. See the result's status.")
    return pd.DataFrame(values.transpose(..., dim).values.reshape(-1, values.sizes[dim]))


def _draw_each(ax: "Axes", x: object, rows: pd.DataFrame) -> None:
    lines = ax.plot(np.asarray(x), rows.T.to_numpy(), color=GREY, linewidth=0.6, alpha=0.5)
    lines[0].set_label(f"Each of {len(rows)}")


def _finished(figure: "Figure", ax: "Axes", title: str) -> "Figure":
    ax.legend(fontsize="small")
    set_title(ax, title)
    open_frame(ax)
    return figure
