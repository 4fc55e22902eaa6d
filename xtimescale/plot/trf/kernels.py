"""Kernels as traces and as images."""

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from xtimescale._core.alignment import as_text
from xtimescale._core.errors import InputError
from xtimescale._core.results import Kind, kind_of, main_estimate
from xtimescale._core.time_axis import seconds
from xtimescale.plot.canvas import (
    BLUE,
    COLOURS,
    borders,
    mark,
    only,
    open_frame,
    panels,
    set_heading,
)
from xtimescale.plot.estimates import estimates
from xtimescale.plot.labels import entry_names, flags, heading, literal, long_name, quantity
from xtimescale.plot.stats.maps import permutation_map
from xtimescale.plot.trf.peaks import trf_peaks
from xtimescale.plot.trf.scores import draw_attention, draw_single_lags
from xtimescale.trf.measures.kernels import global_field_power, kernel_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# More lines than this cannot be told apart by colour, nor more rows by name.
_MOST_NAMED_LINES, _MOST_NAMED_ROWS = 10, 16


def trf_kernel(
    model: xr.Dataset | xr.DataArray, *, field_power: bool = False, ax: "Axes | None" = None
) -> "Figure":
    """Draw kernels against lag.

    One channel gets a line for each feature, and a panel for each group of stacked features.
    Several channels get a line each, and a panel for each feature.

    Parameters
    ----------
    model
        A fitted model, or a kernel (lag) that may also have features and one dim of channels. Of
        a decoder, the pattern is drawn; give ``model.kernel`` for its weights. Other results of
        `xtimescale.trf` are drawn as by `xtimescale.plot.permutation_map`, `trf_peaks` or
        `estimates`. Those of `attention` and `single_lags` are drawn against window and lag.
    field_power
        Whether to add the global field power of the channels.
    ax
        Where to draw a single panel; by default in a new figure.

    Examples
    --------
    >>> kernel = xr.DataArray([0.0, 1.0, -2.0, 0.0], coords={"lag": [0.0, 0.05, 0.1, 0.15]})
    >>> trf_kernel(kernel).axes[0].get_xlabel()
    'Lag (ms)'
    """
    if not field_power and (related := _related_figure(model, ax)) is not None:
        return related
    kernel, feature, channel = _arranged(model)
    if field_power and channel is None:
        raise InputError("Global field power needs several channels, and this kernel has one.")
    if channel is None:
        parts = _by_group(kernel)
    elif feature is None:
        parts = [("", kernel)]
    else:
        names = entry_names(kernel, feature)
        parts = [(name, kernel.isel({feature: at})) for at, name in enumerate(names)]
    figure, axes = panels(len(parts), ax, (4.2, 2.8))
    for panel, (title, part) in zip(axes, parts, strict=True):
        _draw_traces(panel, part, channel or feature)
        if field_power:
            power = global_field_power(part, dim=str(channel))
            _trace(panel, _lags(part), power, color="k", linewidth=2, label="Global field power")
        if panel.get_legend_handles_labels()[0] and (channel is None or panel is axes[0]):
            panel.legend(frameon=False, fontsize="small")
        panel.set(xlabel="Lag (ms)", ylabel=quantity(kernel.rename(None), "weight"))
        panel.set_title(title, fontsize="medium")
    if channel is not None and feature is not None:
        _share_scales(axes, kernel, feature)
    set_heading(
        figure,
        axes,
        heading(kernel, long_name(kernel.rename(None), "weights"), flagged=flags(model)),
    )
    return figure


def trf_image(model: xr.Dataset | xr.DataArray, *, ax: "Axes | None" = None) -> "Figure":
    """Draw a kernel as an image of lag by feature (Drennan and Lalor 2019, Fig. 4b).

    Parameters
    ----------
    model
        One channel's model or kernel (feature, lag); each group of stacked features gets a panel
        and a colour scale. With one feature and several channels, the rows are the channels. Of a
        decoder, the pattern is drawn.
    ax
        Where to draw a single panel; by default in a new figure.

    Examples
    --------
    >>> kernel = xr.DataArray(np.eye(2), coords={"bin": [1, 2], "lag": [0.0, 0.1]})
    >>> trf_image(kernel).axes[0].get_ylabel()
    'Amplitude bin'
    """
    kernel, feature, channel = _arranged(model)
    rows = feature or channel
    if rows is None:
        raise InputError(
            "An image needs several features or channels, and this kernel has one of each. Draw it "
            "with xt.plot.trf_kernel."
        )
    kernel = only(kernel, [rows, "lag"])
    parts = _by_group(kernel) if feature else [("", kernel)]
    figure, axes = panels(len(parts), ax, (4.4, 2.9), columns=3)
    for panel, (title, part) in zip(axes, parts, strict=True):
        part, names, label = _rows(part, rows)
        values = part.transpose(rows, "lag").values
        limit = np.abs(values[np.isfinite(values)]).max(initial=0.0) or 1.0
        lag, edges = _lags(part), np.arange(len(names) + 1) - 0.5
        lag_edges = borders(lag) if lag.size > 1 else lag + np.array([-0.5, 0.5])
        mesh = panel.pcolormesh(
            lag_edges, edges, values, cmap="RdBu_r", vmin=-limit, vmax=limit, rasterized=True
        )
        step = -(-len(names) // _MOST_NAMED_ROWS)
        panel.set_yticks(range(0, len(names), step), names[::step])
        # Grey shows through where there is no fit, which white would confuse with zero.
        panel.set(xlabel="Lag (ms)", ylabel=label, facecolor="0.7")
        panel.set_title(title, fontsize="medium")
        figure.colorbar(mesh, ax=panel, label=quantity(kernel.rename(None), "weight"))
    set_heading(
        figure,
        axes,
        heading(kernel, long_name(kernel.rename(None), "weights"), flagged=flags(model)),
    )
    return figure


def _related_figure(result: xr.Dataset | xr.DataArray, ax: "Axes | None") -> "Figure | None":
    """Draw a test, peaks, scores or another measure, and nothing if there may be a kernel."""
    if isinstance(result, xr.DataArray):
        return None if {"lag", "time"} & set(result.dims) else estimates(result, ax=ax)
    kind = kind_of(result)
    if not isinstance(result, xr.Dataset) or kind in (Kind.RESPONSE_FUNCTIONS, Kind.DECODERS):
        return None
    if kind is Kind.SOUND_COMPONENTS:
        raise InputError(
            "The figure of components needs the sounds' categories. Draw it with "
            "xt.plot.trf_components(components, categories)."
        )
    if kind is Kind.ATTENTION_ACCURACIES and "window" in result.dims:
        return draw_attention(result, ax)
    if kind is Kind.SINGLE_LAG_SCORES and "lag" in result.dims:
        return draw_single_lags(result, ax)
    if kind is Kind.PERMUTATION_TESTS and "p_value" in result:
        return permutation_map(result, ax=ax)
    if kind is Kind.KERNEL_PEAKS and "bin" in result.coords and ax is None:
        bins = result["bin"]
        if bins.size == result["n1_latency"].size > 1 and bins.notnull().all():
            return trf_peaks(result)
    return None if main_estimate(result) is None else estimates(result, ax=ax)


def _arranged(model: xr.Dataset | xr.DataArray) -> tuple[xr.DataArray, Hashable, Hashable]:
    """Load a kernel, and name its dims of several features and of several channels, or None."""
    kernel = kernel_of(model)
    several = [dim for dim in kernel.dims if dim != "lag" and kernel.sizes[dim] > 1]
    feature = next((dim for dim in ("feature", "bin", "frequency") if dim in several), None)
    others = [dim for dim in several if dim != feature]
    channel = "electrode" if "electrode" in others else next(iter(others), None)
    return only(kernel, ["lag", feature, channel]).sortby("lag"), feature, channel


def _by_group(kernel: xr.DataArray) -> list[tuple[str, xr.DataArray]]:
    """Split stacked features into their groups, whose weights have scales of their own."""
    if "group" not in kernel.coords or kernel["group"].ndim != 1:
        return [("", kernel)]
    groups = np.array([as_text(label) for label in kernel["group"].values])
    dim = kernel["group"].dims[0]
    return [(literal(name), kernel.isel({dim: groups == name})) for name in dict.fromkeys(groups)]


def _draw_traces(ax: "Axes", kernel: xr.DataArray, dim: Hashable) -> None:
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import LogNorm, Normalize

    lag = _lags(kernel)
    ax.axhline(0, color="0.75", linewidth=0.6)
    ax.margins(x=0)
    open_frame(ax)
    if dim is None:
        _trace(ax, lag, kernel, color=BLUE)
        return
    traces = kernel.transpose(dim, "lag").values
    if scale := _scale_of(kernel, dim):
        values = kernel[scale[0]].values
        norm = LogNorm if scale[0] == "frequency" and values.min() > 0 else Normalize
        colours = ScalarMappable(norm(values.min(), values.max()), "viridis")
        for trace, colour in zip(traces, colours.to_rgba(values), strict=True):
            _trace(ax, lag, trace, color=colour, linewidth=1.3)
        ticks = values if values.size <= _MOST_NAMED_LINES else None
        ax.figure.colorbar(colours, ax=ax, label=scale[1], ticks=ticks, format="{x:.4g}")
    elif len(traces) <= _MOST_NAMED_LINES:
        for at, (trace, name) in enumerate(zip(traces, entry_names(kernel, dim), strict=True)):
            style = {"color": mark(at)["color"], "linestyle": "-" if at < len(COLOURS) else "--"}
            # A legend drops labels that start with an underscore.
            _trace(ax, lag, trace, linewidth=1.3, label=" " * name.startswith("_") + name, **style)
    else:
        for trace in traces:
            _trace(ax, lag, trace, color=BLUE, linewidth=0.6, alpha=0.35)


def _trace(ax: "Axes", lag: Any, weights: Any, **style: Any) -> None:
    """Draw a line, with dots at the lags that have no neighbour to be joined to."""
    known = np.pad(np.isfinite(np.asarray(weights)), 1)
    if (alone := known[1:-1] & ~known[:-2] & ~known[2:]).any():
        style.update(marker="o", markersize=4, markevery=alone.tolist(), clip_on=False)
    ax.plot(lag, weights, **style)


def _lags(kernel: xr.DataArray) -> Any:
    return 1e3 * seconds(kernel, "lag")


def _scale_of(data: xr.DataArray, dim: Hashable) -> tuple[str, str] | None:
    """Find a coordinate that puts the features in order; return its name and its label."""
    labels = {"level": "Level (dB)", "bin": "Amplitude bin", "frequency": "Frequency (Hz)"}
    for name, label in labels.items():
        if name in data.coords and data[name].dims == (dim,) and data[name].dtype.kind in "fiu":
            values = data[name].values
            if np.isfinite(values).all() and np.unique(values).size == values.size > 1:
                return name, label
    return None


def _share_scales(axes: list["Axes"], kernel: xr.DataArray, feature: Hashable) -> None:
    """Give the panels of one group of features the same vertical range."""
    grouped = "group" in kernel.coords and kernel["group"].dims == (feature,)
    groups = kernel["group"].values if grouped else [""] * len(axes)
    for group in set(groups):
        members = [ax for ax, name in zip(axes, groups, strict=True) if name == group]
        limits = np.array([ax.get_ylim() for ax in members])
        for ax in members:
            ax.set_ylim(limits.min(), limits.max())


def _rows(kernel: xr.DataArray, dim: Hashable) -> tuple[xr.DataArray, list[str], str]:
    """Put the rows of an image in order, and name them and their axis."""
    if scale := _scale_of(kernel, dim):
        kernel = kernel.sortby(scale[0])
        return kernel, [f"{value:.5g}" for value in kernel[scale[0]].values.round(1)], scale[1]
    return kernel, [literal(name) for name in kernel[dim].values], as_text(dim).capitalize()
