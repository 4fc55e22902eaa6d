"""Validation score against the ridge penalty."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from xtimescale._core.arrays import Floats
from xtimescale._core.errors import InputError
from xtimescale._core.results import require_variables
from xtimescale.plot.canvas import BLUE, GREY, ORANGE, open_frame, panels, set_heading
from xtimescale.plot.labels import heading, literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def trf_alpha(model: xr.Dataset, *, ax: "Axes | None" = None) -> "Figure":
    """Draw the validation score of each alpha that was tried, and mark the one chosen.

    Several channels get a thin line each, and their mean if they tried the same alphas. Banded
    ridge gets a panel for each group of features, where a line is the best score that each of the
    group's alphas reached with any alphas of the others. After a search, it is that of a common
    multiple for all groups.

    Parameters
    ----------
    model
        The result of `ridge` or `decoder` with several alphas.
    ax
        Where to draw a single panel; by default in a new figure.

    Examples
    --------
    >>> tried = {"candidate_alpha": [1.0, 10.0, 100.0], "candidate_score": [0.1, 0.2, 0.15]}
    >>> model = xr.Dataset({name: ("candidate", values) for name, values in tried.items()})
    >>> trf_alpha(model.assign(alpha=10.0)).axes[0].get_xscale()
    'log'
    """
    needed = ["candidate_score", "candidate_alpha", "alpha"]
    fix = "Give a whole model, fitted with several alphas or alpha=None, which cross-validates."
    require_variables(model, needed, fix)
    model = model[needed + ["status"] * ("status" in model)].compute()
    if model["candidate_score"].isnull().all():
        raise InputError("No channel has a validation score to draw. See the model's status.")
    parts = {"Alpha": model}
    if "feature_group" in model.dims:
        parts = {
            f"Alpha of {literal(group)}": model.isel(feature_group=at)
            for at, group in enumerate(model["feature_group"].values)
        }
    figure, axes = panels(len(parts), ax, (4.0, 3.0), columns=3)
    for panel, (label, part) in zip(axes, parts.items(), strict=True):
        _draw_scores(panel, part)
        panel.set(xlabel=label, ylabel="Validation score (r)")
    axes[0].legend(
        fontsize="small", frameon=False, ncols=3, loc="upper center", bbox_to_anchor=(0.5, -0.17)
    )
    set_heading(figure, axes, heading(model, "choice of the regularisation"))
    return figure


def _draw_scores(ax: "Axes", model: xr.Dataset) -> None:
    sizes = {**model["candidate_score"].transpose(..., "candidate").sizes}
    scores, alphas, chosen = (
        model[name].variable.set_dims(sizes).values.reshape(-1, sizes["candidate"])
        for name in ("candidate_score", "candidate_alpha", "alpha")
    )
    fitted = ~np.isnan(scores).all(axis=1)
    scores, alphas, chosen = scores[fitted], alphas[fitted], chosen[fitted, 0]
    curves = [_best_at(*channel) for channel in zip(alphas, scores, strict=True)]
    several = len(curves) > 1
    if several:
        for at, curve in enumerate(curves):
            label = f"{'_' if at else ''}Each of {len(curves)} channels"
            ax.plot(curve.index, curve, color=GREY, linewidth=0.6, alpha=0.5, label=label)
    mean = None
    if all(np.array_equal(row, alphas[0], equal_nan=True) for row in alphas):
        mean = _best_at(alphas[0], pd.DataFrame(scores).mean().to_numpy())
        ax.plot(mean.index, mean, "o-", color=BLUE, ms=4, label="Mean" if several else "Score")
    if mean is not None and np.unique(chosen).size == 1:
        curves, chosen = [mean], chosen[:1]
    # An alpha that was searched for lies between those of the curve.
    heights = [
        np.interp(np.log(alpha + 1e-300), np.log(curve.index.to_numpy() + 1e-300), curve)
        for curve, alpha in zip(curves, chosen, strict=True)
    ]
    ax.plot(chosen, heights, "o", color=ORANGE, ms=8 if len(chosen) == 1 else 3, label="Chosen")
    if (alphas == 0).any():
        ax.set_xscale("symlog", linthresh=min(alphas[alphas > 0], default=1.0))
    else:
        ax.set_xscale("log")
    open_frame(ax)


def _best_at(alphas: Floats, scores: Floats) -> "pd.Series[float]":
    """Return the best score at each distinct alpha, in rising order."""
    return pd.Series(scores).groupby(alphas).max()
