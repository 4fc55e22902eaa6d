"""Which sidecars apply to a signal file, by the inheritance principle of BIDS.

A sidecar applies if it lies in the signal's folder or above, and each entity in its name is in the
signal's name too. `BIDSPath.find_matching_sidecar` of mne-bids 0.20 differs: it takes a file with
further entities, which belongs to a sibling, merges no JSON, and finds nothing to inherit below a
folder with brackets in its name.
"""

import json
import math
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

from xtimescale._core.errors import InputError, MissingFileError, listing, warn
from xtimescale._core.frames import frame_of, mne_frame
from xtimescale.io.formats.bids_names import DATATYPES, SIGNALS, Named, named
from xtimescale.io.formats.files import existing_path

# These may tell sets of positions apart, without being in the name of any signal.
_OF_POSITIONS = {"space", "acq", "proc", "desc"}


class Sidecars:
    """The files that a signal can inherit from, by level from the root down."""

    def __init__(self, signal: Named) -> None:
        self.signal = signal
        above = signal.path.parents
        # Going by the folders' names keeps a signal that lies elsewhere from inheriting strangers.
        subject = [at for at, folder in enumerate(above[:3]) if folder.name.startswith("sub-")]
        depth = next((at for at in (1, 2, 0) if at in subject), -1) + 1
        self._folders = [above[at] for at in range(depth, -1, -1)]
        self._levels = [
            list(filter(None, map(named, sorted(folder.iterdir())))) for folder in self._folders
        ]
        self._siblings = [
            file.whole
            for file in self._levels[-1]
            if file.suffix in DATATYPES and file.extension in SIGNALS and file.whole != signal.whole
        ]

    def table(self, suffix: str) -> Named | None:
        """Return the nearest TSV file. Tables are never merged."""
        return self._nearest(self._applying(suffix, ".tsv", self.signal.entities))

    @cached_property
    def description(self) -> dict[str, Any]:
        """All that ieeg.json or eeg.json states."""
        levels = self._applying(self.signal.path.parent.name, ".json", self.signal.entities)
        return _merged(levels, needed=True)

    @cached_property
    def event_fields(self) -> dict[str, Any]:
        """All that events.json states."""
        return _merged(self._applying("events", ".json", self.signal.entities), needed=False)

    def is_siblings(self, sidecar: Named) -> bool:
        """Tell whether a sidecar lies beside another signal, and has exactly its name."""
        return sidecar.path.parent == self._folders[-1] and sidecar.whole in self._siblings

    def split_numbers(self) -> set[int]:
        """Return the parts of this recording that any file is named for, or scans.tsv lists."""
        if "split" not in self.signal.entities:
            return set()
        files = list(self._levels[-1])
        for file in (file for level in self._levels for file in level if file.suffix == "scans"):
            if file.extension == ".tsv" and file.path.is_file():
                cells = file.path.read_text(errors="replace").split()
                files += filter(None, (named(Path(cell)) for cell in cells))
        other = set(DATATYPES) - {self.signal.suffix} | {"meg"}
        return {
            file.split
            for file in files
            if "split" in file.entities and file.whole == self.signal.whole
            if file.suffix not in other
        }

    def electrodes(self, space: str | None) -> Named | None:
        """Return the nearest electrodes.tsv, in the given space if there is one."""
        levels = self._of_positions("electrodes", ".tsv", self.signal.entities)
        if space is None:
            return self._nearest(levels, "Choose one with space=.")
        label = space.removeprefix("space-")
        own = [[file for file in level if file.entities.get("space") == label] for level in levels]
        if (table := self._nearest(own)) is None:
            raise MissingFileError(
                f"{self.signal.path.name} has no electrodes.tsv with space={space!r}. It has "
                f"{listing(file.path.name for level in levels for file in level)}."
            )
        return table

    def coordinate_system(self, electrodes: Named) -> dict[str, Any]:
        """Merge the coordsystem.json files of one table of positions."""
        entities = {**self.signal.entities, **electrodes.entities}
        others = [
            (file.path.parent, file.entities)
            for level in self._levels
            for file in level
            if (file.suffix, file.extension) == ("electrodes", ".tsv")
            if file.entities.get("space") != entities.get("space")
        ]

        def own(levels: list[list[Named]]) -> list[list[Named]]:
            # That of positions in another space would give the wrong unit.
            return [
                [file for file in level if (file.path.parent, file.entities) not in others]
                for level in levels
            ]

        levels = own(self._applying("coordsystem", ".json", entities))
        if not any(levels):
            further = self._nearest(own(self._of_positions("coordsystem", ".json", entities)))
            levels = [[further]] if further else []
        return _merged(levels, needed=True)

    def possible(self) -> list[Path]:
        """Return the files of the signal itself, and every sidecar that could apply to it."""

        def fits(file: Named) -> bool:
            free = _OF_POSITIONS if file.suffix in ("electrodes", "coordsystem") else ()
            own = self.signal.whole
            return all(own.get(key) == label or key in free for key, label in file.whole.items())

        suffixes = (self.signal.suffix, "channels", "events", "electrodes", "coordsystem")
        files = (file for level in self._levels for file in level if file.suffix in suffixes)
        return [file.path for file in files if fits(file)]

    def channel_tables(self) -> list[Path]:
        """Return every channels.tsv in the folder and above, whichever signal it is for."""
        return [file.path for level in self._called("channels", ".tsv") for file in level]

    def _applying(
        self, suffix: str, extension: str, entities: Mapping[str, str]
    ) -> list[list[Named]]:
        levels = [
            [file for file in level if file.entities.items() <= entities.items()]
            for level in self._called(suffix, extension)
        ]
        # Beside a signal's own sidecar, that of a sibling with a shorter name says nothing of it.
        levels[-1] = [file for file in levels[-1] if not self.is_siblings(file)] or levels[-1]
        return levels

    def _of_positions(
        self, suffix: str, extension: str, entities: Mapping[str, str]
    ) -> list[list[Named]]:
        def fits(key: str, label: str) -> bool:
            if key in entities:
                return entities[key] == label
            claimed = key != "space" and any(own.get(key) == label for own in self._siblings)
            return key in _OF_POSITIONS and not claimed

        return [
            [file for file in level if all(fits(*entity) for entity in file.entities.items())]
            for level in self._called(suffix, extension)
        ]

    def _called(self, suffix: str, extension: str) -> list[list[Named]]:
        return [
            [file for file in level if (file.suffix, file.extension) == (suffix, extension)]
            for level in self._levels
        ]

    def _nearest(self, levels: list[list[Named]], fix: str = "Remove all but one.") -> Named | None:
        """Take the lowest level, and there the name that fits the signal's best."""
        if not (files := next((level for level in reversed(levels) if level), [])):
            return None

        def fit(file: Named) -> tuple[int, bool]:
            shared = len(file.entities.items() & self.signal.entities.items())
            return shared, shared == len(file.entities)

        best = [file for file in files if fit(file) == max(map(fit, files))]
        if len(best) > 1:
            spaces = {file.entities.get("space") for file in best}
            raise InputError(
                f"Several files could be the {best[0].suffix}{best[0].extension} of "
                f"{self.signal.path.name}: {listing(file.path.name for file in best)}. "
                f"{fix if len(spaces) > 1 else 'Remove all but one.'}"
            )
        return best[0]


def system_of(file: Named, stated: str | None) -> str:
    """Return the coordinate system of electrodes.tsv, given what its coordsystem.json states."""
    space = file.entities.get("space", "n/a")
    # Only a label that names a system can contradict one. Others are a lab's own.
    if not mne_frame(space) and frame_of(space) not in ("ACPC", "MNI152", "Talairach"):
        return space if stated is None else stated
    if stated is None or stated == "n/a":
        return space
    # Axes that point to the nose must be turned, so "Other" cannot stand for them.
    turned = not frame_of(stated) and frame_of(space) == frame_of("CTF")
    used = space if turned else stated
    if turned or frame_of(stated) not in ("", frame_of(space)):
        warn(
            f"{file.path.name} is named for the space {space!r}, and its coordsystem.json says "
            f"that the positions are in {stated!r}. They are taken to be in {used!r}. Correct one "
            "of the two."
        )
    return used


def number(stated: Mapping[str, Any], key: str) -> float | None:
    """Return a positive number of a sidecar, also if it is in quotes, and None for "n/a".

    Examples
    --------
    >>> [number({"EpochLength": value}, "EpochLength") for value in (2, "0.5", "n/a", 0)]
    [2, 0.5, None, None]
    """
    value = stated.get(key)
    try:
        found: float = value if type(value) is int else float(str(value))
    except ValueError:
        return None
    return found if 0 < found < math.inf else None


def _merged(levels: list[list[Named]], needed: bool) -> dict[str, Any]:
    """Let each key of a lower level, or of a longer name at one level, replace the one before.

    An unreadable file is only a warning, unless it is the nearest and they are `needed`.
    """
    files = [file for level in levels for file in sorted(level, key=lambda one: len(one.entities))]
    merged: dict[str, tuple[Any, Named]] = {}
    clashes: dict[str, tuple[Named, Named]] = {}
    for file in files:
        for key, value in _content(file.path, needed and file is files[-1]).items():
            clashes.pop(key, None)
            earlier, source = merged.get(key, (value, file))
            equals = source.path.parent == file.path.parent
            if earlier != value and equals and len(source.entities) == len(file.entities):
                clashes[key] = source, file
            merged[key] = value, file
    for key, pair in clashes.items():
        raise InputError(
            f"{listing(file.path.name for file in pair)} apply alike, and differ in {key}. Remove "
            "it from one of them."
        )
    return {key: value for key, (value, _) in merged.items()}


def _content(path: Path, needed: bool) -> dict[str, Any]:
    try:
        content = json.loads(existing_path(path, "a sidecar").read_bytes())
    except InputError as error:
        fault = str(error)
    except ValueError as error:
        fault = f"{path} is not valid JSON: {error}. Correct it."
    else:
        if isinstance(content, dict):
            return content
        fault = f"{path} must hold one JSON object, in braces. Correct it."
    if needed:
        raise InputError(fault)
    warn(f"{fault} Until then, what it states is not used.")
    return {}
