"""The last step of every cross-validated fit: what follows from its folds."""

from functools import partial

import numpy as np
import xarray as xr

from xtimescale._core.arrays import Array, Floats, Integers
from xtimescale._core.errors import warn
from xtimescale._core.execution.coordinates import chunked_like
from xtimescale._core.execution.graphs import task, whole
from xtimescale.trf.lagging import repeats
from xtimescale.trf.lagging.folds import Folds
from xtimescale.trf.lagging.held_out import pearson
from xtimescale.trf.lagging.pairing import Pairing


def finished(
    model: xr.Dataset, pairing: Pairing, folds: Folds, *, keep_predictions: bool
) -> xr.Dataset:
    """Complete a labelled model, which has `held_out` if that is kept or `folds.rescored`."""
    if folds.rescored and "held_out" in model:
        model = _scored_by_trial(model, pairing, folds)
    if keep_predictions:
        held_out = model["held_out"].variable
        order = [dim for dim in pairing.targets.dims if dim in held_out.dims]
        along = pairing.coords(held_out.dims)
        coords = {key: coord for key, coord in along.items() if key not in model.coords}
        model = model.assign(held_out=held_out.transpose(..., *order))
        model = model.assign_coords(chunked_like(coords, held_out.chunksizes))
    else:
        model = model.drop_vars("held_out", errors="ignore")
    if folds.unchecked and "score" in model:
        model = _checked_later(model, pairing, folds)
    return model


def _scored_by_trial(model: xr.Dataset, pairing: Pairing, folds: Folds) -> xr.Dataset:
    """Score each trial, where a fold is several of them or a stretch of all."""
    held_out, targets = model["held_out"].variable, pairing.targets.variable
    if targets.chunks is not None:
        targets = targets.chunk({"time": -1})
    n_stretches = folds.count if folds.of_trial is None else 1
    score = xr.apply_ufunc(
        partial(_mean_r, n_stretches=n_stretches),
        held_out,
        targets,
        input_core_dims=[["time"], ["time"]],
        dask="parallelized",
        output_dtypes=[np.float64],
    )
    score.attrs = model["score"].attrs
    model = model.assign(score=score.transpose("trial", *model["status"].dims))
    if not any("fold" in variable.dims for variable in model.values()):
        model = model.drop_vars("fold", errors="ignore")
    return model


def _mean_r(predicted: Floats, recorded: Array, n_stretches: int) -> Floats:
    """Correlate each stretch apart: the steps between their intercepts are no prediction."""
    predicted, recorded = np.broadcast_arrays(predicted, recorded)
    cuts = predicted.shape[-1] * np.arange(1, n_stretches) // n_stretches
    score = np.full(predicted.shape[:-1], np.nan)
    for index in np.ndindex(score.shape):
        stretches = (np.split(side[index], cuts) for side in (predicted, recorded))
        if known := [r for r in map(pearson, *stretches) if not np.isnan(r)]:
            score[index] = np.mean(known)
    return score


def _checked_later(model: xr.Dataset, pairing: Pairing, folds: Folds) -> xr.Dataset:
    """Make the scores wait for a look at a lazy stimulus, whose repeats the folds ignore."""
    import dask.array

    signals = whole(repeats.signatures(pairing.stimulus))
    check = task(_warn_of_repeats, signals, repeats.trial_order(pairing), folds)
    one = dask.array.from_delayed(check, (), np.float64)
    names = [name for name in ("score", "held_out") if name in model]
    return model.assign({k: model[k].variable.copy(data=model[k].data * one) for k in names})


def _warn_of_repeats(signals: Floats, order: Integers, folds: Folds) -> Floats:
    if folds.separate(repeats.first_alike(signals, order)):
        warn(
            "Trials with the same stimulus are in different folds, so the scores are too high for "
            "new sounds. The stimulus was lazy, and this could not be seen when the folds were "
            "made. Use .compute() on it, or give folds= a coordinate that names the sounds."
        )
    return np.ones(())
