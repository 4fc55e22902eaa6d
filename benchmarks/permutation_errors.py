"""The family-wise error of the permutation tests, on simulated maps with no effect.

The optional arguments are a seed, part of the name of the cases to run, and how many data sets.
"""

import sys

import numpy as np
import xarray as xr
from scipy import sparse, stats
from scipy.ndimage import gaussian_filter

import xtimescale as xt
from benchmarks.measuring import report
from xtimescale._core.execution.threads import serial_blas
from xtimescale._core.random import stream

DATA_SETS, PERMUTATIONS, SOURCES, LAGS = 4000, 199, 24, 20
RING = sparse.coo_array(np.roll(np.eye(SOURCES), 1, axis=0))
SKEWED, GROUPS = 1.5 ** np.arange(12), np.repeat([0, 1, 2], [3, 4, 5])
CASES = {
    "TFCE, one sample": (xt.stats.tfce_test, {}),
    "TFCE, one tail, 5% missing": (xt.stats.tfce_test, {"tail": "greater"}),
    "TFCE, pairs": (xt.stats.tfce_test, {"paired": True}),
    "TFCE, two groups": (xt.stats.tfce_test, {"paired": False}),
    "Cluster mass": (xt.stats.cluster_test, {}),
    "Greatest t": (xt.stats.max_t_test, {}),
    "TFCE, skewed covariate, 5% missing": (xt.stats.tfce_test, {"covariate": SKEWED}),
    "TFCE, F of three groups": (xt.stats.tfce_test, {"groups": GROUPS}),
    "TFCE, F of three conditions": (xt.stats.tfce_test, {"conditions": "condition"}),
    "Cluster mass, skewed covariate": (xt.stats.cluster_test, {"covariate": SKEWED}),
    "Cluster mass, F of three groups, 5% missing": (xt.stats.cluster_test, {"groups": GROUPS}),
    "Cluster mass, F of three conditions, 5% missing": (
        xt.stats.cluster_test,
        {"conditions": "condition"},
    ),
}


def noise(rng: np.random.Generator, n: int, missing: float) -> xr.DataArray:
    """Smooth maps whose size differs between subjects."""
    values = gaussian_filter(rng.normal(size=(n, SOURCES, LAGS)), (0, 1.5, 2), mode="wrap")
    values *= rng.lognormal(0, 0.5, (n, 1, 1))
    values[rng.random(values.shape) < missing] = np.nan
    return xr.DataArray(values, dims=("subject", "source", "lag"))


def conditions(rng: np.random.Generator, n: int, missing: float) -> xr.DataArray:
    """Three conditions, which share each subject's own map and size."""
    values = xr.concat([noise(rng, n, missing) for _ in range(3)], "condition")
    return values * rng.lognormal(0, 0.5, (n, 1, 1)) + 3 * noise(rng, n, 0)


def main(run: str = "0", only: str = "", data_sets: str = str(DATA_SETS)) -> bool:
    n = int(data_sets)
    # A 99% interval keeps the chance that any of the twelve strays outside it near 10%.
    low, high = stats.binom.interval(0.99, n, 0.05)
    inner = stats.binom.interval(0.95, n, 0.05)
    print(f"Of {n}: 95% from {inner[0]:.0f} to {inner[1]:.0f}, 99% {low:.0f} to {high:.0f}")
    met = []
    for name, (test, options) in CASES.items():
        if only not in name:
            continue
        rng, errors = stream(int(run), name), 0
        for seed in range(n):
            sizes = {None: [12], True: [12, 12], False: [7, 10]}[options.get("paired")]
            make = conditions if "conditions" in options else noise
            sides = [make(rng, size, 0.05 * ("missing" in name)) for size in sizes]
            result = test(
                *sides,
                adjacency={"source": RING},
                n_permutations=PERMUTATIONS,
                seed=seed,
                **options,
            )
            errors += bool((result.p_value <= 0.05).any())
        met.append(bool(low <= errors <= high))
        report(name, f"{errors} of {n:,}", f"{low:.0f} to {high:.0f}", met[-1])
    return all(met)


if __name__ == "__main__":
    with serial_blas():
        sys.exit(not main(*sys.argv[1:]))
