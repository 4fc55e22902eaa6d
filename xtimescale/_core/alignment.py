"""Matching two arrays by label, and two time axes by rate and origin."""

import re
import unicodedata
from collections import Counter
from collections.abc import Hashable, Iterable, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from xtimescale._core.arrays import Integers
from xtimescale._core.errors import InputError, listing


def as_text(label: object) -> str:
    """Spell a label as a table would, so that 1, 1.0, b"1" and "1" are the same label."""
    if isinstance(label, bytes):
        label = label.decode()
    if isinstance(label, float | np.floating) and float(label).is_integer():
        return str(int(label))
    # An accent can be stored on its letter or after it, and macOS file names do the latter.
    return unicodedata.normalize("NFC", str(label))


def natural_key(label: str) -> tuple[list[int | str], str]:
    """Sort key that puts "order2" before "order10"."""
    parts = re.split(r"([0-9]+)", label)
    return [int(part) if index % 2 else part for index, part in enumerate(parts)], label


def labels_of(data: xr.DataArray, dim: str) -> list[str] | None:
    """Return the labels along a dim as text, or None without any. They must be distinct."""
    if dim not in data.coords:
        return None
    labels = [as_text(label) for label in data[dim].values]
    if repeated := [label for label, count in Counter(labels).items() if count > 1]:
        raise InputError(
            f"The {dim} labels {listing(repeated)} occur more than once. Each must be distinct: "
            f"relabel them with .assign_coords({dim}=...)."
        )
    return labels


def label_order(data: xr.DataArray, dim: str) -> Integers:
    """Return the positions along a dim in the order of their labels, whatever the array's own."""
    if dim not in data.coords:
        return np.arange(data.sizes[dim])
    if data[dim].dtype.kind in "fiumM":
        return np.argsort(data[dim].values, kind="stable")
    keys = [natural_key(as_text(label)) for label in data[dim].values]
    return np.array(sorted(range(len(keys)), key=keys.__getitem__), dtype=np.intp)


def match_labels(
    data: xr.DataArray, dim: str, wanted: Sequence[str], *, between: tuple[str, str], fix: str
) -> Integers:
    """Return the position in `data` of each wanted label. Both sides must have the same set.

    `between` names the data and the owner of `wanted` in messages.
    """
    ours, theirs = between
    labels = labels_of(data, dim)
    if labels is None:
        if data.sizes[dim] != len(wanted):
            raise InputError(
                f"{ours.capitalize()} has {data.sizes[dim]} unlabelled entries along {dim!r} and "
                f"{theirs} has {len(wanted)}. Label them with .assign_coords({dim}=...)."
            )
        return np.arange(len(wanted))
    wanted = [as_text(label) for label in wanted]
    position = {label: index for index, label in enumerate(labels)}
    missing, extra = _without(wanted, labels), _without(labels, wanted)
    if missing or extra:
        raise InputError(
            f"The {dim} labels do not match. Only in {theirs}: {listing(missing)}. "
            f"Only in {ours}: {listing(extra)}. {fix}"
        )
    return np.array([position[label] for label in wanted], dtype=np.intp)


def ordered_like(
    data: xr.DataArray,
    like: xr.DataArray,
    names: tuple[str, str],
    dims: Iterable[Hashable] | None = None,
) -> xr.DataArray:
    """Put `data` in the order of `like` along the `dims` of both, by default all but time."""
    for dim in map(str, [d for d in data.dims if d != "time"] if dims is None else dims):
        if dim not in data.dims or dim not in like.dims:
            continue
        if keys := _compound_key(data, like, dim):
            ours, theirs = (_joined_labels(side, keys) for side in (data, like))
            if ours != theirs:
                fix = "Select the same ones in both."
                labelled = xr.DataArray(np.zeros(len(ours)), {dim: ours})
                data = data.isel({dim: match_labels(labelled, dim, theirs, between=names, fix=fix)})
        elif dim not in like.coords:
            if data.sizes[dim] != like.sizes[dim]:
                raise InputError(
                    f"Along {dim!r}, {names[0]} has {data.sizes[dim]} entries and {names[1]} has "
                    f"{like.sizes[dim]}. Select the same ones in both."
                )
        elif dim not in data.coords or not np.array_equal(data[dim].values, like[dim].values):
            fix = f"Select the same ones in both with .sel({dim}=...)."
            order = match_labels(data, dim, labels_of(like, dim) or [], between=names, fix=fix)
            data = data if (np.diff(order) > 0).all() else data.isel({dim: order})
    return data


def _compound_key(data: xr.DataArray, like: xr.DataArray, dim: str) -> list[str]:
    """Name the coordinates that label a dim together, if its own labels are not enough.

    A result keeps the levels of a stacked dim without its index, and subjects that share a dim
    often have electrodes of the same name.
    """
    indexes = [side.indexes[dim] for side in (data, like) if dim in side.indexes]
    if stacked := [index for index in indexes if isinstance(index, pd.MultiIndex)]:
        keys = [str(name) for name in stacked[0].names]
    elif not indexes:
        keys = ["subject", "electrode"]
    else:
        keys = [] if all(index.is_unique for index in indexes) else ["subject", dim]
    shared = all(k in side.coords and side[k].dims == (dim,) for side in (data, like) for k in keys)
    return keys if shared else []


def _joined_labels(data: xr.DataArray, keys: list[str]) -> list[str]:
    rows = zip(*(data[key].values for key in keys), strict=True)
    return [" / ".join(map(as_text, row)) for row in rows]


def _without(labels: Iterable[Hashable], others: Iterable[Hashable]) -> list[Hashable]:
    known = set(others)
    return [label for label in labels if label not in known]
