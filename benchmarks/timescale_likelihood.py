"""How often the likelihood's timescales are right, and whether every method admits it when not.

All data are simulated: 200 epochs of 1 s at 1 kHz, with timescales of 10 to 150 ms. The part
"examples" reads those that the authors of abcTau simulated.
"""

import argparse
import subprocess
import sys
from collections import Counter
from collections.abc import Callable
from functools import partial
from pathlib import Path

import dask
import dask.array as da
import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from benchmarks import timescale_processes as processes
from benchmarks.measuring import duration, machine, peak_memory, report, seconds, verdict
from benchmarks.timescale_processes import EPOCHS, RATE, name_of
from xtimescale._core.status import Status

Case = tuple[str, ...]
Method = Callable[[xr.DataArray], xr.Dataset]

SCORING_SEED = 2019
# A timescale is wrong if it is further off than this, and so many channels may be wrong and ok.
WRONG, MOST_WRONG = 0.25, 0.1
RELEASED: dict[str, Method] = {
    "acf": lambda data: data.timescale.estimate(),
    "acf, corrected": lambda data: data.timescale.estimate(correct_bias=True),
    "acf_oscillation": lambda data: data.timescale.estimate(method="acf_oscillation"),
    "knee": lambda data: data.timescale.estimate(method="knee"),
    "knee of a spectrum": lambda data: data.timescale.spectrum().timescale.knee(),
}
# The statuses that the first release did not give to a timescale, or gave less often.
NEW = [
    Status[name]
    for name in [
        "SHORT_EPOCH",
        "RHYTHM",
        "SECOND_TIMESCALE",
        "FILTERED",
        "NOISY",
        "DRIFT",
        "POOR_FIT",
        "UNDECLARED_FILTER",
        "UNRESOLVED",
    ]
]
# In seconds. The last file's generator takes steps of 1 ms, which make its 5 ms 4.5 ms.
EXAMPLES = {
    "OU_tau20_mean0_var1_rawData": [0.02],
    "singOUoscil_tau60_f10_coef0.8_T1000_trials_500": [0.06],
    "inhomPois_tau5_80_coeff04_T1000_trials500_deltaT1_data_mean1_data_var1.25": [0.0045, 0.08],
}


def likelihood(data: xr.DataArray) -> xr.Dataset:
    return data.timescale.estimate(method="likelihood", interval=0.9)


def fitted(
    case: Case, methods: dict[str, Method], options: argparse.Namespace, n_epochs: int = EPOCHS
) -> dict[str, xr.Dataset]:
    """Give all methods the same channels, and set the truth beside each result."""
    found: dict[str, list[xr.Dataset]] = {name: [] for name in methods}
    for number, batch in enumerate(
        processes.batches(case, options.channels, options.seed, n_epochs)
    ):
        truth = xr.DataArray(batch.tau, dims="channel")
        for name, method in methods.items():
            fit = method(batch.epochs).drop_dims(["lag", "frequency", "peak"], errors="ignore")
            error = fit.tau / truth - 1
            found[name].append(
                fit.assign(
                    truth=truth,
                    true_components=batch.n_components,
                    error=error,
                    ok=fit.status == Status.OK,
                    wrong=~(abs(error) <= WRONG),
                    batch=number,
                    place=("channel", np.arange(truth.size)),
                ).compute()
            )
    return {name: xr.concat(own, "channel", data_vars="all") for name, own in found.items()}


def share(marked: xr.DataArray) -> float:
    return float(marked.mean()) if marked.size else np.nan


def median_error(fit: xr.Dataset) -> float:
    """Return the median size of the error. A missing estimate counts as the greatest."""
    return float(np.median(abs(fit.error).fillna(np.inf))) if fit.error.size else np.nan


def statuses(fit: xr.Dataset) -> str:
    counts = Counter(Status(code).name.lower() for code in fit.status.values)
    return ", ".join(f"{name} {count}" for name, count in counts.most_common())


def describe(name: str, fit: xr.Dataset, options: argparse.Namespace) -> dict[str, float]:
    """Print all that is measured of the likelihood in one case."""
    covered = (fit.tau_low <= fit.truth) & (fit.truth <= fit.tau_high)
    scores = {
        "error": median_error(fit),
        "error if ok": median_error(fit.isel(channel=fit.ok)),
        "bias": float(fit.error.median()) if fit.error.notnull().any() else np.nan,
        "covered": share(covered),
        "covered if ok": share(covered[fit.ok]),
        "components": share(fit.n_components == fit.true_components),
        "ok": share(fit.ok),
        "ok and wrong": share(fit.ok & fit.wrong),
    }
    print(f"\n{name}: " + ", ".join(f"{key} {value:.1%}" for key, value in scores.items()))
    print(f"  {statuses(fit)}")
    for channel in np.flatnonzero(fit.ok & fit.wrong) if options.list else ():
        one = fit.isel(channel=channel)
        print(
            f"  batch {one.batch.item()}, channel {one.place.item()}: {one.truth * 1e3:.1f} ms "
            f"read as {one.tau * 1e3:.1f} "
            f"({one.tau_low * 1e3:.1f} to {one.tau_high * 1e3:.1f}); "
            f"components {(one.component_tau.values * 1e3).round(1)}, "
            f"shares {one.component_share.values.round(2)}, drift {one.drift_share:.2f}, "
            f"rhythms {one.n_oscillations.item()}"
        )
    return scores


def within(measure: str, value: float, low: float, high: float) -> bool:
    met = bool(low <= value <= high)
    target = f"At least {low:.0%}" if high == 1 else f"{100 * low:.0f} to {high:.0%}"
    report(measure, f"{value:.1%}", target, met)
    return met


def seldom_wrong(name: str, fit: xr.Dataset) -> bool:
    return verdict(f"{name}: ok and wrong", 100 * share(fit.ok & fit.wrong), 100 * MOST_WRONG, "%")


def chosen(cases: list[Case], options: argparse.Namespace) -> list[Case]:
    return [case for case in cases if not options.only or name_of(case).lower() in options.only]


def accuracy(options: argparse.Namespace) -> list[bool]:
    results = []
    for case in chosen(processes.SINGLES + processes.PAIRS, options):
        name, fit = name_of(case), fitted(case, {"": likelihood}, options)[""]
        scores = describe(name, fit, options)
        results += [
            verdict(f"{name}: median error", 100 * scores["error"], 6, "%"),
            within(f"{name}: coverage", scores["covered"], 0.85, 0.95),
            within(f"{name}: right number of components", scores["components"], 0.9, 1),
        ]
    return results


def outside(options: argparse.Namespace) -> list[bool]:
    """Outside the model's family, in untidy recordings and in spike counts: right or flagged."""
    results = []
    for case in chosen(processes.OUTSIDE + processes.UNTIDY + processes.SPIKES, options):
        fit = fitted(case, {"": likelihood}, options)[""]
        describe(name_of(case), fit, options)
        results.append(seldom_wrong(name_of(case), fit))
    return results


def misfit(options: argparse.Namespace) -> list[bool]:
    """Where the model is right, a z-score has mean 0 and SD 1, and exceeds 1.645 in 5%."""
    results = []
    for n_epochs in (EPOCHS, 20):
        pooled = []
        for case in chosen(processes.SINGLES, options):
            fit = fitted(case, {"": likelihood}, options, n_epochs)[""]
            pooled.append(z := fit.misfit.dropna("channel"))
            report(
                f"{name_of(case)}, {n_epochs} epochs",
                f"mean {z.mean():.2f}, SD {z.std():.2f}, {share(z > 1.645):.1%} above 1.645; "
                f"{share(fit.ok):.1%} ok, {share(fit.ok & fit.wrong):.1%} ok and wrong",
            )
        above = share(xr.concat(pooled, "channel") > 1.645)
        results.append(within(f"Misfits above 1.645, {n_epochs} epochs", above, 0.02, 0.08))
    return results


def released(options: argparse.Namespace) -> list[bool]:
    results = []
    for case in chosen(processes.SINGLES, options):
        for method, fit in fitted(case, RELEASED, options).items():
            name = f"{name_of(case)}, {method}"
            low, middle, high = fit.error.quantile([0.1, 0.5, 0.9]).values
            print(f"\n{name}: error {middle:+.0%} ({low:+.0%} to {high:+.0%}); {statuses(fit)}")
            results.append(seldom_wrong(name, fit))
            if not case:
                right = fit.isel(channel=~fit.wrong)
                new = 100 * share(right.status.isin(NEW))
                results.append(verdict(f"{name}: right, with a new flag", new, 5, "%"))
                report(f"{name}: right, with any flag", f"{share(~right.ok):.1%}")
    return results


def examples(options: argparse.Namespace) -> list[bool]:
    results = []
    for name, taus in EXAMPLES.items():
        values = np.load(options.shared / "data" / "timescale-examples" / f"{name}.npy")
        data = xr.DataArray(values, {"time": np.arange(RATE) / RATE}, ("trial", "time"))
        fit, short = likelihood(data), name.split("_")[0]
        found = fit.component_tau.dropna("component").values
        report(
            short,
            f"{(found * 1e3).round(1).tolist()} ms, {Status(fit.status.item()).name.lower()}; "
            f"the default reads {data.timescale.estimate().tau * 1e3:.1f} ms",
        )
        error = abs(found / taus - 1).max() if len(found) == len(taus) else np.inf
        results.append(verdict(f"{short}: greatest error", 100 * error, 10, "%"))
    return results


def mrestimator_seconds(epochs: xr.DataArray) -> float:
    """Time the peer's fit of one exponential with an offset, without its bootstrap."""
    from benchmarks.timescale_spikes import multistep

    multistep(epochs.values[0], RATE, 0.5)
    return float(np.median([seconds(partial(multistep, e, RATE, 0.5)) for e in epochs.values[:5]]))


def speed(options: argparse.Namespace) -> list[bool]:
    """Time a call, with the tables that it makes once for all its channels."""
    results = []
    for case in chosen([*processes.SINGLES, ("spikes", "refractory")], options):
        epochs = processes.batch(case, options.channels, options.seed, 0).epochs
        times = []
        for method in (likelihood, RELEASED["acf"], lambda data: data.timescale.acf()):
            method(epochs[:2])
            times.append(min(seconds(partial(method, epochs)) for _ in range(2)) / len(epochs))
        results.append(verdict(f"{name_of(case)}: a channel", 1e3 * times[0], 30, "ms"))
        # The first release's default did little more than compute the autocorrelation.
        report(
            f"{name_of(case)}: the likelihood takes",
            f"{times[0] / times[1]:.1f} times as long as the default, and "
            f"{times[0] / times[2]:.1f} times as long as the autocorrelation alone",
        )
        if not case:
            report("Clean: a channel in mrestimator", duration(mrestimator_seconds(epochs)))
    return results


def lazy(options: argparse.Namespace) -> list[bool]:
    """Print the peak memory in GB for channels that are simulated as they are needed."""
    size = 10

    def simulated(block_id: tuple[int, ...]) -> np.ndarray:
        return processes.batch((), size, options.seed, block_id[0]).epochs.values

    chunks = ((size,) * (options.channels // size), (EPOCHS,), (RATE,))
    values = da.map_blocks(simulated, chunks=chunks, meta=np.empty((0, 0, 0)))
    data = xr.DataArray(values, {"time": np.arange(RATE) / RATE}, ("channel", "trial", "time"))
    with peak_memory() as peak:
        # The curves of 10,000 channels are a result that must grow, so only the numbers are kept.
        fit = likelihood(data).drop_dims(["lag", "frequency"]).compute()
    print(peak[0])
    return [share(fit.status == Status.OK) > 0.5]


def memory(options: argparse.Namespace) -> list[bool]:
    peaks = []
    for count in (options.channels // 10, options.channels):
        command = ["lazy", f"--channels={count}", f"--seed={options.seed}"]
        printed = subprocess.check_output([sys.executable, "-m", __spec__.name, *command])
        peaks.append(float(printed.split()[-1]))
        report(f"Peak memory, {count:,} lazy channels", f"{peaks[-1]:.2f} GB")
    return [verdict("Growth with ten times the channels", peaks[1] / peaks[0], 1.25, "times")]


# Each part, with its default number of channels.
PARTS = {
    part.__name__: (part, channels)
    for part, channels in [
        (accuracy, 200),
        (outside, 100),
        (misfit, 200),
        (released, 100),
        (examples, 1),
        (speed, 100),
        (memory, 10_000),
        (lazy, 1000),
    ]
}


def main() -> bool:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=PARTS)
    parser.add_argument("shared", nargs="?", type=Path, default=Path("../shared"))
    parser.add_argument("--channels", type=int, help="in each case")
    parser.add_argument("--seed", type=int, default=SCORING_SEED, help="tune with another")
    parser.add_argument("--only", nargs="+", type=str.lower, help="cases, such as 'alpha + drift'")
    parser.add_argument("--list", action="store_true", help="show channels that are ok and wrong")
    options = parser.parse_args()
    part, channels = PARTS[options.part]
    options.channels = options.channels or channels
    print(machine())
    with dask.config.set(scheduler="synchronous"), threadpool_limits(1):
        results = part(options)
    if not results:
        parser.error(f"{options.part} has no such case")
    return all(results)


if __name__ == "__main__":
    sys.exit(not main())
