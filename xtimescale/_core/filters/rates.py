"""The filters that change a sampling rate."""

import math
from fractions import Fraction
from functools import partial
from typing import Literal

from xtimescale._core.arrays import Floats
from xtimescale._core.errors import InputError
from xtimescale._core.execution.memory import require_memory
from xtimescale._core.filters.designs import chebyshev
from xtimescale._core.filters.streaming import Filter
from xtimescale._core.options import check_number
from xtimescale._core.time_axis import TimeAxis

ResampleMethod = Literal["polyphase", "decimate"]


def rate_change(time: TimeAxis, rate: float, method: ResampleMethod) -> tuple[Filter, TimeAxis]:
    """Return the filter that takes a time axis to a new rate, and the new axis."""
    rate = check_number("rate", rate, above=True)
    if time.size * rate <= time.rate:
        raise InputError(
            f"rate={rate:g} leaves one sample of a signal of {time.size / time.rate:g} s. Give "
            "the new rate in Hz, not the step between samples."
        )
    ratio = (Fraction(rate) / Fraction(time.rate)).limit_denominator(10**9)
    output = TimeAxis(time.start, rate, math.ceil(time.size * ratio))
    require_memory(16.0 * output.size, f"The time stamps at {rate:g} Hz", "Use a lower rate.")
    if ratio == 1:
        return Filter(partial(_every, 1), 0), output
    if method == "polyphase":
        from xtimescale._core.filters.polyphase_kernel import resampling

        return resampling(ratio), output
    if ratio.numerator != 1:
        raise InputError(
            f"method='decimate' divides the rate by a whole number, and {time.rate:.10g} / "
            f"{rate:.10g} is none. Use method='polyphase'."
        )
    from xtimescale._core.filters.zero_phase import recursive

    smoothing = recursive(chebyshev(ratio.denominator))
    return smoothing.then(Filter(partial(_every, ratio.denominator), 0, ratio)), output


def _every(stride: int, rows: Floats, first: int) -> Floats:
    return rows[:, -first % stride :: stride]
