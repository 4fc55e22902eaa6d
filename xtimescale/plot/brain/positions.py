"""Electrodes where they lie in the volume of the brain, and gradients along its axes."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from xtimescale._core import frames
from xtimescale._core.alignment import natural_key, ordered_like
from xtimescale._core.arrays import Booleans, Floats
from xtimescale._core.dims import require_signal
from xtimescale._core.electrodes import is_bad, texts
from xtimescale._core.errors import InputError, warn
from xtimescale._core.options import check_flag
from xtimescale._core.results import recorded_parameters, require_variables
from xtimescale._core.shown_units import in_shown_units, shown_units
from xtimescale.brain.anatomy.places import positions_together, require_labelled
from xtimescale.brain.anatomy.structures import Structure, Structures, read_structures
from xtimescale.plot.brain.scene import colour_scale
from xtimescale.plot.canvas import (
    COLOURS,
    ORANGE,
    new_figure,
    one_channel,
    only,
    open_frame,
    plain_log_ticks,
    set_suptitle,
    set_title,
)
from xtimescale.plot.labels import channel_name, flags, heading, legend_label, long_name, quantity

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_AXES = ("x, to the right (mm)", "y, to the front (mm)", "z, upwards (mm)")
_FOLDED = "-|x|, to the midline (mm)"
_LINES = ("-", "--", ":", "-.")
# Black is for rings and crosses.
_COLOURS = COLOURS[:-1]
_MARGIN = 4  # In millimetres.


@dataclass(frozen=True)
class _View:
    """The axes that run across and up a panel, and the sign of x that it shows, or 0 for both."""

    title: str
    across: int
    up: int
    side: int = 0

    def shows(self, x: Floats) -> Booleans:
        shown: Booleans = np.isfinite(x) & ((self.side == 0) | ((x > 0) == (self.side > 0)))
        return shown


_VIEWS = (
    _View("From the left", 1, 2, -1),
    _View("From above", 0, 1),
    _View("From behind", 0, 2),
    _View("From the right", 1, 2, 1),
)


def glass_brain(
    values: xr.DataArray,
    *,
    segmentation: Any = None,
    structures: Structures = ("hippocampus", "amygdala"),
    fold: bool = False,
    ringed: xr.DataArray | None = None,
    limits: tuple[float, float] | None = None,
    cmap: Any = None,
    log: bool = False,
) -> "Figure":
    """Draw electrodes at any depth, as if the brain were glass (Cusinato et al. 2023, Fig. 3A).

    Each panel looks along one axis, and a view from the side shows that hemisphere alone. An
    electrode is within a structure only if it is so in all views. One that is NaN or marked `bad`
    is a cross, and those without a position are counted below the figure.

    Parameters
    ----------
    values
        (electrode), with the coordinates `x`, `y` and `z`. Numbers, such as the `tau` of a fit, or
        labels, such as its `region`.
    segmentation
        A volume of labels whose `structures` are outlined: the path of a file, such as
        "fsaverage/mri/aseg.mgz" for positions in MNI space, or an image of nibabel.
    structures
        Any of "hippocampus", "amygdala", "thalamus", "caudate", "putamen", "pallidum", "accumbens"
        and "cerebrum", by FreeSurfer's numbers. For others, or another atlas, a dict of numbers by
        name.
    fold
        Whether to mirror the right hemisphere onto the left.
    ringed
        (electrode): True for those that get a black ring, such as the `responsive` ones.
    limits, cmap, log
        The colour scale of numbers, as in `brain_electrodes`.

    Examples
    --------
    >>> at = {"x": [-0.025, 0.03], "y": [-0.02, -0.005], "z": [-0.015, -0.02]}
    >>> at = {axis: ("electrode", places) for axis, places in at.items()}
    >>> tau = xr.DataArray([0.05, 0.07], at, "electrode", "tau", {"units": "s"})
    >>> [ax.get_title() for ax in glass_brain(tau, fold=True, log=True).axes[:3]]
    ['From the left', 'From above', 'From behind']
    """
    if not isinstance(values, xr.DataArray):
        raise InputError(
            f"The values are a {type(values).__name__}, and one variable is needed, as in fit.tau."
        )
    require_labelled(values, "electrode")
    values, fold = only(values.expand_dims("_"), ["electrode"]), check_flag("fold", fold)
    points, system = positions_together(values, fold=fold)
    if not (placed := np.isfinite(points[:, 0])).any():
        raise InputError("No electrode has a position. Add them with xt.read_electrodes.")
    if frames.is_of_one_head(system) and len(set(texts(values, "subject")[placed])) > 1:
        warn(
            f"The positions are in {system!r}, in which the same numbers are other places in each "
            "subject. Bring them to MNI space, or draw one subject."
        )
    rings = _rings(ringed, values)
    colours, key, scale = _colours(values, placed, limits, cmap, log)
    known, mm = placed & (colours[:, 3] > 0), 1e3 * points
    outlined = {}
    if segmentation is not None:
        outlined = read_structures(segmentation, structures, system, fold=fold)

    ends = [1e3 * np.array([axis[[0, -1]] for axis in one.grid]).T for one in outlined.values()]
    everything = np.vstack([mm[placed], *ends])
    low, high = everything.min(axis=0) - _MARGIN, everything.max(axis=0) + _MARGIN
    views = [view for view in _VIEWS if view.shows(mm[:, 0]).any()]
    widths, height = [(high - low)[view.across] for view in views], (high - low)[1:].max()
    inches = min(9.5 / sum(widths), 3.4 / height)
    figure = new_figure(max(inches * sum(widths) + 0.8 * len(views) + 1, 7), inches * height + 1.7)
    axes = list(figure.subplots(1, len(views), width_ratios=widths))
    for ax, view in zip(axes, views, strict=True):
        for number, structure in enumerate(outlined.values()):
            _draw_outline(ax, structure, view, _LINES[number % len(_LINES)])
        shown, plane = view.shows(mm[:, 0]), mm[:, [view.across, view.up]]
        ax.scatter(*plane[shown & ~known].T, 12, color="black", marker="x", lw=0.6, zorder=2)
        at = shown & known
        ax.scatter(*plane[at].T, 26, color=colours[at], lw=0, zorder=3)
        ax.scatter(*plane[shown & rings].T, 34, fc="none", ec="black", lw=0.9, zorder=4)
        ax.set(xlim=(low[view.across], high[view.across]), ylim=(low[view.up], high[view.up]))
        ax.set_xlabel(_FOLDED if fold and view.across == 0 else _AXES[view.across])
        ax.set(ylabel=_AXES[view.up], aspect="equal")
        ax.set_title(view.title, fontsize="medium")
        # From the head's left, the nose points to the viewer's left.
        ax.xaxis.set_inverted(view.side < 0)
        open_frame(ax)

    if scale is not None and known.any():
        label = quantity(in_shown_units(values))
        bar = figure.colorbar(scale[0], ax=axes, shrink=0.8, extend=scale[1], label=label)
        if log:
            plain_log_ticks(bar.long_axis)
    for number, name in enumerate(outlined):
        key[name] = {"color": "0.45", "linestyle": _LINES[number % len(_LINES)], "linewidth": 1}
    if ringed is not None:
        name = str(ringed.name or "ringed").replace("_", " ")
        key[name] = {"linestyle": "", "marker": "o", "mfc": "none", "mec": "black"}
    _draw_key(figure, key, channel_name(values))
    counts = {
        "without a value (crosses)": (placed & ~known).sum(),
        "without a position (not drawn)": (~placed).sum(),
    }
    figure.supxlabel("; ".join(f"{n} {text}" for text, n in counts.items() if n), fontsize="small")
    return figure


def _rings(ringed: xr.DataArray | None, values: xr.DataArray) -> Booleans:
    if ringed is None:
        return np.zeros(values.sizes["electrode"], dtype=bool)
    require_signal(ringed, ["electrode"], "ringed")
    if ringed.dtype.kind != "b":
        raise InputError("ringed must hold True or False. Compare it first, as in p_value < 0.05.")
    ringed = only(ringed.expand_dims("_"), ["electrode"])
    return ordered_like(ringed, values, ("ringed", "the values"), ["electrode"]).values


def _colours(
    values: xr.DataArray, placed: Booleans, limits: tuple[float, float] | None, cmap: Any, log: bool
) -> tuple[Floats, dict[str, dict[str, Any]], tuple[Any, str] | None]:
    """Give RGBA colours that are clear without a value, and a key to labels or else a scale."""
    from matplotlib.colors import to_rgba

    colours, usable = np.zeros((len(placed), 4)), placed & ~is_bad(values)
    if values.dtype.kind in "fium":
        shown = in_shown_units(values)
        usable &= np.isfinite(shown.values)
        scale = colour_scale(shown.values[usable], limits, cmap, log, shown_units(values)[0])
        colours[usable] = scale[0].to_rgba(shown.values[usable])
        return colours, {}, scale
    if limits is not None or cmap is not None or log:
        raise InputError("limits, cmap and log are for numbers, and the values are labels.")
    labels = texts(values.assign_coords(_label=values.variable), "_label")
    names = sorted(set(labels[usable]) - {""}, key=natural_key)
    if len(names) > len(_COLOURS):
        raise InputError(
            f"The values have {len(names)} labels, and {len(_COLOURS)} are the most that can be "
            "told apart. Select fewer, or put them into groups."
        )
    key = {}
    for name, colour in zip(names, _COLOURS, strict=False):
        colours[usable & (labels == name)] = to_rgba(colour)
        key[name] = {"linestyle": "", "marker": "o", "color": colour}
    return colours, key, None


def _draw_outline(ax: "Axes", structure: Structure, view: _View, line: str) -> None:
    """Draw the shadow that a structure casts along the line of sight."""
    kept = structure.filled * view.shows(structure.grid[0])[:, None, None]
    shadow = kept.max(axis=3 - view.across - view.up).T
    if shadow.max() > 0.5:
        x, y = (1e3 * structure.grid[axis] for axis in (view.across, view.up))
        ax.contourf(x, y, shadow, [0.5, 2], colors="0.5", alpha=0.12, zorder=0)
        ax.contour(x, y, shadow, [0.5], colors="0.45", linewidths=1, linestyles=line, zorder=1)


def _draw_key(figure: "Figure", key: dict[str, dict[str, Any]], title: str) -> None:
    from matplotlib.lines import Line2D

    handles = [Line2D([], [], label=legend_label(name), **style) for name, style in key.items()]
    if handles:
        figure.legend(
            handles=handles, title=title, loc="outside upper center", ncols=7, frameon=False
        )
    else:
        figure.suptitle(title)


def axis_gradients(result: xr.Dataset) -> "Figure":
    """Draw a measure against x, y and z, with its lines (Cusinato et al. 2023, Figs. 2D and 3B).

    Parameters
    ----------
    result
        Of `xt.brain.axis_gradients`. A panel's title gives its correlation and corrected p-value,
        and the band is the confidence interval of the line.

    Examples
    --------
    >>> import xtimescale as xt
    >>> rng = np.random.default_rng(0)
    >>> at = {axis: ("electrode", rng.uniform(-0.06, 0.06, 30)) for axis in "xyz"}
    >>> at["subject"] = ("electrode", np.arange(30) % 5)
    >>> tau = xr.DataArray(rng.uniform(0.03, 0.06, 30), at, "electrode", "tau", {"units": "s"})
    >>> axis_gradients(xt.brain.axis_gradients(tau)).axes[0].get_xlabel()
    '-|x|, to the midline (mm)'
    """
    line = ("fitted_low", "fitted", "fitted_high")
    needed = ("axis", "value", "position", "correlation", "p_value", *line)
    require_variables(result, needed, "Give the result of xt.brain.axis_gradients.")
    result, options = one_channel(result, ["axis", "electrode"]), recorded_parameters(result)
    names = np.atleast_1d(result["axis"]).tolist()
    values, factor = in_shown_units(result["value"]), shown_units(result["value"])[0]
    figure = new_figure(3.3 * len(names) + 0.6, 3.6)
    axes = figure.subplots(1, len(names), sharey=True, squeeze=False)[0]
    for ax, name in zip(axes, names, strict=True):
        own = result.sel(axis=name) if "axis" in result.dims else result
        x = 1e3 * own["position"].values
        used = np.flatnonzero(np.isfinite(x + values.values))
        used = used[np.argsort(x[used])]
        low, mean, high = (factor * own[key].values[used] for key in line)
        ax.scatter(x[used], values.values[used], 18, color="0.45", alpha=0.8, lw=0)
        ax.fill_between(x[used], low, high, color=ORANGE, alpha=0.15, lw=0)
        ax.plot(x[used], mean, color=ORANGE)
        found = f"\u03c1 = {float(own['correlation']):.2f}, p = {float(own['p_value']):.2g}"
        title = [found if np.isfinite(own["p_value"]) else "", flags(own)]
        set_title(ax, ", ".join(filter(None, title)))
        ax.set_xlabel(_FOLDED if name == "x" and options.get("fold") else _AXES["xyz".index(name)])
        open_frame(ax)
    if options.get("log"):
        axes[0].set_yscale("log")
        plain_log_ticks(axes[0].yaxis)
    axes[0].set_ylabel(quantity(values))
    shown = f"{long_name(values)} along each axis"
    set_suptitle(figure, heading(result.drop_vars("axis"), shown, flagged=""))
    return figure
