"""Forward models by boosting."""

from dataclasses import replace
from typing import Any, Literal, TypeAlias

import numpy as np
import xarray as xr

from xtimescale._core.arrays import Floats, Integers
from xtimescale._core.errors import InputError
from xtimescale._core.execution.graphs import constant, task
from xtimescale._core.execution.memory import require_memory
from xtimescale._core.leaving_out import leaves_out_bad_spans
from xtimescale._core.options import check_choice, check_count, check_flag, check_number
from xtimescale._core.results import LAG, Variable, provenance
from xtimescale._core.status import Status
from xtimescale.trf.boosting.descent import Boosting, Predictors, boost_channels
from xtimescale.trf.cross_validated import finished
from xtimescale.trf.lagging.folds import consecutive_folds
from xtimescale.trf.lagging.held_out import held_out_variable
from xtimescale.trf.lagging.lags import FeatureLags, feature_lags, recorded_lags
from xtimescale.trf.lagging.pairing import Pairing, forward
from xtimescale.trf.lagging.tasks import Layout, Screened, Tasks, gather, screen_inputs
from xtimescale.trf.variables import (
    FITTED_SCORE,
    LAG_USED,
    SCORE,
    labelled_model,
    layout_of,
    model_coords,
    model_variables,
)

Error: TypeAlias = Literal["l1", "l2"]

_TASK_CHANNELS = 64
# Halving a step below this would take for ever, and gain nothing.
_LEAST_DELTA = 1e-6


@leaves_out_bad_spans("response")
def boost(
    response: xr.DataArray,
    stimulus: xr.DataArray,
    lags: FeatureLags = (0, 0.99),
    *,
    error: Error = "l1",
    delta: float = 0.005,
    min_delta: float | None = None,
    folds: int | str = 10,
    test: bool = False,
    basis: float = 0.0,
    selective_stopping: int = 0,
    keep_predictions: bool = False,
) -> xr.Dataset:
    """Fit sparse temporal response functions by boosting.

    From a kernel of zeros, each step changes the one weight that most lowers the training error,
    until the error on a validation fold rises. The best kernels of all folds are averaged. The
    defaults are those of Brodbeck et al. (2018), NeuroImage 172, 162-174.

    Parameters
    ----------
    response, stimulus
        As in `xtimescale.trf.ridge`.
    lags
        (start, stop) in seconds, with both ends; or a dict of them, by feature or by group.
    error
        "l1" for the absolute error, or "l2" for the squared error, which counts need.
    delta
        The step, for data scaled to a mean absolute deviation (l1) or standard deviation (l2) of 1.
    min_delta
        When no step lowers the training error, the step is halved, down to this.
    folds
        How many equal stretches the trials are cut into, end to end in the order of their labels.
        Or a coordinate along `trial` whose values are the folds. If some trials have the same
        stimulus, the different stimuli are cut instead, and their trials with them.
    test
        Whether to hold each fold out of both fitting and stopping in turn, for an unbiased score.
        It takes `folds - 1` times as long.
    basis
        The length in seconds of a Hamming window that each step adds, instead of a single lag.
        The kernel then reaches half a window past `lags`.
    selective_stopping
        If above 0, a feature is dropped once this many of its steps in a row have raised the
        validation error, and the others go on.
    keep_predictions
        Whether to add `held_out`, shaped like the response: each fold as predicted by the models
        that were fitted and stopped without it. This turns `test` on.

    Returns
    -------
    xarray.Dataset
        `kernel` (feature, lag, ...) in the data's units, as from `ridge`; `intercept`, `status`,
        `n_steps`, `n_samples`, `n_parameters`, `squared_error` and `score` (...). Without `test`,
        that is Pearson's r on the data fitted, which is above 0 by chance. With it, r on each
        held-out fold (fold, ...). `kernel_scale` (feature, ...) is for `normalise_kernel`. Lazy if
        either input is.

    Notes
    -----
    Descent stops when no step lowers the training error or, from the eleventh step on, when the
    validation error is above that of both steps before. A model without a useful step has a kernel
    of zeros, a score of 0 and the status `ok`. A strong response may stop short of its full size:
    raise `delta`, and set `min_delta`.

    With `test`, only the centring and scaling use all the data. Average the folds' scores, since
    one r over all held-out predictions is biased below 0 on noise.

    The absolute error follows the median, which stays at 0 for sparse counts. So "l1" warns and
    gives `poor_fit` if over half of a channel's samples are at its least value and under half of
    its variance is explained. "l2" holds a Gram matrix for each fold, which takes 1 GB for 32 bands
    at 100 lags.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> stimulus = xr.DataArray(rng.normal(size=3000), {"time": np.arange(3000) / 100})
    >>> response = 2 * stimulus.shift(time=3, fill_value=0) + rng.normal(size=3000)
    >>> model = response.trf.boost(stimulus, lags=(0, 0.1))
    >>> float(model.kernel.idxmax("lag")), round(float(model.kernel.max()), 1)
    (0.03, 2.0)
    """
    pairing = forward(response, stimulus)
    check_choice("error", error, ("l1", "l2"))
    delta, test = check_number("delta", delta, minimum=_LEAST_DELTA), check_flag("test", test)
    keep_predictions = check_flag("keep_predictions", keep_predictions)
    test = test or keep_predictions
    least = (
        delta if min_delta is None else check_number("min_delta", min_delta, minimum=_LEAST_DELTA)
    )
    if least > delta:
        raise InputError(f"min_delta={least:g} is above delta={delta:g}. Give a smaller one.")
    samples, allowed = feature_lags(lags, pairing)
    options = Boosting(
        samples,
        allowed,
        _window(check_number("basis", basis), pairing),
        absolute=error == "l1",
        delta=delta,
        min_delta=least,
        selective=check_count("selective_stopping", selective_stopping),
        test=test,
        folds=consecutive_folds(folds, pairing, len(samples), 2 + test),
        predicts=keep_predictions,
    )
    pairing = pairing.between_joins(options.kernel_lags)
    common = model_variables(pairing)
    variables = {
        **common,
        "kernel_scale": replace(
            common["kernel"],
            long_name="size of the response over that of the predictor",
            dims=common["kernel"].dims[:-1],
        ),
        "score": replace(SCORE, dims=("fold",)) if test else FITTED_SCORE,
        "n_steps": Variable("mean number of steps until stopping"),
    }
    own = {"lag": LAG.of(options.kernel_lags / pairing.time.rate)}
    if test:
        own["fold"] = options.folds.coordinate()
    sizes = {dim: coord.size for dim, coord in own.items()}
    if keep_predictions:
        variables["held_out"], along = held_out_variable(pairing)
        sizes |= along
    coords = model_coords(pairing, {**variables, "lag_used": LAG_USED}, own)
    layout = layout_of(variables, {**sizes, pairing.feature or "feature": pairing.n_features})
    model = labelled_model(pairing, variables, _run(pairing, options, layout), coords)
    model = finished(model, pairing, options.folds, keep_predictions=keep_predictions)
    if not allowed.all():
        used = allowed[:, ::-1] @ options.basis > 0
        model["lag_used"] = replace(LAG_USED, dims=variables["kernel"].dims).of(used)
    parameters = {
        "lags": recorded_lags(lags),
        "rate": pairing.time.rate,
        "error": error,
        "delta": delta,
        "min_delta": min_delta,
        "folds": folds,
        "test": test,
        "basis": basis,
        "selective_stopping": selective_stopping,
        **({"keep_predictions": True} if keep_predictions else {}),
    }
    return model.assign_attrs(provenance("trf.boost", parameters))


def _window(basis: float, pairing: Pairing) -> Floats:
    length = round(basis * pairing.time.rate) if basis else 1
    if basis and not 2 <= length < pairing.time.size:
        raise InputError(
            f"basis={basis:g} s is {length} samples at {pairing.time.rate:g} Hz. It needs 2 to "
            f"{pairing.time.size - 1}, or 0 for no window."
        )
    window: Floats = np.hamming(length) / np.hamming(length).sum()
    return window


def _run(pairing: Pairing, options: Boosting, layout: Layout) -> dict[str, Any]:
    n_values = pairing.n_features * pairing.n_trials * (pairing.time.size + len(options.lags))
    matrices = 0 if options.absolute else (2 * options.folds.count + 5) * options.allowed.size**2
    fix = "Use fewer features or lags" + ("." if options.absolute else ", or error='l1'.")
    require_memory(8 * (4 * n_values + matrices), "Boosting", fix)
    tasks, shared = Tasks(pairing), constant(options)
    results: list[tuple[Integers, Any]] = []
    numbers = pairing.input_of_channels()
    # Enough tasks to keep every core busy to the end.
    size = min(_TASK_CHANNELS, max(1, len(numbers) // 32))
    for number, values in enumerate(tasks.inputs()):
        if not (numbers == number).any():
            continue
        screened = task(screen_inputs, values, *tasks.input_facts, False)
        predictors = task(_predictors, screened, shared)
        for channels, parts in tasks.batches(np.flatnonzero(numbers == number), size):
            ends = np.cumsum([len(index[0]) for _, index in parts])
            fits = [task(boost_channels, predictors, *part) for part in parts]
            results += zip(np.split(channels, ends[:-1]), fits, strict=True)
    return gather(tasks, results, layout, missing=Status.NO_DATA, name="boost")


def _predictors(screened: Screened, options: Boosting) -> Predictors:
    return Predictors(screened.inputs, options)
