"""Figures of autocorrelations and spectra, with what was fitted to them."""

import math
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from xtimescale._core.dims import require_signal
from xtimescale._core.errors import InputError, listing
from xtimescale._core.results import Kind, kind_of, recorded_parameters, require_variables
from xtimescale._core.shown_units import in_shown_units
from xtimescale._core.status import Status
from xtimescale._core.time_axis import seconds
from xtimescale.plot.canvas import (
    BLUE,
    COLOURS,
    FLAGGED,
    GREY,
    ORANGE,
    figure_and_axes,
    one_channel,
    only,
    open_frame,
    plain_log_ticks,
    set_title,
)
from xtimescale.plot.estimates import estimates
from xtimescale.plot.labels import (
    entry_names,
    flags,
    heading,
    interval_name,
    long_name,
    quantity,
    with_units,
)
from xtimescale.plot.timescale.components import components_figure
from xtimescale.plot.timescale.responses import timescale_response

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_OWN_DIMS = ("lag", "frequency", "peak", "time", "component", "part")
_FACTS = {
    "knee_frequency": "knee {:.1f} Hz",
    "exponent": "exponent {:.2f}",
    "misfit": "misfit {:.1f}",
}


def timescale_fit(result: xr.Dataset | xr.DataArray, *, ax: "Axes | None" = None) -> "Figure":
    """Draw the autocorrelation or spectrum with its fit, or for sliding windows the time course.

    Parameters
    ----------
    result
        One channel's result of `estimate`, `knee` or `exponent`. To see the fit in one of its
        sliding windows, select that along `time`. The result of `acf` or `spectrum` may have many
        channels, which get a line each. That of `responsive` goes to `timescale_response`,
        and that of `compare` to `estimates`.
    ax
        Where to draw; by default in a new figure. A fit by likelihood has two panels, with its
        components over the spectrum and over the autocorrelation. Given `ax`, it draws the first.

    Notes
    -----
    In the figure of a fit by likelihood, the broken lines are the parts of the model, and they add
    up to the prediction. Each shows its part as the filters and the epochs leave it. A percentage
    in the legend is that timescale's share of the variance of all timescales, before any filter.
    For spike counts, the noise includes the pause after each spike. Where that pause takes power
    away, the logarithmic axis of the spectrum cannot show it.

    Examples
    --------
    >>> import xtimescale as xt
    >>> fit = xt.simulate.spontaneous(0.04, rate=250).timescale.estimate(interval=0.9)
    >>> xt.plot.timescale_fit(fit).axes[0].get_ylabel()
    'Autocorrelation'
    """
    if isinstance(result, xr.DataArray):
        return _curves_figure(result, ax)
    if (kind := kind_of(result)) is Kind.EVENT_RESPONSES:
        return timescale_response(result, ax=ax)
    if kind is Kind.TIMESCALE_DIFFERENCES:
        return estimates(result, ax=ax)
    of_acf, of_parts = kind is Kind.AUTOCORRELATION_FITS, kind is Kind.TIMESCALE_COMPONENTS
    own = ("acf", "tau") if of_acf or of_parts else ("spectrum", "exponent")
    require_variables(
        result,
        ("prediction", "status", *own),
        "This figure needs the whole Dataset that .timescale.estimate(), .knee() or .exponent() "
        "returns. Draw single variables with xt.plot.estimates.",
    )
    result = one_channel(result, _OWN_DIMS)
    if result.sizes.get("time") == 1:
        result = result.squeeze("time")
    if of_parts and "time" not in result.dims:
        return components_figure(result, heading(result, *_facts(result)), ax)
    figure, ax = figure_and_axes(ax, 6.4, 4.0)
    if "time" in result.dims:
        shown = _draw_course(ax, result)
        set_title(ax, heading(result, shown, flagged=flags(result, "windows")))
    else:
        (_draw_acf if of_acf else _draw_spectrum)(ax, result)
        set_title(ax, heading(result, *_facts(result)))
    if ax.get_legend_handles_labels()[0]:
        ax.legend(frameon=False, fontsize="small")
    open_frame(ax)
    return figure


def _curves_figure(curves: xr.DataArray, ax: "Axes | None") -> "Figure":
    """Draw a line for each channel; a spectrum on logarithmic axes."""
    along = next((dim for dim in ("lag", "frequency") if dim in curves.dims), None)
    if along is None and curves.name in ("tau", "exponent", "knee_frequency"):
        return estimates(curves, ax=ax)
    if along is None:
        raise InputError(
            f"The array has the dims {listing(curves.dims)}, and 'lag' or 'frequency' is needed. "
            "Give the result of .timescale.acf(), .spectrum() or .estimate()."
        )
    require_signal(curves, [along], "the array")
    several = [dim for dim in curves.dims if dim != along and curves.sizes[dim] > 1][:1]
    curves = only(curves, [*several, along]).sortby(along).transpose(..., along)
    figure, ax = figure_and_axes(ax, 6.4, 4.0)
    if along == "lag":
        ax.axhline(0, color="0.75", linewidth=0.6)
    else:
        curves = curves.isel(frequency=curves["frequency"].values > 0)
        ax.set(
            xscale="log",
            yscale="log" if (curves > 0).any() and not (curves < 0).any() else "linear",
        )
        plain_log_ticks(ax.xaxis)
    x = in_shown_units(curves[along])
    if not several:
        ax.plot(x, curves, color=BLUE)
    elif len(curves) > len(COLOURS):
        ax.plot(x, curves.values.T, color=BLUE, linewidth=0.6, alpha=0.35)
    else:
        lines = [ax.plot(x, y, color=c)[0] for y, c in zip(curves.values, COLOURS, strict=False)]
        ax.legend(lines, entry_names(curves, several[0]), frameon=False, fontsize="small")
    ax.set(xlabel=quantity(x), ylabel=quantity(curves), xmargin=0)
    set_title(ax, heading(curves, long_name(curves)))
    open_frame(ax)
    return figure


def _draw_course(ax: "Axes", result: xr.Dataset) -> str:
    time, flagged = seconds(result, "time"), result["status"].values != Status.OK
    timed = "tau" in result
    values = 1e3 * result["tau"].values if timed else result["exponent"].values
    ax.plot(time, values, ".-", color=BLUE)
    if flagged.any():
        # On the axis, since many flagged windows have no value to mark.
        at, axis = time[flagged], ax.get_xaxis_transform()
        ax.plot(at, 0 * at, ls="", label="Flagged", clip_on=False, transform=axis, **FLAGGED)
    if "tau_low" in result:
        low, high = (1e3 * result[name].values for name in ("tau_low", "tau_high"))
        top = 1.05 * np.max([values, high], initial=1, where=np.isfinite([values, high]))
        label = interval_name(result)
        ax.fill_between(
            time, low, np.minimum(high, top), color=BLUE, alpha=0.2, linewidth=0, label=label
        )
        ax.set_ylim(top=top)
    ax.set(xlabel="Time (s)", ylabel="Timescale (ms)" if timed else "Spectral exponent")
    return f"{'timescale' if timed else 'exponent'} in sliding windows"


def _draw_acf(ax: "Axes", result: xr.Dataset) -> None:
    lag = 1e3 * seconds(result, "lag")
    tau, low, high = (1e3 * _value(result, name) for name in ("tau", "tau_low", "tau_high"))
    ax.axhline(0, color="0.75", linewidth=0.6)
    ax.axhline(math.exp(-1), color=GREY, linestyle="--", linewidth=1, label="1/e")
    ax.plot(lag, result["acf"], color=BLUE, label="Measured")
    if result["prediction"].notnull().any():
        ax.plot(lag, result["prediction"], color=ORANGE, linewidth=1.2, label="Prediction")
    if tau <= lag[-1]:
        # A corrected timescale lies past the crossing, which would otherwise look like a mistake.
        corrected = recorded_parameters(result).get("correct_bias")
        label = "Timescale, corrected for bias" if corrected else "Timescale"
        ax.axvline(tau, color="0.2", linestyle=":", linewidth=1, label=label)
    if low <= lag[-1]:
        label = interval_name(result)
        ax.axvspan(low, min(high, lag[-1]), color=ORANGE, alpha=0.2, linewidth=0, label=label)
    ax.set(xlim=(lag[0], lag[-1]), xlabel="Lag (ms)", ylabel="Autocorrelation")


def _draw_spectrum(ax: "Axes", result: xr.Dataset) -> None:
    frequency, units = result["frequency"].values, result["spectrum"].attrs.get("units", "1")
    ax.set(xscale="log", yscale="log", xlabel="Frequency (Hz)")
    for name, label, color, style in (
        ("spectrum", "Measured", BLUE, "-"),
        ("prediction", "Prediction", ORANGE, "-"),
        ("aperiodic", "Aperiodic part", ORANGE, "--"),
    ):
        if name in result and (result[name] > 0).any():
            power = result[name].where(result[name] > 0)
            ax.plot(frequency, power, style, color=color, linewidth=1.2, label=label)
    ax.set_xlim(frequency.min(), frequency.max())
    if math.isfinite(knee := _value(result, "knee_frequency")):
        ax.axvline(knee, color="0.2", linestyle=":", linewidth=1, label="Knee")
    if not math.isnan(shortest := _value(result, "tau_low")):
        with np.errstate(divide="ignore"):
            ends = 1 / (2 * np.pi * np.array([_value(result, "tau_high"), shortest]))
        low, high = np.clip(ends, *ax.get_xlim())
        ax.axvspan(low, high, color=ORANGE, alpha=0.2, linewidth=0, label=interval_name(result))
    plain_log_ticks(ax.xaxis)
    ax.set_ylabel(with_units("Power", units))


def _facts(result: xr.Dataset) -> list[str]:
    tau, low, high = (1e3 * _value(result, name) for name in ("tau", "tau_low", "tau_high"))
    facts = []
    if not math.isnan(tau):
        interval = "" if math.isnan(low) else f" ({low:.1f} to {high:.1f})"
        facts.append(f"timescale {tau:.1f} ms{interval}")
    for name, text in _FACTS.items():
        if not math.isnan(value := _value(result, name)):
            facts.append(text.format(value))
    return facts


def _value(result: xr.Dataset, name: str) -> float:
    return float(result[name]) if name in result else math.nan
