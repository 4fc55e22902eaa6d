"""Finding one axis on which the entries of several subjects all have a place."""

from collections.abc import Hashable, Mapping
from typing import NamedTuple

import numpy as np
import xarray as xr

from xtimescale._core.alignment import labels_of, same_rate, samples_after, without_rounding
from xtimescale._core.arrays import Array
from xtimescale._core.errors import InputError, listing
from xtimescale._core.execution.memory import require_memory
from xtimescale._core.results import TIME
from xtimescale._core.time_axis import TimeAxis, time_axis


class SharedAxis(NamedTuple):
    """The joint coordinate, if any, and the position on it of each subject's entries."""

    size: int
    coordinate: xr.Variable | None
    places: dict[str, Array]


def shared_axis(subjects: Mapping[str, xr.Dataset], dim: Hashable, *, pad: bool) -> SharedAxis:
    """Match the subjects along a dim. Unless it may be padded, each must have every entry."""
    labelled = {name: data for name, data in subjects.items() if dim in data.coords}
    if not labelled:
        axis = SharedAxis(max(data.sizes[dim] for data in subjects.values()), None, {})
    elif dim == "time" and all(data.sizes[dim] > 1 for data in labelled.values()):
        axis = _shared_times(labelled)
    else:
        axis = _shared_labels(labelled, dim)
    for name, data in subjects.items():
        if name not in labelled:
            if data.sizes[dim] != axis.size and (labelled or not pad):
                raise InputError(
                    f"Subject {name!r} has {data.sizes[dim]} unlabelled entries along {dim!r}, and "
                    f"others have {axis.size}. Label them with .assign_coords({dim}=...)."
                )
            axis.places[name] = np.arange(data.sizes[dim])
        elif axis.coordinate is not None and not pad and data.sizes[dim] < axis.size:
            lacking = np.delete(axis.coordinate.values, axis.places[name])
            raise InputError(
                f"The {dim} labels do not match: subject {name!r} lacks {listing(lacking)}. "
                f"Correct the labels, or add {dim!r} to pad= to fill in NaN."
            )
    return axis


def _shared_times(subjects: Mapping[str, xr.Dataset]) -> SharedAxis:
    axes = {}
    for name, data in subjects.items():
        try:
            axes[name] = time_axis(data)
        except InputError as error:
            raise InputError(f"For subject {name!r}: {error}") from None
    # The longest recording shows the rate most exactly.
    model_name = max(axes, key=lambda name: axes[name].size)
    model, firsts = axes[model_name], {}
    for name, axis in axes.items():
        if not same_rate(axis.rate, model.rate, axis.size):
            raise InputError(
                f"Subject {name!r} is sampled at {axis.rate:.10g} Hz and subject {model_name!r} "
                f"at {model.rate:.10g} Hz. Bring them to one rate with .prep.resample(...)."
            )
        if (first := samples_after(axis, model)) is None:
            raise InputError(
                f"The samples of subject {name!r}, from {axis.start:.10g} s, fall between those "
                f"of subject {model_name!r}, from {model.start:.10g} s. Shift their time "
                "coordinates onto one grid, or use .interp(time=...)."
            )
        firsts[name] = first
    low = min(firsts.values())
    size = max(firsts[name] + axis.size for name, axis in axes.items()) - low
    fix = "Measure each subject's time from a common event, such as the start of the recording."
    if any(firsts[name] >= model.size or firsts[name] <= -axes[name].size for name in axes):
        spans = ", ".join(f"{n!r} {a.start:.10g} to {a.stop:.10g} s" for n, a in axes.items())
        raise InputError(f"The subjects' times do not overlap: {spans}. {fix}")
    require_memory(16.0 * size, "The joint time coordinate", fix)
    times = TimeAxis(model.start + low / model.rate, model.rate, size).values
    places = {name: firsts[name] - low + np.arange(axis.size) for name, axis in axes.items()}
    return SharedAxis(size, TIME.of(times), places)


def _shared_labels(subjects: Mapping[str, xr.Dataset], dim: Hashable) -> SharedAxis:
    coords = {name: data[dim] for name, data in subjects.items()}
    require_same_units(coords, f"the {dim} coordinate")
    try:
        keys: dict[str, Array] = {
            name: np.array(labels_of(coord, str(dim)), dtype=object)
            for name, coord in coords.items()
        }
    except InputError as error:
        raise InputError(f"In one of the subjects: {error}") from None
    kinds = {coord.dtype.kind for coord in coords.values()}
    ordered = kinds <= set("fiu") or kinds in ({"m"}, {"M"})
    if ordered:
        keys = {name: coord.values for name, coord in coords.items()}
    if ordered and "f" in kinds:
        if blank := [name for name, own in keys.items() if not np.isfinite(own).all()]:
            raise InputError(f"Subject {blank[0]!r} has missing or infinite labels. Fill them in.")
        keys = without_rounding(keys)
    labels = list(dict.fromkeys(label for own in keys.values() for label in own))
    if ordered and all((own[1:] > own[:-1]).all() for own in keys.values()):
        labels.sort()
    place = {label: index for index, label in enumerate(labels)}
    places = {name: np.array([place[label] for label in own]) for name, own in keys.items()}
    values = np.array(labels, dtype=None if ordered else object)
    attrs = dict(next(iter(coords.values())).attrs)
    return SharedAxis(len(labels), xr.Variable((dim,), values, attrs), places)


def require_same_units(variables: Mapping[str, xr.DataArray], what: str) -> None:
    """Refuse subjects whose `units` differ."""
    units = {variable.attrs.get("units"): name for name, variable in variables.items()}
    if len(units) > 1:
        found = ", ".join(f"{unit!r} for subject {name!r}" for unit, name in units.items())
        raise InputError(
            f"The units of {what} differ: {found}. Convert the values, and set the same "
            ".attrs['units'] on each."
        )
