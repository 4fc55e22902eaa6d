"""Annotations that a file has and that MNE leaves out, misplaces or gives to all channels."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from xtimescale.io.formats.annotating import CHANNELS

if TYPE_CHECKING:
    from xtimescale.io.mne.private import Stretch

JOIN, NOT_RECORDED = "EDGE boundary", "BAD_ACQ_SKIP"

Columns = dict[str, list[Any]]


class Note(NamedTuple):
    """One annotation, in seconds of its file.

    Attributes
    ----------
    channels
        None for all. It is empty if the note concerns only channels that were left out.
    was
        The onset and duration under which MNE has the annotation, if it does.
    more
        Its cells in further columns.
    """

    onset: float
    duration: float
    label: str
    channels: tuple[str, ...] | None = None
    was: tuple[float, float] | None = None
    more: Mapping[str, Any] | None = None


def as_columns(notes: Iterable[Note]) -> Columns:
    """Return notes as an event table, in the order of time."""
    return _columns([_row(note) for note in notes if note.channels != ()])


def amended(
    columns: Mapping[str, list[Any]], notes: Iterable[Note], stretch: "Stretch", rate: float
) -> Columns:
    """Put the notes of one file among the annotations of a `Raw` that has a stretch of it."""
    if not (notes := list(notes)):
        return dict(columns)
    cells = zip(*columns.values(), strict=True)
    rows = dict(enumerate(dict(zip(columns, row, strict=True)) for row in cells))
    onsets, labels = np.array(columns["onset"], float), np.array(columns["label"], object)
    added = []
    for note in notes:
        known: dict[str, Any] = {}
        if note.was and (old := _within(*note.was, stretch, rate)):
            near = np.flatnonzero(abs(onsets - old[0]) < 0.6 / rate).tolist()
            found = [at for at in near if at in rows and labels[at] == note.label]
            if found:
                known = rows.pop(min(found, key=lambda at: abs(rows[at]["duration"] - old[1])))
            # Whoever removed it from the Raw meant to. But MNE can be told to drop a label's type.
            elif note.label.partition("/")[2] not in labels[near].tolist():
                continue
        own = _within(note.onset, note.duration, stretch, rate)
        if own and (note.channels != () or known.get(CHANNELS)):
            named = {CHANNELS: known[CHANNELS]} if known.get(CHANNELS) else {}
            added.append(known | _row(note._replace(onset=own[0], duration=own[1])) | named)
    return _columns([*rows.values(), *added])


def _within(
    onset: float, duration: float, stretch: "Stretch", rate: float
) -> tuple[float, float] | None:
    """Return the part of an annotation that lies in a stretch, on the clock of its `Raw`."""
    start, stop = max(onset, stretch.start), min(onset + duration, stretch.stop)
    slack = 0.01 / rate
    if onset > stretch.stop - slack or (onset < start - slack and stop < start + slack):
        return None
    whole = start == onset and stop == onset + duration
    return start + stretch.shift, duration if whole else max(stop - start, 0.0)


def _row(note: Note) -> dict[str, Any]:
    row = {"onset": float(note.onset), "duration": float(note.duration), "label": note.label}
    row |= note.more or {}
    return {**row, CHANNELS: list(note.channels)} if note.channels else row


def _columns(rows: list[dict[str, Any]]) -> Columns:
    rows = sorted(rows, key=lambda row: row["onset"])
    names = dict.fromkeys(["onset", "duration", "label", *(key for row in rows for key in row)])
    return {
        name: [row.get(name, [] if name == CHANNELS else None) for row in rows] for name in names
    }
