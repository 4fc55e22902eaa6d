"""Subjects with different electrodes on one `electrode` dim."""

from collections.abc import Collection, Hashable, Mapping
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from xtimescale._core.dims import as_text, carried_coords, labels_of, require_dims
from xtimescale._core.errors import InputError, listing
from xtimescale._core.variables import text_labels
from xtimescale.io.formats.joint_attributes import joint_attributes
from xtimescale.io.formats.joint_variables import joined_variable
from xtimescale.io.formats.shared_axes import require_same_units, shared_axis
from xtimescale.io.formats.units import channel_unit

Data = TypeVar("Data", xr.DataArray, xr.Dataset)

_VALUES = "the values"


def join_subjects(
    subjects: Mapping[Any, Data], *, pad: Collection[str] = ("repetition", "trial", "time")
) -> Data:
    """Put the electrodes of several subjects on one `electrode` dim.

    Parameters
    ----------
    subjects
        Arrays, or result Datasets, by subject. All need the same dims, in any order, and the same
        units and sampling rate. Other dims than `electrode` are matched by label.
    pad
        The dims along which subjects may differ, and are filled up with NaN. Along any other,
        labels that do not match are an error.

    Returns
    -------
    DataArray or Dataset
        With electrodes labelled `subject:name`, and the coordinates `subject` and
        `electrode_name`. A coordinate in which subjects differ, such as each trial's condition,
        gains the `electrode` dim. It is lazy if any input is.

    Examples
    --------
    >>> one = xr.DataArray([[1.0, 2.0]], coords={"electrode": ["G1"], "repetition": [1, 2]})
    >>> joined = join_subjects({"S1": one, "S2": one.sel(repetition=[1])})
    >>> joined.electrode.values.tolist(), joined.values.tolist()
    (['S1:G1', 'S2:G1'], [[1.0, 2.0], [1.0, nan]])
    """
    parts = _datasets(subjects)
    _check_alike(parts)
    first = next(iter(parts.values()))
    pad = [pad] if isinstance(pad, str) else pad
    axes = {
        dim: shared_axis(parts, dim, pad=dim in pad) for dim in first.dims if dim != "electrode"
    }
    counts = {name: part.sizes["electrode"] for name, part in parts.items()}

    coords: dict[Hashable, xr.Variable] = _electrode_labels(parts)
    coords |= {dim: axis.coordinate for dim, axis in axes.items() if axis.coordinate is not None}
    variables: dict[Hashable, xr.Variable] = {}
    for key in dict.fromkeys(key for part in parts.values() for key in part.variables):
        if key not in coords:
            own = {name: part[key] for name, part in parts.items() if key in part.variables}
            is_data = key in first.data_vars
            _check_units(own, key)
            joined = joined_variable(key, own, axes, counts, is_data=is_data)
            joined.attrs = joint_attributes({name: item.attrs for name, item in own.items()})
            if any(item.attrs.get("units") == "mixed" for item in own.values()):
                joined.attrs["units"] = "mixed"
            (variables if is_data else coords)[key] = joined
    attrs = joint_attributes({name: part.attrs for name, part in parts.items()})
    result = xr.Dataset(variables, coords, attrs)
    model = next(iter(subjects.values()))
    if isinstance(model, xr.Dataset):
        return result
    array = result[_VALUES]
    array.name = model.name
    return array


def _datasets(subjects: object) -> dict[str, xr.Dataset]:
    if not isinstance(subjects, Mapping) or isinstance(subjects, xr.Dataset) or not subjects:
        raise InputError(
            f"subjects is a {type(subjects).__name__} that does not name any. Give a dict, as in "
            "{'S1': first, 'S2': second}."
        )
    kinds = {type(data) for data in subjects.values()}
    if kinds not in ({xr.DataArray}, {xr.Dataset}):
        raise InputError(
            f"The subjects are of type {listing(sorted(kind.__name__ for kind in kinds))}. Give "
            "all as DataArrays, or all as Datasets."
        )
    parts = {}
    for key, data in subjects.items():
        if (name := as_text(key)) in parts:
            raise InputError(f"Two subjects are called {name!r}. Give each its own name.")
        require_dims(data, ["electrode"], f"subject {name!r}")
        coords = carried_coords(data, data.dims)
        if "subject" in data.dims or (
            "subject" in coords
            and not set(map(as_text, coords["subject"].values.ravel())) <= {name}
        ):
            raise InputError(
                f"Subject {name!r} already has another 'subject' coordinate or dim. Join all "
                "subjects in one call, or use .drop_vars('subject') or .rename(subject=...)."
            )
        if "electrode_name" in coords:
            coords["former_electrode_name"] = coords.pop("electrode_name")
        if isinstance(data, xr.DataArray):
            parts[name] = xr.Dataset({_VALUES: data.variable}, coords)
        else:
            variables = {key: item.variable for key, item in data.data_vars.items()}
            parts[name] = xr.Dataset(variables, coords, data.attrs)
    return parts


def _check_alike(parts: Mapping[str, xr.Dataset]) -> None:
    first_name, first = next(iter(parts.items()))
    for name, part in parts.items():
        for what, ours, theirs in (
            ("dims", set(part.dims), set(first.dims)),
            ("variables", set(part.data_vars), set(first.data_vars)),
        ):
            if ours != theirs:
                raise InputError(
                    f"The subjects differ in their {what}. Only in {name!r}: "
                    f"{listing(ours - theirs)}. Only in {first_name!r}: {listing(theirs - ours)}. "
                    "Rename, add or drop them, so that all subjects have the same."
                )


def _check_units(own: Mapping[str, xr.DataArray], key: Hashable) -> None:
    what = str(key) if key == _VALUES else repr(key)
    uniform = {name: item for name, item in own.items() if item.attrs.get("units") != "mixed"}
    require_same_units(uniform, what)
    if len(uniform) == len(own):
        return
    # With triggers among the channels, the units of each type of channel must agree.
    seen: dict[str, tuple[str, set[str]]] = {}
    for name, item in own.items():
        channels = pd.DataFrame(
            {
                "kind": _per_electrode(item, "channel_type", ""),
                "unit": [
                    channel_unit(str(unit), str(item.attrs.get("units")))
                    for unit in _per_electrode(item, "unit", item.attrs.get("units"))
                ],
            }
        )
        for kind, rows in channels[~channels["kind"].isin(["stim", "misc"])].groupby("kind"):
            other, units = seen.setdefault(str(kind), (name, set(rows["unit"])))
            if units != set(rows["unit"]):
                raise InputError(
                    f"The units of the {kind} channels differ: {listing(units)} for subject "
                    f"{other!r}, {listing(set(rows['unit']))} for subject {name!r}. Convert them."
                )


def _per_electrode(data: xr.DataArray, key: str, default: object) -> Any:
    return np.broadcast_to(data.coords.get(key, default), data.sizes["electrode"])


def _electrode_labels(parts: Mapping[str, xr.Dataset]) -> dict[Hashable, xr.Variable]:
    owners, names = list[str](), list[str]()
    for subject, part in parts.items():
        try:
            own = labels_of(part["electrode"], "electrode")
        except InputError as error:
            raise InputError(f"For subject {subject!r}: {error}") from None
        names += own or map(str, range(part.sizes["electrode"]))
        owners += [subject] * part.sizes["electrode"]
    labels = [f"{subject}:{name}" for subject, name in zip(owners, names, strict=True)]
    if len(set(labels)) < len(labels):
        raise InputError("Labels of the form subject:name clash. Name the subjects without ':'.")
    coords = {"electrode": labels, "subject": owners, "electrode_name": names}
    return {key: text_labels("electrode", values) for key, values in coords.items()}
