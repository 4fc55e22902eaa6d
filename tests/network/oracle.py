"""Equations 3 to 9 of Baroni et al. (2020), one Runge-Kutta step at a time."""

import math

import numpy as np

from tests.streams import stream

NAMES = ("Ge", "Gi", "Te", "Ti")


def transfer(x, name):
    if name == "baroni":
        return x / (1 + math.exp(-x))
    return x / -math.expm1(-x) if x else 1.0


def release(model, level):
    return 1 / (1 + math.exp(-model["input_slope"] * (level - model["input_threshold"])))


def slopes(model, state, level, noise):
    """The four rates and the transmitter, as one system."""
    *rates, available = state
    heard, result = release(model, level), []
    for name, rate, eta in zip(NAMES, rates, noise, strict=True):
        net = sum(model[f"{source}_to_{name}"] * r for source, r in zip(NAMES, rates, strict=True))
        outside = model[f"bias_{name}"] + model[f"input_to_{name}"] * available * heard
        tau = model[f"tau_{name}"]
        result.append((-rate + transfer(net + outside, model["transfer"]) + tau**0.5 * eta) / tau)
    used = model["depletion"] * available * heard
    return np.array([*result, (1 - available) / model["tau_recovery"] - used])


def trial(model, envelope, first, last, *, number=0, step=1e-4, seed=0):
    """Return the rates (population, step) at the steps `first` to `last` from the onset."""
    generator = stream(seed, "network", "", number)
    sd = np.array([model[f"noise_{name}"] for name in NAMES])
    rested = 1 / (1 + model["depletion"] * model["tau_recovery"] * release(model, 0))
    state = np.append(generator.standard_normal(4), rested)
    noise, keep = sd * generator.standard_normal(4), math.exp(-step / model["tau_noise"])
    times, values, states = envelope.time.values, envelope.values, [state]
    for at in range(first, last):
        later = keep * noise + math.sqrt(1 - keep**2) * sd * generator.standard_normal(4)
        start, middle, end = np.interp((at + np.array([0, 0.5, 1])) * step, times, values, 0, 0)
        a = slopes(model, state, start, noise)
        b = slopes(model, state + step / 2 * a, middle, (noise + later) / 2)
        c = slopes(model, state + step / 2 * b, middle, (noise + later) / 2)
        d = slopes(model, state + step * c, end, later)
        state, noise = state + step / 6 * (a + 2 * b + 2 * c + d), later
        states.append(state)
    return np.array(states).T[:4]
