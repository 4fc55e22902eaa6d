"""Finding lost samples among time stamps that jitter.

A stamp's *lateness* is how far, in samples, it lies after the place that its sample would have in
an unbroken recording. Jitter makes lateness wander and come back. Lost samples raise it for good,
and a clock that differs from the amplifier's tilts it.
"""

from itertools import pairwise

import numpy as np
import pandas as pd

from xtimescale._core.arrays import Floats


def breaks(lateness: Floats, window: int, doubt: float) -> list[int]:
    """Return the rows at which lateness changes for good."""
    # Losses never lower lateness, so the farthest that it falls back measures jitter alone.
    ahead = pd.Series(lateness[::-1]).rolling(window + 1, min_periods=1).min().to_numpy()[::-1]
    jitter = float((lateness - ahead).max())
    sudden = np.flatnonzero(np.diff(lateness) > jitter + min(doubt, jitter) + 0.5) + 1
    # A smaller loss hides among single stamps, but moves the median of many.
    edges = [0, *sudden.tolist(), lateness.size]
    stretches = {start: lateness[start:stop] for start, stop in pairwise(edges)}
    long = {start: part for start, part in stretches.items() if part.size >= 2 * window}
    if not long:
        return edges[1:-1]
    scatter = np.concatenate(
        [np.abs(part - running_median(part, window)) for part in long.values()]
    )
    least = max(0.75, 2 * float(np.quantile(scatter, 0.68)) + doubt)
    gradual = [
        start + at for start, part in long.items() for at in _gradual_breaks(part, window, least)
    ]
    return sorted({*edges[1:-1], *gradual})


def _gradual_breaks(lateness: Floats, window: int, least: float) -> list[int]:
    """Return where the medians of the windows before and after differ by more than `least`."""
    medians = pd.Series(lateness).rolling(window).median().to_numpy()[window - 1 :]
    change = medians[window:] - medians[:-window]
    found = []
    while abs(change[peak := int(np.abs(change).argmax())]) > least:
        # The step is where the running sum about the middle level turns.
        middle = (medians[peak] + medians[peak + window]) / 2
        side = np.sign((lateness[peak : peak + 2 * window] - middle) * change[peak])
        at = peak + 1 + int(side[:-1].cumsum().argmin())
        found.append(at)
        change[max(0, min(peak, at - 2 * window + 1)) : max(at, peak + 1)] = 0
    return found


def running_median(lateness: Floats, window: int) -> Floats:
    """Return the lateness without its jitter."""
    return pd.Series(lateness).rolling(window | 1, center=True, min_periods=1).median().to_numpy()
