"""The summed evidence against direct sums, and what a single electrode shows."""

import numpy as np
import pytest

from tests.tci.checks.subjects import RATE, delayed, discharge, parts
from xtimescale.tci.checks.evidence import _correlate
from xtimescale.tci.checks.presentations import bad_share, loud_presentations
from xtimescale.tci.checks.spectra import grid_for


def test_products_equal_sums_over_electrodes_and_times():
    grid = grid_for(60, RATE)
    rng, shape = np.random.default_rng(0), (3, 11, grid.frequencies.size)
    spectra = rng.standard_normal(shape) + 1j * rng.standard_normal(shape)
    spectra[..., 0] = 0
    products = np.empty((11, 11, 2 * grid.reach + 1))
    _correlate(spectra, grid, products)
    signals = np.fft.irfft(spectra, grid.n_fft)
    for first, second, at in np.ndindex(products.shape):
        later = np.roll(signals[:, second], at - grid.reach, axis=-1)
        assert products[first, second, at] == pytest.approx((signals[:, first] * later).sum())


@pytest.mark.parametrize("level", [0, 0.3, 1, 5])
def test_good_electrodes_show_nothing(level):
    signal, noise = parts(electrodes=10)
    channels = level * signal * np.c_[[0.8, 1, 1, 1.25]] + noise * np.c_[[1.2, 1, 0.8, 1]]
    channels[:, 0, 0], channels[:, 1, 1, 200:500] = np.nan, np.nan
    assert [bad_share(channel, RATE) for channel in channels] == [0] * 10


@pytest.mark.parametrize(
    ("fault", "share"),
    [("loud", 0.25), ("flat", 0.25), ("playlist", 0.25), ("late", 0.25), ("dead", 1 / 24)],
)
def test_faults_are_counted(fault, share):
    signal, noise = (part[0] for part in parts())
    if fault == "playlist":
        signal[:, 0] = np.roll(signal[:, 0], 1, axis=0)
    signal[:, 0] = delayed(signal[:, 0], 0.015 * (fault == "late"))
    signal[0, 0] *= fault != "dead"
    channel = signal + noise
    channel[:, 0] *= {"loud": 3, "flat": 0}.get(fault, 1)
    assert bad_share(channel, RATE) == pytest.approx(share)
    assert loud_presentations(channel, RATE).sum() == 6 * (fault == "loud")


def test_jitter_and_discharges():
    signal, noise = (part[0] for part in parts())
    jitter = np.random.default_rng(0).normal(0, 0.01, (6, 4))
    assert bad_share(delayed(signal, jitter) + noise, RATE) >= 0.25
    # Against this response's time scale, 2 ms do not matter however clearly they show.
    assert bad_share(delayed(signal, [0, 0, 0, 0.002]) + noise / 10, RATE) == 0
    for at in (100, 300, 500):
        discharge(noise[:, 0], at, 20)
    assert bad_share(signal + noise, RATE) == 0.25


@pytest.mark.parametrize("shape", [(1, 2, 2), (1, 2, 16), (2, 2, 17), (1, 3, 40), (3, 2, 300)])
def test_little_or_odd_data(shape):
    noise = np.random.default_rng(0).standard_normal(shape)
    gaps = np.where(noise > 0, np.nan, noise)
    for channel in (
        noise,
        gaps,
        noise * np.nan,
        noise * 0,
        noise * 0 + noise[:, :1],
        noise * 1e-30,
    ):
        assert bad_share(channel, RATE) == 0
