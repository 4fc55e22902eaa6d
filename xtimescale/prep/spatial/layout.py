"""What the coordinates of a recording say about its electrodes."""

import re
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Sequence, Set
from typing import TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from xtimescale._core import frames
from xtimescale._core.alignment import as_text
from xtimescale._core.arrays import Array, Booleans, Floats, Integers
from xtimescale._core.dims import require_dims
from xtimescale._core.electrodes import VOLTAGE_TYPES, texts
from xtimescale._core.errors import InputError, listing, warn
from xtimescale._core.execution.coordinates import carried_coords, values_along

Result = TypeVar("Result", xr.DataArray, xr.Dataset)

# What clinical amplifiers call their other inputs. Nihon Kohden's "$A1" and "$A2" hold volts.
_AUXILIARY = re.compile(
    r"((POL|EEG)\s+)?"
    r"(E[CK]G|EMG|[HV]?EOG|S[AP]O2|PLETH|OSAT|RESP|PULSES?|TRIG(GER)?S?|STATUS|MARKERS?|EVENTS?"
    r"|AUDIO|MIC|PHOTIC|DC|\$A[12]$)[LR]?(?![A-Z'\u2032\u2019])",
    re.IGNORECASE,
)
_ALSO_SHAFTS = re.compile(r"(DC|MIC)\W*\d", re.IGNORECASE)


def names(data: xr.DataArray) -> Array:
    """Return the name of each electrode, or its number if there are none."""
    index = data.indexes.get("electrode")
    if isinstance(index, pd.MultiIndex):
        return texts(data, str([level for level in index.names if level != "subject"][-1]))
    return texts(data.assign_coords(electrode=data["electrode"].values), "electrode")


def subjects(data: xr.DataArray) -> Array:
    """Return whose each electrode is; empty text if that is not said, or `subject` is a dim."""
    if "subject" in data.dims:
        return np.full(data.sizes["electrode"], "", dtype=object)
    return texts(data, "subject")


def own_names(data: xr.DataArray) -> Array:
    """Return the names without the "subject:" that joining subjects puts before them."""
    both = zip(names(data), subjects(data), strict=True)
    return np.array([name.removeprefix(f"{who}:") for name, who in both], dtype=object)


def positions(data: xr.DataArray) -> Floats:
    """Return the positions as (electrode, 3), NaN where they are unknown.

    Those of one subject and channel type are in one frame, so that distances between them hold.
    """
    if not {"x", "y", "z"} <= set(data.coords):
        return np.full((data.sizes["electrode"], 3), np.nan)
    columns = [np.asarray(values_along(data, axis, "electrode"), float) for axis in "xyz"]
    # Any one unit will do for telling near from far.
    scales = [frames.PER_METRE.get(data[axis].attrs.get("units", "m"), 1) for axis in "xyz"]
    points: Floats = np.column_stack(columns) / scales
    points[~np.isfinite(points).all(axis=1)] = np.nan
    if frames.system_label(data) == frames.MIXED:
        systems, placed = frames.systems_of(data), ~np.isnan(points[:, 0])
        for members in groups(placed, subjects(data), texts(data, "channel_type")):
            points[members] = _in_one_frame(points[members], systems[members], names(data)[members])
    return points


def _in_one_frame(points: Floats, systems: Array, labels: Array) -> Floats:
    if len(set(systems) - {""}) < 2:
        return points
    points, each = frames.in_common_frames(points, systems)
    usual = Counter(each[each != ""]).most_common(1)[0][0]
    if (apart := ~np.isin(each, ("", usual))).any():
        warn(
            f"The positions of {listing(labels[apart])} are in another coordinate system "
            f"({listing(sorted(set(systems[apart])))}) than the others ({usual!r}), and are not "
            "used. Give all positions in one system."
        )
        points[apart] = np.nan
    return points


def is_neural(data: xr.DataArray, types: Sequence[str] = VOLTAGE_TYPES) -> Booleans:
    """Return whether each channel records from the brain, by its type or else by its name."""
    kinds = [kind.lower() for kind in texts(data, "channel_type")]
    # EDF and BrainVision store no types, and MNE then calls every channel "eeg".
    return np.array(
        [
            not _AUXILIARY.match(name) if kind in ("", "eeg") else kind in types
            for kind, name in zip(kinds, own_names(data), strict=True)
        ]
    )


def require_neural(data: xr.DataArray, types: Sequence[str] = VOLTAGE_TYPES) -> Booleans:
    """Return `is_neural`, and refuse a recording without any such channel."""
    neural = is_neural(data, types)
    if not neural.any():
        raise InputError(
            f"None of the channels {listing(names(data))} is neural, going by their names and "
            f"types ({listing(sorted(set(texts(data, 'channel_type')) - {''}))}). Set the "
            f"coordinate 'channel_type' of those that are to one of {listing(types)}."
        )
    by_name = own_names(data)[~neural & np.isin(texts(data, "channel_type"), ("", "eeg"))]
    if doubtful := [name for name in by_name if _ALSO_SHAFTS.match(name)]:
        warn(
            f"By their names, {listing(doubtful)} are taken for auxiliary inputs and not for "
            "contacts. Settle it by setting their 'channel_type' to 'misc' or to 'seeg'."
        )
    return neural


def require_one_unit(data: xr.DataArray, members: Integers) -> None:
    """Refuse to combine channels whose values are in different units."""
    units = texts(data, "unit")[members]
    if len(found := sorted(set(units) - {""})) > 1:
        rarest = min(found, key=list(units).count)
        raise InputError(
            f"Channels in different units ({listing(found)}) cannot be combined: "
            f"{listing(names(data)[members][units == rarest])} are in {rarest!r}. Convert them, "
            "or if they are not neural, set their 'channel_type' to 'misc'."
        )


def groups(among: Booleans, *keys: Iterable[Hashable]) -> list[Integers]:
    """Split the chosen electrodes into those that agree in all keys, in order of appearance."""
    found: dict[Hashable, list[int]] = {}
    for index, key in enumerate(zip(*keys, strict=True)):
        if among[index]:
            found.setdefault(key, []).append(index)
    return [np.array(members) for members in found.values()]


def each_subject(
    step: Callable[[xr.DataArray], Result], data: xr.DataArray, written: Sequence[str] = ()
) -> Result:
    """Apply a step, which sets the coordinates `written`, to each position of a dim `subject`."""
    if "subject" not in data.dims:
        return step(data)
    require_dims(data, ["subject"], "the recording")
    # One entry of lazy text would be a bare string, which dask cannot join again.
    data = data.assign_coords(
        {k: c for k, c in carried_coords(data, ["subject"]).items() if k not in data.xindexes}
    )
    parts = [step(data.isel(subject=index)) for index in range(data.sizes["subject"])]
    # Naming the coordinates that vary spares comparing them, which would compute lazy ones.
    varying = [
        key
        for key in parts[0].coords
        if key in written or (key not in data.dims and "subject" in data[key].dims)
    ]
    joined: Result = xr.concat(parts, "subject", coords=varying, compat="override", join="exact")
    if "subject" in data.coords:
        joined = joined.assign_coords(subject=carried_coords(data, ["subject"])["subject"])
    return joined.transpose(*data.dims, missing_dims="ignore")


def identities(data: xr.DataArray) -> list[str]:
    """Return a distinct label for each electrode, by which two arrays can be matched."""
    labels = [
        f"{name} of {who}" if who else name
        for name, who in zip(names(data), subjects(data), strict=True)
    ]
    if repeated := [label for label, count in Counter(labels).items() if count > 1]:
        raise InputError(
            f"The electrodes {listing(repeated)} occur more than once. Give them distinct labels, "
            "or a coordinate 'subject' that tells them apart."
        )
    return labels


def label_list(labels: object) -> list[str]:
    """Return one label or several as a list of text."""
    values = labels if isinstance(labels, xr.DataArray) else np.array(labels, dtype=object)
    if isinstance(labels, Set):
        values = np.array(sorted(labels, key=str), dtype=object)
    return [as_text(label) for label in np.ravel(values)]
