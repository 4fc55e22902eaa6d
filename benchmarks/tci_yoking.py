"""How well `yoking` finds simulated indices of 0, 0.5 and 1.

Run it from the project's root, as `python -m benchmarks.tci_yoking WHAT ../shared`. WHAT is:

- `scoring`: the error of the index and the coverage of its interval, at r = 0.25;
- `training`: the same on the sounds and seeds that the constants of `Joint` were chosen on.

The sounds are stretched by librosa's phase vocoder, by the factors 0.58 and 1.73.
"""

import sys
from collections.abc import Iterator
from pathlib import Path

import librosa
import numpy as np
import pandas as pd
import xarray as xr

import xtimescale as xt
from benchmarks.measuring import machine, report, verdict
from benchmarks.tci_efficient import excerpts
from benchmarks.tci_unit_cases import FAMILIES, covers
from xtimescale._core.random import stream

STRETCHES, INDICES = (0.58, 1.73), (0.0, 0.5, 1.0)
DURATIONS, LAGS = 2.0 ** np.arange(-5, 1), (0.0, 2.0)
# The ranks of the excerpts, the seed, and the electrodes for each set of sounds and model.
SETS = {"training": ((0, 1), 5858, 18), "scoring": ((2, 3), 1733, 27)}
SHARES = {"nothing": None, "shape": "window_shape", "both": ["window_shape", "delay"]}


def stretched(sounds: xr.DataArray, stretch: float) -> xr.DataArray:
    """Stretch sounds, and keep their first 2 s."""
    rate = round(1 / float(sounds.time[1]))
    frame = 2 ** round(np.log2(0.025 * rate))
    values = librosa.effects.time_stretch(sounds.values, rate=1 / stretch, n_fft=frame)
    values = values[:, : 2 * rate]
    return xr.DataArray(values, {"time": np.arange(values.shape[1]) / rate}, ("source", "time"))


def cases(shared: Path, which: str) -> Iterator[tuple[pd.DataFrame, dict]]:
    """Yield the truth and the conditions. Unstretched, the widths are 70 to 300 ms."""
    ranks, seed, n = SETS[which]
    for name, sounds in (
        ("recorded", excerpts(shared, 10, ranks)),
        ("synthetic", xt.simulate.sounds(seed=seed)),
    ):
        stimuli = {
            stretch: xt.tci.make_stimuli(
                stretched(sounds, stretch), segment_durations=DURATIONS, seed=seed + number
            )
            for number, stretch in enumerate(STRETCHES)
        }
        for model in ("waveform", "cochlear", "network", "spectrotemporal"):
            rng, index = stream(seed, name, model), np.resize(INDICES, n)
            width, feature_seed = np.geomspace(0.07, 0.3, n), int(rng.integers(2**31))
            window = {
                "delay": rng.uniform(0.01, 0.08, n),
                "window_shape": rng.uniform(1, 5, n),
                "window_family": rng.permutation(np.resize(FAMILIES, n)),
            }
            conditions = {}
            for stretch, (audio, design) in stimuli.items():
                clean = xt.simulate.clean_responses(
                    audio, model=model, width=width * stretch**index, seed=feature_seed, **window
                )
                noise_seed = int(rng.integers(2**31))
                heard = xt.simulate.add_noise(clean, reliability=0.25, seed=noise_seed)
                conditions[stretch] = heard, design
            truth = {"index": index, "family": window["window_family"]}
            yield pd.DataFrame(truth).assign(sounds=name, model=model), conditions


def scored(table: pd.DataFrame) -> pd.DataFrame:
    within = (table.yoking_index_low <= table["index"]) & (
        table["index"] <= table.yoking_index_high
    )
    return table.assign(error=(table.yoking_index - table["index"]).abs().fillna(1), within=within)


def run(shared: Path, which: str) -> list[bool]:
    tables: dict[tuple[str, str], list[pd.DataFrame]] = {}
    for truth, conditions in cases(shared, which):
        for method, share in (
            ("efficient", "shape"),
            ("published", "shape"),
            ("published", "both"),
        ):
            found = xt.tci.yoking(conditions, method=method, share=SHARES[share], lags=LAGS)
            found = found.drop_dims("stretch").to_pandas().reset_index(drop=True)
            tables.setdefault((method, share), []).append(truth.join(found))
    met = []
    for (method, share), parts in tables.items():
        table, title = scored(pd.concat(parts)), f"{method.capitalize()}, sharing {share}"
        for name in ("index", "model"):
            each = table.groupby(name).agg({"error": "median", "within": "mean"})
            cells = [f"{key}: {row.error:.3f}, {row.within:.0%}" for key, row in each.iterrows()]
            report(f"{title}: median error and coverage by {name}", "; ".join(cells))
        report(f"{title}: ok, of {len(table)}", f"{(table.status == 0).mean():.1%}")
        worst = table.groupby("index").error.median().max()
        met.append(verdict(f"{title}: greatest median error of an index", worst, 0.1))
        met.append(covers(f"{title}: 90% intervals cover", table.within.mean()))
    return met


if __name__ == "__main__":
    print(machine())
    sys.exit(not all(run(Path(sys.argv[2]), sys.argv[1])))
