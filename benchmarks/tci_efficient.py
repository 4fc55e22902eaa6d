"""The efficient TCI method against the published one: errors, intervals, tests and cost.

All responses are simulated. The constants of the efficient method and of the intervals were chosen
with other seeds than these, and without the excerpts that `unseen` uses. Run it from the project's
root, as `python -m benchmarks.tci_efficient WHAT ../shared`, where WHAT is:

- `paper`: the paper's stimuli, with Gamma windows, through the gamma front end;
- `unseen`: sequences made of other recordings, with boxcar, Gaussian and log-normal windows;
- `harder`: slow noise, two repetitions, and a smaller experiment;
- `tests`: false positives of `p_value` and of `compare`;
- `cost`: time against the published method.
"""

import sys
import warnings
from functools import partial
from pathlib import Path

import dask
import numpy as np
import pandas as pd
import xarray as xr

import xtimescale as xt
from benchmarks.measuring import machine, seconds, verdict
from xtimescale._core.random import stream
from xtimescale.tci.designs.waveforms import load_sequences

MODELS = ("waveform", "cochlear", "spectrotemporal", "network")
OTHER_WINDOWS = ("boxcar", "gaussian", "lognormal")
ELECTRODES, SEED = 48, 2024


def paper_stimuli(shared: Path) -> tuple[xr.DataArray, xt.tci.Design]:
    waves, rate = load_sequences(shared / "data/tci-paper/stimuli")
    values = np.stack(list(waves.values()))
    coords = {"sequence": list(waves), "time": np.arange(values.shape[1]) / rate}
    design = xt.tci.Design.from_table(shared / "data/tci-paper/design.tsv")
    return xr.DataArray(values, coords, ("sequence", "time")), design


def excerpts(shared: Path, n_sounds: int = 10, ranks: tuple[int, ...] = (2, 3)) -> xr.DataArray:
    """Take 2 s excerpts from each recording in turn, by their rank in loudness."""
    ranked = []
    for path in sorted((shared / "data/sounds").glob("*.ogg")):
        sound = xt.read_audio(path)
        sound = sound.mean([dim for dim in sound.dims if dim != "time"]).values
        clips = sound[: sound.size // 44100 * 44100].reshape(-1, 44100)
        ranked.append(clips[np.argsort(-np.median(np.abs(clips), axis=1))])
    values = [clips[rank] for rank in ranks for clips in ranked if rank < len(clips)][:n_sounds]
    return xr.DataArray(values, {"time": np.arange(44100) / 22050}, ("source", "time"))


def other_stimuli(
    shared: Path, n_sounds: int = 10, ranks: tuple[int, ...] = (2, 3), seed: int = SEED
) -> tuple[xr.DataArray, xt.tci.Design]:
    return xt.tci.make_stimuli(excerpts(shared, n_sounds, ranks), seed=seed)


def clean(audio: xr.DataArray, model: str, windows: tuple[str, ...], n: int) -> xr.DataArray:
    rng = stream(SEED, model, *windows)
    return xt.simulate.clean_responses(
        audio,
        model=model,
        width=np.geomspace(0.04, 0.5, n),
        delay=rng.uniform(0, 0.1, n),
        window_family=np.resize(windows, n),
        window_shape=rng.uniform(1, 5, n),
        seed=int(rng.integers(2**31)),
    )


def noisy(signal: xr.DataArray, label: str, **options: object) -> xr.DataArray:
    with warnings.catch_warnings():
        # The carrier's own noise keeps some electrodes short of the reliability that is asked.
        warnings.simplefilter("ignore", xt.DataWarning)
        seed = int(stream(SEED, label, options).integers(2**31))
        return xt.simulate.add_noise(signal, seed=seed, **options)


def errors(response: xr.DataArray, design: xt.tci.Design, **labels: object) -> pd.DataFrame:
    options, cc = {"n_null": 0, "interval": 0.9}, response.tci.cross_context(design)
    fits = {
        "published": cc.tci.fit(**options),
        "efficient": response.tci.estimate(design, method="efficient", **options),
        "correlations alone": cc.tci.fit(method="efficient", **options),
    }
    tables = []
    for method, fit in fits.items():
        columns = {"method": method, **labels}
        for name in ("width", "center"):
            truth, low, high = (fit[key] for key in (f"true_{name}", f"{name}_low", f"{name}_high"))
            # An electrode without an estimate counts as wrong, and as not covered.
            columns[name] = abs(fit[name] / truth - 1).fillna(np.inf).values
            columns[f"{name} covered"] = ((low <= truth) & (truth <= high)).values
        tables.append(pd.DataFrame(columns | {"span": (fit.width_high / fit.width_low).values}))
    return pd.concat(tables)


def report(table: pd.DataFrame, by: list[str]) -> pd.DataFrame:
    how = {"width": "median", "center": "median", "width covered": "mean", "center covered": "mean"}
    summary = table.groupby([*by, "method"], sort=False).agg(how | {"span": "median"})
    print((summary * [100, 100, 100, 100, 1]).round(2).to_string(), flush=True)
    return summary


def accuracy(stimuli: tuple, windows: tuple[str, ...], noise: str) -> list[bool]:
    (audio, design), tables = stimuli, []
    for model in MODELS:
        signal = clean(audio, model, windows, ELECTRODES)
        for r in (0.1, 0.2):
            response = noisy(signal, model, reliability=r, noise=noise)
            tables.append(errors(response, design, model=model, r=r))
    table = pd.concat(tables)
    each = report(table, ["r", "model"]).width.unstack()
    pooled, whole = report(table, ["r"]).width.unstack(), report(table, [])
    covered = whole[["width covered", "center covered"]]
    return [
        verdict("Worst pooled share of the published error", _share(pooled), 0.8),
        verdict("Worst share for one model", _share(each), 1),
        verdict("Coverage's furthest from 90%", float(abs(covered - 0.9).max().max()), 0.05),
    ]


def _share(widths: pd.DataFrame) -> float:
    return float((widths["efficient"] / widths["published"]).max())


def harder(shared: Path) -> list[bool]:
    usual, small = other_stimuli(shared), other_stimuli(shared, 5)
    cases = {
        "slow noise": (usual, {"noise": "slow", "noise_timescale": 0.05, "reliability": 0.2}),
        "two repetitions": (usual, {"n_repetitions": 2, "reliability": 0.2}),
        "five sounds": (small, {"reliability": 0.2}),
        "reliability 0.6": (usual, {"reliability": 0.6}),
    }
    tables = [
        errors(noisy(clean(audio, model, ("gamma",), 16), model, **options), design, case=case)
        for case, ((audio, design), options) in cases.items()
        for model in MODELS
    ]
    summary = report(pd.concat(tables), ["case"])
    return [verdict("Worst share of the published error", _share(summary.width.unstack()), 1)]


def tests(shared: Path) -> list[bool]:
    (audio, design), results = paper_stimuli(shared), []
    signal = clean(audio, "cochlear", ("gamma",), 100)
    for noise in ("white", "gamma", "slow"):
        fit = noisy(signal, "idle", reliability=0, noise=noise).tci.estimate(
            design, method="efficient"
        )
        counts = [int((fit.p_value < level).sum()) for level in (0.05, 1e-5)]
        print(f"{noise}: p < 0.05, p < 1e-5, with a window:", *counts, int(fit.width.count()))
    for method in ("published", "efficient"):
        fits = [
            noisy(signal, label, reliability=0.2).tci.estimate(
                design, n_null=0, method=method, interval=0.9
            )
            for label in ("one", "other")
        ]
        same = fits[0].tci.compare(fits[1])
        # Twelve electrodes further on, the true width is 1.36 times as great.
        wider = fits[0].isel(electrode=slice(12, None)).drop_vars("electrode")
        apart = wider.tci.compare(fits[1].isel(electrode=slice(-12)).drop_vars("electrode"))
        rates = [float((p < 0.05).mean()) for p in (same.width_p_value, same.center_p_value)]
        power = float((apart.width_p_value < 0.05).mean())
        print(f"{method}: false positives {rates}; finds 1.36 times the width in {power:.0%}")
        results.append(verdict("False positives of compare", max(rates), 0.09))
    return results


def cost(shared: Path) -> list[bool]:
    audio, design = paper_stimuli(shared)
    response, results = noisy(clean(audio, "cochlear", ("gamma",), 16), "cost", reliability=0.1), []
    with dask.config.set(num_workers=1):
        response[:1].tci.estimate(design, method="efficient")
        cc = response.tci.cross_context(design)
        calls = {"estimate": partial(response.tci.estimate, design), "fit": cc.tci.fit}
        for name, call in calls.items():
            for n_null in (100, 0):
                theirs, ours = (
                    seconds(partial(call, method=method, n_null=n_null)) / 16
                    for method in ("published", "efficient")
                )
                print(f"{name}, {n_null} nulls: {theirs:.3f} s and {ours:.3f} s an electrode")
                results.append(verdict("Efficient over published", ours / theirs, 3))
    return results


if __name__ == "__main__":
    print(machine())
    runs = {
        "paper": lambda shared: accuracy(paper_stimuli(shared), ("gamma",), "gamma"),
        "unseen": lambda shared: accuracy(other_stimuli(shared), OTHER_WINDOWS, "white"),
        "harder": harder,
        "tests": tests,
        "cost": cost,
    }
    sys.exit(not all(runs[sys.argv[1]](Path(sys.argv[2]))))
