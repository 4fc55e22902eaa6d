"""A static nonlinearity after a linear model: a rising curve, straight between its knots."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xtimescale._core.arrays import Array, Floats
from xtimescale._core.errors import InputError
from xtimescale._core.execution.channels import map_channels
from xtimescale._core.leaving_out import leaves_out_bad_spans
from xtimescale._core.options import check_count
from xtimescale._core.results import Variable, method_of, origin_of, provenance, recorded_parameters
from xtimescale.trf.cross_validated import finished
from xtimescale.trf.glm.outputs import through_curve
from xtimescale.trf.lagging.folds import Folds, Split, checked_folds
from xtimescale.trf.lagging.pairing import Pairing, Stimulus, stacked
from xtimescale.trf.nulls import recipe_of
from xtimescale.trf.prediction import pearson, predict, require_order
from xtimescale.trf.variables import SCORE, units_of

_KNOT = Variable("knot", dims=("knot",), dtype=np.int64)
_LINEAR_SCORE = Variable("Pearson r on held-out data, without the nonlinearity")
_KEPT = ("kernel", "intercept", "alpha", "status", "n_samples", "lag_used")
# The inner knots lie at the quantiles that a Gaussian has in even steps to this many deviations.
_REACH = 2.0


@leaves_out_bad_spans("response")
def nonlinearity(
    model: xr.Dataset,
    response: xr.DataArray,
    stimulus: Stimulus,
    *,
    n_knots: int = 8,
    folds: int | str | None = None,
    split: Split | None = None,
) -> xr.Dataset:
    """Follow a linear model with a rising curve, such as a threshold or a saturation.

    The curve is fitted by least squares to the response, against the linear prediction. For each
    fold's score, the linear model, its alpha and the curve are all fitted again without that fold.

    Parameters
    ----------
    model
        From `ridge` or `boost`. It supplies the options of the fit, which is repeated.
    response, stimulus : (time, ...)
        As for fitting.
    n_knots
        The curve is straight between this many points, and level beyond the first and the last.
    folds, split
        As in `xtimescale.trf.ridge`. By default, those of a ridge model.

    Returns
    -------
    xarray.Dataset
        The linear `kernel`, `intercept`, `alpha`, `status` and `n_samples`; the curve, which
        `predict` applies, as `curve_output` against `curve_input` (knot, ...); the `squared_error`
        with it; and Pearson's r with and without it, as `score` and `linear_score` (trial or fold,
        ...). Lazy if either input is.

    Notes
    -----
    The knots lie at quantiles of the linear prediction. `null` and `aic` refuse the result.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> stimulus = xr.DataArray(rng.normal(size=3000), {"time": np.arange(3000) / 100})
    >>> response = (stimulus.shift(time=3, fill_value=0) - 1).clip(min=0)
    >>> model = response.trf.ridge(stimulus, lags=(0, 0.05)).trf.nonlinearity(response, stimulus)
    >>> round(float(model.linear_score.mean()), 1), round(float(model.score.mean()), 1)
    (0.6, 1.0)
    """
    if (method := method_of(model)) not in ("trf.ridge", "trf.boost"):
        raise InputError(
            "A nonlinearity follows a linear forward model, and this is not one. Pass the "
            "Dataset that trf.ridge or trf.boost returned, with its attributes."
        )
    n_knots, recipe = check_count("n_knots", n_knots, minimum=3), recipe_of(model)
    stimulus = stacked(stimulus)
    require_order(model, response, stimulus)
    pairing = recipe.pair(response, stimulus)
    lags, heard = recipe.lags(pairing), pairing.stimulus
    if method == "trf.ridge" and folds is None and split is None:
        folds, split = recipe.options["folds"], recipe.options["split"]
    parts = checked_folds(folds, split, pairing, len(lags), 3)
    # The fits need no scores of their own.
    if method == "trf.ridge":
        recipe = replace(recipe, options=recipe.options | {"nested": False})
    dims: list[str] = [dim for dim in ("trial", "time") if dim in response.dims]
    recorded = pairing.between_joins(lags).targets

    def curve_after(linear: xr.Dataset, training: xr.DataArray) -> tuple[xr.DataArray, xr.Dataset]:
        summed = predict(linear, heard.astype(np.float64)).variable
        prediction = recorded.copy(data=summed.set_dims(recorded.sizes).data)
        return prediction, _curve(prediction, training, dims, n_knots)

    scores, fold_of = [], _fold_of(parts, pairing)
    for fold in range(parts.count):
        others = fold_of != fold
        linear = recipe.fit(response.where(others), heard)
        prediction, curve = curve_after(linear, recorded.where(others))
        bent = prediction.copy(data=through_curve(prediction.variable, curve).data)
        both = {"score": bent, "linear_score": prediction}
        tested = recorded.where(~others), dims
        r = {
            name: map_channels(
                pearson, [(each, dims), tested], {"score": SCORE}, coords={}, name=name
            )
            for name, each in both.items()
        }
        scores.append({name: each["score"].variable for name, each in r.items()})
    linear = recipe.fit(response, heard)
    result = linear[[name for name in _KEPT if name in linear]]
    prediction, curve = curve_after(linear, recorded)
    order, residual = (
        result["status"].dims,
        through_curve(prediction.variable, curve) - recorded.variable,
    )
    counts = residual.count(dims)
    error = (residual**2).sum(dims) / counts.where(counts > 0)
    result["squared_error"] = order, error.transpose(*order).data, linear["squared_error"].attrs
    for name, values in curve.items():
        result[name] = values.variable.transpose("knot", *order)
    for name, variable in (("score", SCORE), ("linear_score", _LINEAR_SCORE)):
        joined = xr.Variable.concat([each[name] for each in scores], parts.dim)
        result[name] = joined.transpose(parts.dim, *order)
        result[name].attrs = variable.attributes()
    labels: dict[Any, xr.Variable] = {"knot": curve["knot"].variable}
    labels |= {"fold": parts.coordinate()} if parts.dim == "fold" else pairing.coords(["trial"])
    inherited = recorded_parameters(model)
    parameters: dict[str, object] = {
        **{key: inherited[key] for key in ("lags", "rate", "edges") if key in inherited},
        **{"n_knots": n_knots, "folds": folds, "split": split, "model": origin_of(model)},
    }
    new = {key: coord for key, coord in labels.items() if key not in result.coords}
    result = finished(result.assign_coords(new), pairing, parts, keep_predictions=False)
    return result.assign_attrs(provenance("trf.nonlinearity", parameters))


def _fold_of(folds: Folds, pairing: Pairing) -> xr.DataArray:
    """Return the fold of each trial, or of each time."""
    if folds.of_trial is not None:
        return xr.DataArray(folds.of_trial, dims="trial")
    cuts = pairing.time.size * np.arange(folds.count + 1) // folds.count
    return xr.DataArray(np.repeat(np.arange(folds.count), np.diff(cuts)), dims="time")


def _curve(
    prediction: xr.DataArray, response: xr.DataArray, dims: list[str], n_knots: int
) -> xr.Dataset:
    outputs = {
        "curve_input": Variable("linear prediction", units_of(response), ("knot",)),
        "curve_output": Variable("predicted response", units_of(response), ("knot",)),
    }
    return map_channels(
        partial(_rising_curve, n_knots=n_knots),
        [(prediction, dims), (response, dims)],
        outputs,
        coords={"knot": _KNOT.of(np.arange(n_knots))},
        name="nonlinearity",
    )


def _rising_curve(prediction: Array, response: Array, *, n_knots: int) -> dict[str, Floats]:
    """Fit a sum of ramps, one from each knot to the next, of which none may fall."""
    from scipy.optimize import nnls
    from scipy.special import ndtr

    both = np.isfinite(prediction) & np.isfinite(response)
    if not both.any():
        return {}
    x, y = prediction[both], response[both].astype(np.float64)
    knots = np.quantile(x, np.r_[0, ndtr(np.linspace(-_REACH, _REACH, n_knots)[1:-1]), 1])
    # In a silence, predictions differ by rounding alone, and no ramp may tell them apart.
    wide = np.diff(knots) > 1e-6 * np.ptp(knots) + 1e-12 * np.abs(knots).max()
    rises, means = np.zeros((2, n_knots - 1))
    if wide.any():
        ramps = ((x[:, None] - knots[:-1][wide]) / np.diff(knots)[wide]).clip(0, 1)
        means[wide], size = ramps.mean(axis=0), y.std() or 1.0
        rises[wide] = size * nnls(ramps - means[wide], (y - y.mean()) / size)[0]
    levels = y.mean() - means @ rises + np.r_[0, rises.cumsum()]
    return {"curve_input": knots, "curve_output": levels}
