"""Forward models of counts, by penalised Poisson regression."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Literal, TypeAlias

import numpy as np
import xarray as xr

from xtimescale._core.arrays import Integers
from xtimescale._core.execution.graphs import constant, task
from xtimescale._core.leaving_out import leaves_out_bad_spans
from xtimescale._core.options import check_choice, check_flag
from xtimescale._core.results import LAG, Variable, provenance, text_labels
from xtimescale._core.status import Status
from xtimescale.trf.cross_validated import finished
from xtimescale.trf.glm.channels import Design, Plan, Validated, finish, validate
from xtimescale.trf.lagging.folds import Folds, Split, checked_folds
from xtimescale.trf.lagging.held_out import held_out_variable
from xtimescale.trf.lagging.lags import FeatureLags, feature_lags, recorded_lags
from xtimescale.trf.lagging.pairing import Pairing, Stimulus, forward
from xtimescale.trf.lagging.tasks import Layout, Tasks, gather, screen_inputs
from xtimescale.trf.ridge.models import Edges, PenaltyName
from xtimescale.trf.ridge.penalties import (
    AlphaOption,
    Candidates,
    alpha_pools,
    checked_candidates,
    dims_shared,
)
from xtimescale.trf.ridge.problems import Penalty
from xtimescale.trf.ridge.validation import Procedure, pool_merits
from xtimescale.trf.variables import (
    LAG_USED,
    SCORE,
    VALIDATION_SCORE,
    labelled_model,
    layout_of,
    model_coords,
    model_variables,
    unit_ratio,
    units_of,
)

Family: TypeAlias = Literal["poisson"]
Merit: TypeAlias = Literal["likelihood", "r"]

_INFORMATION = Variable("held-out information per spike", "bit")
_VALIDATION_INFORMATION = Variable("information per spike on the data that chose alpha", "bit")
_TASK_CHANNELS = 16


@leaves_out_bad_spans("response")
def glm(
    response: xr.DataArray,
    stimulus: Stimulus,
    lags: FeatureLags = (0, 0.15),
    *,
    family: Family = "poisson",
    alpha: AlphaOption = None,
    folds: int | str | None = None,
    split: Split | None = None,
    nested: bool = True,
    share_alpha: str | Sequence[str] | None = None,
    select: Merit = "likelihood",
    banded: bool = False,
    penalty: PenaltyName = "ridge",
    edges: Edges = "zero",
    keep_predictions: bool = False,
) -> xr.Dataset:
    """Fit response functions to spike counts, by a generalised linear model.

    The expected count is ``exp(intercept + sum(kernel[lag] * x[t - lag]))``, with x = 0 outside its
    trial. Each channel's model minimises the summed Poisson deviance plus ``alpha *
    sum(kernel**2)`` (Paninski 2004, Network 15, 243-262). Nothing is rescaled.

    Parameters
    ----------
    response : (time, ...) or (trial, time, ...)
        Counts in each bin. Rates and means of counts will do, and negative values are refused.
        NaN means not recorded, and may differ between channels.
    stimulus
        As in `xtimescale.trf.ridge`.
    lags
        (start, stop) in seconds, widened to whole samples; or a dict of them, by feature or group.
    family
        The distribution of the counts. There is only "poisson", with a logarithmic link.
    select
        Whether the best alpha has the highest "likelihood" or the highest "r".
    alpha, folds, split, nested, share_alpha, banded, penalty, edges, keep_predictions
        As in `xtimescale.trf.ridge`.

    Returns
    -------
    xarray.Dataset
        `kernel` (feature, lag, ...), the change in the log of the count per unit of the stimulus;
        `intercept`, `alpha`, `status`, `n_samples`, `squared_error` and the mean `deviance` (...).
        With cross-validation, Pearson's r as `score` (trial or fold, ...), and `information`: the
        gain in log likelihood over a constant rate, in bits per spike. `candidate_alpha` has its
        `candidate_score` and `candidate_information` (candidate, ...). The coordinate `link` tells
        `predict` to take the exponential. Lazy if either input is.

    Notes
    -----
    Divide alpha by `n_samples` to get that of scikit-learn's `PoissonRegressor`. `unidentifiable`
    means that a weight would go to minus infinity: use ``penalty="ridge"`` with an alpha above 0.
    The lagged stimulus is held in memory, at 8 bytes for each sample and weight, so use `ridge` for
    thousands of features. Compare models by `information`, as `aic` refuses them. Do not join
    Poisson and linear models to predict.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> stimulus = xr.DataArray(rng.normal(size=5000), {"time": np.arange(5000) / 100})
    >>> rate = np.exp(0.8 * stimulus.shift(time=3, fill_value=0) - 1)
    >>> model = rate.copy(data=rng.poisson(rate)).trf.glm(stimulus, lags=(0, 0.1))
    >>> float(model.kernel.idxmax("lag")), round(float(model.kernel.max()), 1)
    (0.03, 0.8)
    """
    pairing = forward(response, stimulus)
    check_choice("family", family, ("poisson",))
    check_choice("select", select, ("likelihood", "r"))
    check_choice("penalty", penalty, ("ridge", "smooth"))
    check_choice("edges", edges, ("zero", "drop"))
    nested = check_flag("nested", nested)
    samples, allowed = feature_lags(lags, pairing)
    pairing = pairing.between_joins(samples)
    candidates = checked_candidates(alpha, check_flag("banded", banded), pairing)
    if check_flag("keep_predictions", keep_predictions):
        candidates = replace(candidates, validated=True)
    choosing = candidates.alphas.shape[1] > 1
    procedure = Procedure(
        Penalty(candidates.groups, smooth=penalty == "smooth"),
        validated=candidates.validated,
        nested=nested and choosing,
        by_error=select == "likelihood",
        average_models=False,
    )
    parts = Folds(1)
    if candidates.validated or folds is not None or split is not None:
        needs = len(samples), procedure.folds_needed
        asked = checked_folds(folds, split, pairing, *needs, scored=candidates.validated)
        parts = asked if candidates.validated else parts
    shared = dims_shared(share_alpha)
    pools = alpha_pools(pairing, shared) if shared else None
    predicts = keep_predictions or parts.rescored
    plan = Plan(samples, allowed, parts, procedure, candidates.relative, edges == "drop", predicts)

    variables, sizes, own = _declared(pairing, plan, candidates)
    coords = model_coords(pairing, {**variables, "lag_used": LAG_USED}, own)
    values = _run(pairing, plan, candidates, pools, layout_of(variables, sizes))
    model = labelled_model(pairing, variables, values, coords)
    model = finished(model, pairing, parts, keep_predictions=keep_predictions)
    if not allowed.all():
        model["lag_used"] = replace(LAG_USED, dims=variables["kernel"].dims).of(allowed)
    if candidates.validated and not nested:
        model = model.rename_vars(score="validation_score", information="validation_information")
        model["validation_score"].attrs = VALIDATION_SCORE.attributes()
        model["validation_information"].attrs = _VALIDATION_INFORMATION.attributes()
    parameters = {
        "lags": recorded_lags(lags),
        "rate": pairing.time.rate,
        "family": family,
        "alpha": candidates.recorded,
        "folds": folds,
        "split": split,
        "nested": nested,
        "share_alpha": shared or None,
        "select": select,
        "banded": bool(candidates.names),
        "penalty": penalty,
        "edges": edges,
        "keep_predictions": keep_predictions,
    }
    return model.assign_attrs(provenance("trf.glm", parameters))


def _declared(
    pairing: Pairing, plan: Plan, candidates: Candidates
) -> tuple[dict[str, Variable], dict[str, int], dict[str, xr.Variable]]:
    """Return the variables, and the sizes and new coordinates of their own dims."""
    # Unlike an attribute, a coordinate stays with the kernel through selections and averages.
    link = xr.Variable((), np.array("log", object))
    own = {"lag": LAG.of(plan.lags / pairing.time.rate), "link": link}
    alpha, counted = Variable("weight of the penalty"), units_of(pairing.targets)
    if candidates.names:
        own["feature_group"] = text_labels("feature_group", candidates.names)
        alpha = replace(alpha, dims=("feature_group",))
    variables = model_variables(pairing)
    # Without this, `aic` refuses the model: its formula is that of Gaussian noise.
    del variables["n_parameters"]
    per_stimulus = unit_ratio("1", units_of(pairing.inputs))
    variables |= {
        "kernel": Variable("change in log rate", per_stimulus, variables["kernel"].dims),
        "intercept": Variable("log rate in silence", attrs={"response_units": counted}),
        "deviance": Variable("mean Poisson deviance of the samples fitted", counted),
        "alpha": alpha,
    }
    if candidates.validated:
        variables |= {
            "score": replace(SCORE, dims=(plan.folds.dim,)),
            "information": replace(_INFORMATION, dims=(plan.folds.dim,)),
            "candidate_alpha": Variable("alpha tried", dims=("candidate", *alpha.dims)),
            "candidate_score": Variable("mean validation r", dims=("candidate",)),
            "candidate_information": replace(_VALIDATION_INFORMATION, dims=("candidate",)),
        }
        if plan.folds.dim == "fold":
            own["fold"] = plan.folds.coordinate()
    sizes = {
        **{dim: coord.size for dim, coord in own.items()},
        pairing.feature or "feature": pairing.n_features,
        plan.folds.dim: plan.folds.count,
        "candidate": candidates.alphas.shape[1],
    }
    if plan.predicts:
        variables["held_out"], along = held_out_variable(pairing)
        sizes |= along
    return variables, sizes, own


def _run(
    pairing: Pairing, plan: Plan, candidates: Candidates, pools: Integers | None, layout: Layout
) -> dict[str, Any]:
    tasks, shared, numbers = Tasks(pairing), constant(plan), pairing.input_of_channels()
    size = min(_TASK_CHANNELS, max(1, len(numbers) // 32))
    groups: list[Integers] = []
    work = []
    for number, values in enumerate(tasks.inputs()):
        if not (numbers == number).any():
            continue
        screened = task(screen_inputs, values, *tasks.input_facts, plan.drop_edges)
        design = task(Design, screened, shared)
        for channels, parts in tasks.batches(np.flatnonzero(numbers == number), size):
            ends = np.cumsum([len(index[0]) for _, index in parts])
            for some, part in zip(np.split(channels, ends[:-1]), parts, strict=True):
                alphas = candidates.alphas[some if len(candidates.alphas) > 1 else [0]]
                groups.append(some)
                work.append((design, alphas, *part))
    found = merits = [None] * len(work)
    if candidates.validated:
        found = [task(validate, *each) for each in work]
        merits = [task(Validated.merits, each) for each in found]
        if pools is not None:
            pooled = task(pool_merits, [pools[some] for some in groups], *merits)
            merits = [task(np.take, pooled, pools[some], -1) for some in groups]
    fits = [task(finish, *each, *rest) for each, *rest in zip(work, found, merits, strict=True)]
    results = list(zip(groups, fits, strict=True))
    return gather(tasks, results, layout, missing=Status.NO_DATA, name="glm")
