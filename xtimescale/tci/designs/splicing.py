"""Joining segments with raised-cosine crossfades. Times are in samples, and may be fractional."""

import math
from collections.abc import Sequence

import numpy as np

from xtimescale._core.arrays import Floats, Integers
from xtimescale._core.time_axis import ON_SAMPLE

PAPER_CROSSFADE = 0.03125
# In seconds, how far a stated crossfade may be off from having been rounded to milliseconds.
CROSSFADE_ROUNDING = 5.1e-4


def fade_in(times: Floats | Integers, crossfade: float) -> Floats:
    """Return the gain of a fade that is centred on time 0 and lasts `crossfade` in all.

    Examples
    --------
    >>> fade_in(np.arange(-3, 4), 4).round(2).tolist()
    [0.0, 0.0, 0.15, 0.5, 0.85, 1.0, 1.0]
    """
    if not crossfade:
        return (times > -ON_SAMPLE).astype(np.float64)
    gain: Floats = 0.5 + 0.5 * np.sin(np.pi * np.clip(times / crossfade, -0.5, 0.5))
    return gain


def splice(segments: Sequence[tuple[Floats, int, float]], crossfade: float) -> Floats:
    """Play segments, each given as a source, its number among those of its length, and that length.

    Each segment is placed from its own exact onset, to the nearest sample, so that rounding
    cannot accumulate.
    """
    lengths, kinds = np.unique([length for _, _, length in segments], return_inverse=True)
    played = np.eye(lengths.size)[kinds]
    counts = np.vstack([np.zeros(lengths.size), played.cumsum(axis=0)])
    edges = (counts * lengths).sum(axis=1).tolist()
    numbers = np.array([number for _, number, _ in segments])
    shifts = np.rint(((numbers[:, None] * played - counts[:-1]) * lengths).sum(axis=1)).astype(int)
    end = edges[-1]
    sequence = np.zeros(round(end))
    for position, (source, _, _) in enumerate(segments):
        start, stop, shift = edges[position], edges[position + 1], shifts[position]
        times = np.arange(
            max(math.floor(start - crossfade / 2), 0),
            min(math.ceil(stop + crossfade / 2), sequence.size),
        )
        # At the ends of the sequence, only the inner half of the fade's time is there to use.
        if position:
            rise = fade_in(times - start, crossfade)
        else:
            rise = fade_in(times - crossfade / 4, crossfade / 2)
        if position < len(segments) - 1:
            fall = 1 - fade_in(times - stop, crossfade)
        else:
            fall = 1 - fade_in(times - end + crossfade / 4, crossfade / 2)
        sequence[times] += rise * fall * source[_mirrored(times + shift, source.size)]
    return sequence


def _mirrored(indices: Integers, size: int) -> Integers:
    """Reflect indices about the first and the last sample."""
    folded: Integers = size - 1 - np.abs(size - 1 - indices % (2 * size - 2))
    return folded
