"""Poisson and linear-nonlinear models against ridge, on held-out counts.

Run it from the project's root, as `python -m benchmarks.glm_neurons simulated`, or with `ferret`
or `birdsong` and the folder of reference data.
"""

import sys
from pathlib import Path

import numpy as np
import xarray as xr

import xtimescale as xt
from benchmarks.measuring import report
from tests.trf.glm import neurons

RATE, LAGS = 100, (0, 0.15)


def fits(counts: xr.DataArray, stimulus: xr.DataArray, **folds: object) -> dict[str, xr.Dataset]:
    ridge = counts.trf.ridge(stimulus, LAGS, **folds)
    return {
        "ridge": ridge,
        "ridge and nonlinearity": ridge.trf.nonlinearity(counts, stimulus),
        "glm": counts.trf.glm(stimulus, LAGS, **folds),
    }


def compared(name: str, counts: xr.DataArray, stimulus: xr.DataArray, **folds: object) -> None:
    """Score the mean of the repetitions, in five folds that share no sound."""
    models = fits(counts, stimulus, **folds)
    for error in ("l1", "l2"):
        models[f"boost, {error}"] = counts.trf.boost(
            stimulus, LAGS, error=error, folds=5, test=True
        )
    for key, model in models.items():
        scores = model.score.mean("fold").values.round(3)
        report(f"{name}, {key}", f"r = {scores}, status {model.status.values}")


def ferret(folder: Path) -> list[bool]:
    def read(name: str) -> np.ndarray:
        return np.loadtxt(folder / "ferret" / f"por026c{name}.csv", delimiter=",")

    time = np.arange(700) / RATE
    envelopes = xr.DataArray(read("_stim"), {"time": time, "feature": ["first", "second"]})
    rasters = [read(f"-{unit}_raster").mean(axis=1) for unit in ("c1", "d1")]
    counts = xr.DataArray(np.stack(rasters), {"unit": ["c1", "d1"], "time": time})
    compared("Ferret, envelopes", counts, envelopes, folds=5)
    compared("Ferret, log envelopes", counts, np.log1p(envelopes / envelopes.mean()), folds=5)
    return []


def birdsong(folder: Path) -> list[bool]:
    songs, means = [], []
    for number in range(1, 21):
        audio = xt.read_audio(folder / "birdsong" / f"stim{number}.wav")
        songs.append(audio.sound.spectrogram(rate=RATE).transpose("time", "frequency").values)
        lines = (folder / "birdsong" / f"spike{number}").read_text().splitlines()
        edges = (np.arange(len(songs[-1]) + 1) - 0.5) * 1000 / RATE
        counted = [np.histogram(np.array(line.split(), float), edges)[0] for line in lines]
        means.append(np.mean(counted, axis=0))
    bands = xt.pad_trials(songs, rate=RATE, dims=("time", "feature"))
    counts = xt.pad_trials(means, rate=RATE)
    compared("Birdsong, amplitudes", counts, bands, folds=5)
    compared("Birdsong, log amplitudes", counts, np.log1p(bands / bands.mean()), folds=5)
    decibels = 20 * np.log10((bands / bands.max()).clip(min=1e-4)) + 80
    compared("Birdsong, decibels", counts, decibels, folds=5)
    return []


def simulated(n_neurons: int = 20) -> list[bool]:
    """Score single trials of 60 s, and count the neurons for which each model beats ridge."""
    met = []
    for kind in neurons.KINDS:
        counts, stimulus = neurons.simulate(kind, n_neurons, n_times=6000, seed=2024)
        scores = {key: model.score.mean("fold") for key, model in fits(counts, stimulus).items()}
        wins = {key: int((score > scores["ridge"]).sum()) for key, score in scores.items()}
        result = ", ".join(f"{key} {scores[key].mean():.3f} ({wins[key]})" for key in scores)
        if kind != "poisson":
            report(f"Simulated, {kind}: mean r (wins of {n_neurons})", result)
            continue
        met.append(wins["glm"] >= 0.9 * n_neurons)
        target = "glm beats ridge for 90%"
        report(f"Simulated, {kind}: mean r (wins of {n_neurons})", result, target, met[-1])
    for count in (0.02, 0.1, 1):
        counts, stimulus = neurons.simulate("poisson", 6, 6000, count=count, seed=3)
        for error in ("l1", "l2"):
            model = counts.trf.boost(stimulus, LAGS, error=error, folds=4, test=True)
            report(f"Boosting, {error}, {count} spikes a bin", f"r = {model.score.mean():.3f}")
    return met


if __name__ == "__main__":
    if sys.argv[1] == "simulated":
        sys.exit(not all(simulated()))
    {"ferret": ferret, "birdsong": birdsong}[sys.argv[1]](
        Path(sys.argv[2]) / "data" / "auditory-neurons"
    )
