"""The timescales of four spike trains against mrestimator's, and experiments on why they differ.

The argument is the folder of reference data. Three units are from pynapple's test session
A8604-211122, and one is the sample of hdestimator.
"""

import sys
import warnings
from contextlib import redirect_stderr
from io import StringIO
from pathlib import Path

import mrestimator
import numpy as np
import xarray as xr

import xtimescale as xt
from benchmarks.measuring import machine, report, verdict
from xtimescale._core.status import Status

RATE, RUNS, SEED = 200, 40, 2021
# The first and last lag in seconds of each of mrestimator's fits.
LAGS = [(0.005, 0.5), (0.005, 1), (0.005, 5), (0.04, 1)]
FORMS = [(True, "with"), (False, "without")]
# Bursts are over by this lag, in bins.
BURST = 8


def multistep(
    counts: np.ndarray, rate: float, last: float, first: float = 0, offset: bool = True
) -> float:
    """Return mrestimator's timescale in seconds, for counts (time,) or (trial, time)."""
    steps = (max(round(first * rate), 1), round(last * rate))
    mrestimator.log.setLevel("ERROR")
    # It draws progress bars, and some of its starting values overflow.
    with redirect_stderr(StringIO()), warnings.catch_warnings(action="ignore"):
        slopes = mrestimator.coefficients(
            np.atleast_2d(counts).astype(float), "trialseparated", steps, 1e3 / rate, numboot=0
        )
        return mrestimator.fit(slopes, "exp_offset" if offset else "exp").tau / 1e3


def trains(shared: Path) -> dict[str, np.ndarray]:
    spikes = xt.read_spikes(shared / "data/formats/nwb-units/A8604-211122.nwb")
    units = {f"Unit {unit}": own["time"].to_numpy() for unit, own in spikes.groupby("unit")}
    return units | {"Sample": np.loadtxt(shared / "data/spike-trains/spike_times.dat")}


def binned(times: np.ndarray, rate: float) -> xr.DataArray:
    return xt.prep.bin_spikes({"": times}, rate).squeeze("unit").compute().dropna("time")


def likelihood(counts: xr.DataArray) -> xr.Dataset:
    return counts.timescale.estimate(method="likelihood", interval=0.9)


def in_words(fit: xr.Dataset) -> str:
    each = fit.dropna("component", subset=["component_tau"])
    columns = (each[f"component_{name}"].values for name in ("tau", "tau_low", "tau_high", "share"))
    words = [
        f"{tau * 1e3:.0f} ms ({low * 1e3:.0f} to {high * 1e3:.0f}; {share:.0%})"
        for tau, low, high, share in zip(*columns, strict=True)
    ]
    if fit.n_oscillations:
        words.append(f"a rhythm at {fit.oscillation_frequency:.1f} Hz")
    return ", ".join([*words, Status(fit.status.item()).name.lower()])


def switching(
    rng: np.random.Generator, tau: float, mean: float, variance: float, size: int
) -> np.ndarray:
    """Return a rate that is either off or on, averaged over bins. `tau` is in bins.

    Its autocorrelation is exponential, and it stays positive however great its variance is.
    """
    on = mean**2 / (mean**2 + variance)
    stays = np.array([tau / on, tau / (1 - on)])
    lengths = rng.exponential(stays, (int(2 * size / stays.sum()) + 100, 2))
    edges, area = np.r_[0, lengths.cumsum()], np.r_[0, (lengths * [0, mean / on]).cumsum()]
    return np.diff(np.interp(np.arange(size + 1), edges, area))


def simulated(
    rng: np.random.Generator, counts: xr.DataArray, fit: xr.Dataset, whole: bool
) -> xr.DataArray:
    """Draw counts with the fitted components and bursts, or with the slowest component alone."""
    mean, covariances = counts.mean().item(), fit.part_acf * counts.var().item()
    bursts = covariances.sel(part="noise").values[1 : BURST + 1].clip(0) / mean * whole
    # A spike of the underlying process is followed by another with these probabilities, by lag.
    follows = bursts / (1 - bursts.sum())
    numbers = range(fit.n_components.item())[0 if whole else -1 :]
    rate = np.zeros(counts.size)
    for number in numbers:
        tau = fit.component_tau.values[number] * RATE
        averaged = 2 * tau**2 * (1 / tau + np.expm1(-1 / tau))
        variance = covariances.sel(part=f"component {number}").values[0] / averaged
        rate += switching(rng, tau, mean / len(numbers), variance, counts.size)
    first = rng.poisson(rate.clip(0) / (1 + follows.sum()))
    later = (np.roll(rng.binomial(first, p), lag) for lag, p in enumerate(follows, 1))
    return counts.copy(data=(first + sum(later)).astype(float))


def spread(taus: list[float]) -> str:
    low, middle, high = 1e3 * np.nanquantile(taus, [0.05, 0.5, 0.95])
    return f"{middle:.0f} ms ({low:.0f} to {high:.0f})"


def experiment(name: str, counts: xr.DataArray, fit: xr.Dataset) -> None:
    """Give both tools counts whose timescales are known to be those that the likelihood found."""
    for whole, model in ((True, "the fitted model"), (False, "its slowest component")):
        rng = np.random.default_rng(SEED)
        runs = [simulated(rng, counts, fit, whole) for _ in range(RUNS)]
        label = f"{name}, simulated from {model}"
        for offset, form in FORMS:
            taus = [multistep(run.values, RATE, 1, offset=offset) for run in runs]
            report(f"{label}: mrestimator {form} an offset", spread(taus))
        fits = likelihood(xr.concat(runs, "run"))
        truth = fit.tau.item() if whole else fit.component_tau.max().item()
        ok = fits.status == Status.OK
        wrong = ok & (abs(fits.tau / truth - 1) > 0.25)
        report(
            f"{label}: likelihood",
            f"{spread(fits.tau.values)}; {ok.mean():.0%} ok, {wrong.mean():.0%} ok and 25% off",
        )
        report(f"{label}: its slowest", spread(fits.component_tau.max("component").values))


def compare(name: str, times: np.ndarray) -> list[bool]:
    counts, intervals = binned(times, RATE), np.diff(times)
    report(
        name,
        f"{times.size:,} spikes in {np.ptp(times):,.0f} s; the intervals' SD is "
        f"{intervals.std() / intervals.mean():.2f} of their mean",
    )
    for rate in (100, RATE, 1000):
        report(f"{name}, likelihood at {rate} Hz", in_words(likelihood(binned(times, rate))))
    crossing = counts.timescale.estimate(noise_floor=True, max_lag=1)
    status = Status(crossing.status.item()).name.lower()
    report(f"{name}, acf with a noise floor", f"{crossing.tau * 1e3:.1f} ms, {status}")
    plain = multistep(counts.values, RATE, 1, offset=False)
    report(f"{name}, mrestimator without an offset", f"{plain * 1e3:.1f} ms")
    for first, last in LAGS:
        tau = multistep(counts.values, RATE, last, first)
        report(f"{name}, mrestimator from {first:g} to {last:g} s", f"{tau * 1e3:.1f} ms")
    trials = counts.values[: counts.size // (10 * RATE) * 10 * RATE].reshape(-1, 10 * RATE)
    # Each trial loses its mean, and with it the slow changes of the rate.
    for offset, form in FORMS:
        tau = multistep(trials, RATE, 1, offset=offset)
        report(f"{name}, mrestimator {form} an offset, in trials of 10 s", f"{tau * 1e3:.1f} ms")
    if name not in ("Unit 6", "Unit 191"):  # The others' autocorrelations do not decay.
        return []
    if (fit := likelihood(counts)).n_components > 0:
        experiment(name, counts, fit)
    difference = 100 * abs(crossing.tau.item() / plain - 1)
    return [verdict(f"{name}: acf against mrestimator without an offset", difference, 1, "%")]


if __name__ == "__main__":
    print(machine())
    results = [compare(name, times) for name, times in trains(Path(sys.argv[1])).items()]
    sys.exit(not all(map(all, results)))
