"""Spike times in any of their forms, as one sorted train for each unit."""

import json
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from xtimescale._core.alignment import as_text, natural_key
from xtimescale._core.arrays import Array, Floats, Integers, positions_by_code
from xtimescale._core.errors import InputError, listing, warn
from xtimescale._core.observation import (
    ALWAYS,
    OBSERVED,
    SILENT,
    Observation,
    extent_of,
    in_all,
    united,
)

# Times that were saved with three decimals have moved by less than this many seconds.
_ROUNDING = 1e-3
# Among so many intervals between spikes, more than this share is shorter than a second.
_ENOUGH, _SHORT = 100, 0.05


@dataclass(frozen=True)
class Trains:
    """Each unit's label, sorted seconds, observed intervals and row of metadata."""

    labels: list[Hashable]
    times: list[Floats]
    observed: list[Floats]
    metadata: pd.DataFrame


def trains_of(spikes: Any, observed: Any, rate: float) -> Trains:
    """Read a DataFrame, a dict or a TsGroup, and keep to the intervals that the user gives."""
    stated = observed is not None
    if isinstance(spikes, pd.DataFrame):
        trains = _from_table(spikes, rate, stated=stated)
    elif isinstance(spikes, Mapping):
        trains = _from_mapping(spikes, rate, stated=stated)
    else:
        raise InputError(
            f"The spikes are a {type(spikes).__name__}. Give a DataFrame with the columns 'unit' "
            "and 'time', as xt.read_spikes(path) returns, a dict such as {'a': times}, or a "
            "pynapple TsGroup."
        )
    if not trains.labels:
        raise InputError("There are no units in the spikes. At least one is needed.")
    _question_copies(trains)
    if stated:
        given = _given(observed, trains.labels)
        trains = replace(trains, observed=list(map(in_all, trains.observed, given)))
    _question_seconds(trains, stated=stated)
    return trains


def _from_mapping(spikes: Any, rate: float, *, stated: bool) -> Trains:
    labels = list(spikes.keys())
    times = [
        np.sort(_seconds(getattr(spikes[label], "t", spikes[label]), f"unit {label!r}", rate))
        for label in labels
    ]
    observed = ALWAYS if stated else _around(extent_of(times), rate)
    if not hasattr(spikes, "time_support"):
        return Trains(labels, times, [observed] * len(labels), pd.DataFrame())
    support = _intervals(spikes.time_support, "The time_support")
    ends = [end for train in times if train.size for end in (train[0], train[-1])]
    # Unless it is told more, pynapple takes the first and the last spike.
    if not ends or support.tolist() != [[min(ends), max(ends)]]:
        observed = support
    # Its `rate` is a mean over the time support, and no property of a unit.
    metadata = spikes.metadata.drop(columns="rate", errors="ignore").loc[labels]
    return Trains(labels, times, [observed] * len(labels), metadata)


def _from_table(table: pd.DataFrame, rate: float, *, stated: bool) -> Trains:
    table = table.reset_index(
        [n for n in ("unit", "time") if n in table.index.names and n not in table]
    )
    if any(list(table.columns).count(name) != 1 for name in ("unit", "time")):
        raise InputError(
            f"The spikes have the columns {listing(table.columns)}, and one 'unit' and one 'time' "
            "are needed, with a row for each spike. Use .rename(columns=...)."
        )
    if table["unit"].isna().any():
        raise InputError("Some spikes have no unit. Label them, or use .dropna(subset='unit').")
    seconds = _seconds(table["time"], "the table", rate)
    codes, labels = _coded(table["unit"])
    rows = positions_by_code(codes, len(labels))
    times = [np.sort(seconds[own]) for own in rows]
    metadata = _metadata(table, rows)
    records = _records(table, labels, rows, seconds)
    thinned = _thinned(records)
    extent = extent_of(times)
    unknown = ALWAYS if stated else _around(extent, rate)
    if thinned and not stated:
        warn(
            f"Spikes of the units {listing(thinned)} were removed from the table since it was "
            "read. Time before the first and after the last one left is NaN, but a stretch that "
            "was removed between them counts as silence. Say which time is left, as in "
            "observed=[(0, 600)]."
        )
    observed = []
    for own in records:
        parts = [_recorded(record, rate, stated=stated) for record, _ in own]
        cut_down = any(record.unit in thinned for record, _ in own)
        observed.append(in_all(*parts, unknown if cut_down or not own else ALWAYS))

    if silent := _silent(table, labels):
        labels += [row.pop("unit") for row in silent]
        times += [np.empty(0) for _ in silent]
        cells = [Observation.from_text(row.pop(OBSERVED)) for row in silent]
        observed += [_recorded(record, rate, stated=stated) for record in cells]
        added = pd.DataFrame(silent, index=range(len(silent)), columns=metadata.columns)
        metadata = pd.concat([metadata, added])
    order = sorted(range(len(labels)), key=lambda at: natural_key(as_text(labels[at])))
    return Trains(
        [labels[at] for at in order],
        [times[at] for at in order],
        [observed[at] for at in order],
        metadata.iloc[order],
    )


def _coded(column: "pd.Series[Any]") -> tuple[Integers, list[Any]]:
    """Return the code of each cell, or -1 if it is missing, and the values that occur."""
    codes, values = pd.factorize(column)
    # There may be a hundred million rows.
    return codes.astype(np.min_scalar_type(-len(values) - 1)), list(values)


def _metadata(table: pd.DataFrame, rows: list[Integers]) -> pd.DataFrame:
    """Return the columns that have one value for each unit."""
    kept = [
        at
        for at, (name, column) in enumerate(table.items())
        if name not in ("unit", "time", OBSERVED) and _describes_units(column, rows)
    ]
    return table.iloc[[own[0] for own in rows]].iloc[:, kept]


def _describes_units(column: "pd.Series[Any]", rows: list[Integers]) -> bool:
    try:
        return all(column.array[own].unique().size == 1 for own in rows)
    except TypeError:  # Such as a waveform in each cell.
        return False


# What the file said of a unit, and its spikes in the table. Units that were pooled have several.
_Records = list[list[tuple[Observation, tuple[int, float]]]]


def _records(
    table: pd.DataFrame, labels: list[Hashable], rows: list[Integers], seconds: Floats
) -> _Records:
    if OBSERVED not in table:
        return [[] for _ in labels]
    codes, cells = _coded(table[OBSERVED])
    # Rows that were added from elsewhere have no cell, and their code -1 is the spare last place.
    counts, firsts = np.zeros(len(cells) + 1, np.int64), np.full(len(cells) + 1, np.inf)
    np.add.at(counts, codes, 1)
    np.minimum.at(firsts, codes, seconds)
    read = [
        (Observation.from_text(cell), (int(counts[code]), float(firsts[code])))
        for code, cell in enumerate(cells)
    ]
    records = [[read[code] for code in pd.unique(codes[own]) if code >= 0] for own in rows]
    for label, own in zip(labels, records, strict=True):
        if len({record.unit for record, _ in own}) < len(own):
            raise InputError(
                f"The unit {as_text(label)!r} comes from several recordings. Give each its own "
                "labels before joining them, as in .assign(unit='a' + spikes.unit.astype(str))."
            )
    return records


def _thinned(records: _Records) -> dict[str, None]:
    """Name the units that have lost spikes, and refuse those whose intervals cannot be theirs."""
    thinned: dict[str, None] = {}
    for record, (count, first) in (entry for own in records for entry in own):
        slack = max(_ROUNDING, float(np.spacing(np.float32(abs(first)))))
        if count > record.spikes:
            raise InputError(
                f"The unit {record.unit!r} was read with {record.spikes} spikes, and the table "
                f"has {count}, as if rows were repeated by a concat or merge. Remove the copies."
            )
        if first < record.first - slack or (
            count == record.spikes and first > record.first + slack
        ):
            raise InputError(
                f"The first spike of the unit {record.unit!r} was read at {record.first:g} s and "
                f"is at {first:g} s, so the column {OBSERVED!r} is on another clock. Move the "
                f"events instead, or use .drop(columns={OBSERVED!r}) and pass observed=."
            )
        if count < record.spikes:
            thinned[record.unit] = None
    return thinned


def _silent(table: pd.DataFrame, labels: list[Hashable]) -> list[dict[str, Any]]:
    """Return the units without spikes, unless a selection was made that may not include them."""
    record = json.loads(table.attrs.get(SILENT, "{}"))
    whole = record.get("rows") == len(table) and set(record["beside"]) == set(labels)
    return list(record["units"]) if whole else []


def _recorded(record: Observation, rate: float, *, stated: bool) -> Floats:
    if record.extent is None or stated:
        return record.intervals
    return in_all(record.intervals, _around(record.extent, rate))


def _around(extent: tuple[float, float] | None, rate: float) -> Floats:
    """Return the interval that holds the whole bins of the first and the last spike."""
    if extent is None:
        return np.empty((0, 2))
    first, last = extent
    # A whole bin before a spike on an edge would hold no spike.
    return np.array([[first and first - (1 - 1e-4) / rate, last + 1 / rate]])


def _seconds(values: Any, what: str, rate: float) -> Floats:
    try:
        times: Array = np.asarray(values)
    except ValueError:  # Such as a list for each trial.
        times = np.asarray(values, dtype=object)
    if times.dtype.kind == "m":
        times = times / np.timedelta64(1, "s")
    if (times.size and times.dtype.kind not in "fiu") or np.squeeze(times).ndim > 1:
        raise InputError(
            f"The spike times of {what} are {times.dtype} values of shape {times.shape}, and a "
            "flat list of seconds is needed."
        )
    seconds = times.astype(np.float64, copy=False).ravel()
    if wrong := np.count_nonzero(~np.isfinite(seconds)):
        raise InputError(
            f"{wrong} spike times of {what} are missing or infinite. If they are padding, keep "
            "those for which np.isfinite is true."
        )
    if (
        times.dtype.kind == "f"
        and times.size
        and (step := np.spacing(abs(times).max())) * rate > 0.1
    ):
        warn(
            f"The spike times of {what} are {times.dtype}, and so are rounded to {step:.2g} s, "
            f"while a bin is {1 / rate:g} s. Compute them in float64 from the sample numbers."
        )
    return seconds


def _given(observed: Any, labels: list[Hashable]) -> list[Floats]:
    if not isinstance(observed, Mapping):
        return [_intervals(observed, "observed")] * len(labels)
    by_label = {as_text(label): own for label, own in observed.items()}
    if missing := [label for label in labels if as_text(label) not in by_label]:
        raise InputError(f"observed lacks the units {listing(missing)}. Give intervals for each.")
    return [_intervals(by_label[as_text(label)], f"observed[{label!r}]") for label in labels]


def _intervals(given: Any, what: str) -> Floats:
    try:
        pairs = np.atleast_2d(np.asarray(given, dtype=float))
    except (TypeError, ValueError):
        pairs = np.full((1, 2), np.nan)
    if pairs.size and (pairs.shape[1:] != (2,) or not (pairs[:, 0] <= pairs[:, 1]).all()):
        raise InputError(
            f"{what} is {str(given)[:60]}, and pairs of seconds (start, stop) are needed, as in "
            "[(0, 600), (900, 1500)]."
        )
    return united(pairs)


def _question_copies(trains: Trains) -> None:
    """Warn of units whose every spike is there twice. A few equal times are usual after sorting."""
    doubled = [
        label
        for label, times in zip(trains.labels, trains.times, strict=True)
        if times.size >= 10 and np.array_equal(times[::2], times[1::2])
    ]
    if doubled:
        warn(
            f"Every spike of the units {listing(doubled)} is listed twice, and is counted twice. "
            "If those are copies, remove them."
        )


def _question_seconds(trains: Trains, *, stated: bool) -> None:
    """Warn of times in which hardly any spike follows another within a second."""
    count = sum(max(times.size - 1, 0) for times in trains.times)
    short = sum(np.count_nonzero(np.diff(times) < 1) for times in trains.times)
    if count < _ENOUGH or short >= _SHORT * count:
        return
    last = max(times[-1] for times in trains.times if times.size)
    if not (stated and any(own.size and last <= own[-1, 1] for own in trains.observed)):
        warn(
            f"The spike times reach {last:g}, and only {short} of {count} follow another within 1, "
            "which looks like milliseconds or sample numbers. Divide them to get seconds. If they "
            "are seconds, give the length of the recording, as in observed=(0, 3600)."
        )
