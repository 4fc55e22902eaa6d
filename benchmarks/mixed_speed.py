"""Processor time of mixed models of simulated electrodes, on one core.

python -m benchmarks.mixed_speed
"""

import time

import dask
import numpy as np
import xarray as xr

from benchmarks.measuring import duration, report
from tests.stats.mixed.simulated import electrodes
from xtimescale.stats import mixed_model

# The formula, and the numbers of subjects, electrodes and lags.
CASES = [
    ("response ~ region + (1 | subject)", 18, 180, 500),
    ("response ~ x + side + region + (1 + x + side | subject)", 18, 180, 500),
    ("response ~ x * region + (x | subject/shaft)", 200, 20_000, 1),
    ("response ~ x * region + (1 | subject) + (1 | sound)", 200, 20_000, 1),
]

if __name__ == "__main__":
    mixed_model("y ~ x + (1 | subject)", electrodes())
    for formula, n_subjects, n_rows, n_lags in CASES:
        data = xr.Dataset.from_dataframe(electrodes(0, n_subjects, n_rows))
        noise = np.random.default_rng(0).normal(size=(n_lags, n_rows))
        data["response"] = data["y"] + xr.DataArray(noise, dims=("lag", "index"))
        start = time.process_time()
        with dask.config.set(num_workers=1):
            failed = int(np.count_nonzero(mixed_model(formula, data)["status"]))
        seconds = time.process_time() - start
        size = f"{n_rows:,} rows of {n_subjects} subjects" + (n_lags > 1) * f", {n_lags} lags"
        report(
            f"{size}: {formula.removeprefix('response ~ ')}",
            f"{duration(seconds)}, {failed} failed",
        )
