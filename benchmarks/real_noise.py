"""Silent electrodes made of real recordings, for the benchmarks that need real noise."""

import math
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from scipy.io import loadmat

import xtimescale as xt
from xtimescale._core.random import stream

KINDS = ("cocktail-eeg", "oddball-eeg", "lfp-rest")
BANDS = [(low, low + 70.0) for low in (70.0, 140.0, 210.0, 280.0, 350.0)]


def real_noise(
    shared: Path,
    kind: str,
    n_electrodes: int = 200,
    shape: tuple[int, int, int] = (14, 4, 2000),
    rate: float = 100.0,
    seed: int = 0,
) -> xr.DataArray:
    """Return (electrode, sequence, repetition, time) of noise, where `shape` gives the last three.

    Each electrode has a mean of 0 and an SD of 1. They are labelled as simulated ones are, so
    `xt.simulate.add_noise(clean, noise=real_noise(...))` gives each its own.

    The recordings are much shorter than an experiment of 1,120 s:

    - "cocktail-eeg": 5 runs of 60 s in 128 channels, low-passed near 8 Hz by their authors.
    - "oddball-eeg": 3 runs of 120 s in 4 channels, raw, with blinks.
    - "lfp-rest": 150 s and 60 s from rat hippocampus. Its five "channels" are the envelopes of
      bands 70 Hz wide, from 70 to 420 Hz.

    So they are reused in two ways. Each run is followed by its reversal in time, which makes a ring
    without a jump, and an electrode joins as many channels as it needs. It cuts each channel's
    rings into stretches that do not overlap, and so holds no stretch twice, though it may hold one
    forward and backward. The cuts of its channels are staggered by seconds, since channels are
    correlated at the same moment.

    Different electrodes are other cuts, orders and channels of the same few minutes. They are
    therefore not independent, and a rate over 200 of them says less than one over 200 patients.
    """
    rings, (n_sequences, n_repetitions, length) = _rings(Path(shared), kind, rate), shape
    count, per_channel = n_sequences * n_repetitions, sum(r.shape[1] // length for r in rings)
    if count > per_channel * len(rings[0]):
        raise ValueError(f"{kind} holds {per_channel * len(rings[0])} such stretches, not {count}.")
    n_channels = math.ceil(count / per_channel)
    labels = [f"e{index + 1}" for index in range(n_electrodes)]
    values = np.empty((n_electrodes, count, length))
    for own, label in zip(values, labels, strict=True):
        rng = stream(seed, "real noise", kind, label)
        channels = rng.choice(len(rings[0]), n_channels, replace=False)
        stretches = [
            (ring[channel], origin + turn * length // n_channels + place * length)
            for ring, origin in [(ring, rng.integers(ring.shape[1])) for ring in rings]
            for turn, channel in enumerate(channels)
            for place in range(ring.shape[1] // length)
        ]
        for row, index in zip(own, rng.permutation(len(stretches)), strict=False):
            ring, start = stretches[index]
            row[:] = ring[(start + np.arange(length)) % ring.size]
        own[:] = (own - own.mean()) / own.std()
    coords = {
        "electrode": np.array(labels, dtype=object),
        "time": ("time", np.arange(length) / rate, {"units": "s"}),
    }
    dims = ("electrode", "sequence", "repetition", "time")
    return xr.DataArray(values.reshape(n_electrodes, *shape), coords, dims, name="noise")


@cache
def _rings(shared: Path, kind: str, rate: float) -> list[np.ndarray]:
    """Return each run (channel, time) and then its reversal, with every channel at one level."""
    if kind not in KINDS:
        raise ValueError(f"kind must be one of {KINDS}, not {kind!r}.")
    folder = shared / "data" / kind
    if kind == "lfp-rest":
        recorded = [("sample_data_2.npy", 1000), ("ca1.npy", 1250)]
        signals = [_signal(np.load(folder / name), own) for name, own in recorded]
        runs = [
            np.vstack([xt.prep.band_envelope(signal, band, rate=rate) for band in BANDS])
            for signal in signals
        ]
        # These are two different electrodes, in different units.
        runs = [run / run.std(axis=1, keepdims=True) for run in runs]
    else:
        if kind == "cocktail-eeg":
            files = sorted(folder.glob("Subject1_sample/*.mat"))
            signals = [_signal(loadmat(file)["eeg"].T, 128) for file in files]
        else:
            tables = map(pd.read_csv, sorted(folder.glob("*.csv")))
            signals = [_signal(t[["TP9", "AF7", "AF8", "TP10"]].to_numpy().T, 256) for t in tables]
        runs = [xt.prep.resample(signal, rate).values for signal in signals]
    runs = [run - run.mean(axis=1, keepdims=True) for run in runs]
    spread = np.hstack(runs).std(axis=1, keepdims=True)
    return [np.hstack([run, run[:, ::-1]]) / spread for run in runs]


def _signal(values: np.ndarray, rate: float) -> xr.DataArray:
    values = np.atleast_2d(values).astype(float)
    return xr.DataArray(values, {"time": np.arange(values.shape[1]) / rate}, ("channel", "time"))
