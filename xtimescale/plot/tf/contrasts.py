"""The AUCs of several contrasts: by category, against each other, or over frequency."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from xtimescale.plot.canvas import (
    COLOURS,
    GREY,
    mark,
    only,
    open_frame,
    panels,
    plain_log_ticks,
    set_heading,
)
from xtimescale.plot.labels import heading, literal
from xtimescale.tf.decoding.comparison import aucs_of, categories_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def tf_contrasts(
    results: xr.Dataset | Mapping[str, xr.Dataset | xr.DataArray],
    *,
    dim: str = "subject",
    ax: "Axes | None" = None,
) -> "Figure":
    """Draw the AUCs of several contrasts, as in figure 4 of Baroni et al. (2020).

    With `frequency`, each result gets a panel with the mean profile of each category, or of each
    contrast if there is one category. Without it, boxes hold the AUCs of all subjects and contrasts
    of a category, and two results are also drawn against each other.

    Parameters
    ----------
    results
        From `xtimescale.tf.decode_contrasts`: one, or several by name.
    dim
        The dim of the subjects, if there is one.
    ax
        Where to draw a single panel; by default in a new figure.
    """
    named = {"": results} if isinstance(results, xr.Dataset | xr.DataArray) else results
    auc = only(aucs_of(named), ["result", "contrast", "frequency", dim])
    names = [literal(name) for name in auc["result"].values]
    if "frequency" in auc.dims:
        figure, axes = panels(len(names), ax, (3.8, 3))
        for panel, name, part in zip(axes, names, auc.sortby("frequency"), strict=True):
            _draw_profiles(panel, part, legend=panel is axes[-1])
            panel.set_title(name, fontsize="medium")
        for panel in axes[1:]:
            panel.sharey(axes[0])
        axes[0].autoscale(axis="y")
    else:
        figure, axes = panels(1 + (len(names) == 2), ax, (3.8, 3))
        _draw_boxes(axes[0], auc, names)
        if len(names) == 2:
            _draw_scatter(axes[1], auc, names)
    open_frame(*axes)
    set_heading(figure, axes, heading(auc, "decoding of each contrast"))
    return figure


def _draw_profiles(ax: "Axes", auc: xr.DataArray, legend: bool) -> None:
    from matplotlib import colormaps

    lines = categories_of(auc)
    colours = [COLOURS[index % len(COLOURS)] for index in range(len(lines))]
    if len(lines) == 1:
        labels = auc["contrast"].values
        lines = {str(label): np.arange(labels.size) == at for at, label in enumerate(labels)}
        colours = list(colormaps["viridis"](np.linspace(0, 0.9, len(lines))))
    ax.axhline(0.5, color=GREY, linewidth=0.8)
    for (name, chosen), colour in zip(lines.items(), colours, strict=True):
        mean = auc.isel(contrast=chosen).mean([dim for dim in auc.dims if dim != "frequency"])
        ax.plot(mean["frequency"], mean, ".-", color=colour, label=literal(name))
    ax.set(xscale="log", xlabel="Frequency (Hz)", ylabel="Area under the ROC curve")
    plain_log_ticks(ax.xaxis)
    if legend:
        ax.legend(frameon=False, fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))


def _draw_boxes(ax: "Axes", auc: xr.DataArray, names: list[str]) -> None:
    categories, width = categories_of(auc), 0.8 / len(names)
    ax.axhline(0.5, color=GREY, linewidth=0.8)
    for index, (name, part) in enumerate(zip(names, auc, strict=True)):
        values = [part.isel(contrast=chosen).values.ravel() for chosen in categories.values()]
        drawn = ax.boxplot(
            [each[np.isfinite(each)] for each in values],
            positions=np.arange(len(values)) + (index + 0.5) * width - 0.4,
            widths=0.8 * width,
            patch_artist=True,
            boxprops={"facecolor": COLOURS[index % len(COLOURS)]},
            medianprops={"color": "black"},
            flierprops={"markersize": 3},
        )
        drawn["boxes"][0].set_label(name)
    ax.set_xticks(range(len(categories)), [literal(name) for name in categories])
    ax.set(xlabel="Category", ylabel="Area under the ROC curve")
    if any(names):
        ax.legend(frameon=False, fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))


def _draw_scatter(ax: "Axes", auc: xr.DataArray, names: list[str]) -> None:
    ax.axline((0.5, 0.5), slope=1, color=GREY, linewidth=0.8)
    for index, (name, chosen) in enumerate(categories_of(auc).items()):
        first, second = auc.isel(contrast=chosen).values.reshape(2, -1)
        ax.plot(second, first, linestyle="", markersize=4.5, label=literal(name), **mark(index))
    ax.set(xlabel=f"AUC, {names[1]}", ylabel=f"AUC, {names[0]}")
    ax.legend(frameon=False, fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))
