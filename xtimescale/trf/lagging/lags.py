"""From the option `lags` to whole numbers of samples."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from xtimescale._core import limits
from xtimescale._core.alignment import as_text
from xtimescale._core.arrays import Booleans, Integers
from xtimescale._core.dims import require_dims
from xtimescale._core.errors import InputError, listing
from xtimescale._core.options import check_interval
from xtimescale._core.time_axis import ON_SAMPLE, TimeAxis
from xtimescale.trf.lagging.pairing import Pairing, per_channel

LagsOption: TypeAlias = tuple[float, float] | xr.DataArray
FeatureLags: TypeAlias = tuple[float, float] | Mapping[Any, tuple[float, float]]


@dataclass(frozen=True)
class Lags:
    """The lags of a result in samples, and `used` (channel, lag) if channels have their own."""

    samples: Integers
    used: Booleans | None = None


def checked_lags(lags: LagsOption, pairing: Pairing) -> Lags:
    """Read a range, or each channel's own lags along the dim `delay`."""
    if not isinstance(lags, xr.DataArray):
        return Lags(lag_range(check_interval("lags", lags), pairing.time))
    require_dims(lags, ("delay",), "the option lags")
    if lags.dtype.kind not in "fiu" or lags.attrs.get("units", "s") != "s":
        raise InputError("The option lags must hold numbers in seconds. Convert it.")
    delays = np.rint(per_channel("lags", lags, pairing, "delay").values * pairing.time.rate)
    channels, columns = np.nonzero(np.isfinite(delays))
    if not channels.size:
        raise InputError("The option lags is all NaN: no channel has a lag to fit.")
    known = delays[channels, columns]
    ends = known.min() / pairing.time.rate, known.max() / pairing.time.rate
    samples = lag_range(ends, pairing.time)
    used = np.zeros((len(delays), len(samples)), bool)
    used[channels, known.astype(int) - samples[0]] = True
    return Lags(samples, used)


def feature_lags(lags: FeatureLags, pairing: Pairing) -> tuple[Integers, Booleans]:
    """Read a range, or one for each feature or group. Return the lags, and (feature, lag) used."""
    if not isinstance(lags, Mapping):
        samples = lag_range(check_interval("lags", lags), pairing.time)
        return samples, np.ones((pairing.n_features, len(samples)), bool)
    ranges = {as_text(key): check_interval(f"lags[{key!r}]", ends) for key, ends in lags.items()}
    stimulus = pairing.inputs
    keys = [key for key in (pairing.feature, "group") if key and key in stimulus.coords]
    columns = [np.broadcast_to(stimulus[key].values, pairing.n_features) for key in keys]
    names = [[as_text(name) for name in row] for row in zip(*columns, strict=True)]
    known = list(dict.fromkeys(row[-1] for row in names))
    unknown = [name for name in ranges if not any(name in row for row in names)]
    if unknown or not names or not all(ranges.keys() & row for row in names):
        raise InputError(
            f"lags names {listing(ranges)}, and the stimulus has {listing(known)}. Give a range "
            "for each feature, or for its group."
        )
    own = [lag_range(next(ranges[n] for n in row if n in ranges), pairing.time) for row in names]
    ends = np.array([some[[0, -1]] for some in own])
    samples = np.arange(ends.min(), ends.max() + 1)
    return samples, (samples >= ends[:, :1]) & (samples <= ends[:, 1:])


def recorded_lags(lags: FeatureLags | xr.DataArray) -> object:
    """Return a range, or a dict of them, as JSON can hold it."""
    if isinstance(lags, Mapping):
        return {as_text(name): recorded_lags(ends) for name, ends in lags.items()}
    return [float(end) for end in lags]


def lag_range(lags: tuple[float, float], time: TimeAxis) -> Integers:
    """Return the fewest lags that cover the range, as the mTRF-Toolbox does."""
    first = math.floor(lags[0] * time.rate + ON_SAMPLE)
    last = math.ceil(lags[1] * time.rate - ON_SAMPLE)
    if (reach := max(last, 0) - min(first, 0)) >= time.size:
        raise InputError(
            f"Lags from {lags[0]:g} to {lags[1]:g} s need more than {reach / time.rate:g} s of "
            f"data, and each trial has {time.size / time.rate:g} s. Give shorter lags, in seconds."
        )
    limits.LAGS.check(last - first + 1, "The range has", "Shorten it, or lower the sampling rate.")
    return np.arange(first, last + 1)
