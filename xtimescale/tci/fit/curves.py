"""Reading cross-context correlations as the input of a window model."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from xtimescale._core.arrays import Floats
from xtimescale._core.dims import require_dims
from xtimescale._core.errors import InputError, warn
from xtimescale._core.execution.channels import Input
from xtimescale._core.execution.memory import require_memory
from xtimescale._core.measurement import Measurement
from xtimescale._core.options import check_number
from xtimescale._core.results import require_variables
from xtimescale._core.time_axis import TimeAxis, seconds, time_axis
from xtimescale.tci.fit.bank import Model
from xtimescale.tci.fit.grid import PAPER_DELAY_STEP, Axes, make_grid
from xtimescale.tci.fit.interleaved_overlaps import Surroundings
from xtimescale.tci.variables import Recorded

MEASURED = ("cross_context", "noise_ceiling", "ceiling_error", "n_segments")
LAYOUT = ("lag", "segment_duration")


class Curves(NamedTuple):
    """One channel's variables of `MEASURED`. The first three are (lag, duration)."""

    curve: Floats
    ceiling: Floats
    error: Floats
    n_segments: Floats


def require_curves(cc: xr.Dataset) -> None:
    """Refuse anything but cross-context correlations with their ceiling."""
    fix = (
        "Pass the whole result of response.tci.cross_context(design), or call "
        "response.tci.estimate(design)."
    )
    require_variables(cc, MEASURED, fix)
    for name in MEASURED[:3]:
        require_dims(cc[name], LAYOUT, name)


def curve_inputs(cc: xr.Dataset) -> list[Input]:
    """Return the measured variables, each to be consumed as (lag, duration)."""
    counts = (cc["n_segments"], LAYOUT[1:])
    return [*((cc[name], LAYOUT) for name in MEASURED[:3]), counts]


def model_of(cc: xr.Dataset, axes: Axes, crossfade: float | None, recorded: Recorded) -> Model:
    """Set up the predictions for the lags and durations of `cc`, which recorded its options."""
    if "interleaved" in cc.coords and not recorded.surroundings:
        raise InputError(
            "The correlations are of an interleaved design, and have lost the attributes that "
            "describe it. Copy them back, as with cc.assign_attrs(original.attrs)."
        )
    if crossfade is None:
        crossfade = recorded.crossfade
    if crossfade is None:
        warn("The correlations do not record a crossfade, so none is assumed. Pass crossfade=.")
        crossfade = 0.0
    durations = tuple(seconds(cc, "segment_duration").tolist())
    lags, allowed = time_axis(cc, "lag"), recorded.filters()[0]
    around = recorded.surroundings and Surroundings.from_recorded(recorded.surroundings)
    return checked_model(
        lags, durations, axes, crossfade, recorded.noise_free, allowed, around or None
    )


def checked_model(
    lags: TimeAxis,
    durations: tuple[float, ...],
    axes: Axes,
    crossfade: float,
    noise_free: bool,
    measurement: Measurement | None = None,
    surroundings: Surroundings | None = None,
) -> Model:
    """Make a model from the grid's `axes`, if it makes sense and fits in memory."""
    if lags.size < 5:
        raise InputError(f"A window cannot be fitted to {lags.size} lags. Use 5 or more.")
    shortest = check_number("Each segment_duration", min(durations), above=True)
    if shortest >= 10:
        raise InputError(
            f"The shortest segment_duration is {shortest:g}, which looks like milliseconds. "
            "Give seconds, or set its units to 'ms'."
        )
    # Durations that have been through a spreadsheet may be rounded below the crossfade.
    if check_number("crossfade", crossfade) > 1.02 * shortest:
        raise InputError(
            f"crossfade={crossfade:g} is longer than the shortest segments ({shortest:g} s). "
            "Give it in seconds."
        )
    grid = make_grid(lags.rate, shortest, axes, causal=not noise_free)
    model = Model(grid, lags, durations, float(crossfade), measurement, surroundings)
    for name, given in (("widths", model.grid.widths), ("delays", np.abs(model.grid.delays))):
        if max(given) > 10 * max(1.0, max(durations)):
            raise InputError(
                f"{name} reach {max(given):g}, far beyond the longest segments "
                f"({max(durations):g} s). Give them in seconds."
            )
    require_memory(
        1.5 * model.bank_bytes(),
        f"The predictions of {np.prod(model.grid.shape):,} windows at {lags.size:,} lags",
        "Use a larger lag_step in cross_context, a smaller grid, or delays that are multiples of "
        f"the lag step ({1 / lags.rate:g} s).",
    )
    if (
        axes.delays is None
        and not isinstance(axes.widths, str)
        and grid.widths[0] < PAPER_DELAY_STEP
    ):
        warn(
            f"The widths go down to {model.grid.widths[0]:g} s, and the default delays are "
            f"{PAPER_DELAY_STEP:g} s apart, so a short window may fall between them. Give delays= "
            "in finer steps."
        )
    return model
