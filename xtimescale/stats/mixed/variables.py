"""The variables and coordinates of a fitted model."""

from itertools import combinations

import numpy as np
import xarray as xr

from xtimescale._core.results import Variable, text_labels
from xtimescale._core.status import STATUS
from xtimescale.stats.mixed.design import Design, require_distinct
from xtimescale.stats.mixed.formula import Term, term_name


def estimate_variables(dim: str, name: str, units: str) -> dict[str, Variable]:
    """Declare an estimate with its error and interval."""
    return {
        "estimate": Variable(name, units, (dim,)),
        "std_error": Variable("standard error", units, (dim,)),
        "df": Variable("degrees of freedom", dims=(dim,)),
        "estimate_low": Variable("lower confidence limit", units, (dim,)),
        "estimate_high": Variable("upper confidence limit", units, (dim,)),
    }


MODEL = {
    **estimate_variables("coefficient", "fixed effect", "1"),
    "t": Variable("t statistic", dims=("coefficient",)),
    "p_value": Variable("two-tailed p-value", dims=("coefficient",)),
    "f": Variable("F statistic", dims=("term",)),
    "num_df": Variable("numerator degrees of freedom", dims=("term",)),
    "den_df": Variable("denominator degrees of freedom", dims=("term",)),
    "f_p_value": Variable("p-value of the F test", dims=("term",)),
    "variance": Variable("variance component", dims=("component",)),
    "std_dev": Variable("standard deviation of the component", dims=("component",)),
    "correlation": Variable("correlation of two random effects", dims=("pair",)),
    "group_effect": Variable("a group's departure from the fixed effect", dims=("effect",)),
    "log_likelihood": Variable("log-likelihood, restricted under REML"),
    "aic": Variable("Akaike's information criterion"),
    "bic": Variable("Bayesian information criterion"),
    "r_squared_marginal": Variable("variance explained by the fixed effects"),
    "r_squared_conditional": Variable("variance explained by fixed and random effects"),
    "singular": Variable("whether the random effects lack variance in a direction", dtype=np.bool_),
    "n_rows": Variable("rows used", dtype=np.int64),
    "n_dropped": Variable("rows dropped for a missing value", dtype=np.int64),
    "n_groups": Variable("groups with data", dims=("grouping",), dtype=np.int64),
    "status": STATUS,
    "covariance_root": Variable("root of the estimates' covariance", dims=("coefficient", "axis")),
    "covariance_spread": Variable(
        "uncertainty of the estimates' covariance", dims=("mode", "axis", "other_axis")
    ),
    "constant_value": Variable("statistic of the rows used", dims=("constant",)),
}


def model_coords(design: Design, tested: list[Term]) -> dict[str, xr.Variable]:
    """Label the dims of `MODEL`."""
    parts = [
        (part.group, [column.name for column in columns])
        for part, columns in zip(design.formula.random, design.random, strict=True)
    ]
    components = [f"{group}: {name}" for group, names in parts for name in names]
    require_distinct(
        components, "Keep each effect in one random term: (0 + x | g) has no intercept."
    )
    pairs = [f"{group}: {a}, {b}" for group, names in parts for a, b in combinations(names, 2)]
    effects = [
        (f"{group}: {name}", ":".join(labels))
        for group, names in parts
        for labels in design.groups[group]
        for name in names
    ]
    labels = {
        "coefficient": [column.name for column in design.fixed],
        "term": [term_name(term) for term in tested],
        "component": [*components, "Residual"],
        "pair": pairs,
        "effect": [f"{component} [{group}]" for component, group in effects],
        "grouping": list(design.groups),
        "constant": design.constants,
    }
    counts = {
        "axis": len(design.fixed),
        "other_axis": len(design.fixed),
        "mode": len(components) + len(pairs) + 1,
    }
    return {
        **{dim: text_labels(dim, values) for dim, values in labels.items()},
        **{dim: xr.Variable(dim, np.arange(count)) for dim, count in counts.items()},
        "effect_component": text_labels("effect", [component for component, _ in effects]),
        "effect_group": text_labels("effect", [group for _, group in effects]),
    }
