"""MNE's description of each channel, as coordinates on `electrode` and back."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xtimescale._core.alignment import labels_or_positions
from xtimescale._core.arrays import Floats
from xtimescale._core.electrodes import BAD, texts
from xtimescale._core.errors import InputError, listing, warn
from xtimescale._core.execution.coordinates import values_along
from xtimescale._core.frames import (
    frame_of,
    in_ras,
    mne_frame,
    position_coords,
    system_of_mne,
    systems_of,
)
from xtimescale._core.results import text_labels
from xtimescale.io.formats.units import PER_METRE, channel_unit, in_si, per_si_unit
from xtimescale.io.mne.origin import dumps, loads

# By their numbers in the FIF standard.
_UNITS = {
    -1: "1",
    1: "m",
    3: "s",
    6: "M",
    7: "rad",
    101: "Hz",
    107: "V",
    110: "S",
    112: "T",
    114: "degC",
    117: "V/m^2",
    201: "T/m",
    202: "Am",
    210: "px",
}
_CODES = {unit: code for code, unit in _UNITS.items()}


class Channels(NamedTuple):
    """`info["chs"]`, the factors that make each channel SI, and whether any has a new position."""

    entries: list[dict[str, Any]]
    factors: Floats
    moved: bool


def electrode_coords(info: Any) -> dict[str, xr.Variable]:
    """Describe the channels of an `mne.Info`."""
    channels = info["chs"]
    places, systems = zip(*map(_located, channels), strict=True)
    return {
        "electrode": text_labels("electrode", [str(name) for name in info["ch_names"]]),
        "channel_type": text_labels("electrode", info.get_channel_types()),
        "bad": BAD.of([name in info["bads"] for name in info["ch_names"]]),
        "unit": text_labels("electrode", mne_units(info)),
        **position_coords(places, systems),
        # In a coordinate, coil types and orientations follow their channel through any renaming.
        "mne_channel": text_labels("electrode", [_described(channel) for channel in channels]),
    }


def mne_units(info: Any) -> list[str]:
    """Return the unit that MNE states for each channel."""
    return [_unit(channel) for channel in info["chs"]]


def mne_channels(data: xr.DataArray) -> Channels:
    """Describe the electrodes for MNE. Where `mne_channel` differs, the other coordinates hold."""
    import mne

    known = mne.io.get_channel_type_constants(include_defaults=True)
    places, systems = _positions(data), systems_of(data)
    names = labels_or_positions(data, "electrode")
    columns = [texts(data, name) for name in ("mne_channel", "channel_type", "unit")]
    channels, factors, moved = [], [], False
    for row, (name, text, kind, unit) in enumerate(zip(names, *columns, strict=True)):
        channel = loads(text) if text else {}
        was = mne.channel_type({"chs": [channel]}, 0) if channel else None
        unit, factor = _conversion(unit, channel, str(data.attrs.get("units", "")))
        kind = kind.lower() or was or ("eeg" if unit == "V" else "misc")
        if kind != was and kind not in known:
            raise InputError(
                f"The electrode {name!r} has the channel_type {kind!r}, which MNE does not know. "
                f"Choose from {listing(known, 60)}."
            )
        changed_unit = bool(unit) and (not channel or unit != _unit(channel))
        if kind == "stim":
            # Codes have no unit. The factor is what scaling them with the volts would call for.
            changed_unit, in_volts = False, was == kind and _unit(channel) == "V"
            factor = in_si(str(data.attrs.get("units", "")))[1] if in_volts else 1.0
        if kind != was:
            fresh = mne.create_info([name], 1.0, kind)["chs"][0]
            typed = {key: fresh[key] for key in ("kind", "coil_type", "unit")}
            channel = {**fresh, "logno": row + 1, "scanno": row + 1, **channel, **typed}
        # MNE tells magnetometers from gradiometers by their unit.
        if changed_unit and kind not in ("mag", "grad", "csd"):
            channel["unit"] = _CODES.get(unit, -1)
        channel["ch_name"] = name
        channel["loc"] = np.array(channel.get("loc", [None] * 12), dtype=float)
        if places is not None:
            moved |= _relocate(channel, places[row], systems[row])
        channels.append(channel)
        factors.append(factor)
    return Channels(channels, np.array(factors), moved)


def _described(channel: dict[str, Any]) -> str:
    fields = {key: value for key, value in channel.items() if key != "loc"}
    if not np.isnan(channel["loc"]).all():
        fields["loc"] = [None if np.isnan(value) else value for value in channel["loc"].tolist()]
    return dumps(fields)


def _located(channel: dict[str, Any]) -> tuple[Floats, str]:
    # Older files put channels without a position at the origin.
    place = channel["loc"][:3] if channel["loc"][:3].any() else np.full(3, np.nan)
    return in_ras(place, system_of_mne(channel["coord_frame"]))


def _relocate(channel: dict[str, Any], place: Floats, system: str) -> bool:
    """Give a channel a position and its frame, and tell whether it had another."""
    place, system = in_ras(place, system)
    if np.array_equal(place, _located(channel)[0], equal_nan=True):
        return False
    channel["loc"][:3] = place
    if frame_of(system):
        channel["coord_frame"] = mne_frame(system)
    return True


def _unit(channel: dict[str, Any]) -> str:
    return _UNITS.get(int(channel["unit"]), "1")


def _conversion(coordinate: str, channel: dict[str, Any], overall: str) -> tuple[str, float]:
    """Return a channel's SI unit, and the factor that leads to it."""
    unit, factor = in_si(channel_unit(coordinate, overall))
    # If the attribute still is what MNE had, it is the coordinate that was set since.
    stale = bool(channel) and overall == _unit(channel)
    if in_si(overall)[0] == unit and in_si(overall)[1] != factor and not stale:
        warn(
            f"The coordinate 'unit' says {coordinate!r} and the attribute 'units' {overall!r}. The "
            f"values are taken to be in {coordinate!r}. If they are not, use .drop_vars('unit')."
        )
    return unit, factor


def _positions(data: xr.DataArray) -> Floats | None:
    columns = []
    for axis in "xyz":
        if (values := values_along(data, axis, "electrode")) is None:
            return None
        unit = data[axis].attrs.get("units", "m")
        if (per_metre := per_si_unit(unit, PER_METRE)) is None:
            raise InputError(
                f"The coordinate {axis!r} is in {unit!r}, and MNE needs a length such as 'm' or "
                "'mm'. Convert it, or use .drop_vars(['x', 'y', 'z'])."
            )
        columns.append(values.astype(float) / per_metre)
    return np.stack(columns, axis=1)
