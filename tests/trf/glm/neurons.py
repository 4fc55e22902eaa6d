"""Simulated neurons: Poisson ones with an exponential output, and ones that are not."""

import numpy as np
import xarray as xr

RATE = 100
KINDS = ("poisson", "overdispersed", "refractory", "threshold", "saturating", "linear", "squaring")


def simulate(kind="poisson", n_neurons=2, n_times=1000, n_features=4, count=0.2, seed=0):
    """Return counts (unit, time) with a mean of about `count`, and a stimulus (time, feature)."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(n_times, n_features))
    x += np.roll(x, 1, axis=0) + np.roll(x, 2, axis=0)
    lags = np.arange(16)[:, None]
    peaks = rng.uniform(2, 5, n_neurons)
    kernels = np.exp(-0.5 * (lags - peaks) ** 2) - 0.4 * np.exp(-0.125 * (lags - peaks - 4) ** 2)
    tuned = x @ rng.normal(size=(n_features, n_neurons))
    drive = np.array([np.convolve(a, b)[:n_times] for a, b in zip(tuned.T, kernels.T, strict=True)])
    drive /= drive.std(axis=1, keepdims=True)
    rate = {
        "threshold": np.maximum(drive, 0),
        "saturating": 1 / (1 + np.exp(-4 * drive)),
        "linear": np.maximum(drive + 3, 0),
        "squaring": (drive + 0.5) ** 2,
    }.get(kind, np.exp(drive))
    rate *= count / rate.mean(axis=1, keepdims=True)
    if kind == "overdispersed":
        rate *= rng.gamma(0.5, 2, rate.shape)
    counts = rng.poisson(rate).astype(float)
    if kind == "refractory":
        counts = counts.clip(max=1)
        for time in range(1, n_times):
            counts[:, time] *= 1 - counts[:, time - 1]
    time = np.arange(n_times) / RATE
    return (
        xr.DataArray(counts, {"unit": [f"U{n}" for n in range(n_neurons)], "time": time}),
        xr.DataArray(x, {"time": time, "feature": [f"f{n}" for n in range(n_features)]}),
    )
