"""Whether the evidence against the method's assumptions matters to the window that was found."""

import math
from dataclasses import dataclass

import numpy as np

from xtimescale._core.measurement import Measurement
from xtimescale._core.status import Status
from xtimescale.tci import calibration
from xtimescale.tci.fit.bank import Model

# A fault matters if it changes the width by this factor.
MATERIAL = 1.15
# A width that is off the profile's by this share has gone astray.
_ASTRAY = 0.25
# What noise alone exceeds once in 200: as a chi-square over its 15 or so degrees of freedom, and as
# the z-score of a window that starts exactly with its sound.
MOST_MISFIT, MOST_EARLINESS = 2.2, 2.6
# Drift only adds noise, so it takes this many times as much of it as of a course to move a window.
_DRIFT_FOR_COURSE = 20


@dataclass(frozen=True)
class Findings:
    """The variables of `EVIDENCE` that a status rests on. NaN speaks against nothing.

    `counted` is 1 for a response that is made of spikes. It is not stored.
    """

    counted: float = 0.0
    calibrated_p_value: float = math.nan
    misfit: float = math.nan
    earliness: float = math.nan
    profile_width: float = math.nan
    profile_center: float = math.nan
    bad_share: float = math.nan
    course_share: float = math.nan
    drift_share: float = math.nan
    filter_signature: float = math.nan
    filter_low_edge: float = math.nan
    filter_high_edge: float = math.nan


def unresolved(
    width: float, profile_width: float, model: Model, rate: float | None, *, by_likelihood: bool
) -> bool:
    """Whether a width lies beyond what the segments, or samples at this `rate`, can tell apart."""
    if len(model.grid.widths) == 1:
        return False
    limits = calibration.RESOLVED
    # Far below the shortest segments the correlations scatter widely, and the profile does not.
    surest = width if by_likelihood else np.fmax(width, profile_width)
    most = limits.longest_by_likelihood if by_likelihood else limits.longest
    return bool(
        surest < limits.shortest * min(model.durations)
        or width * (rate or math.inf) < limits.samples
        or width > most * max(model.durations)
    )


def second_opinion(width: float, profile_width: float, model: Model, *, faint: bool) -> Status:
    """Hold a width that only the correlations gave against the profile's.

    A response that is not additive makes the profile too narrow, and never too wide. So a profile
    that is narrower counts only if it lies below the grid, or if the ceiling is `faint`.
    """
    widths = model.grid.widths
    if len(widths) == 1:
        return Status.OK
    if width > (1 + _ASTRAY) * profile_width:
        if MATERIAL * profile_width < widths[0]:
            return Status.WIDTH_AT_EDGE
        return Status.POOR_FIT if faint else Status.OK
    rough = faint or model.surroundings is not None
    return Status.POOR_FIT if rough and width < (1 - _ASTRAY) * profile_width else Status.OK


class Judge:
    """Names the first fault that matters to a window, with causes before their symptoms."""

    def __init__(
        self, allowed: Measurement | None, ignored: Measurement | None, *, causal: bool
    ) -> None:
        """Take the known filters that the fit allows for and ignores.

        `causal` says that a window must not start before its sound.
        """
        self._allowed, self._ignored, self._causal = _edges(allowed), _edges(ignored), causal
        self._signature = signature(allowed or ignored)

    def __call__(
        self, found: Findings, width: float, steady_width: float, *, by_likelihood: bool
    ) -> Status:
        """Judge a window.

        `steady_width` is the width without the response's trends, or NaN if it then has none. It is
        `width` if there are no trends, or if the fit has left them out.
        """
        if found.bad_share > 0:
            return Status.BAD_PRESENTATION
        # Results that were joined keep the filter of one of them, or of none.
        if abs(found.filter_signature - self._signature) > 0.03:
            return Status.UNDECLARED_FILTER
        seen = found.filter_low_edge, found.filter_high_edge
        if _matters(seen, width) or _matters(self._ignored, width):
            return Status.UNDECLARED_FILTER
        if found.drift_share > _DRIFT_FOR_COURSE * found.course_share:
            if not 1 / MATERIAL <= width / steady_width <= MATERIAL:
                return Status.DRIFT
        # A course repeats but belongs to no segment, which widens a window. Every response has one
        # while its window first fills, so the profile, which is free of it, must agree.
        elif not width <= MATERIAL * np.fmax(steady_width, found.profile_width):
            return Status.SHARED_COURSE
        # Through a strong filter the correlations' model is only rough, and needs a second opinion.
        rough = not by_likelihood and _matters(self._allowed, width)
        astray = rough and abs(math.log(width / found.profile_width)) > math.log(MATERIAL)
        if astray or found.misfit > MOST_MISFIT:
            return Status.POOR_FIT
        if self._causal and found.earliness > MOST_EARLINESS:
            return Status.STARTS_BEFORE_SOUND
        return Status.OK


def signature(measurement: Measurement | None) -> float:
    """Sum a filter up in a number, which is 1 for no filter and about the same for like ones.

    Examples
    --------
    >>> signature(None), round(signature(Measurement.of(0.02, 0.01, [1])), 2)
    (1.0, 0.6)
    """
    if measurement is None:
        return 1.0
    transfer = measurement.transfer(2.0 ** np.arange(-2, 4))
    return float(np.mean(transfer.real + transfer.imag))


def _edges(measurement: Measurement | None) -> tuple[float, float]:
    """Return the low and the high edge in Hz that a known filter would show in the noise."""
    if measurement is None:
        return math.nan, math.nan
    hz = np.geomspace(0.01, 0.5 / measurement.step, 400)
    gain = np.abs(measurement.transfer(hz))
    peak, lost = hz[gain.argmax()], hz[gain < gain.max() / 2]
    low, high = lost[lost < peak], lost[lost > peak]
    # A smooth filter shows in the noise an octave above where it has halved the amplitude.
    return low[-1] if low.size else math.nan, 2 * high[0] if high.size else math.nan


def _matters(edges: tuple[float, float], width: float) -> bool:
    low, high = (edge * width for edge in edges)
    return low > calibration.FITTED.high_pass_cycles or high < calibration.FITTED.low_pass_cycles
