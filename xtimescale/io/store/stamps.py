"""Telling whether stored input has changed, without reading it."""

from pathlib import Path
from typing import Any

from xtimescale.io.locations import public_name

# The first is a hash of the contents on S3, and so survives an upload of the same values.
_CHANGE_MARKS = ("ETag", "etag", "generation", "mtime", "LastModified", "created")


def stamp_of_file(path: str) -> tuple[str, object]:
    """Return the name of a local file, and facts that change when it is written to."""
    file = Path(path).resolve()
    status = file.stat()
    return str(file), (status.st_size, status.st_mtime_ns)


def stamp_of_zarr(array: Any) -> tuple[str, object]:
    """Do the same for every chunk of a zarr array. Raises where the store has no such facts."""
    from zarr.core.sync import sync
    from zarr.storage import FsspecStore, LocalStore

    store = array.store
    if isinstance(store, LocalStore):
        folder = (store.root / array.path).resolve()
        files = sorted(str(file) for file in folder.rglob("*") if file.is_file())
        name, facts = str(folder), [(file, stamp_of_file(file)[1]) for file in files]
    elif isinstance(store, FsspecStore):
        path = f"{store.path}/{array.path}"
        store.fs.invalidate_cache()
        found = sync(store.fs._find(path, detail=True))
        name = public_name(f"://{path}").removeprefix("://")
        facts = [(file, _marks(found[file])) for file in sorted(found)]
    else:
        raise TypeError(f"a {type(store).__name__} does not say when it changed")
    if not facts:
        raise TypeError("the store cannot be listed")
    return name, facts


def _marks(facts: dict[str, Any]) -> tuple[int, str]:
    for key in _CHANGE_MARKS:
        if facts.get(key):
            return facts["size"], str(facts[key])
    raise TypeError("the file system does not say when a file changed")
