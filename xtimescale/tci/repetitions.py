"""What it takes to compare repetitions."""

import numpy as np
import xarray as xr

from xtimescale._core.arrays import Floats
from xtimescale._core.errors import InputError
from xtimescale._core.status import Status, screen


def require_repetitions(response: xr.DataArray) -> None:
    """Refuse a response with a single repetition."""
    if response.sizes["repetition"] < 2:
        raise InputError(
            "The response has 1 repetition, and two or more are needed to tell signal from noise. "
            "Pass the single presentations, not their average."
        )


def screen_repetitions(channel: Floats) -> Status:
    """Screen one channel of shape (sequence, repetition, time)."""
    if (status := screen(channel)) != Status.OK:
        return status
    recorded = (~np.isnan(channel)).sum(axis=1)
    return Status.OK if recorded.max() >= 2 else Status.TOO_FEW_REPETITIONS
