"""The parameters of the rate model, and grids of them."""

import itertools
import math
from collections.abc import Iterator, Mapping
from difflib import get_close_matches
from typing import Any

import numpy as np
import xarray as xr

from xtimescale._core.arrays import ArrayLike, Floats
from xtimescale._core.errors import InputError, listing
from xtimescale._core.options import check_choice, check_number
from xtimescale._core.results import Variable, text_labels

POPULATIONS = ("Ge", "Gi", "Te", "Ti")
_TRANSFERS = ("baroni", "mejias")


def _each(prefix: str, *values: float) -> dict[str, float]:
    return {f"{prefix}_{name}": value for name, value in zip(POPULATIONS, values, strict=True)}


_DEFAULTS: dict[str, float | str] = {
    **_each("tau", 0.00354, 0.00885, 0.08, 0.2),
    **_each("Ge_to", 1.5, 3.5, 1.0, 0.0),
    **_each("Gi_to", -3.25, -2.5, 0.0, 0.0),
    **_each("Te_to", 0.0, 0.75, 1.5, 3.5),
    **_each("Ti_to", 0.0, 0.0, -3.25, -2.5),
    **_each("bias", 3.0, 6.0, 1.0, 0.0),
    **_each("noise", 24.0, 1.0, 0.5, 0.5),
    **_each("input_to", 18.0, 0.0, 0.0, 0.0),
    **_each("readout", 0.1, 0.0, 1.0, 0.0),
    "tau_noise": 0.006,
    "tau_recovery": 0.3,
    "depletion": 7.0,
    "input_slope": 20.0,
    "input_threshold": 0.35,
    "transfer": "baroni",
}


class Model(Mapping[str, Any]):
    """The network's parameters: a mapping that cannot be changed.

    The populations are Ge and Gi (fast) and Te and Ti (slow). The defaults are ours, calibrated
    to the text of Baroni et al. (2020), whose table of values we do not have.

    Parameters
    ----------
    **changes
        Values in place of the defaults. With P and Q for populations, the names are:

        - ``P_to_Q``: a weight, negative for inhibition. All 16 can be set.
        - ``tau_P``: a time constant in seconds.
        - ``bias_P``: a constant input.
        - ``noise_P``, ``tau_noise``: the SD of the noise, which the root of ``tau_P`` in seconds
          multiplies, and its correlation time in seconds.
        - ``input_to_P``: the weight of the depressing synapse.
        - ``input_slope``, ``input_threshold``: the sigmoid of the envelope.
        - ``depletion``, ``tau_recovery``: the synapse's use per second, and recovery in seconds.
        - ``readout_P``: the population's weight in the simulated signal.
        - ``transfer``: "baroni" for x / (1 + exp(-x)), or "mejias" for x / (1 - exp(-x)).

    Notes
    -----
    The weights between populations are those of Mejias et al. (2016), and the populations' time
    constants give the paper's two resonances at that model's ratio. The synapse's sigmoid is
    centred on 0.35, so a much softer envelope does nothing and a much louder one saturates it.
    Rates can be negative, since the noise is added outside the transfer function.

    Examples
    --------
    >>> open_loop = Model(Te_to_Gi=0)
    >>> open_loop.replace(tau_Te=0.1), open_loop["tau_Te"]
    (Model(tau_Te=0.1, Te_to_Gi=0.0), 0.08)
    """

    __slots__ = ("_values",)

    def __init__(self, **changes: float | str) -> None:
        """Check the changes."""
        self._values = _DEFAULTS | {name: _checked(name, value) for name, value in changes.items()}

    def replace(self, **changes: float | str) -> "Model":
        """Return a copy with some values changed."""
        return Model(**(self._values | changes))

    def __getitem__(self, name: str) -> Any:
        return self._values[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def __hash__(self) -> int:
        return hash(tuple(self._values.values()))

    def __repr__(self) -> str:
        changes = [f"{name}={value!r}" for name, value in self.items() if value != _DEFAULTS[name]]
        return f"Model({', '.join(changes)})"


def _checked(name: str, value: object) -> float | str:
    if name not in _DEFAULTS:
        alike = get_close_matches(str(name), _DEFAULTS, n=4, cutoff=0.4)
        raise InputError(
            f"The model has no parameter {name!r}. The nearest names are {listing(alike)}, and "
            "dict(xt.network.Model()) lists all."
        )
    if name == "transfer":
        check_choice(name, value, _TRANSFERS)
        return str(value)
    if name.startswith("tau_") or name == "input_slope":
        return check_number(name, value, above=True)
    if name.startswith("noise_") or name == "depletion":
        return check_number(name, value)
    return check_number(name, value, minimum=-math.inf)


def as_model(model: Mapping[str, Any] | None) -> Model:
    """Accept a model, a mapping of changes to the defaults, or None for the defaults."""
    if model is not None and not isinstance(model, Mapping):
        raise InputError(
            f"The model is a {type(model).__name__}. Give an xt.network.Model, or a dict of "
            "changes such as {'bias_Ge': 2}."
        )
    return Model(**{str(name): value for name, value in (model or {}).items()})


def per_population(model: Model, prefix: str) -> Floats:
    """Return a parameter that each population has, such as "tau"."""
    return np.array([model[f"{prefix}_{name}"] for name in POPULATIONS])


def weights(model: Model) -> Floats:
    """Return the wiring, (target, source)."""
    return np.stack([per_population(model, f"{source}_to") for source in POPULATIONS], axis=1)


def model_grid(
    model: Model, parameters: Mapping[str, ArrayLike]
) -> tuple[list[Model], xr.DataArray]:
    """Return a model for each combination of values, and their positions with a dim per name."""
    if not isinstance(parameters, Mapping):
        raise InputError(
            f"A sweep maps names to values, as {{'bias_Ge': [0, 1]}} does, not {parameters!r}."
        )
    axes = {name: _swept(name, values) for name, values in parameters.items()}
    models = [
        model.replace(**dict(zip(axes, values, strict=True)))
        for values in itertools.product(*axes.values())
    ]
    coords = {name: _coordinate(name, values) for name, values in axes.items()}
    positions = np.arange(len(models)).reshape([len(values) for values in axes.values()])
    return models, xr.DataArray(positions, coords, dims=list(axes))


def _swept(name: str, values: ArrayLike) -> list[float | str]:
    array = np.asarray(values, dtype=object)
    if array.ndim != 1 or not array.size:
        raise InputError(f"The sweep of {name} needs a flat, non-empty list, not {values!r}.")
    checked = [_checked(name, value) for value in array]
    if len(set(checked)) < len(checked):
        raise InputError(f"The sweep of {name} repeats a value: {checked}. Give each once.")
    return checked


def _coordinate(name: str, values: list[Any]) -> xr.Variable:
    if name == "transfer":
        return text_labels(name, values)
    units = "s" if name.startswith("tau_") else "1/s" if name == "depletion" else "1"
    return Variable(name.replace("_", " "), units, (name,)).of(values)
