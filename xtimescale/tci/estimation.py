"""From responses to integration windows in one call."""

from collections.abc import Iterable

import xarray as xr

from xtimescale._core.arrays import ArrayLike
from xtimescale._core.errors import warn
from xtimescale._core.results import recorded_parameters
from xtimescale.tci.correlation.contexts import Boundary, Contexts
from xtimescale.tci.correlation.cross_context import TimeRanges, cross_context, excluded_samples
from xtimescale.tci.designs.design import Design
from xtimescale.tci.fit.bank import Model
from xtimescale.tci.fit.curves import checked_model, model_of
from xtimescale.tci.fit.efficient.pieces import MAX_PIECES, cut
from xtimescale.tci.fit.efficient.refinement import Recording
from xtimescale.tci.fit.fitting import MIN_CEILING, Method, checked_settings, fit_channels
from xtimescale.tci.response import DEFAULT_LAGS, Alignment, align, checked_repetitions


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

    Returns
    -------
    xarray.Dataset
        `width`, `center` and `delay` in seconds, `window_shape`, `boundary_strength`, `loss`,
        `p_value` and `status` (...); `prediction`, `cross_context`, `noise_ceiling` and
        `ceiling_error` (..., segment_duration, lag); `n_segments`. Lazy if `response` is.

    Examples
    --------
    >>> import xtimescale as xt
    >>> audio, design = xt.tci.make_stimuli(xt.simulate.sounds())
    >>> response = xt.simulate.responses(audio, width=[0.1, 0.3], center=[0.1, 0.4])
    >>> response.tci.estimate(design).center.values.round(1)
    array([0.1, 0.4])
    """
    response = checked_repetitions(response, noise_free)
    # A mistake in the fit's options should not wait for the correlations to finish.
    alignment = align(response, design, lags, lag_step)
    settings = checked_settings(
        method, n_null, seed, min_ceiling, bias_correction, keep_null, interval
    )
    checked_model(
        alignment.lags,
        design.segment_durations,
        design.crossfade if crossfade is None else crossfade,
        (widths, delays, window_shapes, boundary_strengths),
    )
    cc = cross_context(
        response,
        design,
        lags=lags,
        lag_step=lag_step,
        contexts=contexts,
        boundary=boundary,
        exclude_sources=exclude_sources,
        exclude_times=exclude_times,
        noise_free=noise_free,
    )
    model = model_of(cc, crossfade, widths, delays, window_shapes, boundary_strengths)
    recording = _recording(cc, model, design, alignment) if method == "efficient" else None
    responses = (response, recording) if recording else None
    return fit_channels(cc, model, settings, keep_null, responses)


def _recording(
    cc: xr.Dataset, model: Model, design: Design, alignment: Alignment
) -> Recording | None:
    """Prepare the likelihood, unless the options restrict the fit in a way that it cannot obey."""
    options = recorded_parameters(cc)
    if (options["contexts"], options["boundary"], options["exclude_sources"]) != ("all", "any", []):
        return None
    if len(model.grid.widths) == 1 or len(model.grid.delays) == 1:
        return None
    if (pieces := cut(design, model.crossfade)) is None:
        warn(
            f"The segments of {design!r} do not fall on one grid of at most {MAX_PIECES:,} pieces "
            "of sound, so the efficient method uses the correlations alone, and gains less."
        )
        return None
    excluded = excluded_samples(alignment.time, options["exclude_times"])
    return Recording(pieces, alignment.sequences(list(pieces.labels)), alignment.time, excluded)
