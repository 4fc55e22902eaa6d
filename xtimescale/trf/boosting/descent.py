"""Boosting one channel after another, on the smoothed and scaled stimulus.

Trials are laid end to end, each with the margins that its lags look into. Column k of a feature
is then one slice, for the lag `lags[-1] - k`.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import permutations

import numpy as np

from xtimescale._core.arrays import Array, Booleans, Floats, Integers
from xtimescale._core.errors import warn
from xtimescale._core.execution.cancellation import cancellation_flag, stop_if_cancelled
from xtimescale._core.status import Status
from xtimescale.trf.lagging import runs
from xtimescale.trf.lagging.folds import Folds
from xtimescale.trf.lagging.gram import Gram
from xtimescale.trf.lagging.inputs import Inputs, summarise
from xtimescale.trf.lagging.runs import Runs

Moves = list[tuple[int, int, float]]


@dataclass(frozen=True)
class Boosting:
    """The checked options of a fit."""

    lags: Integers
    allowed: Booleans  # (feature, lag)
    window: Floats
    absolute: bool
    delta: float
    min_delta: float
    selective: int
    test: bool
    folds: Folds
    predicts: bool = False  # Whether the results include `held_out`.

    @property
    def kernel_lags(self) -> Integers:
        """The lags of the kernel, which the basis window widens."""
        early = (len(self.window) - 1) // 2
        return np.arange(self.lags[0] - early, self.lags[-1] + len(self.window) - early)

    @cached_property
    def basis(self) -> Floats:
        """The kernel of each column, as (column, kernel lag)."""
        return np.array([np.convolve(step, self.window) for step in np.eye(len(self.lags))[::-1]])


@dataclass(frozen=True)
class _Partition:
    """The samples of each fold, as (run, 2), and for l2 their Gram matrices."""

    runs: list[Integers]
    fold_of: Integers  # (sample,): -1 where there is none.
    grams: Floats | None  # After those of the folds come their total, and zeros.


class Predictors:
    """`x` (feature, sample + lag), with a mean of 0 and a size of 1 over the recording.

    No step fits an intercept, so what was played while the response is `missing` must not count in
    that mean: the offset left over would pull the kernel's sum towards 0.
    """

    def __init__(self, inputs: Inputs, options: Boosting, missing: Runs = runs.NONE) -> None:
        from scipy.ndimage import convolve1d, maximum_filter1d

        lags, n_lags, width = options.kernel_lags, len(options.lags), len(options.window)
        heard = _heard(inputs, lags, missing)
        inputs = _centred_on(inputs, heard) if missing.size else inputs
        self.inputs, self.options, known = inputs, options, runs.difference(heard, inputs.gaps)
        self._extents = inputs.extent.reshape(-1, 2)
        lengths = np.diff(self._extents)[:, 0] + n_lags - 1
        self._starts = np.r_[0, np.cumsum(lengths)]
        self.x = np.zeros((inputs.n_features, self._starts[-1] + n_lags - 1))
        power, total, count = 1 if options.absolute else 2, np.zeros(inputs.n_features), 0
        for (first, last), place, length in zip(self._extents, self._starts, lengths, strict=False):
            trial, start = divmod(int(first), inputs.stride)
            # The margin lets the lags themselves lie on either side of 0.
            early, late = max(lags[-1], width), max(-lags[0], width)
            raw = inputs.window(trial, start - early, start + int(last - first) + late)
            smooth = convolve1d(raw, options.window, axis=0, origin=width % 2 - 1, mode="nearest")
            self.x[:, place : place + length] = smooth[early - options.lags[-1] :][:length].T
            recorded = smooth[early:-late][runs.contains(known, np.arange(first, last))]
            total, count = total + (np.abs(recorded) ** power).sum(axis=0), count + len(recorded)
        sizes = (total / max(count, 1)) ** (1 / power)
        self.scale = np.where(sizes > 0, sizes, np.inf)
        self.x /= self.scale[:, None]
        self.reach = np.zeros((1, 0))
        if options.absolute and inputs.n_features:
            reach = maximum_filter1d(np.abs(self.x), n_lags, origin=-(n_lags // 2))
            self.reach = np.vstack([reach, reach.max(axis=0)])[:, : self._starts[-1]].copy()
        rows = runs.difference(inputs.rows(lags, drop_edges=False), missing)
        self.partition = self._partition(rows)

    def laid_out(self, channel: Floats) -> tuple[Floats, Runs]:
        """Lay out a channel (trial, time), and find the samples at which it is missing."""
        y, gaps = np.full(self._starts[-1], np.nan), []
        for (first, last), place in zip(self._extents, self._starts, strict=False):
            trial, start = divmod(int(first), self.inputs.stride)
            part = y[place : place + last - first]
            part[:] = channel[trial, start : start + len(part)]
            gaps.append(runs.runs_of(np.isnan(part), first))
        return y, runs.union(gaps)

    def by_trial(self, y: Floats) -> Floats:
        """Undo `laid_out`."""
        channel = np.full(self.inputs.values.shape[:2], np.nan)
        for (first, last), place in zip(self._extents, self._starts, strict=False):
            trial, start = divmod(int(first), self.inputs.stride)
            channel[trial, start : start + last - first] = y[place : place + last - first]
        return channel

    def _partition(self, rows: Runs) -> _Partition:
        folds = self.options.folds.divide(self.inputs, rows)
        fold_of, placed = np.full(self._starts[-1], -1, np.int32), []
        for number, fold in enumerate(folds):
            pairs = fold.reshape(-1, 2)
            trials = np.searchsorted(self._extents[:, 0], pairs[:, 0], side="right") - 1
            placed.append(pairs + (self._starts[trials] - self._extents[trials, 0])[:, None])
            for start, stop in placed[-1]:
                fold_of[start:stop] = number
        if self.options.absolute or not rows.size:
            return _Partition(placed, fold_of, None)
        grams = np.zeros((len(folds) + 2, *(self.options.allowed.size,) * 2))
        for number, fold in enumerate(folds):
            grams[number] = self._gram(fold)
            grams[-2] += grams[number]
        return _Partition(placed, fold_of, grams)

    def _gram(self, rows: Runs) -> Floats:
        lags, basis, n_features = self.options.kernel_lags, self.options.basis, len(self.x)
        raw = Gram(self.inputs, lags, rows, keep_matrix=False).matrix()
        blocks = raw.reshape(len(lags), n_features, len(lags), n_features).transpose(1, 3, 0, 2)
        blocks = basis @ blocks @ basis.T / np.outer(self.scale, self.scale)[..., None, None]
        gram: Floats = blocks.transpose(0, 2, 1, 3).reshape((n_features * len(basis),) * 2)
        return gram


def _heard(inputs: Inputs, lags: Integers, missing: Runs) -> Runs:
    """Return the samples within the lags' reach of a recorded response.

    So an impulse counts even if the response is blanked at that very moment.
    """
    recorded = runs.difference(inputs.extent, missing).reshape(-1, 2)
    origins = recorded[:, :1] // inputs.stride * inputs.stride
    reached = recorded - np.r_[max(lags[-1], 0), min(lags[0], 0)]
    return runs.union([np.clip(reached, origins, origins + inputs.stride - 1).ravel()])


def _centred_on(inputs: Inputs, samples: Runs) -> Inputs:
    every = np.arange(len(inputs.values) * inputs.stride).reshape(-1, inputs.stride)[:, :-1]
    summary = summarise(np.where(runs.contains(samples, every)[..., None], inputs.values, np.nan))
    return Inputs(inputs.values, inputs.used, np.nan_to_num(summary.mean))


def boost_channels(
    predictors: Predictors, values: Array, channels: tuple[Integers, ...]
) -> dict[str, Array]:
    """Fit `values[:, :, *channels]` (trial, time, channel). Results begin with the channel."""
    options, n = predictors.options, len(channels[0])
    shape = (len(predictors.inputs.used), len(options.kernel_lags))
    scalars = ("intercept", "squared_error", "n_samples", "n_parameters", "n_steps")
    results: dict[str, Array] = {key: np.full(n, np.nan) for key in scalars}
    results["kernel"], results["status"] = np.full((n, *shape), np.nan), np.zeros(n, np.int8)
    results["kernel_scale"] = np.full((n, shape[0]), np.nan)
    results["score"] = np.full((n, options.folds.count if options.test else 1), np.nan)
    if options.predicts:
        results["held_out"] = np.full((n, *values.shape[:2]), np.nan)
    own, own_missing = predictors, runs.NONE
    for number, index in enumerate(zip(*channels, strict=True)):
        stop_if_cancelled()
        y, missing = predictors.laid_out(values[:, :, *index])
        if not np.array_equal(missing, own_missing):
            own = Predictors(predictors.inputs, options, missing) if missing.size else predictors
            own_missing = missing
        for key, value in _fit(own, y).items():
            results[key][number] = value
    return results


def _fit(predictors: Predictors, y: Floats) -> dict[str, object]:
    from xtimescale.trf.boosting.steps_kernel import add_columns

    options, partition = predictors.options, predictors.partition
    used = partition.fold_of >= 0
    recorded = y[used]
    counts = np.bincount(partition.fold_of[used], minlength=options.folds.count)
    if not recorded.size or not np.isfinite(recorded).all():
        return {"status": Status.INFINITE if recorded.size else Status.NO_DATA}
    if not np.ptp(recorded):
        return {"status": Status.FLAT}
    if (counts > 0).sum() < 2 + options.test or counts.max() < len(options.lags):
        return {"status": Status.TOO_FEW_FOLDS}
    mean = recorded.mean()
    scale = np.abs(recorded - mean).mean() if options.absolute else recorded.std()
    y = np.where(used, (y - mean) / scale, 0.0)

    fits: dict[int, list[Floats]] = {}
    n_steps = []
    for test, weights, moves in descents(predictors, y):
        fits.setdefault(test, []).append(weights)
        n_steps.append(len(moves))
    weights = np.mean(list(fits.values()), axis=(0, 1))
    fitted, held_out = np.zeros((2, len(y)))
    add_columns(predictors.x, weights, np.concatenate(partition.runs), fitted)
    # One r over all held-out folds together would be biased below 0, so each has its own.
    fold_score = np.full(len(counts), np.nan)
    for test in fits if options.test else ():
        add_columns(predictors.x, np.mean(fits[test], axis=0), partition.runs[test], held_out)
        inside = partition.fold_of == test
        fold_score[test] = _pearson(held_out[inside], y[inside])
    kernel = weights @ options.basis * (scale / predictors.scale[:, None])
    kept = {}
    if options.predicts:
        kept["held_out"] = predictors.by_trial(np.where(used, mean + scale * held_out, np.nan))
    error = np.mean((y - fitted)[used] ** 2) * scale**2
    return {
        **kept,
        "status": _judged(recorded, error) if options.absolute else Status.OK,
        "kernel": kernel,
        "kernel_scale": scale / predictors.scale,
        "intercept": mean - kernel.sum(axis=1) @ predictors.inputs.centre,
        "score": fold_score if options.test else _pearson(fitted[used], y[used]),
        "squared_error": error,
        "n_samples": len(recorded),
        "n_parameters": (np.abs(weights) > 1e-9 * options.min_delta).sum() + 1,
        "n_steps": np.mean(n_steps),
    }


def _judged(recorded: Floats, squared_error: float) -> Status:
    """Flag an l1 fit to sparse counts: it seeks their median, which stays 0 as the rate varies."""
    if np.median(recorded) > recorded.min() or squared_error < recorded.var() / 2:
        return Status.OK
    warn(
        "Most samples of a channel are at its least value, as in spike counts. error='l1' follows "
        "the median, which then says little of the rate, so the channel's status is poor_fit. Use "
        "error='l2', or trf.glm."
    )
    return Status.POOR_FIT


def descents(predictors: Predictors, y: Floats) -> Iterator[tuple[int, Floats, Moves]]:
    """Boost a scaled channel. For each split, yield the test fold or -1, weights and moves."""
    from xtimescale.trf.boosting.steps_kernel import Absolute, Squared, descend, products

    options, x, partition = predictors.options, predictors.x, predictors.partition
    signs = np.where(y >= 0, 1.0, -1.0)
    target = signs if options.absolute else y
    # Row -1 stands for no test fold.
    slopes = np.zeros((len(partition.runs) + 1, *options.allowed.shape))
    for fold, some in enumerate(partition.runs):
        stop_if_cancelled()
        slopes[fold].flat = products(x, target, some, len(options.lags))
    folds = [fold for fold, some in enumerate(partition.runs) if len(some)]
    splits = permutations(folds, 2) if options.test else [(-1, fold) for fold in folds]
    for test, validation in splits:
        absolute = squared = None
        if (grams := partition.grams) is None:
            fold_of = partition.fold_of
            training = (fold_of >= 0) & (fold_of != validation) & (fold_of != test)
            work = y.copy(), signs.copy(), np.empty(len(y) + 1, np.int64)
            absolute = Absolute(x, predictors.reach, training, partition.runs[validation], *work)
        else:
            parts = grams[-2], grams[validation], grams[-1 if test < 0 else test]
            sizes = parts[0].diagonal() - parts[1].diagonal() - parts[2].diagonal()
            squared = Squared(*parts, sizes, slopes[validation].flatten())
        weights, moves = descend(
            absolute,
            squared,
            slopes.sum(axis=0) - slopes[validation] - slopes[test],
            options.allowed[:, ::-1].copy(),
            options.delta,
            options.min_delta,
            options.selective,
            cancellation_flag(),
        )
        stop_if_cancelled()
        yield test, weights, moves


def _pearson(prediction: Floats, y: Floats) -> float:
    """Correlate. A model that took no step explains nothing, and scores 0."""
    if not np.ptp(y):
        return np.nan
    prediction, y = prediction - prediction[0], y - y.mean()
    prediction -= prediction.mean()
    norm = np.sqrt((prediction @ prediction) * (y @ y))
    return float(prediction @ y / norm) if norm else 0.0
