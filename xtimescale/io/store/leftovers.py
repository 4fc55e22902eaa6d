"""The folders that a save keeps beside its store, and what they show after it was killed."""

import hashlib
import re
from dataclasses import dataclass, field, replace

from xtimescale._core.errors import warn
from xtimescale.io.locations import SAVE_ID, Location
from xtimescale.io.store.folders import list_keys, remove

_LONGEST_NAME = 50


def sibling_stem(destination: Location, save_id: str) -> str:
    """Return the path of one save's folders, which end in ``.partial`` and ``.previous``."""
    parent, slash, name = destination.path.rpartition("/")
    if len(name) > _LONGEST_NAME:
        # BIDS names often differ only near their end.
        digest = hashlib.sha256(name.encode(errors="replace")).hexdigest()
        name = f"{name[:_LONGEST_NAME]}-{digest[:8]}"
    return f"{parent}{slash}{name}.{save_id}"


@dataclass(frozen=True)
class CutSwap:
    """A save that stopped after the old store had left its place, and before the new one took it.

    `previous` names the whole copies of the old store. `only_copies_remain` says that every file
    at the destination came from one of those or from the new store, and so may be removed.
    """

    destination: Location
    siblings: list[str] = field(repr=False)
    previous: list[str]
    only_copies_remain: bool

    def explanation(self) -> str:
        """Say what happened, and how to go on."""
        cause = f"A save to {self.destination.name} was cut off while it put the store in place."
        if not self.previous:
            return f"{cause} Save it again with overwrite=True."
        return (
            f"{cause}{previous_note(self)} To recover it, open that and save it under the old "
            "name with overwrite=True. Saving anything else with overwrite=True discards it."
        )

    def clear(self) -> None:
        """Remove the leftovers, once the destination holds a whole store again."""
        for sibling in self.siblings:
            drop_leftover(self.destination, sibling)


def find_cut_swap(destination: Location) -> CutSwap | None:
    """Look for the reason why a zarr store is missing, or only half there."""
    siblings = _siblings(destination)
    if not siblings or destination.root_metadata():
        return None
    stores = [path if path.endswith(".previous") else f"{path}/new" for path in siblings]
    # Root metadata is written last and removed first.
    whole = [path for path in stores if replace(destination, path=path).root_metadata()]
    previous = [path.rpartition("/")[2] for path in whole if path.endswith(".previous")]
    remains = list_keys(destination, destination.path)
    only_copies = not remains.difference(*(list_keys(destination, path) for path in whole))
    if previous or (remains and only_copies):
        return CutSwap(destination, siblings, previous, only_copies)
    return None


def previous_note(cut: CutSwap | None) -> str:
    """Return a sentence to add to a message, if there is a previous store to name."""
    if not (cut and cut.previous):
        return ""
    return f" The previous store is intact beside it, as {' or '.join(cut.previous)}."


def drop_leftover(destination: Location, path: str) -> None:
    """Remove a folder that is no longer needed. A failure to do so does not fail the save."""
    try:
        if destination.fs.exists(path):
            remove(destination, path)
    except OSError:
        warn(
            f"Could not remove {path.rpartition('/')[2]}, a leftover copy beside "
            f"{destination.name}. It is safe to delete."
        )


def _siblings(destination: Location) -> list[str]:
    if not destination.is_zarr or destination.is_web:
        return []
    parent, slash, stem = sibling_stem(destination, "").rpartition("/")
    destination.fs.invalidate_cache()
    try:
        paths = destination.fs.ls(parent or slash, detail=False)
    except OSError:
        # The folder may not exist yet, or access may end at the store itself.
        return []
    pattern = re.compile(rf"{re.escape(stem)}{SAVE_ID}\.(previous|partial)")
    names = sorted(path.rstrip("/").rpartition("/")[2] for path in paths)
    return [f"{parent}{slash}{name}" for name in names if pattern.fullmatch(name)]
