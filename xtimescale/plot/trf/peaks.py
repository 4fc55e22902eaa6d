"""Peak latency and amplitude against amplitude bin."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import xarray as xr

from xtimescale._core.errors import InputError
from xtimescale._core.options import check_choice
from xtimescale._core.shown_units import in_shown_units, shown_units
from xtimescale._core.status import Status
from xtimescale.plot.canvas import (
    BLUE,
    FLAGGED,
    ORANGE,
    one_channel,
    open_frame,
    panels,
    set_heading,
)
from xtimescale.plot.labels import heading, literal, quantity
from xtimescale.trf.measures.peaks import MEASURES, binned_peaks, peak_trend, usable

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def trf_peaks(
    model: xr.Dataset | xr.DataArray,
    *,
    measures: str | Sequence[str] = ("n1_latency", "p1_n1_amplitude"),
    group: str | None = None,
    keep_edges: bool = False,
    ax: "Axes | None" = None,
) -> "Figure":
    """Draw peaks against amplitude bin, with their trend (Drennan and Lalor 2019, Fig. 4c, d).

    Parameters
    ----------
    model
        One channel's result of `peaks`, or its model or kernel.
    measures
        The variables of `peaks` to draw, each in a panel.
    group, keep_edges
        As in `peak_trend`. Values that the trend leaves out are grey crosses.
    ax
        Where to draw a single measure; by default in a new figure.

    Examples
    --------
    >>> import numpy as np
    >>> grid = xr.Dataset(coords={"bin": [1, 2, 3], "lag": np.arange(26) / 100})
    >>> kernel = np.sin(2 * np.pi * (grid.lag + 0.01 * grid.bin) / 0.2)
    >>> trf_peaks(kernel).axes[0].get_ylabel()
    'N1 latency (ms)'
    """
    measures = [measures] if isinstance(measures, str) else list(measures)
    if not measures:
        raise InputError("measures is empty. Name one or more, such as 'n1_latency'.")
    for measure in measures:
        check_choice("measures", measure, MEASURES)
    found = binned_peaks(model, group)
    found = one_channel(found, [str(found["bin"].dims[0])])
    figure, axes = panels(len(measures), ax, (4.0, 3.1), columns=3)
    for panel, measure in zip(axes, measures, strict=True):
        _draw_measure(panel, found, measure, keep_edges)
    set_heading(
        figure, axes, heading(found, "peaks by amplitude bin", literal(group or ""), flagged="")
    )
    return figure


def _draw_measure(ax: "Axes", found: xr.Dataset, measure: str, keep_edges: bool) -> None:
    trend = peak_trend(found, measure=measure, keep_edges=keep_edges)
    shown, (factor, _) = in_shown_units(found[measure]), shown_units(found[measure])
    bins, values = found["bin"].values, shown.values
    used = usable(found, measure, keep_edges).values
    ax.plot(bins[used], values[used], "o", color=BLUE, label="_used")
    if (edge := ~used & shown.notnull().values).any():
        ax.plot(bins[edge], values[edge], ls="", label="On the window's edge", **FLAGGED)
    if trend["slope"].notnull():
        slope, ends = factor * float(trend["slope"]), bins[used][[0, -1]]
        label = f"{slope:.3g}{' ms' if factor > 1 else ''} per bin"
        if trend["status"] == Status.OK:
            label += f", R² = {float(trend['r_squared']):.2f}, p = {float(trend['p_value']):.2g}"
        ax.plot(ends, factor * float(trend["intercept"]) + slope * ends, color=ORANGE, label=label)
    else:
        ax.plot([], [], " ", label="Too few peaks for a trend")
    ax.set(xticks=bins, xlim=(bins[0] - 0.5, bins[-1] + 0.5), xlabel="Amplitude bin")
    ax.set_ylabel(quantity(shown, measure))
    low, high = ax.get_ylim()
    ax.set_ylim(low, high + 0.3 * (high - low))
    # Without a frame, the legend's markers would pass for data.
    ax.legend(loc="upper right", fontsize="small")
    open_frame(ax)
