"""The figure of one channel's response to an event."""

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from xtimescale._core.results import require_variables
from xtimescale._core.status import Status
from xtimescale._core.time_axis import time_axis
from xtimescale.plot.canvas import (
    BLUE,
    GREY,
    ORANGE,
    figure_and_axes,
    one_channel,
    open_frame,
    set_title,
)
from xtimescale.plot.labels import heading, with_units

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_NEEDED = {"response", "null_low", "null_high", "significant", "responsive", "status"}
_NEEDED |= {"p_value", "onset_latency", "peak_latency", "peak_amplitude"}


def timescale_response(result: xr.Dataset, *, ax: "Axes | None" = None) -> "Figure":
    """Draw the mean response with the bounds of its null, significant spans, onset and peak.

    Parameters
    ----------
    result
        One channel's result of `xtimescale.timescale.responsive`.
    ax
        Where to draw; by default in a new figure.

    Examples
    --------
    >>> import xtimescale as xt
    >>> noise = xt.simulate.spontaneous(0.01, n_trials=20, duration=2, rate=100)
    >>> found = noise.assign_coords(time=noise.time - 1).timescale.responsive()
    >>> xt.plot.timescale_response(found).axes[0].get_xlabel()
    'Time (s)'
    """
    fix = "This figure needs the whole Dataset that epochs.timescale.responsive() returns."
    require_variables(result, sorted(_NEEDED), fix)
    result = one_channel(result, ("time",))
    axis, units = time_axis(result), str(result["response"].attrs.get("units", "1"))
    scale, units = (1e6, "µV") if units == "V" else (1.0, units)
    time = axis.values
    response, low, high = (
        scale * result[name].values for name in ("response", "null_low", "null_high")
    )
    # Epochs are often many times as long as the window tested.
    tested = time[np.isfinite(low)] if np.isfinite(low).any() else time
    margin = np.ptp(tested) / 3
    shown = (time >= min(tested[0], 0) - margin) & (time <= tested[-1] + margin)

    figure, ax = figure_and_axes(ax, 6.4, 4.0)
    ax.axhline(0, color="0.75", linewidth=0.6)
    ax.axvline(0, color="0.75", linewidth=0.6)
    ax.fill_between(time, low, high, color=GREY, alpha=0.3, linewidth=0, label="Range of chance")
    ax.plot(time[shown], response[shown], color=BLUE, label="Response")
    edges = np.flatnonzero(np.diff(result["significant"].values != 0, prepend=False, append=False))
    for number, span in enumerate(time[0] + (edges.reshape(-1, 2) - 0.5) / axis.rate):
        label = None if number else "Significant"
        ax.axvspan(*span, color=ORANGE, alpha=0.15, linewidth=0, label=label)
    if result["responsive"]:
        onset, peak = (float(result[name]) for name in ("onset_latency", "peak_latency"))
        height = scale * float(result["peak_amplitude"])
        ax.axvline(onset, color="0.2", linestyle=":", linewidth=1, label="Onset")
        ax.plot(peak, height, "o", color=ORANGE, label="Peak")
        facts = [f"onset {1e3 * onset:.0f} ms", f"peak {1e3 * peak:.0f} ms"]
    else:
        facts = ["not responsive"] if result["status"] == Status.OK else []
    if result["p_value"].notnull():
        facts.append(f"p = {float(result['p_value']):.2g}")
        ax.legend(frameon=False, fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))
    set_title(ax, heading(result, *facts))
    ax.set_xlim(time[shown][0], time[shown][-1])
    ax.set_xlabel("Time (s)")
    ax.set_ylabel(with_units("Response", units))
    open_frame(ax)
    return figure
