"""How much of a window falls on each segment, compiled.

A window's overlap with a segment is the difference of two values of one step response: the Gamma
CDF, smoothed by the crossfade. The overlaps with *all* segments repeat with the segment duration,
so they are summed once for each distinct phase and not once for each lag.
"""

from functools import lru_cache

import numpy as np
from scipy.special import gammainc, gammainccinv, gammaln, xlogy

from xtimescale._core.arrays import Floats, Integers
from xtimescale._core.execution.jit import kernel
from xtimescale.tci.fit.windows import gamma_scale

_CELLS = 1024
_NEGLIGIBLE_TAIL = 1e-11
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(16)
# Quadrature of the crossfade's slope, a half cosine of area 1 on (-1, 1).
_FADE_WEIGHTS = _WEIGHTS * np.pi / 4 * np.cos(np.pi / 2 * _NODES)


class Overlaps:
    """Predicts the context-invariant fraction of a response at fixed lags after a window starts."""

    def __init__(self, lags: Floats, durations: Floats, crossfade: float) -> None:
        self.n_lags = lags.size
        self.crossfade = crossfade
        self.layouts = []
        for duration in durations:
            cycles = np.round(lags / duration, 11)
            whole = np.floor(cycles)
            phases, phase_index = np.unique(np.round(cycles - whole, 11), return_inverse=True)
            self.layouts.append((float(duration), phases, phase_index, whole.astype(np.intp)))

    def fractions(self, width: float, shape: float, boundary_strengths: Floats) -> Floats:
        """Return the predicted fraction, of shape (boundary strength, lag, duration)."""
        table, reach = _cdf_table(float(shape))
        scale = gamma_scale(width, shape) * reach
        out = np.empty((len(self.layouts), boundary_strengths.size, self.n_lags))
        for fraction, layout in zip(out, self.layouts, strict=True):
            _fractions(table, scale, self.crossfade, *layout, boundary_strengths, fraction)
        return out.transpose(1, 2, 0)


@lru_cache(maxsize=64)
def _cdf_table(shape: float) -> tuple[Floats, float]:
    """Return cubics (cell, 4) of the CDF, and where it reaches 1.

    The cells are even in the square root of time, in which the CDF's onset is smooth.
    """
    reach = float(gammainccinv(shape, _NEGLIGIBLE_TAIL))
    root = np.linspace(0, np.sqrt(reach), _CELLS + 1)
    slope = 2 * np.exp(xlogy(2 * shape - 1, root) - root**2 - gammaln(shape)) * root[1]
    mass = gammainc(shape, root**2)
    rise, before, after = np.diff(mass), slope[:-1], slope[1:]
    cubics = [before + after - 2 * rise, 3 * rise - 2 * before - after, before, mass[:-1]]
    return np.column_stack(cubics), reach


@kernel
def _cdf(table: Floats, time: float) -> float:
    """Evaluate the CDF, with time in units of the window's whole length."""
    if time <= 0:
        return 0.0
    position = np.sqrt(time) * _CELLS
    if position >= _CELLS:
        return 1.0
    cell = int(position)
    x = position - cell
    return float(((table[cell, 0] * x + table[cell, 1]) * x + table[cell, 2]) * x + table[cell, 3])


@kernel
def _step_response(table: Floats, time: float, half_fade: float) -> float:
    """Evaluate the CDF after smoothing by the crossfade, in the units of `_cdf`."""
    if half_fade == 0 or time <= -half_fade or time >= 1 + half_fade:
        return _cdf(table, time)
    total = 0.0
    if time > 2 * half_fade and half_fade < 0.1:
        for node in range(_NODES.size):
            total += _FADE_WEIGHTS[node] * _cdf(table, time + half_fade * _NODES[node])
        return total
    # Near the onset, or for a window not much longer than the fade, the CDF is not smooth across
    # the fade. Integrate only where it rises, in the square root of time, and add the rest.
    first, last = np.sqrt(max(time - half_fade, 0.0)), np.sqrt(min(time + half_fade, 1.0))
    angle = np.pi / 2 / half_fade
    for part in range(2):
        for node in range(_NODES.size):
            root = first + (last - first) * (2 * part + 1 + _NODES[node]) / 4
            slope = np.cos(angle * (root * root - time))
            total += _WEIGHTS[node] * root * slope * _cdf(table, root * root)
    return float(total * (last - first) * angle / 4 + (1 - np.sin(angle * (last**2 - time))) / 2)


@kernel
def _fractions(
    table: Floats,
    length: float,
    crossfade: float,
    duration: float,
    phases: Floats,
    phase_index: Integers,
    whole: Integers,
    boundary_strengths: Floats,
    out: Floats,
) -> None:
    """Fill `out` (boundary strength, lag), where lag = (whole + phases[phase_index]) * duration."""
    step, half_fade = duration / length, crossfade / 2 / length
    n_before = int(half_fade / step) + 1
    n_segments = n_before + int((1 + half_fade) / step) + 2
    overlaps = np.empty((phases.size, n_segments))
    power, boundary = np.zeros(phases.size), np.zeros(phases.size)
    for phase in range(phases.size):
        reached = previous = 0.0
        for segment in range(n_segments):
            edge = _step_response(table, (phases[phase] + segment - n_before) * step, half_fade)
            overlap, reached = max(edge - reached, 0.0), edge
            overlaps[phase, segment] = overlap
            power[phase] += overlap * overlap
            if overlap > 0 and previous > 0:
                both = overlap + previous
                boundary[phase] += (both * np.sin(np.pi * overlap / both) ** 2) ** 2
            previous = overlap
    for lag in range(whole.size):
        phase, segment = phase_index[lag], whole[lag] + n_before
        shared = overlaps[phase, segment] if 0 <= segment < n_segments else 0.0
        for k in range(boundary_strengths.size):
            out[k, lag] = shared**2 / (power[phase] + boundary_strengths[k] * boundary[phase])
