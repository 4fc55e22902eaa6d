"""events.tsv: times, labels, and the channels that a bad span concerns."""

import re
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from xtimescale._core.alignment import as_text
from xtimescale._core.errors import listing, warn
from xtimescale._core.mark_labels import Mark, likely_marks, marks_named
from xtimescale._core.tables import read_table
from xtimescale._core.time_axis import TimeAxis
from xtimescale.io.bids.channels import without_placeholders
from xtimescale.io.formats.annotating import CHANNELS
from xtimescale.io.formats.bids_sidecars import Sidecars
from xtimescale.io.formats.units import PER_SECOND, per_si_unit

_FIRST = ["onset", "duration", "label"]
_CHANNEL_COLUMNS = ("channel", "ch_names", "channels")


def read_events(parts: Sequence[tuple[Sidecars, float]], axis: TimeAxis) -> pd.DataFrame | None:
    """Read the events of a recording, from the sidecars and the start of each of its files.

    Onsets count from the first sample of the recording, or in a table named for a split, of that.
    """
    files = [sidecars.table("events") for sidecars, _ in parts]
    edges = np.array([start for _, start in parts[1:]]) - 0.5 / axis.rate
    tables = []
    for at, (file, (sidecars, start)) in enumerate(zip(files, parts, strict=True)):
        if file is None or file in files[:at]:
            continue
        if sidecars.is_siblings(file):
            warn(
                f"{sidecars.signal.path.name} inherits {file.path.name}, which has the very name "
                "of another recording. If they differ in their events, give each its own table."
            )
        table = read_table_of_events(
            file.path, sidecars.event_fields, axis.rate, axis.size / axis.rate
        )
        table["onset"] += start if "split" in file.entities else axis.start
        if "split" not in file.entities and files.count(file) < len(files):
            inheriting = np.array([other == file for other in files])
            table = table[inheriting[np.searchsorted(edges, table["onset"])]]
        tables.append(table)
    return pd.concat(tables, ignore_index=True) if tables else None


def read_table_of_events(
    path: Path, stated: Mapping[str, Any], rate: float | None, seconds: float
) -> pd.DataFrame:
    """Read one events.tsv of a recording that lasts `seconds`. Spikes have no sampling `rate`."""
    labels = ["label", "trial_type"]
    table = read_table(
        path, numbers=["onset", "duration"], text=labels, optional=["duration", *labels]
    ).frame
    if untimed := int(table["onset"].isna().sum()):
        warn(f"In {path.name}, {untimed} of {len(table)} events have no onset and are left out.")
    table = with_labels(without_placeholders(table[table["onset"].notna()], labels))
    for column in ("onset", "duration"):
        if (unit := _field(stated, column, "Units")) not in ("", "n/a"):
            table[column] /= _per_second(table[column], unit, rate, seconds, path)
    return table


def with_labels(table: pd.DataFrame) -> pd.DataFrame:
    """Give each event a `label`, and put that first with its `onset` and `duration`."""
    label = pd.Series(None, table.index, object)
    for column in ("value", "trial_type", "label"):
        if column in table:
            label = label.mask(table[column].notna(), table[column].map(as_text))
    table = table.assign(label=label.fillna(""))
    return table.reindex(columns=[*_FIRST, *table.columns.drop(_FIRST, errors="ignore")])


def _field(stated: Mapping[str, Any], column: str, key: str) -> str:
    described = stated.get(column)
    return str(described.get(key) or "") if isinstance(described, dict) else ""


def _per_second(
    times: "pd.Series[float]", unit: str, rate: float | None, seconds: float, path: Path
) -> float:
    word = re.split(r"[\s.(]", unit.strip().lower())[0]
    count = rate if word in ("sample", "samples") else per_si_unit(word, PER_SECOND)
    if count is None:
        warn(
            f"The {times.name} of {path.name} is in {unit!r} by its events.json, which is no unit "
            "of time that is known here. It is taken to be in seconds, as BIDS requires."
        )
    elif count != 1 and times.name == "onset" and 0 < times.max() < seconds:
        warn(
            f"The onsets of {path.name} are in {unit!r} by its events.json, so the last is at "
            f"{times.max() / count:g} s. If they are in seconds, correct the Units there."
        )
    return count or 1.0


def with_channels(
    table: pd.DataFrame,
    stated: Mapping[str, Any],
    held: Sequence[str],
    known: Collection[str],
) -> pd.DataFrame:
    """Note which of the `held` channels each bad span concerns. `known` has any left out too."""
    column = next((name for name in _CHANNEL_COLUMNS if name in table), None)
    if column is None:
        return table
    delimiter = _field(stated, column, "Delimiter")
    # A span of one contact is bad in each pair that has it.
    meant: dict[str, list[str]] = {name: [] for name in known}
    for channel in held:
        for name in {as_text(channel), *map(str.strip, as_text(channel).split("-"))}:
            if name == as_text(channel) or name not in held:
                meant.setdefault(name, []).append(channel)
    is_span = likely_marks(table["label"]) & (marks_named(table["label"]) == Mark.BAD)
    concerned: list[list[str]] = [[] for _ in range(len(table))]
    unknown: set[str] = set()
    for row in np.flatnonzero(is_span & table[column].notna()):
        names = _listed(as_text(table[column].iloc[row]), delimiter, meant)
        if strange := set(names) - meant.keys():
            unknown |= strange
        else:
            concerned[row] = [channel for name in names for channel in meant[name] or [name]]
    if unknown:
        warn(
            f"events.tsv marks spans as bad in the channels {listing(sorted(unknown))}, which the "
            "recording does not have. Those spans are bad in all channels. Correct the names."
        )
    return table.assign(**{CHANNELS: pd.Series(concerned, table.index, object)})


def _listed(cell: str, delimiter: str, known: Collection[str]) -> list[str]:
    if cell in known:
        return [cell]
    if cell.strip().lower() in ("", "n/a", "all"):
        return []
    if delimiter:
        return [name.strip() for name in cell.split(delimiter) if name.strip()]
    # Without a Delimiter, lists come as Python prints them, or as people type them.
    names = []
    for item in map(str.strip, re.split(r"[,;|]", re.sub(r"^[\[(]|[\])]$", "", cell.strip()))):
        name = item[1:-1] if item[:1] in ("'", '"') else item
        names += [name] if name in known else name.split()
    return names
