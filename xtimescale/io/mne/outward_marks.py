"""Annotations for MNE that say what the coordinates `bad_span` and `recording_part` say.

The table of annotations is what the file said. The coordinates have followed the samples since.
"""

from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xtimescale._core.arrays import Booleans
from xtimescale._core.electrodes import lineage
from xtimescale._core.mark_labels import Mark, likely_marks, marks_named
from xtimescale._core.marks import Marks, Span
from xtimescale._core.time_axis import TimeAxis
from xtimescale.io.formats.annotating import CHANNELS
from xtimescale.io.mne.notes import JOIN, NOT_RECORDED
from xtimescale.io.mne.origin import steps

Row = dict[Hashable, Any]

# MNE's filters stop at the first, and its epochs at the second.
_JOIN_LABELS = (JOIN, "BAD boundary")
_BAD = "BAD_span"


def agreeing(table: pd.DataFrame | None, data: xr.DataArray, axis: TimeAxis) -> pd.DataFrame | None:
    """Return the annotations of a continuous array, with marks where its coordinates have them."""
    marks = Marks.of(data)
    unmarked = not (marks.spans or marks.joins) and marks.stacked is None
    if unmarked and (table is None or not marks_named(table["label"]).any()):
        return table
    truth = _Masks(_electrode_spans(marks, data), axis.size)
    rows: list[Row] = []
    if table is not None:
        kinds = marks_named(table["label"])
        for row, kind in zip(table.to_dict("records"), kinds, strict=True):
            rows += [row] if kind == Mark.NONE else _checked(row, truth, marks.joins, axis)

    told = _marks_of(rows, axis)
    covered = _Masks(told.spans, axis.size)
    for label, names, mask in (
        (NOT_RECORDED, (), truth.unrecorded & ~covered.unrecorded),
        (_BAD, (), truth.everywhere & ~truth.unrecorded & ~covered.everywhere),
        *((_BAD, *own) for own in truth.beyond(covered)),
    ):
        rows += [_timed({"label": label, CHANNELS: list(names)}, *run, axis) for run in _runs(mask)]

    # A Raw that comes straight back gets the annotations that it had.
    untouched = data.attrs.get("method") == "from_mne" and not steps(data)
    for label in _JOIN_LABELS:
        alike = [row for row in rows if str(row["label"]).upper().startswith(label[:3])]
        known = told.joins if untouched else _marks_of(alike, axis).joins
        rows += [_timed({"label": label}, at, at, axis) for at in marks.joins if at not in known]

    found = pd.DataFrame(rows, columns=None if rows else ["onset", "duration", "label"])
    if CHANNELS in found:
        found[CHANNELS] = [names if isinstance(names, list) else [] for names in found[CHANNELS]]
    return found


class _Masks:
    """Which samples are bad in all channels, which of those not recorded, and which in some."""

    def __init__(self, spans: Iterable[Span], size: int) -> None:
        self.everywhere, self.unrecorded = np.zeros(size, bool), np.zeros(size, bool)
        self.named: dict[str, Booleans] = {}
        for start, stop, kind, names in spans:
            self.everywhere[start:stop] |= not names
            self.unrecorded[start:stop] |= kind == Mark.NOT_RECORDED
            for name in names:
                self.named.setdefault(name, np.zeros(size, bool))[start:stop] = True

    def of(self, span: Span, part: slice) -> Booleans:
        """Tell where, within a part, a span of this kind and these channels would be right."""
        if span.kind == Mark.NOT_RECORDED:
            return self.unrecorded[part]
        if not span.channels or not set(span.channels) <= self.named.keys():
            return self.everywhere[part]
        own: Booleans = np.all([self.named[name][part] for name in span.channels], axis=0)
        return own | self.everywhere[part]

    def beyond(self, other: "_Masks") -> list[tuple[list[str], Booleans]]:
        """Return what single channels have here and not there, for those together that agree."""
        groups: dict[tuple[tuple[int, int], ...], tuple[list[str], Booleans]] = {}
        for name, mask in self.named.items():
            left = mask & ~self.everywhere & ~other.named.get(name, np.False_)
            groups.setdefault(tuple(_runs(left)), ([], left))[0].append(name)
        return list(groups.values())


def _electrode_spans(marks: Marks, data: xr.DataArray) -> list[Span]:
    """Name the spans' channels as the array does now."""
    sources, spans = lineage(data), []
    for span in marks.spans:
        names = tuple(new for new, old in sources.items() if set(old) & set(span.channels))
        spans += [span._replace(channels=names)] if names or not span.channels else []
    if marks.stacked is not None:
        bad = marks.stacked.transpose("electrode", "time").values != 0
        spans += [Span(*run) for run in _runs(bad.all(axis=0))]
        for name, row in zip(sources, bad, strict=True):
            spans += [Span(*run, channels=(name,)) for run in _runs(row)]
    return spans


def _checked(row: Row, truth: _Masks, joins: tuple[int, ...], axis: TimeAxis) -> list[Row]:
    """Return a mark as it is if it is right, and otherwise whatever part of it is."""
    own = _marks_of([row], axis)
    joins_hold = set(own.joins) <= set(joins)
    pieces: list[tuple[int, int]] = []
    for span in own.spans:
        right = _runs(truth.of(span, slice(span.start, span.stop)))
        pieces += [(span.start + start, span.start + stop) for start, stop in right]
    if joins_hold and pieces == [span[:2] for span in own.spans]:
        return [row]
    if pieces and not own.joins:
        return [_timed(row, *piece, axis) for piece in pieces]
    # MNE would take a stimulus called "badge" for a mark, and selects by what follows a slash.
    is_word = not likely_marks([row["label"]])[0]
    return [{**row, "label": f"unmarked/{row['label']}"}] if is_word else []


def _marks_of(rows: list[Row], axis: TimeAxis) -> Marks:
    labels, onsets, durations = (
        [row[key] for row in rows] for key in ("label", "onset", "duration")
    )
    channels = [row.get(CHANNELS, ()) for row in rows]
    return Marks.placed(marks_named(labels), onsets, durations, axis, channels)


def _timed(row: Row, start: int, stop: int, axis: TimeAxis) -> Row:
    return {**row, "onset": axis.start + start / axis.rate, "duration": (stop - start) / axis.rate}


def _runs(mask: Booleans) -> list[tuple[int, int]]:
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))
