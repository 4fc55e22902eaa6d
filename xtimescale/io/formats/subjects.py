"""Subjects with different electrodes on one `electrode` dim."""

import json
import math
from collections.abc import Collection, Hashable, Mapping
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from xtimescale._core.acquisition import PENDING_PROJECTORS
from xtimescale._core.alignment import as_text, in_one_order, labels_or_positions
from xtimescale._core.dims import require_dims, stacked_dims
from xtimescale._core.errors import InputError, listing, warn
from xtimescale._core.execution.coordinates import carried_coords
from xtimescale._core.execution.memory import require_memory
from xtimescale._core.leaving_out import COUNT
from xtimescale._core.marks import PART
from xtimescale._core.measurement import OF_THE_RECORDING
from xtimescale._core.results import text_labels
from xtimescale._core.status import Status
from xtimescale.io.formats.shared_axes import SharedAxis, require_same_units, shared_axis
from xtimescale.io.formats.subject_marks import joint_parts, without_marks
from xtimescale.io.formats.subject_positions import in_agreed_systems
from xtimescale.io.formats.units import channel_unit

Data = TypeVar("Data", xr.DataArray, xr.Dataset)

_VALUES = "the values"

# Parameters in which subjects are expected to differ.
_PERSONAL = {"file", "files", "path", "seed", *OF_THE_RECORDING}
_ANALYSES = ("tci.", "trf.", "timescale.", "tf.")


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
        gains the `electrode` dim. It is lazy if any input is. Each subject's bad spans are NaN in
        its own electrodes. Positions in MNI152 and MNI305 are all given in MNI305; those in
        systems that cannot agree give a warning, and the coordinate `coordinate_system`.

    Notes
    -----
    Times may differ in rounding, start and length, but must overlap and share their samples.
    Attributes that differ go into `subject_attributes` as JSON, and results with different
    parameters give a warning. Subjects share the mean of their filters if the gains agree to 0.05.

    Examples
    --------
    >>> one = xr.DataArray([[1.0, 2.0]], coords={"electrode": ["G1"], "repetition": [1, 2]})
    >>> joined = join_subjects({"S1": one, "S2": one.sel(repetition=[1])})
    >>> joined.electrode.values.tolist(), joined.values.tolist()
    (['S1:G1', 'S2:G1'], [[1.0, 2.0], [1.0, nan]])
    """
    pad = [pad] if isinstance(pad, str) else pad
    parts = _datasets(subjects, pad)
    _check_alike(parts)
    joins = {}
    for name, part in in_agreed_systems(parts).items():
        parts[name], joins[name] = without_marks(part)
    first = next(iter(parts.values()))
    axes = {
        dim: shared_axis(parts, dim, pad=dim in pad) for dim in first.dims if dim != "electrode"
    }
    counts = {name: part.sizes["electrode"] for name, part in parts.items()}

    coords: dict[Hashable, xr.Variable] = _electrode_labels(parts)
    coords |= {dim: axis.coordinate for dim, axis in axes.items() if axis.coordinate is not None}
    if any(joins.values()):
        coords[PART] = joint_parts(joins, axes["time"], counts)
    variables: dict[Hashable, xr.Variable] = {}
    for key in dict.fromkeys(key for part in parts.values() for key in part.variables):
        if key not in coords:
            own = {name: part[key] for name, part in parts.items() if key in part.variables}
            is_data = key in first.data_vars
            _check_units(own, key)
            joined = _joined_variable(key, own, axes, counts, is_data=is_data)
            joined.attrs = _joint_attributes({name: item.attrs for name, item in own.items()})
            if any(item.attrs.get("units") == "mixed" for item in own.values()):
                joined.attrs["units"] = "mixed"
            (variables if is_data else coords)[key] = joined
    attrs = _joint_attributes({name: part.attrs for name, part in parts.items()})
    result = xr.Dataset(variables, coords, attrs)
    model = next(iter(subjects.values()))
    if isinstance(model, xr.Dataset):
        return result
    array = result[_VALUES]
    array.name = model.name
    return array


def _datasets(subjects: object, pad: Collection[str]) -> dict[str, xr.Dataset]:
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
    for key, data in zip(subjects, _stacked_alike(subjects, pad), strict=True):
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


def _stacked_alike(subjects: Mapping[Any, Data], pad: Collection[str]) -> list[Data]:
    """Put stacked dims in one order, since their levels become ordinary coordinates."""
    sides = {f"subject {key!r}": data for key, data in subjects.items()}
    for dim in {dim for data in sides.values() for dim in stacked_dims(data)} - {"electrode"}:
        try:
            sides = in_one_order(sides, [dim])
        except InputError as error:
            if dim not in pad:
                warn(f"{error} They are joined by position, and each keeps its own levels.")
    return list(sides.values())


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


def _electrode_labels(parts: Mapping[str, xr.Dataset]) -> dict[Hashable, xr.Variable]:
    owners, names = list[str](), list[str]()
    for subject, part in parts.items():
        try:
            names += labels_or_positions(part["electrode"], "electrode")
        except InputError as error:
            raise InputError(f"For subject {subject!r}: {error}") from None
        owners += [subject] * part.sizes["electrode"]
    labels = [f"{subject}:{name}" for subject, name in zip(owners, names, strict=True)]
    if len(set(labels)) < len(labels):
        raise InputError("Labels of the form subject:name clash. Name the subjects without ':'.")
    coords = {"electrode": labels, "subject": owners, "electrode_name": names}
    return {key: text_labels("electrode", values) for key, values in coords.items()}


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


def _joined_variable(
    key: Hashable,
    own: Mapping[str, xr.DataArray],
    axes: Mapping[Hashable, SharedAxis],
    counts: Mapping[str, int],
    *,
    is_data: bool,
) -> xr.Variable:
    """Place the subjects' values on the shared axes. `counts` has every subject's electrodes."""
    variables = {name: item.variable.to_base_variable() for name, item in own.items()}
    dims = tuple(dict.fromkeys(dim for item in variables.values() for dim in item.dims))
    if not is_data or "electrode" not in dims:
        # These are small, and their values decide the layout.
        variables = {name: item.compute(scheduler="sync") for name, item in variables.items()}
    variables = _of_one_kind(key, variables)
    if "electrode" not in dims:
        if len(own) == len(counts) and (same := _agreed(variables, dims, axes)) is not None:
            return same
        dims = ("electrode", *dims)

    dtype = np.result_type(*(item.dtype for item in variables.values()))
    fill = _missing(key, dtype, is_data)
    sizes = {dim: axes[dim].size if dim in axes else sum(counts.values()) for dim in dims}
    chunked = [item.chunksizes for item in variables.values() if item.chunks]
    # Equal chunks are the only kind that zarr stores.
    chunks = {dim: max(max(sizes.get(dim, (1,))) for sizes in chunked) for dim in dims if chunked}
    if not chunks:
        size = 2.0 * math.prod(sizes.values()) * dtype.itemsize
        require_memory(size, "Joining the subjects", "Chunk them, as with .chunk(electrode=8).")
    pieces = []
    for name, count in counts.items():
        piece = variables.get(name, xr.Variable((), np.array(fill, _holding(dtype, fill))))
        if chunks:
            piece = piece.chunk({dim: chunks[dim] for dim in piece.dims})
        for dim in set(piece.dims) - {"electrode"}:
            piece = _placed(piece, dim, axes[dim], name, fill)
        shape = {dim: count if dim == "electrode" else sizes[dim] for dim in dims}
        pieces.append(piece.set_dims(shape))
    joined: xr.Variable = xr.Variable.concat(pieces, "electrode", combine_attrs="drop")
    joined.encoding = {}
    return joined.chunk(chunks) if chunks else joined


def _of_one_kind(key: Hashable, variables: dict[str, xr.Variable]) -> dict[str, xr.Variable]:
    """Make all text if any is: a column of one subject's table may happen to hold only numbers."""
    kinds = {item.dtype.kind for item in variables.values()}
    if kinds & set("mM") and len(kinds) > 1:
        raise InputError(
            f"{key!r} holds values of the types {listing(v.dtype for v in variables.values())}. "
            "Convert them to one type."
        )
    if not kinds & set("OUST"):
        return variables
    spell = np.vectorize(lambda value: "" if pd.isna(value) else as_text(value), otypes=[object])
    return {
        name: item.astype(object) if item.chunks else xr.Variable(item.dims, spell(item.values))
        for name, item in variables.items()
    }


def _agreed(
    variables: Mapping[str, xr.Variable],
    dims: tuple[Hashable, ...],
    axes: Mapping[Hashable, SharedAxis],
) -> xr.Variable | None:
    """Return the one variable of which every subject has a part, or None if they disagree."""
    if any(set(item.dims) != set(dims) for item in variables.values()):
        return None
    dtype = np.result_type(*(item.dtype for item in variables.values()))
    values = np.zeros([axes[dim].size for dim in dims], dtype)
    known = np.zeros(values.shape, dtype=bool)
    for name, item in variables.items():
        where = np.ix_(*(axes[dim].places[name] for dim in dims))
        ours, theirs = item.transpose(*dims).values, values[where]
        if (known[where] & (ours != theirs) & ~(pd.isna(ours) & pd.isna(theirs))).any():
            return None
        values[where], known[where] = ours[()], True
    return xr.Variable(dims, values) if known.all() else None


def _missing(key: Hashable, dtype: np.dtype[Any], is_data: bool) -> Any:
    if key == "status" and is_data and dtype.kind in "iu":
        return dtype.type(Status.NO_DATA)
    if dtype.kind in "mM":
        return np.array("NaT", dtype)[()]
    if dtype.kind == "b" and not is_data:
        return False
    return "" if dtype.kind == "O" else math.nan


def _holding(dtype: np.dtype[Any], fill: Any) -> np.dtype[Any]:
    return np.dtype(float) if fill is math.nan and dtype.kind in "iub" else dtype


def _placed(
    variable: xr.Variable, dim: Hashable, axis: SharedAxis, subject: str, fill: Any
) -> xr.Variable:
    places = axis.places[subject]
    if (np.diff(places) == 1).all():
        width, order = (int(places[0]), axis.size - 1 - int(places[-1])), None
    else:
        width, order = (0, int(places.size < axis.size)), np.full(axis.size, places.size)
        order[places] = np.arange(places.size)
    if any(width):
        variable = variable.astype(_holding(variable.dtype, fill))
        typed: Any = np.array(fill, variable.dtype)
        variable = variable.pad({dim: width}, constant_values=typed)
    return variable if order is None else variable.isel({dim: order})


def _joint_attributes(by_subject: Mapping[str, Mapping[Any, Any]]) -> dict[Hashable, Any]:
    """Keep the attributes and parameters that all share, and the rest in `subject_attributes`.

    Examples
    --------
    >>> _joint_attributes({"a": {"units": "V", "age": 30}, "b": {"units": "V"}})
    {'units': 'V', 'subject_attributes': '{"a": {"age": 30}, "b": {}}'}
    """
    shared, own = _split(by_subject)
    if pending := [
        attrs.pop(PENDING_PROJECTORS) for attrs in own.values() if PENDING_PROJECTORS in attrs
    ]:
        shared[PENDING_PROJECTORS] = ", ".join(dict.fromkeys(pending))
    # Later steps read parameters, such as the crossfade, which must outlive a differing file name.
    if "xtimescale_format" in shared and all("parameters" in attrs for attrs in own.values()):
        common, rest = _split({name: json.loads(own[name]["parameters"]) for name in own})
        if any(rest.values()) and str(shared.get("method")).startswith("prep."):
            # A subject's history goes with its own parameters, to show which step has those.
            earlier = {"input": common.pop("input")} if "input" in common else {}
            rest = {name: parameters | earlier for name, parameters in rest.items()}
        shared["parameters"] = _as_json(common)
        for name in own:
            # A later step keeps the shared parameters only if they have a shared method.
            own[name]["parameters"] = rest[name] if "method" in shared else common | rest[name]
        differing = sorted({str(key) for keys in rest.values() for key in keys} - _PERSONAL)
        if differing and str(shared.get("method", "")).startswith(_ANALYSES):
            warn(
                f"The subjects' results differ in the parameters {listing(differing)}, so they "
                "may not be comparable. See the attribute 'subject_attributes'."
            )
    if any(own.values()):
        shared["subject_attributes"] = _as_json(own)
    return shared


def _split(
    by_subject: Mapping[str, Mapping[Any, Any]],
) -> tuple[dict[Hashable, Any], dict[str, dict[Hashable, Any]]]:
    first, *others = by_subject.values()
    shared = {
        key: value
        for key, value in first.items()
        if all(key in other and _as_json(other[key]) == _as_json(value) for other in others)
        # Counts are added up over subjects, even if they happen to be equal.
        if key != COUNT
    }
    own = {
        name: {key: value for key, value in attrs.items() if key not in shared}
        for name, attrs in by_subject.items()
    }
    return shared, own


def _as_json(value: object) -> str:
    def plain(item: object) -> object:
        return item.tolist() if isinstance(item, np.ndarray | np.generic) else str(item)

    return json.dumps(value, default=plain, ensure_ascii=False)
