"""A figure of small panels, each titled by the status that its case was given."""

import matplotlib.pyplot as plt
import numpy as np

from xtimescale import Status

BLUE, ORANGE, GREY = "#0072B2", "#D55E00", "0.72"


class Panels:
    """Hands out the panels of a figure with three columns, in reading order."""

    def __init__(self, rows):
        figure = plt.figure(figsize=(8.4, 2.1 * rows), dpi=110, layout="constrained")
        self._axes = iter(figure.subplots(rows, 3).flat)

    def add(self, status, found, case, xlabel="", ylabel=""):
        """Return the next panel, if the product `found` the `status` that it is to show."""
        if not (np.size(found) and np.all(np.asarray(found) == status)):
            names = [Status(int(one)).name for one in np.unique(found)]
            raise AssertionError(f"{case!r} should be {status.name}, and is {names}.")
        ax = next(self._axes)
        title = f"{status.name.lower()} ({status.value})"
        ax.set_title(title, loc="left", fontsize=10, fontweight="bold", pad=17)
        ax.annotate(case, (0, 1), (0, 5), "axes fraction", "offset points", fontsize=8.5)
        ax.set_xlabel(xlabel, fontsize=8.5)
        ax.set_ylabel(ylabel, fontsize=8.5)
        ax.tick_params(which="both", labelsize=8)
        ax.spines[["top", "right"]].set_visible(False)
        return ax


def traces(ax, rows, *, odd=(), step=6):
    """Draw the rows of (row, time) below one another, with the `odd` ones in orange."""
    for number, row in enumerate(rows):
        colour = ORANGE if number in odd else BLUE
        ax.plot(row.time, row - step * number, color=colour, linewidth=0.8)
    ax.set_yticks(-step * np.arange(len(rows)), np.arange(len(rows)) + 1)
    ax.set_xlim(rows.time[0], rows.time[-1])
    ax.set_ylim(-step * (len(rows) - 0.2), 0.8 * step)


def recorded(ax, present):
    """Draw a table of booleans as cells, which are empty where nothing was recorded."""
    shown = np.asarray(present)
    ax.pcolormesh(shown, cmap="Blues", vmin=0, vmax=1.4, edgecolors=GREY, linewidth=0.6)
    for axis, count in zip((ax.yaxis, ax.xaxis), shown.shape, strict=True):
        axis.set_ticks(np.arange(count) + 0.5, np.arange(count) + 1)
    ax.invert_yaxis()
