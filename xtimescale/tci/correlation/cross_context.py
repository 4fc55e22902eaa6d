"""The cross-context correlation and its noise ceiling."""

from collections.abc import Iterable, Sequence

import numpy as np
import xarray as xr

from xtimescale._core.arrays import ArrayLike, Booleans, Floats
from xtimescale._core.errors import InputError, warn
from xtimescale._core.execution.channels import map_channels
from xtimescale._core.options import check_interval
from xtimescale._core.results import LAG, provenance
from xtimescale._core.status import Status, screen
from xtimescale._core.time_axis import ON_SAMPLE, TimeAxis
from xtimescale.tci.correlation.contexts import (
    Boundary,
    Comparisons,
    Contexts,
    plan_comparisons,
    source_labels,
)
from xtimescale.tci.designs.design import Design
from xtimescale.tci.response import (
    DEFAULT_LAGS,
    RESPONSE_DIMS,
    Alignment,
    align,
    checked_repetitions,
    screen_repetitions,
)
from xtimescale.tci.variables import CROSS_CONTEXT, N_SEGMENTS, SEGMENT_DURATION

TimeRanges = tuple[float, float] | Sequence[tuple[float, float]]


def cross_context(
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
) -> xr.Dataset:
    """Correlate the responses to the same segments in different contexts.

    Follows Norman-Haignere et al. (2022), Nature Human Behaviour 6, 455-469.

    Parameters
    ----------
    response : (sequence, repetition, time, ...)
        Time 0 is the start of each sequence. NaN means not recorded.
    design
        What was played. Its sequences are matched to the response's by label.
    lags
        The first and last lag after segment onset, in seconds, both included.
    lag_step
        Seconds between lags; by default the sampling period. A larger step saves time and
        memory at high sampling rates, but skips samples: it does not average them.
    contexts
        "random" compares orders of the same duration, "natural" compares each segment with
        itself inside longer segments, and "all" pools both.
    boundary
        Keep a segment only if it is at the "left" or "right" edge of the longer one, or if it is
        not: "not_left", "not_right", "neither". The last three rule out random contexts, in which
        a segment is at both edges.
    exclude_sources
        Labels of sources whose segments are left out.
    exclude_times
        One or more (start, stop) in seconds, both included, that count as not recorded in every
        sequence.
    noise_free
        The response is that of a model without noise. It has one repetition, or no such dim, and
        its ceiling is 1. Noise would be taken for an effect of context, and widen the window.

    Returns
    -------
    xarray.Dataset
        `cross_context`, `noise_ceiling` and `ceiling_error` (..., segment_duration, lag),
        `n_segments` (segment_duration) and `status` (...). Lazy if `response` is.

    Examples
    --------
    >>> import xtimescale as xt
    >>> audio, design = xt.tci.make_stimuli(xt.simulate.sounds(4))
    >>> response = xt.simulate.responses(audio, width=0.1, center=0.1)
    >>> cc = response.tci.cross_context(design, lags=(0, 1))
    >>> dict(cc.cross_context.sizes)
    {'segment_duration': 7, 'lag': 101}
    """
    response = checked_repetitions(response, noise_free)
    alignment = align(response, design, lags, lag_step)
    excluded_sources = [] if exclude_sources is None else source_labels(design, exclude_sources)
    plan, n_segments = plan_comparisons(design, contexts, boundary, excluded_sources)
    ranges = [] if exclude_times is None else _time_ranges(exclude_times)
    excluded = excluded_samples(alignment.time, ranges)
    if noise_free:
        _question_frames(plan, alignment, design.segment_durations[0])

    result = map_channels(
        (_NoiseFree if noise_free else _Correlator)(plan, len(n_segments), alignment, excluded),
        [(response, RESPONSE_DIMS)],
        CROSS_CONTEXT,
        coords={
            "segment_duration": SEGMENT_DURATION.of(design.segment_durations),
            "lag": LAG.of(alignment.lags.values),
        },
        name="cross-context",
    )

    result["n_segments"] = N_SEGMENTS.of(n_segments)
    parameters = {
        "lags": [float(lag) for lag in lags],
        "lag_step": 1 / alignment.lags.rate,
        "contexts": contexts,
        "boundary": boundary,
        "exclude_sources": excluded_sources,
        "exclude_times": ranges,
        "noise_free": bool(noise_free),
        "crossfade": design.crossfade,
    }
    return result.assign_attrs(provenance("tci.cross_context", parameters))


def _time_ranges(given: TimeRanges) -> list[tuple[float, float]]:
    nested = isinstance(given, Iterable) and all(isinstance(item, Iterable) for item in given)
    return [check_interval("exclude_times", item) for item in (given if nested else [given])]


def excluded_samples(time: TimeAxis, ranges: list[tuple[float, float]]) -> Booleans:
    """Mark the samples that lie in any of the ranges."""
    excluded, slack = np.zeros(time.size, dtype=bool), ON_SAMPLE / time.rate
    for start, stop in ranges:
        inside = (time.values >= start - slack) & (time.values <= stop + slack)
        excluded |= inside
        if not inside.any() or excluded.all():
            raise InputError(
                f"exclude_times ({start:g}, {stop:g}) leaves out "
                f"{'all' if inside.any() else 'none'} of the response, which covers "
                f"{time.start:g} to {time.stop:g} s. Give seconds from the start of a sequence."
            )
    return excluded


def _question_frames(plan: list[Comparisons], alignment: Alignment, shortest: float) -> None:
    """Warn if coarse frames are read in between. A mix of two has a longer window than either."""
    step = 1 / alignment.time.rate
    if step < shortest / 2 * (1 - ON_SAMPLE):
        return

    def between(samples: Floats) -> bool:
        return bool((np.abs(samples - np.rint(samples)) > 0.01).any())

    onsets = alignment.onset_samples(np.concatenate([np.ravel(group.onsets) for group in plan]))
    if between(onsets - onsets[0]):
        fix = f"Make the segment durations multiples of {step:g} s."
    elif between(reads := onsets[0] + alignment.lag_samples()):
        first = alignment.lags.start - reads[0] % 1 * step
        fix = f"Start the lags on a frame, as at {first:.10g} s, and step by whole frames."
    else:
        return
    warn(
        f"The lags fall between frames that are {step:g} s apart. Interpolating them widens the "
        f"windows by up to that much, and the shortest segments last {shortest:g} s. {fix}"
    )


class _Correlator:
    """Correlates one channel of shape (sequence, repetition, time)."""

    def __init__(
        self, plan: list[Comparisons], n_durations: int, alignment: Alignment, excluded: Booleans
    ) -> None:
        self.groups = [
            (
                group.duration_index,
                alignment.sequences(group.sequences),
                alignment.onset_samples(np.array(group.onsets)),
                np.array(group.pairs, dtype=np.intp),
            )
            for group in plan
        ]
        self.n_durations = n_durations
        self.lags = alignment.lag_samples()
        self.excluded = excluded

    def __call__(self, channel: Floats) -> dict[str, ArrayLike]:
        from xtimescale.tci.correlation.correlation_kernel import sum_correlations

        channel = channel.astype(np.float64)
        channel[..., self.excluded] = np.nan
        if (status := screen_repetitions(channel)) != Status.OK:
            return {"status": status}
        traces = np.ascontiguousarray(channel[:, ~np.isnan(channel).all(axis=(0, 2))])

        totals = np.zeros((3, 2, self.n_durations, self.lags.size))
        for duration, sequences, onsets, pairs in self.groups:
            sums = sum_correlations(traces, sequences, onsets, self.lags, pairs)
            totals[:, :, duration] += onsets.shape[1] * sums
        across, first, second = totals[:, 0] / np.where(totals[:, 1] > 0, totals[:, 1], np.nan)
        if np.isnan(across).all():
            status = Status.TOO_FEW_SEQUENCES
        elif np.isnan(first + second).all():
            status = Status.TOO_FEW_REPETITIONS
        return {
            "cross_context": across,
            "noise_ceiling": (first + second) / 2,
            "ceiling_error": ((first - second) / 2) ** 2,
            "status": status,
        }


class _NoiseFree(_Correlator):
    """Correlates one channel whose single repetition stands for all."""

    def __call__(self, channel: Floats) -> dict[str, ArrayLike]:
        from xtimescale.tci.correlation.correlation_kernel import sum_noise_free_correlations

        traces = channel.astype(np.float64)
        traces[..., self.excluded] = np.nan
        if (status := screen(traces)) != Status.OK:
            return {"status": status}
        totals = np.zeros((2, self.n_durations, self.lags.size))
        for duration, sequences, onsets, pairs in self.groups:
            sums = sum_noise_free_correlations(traces, sequences, onsets, self.lags, pairs)
            totals[:, duration] += onsets.shape[1] * sums
        ceiling = np.where(totals[1] > 0, 1.0, np.nan)
        return {
            "cross_context": totals[0] / (totals[1] * ceiling),
            "noise_ceiling": ceiling,
            "ceiling_error": 0 * ceiling,
            "status": Status.OK if totals[1].any() else Status.TOO_FEW_SEQUENCES,
        }
