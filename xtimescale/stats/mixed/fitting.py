"""The model at one position: from the columns of the table to the variables of the result."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from xtimescale._core.arrays import Array, Booleans, Floats, Integers
from xtimescale._core.errors import InputError
from xtimescale._core.status import Status
from xtimescale.stats.mixed.columns import Columns
from xtimescale.stats.mixed.design import Design, complete_rows, matrix
from xtimescale.stats.mixed.estimation import Effects, Fit, FitError, fit_model
from xtimescale.stats.mixed.formula import Term, evaluate, variables_of
from xtimescale.stats.mixed.inference import Estimates, sequential_weights, t_table
from xtimescale.stats.mixed.syntax import Node


class Fitter:
    """A kernel for `map_channels`, which takes the columns that differ between the models."""

    def __init__(
        self, design: Design, columns: Columns, *, reml: bool, df: str, tests: str, interval: float
    ) -> None:
        self.design, self.reml, self.interval = design, reml, interval
        self.containment, self.sequential = df == "containment", tests == "sequential"
        self.complete = complete_rows(columns)
        self.varying = list(columns.varying)
        self.numbers = {
            name: column.to_numpy()
            for name, column in columns.fixed.items()
            if column.dtype == np.float64
        }
        self.codes = {
            variable: design.level_codes(variable, columns.fixed[variable.columns[0]])
            for variable in design.formula.predictors
            if str(variable) in design.levels
        }
        self.groups = design.group_codes(columns.fixed)
        self.tested = [term for term in design.formula.fixed if term or self.sequential]
        self.type_three = _type_three_weights(design)
        if self.containment:
            _require_nested([codes[self.complete] for codes in self.groups])

    def __call__(self, *varying: Array) -> dict[str, Any]:
        """Fit, or say in `status` why not."""
        try:
            return self.fit(*varying)
        except FitError as failure:
            return {**self._counts(self._rows(varying)), "status": failure.status}

    def fit(self, *varying: Array) -> dict[str, Any]:
        """Fit, or raise `FitError`."""
        design, rows = self.design, self._rows(varying)
        if not (n_rows := int(rows.sum())):
            raise FitError(Status.NO_DATA, "No row has all that the formula names.")
        columns = {**self.numbers, **dict(zip(self.varying, varying, strict=False))}
        numbers = {name: column[rows].astype(float) for name, column in columns.items()}
        codes = {variable: column[rows] for variable, column in self.codes.items()}
        with np.errstate(all="ignore"):
            constants = {f"mean of {x}": float(numbers[x].mean()) for x in design.covariates}
        values = design.values([tuple(design.formula.predictors)], numbers, codes, constants)
        response = evaluate(design.formula.response, numbers, constants)
        _require_finite({design.formula.response: response, **values}, rows)

        fixed, random, seen = matrix(design.fixed, values, n_rows), [], []
        for part, own, groups in zip(
            design.formula.random, design.random, self.groups, strict=True
        ):
            present, renumbered = np.unique(groups[rows], return_inverse=True)
            names = [column.name for column in own]
            random.append(Effects(part.group, names, matrix(own, values, n_rows), renumbered))
            seen.append(present)
        fit = fit_model(response, fixed, [x.name for x in design.fixed], random, self.reml)
        return {
            **self._counts(rows),
            **self._tests(fit.estimates, fixed, random),
            **self._random_part(fit, seen),
            **_goodness(fit, fixed),
            "covariance_root": fit.estimates.root,
            "covariance_spread": fit.estimates.spread,
            "constant_value": [constants[name] for name in design.constants],
        }

    def _rows(self, varying: tuple[Array, ...]) -> Booleans:
        rows: Booleans = self.complete & ~np.isnan(varying).any(axis=0)
        return rows

    def _counts(self, rows: Booleans) -> dict[str, Any]:
        parts = zip(self.design.formula.random, self.groups, strict=True)
        n_groups = {part.group: len(np.unique(codes[rows])) for part, codes in parts}
        return {"n_rows": rows.sum(), "n_dropped": (~rows).sum(), "n_groups": [*n_groups.values()]}

    def _tests(self, estimates: Estimates, fixed: Floats, random: list[Effects]) -> dict[str, Any]:
        from scipy.special import fdtrc

        own = [_members(self.design, term) for term in self.tested]
        if self.sequential:
            weights = sequential_weights(np.linalg.inv(estimates.root), own)
        elif len(own) == 1:
            # The same hypothesis, in the rows that lmerTest uses here. The df depend on them.
            weights = sequential_weights(np.linalg.qr(fixed).R, own)
        else:
            weights = self.type_three
        f, den_df = np.reshape([estimates.joint_test(rows) for rows in weights], (-1, 2)).T
        values, errors, df = estimates.combine(np.eye(fixed.shape[1]))
        if self.containment:
            groups, terms = [term.codes for term in random], self.design.formula.fixed
            df = _containment_df(fixed, groups, [[index] for index in range(len(df))])
            by_term = _containment_df(fixed, groups, [_members(self.design, x) for x in terms])
            den_df = by_term[[terms.index(term) for term in self.tested]]
        num_df = np.array([len(rows) for rows in own], dtype=float)
        return {
            **t_table(values, errors, df, self.interval),
            "f": f,
            "num_df": num_df,
            "den_df": den_df,
            "f_p_value": fdtrc(num_df, den_df, f),
        }

    def _random_part(self, fit: Fit, seen: list[Array]) -> dict[str, Any]:
        variances, correlations, effects = [], [], []
        for index, part in enumerate(self.design.formula.random):
            known = np.nan if fit.confounded[index] else 1.0
            covariance = known * fit.covariances[index]
            deviations = np.sqrt(covariance.diagonal())
            with np.errstate(invalid="ignore"):
                correlation = np.clip(covariance / np.outer(deviations, deviations), -1, 1)
            table = np.full((len(self.design.groups[part.group]), len(covariance)), np.nan)
            table[seen[index]] = known * fit.group_effects[index]
            variances.append(covariance.diagonal())
            correlations.append(correlation[np.triu_indices(len(covariance), 1)])
            effects.append(table.ravel())
        variance = np.append(np.concatenate(variances), fit.residual_variance)
        return {
            "variance": variance,
            "std_dev": np.sqrt(variance),
            "correlation": np.concatenate(correlations),
            "group_effect": np.concatenate(effects),
            "singular": fit.singular,
            "status": Status.VARIANCES_CONFOUNDED if any(fit.confounded) else Status.OK,
        }


def _goodness(fit: Fit, fixed: Floats) -> dict[str, float]:
    explained = float(np.var(fixed @ fit.estimates.values, ddof=1))
    total = explained + fit.random_variance + fit.residual_variance
    n_parameters = fixed.shape[1] + len(fit.estimates.spread)
    return {
        "log_likelihood": fit.log_likelihood,
        "aic": 2 * n_parameters - 2 * fit.log_likelihood,
        "bic": np.log(len(fixed)) * n_parameters - 2 * fit.log_likelihood,
        "r_squared_marginal": explained / total,
        "r_squared_conditional": 1 - fit.residual_variance / total,
    }


def _require_finite(values: Mapping[Node, Array], rows: Booleans) -> None:
    for variable, column in values.items():
        if (bad := np.flatnonzero(rows)[~np.isfinite(column)]).size:
            raise FitError(
                Status.INFINITE,
                f"{str(variable)!r} is infinite or undefined in {bad.size} row(s), first at "
                f"position {bad[0]}, counting from 0. Correct them, or make them NaN.",
            )


def _members(design: Design, term: Term) -> list[int]:
    """Return the positions of a term's coefficients."""
    return [index for index, column in enumerate(design.fixed) if column.term == term]


def _type_three_weights(design: Design) -> list[Floats]:
    """Return the type III hypothesis (row, coefficient) of each term but the intercept.

    Written as weights on a model with a column for every level, a term's hypothesis is
    orthogonal to those of the terms that contain it. So a main effect is averaged with equal
    weights over the factors that it interacts with, and taken where covariates are zero.
    """
    terms = [term for term in design.formula.fixed if term]
    if all(len(term) == 1 for term in terms):
        return [np.eye(len(design.fixed))[_members(design, term)] for term in terms]
    full = design.code(design.formula.fixed, every_level=True)
    # How the two codings relate does not depend on the data, so any varied rows show it.
    generator, n_rows = np.random.default_rng(0), 30 * len(full)
    values = {
        variable: generator.integers(len(design.levels[str(variable)]), size=n_rows)
        if str(variable) in design.levels
        else generator.normal(size=n_rows)
        for variable in variables_of(terms)
    }
    coded, uncoded = matrix(design.fixed, values, n_rows), matrix(full, values, n_rows)
    functions = np.linalg.lstsq(coded, uncoded)[0].round(9)
    shared = [full.index(column) for column in design.fixed]
    weights = []
    for term in terms:
        containing = [
            index
            for other in terms
            if set(term) < set(other)
            and all(str(extra) in design.levels for extra in set(other) - set(term))
            for index in _members(design, other)
        ]
        own, outer = functions[_members(design, term)], functions[containing]
        own = own - np.linalg.lstsq(outer.T, own.T)[0].T @ outer
        # Exact zeros matter: another coefficient may be larger by any factor.
        weights.append(np.where(np.abs(own) < 1e-9, 0, own)[:, shared])
    return weights


def _require_nested(groups: Sequence[Integers]) -> None:
    """Refuse crossed groups, for which containment is not defined."""
    for outer, inner in pairwise(_strata(groups)):
        if _varies(outer[:, None].astype(float), inner)[0]:
            raise InputError(
                "df='containment' needs groups that are nested in one another, and these are "
                "crossed. Use df='satterthwaite', or write (1 | outer/inner) if labels are reused."
            )


def _containment_df(
    fixed: Floats, groups: Sequence[Integers], terms: Sequence[Sequence[int]]
) -> Floats:
    """Return nlme's denominator df for each set of columns in `terms`, which cover all columns.

    A term belongs to the outermost grouping within whose groups it is constant, or else to the
    rows. It gets that stratum's count, less the count of the one outside it and the coefficients
    that belong to it. A constant term gets the most of any stratum.
    """
    strata = _strata(groups)
    everything = np.zeros(len(fixed), dtype=np.intp)
    depth = np.sum([_varies(fixed, codes) for codes in (everything, *strata)], axis=0)
    depths = np.array([depth[list(own)].max() for own in terms])
    counts = [0, *(len(np.unique(codes)) for codes in strata), len(fixed)]
    used = np.bincount(depths, [len(own) for own in terms], len(counts))
    df = np.diff(counts) - used[1:]
    if used[0]:
        df[0] -= 1
    else:
        df[1:] += 1
    result = np.where(depths == 0, df.max(), df[depths - 1])
    return np.where(result > 0, result, np.nan)


def _strata(groups: Sequence[Integers]) -> list[Integers]:
    """Return the distinct groupings, outermost first."""
    strata: list[Integers] = []
    for codes in sorted(groups, key=lambda codes: len(np.unique(codes))):
        if (
            not strata
            or _varies(np.c_[codes], strata[-1])[0]
            or _varies(np.c_[strata[-1]], codes)[0]
        ):
            strata.append(codes)
    return strata


def _varies(columns: Floats, codes: Integers) -> list[bool]:
    """Tell for each column whether it varies within any group."""
    _, first, group = np.unique(codes, return_index=True, return_inverse=True)
    changes = np.abs(columns - columns[first[group]]).max(axis=0)
    return list(changes > 1e-12 * np.abs(columns).max(axis=0))
