"""Several kinds of feature as one stimulus."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from xtimescale._core.alignment import (
    as_text,
    in_one_order,
    same_times,
    same_values,
)
from xtimescale._core.arrays import float_type
from xtimescale._core.dims import require_signal
from xtimescale._core.errors import InputError, listing
from xtimescale._core.marks import without_bad_spans
from xtimescale._core.results import origin_of, provenance, text_labels
from xtimescale.sound.feature_dim import (
    FEATURE_DIMS,
    Coords,
    as_features,
    feature_labels,
    fold,
    folded_coords,
    folded_labels,
)

# A feature that lacks one of these is the same all along it.
_PRESENTATION_DIMS = ("trial", "source", "sequence", "repetition", "subject", "channel")


def stack_features(
    features: Mapping[str, xr.DataArray] | xr.Dataset, *, dims: str | Sequence[str] | None = None
) -> xr.DataArray:
    """Join named features along one `feature` dim, with each one's name as its `group`.

    Parameters
    ----------
    features : each (time, ...)
        They need the same times. Other dims are matched by label, and a feature that lacks one is
        repeated along it. Values are not rescaled.
    dims
        The dims that count features, beside `feature` and `frequency`. By default those that not
        all of the features have, except trial, source, sequence, repetition, subject and channel.

    Returns
    -------
    xarray.DataArray
        (..., feature, time), lazy if any feature is. Coordinates such as `frequency` and `bin` lie
        along `feature`, and are NaN or "" for the groups without them.

    Examples
    --------
    >>> envelope = xr.DataArray([1.0, 2.0], coords={"time": [0, 0.01]})
    >>> bands = envelope.expand_dims(frequency=[250, 500])
    >>> stack = stack_features({"envelope": envelope, "bands": bands})
    >>> stack.feature.values.tolist(), stack.group.values.tolist()
    (['envelope', 'bands 250 Hz', 'bands 500 Hz'], ['envelope', 'bands', 'bands'])
    """
    named = {name: without_bad_spans(data) for name, data in _named(features).items()}
    own = _feature_dims(list(named.values()), dims)
    carried = {
        dim: size for data in named.values() for dim, size in data.sizes.items() if dim not in own
    }
    sounds = {"source", "trial"}
    if sounds <= set(carried) and not any(sounds <= set(data.dims) for data in named.values()):
        raise InputError(
            "Some features list their sounds along 'source' and others along 'trial', which would "
            "pair every sound with every other. Use .rename(source='trial'), or if that is meant, "
            ".broadcast_like."
        )
    named = _aligned(named, [str(dim) for dim in carried])
    dtype = np.result_type(*(float_type(data.dtype) for data in named.values()))

    blocks, labels, groups, coords = [], [], [], []
    for name, data in named.items():
        sizes = {dim: size for dim, size in data.sizes.items() if dim in own}
        block = fold(data.variable, sizes)
        blocks.append(block.set_dims({**carried, "feature": block.sizes["feature"]}))
        labels += [(name, *words) for words in folded_labels(data, list(sizes))]
        groups += [name] * block.sizes["feature"]
        coords.append(folded_coords(data.drop_vars("group", errors="ignore"), sizes))
    joint = _joint_coords(coords, [block.sizes["feature"] for block in blocks], carried)
    joint.update(feature=feature_labels(labels), group=text_labels("feature", groups))

    units = {name: str(data.attrs.get("units", "1")) for name, data in named.items()}
    origins = {name: {"units": units[name], **origin_of(data)} for name, data in named.items()}
    attrs = {
        "long_name": "stimulus features",
        "units": next(iter(units.values())) if len(set(units.values())) == 1 else "mixed",
        **provenance("sound.stack_features", {"groups": origins}),
    }
    widest = max(named.values(), key=lambda data: len(set(data.dims) - own))
    order = list(dict.fromkeys([*(dim for dim in carried if dim not in widest.dims), *widest.dims]))
    return as_features(_joined(blocks, dtype), order, joint, "features", attrs)


def _joined(blocks: list[xr.Variable], dtype: np.dtype[Any]) -> xr.Variable:
    """Join along the last dim. In memory, converting on the way saves a copy of wide features."""
    if any(block.chunks is not None for block in blocks):
        lazy: xr.Variable = xr.Variable.concat([one.astype(dtype) for one in blocks], "feature")
        return lazy
    values = np.concatenate([block.values for block in blocks], axis=-1, dtype=dtype)
    return xr.Variable(blocks[0].dims, values)


def _named(features: Any) -> dict[str, xr.DataArray]:
    if not isinstance(features, Mapping) or not len(features):
        raise InputError(
            f"features is a {type(features).__name__} without named features. Give one or more, "
            "as in {'envelope': envelope, 'onset': onset}."
        )
    named = {as_text(name): data for name, data in features.items()}
    if len(named) < len(features) or "" in named:
        raise InputError(f"The features are named {listing(features)}. Give each its own name.")
    for name, data in named.items():
        require_signal(data, ("time",), f"the feature {name!r}")
    return named


def _feature_dims(arrays: list[xr.DataArray], dims: str | Sequence[str] | None) -> set[Hashable]:
    present = {dim for data in arrays for dim in data.dims} - {"time"}
    if dims is None:
        unshared = {dim for dim in present if any(dim not in data.dims for data in arrays)}
        return {*FEATURE_DIMS, *unshared.difference(_PRESENTATION_DIMS)}
    chosen = [dims] if isinstance(dims, str) else list(dims)
    if unknown := [dim for dim in chosen if dim not in present]:
        raise InputError(
            f"dims names {listing(unknown)}. Choose from the features' dims other than time: "
            f"{listing(sorted(map(str, present)))}."
        )
    return {*FEATURE_DIMS, *chosen}


def _aligned(named: dict[str, xr.DataArray], dims: list[str]) -> dict[str, xr.DataArray]:
    """Put each dim in the order of the first feature that labels it."""
    sides = {f"the feature {name!r}": data for name, data in named.items()}
    same_times(sides)
    fix = "Select the same ones of each, or if they are features, pass dims={dim!r}."
    ordered = in_one_order(sides, set(dims) - {"time"}, fix=fix, strict=True)
    return dict(zip(named, ordered.values(), strict=True))


def _joint_coords(parts: list[Coords], counts: list[int], carried: Mapping[Any, int]) -> Coords:
    """Keep the coordinates that all agree on, and lay those that differ along `feature`."""
    joint: Coords = {}
    for key in dict.fromkeys(key for part in parts for key in part):
        found = [part[key] for part in parts if key in part]
        agreed = all(
            "feature" not in coord.dims and same_values(found[0], coord) for coord in found
        )
        if key in carried:
            # A feature that is repeated along the dim may still name the place it was taken from.
            if indexes := [coord for coord in found if coord.dims == (key,)]:
                joint[key] = indexes[0]
        elif agreed and (found[0].ndim or len(found) == len(parts)):
            joint[key] = found[0]
        elif all(set(coord.dims) <= {"feature"} for coord in found):
            joint[key] = _filled([part.get(key) for part in parts], counts)
    return joint


def _filled(coords: list[xr.Variable | None], counts: list[int]) -> xr.Variable:
    found = [coord for coord in coords if coord is not None]
    kinds = {coord.dtype.kind for coord in found}
    missing = np.array(np.nan) if kinds <= set("fiub") else np.array("", dtype=object)
    pieces = []
    for coord, count in zip(coords, counts, strict=True):
        piece = fold(xr.Variable((), missing) if coord is None else coord, {"feature": count})
        if missing.dtype == object:
            piece = text_labels("feature", [as_text(label) for label in piece.values])
        pieces.append(piece)
    return xr.Variable("feature", xr.Variable.concat(pieces, "feature").data, found[0].attrs)
