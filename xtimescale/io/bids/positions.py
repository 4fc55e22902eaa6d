"""electrodes.tsv and coordsystem.json: where each channel lies, also if it is a bipolar one."""

from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import pandas as pd

from xtimescale._core.alignment import as_text
from xtimescale._core.electrodes import VOLTAGE_TYPES
from xtimescale._core.errors import listing, warn
from xtimescale._core.frames import frame_of, in_ras, mne_frame, question_head
from xtimescale.io.bids.channels import read_by_name
from xtimescale.io.bids.finding import Named
from xtimescale.io.formats.contacts import contacts_by_channel
from xtimescale.io.formats.units import PER_METRE, per_si_unit
from xtimescale.io.mne.info import digitisation
from xtimescale.prep.spatial.bipolar import merged_ends

_AXES = ["x", "y", "z"]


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
    contacts = contacts_by_channel(unplaced, list(listed.index), kinds)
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


def _between(column: Hashable, ends: "pd.Series[Any]") -> Any:
    """Describe a pair from its two contacts, as `prep.bipolar` does."""
    values = ends.to_numpy()
    return merged_ends(column, values[:1], values[-1:])[0]
