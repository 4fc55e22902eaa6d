"""Ridge regression on wide stimuli and on many groups, against himalaya. All data are simulated."""

import argparse
import sys
import time
import warnings

import numpy as np
import xarray as xr
from scipy.signal import fftconvolve, lfilter

import xtimescale  # noqa: F401
from benchmarks.measuring import faster, machine, peak_memory, report, verdict

RATE, N_LAGS, FOLDS = 50, 40, 5
SIZES = [1, 2, 3, 4, 5] * 2
LAGS = (0, (N_LAGS - 1) / RATE)


def labelled(values: np.ndarray, dim: str) -> xr.DataArray:
    coords = {"time": np.arange(len(values)) / RATE, dim: np.arange(values.shape[1])}
    return xr.DataArray(values, coords)


def layer(rng: np.random.Generator, n_times: int, n_features: int) -> np.ndarray:
    """Mix sources of falling variance, each smooth over 20 to 200 ms, as in a network's layer."""
    sources = np.empty((n_features, n_times), np.float32)
    for number, kept in enumerate(np.exp(-1 / (RATE * np.geomspace(0.2, 0.02, n_features)))):
        course = lfilter([np.sqrt(1 - kept**2)], [1, -kept], rng.normal(size=n_times))
        sources[number] = course / np.sqrt(1 + number)
    return sources.T @ np.linalg.qr(rng.normal(size=(n_features,) * 2))[0].astype(np.float32)


def driven(
    rng: np.random.Generator, stimulus: np.ndarray, n_channels: int, rank: int
) -> np.ndarray:
    """Return responses (time, channel) of variance 1, each to `rank` mixtures of the features."""
    lags, signal = np.arange(N_LAGS)[:, None] / RATE, np.zeros((len(stimulus), n_channels))
    for _ in range(rank):
        mixtures = stimulus @ rng.normal(size=(stimulus.shape[1], n_channels)).astype(np.float32)
        shapes = np.exp(-(((lags - rng.uniform(0.1, 0.5, n_channels)) / 0.06) ** 2))
        signal += fftconvolve(mixtures, shapes, axes=0)[: len(stimulus)]
    return (signal - signal.mean(axis=0)) / signal.std(axis=0)


def noisy(rng: np.random.Generator, signal: np.ndarray, shares: tuple[float, float]) -> np.ndarray:
    """Add slow noise, which leaves each channel's signal a share of the variance in some range."""
    noise = lfilter([0.6], [1, -0.8], rng.normal(size=signal.shape), axis=0)
    share = np.geomspace(*shares, signal.shape[1])
    return np.sqrt(share) * signal + np.sqrt(1 - share) * noise


def lagged(stimulus: np.ndarray) -> np.ndarray:
    rows = np.zeros((*stimulus.shape, N_LAGS), np.float32)
    for lag in range(N_LAGS):
        rows[lag:, :, lag] = stimulus[: len(stimulus) - lag]
    return rows.reshape(len(stimulus), -1)


def correlations(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.array([np.corrcoef(a, b)[0, 1] for a, b in zip(first.T, second.T, strict=True)])


def full_size(minutes: float) -> list[bool]:
    rng = np.random.default_rng(1)
    stimulus = layer(rng, round(60 * RATE * minutes), 768)
    response = labelled(noisy(rng, driven(rng, stimulus, 100, 3), (0.01, 0.3)), "electrode")
    start = time.perf_counter()
    with peak_memory() as peak:
        model = response.trf.ridge(labelled(stimulus, "feature"), LAGS, folds=FOLDS)
    report("Held-out r", f"{model.score.mean():.3f}, with {(model.status == 0).sum().item()} ok")
    return [
        verdict("Five nested folds", (time.perf_counter() - start) / 60, 15, "minutes"),
        verdict("Peak memory", peak[0], 4, "GB"),
    ]


def race(
    stimulus: xr.DataArray, response: np.ndarray, n: int, peer: object, **options
) -> list[bool]:
    """Let both choose their alphas by five folds of `n` samples, and score them on the rest."""
    start = time.perf_counter()
    model = labelled(response[:n], "electrode").trf.ridge(
        stimulus[:n], LAGS, folds=FOLDS, nested=False, select="error", **options
    )
    ours = time.perf_counter() - start
    predicted = model.trf.predict(stimulus[n:]).values
    ours_r = correlations(predicted, response[n:]).mean()
    report("Ours", f"r = {ours_r:.4f}, in {ours:.1f} s")
    start = time.perf_counter()
    with warnings.catch_warnings(action="ignore"):
        peer.fit(lagged(stimulus.values[:n]), response[:n].astype(np.float32))
        theirs = time.perf_counter() - start
        theirs_r = correlations(peer.predict(lagged(stimulus.values[n:])), response[n:]).mean()
    report("himalaya", f"r = {theirs_r:.4f}")
    return [
        faster("Against himalaya", ours, theirs, 5),
        verdict("Score below himalaya's", 100 * (1 - ours_r / theirs_r), 2, "%"),
    ]


def wide(minutes: float) -> list[bool]:
    from himalaya.kernel_ridge import KernelRidgeCV

    rng, n = np.random.default_rng(2), round(60 * RATE * minutes)
    stimulus = layer(rng, n + 5000, 768)
    response = noisy(rng, driven(rng, stimulus, 100, 3), (0.05, 0.5))
    alphas = n * stimulus.var() * 10.0 ** np.arange(-4, 4)
    peer = KernelRidgeCV(alphas, cv=FOLDS, fit_intercept=True)
    return race(labelled(stimulus, "feature"), response, n, peer)


def banded(minutes: float) -> list[bool]:
    """Ten correlated groups of 1 to 5 features, of which each channel follows about three."""
    from himalaya.ridge import GroupRidgeCV

    rng, n = np.random.default_rng(3), round(60 * RATE * minutes)
    common = layer(rng, n + 15_000, 4)
    groups = [
        layer(rng, len(common), size) + 0.3 * common @ rng.normal(size=(4, size)) for size in SIZES
    ]
    groups = [(group / group.std()).astype(np.float32) for group in groups]
    follows = rng.exponential(size=(10, 100)) * (rng.uniform(size=(10, 100)) < 0.25)
    follows[rng.integers(10, size=100), np.arange(100)] += 1
    signal = sum(own * driven(rng, g, 100, 2) for own, g in zip(follows, groups, strict=True))
    response = noisy(rng, signal / signal.std(axis=0), (0.01, 0.2))
    numbers = np.repeat(np.arange(10), SIZES)
    stimulus = labelled(np.hstack(groups), "feature").assign_coords(group=("feature", numbers))
    search = {"n_iter": 20, "alphas": n * 10.0 ** np.arange(-4, 4), "progress_bar": False}
    peer = GroupRidgeCV(
        numbers.repeat(N_LAGS), solver_params=search, fit_intercept=True, cv=FOLDS, random_state=0
    )
    return race(stimulus, response, n, peer, banded=True)


def words(minutes: float) -> list[bool]:
    """Half of the channels follow two directions of 768-dimensional word vectors."""
    rng, n = np.random.default_rng(4), round(60 * RATE * minutes)
    onsets = np.cumsum(rng.integers(8, 26, n // 8))
    onsets = onsets[onsets < n]
    stimulus = np.zeros((n, 768), np.float32)
    stimulus[onsets] = rng.permutation(layer(rng, len(onsets), 768))
    lags = np.arange(N_LAGS)[:, None] / RATE
    shapes = np.exp(-(((lags - [0.2, 0.45]) / 0.08) ** 2))
    directions = stimulus.T @ stimulus @ rng.normal(size=(768, 2))
    parts = fftconvolve(stimulus @ directions, shapes, axes=0)[:n]
    gains = (
        rng.choice([-1, 1], (2, 10)) * rng.uniform(0.7, 1.4, (2, 10)) / parts.std(axis=0)[:, None]
    )
    signal = parts @ gains
    response = noisy(rng, np.c_[signal / signal.std(axis=0), 0 * signal], (0.2, 0.2))
    model = labelled(response, "electrode").trf.ridge(
        labelled(stimulus, "feature"), LAGS, folds=FOLDS, basis=0.08
    )
    scores = model.score.mean("fold").values
    kernels = model.kernel.transpose("electrode", "feature", "lag").values[:10]
    truth = np.einsum("fk,lk,kc->cfl", directions, shapes, gains)
    alike = correlations(kernels.reshape(10, -1).T, truth.reshape(10, -1).T)
    squares = np.linalg.svd(kernels, compute_uv=False) ** 2
    shares = squares / squares.sum(axis=1, keepdims=True)
    predicted = model.trf.predict(labelled(stimulus[: n // 2], "feature")).values[:, :10]
    report("Channels that follow the words", f"r = {scores[:10].mean():.3f} of at most 0.447")
    report("Their kernels against the truth", f"r = {alike.min():.2f} to {alike.max():.2f}")
    report("Shares of the first three singular values", str(shares[:, :3].mean(axis=0).round(2)))
    missed = 1 - correlations(predicted, signal[: n // 2]).min()
    return [
        verdict("1 - r of prediction and true signal", missed, 0.1),
        verdict("Mean score of the other channels", abs(scores[10:].mean()), 0.01),
    ]


PARTS = {"full": (full_size, 30), "wide": (wide, 1.5), "banded": (banded, 3), "words": (words, 30)}


def main() -> bool:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=PARTS)
    parser.add_argument("--minutes", type=float, help="of data")
    options = parser.parse_args()
    part, minutes = PARTS[options.part]
    print(machine())
    return all(part(options.minutes or minutes))


if __name__ == "__main__":
    sys.exit(not main())
