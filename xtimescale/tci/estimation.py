"""From responses to integration windows in one call."""

from collections.abc import Iterable
from dataclasses import asdict, replace
from functools import partial

import numpy as np
import xarray as xr

from xtimescale._core.arrays import ArrayLike, Floats
from xtimescale._core.errors import warn
from xtimescale._core.execution.channels import map_channels
from xtimescale._core.leaving_out import leaves_out_bad_spans
from xtimescale._core.results import provenance
from xtimescale.tci.correlation.contexts import Boundary, Contexts
from xtimescale.tci.correlation.cross_context import (
    Correlator,
    Declared,
    Options,
    TimeRanges,
    history,
)
from xtimescale.tci.designs.design import Design
from xtimescale.tci.fit.bank import Model
from xtimescale.tci.fit.curves import checked_model
from xtimescale.tci.fit.efficient.pieces import cut
from xtimescale.tci.fit.efficient.refinement import Recording
from xtimescale.tci.fit.fitting import Fitter, Method, Settings
from xtimescale.tci.fit.grid import Axes
from xtimescale.tci.response import (
    DEFAULT_LAGS,
    RESPONSE_DIMS,
    Alignment,
    align,
    checked_repetitions,
)
from xtimescale.tci.variables import (
    CORRELATIONS,
    MIN_CEILING,
    N_SEGMENTS,
    OWN_COVARIANCE,
    PROPERTIES,
    Recorded,
    curve_coords,
    with_component_flags,
)


@leaves_out_bad_spans("response")
def estimate(
    response: xr.DataArray,
    design: Design,
    *,
    lags: tuple[float, float] = DEFAULT_LAGS,
    lag_step: float | None = None,
    contexts: Contexts = "all",
    boundary: Boundary = "any",
    exclude_sources: Iterable[object] | None = None,
    exclude_times: TimeRanges | None = None,
    noise_free: bool = False,
    n_null: int = 100,
    seed: int | None = 0,
    method: Method = "published",
    interval: float | None = None,
    widths: ArrayLike | None = None,
    delays: ArrayLike | None = None,
    window_shapes: ArrayLike | None = None,
    boundary_strengths: ArrayLike | None = None,
    crossfade: float | None = None,
    min_ceiling: float = MIN_CEILING,
    bias_correction: bool = True,
    keep_null: bool = False,
    measurement: Declared = "auto",
) -> xr.Dataset:
    """Estimate each channel's integration window by temporal context invariance.

    This is `cross_context` followed by `fit`. The defaults are those of Norman-Haignere et al.
    (2022), Nature Human Behaviour 6, 455-469.

    Parameters
    ----------
    response : (sequence, repetition, time, ...)
        Time 0 is the start of each sequence. NaN means not recorded.
    design
        What was played. Its sequences are matched to the response's by label.
    lags, lag_step, contexts, boundary, exclude_sources, exclude_times, noise_free
        Which responses are compared; see `xtimescale.tci.cross_context`.
    n_null, seed, keep_null
        The significance test; see `xtimescale.tci.fit`. `n_null=0` skips it.
    method
        "published" is the paper's grid search. "efficient" goes on to a likelihood of the
        responses themselves, which about halves the error, and adds `response_weight`. With
        `contexts`, `boundary` or `exclude_sources` it has only the correlations, as `fit` has.
    interval
        A level such as 0.9 adds confidence intervals; see `xtimescale.tci.fit`.
    widths, delays, window_shapes, boundary_strengths
        The search; see `xtimescale.tci.fit`.
    crossfade, min_ceiling, bias_correction
        The prediction and its loss; see `xtimescale.tci.fit`.
    measurement
        All that lies between the neurons and the array, as a linear filter. A kernel (lag,) in
        seconds, of any scale, causal or not, is allowed for by both methods. "auto" takes what
        `xtimescale.prep` recorded: the efficient method allows for that, and the published one
        flags the windows that it changes. None takes no filter.

    Returns
    -------
    xarray.Dataset
        `width`, `center` and `delay` in seconds, `window_shape`, `boundary_strength`, `loss`,
        `p_value`, `calibrated_p_value`, `misfit` and `status` (...); `prediction`, `cross_context`,
        `noise_ceiling` and `ceiling_error` (..., segment_duration, lag); `n_segments`; and the
        evidence behind `status`. Lazy if `response` is.

    Notes
    -----
    The efficient likelihood uses every sample of a sequence, whatever `lags` is. It allows for a
    window between a Gamma density and a boxcar or a heavier tail, an output that bends, a gain that
    varies with the segment duration, a response to the joins, a shift of each sequence, and noise
    of any spectrum. It sees only the additive part of a response, so its width is raised as more
    variance is left unexplained. That correction comes from the paper's spectrotemporal model, and
    other nonlinearities may need more or less.

    An efficient width stays within `widths`, but its delay is not held to `delays`, and its shape
    may reach 30 if `window_shapes` spans 5. `loss` and `p_value` remain those of the published
    search. The efficient `prediction` is that of curves without drift or a shared course.

    An interval is Gaussian, in log for the width. It takes a single value for `delays` to be right,
    and a single value for `widths` has none. Each distinct remainder of `delays` after whole lags
    costs as much as a grid of its own.

    Examples
    --------
    >>> import xtimescale as xt
    >>> audio, design = xt.tci.make_stimuli(xt.simulate.sounds())
    >>> response = xt.simulate.responses(audio, width=[0.1, 0.3], center=[0.1, 0.4])
    >>> response.tci.estimate(design).center.values.round(1)
    array([0.1, 0.4])
    """
    # Every mistake is refused here, before any channel is computed.
    response = checked_repetitions(response, noise_free)
    alignment = align(response, design, lags, lag_step)
    options = Options.checked(
        design, alignment, lags, contexts, boundary, exclude_sources, exclude_times, noise_free
    ).seen_through(response, measurement)
    settings = Settings.checked(
        method, n_null, seed, min_ceiling, bias_correction, interval, keep_null
    )
    axes = Axes(widths, delays, window_shapes, boundary_strengths).for_method(method)
    return estimate_checked(response, design, alignment, options, settings, axes, crossfade)


def estimate_checked(
    response: xr.DataArray,
    design: Design,
    alignment: Alignment,
    options: Options,
    settings: Settings,
    axes: Axes,
    crossfade: float | None = None,
    *,
    with_covariance: bool = False,
) -> xr.Dataset:
    """Do as `estimate` does. `with_covariance` adds what a joint fit of conditions needs."""
    method, noise_free = settings.method, options.noise_free
    crossfade = design.crossfade if crossfade is None else crossfade
    allowed, ignored = Recorded(
        method=method, measurement=options.measurement, measurement_given=options.measurement_given
    ).filters()
    durations = design.segment_durations
    model = checked_model(alignment.lags, durations, axes, crossfade, noise_free, allowed)
    correlator = Correlator(design, alignment, replace(options, crossfade=model.crossfade))
    model = replace(model, surroundings=correlator.surroundings)
    recording = _recording(design, alignment, options, model) if method == "efficient" else None
    fitter = Fitter(model, settings, ignored, alignment.time.rate, recording)
    coords = curve_coords(durations, alignment.lags.values) | correlator.coords | fitter.coords
    if with_covariance:
        coords |= {dim: xr.Variable(dim, np.arange(3)) for dim in PROPERTIES}

    result = map_channels(
        partial(_estimate_channel, correlator, fitter),
        [(response, RESPONSE_DIMS)],
        fitter.variables | CORRELATIONS | (OWN_COVARIANCE if with_covariance else {}),
        coords=coords,
        name="estimate-windows",
    )

    result["n_segments"] = N_SEGMENTS.of(correlator.n_segments)
    parameters = asdict(options) | correlator.parameters | history(response) | fitter.parameters
    return with_component_flags(result).assign_attrs(provenance("tci.fit", parameters))


def _estimate_channel(
    correlator: Correlator, fitter: Fitter, channel: Floats
) -> dict[str, ArrayLike]:
    """Correlate and fit one channel of shape (sequence, repetition, time)."""
    found = correlator(channel)
    if "cross_context" not in found:
        return found
    by_lag = {
        name: np.transpose(values).copy() for name, values in found.items() if name != "detrended"
    }
    response = np.asarray(found["detrended"]) if "detrended" in found else None
    return found | fitter(by_lag | {"n_segments": correlator.n_segments}, response)


def _recording(
    design: Design, alignment: Alignment, options: Options, model: Model
) -> Recording | None:
    """Prepare the likelihood, unless the options restrict the fit in a way that it cannot obey."""
    if options.restricted or len(model.grid.widths) == 1 or len(model.grid.delays) == 1:
        return None
    if (pieces := cut(design, model.crossfade)) is None:
        warn(
            f"{design!r} has more sound than the likelihood takes, which is 64 s under segments of "
            "16 or 31 ms. The efficient method uses the correlations alone, and gains less."
        )
        return None
    return Recording(pieces, alignment.sequences(list(pieces.labels)), alignment.time)
