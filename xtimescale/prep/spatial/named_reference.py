"""Referencing to chosen channels, such as the mastoids."""

from collections.abc import Hashable, Sequence
from functools import partial

import numpy as np
import xarray as xr

from xtimescale._core.alignment import ordered_like, same_times
from xtimescale._core.arrays import Array, Booleans, Floats, Integers, float_type
from xtimescale._core.dims import require_signal
from xtimescale._core.electrodes import is_bad, texts
from xtimescale._core.errors import InputError, listing
from xtimescale.prep.spatial import layout
from xtimescale.prep.spatial.mixing import all_electrodes, like, mix

# The positions of one subject's neural channels, and those of its reference.
_Group = tuple[Integers, Integers]


def reference(
    recording: xr.DataArray, to: Hashable | Sequence[Hashable] | xr.DataArray
) -> xr.DataArray:
    """Subtract the mean of chosen channels, such as the mastoids in Drennan and Lalor (2019).

    Channels that are not neural do not change. While any reference channel is NaN, the others
    are NaN too: they have no value against this reference then.

    Parameters
    ----------
    recording
        (electrode, ...).
    to
        One or more labels of electrodes, which each subject must have. They stay in the result.
        Or the reference as an array of its own, in the same units and at the same times, which
        is averaged over `electrode` if it has that dim. Trials are matched by label.

    Returns
    -------
    xarray.DataArray
        Like `recording`.

    Examples
    --------
    >>> eeg = xr.DataArray([10.0, 1.0, 3.0], coords={"electrode": ["Cz", "M1", "M2"]})
    >>> reference(eeg, ["M1", "M2"]).values.tolist()
    [8.0, -1.0, 1.0]
    """
    require_signal(recording, ("electrode",), "the recording")
    # A selection of the electrode coordinate is a list of labels.
    if isinstance(to, xr.Dataset | xr.DataArray) and getattr(to, "name", None) != "electrode":
        require_signal(to, (), "the reference")
        assert isinstance(to, xr.DataArray)
        signal = _aligned(to if "electrode" in to.dims else to.expand_dims("electrode"), recording)
        return _referenced(recording, signal)
    if np.ndim(np.array(to, dtype=object)) > 1 or np.size(np.array(to, dtype=object)) > 1000:
        raise InputError(
            "The reference looks like a bare array of samples. Label it: "
            "xr.DataArray(values, dims=('electrode', 'time'), coords=...)."
        )
    if not (labels := list(dict.fromkeys(layout.label_list(to)))):
        raise InputError("The reference is empty. Give one or more labels of electrodes.")
    return layout.each_subject(partial(_referenced, to=labels), recording)


def _referenced(data: xr.DataArray, to: list[str] | xr.DataArray) -> xr.DataArray:
    owners = layout.subjects(data)
    subjects = layout.groups(layout.require_neural(data), owners)
    values = all_electrodes(data)
    if isinstance(to, list):
        source, others = data, []
        groups = [(members, _find(data, to, owners == owners[members[0]])) for members in subjects]
        for group in groups:
            layout.require_one_unit(data, np.concatenate(group))
    else:
        source, others = to, [all_electrodes(to)]
        if values.chunks is not None:
            others = [others[0].chunk({**values.chunksizes, "electrode": -1})]
        groups = [(members, _owned(to, owners[members[0]], len(subjects))) for members in subjects]
        for members, chosen in groups:
            _require_same_units(data.isel(electrode=members), to.isel(electrode=chosen))
    used = np.concatenate([chosen for _, chosen in groups])
    if (bad := layout.names(source)[used][is_bad(source)[used]]).size:
        raise InputError(
            f"The reference {listing(bad)} is marked as bad, and would spoil every channel. "
            "Choose another, or interpolate it first."
        )
    parameters = {"to": list(dict.fromkeys(layout.names(source)[used])), "separate": bool(others)}
    result = mix(partial(_subtract, groups=groups), values, *others)
    return like(data, result, "prep.reference", parameters).drop_vars("in_average", errors="ignore")


def _find(data: xr.DataArray, labels: list[str], own: Booleans) -> Integers:
    """Return the positions of the labels among the channels of one subject."""
    names, short = layout.names(data), layout.own_names(data)
    found = [np.flatnonzero(own & ((names == label) | (short == label))) for label in labels]
    if wrong := [label for label, at in zip(labels, found, strict=True) if at.size != 1]:
        subject = layout.subjects(data)[own][0]
        raise InputError(
            f"The reference {listing(wrong)} must occur exactly once among the electrodes"
            f"{f' of subject {subject!r}' if subject else ''}, which are {listing(names[own])}. "
            "If it is kept apart, pass it as a DataArray."
        )
    return np.concatenate(found)


def _owned(signal: xr.DataArray, subject: str, n_subjects: int) -> Integers:
    """Return the channels of a separate reference that belong to a subject."""
    owners = layout.subjects(signal)
    if n_subjects == 1 and len(set(owners)) == 1 and not (subject and owners[0]):
        return np.arange(owners.size)
    if not (own := np.flatnonzero(owners == subject)).size:
        raise InputError(
            f"The reference has no channel of subject {subject!r}. Give its electrodes a "
            "coordinate 'subject', or reference each subject before joining them."
        )
    return own


def _require_same_units(*arrays: xr.DataArray) -> None:
    units = {
        unit or str(array.attrs.get("units", ""))
        for array in arrays
        for unit in texts(array, "unit")
    }
    if len(known := sorted(units - {"", "1"})) > 1:
        raise InputError(
            f"The recording and its reference are in different units ({listing(known)}). "
            "Convert one of them."
        )


def _aligned(signal: xr.DataArray, data: xr.DataArray) -> xr.DataArray:
    """Put a separate reference in the order of the recording."""
    if set(signal.dims) != set(data.dims):
        raise InputError(
            f"The reference has the dims {listing(signal.dims)} and the recording has "
            f"{listing(data.dims)}. They must be the same: use .rename or .expand_dims."
        )
    dims = set(data.dims) - {"electrode"}
    if data.sizes.get("time", 0) > 1 and "time" in data.coords:
        # A subtraction needs no rate, so equal stamps will do even if they are uneven.
        if not data["time"].variable.identical(signal["time"].variable):
            same_times({"the recording": data, "the reference": signal}, nearest=True)
        dims.remove("time")
    return ordered_like(signal, data, ("the reference", "the recording"), dims, strict=True)


def _subtract(block: Array, separate: Array | None = None, *, groups: Sequence[_Group]) -> Floats:
    source, result = block if separate is None else separate, block.astype(float_type(block.dtype))
    with np.errstate(invalid="ignore"):
        for members, chosen in groups:
            mean = source[..., chosen].mean(axis=-1, dtype=np.float64)
            for index in members:
                np.subtract(block[..., index], mean, out=result[..., index])
    return result
