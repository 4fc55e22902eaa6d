"""Cross-validated ridge regression against mTRFpy, at the size of Drennan and Lalor (2019).

The data are simulated. Both get the same cores: one, or two if the first argument says so. Both
leave out each trial in turn, choose one of nine alphas for all channels, and fit all trials with
it. mTRFpy keeps each trial's products in memory, which is its quickest setting. Our defaults choose
among eight alphas for each channel.
"""

import math
import sys
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import psutil
import xarray as xr
from mtrf.model import TRF

import xtimescale as xt
from benchmarks.measuring import (
    arithmetic_rate,
    core_counts,
    duration,
    faster,
    floor,
    machine,
    on_cores,
    peak_memory,
    report,
    seconds,
    verdict,
)
from xtimescale.trf.ridge.stacks import operations

RATE, TRIALS, SECONDS, CHANNELS, FEATURES, LAGS = 128, 28, 150, 128, 8, (-0.1, 0.4)
REGULARISATION = np.logspace(-2, 6, 9)


def simulated(length: float) -> tuple[xr.DataArray, xr.DataArray]:
    rng, n = np.random.default_rng(0), round(length * RATE)
    x, y = np.empty((TRIALS, n, FEATURES)), np.empty((TRIALS, n, CHANNELS))
    mixing = 0.01 * rng.normal(size=(FEATURES, CHANNELS))
    for trial in range(TRIALS):
        white = rng.normal(size=(n, FEATURES))
        x[trial] = sum(np.roll(white, shift, axis=0) for shift in range(6))
        rng.standard_normal(out=y[trial])
        y[trial] += np.roll(x[trial], 12, axis=0) @ mixing
    time = {"time": np.arange(n) / RATE}
    return (
        xr.DataArray(y, time, ("trial", "time", "electrode")),
        xr.DataArray(x, time, ("trial", "time", "feature")),
    )


def fit(response: xr.DataArray, stimulus: xr.DataArray, **options: Any) -> xr.Dataset:
    """Fit with the peer's grid and its one alpha for all channels."""
    alphas = REGULARISATION * RATE * TRIALS
    return xt.trf.ridge(response, stimulus, LAGS, alpha=alphas, share_alpha="electrode", **options)


def measure(call: Callable[[], object]) -> tuple[float, float]:
    """Return the seconds, and the GB beyond what the process held before."""
    before = psutil.Process().memory_info().rss / 1e9
    with peak_memory() as peak:
        taken = seconds(call)
    return taken, peak[0] - before


def least_seconds(n_columns: int, *, nested: bool) -> float:
    """Return those of the Cholesky factors, their solutions and their tests, at the best rate."""
    each = [operations(n_columns, CHANNELS, held) for held in (1, 2)]
    total = TRIALS * each[0] + nested * math.comb(TRIALS, 2) * each[1]
    return len(REGULARISATION) * total / arithmetic_rate("float64")


def race(response: xr.DataArray, stimulus: xr.DataArray, count: int) -> bool:
    cores, data = core_counts()[count], (response, stimulus)
    runs = [measure(partial(fit, *data, nested=False)) for _ in range(3)]
    plain = float(np.median([taken for taken, _ in runs]))
    nested, nested_memory = measure(partial(fit, *data))
    memory = max(nested_memory, *(extra for _, extra in runs))
    default_plain = seconds(partial(xt.trf.ridge, *data, LAGS, nested=False))
    default = seconds(partial(xt.trf.ridge, *data, LAGS))

    peer = TRF(preload=True)
    arguments = list(stimulus.values), list(response.values), RATE, *LAGS, list(REGULARISATION)
    with on_cores(count, blas=True):
        theirs = seconds(lambda: peer.train(*arguments, verbose=False))
    kernel = fit(*data, nested=False).kernel.values
    difference = np.abs(kernel * RATE - peer.weights).max() / np.abs(peer.weights).max()
    met = [
        faster(f"Leaving one trial out, against mTRFpy on {cores}", plain, theirs, 40),
        faster("The same with the default alphas", default_plain, theirs, 40),
        faster(f"Nested, against mTRFpy's un-nested run on {cores}", nested, theirs, 4),
        faster("The same with all defaults", default, theirs, 4),
        verdict("Relative difference of the kernels", difference, 1e-8),
        verdict("Memory beyond the input", memory, 1, "GB"),
    ]
    if count == 1:
        n_columns = kernel[..., 0].size
        floor("the arithmetic of solving alone", least_seconds(n_columns, nested=False), plain)
        floor("the same when nested", least_seconds(n_columns, nested=True), nested)
        longer = measure(partial(fit, *simulated(4 * SECONDS), nested=False))[1]
        met.append(verdict("Memory at four times the length", longer, memory + 0.05, "GB"))
    return all(met)


def many_trials() -> None:
    """Time the default call on short trials of one feature, where the pairs of folds dominate."""
    rng, time = np.random.default_rng(1), {"time": np.arange(500) / 100}
    stimulus = xr.DataArray(rng.normal(size=(200, 500)), time, ("trial", "time"))
    noise = xr.DataArray(rng.normal(size=(200, 500, 8)), time, ("trial", "time", "electrode"))
    response = noise + 0.2 * stimulus.shift(time=3, fill_value=0)
    for name, folds in {"all defaults": None, "folds=5": 5}.items():
        taken = seconds(partial(xt.trf.ridge, response, stimulus, folds=folds))
        report(f"200 short trials, with {name}", duration(taken))


def main(count: int) -> bool:
    print(machine())
    if count not in core_counts():
        report("Ridge", f"Not measured on {count} cores")
        return True
    response, stimulus = simulated(SECONDS)
    with on_cores(count):
        fit(response[:9, :500, :2], stimulus[:9, :500])  # Loads the compiled kernels.
        met = race(response, stimulus, count)
        if count == 1:
            many_trials()
    return met


if __name__ == "__main__":
    sys.exit(not main(int(sys.argv[1]) if len(sys.argv) > 1 else 1))
