"""Predicting each fold with the model that was fitted without it."""

from collections.abc import Sequence

import numpy as np

from xtimescale._core.arrays import Array, Floats, Integers
from xtimescale._core.results import Variable
from xtimescale.trf.lagging.inputs import Inputs
from xtimescale.trf.lagging.pairing import Pairing
from xtimescale.trf.lagging.products import convolve
from xtimescale.trf.lagging.runs import Runs

_CHANNELS_AT_ONCE = 64


def held_out_variable(pairing: Pairing) -> tuple[Variable, dict[str, int]]:
    """Declare `held_out`, and give the sizes of its own dims."""
    sizes = {dim: n for dim in ("trial", "time") if (n := pairing.response.sizes.get(dim))}
    what = "reconstruction" if pairing.backward else "prediction"
    units = str(pairing.targets.attrs.get("units") or "1")
    return Variable(f"held-out {what}", units, tuple(sizes)), sizes


def held_out_predictions(
    inputs: Inputs, lags: Integers, folds: Sequence[Runs], weights: Floats, intercepts: Floats
) -> Floats:
    """Return (channel, trial, time), which is NaN outside the rows of the `folds`.

    `weights` (fold, channel, column) are for the columns (lag, feature) of `inputs`, which are
    less their `centre`. `intercepts` (fold, channel) go with those centred columns too, and are
    NaN where a fold has no model.
    """
    n_channels = weights.shape[1]
    predictions = np.full((n_channels, len(inputs.values), inputs.stride - 1), np.nan)
    for rows, own, offsets in zip(folds, weights, intercepts, strict=True):
        for first in range(0, n_channels if inputs.n_features else 0, _CHANNELS_AT_ONCE):
            some = slice(first, first + _CHANNELS_AT_ONCE)
            kernels = own[some].T.reshape(len(lags), inputs.n_features, -1)
            out = predictions[some].transpose(1, 2, 0)
            convolve(inputs, lags, kernels, rows, out)
            for start, stop in rows.reshape(-1, 2):
                trial, time = divmod(start, inputs.stride)
                out[trial, time : time + stop - start] += offsets[some]
    return predictions


def pearson(predicted: Array, recorded: Array) -> float:
    """Correlate the samples that both have. A constant gives NaN."""
    both = ~(np.isnan(predicted) | np.isnan(recorded))
    pair = np.stack([predicted[both], recorded[both]]).astype(np.float64)
    if pair.shape[1] < 2 or np.isinf(pair).any():
        return np.nan
    # The transforms spread their rounding error from the rest of the prediction into a silence.
    sizes = np.array([np.nanmax(np.abs(predicted)), np.abs(pair[1]).max()])
    if (np.ptp(pair, axis=1) <= 1e-13 * sizes).any():
        return np.nan
    return float(np.asarray(np.corrcoef(pair))[0, 1])
