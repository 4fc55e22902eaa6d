"""Components of the responses to sounds, and unique variance against width."""

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from xtimescale._core.alignment import matched_to
from xtimescale._core.arrays import Floats
from xtimescale._core.dims import require_signal
from xtimescale._core.results import require_variables
from xtimescale.plot.canvas import (
    GREY,
    figure_and_axes,
    mark,
    new_figure,
    one_channel,
    open_frame,
    plain_log_ticks,
    set_suptitle,
    set_title,
)
from xtimescale.plot.labels import capitalised, flags, legend_label, literal
from xtimescale.trf.selectivity.population import Classes
from xtimescale.trf.selectivity.transition import logistic, logistic_fit

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def trf_components(components: xr.Dataset, categories: str | xr.DataArray) -> "Figure":
    """Draw each sound on the first two components, with a panel for each group of electrodes.

    These are Fig. 5b and Extended Data Fig. 7 of Norman-Haignere et al. (2022). A single
    component is drawn with a row for each category.

    Parameters
    ----------
    components
        The result of `principal_components` or `discriminant_components`.
    categories
        Each sound's category along `trial`, or the name of such a coordinate.

    Examples
    --------
    >>> from xtimescale.trf.selectivity.components import principal_components
    >>> means = xr.DataArray([[0, 1], [2, 0], [9, 12]], dims=("trial", "electrode"))
    >>> kind = xr.DataArray(["music", "music", "speech"], dims="trial")
    >>> trf_components(principal_components(means, window=None), kind).axes[0].get_title()
    '2 electrodes'
    """
    fix = "Pass the result of xt.trf.principal_components or xt.trf.discriminant_components."
    require_variables(components, ("projection", "n_electrodes"), fix)
    shown = components[["projection", "n_electrodes"]]
    shown = shown.expand_dims([dim for dim in ("group", "component") if dim not in shown.dims])
    shown = one_channel(shown, ("group", "trial", "component"))
    kinds = Classes.read(shown["projection"], categories, "trial", "categories")
    marks = [(index, legend_label(label), mark(index)) for index, label in enumerate(kinds.labels)]
    if (kinds.index < 0).any():
        marks.append((-1, "No category", {"color": GREY, "marker": "x"}))
    units = shown["projection"].attrs.get("units", "1")
    kind = "Discriminant" if "held_out" in shown.coords else "Component"
    names = [
        literal(f"{kind} {number}" + ("" if units == "1" else f" ({units})"))
        for number in shown["component"].values
    ]

    n_groups = shown.sizes["group"]
    n_rows, n_columns = -(-n_groups // 4), min(n_groups, 4)
    figure = new_figure(3.3 * n_columns + 1.6, 3.4 * n_rows)
    for position in range(n_groups):
        group, ax = shown.isel(group=position), figure.add_subplot(n_rows, n_columns, position + 1)
        points = group["projection"].transpose("trial", "component").values
        for row, (index, label, style) in enumerate(marks):
            own = points[kinds.index == index]
            heights = own[:, 1] if len(names) > 1 else np.full(len(own), row)
            ax.scatter(own[:, 0], heights, s=20, alpha=0.8, label=label, **style)
        count = int(group["n_electrodes"].max())
        size = f"{count} electrode{'s' * (count > 1)}" if count else "no components"
        name = literal(group["group"].item())
        set_title(ax, capitalised(size) if name == "all" else f"Group {name}: {size}")
        ax.set_xlabel(names[0])
        if len(names) > 1:
            ax.set_ylabel(names[1])
            # The alignment is a rotation, which unequal scales would shear.
            # Limits that changed while drawing would push the labels out of the figure.
            reach = max(np.ptp(ax.get_xlim()), np.ptp(ax.get_ylim())) * np.array([-0.5, 0.5])
            ax.set(xlim=np.mean(ax.get_xlim()) + reach, ylim=np.mean(ax.get_ylim()) + reach)
            ax.set_aspect("equal")
        else:
            ax.set_yticks(range(len(marks)), [label for _, label, _ in marks])
            ax.set_ylabel("Category")
        open_frame(ax)
    if len(names) > 1:
        figure.legend(
            figure.axes[0].collections,
            [label for _, label, _ in marks],
            loc="outside right center",
            frameon=False,
            fontsize="small",
            ncols=1 + len(marks) // 18,
        )
    held_out = "held_out" in shown.coords
    set_suptitle(figure, "Held-out sounds" if held_out else "Principal components of the responses")
    return figure


def trf_unique_variance(
    unique: xr.DataArray, width: xr.DataArray, *, dim: str = "electrode", ax: "Axes | None" = None
) -> "Figure":
    """Draw unique variance against width, with the curves of `logistic_fit`.

    This is Fig. 5d of Norman-Haignere et al. (2022).

    Parameters
    ----------
    unique : (electrode, feature_group) or (electrode,)
        The result of `xt.trf.unique_variance`.
    width : (electrode,)
        In seconds, matched by label.
    dim
        The dim of the electrodes.
    ax
        Where to draw; by default in a new figure.

    Examples
    --------
    >>> width = xr.DataArray(np.geomspace(0.04, 0.8, 30), dims="electrode")
    >>> figure = trf_unique_variance(0.3 / (1 + (0.2 / width) ** 6), width)
    >>> figure.axes[0].get_legend().get_texts()[0].get_text()
    'midpoint 200 ms'
    """
    require_signal(unique, (dim,), "the unique variance")
    require_signal(width, (dim,), "the width")
    width = matched_to(width, unique, ("the width", "the unique variance"), strict=True)
    both = unique.to_dataset(name="unique").drop_vars("width", errors="ignore").assign(width=width)
    both = one_channel(both, (dim, "feature_group"))
    named = "feature_group" in both.coords
    if "feature_group" not in both.dims:
        both = both.expand_dims("feature_group")
    fits = logistic_fit(both["unique"], both["width"], dim=dim)

    figure, ax = figure_and_axes(ax, 6.4, 4.2)
    ax.axhline(0, color=GREY, linewidth=0.8)
    for index in range(both.sizes["feature_group"]):
        one, fit = both.isel(feature_group=index), fits.isel(feature_group=index)
        name = f"{legend_label(one['feature_group'].item())}: " if named else ""
        style, widths = mark(index), one["width"].values
        label = name + _verdict(fit)
        ax.scatter(1e3 * widths, one["unique"], s=20, alpha=0.8, linewidths=0, label=label, **style)
        if fit["midpoint"].notnull():
            _draw_curve(ax, fit, widths[np.isfinite(widths + one["unique"].values)], style["color"])
    span = 1e3 * np.r_[both["width"].values.ravel(), 0.05, 0.5]
    ax.set_xlim(np.nanmin(span) / 1.15, np.nanmax(span) * 1.15)
    ax.set(xscale="log", xlabel="Integration width (ms)", ylabel="Unique variance")
    plain_log_ticks(ax.xaxis)
    ax.legend(frameon=False, fontsize="small", loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2)
    open_frame(ax)
    return figure


def _verdict(fit: xr.Dataset) -> str:
    parts = [f"midpoint {1e3 * float(fit['midpoint']):.0f} ms"] if fit["midpoint"].notnull() else []
    return ", ".join(filter(None, [*parts, flags(fit)]))


def _draw_curve(ax: "Axes", fit: xr.Dataset, widths: Floats, colour: str) -> None:
    midpoint, slope, height = (float(fit[name]) for name in ("midpoint", "slope", "height"))
    span = np.geomspace(widths.min(), widths.max(), 400)
    ax.plot(1e3 * span, height * logistic(np.log2(span / midpoint), 0.0, slope), color=colour)
    ax.axvline(1e3 * midpoint, color=colour, linestyle="--", linewidth=1)
