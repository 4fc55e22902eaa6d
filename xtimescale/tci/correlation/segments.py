"""Segment-aligned response matrices."""

from functools import partial

import numpy as np
import xarray as xr

from xtimescale._core.arrays import ArrayLike, Floats, Integers
from xtimescale._core.errors import InputError
from xtimescale._core.execution.channels import map_channels
from xtimescale._core.leaving_out import leaves_out_bad_spans
from xtimescale._core.options import check_number
from xtimescale._core.results import LAG, Variable, provenance, text_labels
from xtimescale.tci.correlation.contexts import Context, find_contexts
from xtimescale.tci.designs.design import Design
from xtimescale.tci.designs.waveforms import sequence_name
from xtimescale.tci.response import DEFAULT_LAGS, align

_DIMS = ("context", "segment", "lag")


@leaves_out_bad_spans("response")
def segment_aligned(
    response: xr.DataArray,
    design: Design,
    segment_duration: float,
    *,
    lags: tuple[float, float] = DEFAULT_LAGS,
    lag_step: float | None = None,
) -> xr.DataArray:
    """Cut out the response to each segment of one duration, in each of its contexts.

    These are the matrices whose columns `cross_context` correlates (Norman-Haignere et al. 2022,
    Fig. 2a).

    Parameters
    ----------
    response : (sequence, repetition, time, ...)
    design
        What was played.
    segment_duration
        One of the design's durations, in seconds. It may be rounded.
    lags, lag_step
        As in `cross_context`.

    Returns
    -------
    xarray.DataArray
        (..., repetition, context, segment, lag), interpolated linearly, and NaN off the
        recording or where no segment of a longer context holds all of the shorter one. `context`
        is labelled by sequence, or by duration and order where these are not one sequence each,
        with `context_type` "random" or "natural". Along `segment` lie `segment_source` and
        `segment_source_onset`.

    Examples
    --------
    >>> import xtimescale as xt
    >>> audio, design = xt.tci.make_stimuli(xt.simulate.sounds(4))
    >>> response = xt.simulate.responses(audio, width=0.1, center=0.1)
    >>> dict(response.tci.segment_aligned(design, 0.5, lags=(0, 1)).sizes)
    {'repetition': 4, 'context': 6, 'segment': 16, 'lag': 101}
    """
    alignment = align(response, design, lags, lag_step)
    duration = _known_duration(design, segment_duration)
    segments, contexts = find_contexts(design, duration)
    kinds = ["random" if context.duration == duration else "natural" for context in contexts]
    cut = partial(
        _cut,
        sequences=alignment.sequences(np.array([context.sequences for context in contexts])),
        onsets=alignment.onset_samples(np.array([context.onsets for context in contexts])),
        lags=alignment.lag_samples(),
    )
    units = str(response.attrs.get("units", "1"))
    result = map_channels(
        cut,
        [(response, ("sequence", "time"))],
        {"segment_aligned": Variable("segment-aligned response", units, _DIMS)},
        coords={
            "context": text_labels("context", _labels(contexts)),
            "context_type": text_labels("context", kinds),
            "segment": xr.Variable("segment", np.arange(len(segments))),
            "segment_source": text_labels("segment", segments["source"]),
            "segment_source_onset": Variable("onset in the source", "s", ("segment",)).of(
                segments["source_onset"]
            ),
            "lag": LAG.of(alignment.lags.values),
        },
        name="segment-aligned",
    )
    parameters = {
        "segment_duration": duration,
        "lags": [float(lag) for lag in lags],
        "lag_step": 1 / alignment.lags.rate,
    }
    matrices = result["segment_aligned"].transpose(..., "repetition", *_DIMS)
    return matrices.assign_attrs(provenance("tci.segment_aligned", parameters))


def _labels(contexts: list[Context]) -> list[str]:
    played = [str(label) for context in contexts for label in set(context.sequences)]
    if len(played) == len(set(played)) == len(contexts):
        return played
    return [sequence_name(context.duration, context.number + 1) for context in contexts]


def _known_duration(design: Design, asked: float) -> float:
    asked = check_number("segment_duration", asked, above=True)
    nearest = min(design.segment_durations, key=lambda duration: abs(duration - asked))
    if abs(nearest - asked) > 0.02 * nearest:
        known = ", ".join(f"{duration:g}" for duration in design.segment_durations)
        raise InputError(f"The design has no segments of {asked:g} s. It has {known} s.")
    return nearest


def _cut(traces: Floats, sequences: Integers, onsets: Floats, lags: Floats) -> dict[str, ArrayLike]:
    from xtimescale.tci.correlation.correlation_kernel import read_segments, split_positions

    size = onsets.shape[1] * lags.size
    matrices = np.empty((len(onsets), 1, size))
    single = np.ascontiguousarray(traces[..., np.newaxis], np.float64)
    samples, fractions = np.empty(size, np.intp), np.empty(size)
    for matrix, own, starts in zip(matrices, sequences, onsets, strict=True):
        split_positions((starts[:, np.newaxis] + lags).ravel(), 0.0, samples, fractions)
        read_segments(single, np.repeat(own, lags.size), samples, fractions, 0, matrix)
    return {"segment_aligned": matrices.reshape(*onsets.shape, lags.size)}
