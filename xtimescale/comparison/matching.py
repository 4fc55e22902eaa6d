"""Putting the channels of several results in one order, and merging their coordinates."""

from collections.abc import Hashable, Mapping
from functools import partial
from itertools import combinations

import numpy as np
import pandas as pd
import xarray as xr

from xtimescale._core.alignment import as_text, match_labels
from xtimescale._core.arrays import Array
from xtimescale._core.dims import label_values, loaded_if_trivial
from xtimescale._core.errors import InputError, listing

Results = Mapping[str, xr.Dataset]

# An analysis can give several estimates for a channel along these.
_WITHIN_CHANNEL = {"feature", "time"}
_FLOAT32_ROUNDING = 1e-6


def in_one_order(results: Results) -> dict[str, xr.Dataset]:
    """Order each dim as the first result that labels it does. All must have the same labels."""
    _require_same_channels(results)
    ordered = dict(results)
    for dim in dict.fromkeys(str(dim) for result in results.values() for dim in result.dims):
        having = {name: result for name, result in ordered.items() if dim in result.dims}
        labels = _labels(having, dim) if len(having) > 1 else {}
        first = next(iter(labels or having))
        for name, result in having.items():
            if name not in labels:
                _require_positions(having, labels, dim, name, first)
            elif labels[name] != labels[first]:
                order = match_labels(
                    xr.DataArray(np.zeros(len(labels[name])), {dim: labels[name]}),
                    dim,
                    labels[first],
                    between=(f"the {name} result", f"the {first} result"),
                    fix=f"Select the same ones in both with .sel({dim}=...), or pad with .reindex.",
                )
                ordered[name] = result.isel({dim: order})
    return ordered


def _require_same_channels(results: Results) -> None:
    """Refuse results whose channels would be crossed with each other rather than paired."""
    dims = {name: set(result.dims) - _WITHIN_CHANNEL for name, result in results.items()}
    for (one, ours), (other, theirs) in combinations(dims.items(), 2):
        if ours != theirs and not (ours & theirs and (ours < theirs or theirs < ours)):
            raise InputError(
                f"The {one} result has channels along {listing(sorted(map(str, ours)))}, and the "
                f"{other} result along {listing(sorted(map(str, theirs)))}. Give the same dims the "
                "same names with .rename, or select the same channels in both."
            )


def _labels(having: Results, dim: str) -> dict[str, list[str]]:
    """Name each position along a dim, in the results that can."""
    naming = {
        name: [
            str(key)
            for key, coord in result.coords.items()
            if coord.dims == (dim,) and (key == dim or _holds_labels(coord.variable))
        ]
        for name, result in having.items()
    }
    indexed = [name for name, keys in naming.items() if dim in keys]
    named = indexed or [name for name, keys in naming.items() if keys]
    if not named:
        return {}
    shared = [key for key in naming[named[0]] if all(key in naming[name] for name in named)]
    # Subjects that share a dim often have electrodes of the same name, and a result keeps the
    # levels of a stacked dim without its index.
    choices = [[dim], ["subject", dim]] if indexed else [["subject", "electrode"]]
    for keys in [*choices, shared]:
        if keys and set(keys) <= set(shared):
            labels = {name: _joined(having[name], keys) for name in named}
            if all(len(set(names)) == len(names) for names in labels.values()):
                return labels
    if indexed:
        raise InputError(
            f"Some {dim} labels occur more than once, so the channels cannot be matched. Relabel "
            f"them, or give every result the coordinate 'subject' along {dim!r}."
        )
    return {}


def _holds_labels(coord: xr.Variable) -> bool:
    return coord.dtype.kind in "OUSTiu" and loaded_if_trivial(coord).chunks is None


def _joined(result: xr.Dataset, keys: list[str]) -> list[str]:
    rows = zip(*(label_values(result[key]) for key in keys), strict=True)
    return [" / ".join(map(as_text, row)) for row in rows]


def _require_positions(
    having: Results, labels: Mapping[str, list[str]], dim: str, name: str, first: str
) -> None:
    size, wanted = having[name].sizes[dim], having[first].sizes[dim]
    if size != wanted:
        raise InputError(
            f"The {name} result has {size} unlabelled entries along {dim!r}, and the {first} "
            f"result has {wanted}. Label them with .assign_coords({dim}=...)."
        )
    if any(names != labels[first] for names in labels.values()):
        raise InputError(
            f"The {name} result has no labels along {dim!r}, and the others differ in theirs or "
            f"in their order. Label it with .assign_coords({dim}=...)."
        )


def merged_coords(results: Results) -> dict[Hashable, xr.Variable]:
    """Collect the coordinates of results in one order. Those of the same name must agree."""
    merged: dict[Hashable, xr.Variable] = {}
    owners: dict[Hashable, str] = {}
    dims = {dim: name for name, result in results.items() for dim in result.dims}
    for name, result in results.items():
        for key, coord in result.coords.items():
            if key in dims and coord.dims != (key,):
                raise InputError(
                    f"{key!r} is a dim of the {dims[key]} result, and only a coordinate of the "
                    f"{name} result. Select the same in both, or .rename it in one."
                )
            if key not in merged:
                merged[key], owners[key] = coord.variable, name
            elif key not in dims:
                merged[key] = _agreed(key, merged[key], coord.variable, (owners[key], name))
    return merged


def _agreed(
    key: Hashable, first: xr.Variable, second: xr.Variable, names: tuple[str, str]
) -> xr.Variable:
    """Compare two coordinates at once, or when they are computed if that takes real work."""
    pair = [loaded_if_trivial(coord.to_base_variable()) for coord in (first, second)]
    agreed: xr.Variable = xr.apply_ufunc(
        partial(_filled, key=key, names=names),
        *pair,
        dask="parallelized",
        output_dtypes=[first.dtype],
        dask_gufunc_kwargs={"allow_rechunk": True},
    )
    agreed.attrs = {**second.attrs, **first.attrs}
    return agreed


def _filled(first: Array, second: Array, *, key: Hashable, names: tuple[str, str]) -> Array:
    """Return the first, with the second where it is missing, as it is after `reindex`."""
    ours, theirs = np.broadcast_arrays(first, second)
    if ours.dtype.kind in "fiub" and theirs.dtype.kind in "fiub":
        rounded = "f" in (ours.dtype.kind, theirs.dtype.kind)
        same = np.isclose(ours, theirs, _FLOAT32_ROUNDING, 0) if rounded else ours == theirs
    elif ours.dtype.kind == theirs.dtype.kind != "O":
        same = ours == theirs
    else:
        spelled = np.vectorize(as_text, otypes=[object])
        same = spelled(ours) == spelled(theirs)
    missing = np.asarray(pd.isna(ours))
    if (differs := ~(same | missing | pd.isna(theirs))).any():
        raise InputError(
            f"The coordinate {key!r} differs for {differs.sum()} of {differs.size} entries: it is "
            f"{listing(ours[differs], 3)} in the {names[0]} result, and "
            f"{listing(theirs[differs], 3)} in the {names[1]} result. If these are the same "
            f"channels, use .rename or .drop_vars({key!r}) on one of them."
        )
    filled = ours.copy()
    if (gaps := missing & ~pd.isna(theirs)).any():
        filled = filled if filled.dtype.kind == theirs.dtype.kind else filled.astype(object)
        filled[gaps] = theirs[gaps]
    return filled
