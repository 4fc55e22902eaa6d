"""Listing, copying and removing the files of a store, so that half a store never opens."""

import os
import shutil
from glob import has_magic
from pathlib import Path

from xtimescale.io.locations import ROOT_METADATA, Location


def list_files(on: Location, path: str) -> list[str]:
    """List the files below a folder as they are now."""
    if on.is_local:
        # Much quicker than fsspec, which asks for the size and dates of every file.
        walk = os.walk(path, followlinks=True)
        folders = ((folder.replace(os.sep, "/"), names) for folder, _, names in walk)
        return [f"{folder}/{name}" for folder, names in folders for name in names]
    on.fs.invalidate_cache()
    return list(on.fs.find(path))


def list_keys(on: Location, path: str) -> set[str]:
    """List the same files by their paths within the folder."""
    prefix = f"{path}/"
    return {file.removeprefix(prefix) for file in list_files(on, path)}


def _files(on: Location, path: str) -> tuple[list[str], list[str]]:
    """List a store's files: its root metadata, the essential one first, and all the others."""
    files = set(list_files(on, path))
    roots = [file for key in ROOT_METADATA if (file := f"{path}/{key}") in files]
    return roots, sorted(files.difference(roots))


def copy_store(on: Location, source: str, target: str) -> None:
    """Copy a store at a URL, with the root metadata last."""
    roots, others = _files(on, source)
    for files in filter(None, [others, *([root] for root in roots)]):
        targets = [target + file.removeprefix(source) for file in files]
        on.fs.copy(files, targets, on_error="raise")


def remove(on: Location, path: str) -> None:
    """Remove a store, with the root metadata first. Raise if any of it stays."""
    if on.is_local:
        for key in reversed(ROOT_METADATA):
            Path(path, key).unlink(missing_ok=True)
        shutil.rmtree(path)
        return
    roots, others = _files(on, path)
    for root in reversed(roots):
        on.fs.rm_file(root)
    # The bulk call is far quicker, but would read "run[12]" as a pattern for other stores.
    if others and not any(map(has_magic, others)):
        on.fs.rm(others)
        # It is also silent about the files that S3 refuses to delete, as `rm_file` is not.
        others = list_files(on, path)
    for file in others:
        on.fs.rm_file(file)
