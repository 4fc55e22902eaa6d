"""Giving a recording its annotations, alike in every reader."""

import json
from collections.abc import Iterable, Mapping
from itertools import compress
from typing import Any

import numpy as np
import xarray as xr

from xtimescale._core.mark_labels import Mark, likely_marks, marks_named
from xtimescale._core.marks import Marks
from xtimescale._core.time_axis import TimeAxis

# The column that lists the channels of annotations that concern only some.
CHANNELS = "mne_ch_names"


def annotated(
    data: xr.DataArray, columns: Mapping[str, list[Any]], axis: TimeAxis, *, words: bool = False
) -> xr.DataArray:
    """Give a continuous recording its annotations, and the bad spans and joins among them.

    Every reader ends with this. What a format says in its own way, the reader adds as a row:
    "BAD_..." for a bad span, "BAD_ACQ_SKIP" for time that was not recorded, and "EDGE ..." without
    duration for a join. `words` says that labels may be stimuli, so that "badge" is no mark.
    """
    kinds = marks_named(columns["label"])
    if words:
        kinds = np.where(likely_marks(columns["label"]), kinds, Mark.NONE)
    channels = [names or () for names in columns[CHANNELS]] if CHANNELS in columns else None
    marks = Marks.placed(kinds, columns["onset"], columns["duration"], axis, channels)
    attribute = annotations_attribute(columns, axis, compress(columns["label"], kinds))
    return data.assign_coords(marks.coords(axis)).assign_attrs(annotations=attribute)


def annotations_attribute(
    columns: Mapping[str, list[Any]], axis: TimeAxis | None, marks: Iterable[str] = ()
) -> str:
    """Store an event table with the axis of its recording, which shows later crops and shifts.

    `marks` are the labels that were taken for marks, of which some could also be words.
    """
    stored: dict[str, Any] = {
        "columns": dict(columns),
        "axis": axis and [axis.start, axis.rate, axis.size],
    }
    if labels := sorted(set(marks)):
        stored["marks"] = labels
    return json.dumps(stored, default=_plain, ensure_ascii=False, separators=(",", ":"))


def _plain(cell: object) -> object:
    return cell.item() if isinstance(cell, np.generic) else str(cell)
