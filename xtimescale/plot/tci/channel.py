"""Figures of one channel's integration window."""

import math
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from xtimescale._core.errors import InputError, warn
from xtimescale._core.options import check_interval
from xtimescale._core.results import Kind, kind_of, p_value_name, recorded_parameters
from xtimescale._core.status import Status
from xtimescale._core.time_axis import seconds
from xtimescale.plot.canvas import (
    BLUE,
    GREY,
    ORANGE,
    figure_and_axes,
    new_figure,
    one_channel,
    open_frame,
    plain_log_ticks,
    set_suptitle,
    set_title,
)
from xtimescale.plot.estimates import estimates
from xtimescale.plot.labels import heading
from xtimescale.plot.tci.components import tci_components
from xtimescale.plot.tci.presentations import tci_checks
from xtimescale.plot.tci.stretching import tci_yoking
from xtimescale.tci.fit.curves import require_curves
from xtimescale.tci.fit.surface import loss_surface, window
from xtimescale.tci.fit.windows import shortest_interval

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_OWN_DIMS = ("segment_duration", "lag", "permutation")
LINES = {
    "noise_ceiling": ("Noise ceiling", GREY, 1.0),
    "prediction": ("Prediction", ORANGE, 1.8),
    "cross_context": ("Cross-context correlation", BLUE, 1.0),
}


def tci_fit(fit: xr.Dataset, *, lags: tuple[float, float] | None = None) -> "Figure":
    """Draw the ceiling, cross-context correlation and prediction of each duration, and the window.

    Parameters
    ----------
    fit
        One channel's result of `estimate` or `fit`. That of `cross_context` gives the measured
        curves alone. Those of `reliability`, `compare`, `threshold_width` and `match_integration`
        may have many channels, and are drawn as by `xtimescale.plot.estimates`. Those of `check`,
        `components` and `yoking` get the figures of `xtimescale.plot` that are named for them.
    lags
        The range to show, in seconds. By default each panel shows the lags at which its segments
        are in the window.

    Examples
    --------
    >>> import xtimescale as xt
    >>> audio, design = xt.tci.make_stimuli(xt.simulate.sounds(4))
    >>> response = xt.simulate.responses(audio, width=0.1, center=0.2)
    >>> len(response.tci.estimate(design, n_null=0).tci.plot().axes)
    8
    """
    if lags is None and (related := _related_figure(fit)) is not None:
        return related
    require_curves(fit)
    fit = one_channel(fit, _OWN_DIMS).sortby("segment_duration")
    limits = None if lags is None else check_interval("lags", lags)
    lag, durations = seconds(fit, "lag"), seconds(fit, "segment_duration")
    if limits and limits[1] - limits[0] > 20 * np.ptp(lag) > 0:
        raise InputError(f"lags={lags} is far beyond the {lag[-1]:g} s measured. Give seconds.")
    has_window = "width" in fit and bool(fit["width"].notnull())
    reach = float(fit["center"] + 2 * fit["width"]) if has_window else 0.75

    n_panels = durations.size + has_window
    n_columns = min(n_panels, 4)
    n_rows = math.ceil(n_panels / n_columns)
    figure = new_figure(max(3.0 * n_columns, 6.5), 2.4 * n_rows + 0.9)
    panels: list[Axes] = []
    for index, duration in enumerate(durations):
        # Long durations are noisy, and on one common scale would flatten the short ones.
        left = panels[-1] if index % n_columns else None
        ax = figure.add_subplot(n_rows, n_columns, index + 1, sharey=left)
        end = min(lag[-1], max(duration + max(reach, 0.3), lag[0] + 0.3))
        _draw_curves(ax, fit.isel(segment_duration=index), duration, limits or (lag[0], end))
        if left is None:
            ax.set_ylabel("Correlation (r)")
        panels.append(ax)
    if has_window:
        _draw_window(figure.add_subplot(n_rows, n_columns, n_panels), fit)
    figure.legend(
        *panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False
    )
    set_suptitle(figure, _title(fit))
    return figure


def tci_loss(fit: xr.Dataset, *, ax: "Axes | None" = None) -> "Figure":
    """Draw the loss over width and delay, at the best shape and boundary strength for each.

    Parameters
    ----------
    fit
        One channel's result of `estimate`, `fit` or `cross_context`.
    ax
        Where to draw; by default in a new figure.

    Examples
    --------
    >>> import xtimescale as xt
    >>> audio, design = xt.tci.make_stimuli(xt.simulate.sounds(4))
    >>> response = xt.simulate.responses(audio, width=0.1, center=0.2)
    >>> response.tci.estimate(design, n_null=0).tci.plot_loss().axes[0].get_ylabel()
    'Integration width (ms)'
    """
    require_curves(fit)
    fit = one_channel(fit, _OWN_DIMS)
    loss = loss_surface(fit).min(["window_shape", "boundary_strength"]).transpose("width", "delay")
    if loss.isnull().all():
        status = Status(int(fit.get("status", Status.NO_USABLE_CEILING))).name.lower()
        raise InputError(
            f"There is no loss to draw, as no lag has a usable ceiling. The status is {status}."
        )
    if min(loss.shape) < 2:
        raise InputError(
            f"A loss surface needs two or more widths and delays, and the fit searched "
            f"{loss.shape[0]} and {loss.shape[1]}. Plot fit.tci.loss_surface() as a line instead."
        )

    if "loss" in fit and not np.isclose(loss.min(), fit["loss"], rtol=1e-4, atol=1e-12):
        warn(
            "The least loss on this surface is not the fit's own. Its curves were changed, or it "
            "was joined to a fit with other options, whose attributes it now has."
        )

    figure, ax = figure_and_axes(ax, 6.4, 4.4)
    delays, widths = 1e3 * loss["delay"].values, 1e3 * loss["width"].values
    # Bad windows are very bad, and would leave no colours for the valley.
    ceiling = float(loss.quantile(0.4))
    mesh = ax.pcolormesh(delays, widths, loss, cmap="magma_r", vmax=ceiling, rasterized=True)
    row, column = np.unravel_index(loss.values.argmin(), loss.shape)
    ax.plot(delays[column], widths[row], "o", color=BLUE, clip_on=False, label="Least loss")
    ax.set(yscale="log", xlabel="Delay (ms)", ylabel="Integration width (ms)")
    set_title(ax, _title(fit))
    plain_log_ticks(ax.yaxis)
    ax.legend(loc="upper right", bbox_to_anchor=(1, -0.06), frameon=False, fontsize="small")
    figure.colorbar(mesh, ax=ax, extend="max", label="Prediction loss")
    return figure


def _related_figure(result: xr.Dataset) -> "Figure | None":
    """Draw a result of another function of `tci`, such as `check` or `threshold_width`."""
    kind = kind_of(result)
    if kind is Kind.PRESENTATION_CHECKS:
        return tci_checks(result)
    if kind is Kind.REPEATABLE_COMPONENTS:
        return tci_components(result)
    if kind is Kind.YOKING_INDICES:
        return tci_yoking(result)
    if kind is Kind.THRESHOLD_WIDTHS:
        return _threshold_figure(result)
    if kind is Kind.MATCHED_WINDOWS:
        stages = xr.DataArray(["Before matching", "After matching"], dims="stage", name="stage")
        widths = xr.concat([result["width"], result["matched_width"]], stages)
        shown = result.assign(
            width=widths.assign_attrs(long_name="integration width"),
            target_width=result["target_width"].assign_attrs(long_name="target width"),
        )
        return estimates(shown, "width", along="target_width", hue="stage")
    return estimates(result) if kind in (Kind.WINDOW_DIFFERENCES, Kind.RELIABILITIES) else None


def _threshold_figure(result: xr.Dataset) -> "Figure":
    figure = estimates(result, "peak_correlation")
    if (threshold := recorded_parameters(result).get("threshold")) is not None:
        ax = figure.axes[0]
        ax.axhline(threshold, color="0.2", linestyle=":", linewidth=1)
        ax.text(0.01, threshold, "Threshold", va="bottom", transform=ax.get_yaxis_transform())
    return figure


def _draw_curves(ax: "Axes", fit: xr.Dataset, duration: float, limits: tuple[float, float]) -> None:
    lag = seconds(fit, "lag")
    shown = (lag >= limits[0]) & (lag <= limits[1])
    ax.axvspan(0, 1e3 * duration, color="0.94", linewidth=0, label="Shared segment")
    ax.axhline(0, color="0.75", linewidth=0.6)
    for name, (label, color, thickness) in LINES.items():
        if name in fit:
            values = fit[name].values[shown]
            ax.plot(1e3 * lag[shown], values, color=color, linewidth=thickness, label=label)
    if fit["cross_context"].isnull().all():
        ax.text(0.5, 0.5, "no comparisons", ha="center", color="0.4", transform=ax.transAxes)
    ax.set(xlim=(1e3 * limits[0], 1e3 * limits[1]), xlabel="Lag (ms)")
    ax.set_title(f"{1e3 * duration:g} ms segments", fontsize="medium")
    open_frame(ax)


def _draw_window(ax: "Axes", fit: xr.Dataset) -> None:
    width, center, delay, shape = (
        float(fit[name]) for name in ("width", "center", "delay", "window_shape")
    )
    span = (min(0.0, delay), center + 2.5 * width)
    density = window(fit, lags=span, lag_step=(span[1] - span[0]) / 1000)
    lag, (first, last) = density["lag"].values, shortest_interval(width, shape)
    central = (lag >= delay + first) & (lag <= delay + last)
    ax.fill_between(
        1e3 * lag, density, where=central, color=ORANGE, alpha=0.2, linewidth=0, label="Width"
    )
    ax.plot(1e3 * lag, density, color=ORANGE)
    ax.axvline(1e3 * center, color="0.2", linestyle=":", linewidth=1, label="Center")
    ax.set(xlim=1e3 * np.array(span), ylim=(0, None), xlabel="Lag (ms)", ylabel="Weight (1/s)")
    ax.set_title("Integration window", fontsize="medium")
    ax.legend(frameon=False, fontsize="small")
    open_frame(ax)


def _title(fit: xr.Dataset) -> str:
    facts = [
        f"{name} {1e3 * float(fit[name]):.0f} ms"
        for name in ("width", "center")
        if name in fit and fit[name].notnull()
    ]
    facts = facts or ["cross-context correlation"]
    name = p_value_name([name for name in fit.data_vars if fit[name].notnull().any()])
    if name in fit and fit[name].notnull():
        p, p_value = name.removesuffix("_value").replace("_", " "), float(fit[name])
        facts.append(f"{p} = {p_value:.2g}" if p_value > 0 else f"{p} < 1e-300")
    return heading(fit, *facts)
