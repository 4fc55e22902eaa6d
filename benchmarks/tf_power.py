"""Trial-averaged Morlet power against MNE, on simulated noise."""

import sys

import numpy as np
import xarray as xr
from joblib import parallel_config
from mne.time_frequency import tfr_array_morlet
from scipy.fft import ifft, next_fast_len

import xtimescale as xt
from benchmarks.measuring import core_counts, faster, floor, machine, on_cores, seconds, verdict

RATE, BANDWIDTH = 1000, 1.5
FREQUENCIES, CYCLES = np.geomspace(4, 200, 40), np.pi * np.sqrt(2 * BANDWIDTH)


def race(epochs: xr.DataArray, decimate: int, cores: int) -> tuple[float, float, float]:
    """Return our seconds, MNE's, and the greatest relative difference."""
    found = []

    def ours() -> None:
        found.append(xt.tf.power(epochs, FREQUENCIES, decimate=decimate).values)

    def theirs(backend: str) -> float:
        options = {"zero_mean": True, "decim": decimate, "output": "avg_power", "n_jobs": cores}
        with parallel_config(backend):
            return seconds(
                lambda: found.append(
                    tfr_array_morlet(epochs.values, RATE, FREQUENCIES, CYCLES, **options)
                )
            )

    with on_cores(cores):
        taken = seconds(ours), min(map(theirs, ["threading", "loky"][:cores]))
    factor = np.sqrt(np.pi) * RATE * np.sqrt(BANDWIDTH / 2) / FREQUENCIES[:, None]
    return *taken, np.abs(found[0] * factor / found[1] - 1).max()


def main() -> bool:
    print(machine())
    values = np.random.default_rng(0).normal(size=(200, 8, 3000))
    epochs = xr.DataArray(values, {"time": np.arange(3000) / RATE}, ("trial", "electrode", "time"))
    race(epochs[:2, :1], 1, 1)
    met, races = [], {}
    for decimate, name, target in (1, "By default", 1), (10, "Decimated by 10", 5):
        for count, cores in core_counts().items():
            races[decimate, count] = ours, theirs, _ = race(epochs, decimate, count)
            met.append(faster(f"{name}, against MNE on {cores}", ours, theirs, target))
    spectra = np.ones((FREQUENCIES.size, next_fast_len(3000)), complex)
    least = 1600 * min(seconds(lambda: ifft(spectra)) for _ in range(20))
    floor("the default's inverse transforms alone", least, races[1, 1][0])
    error = max(difference for *_, difference in races.values())
    return verdict("Relative difference in power", error, 2e-6) and all(met)


if __name__ == "__main__":
    sys.exit(not main())
