"""The coordinates that time-frequency results share, and windows of a time axis."""

import math

from xtimescale._core.errors import InputError
from xtimescale._core.options import check_interval
from xtimescale._core.results import Variable
from xtimescale._core.time_axis import ON_SAMPLE, TimeAxis

FREQUENCY = Variable("frequency", "Hz", ("frequency",))
EDGE = Variable("the wavelet reaches past the epoch", dims=("frequency", "time"), dtype=bool)


def window_samples(name: str, window: object, axis: TimeAxis) -> slice:
    """Return the samples from a window's start up to, but without, its stop."""
    start, stop = check_interval(name, window)
    first, last = (math.ceil((end - axis.start) * axis.rate - ON_SAMPLE) for end in (start, stop))
    if first < 0 or last > axis.size:
        raise InputError(
            f"{name} runs from {start:g} to {stop:g} s, and the epoch from {axis.start:g} to "
            f"{axis.stop:g} s. Give a window within the epoch, or cut longer epochs."
        )
    if last <= first:
        raise InputError(f"{name}={window!r} holds no sample at {axis.rate:g} Hz. Widen it.")
    return slice(first, last)
