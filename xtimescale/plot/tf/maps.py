"""Time-frequency maps, and the spectra of two windows."""

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from xtimescale._core.arrays import Booleans, Floats
from xtimescale._core.dims import require_signal
from xtimescale._core.errors import InputError
from xtimescale._core.options import check_interval
from xtimescale._core.results import recorded_parameters
from xtimescale._core.time_axis import seconds
from xtimescale.plot.canvas import (
    BLUE,
    GREY,
    ORANGE,
    borders,
    figure_and_axes,
    one_channel,
    open_frame,
    panels,
    plain_log_ticks,
    set_suptitle,
    set_title,
)
from xtimescale.plot.labels import channel_name, heading, long_name, quantity

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def tf_map(
    result: xr.DataArray, *, limits: tuple[float, float] | None = None, ax: "Axes | None" = None
) -> "Figure":
    """Draw one channel's map over time and frequency, hatched where it is marked `edge`.

    Parameters
    ----------
    result : (frequency, time)
        From `xtimescale.tf.power`, `plv` or `phase`.
    limits
        The ends of the colour scale. By default they span the values clear of the edges, evenly
        about 0 for decibels relative to a baseline.
    ax
        Where to draw; by default in a new figure.
    """
    require_signal(result, ["frequency", "time"], "the map")
    found = one_channel(result.to_dataset(name="map"), ["frequency", "time"])
    if "frequency" not in found.coords or min(found.sizes.values()) < 2:
        raise InputError(
            "A map needs two or more times and frequencies, labelled in s and Hz; this has "
            f"{dict(found.sizes)}. Draw a single frequency with .plot()."
        )
    found = found.sortby(["frequency", "time"]).transpose("frequency", "time")
    time, frequency, values = seconds(found, "time"), found["frequency"].values, found["map"].values
    edge = np.zeros(values.shape, bool)
    if "edge" in found.coords:
        edge = found["edge"].variable.set_dims(found["map"].sizes).values.astype(bool)
    colours, usual = _scale(result, values, edge)
    low, high = usual if limits is None else check_interval("limits", limits, unit="its units")

    figure, ax = figure_and_axes(ax, 6, 3.6)
    x, y = borders(time), np.exp(borders(np.log(frequency)))
    mesh = ax.pcolormesh(x, y, values, cmap=colours, vmin=low, vmax=high, rasterized=True)
    for side, end in ((edge, x), (edge[:, ::-1], x[::-1])):
        depth = np.minimum(np.cumprod(side, axis=1).sum(axis=1), (len(time) + 1) // 2)
        if depth.any():
            ax.fill_betweenx(
                np.repeat(y, 2)[1:-1],
                end[0],
                np.repeat(end[depth], 2),
                facecolor="none",
                edgecolor=GREY,
                hatch="//",
                linewidth=0.6,
            )
    ax.set(xlabel="Time (s)", xlim=(x[0], x[-1]), ylabel="Frequency (Hz)", yscale="log")
    ax.set_ylim(y[0], y[-1])
    set_title(ax, heading(found, long_name(result), "hatched at the edges" * bool(edge.any())))
    plain_log_ticks(ax.yaxis)
    figure.colorbar(mesh, ax=ax, label=quantity(result))
    return figure


def tf_spectra(spectra: xr.Dataset, *, bands: xr.Dataset | None = None) -> "Figure":
    """Draw one channel's power in both windows with standard errors, its change, and phase locking.

    Parameters
    ----------
    spectra
        From `xtimescale.tf.window_spectra`. The result of `band_test` gives the change alone.
    bands
        From `xtimescale.tf.band_test`, for the same channel. Its bands are marked on the change.
    """
    return draw_spectra(spectra, bands, None)


def draw_spectra(spectra: xr.Dataset, bands: xr.Dataset | None, ax: "Axes | None") -> "Figure":
    """Draw `tf_spectra`, in given axes if it has one panel."""
    if bands is None and isinstance(spectra, xr.Dataset) and "band" in spectra:
        found = _loaded(spectra, ["change", "band"], "band_test")
        figure, ax = figure_and_axes(ax, 5, 3.4)
        _draw_change(ax, found["frequency"].values, found["change"].values, found)
        _hatch_truncated(found, ax)
        set_title(ax, heading(found, "change in power from the baseline"))
        return figure
    found = _loaded(spectra, ["power", "power_std_error", "plv"], "window_spectra")
    if found.sizes.get("window") != 2:
        raise InputError("This figure compares the baseline and the response. Keep both windows.")
    tested = None if bands is None else _loaded(bands, ["change", "band"], "band_test")
    if tested is not None and channel_name(tested) != channel_name(found):
        raise InputError(
            f"The spectra are of {channel_name(found)!r} and the bands of "
            f"{channel_name(tested)!r}. Select the same channel in both."
        )
    figure, (level, change, locking) = panels(3, ax, (3.1, 2.8))
    change.sharex(level)
    locking.sharex(level)
    frequency = found["frequency"].values
    before, after = (found.sel(window=window) for window in ("baseline", "response"))
    for part, name, colour in ((before, "Baseline", BLUE), (after, "Response", ORANGE)):
        mean, error = part["power"].values, part["power_std_error"].values
        level.plot(frequency, mean, color=colour, label=name)
        level.fill_between(frequency, mean - error, mean + error, color=colour, alpha=0.25, lw=0)
        locking.plot(frequency, part["plv"].values, color=colour)
    _legend_above(level)
    _draw_change(change, frequency, after["power"].values - before["power"].values, tested)
    _finish(level, "Power (dB)")
    _finish(locking, "Phase-locking value")
    locking.set_ylim(bottom=0)
    _hatch_truncated(found, level, change, locking)
    set_suptitle(figure, heading(found, "spectra of the baseline and the response"))
    return figure


def _draw_change(ax: "Axes", frequency: Floats, change: Floats, tested: xr.Dataset | None) -> None:
    ax.axhline(0, color=GREY, linewidth=0.8)
    ax.plot(frequency, change, color="black")
    for sign, mark, name, colour in ((1, "^", "Activated", ORANGE), (-1, "v", "Deactivated", BLUE)):
        if tested is not None and (inside := tested["band"].values == sign).any():
            x, y = tested["frequency"].values[inside], tested["change"].values[inside]
            ax.plot(x, y, mark, color=colour, label=name)
    _legend_above(ax)
    _finish(ax, "Response less baseline (dB)")


def _hatch_truncated(found: xr.Dataset, *axes: "Axes") -> None:
    """Mark the frequencies whose wavelets are longer than the windows."""
    if "truncated" in found.coords and found["truncated"].any():
        marked = found["frequency"].values[found["truncated"].values.astype(bool)]
        low, high = marked.min() / 1.05, marked.max() * 1.05
        for ax in axes:
            ax.axvspan(low, high, fill=False, hatch="//", edgecolor="0.8", lw=0, zorder=0)


def _legend_above(ax: "Axes") -> None:
    """Make room over the curves. Without its frame, a key would pass for a point."""
    if ax.get_legend_handles_labels()[0]:
        low, high = ax.get_ylim()
        ax.set_ylim(low, high + 0.18 * (high - low))
        ax.legend(loc="upper center", ncols=2, fontsize="small", columnspacing=0.8, handlelength=1)


def _finish(ax: "Axes", label: str) -> None:
    ax.set(xscale="log", xlabel="Frequency (Hz)", ylabel=label)
    plain_log_ticks(ax.xaxis)
    open_frame(ax)


def _loaded(result: xr.Dataset, names: list[str], source: str) -> xr.Dataset:
    if (
        not isinstance(result, xr.Dataset)
        or set(names) - set(result)
        or "frequency" not in result.dims
    ):
        raise InputError(f"This figure needs the Dataset from xt.tf.{source}, along 'frequency'.")
    names = names + ["status"] * ("status" in result)
    return one_channel(result[names], ["window", "frequency"]).sortby("frequency")


def _scale(result: xr.DataArray, values: Floats, edge: Booleans) -> tuple[str, tuple[float, float]]:
    """Choose the colours and their limits."""
    units, finite = result.attrs.get("units"), np.isfinite(values)
    if units == "rad":
        return "twilight", (-np.pi, np.pi)
    if not finite.any():
        return "viridis", (0, 1)
    clear = values[finite & ~edge] if (finite & ~edge).any() else values[finite]
    if units == "dB" and recorded_parameters(result).get("baseline") is not None:
        reach = float(np.abs(clear).max())
        return "RdBu_r", (-reach, reach)
    return "viridis", (float(clear.min()), float(clear.max()))
