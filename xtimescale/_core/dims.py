"""Checking that data have the dims that a method needs."""

from collections.abc import Hashable, Sequence

import pandas as pd
import xarray as xr

from xtimescale._core.errors import InputError, listing


def require_dims(data: xr.DataArray | xr.Dataset, dims: Sequence[str], what: str) -> None:
    """Refuse data that lacks one of `dims` or is empty along it. `what` names it in messages."""
    for dim in dims:
        if dim not in data.dims:
            raise InputError(
                f"{what.capitalize()} has no dim {dim!r}. It needs {listing(dims)} and has "
                f"{listing(data.dims)}. {_fix(data, dim, dims)}"
            )
        if not data.sizes[dim]:
            raise InputError(f"{what.capitalize()} is empty along {dim!r}. Check its selection.")


def require_signal(data: object, dims: Sequence[str], what: str) -> None:
    """Refuse anything but a DataArray of real numbers with the given dims."""
    if isinstance(data, xr.Dataset):
        raise InputError(
            f"{what.capitalize()} is a Dataset, and a DataArray is needed. Pick one of its "
            f"variables ({listing(data.data_vars)}), as in dataset['name']."
        )
    if not isinstance(data, xr.DataArray):
        raise InputError(
            f"{what.capitalize()} is a {type(data).__name__}, and a DataArray is needed. "
            f"Label it: xr.DataArray(values, dims={tuple(dims)}, coords=...)."
        )
    require_dims(data, dims, what)
    if data.dtype.kind not in "fiub":
        raise InputError(
            f"{what.capitalize()} holds {data.dtype} values, and real numbers are needed. "
            "Convert it with .astype(float), or with abs() if it is complex."
        )


def _fix(data: xr.DataArray | xr.Dataset, dim: str, needed: Sequence[str]) -> str:
    from difflib import get_close_matches

    spare = [str(name) for name in data.dims if name not in needed]
    alike = [name for name in spare if dim.startswith(name.lower())]
    alike += get_close_matches(dim, spare, cutoff=0.5)
    if dim in data.coords and data[dim].ndim == 0:
        return f"It was selected away: keep it with .sel({dim}=[...]) or .expand_dims({dim!r})."
    if dim in data.coords and data[dim].ndim == 1:
        return f"Use .swap_dims({{{data[dim].dims[0]!r}: {dim!r}}})."
    old = alike[0] if alike else "its_name"
    return f"If it has another name, use .rename({{{old!r}: {dim!r}}})."


def stacked_dims(data: xr.DataArray | xr.Dataset) -> list[Hashable]:
    """Name the dims that have a stacked index."""
    return [dim for dim in data.dims if isinstance(data.indexes.get(dim), pd.MultiIndex)]
