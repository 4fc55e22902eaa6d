"""Whether `status` keeps its promise on faulty recordings, and whether `repair` mends them.

All responses are simulated, on other sounds, seeds and fault sizes than `tci_calibration` uses.
Run it from the project's root, as `python -m benchmarks.tci_faults WHAT ../shared`, where WHAT is:

- `alone` or `pairs`: faults in subjects of 20 electrodes at r = 0.25, with widths of 50 to 350 ms;
- `clean`: flags and coverage without faults, at r = 0.1 to 0.6;
- `silent`: false positives of `p_value` and `calibrated_p_value`.
"""

import sys
import warnings
from collections import Counter
from collections.abc import Iterator
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from scipy.ndimage import gaussian_filter1d

import xtimescale as xt
from benchmarks.measuring import machine, verdict
from benchmarks.real_noise import KINDS, real_noise
from benchmarks.tci_efficient import MODELS, other_stimuli, paper_stimuli
from xtimescale._core.random import stream

SEED = 5851
STIMULI = {"paper": paper_stimuli, "unseen": other_stimuli}
# The spectrotemporal model is left to `clean`: without any fault, it is often 25% off.
ADDITIVE = ("cochlear", "waveform", "network")
SIZES = {
    "onset_decay": 1.3,
    "smoothing": 0.04,
    "drift": 0.9,
    "high_pass": 1.0,
    "loud_repetition": 5.0,
    "playlist": 1,
    "late_zero": 0.08,
    "jitter": 0.025,
    "late_run": 0.06,
    "dead": 1,
    "discharges": 10.0,
    "calcium": 0.25,
    "biphasic": 0.15,
}
FILTERS = {"smoothing", "high_pass", "calcium", "biphasic"}
PAIRS = [
    ("onset_decay", "drift"),
    ("onset_decay", "smoothing"),
    ("onset_decay", "late_run"),
    ("drift", "high_pass"),
    ("high_pass", "drift"),
    ("drift", "playlist"),
    ("smoothing", "loud_repetition"),
    ("jitter", "high_pass"),
    ("jitter", "discharges"),
    ("late_zero", "onset_decay"),
]
OPTIONS = {"n_null": 0, "interval": 0.9}


@cache
def stimuli(shared: Path, name: str) -> tuple[xr.DataArray, xt.tci.Design]:
    return STIMULI[name](shared)


@cache
def features(shared: Path, name: str, model: str) -> xr.DataArray:
    return xt.simulate.features(stimuli(shared, name)[0], model, seed=SEED)


def subject(shared: Path, name: str, model: str, label: object, **noise: object) -> xr.DataArray:
    rng = stream(SEED, name, model, str(label))
    with warnings.catch_warnings():
        # The carrier's own noise keeps some electrodes short of the reliability that is asked.
        warnings.simplefilter("ignore", xt.DataWarning)
        return xt.simulate.responses(
            stimuli(shared, name)[0],
            model=features(shared, name, model),
            width=np.geomspace(0.05, 0.35, 20),
            delay=rng.uniform(0.01, 0.06, 20),
            window_shape=rng.uniform(1.5, 4.5, 20),
            seed=int(rng.integers(2**31)),
            **noise,
        )


def scored(fit: xr.Dataset, **labels: object) -> pd.DataFrame:
    error, ok = abs(fit.width / fit.true_width - 1).fillna(np.inf), fit.status == 0
    columns = {
        "error": error,
        "ok": ok,
        # Any sign of a response counts as significant, which is the hardest reading.
        "wrong": ok & (fit.calibrated_p_value < 0.05) & (error > 0.25),
        "covered": (fit.width_low <= fit.true_width) & (fit.true_width <= fit.width_high),
        "center covered": (fit.center_low <= fit.true_center)
        & (fit.true_center <= fit.center_high),
        "status": fit.status,
    }
    return pd.DataFrame({name: values.values for name, values in columns.items()}).assign(**labels)


def report(table: pd.DataFrame, by: list[str]) -> pd.DataFrame:
    def flags(status: pd.Series) -> str:
        counts = Counter(xt.Status(code).name.lower() for code in status if code)
        return ", ".join(f"{name} {count}" for name, count in counts.most_common(3))

    groups = table.groupby(by, sort=False)
    shares = dict.fromkeys(("ok", "wrong", "covered", "center covered"), "mean")
    summary = groups.agg({"error": "median"} | shares)
    print((100 * summary).round(1).assign(flags=groups.status.agg(flags)).to_string(), flush=True)
    return summary


def spoiled(shared: Path, faults: tuple[str, ...], turn: int) -> Iterator[pd.DataFrame]:
    for index, name in enumerate(STIMULI):
        rng, design = stream(SEED, name, *faults), stimuli(shared, name)[1]
        model = ADDITIVE[(turn + index) % len(ADDITIVE)]
        response = subject(shared, name, model, faults, reliability=0.25)
        for fault in faults:
            size = SIZES[fault] * (1 if fault in ("playlist", "dead") else rng.uniform(0.8, 1.25))
            response = xt.simulate.add_fault(response, fault, size=size, seed=rng.integers(2**31))
        kernel = xt.simulate.fault_kernel(response) if FILTERS & set(faults) else None
        fits = {
            "published": response.tci.estimate(design, **OPTIONS),
            "efficient": response.tci.estimate(design, method="efficient", **OPTIONS),
            "repaired": response.tci.repair().tci.estimate(
                design, method="efficient", measurement=kernel, **OPTIONS
            ),
        }
        for route, fit in fits.items():
            yield scored(fit, fault=" + ".join(faults), route=route)


def faulty(shared: Path, cases: list[tuple[str, ...]]) -> list[bool]:
    tables = [part for turn, case in enumerate(cases) for part in spoiled(shared, case, turn)]
    summary = report(pd.concat(tables), ["route", "fault"])
    repaired = summary.loc["repaired"]
    late = repaired.index.str.contains("late_zero")
    return [
        verdict(
            "Most that are ok and wrong",
            float(summary.loc[["published", "efficient"]].wrong.max()),
            0.05,
        ),
        verdict("Worst error after repair", float(repaired.error.max()), 0.08),
        verdict("Most flagged after repair", float(1 - repaired.ok[~late].min()), 0.2),
        verdict("Most not covered after repair", float(1 - repaired.covered.min()), 0.2),
        verdict("Most ok with a late time 0", float(repaired.ok[late].max()), 0.2),
    ]


def clean(shared: Path) -> list[bool]:
    tables = []
    for turn, r in enumerate((0.1, 0.25, 0.6)):
        for noise in ("white", "gamma"):
            for index, model in enumerate(MODELS):
                name = list(STIMULI)[(turn + index + (noise == "gamma")) % 2]
                response = subject(shared, name, model, (r, noise), reliability=r, noise=noise)
                for method in ("published", "efficient"):
                    fit = response.tci.estimate(stimuli(shared, name)[1], method=method, **OPTIONS)
                    tables.append(scored(fit, method=method, r=r, noise=noise, model=model))
    table = pd.concat(tables)
    report(table, ["method", "model"])
    summary = pd.concat([report(table, ["method", by]) for by in ("r", "noise")])
    covered = summary[["covered", "center covered"]]
    return [
        verdict("Most flagged", float(1 - summary.ok.min()), 0.05),
        verdict("Coverage's furthest from 90%", float(abs(covered - 0.9).max().max()), 0.05),
    ]


def noises(shared: Path, like: xr.DataArray, seed: int) -> Iterator[tuple[str, xr.DataArray]]:
    def white(label: str) -> xr.DataArray:
        return like.copy(data=stream(SEED, label, seed).standard_normal(like.shape))

    yield "white", white("white")
    yield "slow", like.copy(data=gaussian_filter1d(white("slow").values, 10))
    yield "drift", xt.simulate.add_fault(white("drift"), "drift", seed=SEED + seed)
    yield "onset", xt.simulate.add_fault(white("onset"), "onset_decay", size=3)
    for kind in KINDS:
        yield kind, like.copy(data=real_noise(shared, kind, len(like), seed=SEED + seed).values)


def silent(shared: Path, n_batches: int = 10) -> list[bool]:
    """Test 1,000 electrodes in each noise, and the first 100 by the published test too."""
    tables = []
    for batch in range(n_batches):
        design = stimuli(shared, list(STIMULI)[batch % 2])[1]
        coords = {"sequence": list(design.sequences), "time": np.arange(2000) / 100}
        dims = ("electrode", "sequence", "repetition", "time")
        like = xr.DataArray(np.zeros((100, 14, 4, 2000)), coords, dims)
        for name, noise in noises(shared, like, batch):
            if batch:
                # The lags do not enter the calibrated test.
                found = noise.tci.cross_context(design, lags=(0, 0.02))
            else:
                found = noise.tci.estimate(design)
            tables.append(
                found.drop_dims(["lag", "segment_duration"]).to_pandas().assign(noise=name)
            )
    groups = pd.concat(tables).groupby("noise", sort=False)
    rates = {
        f"calibrated < {level:g}": groups.calibrated_p_value.agg(lambda p, a=level: (p < a).mean())
        for level in (0.5, 0.05, 0.01, 1e-5)
    }
    rates["published < 0.05"] = groups.p_value.agg(lambda p: (p < 0.05).sum() / 100)
    print((100 * pd.DataFrame(rates)).round(1).to_string())
    return [verdict("Furthest from 5%", float(abs(rates["calibrated < 0.05"] - 0.05).max()), 0.02)]


if __name__ == "__main__":
    print(machine())
    runs = {
        "alone": lambda shared: faulty(shared, [(fault,) for fault in SIZES]),
        "pairs": lambda shared: faulty(shared, PAIRS),
        "clean": clean,
        "silent": silent,
    }
    sys.exit(not all(runs[sys.argv[1]](Path(sys.argv[2]))))
