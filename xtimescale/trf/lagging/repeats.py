"""Which trials have the same stimulus, and so must be held out together.

The features are first added up with arbitrary weights. That takes one pass, and leaves one signal
for each trial, which two trials share only if they share all features.
"""

import numpy as np
import xarray as xr

from xtimescale._core.alignment import label_order
from xtimescale._core.arrays import Array, Floats, Integers
from xtimescale._core.random import stream
from xtimescale.trf.lagging.pairing import Pairing

_BLOCK_VALUES = 2**19
_ROUNDING = 1e-10
# Two trials are compared in full only if they agree at this many of the most striking samples.
_PROBES = 8
# A stimulus that only goes on and off, such as a category, may stand for many different sounds.
_ONE_EVENT = 2


def trial_order(pairing: Pairing) -> Integers:
    """Return the positions of the trials, in the order of their labels."""
    return label_order(pairing.response, "trial") if pairing.n_trials > 1 else np.arange(1)


def is_unread(pairing: Pairing) -> bool:
    """Say whether the repeats cannot be known without computing a lazy stimulus."""
    return pairing.stimulus.chunks is not None and pairing.stimulus.sizes.get("trial", 1) > 1


def first_hearings(pairing: Pairing) -> Integers:
    """Give each trial the position of the first, by label, that is known to have its stimulus."""
    order = trial_order(pairing)
    if pairing.stimulus.sizes.get("trial", 1) == 1:
        return np.full(pairing.n_trials, order[0])
    if is_unread(pairing):
        played = np.arange(pairing.n_trials) if pairing.played is None else pairing.played
        _, firsts, sounds = np.unique(played[order], return_index=True, return_inverse=True)
        return order[firsts[sounds]][np.argsort(order)]
    return first_alike(signatures(pairing.stimulus), order)


def signatures(stimulus: xr.DataArray) -> Array:
    """Add up the features, to (..., trial, time). A lazy stimulus gives a dask array."""
    variable = stimulus.variable
    features = [dim for dim in ("feature", "frequency") if dim in variable.dims]
    if variable.chunks is not None:
        variable = variable.chunk(dict.fromkeys(["time", *features], -1))
    summed = xr.apply_ufunc(
        _weighted_sums,
        variable,
        kwargs={"n_axes": len(features)},
        input_core_dims=[["time", *features]],
        output_core_dims=[["time"]],
        dask="parallelized",
        output_dtypes=[np.float64],
    )
    values: Array = summed.transpose(..., "trial", "time").data
    return values


def _weighted_sums(values: Array, n_axes: int) -> Floats:
    sums = np.empty(values.shape[: values.ndim - n_axes])
    for index in np.ndindex(sums.shape[:-1]):
        trial = values[index].reshape(len(sums[index]), -1)
        weights = stream(0, "signature").uniform(1, 2, trial.shape[1])
        # A feature that is missing throughout must not hide the others.
        absent = np.flatnonzero(np.isnan(trial[0]))
        absent = absent[np.isnan(trial[:, absent]).all(axis=0)]
        length = max(1, _BLOCK_VALUES // len(weights))
        for first in range(0, len(trial), length):
            block = trial[first : first + length].astype(np.float64)
            block[:, absent] = 0
            with np.errstate(invalid="ignore", over="ignore"):
                sums[index][first : first + length] = block @ weights
    return np.where(np.isfinite(sums), sums, np.nan)


def first_alike(signals: Floats, order: Integers) -> Integers:
    """Group the trials of `signals` (..., trial, time) that are alike at any leading position."""
    first = np.arange(len(order))
    for unordered in signals.reshape(-1, *signals.shape[-2:]):
        trials = unordered[order]
        originals: list[int] = []
        for trial, signal in enumerate(trials):
            if (match := _match(signal, trials, np.array(originals, np.intp))) is None:
                originals.append(trial)
            else:
                low, high = sorted(first[[trial, match]])
                first[first == high] = low
    positions: Integers = order[first][np.argsort(order)]
    return positions


def _match(signal: Floats, trials: Floats, among: Integers) -> int | None:
    """Find a trial that equals the signal wherever both are known. Silence matches nothing."""
    known = np.flatnonzero(~np.isnan(signal))
    if not known.size or not among.size:
        return None
    values = signal[known]
    tolerance = _ROUNDING * np.abs(values).max()
    if np.count_nonzero(np.abs(np.diff(values)) > tolerance) <= _ONE_EVENT:
        return None
    n_probes = min(_PROBES, known.size)
    probes = known[np.argpartition(np.abs(values - values.mean()), -n_probes)[-n_probes:]]
    differs = np.abs(trials[among[:, None], probes] - signal[probes]) > tolerance
    for other in among[~differs.any(axis=1)]:
        both = ~np.isnan(signal + trials[other])
        ours, theirs = signal[both], trials[other, both]
        shorter = min(known.size, (~np.isnan(trials[other])).sum())
        overlap = 2 * ours.size > shorter and np.ptp(ours) > tolerance
        if overlap and np.abs(ours - theirs).max() <= tolerance:
            return int(other)
    return None
