"""electrodes.tsv and coordsystem.json: where each channel lies, also if it is a bipolar one."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import pandas as pd

from xtimescale._core.alignment import as_text
from xtimescale._core.electrodes import VOLTAGE_TYPES
from xtimescale._core.errors import listing, warn
from xtimescale._core.frames import in_ras, mne_frame, question_head
from xtimescale.io.bids.channels import read_by_name
from xtimescale.io.formats.bids_names import Named
from xtimescale.io.formats.bids_sidecars import system_of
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


def apply_positions(
    file: Named, stated: Mapping[str, Any], datatype: str, info: Any, recorded: Sequence[str]
) -> Positions:
    """Set the positions in `info` from electrodes.tsv and what coordsystem.json has `stated`.

    `recorded` has all the channels of channels.tsv, of which `info` may hold a selection.
    """
    from xtimescale.io.mne.private import set_digitisation

    name = file.path.name
    prefix = "iEEG" if datatype == "ieeg" else "EEG"
    units = str(stated.get(f"{prefix}CoordinateUnits", "n/a"))
    key = f"{prefix}CoordinateSystem"
    system = system_of(file, str(stated[key]) if key in stated else None)
    per_metre = per_si_unit(units, PER_METRE)
    listed = read_by_name(file.path, numbers=_AXES, optional=["z"])
    table = _by_channel(listed, per_metre, name, info, recorded)
    if per_metre is None:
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


def _by_channel(
    listed: pd.DataFrame, per_metre: float | None, file: str, info: Any, recorded: Sequence[str]
) -> pd.DataFrame:
    """Return a row for each channel: its own, its contact's, or one midway between two."""
    names = [as_text(name) for name in info.ch_names]
    kinds = dict(zip(names, info.get_channel_types(), strict=True))
    placed = set(listed.index[listed["x"].notna()])
    unplaced = [name for name in names if kinds[name] in VOLTAGE_TYPES and name not in placed]
    metres = listed.reindex(columns=_AXES).to_numpy(float) / (per_metre or float("nan"))
    places = dict(zip(listed.index, metres, strict=True))
    contacts = contacts_by_channel(unplaced, places, kinds, recorded=recorded)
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
