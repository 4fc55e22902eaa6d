"""Null samples: their size, their labels, and phase scrambling."""

from functools import lru_cache

import numpy as np
import xarray as xr

from xtimescale._core.arrays import Floats, Integers
from xtimescale._core.errors import InputError
from xtimescale._core.limits import REFITS, Limit
from xtimescale._core.options import check_flag
from xtimescale._core.random import stream
from xtimescale.tci.variables import PERMUTATION


def check_null_size(size: int, keep_null: bool, limit: Limit = REFITS) -> int:
    """Return a number of null samples that is 0 or enough to fit a Gaussian."""
    if limit.count("n_null", size) == 1:
        raise InputError("n_null=1 gives no spread to test against. Use 0 to skip the test.")
    if check_flag("keep_null", keep_null) and not size:
        raise InputError("keep_null=True has nothing to keep with n_null=0.")
    return int(size)


def null_coords(size: int, keep_null: bool) -> dict[str, xr.Variable]:
    """Return the coordinate of a null that is kept in the result."""
    return {"permutation": PERMUTATION.of(np.arange(size))} if keep_null else {}


@lru_cache(maxsize=2)
def phase_shuffles(n_null: int, n_lags: int, seed: int) -> Integers:
    """Draw orders (n_null, frequency) of the frequencies above 0 and below Nyquist."""
    keys = stream(seed, "tci.fit").random((n_null, (n_lags - 1) // 2))
    orders = 1 + np.argsort(keys, axis=1)
    orders.flags.writeable = False
    return orders


def scramble_phases(curves: Floats, shuffles: Integers) -> Floats:
    """Turn curves (lag, duration) into nulls (shuffle, lag, duration) with the same spectra.

    Lags that are NaN enter as their curve's mean.
    """
    present = ~np.isnan(curves)
    mean = np.where(present, curves, 0.0).sum(axis=0) / np.maximum(present.sum(axis=0), 1)
    spectrum = np.fft.rfft(np.where(present, curves, mean), axis=0)
    scrambled = np.repeat(spectrum[np.newaxis], len(shuffles), axis=0)
    positive = slice(1, 1 + shuffles.shape[1])
    scrambled[:, positive] = np.abs(spectrum[positive]) * np.exp(1j * np.angle(spectrum))[shuffles]
    return np.fft.irfft(scrambled, len(curves), axis=1)
