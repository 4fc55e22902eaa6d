"""A mixed model's predictions: for new rows, and as a line along one predictor."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xtimescale._core.arrays import Floats, Integers
from xtimescale._core.errors import InputError, listing
from xtimescale._core.options import check_flag, check_level
from xtimescale._core.results import Variable, provenance, recorded_parameters
from xtimescale.stats.mixed.columns import Data, file_options, table_columns
from xtimescale.stats.mixed.design import Design, labels_in, matrix
from xtimescale.stats.mixed.formula import variables_of
from xtimescale.stats.mixed.inference import t_table
from xtimescale.stats.mixed.stored import StoredFit, map_fits, stored_design
from xtimescale.stats.mixed.syntax import Node
from xtimescale.stats.mixed.variables import estimate_variables


def predict(
    model: xr.Dataset,
    table: Data,
    *,
    interval: float = 0.95,
    average: bool = False,
    groups: bool = False,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | int | None = None,
) -> xr.Dataset:
    """Predict the population mean for each row of a table, with its confidence interval.

    Parameters
    ----------
    model
        A result of `mixed_model`, fresh or reopened.
    table
        The predictors, untransformed, in any form that `mixed_model` takes. A row with a missing
        value gives NaN.
    interval
        The coverage of the interval, which is for the mean and not for a new observation.
    average
        Whether to average over predictors that the table lacks: a factor with equal weights on its
        levels, and a covariate at its mean.
    groups
        Whether to add `fitted`, which includes the effects of each row's groups. It is NaN for a
        group that the model has not seen.
    encoding, decimal, sheet
        For a file in which the code page, decimal mark or worksheet is ambiguous.

    Returns
    -------
    xarray.Dataset
        `estimate`, `std_error`, `df`, `estimate_low` and `estimate_high` (..., row), and the
        model's `status`. They are on the scale of the response as the formula transforms it.

    Notes
    -----
    `row` counts from 0 whatever the table's index, so add a result to the table by its ``values``.

    Examples
    --------
    >>> from xtimescale.stats.mixed.model import mixed_model
    >>> table = {"y": [1, 2, 3, 5, 6, 9], "x": [0, 1] * 3, "subject": list("aabbcc")}
    >>> model = mixed_model("y ~ x + (1 | subject)", table)
    >>> predict(model, {"x": [0, 2]})["estimate"].values.round(2).tolist()
    [3.33, 7.33]
    """
    design, interval = stored_design(model), check_level("interval", interval)
    average, groups = check_flag("average", average), check_flag("groups", groups)
    if average and groups:
        raise InputError("groups=True needs every predictor. Leave out average=True.")
    variables = design.formula.predictors if groups else variables_of(design.formula.fixed)
    roles = roles_of(design, variables)
    roles = {**dict.fromkeys(design.formula.groupings if groups else [], "labels"), **roles}
    reading = file_options(table, encoding=encoding, decimal=decimal, sheet=sheet)
    columns = table_columns(table, roles, optional=True, **reading)
    missing = [name for name in roles if name not in columns.fixed]
    if missing and not (average and columns.fixed):
        raise InputError(
            f"The table lacks {listing(missing)}. Add each as a column, or give at least one "
            "predictor and average over the others with average=True."
        )
    numbers, codes = encode(design, variables, columns.fixed)
    members = design.group_codes(columns.fixed) if groups else None
    response, units = model.attrs["response"], model.attrs["response_units"]
    outputs = estimate_variables("row", f"predicted {response}", units)
    if groups:
        outputs["fitted"] = Variable(f"{response} with the groups' effects", units, ("row",))
    kernel = partial(_predict, numbers, codes, members, columns.n_rows, interval)
    coords = {"row": xr.Variable("row", np.arange(columns.n_rows))}
    result = map_fits(kernel, model, outputs, coords, "predict")
    parameters = {"interval": interval, "averaged": missing, "model": recorded_parameters(model)}
    return result.assign_attrs(provenance("stats.predict", parameters), response=response)


def roles_of(design: Design, variables: Sequence[Node]) -> dict[str, str]:
    """Say which columns of new rows hold numbers and which labels."""
    return {
        name: "numbers" if name in design.covariates else "labels"
        for variable in variables
        for name in variable.columns
    }


def encode(
    design: Design, variables: Sequence[Node], columns: Mapping[str, "pd.Series[Any]"]
) -> tuple[dict[str, Floats], dict[Node, Integers]]:
    """Split new columns into numbers and the codes of levels, which the model must know."""
    codes = {}
    for variable in variables:
        levels, name = design.levels.get(str(variable)), variable.columns[0]
        if levels and name in columns:
            if unknown := sorted(set(labels_in(columns[name])) - {"", *levels}):
                raise InputError(
                    f"The model has no level {listing(unknown)} of {name!r}. It was fitted with "
                    f"{listing(levels, 20)}."
                )
            codes[variable] = design.level_codes(variable, columns[name])
    return {name: columns[name].to_numpy() for name in design.covariates if name in columns}, codes


def _predict(
    numbers: Mapping[str, Floats],
    codes: Mapping[Node, Integers],
    members: Sequence[Integers] | None,
    n_rows: int,
    interval: float,
    fit: StoredFit,
) -> dict[str, Floats]:
    result = t_table(*fit.combine(fit.weights(numbers, codes, n_rows)), interval)
    if members is None:
        return result
    design, fitted, start = fit.design, result["estimate"].copy(), 0
    for part, columns, member in zip(design.formula.random, design.random, members, strict=True):
        stop = start + len(design.groups[part.group]) * len(columns)
        effects = fit.group_effects[start:stop].reshape(-1, len(columns))[member]
        values = matrix(columns, design.values(part.terms, numbers, codes, fit.constants), n_rows)
        known = (member >= 0)[:, None] & np.isfinite(values)
        fitted += (np.where(known, values, np.nan) * effects).sum(axis=1)
        start = stop
    return {**result, "fitted": fitted}


def fixed_predictors(model: xr.Dataset) -> dict[str, str]:
    """Say which columns the fixed terms use, and whether as "numbers" or as "labels"."""
    design = stored_design(model)
    return roles_of(design, variables_of(design.formula.fixed))


def fitted_line(
    model: xr.Dataset, rows: pd.DataFrame, along: str, places: Floats, interval: float
) -> xr.Dataset:
    """Average the predictions of complete `rows`, with `along` set to each of `places` in turn.

    Equal weights on the levels of the other factors, as in `predict`, would let a rare kind of
    electrode lift the line off the points.
    """
    design = stored_design(model)
    columns = {name: rows[name] for name in fixed_predictors(model)}
    numbers, codes = encode(design, variables_of(design.formula.fixed), columns)
    kernel = partial(_line, numbers, codes, len(rows), along, places, interval)
    outputs = estimate_variables("place", "mean prediction", "1")
    return map_fits(kernel, model, outputs, {"place": xr.Variable("place", places)}, "fitted_line")


def _line(
    numbers: Mapping[str, Floats],
    codes: Mapping[Node, Integers],
    n_rows: int,
    along: str,
    places: Floats,
    interval: float,
    fit: StoredFit,
) -> dict[str, Floats]:
    weights = [
        fit.weights({**numbers, along: np.full(n_rows, place)}, codes, n_rows).mean(axis=0)
        for place in places
    ]
    return t_table(*fit.combine(np.array(weights)), interval)
