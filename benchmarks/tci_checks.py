"""What `tci.check` finds, what `tci.repair` does to good data, and what both cost.

All responses are simulated: subjects of 20 electrodes at r = 0.25, with widths of 50 to 350 ms. The
method was developed with other seeds and fault sizes, on the paper's stimuli and with the same EEG,
but without the sounds of `unseen`. Run it from the project's root, as
`python -m benchmarks.tci_checks WHAT ../shared`, where WHAT is:

- `paper`: faults alone and in pairs, on the paper's stimuli;
- `unseen`: the same on sequences made of other recordings;
- `eeg`: the same in the noise of 20 EEG electrodes that were recorded together;
- `alone`: what one electrode can show, which goes into the status of `estimate`;
- `cost`: time against `estimate`.
"""

import sys
import time
import warnings
from pathlib import Path

import dask
import numpy as np
import pandas as pd
import xarray as xr
from scipy.signal import butter, sosfiltfilt

import xtimescale as xt
from benchmarks.measuring import machine, report, verdict
from benchmarks.tci_efficient import MODELS, other_stimuli, paper_stimuli
from tests.trf import cocktail
from xtimescale._core.random import stream
from xtimescale.tci.checks.presentations import bad_share

ELECTRODES, SEED, RATE = 20, 31337, 100.0
NOISES = ("white", "slow", "gamma", "shared")
ACCUSED = [xt.Status[name] for name in ("SHIFTED", "MISLABELLED", "NO_RESPONSE", "NOISY", "FLAT")]
CASES = (
    "none",
    "late 20 ms",
    "late run",
    "playlist",
    "swap",
    "dead",
    "loud",
    "jitter",
    "late run + playlist",
    "loud + swap",
    "dead + late 20 ms + onset + drift",
    "late run + discharges",
)


def draw(rng: np.random.Generator) -> int:
    return int(rng.integers(2**31))


def clean(audio: xr.DataArray, model: str, rng: np.random.Generator) -> xr.DataArray:
    widths, delays = np.geomspace(0.05, 0.35, ELECTRODES), rng.uniform(0, 0.1, ELECTRODES)
    return xt.simulate.clean_responses(
        audio, model=model, width=widths, delay=delays, seed=draw(rng)
    )


def noise_for(
    signal: xr.DataArray, kind: str | np.ndarray, rng: np.random.Generator, r: float = 0.25
) -> xr.DataArray:
    """Repeat a signal with noise. "shared" is white noise, half of it common to all electrodes."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", xt.DataWarning)
        if isinstance(kind, str) and kind != "shared":
            return xt.simulate.add_noise(signal, reliability=r, noise=kind, seed=draw(rng))
    response = xt.simulate.add_noise(signal, reliability=1)
    if isinstance(kind, str):
        noise = rng.standard_normal(response.shape) + rng.standard_normal(response.shape[1:])
    else:
        electrodes = rng.choice(len(kind), ELECTRODES, replace=False)
        stretches = rng.permutation(kind.shape[1])[: response[0, :, :, 0].size]
        noise = kind[np.ix_(electrodes, stretches)].reshape(response.shape)
    noise = noise / noise.std(axis=(1, 2, 3), keepdims=True)
    return response + np.sqrt(2 * (1 / r - 1)) * noise


def eeg_stretches(shared: Path) -> np.ndarray:
    """Cut the 300 s of EEG, forwards and backwards, into (electrode, 60 stretches, 10 s)."""
    eeg = cocktail.read(shared / "data/cocktail-eeg")[0].prep.resample(RATE)
    forwards = eeg.transpose("electrode", "trial", "time").values.reshape(128, -1, 1000)
    return np.concatenate([forwards, forwards[..., ::-1]], axis=1)


def spoiled(
    response: xr.DataArray, signal: xr.DataArray, case: str, rng: np.random.Generator
) -> tuple[xr.DataArray, pd.DataFrame]:
    """Add faults, each in its own repetition, and tabulate the truth of each presentation."""
    shape, sequences = response.shape[1:3], response["sequence"].values
    fault, shift = np.full(shape, "good", object), np.zeros(shape)
    played = np.repeat(sequences[:, None], shape[1], axis=1)
    for name, run in zip(case.split(" + "), rng.permutation(shape[1]).tolist(), strict=False):
        some = rng.choice(shape[0], 2 if name == "swap" else 5, replace=False)
        where = {"repetition": run, "seed": draw(rng)}
        if name in ("late 20 ms", "late run"):
            rows, size = (some, 0.02) if name == "late 20 ms" else (..., rng.uniform(0.02, 0.45))
            where["sequence"] = sequences[rows].tolist()
            response = xt.simulate.add_fault(response, "late_run", size=size, **where)
            fault[rows, run], shift[rows, run] = name, size
        elif name in ("playlist", "swap"):
            rows = some if name == "swap" else np.arange(shape[0])
            origin, response = np.roll(rows, rng.integers(1, rows.size)), response.copy()
            response.values[:, rows, run] = response.values[:, origin, run]
            fault[rows, run], played[rows, run] = "mislabelled", sequences[origin]
        elif name == "dead":
            # Taking away the part that follows the signal leaves the noise as it was.
            varying = signal - signal.mean()
            gain = xr.cov(response, varying, ["sequence", "time"]).mean("repetition")
            response = response.copy()
            response.values[:, some, run] -= (gain * varying).values[:, some]
            fault[some, run] = name
        elif name == "loud":
            size = rng.uniform(2.5, 8)
            response = xt.simulate.add_fault(response, "loud_repetition", size=size, **where)
            fault[:, run] = name
        elif name == "jitter":
            size = rng.uniform(0.015, 0.04)
            response = xt.simulate.add_fault(response, name, size=size, seed=draw(rng))
            shift = response["true_time_shift"].values
            fault[:], shift = name, shift - shift.mean(axis=1, keepdims=True)
        elif name != "none":
            name = {"onset": "onset_decay"}.get(name, name)
            response = xt.simulate.add_fault(response, name, seed=draw(rng))
    truth = {"fault": fault.ravel(), "shift": shift.ravel(), "played": played.ravel()}
    return response, pd.DataFrame(truth)


def detection(audio: xr.DataArray, noises: dict[str, object], label: str) -> list[bool]:
    tables, masked = [], []
    for model in MODELS:
        rng = stream(SEED, label, model)
        signal = clean(audio, model, rng)
        if label == "eeg":
            # The EEG is low-passed. A response above its band would be found without any noise.
            signal = signal.isel(time=slice(1000))
            signal = signal.copy(data=sosfiltfilt(butter(16, 7.5, fs=RATE, output="sos"), signal))
            signal = signal / signal.std(["sequence", "time"])
        for name, kind in noises.items():
            good = noise_for(signal, kind, rng)
            masked.append(float(good.tci.repair().isnull().mean()))
            for case in CASES:
                response, truth = spoiled(good, signal, case, rng)
                found = {key: own.values.ravel() for key, own in response.tci.check().items()}
                found["best_sequence"] = found["best_sequence"].astype(object)
                tables.append(truth.assign(noise=name, case=case, **found))
    table = pd.concat(tables)
    table["error"] = 1e3 * abs(table.time_shift - table["shift"]).fillna(np.inf)
    status, fault = table.status, table.fault
    table["found"] = np.select(
        [fault == "good", fault == "mislabelled", fault == "dead", fault == "loud"],
        [
            status.isin(ACCUSED),
            (status == xt.Status.MISLABELLED) & (table.best_sequence == table.played),
            status == xt.Status.NO_RESPONSE,
            status == xt.Status.NOISY,
        ],
        status == xt.Status.SHIFTED,
    )
    table["timed"] = (table.error <= 5).astype(float).where(~fault.isin(["dead", "loud"]).values)
    for column in ("found", "timed"):
        shares = 100 * table.pivot_table(column, "fault", "noise", sort=False)
        print(f"\nPercent {column}\n{shares.round(1).to_string()}")
    by_fault, met = dict(list(table.groupby("fault"))), []
    for name in ("late 20 ms", "late run", "mislabelled", "dead", "loud"):
        rows = by_fault[name]
        met.append(verdict(f"Missed of {len(rows)}: {name}", 100 * (~rows.found).mean(), 5, "%"))
    good = by_fault["good"]
    met.append(verdict(f"Accused of {len(good)} good ones", 100 * good.found.mean(), 1, "%"))
    for name in ("late 20 ms", "late run"):
        error = by_fault[name].error.quantile(0.95, interpolation="higher")
        met.append(verdict(f"95th percentile of the shift's error: {name}", error, 5, "ms"))
    middle, high = by_fault["jitter"].error.quantile([0.5, 0.95], interpolation="higher")
    report("Error under jitter", f"median {middle:.1f} ms, 95th percentile {high:.1f} ms")
    return [*met, verdict("Samples of good data that are masked", 100 * np.mean(masked), 1, "%")]


def alone(audio: xr.DataArray) -> list[bool]:
    def shown(response: xr.DataArray) -> list[bool]:
        return [bad_share(channel, RATE) > 0 for channel in response.values]

    good, repaired, faults = [], [], {}
    for model in MODELS:
        rng = stream(SEED, "alone", model)
        signal = clean(audio, model, rng)
        for kind in NOISES[:3]:
            for r in (0, 0.1, 0.6, 0.9):
                gains = xr.DataArray(rng.uniform(0.8, 1.2, 4), dims="repetition")
                good += shown(noise_for(signal, kind, rng, r) * gains)
            response = noise_for(signal, kind, rng)
            good += shown(response)
            for fault in ("loud_repetition", "playlist", "late_run", "jitter", "discharges"):
                bad = xt.simulate.add_fault(response, fault, seed=draw(rng))
                narrow = bad["true_width"].values < (0.15 if fault in ("late_run", "jitter") else 1)
                faults.setdefault(fault, []).extend(shown(bad[narrow]))
                repaired += shown(bad.tci.repair())
    return [
        verdict(f"Accused of {len(good)} good electrodes", 100 * np.mean(good), 1, "%"),
        verdict(f"Accused of {len(repaired)} repaired ones", 100 * np.mean(repaired), 1, "%"),
        *(
            verdict(f"Missed of {len(own)}: {fault}", 100 * (1 - np.mean(own)), 50, "%")
            for fault, own in faults.items()
        ),
    ]


def cost(audio: xr.DataArray, design: xt.tci.Design) -> list[bool]:
    rng = stream(SEED, "cost")
    signal = clean(audio, "cochlear", rng)
    good = noise_for(signal, "white", rng)
    bad = spoiled(good, signal, "jitter + discharges", rng)[0]
    calls = {
        "estimate": lambda: good.tci.estimate(design),
        "check and repair, good data": lambda: good.tci.repair(),
        "check and repair, jitter and discharges": lambda: bad.tci.repair(),
    }
    times = {}
    with dask.config.set(num_workers=1):
        for name, call in calls.items():
            call()
            start = time.process_time()
            call()
            times[name] = (time.process_time() - start) / ELECTRODES
            report(f"Processor time for an electrode: {name}", f"{1e3 * times[name]:.0f} ms")
    whole = times.pop("estimate")
    return [verdict(f"Over estimate: {name}", own / whole, 1) for name, own in times.items()]


def main(what: str, shared: Path) -> int:
    print(machine())
    audio, design = other_stimuli(shared) if what == "unseen" else paper_stimuli(shared)
    if what == "cost":
        met = cost(audio, design)
    elif what == "alone":
        met = alone(audio)
    elif what == "eeg":
        stretches = eeg_stretches(shared)
        met = detection(audio, {f"eeg {number}": stretches for number in (1, 2)}, what)
    else:
        met = detection(audio, {name: name for name in NOISES}, what)
    return int(not all(met))


if __name__ == "__main__":
    sys.exit(main(sys.argv[1], Path(sys.argv[2])))
