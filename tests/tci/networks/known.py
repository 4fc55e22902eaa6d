"""Models whose windows are known, and stimuli for them."""

from functools import cache

import numpy as np
import xarray as xr
from scipy.signal import fftconvolve

import xtimescale as xt
from tests.tci.oracle import gamma_window

RATE = 2000


@cache
def stimuli(durations, seconds=1.0, crossfade=0.0):
    """Sequences of white noise, whose magnitude has no correlation of its own over time."""
    noise = np.random.default_rng(0).normal(size=(4, round(seconds * RATE)))
    time = np.arange(noise.shape[1]) / RATE
    sounds = xr.DataArray(noise, dims=("source", "time"), coords={"time": time})
    return xt.tci.make_stimuli(sounds, segment_durations=durations, crossfade=crossfade)


def gamma_model(windows, stride=1):
    """Integrate the magnitude over each (width, center, shape), which may reach 0.2 s ahead."""
    ahead = round(0.2 * RATE)
    edges = (np.arange(-ahead, 2 * ahead + 1) - 0.5) / RATE
    kernels = []
    for width, center, shape in windows:
        window = gamma_window(width, shape)
        kernels.append(np.diff(window.cdf(edges - center + window.median())))

    def model(waveform):
        level = np.abs(waveform) - 0.008
        full = fftconvolve(level[np.newaxis], kernels, axes=1)
        return full[:, ahead : ahead + waveform.size : stride]

    return model


def framed(length, stride):
    """The mean and the mean magnitude of frames without padding, for one waveform or a batch."""

    def model(waveform):
        frames = np.lib.stride_tricks.sliding_window_view(waveform, length, -1)[..., ::stride, :]
        return np.stack([frames.mean(axis=-1), np.abs(frames).mean(axis=-1)], axis=-2)

    return model
