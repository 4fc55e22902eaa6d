"""Which chunks a zarr store must have.

zarr lets a writer leave out a chunk that holds only fill values, and so cannot tell one that was
lost. `save` writes every chunk and records their number. Of any other store, all that can be
known is which chunks it had when it was opened.
"""

import math
from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

from xtimescale._core.errors import InputError
from xtimescale.io.locations import ROOT_METADATA, Location
from xtimescale.io.store.encoding import folder_key
from xtimescale.io.store.folders import list_keys


@dataclass(frozen=True)
class Inventory:
    """The arrays that have all their chunks, and the chunks of the others.

    It travels with every task, which is why whole arrays are only named.
    """

    whole: frozenset[str]
    chunks: frozenset[str] = field(repr=False)

    def requires(self, key: str) -> bool:
        """Tell whether the absence of this file would be a loss."""
        return key in self.chunks or (_array_of(key) in self.whole and is_chunk(key))


def take_inventory(source: Location, group: Any, written: Mapping[str, int]) -> Inventory:
    """Refuse a store that is seen to lack something. `written` counts the chunks of a `save`."""
    members = getattr(group.metadata.consolidated_metadata, "metadata", {})
    needed = {name: _n_files(item) for name, item in members.items() if hasattr(item, "shape")}
    keys = _listing(source)
    chunks = list(filter(is_chunk, keys))
    found = Counter(map(_array_of, chunks))
    if keys:
        _check_folders(source, needed, set(map(_array_of, keys)), written)
        for name, expected in written.items():
            if found[name] < expected:
                raise InputError(
                    f"{source.name} is incomplete: {name!r} has {found[name]} of its {expected} "
                    "chunks. Copy or save the store again."
                )
    # Another program may have extended an array since `save` counted its chunks.
    whole = frozenset(name for name, n in needed.items() if n in (written.get(name), found[name]))
    return Inventory(whole, frozenset(key for key in chunks if _array_of(key) not in whole))


def is_chunk(file: str) -> bool:
    """Tell a chunk from metadata, and from the temporary file of a write that was cut off."""
    return (last := file.rpartition("/")[2]) == "c" or last.replace(".", "").isdecimal()


def _array_of(key: str) -> str:
    return key.partition("/")[0]


def _n_files(metadata: Any) -> int:
    sizes = zip(metadata.shape, metadata.shards or metadata.chunks, strict=True)
    return math.prod(math.ceil(length / max(size, 1)) for length, size in sizes)


def _listing(source: Location) -> set[str]:
    """List the store's files, or none where that cannot be done."""
    # A web server's index pages, if it has any, cost a request for each row of chunks.
    if source.is_web:
        return set()
    try:
        keys = list_keys(source, source.path)
    except (PermissionError, NotImplementedError):
        return set()
    # The root has just been read, so a listing without it is no evidence.
    return set() if keys.isdisjoint(ROOT_METADATA) else keys


def _check_folders(
    source: Location, arrays: Collection[str], folders: set[str], written: Mapping[str, int]
) -> None:
    """Even an array without chunks has a folder, for its metadata."""
    for name in (name for name in arrays if name not in folders):
        for other in arrays:
            if other != name and folder_key(other) == folder_key(name):
                raise InputError(
                    f"{source.name} is incomplete: {name!r} and {other!r} differ only in case, and "
                    "their folders were merged, as happens on macOS and Windows. Open the original "
                    "on Linux and save it again with xt.save, which keeps them apart."
                )
        # The count of its chunks says more.
        if name not in written:
            raise InputError(
                f"{source.name} is incomplete: the folder of {name!r} is missing, with all its "
                "chunks. Copy or save the store again."
            )
