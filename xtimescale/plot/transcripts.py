"""How long the phonemes, syllables and words of a transcript last."""

from collections.abc import Collection, Sequence
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from xtimescale._core.arrays import Booleans, Floats
from xtimescale._core.errors import InputError
from xtimescale._core.options import check_flag
from xtimescale.plot.canvas import COLOURS, figure_and_axes
from xtimescale.plot.histograms import draw_histograms, require_colours
from xtimescale.plot.labels import legend_label
from xtimescale.sound.annotations import (
    SILENCE,
    Annotations,
    in_tier,
    is_pause,
    read_annotations,
    refuse_rows,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def durations(
    annotations: Annotations,
    *,
    tiers: str | Sequence[str] | None = None,
    compound: bool = False,
    silence: str | Collection[str] = SILENCE,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | int | None = None,
    ax: "Axes | None" = None,
) -> "Figure":
    """Draw a histogram of the durations in each tier of a transcript, with their median.

    This is Extended Data Fig. 1 of Norman-Haignere et al. (2022), which sets the units of speech
    beside integration widths.

    Parameters
    ----------
    annotations
        A table with `label`, `onset`, and `offset` or `duration` in seconds, as from
        `xt.read_textgrid`. It may have `tier` and `trial`. Or a list or dict of the trials' tables.
    tiers
        Those to draw. By default all that hold intervals, from the shortest median to the longest.
    compound
        Whether to count only the units that hold two or more of the tier before, as the paper does
        for syllables and words. A unit holds those whose middle lies within it.
    silence
        The labels of pauses, which are left out. So are empty labels, and rows without length.
    encoding, decimal, sheet
        How to read a file that could be read in two ways.
    ax
        Where to draw; by default in a new figure.

    Examples
    --------
    >>> words = pd.DataFrame({"onset": [0, 0.2, 0.7], "offset": [0.2, 0.7, 1.0], "tier": "word"})
    >>> words["label"] = ["the", "quiet", "cat"]
    >>> durations(words).axes[0].get_legend().get_texts()[0].get_text()
    'word: median 300 ms, n = 3'
    """
    rows = read_annotations(annotations, {}, encoding=encoding, decimal=decimal, sheet=sheet).rows
    refuse_rows(rows, rows["offset"].isna(), "has neither an offset nor a duration")
    rows["tier"] = rows["tier"].fillna("") if "tier" in rows else ""
    rows["duration"] = 1e3 * (rows["offset"] - rows["onset"])
    rows["counts"] = (rows["duration"] > 0) & (rows["label"] != "") & ~is_pause(rows, silence)
    if tiers is None:
        tiers = list(rows[rows["counts"]].groupby("tier")["duration"].median().sort_values().index)
    tiers = [tiers] if isinstance(tiers, str) else list(tiers)
    require_colours(len(tiers), "tiers")
    units = [in_tier(rows, tier).query("counts") for tier in tiers]
    if check_flag("compound", compound):
        if len(units) < 2:
            raise InputError("compound=True needs two tiers or more, such as phonemes and words.")
        units[1:] = [own[_holds_several(own, parts)] for parts, own in pairwise(units)]
    if not any(map(len, units)):
        raise InputError("There are only pauses and points, and no duration to draw.")
    lengths: list[Floats] = [own["duration"].to_numpy(float) for own in units]

    figure, ax = figure_and_axes(ax, 6.4, 4.0)
    labels = []
    for tier, own, colour in zip(tiers, lengths, COLOURS, strict=False):
        facts = f"n = {own.size}"
        if own.size:
            facts = f"median {np.median(own):.0f} ms, {facts}"
            ax.axvline(float(np.median(own)), color=colour, linestyle="--", linewidth=1)
        labels.append(legend_label(f"{tier}: {facts}" if tier else facts))
    draw_histograms(ax, lengths, labels, percent=True)
    ax.set(xlabel="Duration (ms)", ylabel="Share of the tier (%)")
    return figure


def _holds_several(units: pd.DataFrame, parts: pd.DataFrame) -> Booleans:
    """Mark the units in which the middles of two or more parts of the same trial lie."""
    middles = dict(list(((parts["onset"] + parts["offset"]) / 2).groupby(parts["trial"])))
    spans, several = units[["onset", "offset"]].to_numpy(float), np.zeros(len(units), dtype=bool)
    for trial, rows in units.groupby("trial").indices.items():
        first, last = np.searchsorted(np.sort(middles.get(trial, [])), spans[rows]).T
        several[rows] = last - first >= 2
    return several
