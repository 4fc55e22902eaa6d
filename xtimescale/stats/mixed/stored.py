"""Working from a model's Dataset alone, fresh or reopened."""

import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xtimescale._core.alignment import in_one_order
from xtimescale._core.arrays import Array, Floats, Integers
from xtimescale._core.errors import InputError
from xtimescale._core.execution.channels import map_channels
from xtimescale._core.results import (
    Kind,
    Variable,
    kind_of,
    recorded_options,
    require_variables,
)
from xtimescale._core.status import STATUS
from xtimescale.stats.mixed.design import Design, matrix
from xtimescale.stats.mixed.formula import variables_of
from xtimescale.stats.mixed.inference import Estimates
from xtimescale.stats.mixed.syntax import Node
from xtimescale.stats.mixed.variables import MODEL, model_coords

_NEEDED = (
    "estimate",
    "covariance_root",
    "covariance_spread",
    "df",
    "n_groups",
    "constant_value",
    "group_effect",
    "status",
)


@dataclass(frozen=True)
class Recorded:
    """The options of a fit that later steps obey. Every model records them."""

    formula: str
    reml: bool
    df: str
    tests: str
    interval: float


def stored_design(model: object) -> Design:
    """Return the design of a result of `mixed_model`, and refuse anything else."""
    if not isinstance(model, xr.Dataset) or kind_of(model) is not Kind.MIXED_MODELS:
        raise InputError(
            f"The model must be the Dataset that mixed_model returned, with its attributes. This "
            f"{type(model).__name__} is not."
        )
    require_variables(model, MODEL, "Keep all the variables of the model.")
    return Design(**json.loads(model.attrs["design"]))


@dataclass(frozen=True)
class StoredFit:
    """The model at one position."""

    design: Design
    estimates: Estimates
    constants: dict[str, float]
    group_effects: Floats
    containment: Floats | None  # the df of each coefficient

    def weights(
        self, numbers: Mapping[str, Floats], codes: Mapping[Node, Integers], n_rows: int
    ) -> Floats:
        """Return rows of the fixed design, averaging over whatever is not given."""
        design = self.design
        means = {name: np.array(self.constants[f"mean of {name}"]) for name in design.covariates}
        evenly: dict[Node, Array] = {
            variable: np.array(1 / len(design.levels[str(variable)]))
            for variable in variables_of(design.formula.fixed)
            if str(variable) in design.levels
        }
        values = design.values(
            design.formula.fixed, {**means, **numbers}, {**evenly, **codes}, self.constants
        )
        weights = matrix(design.fixed, values, n_rows)
        return np.where(np.isfinite(weights), weights, np.nan)

    def combine(self, weights: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the value, standard error and df of each row of weights."""
        values, errors, df = self.estimates.combine(weights)
        if self.containment is not None:
            least = np.where(weights != 0, self.containment, np.inf).min(axis=1, initial=np.inf)
            df = np.where(np.isnan(df), np.nan, least)
        return values, errors, df


def map_fits(
    kernel: Callable[[StoredFit], Mapping[str, Array]],
    model: xr.Dataset,
    outputs: Mapping[str, Variable],
    coords: Mapping[str, xr.Variable],
    name: str,
) -> xr.Dataset:
    """Apply a kernel to each of the fits in a model, and pass their status on."""
    design = stored_design(model)
    own = {dim for variable in _NEEDED for dim in MODEL[variable].dims}
    for dim, labels in model_coords(design, []).items():
        if dim in own:
            if dim not in model.dims or model.sizes[dim] != labels.size:
                raise InputError(f"The model was cut along {dim!r}. Pass it whole along that dim.")
            whole = xr.Dataset(coords={dim: labels})
            model = in_one_order({"the formula": whole, "the model": model}, [dim])["the model"]
    # A selection such as term="x" leaves labels behind that say nothing about the new result.
    spent = [dim for variable in MODEL.values() for dim in variable.dims if dim not in own]
    model = model[list(_NEEDED)].drop_vars(spent, errors="ignore")
    containment = recorded_options(model, Recorded).df == "containment"
    return map_channels(
        partial(_apply, kernel, design, containment),
        [(model[variable], MODEL[variable].dims) for variable in _NEEDED],
        {**outputs, "status": STATUS},
        coords=coords,
        name=name,
    )


def _apply(
    kernel: Callable[[StoredFit], Mapping[str, Array]],
    design: Design,
    containment: bool,
    *arrays: Array,
) -> dict[str, Any]:
    estimate, root, spread, df, n_groups, constants, effects, status = arrays
    if np.isnan(estimate).all():
        return {"status": status}
    if not design.fixed[0].term:
        # As in emmeans: a mean is only known as well as the outermost groups allow.
        df = np.append(n_groups.min() - 1, df[1:])
    fit = StoredFit(
        design,
        Estimates(estimate, root, spread),
        dict(zip(design.constants, constants.tolist(), strict=True)),
        effects,
        df if containment else None,
    )
    return {**kernel(fit), "status": status}
