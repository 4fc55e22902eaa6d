"""Exponents and knees against fooof: agreement, error where they differ, and speed on one core.

python -m benchmarks.spectra_fooof agreement [FOLDER]   # FOLDER holds the resting recordings
python -m benchmarks.spectra_fooof processes
python -m benchmarks.spectra_fooof speed
"""

import sys
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr

import xtimescale as xt
from benchmarks.measuring import core_counts, faster, machine, on_cores, seconds

with warnings.catch_warnings(record=True):
    from fooof import FOOOF, FOOOFGroup

RATES = {"sample_data_1": 1000, "sample_data_2": 1000, "ca1": 1250}
COUNT = 270


def with_fooof(psd: xr.DataArray, ends: tuple[int, int], mode: str) -> np.ndarray:
    """Return the exponents or log knees in range, and the squared residuals, as (2, spectrum)."""
    peaks, found = 0 if ends[0] >= 80 else 2, []
    model = FOOOF((1, 10), peaks, 0.1, 2, aperiodic_mode=mode, verbose=False)
    for power in np.atleast_2d(psd.values):
        with np.errstate(all="ignore"):
            model.fit(psd.frequency.values, power, list(ends))
            *_, k, value = model.aperiodic_params_
            if mode == "knee":
                value = np.log(k) / value if ends[0] <= k ** (1 / value) <= ends[1] else np.nan
        fitted = model.fooofed_spectrum_ if model.has_model else np.nan
        found.append((value, np.sum((model.power_spectrum - fitted) ** 2)))
    return np.transpose(found)


def simulated(knees: np.ndarray, exponents: np.ndarray, ends: tuple[int, int]) -> xr.DataArray:
    """Spectra with up to two peaks in the range, and the noise of 100 epochs."""
    rng, f = np.random.default_rng(1), np.arange(1.0, 201)
    logs = -np.log10(knees[:, None] ** exponents[:, None] + f ** exponents[:, None])
    for _ in range(2 if ends[0] < 80 else 0):
        center = rng.uniform(ends[0] + 3, ends[1] - 3, (COUNT, 1))
        height = rng.uniform(0.2, 0.8, (COUNT, 1)) * rng.integers(2, size=(COUNT, 1))
        logs += height * np.exp(-0.5 * ((f - center) / rng.uniform(0.7, 2, (COUNT, 1))) ** 2)
    logs += rng.normal(0, 0.056, logs.shape)
    return xr.DataArray(10**logs, {"frequency": f}, ("electrode", "frequency"))


def compare(
    name: str, psd: xr.DataArray, ends: tuple[int, int], mode: str, truth: np.ndarray | None = None
) -> None:
    """Count agreement, within 3% for knees and 0.02 for exponents, wherever fooof has a value."""
    if mode == "knee":
        fit = psd.timescale.knee(frequencies=ends)
        ours, limit = np.log(fit.knee_frequency.values), np.log(1.03)
    else:
        fit = psd.timescale.exponent(frequencies=ends)
        ours, limit = fit.exponent.values, 0.02
    residual = (np.log10(fit.spectrum / fit.prediction) ** 2).sum("frequency").values
    theirs, their_residual = with_fooof(psd, ends, mode)
    found, gap = np.isfinite(theirs), np.abs(ours - theirs)
    differ, both = found & ~(gap <= limit), np.isfinite(gap)
    print(
        f"{name}, {mode} {ends}: {found.sum() - differ.sum()} of {found.sum()} agree, at most "
        f"{gap[both].max(initial=0):.2g} apart. Of the others, ours is NaN in "
        f"{(found & ~both).sum()} and has the smaller residual in "
        f"{(differ & (residual < their_residual)).sum()}."
    )
    if truth is not None:
        error, their_error = np.abs(ours - truth), np.abs(theirs - truth)
        print(
            f"  Nearer the truth in {(differ & (error < their_error)).sum()}. Median error "
            f"{np.median(error[both]):.3f}, fooof {np.median(their_error[both]):.3f}"
        )


def on_recordings(folder: Path) -> None:
    whole, pieces = [], []
    for name, rate in RATES.items():
        values = np.load(folder / f"{name}.npy")
        recording = xr.DataArray(values, {"time": np.arange(len(values)) / rate})
        whole.append(recording.timescale.spectrum().sel(frequency=slice(200)))
        pieces.append(recording.timescale.spectrum(window_length=10).sel(frequency=slice(200)))
    for name, spectra in (("Recordings", whole), ("Their 10 s pieces", pieces)):
        psd = xr.concat(spectra, "time")
        for ends, mode in (((20, 35), "fixed"), ((80, 150), "fixed"), ((2, 35), "knee")):
            compare(name, psd, ends, mode)


def drawn_parameters() -> tuple[np.ndarray, np.ndarray]:
    rng = np.random.default_rng(0)
    exponents = rng.uniform(1.5, 4, COUNT)
    return np.exp(rng.uniform(np.log(3), np.log(20), COUNT)), exponents


def on_simulations() -> None:
    knees, exponents = drawn_parameters()
    for ends in ((20, 35), (80, 150)):
        compare("Simulated", simulated(0 * knees, exponents, ends), ends, "fixed", exponents)
    compare("Simulated", simulated(knees, exponents, (2, 35)), (2, 35), "knee", np.log(knees))
    taus = np.geomspace(0.006, 0.07, 120)
    psd = xt.simulate.spontaneous(taus, n_trials=100, rate=500).timescale.spectrum()
    compare("Ornstein-Uhlenbeck", psd, (2, 35), "knee", -np.log(2 * np.pi * taus))
    for exponent in (1, 2):
        none = simulated(0 * knees, np.full(COUNT, exponent), (2, 35))
        fit = none.timescale.knee()
        print(
            f"False knees in {COUNT} spectra of 1/f^{exponent}: {int(fit.tau.count())}, "
            f"{int((fit.status == 0).sum())} of them unflagged; fooof "
            f"{np.isfinite(with_fooof(none, (2, 35), 'knee')[0]).sum()}"
        )


def on_processes(taus: tuple[float, ...] = (0.005, 0.01, 0.02, 0.04, 0.06, 0.1)) -> None:
    for tau in taus:
        epochs = xt.simulate.spontaneous(np.full(200, tau))
        fit = epochs.timescale.estimate(method="knee", interval=0.9, n_resamples=200)
        fit = fit.isel(electrode=fit.tau.notnull())
        low, middle, high = 100 * (fit.tau.quantile([0.25, 0.5, 0.75]).values / tau - 1)
        covered = float(((fit.tau_low <= tau) & (tau <= fit.tau_high)).sum()) / max(fit.tau.size, 1)
        print(
            f"Ornstein-Uhlenbeck, {1000 * tau:g} ms: a knee in {fit.tau.size} of 200, off by "
            f"{middle:+.0f}% (quartiles {low:+.0f}, {high:+.0f}); {covered:.0%} covered; "
            f"{int((fit.status == 0).sum())} unflagged"
        )


def speed() -> bool:
    spectra, met = simulated(*drawn_parameters(), (2, 35)), []
    group = FOOOFGroup((1, 10), 2, 0.1, 2, aperiodic_mode="knee", verbose=False)
    for count, cores in core_counts().items():
        theirs = partial(group.fit, spectra.frequency.values, spectra.values, [2, 35], n_jobs=count)
        with on_cores(count), np.errstate(all="ignore"):
            fast = min(seconds(spectra.timescale.knee) for _ in range(4)) / COUNT
            slow = min(seconds(theirs) for _ in range(2)) / COUNT
        met.append(faster(f"Per spectrum, against fooof on {cores}", fast, slow, 10))
    return all(met)


if __name__ == "__main__":
    print(machine())
    match sys.argv[1:]:
        case ["agreement", *folders]:
            for folder in folders:
                on_recordings(Path(folder))
            on_simulations()
        case ["processes"]:
            on_processes()
        case ["speed"]:
            sys.exit(not speed())
        case _:
            sys.exit(__doc__)
