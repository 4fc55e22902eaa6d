"""Compiled loops of the test for a response: shifted means, and runs beyond their bounds."""

import numpy as np

from xtimescale._core.arrays import Floats, Integers
from xtimescale._core.execution.jit import kernel


@kernel
def add_shifted(
    totals: Floats, trial: Floats, shifts: Integers, n_baseline: int, first: int
) -> None:
    """Add to `totals` (surrogate, time) a trial, less its baseline, at each of `shifts`.

    `trial` (time,) wraps around, and starts at its baseline of `n_baseline` samples. `totals`
    starts at its sample `first`. With the trial laid twice end to end, a shifted window is a slice
    and its baseline the difference of two cumulative sums.
    """
    twice = np.concatenate((trial, trial))
    sums = np.zeros(len(twice) + 1)
    sums[1:] = np.cumsum(twice)
    for row, shift in enumerate(shifts):
        level = (sums[shift + n_baseline] - sums[shift]) / n_baseline
        total, window = totals[row], twice[shift + first :]
        for sample in range(len(total)):
            total[sample] += window[sample] - level


@kernel
def greatest_masses(means: Floats, low: Floats, high: Floats) -> Floats:
    """Return the greatest absolute sum over a run beyond one bound, for each row of `means`."""
    greatest = np.zeros(len(means))
    for row in range(len(means)):
        above, below, most = 0.0, 0.0, 0.0
        for sample in range(means.shape[1]):
            value = means[row, sample]
            above = above + abs(value) if value > high[sample] else 0.0
            below = below + abs(value) if value < low[sample] else 0.0
            most = max(most, above, below)
        greatest[row] = most
    return greatest
