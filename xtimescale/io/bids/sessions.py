"""NWB sessions of sorted units, as BIDS and DANDI lay them out, and their events."""

import re
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from xtimescale._core.extras import require_extra
from xtimescale.io.bids.events import read_table_of_events, with_labels
from xtimescale.io.formats.bids_names import Named
from xtimescale.io.formats.bids_sidecars import Sidecars
from xtimescale.io.formats.files import existing_file, explaining_failure
from xtimescale.io.formats.nwb_tables import KIND, nwb_events

ECEPHYS = "ecephys"
_FOLDERS = ("sub-*", "sub-*/ses-*", f"sub-*/{ECEPHYS}", f"sub-*/ses-*/{ECEPHYS}")
_ENTITY = re.compile(r"([a-z]+)-(.+)")


def find_sessions(root: Path) -> Iterator[Named]:
    """Yield the NWB files of a dataset that may hold units, each with entities of its own.

    DANDI ends a name with all that the file holds, as in "behavior+ecephys", or with nothing.
    """
    seen: list[dict[str, str]] = []
    for path in sorted(path for folder in _FOLDERS for path in root.glob(f"{folder}/sub-*.nwb")):
        words = path.stem.split("_")
        holds = "" if _ENTITY.fullmatch(words[-1]) else words[-1]
        if holds and ECEPHYS not in holds.split("+") and path.parent.name != ECEPHYS:
            continue
        matches = map(_ENTITY.fullmatch, [*path.parent.relative_to(root).parts, *words])
        entities = {match[1]: match[2] for match in matches if match}
        seen.append(entities)
        if (count := seen.count(entities)) > 1:
            entities = {**entities, "file": str(count)}
        yield Named(path, entities, ECEPHYS, ".nwb")


def tables_held(file: Named) -> tuple[bool, bool]:
    """Tell whether a file has a Units table and whether it has trials, without reading either."""
    h5py = require_extra("h5py", "nwb", "Reading an NWB file")
    path = existing_file(file.path, KIND)
    with explaining_failure(path, KIND), h5py.File(path, "r") as opened:
        units = "units" in opened or opened.visititems(
            lambda _, item: item.attrs.get("neurodata_type") in ("Units", b"Units") or None
        )
        return bool(units), "intervals/trials" in opened


def session_events(file: Named, seconds: float, *, has_trials: bool) -> tuple[pd.DataFrame, str]:
    """Return the events of a session that lasts `seconds`, and where they come from.

    They are those of its events.tsv, or else its trials, and are on the clock of its spikes.
    """
    sidecars = Sidecars(file)
    if (table := sidecars.table("events")) is not None:
        return read_table_of_events(table.path, sidecars.event_fields, None, seconds), "events.tsv"
    if not has_trials:
        return pd.DataFrame(columns=["onset", "duration", "label"]), "events.tsv or trials table"
    return with_labels(nwb_events(file.path, None).dropna(subset="onset")), "trials table"
