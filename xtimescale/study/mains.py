"""Which line frequency a recording has: the one that is stated, unless the data show another."""

import numpy as np
import xarray as xr

from xtimescale import timescale
from xtimescale._core.electrodes import is_bad
from xtimescale._core.time_axis import time_axis
from xtimescale.study.steps import Record

_MAINS = (50.0, 60.0)
_PROBED_SECONDS, _PROBED_CHANNELS = 30, 16
# How many times the power of its neighbours a line must have. Noise stays below 3.
_PROMINENT = 10.0


def mains_of(
    signal: xr.DataArray, chosen: float | None, stated: float | None, record: Record
) -> float | None:
    """Return the frequency to remove, in Hz, or None if there is none."""
    if chosen is not None:
        return chosen or None
    lines = _prominence(signal)
    seen = max(lines, key=lines.__getitem__, default=None)
    seen = seen if seen and lines[seen] > _PROMINENT else None
    if not stated:
        found = f"The data show {seen:g} Hz, which is removed" if seen else "The data show none"
        record.found("note", "Mains", f"No sidecar states the line frequency. {found}.")
        return seen
    if seen and lines.get(stated, np.inf) < np.sqrt(_PROMINENT):
        record.found(
            "warning",
            "Mains",
            f"The sidecar states a line frequency of {stated:g} Hz, and the data show {seen:g} Hz, "
            "which is removed instead. Correct PowerLineFrequency.",
        )
        return seen
    return float(stated)


def _prominence(signal: xr.DataArray) -> dict[float, float]:
    """Return the power at each possible line over that beside it, in the middle of a recording."""
    axis, good = time_axis(signal), np.flatnonzero(~is_bad(signal))
    possible = [hz for hz in _MAINS if hz + 6 < axis.rate / 2]
    size = min(axis.size, round(_PROBED_SECONDS * axis.rate))
    if not possible or size < 4 * axis.rate:
        return {}
    first = (axis.size - size) // 2
    probe = signal.isel(
        electrode=good[:: max(1, good.size // _PROBED_CHANNELS)], time=slice(first, first + size)
    )
    # Lazily, since gaps in a probe are no reason for a warning.
    power = timescale.spectrum(probe.chunk(), average="mean", epoch_length=1).compute()
    lines = {}
    for hz in possible:
        away = abs(power["frequency"] - hz)
        beside = power.where((away > 2.5) & (away < 6), drop=True).mean("frequency", skipna=False)
        ratios = (power.sel(frequency=hz, method="nearest") / beside.where(beside > 0)).values
        known = ratios[np.isfinite(ratios)]
        lines[hz] = float(np.median(known)) if known.size else 0.0
    return lines
