"""The correlations of many electrodes side by side, from the narrowest window to the widest."""

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from xtimescale._core.alignment import label_order, ordered_like
from xtimescale._core.arrays import Floats, Integers
from xtimescale._core.dims import require_signal
from xtimescale._core.errors import InputError, listing
from xtimescale._core.options import check_count
from xtimescale._core.time_axis import seconds
from xtimescale.plot.canvas import new_figure, one_channel, open_frame
from xtimescale.plot.labels import entry_names, flags, literal
from xtimescale.plot.tci.channel import LINES
from xtimescale.tci.fit.surface import require_fit
from xtimescale.trf.selectivity.widths import width_groups

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_CURVES = ("noise_ceiling", "cross_context")
_MOST_ROWS = 40
# The share of its row that an electrode's curves fill.
_FILLED = 0.85


def tci_examples(
    fit: xr.Dataset,
    reliability: xr.DataArray,
    *,
    n_groups: int = 5,
    n_each: int = 4,
    labels: str | tuple[str, ...] = (),
    dim: str = "electrode",
) -> "Figure":
    """Draw the correlations of the most reliable electrodes at each range of widths.

    This is Extended Data Fig. 2 of Norman-Haignere et al. (2022). Each row is an electrode, on a
    vertical scale of its own, and each column a segment duration.

    Parameters
    ----------
    fit : (electrode,)
        The result of `estimate` or `fit`.
    reliability : (electrode,)
        The `r` of `xt.tci.reliability`, matched by label. NaN leaves an electrode out.
    n_groups, n_each
        The electrodes are divided as by `xt.trf.width_groups`, and the `n_each` most reliable of
        each group are drawn, in order of width.
    labels
        Coordinates to write beside each row, such as the region and the hemisphere.
    dim
        The dim of the electrodes.

    Examples
    --------
    >>> import xtimescale as xt
    >>> audio, design = xt.tci.make_stimuli(xt.simulate.sounds(4))
    >>> response = xt.simulate.responses(audio, width=[0.05, 0.2], delay=0.02)
    >>> fit = response.tci.estimate(design, n_null=0)
    >>> tci_examples(fit, response.tci.reliability().r, n_groups=2).axes[0].get_title()
    '31.25 ms segments'
    """
    require_fit(fit, ("width", "center", *_CURVES))
    require_signal(reliability, (dim,), "the reliability")
    labels = (labels,) if isinstance(labels, str) else tuple(labels)
    choices = [name for name, values in fit.variables.items() if values.dims == (dim,)]
    if unknown := [name for name in labels if name not in choices]:
        raise InputError(
            f"The labels {listing(unknown)} are not known for each {dim}. Choose from "
            f"{listing(choices, 40)}."
        )
    ranking = ordered_like(reliability, fit["width"], ("the reliability", "the fit")).variable
    kept = [name for name in ("width", "center", "status", *_CURVES, *labels) if name in fit]
    fit = one_channel(fit[kept].assign(_ranking=ranking), (dim, "segment_duration", "lag"))
    rows = _chosen(fit, n_groups, check_count("n_each", n_each, minimum=1), dim)
    names = [entry_names(fit, dim)[row] for row in rows]
    shown = fit.isel({dim: rows}).sortby("segment_duration")

    lag, durations = seconds(shown, "lag"), seconds(shown, "segment_duration")
    reach = max(0.3, float((shown["center"] + shown["width"]).max()))
    inside = lag <= np.maximum(durations + reach, lag[0] + 0.3)[:, np.newaxis]
    curves = np.stack([shown[name].transpose(dim, "segment_duration", "lag") for name in _CURVES])
    heights, zeros, ticks = _stacked(np.where(inside, curves, np.nan))

    figure = new_figure(1.5 * durations.size + 2.6, 0.55 * rows.size + 1.4)
    axes = figure.subplots(1, durations.size, sharey=True, squeeze=False)[0]
    for index, (ax, duration) in enumerate(zip(axes, durations, strict=True)):
        _draw_duration(ax, lag[inside[index]], heights[:, :, index, inside[index]], zeros, duration)
    axes[0].set_yticks(list(ticks), list(ticks.values()), fontsize="x-small")
    axes[0].set(ylim=(0.9 - rows.size, 1), ylabel="Correlation (r)")
    for row, name in enumerate(names):
        one, ax = shown.isel({dim: row}), axes[-1]
        facts = ", ".join([name, *(literal(one[label].item()) for label in labels)])
        text = f"{1e3 * float(one['width']):.0f} ms{', flagged' * bool(flags(one))}\n{facts}"
        place = ax.get_yaxis_transform()
        ax.text(1.05, _FILLED / 2 - row, text, va="center", fontsize="small", transform=place)
    figure.legend(
        *axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False
    )
    return figure


def _chosen(fit: xr.Dataset, n_groups: int, n_each: int, dim: str) -> Integers:
    """Return the positions of the electrodes to draw, in order of width. Labels break ties."""
    ranking, width = fit["_ranking"].values, fit["width"]
    groups = width_groups(width.where(np.isfinite(ranking)), n_groups=n_groups, dim=dim).values
    order = label_order(width, dim)
    order = order[np.argsort(-ranking[order], kind="stable")]
    rows = np.concatenate([order[groups[order] == 1 + group][:n_each] for group in range(n_groups)])
    if rows.size > _MOST_ROWS:
        raise InputError(
            f"This figure would have {rows.size} rows, and {_MOST_ROWS} are the most that can be "
            "read. Give a smaller n_groups or n_each."
        )
    by_width: Integers = rows[np.argsort(width.values[rows], kind="stable")]
    return by_width


def _stacked(curves: Floats) -> tuple[Floats, Floats, dict[float, str]]:
    """Fit each electrode of (curve, electrode, duration, lag) into its row, from the top down.

    Returns the heights of the curves, that of each row's zero, and the ticks. Rows share an Axes
    because matplotlib takes many seconds to lay out 140 of them.
    """
    low = np.nanmin(curves, axis=(0, 2, 3), initial=0)
    high = np.ceil(10 * np.nanmax(curves, axis=(0, 2, 3), initial=0.1) - 1e-9) / 10
    scale = _FILLED / (high - low)
    zeros = -np.arange(low.size) - scale * low
    ticks = dict.fromkeys(zeros, "0")
    ticks |= {place: f"{r:g}" for place, r in zip(zeros + scale * high, high, strict=True)}
    return zeros[:, None, None] + scale[:, None, None] * curves, zeros, ticks


def _draw_duration(
    ax: "Axes", lag: Floats, heights: Floats, zeros: Floats, duration: float
) -> None:
    ax.axvspan(0, 1e3 * duration, color="0.94", linewidth=0, label="Shared segment")
    ax.hlines(zeros, 1e3 * lag[0], 1e3 * lag[-1], color="0.75", linewidth=0.6)
    for name, rows in zip(_CURVES, heights, strict=True):
        label, colour, thickness = LINES[name]
        ax.plot(1e3 * lag, rows.T, color=colour, linewidth=thickness)[0].set_label(label)
    ax.set(xlim=1e3 * lag[[0, -1]], xlabel="Lag (ms)")
    ax.set_title(f"{1e3 * duration:g} ms segments", fontsize="small")
    ax.tick_params(axis="x", labelsize="small")
    open_frame(ax)
