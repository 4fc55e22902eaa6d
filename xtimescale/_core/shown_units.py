"""The units in which figures and summaries show what results hold in seconds and metres."""

import numpy as np
import xarray as xr

_SHOWN = {"s": (1e3, "ms"), "m": (1e3, "mm")}
# The time of a recording and the length of a decision window are read in seconds.
_AS_HELD = ("time", "window")
# Dims whose units the conventions fix, whether or not their coordinate says so.
_UNITS = {"time": "s", "lag": "s", "segment_duration": "s", "frequency": "Hz"}


def held_units(data: xr.DataArray) -> str:
    """Return the units of an array's values as they are, or "1" if it has none."""
    return str(data.attrs.get("units", _UNITS.get(str(data.name), "1")))


def shown_units(data: xr.DataArray) -> tuple[float, str]:
    """Return the factor and the units in which to show an array."""
    units = held_units(data)
    return (1.0, units) if data.name in _AS_HELD else _SHOWN.get(units, (1.0, units))


def in_shown_units(data: xr.DataArray) -> xr.DataArray:
    """Turn seconds into milliseconds, and metres into millimetres."""
    if data.dtype.kind == "m":
        data = (data / np.timedelta64(1, "s")).assign_attrs(data.attrs, units="s")
    if data.dtype.kind not in "fiu":
        return data
    factor, units = shown_units(data)
    return (data if factor == 1 else data * factor).assign_attrs(data.attrs, units=units)
