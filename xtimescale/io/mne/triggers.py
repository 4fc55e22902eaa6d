"""Trigger codes that are stored, or have been scaled, as if they were a voltage."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from xtimescale._core.arrays import Array

# Codes stay level between their changes. The noise of an analog channel changes most samples.
_MOST_CHANGES = 0.25
# How far the steps of a file can have moved a code, and a bound on codes.
_QUANTISED, _LARGEST = 0.25, 2**17
_FIRST_SECONDS, _LONGEST_READ = 10, 2**20


def scaled_codes(raw: Any, gains: Mapping[str, float]) -> tuple[dict[int, float], list[str]]:
    """Sort out the trigger channels that MNE has multiplied by a gain, to make volts of them.

    Returns
    -------
    codes
        The gain by row, of those that store codes as they are, such as 5 under the unit "uV".
    analog
        The names of those that do hold a voltage, such as a photodiode's.
    """
    codes, analog = {}, []
    for row, (name, kind) in enumerate(zip(raw.ch_names, raw.get_channel_types(), strict=True)):
        if kind != "stim" or (gain := gains.get(name, 1.0)) == 1:
            continue
        values = _first_change(raw, row)
        level = np.count_nonzero(np.diff(values)) <= _MOST_CHANGES * values.size
        # MNE's own exports store the code 5 as 5,000,000 uV, so that it comes back as 5.
        if not values.any() or (level and _are_whole(values, 1e-4)):
            continue
        if level and _are_whole(values / gain, _QUANTISED) and abs(values / gain).max() < _LARGEST:
            codes[row] = gain
        else:
            analog.append(name)
    return codes, analog


def were_scaled(values: Array, factor: float) -> bool:
    """Tell whether codes were multiplied along with volts, which `factor` would take back."""
    return factor < 1 and _are_whole(np.unique(values[np.isfinite(values)]) * factor, 1e-6)


def _are_whole(values: Array, tolerance: float) -> bool:
    """Tell whether values are whole numbers, of which some are not zero."""
    whole = np.rint(values)
    return bool(whole.any() and (abs(values - whole) <= tolerance).all())


def _first_change(raw: Any, row: int) -> Array:
    """Read a channel piece by piece, and return the first piece in which it is not constant."""
    start, size, first = 0, round(_FIRST_SECONDS * raw.info["sfreq"]) + 1, None
    while True:
        values: Array = raw.get_data([row], start, min(start + size, raw.n_times), verbose="error")
        first = values[0, 0] if first is None else first
        start, size = start + size, min(2 * size, _LONGEST_READ)
        if (values != first).any() or start >= raw.n_times:
            return np.append(first, values)
