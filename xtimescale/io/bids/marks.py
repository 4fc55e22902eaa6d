"""The bad spans and joins of the signal file, which outlive the events.tsv that replaces it."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xtimescale._core.acquisition import mark_labels
from xtimescale._core.arrays import Booleans, Integers
from xtimescale._core.errors import listing, warn
from xtimescale._core.mark_labels import Mark, likely_marks, marks_named, surely_marks
from xtimescale._core.marks import Marks
from xtimescale._core.time_axis import TimeAxis
from xtimescale.io.formats.annotating import CHANNELS, annotated, annotations_attribute
from xtimescale.io.mne.notes import JOIN, Columns
from xtimescale.io.mne.origin import loads

_COLUMNS = ["onset", "duration", "label", CHANNELS]
# In samples. Tables round their times, and EEGLAB puts a join halfway between two samples.
_SAME_TIME = 0.55

_Rule = Callable[[Iterable[object]], Booleans]


def with_events(
    data: xr.DataArray, table: pd.DataFrame, axis: TimeAxis, word_marks: bool
) -> xr.DataArray:
    """Annotate a recording by a table, and by those marks among its own that the table lacks."""
    is_mark = likely_marks if word_marks else surely_marks
    is_marked = is_mark(table["label"])
    own = _annotations(data)
    own = own[marks_named(own["label"]) != Mark.NONE].reindex(columns=_COLUMNS)
    marks = table[is_marked].reindex(columns=_COLUMNS).reset_index(drop=True)
    channels, missing, confirmed = _matched(marks, own, axis)
    if word_marks:
        _question_words(marks[~confirmed], axis)

    added = [_unmistakable(mark, is_mark) for mark in missing]
    columns = as_columns(table)
    each = iter(channels)
    columns[CHANNELS] = [next(each) if marked else [] for marked in is_marked]
    columns = _with_rows(columns, added)
    rows = np.flatnonzero(is_mark(columns["label"]))
    data = annotated(data, {key: [columns[key][row] for row in rows] for key in _COLUMNS}, axis)
    if not any(columns[CHANNELS]):
        del columns[CHANNELS]
    elif "electrodes" in columns:
        # `annotations` gives the channels under that name.
        columns["event_electrodes"] = columns.pop("electrodes")
    return data.assign_attrs(annotations=annotations_attribute(columns, axis, mark_labels(data)))


def with_joins(data: xr.DataArray, samples: Sequence[int], axis: TimeAxis) -> xr.DataArray:
    """Mark a join before each of these samples that has none."""
    if not samples:
        return data
    marks = Marks.of(data)
    new = sorted(set(samples) - set(marks.joins))
    rows = [{"onset": axis.start + at / axis.rate, "duration": 0.0, "label": JOIN} for at in new]
    columns = _with_rows(as_columns(_annotations(data)), rows)
    data = data.assign_coords((marks | Marks(axis.size, joins=tuple(new))).coords(axis))
    return data.assign_attrs(annotations=annotations_attribute(columns, axis, mark_labels(data)))


def as_columns(table: pd.DataFrame) -> Columns:
    """Return an event table as lists, with None in its empty cells."""
    cells = table.to_numpy(object, copy=True)
    cells[pd.isna(cells)] = None
    return dict(zip(map(str, table.columns), cells.T.tolist(), strict=True))


def _annotations(data: xr.DataArray) -> pd.DataFrame:
    return pd.DataFrame(loads(data.attrs["annotations"])["columns"], dtype=object)


def _with_rows(columns: Columns, rows: Sequence[Mapping[str, Any]]) -> Columns:
    """Add rows to an event table, and put all in the order of time."""
    longer = {key: [*cells, *(row.get(key) for row in rows)] for key, cells in columns.items()}
    order = np.array(longer["onset"], float).argsort(kind="stable").tolist()
    return {key: [cells[at] for at in order] for key, cells in longer.items()}


def _matched(
    table: pd.DataFrame, own: pd.DataFrame, axis: TimeAxis
) -> tuple[list[list[str]], list[dict[Any, Any]], Booleans]:
    """Return the channels of a table's marks, the `own` ones that it lacks, and those of both."""
    effects = _effects(table, axis)
    onsets, lengths = table["onset"].to_numpy(float), _lengths(table)
    stated = [_names(cell) for cell in table[CHANNELS]]
    originals: dict[int, list[list[str]]] = {}
    confirmed, missing = np.zeros(len(table), bool), []
    marks = zip(own.to_dict("records"), _effects(own, axis), _lengths(own), strict=True)
    for mark, effect, length in marks:
        same = (effects == effect) & (abs(onsets - mark["onset"]) * axis.rate < _SAME_TIME)
        if effect != Mark.JOIN:
            same &= abs(lengths - length) * axis.rate < _SAME_TIME
        names = _names(mark[CHANNELS])
        rows = [row for row in np.flatnonzero(same).tolist() if _covers(stated[row], names)]
        confirmed[rows] = True
        missing += [] if rows else [{**mark, CHANNELS: names}]
        # Converters copy an annotation to the table without its channels.
        for row in rows:
            if not stated[row] and table["label"][row] == mark["label"]:
                originals.setdefault(row, []).append(names)
    for row, each in originals.items():
        if all(each):
            stated[row] = list(dict.fromkeys(name for names in each for name in names))
    return stated, missing, confirmed


def _effects(table: pd.DataFrame, axis: TimeAxis) -> Integers:
    """Return the kind of each mark. An edge that does not last is only a join."""
    kinds = marks_named(table["label"])
    return np.where((kinds == Mark.EDGE) & (_lengths(table) * axis.rate < 1.5), Mark.JOIN, kinds)


def _lengths(table: pd.DataFrame) -> Any:
    return np.nan_to_num(table["duration"].to_numpy(float))


def _names(cell: object) -> list[str]:
    return cell if isinstance(cell, list) else []


def _covers(stated: list[str], names: list[str]) -> bool:
    return not stated or (bool(names) and set(names) <= set(stated))


def _unmistakable(mark: dict[Any, Any], is_mark: _Rule) -> dict[Any, Any]:
    """Respell a file's mark such as "badblink", which among stimuli would pass for a word."""
    label = mark["label"]
    if is_mark([label])[0]:
        return mark
    kind = marks_named([label])[0]
    respelt = {**mark, "label": f"BAD_{label}" if kind == Mark.BAD else f"EDGE {label}"}
    return {**respelt, "duration": 0.0} if kind == Mark.JOIN else respelt


def _question_words(table: pd.DataFrame, axis: TimeAxis) -> None:
    onsets, labels = table["onset"].to_numpy(float), table["label"]
    inside = (onsets + _lengths(table) >= axis.start) & (onsets <= axis.stop)
    if len(words := labels[~surely_marks(labels) & inside]):
        warn(
            f"{len(words)} row(s) of events.tsv have the label {listing(words.unique())}, and are "
            "taken to mark bad spans or joins. If they do, call them 'BAD_...' or 'EDGE ...'. If "
            "they are stimuli, such as spoken words, read with word_marks=False."
        )
