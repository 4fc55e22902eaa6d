"""Whether the evidence against the method's assumptions matters to the window that was found."""

import math
from dataclasses import dataclass

import numpy as np

from xtimescale._core.status import Status
from xtimescale.tci import calibration
from xtimescale.tci.checks.filter_signs import Edges

# A fault matters if it changes the width by this factor.
MATERIAL = 1.15


@dataclass(frozen=True)
class Findings:
    """The variables of `EVIDENCE` that a status rests on. NaN speaks against nothing."""

    misfit: float = math.nan
    earliness: float = math.nan
    profile_width: float = math.nan
    profile_center: float = math.nan
    bad_share: float = math.nan
    course_share: float = math.nan
    drift_share: float = math.nan
    filter_low_edge: float = math.nan
    filter_high_edge: float = math.nan


def flag(
    found: Findings,
    ignored: Edges,
    width: float,
    *,
    steady_width: float,
    astray: bool,
    causal: bool,
) -> Status:
    """Name the first fault that matters, with causes before their symptoms.

    Parameters
    ----------
    ignored
        The edges of a filter that the signal's history holds and the fit does not allow for.
    steady_width
        The width without the response's trends: NaN if it then has none, and `width` if it has no
        trends or the fit has left them out.
    astray
        Whether the window rests on correlations that cannot be trusted, and the profile disagrees.
    causal
        Whether the window must not start before its sound.
    """
    fitted = calibration.FITTED
    if found.bad_share > 0:
        return Status.BAD_PRESENTATION
    low, high = (
        np.fmax(found.filter_low_edge, ignored.low),
        np.fmin(found.filter_high_edge, ignored.high),
    )
    if low * width > fitted.high_pass_cycles or high * width < fitted.low_pass_cycles:
        return Status.UNDECLARED_FILTER
    # Drift only adds noise, so it takes far more of it than of a course to move a window.
    if found.drift_share > 20 * found.course_share:
        if not 1 / MATERIAL <= width / steady_width <= MATERIAL:
            return Status.DRIFT
    # A course repeats but belongs to no segment, which widens a window. Every response has one
    # while its window first fills, so the profile, which is free of it, must agree.
    elif not width <= MATERIAL * steady_width and not width <= MATERIAL * found.profile_width:
        return Status.SHARED_COURSE
    if found.misfit > fitted.most_misfit or astray:
        return Status.POOR_FIT
    if causal and found.earliness > fitted.most_earliness:
        return Status.STARTS_BEFORE_SOUND
    return Status.OK
