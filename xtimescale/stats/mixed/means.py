"""Estimated marginal means of a factor, and Tukey's comparisons of them.

The comparisons need the studentised range distribution. SciPy's takes milliseconds for each value,
and gives its tail as one minus the rest. Ours is tabulated once for each number of means, and keeps
its relative precision far into the tail.
"""

from collections.abc import Callable, Mapping
from functools import lru_cache, partial
from itertools import combinations

import numpy as np
import xarray as xr

from xtimescale._core.alignment import as_text
from xtimescale._core.arrays import Floats, Integers
from xtimescale._core.errors import InputError, listing
from xtimescale._core.options import check_level
from xtimescale._core.results import Variable, provenance, recorded_parameters, text_labels
from xtimescale.stats.mixed.columns import table_columns
from xtimescale.stats.mixed.design import label_of
from xtimescale.stats.mixed.formula import variables_of
from xtimescale.stats.mixed.inference import t_table
from xtimescale.stats.mixed.prediction import encode, roles_of
from xtimescale.stats.mixed.stored import StoredFit, map_fits, stored_design
from xtimescale.stats.mixed.syntax import Node
from xtimescale.stats.mixed.variables import estimate_variables

# The tail of the range underflows soon after.
_WIDEST = 50.0


def marginal_means(
    model: xr.Dataset,
    factor: str,
    *,
    at: Mapping[str, str | float] | None = None,
    interval: float = 0.95,
) -> xr.Dataset:
    """Estimate the mean at each level of a factor, and compare all pairs by Tukey's method.

    As in emmeans, other factors are averaged with equal weights on their levels, and covariates
    are held at their means.

    Parameters
    ----------
    model
        A result of `mixed_model`, fresh or reopened.
    factor
        The column of a factor among the fixed terms.
    at
        One value or level at which to hold any other predictor, by column.
    interval
        The coverage of the intervals: of each mean alone, and of all differences together.

    Returns
    -------
    xarray.Dataset
        `estimate`, `std_error`, `df`, `estimate_low` and `estimate_high` (..., level);
        `difference`, `difference_std_error`, `difference_df`, `difference_low`, `difference_high`,
        `t` and the adjusted `p_value` (..., contrast), whose levels are the coordinates `first` and
        `second`; and the model's `status`. They are on the scale of the transformed response.

    Examples
    --------
    >>> from xtimescale.stats.mixed.model import mixed_model
    >>> table = {"y": [1, 2, 3, 5, 6, 9], "side": list("LR") * 3, "subject": list("aabbcc")}
    >>> means = marginal_means(mixed_model("y ~ side + (1 | subject)", table), "side")
    >>> round(float(means["p_value"].sel(contrast="L - R")), 4)
    0.0742
    """
    design, interval = stored_design(model), check_level("interval", interval)
    variables = variables_of(design.formula.fixed)
    factors = {node.columns[0]: node for node in variables if str(node) in design.levels}
    if (name := as_text(factor)) not in factors:
        raise InputError(
            f"{factor!r} is not a factor among the fixed terms, which have {listing(factors)}. "
            f"For a numeric predictor, use predict. If its numbers are labels, fit factor({name})."
        )
    roles = roles_of(design, variables)
    others = [other for other in roles if other != name]
    if not isinstance(at := {} if at is None else at, Mapping) or any(
        as_text(key) not in others or np.ndim(value) for key, value in at.items()
    ):
        raise InputError(f"at={at!r} must be a dict with one value for any of {listing(others)}.")
    levels = design.levels[str(factors[name])]
    grid = {name: levels, **{key: [value] * len(levels) for key, value in at.items()}}
    numbers, codes = encode(design, variables, table_columns(grid, roles, optional=True).fixed)
    pairs = list(combinations(levels, 2))
    coords = {
        "level": text_labels("level", levels),
        "contrast": text_labels("contrast", [f"{first} - {second}" for first, second in pairs]),
        "first": text_labels("contrast", [first for first, _ in pairs]),
        "second": text_labels("contrast", [second for _, second in pairs]),
    }
    response, units = model.attrs["response"], model.attrs["response_units"]
    along = ("contrast",)
    outputs = {
        **estimate_variables("level", f"marginal mean of {response}", units),
        "difference": Variable("first mean minus second", units, along),
        "difference_std_error": Variable("standard error of the difference", units, along),
        "difference_df": Variable("degrees of freedom of the difference", dims=along),
        "difference_low": Variable("lower simultaneous confidence limit", units, along),
        "difference_high": Variable("upper simultaneous confidence limit", units, along),
        "t": Variable("t statistic", dims=along),
        "p_value": Variable("p-value with Tukey's adjustment", dims=along),
    }
    kernel = partial(_compare, numbers, codes, len(levels), interval)
    result = map_fits(kernel, model, outputs, coords, "marginal_means")
    held = {key: label_of(value) for key, value in at.items()}
    parameters = {"at": held, "interval": interval, "model": recorded_parameters(model)}
    attrs = provenance("stats.marginal_means", {"factor": name, **parameters})
    return result.assign_attrs(attrs, response=response, factor=name)


def _compare(
    numbers: Mapping[str, Floats],
    codes: Mapping[Node, Integers],
    n_levels: int,
    interval: float,
    fit: StoredFit,
) -> dict[str, Floats]:
    weights = fit.weights(numbers, codes, n_levels)
    first, second = np.triu_indices(n_levels, 1)
    difference, error, df = fit.combine(weights[first] - weights[second])
    with np.errstate(invalid="ignore"):
        t = difference / error
    margin = error * tukey_limit(interval, df, n_levels)
    return {
        **t_table(*fit.combine(weights), interval),
        "difference": difference,
        "difference_std_error": error,
        "difference_df": df,
        "difference_low": difference - margin,
        "difference_high": difference + margin,
        "t": t,
        "p_value": tukey_p(t, df, n_levels),
    }


@lru_cache(maxsize=16)
def _log_range_tail(n_means: int) -> Callable[[Floats], Floats]:
    """Tabulate log P(range > w) for standard normal values, integrating over their maximum z."""
    from scipy.interpolate import CubicSpline
    from scipy.special import ndtr

    widths = np.linspace(0, _WIDEST, 1001)
    z = widths[:, None] / 2 + np.linspace(-9, 9, 241)
    with np.errstate(divide="ignore"):
        outside = -np.expm1((n_means - 1) * np.log1p(-ndtr(z - widths[:, None]) / ndtr(z)))
    density = n_means * np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi) * ndtr(z) ** (n_means - 1)
    spline: Callable[[Floats], Floats]
    spline = CubicSpline(widths, np.log(np.trapezoid(density * outside, z)))
    return spline


def tukey_p(t: Floats, df: Floats, n_means: int) -> Floats:
    """Return the chance that the largest of all pairwise |t| among equal means exceeds |t|."""
    from scipy.special import gammaln

    t, df = np.abs(t)[:, None], df[:, None]
    # Integrate over the log of the estimated deviation, around where the integrand peaks.
    reach = 10 / np.sqrt(2 * df)
    before = reach + 30 / df
    step = (before + np.minimum(reach, 5) + np.log1p(t**2 / df) / 2) / 600
    logs = -np.log1p(t**2 / df) / 2 - before + step * np.arange(601)
    density = np.log(2) + df / 2 * (np.log(df / 2) + 2 * logs - np.exp(2 * logs)) - gammaln(df / 2)
    tail = _log_range_tail(n_means)(np.minimum(np.sqrt(2) * t * np.exp(logs), _WIDEST))
    p: Floats = np.minimum((np.exp(density + tail) * step).sum(axis=1), 1)
    return p


def tukey_limit(interval: float, df: Floats, n_means: int) -> Floats:
    """Return the |t| that no pair exceeds with probability `interval`."""
    from scipy.special import stdtrit

    # It lies between the limit for one pair and Bonferroni's, where log p is almost linear.
    tails = (1 - interval) / 2, (1 - interval) / (n_means * (n_means - 1))
    a, b = (np.log(-stdtrit(df, tail)) for tail in tails)

    def miss(log_t: Floats) -> Floats:
        return np.asarray(np.log(tukey_p(np.exp(log_t), df, n_means) / (1 - interval)))

    miss_a = miss(a)
    for _ in range(20):
        miss_b = miss(b)
        moving = (np.abs(miss_b) > 1e-9) & (miss_a != miss_b)
        if not moving.any():
            break
        step = np.where(moving, miss_b * (b - a) / np.where(moving, miss_b - miss_a, 1), 0)
        a, miss_a, b = b, miss_b, b - step
    return np.asarray(np.exp(b))
