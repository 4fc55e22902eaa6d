"""Adding up the responses to each segment over its contexts, compiled."""

import numpy as np

from xtimescale._core.arrays import Floats, Integers
from xtimescale._core.execution.jit import kernel


@kernel
def add_contexts(
    phases: Floats, sequences: Integers, starts: Integers, first: int, stop: int, out: Floats
) -> None:
    """Add the samples from `starts` (context, segment) on to the columns `first:stop` of `out`.

    `phases` (sequence, phase, place) holds sample `place * step + phase`, so what is read at every
    `step` samples lies side by side.
    """
    step, column = phases.shape[1], np.uintp(first)
    for s in range(starts.shape[1]):
        for c in range(starts.shape[0]):
            own, phase, place = sequences[c, s], starts[c, s] % step, np.uintp(starts[c, s] // step)
            for lag in range(np.uintp(stop - first)):
                out[s, column + lag] += phases[own, phase, place + lag]
