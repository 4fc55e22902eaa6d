"""The figure of a fit by likelihood: what each part adds to the spectrum and autocorrelation."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from xtimescale._core.errors import InputError, listing
from xtimescale._core.results import require_variables
from xtimescale._core.time_axis import seconds
from xtimescale.plot.canvas import (
    BLUE,
    COLOURS,
    GREY,
    ORANGE,
    open_frame,
    panels,
    plain_log_ticks,
    set_suptitle,
    set_title,
)
from xtimescale.plot.labels import with_units

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_DRAWN = ("spectrum", "prediction", "acf", "part_spectrum", "part_acf", "component_share")
_STYLES: dict[str, dict[str, Any]] = {
    "component 0": {"color": COLOURS[2], "linestyle": "--"},
    "component 1": {"color": COLOURS[5], "linestyle": "--"},
    "component 2": {"color": COLOURS[4], "linestyle": "--"},
    "oscillations": {"color": COLOURS[3], "linestyle": "-."},
    "noise": {"color": GREY, "linestyle": ":"},
    "drift": {"color": COLOURS[6], "linestyle": ":"},
}
_MEASURED: dict[str, Any] = {"color": BLUE, "label": "Measured", "zorder": 2}
_PREDICTED: dict[str, Any] = {"color": ORANGE, "linewidth": 1.2, "label": "Prediction", "zorder": 3}
# The characters that fit in one row of the legend, and those that a sample of a line takes.
_ROW_LENGTH, _SAMPLE_LENGTH = 120, 8


def components_figure(result: xr.Dataset, title: str, ax: "Axes | None") -> "Figure":
    """Draw one loaded channel in two panels, or only its spectrum in the axes given."""
    require_variables(
        result, _DRAWN, "This figure needs the whole Dataset that .timescale.estimate() returns."
    )
    if not {"component", "part", "frequency", "lag"} <= set(result.dims):
        raise InputError(
            "This figure needs the dims 'component', 'part', 'frequency' and 'lag', and the result "
            f"has {listing(result.dims)}. Select channels only."
        )
    figure, axes = panels(2 if ax is None else 1, ax, (4.8, 3.9))
    names = _names(result)
    _draw_spectrum(axes[0], result, names)
    handles, labels = axes[0].get_legend_handles_labels()
    if ax is None:
        _draw_acf(axes[1], result, names)
        set_suptitle(figure, title)
    else:
        set_title(ax, title)
    open_frame(*axes)
    if not handles:
        for empty in axes:
            empty.tick_params(which="both", length=0, labelleft=False, labelbottom=False)
            empty.text(0.5, 0.6, "No fit", color=GREY, ha="center", transform=empty.transAxes)
    elif ax is None:
        rows = math.ceil(sum(len(label) + _SAMPLE_LENGTH for label in labels) / _ROW_LENGTH)
        columns = math.ceil(len(labels) / rows)
        figure.legend(handles, labels, loc="outside lower center", ncols=columns, frameon=False)
    else:
        # A spectrum falls, so that corner is free of data, if not always of its parts.
        ax.legend(loc="lower left", fontsize="small", edgecolor="none", framealpha=0.85)
    return figure


def _names(result: xr.Dataset) -> dict[str, str]:
    """Name the parts that the fit has, for the legend."""
    names = {"noise": "Noise", "drift": "Drift", "oscillations": "Oscillations"}
    if "oscillation_frequency" in result and np.isfinite(hz := result["oscillation_frequency"]):
        several = result.get("n_oscillations", 1) > 1
        names["oscillations"] = f"Oscillation{'s, strongest' if several else ''} at {hz:.1f} Hz"
    columns = (np.ravel(result[key]) for key in ("component", "component_tau", "component_share"))
    for number, tau, share in zip(*columns, strict=True):
        names[f"component {number}"] = f"Timescale {1e3 * tau:.1f} ms" + f" ({share:.0%})" * bool(
            share < 1
        )
    held = (abs(result["part_acf"]) > 0).any("lag")
    present = result["part"].values[held.values]
    return {part: names[part] for part in _STYLES if part in present and part in names}


def _draw_spectrum(ax: "Axes", result: xr.Dataset, names: dict[str, str]) -> None:
    frequency, units = result["frequency"].values, result["spectrum"].attrs.get("units", "1")
    ax.set(xscale="log", yscale="log", xlabel="Frequency (Hz)")
    ax.set_ylabel(with_units("Power", units))
    measured = result["spectrum"].values
    if (fitted := measured > 0).any():
        frequency, measured = frequency[fitted], measured[fitted]
        ax.plot(frequency, measured, ".", markersize=5, **_MEASURED)
        if (prediction := result["prediction"].values[fitted]).max(initial=0) > 0:
            ax.plot(frequency, prediction, **_PREDICTED)
        for part, name in names.items():
            power = result["part_spectrum"].sel(part=part).values[fitted]
            # Refractoriness takes power away, which a logarithmic axis cannot show.
            ax.plot(frequency, np.where(power > 0, power, np.nan), label=name, **_STYLES[part])
        ax.set_ylim(measured.min() / 10, measured.max() * 2)
    ax.set_xlim(frequency[frequency > 0].min() / 1.1, frequency.max() * 1.1)
    plain_log_ticks(ax.xaxis)


def _draw_acf(ax: "Axes", result: xr.Dataset, names: dict[str, str]) -> None:
    lag, parts = 1e3 * seconds(result, "lag"), result["part_acf"]
    ax.axhline(0, color="0.75", linewidth=0.6)
    ax.plot(lag, result["acf"], linewidth=1.8, **_MEASURED)
    if names:
        ax.plot(lag, parts.sum("part"), **_PREDICTED)
    for part, name in names.items():
        ax.plot(lag, parts.sel(part=part), label=name, **_STYLES[part])
    ax.set(xlim=(lag[0], lag[-1]), xlabel="Lag (ms)", ylabel="Autocorrelation")
    # The noise of spike counts towers over all else, at lag 0 alone.
    later = result["acf"].values[lag > 0]
    if 0 < (top := np.max(abs(later), initial=0, where=np.isfinite(later))) < 0.5:
        ax.set_ylim(min(np.nanmin(later), 0) - 0.1 * top, 1.3 * top)
