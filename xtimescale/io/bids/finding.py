"""Singling out one recording of a BIDS dataset, which may be split over several files."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from xtimescale._core.errors import InputError, MissingFileError, listing
from xtimescale._core.extras import require_extra
from xtimescale.io.formats.bids_names import DATATYPES, SIGNALS, Named, named
from xtimescale.io.formats.files import FilePath, existing_path

# The keys that file names have for the arguments of `read_bids`.
_KEYS = {
    "subject": "sub",
    "session": "ses",
    "acquisition": "acq",
    "processing": "proc",
    "description": "desc",
}


def find_recording(path: FilePath, wanted: Mapping[str, Any], space: str | None) -> list[Named]:
    """Return the files, in order, of the one recording that has the wanted entities."""
    place = existing_path(path, "a BIDS dataset")
    if place.is_file() or place.suffix == ".mefd":
        files = _with_other_parts(place)
    else:
        mne_bids = require_extra("mne_bids", "bids", "Searching a BIDS dataset")
        # Given several datatypes at once, MNE-BIDS 0.17 finds nothing.
        found = [
            one
            for kind in DATATYPES
            for one in mne_bids.find_matching_paths(
                place, datatypes=kind, suffixes=DATATYPES, extensions=SIGNALS, ignore_nosub=True
            )
        ]
        files = [file for one in found if (file := named(Path(one.fpath)))]
    if not files:
        raise MissingFileError(
            f"{place} holds no iEEG or EEG signal file, such as "
            "sub-01/ieeg/sub-01_task-x_ieeg.edf. Give the root of a BIDS dataset, and if it has "
            "only sidecars, fetch its signals."
        )
    recordings: dict[object, list[Named]] = {}
    for file in sorted(files, key=lambda file: file.split):
        recordings.setdefault(_identity(file), []).append(file)

    matching = [parts for parts in recordings.values() if _fits(parts[0], wanted)]
    if space is not None:
        matching = [parts for parts in matching if _fits(parts[0], {"space": space})] or matching
    if len(matching) == 1:
        return matching[0]
    names = listing(sorted(parts[0].path.name for parts in matching or recordings.values()))
    if matching:
        raise InputError(
            f"{len(matching)} recordings in {place} fit: {names}. Choose one with subject=, "
            "session=, task=, run= or another entity, of which '' asks for a name without it, or "
            "give its path."
        )
    asked = ", ".join(f"{key}={value!r}" for key, value in wanted.items())
    raise MissingFileError(f"No recording in {place} has {asked}. There are {names}.")


def _with_other_parts(path: Path) -> list[Named]:
    if path.parent.name not in DATATYPES or not path.name.startswith("sub-"):
        raise InputError(
            f"{path} is not a signal in an ieeg or eeg folder of a BIDS dataset. Give one, "
            "or the dataset's root, or use read_recording."
        )
    if (file := named(path)) is None:
        raise InputError(
            f"{path} is not named as BIDS requires, as in sub-01_task-rest_ieeg.edf. Rename it, "
            "or use read_recording."
        )
    beside = filter(None, map(named, path.parent.iterdir()))
    return [other for other in beside if _identity(other) == _identity(file)]


def _identity(file: Named) -> object:
    name = tuple(file.whole.items()), "split" in file.entities, file.suffix, file.extension
    return file.path.parent, name


def _fits(file: Named, wanted: Mapping[str, Any]) -> bool:
    labels = {**file.entities, "datatype": file.path.parent.name}
    for argument, value in wanted.items():
        key = _KEYS.get(argument, argument)
        label, actual = str(value).removeprefix(f"{key}-"), labels.get(key, "")
        numeric = (key == "run" or not isinstance(value, str)) and (label + actual).isdecimal()
        if not (int(label) == int(actual) if numeric and label and actual else label == actual):
            return False
    return True
