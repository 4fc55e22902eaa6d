"""Cutting a recording that has bad spans and joins, by a table that may list some too."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from xtimescale._core.acquisition import PENDING_PROJECTORS, question_projectors
from xtimescale._core.arrays import Booleans, Floats, Integers
from xtimescale._core.errors import InputError
from xtimescale._core.leaving_out import COUNT
from xtimescale._core.mark_labels import Mark, marks_named, surely_marks
from xtimescale._core.marks import Marks
from xtimescale._core.measurement import history_of
from xtimescale._core.results import step_provenance
from xtimescale._core.tables import Table
from xtimescale._core.time_axis import time_axis

_LABELS = ("label", "trial_type", "description", "sequence")


def trials_and_marks(table: Table, recording: xr.DataArray) -> tuple[Table, Marks]:
    """Take the marks out of an event table, and add them to those of the recording.

    A label that could be a spoken word, such as "bad" or "edge", is a mark only where the
    recording has one.
    """
    frame, own = table.frame, Marks.of(recording)
    onsets = frame["onset"].to_numpy()
    lengths = frame["duration"].to_numpy(float) if "duration" in frame else np.zeros(len(frame))
    kinds, sure = np.zeros(len(frame), np.int64), np.zeros(len(frame), bool)
    for column in (frame[name] for name in _LABELS if name in frame):
        # BrainVision files keep MNE's annotations as comments.
        labels = [str(label).removeprefix("Comment/") for label in column]
        kinds = np.where(sure | ((named := marks_named(labels)) == Mark.NONE), kinds, named)
        sure |= surely_marks(labels)
    if not kinds.any():
        return table, own

    axis = time_axis(recording)
    first = (onsets - axis.start) * axis.rate
    known = _known(own, kinds, first, first + np.nan_to_num(lengths) * axis.rate)
    is_mark = sure | known
    new = is_mark & ~known
    if "electrodes" in frame:
        new &= frame["electrodes"].fillna("").to_numpy() == ""
    if any(step["method"] == "prep.keep_bad_spans" for step in history_of(recording)):
        new &= kinds != Mark.BAD
    if is_mark.all():
        raise InputError(
            f"All rows of {table.name} mark bad spans or joins, and none is an event to cut around."
        )
    rows = np.flatnonzero(~is_mark)
    trials = replace(
        table,
        frame=frame.iloc[rows].reset_index(drop=True),
        row_labels=[
            table.row_labels[row] if table.row_labels else str(row) for row in rows.tolist()
        ],
    )
    return trials, own | Marks.placed(np.where(new, kinds, Mark.NONE), onsets, lengths, axis)


def _known(marks: Marks, kinds: Integers, first: Floats, last: Floats) -> Booleans:
    """Tell which rows the recording has as marks, give or take the sample that resampling costs."""
    bad, edges = marks.is_bad(), np.array([0, *marks.joins, marks.size])
    known = np.zeros(kinds.size, dtype=bool)
    for row in np.flatnonzero((kinds != Mark.NONE) & np.isfinite(first + last)):
        start, stop = (int(np.clip(round(end[row]), -2, marks.size + 2)) for end in (first, last))
        if kinds[row] in (Mark.JOIN, Mark.EDGE):
            known[row] = np.abs(edges - start).min() <= 1
        else:
            inner, outer = (bad[max(start + by, 0) : max(stop - by, 0)] for by in (1, -2))
            known[row] = outer.any() and inner.all()
    return known


def own_parts(marks: Marks, positions: Floats) -> Integers:
    """Return the first and stop sample of the part in which each position, in samples, lies."""
    edges = np.array([0, *marks.joins, marks.size])
    # After resampling, a part starts up to a sample before its first one.
    part = np.searchsorted(edges[1:-1], np.ceil(positions - 1e-3), side="right")
    return np.stack([edges[part], edges[part + 1]], axis=1)


def bad_samples(marks: Marks, recording: xr.DataArray, spans: Integers) -> Integers:
    """Count the samples that are bad in any channel, from the first to the stop of each span."""
    if not marks.has_bad_spans:
        return np.zeros(len(spans), np.int64)
    bad = np.flatnonzero(marks.concerning(recording).is_bad())
    counts: Integers = np.diff(np.searchsorted(bad, spans), axis=1)[:, 0].clip(0)
    return counts


def cut_provenance(
    recording: xr.DataArray, method: str, parameters: Mapping[str, object]
) -> dict[Hashable, Any]:
    """Return the attributes of a cut recording. Cutting is where MNE applies projectors."""
    question_projectors(recording)
    attrs = step_provenance(recording, method, parameters)
    return {key: value for key, value in attrs.items() if key not in (PENDING_PROJECTORS, COUNT)}
