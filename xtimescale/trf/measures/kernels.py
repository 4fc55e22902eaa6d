"""The kernel of a model, its baseline and its global field power."""

import math
from collections.abc import Hashable, Mapping

import numpy as np
import xarray as xr

from xtimescale._core.arrays import float_type
from xtimescale._core.dims import require_signal
from xtimescale._core.electrodes import is_bad
from xtimescale._core.errors import InputError, listing
from xtimescale._core.execution.coordinates import carried_coords, chunked_like
from xtimescale._core.options import check_interval
from xtimescale._core.results import (
    labelled,
    origin_of,
    provenance,
    recorded_parameters,
    step_provenance,
)
from xtimescale._core.time_axis import ON_SAMPLE, questioned_baseline, time_axis

# Weights this far below those of another amplitude bin are a solver's rounding, not a response.
_ROUNDING = 1e-9


def kernel_of(model: xr.Dataset | xr.DataArray) -> xr.DataArray:
    """Return the response that a model describes: its kernel, or a decoder's pattern.

    A decoder's own weights also cancel noise, so their peaks are not those of the response.
    """
    if isinstance(model, xr.Dataset):
        if "pattern" not in model and "kernel" not in model:
            raise InputError(
                f"The Dataset holds {listing(model.data_vars)}, and a 'kernel' is needed. Give "
                "the result of trf.ridge or trf.decoder, or a DataArray with the dim 'lag'."
            )
        kernel = model["pattern" if "pattern" in model else "kernel"]
        attrs = {**model.attrs, **kernel.attrs}
        if "lag_used" in model:
            # The zeros at lags that a channel did not fit would pass for the flank of a peak.
            kernel = kernel.where(model["lag_used"])
        model = kernel.assign_attrs(attrs)
    require_signal(model, ["lag"], "the kernel")
    return model


def lag_window(kernel: xr.DataArray, name: str, window: tuple[float, float]) -> slice:
    """Return the positions of the lags in a window, ends included. The kernel must have all."""
    start, stop = check_interval(name, window)
    axis = time_axis(kernel, "lag")
    first = math.ceil((start - axis.start) * axis.rate - ON_SAMPLE)
    last = math.floor((stop - axis.start) * axis.rate + ON_SAMPLE)
    if first < 0 or last >= axis.size:
        raise InputError(
            f"{name}=({start:g}, {stop:g}) reaches past the kernel's lags, which run from "
            f"{axis.start:g} to {axis.stop:g} s. Give a window within them, in seconds, or fit "
            "more lags."
        )
    if first > last:
        raise InputError(
            f"{name}=({start:g}, {stop:g}) holds no lag: they are {1 / axis.rate:g} s apart. "
            "Widen it."
        )
    return slice(first, last + 1)


def rounding_floor(kernel: xr.DataArray) -> xr.DataArray:
    """Return the size below which the kernel of an amplitude bin counts as zero."""
    if "bin" not in kernel.coords or kernel["bin"].dtype.kind not in "fiu" or not kernel.size:
        return xr.DataArray(0.0)
    # Bins share one scale. Other features have units of their own, and may be rightly tiny.
    binned = kernel["bin"].variable >= 1
    size = abs(kernel.variable.astype(np.float64))
    largest = size.where(binned & (size < np.inf), 0).max(["lag", *binned.dims], skipna=False)
    return xr.DataArray(_ROUNDING * largest * binned)


def measure_provenance(
    kernel: xr.DataArray, method: str, parameters: Mapping[str, object]
) -> dict[str, str | int]:
    """Attributes for a measure of a kernel, with those of the fit nested."""
    if recorded_parameters(kernel):
        parameters = {**parameters, "input": origin_of(kernel)}
    return provenance(method, parameters)


def subtract_baseline(
    model: xr.Dataset | xr.DataArray, *, baseline: tuple[float, float] = (-0.02, 0.0)
) -> xr.DataArray:
    """Subtract from each kernel its mean over a window of lags (Drennan and Lalor 2019).

    Parameters
    ----------
    model
        A fitted model, or a kernel (lag, ...). Of a decoder, the pattern is used.
    baseline
        (start, stop) in seconds, with both ends.

    Returns
    -------
    DataArray
        The corrected kernel. It is not put back in the model, whose predictions it would spoil.

    Examples
    --------
    >>> kernel = xr.DataArray([1.0, 3.0, 7.0], coords={"lag": [-0.02, 0.0, 0.02]})
    >>> subtract_baseline(kernel).values.tolist()
    [-1.0, 1.0, 5.0]
    """
    kernel = kernel_of(model)
    lags = questioned_baseline(lag_window(kernel, "baseline", baseline), time_axis(kernel, "lag"))
    values = kernel.variable.astype(np.float64)
    level = _mean(values.isel(lag=lags), "lag")
    attrs = step_provenance(kernel, "trf.subtract_baseline", {"baseline": baseline})
    return _like(kernel, values - level, kernel.name, attrs)


def global_field_power(model: xr.Dataset | xr.DataArray, *, dim: str = "electrode") -> xr.DataArray:
    """Measure the standard deviation of a kernel across electrodes, at each lag.

    It divides by the number of electrodes, and does not depend on their reference. Electrodes
    without a fit and those marked `bad` are left out; with fewer than two left it is NaN.

    Parameters
    ----------
    model
        A fitted model, or a kernel (electrode, lag, ...). Of a decoder, the pattern is used.
    dim
        The dim of the electrodes.

    Returns
    -------
    DataArray
        (lag, ...), in the units of the kernel.

    Examples
    --------
    >>> kernel = xr.DataArray([[1.0, 5.0], [1.0, 1.0]], dims=("electrode", "lag"))
    >>> global_field_power(kernel).values.tolist()
    [0.0, 2.0]
    """
    kernel = kernel_of(model)
    require_signal(kernel, [dim, "lag"], "the kernel")
    if dim == "electrode":
        kernel = kernel.isel(electrode=~is_bad(kernel))
    require_one_kind(kernel, "Global field power")
    values = kernel.variable.astype(np.float64)
    power = _mean((values - _mean(values, dim)) ** 2, dim, least=2) ** 0.5
    attrs = step_provenance(kernel, "trf.global_field_power", {"dim": dim})
    attrs["long_name"] = "global field power"
    return _like(kernel, power, "global_field_power", attrs)


def require_one_kind(data: xr.DataArray, what: str) -> None:
    """Refuse channels whose values cannot be compared with each other."""
    for name in ("channel_type", "unit"):
        if (
            name in data.coords
            and len(kinds := dict.fromkeys(data[name].values.ravel().tolist())) > 1
        ):
            raise InputError(
                f"{what} needs channels of one {name}, and these have {listing(kinds)}. Select "
                f"one, as with .isel({data[name].dims[0]}=data.{name} == {next(iter(kinds))!r})."
            )


def _mean(values: xr.Variable, dim: str, least: int = 1) -> xr.Variable:
    """Average what is finite, without NumPy's warning where nothing is."""
    finite = abs(values) < np.inf
    count = finite.sum(dim)
    mean: xr.Variable = values.where(finite, 0).sum(dim) / count.where(count >= least)
    return mean


def _like(
    kernel: xr.DataArray, values: xr.Variable, name: Hashable, attrs: dict[Hashable, object]
) -> xr.DataArray:
    values = xr.Variable(values.dims, values.data.astype(float_type(kernel.dtype)))
    chunks = {dim: max(1, *sizes) for dim, sizes in values.chunksizes.items()}
    coords = chunked_like(carried_coords(kernel, values.dims), chunks)
    return labelled(values.chunk(chunks) if chunks else values, coords, name, attrs)
