"""The record of what a result is made from, and the differences between two records."""

import json
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, TypeAlias

import xarray as xr

from xtimescale._core.errors import InputError, listing
from xtimescale._core.execution.digests import UnidentifiableError
from xtimescale._core.version import __version__
from xtimescale.io.locations import public_name
from xtimescale.io.store.attributes import to_json

# Plain JSON. Of the data it holds only digests.
Identity: TypeAlias = dict[str, Any]

_ABSENT = "not set"

# The first is a hash of the contents on S3, and so survives an upload of the same values.
_CHANGE_MARKS = ("ETag", "etag", "generation", "mtime", "LastModified", "created")


def identify(result: xr.Dataset | xr.DataArray) -> Identity:
    """Describe a result so that equal descriptions mean equal values."""
    # That module loads dask.
    from xtimescale._core.execution.graph_digests import digest_arrays

    if isinstance(result, xr.DataArray):
        own = {"the array" if result.name is None else f"the array {result.name}": result.variable}
        variables = {**own, **result.coords.variables}
    else:
        variables = dict(result.variables)
    lazy = {name: item.data for name, item in variables.items() if item.chunks is not None}
    try:
        values, digester = digest_arrays(lazy, _stamp)
        for name, variable in variables.items():
            if name not in lazy:
                values[name] = digester(variable.values).text
    except UnidentifiableError as error:
        raise InputError(
            f"This result cannot be resumed: its computation uses a {error}, whose state cannot "
            "be read, so a later run could not be told from another analysis. Give its class a "
            "__dask_tokenize__ method, or save without resume=True."
        ) from None
    record = {
        "settings": settings_of(result.attrs),
        "sizes": {str(dim): size for dim, size in result.sizes.items()},
        "packages": digester.packages | {"xtimescale": __version__},
        "stores": digester.stores,
        "functions": {name: sorted(texts) for name, texts in digester.functions.items()},
        "variables": {
            str(name): {
                "type": f"{variable.dtype} ({', '.join(map(str, variable.dims))})",
                "chunks": lazy[name].chunksize if name in lazy else None,
                "attributes": digester(settings_of(variable.attrs)).text,
                "values": values[name],
            }
            for name, variable in variables.items()
        },
    }
    return dict(json.loads(json.dumps(record)))


def _stamp(stored: Any) -> tuple[str, object]:
    """Return the name of a local file or a zarr array, and facts that change when it is written to.

    They tell whether stored input has changed, without reading it.
    """
    return _stamp_of_file(stored) if isinstance(stored, str | Path) else _stamp_of_zarr(stored)


def _stamp_of_file(path: str | Path) -> tuple[str, object]:
    file = Path(path).resolve()
    status = file.stat()
    return str(file), (status.st_size, status.st_mtime_ns)


def _stamp_of_zarr(array: Any) -> tuple[str, object]:
    """Stamp every chunk of a zarr array. Raises where the store has no such facts."""
    from zarr.core.sync import sync
    from zarr.storage import FsspecStore, LocalStore

    from xtimescale.io.store.checked import CheckedStore

    store = array.store.inner if isinstance(array.store, CheckedStore) else array.store
    if isinstance(store, LocalStore):
        folder = (store.root / array.path).resolve()
        files = sorted(str(file) for file in folder.rglob("*") if file.is_file())
        name, facts = str(folder), [(file, _stamp_of_file(file)[1]) for file in files]
    elif isinstance(store, FsspecStore):
        path = f"{store.path}/{array.path}"
        store.fs.invalidate_cache()
        # fsspec's documented name for the asynchronous `find`.
        found = sync(store.fs._find(path, detail=True))  # noqa: SLF001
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


def settings_of(attrs: Mapping[Any, Any]) -> dict[str, str]:
    """Spell out attributes for comparison, with each recorded parameter on its own."""
    settings = {
        f"the attribute {key}": json.dumps(to_json(value), ensure_ascii=False)
        for key, value in attrs.items()
    }
    try:
        parameters = json.loads(attrs["parameters"])
    except (KeyError, TypeError, ValueError):
        return dict(sorted(settings.items()))
    if isinstance(parameters, dict):
        del settings["the attribute parameters"]
        settings.update(_flattened(parameters, "the parameter "))
    return dict(sorted(settings.items()))


def _flattened(parameters: Mapping[str, Any], prefix: str) -> Iterator[tuple[str, str]]:
    for key, value in parameters.items():
        if isinstance(value, dict) and value:
            yield from _flattened(value, f"{prefix}{key}.")
        else:
            yield prefix + key, json.dumps(value, ensure_ascii=False)


def changes(old: Mapping[str, Any], new: Mapping[str, Any], label: str = "{}") -> list[str]:
    """Say of each entry that differs what it was and what it is."""
    return [
        f"{label.format(key)} was {_brief(old.get(key, _ABSENT))} and is now "
        f"{_brief(new.get(key, _ABSENT))}"
        for key in _differing(old, new)
    ]


def differences(old: Identity, new: Identity) -> str:
    """Name what differs between two records, by causes where they are known; empty if nothing."""
    if old == new:
        return ""
    found = changes(old["settings"], new["settings"])
    found += changes(old["sizes"], new["sizes"], "the length of {!r}")
    found += [
        f"the input {name} has been written to"
        if name in old["stores"] and name in new["stores"]
        else f"the input {name} is {'new' if name in new['stores'] else 'no longer read'}"
        for name in _differing(old["stores"], new["stores"])
    ]
    found += [
        f"the function {name}, or a value that it uses, differs"
        for name in _differing(old["functions"], new["functions"])
    ]
    shared = {name: v for name, v in new["packages"].items() if name in old["packages"]}
    found += changes({name: old["packages"][name] for name in shared}, shared, "the version of {}")
    found = found or _variable_differences(old["variables"], new["variables"])
    rest = f"; and {len(found) - 5} more" if len(found) > 5 else ""
    return "; ".join(found[:5]) + rest or "the packages that it uses differ"


def _variable_differences(old: Mapping[str, Any], new: Mapping[str, Any]) -> list[str]:
    if lone := sorted(old.keys() ^ new.keys()):
        return [f"only one of the two has {listing(lone)}"]

    def part(record: Mapping[str, Any], key: str) -> dict[str, Any]:
        return {name: facts[key] for name, facts in record.items()}

    for key, label in ("type", "the type of {!r}"), ("chunks", "the chunk shape of {!r}"):
        if found := changes(part(old, key), part(new, key), label):
            return found[:1]
    if names := _differing(part(old, "attributes"), part(new, "attributes")):
        return [f"the attributes of {listing(names)} differ"]
    names = _differing(old, new)
    if loaded := [name for name in names if new[name]["chunks"] is None]:
        return [f"the values of {listing(loaded)} differ"]
    steps = f"the input values, their chunks or the steps behind {listing(names, 3)} differ"
    return [steps] if names else []


def _differing(old: Mapping[str, Any], new: Mapping[str, Any]) -> list[str]:
    return [key for key in {**old, **new} if old.get(key, _ABSENT) != new.get(key, _ABSENT)]


def _brief(value: object) -> str:
    text = str(value)
    return text if len(text) <= 60 else f"{text[:57]}..."
