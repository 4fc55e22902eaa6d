"""The paper's whole analysis on simulated data, against one dense product per electrode.

Run with `python -m benchmarks.tci_speed` on an idle machine. It fails if a target is missed.
"""

import compileall
import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr

import xtimescale as xt
from benchmarks.measuring import (
    arithmetic_rate,
    core_counts,
    duration,
    floor,
    machine,
    on_cores,
    peak_memory,
    report,
    seconds,
    verdict,
)
from xtimescale.tci.null import phase_shuffles, scramble_phases

N_ELECTRODES = 190

FIRST_CALL = """
import sys, time, xarray as xr
clock = [time.perf_counter()]
import xtimescale as xt
clock.append(time.perf_counter())
response, design = xr.load_dataarray(sys.argv[1]), xt.tci.Design.from_table(sys.argv[2])
for _ in range(2):
    clock.append(time.perf_counter())
    response.tci.estimate(design)
clock.append(time.perf_counter())
print(clock[1] - clock[0], clock[3] - clock[2], clock[4] - clock[3])
"""


def cohort() -> tuple[xr.DataArray, xt.tci.Design]:
    audio, design = xt.tci.make_stimuli(xt.simulate.sounds(rate=2000))
    rng = np.random.default_rng(0)
    width = np.exp(rng.uniform(np.log(0.04), np.log(0.5), N_ELECTRODES))
    response = xt.simulate.responses(
        audio,
        width=width,
        center=0.8 * width + rng.uniform(0, 0.08, N_ELECTRODES),
        reliability=rng.uniform(0.1, 0.6, N_ELECTRODES),
        times=(-1, 22.99),
    )
    return response, design


def dense_product() -> float:
    rng = np.random.default_rng(0)
    windows, curves = rng.random((127_500, 2100), "f4"), rng.random((2100, 101), "f4")
    with on_cores(1):
        return min(seconds(lambda: windows @ curves) for _ in range(3))


def first_calls(response: xr.DataArray, design: xt.tci.Design) -> list[list[float]]:
    """Return the seconds of the import and of two calls: with no kernel compiled, and later."""
    # Installing makes this bytecode. An editable install may lack it.
    compileall.compile_dir(Path(xt.__file__).parent, quiet=1)
    with tempfile.TemporaryDirectory() as folder:
        files = [Path(folder, "response.nc"), Path(folder, "design.tsv")]
        response.to_netcdf(files[0])
        design.to_table(files[1])
        command = [sys.executable, "-c", FIRST_CALL, *files]
        settings = os.environ | {"NUMBA_CACHE_DIR": folder, "DASK_NUM_WORKERS": "1"}
        outputs = [subprocess.check_output(command, text=True, env=settings) for _ in range(4)]
    ever, *later = ([float(word) for word in output.split()] for output in outputs)
    return [ever, np.median(later, axis=0).tolist()]


def misses(fit: xr.Dataset) -> int:
    """Count optima that differ from the exhaustive search's: of every electrode, and some nulls."""
    count = 0
    for index in range(fit.sizes["electrode"]):
        one = fit.isel(electrode=index)
        surface = one.tci.loss_surface()
        best = surface.isel(surface.argmin(...))
        count += any(float(best[axis]) != float(one[axis]) for axis in surface.dims)
        shuffle = phase_shuffles(100, one.sizes["lag"], 0)[[index % 100]]
        null = scramble_phases(one.cross_context.values.T, shuffle)[0].T
        least = one.assign(cross_context=one.cross_context.copy(data=null)).tci.loss_surface().min()
        count += not np.isclose(least, one.null_loss[index % 100], rtol=1e-9, atol=0)
    return count


def least_operations(response: xr.DataArray, design: xt.tci.Design, n_lags: int) -> float:
    """Count what the correlations alone need: to interpolate, square and weigh each value once."""
    table = design.to_table()
    reads = sum(
        (table.segment_duration[table.segment_duration >= own] // own).sum()
        for own in design.segment_durations
    )
    return 9.0 * reads * response.sizes["repetition"] * n_lags


def main() -> bool:
    print(machine())
    response, design = cohort()
    gappy = response[:48].where(np.random.default_rng(1).random(response[:48].shape) > 0.01)
    # This compiles the kernels, and leaves the full grid's predictions to the timed call.
    for part in response, gappy:
        part[0].tci.estimate(design, widths=[0.1, 0.2], method="efficient")
    fits, taken = {}, {}

    def analyse(method: str) -> None:
        fits[method] = response.tci.estimate(design, method=method, keep_null=True)

    with peak_memory() as peak:
        for count in core_counts():
            with on_cores(count):
                for method in "published", "efficient":
                    taken[method, count] = seconds(partial(analyse, method))
    with on_cores(1):
        with_gaps = seconds(lambda: gappy.tci.estimate(design)) / len(gappy)
    dense, met = dense_product(), []
    report("The dense product, per electrode", duration(dense))
    for method, target in ("published", 0.07), ("efficient", 0.2):
        times = (f"{duration(taken[method, n])} on {name}" for n, name in core_counts().items())
        report(f"The whole analysis, {method}", ", ".join(times))
        share = taken[method, 1] / N_ELECTRODES / dense
        met.append(verdict("Its share of the dense product, on one core", share, target))
    report("Published, with 1% of the samples missing", f"{with_gaps / dense:.3g} of it")
    operations = least_operations(response, design, fits["published"].sizes["lag"])
    least = operations / arithmetic_rate("f8")
    floor("an electrode's correlations, by arithmetic", least, taken["published", 1] / N_ELECTRODES)
    (_, ever, _), (imported, first, second) = first_calls(response[:2], design)
    wrong = misses(fits["published"])
    return all(
        [
            *met,
            verdict("Peak memory", peak[0], 2, "GB"),
            verdict("Import, beyond xarray's", imported, 0.3, "s"),
            verdict("The first estimate ever, of two electrodes", ever, 5, "s"),
            verdict("The first in a later process, beyond the second", first - second, 1, "s"),
            verdict(f"Optima, of {2 * N_ELECTRODES}, unlike the exhaustive search's", wrong, 0),
        ]
    )


if __name__ == "__main__":
    sys.exit(not main())
