"""Widths against the stretch of the sound, and the yoking index of each channel."""

from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from xtimescale._core.arrays import Booleans, Floats
from xtimescale._core.options import check_number
from xtimescale._core.results import require_variables
from xtimescale._core.status import Status
from xtimescale.plot.canvas import (
    BLUE,
    FLAGGED,
    GREY,
    ORANGE,
    open_frame,
    panels,
    plain_log_ticks,
)
from xtimescale.plot.labels import interval_name

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_INDEX = ("yoking_index", "yoking_index_low", "yoking_index_high")
_USED = (*_INDEX, "width", "calibrated_p_value", "status", "stretch")
_FIXED: dict[str, Any] = {"color": "black", "linestyle": "--", "linewidth": 1}
_YOKED: dict[str, Any] = {"color": ORANGE, "linestyle": "--", "linewidth": 1}


def tci_yoking(result: xr.Dataset, *, alpha: float = 1e-5) -> "Figure":
    """Draw how each channel's width changes with the stretch, and its yoking index.

    On the left, a level line is a window that is fixed in time, and one as steep as the orange line
    follows the sound's structure. On the right, each index has its interval, and lies at the
    geometric mean of that channel's widths.

    Parameters
    ----------
    result
        The result of `yoking`.
    alpha
        Channels with a larger `calibrated_p_value` in any condition are grey, as are flagged ones.

    Examples
    --------
    >>> result = xr.Dataset({"width": ("stretch", [0.1, 0.2])}, {"stretch": [0.5, 2]}).assign(
    ...     yoking_index=0.5, yoking_index_low=0.4, yoking_index_high=0.6
    ... )
    >>> tci_yoking(result.assign(status=0, calibrated_p_value=0.0)).axes[1].get_title()
    'Index 0.50'
    """
    require_variables(result, _USED, "Pass the result of xt.tci.yoking.")
    alpha = check_number("alpha", alpha, above=True)
    loaded = result[list(_USED)].sortby("stretch").compute()
    widths, p_values = (
        loaded[name].broadcast_like(loaded.width).transpose(*loaded.status.dims, "stretch").values
        for name in ("width", "calibrated_p_value")
    )
    widths = 1e3 * widths.reshape(-1, loaded.sizes["stretch"])
    index = np.array(
        [loaded[name].transpose(*loaded.status.dims).values.ravel() for name in _INDEX]
    )
    good = (loaded.status.values == Status.OK).ravel() & ~(p_values > alpha).any(axis=-1).ravel()
    fitted = np.isfinite(index[0])

    figure, (left, right) = panels(2, None, (4.2, 3.6))
    _draw_widths(left, loaded.stretch.values, widths[fitted], good[fitted])
    missing = f", and {(~fitted).sum()} without an index" if not fitted.all() else ""
    count = "1 channel" if fitted.sum() == 1 else f"{fitted.sum()} channels"
    left.set_title(f"Widths of {count}{missing}", fontsize="medium")
    _draw_indices(right, widths[fitted], index[:, fitted], good[fitted], interval_name(result))
    if not good[fitted].all():
        right.collections[-1].set_label(f"Flagged, or p > {alpha:g}")
    for ax in (left, right):
        ax.legend(
            frameon=False,
            fontsize="small",
            ncols=2,
            loc="upper center",
            bbox_to_anchor=(0.5, -0.18),
        )
    open_frame(left, right)
    return figure


def _draw_widths(ax: "Axes", stretches: Floats, widths: Floats, good: Booleans) -> None:
    faint = min(1.0, 4 / np.sqrt(max(len(widths), 1)))
    for chosen, colour in ((~good, GREY), (good, BLUE)):
        if chosen.any():
            ax.plot(stretches, widths[chosen].T, "o-", color=colour, alpha=faint, markersize=3)
    shown = widths[good] if good.any() else widths
    middle = np.exp(np.median(np.log(shown))) if shown.size else 100.0
    relative = stretches / np.sqrt(stretches[0] * stretches[-1])
    ax.plot(stretches, middle + 0 * relative, label="Fixed in time", **_FIXED)
    ax.plot(stretches, middle * relative, label="Follows the structure", **_YOKED)
    ax.set(
        xscale="log",
        yscale="log",
        xlabel="Stretch of the sounds (factor)",
        ylabel="Integration width (ms)",
    )
    ax.set_xticks(stretches, [f"{stretch:.3g}" for stretch in stretches])
    ax.set_xticks([], minor=True)
    plain_log_ticks(ax.yaxis)


def _draw_indices(ax: "Axes", widths: Floats, index: Floats, good: Booleans, bars: str) -> None:
    place, (value, low, high) = np.exp(np.log(widths).mean(axis=1)), index[:, good]
    ax.axhline(0, **_FIXED)
    ax.axhline(1, **_YOKED)
    reach = [value - low, high - value]
    ax.errorbar(place[good], value, reach, fmt="o", color=BLUE, markersize=4, lw=1, label=bars)
    ax.scatter(place[~good], index[0, ~good], s=24, **FLAGGED)
    span = np.r_[place, 100.0] if not place.size else place
    ax.set(xscale="log", xlim=(span.min() / 1.5, span.max() * 1.5))
    ax.set(xlabel="Mean integration width (ms)", ylabel="Yoking index")
    plain_log_ticks(ax.xaxis)
    if value.size:
        name = "Index" if value.size == 1 else "Median index"
        ax.set_title(f"{name} {np.median(value):.2f}", fontsize="medium")
