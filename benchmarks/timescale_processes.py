"""Simulated recordings with a known timescale, made without any of the estimator's code.

A case is a tuple of ingredients. Each changes a continuous recording of an Ornstein-Uhlenbeck
process of variance 1, which is then filtered and cut into epochs of 1 s at 1 kHz.
"""

import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import xarray as xr
from scipy.signal import butter, lfilter, sosfilt

import xtimescale as xt

RATE, EPOCHS, TAUS = 1000, 200, (0.01, 0.15)
# Seconds at each end that are thrown away, for the processes and the filters to settle.
MARGIN = 5
BATCH = 50

ADDED = ("white noise", "alpha", "high-pass", "low-pass", "drift", "second timescale")
SINGLES = [(), *((name,) for name in ADDED)]
PAIRS = list(combinations(ADDED, 2))
OUTSIDE = [
    (name,)
    for name in (
        "power law alone",
        "power law",
        "bursty rhythm",
        "heavy tails",
        "changing variance",
        "artifacts",
        "undeclared high-pass",
        "undeclared coupling",
        "undeclared low-pass",
    )
]
UNTIDY = [(name,) for name in ("unequal epochs", "missing epochs", "gaps", "line noise")]
SPIKES = [
    ("spikes",),
    ("spikes", "trial rates"),
    ("spikes", "refractory"),
    ("spikes", "trial rates", "refractory"),
    ("spikes", "bursts"),
    ("spikes", "regular"),
    ("spikes", "steady rate"),
    ("spikes", "steady rate", "regular"),
    ("spikes", "steady rate", "bursts"),
]

# Batches take turns between these. Each is a band, a method and an order for `prep.bandpass`.
FILTERS = {
    "high-pass": [((2, None), "butterworth", 4), ((2, None), "fir", None)],
    "low-pass": [((None, 30), "butterworth", 4), ((None, 40), "fir", None)],
    "undeclared high-pass": [((1, None), "butterworth", 2), ((1, None), "fir", None)],
    "undeclared low-pass": [((None, 100), "butterworth", 2), ((None, 40), "fir", None)],
}


@dataclass(frozen=True)
class Batch:
    """Epochs (channel, trial, time), with each channel's true timescale and number of components.

    Of two timescales, the true one has more variance. It is NaN where there is none.
    """

    epochs: xr.DataArray
    tau: np.ndarray
    n_components: int


def name_of(case: tuple[str, ...]) -> str:
    return " + ".join(case).capitalize() or "Clean"


def log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def exponential(rng: np.random.Generator, tau: float, size: int, rate: float = RATE) -> np.ndarray:
    """Sample a stationary Ornstein-Uhlenbeck process of variance 1."""
    kept = np.exp(-1 / (tau * rate))
    kicks = rng.normal(size=size) * np.sqrt(1 - kept**2)
    kicks[0] = rng.normal()
    return lfilter([1], [1, -kept], kicks)


def _scaled(values: np.ndarray, variance: float) -> np.ndarray:
    return (values - values.mean()) * np.sqrt(variance) / values.std()


def _alpha(rng: np.random.Generator, size: int) -> np.ndarray:
    """Drive a resonator with noise. Its spectrum is that of a second-order autoregression."""
    radius = np.exp(-1 / (rng.uniform(0.1, 0.4) * RATE))
    turn = 2 * np.pi * rng.uniform(8, 12) / RATE
    return lfilter([1], [1, -2 * radius * np.cos(turn), radius**2], rng.normal(size=size))


def _drift(rng: np.random.Generator, size: int) -> np.ndarray:
    """Return a random walk, or a smooth wander, with a variance of 1 within an epoch."""
    values = rng.normal(size=size)
    if (kind := rng.integers(3)) == 0:
        values = values.cumsum()
    else:
        values = sosfilt(butter(4, (0.2, 0.5)[kind - 1], fs=RATE, output="sos"), values)
    return values / np.sqrt(values.reshape(-1, RATE).var(axis=1).mean())


def _power_law(rng: np.random.Generator, size: int) -> np.ndarray:
    """Return noise with an exponent of 1 to 2, and a variance of 1 within an epoch."""
    hz = np.fft.rfftfreq(size, 1 / RATE)
    gain = np.r_[0, hz[1:] ** (-rng.uniform(1, 2) / 2)]
    values = np.fft.irfft(np.fft.rfft(rng.normal(size=size)) * gain, size)
    return values / np.sqrt(values.reshape(-1, RATE).var(axis=1).mean())


def _bursts(rng: np.random.Generator, size: int) -> np.ndarray:
    """Return bursts of 3 to 8 cycles, about one a second, of a rhythm that is no sinusoid."""
    values, usual = np.zeros(size), rng.uniform(6, 25)
    for start in rng.integers(0, size - 2 * RATE, size // RATE):
        hz = usual * rng.uniform(0.9, 1.1)
        length = int(rng.integers(3, 9) * RATE / hz)
        phase = 2 * np.pi * (hz * np.arange(length) / RATE + rng.uniform())
        wave = np.sin(phase) + 0.25 * np.sin(2 * phase)
        values[start : start + length] += rng.lognormal(0, 0.4) * np.hanning(length) * wave
    return values


def _signal(rng: np.random.Generator, case: tuple[str, ...], tau: float, size: int) -> np.ndarray:
    values = exponential(rng, tau, size)
    if "heavy tails" in case:
        values = _scaled(
            lfilter([1], [1, -np.exp(-1 / (tau * RATE))], rng.standard_t(2.5, size)), 1
        )
    if "changing variance" in case:
        values *= np.exp(0.5 * exponential(rng, 20, size))
    if "power law alone" in case:
        values = _power_law(rng, size)
    if "second timescale" in case:
        ratio = log_uniform(rng, 4, 10)
        while not (others := [t for t in (tau / ratio, tau * ratio) if 0.003 <= t <= 0.15]):
            ratio = log_uniform(rng, 4, 10)
        share = rng.uniform(0.25, 0.4)
        values += np.sqrt(share / (1 - share)) * exponential(rng, rng.choice(others), size)
    if "white noise" in case:
        values += np.sqrt(0.3) * rng.normal(size=size)
    if "alpha" in case:
        values += _scaled(_alpha(rng, size), 0.5)
    if "drift" in case:
        values += np.sqrt(0.7) * _drift(rng, size)
    if "power law" in case:
        values += np.sqrt(0.5) * _power_law(rng, size)
    if "bursty rhythm" in case:
        values += _scaled(_bursts(rng, size), 0.5)
    if "artifacts" in case:
        for start in rng.integers(0, size - RATE, size // (20 * RATE)):
            values[start : start + 300] += rng.normal(0, 10) * np.hanning(300)
    if "line noise" in case:
        hz = rng.choice([50, 60]) + 0.03 * exponential(rng, 30, size)
        phase = 2 * np.pi * hz.cumsum() / RATE
        values += sum(np.sin(k * phase) * 2 / k**2 for k in (1, 2, 3))
    if "undeclared coupling" in case:
        # The capacitor at an amplifier's input.
        values = sosfilt(butter(1, 0.5, "highpass", fs=RATE, output="sos"), values)
    return values


def _counts(rng: np.random.Generator, case: tuple[str, ...], tau: float, size: int) -> np.ndarray:
    """Count the spikes of a unit that fires 20 to 80 a second, at a rate that varies by 70%."""
    # Squared processes sum to a positive rate whose autocorrelation is exactly exponential.
    drive = np.mean([exponential(rng, 2 * tau, size) ** 2 for _ in range(4)], axis=0)
    if "steady rate" in case:
        drive[:] = 1
    expected = drive * log_uniform(rng, 20, 80) / RATE
    if "trial rates" in case:
        expected *= np.repeat(rng.gamma(10, 0.1, size // RATE), RATE)
    counts = rng.poisson(expected)
    if "regular" in case:
        # Keeping every third spike of three times as many gives intervals of a gamma distribution.
        counts = np.diff(rng.poisson(3 * expected).cumsum() // 3, prepend=0)
    if "refractory" in case:
        times = np.repeat(np.arange(size), counts) + rng.uniform(size=counts.sum())
        kept, dead = [-np.inf], rng.uniform(2, 4)
        for time in np.sort(times).tolist():
            if time - kept[-1] > dead:
                kept.append(time)
        counts = np.bincount(np.array(kept[1:], int), minlength=size)
    if "bursts" in case:
        first = np.repeat(np.arange(size), rng.binomial(counts, 0.3))
        counts += np.bincount(first + rng.integers(3, 8, first.size), minlength=size)[:size]
    return counts.astype(float)


def _spoil(rng: np.random.Generator, case: tuple[str, ...], epochs: np.ndarray) -> None:
    """Put NaN into one channel's (trial, time)."""
    if "unequal epochs" in case:
        epochs[np.arange(RATE) >= rng.integers(RATE // 2, RATE + 1, (len(epochs), 1))] = np.nan
    if "missing epochs" in case:
        epochs[rng.uniform(size=len(epochs)) < 0.3] = np.nan
    if "gaps" in case:
        for epoch in np.flatnonzero(rng.uniform(size=len(epochs)) < 0.3):
            start = rng.integers(RATE)
            epochs[epoch, start : start + rng.integers(10, 200)] = np.nan


def batch(
    case: tuple[str, ...], size: int, seed: int, number: int, n_epochs: int = EPOCHS
) -> Batch:
    """Simulate `size` channels. A channel's data do not depend on how many follow it."""
    rng = np.random.default_rng([seed, number, zlib.crc32(name_of(case).encode())])
    samples, make = (n_epochs + 2 * MARGIN) * RATE, _counts if "spikes" in case else _signal
    taus, rows = np.empty(size), np.empty((size, samples))
    for channel, own in enumerate(rng.spawn(size)):
        taus[channel] = log_uniform(own, *TAUS)
        rows[channel] = make(own, case, taus[channel], samples)
    recording = xr.DataArray(rows, {"time": np.arange(samples) / RATE}, ("channel", "time"))
    for name in case:
        if name in FILTERS:
            band, method, order = FILTERS[name][number % 2]
            recording = xt.prep.bandpass(recording, band, method=method, order=order)
            if name.startswith("undeclared"):
                recording.attrs = {}
    values = recording.values[:, MARGIN * RATE : -MARGIN * RATE].reshape(size, n_epochs, RATE)
    for epochs in values:
        _spoil(rng, case, epochs)
    dims, coords = ("channel", "trial", "time"), {"time": np.arange(RATE) / RATE}
    return Batch(
        xr.DataArray(values, coords, dims, attrs=recording.attrs),
        taus * (np.nan if {"power law alone", "steady rate"} & set(case) else 1),
        1 + ("second timescale" in case),
    )


def batches(
    case: tuple[str, ...], count: int, seed: int, n_epochs: int = EPOCHS
) -> Iterator[Batch]:
    """Yield `count` channels in an even number of batches, so that both filters get as many."""
    parts = np.array_split(np.arange(count), 2 * -(-count // (2 * BATCH)))
    for number, part in enumerate(parts):
        if part.size:
            yield batch(case, part.size, seed, number, n_epochs)
