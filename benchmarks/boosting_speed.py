"""Boosting against Eelbrain, on the same sources and cores, at the size of Brodbeck et al. (2018).

The data are simulated: six minutes at 100 Hz, an envelope and two word predictors, and 100 lags.
Needs the extra "peers". With the argument "all", it fits 4,731 sources and reports the memory.
"""

import sys

import dask.array
import numpy as np
import xarray as xr
from scipy.ndimage import gaussian_filter1d

import xtimescale  # noqa: F401  # Registers the accessors.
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

RATE, SAMPLES, SOURCES = 100, 36_000, 4731


def simulated(n_sources: int, r: float) -> tuple[xr.DataArray, xr.DataArray]:
    """Make sources that correlate by `r` with their true response."""
    rng, lag = np.random.default_rng(0), np.arange(100) / RATE
    word = np.cumsum(rng.random(SAMPLES) < 0.03)
    x = np.array(
        [
            np.exp(3 * gaussian_filter1d(rng.normal(size=SAMPLES), 3)),
            rng.uniform(0, 6, word[-1] + 1)[word],
            (rng.random(word[-1] + 1) < 0.2)[word],
        ]
    )
    y = np.zeros((n_sources, SAMPLES))
    for source in y:
        for feature in x:
            peak = rng.uniform(0.05, 0.4)
            kernel = (lag - peak) * np.exp(-0.5 * ((lag - peak) / 0.03) ** 2)
            source += np.convolve(feature / feature.std(), kernel)[:SAMPLES]
        noise = gaussian_filter1d(rng.normal(size=SAMPLES), 1)
        source[:] = r * source / source.std() + np.sqrt(1 - r**2) * noise / noise.std()
    time = {"time": np.arange(SAMPLES) / RATE}
    return xr.DataArray(y, time, ("source", "time")), xr.DataArray(x, time, ("feature", "time"))


def with_eelbrain(response: xr.DataArray, stimulus: xr.DataArray, error: str, cores: int) -> tuple:
    """Return the seconds per source, and the kernels (feature, lag, source)."""
    import eelbrain

    eelbrain.configure(n_workers=cores, tqdm=False)
    time, fits = eelbrain.UTS(0, 1 / RATE, SAMPLES), []
    y = eelbrain.NDVar(response.values, (eelbrain.Scalar("source", range(len(response))), time))
    x = [eelbrain.NDVar(row, time, name=f"x{i}") for i, row in enumerate(stimulus.values)]
    taken = seconds(lambda: fits.append(eelbrain.boosting(y, x, 0, 1, error=error, partitions=10)))
    return taken / len(response), np.array(
        [h.get_data(("time", "source")) for h in fits[0].h_scaled]
    )


def compare(error: str, target: float) -> list[bool]:
    response, stimulus = simulated(12, 0.08)
    sizes, met = stimulus.std("time").values[:, None, None], []
    kernel = response.trf.boost(stimulus, error=error).kernel.values
    for count, cores in core_counts().items():
        with on_cores(count):
            ours = seconds(lambda: response.trf.boost(stimulus, error=error)) / len(response)
            theirs, expected = with_eelbrain(response, stimulus, error, count)
        met.append(
            faster(f"{error} error, per source, against Eelbrain on {cores}", ours, theirs, target)
        )
        if count == 1:
            least = 2 * stimulus.size * 100 / arithmetic_rate("f8")
            floor("a source's products with all lags, once, by arithmetic", least, ours)
    pairs = [(values * sizes).reshape(-1, len(response)).T for values in (kernel, expected)]
    alike = [np.corrcoef(a, b)[0, 1] for a, b in zip(*pairs, strict=True)]
    return [*met, verdict("1 less the lowest correlation with its kernels", 1 - min(alike), 0.01)]


def whole_brain() -> bool:
    """Mix sensors into sources chunk by chunk, as a lazy inverse does."""
    sensors, stimulus = simulated(157, 0.08)
    weights = np.random.default_rng(1).normal(size=(SOURCES, len(sensors)))
    lazy = dask.array.from_array(weights, (128, -1)) @ dask.array.from_array(sensors.values, -1)
    sources = xr.DataArray(lazy, sensors.coords, sensors.dims)
    with peak_memory() as peak:
        taken = seconds(lambda: sources.trf.boost(stimulus).compute())
    report(f"Boosting {SOURCES:,} sources on all cores", duration(taken))
    return verdict("Peak memory", peak[0], 2, "GB")


if __name__ == "__main__":
    print(machine())
    if sys.argv[1:] == ["all"]:
        sys.exit(not whole_brain())
    sys.exit(not all(compare("l1", 25) + compare("l2", 100)))
