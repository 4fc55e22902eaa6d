"""Chance levels, from refitting a model to stimuli that were not the ones heard.

Each draw depends only on its number, the seed and the labels.
"""

import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal, TypeAlias

import numpy as np
import xarray as xr

from xtimescale._core import limits
from xtimescale._core.alignment import as_text, label_order, ordered_like
from xtimescale._core.arrays import Floats, Integers
from xtimescale._core.errors import InputError
from xtimescale._core.execution.cancellation import stop_if_cancelled
from xtimescale._core.execution.graphs import constant, task
from xtimescale._core.execution.memory import fitting_chunks
from xtimescale._core.execution.threads import progress_over
from xtimescale._core.leaving_out import leaves_out_bad_spans
from xtimescale._core.options import check_choice
from xtimescale._core.random import check_seed, stream
from xtimescale._core.results import Variable, method_of, provenance, recorded_parameters
from xtimescale._core.status import STATUS
from xtimescale.stats.tails import counted_upper_tail
from xtimescale.trf.boosting.models import boost
from xtimescale.trf.glm.models import glm
from xtimescale.trf.lagging.lags import checked_lags, feature_lags
from xtimescale.trf.lagging.pairing import Pairing, Stimulus, backward, forward, stacked
from xtimescale.trf.lagging.repeats import first_hearings
from xtimescale.trf.prediction import require_order
from xtimescale.trf.ridge.models import decoder, ridge
from xtimescale.trf.variables import (
    FITTED_SCORE,
    SCORE,
    VALIDATION_SCORE,
    labelled_model,
    model_coords,
)

NullMethod: TypeAlias = Literal["shift", "shuffle"]

_VARIABLES = {
    "score": Variable("mean Pearson r on held-out data"),
    "null_score": Variable("mean Pearson r by chance", dims=("permutation",)),
    "p_value": Variable("chance of so high a score"),
    "status": STATUS,
}
_PERMUTATION = Variable("permutation", dims=("permutation",), dtype=np.int64)
# A task refits all of its channels together, so that they share the work on the stimulus.
_TASK_BYTES, _BLOCKS = 512e6, 4

_FITS: dict[str, Any] = {
    "trf.ridge": ridge,
    "trf.decoder": decoder,
    "trf.boost": boost,
    "trf.glm": glm,
}


@leaves_out_bad_spans("response")
def null(
    model: xr.Dataset,
    response: xr.DataArray,
    stimulus: Stimulus,
    *,
    method: NullMethod = "shift",
    n_null: int = 100,
    seed: int | None = 0,
) -> xr.Dataset:
    """Find each channel's chance level, by repeating a model's cross-validation.

    Each repetition takes as long as the fit did, choice of alpha included (Drennan and Lalor 2019,
    eNeuro 6, ENEURO.0082-19.2019). A model with a fixed alpha is the quickest.

    Parameters
    ----------
    model
        Supplies the options of the fit. Its kernels are not used.
    response, stimulus : (time, ...)
        As for fitting, in this order for a decoder too.
    method
        "shift" rotates each trial's stimulus in time, by at least the span of the lags.
        "shuffle" deals the stimuli to the trials at random, and needs them to differ.
        Either way, trials that had the same stimulus get the same wrong one.
    n_null
        The number of repetitions. No p-value is below ``1 / (n_null + 1)``.
    seed
        With the labels of the trials, it fixes the shifts or orders. All channels get the same.

    Returns
    -------
    xarray.Dataset
        `score`, the mean over folds, `p_value` and `status` (...); `null_score` (permutation,
        ...). Lazy if the stimulus or the response is.

    Notes
    -----
    P-values are too small if the model was given alphas that were chosen on the same data: use the
    model that chose them. With a single recording or sound, do not trust a p-value below the span
    of the lags over its length. In a shuffle, some stimuli meet their own response, which keeps the
    test exact but raises the null when trials are few.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> stimulus = xr.DataArray(rng.normal(size=2000), {"time": np.arange(2000) / 100})
    >>> response = stimulus.shift(time=3, fill_value=0) + rng.normal(size=2000)
    >>> model = response.trf.ridge(stimulus, lags=(0, 0.1), alpha=1)
    >>> float(model.trf.null(response, stimulus, n_null=19).p_value)
    0.05
    """
    check_choice("method", method, ("shift", "shuffle"))
    n_null, seed = limits.REFITS.count("n_null", n_null, minimum=1), check_seed(seed)
    recipe, stimulus = recipe_of(model), stacked(stimulus)
    require_order(model, response, stimulus)
    pairing = recipe.pair(response, stimulus)
    if method == "shuffle" and pairing.stimulus.sizes.get("trial", 1) < 2:
        raise InputError("Shuffling needs a stimulus with several trials. Use method='shift'.")
    lags = recipe.lags(pairing)
    reach = int(max(lags[-1], 0) - min(lags[0], 0)) + 1
    if method == "shift" and pairing.time.size < 3 * reach:
        raise InputError(
            f"Shifting by at least the lags' {reach / pairing.time.rate:g} s needs trials of three "
            f"times that, and they have {pairing.time.size / pairing.time.rate:g} s. Use "
            "method='shuffle'."
        )
    scramble = partial(_shifted, reach=reach) if method == "shift" else _shuffled
    repeat = partial(_repeat, scramble=partial(scramble, seed=seed), n_null=n_null)
    coords = model_coords(pairing, _VARIABLES, {"permutation": _PERMUTATION.of(np.arange(n_null))})
    if response.chunks is None and stimulus.chunks is None:
        table = repeat(recipe, response, pairing.stimulus)
    else:
        table = _lazily(repeat, recipe, pairing, n_null)
    observed, chance = table[..., 1], table[..., 2:]
    values = {
        "score": observed,
        "null_score": chance,
        "p_value": counted_upper_tail(observed, chance),
        "status": table[..., 0].astype(STATUS.dtype),
    }
    parameters = {"method": method, "n_null": n_null, "seed": seed}
    attrs = provenance("trf.null", {**parameters, "model": recorded_parameters(model)})
    variables = {**_VARIABLES, "score": recipe.score}
    return labelled_model(pairing, variables, values, coords).assign_attrs(attrs)


@dataclass(frozen=True)
class _Recipe:
    """A method, with options that make it score its folds."""

    method: str
    options: dict[str, Any]

    @property
    def shared(self) -> list[str]:
        """The dims along which channels cannot be fitted apart."""
        return list(self.options.get("share_alpha") or ())

    @property
    def score(self) -> Variable:
        """What the scores are taken on."""
        if self.method == "trf.boost":
            return SCORE if self.options["test"] else FITTED_SCORE
        return SCORE if self.options["nested"] else VALIDATION_SCORE

    def lags(self, pairing: Pairing) -> Integers:
        """Return the lags in samples."""
        if isinstance(self.options["lags"], dict):
            return feature_lags(self.options["lags"], pairing)[0]
        return checked_lags(self.options["lags"], pairing).samples

    def pair(self, response: xr.DataArray, stimulus: xr.DataArray) -> Pairing:
        """Match the data as the method does."""
        if self.method == "trf.decoder":
            return backward(response, stimulus, self.options["dim"])
        return forward(response, stimulus)

    def fit(self, response: xr.DataArray, stimulus: xr.DataArray) -> xr.Dataset:
        """Apply the method."""
        model: xr.Dataset = _FITS[self.method](response, stimulus, **self.options)
        return model

    def _map(self, change: Any) -> "_Recipe":
        options = {
            key: change(value) if isinstance(value, xr.DataArray) else value
            for key, value in self.options.items()
        }
        return replace(self, options=options)

    def ordered_like(self, data: xr.DataArray) -> "_Recipe":
        """Put the options that differ between channels in the order of the data."""
        return self._map(lambda value: ordered_like(value, data, ("the model", "the data")))

    def isel(self, where: dict[Hashable, slice]) -> "_Recipe":
        """Keep the options of some channels."""
        return self._map(lambda value: value.isel(where, missing_dims="ignore"))


def recipe_of(model: xr.Dataset) -> _Recipe:
    """Read the recipe. A fixed alpha becomes a list of one, which has scores."""
    method = method_of(model) if isinstance(model, xr.Dataset) else ""
    if method == "trf.nonlinearity":
        raise InputError(
            "The chance level of a nonlinearity is not offered. Give the linear model."
        )
    if method not in _FITS:
        raise InputError(
            "The model does not record how it was fitted. Pass the Dataset that the fit returned, "
            "with its attributes."
        )
    options = recorded_parameters(model)
    del options["rate"]
    options.pop("keep_predictions", None)
    if options["lags"] == "per channel":
        options["lags"] = model["lag"].where(model["lag_used"].compute()).rename(lag="delay")
    alpha = options.get("alpha")
    if alpha == "per channel":
        fixed = model["alpha"].expand_dims("candidate")
        options["alpha"] = model.get("candidate_alpha", fixed).compute()
    elif isinstance(alpha, dict):
        options["alpha"] = {name: _listed(values) for name, values in alpha.items()}
    elif alpha is not None:
        options["alpha"] = _listed(alpha)
    return _Recipe(method, options)


def _listed(alpha: object) -> object:
    return alpha if isinstance(alpha, list) else [alpha]


def _shifted(
    stimulus: xr.DataArray, number: int, first: Integers, *, seed: int, reach: int
) -> xr.DataArray:
    """Rotate the recorded part of each trial by at least `reach` samples, all features alike.

    A trial turns as far as the `first` with its stimulus, so that the folds stay as they were.
    """
    features = [dim for dim in stimulus.dims if dim in ("feature", "frequency")]
    stimulus = stimulus.transpose(..., *features, "time")
    values, outer = stimulus.values.copy(), stimulus.dims[: stimulus.ndim - len(features) - 1]
    for index in np.ndindex(values.shape[: len(outer)]):
        label: object = ""
        if "trial" in outer:
            label = stimulus["trial"].values[first[index[outer.index("trial")]]]
        recorded = np.flatnonzero(
            ~np.isnan(values[index]).reshape(-1, values.shape[-1]).all(axis=0)
        )
        if recorded.size:
            trial = values[index][..., recorded[0] : recorded[-1] + 1]
            least = min(reach, trial.shape[-1] // 2)
            share = stream(seed, "shift", number, as_text(label)).random()
            trial[:] = np.roll(trial, least + int(share * (trial.shape[-1] - 2 * least + 1)), -1)
    return stimulus.copy(data=values)


def _shuffled(stimulus: xr.DataArray, number: int, first: Integers, *, seed: int) -> xr.DataArray:
    """Deal the stimuli at random, the same one to trials with the same `first` hearing."""
    order = label_order(stimulus, "trial")
    originals, dealt = order[first[order] == order], np.empty_like(order)
    drawn = stream(seed, "shuffle", number).permutation(originals)
    for ours, theirs in zip(originals, drawn, strict=True):
        trials = order[first[order] == ours]
        dealt[trials] = np.resize(order[first[order] == theirs], len(trials))
    return stimulus.copy(data=stimulus.variable.isel(trial=dealt).values)


def _repeat(
    recipe: _Recipe,
    response: xr.DataArray,
    stimulus: xr.DataArray,
    scramble: Callable[[xr.DataArray, int, Integers], xr.DataArray],
    n_null: int,
) -> Floats:
    """Return (*channel dims, 2 + permutation): the status, the score and the null's scores."""
    fit = recipe.fit(response, stimulus)
    table = np.empty((*fit["status"].shape, 2 + n_null))
    table[..., 0], table[..., 1] = fit["status"].values, _mean_score(fit)
    if "trial" in response.dims:
        # The draws follow the response's labels, which the stimulus may lack.
        if "trial" not in stimulus.dims:
            stimulus = stimulus.drop_vars("trial", errors="ignore")
            stimulus = stimulus.expand_dims(trial=response.sizes["trial"])
        if "trial" in response.coords:
            along = [key for key, coord in stimulus.coords.items() if "trial" in coord.dims]
            stimulus = stimulus.drop_vars(along).assign_coords(trial=response["trial"].values)
    first = first_hearings(recipe.pair(response, stimulus))
    for number in progress_over(range(n_null), "null"):
        stop_if_cancelled()
        wrong = scramble(stimulus, number, first)
        table[..., 2 + number] = _mean_score(recipe.fit(response, wrong))
    return table


def _mean_score(fit: xr.Dataset) -> Floats:
    scores = fit["score" if "score" in fit else "validation_score"].values
    scores = scores.reshape(-1, *fit["status"].shape)  # Boosting has one score for all folds.
    count = (~np.isnan(scores)).sum(axis=0)
    mean: Floats = np.nansum(scores, axis=0) / np.where(count > 0, count, np.nan)
    return mean


def _lazily(repeat: Callable[..., Floats], recipe: _Recipe, pairing: Pairing, n_null: int) -> Any:
    """Make one task of all repetitions for each block of channels."""
    import dask.array
    from dask.delayed import delayed

    recipe.fit(pairing.response, pairing.stimulus)  # Lazy: this only checks the options.
    response, channels = pairing.response, pairing.channels
    chunks = dict(channels)
    free = [dim for dim in channels if dim in response.dims and dim not in recipe.shared]
    for dim in free:
        if dim in pairing.input_dims:
            chunks[dim] = 1
        elif response.chunks is not None:
            chunks[dim] = max(*response.chunksizes[dim], math.ceil(channels[dim] / _BLOCKS))
    each = response.nbytes / math.prod(channels[dim] for dim in free)
    chunks |= fitting_chunks({dim: chunks[dim] for dim in free}, each, _TASK_BYTES)
    stimulus = delayed(pairing.stimulus)
    ordered = constant(recipe.ordered_like(response))

    def block(where: dict[Hashable, slice], shape: tuple[int, ...]) -> Any:
        if len(where) == len(channels):
            cut = {dim: where[dim] for dim in free}
            part = delayed(response.isel(cut))
            table = task(_repeat_block, repeat, ordered, part, stimulus, cut)
            return dask.array.from_delayed(table, (*shape, 2 + n_null), np.float64)
        dim = list(channels)[len(where)]
        starts = range(0, channels[dim], chunks[dim])
        stops = [min(start + chunks[dim], channels[dim]) for start in starts]
        parts = [
            block({**where, dim: slice(start, stop)}, (*shape, stop - start))
            for start, stop in zip(starts, stops, strict=True)
        ]
        return dask.array.concatenate(parts, axis=len(where))

    return block({}, ())


def _repeat_block(
    repeat: Callable[..., Floats],
    recipe: _Recipe,
    response: xr.DataArray,
    stimulus: xr.DataArray,
    where: dict[Hashable, slice],
) -> Floats:
    return repeat(recipe.isel(where), response, stimulus.isel(where, missing_dims="ignore"))
