"""The scores of rival models, listener by listener."""

from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from xtimescale._core.alignment import ordered_like
from xtimescale._core.errors import InputError, listing
from xtimescale._core.results import recorded_parameters, require_variables
from xtimescale._core.status import Status
from xtimescale.plot.canvas import figure_and_axes, mark, name_cells, only, open_frame, set_title
from xtimescale.plot.labels import heading, legend_label, literal
from xtimescale.trf.measures.comparison import compare, score_of
from xtimescale.trf.measures.rivals import model_names, stack_models

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_NAMED = 24


def trf_comparison(
    models: Mapping[str, xr.Dataset | xr.DataArray],
    *,
    dim: str = "subject",
    average: str | Sequence[str] = (),
    null: xr.Dataset | None = None,
    allow_validation: bool = False,
    ax: "Axes | None" = None,
) -> "Figure":
    """Draw each listener's score under each model (Drennan and Lalor 2019, Figs. 3b and 7a).

    The legend gives the paired t test of the first model against each other one, across `dim`.

    Parameters
    ----------
    models, dim, average, allow_validation
        As in `xtimescale.trf.compare`. No dim but `dim` may be left after averaging.
    null
        The result of `xtimescale.trf.null` for the same listeners and electrodes. It is averaged
        likewise, and a black bar spans its least to its greatest draw.
    ax
        Where to draw; by default in a new figure.

    Examples
    --------
    >>> plain = xr.DataArray([0.05, 0.07, 0.04, 0.06], dims="subject")
    >>> figure = trf_comparison({"bins": plain + [0.01, 0.02, 0.01, 0.02], "envelope": plain})
    >>> figure.axes[0].get_legend_handles_labels()[1]
    ['bins', 'envelope: t(3) = 5.20, p = 0.014']
    """
    tests = compare(models, dim=dim, average=average, allow_validation=allow_validation)
    names, averaged = model_names(models), recorded_parameters(tests)["average"]
    each = dict(zip(names, map(score_of, models.values()), strict=True))
    scores = only(stack_models(each, [dim, *averaged]), ["model", dim, *averaged])
    means = _mean(scores, averaged).transpose("model", dim).values
    chance = None if null is None else _chance(null, scores, dim, averaged)
    tests = tests.compute()

    figure, ax = figure_and_axes(ax, 8, 3.6)
    places, step = np.arange(scores.sizes[dim]), 0.6 / len(names)
    for at, name in enumerate(names):
        # The first model's pairs come first, in the order of its rivals.
        label = legend_label(name) + (_verdict(tests.isel(pair=at - 1)) if at else "")
        shift = step * (at - (len(names) - 1) / 2)
        ax.plot(places + shift, means[at], ls="", markersize=5, label=label, **mark(at))
    if chance is not None:
        low, high = np.fmin.reduce(chance.values), np.fmax.reduce(chance.values)
        ax.vlines(places, low, high, "k", linewidth=3, label=f"Chance, {len(chance)} draws")
    name_cells(ax.xaxis, scores[dim].values, _MOST_NAMED)
    ax.set(xlabel=dim.capitalize(), ylabel="Score (r)")
    set_title(ax, heading(scores, "scores of rival models"))
    legend = ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize="small")
    legend.set_title(f"Tests of {literal(names[0])} less each rival")
    legend.get_title().set_fontsize("small")
    open_frame(ax)
    return figure


def _mean(values: xr.DataArray, dims: Sequence[Hashable]) -> xr.DataArray:
    values = values.where(np.isfinite(values))
    count = values.count(dims)
    return values.sum(dims) / count.where(count > 0)


def _chance(null: xr.Dataset, scores: xr.DataArray, dim: str, averaged: list[str]) -> xr.DataArray:
    """Return the null's mean scores as (permutation, dim), in the order of `scores`."""
    require_variables(null, ["null_score"], "Give null= the whole result of trf.null.")
    draws = null["null_score"]
    # A null's scores are means over trials or folds already.
    needed = [dim, *(name for name in averaged if name not in ("trial", "fold"))]
    if missing := [name for name in needed if name not in draws.dims]:
        raise InputError(
            f"The null has no dim {listing(missing)}, and the scores have. Give trf.null the same "
            "listeners and electrodes."
        )
    draws = ordered_like(draws, scores, ("the null", "the models"), needed, strict=True)
    return _mean(only(draws, ["permutation", *needed]), needed[1:]).transpose("permutation", dim)


def _verdict(test: xr.Dataset) -> str:
    if test["status"].item() != Status.OK:
        return ": no test"
    df, t, p_value = (test[name].item() for name in ("df", "t", "p_value"))
    return f": t({df:.0f}) = {t:.2f}, p = {p_value:.2g}"
