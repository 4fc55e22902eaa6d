"""Forward and backward models by ridge regression."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Literal, TypeAlias

import numpy as np
import xarray as xr

from xtimescale._core.alignment import as_text
from xtimescale._core.arrays import Integers
from xtimescale._core.errors import warn
from xtimescale._core.leaving_out import leaves_out_bad_spans
from xtimescale._core.measurement import is_integration_matched
from xtimescale._core.options import check_choice, check_flag
from xtimescale._core.results import (
    LAG,
    Variable,
    method_of,
    provenance,
    recorded_parameters,
    text_labels,
)
from xtimescale.trf.cross_validated import finished
from xtimescale.trf.lagging.folds import Folds, Split, checked_folds
from xtimescale.trf.lagging.held_out import held_out_variable
from xtimescale.trf.lagging.lags import (
    FeatureLags,
    Lags,
    LagsOption,
    checked_lags,
    feature_lags,
    recorded_lags,
)
from xtimescale.trf.lagging.pairing import Pairing, Stimulus, backward, forward
from xtimescale.trf.ridge.batches import Plan, run
from xtimescale.trf.ridge.forms import Components, Form, Solver, checked_restriction, chosen_solver
from xtimescale.trf.ridge.penalties import AlphaOption, alpha_pools, checked_candidates, dims_shared
from xtimescale.trf.ridge.problems import Penalty
from xtimescale.trf.ridge.validation import Procedure
from xtimescale.trf.variables import (
    LAG_USED,
    SCORE,
    VALIDATION_SCORE,
    labelled_model,
    layout_of,
    model_coords,
    model_variables,
)

Edges: TypeAlias = Literal["zero", "drop"]
PenaltyName: TypeAlias = Literal["ridge", "smooth"]
Select: TypeAlias = Literal["r", "error"]

# With more columns than this, all combinations of two groups' alphas are too many to try.
_MOST_COMBINED = 6000
# With more than this, a fold for each trial would take days, and trials are joined to five folds.
_MOST_FOR_EACH_TRIAL, _FEW_FOLDS = 12_000, 5
_SHARES = {
    "group_score": Variable("the group's part in the held-out r"),
    "group_variance": Variable("share of the held-out variance that the group explains"),
}


@leaves_out_bad_spans("response")
def ridge(
    response: xr.DataArray,
    stimulus: Stimulus,
    lags: LagsOption | FeatureLags = (-0.1, 0.4),
    *,
    alpha: AlphaOption = None,
    folds: int | str | None = None,
    split: Split | None = None,
    nested: bool = True,
    share_alpha: str | Sequence[str] | None = None,
    select: Select = "r",
    banded: bool = False,
    penalty: PenaltyName = "ridge",
    average_models: bool = False,
    edges: Edges = "zero",
    keep_predictions: bool = False,
    basis: float = 0.0,
    components: Components = None,
    solver: Solver = "auto",
) -> xr.Dataset:
    """Fit temporal response functions by ridge regression.

    Each channel's model minimises ``sum((y[t] - intercept - sum(kernel[lag] * x[t - lag]))**2)
    + alpha * sum(kernel**2)``, with x = 0 outside its trial. Nothing is rescaled. The nested
    cross-validation is that of Drennan and Lalor (2019), eNeuro 6, ENEURO.0082-19.2019.

    Parameters
    ----------
    response : (time, ...) or (trial, time, ...)
        NaN means not recorded, and may differ between channels.
    stimulus : (time) or (trial, time), with or without `feature` or `frequency`
        At the response's times. Without `trial`, it is that of every trial. It may differ along
        any dim of the response, or along a coordinate such as the electrodes' `subject`. Samples
        of the response that look back at NaN inside a trial are left out. A dict of stimuli is
        joined by `xtimescale.sound.stack_features`, with its names as the groups.
    lags
        (start, stop) in seconds, widened to whole samples. Positive lags are responses after
        the stimulus. Or each channel's own lags (..., delay), as from `xt.tci.window_lags`.
        Or a dict with a range for each group or feature.
    alpha
        A number is used as it is. A list, or None for a grid that suits the stimulus, is chosen
        from by cross-validation; a list of one gives that alpha's scores. A dict gives a number or
        a list for each group of features. A DataArray gives each channel its own.
    folds
        How many folds, or a coordinate along `trial` whose values are the folds. By default each
        trial is one, and time is cut in 5. Trials with the same stimulus are held out together.
        A nested fit with the default folds warns first if it is likely to take over a minute.
    split
        "trial" holds out whole trials, neighbours in the order of their labels together. "time"
        holds out one stretch of every trial. The default is "trial" where there are enough
        different stimuli.
    nested
        Whether to score on folds that the choice of alpha has not seen. False is quicker, and
        gives `validation_score`, which is optimistic, instead of `score`.
    share_alpha
        Dims along which channels get one alpha, by their mean score: "electrode" in the paper.
        Electrodes with different `subject` coordinates share only if "subject" is named too.
    select
        Whether the best alpha has the highest "r" or the least squared "error". Only the error
        depends on the size of the kernel.
    banded
        Whether each group of features gets its own alpha. The groups are the coordinate `group`, or
        else each feature is one. All combinations of given alphas are tried. Without `alpha`, those
        of three or more groups, or of a wide stimulus, are found by a search.
    penalty
        "smooth" penalises ``sum(diff(kernel)**2)`` along the lags instead.
    average_models
        Whether to fit each fold alone and average the models, as the paper does with trials.
    edges
        "drop" leaves out the samples that look outside their trial.
    keep_predictions
        Whether to add `held_out`, shaped like the response: each fold as predicted by the model
        that was fitted without it. A fixed alpha is then cross-validated too.
    basis
        Makes each kernel a cubic spline, with knots at most this many seconds apart. 0 is for none.
    components
        Keeps so many principal components of each group of features, or with a dict of the groups
        that it names. They are learnt from each training set. The kernel still has every feature.
    solver
        "direct" forms the products of all lagged features, "dual" those of all samples, and
        "iterative" neither. "auto" chooses by the problem's shape.

    Returns
    -------
    xarray.Dataset
        `kernel` (feature, lag, ...); `intercept`, `alpha`, `status`, `n_samples`, `n_parameters`
        and `squared_error` (...). With cross-validation, Pearson's r as `score` (trial or fold,
        ...), and `candidate_alpha` with its mean `candidate_score` (candidate, ...). Banded
        alphas have the dim `feature_group`. So do `group_score` and `group_variance`, which add up
        to `score` and to the share of the held-out variance that is explained.
        Lazy if either input is.

    Notes
    -----
    The automatic grid runs from 1e-4 to 1e3 times a feature's sum of squared deviations. Channels
    that share alpha but not their stimulus get the same multiple. Nested selection costs about half
    the square of the number of folds in fits.

    Where stimuli repeat, each different one is a fold, and `score` is still for each trial. A
    stimulus that only goes on and off once, as a category's label does, is never taken for a
    repeat. Folds of your own that separate repeats give a warning. Correlate `held_out` within
    folds, since each has its own intercept.

    A banded search keeps the best of ten steps, and `candidate_alpha` then shows one common
    multiple for all groups. `alpha_at_edge` means that every group was switched off. With
    `average_models` there is no search, and a thinned grid allows up to nine groups.
    `group_variance` is the product measure of himalaya's `r2_score_split`. It can be negative, and
    needs ``select="error"``.

    The direct solver's time grows with the cube of features times lags, and its memory with the
    square. Each distinct pattern of gaps repeats that work. Above 12,000 weights the default is
    five folds. The iterative solver's `candidate_score` is good only to about 0.01, and is NaN for
    alphas that act almost as 0 does. Fixing such an alpha may give `not_converged`.

    Examples
    --------
    >>> import numpy as np
    >>> rng = np.random.default_rng(0)
    >>> coords = {"trial": [1, 2, 3], "time": np.arange(1000) / 100}
    >>> stimulus = xr.DataArray(rng.normal(size=(3, 1000)), coords)
    >>> response = stimulus.shift(time=3, fill_value=0) + rng.normal(size=(3, 1000))
    >>> model = response.trf.ridge(stimulus, lags=(0, 0.1))
    >>> float(model.kernel.idxmax("lag")), round(float(model.score.mean()), 1)
    (0.03, 0.7)
    """
    pairing = forward(response, stimulus)
    _question_unmatched(lags, response)
    return _fit_ridge(
        pairing,
        lags,
        alpha=alpha,
        folds=folds,
        split=split,
        nested=nested,
        share_alpha=share_alpha,
        select=select,
        banded=banded,
        penalty=penalty,
        average_models=average_models,
        edges=edges,
        keep_predictions=keep_predictions,
        basis=basis,
        components=components,
        solver=solver,
    )


def _question_unmatched(lags: LagsOption | FeatureLags, response: xr.DataArray) -> None:
    """Warn of lags that span the windows which a response had before integration matching."""
    if (
        isinstance(lags, xr.DataArray)
        and method_of(lags) == "tci.window_lags"
        and not recorded_parameters(lags).get("matched")
        and is_integration_matched(response)
    ):
        warn(
            "The response was smoothed by apply_matching, and the lags span its windows before "
            "that. They come too early, and the model will explain too little. Use "
            "lags=matching.tci.window_lags()."
        )


@leaves_out_bad_spans("response")
def decoder(
    response: xr.DataArray,
    stimulus: xr.DataArray,
    lags: tuple[float, float] = (0, 0.25),
    *,
    dim: str = "electrode",
    alpha: AlphaOption = None,
    folds: int | str | None = None,
    split: Split | None = None,
    nested: bool = True,
    share_alpha: str | Sequence[str] | None = None,
    select: Select = "r",
    banded: bool = False,
    penalty: PenaltyName = "ridge",
    average_models: bool = False,
    edges: Edges = "zero",
    keep_predictions: bool = False,
    basis: float = 0.0,
    components: Components = None,
    solver: Solver = "auto",
) -> xr.Dataset:
    """Fit a backward model, which reconstructs the stimulus from many channels.

    The reconstruction is ``intercept + sum(kernel[electrode, lag] * y[electrode, t + lag])``,
    with y = 0 outside its trial.

    Parameters
    ----------
    response : (electrode, time, ...) or (trial, electrode, time, ...)
        An electrode that is all NaN, flat or infinite is left out. Any other NaN inside a trial
        costs the samples whose lags reach it.
    stimulus : (time, ...) or (trial, time, ...)
        Each feature is reconstructed by a model of its own.
    lags
        (start, stop) in seconds. As in `ridge`, positive lags are responses after the stimulus.
    dim
        The dim of the response that is summed over.
    alpha, folds, split, nested, share_alpha, select, banded, penalty, average_models, edges
        As in `xtimescale.trf.ridge`. Banded groups are those of the electrodes.
    keep_predictions
        Whether to add `held_out`, shaped like the stimulus: each fold as reconstructed by the
        model that was fitted without it.
    basis, components, solver
        As in `xtimescale.trf.ridge`, with the electrodes as the features.

    Returns
    -------
    xarray.Dataset
        As from `ridge`, with `kernel` (electrode, lag, ...). Its weights also cancel noise, so
        read `pattern` instead: the response per unit of reconstruction (Haufe et al. 2014,
        NeuroImage 87, 96-110). `input_status` says why an electrode was left out.

    Notes
    -----
    Electrodes marked `bad` are not left out, so drop them first. A mean above ten standard
    deviations gives a warning, since it makes a step at each end of a trial.

    Examples
    --------
    >>> import numpy as np
    >>> rng = np.random.default_rng(0)
    >>> stimulus = xr.DataArray(rng.normal(size=3000), {"time": np.arange(3000) / 100})
    >>> noise = xr.DataArray(rng.normal(size=(4, 3000)), dims=("electrode", "time"))
    >>> response = noise + stimulus.shift(time=3, fill_value=0)
    >>> model = response.trf.decoder(stimulus, lags=(0, 0.05))
    >>> float(model.pattern.mean("electrode").idxmax("lag")), round(float(model.score.mean()), 1)
    (0.03, 0.9)
    """
    return _fit_ridge(
        backward(response, stimulus, dim),
        lags,
        alpha=alpha,
        folds=folds,
        split=split,
        nested=nested,
        share_alpha=share_alpha,
        select=select,
        banded=banded,
        penalty=penalty,
        average_models=average_models,
        edges=edges,
        keep_predictions=keep_predictions,
        basis=basis,
        components=components,
        solver=solver,
    )


def _fit_ridge(
    pairing: Pairing,
    lags: LagsOption | FeatureLags,
    *,
    alpha: AlphaOption,
    folds: int | str | None,
    split: Split | None,
    nested: bool,
    share_alpha: str | Sequence[str] | None,
    select: str,
    banded: bool,
    penalty: str,
    average_models: bool,
    edges: str,
    keep_predictions: bool,
    basis: float,
    components: Components,
    solver: Solver,
) -> xr.Dataset:
    """Fit the targets of a pairing. The options are those of `ridge`."""
    check_choice("select", select, ("r", "error"))
    check_choice("penalty", penalty, ("ridge", "smooth"))
    check_choice("edges", edges, ("zero", "drop"))
    nested = check_flag("nested", nested)
    average_models = check_flag("average_models", average_models)
    if isinstance(lags, Mapping):
        every, allowed = feature_lags(lags, pairing)
        samples = Lags(every)
    else:
        samples = checked_lags(lags, pairing)
        allowed = np.ones((pairing.n_features, len(samples.samples)), bool)
    n_lags = len(samples.samples) if samples.used is None else int(samples.used.sum(axis=1).max())
    n_columns = n_lags * pairing.n_features
    pairing = pairing.between_joins(samples.samples)
    shared = dims_shared(share_alpha)
    pools = alpha_pools(pairing, shared) if shared else None
    searchable = not average_models and (pools is None or _alike_in_pools(pairing, samples, pools))
    candidates = checked_candidates(
        alpha,
        check_flag("banded", banded),
        pairing,
        search_from=2 + (n_columns <= _MOST_COMBINED) if searchable else None,
    )
    restriction = checked_restriction(pairing, allowed, basis, components, candidates.groups)
    plain = penalty == "ridge" and not restriction.restricts
    how = chosen_solver(
        solver, pairing, n_lags, candidates, plain_penalty=plain, average_models=average_models
    )
    if check_flag("keep_predictions", keep_predictions):
        candidates = replace(candidates, validated=True)
    choosing = candidates.alphas.shape[1] > 1
    procedure = Procedure(
        Penalty(candidates.groups, smooth=penalty == "smooth"),
        validated=candidates.validated,
        nested=nested and choosing,
        by_error=select == "error",
        average_models=average_models,
    )
    parts, default_folds = Folds(1), folds is None
    if candidates.validated or average_models or folds is not None or split is not None:
        needs = len(samples.samples), procedure.folds_needed
        asked = checked_folds(folds, split, pairing, *needs, scored=candidates.validated)
        wide = n_columns > _MOST_FOR_EACH_TRIAL and not average_models
        if folds is None and asked.count > _FEW_FOLDS and wide:
            folds = _FEW_FOLDS
            asked = checked_folds(folds, split, pairing, *needs, scored=candidates.validated)
        parts = asked if candidates.validated or average_models else parts
    pools, predicts = pools if choosing else None, keep_predictions or parts.rescored
    form = Form(how, samples.samples, restriction)
    splits = bool(candidates.names) and candidates.validated and nested
    plan = Plan(
        samples, candidates, parts, procedure, edges == "drop", pools, form, predicts, splits
    )

    variables, sizes, own = _declared(pairing, plan)
    coords = model_coords(pairing, {**variables, "lag_used": LAG_USED}, own)
    values = run(pairing, plan, layout_of(variables, sizes), announce=default_folds)
    if samples.used is not None:
        variables["lag_used"] = LAG_USED
        values["lag_used"] = samples.used.reshape(*pairing.channels.values(), -1)
    model = labelled_model(pairing, variables, values, coords)
    if not allowed.all():
        model["lag_used"] = replace(LAG_USED, dims=variables["kernel"].dims).of(allowed)
    model = finished(model, pairing, parts, keep_predictions=keep_predictions)
    if candidates.validated and not nested:
        model = model.rename_vars(score="validation_score")
        model["validation_score"].attrs = VALIDATION_SCORE.attributes()
    parameters = {
        **({"dim": pairing.feature} if pairing.backward else {}),
        "lags": "per channel" if samples.used is not None else recorded_lags(lags),
        "rate": pairing.time.rate,
        "alpha": candidates.recorded,
        "folds": folds,
        "split": split,
        "nested": nested,
        "share_alpha": shared or None,
        "select": select,
        "banded": bool(candidates.names),
        "penalty": penalty,
        "average_models": average_models,
        "edges": edges,
        **({"keep_predictions": True} if keep_predictions else {}),
        **({"basis": basis} if basis else {}),
        **({} if components is None else {"components": _recorded(components)}),
        **({} if solver == "auto" else {"solver": solver}),
    }
    method = "trf.decoder" if pairing.backward else "trf.ridge"
    return model.assign_attrs(provenance(method, parameters))


def _alike_in_pools(pairing: Pairing, lags: Lags, pools: Integers) -> bool:
    """Say whether the channels that share an alpha have the same input and lags."""
    keys = [pools, pairing.input_of_channels(), *([] if lags.used is None else [lags.used])]
    return len(np.unique(np.column_stack(keys), axis=0)) == len(np.unique(pools))


def _recorded(components: Components) -> object:
    if isinstance(components, Mapping):
        return {as_text(name): count for name, count in components.items()}
    return components


def _declared(
    pairing: Pairing, plan: Plan
) -> tuple[dict[str, Variable], dict[str, int], dict[str, xr.Variable]]:
    """Return the variables, and the sizes and new coordinates of their own dims."""
    candidates, folds = plan.candidates, plan.folds
    own = {"lag": LAG.of(plan.lags.samples / pairing.time.rate)}
    alpha = Variable("weight of the penalty")
    if candidates.names:
        own["feature_group"] = text_labels("feature_group", candidates.names)
        alpha = replace(alpha, dims=("feature_group",))
    variables = {**model_variables(pairing), "alpha": alpha}
    if candidates.validated:
        variables["score"] = replace(SCORE, dims=(folds.dim,))
        variables["candidate_alpha"] = Variable("alpha tried", dims=("candidate", *alpha.dims))
        variables["candidate_score"] = Variable("mean validation r", dims=("candidate",))
        if plan.splits:
            dims = (folds.dim, "feature_group")
            variables |= {key: replace(share, dims=dims) for key, share in _SHARES.items()}
        if folds.dim == "fold":
            own["fold"] = folds.coordinate()
    sizes = {
        **{dim: coord.size for dim, coord in own.items()},
        pairing.feature or "feature": pairing.n_features,
        folds.dim: folds.count,
        "candidate": np.shape(candidates.alphas)[1],
    }
    if plan.predicts:
        variables["held_out"], along = held_out_variable(pairing)
        sizes |= along
    return variables, sizes, own
