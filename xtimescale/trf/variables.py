"""The variables of a response-function model, their labelling, and its recorded options."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from xtimescale._core.execution.coordinates import chunked_like
from xtimescale._core.results import Variable, require_free_names
from xtimescale._core.status import STATUS
from xtimescale.trf.lagging.pairing import (
    Pairing,
)
from xtimescale.trf.lagging.tasks import Layout

LAG_USED = Variable("whether the lag was fitted", dims=("lag",), dtype=np.bool_)
SCORE = Variable("Pearson r on held-out data")
VALIDATION_SCORE = Variable("Pearson r on the data that chose alpha")
FITTED_SCORE = Variable("Pearson r on the data fitted")


@dataclass(frozen=True)
class Recorded:
    """The options of a fit that later steps obey. None is for what a model does not record."""

    rate: float | None = None
    lags: object = None
    edges: str | None = None


def model_variables(pairing: Pairing) -> dict[str, Variable]:
    """Declare what every model has, however it was fitted."""
    target, source = (units_of(side) for side in (pairing.targets, pairing.inputs))
    features = (pairing.feature,) if pairing.feature else ()
    name = "decoder weight" if pairing.backward else "response function"
    variables = {
        "kernel": Variable(name, unit_ratio(target, source), (*features, "lag")),
        "intercept": Variable("intercept", target),
        "status": STATUS,
        "n_samples": Variable("number of samples fitted"),
        "n_parameters": Variable("number of weights, and the intercept"),
        "squared_error": Variable(
            "mean squared residual of the samples fitted",
            "1" if target == "1" else f"{_bracketed(target)}^2",
        ),
    }
    if pairing.backward:
        variables["pattern"] = Variable(
            "forward pattern", unit_ratio(source, target), (*features, "lag")
        )
        variables["input_status"] = replace(STATUS, long_name="quality of the input", dims=features)
    return variables


def layout_of(variables: Mapping[str, Variable], sizes: Mapping[str, int]) -> Layout:
    """Return the shape and type that each variable has for one channel."""
    return {
        key: (tuple(sizes[dim] for dim in variable.dims), np.dtype(variable.dtype))
        for key, variable in variables.items()
    }


def model_coords(
    pairing: Pairing, variables: Mapping[str, Variable], own: Mapping[str, xr.Variable]
) -> dict[Hashable, xr.Variable]:
    """Join the data's coordinates and the model's `own`, whose names must differ."""
    dims = {dim for variable in variables.values() for dim in variable.dims}
    kept = pairing.coords([*pairing.channels, *(dims & {"trial", pairing.feature})])
    new = [*variables, *own, *(dims - {"trial", pairing.feature})]
    if pairing.feature and pairing.feature in kept and not kept[pairing.feature].ndim:
        new.append(pairing.feature)
    require_free_names(new, {*kept, *pairing.channels}, "the data")
    kept.update(own.items())
    return kept


def labelled_model(
    pairing: Pairing,
    variables: Mapping[str, Variable],
    values: Mapping[str, Any],
    coords: Mapping[Hashable, xr.Variable],
) -> xr.Dataset:
    """Label arrays (*channel dims, *own dims), and put their own dims first."""
    labelled = {
        key: xr.Variable(
            (*pairing.channels, *variable.dims), values[key], variable.attributes()
        ).transpose(*variable.dims, ...)
        for key, variable in variables.items()
    }
    return xr.Dataset(labelled, chunked_like(coords, labelled["status"].chunksizes))


def units_of(data: xr.DataArray) -> str:
    """Return the units of a signal, which are "1" if it names none."""
    return str(data.attrs.get("units") or "1")


def _bracketed(units: str) -> str:
    """Make units safe to divide by or to square."""
    return units if units.isalnum() else f"({units})"


def unit_ratio(above: str, below: str) -> str:
    """Return the units of a quotient."""
    if "mixed" in (above, below):
        return "mixed"
    return "1" if above == below else above if below == "1" else f"{above}/{_bracketed(below)}"
