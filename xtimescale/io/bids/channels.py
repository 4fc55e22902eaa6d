"""channels.tsv: the type, the unit and the bad mark of each channel."""

import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from xtimescale._core.alignment import as_text
from xtimescale._core.electrodes import VOLTAGE_TYPES
from xtimescale._core.errors import InputError, listing, warn
from xtimescale._core.tables import read_table
from xtimescale.io.formats.bids_names import Named

_TYPES = {
    **{kind.upper(): kind for kind in (*VOLTAGE_TYPES, "eog", "ecg", "emg", "resp", "gsr")},
    **{"HEOG": "eog", "VEOG": "eog", "EKG": "ecg", "TRIG": "stim", "TEMP": "temperature"},
}
# What amplifiers and MNE call a trigger. "STI1" could be a contact.
_TRIGGER = re.compile(r"status|trig(ger)?s?|events?|markers?|sti ?(0\d\d|101)", re.IGNORECASE)


class Channels(NamedTuple):
    """A channels.tsv, indexed by name."""

    path: Path
    table: pd.DataFrame


def read_channels(file: Named | None) -> Channels | None:
    """Read channels.tsv, if there is one."""
    if file is None:
        return None
    path = file.path
    table = read_by_name(path, text=["type", "units", "status"], optional=["units", "status"])
    if odd := sorted(set(_status(table)) - {"good", "bad", ""}):
        raise InputError(f"{path.name} has the status {listing(odd)}. Use good, bad or n/a.")
    return Channels(path, table)


def apply_channels(
    channels: Channels, info: Any, units: dict[str, str], *, selected: bool
) -> pd.DataFrame:
    """Set types and bad marks in `info`, and `units`. Return the rows in the signal's order."""
    path, table = channels
    names = [as_text(name) for name in info.ch_names]
    kinds = dict(zip(names, info.get_channel_types(), strict=True))
    unlisted = [name for name in names if name not in table.index]
    # Converters that turn a trigger into events.tsv often leave it out of the table.
    triggers = [name for name in unlisted if kinds[name] == "stim" or _TRIGGER.fullmatch(name)]
    if others := [name for name in unlisted if name not in triggers]:
        raise InputError(
            f"The signal has the channels {listing(others)}, which {path.name} does not list. "
            f"Only in the table: {listing(table.index.difference(names))}. Correct the table, or "
            "for EDF and BDF, leave them out with exclude=."
        )
    # Datasets often leave their bad channels out of the signal.
    absent = table.index[_status(table) != "bad"].difference(names)
    if len(absent) and not selected:
        warn(f"{path.name} lists {listing(absent)}, which the signal does not have.")

    table = table.reindex(names)
    rows = list(zip(info.ch_names, table.to_dict("records"), _status(table), strict=True))
    types = {
        name: "stim" if as_text(name) in triggers else _TYPES.get(str(row["type"]).upper(), "misc")
        for name, row, _ in rows
    }
    before = [channel["unit"] for channel in info["chs"]]
    info.set_channel_types(types, on_unit_change="ignore", verbose="error")
    for channel, unit in zip(info["chs"], before, strict=True):
        # A new type does not rescale the values.
        channel["unit"] = unit
    info["bads"] = [
        name for name, _, mark in rows if mark == "bad" or (not mark and name in info["bads"])
    ]
    for name, row, _ in rows:
        if units.get(name) == "1" and isinstance(row.get("units"), str):
            units[name] = row["units"]
    # `channel_type` is MNE's, which has no name for some types of BIDS.
    return table.rename(columns={"type": "bids_type"})


def _status(table: pd.DataFrame) -> "pd.Series[str]":
    return pd.Series(table.get("status", ""), table.index, object).fillna("").str.lower()


def read_by_name(path: Path, *, text: list[str] | None = None, **columns: Any) -> pd.DataFrame:
    """Read a sidecar that has one row for each channel, indexed by its name."""
    table = read_table(path, text=["name", *(text or [])], **columns)
    names = table.frame["name"]
    if (blank := np.flatnonzero(names.isna())).size:
        raise InputError(f"In {path.name}, {table.row(int(blank[0]))} has no name. Give it one.")
    names = names.map(as_text)
    if names.duplicated().any():
        raise InputError(
            f"{path.name} lists {listing(names[names.duplicated()].unique())} more than once, so "
            "its rows cannot be matched to channels. Give each name one row."
        )
    return without_placeholders(table.frame.drop(columns="name"), text or []).set_index(names)


def without_placeholders(table: pd.DataFrame, labels: list[str]) -> pd.DataFrame:
    """Make "n/a" missing in columns of labels, where BIDS reserves it for that."""
    present = [name for name in labels if name in table]
    return table.assign(**{name: table[name].mask(table[name] == "n/a") for name in present})
