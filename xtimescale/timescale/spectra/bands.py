"""Which frequencies of a spectrum are fitted."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from xtimescale._core.arrays import Booleans, Floats, Integers
from xtimescale._core.dims import require_signal
from xtimescale._core.errors import InputError, warn
from xtimescale._core.options import check_interval
from xtimescale._core.results import method_of, recorded_parameters
from xtimescale.timescale.frequencies import checked_exclusions

# Frequencies that were computed, or stored in float32, miss the round numbers by this share.
SLACK = 1e-6

# No spectrum in decibels goes above this, or to so many times its median.
_MOST_DECIBELS, _STEEP = 300, 10
_DECIBELS = re.compile(r"\bdB|decibel|^10 ?\*? ?log", re.IGNORECASE)
_LOGARITHM = re.compile(r"(log|ln|lg)(10|2)?\b", re.IGNORECASE)


@dataclass(frozen=True)
class Band:
    """The frequencies of a range: their places in the spectrum, and which are not excluded."""

    ends: tuple[float, float]
    excluded: list[tuple[float, float]]
    places: Integers
    values: Floats
    fitted: Booleans

    @property
    def recorded(self) -> dict[str, object]:
        """The options, for the result's attributes."""
        return {"frequencies": self.ends, "exclude": self.excluded}


def as_power(psd: xr.DataArray) -> xr.DataArray:
    """Undo the logarithm of a spectrum whose `units` say that it is in decibels."""
    require_signal(psd, ("frequency",), "the spectrum")
    units = str(psd.attrs.get("units", "")).strip()
    if _LOGARITHM.match(units):
        raise InputError(
            f"The spectrum is in {units!r}, and power is needed. Undo the logarithm, and set its "
            ".attrs['units']. One in 'dB' is converted."
        )
    if not _DECIBELS.search(units):
        return psd
    # xarray keeps `units` through arithmetic, so the logarithm may have been undone already.
    values = psd.astype(np.float64)
    values = values if values.chunks is None else values.chunk(frequency=-1)
    highest = values.fillna(-np.inf).max("frequency", skipna=False)
    positive = ~(values < 0).any("frequency") & (highest > 0)
    steep = (_STEEP * values < highest).sum("frequency") > values.count("frequency") / 2
    linear = positive & (steep | (highest < 1) | (highest > _MOST_DECIBELS))
    if psd.chunks is not None or positive.any():
        warn(
            f"The spectrum has the units {units!r}, which outlast arithmetic. Where all values are "
            "positive, their range decides whether they are still decibels. To be sure, convert "
            "to power yourself and set .attrs['units'] to that of the power."
        )
    power: xr.DataArray = values.where(linear, 10 ** (values.where(~linear) / 10))
    return power.assign_attrs({**psd.attrs, "units": "1"})


def frequency_axis(psd: xr.DataArray) -> Floats:
    """Return the frequencies of a spectrum in Hz, in its order."""
    if "frequency" not in psd.coords or psd["frequency"].dtype.kind not in "fiu":
        raise InputError(
            "The spectrum needs numbers in Hz along 'frequency'. Use .assign_coords(frequency=...)."
        )
    if str(units := psd["frequency"].attrs.get("units", "Hz")).lower() not in ("hz", "1/s", "s-1"):
        raise InputError(f"The frequencies are in {units!r}. Convert them, and set units to 'Hz'.")
    values = np.asarray(psd["frequency"].values, np.float64)
    if not np.isfinite(values).all() or len(np.unique(values)) < len(values):
        raise InputError(
            "The spectrum's frequencies must be finite and distinct. Drop the others, as with "
            ".drop_duplicates('frequency')."
        )
    return values


def checked_band(
    available: Floats,
    frequencies: tuple[float, float],
    exclude: Sequence[tuple[float, float]],
    needed: int,
) -> Band:
    """Read the options `frequencies` and `exclude`. Both ends of each belong to it."""
    low, high = check_interval("frequencies", frequencies, unit="Hz")
    if low <= 0:
        raise InputError(f"frequencies={frequencies!r} must start above 0 Hz: the fit is log-log.")
    excluded = checked_exclusions(exclude)
    order = np.argsort(available)
    rising = available[order]
    inside = _within(rising, low, high)
    fitted = np.ones(inside.sum(), bool)
    for band in excluded:
        fitted &= ~_within(rising[inside], *band)
    steps = np.diff(rising) * (1 + SLACK) if len(rising) > 1 else np.zeros(1)
    if low < rising[0] - steps[0] or high > rising[-1] + steps[-1]:
        raise InputError(
            f"frequencies=({low:g}, {high:g}) reaches beyond the spectrum, which runs from "
            f"{rising[0]:g} to {rising[-1]:g} Hz. Give a range within it."
        )
    if fitted.sum() < needed:
        raise InputError(
            f"The fit needs at least {needed} frequencies, and {fitted.sum()} are left from "
            f"{low:g} to {high:g} Hz. Widen the range, exclude less, or use longer epochs."
        )
    return Band((low, high), excluded, order[inside], rising[inside], fitted)


def continued_down(band: Band, psd: xr.DataArray) -> Band:
    """Return `band` with up to two more octaves below it, as far as the spectrum is undistorted."""
    available = frequency_axis(psd)
    # In a periodogram, the least frequency above 0 is the inverse of the epoch's length.
    low = max(band.ends[0] / 4, 2 * available[available > 0].min())
    return checked_band(available, (min(low, band.ends[0]), band.ends[1]), band.excluded, 0)


def _within(values: Floats, low: float, high: float) -> Booleans:
    return (values >= low * (1 - SLACK)) & (values <= high * (1 + SLACK))


def sound_range(duration: float, rate: float) -> tuple[float, float]:
    """Return the frequencies between which a periodogram of `duration` seconds is undistorted.

    Under a Hann window, removing the mean changes the two lowest bins and no other. The bin at
    half the sampling rate has no negative twin, and so half the density of its neighbours.
    """
    return 2 / duration, (rate - 1 / duration) / 2


def question_ends(band: Band, duration: float, rate: float) -> None:
    """Warn of fitted frequencies outside `sound_range`, whose lack of power looks like a bend."""
    low, high = sound_range(duration, rate)
    if len(doubtful := band.values[band.fitted & ~_within(band.values, low, high)]):
        warn(
            f"The fit includes {doubtful[0]:g} Hz, where the periodogram of a {duration:g} s epoch "
            f"distorts the power. Keep frequencies= between {low:g} and {high:g} Hz."
        )


def question_spectrum(band: Band, psd: xr.DataArray) -> None:
    """Apply `question_ends` to a spectrum that says how it was made."""
    made = recorded_parameters(psd) if method_of(psd) == "timescale.spectrum" else {}
    # Joined subjects record only what they share.
    if "epoch_length" in made and "rate" in made:
        question_ends(band, made["epoch_length"], made["rate"])
