"""The variables of TCI results, and the recorded options that later steps obey."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xtimescale._core.arrays import ArrayLike
from xtimescale._core.measurement import Measurement
from xtimescale._core.results import LAG, Variable
from xtimescale._core.status import STATUS, Status

CURVE = ("segment_duration", "lag")
MIN_CEILING = 0.01
COMPONENT_STATUS = "component_status"

SEGMENT_DURATION = Variable("segment duration", "s", ("segment_duration",))
N_SEGMENTS = Variable("number of segments compared", dims=("segment_duration",), dtype=np.int64)
INTERLEAVED = Variable("the design is interleaved", dims=("segment_duration",), dtype=np.bool_)

CROSS_CONTEXT = {
    "cross_context": Variable("cross-context correlation", dims=CURVE),
    "noise_ceiling": Variable("noise ceiling", dims=CURVE),
    "ceiling_error": Variable("squared error of the noise ceiling", dims=CURVE),
    "status": STATUS,
}

EVIDENCE = {
    "calibrated_p_value": Variable("p-value against other orders of the segments"),
    "misfit": Variable("departure from a window with one peak, against that of noise"),
    "earliness": Variable("evidence that the response starts before its sound, as a z-score"),
    "profile_width": Variable("width of the window that fits the profile", "s"),
    "profile_center": Variable("center of the window that fits the profile", "s"),
    "bad_share": Variable("share of presentations that are shown to be bad"),
    "course_share": Variable("share of the variance in a course that all sequences have"),
    "drift_share": Variable("share of the variance in drift"),
    "filter_signature": Variable("number that tells the known filter from others"),
    "filter_low_edge": Variable("low edge of an undeclared filter", "Hz"),
    "filter_high_edge": Variable("high edge of an undeclared filter", "Hz"),
}
# What the trends add is 0 without them, so that it can be averaged along with the curves.
TRENDS = {
    f"trend_{name}": Variable(f"what trends add to the {own.long_name}", dims=CURVE, dtype="f4")
    for name, own in CROSS_CONTEXT.items()
    if own.dims
}
CORRELATIONS = CROSS_CONTEXT | EVIDENCE | TRENDS

WINDOW = {
    "width": Variable("integration width", "s"),
    "center": Variable("integration center", "s"),
    "delay": Variable("start of the integration window", "s"),
    "window_shape": Variable("shape of the Gamma window"),
    "boundary_strength": Variable("strength of boundary effects"),
}

FIT = {
    **WINDOW,
    "loss": Variable("prediction loss"),
    "p_value": Variable("p-value against the phase-scrambled null"),
    "status": STATUS,
    "prediction": Variable("predicted cross-context correlation", dims=CURVE),
}
EFFICIENT = {"response_weight": Variable("weight of the responses' likelihood in the estimate")}
INTERVAL = {
    "width_low": Variable("lower end of the width's interval", "s"),
    "width_high": Variable("upper end of the width's interval", "s"),
    "center_low": Variable("lower end of the center's interval", "s"),
    "center_high": Variable("upper end of the center's interval", "s"),
    "width_std_error": Variable("standard error of the width", "octaves"),
    "center_std_error": Variable("standard error of the center", "s"),
}
# Of the log width, the center and the log shape. It is passed between steps, and is in no result.
PROPERTIES = ("window_row", "window_column")
OWN_COVARIANCE = {"own_covariance": Variable("covariance of a window", dims=PROPERTIES)}
NULL_LOSS = Variable("best loss after phase scrambling", dims=("permutation",))

RELIABILITY = {
    "r": Variable("test-retest correlation"),
    "p_value": Variable("p-value against permuted or shifted sequences"),
    "n_left_out": Variable("number of loud or flat presentations left out"),
    "status": STATUS,
}
NULL_R = Variable("test-retest correlation of permuted or shifted sequences", dims=("permutation",))
PERMUTATION = Variable("permutation", dims=("permutation",), dtype=np.int64)


def curve_coords(durations: ArrayLike, lags: ArrayLike) -> dict[str, xr.Variable]:
    """Return the coordinates of the curves, from seconds."""
    return {"segment_duration": SEGMENT_DURATION.of(durations), "lag": LAG.of(lags)}


def with_component_flags(fit: xr.Dataset) -> xr.Dataset:
    """Let the flag of a component, which its response carries, come before that of its window."""
    if COMPONENT_STATUS not in fit.coords:
        return fit
    flag, own = fit[COMPONENT_STATUS].variable, fit["status"].variable
    status = own.where(flag == Status.OK, flag).astype(own.dtype)
    return fit.assign(status=own.copy(data=status.data))


@dataclass(frozen=True)
class Recorded:
    """How correlations or a fit were made. None is for what they do not record."""

    crossfade: float | None = None
    noise_free: bool = False
    method: str | None = None
    widths: list[float] | None = None
    delays: list[float] | None = None
    window_shapes: list[float] | None = None
    boundary_strengths: list[float] | None = None
    min_ceiling: float = MIN_CEILING
    bias_correction: bool = True
    measurement: dict[str, Any] | None = None
    measurement_given: bool = False
    sampling_rate: float | None = None
    surroundings: dict[str, Any] | None = None

    def filters(self) -> tuple[Measurement | None, Measurement | None]:
        """Return the filter that the fit allows for, and the one that it ignores.

        The published method keeps its numbers, unless it was given a kernel.
        """
        known = None if self.measurement is None else Measurement.from_recorded(self.measurement)
        allowed = self.measurement_given or self.method == "efficient"
        return (known, None) if allowed else (None, known)
