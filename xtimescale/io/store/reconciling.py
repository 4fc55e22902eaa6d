"""What may differ between a stored result and one that is added to it, and how it is settled.

It is what describes a recording and not its analysis, and what an earlier release did not write.
"""

import json

import numpy as np
import xarray as xr

from xtimescale._core.acquisition import PENDING_PROJECTORS
from xtimescale._core.alignment import as_text
from xtimescale._core.electrodes import POSITION
from xtimescale._core.frames import MIXED, SYSTEM, system_label
from xtimescale._core.leaving_out import COUNT, count_attribute, counted_in
from xtimescale._core.marks import BAD_SPAN, PART
from xtimescale._core.measurement import APPENDED_HISTORIES, OF_THE_RECORDING
from xtimescale._core.results import method_of, recorded_parameters
from xtimescale.io.formats.subject_positions import in_agreed_systems
from xtimescale.tci.variables import EVIDENCE, TRENDS

Result = xr.Dataset | xr.DataArray

_SINCE_FIRST_RELEASE = {*EVIDENCE, *TRENDS, "n_left_out"}
_FLAGS = ("flag_values", "flag_meanings")


def reconciled(stored: Result, result: Result, dim: str) -> tuple[Result, Result]:
    """Give both the same attributes, as far as they may differ."""
    stored, result = _without_histories(_brought_up(stored, result, dim), result, dim)
    joint: dict[str, object] = {**count_attribute(counted_in(stored) + counted_in(result))}
    if pending := stored.attrs.get(PENDING_PROJECTORS) or result.attrs.get(PENDING_PROJECTORS):
        joint[PENDING_PROJECTORS] = pending
    return _uncounted(stored).assign_attrs(joint), _uncounted(result).assign_attrs(joint)


def _uncounted(result: Result) -> Result:
    """Take each subject's count out of the attributes in which joined subjects differ."""
    subjects = json.loads(result.attrs.get("subject_attributes", "{}"))
    if not [own.pop(COUNT) for own in subjects.values() if COUNT in own]:
        return result
    result = result.assign_attrs(subject_attributes=json.dumps(subjects, ensure_ascii=False))
    if not any(subjects.values()):
        del result.attrs["subject_attributes"]
    return result


def with_alike_coords(old: xr.Dataset, new: xr.Dataset, dim: str) -> tuple[xr.Dataset, xr.Dataset]:
    """Give both the coordinates of marks if either has them, and one label for their positions."""
    old, new = old.copy(), new.copy()
    for one, other in ((old, new), (new, old)):
        for name in (BAD_SPAN, PART):
            if name in other.coords and name not in one.variables:
                _add_marks(one, other[name].variable, name, dim)
    for name, key in ((PART, "axis"), (BAD_SPAN, "channels")):
        sides = [side.variables[name].attrs for side in (old, new) if name in side.variables]
        if len({attrs.get(key) for attrs in sides}) > 1:
            # Without its list, the span of some channels is one of all.
            for attrs in sides:
                attrs.pop(key, None)
    if dim == "electrode":
        old, new = in_agreed_systems({"the store": old, "the result": new}).values()
    elif (label := system_label(new)) and all(axis in old.variables for axis in POSITION):
        for axis in POSITION:
            old[axis].attrs.setdefault(SYSTEM, label)
        if label == MIXED and SYSTEM not in old.variables:
            old.coords[SYSTEM] = new[SYSTEM].variable
    return old, new


def _add_marks(data: xr.Dataset, marks: xr.Variable, name: str, dim: str) -> None:
    """Mark other channels of a recording as the given ones, and other times as nothing."""
    if dim in marks.dims:
        shape = [data.sizes.get(own, size) for own, size in marks.sizes.items()]
        marks = xr.Variable(marks.dims, np.zeros(shape, marks.dtype), marks.attrs)
    if all(data.sizes.get(own) == size for own, size in marks.sizes.items()):
        data.coords[name] = marks


def _brought_up(stored: Result, result: Result, dim: str) -> Result:
    """Give a store of an earlier release the flags, variables and options that it could not have.

    It is known by its `status` or `epoch_status`, whose lists of meanings have only ever grown.
    """
    ours, theirs = (
        side.variables if isinstance(side, xr.Dataset) else side.coords for side in (stored, result)
    )
    flags = [
        name for name in ours if name in theirs and _has_fewer_flags(stored[name], result[name])
    ]
    if not flags:
        return stored
    stored = stored.copy()
    for name in flags:
        stored[name].attrs |= {key: result[name].attrs[key] for key in _FLAGS}
    if not (isinstance(stored, xr.Dataset) and isinstance(result, xr.Dataset)):
        return stored
    for name, variable in result.data_vars.items():
        if name in _SINCE_FIRST_RELEASE and name not in stored and dim in variable.dims:
            shape = [stored.sizes.get(own, size) for own, size in variable.sizes.items()]
            fill = np.nan if variable.dtype.kind == "f" else 0
            stored[name] = variable.dims, np.full(shape, fill, variable.dtype), variable.attrs
    old, new = recorded_parameters(stored), recorded_parameters(result)
    if "measurement_given" in new and "measurement_given" not in old:
        stored.attrs["parameters"] = json.dumps(
            old | {"measurement": None, "measurement_given": False}, ensure_ascii=False
        )
    return stored


def _has_fewer_flags(old: xr.DataArray, new: xr.DataArray) -> bool:
    before, now = (str(side.attrs.get("flag_meanings", "")) for side in (old, new))
    return bool(before) and now.startswith(before + " ")


def _without_histories(stored: Result, result: Result, dim: str) -> tuple[Result, Result]:
    """Move what differs in how two results' recordings were made to an attribute that lists it."""
    old, new = recorded_parameters(stored), recorded_parameters(result)
    differing = [
        key for key in OF_THE_RECORDING if (key in old, old.get(key)) != (key in new, new.get(key))
    ]
    keeps_history = "measurement_given" in new or method_of(result) == "timescale.spectrum"
    if not keeps_history or not (differing or APPENDED_HISTORIES in stored.attrs):
        return stored, result
    entries, parameters = json.loads(stored.attrs.get(APPENDED_HISTORIES, "[]")), []
    for side, own in ((stored, old), (result, new)):
        if moved := {key: own[key] for key in differing if key in own}:
            entries.append({dim: list(map(as_text, side.indexes[dim])), **moved})
        parameters.append({key: value for key, value in own.items() if key not in differing})
    listed = {APPENDED_HISTORIES: json.dumps(entries, ensure_ascii=False)}
    first, second = (json.dumps(own, ensure_ascii=False) for own in parameters)
    return stored.assign_attrs(listed, parameters=first), result.assign_attrs(
        listed, parameters=second
    )
