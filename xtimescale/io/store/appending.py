"""Joining more subjects to a stored result, after checking that they belong with it."""

from collections.abc import Hashable

import numpy as np
import xarray as xr

from xtimescale._core.alignment import in_one_order
from xtimescale._core.errors import InputError, listing
from xtimescale.io.store.identity import changes, settings_of
from xtimescale.io.store.reconciling import reconciled, with_alike_coords

_VALUES = "the values"


def check_append_dim(result: xr.Dataset | xr.DataArray, dim: object) -> None:
    """Refuse a dim along which a repeated subject could not be noticed."""
    if not isinstance(dim, str) or dim not in result.dims:
        raise InputError(
            f"append_dim={dim!r} is not among the result's dims, {listing(result.dims)}. Name the "
            "dim along which subjects differ, or make one with .expand_dims(subject=['S1'])."
        )
    if dim not in result.indexes:
        raise InputError(
            f"{dim!r} has no labels, so what is added twice could not be noticed. Give it some "
            "with .assign_coords, or use xt.join_subjects."
        )
    if not (labels := result.indexes[dim]).is_unique:
        raise InputError(
            f"The result repeats {listing(labels[labels.duplicated()].unique())} along {dim!r}. "
            "Give each its own label, as xt.join_subjects does."
        )


def appended(
    stored: xr.Dataset | xr.DataArray, result: xr.Dataset | xr.DataArray, dim: str, name: str
) -> xr.Dataset | xr.DataArray:
    """Return the stored result followed by the new one. `name` is the store's, for messages."""

    def refuse(cause: str, fix: str = "Save it under another name.") -> InputError:
        return InputError(f"Cannot add this result to {name}: {cause}. {fix}")

    if type(stored) is not type(result):
        raise refuse(f"it is a {type(result).__name__}, and the store a {type(stored).__name__}")
    if dim not in stored.indexes:
        raise refuse(f"the store has no labelled dim {dim!r}")
    if len(repeated := stored.indexes[dim].intersection(result.indexes[dim])):
        raise refuse(
            f"the store already has {listing(repeated)} along {dim!r}",
            "Leave them out. If they are another subject's, label them with xt.join_subjects.",
        )
    stored, result = reconciled(stored, result, dim)
    if found := changes(settings_of(stored.attrs), settings_of(result.attrs)):
        raise refuse("; ".join(found[:5]), "Analyse all subjects alike, or use another store.")
    old, new = _as_dataset(stored), _as_dataset(result)
    old, new = with_alike_coords(old, new, dim)
    if lone := sorted(map(str, old.variables.keys() ^ new.variables.keys())):
        raise refuse(f"only one of the two has {listing(lone)}", "Add or drop them.")
    try:
        new = _in_stored_order(old, new, dim)
    except InputError as error:
        raise InputError(f"Cannot add this result to {name}. {error}") from None
    for key, variable in old.variables.items():
        if cause := _mismatch(key, variable, new.variables[key], dim):
            raise refuse(cause)
    old, new = _lazy_text(old, new, dim), _lazy_text(new, old, dim)
    joined = xr.concat(
        [old, new], dim, data_vars="minimal", coords="minimal", compat="override", join="exact"
    )
    for key, variable in old.variables.items():
        if dim in variable.dims and joined[key].chunks is not None:
            # Else each addition would be cut to the chunks of a small first subject.
            parts = (part.variables[key] for part in (old, new))
            size = max(max(part.chunksizes.get(dim, (1,))) for part in parts)
            joined[key] = joined.variables[key].chunk({dim: size})
    if isinstance(stored, xr.Dataset):
        return joined
    array = joined[_VALUES]
    array.name = stored.name
    return array


def _as_dataset(result: xr.Dataset | xr.DataArray) -> xr.Dataset:
    return result if isinstance(result, xr.Dataset) else result.to_dataset(name=_VALUES)


def _lazy_text(part: xr.Dataset, other: xr.Dataset, dim: str) -> xr.Dataset:
    """Chunk the text that is lazy in the other part, since dask cannot choose chunks for it."""
    part = part.copy()
    for key, theirs in other.variables.items():
        ours = part.variables[key]
        is_text = ours.dtype.kind in "OTU" and dim in ours.dims
        if is_text and theirs.chunks is not None and ours.chunks is None:
            part[key] = ours.chunk(-1)
    return part


def _in_stored_order(old: xr.Dataset, new: xr.Dataset, dim: str) -> xr.Dataset:
    """Match the other dims by label, and put the levels of stacked ones in the stored order."""
    others = [other for other in old.dims if other != dim]
    new = in_one_order({"the store": old, "the result": new}, others)["the result"]
    for other in others:
        ours, theirs = (getattr(side.indexes.get(other), "names", ()) for side in (old, new))
        if ours != theirs and set(ours) == set(theirs):
            new = new.reorder_levels({other: ours})
    return new


def _mismatch(key: Hashable, old: xr.Variable, new: xr.Variable, dim: str) -> str:
    if set(old.dims) != set(new.dims):
        return f"{key!r} has the dims {listing(new.dims)}, and in the store {listing(old.dims)}"
    before, now = ({str(d): n for d, n in v.sizes.items() if d != dim} for v in (old, new))
    if found := changes(before, now, "the length of {!r}"):
        return found[0]
    if found := changes(settings_of(old.attrs), settings_of(new.attrs), f"{{}} of {key!r}"):
        return found[0]
    if _family(old.dtype) != _family(new.dtype):
        return f"{key!r} is of type {new.dtype}, and in the store {old.dtype}"
    if dim not in old.dims and not old.equals(new.transpose(*old.dims)):
        return f"{key!r} differs, and has no dim {dim!r} along which to keep both"
    return ""


def _family(dtype: np.dtype[np.generic]) -> str:
    """Group the types that join without a change of meaning."""
    return next((kinds for kinds in ("OTU", "iuf") if dtype.kind in kinds), dtype.kind)
