"""The folder beside a store in which a resumable save keeps its work."""

import json
from dataclasses import dataclass
from typing import Any

from xtimescale._core.errors import InputError
from xtimescale._core.version import FORMAT
from xtimescale.io.locations import Location
from xtimescale.io.store.staging import Stage, list_files, remove

RESUME_FIX = "Run the same save again with resume=True to finish it"


@dataclass(frozen=True)
class Unfinished:
    """A save that has begun. `record` says what is being computed, and into which chunks."""

    destination: Location
    record: dict[str, Any]

    @property
    def stage(self) -> Stage:
        """Where this run writes. Late tasks of a run that was discarded have another place."""
        return Stage(self.destination, f"{folder_of(self.destination)}/{self.record['run']}")

    @property
    def whole_marker(self) -> str:
        """A file that exists once the new store is complete, and has only to be moved."""
        return f"{self.stage.folder}/whole"

    def is_whole(self) -> bool:
        """Tell whether all that is left is to put the new store in its place."""
        return self.destination.version(self.whole_marker) is not None

    def progress(self) -> tuple[int, int]:
        """Count the chunks of lazy variables that have been written, and that are needed."""
        arrays = self.record["arrays"]
        needed = sum(arrays.values())
        if self.is_whole():
            return needed, needed
        prefix = f"{self.stage.folder}/"
        files = [file.removeprefix(prefix) for file in list_files(self.destination, prefix[:-1])]
        chunks = (file.split("/", 2) for file in files if is_chunk(file) and file.count("/") > 1)
        return sum(f"{part}/{name}" in arrays for part, name, _ in chunks), needed

    def summary(self) -> str:
        """Say how far the save has come."""
        written, needed = self.progress()
        return f"{written:,} of its {needed:,} chunks are written"


def is_chunk(file: str) -> bool:
    """Tell a chunk from metadata, and from the temporary file of a write that was cut off."""
    return (last := file.rpartition("/")[2]) == "c" or last.replace(".", "").isdecimal()


def folder_of(destination: Location) -> str:
    """Return the folder's path."""
    return f"{destination.path}.unfinished"


def record_file(destination: Location) -> str:
    """Return the path of the file that makes the folder count."""
    return f"{folder_of(destination)}/run.json"


def find_unfinished(destination: Location) -> Unfinished | None:
    """Return the save to this destination that has begun and not ended, if there is one."""
    if not destination.is_zarr:
        return None
    with destination.reporting("inspect", "Check the path and your access to it."):
        try:
            if destination.version(record_file(destination)) is None:
                return None
        except (PermissionError, NotADirectoryError):
            # Access may end at the store itself.
            return None
        text = destination.fs.cat_file(record_file(destination))
    try:
        record = json.loads(text)
        usable = record["format"] <= FORMAT and record["run"].isalnum()
    except (ValueError, KeyError, TypeError, AttributeError):
        usable = False
    if not usable:
        raise InputError(
            f"{destination.name} has an unfinished save whose record is damaged or from a newer "
            f"version. Delete {destination.name}.unfinished to start again."
        )
    return Unfinished(destination, record)


def discard_unfinished(destination: Location) -> None:
    """Remove the folder, with its record first, so that half of it is never resumed."""
    if destination.version(record_file(destination)) is not None:
        destination.fs.rm_file(record_file(destination))
    if destination.fs.exists(folder_of(destination)):
        remove(destination, folder_of(destination))
