"""Eigenvalues, resonances and the spectrum of the linearised network."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xtimescale._core.arrays import Array, ArrayLike, Floats, Integers
from xtimescale._core.execution.channels import map_channels
from xtimescale._core.options import check_flag, check_values
from xtimescale._core.results import Variable, provenance, text_labels
from xtimescale._core.status import STATUS, Status
from xtimescale.network.parameters import (
    POPULATIONS,
    Model,
    as_model,
    model_grid,
    per_population,
    weights,
)
from xtimescale.network.synapse import at_rest

_MODES = ("subnetwork", "mode")
_OUTPUTS = {
    "resonance": Variable("natural frequency", "Hz", ("subnetwork",)),
    "eigenvalue_real": Variable("real part of the eigenvalue", "1/s", _MODES),
    "eigenvalue_imag": Variable("imaginary part of the eigenvalue", "rad/s", _MODES),
    "stable": Variable("whether every eigenvalue has a negative real part", dtype=np.bool_),
    "fixed_point": Variable("rate in silence, without noise", "1", ("population",)),
    "gain": Variable("slope of the transfer function", "1", ("population",)),
    "status": STATUS,
}
_SPECTRUM = {
    "power": Variable("power spectral density", "1/Hz", ("frequency",)),
    "noise_power": Variable(
        "power due to a population's noise", "1/Hz", ("population", "frequency")
    ),
    "stable": _OUTPUTS["stable"],
    "status": STATUS,
}


def linearise(
    model: Mapping[str, Any] | None = None,
    *,
    coupled: bool = False,
    sweep: Mapping[str, ArrayLike] | None = None,
) -> xr.Dataset:
    """Find the eigenvalues of the network, and the frequencies at which it rings.

    Parameters
    ----------
    model
        A `Model`, or a mapping of changes to the defaults.
    coupled
        False takes each pair alone with a transfer function of slope 1, as Baroni et al. (2020)
        did. True takes the whole network at its fixed point in silence, with the slopes there.
    sweep
        Values by the names of `Model`. Each name becomes a dim.

    Returns
    -------
    xarray.Dataset
        `resonance` (subnetwork) in Hz, which is 0 for a pair that does not ring;
        `eigenvalue_real` and `eigenvalue_imag` (subnetwork, mode); `stable`; `gain` (population);
        `fixed_point` (population), NaN unless coupled; and `status`, which is `not_converged`
        if no fixed point was found. A coupled mode belongs to the pair that takes most part in it.

    Examples
    --------
    >>> linearise().resonance.round(1).values
    array([85.9,  3.8])
    """
    model, coupled = as_model(model), check_flag("coupled", coupled)
    models, positions = model_grid(model, {} if sweep is None else sweep)
    coords = {
        "subnetwork": text_labels("subnetwork", ["fast", "slow"]),
        "mode": xr.Variable("mode", np.arange(2)),
        "population": text_labels("population", POPULATIONS),
    }
    kernel = partial(_analysed, models, coupled)
    result = map_channels(kernel, [(positions, ())], _OUTPUTS, coords=coords, name="linearise")
    fixed = {name: value for name, value in model.items() if name not in positions.dims}
    options = {"model": fixed, "coupled": coupled, "swept": list(positions.dims)}
    return result.assign_attrs(provenance("network.linearise", options))


def linear_spectrum(
    frequencies: ArrayLike,
    *,
    model: Mapping[str, Any] | None = None,
    sweep: Mapping[str, ArrayLike] | None = None,
) -> xr.Dataset:
    """Predict the spectrum of the simulated activity in silence, without simulating.

    The whole network is linearised at its fixed point, which holds while the noise is weak. The
    default noise is not, and there the prediction is up to 4 dB too high.

    Parameters
    ----------
    frequencies
        In Hz.
    model, sweep
        As for `linearise`.

    Returns
    -------
    xarray.Dataset
        `power` (frequency), a one-sided density as from `xtimescale.timescale.spectrum` with
        ``average="mean"``; `noise_power` (population, frequency), the part of it that each
        population's noise causes; and `stable` and `status`, as from `linearise`. The powers are
        NaN unless the fixed point is stable.

    Examples
    --------
    >>> float(linear_spectrum(np.arange(1, 100)).power.idxmax()) < 8
    True
    """
    model, frequencies = as_model(model), check_values("frequencies", frequencies)
    models, positions = model_grid(model, {} if sweep is None else sweep)
    coords = {
        "population": text_labels("population", POPULATIONS),
        "frequency": Variable("frequency", "Hz", ("frequency",)).of(frequencies),
    }
    kernel = partial(_spectrum, models, frequencies)
    result = map_channels(kernel, [(positions, ())], _SPECTRUM, coords=coords, name="spectrum")
    fixed = {name: value for name, value in model.items() if name not in positions.dims}
    options = {"model": fixed, "swept": list(positions.dims)}
    return result.assign_attrs(provenance("network.linear_spectrum", options))


def _spectrum(models: list[Model], frequencies: Floats, position: Integers) -> dict[str, ArrayLike]:
    model = models[int(position)]
    if (rates := _fixed_point(model)) is None:
        return {"status": Status.NOT_CONVERGED}
    jacobian = _jacobian(model, _response(model, rates)[1])
    if np.linalg.eigvals(jacobian).real.max() >= 0:
        return {"stable": False}
    omega, tau = 2 * np.pi * frequencies, model["tau_noise"]
    resolvent = np.linalg.inv(1j * omega[:, None, None] * np.eye(4) - jacobian)
    passed = np.abs(per_population(model, "readout") @ resolvent).T ** 2
    # Divided by its time constant, a rate's equation has the noise over the root of that constant.
    variance = per_population(model, "noise") ** 2 / per_population(model, "tau")
    parts = passed * variance[:, None] * 4 * tau / (1 + (omega * tau) ** 2)
    return {"power": parts.sum(axis=0), "noise_power": parts, "stable": True}


def _analysed(models: list[Model], coupled: bool, position: Integers) -> dict[str, ArrayLike]:
    model = models[int(position)]
    found: dict[str, ArrayLike] = {}
    if coupled:
        if (rates := _fixed_point(model)) is None:
            return {"status": Status.NOT_CONVERGED}
        gain = _response(model, rates)[1]
        values = _by_subnetwork(_jacobian(model, gain))
        found["fixed_point"] = rates
    else:
        gain = np.ones(4)
        jacobian = _jacobian(model, gain)
        values = np.linalg.eigvals(np.stack([jacobian[:2, :2], jacobian[2:, 2:]]))
    values = np.sort_complex(values)[:, ::-1]
    return found | {
        "resonance": np.abs(values.imag).max(axis=1) / (2 * np.pi),
        "eigenvalue_real": values.real,
        "eigenvalue_imag": values.imag,
        "stable": (values.real < 0).all(),
        "gain": gain,
    }


def _jacobian(model: Model, gain: Floats) -> Floats:
    return (gain[:, None] * weights(model) - np.eye(4)) / per_population(model, "tau")[:, None]


def _by_subnetwork(jacobian: Floats) -> Array:
    """Give the fast pair the two eigenvalues in which it takes most part, keeping conjugates."""
    values, vectors = np.linalg.eig(jacobian)
    # Unlike an eigenvector's own entries, participation is 0 for a population that only listens.
    part = np.abs(vectors * np.linalg.pinv(vectors).T)
    fast = part[:2].sum(axis=0) / np.maximum(part.sum(axis=0), 1e-300)
    pairs = [
        [a, b] for a in range(4) for b in range(a) if values[a].imag == -values[b].imag
    ]  # fmt: skip
    best = max(pairs, key=lambda pair: fast[pair].sum())
    return np.stack([values[best], np.delete(values, best)])


def _response(model: Model, rates: Floats) -> tuple[Floats, Floats]:
    """Return the transfer function and its slope at the inputs that some rates give in silence."""
    from scipy.special import expit, exprel

    outside = per_population(model, "bias")
    outside = outside + per_population(model, "input_to") * np.prod(at_rest(model))
    x = weights(model) @ rates + outside
    if model["transfer"] == "baroni":
        return x * expit(x), expit(x) * (1 + x * expit(-x))
    value, small = 1 / exprel(-x), np.abs(x) < 1e-4
    # The function less x is the function of -x.
    slope = value * (1 - (value - x)) / np.where(small, 1, x)
    return value, np.where(small, 0.5 + x / 6, slope)


def _fixed_point(model: Model) -> Floats | None:
    """Search from several rates, and prefer a stable fixed point, then the least active."""
    from scipy.optimize import root

    def excess(rates: Floats) -> tuple[Floats, Floats]:
        value, gain = _response(model, rates)
        return value - rates, gain[:, None] * weights(model) - np.eye(4)

    def rank(rates: Floats) -> tuple[bool, float]:
        growth = np.linalg.eigvals(_jacobian(model, _response(model, rates)[1])).real.max()
        return bool(growth >= 0), float(np.abs(rates).sum())

    levels = (0.0, 1.0, 10.0)
    starts = [np.repeat([fast, slow], 2) for fast in levels for slow in levels]
    with np.errstate(all="ignore"):
        ends = [root(excess, start, jac=True, tol=1e-12).x for start in starts]
        points = [rates for rates in ends if np.abs(excess(rates)[0]).max() < 1e-9]
    return min(points, key=rank, default=None)
