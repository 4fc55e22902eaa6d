"""Histograms of times, such as widths or durations, laid over one another."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from xtimescale._core.arrays import Floats
from xtimescale._core.errors import InputError
from xtimescale.plot.canvas import COLOURS, open_frame, plain_log_ticks

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BINS_PER_OCTAVE = 4


def require_colours(count: int, what: str) -> None:
    """Refuse more groups than there are colours."""
    if count > len(COLOURS):
        raise InputError(
            f"There are {count} {what}, and {len(COLOURS)} are the most that can be told apart. "
            "Select fewer."
        )


def draw_histograms(
    ax: "Axes", groups: Sequence[Floats], labels: Sequence[str], *, percent: bool = False
) -> None:
    """Count positive values in quarter octaves, on a logarithmic axis."""
    from matplotlib.ticker import MaxNLocator

    steps = np.floor(_BINS_PER_OCTAVE * np.log2(np.concatenate(groups)))
    edges = 2 ** (np.arange(steps.min() - 1, steps.max() + 3) / _BINS_PER_OCTAVE)
    for values, label, colour in zip(groups, labels, COLOURS, strict=False):
        heights = np.histogram(values, edges)[0] * (100 / max(values.size, 1) if percent else 1)
        ax.stairs(heights, edges, fill=True, fc=(colour, 0.25), ec=colour, lw=1.5, label=label)
    ax.set_xscale("log")
    plain_log_ticks(ax.xaxis)
    ax.yaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    ax.legend(frameon=False, fontsize="small", loc="lower left", bbox_to_anchor=(0, 1))
    open_frame(ax)
