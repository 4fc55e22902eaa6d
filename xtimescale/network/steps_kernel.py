"""Fourth-order Runge-Kutta steps of the synapse and the network (Baroni et al. 2020, eqs. 3-9).

Each stage of a step waits for the one before it, so trials run side by side in vector registers.
A trial's number fixes its lane, so its bits do not depend on how many trials there are.
"""

import math

import numpy as np

from xtimescale._core.arrays import Booleans, Floats
from xtimescale._core.execution.jit import kernel

LANES = 16
_CELLS = 4 * LANES
# Beyond this input, both transfer functions equal max(x, 0) to rounding.
_SPAN = 40.0


@kernel
def depress(release: Floats, step: float, tau: float, depletion: float, first: float) -> Floats:
    """Return the available transmitter, on the grid of half steps that `release` is on.

    The synapse does not hear the network, so it is solved beforehand. The cubic through the ends
    of a step gives its middle to the same order.
    """
    available = np.empty_like(release)
    available[0] = x = first
    recovery = 1 / tau
    for at in range(0, release.size - 2, 2):
        middle = recovery + depletion * release[at + 1]
        end = recovery + depletion * release[at + 2]
        a = recovery - (recovery + depletion * release[at]) * x
        b = recovery - middle * (x + step / 2 * a)
        c = recovery - middle * (x + step / 2 * b)
        d = recovery - end * (x + step * c)
        new = x + step / 6 * (a + 2 * b + 2 * c + d)
        available[at + 1] = (x + new) / 2 + step / 8 * (a - recovery + end * new)
        available[at + 2] = x = new
    return available


@kernel
def _decay(x: float) -> float:
    """Return exp(-x) as the 128th power of a series, which vectorises as the C library does not.

    It is written out because a loop would stop that. It is least exact where it matters least.
    """
    x = x if x > -_SPAN else -_SPAN
    y = (x if x < _SPAN else _SPAN) * (-1 / 128)
    z = y * y
    even = 1 + z * (1 / 2 + z * (1 / 24 + z * (1 / 720 + z * (1 / 40320))))
    value = even + y * (1 + z * (1 / 6 + z * (1 / 120 + z * (1 / 5040 + z * (1 / 362880)))))
    value *= value
    value *= value
    value *= value
    value *= value
    value *= value
    value *= value
    return value * value


@kernel
def transfer(x: float, mejias: bool) -> float:
    """Return the rate that an input sustains."""
    quotient = x / (1 + (-1.0 if mejias else 1.0) * _decay(x))
    # Mejias's quotient is 0 / 0 at 0.
    series = 1 + x * 0.5 + x * x * (1 / 12 - x * x * (1 / 720))
    return series if mejias & (abs(x) < 0.02) else quotient


@kernel
def integrate(
    state: Floats,
    normals: Floats,
    current: Floats,
    weights: Floats,
    table: Floats,
    tau_noise: float,
    mejias: bool,
    step: float,
    limit: float,
    readout: Floats,
    signal: Floats,
    done: int,
) -> Booleans:
    """Take the steps that follow `done`, and return which of m trials had a rate beyond `limit`.

    `state` is (2, 4, LANES): the rates and the noise in SDs, which are updated. `normals` is
    (m, steps to take, 4), `current` (2 n + 1,) on half steps, and `table` (4, 4): tau, bias, noise
    and input. `signal` (m, k, n) receives the k sums in `readout` (k, 4) after each step. The noise
    is advanced exactly, and is a straight line within a step.
    """
    keep, fresh = math.exp(-step / tau_noise), math.sqrt(-math.expm1(-2 * step / tau_noise))
    speed, sd = np.repeat(1 / table[0], LANES), np.repeat(np.sqrt(table[0]) * table[2], LANES)
    r, noise, later, trying = np.empty(_CELLS), np.empty(_CELLS), np.empty(_CELLS), np.empty(_CELLS)
    net, total = np.empty(_CELLS), np.empty(_CELLS)
    kicks, beyond = np.zeros(_CELLS), np.zeros(_CELLS)
    r[:], noise[:] = state[0].ravel(), state[1].ravel()
    for at in range(done, min(done + normals.shape[1], signal.shape[2])):
        for lane in range(len(signal)):
            for p in range(4):
                kicks[p * LANES + lane] = normals[lane, at - done, p]
        for i in range(_CELLS):
            later[i], trying[i], total[i] = keep * noise[i] + fresh * kicks[i], r[i], 0.0
        for stage in range(4):
            half_steps = (stage + 1) // 2
            for p in range(4):
                outside = table[1, p] + table[3, p] * current[2 * at + half_steps]
                a, b, c, d = weights[p, 0], weights[p, 1], weights[p, 2], weights[p, 3]
                for i in range(LANES):
                    fast = a * trying[i] + b * trying[LANES + i]
                    slow = c * trying[2 * LANES + i] + d * trying[3 * LANES + i]
                    net[p * LANES + i] = fast + slow + outside
            weight = step / 3 if half_steps == 1 else step / 6
            reach, elapsed = step / 2 if stage < 2 else step, half_steps / 2
            for i in range(_CELLS):
                eta = sd[i] * (noise[i] + elapsed * (later[i] - noise[i]))
                slope = (transfer(net[i], mejias) - trying[i] + eta) * speed[i]
                total[i] += weight * slope
                trying[i] = r[i] + reach * slope
        for i in range(_CELLS):
            r[i] += total[i]
            noise[i] = later[i]
            beyond[i] += 0.0 if abs(r[i]) < limit else 1.0
        for k in range(len(readout)):
            a, b, c, d = readout[k, 0], readout[k, 1], readout[k, 2], readout[k, 3]
            for i in range(len(signal)):
                fast = a * r[i] + b * r[LANES + i]
                signal[i, k, at] = fast + c * r[2 * LANES + i] + d * r[3 * LANES + i]
    state[0], state[1] = r.reshape(4, LANES), noise.reshape(4, LANES)
    lost: Booleans = beyond.reshape(4, LANES).sum(axis=0)[: len(signal)] > 0
    return lost


@kernel
def decimate(signal: Floats, taps: Floats, stride: int) -> Floats:
    """Apply a symmetric filter at every `stride`-th position where it lies wholly on the signal."""
    result = np.empty((signal.size - taps.size) // stride + 1)
    for at in range(result.size):
        part, total = signal[at * stride : at * stride + taps.size], 0.0
        for tap in range(taps.size):
            total += taps[tap] * part[tap]
        result[at] = total
    return result
