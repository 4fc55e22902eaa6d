"""Lining up a variable of several named models, by label."""

from collections.abc import Mapping, Sequence
from itertools import combinations

import xarray as xr

from xtimescale._core.alignment import as_text, common_coords, in_one_order
from xtimescale._core.dims import require_signal
from xtimescale._core.errors import InputError, listing
from xtimescale._core.results import require_free_names, text_labels


def model_names(models: object) -> list[str]:
    """Return the names of two or more models."""
    if isinstance(models, xr.Dataset) or not isinstance(models, Mapping):
        raise InputError(
            f"The models are a {type(models).__name__}, and a dict of named ones is needed, as in "
            "{'bins': binned, 'envelope': plain}."
        )
    names = [as_text(name) for name in models]
    if len(set(names)) < max(2, len(names)):
        raise InputError(
            f"A comparison needs two or more models with distinct names, not {listing(names)}."
        )
    return names


def pair_coords(names: Sequence[str]) -> dict[str, xr.Variable]:
    """Label the models, and each pair of them in the order given."""
    pairs = list(combinations(names, 2))
    return {
        "model": text_labels("model", names),
        "pair": text_labels("pair", [f"{first} - {second}" for first, second in pairs]),
        "first_model": text_labels("pair", [first for first, _ in pairs]),
        "second_model": text_labels("pair", [second for _, second in pairs]),
    }


def stack_models(arrays: Mapping[str, xr.DataArray], dims: Sequence[str]) -> xr.DataArray:
    """Join one array of each model along `model`. All need the same dims, among them `dims`."""
    (name, first), *_ = arrays.items()
    if dims[0] not in first.dims and dims[0] not in getattr(first, "coords", {}):
        raise InputError(
            f"The model {name!r} has the dims {listing(first.dims)}, and the test runs across "
            f"{dims[0]!r}. Join the subjects' results with xr.concat(results, 'subject'), or name "
            "another dim with dim=."
        )
    require_signal(first, dims, f"the model {name!r}")
    require_free_names(["model"], {*first.dims, *first.coords}, f"the model {name!r}")
    for other, array in arrays.items():
        require_signal(array, [], f"the model {other!r}")
        if set(array.dims) != set(first.dims):
            raise InputError(
                f"The model {name!r} has the dims {listing(first.dims)} and {other!r} has "
                f"{listing(array.dims)}. Select or average until they have the same."
            )
    sides = {f"the model {other!r}": array for other, array in arrays.items()}
    matched = list(in_one_order(sides, first.dims, strict=True).values())
    values = [array.variable.transpose(*first.dims) for array in matched]
    return xr.DataArray(xr.Variable.concat(values, "model"), coords=common_coords(matched))
