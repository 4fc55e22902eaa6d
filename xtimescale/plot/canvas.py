"""What all figures share: their making, their panels and their colours."""

import math
import sys
import textwrap
from collections.abc import Collection, Hashable
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from xtimescale._core.arrays import Array, Floats
from xtimescale._core.errors import InputError, listing
from xtimescale.plot.labels import literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis
    from matplotlib.figure import Figure

# These stay distinct under the common forms of colour blindness.
BLUE, ORANGE, GREY = "#0072b2", "#d55e00", "#999999"
COLOURS = (BLUE, ORANGE, "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
MARKERS = "osD^v"
# How every figure draws a value whose status is not ok.
FLAGGED: dict[str, Any] = {"color": GREY, "marker": "x"}
# Dims along which values form a curve, and those of them that are spaced by ratios.
CURVE_DIMS = ("time", "lag", "frequency", "segment_duration", "bin")
LOG_DIMS = ("frequency", "segment_duration")
_MOST_PANELS = 32
_LETTERS_PER_INCH_AT_1_POINT = 130


def mark(index: int) -> dict[str, Any]:
    """Style the points of a group. Seven colours and five shapes make 35 different marks."""
    return {"color": COLOURS[index % len(COLOURS)], "marker": MARKERS[index % len(MARKERS)]}


def new_figure(width: float, height: float) -> "Figure":
    """Make a figure of a size in inches, which `matplotlib.pyplot.show` and notebooks display."""
    import matplotlib.pyplot as plt

    return _shown_once(plt.figure(figsize=(width, height), layout="constrained"))


def figure_and_axes(ax: "Axes | None", width: float, height: float) -> tuple["Figure", "Axes"]:
    """Return the given axes with their figure, or new ones."""
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    ax = new_figure(width, height).add_subplot() if ax is None else ax
    if not isinstance(ax, Axes):
        raise InputError(
            f"ax is a {type(ax).__name__}, and one matplotlib Axes is needed. Give one panel, as "
            "in ax=axes[0]."
        )
    figure = ax.figure.figure
    assert isinstance(figure, Figure)
    return _shown_once(figure), ax


def _shown_once(figure: "Figure") -> "Figure":
    """Keep a notebook from showing a figure as a cell's value, and again when the cell ends."""
    vars(figure)["_repr_mimebundle_"] = partial(_leave_pyplot, figure)
    return figure


def _leave_pyplot(figure: "Figure", **_: object) -> None:
    """Close a figure that IPython is about to display, as its inline back end would afterwards."""
    import matplotlib.pyplot as plt

    inline = sys.modules.get("matplotlib_inline.config")
    if inline and "inline" in plt.get_backend() and inline.InlineBackend.instance().close_figures:
        plt.close(figure)


def panels(
    count: int, ax: "Axes | None", size: tuple[float, float], *, columns: int = 4
) -> tuple["Figure", list["Axes"]]:
    """Make a grid of panels, each of about a size in inches, or take the axes given for one."""
    if count > _MOST_PANELS:
        raise InputError(
            f"This figure would have {count} panels, and {_MOST_PANELS} are the most that can be "
            "read. Select fewer with .sel."
        )
    if count == 1:
        figure, ax = figure_and_axes(ax, 1.5 * size[0], 1.4 * size[1])
        return figure, [ax]
    if ax is not None:
        raise InputError(
            f"This figure has {count} panels, and ax= holds one. Leave ax= out, or select what "
            "needs only one."
        )
    rows = math.ceil(count / columns)
    columns = math.ceil(count / rows)
    figure = new_figure(size[0] * columns + 0.6, size[1] * rows + 0.4)
    return figure, [figure.add_subplot(rows, columns, at + 1) for at in range(count)]


def set_title(ax: "Axes", text: str) -> None:
    """Put a title over a panel, in lines that are no wider than it."""
    inches = ax.get_position().width * ax.figure.bbox.width / ax.figure.dpi
    ax.set_title(_in_lines(text, inches), fontsize="medium")


def set_suptitle(figure: "Figure", text: str) -> None:
    """Put a title over a whole figure, in lines that are no wider than it."""
    figure.suptitle(_in_lines(text, 0.9 * figure.get_figwidth()), fontsize="medium")


def _in_lines(text: str, inches: float) -> str:
    from matplotlib import rcParams

    letters = max(24, int(inches * _LETTERS_PER_INCH_AT_1_POINT / rcParams["font.size"]))
    lines = [
        textwrap.fill(line, letters, break_long_words=False, break_on_hyphens=False)
        for line in text.replace(" = ", "\0=\0").splitlines()
    ]
    return "\n".join(lines).replace("\0", " ")


def set_heading(figure: "Figure", axes: list["Axes"], text: str) -> None:
    """Put a title over all panels, without touching the rest of a figure that was given."""
    if len(axes) > 1:
        set_suptitle(figure, text)
    else:
        first, *rest = text.split("\n")
        first = ", ".join(dict.fromkeys(filter(None, [first, axes[0].get_title()])))
        set_title(axes[0], "\n".join([first, *rest]))


def open_frame(*axes: "Axes") -> None:
    """Leave out the top and right of the frame, as all figures of lines and points do."""
    for ax in axes:
        ax.spines[["top", "right"]].set_visible(False)


def plain_log_ticks(axis: "Axis") -> None:
    """Mark a logarithmic axis with 50, 100, 200 and so on, more or fewer as its range asks."""
    from matplotlib.ticker import NullFormatter, StrMethodFormatter

    from xtimescale.plot.ticks import PlainLogLocator

    axis.set_major_locator(PlainLogLocator())
    axis.set_major_formatter(StrMethodFormatter("{x:g}"))
    axis.set_minor_formatter(NullFormatter())


def borders(centers: Floats) -> Floats:
    """Return the edges of cells around two or more rising centers."""
    middles = (centers[1:] + centers[:-1]) / 2
    edges: Floats = np.r_[2 * centers[0] - middles[0], middles, 2 * centers[-1] - middles[-1]]
    return edges


def name_cells(axis: "Axis", labels: Array, most: int) -> None:
    """Label the positions 0, 1, 2 and so on, or as many of them as can be read."""
    ticks = np.arange(0, len(labels), -(-len(labels) // most))
    names = [
        f"{x:.4g}" if isinstance(x, float | np.floating) else literal(x) for x in labels[ticks]
    ]
    axis.set_ticks(ticks, names)


def one_channel(result: xr.Dataset, own_dims: Collection[Hashable]) -> xr.Dataset:
    """Load the result of a single channel, and refuse that of several."""
    others = [dim for dim in result.dims if dim not in own_dims]
    if several := [dim for dim in others if result.sizes[dim] != 1]:
        dim = several[0]
        labelled = dim in result.indexes and result.sizes[dim]
        pick = (
            f".sel({dim}={result.indexes[dim][:1].tolist()[0]!r})"
            if labelled
            else f".isel({dim}=0)"
        )
        others_hint = ", or draw a value of each with xt.plot.estimates" * ("status" in result)
        raise InputError(
            f"This figure shows one channel, and the result has {result.sizes[dim]} along "
            f"{listing(several)}. Select one, as with {pick}{others_hint}."
        )
    return result.squeeze(others).compute()


def only(data: xr.DataArray, dims: Collection[Hashable]) -> xr.DataArray:
    """Load an array, and refuse one that has several entries along a dim not in `dims`."""
    return one_channel(data.to_dataset(name="_values"), dims)["_values"].rename(data.name)
