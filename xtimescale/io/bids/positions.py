"""electrodes.tsv and coordsystem.json: where each channel lies, also if it is a bipolar one."""

import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import pandas as pd

from xtimescale._core.alignment import as_text
from xtimescale._core.electrodes import VOLTAGE_TYPES
from xtimescale._core.errors import listing, warn
from xtimescale._core.frames import frame_of, in_ras, mne_frame, question_head
from xtimescale.io.bids.channels import read_by_name
from xtimescale.io.bids.finding import Named
from xtimescale.io.formats.units import PER_METRE, per_si_unit
from xtimescale.io.mne.info import digitisation
from xtimescale.prep.spatial.shafts import parse_contact

_AXES = ["x", "y", "z"]
_EARS = {"A1", "A2", "M1", "M2"}
# In a chain or a ring, no contact is subtracted from more channels than this.
_MOST_PAIRS = 2


class Positions(NamedTuple):
    """The rows of electrodes.tsv in the signal's order, and what their x, y and z are in.

    If the unit is a length, those three have gone into the `mne.Info` and are not in the table.
    """

    table: pd.DataFrame
    units: str
    system: str


def apply_positions(file: Named, stated: Mapping[str, Any], datatype: str, info: Any) -> Positions:
    """Set the positions in `info` from electrodes.tsv and what coordsystem.json has `stated`."""
    from xtimescale.io.mne.private import set_digitisation

    name = file.path.name
    units, system = _system(file, stated, "iEEG" if datatype == "ieeg" else "EEG")
    listed = read_by_name(file.path, numbers=_AXES, optional=["z"])
    table = _by_channel(listed, name, info)
    if (per_metre := per_si_unit(units, PER_METRE)) is None:
        if units != "pixels" and table[["x", "y"]].notna().any(axis=None):
            warn(
                f"The positions in {name} have no known unit, so they are kept as "
                "electrode_x and so on, and not as x, y and z. State it in coordsystem.json."
            )
        return Positions(table, units, system)
    places, system = in_ras(table.reindex(columns=_AXES).to_numpy(float) / per_metre, system)
    question_head(
        places, name, f"Its coordsystem.json says that they are in {units!r}: check that."
    )
    # Points that the signal file has digitised are in another frame.
    info.set_montage(None, verbose="error")
    for channel, place in zip(info["chs"], places, strict=True):
        channel["loc"][:3], channel["coord_frame"] = place, mne_frame(system)
    set_digitisation(info, digitisation(None, info["chs"]))
    return Positions(table.drop(columns=_AXES, errors="ignore"), units, system)


def _system(file: Named, stated: Mapping[str, Any], prefix: str) -> tuple[str, str]:
    """Return the unit and the coordinate system, each "n/a" if it is not known."""
    space = file.entities.get("space", "n/a")
    system = str(stated.get(f"{prefix}CoordinateSystem", space))
    # Only a label that names a system can contradict one. Others are a lab's own.
    if mne_frame(space) or frame_of(space) in ("ACPC", "MNI152", "Talairach"):
        if not frame_of(system):
            system = space if system == "n/a" else system
        elif frame_of(system) != frame_of(space):
            warn(
                f"{file.path.name} is named for the space {space!r}, and its coordsystem.json says "
                f"that the positions are in {system!r}, which is used. Correct one of them."
            )
    return str(stated.get(f"{prefix}CoordinateUnits", "n/a")), system


def _by_channel(listed: pd.DataFrame, file: str, info: Any) -> pd.DataFrame:
    """Return a row for each channel: its own, its contact's, or one midway between two."""
    names = [as_text(name) for name in info.ch_names]
    kinds = dict(zip(names, info.get_channel_types(), strict=True))
    placed = set(listed.index[listed["x"].notna()])
    unplaced = [name for name in names if kinds[name] in VOLTAGE_TYPES and name not in placed]
    contacts = _contacts(unplaced, list(listed.index), kinds)
    bad = set(map(as_text, info["bads"]))
    if unknown := [name for name in unplaced if name not in {*listed.index, *contacts, *bad}]:
        warn(f"{file} does not list {listing(unknown)}, so their positions are unknown.")
    table = listed.reindex(names)
    if not contacts:
        return table
    rows = table.to_dict("records")
    for row, name in zip(rows, names, strict=True):
        if name in contacts:
            ends = listed.loc[list(contacts[name])]
            row |= {key: _between(key, ends[key]) for key in ends if pd.isna(row[key])}
    return pd.DataFrame(rows, table.index)


def _between(column: object, ends: "pd.Series[Any]") -> Any:
    """Describe a pair from its two contacts, as `prep.bipolar` does."""
    if column in _AXES:
        return ends.mean(skipna=False)
    if ends.nunique(dropna=False) == 1:
        return ends.iloc[0]
    return None if ends.dtype.kind in "biuf" else "/".join(map(as_text, ends.dropna())) or None


def _contacts(
    channels: Sequence[str], listed: Collection[str], kinds: Mapping[str, str]
) -> dict[str, tuple[str, ...]]:
    """Find the one or two listed contacts that give each channel its position."""
    if not channels:
        return {}
    spellings = _Spellings(listed)
    found = {name: ends for name in channels if (ends := spellings.contacts_of(name))}
    uses = Counter(ends[1] for ends in found.values() if len(ends) == 2)
    for name, (first, *second) in found.items():
        # A channel against a common reference records from its own contact.
        if second and (uses[second[0]] > _MOST_PAIRS or _is_earlobe(first, second[0], kinds[name])):
            found[name] = (first,)
    return {name: ends for name, ends in found.items() if ends != (name,)}


def _is_earlobe(first: str, second: str, kind: str) -> bool:
    return kind == "eeg" and second.upper() in _EARS and first[:1].upper() != second[:1].upper()


class _Spellings:
    """The listed contacts, by their names and by their shaft and number."""

    def __init__(self, listed: Collection[str]) -> None:
        self._listed = set(listed)
        keys = {name: _key(name) for name in listed}
        counts = Counter(keys.values())
        self._by_key = {key: name for name, key in keys.items() if counts[key] == 1}

    def contacts_of(self, channel: str) -> tuple[str, ...]:
        """Read "A1-A2", "A1-2" and "POL A01-Ref". Empty if no one reading fits the table."""
        pairs = set()
        for dash in re.finditer("-", channel):
            first, rest = self._find(channel[: dash.start()]), channel[dash.end() :].strip()
            if first and rest.isdecimal():
                rest = re.sub(r"\d+$", rest, first)
            if first and (second := self._find(rest)) and second != first:
                pairs.add((first, second))
        if len(pairs) == 1:
            return pairs.pop()
        return (own,) if not pairs and (own := self._find(channel)) else ()

    def _find(self, name: str) -> str | None:
        return name.strip() if name.strip() in self._listed else self._by_key.get(_key(name))


def _key(name: str) -> object:
    contact = parse_contact(name)
    return (contact.shaft, contact.number) if contact else name.strip()
