"""The level and the slope of an envelope, or of any other feature."""

from functools import partial
from typing import Any, Literal, get_args

import numpy as np
import xarray as xr

from xtimescale._core.arrays import Array, Floats, float_type
from xtimescale._core.dims import require_signal
from xtimescale._core.errors import InputError, warn
from xtimescale._core.execution.coordinates import carried_coords
from xtimescale._core.filters.streaming import Filter, filter_time
from xtimescale._core.options import check_choice, check_number
from xtimescale._core.results import labelled, recorded_parameters, step_provenance
from xtimescale._core.time_axis import time_axis

Difference = Literal["central", "backward"]


def spl(envelope: xr.DataArray, *, reference: float = 1.0, floor: float = 1e-5) -> xr.DataArray:
    """Convert amplitudes to decibels: the SPL envelope of Drennan and Lalor (2019).

    Parameters
    ----------
    envelope : (time, ...)
        An envelope, a spectrogram or other amplitudes.
    reference
        The amplitude of 0 dB: 1 for full scale, 20e-6 for pascals, or `floor` to make silence 0.
    floor
        Lower amplitudes are raised to this one, since silence has no finite level.

    Returns
    -------
    xarray.DataArray
        20 log10(envelope / reference), lazy if `envelope` is.

    Examples
    --------
    >>> spl(xr.DataArray([1.0, 0.1, 0.0], dims="time")).values.tolist()
    [0.0, -20.0, -100.0]
    """
    require_signal(envelope, ("time",), "the envelope")
    refuse_decibels(envelope)
    reference = check_number("reference", reference, above=True)
    floor = check_number("floor", floor, above=True)
    if envelope.chunks is None and (envelope > 0).any() and not (envelope > floor).any():
        warn(f"The whole envelope lies under floor={floor:g}, so its level is constant. Lower it.")
    levels = xr.apply_ufunc(
        partial(_decibels, reference=reference, floor=floor),
        envelope.variable,
        dask="parallelized",
        output_dtypes=[float_type(envelope.dtype)],
    )
    if levels.chunks is not None:
        levels = levels.chunk({dim: max(sizes) for dim, sizes in levels.chunksizes.items()})
    attrs = step_provenance(envelope, "sound.spl", {"reference": reference, "floor": floor})
    attrs.update(long_name=f"level of the {attrs['long_name']}", units="dB")
    return labelled(levels, carried_coords(envelope, envelope.dims), envelope.name, attrs)


def refuse_decibels(envelope: xr.DataArray) -> None:
    """Refuse levels where amplitudes are needed."""
    units = [str(envelope.attrs.get("units"))]
    if units == ["mixed"] and "group" in envelope.coords:
        stacked: Any = recorded_parameters(envelope).get("groups", {})
        present = set(envelope["group"].values.flat)
        units = [origin["units"] for name, origin in stacked.items() if name in present]
    if levels := [unit for unit in units if unit.lower().startswith("db")]:
        raise InputError(
            f"The envelope has the units {levels[0]!r}, and amplitudes are needed. "
            "Pass it as it was before its conversion to decibels."
        )


def _decibels(values: Array, reference: float, floor: float) -> Floats:
    levels = 20 * np.log10(np.maximum(values.astype(np.float64), floor) / reference)
    return np.where(np.isfinite(values), levels, np.nan).astype(float_type(values.dtype))


def derivative(envelope: xr.DataArray, *, difference: Difference = "central") -> xr.DataArray:
    """Measure how fast a feature changes: the derivative envelope of Drennan and Lalor (2019).

    Parameters
    ----------
    envelope : (time, ...)
        An envelope or any other feature.
    difference
        "central" compares the samples on either side, and has no delay. "backward" subtracts the
        previous sample, which is sharper but half a sample late, and starts with 0.

    Returns
    -------
    xarray.DataArray
        In the units of `envelope` per second, and lazy if that is.

    Examples
    --------
    >>> peak = xr.DataArray([0.0, 1, 2, 1, 0], coords={"time": np.arange(5) / 10})
    >>> derivative(peak).values.tolist()
    [10.0, 10.0, 0.0, -10.0, -10.0]
    """
    return _slope(envelope, difference, "derivative", 0)


def onset(envelope: xr.DataArray, *, difference: Difference = "central") -> xr.DataArray:
    """Keep the rises of a feature: the onset envelope of Drennan and Lalor (2019).

    Parameters
    ----------
    envelope : (time, ...)
        An envelope or any other feature.
    difference
        As in `derivative`.

    Returns
    -------
    xarray.DataArray
        The derivative where it is positive, and 0 elsewhere. Lazy if `envelope` is.

    Examples
    --------
    >>> peak = xr.DataArray([0.0, 1, 2, 1, 0], coords={"time": np.arange(5) / 10})
    >>> onset(peak).values.tolist()
    [10.0, 10.0, 0.0, 0.0, 0.0]
    """
    return _slope(envelope, difference, "onset", 1)


def offset(envelope: xr.DataArray, *, difference: Difference = "central") -> xr.DataArray:
    """Keep the falls of a feature: the offset envelope of Drennan and Lalor (2019).

    Parameters
    ----------
    envelope : (time, ...)
        An envelope or any other feature.
    difference
        As in `derivative`.

    Returns
    -------
    xarray.DataArray
        The size of the derivative where it is negative, and 0 elsewhere. Lazy if `envelope` is.

    Examples
    --------
    >>> peak = xr.DataArray([0.0, 1, 2, 1, 0], coords={"time": np.arange(5) / 10})
    >>> offset(peak).values.tolist()
    [0.0, 0.0, 0.0, 10.0, 10.0]
    """
    return _slope(envelope, difference, "offset", -1)


def _slope(envelope: xr.DataArray, difference: str, name: str, sign: int) -> xr.DataArray:
    require_signal(envelope, ("time",), "the envelope")
    check_choice("difference", difference, get_args(Difference))
    step = Filter(partial(_differences, difference, time_axis(envelope).rate, sign), 1, gain=None)
    result = filter_time(envelope, step, None, f"sound.{name}", {"difference": difference})
    units = result.attrs["units"]
    return result.assign_attrs(
        long_name=f"{name} of the {result.attrs['long_name']}",
        units=units if units == "mixed" else f"{units}/s",
    )


def _differences(difference: str, rate: float, sign: int, rows: Floats, first: int) -> Floats:
    central = difference == "central" and rows.shape[1] > 1
    steps: Floats = np.gradient(rows, axis=1) if central else np.diff(rows, prepend=rows[:, :1])
    return rate * (np.where(sign * steps > 0, np.abs(steps), 0) if sign else steps)
