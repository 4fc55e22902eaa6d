"""Width against center, for many channels."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from xtimescale._core.arrays import Floats
from xtimescale._core.errors import InputError, listing
from xtimescale._core.options import check_number
from xtimescale._core.results import p_value_name
from xtimescale._core.shown_units import shown_units
from xtimescale._core.status import Status
from xtimescale._core.tables.levels import question_levels
from xtimescale.plot.canvas import (
    BLUE,
    FLAGGED,
    GREY,
    ORANGE,
    figure_and_axes,
    mark,
    open_frame,
    plain_log_ticks,
    set_title,
)
from xtimescale.plot.labels import legend_label, quantity
from xtimescale.tci.fit.surface import require_fit

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def tci_population(
    fit: xr.Dataset, *, hue: str | None = None, alpha: float = 1e-5, ax: "Axes | None" = None
) -> "Figure":
    """Draw each channel's center against its width (Norman-Haignere et al. 2022, Fig. 4c).

    The orange line is `slope * width + offset`, fitted without the grey channels. It has the
    least squared error in the logarithm of the center, which gives the paper's line from its
    table, or in the center itself if one is not positive. It is no test, since channels of one
    subject are not independent.

    Parameters
    ----------
    fit
        The result of `estimate` or `fit`, or any Dataset with `width` and `center` in seconds.
    hue
        A coordinate or variable to colour by, such as the subject or a distance.
    alpha
        Channels with a larger p-value are drawn as grey crosses, as are flagged ones. That is
        `calibrated_p_value` if the fit has it, and otherwise `p_value`.
    ax
        Where to draw; by default in a new figure.

    Examples
    --------
    >>> fit = xr.Dataset({"width": ("electrode", [0.1, 0.3]), "center": ("electrode", [0.1, 0.2])})
    >>> tci_population(fit).axes[0].get_title()
    'Integration windows of 2 channels'
    """
    require_fit(fit, ("width", "center"))
    alpha = check_number("alpha", alpha, above=True)
    choices = [
        key for key, value in fit.variables.items() if set(value.dims) <= set(fit.width.dims)
    ]
    if hue is not None and hue not in choices:
        raise InputError(
            f"hue={hue!r} is not known per channel. Choose from {listing(choices, 40)}."
        )
    p_value = p_value_name(choices)
    names = [name for name in ("width", "center", "status", p_value, hue) if name in choices]
    loaded = fit[names].compute()
    table = pd.DataFrame(
        {name: loaded[name].variable.set_dims(loaded.width.sizes).values.ravel() for name in names}
    )
    fitted = table.dropna(subset=["width", "center"])
    doubtful = np.zeros(len(fitted), dtype=bool)
    if "status" in fitted:
        doubtful |= fitted["status"] > Status.OK
    if p_value in fitted:
        doubtful |= fitted[p_value] > alpha

    figure, ax = figure_and_axes(ax, 6.4, 4.6)
    _draw_channels(figure, ax, fitted[~doubtful], fit[hue] if hue else None)
    if doubtful.any():
        label = f"Flagged, or p > {alpha:g}"
        ax.scatter(*_milliseconds(fitted[doubtful]), s=24, label=label, **FLAGGED)
    span = 1e3 * np.r_[fitted["width"], 0.03125, 1.0]
    limits = np.array([span.min() / 1.15, span.max() * 1.15])
    widths = np.geomspace(*limits)
    ax.plot(widths, widths / 2, color=GREY, linestyle="--", linewidth=1, label="Causal minimum")
    _draw_line(ax, *_milliseconds(fitted[~doubtful]))
    ax.set(xscale="log", xlim=limits, xlabel="Integration width (ms)")
    ax.set_ylabel("Integration center (ms)")
    plain_log_ticks(ax.xaxis)
    if (fitted["center"] > 0).all():
        ax.set_yscale("log")
        plain_log_ticks(ax.yaxis)
    n_missing = len(table) - len(fitted)
    missing = f", and {n_missing} without a window" if n_missing else ""
    count = f"{len(fitted)} channel{'s' * (len(fitted) != 1)}"
    set_title(ax, f"Integration windows of {count}{missing}")
    crowded = len(ax.collections) > 5
    place = {"loc": "upper left", "bbox_to_anchor": (1, 1)} if crowded else {"loc": "lower right"}
    ax.legend(frameon=False, fontsize="small", ncols=1 + len(ax.collections) // 22, **place)
    open_frame(ax)
    return figure


def _milliseconds(table: pd.DataFrame) -> tuple["pd.Series[float]", "pd.Series[float]"]:
    return 1e3 * table["width"], 1e3 * table["center"]


def _draw_line(ax: "Axes", width: "pd.Series[float]", center: "pd.Series[float]") -> None:
    if width.nunique() < 3:
        return
    slope, offset = _affine(width.to_numpy(float), center.to_numpy(float))
    widths = np.geomspace(width.min(), width.max())
    ax.plot(
        widths, offset + slope * widths, color=ORANGE, label=f"{slope:.2f} width {offset:+.0f} ms"
    )


def _affine(width: Floats, center: Floats) -> Floats:
    """Return the slope and the offset."""
    from scipy.optimize import least_squares

    if (center <= 0).any():
        return np.polyfit(width, center, 1)
    ends = np.array([width.min(), width.max()])

    # A line that is positive at both ends has a logarithm at every width.
    def residual(log_ends: Floats) -> Floats:
        return np.log(np.interp(width, ends, np.exp(log_ends)) / center)

    best = least_squares(residual, np.full(2, np.log(center).mean()), xtol=1e-14, gtol=1e-14)
    return np.polyfit(ends, np.exp(best.x), 1)


def _draw_channels(
    figure: "Figure", ax: "Axes", table: pd.DataFrame, hue: xr.DataArray | None
) -> None:
    from matplotlib import colormaps

    if hue is None:
        ax.scatter(*_milliseconds(table), color=BLUE, s=24, alpha=0.8, linewidths=0)
    elif table[hue.name].dtype.kind == "f":
        colours = colormaps["viridis"].with_extremes(bad=GREY)
        factor, units = shown_units(hue)
        points = ax.scatter(
            *_milliseconds(table),
            c=factor * table[hue.name],
            s=24,
            cmap=colours,
            plotnonfinite=True,
        )
        figure.colorbar(points, ax=ax, label=quantity(hue.assign_attrs(units=units)))
    else:
        question_levels(table[hue.name], hue.name)
        for index, (group, rows) in enumerate(table.groupby(str(hue.name), dropna=False)):
            ax.scatter(*_milliseconds(rows), s=24, label=legend_label(group), **mark(index))
