"""Decoding accuracy by frequency or time, and its generalisation."""

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from xtimescale._core.errors import InputError, listing
from xtimescale._core.options import check_number
from xtimescale._core.results import Kind, kind_of, method_of
from xtimescale._core.shown_units import in_shown_units
from xtimescale.plot.canvas import (
    BLUE,
    GREY,
    figure_and_axes,
    name_cells,
    one_channel,
    open_frame,
    plain_log_ticks,
    set_title,
)
from xtimescale.plot.estimates import estimates
from xtimescale.plot.labels import heading, long_name, quantity
from xtimescale.plot.tf.contrasts import tf_contrasts
from xtimescale.plot.tf.maps import draw_spectra

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def tf_decoding(
    result: xr.Dataset, *, along: str = "frequency", alpha: float = 0.01, ax: "Axes | None" = None
) -> "Figure":
    """Draw the AUC of one channel at each frequency or time.

    Parameters
    ----------
    result
        From `xtimescale.tf.decode`, with `along` left out of its `dims`. Other results of
        `xtimescale.tf` are drawn as by `xtimescale.plot.tf_generalisation`, `tf_contrasts`,
        `tf_spectra` or `estimates`, as is one AUC for each channel.
    along
        The dim of the horizontal axis.
    alpha
        Points with an uncorrected p-value of at most this are filled.
    ax
        Where to draw; by default in a new figure.
    """
    if along == "frequency" and (related := _related_figure(result, alpha, ax)) is not None:
        return related
    found = _loaded(result, [along], "decode with that dim left out of dims=")
    figure, ax = figure_and_axes(ax, 5, 3.4)
    places = in_shown_units(found[along])
    x, auc = places.values, found["auc"].values
    ax.axhline(0.5, color=GREY, linewidth=0.8)
    ax.plot(x, auc, "o-", color=BLUE, markerfacecolor="white")
    if "p_value" in found:
        significant = found["p_value"].values <= check_number("alpha", alpha)
        ax.plot(x[significant], auc[significant], "o", color=BLUE, label=f"p \u2264 {alpha:g}")
        ax.legend()  # Without its frame, the key would pass for a point.
    if along == "frequency" and x.min() > 0:
        ax.set_xscale("log")
        plain_log_ticks(ax.xaxis)
    ax.set(xlabel=quantity(places), ylabel="Area under the ROC curve")
    set_title(ax, heading(found, f"decoding at each {long_name(places)}"))
    open_frame(ax)
    return figure


def tf_generalisation(result: xr.Dataset, *, ax: "Axes | None" = None) -> "Figure":
    """Draw the AUC of one channel for each pair of training and test frequencies or times.

    Parameters
    ----------
    result
        From `xtimescale.tf.generalise`.
    ax
        Where to draw; by default in a new figure.
    """
    trained = [str(dim) for dim in getattr(result, "dims", ()) if str(dim).startswith("train_")]
    across = trained[0].removeprefix("train_") if trained else "frequency"
    dims = [f"train_{across}", f"test_{across}"]
    found = _loaded(result, dims, "generalise")
    figure, ax = figure_and_axes(ax, 5, 4)
    auc = found["auc"].transpose(*dims).values
    reach = max(0.05, float(np.nan_to_num(np.abs(auc - 0.5)).max()))
    # Frequencies are seldom evenly spaced, so each gets a cell of the same size.
    image = ax.imshow(auc, origin="lower", cmap="RdBu_r", vmin=0.5 - reach, vmax=0.5 + reach)
    for axis, dim, role in ((ax.yaxis, dims[0], "training"), (ax.xaxis, dims[1], "test")):
        places = in_shown_units(found[dim].rename(across))
        name_cells(axis, places.values, 6)
        name = f"{role} {places.attrs.get('long_name', across)}"
        axis.set_label_text(quantity(places.assign_attrs(long_name=name)))
    figure.colorbar(image, ax=ax, label="Area under the ROC curve")
    set_title(ax, heading(found, f"generalisation across {across}"))
    return figure


def _related_figure(result: xr.Dataset, alpha: float, ax: "Axes | None") -> "Figure | None":
    """Draw what is not an AUC by frequency."""
    kind = kind_of(result)
    if kind in (Kind.BAND_TESTS, Kind.WINDOW_SPECTRA):
        return draw_spectra(result, None, ax)
    if kind is Kind.DECODING_ACCURACIES:
        if any(str(dim).startswith("train_") for dim in result["auc"].dims):
            return tf_generalisation(result, ax=ax)
        if method_of(result) == "tf.decode_contrasts" and "contrast" in result.dims:
            return tf_contrasts(result, ax=ax)
        if "frequency" in result["auc"].dims:
            return None
    elif kind not in (Kind.TRIAL_SIMILARITIES, Kind.BEST_FREQUENCIES, Kind.MODEL_COMPARISONS):
        return None
    return estimates(result, alpha=alpha, ax=ax)


def _loaded(result: xr.Dataset, dims: list[str], source: str) -> xr.Dataset:
    if not isinstance(result, xr.Dataset) or "auc" not in result or set(dims) - set(result.dims):
        raise InputError(
            f"This figure needs 'auc' along {listing(dims)}. Give the Dataset from {source}, or "
            "draw one AUC for each channel with xt.plot.estimates."
        )
    found = one_channel(
        result[[key for key in ("auc", "p_value", "status") if key in result]], dims
    )
    return found.sortby(
        [dim for dim in dims if dim in found.coords and found[dim].dtype.kind in "fiu"]
    )
