"""Which of several models is better, across subjects or trials."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import combinations

import numpy as np
import xarray as xr

from xtimescale._core.alignment import labels_of
from xtimescale._core.arrays import Array, Floats
from xtimescale._core.errors import InputError, listing
from xtimescale._core.execution.channels import map_channels
from xtimescale._core.results import (
    Kind,
    Variable,
    kind_of,
    provenance,
    recorded_options,
    recorded_parameters,
    require_variables,
)
from xtimescale._core.status import STATUS, Status
from xtimescale.trf.measures.rivals import model_names, pair_coords, stack_models
from xtimescale.trf.variables import Recorded

_PAIR, _MODEL = ("pair",), ("model",)
_COUNT = Variable("number of paired values", dims=_PAIR, dtype=np.int64)
_STATUS = replace(STATUS, dims=_PAIR)
_WILCOXON = {
    "wilcoxon": Variable("lesser sum of signed ranks", dims=_PAIR),
    "wilcoxon_p_value": Variable("two-sided p-value of the signed-rank test", dims=_PAIR),
}
_SCORES = {
    "difference": Variable("mean score of the first model less the second", dims=_PAIR),
    "std_error": Variable("standard error of the difference", dims=_PAIR),
    "t": Variable("paired t", dims=_PAIR),
    "df": Variable("degrees of freedom", dims=_PAIR),
    "p_value": Variable("two-sided p-value of the paired t test", dims=_PAIR),
    "cohens_d": Variable("Cohen's d, t / sqrt(n)", dims=_PAIR),
    "difference_normality_p_value": Variable("Anderson-Darling p of the differences", dims=_PAIR),
    **_WILCOXON,
    "n": _COUNT,
    "status": _STATUS,
    "mean_score": Variable("mean score", dims=_MODEL),
    "anderson_darling": Variable("Anderson-Darling statistic of the scores", dims=_MODEL),
    "normality_p_value": Variable("Anderson-Darling p of the scores", dims=_MODEL),
}
_AICS = {
    "difference": Variable("mean AIC of the first model less the second", dims=_PAIR),
    **_WILCOXON,
    "n_lower": Variable("number with a lower AIC for the first model", dims=_PAIR, dtype=np.int64),
    "n": _COUNT,
    "status": _STATUS,
}
_FIT = ("squared_error", "n_samples", "n_parameters")

# The approximation of the Anderson-Darling p-value is poor for fewer values.
_LEAST_FOR_NORMALITY = 5
_ROUNDING = 1e-12


def compare(
    models: Mapping[str, xr.Dataset | xr.DataArray],
    *,
    dim: str = "subject",
    average: str | Sequence[str] = (),
    allow_validation: bool = False,
) -> xr.Dataset:
    """Compare the scores of each pair of models by a paired t test (Drennan and Lalor 2019).

    Parameters
    ----------
    models
        By name: cross-validated models, or their scores (subject, ...). They are matched by label.
    dim
        What the test runs across, such as "subject", or "trial" for one listener.
    average
        Dims to average first, such as "electrode". `trial` and `fold` always are, unless the test
        runs across them. Each pair uses the values that both of its models have.
    allow_validation
        Whether to accept the validation scores of ``nested=False``. They chose alpha, so they
        flatter the model with more penalties to choose.

    Returns
    -------
    Dataset
        Along `pair`, labelled "first - second", and the remaining dims: `difference`, `std_error`,
        `t`, `df`, `p_value`, `cohens_d`, `difference_normality_p_value`, `wilcoxon`,
        `wilcoxon_p_value`, `n` and `status`. Along `model`: `mean_score`, `anderson_darling` and
        `normality_p_value`. P-values are two-sided, and not corrected for multiple tests.

    Notes
    -----
    Cohen's d is t over the root of n. The p-value of normality is D'Agostino and Stephens's
    approximation, and NaN below five values. Averages include electrodes marked `bad`. Where
    subjects share the dim `electrode`, give ``model.score.groupby("subject").mean()``. Scores that
    you computed on the training data cannot be recognised.

    Examples
    --------
    >>> plain = xr.DataArray([0.05, 0.07, 0.04, 0.06], dims="subject")
    >>> result = compare({"bins": plain + [0.01, 0.02, 0.01, 0.02], "envelope": plain})
    >>> round(float(result.cohens_d.sel(pair="bins - envelope")), 2)
    2.6
    """
    names = model_names(models)
    scores = {name: score_of(model) for name, model in zip(names, models.values(), strict=True)}
    tuned = [
        name
        for name, model in zip(names, models.values(), strict=True)
        if is_validation(scores[name]) or _is_unnested_null(model)
    ]
    if tuned and not allow_validation:
        raise InputError(
            f"The scores of {listing(tuned)} are validation scores, from the data that chose "
            "alpha, and favour the more flexible model. Fit with nested=True, or accept that with "
            "allow_validation=True."
        )
    averaged = _averaged(dim, average)
    first = scores[names[0]]
    averaged += [key for key in ("trial", "fold") if key in set(first.dims) - {dim, *averaged}]
    consumed = [dim, *averaged]
    inputs = [(stack_models(scores, consumed), ["model", *consumed])]
    result = map_channels(_paired_tests, inputs, _SCORES, coords=pair_coords(names), name="compare")
    parameters = {"dim": dim, "average": averaged, "validation_scores": tuned}
    return result.assign_attrs(provenance("trf.compare", parameters))


def aic(model: xr.Dataset) -> xr.DataArray:
    """Return Akaike's information criterion, ``n * log(squared_error) + 2 * n_parameters``.

    It counts every weight in full, however regularised, except those of a feature that never
    varies, such as an empty amplitude bin. It takes residuals to be independent. Only differences
    between fits to the same samples of the same signal mean anything.

    Parameters
    ----------
    model
        The result of `ridge` or `decoder`.

    Examples
    --------
    >>> float(aic(xr.Dataset({"squared_error": 1.0, "n_samples": 1000, "n_parameters": 33})))
    66.0
    """
    require_variables(model, _FIT, "An AIC needs the whole result of trf.ridge or trf.decoder.")
    outputs = {"aic": Variable("Akaike information criterion")}
    inputs = [(model[name], ()) for name in _FIT]
    result = map_channels(_criterion, inputs, outputs, coords={}, name="aic")
    return result["aic"].assign_attrs(provenance("trf.aic", {}))


def compare_aic(
    models: Mapping[str, xr.Dataset], *, dim: str = "subject", average: str | Sequence[str] = ()
) -> xr.Dataset:
    """Compare the AIC of each pair of models by the signed-rank test (Drennan and Lalor 2019).

    Parameters
    ----------
    models
        By name: models of the same response, with the subjects along `dim`. Fits to different
        samples are refused; if they are lazy, when the result is computed.
    dim
        What the test runs across.
    average
        Dims over which to average the AIC first, such as "electrode".

    Returns
    -------
    Dataset
        Along `pair`, labelled "first - second", and the remaining dims: `difference`, which is
        negative if the first is better, `wilcoxon`, the two-sided `wilcoxon_p_value`, `n_lower`
        (the subjects for whom the first is better), `n` and `status`.

    Notes
    -----
    Two different signals of equal length cannot be told apart. Residuals of filtered EEG are not
    independent, so held-out scores are the better evidence where the two disagree.

    Examples
    --------
    >>> error = xr.DataArray([1.0, 1.1, 0.9, 1.2, 0.8, 1.3], dims="subject")
    >>> plain = xr.Dataset({"squared_error": error, "n_samples": 9000, "n_parameters": 33})
    >>> binned = plain.assign(squared_error=error - 0.1, n_parameters=257)
    >>> compare_aic({"bins": binned, "envelope": plain}).wilcoxon_p_value.item()
    0.03125
    """
    names = model_names(models)
    fits = dict(zip(names, models.values(), strict=True))
    criteria = {name: aic(model) for name, model in fits.items()}
    _require_same_target(fits)
    averaged = _averaged(dim, average)
    consumed = [dim, *averaged]
    counts = {name: fits[name]["n_samples"].broadcast_like(criteria[name]) for name in names}
    inputs = [(stack_models(each, consumed), ["model", *consumed]) for each in (criteria, counts)]
    coords = {key: coord for key, coord in pair_coords(names).items() if key != "model"}
    test = partial(_paired_aic_tests, names=names)
    result = map_channels(test, inputs, _AICS, coords=coords, name="compare-aic")
    return result.assign_attrs(provenance("trf.compare_aic", {"dim": dim, "average": averaged}))


def score_of(model: xr.Dataset | xr.DataArray) -> xr.DataArray:
    """Return a model's scores, nested or not."""
    if isinstance(model, xr.DataArray):
        return model
    if not isinstance(model, xr.Dataset):
        raise InputError(
            f"Got a {type(model).__name__}, and a model or a DataArray of scores is needed. Join "
            "several subjects' models with xr.concat(models, 'subject')."
        )
    present = [name for name in ("score", "validation_score") if name in model]
    if len(present) > 1:
        raise InputError(
            "The model has both 'score' and 'validation_score', as when fits with and without "
            "nested=False are joined. Fit all in the same way."
        )
    if not present:
        raise InputError(
            f"The model holds {listing(model.data_vars)} and no score. Fit it with several alphas, "
            "which cross-validates, or give the result of trf.score on held-out data."
        )
    return model[present[0]]


def is_validation(score: xr.DataArray) -> bool:
    """Return whether scores come from the data that chose alpha."""
    named = score.name in ("validation_score", "candidate_score")
    # Arithmetic and renaming lose the name, and often keep the description.
    description = str(score.attrs.get("long_name", ""))
    return named or any(
        words in description for words in ("chose alpha", "validation r", "data fitted")
    )


def _is_unnested_null(result: xr.Dataset | xr.DataArray) -> bool:
    """Recognise the result of `null`, which calls even a validation score `score`."""
    options = recorded_parameters(result).get("model")
    return isinstance(options, Mapping) and options.get("nested") is False


def _averaged(dim: str, average: str | Sequence[str]) -> list[str]:
    averaged = list(dict.fromkeys([average] if isinstance(average, str) else average))
    if dim in averaged:
        raise InputError(f"The test runs across {dim!r}, so take that out of average=.")
    return averaged


def _criterion(error: Floats, n_samples: Array, n_parameters: Array) -> dict[str, float]:
    if not 0 < error < np.inf:
        return {}
    return {"aic": float(n_samples) * np.log(float(error)) + 2 * float(n_parameters)}


def _require_same_target(fits: Mapping[str, xr.Dataset]) -> None:
    facts = {
        "direction": {
            "decoder" if kind_of(fit) is Kind.DECODERS else "forward" for fit in fits.values()
        },
        "units": {str(fit["squared_error"].attrs.get("units", "1")) for fit in fits.values()},
    }
    for fact, kinds in facts.items():
        if len(kinds) > 1:
            raise InputError(
                f"The models differ in {fact} ({listing(sorted(kinds))}), and AICs compare only "
                "fits to the same signal. Use trf.compare on their scores."
            )
    options = [recorded_options(fit, Recorded) for fit in fits.values()]
    dropped = {str(each.lags) if each.edges == "drop" else "" for each in options}
    if len(dropped) > 1:
        raise InputError(
            "With edges='drop', these models leave out different samples at the ends of trials, "
            "and AICs compare only fits to the same. Give all the same lags and edges."
        )
    trials = {name: fit["trial"] for name, fit in fits.items() if "trial" in fit.indexes}
    labels = {name: set(labels_of(trial, "trial") or ()) for name, trial in trials.items()}
    if labels and (odd := set.union(*labels.values()) - set.intersection(*labels.values())):
        raise InputError(
            f"Only some of the models were fitted to the trials {listing(sorted(odd))}, and AICs "
            "compare only fits to the same samples. Fit all to the same trials."
        )


def _paired_aic_tests(criteria: Floats, counts: Array, *, names: Sequence[str]) -> dict[str, Array]:
    counts = np.where(np.isnan(criteria), np.nan, counts).reshape(len(names), -1)
    if (unequal := np.fmax.reduce(counts) > np.fmin.reduce(counts)).any():
        found = zip(names, counts[:, unequal.argmax()], strict=True)
        sizes = ", ".join(f"{name!r} to {count:.0f}" for name, count in found if count > 0)
        raise InputError(
            f"The models were fitted to different numbers of samples ({sizes}), and AICs compare "
            "only fits to the same. Give all the same trials, and set the response to NaN "
            "wherever any model's stimulus is."
        )
    return _paired_tests(criteria)


def _paired_tests(values: Floats) -> dict[str, Array]:
    """Describe each model of (model, unit, *averaged), and test each pair where both are."""
    values = values.reshape(*values.shape[:2], -1)
    values = np.where(np.isfinite(values), values, np.nan).astype(np.float64)
    models = [_describe_model(_unit_means(model)) for model in values]
    pairs = [_test_pair(first, second) for first, second in combinations(values, 2)]
    return {
        name: np.array([row.get(name, np.nan) for row in rows])
        for rows in (models, pairs)
        for name in set().union(*rows)
    }


def _unit_means(values: Floats) -> Floats:
    """Average the entries of each unit that has any."""
    means: Floats = np.nanmean(values[~np.isnan(values).all(axis=1)], axis=1)
    return means


def _describe_model(values: Floats) -> dict[str, float]:
    statistic, p_value = anderson_darling(values)
    mean = float(values.mean()) if values.size else math.nan
    return {"mean_score": mean, "anderson_darling": statistic, "normality_p_value": p_value}


def _test_pair(first: Floats, second: Floats) -> dict[str, float]:
    from scipy import stats

    differences = _unit_means(first - second)
    n = differences.size
    mean = float(differences.mean()) if n else math.nan
    found = {"n": n, "n_lower": int((differences < 0).sum()), "difference": mean}
    if n < 2:
        return {**found, "status": Status.TOO_FEW_VALUES}
    # Two spellings of one model differ by rounding, which a test could well find significant.
    if np.ptp(differences) <= _ROUNDING * np.nanmax(np.abs(first)):
        return {**found, "status": Status.FLAT}
    error = float(differences.std(ddof=1)) / math.sqrt(n)
    t = mean / error
    ranks = stats.wilcoxon(differences)
    return {
        **found,
        "std_error": error,
        "t": t,
        "df": n - 1,
        "p_value": 2 * stats.t.sf(abs(t), n - 1),
        "cohens_d": t / math.sqrt(n),
        "difference_normality_p_value": anderson_darling(differences)[1],
        "wilcoxon": ranks.statistic,
        "wilcoxon_p_value": ranks.pvalue,
        "status": Status.OK,
    }


def anderson_darling(values: Floats) -> tuple[float, float]:
    """Return the statistic and p-value against a Gaussian of unknown mean and variance.

    SciPy's table clips p to between 0.01 and 0.15, so p is D'Agostino and Stephens's approximation.
    """
    from scipy.special import log_ndtr

    n = values.size
    if n < _LEAST_FOR_NORMALITY or np.ptp(values) <= _ROUNDING * np.abs(values).max():
        return math.nan, math.nan
    # No one call of scipy.stats.anderson suits every supported release without a warning.
    scores = (np.sort(values) - values.mean()) / values.std(ddof=1)
    tails = log_ndtr(scores) + log_ndtr(-scores[::-1])
    statistic = float(-n - np.mean(np.arange(1, 2 * n, 2) * tails))
    # The last parabola turns upwards at 153.
    a = min(statistic * (1 + 0.75 / n + 2.25 / n**2), 153.0)
    if a < 0.2:
        return statistic, 1 - math.exp(-13.436 + 101.14 * a - 223.73 * a**2)
    if a < 0.34:
        return statistic, 1 - math.exp(-8.318 + 42.796 * a - 59.938 * a**2)
    if a < 0.6:
        return statistic, math.exp(0.9177 - 4.279 * a - 1.38 * a**2)
    return statistic, math.exp(1.2937 - 5.709 * a + 0.0186 * a**2)
