"""Neural data and stimuli in the Continuous-event Neural Data (CND) layout."""

from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xtimescale._core.alignment import labels_of
from xtimescale._core.arrays import Array, Floats
from xtimescale._core.errors import InputError, listing, warn
from xtimescale._core.results import TIME, provenance, text_labels
from xtimescale._core.time_axis import TimeAxis
from xtimescale.io.formats import matlab
from xtimescale.io.formats.electrodes import located
from xtimescale.io.formats.files import FilePath, existing_file
from xtimescale.io.formats.trials import padded
from xtimescale.io.formats.units import PER_METRE, PER_VOLT, check_unit, question_voltages

_CHANNEL_TYPES = {"eeg": "eeg", "ecog": "ecog", "seeg": "seeg"}
_PER_TRIAL = {
    "origTrialPosition": "original_position",
    "stimIdxs": "stimulus_index",
    "condIdxs": "condition_index",
}
# Samples by which the unit is judged.
_PROBE = 2000
Coords = dict[str, xr.Variable]


def read_cnd(
    path: FilePath,
    *,
    variable: str | None = None,
    external: bool = False,
    unit: str | None = None,
    position_unit: str | None = None,
) -> xr.DataArray:
    """Read a CND file of neural data (`dataSub1.mat`) or stimuli (`dataStim.mat`) into memory.

    It needs the extra "matlab".

    Parameters
    ----------
    path
        The MAT file, of any version.
    variable
        The struct to read, if the file has several.
    external
        Whether to add the channels of `extChan`, such as mastoids, with the type "misc".
    unit
        "V", "mV", "uV" or "nV": the unit of neural data, which CND does not record. If given,
        the values are converted to volts.
    position_unit
        "m", "cm" or "mm": the unit of `chanlocs`, which CND does not record either. If given, the
        positions are turned from EEGLAB's axes to MNE's and become `x`, `y` and `z` in metres.
        Otherwise they stay as stored, in `electrode_x` and so on.

    Returns
    -------
    DataArray
        Dims (trial, electrode, time) or (trial, feature, time), with NaN after the end of shorter
        trials. Trials count from 1. Time 0 is the first sample after `paddingStartSample`.
        The coordinate `feature_set` says which features belong together, as in a spectrogram.

    Notes
    -----
    `origTrialPosition`, `stimIdxs`, `condIdxs` and `condNames` become the coordinates
    `original_position`, `stimulus_index`, `condition_index` and `condition`. External channels are
    taken to have the same unit as the others.

    Examples
    --------
    >>> import scipy.io, tempfile
    >>> trials = np.array([np.ones((3, 2)), np.ones((5, 2))], dtype=object)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     scipy.io.savemat(f"{folder}/dataSub1.mat", {"eeg": {"data": trials, "fs": 64}})
    ...     dict(read_cnd(f"{folder}/dataSub1.mat").sizes)
    {'trial': 2, 'electrode': 2, 'time': 5}
    """
    scale = None if unit is None else check_unit("unit", unit, PER_VOLT)
    per_metre = (
        None if position_unit is None else check_unit("position_unit", position_unit, PER_METRE)
    )
    file = existing_file(path, matlab.MAT_FILE)
    name, struct = _chosen_struct(file, variable)
    where = f"In {file.name}, {name}"
    rate = matlab.scalar(struct["fs"], f"{where}.fs")
    lead = matlab.scalar(
        struct.get("paddingStartSample", 0), f"{where}.paddingStartSample", positive=False
    )
    if "chanlocs" not in struct and (name == "stim" or "names" in struct):
        if external or unit or position_unit:
            raise InputError(
                f"{file.name} holds stimuli. Leave out external= and unit=, and any position_unit=."
            )
        dim, (blocks, coords) = "feature", _features(struct, file, name)
    else:
        dim, (blocks, coords) = "electrode", _channels(struct, name, where, external)
        coords |= _positions(struct, coords["electrode"].size, per_metre, file)
    values = _side_by_side(blocks, where)
    if scale:
        values /= scale
        probe = values[0, : blocks[0].shape[2], :_PROBE]
        question_voltages(probe, file.name, f"Check unit={unit!r}.")
    coords |= _trial_coords(struct, len(values), where)
    coords["time"] = TIME.of(TimeAxis(-lead / rate, rate, values.shape[2]).values)
    parameters = {"file": file.name, "variable": name, "external": external, "unit": unit}
    parameters["position_unit"] = position_unit
    data = xr.DataArray(values, coords, ("trial", dim, "time"), name)
    try:
        labels_of(data, dim)
    except InputError as error:
        raise InputError(f"{where} repeats a name. {error}") from None
    return data.assign_attrs(
        long_name="stimulus" if dim == "feature" else "signal",
        units="V" if scale else "1",
        **provenance("read_cnd", parameters),
    )


def _chosen_struct(file: Path, variable: str | None) -> tuple[str, dict[str, Any]]:
    variables = matlab.load_variables(file)
    structs = {
        name: value
        for name, value in sorted(variables.items())
        if isinstance(value, dict) and {"data", "fs"} <= set(value)
    }
    if not structs:
        raise InputError(
            f"{file.name} is not a CND file: none of its variables ({listing(variables)}) is a "
            "struct with the fields 'data' and 'fs'. Give a dataSub or dataStim file."
        )
    if variable is None and len(structs) == 1:
        return structs.popitem()
    if variable is None or variable not in structs:
        raise InputError(
            f"{file.name} has the CND structs {listing(structs)}, and variable={variable!r}. "
            f"Choose one, as in variable={next(iter(structs))!r}."
        )
    return variable, structs[variable]


def _features(struct: dict[str, Any], file: Path, name: str) -> tuple[list[Floats], Coords]:
    where = f"In {file.name}, {name}"
    matlab.require_fields(struct, ["names"], where)
    names, cells = matlab.texts(struct["names"]), matlab.cells(struct["data"])
    if cells and isinstance(cells[0], list):
        rows = cells
    else:
        # The (feature, trial) cell comes flat from v7.3, and from v5 if either dim is 1.
        shape = matlab.stored_shape(file, f"{name}/data") if len(cells) > 1 else None
        count = shape[0] if shape else len(cells) if len(names) > 1 else 1
        rows = [cells[row::count] for row in range(count)]
    if len(rows) != len(names):
        raise InputError(
            f"{where} has {len(names)} names and {len(rows)} rows of data. data must be a cell "
            "array of features x trials, with one name per row."
        )
    blocks = [_trials(row, f"{where}.data{{{at}, :}}") for at, row in enumerate(rows, start=1)]
    names = [text or f"feature {at}" for at, text in enumerate(names, start=1)]
    widths = [block.shape[2] for block in blocks]
    labels = [label for pair in zip(names, widths, strict=True) for label in _numbered(*pair)]
    return blocks, {
        "feature": text_labels("feature", labels),
        "feature_set": text_labels("feature", np.repeat(names, widths).tolist()),
    }


def _channels(
    struct: dict[str, Any], name: str, where: str, external: bool
) -> tuple[list[Floats], Coords]:
    places = _records(struct.get("chanlocs"), "labels")
    blocks = [_trials(matlab.cells(struct["data"]), f"{where}.data", len(places))]
    count = blocks[0].shape[2]
    stated = ["".join(matlab.texts(place["labels"])) for place in places] or [""] * count
    labels = [label or str(number) for number, label in enumerate(stated, start=1)]
    kind = "".join(matlab.texts(struct.get("dataType", name))).lower()
    kinds = [_CHANNEL_TYPES.get(kind, "misc")] * count
    groups = _records(struct.get("extChan"), "description", "data") if external else []
    if external and not groups:
        raise InputError(f"{where} has no extChan with data. Leave out external=True.")
    for number, group in enumerate(groups, start=1):
        blocks.append(_trials(matlab.cells(group["data"]), f"{where}.extChan{{{number}}}.data"))
        description = "".join(matlab.texts(group.get("description"))) or f"external {number}"
        labels += _numbered(description, blocks[-1].shape[2])
    coords = {
        "electrode": text_labels("electrode", labels),
        "channel_type": text_labels("electrode", kinds + ["misc"] * (len(labels) - count)),
    }
    return blocks, coords


def _positions(struct: dict[str, Any], count: int, per_metre: float | None, file: Path) -> Coords:
    """Read `chanlocs`, which is EEGLAB's structure and so has its axes."""
    columns = {}
    for axis in "xyz":
        values = np.full(count, np.nan)
        for row, place in enumerate(_records(struct.get("chanlocs"), "labels")):
            if np.size(value := place.get(axis.upper(), [])) == 1 and not isinstance(value, str):
                values[row] = np.ravel(value)[0]
        if not np.isnan(values).all():
            columns[axis] = values
    fix = "Check position_unit=. If they lie on a unit sphere, leave it out and use a montage."
    return located(columns, dict.fromkeys(columns, per_metre), "EEGLAB", file.name, fix)


def _records(value: Any, marker: str, needed: str | None = None) -> list[dict[str, Any]]:
    """Split a struct array, or a cell of structs. `marker` is a field of one text per struct."""
    if isinstance(value, dict) and isinstance(value.get(marker), list):
        size = len(value[marker])
        whole = {k: v for k, v in value.items() if isinstance(v, list) and len(v) == size}
        value = [{key: items[row] for key, items in whole.items()} for row in range(size)]
    return [
        item
        for item in matlab.cells(value)
        if isinstance(item, dict) and (needed or marker) in item
    ]


def _trials(cells: list[Any], what: str, width: int = 0) -> Floats:
    """Stack (time, channel) matrices as (trial, time, channel). `width` is 0 if not known."""
    arrays: list[Array] = [matlab.numbers(cell, what) for cell in cells]
    if not any(array.size for array in arrays):
        raise InputError(f"{what} holds no samples. Export it again.")
    width = width or next((a.shape[1] for a in arrays if a.ndim == 2 and a.size), 1)
    for number, array in enumerate(arrays, start=1):
        # One channel and one sample both arrive as a vector.
        if array.size and array.shape[-1:] != (width,) and (array.ndim, width) != (1, 1):
            raise InputError(
                f"{what} has the size {array.shape} in trial {number}, and {width} channels "
                "elsewhere. Each trial must be time x channel."
            )
        if array.ndim > 2:
            raise InputError(f"{what} has {array.ndim} dims in trial {number}, and needs two.")
    return padded([array.reshape(-1, width) for array in arrays])


def _side_by_side(blocks: list[Floats], where: str) -> Floats:
    """Join (trial, time, channel) blocks into (trial, channel, time)."""
    if len(counts := {len(block) for block in blocks}) > 1:
        raise InputError(
            f"{where} has channels with {listing(sorted(counts))} trials. All need the same."
        )
    if len(blocks) == 1:
        return blocks[0].swapaxes(1, 2)
    return padded([channel for block in blocks for channel in block.T]).transpose(2, 0, 1)


def _numbered(name: str, count: int) -> list[str]:
    return [name] if count == 1 else [f"{name} {number}" for number in range(1, count + 1)]


def _trial_coords(struct: dict[str, Any], count: int, where: str) -> Coords:
    coords = {"trial": xr.Variable("trial", np.arange(1, count + 1))}
    for field, key in _PER_TRIAL.items():
        values = np.ravel(np.array(struct.get(field, []), dtype=object)).tolist()
        if len(values) == count and all(isinstance(value, int | float) for value in values):
            whole = all(float(value).is_integer() for value in values)
            coords[key] = xr.Variable("trial", np.array(values, dtype=int if whole else float))
        elif values:
            warn(f"{where}.{field} does not hold one number per trial, and was left out.")
    names = dict(enumerate(matlab.texts(struct.get("condNames", [])), start=1))
    if names and "condition_index" in coords:
        indices = coords["condition_index"].values.tolist()
        coords["condition"] = text_labels("trial", [names.get(index, "") for index in indices])
    return coords
