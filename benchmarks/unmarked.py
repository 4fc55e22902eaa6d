"""A recording without marks against the first release: the same numbers, and how much slower.

The release is taken from this repository's history. Each version runs the same chains on a
simulated EDF file in processes of its own, in turns, and its best times are compared.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.measuring import machine, seconds, verdict

ROOT, RELEASE = Path(__file__).parents[1], "0654fbe"
RATE, CHANNELS, MINUTES, TURNS = 512, 32, 25, 3


def write(path: Path) -> None:
    import edfio

    rng = np.random.default_rng(0)
    signals = [
        edfio.EdfSignal(
            30 * rng.normal(size=60 * MINUTES * RATE), RATE, label=f"G{n}", physical_dimension="uV"
        )
        for n in range(CHANNELS)
    ]
    edfio.Edf(signals, annotations=[edfio.EdfAnnotation(1, None, "start")]).write(path)


def run(recording: str, output: str) -> None:
    import pandas as pd
    import xarray as xr

    import xtimescale as xt

    _, design = xt.tci.make_stimuli(xt.simulate.sounds(rate=2000))
    played = 4 * list(design.sequences)
    events = pd.DataFrame({"onset": 2 + 25.003 * np.arange(len(played)), "sequence": played})

    def gamma() -> xr.DataArray:
        clean = xt.read_recording(recording).prep.common_average().prep.notch(60)
        return clean.prep.band_envelope((70, 140), rate=100).compute()

    envelope = gamma()
    sound = xr.DataArray(envelope.values[0], {"time": envelope.time.values})

    def sequences() -> xr.DataArray:
        cut = envelope.prep.interpolate_outliers().prep.sequences(events, window=(-0.5, 23))
        return cut.prep.percent_change()

    chains = {
        "File to high gamma": gamma,
        "Outliers and sequences": sequences,
        "Band-pass and epochs": lambda: envelope.prep.bandpass((1, 20)).prep.epochs(events),
        "Ridge": lambda: envelope.trf.ridge(sound, lags=(0, 0.4)).kernel,
        "Timescales": lambda: envelope.timescale.estimate(epoch_length=1).acf,
    }
    found = {}
    for name, chain in chains.items():
        found[name] = chain().values
        found[f"seconds of {name}"] = np.array(min(seconds(chain) for _ in range(5)))
    np.savez(output, package=xt.__file__, **found)


def compare(folder: Path) -> list[bool]:
    archive = subprocess.run(
        ["git", "archive", RELEASE, "xtimescale"], cwd=ROOT, capture_output=True, check=True
    )
    subprocess.run(["tar", "x"], cwd=folder, input=archive.stdout, check=True)
    write(folder / "run.edf")
    results: dict[Path, list[dict[str, np.ndarray]]] = {folder: [], ROOT: []}
    for _ in range(TURNS):
        for source, turns in results.items():
            command = [sys.executable, "-P", "-m", "benchmarks.unmarked", "run.edf", "found.npz"]
            environment = {**os.environ, "PYTHONPATH": f"{source}{os.pathsep}{ROOT}"}
            subprocess.run(command, cwd=folder, env=environment, check=True)
            turns.append(dict(np.load(folder / "found.npz")))
            assert Path(turns[-1].pop("package").item()).parents[1] == source
    (released, *_), (ours, *_) = results.values()
    verdicts = []
    for name in [name for name in ours if not name.startswith("seconds")]:
        before, now = (min(turn[f"seconds of {name}"] for turn in own) for own in results.values())
        same = np.array_equal(ours[name], released[name], equal_nan=True)
        difference = 0 if same else np.max(np.abs(ours[name] / released[name] - 1))
        verdicts.append(verdict(f"{name}: time over the release's", float(now / before), 1.1))
        verdicts.append(verdict(f"{name}: greatest relative difference", difference, 1e-9))
    return verdicts


if __name__ == "__main__":
    if len(sys.argv) == 3:
        run(*sys.argv[1:])
    else:
        print(machine())
        with tempfile.TemporaryDirectory() as place:
            sys.exit(not all(compare(Path(place))))
