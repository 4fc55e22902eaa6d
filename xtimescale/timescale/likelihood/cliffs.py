"""Finding a low-pass that was not declared, so that the fit can stop below it.

Power times the squared frequency levels off for any sum of decays, and rises again with noise. A
rise time or smooth drift makes it fall by 4 in an octave, and a filter by more.
"""

import numpy as np

from xtimescale._core.arrays import Floats
from xtimescale.timescale.likelihood.terms import Basis, Term

# The fall that marks a filter. It is taken from two octaves, as a rhythm may have lifted one.
_STEEP = 8.0
# In cycles per epoch: drift may fall steeply below this.
_LOWEST = 3.0
_STEPS_PER_OCTAVE = 4


def bands_below_cliff(basis: Basis, power: Floats) -> int:
    """Return how many bands lie an octave below where a filter halves the power, or all."""
    octaves = np.log2(basis.centers * basis.span / _LOWEST)
    level = power * basis.centers**2 / basis.table[basis.rows[Term.NOISE].start]
    starts = np.arange(0, octaves[-1] - 0.5, 1 / _STEPS_PER_OCTAVE)
    # Each octave is judged by its lower median, which a peak in it does not move.
    inside = (octaves >= starts[:, None]) & (octaves < starts[:, None] + 1)
    ranked = np.sort(np.where(inside, level, np.nan), axis=1)
    medians = ranked[np.arange(len(starts)), (inside.sum(axis=1) - 1) // 2]
    step = _STEPS_PER_OCTAVE
    before = np.minimum(medians[: -2 * step], medians[step:-step])
    if not len(falls := np.flatnonzero(before > _STEEP * medians[2 * step :])):
        return len(power)
    near = medians[falls[0] : falls[0] + 2 * step]
    halved = starts[falls[0] + np.flatnonzero(near >= np.nanmax(near) / 2)[-1]] + 0.5
    return int(np.searchsorted(octaves, halved - 1, "right"))
