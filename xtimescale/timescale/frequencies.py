"""What the methods that work on frequencies share: their labels, and the bands to leave out."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from xtimescale._core.errors import InputError
from xtimescale._core.options import check_interval
from xtimescale._core.results import Variable

FREQUENCY = Variable("frequency", "Hz", ("frequency",))


def density_of(data: xr.DataArray) -> Variable:
    """Declare the spectrum of `data`, with the units that follow from its own."""
    unit = str(data.attrs.get("units", "1"))
    squared = f"{unit}^2" if unit.isalpha() else f"({unit})^2"
    units = {"1": "1/Hz", "": "1/Hz", "mixed": "mixed"}.get(unit, f"{squared}/Hz")
    return Variable("power spectral density", units, ("frequency",))


def checked_exclusions(exclude: Sequence[tuple[float, float]]) -> list[tuple[float, float]]:
    """Read the option `exclude`."""
    if not np.iterable(exclude) or not all(np.iterable(band) for band in exclude):
        raise InputError(f"exclude is a list of bands in Hz, such as [(48, 52)], not {exclude!r}.")
    return [check_interval("Each band of exclude", band, unit="Hz") for band in exclude]
