"""The `info` command: what a store holds, and how it was made."""

import argparse
import textwrap
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr

from xtimescale._core.errors import listing
from xtimescale._core.results import kind_of, main_estimate
from xtimescale.cli.options import add_storage_option
from xtimescale.io.locations import Location, locate
from xtimescale.io.store.identity import Identity, settings_of
from xtimescale.io.store.leftovers import find_cut_swap, previous_note
from xtimescale.io.store.opening import read
from xtimescale.io.store.resuming import Unfinished, find_unfinished
from xtimescale.io.store.zarr import IDENTITY, find_root, open_group


def add_info_options(command: argparse.ArgumentParser) -> None:
    """Declare the command's options, and what it runs."""
    command.set_defaults(run=_run)
    command.add_argument("store", metavar="STORE", help="a .zarr or .nc path or URL")
    add_storage_option(command)


def _run(arguments: argparse.Namespace) -> None:
    location = locate(arguments.store, dict(arguments.storage_option))
    run = find_unfinished(location)
    with location.reporting("open", "Check your access to it."):
        parts = [_finished(location)] if not run or location.root_metadata() else []
        parts += [_unfinished(run)] if run else []
        print("\n\n".join("\n".join(part) for part in parts))


def _finished(location: Location) -> Iterator[str]:
    stored = read(location, "stored")
    group = open_group(location, find_root(location)) if location.is_zarr else None
    container = "netCDF" if group is None else f"zarr {group.metadata.zarr_format}"
    yield f"{location.name}: {type(stored).__name__}, {container}{_size(location)}"
    if isinstance(stored, xr.Dataset) and (kind := kind_of(stored)):
        main = main_estimate(stored) if kind.main else None
        yield f"Kind: {kind}" + (f", whose main estimate is {main}" if main else "")
    yield _dims(stored.sizes)
    data = stored.data_vars if isinstance(stored, xr.Dataset) else {stored.name or "values": stored}
    yield from _section("Variables", (_variable(*item) for item in data.items()))
    yield from _section("Coordinates", (_coordinate(*item) for item in stored.coords.items()))
    if "status" in data and "flag_meanings" in data["status"].attrs:
        yield f"Status: {tally(data['status'])}"
    yield from _settings(settings_of(stored.attrs))
    if group is not None and IDENTITY in group.attrs:
        yield from _origin(group.attrs[IDENTITY])


def _size(location: Location) -> str:
    """Add up the store's files, where they can be listed."""
    if location.is_web:
        size = None if location.is_zarr else location.fs.size(location.path)
    else:
        try:
            size = location.fs.du(location.path)
        except PermissionError:
            size = None
    return f", {size / 1e6:,.2f} MB" if size else ""


def _unfinished(run: Unfinished) -> Iterator[str]:
    identity = run.record["identity"]
    yield f"{run.destination.name}: UNFINISHED, {run.summary()}"
    advice = "To finish it, run the same command with --resume, or the same save with resume=True."
    yield advice + previous_note(find_cut_swap(run.destination))
    yield _dims(identity["sizes"])
    variables = identity["variables"].items()
    yield from _section("Variables", ((name, facts["type"]) for name, facts in variables))
    yield from _settings(identity["settings"])
    yield from _origin(identity)


def tally(status: xr.DataArray) -> str:
    """Count the channels of each status, by the names that are stored with it."""
    flags = np.ravel(status.attrs.get("flag_values", [])).tolist()
    names = dict(zip(flags, status.attrs["flag_meanings"].split(), strict=False))
    codes, counts = np.unique(status.values, return_counts=True)
    return ", ".join(f"{n} {names.get(code, code)}" for code, n in zip(codes, counts, strict=True))


def _dims(sizes: Mapping[Any, int]) -> str:
    return "Dims: " + (", ".join(f"{dim} {size:,}" for dim, size in sizes.items()) or "none")


def _variable(name: object, array: xr.DataArray) -> tuple[object, str]:
    units = f" [{array.attrs['units']}]" if array.attrs.get("units", "1") != "1" else ""
    dims = ", ".join(map(str, array.dims))
    return name, f"{array.dtype} ({dims}) {array.attrs.get('long_name', '')}{units}"


def _coordinate(name: object, array: xr.DataArray) -> tuple[object, str]:
    values = array.values.ravel()
    if values.dtype.kind in "iuf" and (values := values[np.isfinite(values)]).size:
        units = "" if array.attrs.get("units", "1") == "1" else array.attrs["units"]
        return name, f"{values.min():g} to {values.max():g} {units}"
    return name, listing(dict.fromkeys(map(str, values)), 4)


def _settings(settings: Mapping[str, str]) -> Iterator[str]:
    for title, prefix in ("Attributes", "the attribute "), ("Parameters", "the parameter "):
        chosen = [item for item in settings.items() if item[0].startswith(prefix)]
        yield from _section(title, ((key.removeprefix(prefix), text) for key, text in chosen))


def _origin(identity: Identity) -> Iterator[str]:
    yield from _section("Read from", ((name, "") for name in sorted(identity["stores"])))
    yield from _section("Packages", sorted(identity["packages"].items()))


def _section(title: str, rows: Iterable[tuple[object, str]]) -> Iterator[str]:
    rows = list(rows)
    if rows:
        yield f"{title}:"
        width = max(len(str(name)) for name, _ in rows)
        for name, text in rows:
            yield f"  {name!s:{width}}  {textwrap.shorten(text, 120, placeholder=' ...')}".rstrip()
