"""Cutting a recording that has bad spans and joins, by a table that may list some too."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xtimescale._core.acquisition import PENDING_PROJECTORS, annotated_marks, question_projectors
from xtimescale._core.arrays import Array, Booleans, Floats, Integers
from xtimescale._core.electrodes import lineage
from xtimescale._core.errors import InputError, listing, warn
from xtimescale._core.filters.gains import FILTERING
from xtimescale._core.leaving_out import COUNT
from xtimescale._core.mark_labels import Mark, marks_named, surely_marks
from xtimescale._core.marks import Marks
from xtimescale._core.measurement import history_of
from xtimescale._core.results import step_provenance
from xtimescale._core.tables import Table
from xtimescale._core.time_axis import time_axis

_LABELS = ("label", "trial_type", "description", "sequence")
# The seconds of a bad span without a duration, which spoils the bin that it falls in.
_MOMENT = 1e-6


def trials_and_marks(table: Table, recording: xr.DataArray) -> tuple[Table, Marks]:
    """Take the marks out of an event table, and add those that are new to the recording's.

    A label that could be a spoken word, such as "bad" or "edge", is a mark only where the
    recording has one.
    """
    frame, own = table.frame, Marks.of(recording)
    labels, kinds, sure = _labels(frame)
    if not kinds.any():
        return table, own

    axis, onsets = time_axis(recording), frame["onset"].to_numpy()
    lengths = frame["duration"].to_numpy(float) if "duration" in frame else np.zeros(len(frame))
    first = (onsets - axis.start) * axis.rate
    last = first + np.nan_to_num(lengths) * axis.rate
    # The reader has dealt with its own annotations, whatever has become of them since.
    annotated = annotated_marks(recording)
    known = np.array([(a, round(b, 6)) in annotated for a, b in zip(labels, onsets, strict=True)])
    everywhere = replace(own, spans=tuple(span for span in own.spans if not span.channels))
    known |= _covered(everywhere, kinds, first, last)
    new = sure & ~known
    steps = {step["method"] for step in history_of(recording)}
    if "prep.keep_bad_spans" in steps:
        new &= kinds != Mark.BAD
    _question(table, labels[new], filtered=bool(steps & set(FILTERING)))

    trials, channels = _without(table, sure | known), _channels(frame, recording)
    return trials, own | Marks.placed(np.where(new, kinds, 0), onsets, lengths, axis, channels)


def trials_and_marked_times(table: Table) -> tuple[Table, Floats, Floats]:
    """Take the marks out of an event table where there are no samples to put them on.

    They are returned in seconds: the (start, stop) of each bad span, and the sorted joins.
    """
    labels, kinds, sure = _labels(table.frame)
    _question(table, labels[sure], filtered=False)
    onsets, lengths = table.frame.reindex(columns=["onset", "duration"]).to_numpy(float).T
    kinds = np.where(sure & np.isfinite(onsets), kinds, Mark.NONE)
    bad = np.isin(kinds, (Mark.BAD, Mark.NOT_RECORDED)) | ((kinds == Mark.EDGE) & (lengths > 0))
    spans = np.column_stack([onsets, onsets + np.fmax(lengths, _MOMENT)])[bad]
    return _without(table, sure), spans, np.sort(onsets[np.isin(kinds, (Mark.JOIN, Mark.EDGE))])


def _without(table: Table, marks: Booleans) -> Table:
    if not (rows := np.flatnonzero(~marks).tolist()):
        raise InputError(
            f"All rows of {table.name} mark bad spans or joins, and none is an event to cut around."
        )
    return replace(
        table,
        frame=table.frame.iloc[rows].reset_index(drop=True),
        row_labels=[table.row_labels[row] if table.row_labels else str(row) for row in rows],
    )


def _labels(frame: pd.DataFrame) -> tuple[Array, Integers, Booleans]:
    """Return each row's label that is most like a mark, its kind, and whether it can be no word."""
    labels = np.full(len(frame), "", dtype=object)
    kinds, sure = np.zeros(len(frame), np.int64), np.zeros(len(frame), bool)
    for column in (frame[name] for name in _LABELS if name in frame):
        # BrainVision files keep MNE's annotations as comments.
        own = np.array([str(label).removeprefix("Comment/") for label in column], dtype=object)
        named = marks_named(own)
        better = ~sure & (named != Mark.NONE)
        labels[better], kinds[better] = own[better], named[better]
        sure |= surely_marks(own)
    return labels, kinds, sure


def _channels(frame: pd.DataFrame, recording: xr.DataArray) -> list[list[str]] | None:
    """Read the column `electrodes`, as `annotations` writes it."""
    if "electrodes" not in frame or "electrode" not in recording.coords:
        return None
    sources = lineage(recording)
    named = (
        [name.strip() for name in str(cell).split(",")] for cell in frame["electrodes"].fillna("")
    )
    return [[old for name in row if name for old in sources.get(name, [name])] for row in named]


def _question(table: Table, new: Array, *, filtered: bool) -> None:
    if doubtful := sorted({label for label in new if label.startswith(("bad_", "bad/"))}):
        warn(
            f"In {table.name}, the rows {listing(doubtful)} are taken to mark bad spans, and give "
            "no trials. If they do, write 'BAD' in capitals. If they are conditions, rename them."
        )
    if new.size and filtered:
        warn(
            f"The recording lacked {new.size} marks of {table.name} when it was "
            "filtered, so an artefact may ring beyond its span. Annotate the recording before "
            "filtering it, in MNE or in the events.tsv of its BIDS dataset."
        )


def _covered(marks: Marks, kinds: Integers, first: Floats, last: Floats) -> Booleans:
    """Tell which rows are among the marks, give or take the sample that resampling costs."""
    bad, joins = marks.is_bad(), np.array(marks.joins)
    known = np.zeros(kinds.size, dtype=bool)
    for row in np.flatnonzero((kinds != Mark.NONE) & np.isfinite(first + last)):
        start, stop = (int(np.clip(round(end[row]), -2, marks.size + 2)) for end in (first, last))
        if kinds[row] in (Mark.JOIN, Mark.EDGE):
            known[row] = (np.abs(joins - start) <= 1).any()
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
