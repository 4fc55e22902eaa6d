"""Linear mixed models of tables and of results."""

from collections.abc import Mapping, Sequence
from typing import Literal, cast

import numpy as np
import xarray as xr

from xtimescale._core.errors import InputError, listing, warn
from xtimescale._core.execution.channels import map_channels
from xtimescale._core.execution.coordinates import carried_coords
from xtimescale._core.execution.threads import serial_blas
from xtimescale._core.options import check_choice, check_flag, check_level
from xtimescale._core.results import provenance
from xtimescale._core.status import Status
from xtimescale.stats.mixed.columns import ROW, Data, dataset_columns, file_options, table_columns
from xtimescale.stats.mixed.design import label_of, learn_design
from xtimescale.stats.mixed.estimation import FitError
from xtimescale.stats.mixed.fitting import Fitter
from xtimescale.stats.mixed.formula import parse_formula
from xtimescale.stats.mixed.variables import MODEL, model_coords


def mixed_model(
    formula: str,
    data: Data,
    *,
    reml: bool = True,
    df: Literal["satterthwaite", "containment"] = "satterthwaite",
    tests: Literal["type3", "sequential"] = "type3",
    reference: Mapping[str, object] | None = None,
    interval: float = 0.95,
    dim: str | Sequence[str] | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | int | None = None,
) -> xr.Dataset:
    """Fit a linear mixed model, or one at each position along further dims.

    Norman-Haignere et al. (2022) use `reml=False`, and Cusinato et al. (2023) use
    `df="containment"`. The defaults are those of lmerTest.

    Parameters
    ----------
    formula
        In the notation of lme4, such as "log2(width) ~ distance + (1 + distance | subject)".
    data
        A DataFrame, a dict of columns, the path of a table, or a Dataset or named DataArray, whose
        variables and coordinates are the columns. Rows with a missing value are dropped.
    reml
        Whether to maximise the restricted likelihood, or else the likelihood itself.
    df
        "satterthwaite", or "containment" as in nlme.
    tests
        "type3" tests each term given all others. "sequential" tests it given those before it,
        starting with the intercept, as nlme does.
    reference
        The level of a factor with which its others are compared, by column. By default, the first
        category, or the first level in alphabetical order.
    interval
        The coverage of the confidence intervals.
    dim
        The dims of a Dataset that hold the observations. By default, those of the groups and
        predictors. Each position along the others gets its own model.
    encoding, decimal, sheet
        For a file in which the code page, decimal mark or worksheet is ambiguous.

    Returns
    -------
    xarray.Dataset
        `estimate`, `std_error`, `df`, `t`, `p_value`, `estimate_low` and `estimate_high` (...,
        coefficient); `f`, `num_df`, `den_df` and `f_p_value` (..., term); `variance` and `std_dev`
        (..., component); `correlation` (..., pair); `group_effect` (..., effect); `log_likelihood`,
        `aic`, `bic`, `r_squared_marginal`, `r_squared_conditional`, `singular`, `n_rows`,
        `n_dropped`, `n_groups` and `status`; and what `predict` needs. Values are in the units of
        the response as the formula transforms it. Lazy if a variable is chunked.

    Notes
    -----
    Formulas take ``+``, ``-``, ``:``, ``*``, ``/`` and ``^`` as in R, ``0 +`` for no intercept,
    crossed and nested groups, and ``||`` for uncorrelated slopes. The functions are ``log``,
    ``log2``, ``log10``, ``log1p``, ``exp``, ``sqrt``, ``abs``, ``atanh``, ``I``, ``factor``,
    ``center`` and ``scale``, of which the last two use only the rows that are kept. Put a name with
    punctuation in backticks. Text, booleans and categories, even ordered ones, are factors with
    treatment coding. Text that is mostly numbers is refused. Series and DataArrays in a dict are
    matched by label, and lists and arrays by position.

    A type III test averages a term with equal weights over the factors that it interacts with, and
    takes it where such covariates are zero. That holds for ``a`` in ``a / b`` too, which lmerTest
    tests at the reference level of ``b``. R squared is Nakagawa and Schielzeth's. Compare the `aic`
    of different fixed terms only with ``reml=False``, where standard errors are not enlarged as in
    nlme.

    A single model in memory that cannot be fitted raises an error, and one among many gets a
    `status`. Redundant columns are never dropped, since that changes what the others mean. There
    are no weights, generalised models, Kenward-Roger tests or intervals for variances. Time grows
    in proportion to the largest set of crossed groups, such as the items, and with the cube of
    the others. Fits hold Python's lock, so spread them over
    worker processes.

    Examples
    --------
    >>> table = {"y": [1, 2, 3, 5, 6, 9], "x": [0, 1] * 3, "subject": list("aabbcc")}
    >>> slope = mixed_model("y ~ x + (1 | subject)", table).sel(coefficient="x")
    >>> [round(float(slope[name]), 3) for name in ("estimate", "std_error", "df")]
    [2.0, 0.577, 2.0]
    """
    parsed = parse_formula(formula)
    reml, interval = check_flag("reml", reml), check_level("interval", interval)
    check_choice("df", df, ("satterthwaite", "containment"))
    check_choice("tests", tests, ("type3", "sequential"))
    if not isinstance(reference := {} if reference is None else reference, Mapping):
        raise InputError(f"reference must be a dict such as {{'hemi': 'rh'}}, not {reference!r}.")
    reading = file_options(data, encoding=encoding, decimal=decimal, sheet=sheet)
    row_dims, units, scalars = None, "1", {}
    if isinstance(data, xr.Dataset | xr.DataArray):
        columns, row_dims = dataset_columns(
            data, parsed.roles(), parsed.response.columns, parsed.groupings, dim
        )
        scalars = carried_coords(cast(xr.DataArray, data), ())
        if parsed.response.kind == "name":
            source = data.get(parsed.response.text, data) if isinstance(data, xr.Dataset) else data
            units = str(source.attrs.get("units", "1"))
    elif dim is None:
        columns = table_columns(data, parsed.roles(), **reading)
    else:
        raise InputError(f"dim={dim!r} is for a Dataset, and the data are a table. Leave it out.")
    design = learn_design(formula, columns, reference)
    fitter = Fitter(design, columns, reml=reml, df=df, tests=tests, interval=interval)
    coords = model_coords(design, fitter.tested)

    if columns.varying:
        inputs = [(array, [ROW]) for array in columns.varying.values()]
        model = map_channels(fitter, inputs, MODEL, coords=coords, name="mixed_model")
    else:
        try:
            with serial_blas():
                values = fitter.fit()
        except FitError as failure:
            raise InputError(str(failure)) from None
        model = xr.Dataset({name: MODEL[name].of(values[name]) for name in MODEL}, coords)
        model = model.assign_coords({key: x for key, x in scalars.items() if key not in model})
    if model["status"].chunks is None:
        _question(model)
    options = {"formula": formula, "reml": reml, "df": df, "tests": tests, "interval": interval}
    chosen = {str(name): label_of(level) for name, level in reference.items()}
    model.attrs.update(
        provenance("stats.mixed_model", {**options, "reference": chosen, "dim": row_dims})
    )
    model.attrs.update(
        formula=formula,
        response=str(parsed.response),
        response_units=units,
        design=design.to_json(),
    )
    return model


def _question(model: xr.Dataset) -> None:
    status = model["status"].values
    if (status == Status.VARIANCES_CONFOUNDED).any():
        warn(
            "The data cannot tell some variances of the random effects apart, so those terms' "
            "variances and group effects are NaN. The fixed effects and their tests hold. Usual "
            "causes are a slope that is constant within groups, a factor before '||', and two "
            "groupings with the same groups."
        )
    if status.size and model["log_likelihood"].isnull().all():
        reasons = [Status(value).name.lower() for value in np.unique(status)]
        warn(
            f"None of the models along {listing(model['status'].dims)} could be fitted "
            f"({listing(reasons)}). If those dims hold observations, name them in dim=. Otherwise "
            "select one position and fit it alone to see the cause."
        )
