"""What `check` found in each presentation."""

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from xtimescale._core.alignment import as_text
from xtimescale._core.arrays import Floats
from xtimescale._core.dims import require_dims
from xtimescale._core.results import require_variables
from xtimescale._core.status import Status
from xtimescale.plot.canvas import (
    BLUE,
    COLOURS,
    ORANGE,
    name_cells,
    new_figure,
    one_channel,
    plain_log_ticks,
)
from xtimescale.plot.labels import channel_name
from xtimescale.tci.checks.checking import PRESENTATION
from xtimescale.tci.checks.spectra import LOUD

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.colors import Normalize
    from matplotlib.figure import Figure

_VARIABLES = ("status", "time_shift", "agreement", "noise_ratio", "best_sequence")
_COLOURS = {
    Status.OK: "#ffffff",
    Status.SHIFTED: COLOURS[5],
    Status.MISLABELLED: COLOURS[4],
    Status.NO_RESPONSE: COLOURS[3],
    Status.NOISY: ORANGE,
    Status.FLAT: BLUE,
}
_UNVERIFIED, _MISSING = "#d9d9d9", "#8c8c8c"
# With more rows or columns than these, text in the cells could not be read.
_MOST_ROWS, _MOST_COLUMNS = 40, 8


def tci_checks(checks: xr.Dataset) -> "Figure":
    """Draw one subject's presentations, with a row for each sequence.

    The first panel gives the verdicts, and the others the evidence. A fault of a whole repetition
    shows as a column. A mislabelled presentation says how many rows up or down it belongs. A
    question mark means that the fault may lie with the other repetitions.

    Parameters
    ----------
    checks
        The result of `check`, for one subject.

    Examples
    --------
    >>> import xtimescale as xt
    >>> audio, _ = xt.tci.make_stimuli(xt.simulate.sounds(4))
    >>> response = xt.simulate.responses(audio, width=0.1, center=0.1, reliability=0.8)
    >>> tci_checks(response.tci.check()).get_suptitle()
    '56 of 56 presentations are ok'
    """
    from matplotlib.colors import LogNorm, Normalize

    require_variables(checks, _VARIABLES, "Pass the result of response.tci.check().")
    require_dims(checks, PRESENTATION, "the checks")
    checks = one_channel(checks, PRESENTATION).transpose(*PRESENTATION)
    n_rows, n_columns = checks["status"].shape
    figure = new_figure(11, 2.6 + 0.22 * min(n_rows, _MOST_ROWS))
    axes = figure.subplots(1, 4, sharey=True, width_ratios=[2, 1, 1, 1])
    _draw_verdicts(axes[0], checks)

    shift, agreement = 1e3 * checks["time_shift"].values, checks["agreement"].values
    ratio = checks["noise_ratio"].values
    most = _greatest(np.abs(shift), 20)
    _draw_values(axes[1], shift, "Time shift (ms)", "RdBu_r", Normalize(-most, most))
    _draw_values(
        axes[2], agreement, "Agreement", "viridis", Normalize(0, _greatest(agreement, 0.01))
    )
    _draw_values(axes[3], ratio, "Noise ratio", "Oranges", LogNorm(1, _greatest(ratio, LOUD)))
    for ax in axes:
        name_cells(ax.xaxis, checks["repetition"].values, _MOST_COLUMNS)
        ax.set_xlabel("Repetition")
    name_cells(axes[0].yaxis, checks["sequence"].values, _MOST_ROWS)
    axes[0].set_ylabel("Sequence")
    count = f"{int((checks['status'] == Status.OK).sum())} of {n_rows * n_columns}"
    figure.suptitle(
        ": ".join(filter(None, [channel_name(checks), f"{count} presentations are ok"]))
    )
    return figure


def _greatest(values: Floats, least: float) -> float:
    return float(np.max(values[np.isfinite(values)], initial=least))


def _draw_verdicts(ax: "Axes", checks: xr.Dataset) -> None:
    from matplotlib.colors import to_rgb
    from matplotlib.patches import Patch

    status = checks["status"].values
    kinds = {Status(code): _COLOURS.get(code, _UNVERIFIED) for code in np.unique(status)}
    if Status.NO_DATA in kinds:
        kinds[Status.NO_DATA] = _MISSING
    colours = [[to_rgb(kinds[code]) for code in row] for row in status]
    ax.imshow(colours, aspect="auto", interpolation="nearest")
    ax.set_title("Status", fontsize="medium")
    patches = [
        Patch(facecolor=colour, edgecolor="0.5", label=kind.name.lower().replace("_", " "))
        for kind, colour in kinds.items()
    ]
    ax.figure.legend(handles=patches, loc="outside lower left", ncols=len(patches), frameon=False)
    if status.shape[0] > _MOST_ROWS or status.shape[1] > _MOST_COLUMNS:
        return
    ax.hlines(np.arange(1, status.shape[0]) - 0.5, *ax.get_xlim(), color="0.8", linewidth=0.5)
    ax.vlines(np.arange(1, status.shape[1]) - 0.5, *ax.get_ylim(), color="0.8", linewidth=0.5)
    rows = {as_text(label): row for row, label in enumerate(checks["sequence"].values)}
    for row, column in np.argwhere(status != Status.OK):
        cell, text = checks.isel(sequence=row, repetition=column), ""
        if cell["status"] == Status.SHIFTED:
            text = f"{1e3 * float(cell['time_shift']):+.0f} ms"
        elif cell["status"] == Status.MISLABELLED:
            # Labels are too long for a cell, and a slipped playlist shows better as a distance.
            away = rows.get(as_text(cell["best_sequence"].item()))
            text = "" if away is None else f"{abs(away - row)} {'down' if away > row else 'up'}"
        text += "?" * bool(cell.get("ambiguous", False))
        ax.text(column, row, text, ha="center", va="center", fontsize="x-small")


def _draw_values(ax: "Axes", values: Floats, title: str, colours: str, norm: "Normalize") -> None:
    from matplotlib import colormaps
    from matplotlib.colors import LogNorm

    cmap = colormaps[colours].with_extremes(bad=_UNVERIFIED)
    image = ax.imshow(values, cmap=cmap, norm=norm, aspect="auto", interpolation="nearest")
    bar = ax.figure.colorbar(image, ax=ax, label=title, location="top", aspect=12, shrink=0.85)
    if isinstance(norm, LogNorm):
        plain_log_ticks(bar.ax.xaxis)
