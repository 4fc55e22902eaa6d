"""The Units table of an NWB file."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from xtimescale._core.arrays import Array, Floats
from xtimescale._core.errors import InputError, listing, warn
from xtimescale._core.observation import extent_of, in_all, outside, united
from xtimescale.io.formats.nwb_tables import opened_table, plain_columns, ragged_column
from xtimescale.io.formats.nwb_times import invalid_times
from xtimescale.io.formats.sorting import Sorting

# Intervals often end on a unit's last spike.
_WITH_STOP = np.array([0, 1e-9])


def nwb_units(file: Path, wanted: str | None) -> Sorting:
    """Read each unit's spikes, its `obs_intervals` less the `invalid_times`, and its facts."""
    with opened_table(file, "Units", wanted, "units") as (place, table):
        what = f"In {file.name}, the table {place!r}"
        if "spike_times" not in table.colnames:
            raise InputError(f"{what} has no spike_times. Choose another with table=.")
        labels, stored = (
            np.asarray(table.id[:], dtype=np.int64),
            ragged_column(table, "spike_times"),
        )
        stated = (
            ragged_column(table, "obs_intervals") if "obs_intervals" in table.colnames else None
        )
        facts = {**_electrode_facts(table), **plain_columns(table)}
        facts.pop("spike_times", None)
        invalid = invalid_times(file, place)
    if np.unique(labels).size < labels.size:
        warn(f"{what} repeats some ids, so units are numbered by row. The column 'id' has the ids.")
        facts["id"], labels = labels, np.arange(labels.size)
    times: list[Floats] = [
        np.sort(own[np.isfinite(own)].astype(np.float64, copy=False)) for own in stored
    ]
    if lost := sum(map(len, stored)) - sum(map(len, times)):
        warn(f"{what} has {lost} spike times that are missing or infinite. They are left out.")

    # An invalid interval that lacks an end reaches to that end of the session.
    ends = np.array([note[:2] for note in invalid]).reshape(-1, 2)
    valid = outside(np.sort(np.where(np.isnan(ends), [-np.inf, np.inf], ends)))
    extent = extent_of(times)
    observed: list[tuple[Floats, tuple[float, float] | None]] = [(valid, extent)] * labels.size
    if stated is not None and any(own.size for own in stated):
        for row, (own, spikes) in enumerate(zip(stated, times, strict=True)):
            # A unit that has spikes and no intervals was observed, and nobody wrote down when.
            if own.size or not spikes.size:
                intervals = _intervals(own, f"{what}, at the unit {labels[row]},")
                open_ended = not np.isfinite(intervals).all()
                observed[row] = in_all(intervals, valid), extent if open_ended else None
        _question_intervals(labels, times, stated, what)
    return Sorting(labels, times, observed, pd.DataFrame(facts, index=labels))


def _intervals(stated: Array, what: str) -> Floats:
    pairs = stated.astype(np.float64).reshape(-1, 2)
    if (wrong := ~(pairs[:, 0] <= pairs[:, 1])).any():
        start, stop = pairs[wrong.argmax()]
        raise InputError(
            f"{what} has obs_intervals from {start:g} to {stop:g} s, and a start before a stop is "
            "needed. Correct the file."
        )
    return united(pairs)


def _question_intervals(labels: Array, times: list[Floats], stated: list[Array], what: str) -> None:
    """Warn of units with most spikes outside their intervals, as when one is in milliseconds."""
    odd = [
        label
        for label, spikes, own in zip(labels, times, stated, strict=True)
        if own.size
        and 2 * np.diff(np.searchsorted(spikes, united(own) + _WITH_STOP)).sum() < spikes.size
    ]
    if odd:
        warn(
            f"{what} has most spikes of the units {listing(odd)} outside their obs_intervals, "
            "where they are not counted. Check that both are seconds on one clock. If the "
            "intervals are wrong, use .drop(columns='observed')."
        )


def _electrode_facts(table: Any) -> dict[str, Array]:
    """Return each unit's electrode group, and the facts that all of its electrodes share."""
    facts = {}
    if "electrode_group" in table.colnames:
        facts["electrode_group"] = np.array([group.name for group in table["electrode_group"][:]])
    if "electrodes" in table.colnames:
        column, rows = table["electrodes"], ragged_column(table, "electrodes")
        electrodes = getattr(column, "target", column).table
        for key, values in {
            "id": np.asarray(electrodes.id[:]),
            **plain_columns(electrodes),
        }.items():
            each = [set(values[own.astype(np.int64)].tolist()) for own in rows]
            if max(map(len, each)) == 1:
                cells = [next(iter(own), None) for own in each]
                facts[f"electrode_{key}"] = np.array(cells, dtype=object)
    return facts
