"""The early auditory system of Yang, Wang and Shamma (1992), with filters of our own design.

With linear hair cells, all that precedes the rectifier is one linear filter per channel. Rectifying
its output gives 1/pi of its Hilbert envelope, plus ripple at the carrier and above, which
integration and resampling remove. So only that envelope is computed, from the channel's own bins.
"""

from fractions import Fraction
from functools import partial

import numpy as np
from scipy import fft, signal

from xtimescale._core.arrays import Array, Floats
from xtimescale._core.execution.cancellation import stop_if_cancelled
from xtimescale._core.filters.polyphase_kernel import resampling
from xtimescale._core.filters.streaming import Filter
from xtimescale.sound.blocks import Band, Grid, Subbands, by_blocks

PER_OCTAVE = 24
CENTERS = 180.0 * 2 ** (np.arange(128) / PER_OCTAVE)

# Each zero adds 6 dB per octave to the rising flank, and each further pole to the falling one.
_ZEROS, _POLES = 4, 32
# In units of a channel's best frequency. Above it, the gain is under 1e-4.
_REACH = 1.45


def cochlear_filter(frequency: Floats) -> Array:
    """Return the complex gain of a differentiated Butterworth low-pass with its corner at 1."""
    poles = signal.buttap(_POLES)[1]
    gain: Array = (1j * frequency) ** _ZEROS
    for pole in poles:
        gain /= 1j * frequency - pole
    return gain


def _inhibited(frequency: Floats) -> Array:
    """Subtract from each filter its upper neighbour."""
    gain: Array = cochlear_filter(frequency) - cochlear_filter(frequency / 2 ** (1 / PER_OCTAVE))
    return gain


def _integrate(pole: float, rows: Floats, first: int) -> Floats:
    integrated: Floats = signal.lfilter([(1 - pole) / 2] * 2, [1, -pole], rows)
    return integrated


def periphery(
    rate: float, ratio: Fraction, centers: Floats, time_constant: float, *, mean: bool
) -> Filter:
    """Make the filter that gives the channels at `centers` Hz, or their `mean`."""
    grid = Grid.of(rate, ratio)
    frequency = fft.rfftfreq(grid.size, 1 / rate)
    # All channels have one shape. It is placed and scaled by the tone that it answers best.
    relative = np.linspace(0, 2 * _REACH, 2**16)
    shape = _inhibited(relative)
    best = np.abs(shape).argmax()
    relative, shape = relative / relative[best], shape / np.abs(shape[best])

    smoothers, bands = dict[int, Filter](), []
    for center in centers:
        stop_if_cancelled()
        gain = np.interp(frequency[frequency < _REACH * center] / center, relative, shape)
        stride = min(1 << ((grid.size // gain.size).bit_length() - 1), grid.longest_stride)
        if stride not in smoothers:
            # The bilinear transform delays slow changes by the time constant at any stride.
            steps = 2 * time_constant * rate / stride
            leaky = Filter(partial(_integrate, (steps - 1) / (steps + 1)), 0)
            smoother = resampling(ratio * stride)
            smoothers[stride] = leaky.then(smoother) if time_constant else smoother
        bands.append(Band(0, gain, stride, smoothers[stride]))
    mixing = np.full(centers.size, 1 / centers.size) if mean else np.eye(centers.size)
    apply = partial(by_blocks, grid, Subbands(tuple(bands), 1.0, mixing), mixing.shape[:-1])
    labels = () if mean else tuple(centers.tolist())
    return Filter(apply, grid.size - grid.margin, ratio, None, labels)
