"""The bad spans and joins of the signal file, which outlive the events.tsv that replaces it."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xtimescale._core.arrays import Booleans, Integers
from xtimescale._core.errors import listing, warn
from xtimescale._core.mark_labels import Mark, likely_marks, marks_named, surely_marks
from xtimescale._core.marks import Marks
from xtimescale._core.time_axis import TimeAxis
from xtimescale.io.formats.annotating import CHANNELS, annotated, annotations_attribute
from xtimescale.io.mne.notes import JOIN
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
    table, own = table.reset_index(drop=True), _annotations(data)
    own = own[marks_named(own["label"]) != Mark.NONE].reindex(columns=_COLUMNS)
    table, missing, confirmed = _matched(table, own, axis, is_mark)
    if word_marks:
        _question_words(table[~confirmed], axis)
    rows = table.to_dict("records") + [_unmistakable(row, is_mark) for row in missing]
    table = pd.DataFrame(rows, columns=table.columns, dtype=object)
    if any(map(len, table[CHANNELS])):
        # `annotations` gives the channels under that name.
        table = table.rename(columns={"electrodes": "event_electrodes"})
    else:
        table = table.drop(columns=CHANNELS)
    data = annotated(data, as_columns(table[is_mark(table["label"])]), axis)
    return data.assign_attrs(annotations=annotations_attribute(as_columns(table), axis))


def with_joins(data: xr.DataArray, samples: Sequence[int], axis: TimeAxis) -> xr.DataArray:
    """Mark a join before each of these samples that has none."""
    if not samples:
        return data
    marks, table = Marks.of(data), _annotations(data)
    new = sorted(set(samples) - set(marks.joins))
    rows = [{"onset": axis.start + at / axis.rate, "duration": 0.0, "label": JOIN} for at in new]
    table = pd.DataFrame(table.to_dict("records") + rows, columns=table.columns, dtype=object)
    data = data.assign_coords((marks | Marks(axis.size, joins=tuple(new))).coords(axis))
    return data.assign_attrs(annotations=annotations_attribute(as_columns(table), axis))


def _annotations(data: xr.DataArray) -> pd.DataFrame:
    return pd.DataFrame(loads(data.attrs["annotations"])["columns"], dtype=object)


def as_columns(table: pd.DataFrame) -> dict[str, list[Any]]:
    """Return an event table in the order of time, as `annotated` takes it."""
    table = table.astype({"onset": float}).sort_values("onset", kind="stable").astype(object)
    cells = table.where(table.notna(), None)
    return {str(name): column.tolist() for name, column in cells.items()}


def _matched(
    table: pd.DataFrame, own: pd.DataFrame, axis: TimeAxis, is_mark: _Rule
) -> tuple[pd.DataFrame, list[dict[Any, Any]], Booleans]:
    """Return the table with each row's channels, the marks that it lacks, and the rows of both."""
    effects = np.where(is_mark(table["label"]), _effects(table, axis), Mark.NONE)
    onsets, lengths = table["onset"].to_numpy(float), _lengths(table)
    stated = [_names(cell) for cell in table.get(CHANNELS, [None] * len(table))]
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
    return table.assign(**{CHANNELS: pd.Series(stated, dtype=object)}), missing, confirmed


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
    if len(words := labels[likely_marks(labels) & ~surely_marks(labels) & inside]):
        warn(
            f"{len(words)} row(s) of events.tsv have the label {listing(words.unique())}, and are "
            "taken to mark bad spans or joins. If they do, call them 'BAD_...' or 'EDGE ...'. If "
            "they are stimuli, such as spoken words, read with word_marks=False."
        )
