"""How much of a window falls on each segment, when it is seen through a measurement's filter.

The filtered window has no closed form, so its running mass is tabulated from its spectrum. It may
also have negative lobes. In the paper's model a segment drives a site equally throughout, which
such a filter would cancel. What it passes is the sound's changes within the segment, so these are
added, as white noise, in the measure that the filter cancels a constant.
"""

import math
from functools import lru_cache

import numpy as np

from xtimescale._core.arrays import Array, Floats
from xtimescale._core.measurement import Measurement
from xtimescale.tci import calibration
from xtimescale.tci.fit.windows import fade_transfer, gamma_scale

STEPS_PER_SEGMENT = 16
_NEGLIGIBLE_TAIL = 1e-5


class FilteredOverlaps:
    """Does what `Overlaps` does, for windows that are convolved with a measurement."""

    def __init__(
        self, lags: Floats, durations: Floats, crossfade: float, measurement: Measurement
    ) -> None:
        self._crossfade, self._measurement = crossfade, measurement
        self._step = float(durations.min()) / STEPS_PER_SEGMENT
        self._lags, self._durations = lags, durations

    def fractions(self, width: float, shape: float, boundary_strengths: Floats) -> Floats:
        """Return the predicted fraction, of shape (boundary strength, lag, duration)."""
        times, masses = running_masses(width, shape, self._crossfade, self._measurement, self._step)
        out = np.empty((boundary_strengths.size, self._lags.size, self._durations.size))
        for fraction, duration in zip(out.T, self._durations, strict=True):
            # The overlaps with all segments repeat with their duration, on the table's own steps.
            n_phases = min(math.ceil(duration / self._step), 8 * STEPS_PER_SEGMENT)
            phases = np.arange(n_phases) * duration / n_phases
            joins = np.arange(times[0] // duration - 1, times[-1] // duration + 2) * duration
            overlaps = np.diff(np.interp(phases[:, np.newaxis] + joins, times, masses))
            sizes = np.abs(overlaps.real)
            boundary = boundary_power(sizes[:, 1:], sizes[:, :-1])
            power, joined = (
                np.interp(self._lags, phases, values.sum(axis=1), period=duration)[:, np.newaxis]
                for values in (overlaps.real**2 + overlaps.imag, boundary)
            )
            own = np.diff(np.interp(self._lags[:, np.newaxis] - [duration, 0], times, masses))
            shared = own.real**2 + own.imag
            fraction[:] = np.minimum(shared / (power + boundary_strengths * joined + 1e-300), 1)
        return out


def boundary_power(one: Floats, other: Floats) -> Floats:
    """Return the paper's boundary term, for the sizes of two adjacent overlaps."""
    both = np.maximum(one + other, 1e-300)
    power: Floats = (both * np.sin(np.pi * one / both) ** 2) ** 2
    return power


def running_masses(
    width: float,
    shape: float,
    crossfade: float,
    measurement: Measurement | None,
    step: float,
    changes: float = 0.0,
) -> tuple[Floats, Array]:
    """Return times, and the mass up to each, plus i times the power that changes add.

    `changes` are the seconds of them that count even if the filter cancels nothing.
    """
    from scipy.special import gammainccinv

    scale = gamma_scale(width, shape)
    lead, tail = (0.0, 0.0) if measurement is None else measurement.lags[[0, -1]]
    first = lead - crossfade - 4 * (step if measurement is None else measurement.step)
    reach = scale * gammainccinv(shape, _NEGLIGIBLE_TAIL)
    count = math.ceil((tail + lead - 2 * first + reach) / step) + 1
    size = 1 << count.bit_length()
    omega, blur = _blur(measurement, crossfade, step, size)
    window = np.exp(omega * first - shape * np.log1p(omega * scale))
    density = np.fft.irfft(blur * window, size)[:count]
    changes = (changes + calibration.CHOSEN.changes * cancelled(measurement) ** 2) / step
    masses = np.cumsum(density + 1j * changes * density**2)
    return first + (np.arange(count) + 0.5) * step, masses


@lru_cache(maxsize=16)
def _blur(
    measurement: Measurement | None, crossfade: float, step: float, size: int
) -> tuple[Array, Array]:
    hz = np.fft.rfftfreq(size, step)
    filtered = 1.0 if measurement is None else measurement.transfer(hz)
    return 2j * np.pi * hz, filtered * fade_transfer(hz, crossfade)


def cancelled(measurement: Measurement | None) -> float:
    """Return the share of a constant that a filter loses, against the frequency it passes best."""
    return 0.0 if measurement is None else 1 - min(abs(sum(measurement.taps)), 1)
