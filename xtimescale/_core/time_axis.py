"""Evenly sampled axes in seconds, read from coordinates."""

import math
from dataclasses import dataclass

import numpy as np
import xarray as xr

from xtimescale._core.arrays import Floats, Integers
from xtimescale._core.errors import InputError, warn
from xtimescale._core.execution.mapped_stamps import in_blocks
from xtimescale._core.options import check_number
from xtimescale._core.rounding import last_digit, simplest_between

# A position this close to a sample, in samples, is that sample.
ON_SAMPLE = 1e-6

_PER_SECOND = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0),
    **dict.fromkeys(("ms", "msec", "millisecond", "milliseconds"), 1e3),
    **dict.fromkeys(("us", "\u00b5s", "\u03bcs", "microsecond", "microseconds"), 1e6),
}


@dataclass(frozen=True)
class TimeAxis:
    """`size` samples from `start` seconds, at `rate` Hz."""

    start: float
    rate: float
    size: int

    @classmethod
    def spanning(cls, start: float, stop: float, rate: float) -> "TimeAxis":
        """Make the axis from `start` to the last sample that is not after `stop`."""
        return cls(start, rate, math.floor((stop - start) * rate + ON_SAMPLE) + 1)

    def __str__(self) -> str:
        return f"{self.size} samples at {self.rate:.10g} Hz from {self.start:.10g} s"

    @property
    def stop(self) -> float:
        """The time of the last sample."""
        return self.start + (self.size - 1) / self.rate

    @property
    def values(self) -> Floats:
        """The time of each sample."""
        first = self.start * self.rate
        # Dividing whole numbers gives 0.07 and not 0.07000000000000001, which .sel would miss.
        if abs(first - round(first)) < ON_SAMPLE:
            first = round(first)
        times = np.arange(self.size, dtype=np.float64)
        times += first
        times /= self.rate
        return times

    def starts(self, length: int, step: float | None, option: str) -> Integers:
        """Return the first sample of each whole stretch of `length` samples.

        They are `step` seconds apart, or else end to end. Each is rounded on its own, so that the
        rounding does not add up. `option` is the user's name for the step.
        """
        hop: float = length
        if step is not None:
            hop = check_number(option, step, minimum=1 / self.rate) * self.rate
        count = (self.size - length + ON_SAMPLE) // hop + 1
        starts: Integers = np.rint(np.arange(count) * hop).astype(np.int64)
        return starts


def seconds(data: xr.DataArray | xr.Dataset, dim: str) -> Floats:
    """Return a coordinate of floats or timedeltas in seconds, converting its `units`."""
    values, per_second = _stamps(data, dim)
    return values.astype(np.float64) / (per_second or 1.0)


def time_axis(data: xr.DataArray | xr.Dataset, dim: str = "time") -> TimeAxis:
    """Read an evenly sampled coordinate, undoing the rounding of its stamps.

    Examples
    --------
    >>> stamps = np.round(np.arange(1000) / 256, 3)
    >>> time_axis(xr.Dataset(coords={"time": stamps}))
    TimeAxis(start=0.0, rate=256.0, size=1000)
    """
    stored, per_second = _stamps(data, dim)
    if stored.size < 2:
        raise InputError(f"A sampling rate needs two or more samples; {dim!r} has {stored.size}.")
    unit, last = per_second or 1.0, stored.size - 1
    start, stop = float(stored[0]) / unit, float(stored[-1]) / unit
    span, largest = stop - start, max(abs(start), abs(stop))
    step = span / last
    least, most, misfit = (value / unit for value in _survey(stored))
    if least <= 0:
        at = int(np.argmax(stored[1:] <= stored[:-1]))
        raise InputError(
            f"The {dim} coordinate must increase, but goes from {stored[at]:.10g} to "
            f"{stored[at + 1]:.10g} at sample {at + 1}. Sort it with .sortby({dim!r}), or if its "
            "stamps repeat, assign exact ones in float64."
        )
    if per_second is None and (step >= 1 - ON_SAMPLE or (step > 0.1 and span > 1000)):
        raise InputError(
            f"The {dim} coordinate runs from {start:g} to {stop:g} in steps of {step:g}, "
            "which looks like milliseconds or sample numbers, and has no units. Set "
            f"data[{dim!r}].attrs['units'] to 'ms' or 's', or divide sample numbers by the rate."
        )

    binary, decimal = (value / unit for value in _resolution(stored))
    rounding = binary + (decimal if decimal < 0.6 * step else 0.0)
    # Rounded steps take two neighbouring values; a lost sample makes one that is longer still.
    if most - least > 1.5 * rounding + 2 * binary:
        rounding = 0.0
    # The line through the end points is itself off by up to half of the rounding.
    if misfit > max(1.01 * rounding, 1e-3 * step):
        raise InputError(_uneven(dim, seconds(data, dim), misfit))

    doubt = min(2 * misfit, max(rounding, misfit)) + 1e-13 * largest
    doubt = min(max(doubt, binary), span / 2)
    rate = simplest_between(last / (span + doubt), last / (span - doubt))
    on_grid = round(start * rate) / rate
    return TimeAxis(on_grid if abs(on_grid - start) <= doubt else start, rate, stored.size)


def questioned_baseline(samples: slice, times: TimeAxis) -> slice:
    """Warn of a baseline of one sample, whose noise would enter every other sample in full."""
    if samples.stop - samples.start == 1:
        warn(
            f"The baseline holds only the sample at {times.values[samples.start]:g} s, whose noise "
            "then enters the whole response. Widen it, or start earlier."
        )
    return samples


def _stamps(data: xr.DataArray | xr.Dataset, dim: str) -> tuple[Floats, float | None]:
    """Return the stored stamps, and how many make a second if the coordinate says so."""
    if dim not in data.coords:
        raise InputError(
            f"The dim {dim!r} has no coordinate, and one in seconds is needed. For samples, use "
            f".assign_coords({dim}=np.arange(data.sizes[{dim!r}]) / rate)."
        )
    values, units = data[dim].values, data[dim].attrs.get("units")
    if values.dtype.kind == "m":
        values, units = values / np.timedelta64(1, "s"), "s"
    if values.dtype.kind not in "fiu":
        raise InputError(
            f"The {dim} coordinate holds {values.dtype} values, and seconds or timedeltas are "
            "needed. From dates, subtract the moment that counts as time 0."
        )
    if not all(np.isfinite(block).all() for _, block in in_blocks(values.reshape(-1))):
        raise InputError(f"The {dim} coordinate has missing or infinite values. Fill them in.")
    per_second = _PER_SECOND.get(str(units).strip().lower())
    if units and per_second is None:
        raise InputError(f"The {dim} coordinate has units {units!r}. Convert it to 's' or 'ms'.")
    return values, per_second


def _survey(stored: Floats) -> tuple[float, float, float]:
    """Return the least and greatest step, and the greatest distance from an even grid.

    A day's recording has a gigabyte of stamps, so they are read in blocks.
    """
    origin, slope = float(stored[0]), (float(stored[-1]) - float(stored[0])) / (stored.size - 1)
    least, most, misfit = math.inf, -math.inf, 0.0
    for first, view in in_blocks(stored):
        block = view.astype(np.float64)
        steps, even = np.diff(block), origin + slope * np.arange(first, first + block.size)
        least, most = min(least, float(steps.min())), max(most, float(steps.max()))
        misfit = max(misfit, float(np.abs(block - even).max()))
    return least, most, misfit


def _resolution(stored: Floats) -> tuple[float, float]:
    """Return the place value of the stamps' last bit, and of their last decimal."""
    stride = max(1, stored.size // 4096) | 1
    spaced = [block[-first % stride : -1 : stride].copy() for first, block in in_blocks(stored)]
    sample = np.concatenate([*spaced, stored[-1:]])
    floats = sample if sample.dtype.kind == "f" else sample.astype(np.float64)
    return float(np.spacing(np.abs(floats).max())), float(last_digit(floats).min())


def _uneven(dim: str, times: Floats, misfit: float) -> str:
    steps = np.diff(times)
    usual = float(np.median(steps))
    at = int(np.abs(steps - usual).argmax())
    return (
        f"The {dim} coordinate is unevenly sampled: its usual step is {usual:.6g} s, but the one "
        f"after {times[at]:.10g} s is {steps[at]:.6g} s, and stamps lie up to {misfit:.3g} s off "
        f"an even grid. Fill gaps with NaN by .reindex({dim}=...), resample with "
        f".interp({dim}=...), or if only the stamps jitter, assign even ones."
    )
