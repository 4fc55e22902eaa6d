"""The cross-context correlation and its noise ceiling."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any, Literal, Self, get_args

import numpy as np
import xarray as xr

from xtimescale._core.arrays import ArrayLike, Booleans, Floats
from xtimescale._core.errors import InputError, warn
from xtimescale._core.execution.channels import map_channels
from xtimescale._core.leaving_out import leaves_out_bad_spans
from xtimescale._core.measurement import Measurement, measurement_of
from xtimescale._core.options import check_choice, check_interval
from xtimescale._core.results import origin_of, provenance
from xtimescale._core.status import Status, screen
from xtimescale._core.time_axis import ON_SAMPLE, TimeAxis
from xtimescale.tci.checks.assumptions import Examiner
from xtimescale.tci.checks.recurrence import Group
from xtimescale.tci.checks.trends import without_onset
from xtimescale.tci.correlation.contexts import (
    Boundary,
    Comparisons,
    Contexts,
    plan_comparisons,
    source_labels,
)
from xtimescale.tci.correlation.pooling import Pooler, whole_step
from xtimescale.tci.correlation.surroundings import surroundings_of
from xtimescale.tci.designs.design import Design
from xtimescale.tci.response import (
    DEFAULT_LAGS,
    RESPONSE_DIMS,
    Alignment,
    align,
    checked_repetitions,
    screen_repetitions,
)
from xtimescale.tci.variables import CORRELATIONS, INTERLEAVED, N_SEGMENTS, TRENDS, curve_coords

TimeRanges = tuple[float, float] | Sequence[tuple[float, float]]
Declared = xr.DataArray | Literal["auto"] | None

# Trends change a width by about their share of the reliable variance, so smaller ones are let be.
_LEAST_TREND = 0.08
# In Hz: the frequencies at which windows are told apart.
_WINDOW_BAND = np.linspace(0, 10, 41)


@leaves_out_bad_spans("response")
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
    measurement: Declared = "auto",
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
    measurement
        All that lies between the neurons and the array, as a linear filter. A kernel (lag,) in
        seconds, of any scale, causal or not, is allowed for by both methods. "auto" takes what
        `xtimescale.prep` recorded: the efficient method allows for that, and the published one
        flags the windows that it changes. None takes no filter.

    Returns
    -------
    xarray.Dataset
        `cross_context`, `noise_ceiling` and `ceiling_error` (..., segment_duration, lag),
        `n_segments` (segment_duration) and `status` (...). Also `calibrated_p_value`, `misfit` and
        the other evidence that `fit` turns into flags. Lazy if `response` is.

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
    options = Options.checked(
        design, alignment, lags, contexts, boundary, exclude_sources, exclude_times, noise_free
    ).seen_through(response, measurement)
    correlator = Correlator(design, alignment, options)

    result = map_channels(
        correlator,
        [(response, RESPONSE_DIMS)],
        CORRELATIONS,
        coords=curve_coords(design.segment_durations, alignment.lags.values) | correlator.coords,
        name="cross-context",
    )

    result["n_segments"] = N_SEGMENTS.of(correlator.n_segments)
    parameters = asdict(options) | correlator.parameters | history(response)
    return result.assign_attrs(provenance("tci.cross_context", parameters))


def history(response: xr.DataArray) -> dict[str, Any]:
    """Return what was done to a response, to be nested in the parameters of its result."""
    return {"input": origin_of(response)} if "xtimescale_format" in response.attrs else {}


@dataclass(frozen=True)
class Options:
    """Which responses are compared, as a result records it."""

    lags: tuple[float, float]
    lag_step: float
    contexts: Contexts
    boundary: Boundary
    exclude_sources: list[str]
    exclude_times: list[tuple[float, float]]
    noise_free: bool
    crossfade: float
    measurement: dict[str, Any] | None = None
    measurement_given: bool = False

    @classmethod
    def checked(
        cls,
        design: Design,
        alignment: Alignment,
        lags: tuple[float, float],
        contexts: Contexts,
        boundary: Boundary,
        exclude_sources: Iterable[object] | None,
        exclude_times: TimeRanges | None,
        noise_free: bool,
    ) -> Self:
        """Check the options of `cross_context`, and fill in their defaults."""
        check_choice("contexts", contexts, get_args(Contexts))
        check_choice("boundary", boundary, get_args(Boundary))
        return cls(
            check_interval("lags", lags),
            1 / alignment.lags.rate,
            contexts,
            boundary,
            [] if exclude_sources is None else source_labels(design, exclude_sources),
            [] if exclude_times is None else _time_ranges(exclude_times),
            bool(noise_free),
            design.crossfade,
        )

    def seen_through(self, response: xr.DataArray, measurement: Declared) -> Self:
        """Add the filter that `measurement` declares for a response."""
        known = measurement_of(response, measurement)
        given = isinstance(measurement, xr.DataArray)
        if known and not given and np.abs(known.transfer(_WINDOW_BAND)).max() < 0.1:
            warn(
                "The response's history holds a filter that passes nothing below 10 Hz, so a step "
                "that was not recorded, such as taking an envelope, must have followed. No filter "
                "is allowed for. Use .prep.band_envelope, or pass measurement=."
            )
            known = None
        return replace(
            self,
            measurement=None if known is None else known.recorded(),
            measurement_given=given,
        )

    @property
    def restricted(self) -> bool:
        """Whether some contexts or segments are left out."""
        return (self.contexts, self.boundary, self.exclude_sources) != ("all", "any", [])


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


def _spans(design: Design, alignment: Alignment) -> dict[int, slice]:
    """Return the samples at which each sequence is heard, by its position in the response."""
    table, spans = design.to_table(), {}
    for label, rows in table.groupby("sequence"):
        ends = np.array([rows["onset"].min(), (rows["onset"] + rows["segment_duration"]).max()])
        first, last = np.ceil(alignment.onset_samples(ends) - ON_SAMPLE).clip(0).astype(int)
        spans[alignment.sequence_index[str(label)]] = slice(first, last)
    return spans


class Correlator:
    """Correlates one channel of shape (sequence, repetition, time)."""

    def __init__(self, design: Design, alignment: Alignment, options: Options) -> None:
        plan, n_segments = plan_comparisons(
            design, options.contexts, options.boundary, options.exclude_sources
        )
        self.groups: list[Group] = [
            (
                group.duration_index,
                alignment.sequences(group.sequences),
                alignment.onset_samples(group.onsets),
                np.array(group.pairs, dtype=np.intp),
            )
            for group in plan
        ]
        self.n_segments = np.array(n_segments)
        self.surroundings = surroundings_of(design, plan)
        self.lags = alignment.lag_samples()
        in_step = whole_step(self.lags)
        self.pooler = Pooler(self.groups, self.lags, options.noise_free) if in_step else None
        spread = any(np.ptp(sequences, axis=1).any() for _, sequences, _, _ in self.groups)
        self.levelled = _spans(design, alignment) if spread else {}
        self.excluded = excluded_samples(alignment.time, options.exclude_times)
        self.noise_free, self.time = options.noise_free, alignment.time
        if options.noise_free:
            _question_frames(plan, alignment, design.segment_durations[0])
        known = options.measurement and Measurement.from_recorded(options.measurement)
        self.examiner = Examiner(design, alignment, self.groups, options.crossfade, known or None)

    @property
    def parameters(self) -> dict[str, object]:
        """What a result records of the design and the response, to be fitted without them."""
        around = {"surroundings": asdict(self.surroundings)} if self.surroundings else {}
        return {"sampling_rate": self.time.rate, **around}

    @property
    def coords(self) -> dict[str, xr.Variable]:
        """A mark of an interleaved design, which outlasts the attributes that describe it."""
        marks = np.ones(self.n_segments.size, dtype=bool)
        return {"interleaved": INTERLEAVED.of(marks)} if self.surroundings else {}

    def __call__(self, channel: Floats) -> dict[str, ArrayLike]:
        """Return the channel's status, and its curves (duration, lag) and evidence if it has any.

        These come with the channel as it is without its trends, under the name `detrended`.
        """
        channel = channel.astype(np.float64)
        channel[..., self.excluded] = np.nan
        status = screen(channel) if self.noise_free else screen_repetitions(channel)
        if status != Status.OK:
            return {"status": status}
        found = self._correlate(channel)
        if found["status"] != Status.OK:
            return found
        evidence, detrended = self.examiner(channel)
        ceiling = np.nanmedian(np.asarray(found["noise_ceiling"]))
        matter = detrended.course_share > _LEAST_TREND * ceiling > 0
        matter |= detrended.drift_share > _LEAST_TREND
        steady = self._correlate(detrended.values) if matter else found
        for name in TRENDS:
            curve = name.removeprefix("trend_")
            evidence[name] = np.subtract(found[curve], steady[curve], dtype=np.float64).astype("f4")
        steadied = detrended.values
        if self.noise_free and len(channel) > 1:
            # Without noise to hide it, even the faint rest of an onset misleads the likelihood.
            steadied = without_onset(channel, self.time)
        return found | evidence | {"detrended": steadied}

    def _correlate(self, channel: Floats) -> dict[str, ArrayLike]:
        traces = channel[:, ~np.isnan(channel).all(axis=(0, 2))]
        # A correlation ignores one level for all its segments. Where they lie in several trials,
        # levels that repeat, as with drift and a fixed playing order, would widen the window.
        for sequence, span in self.levelled.items():
            traces[sequence] -= _levels(traces[sequence, :, span])
        totals = np.zeros((3, 2, self.n_segments.size, self.lags.size))
        for (duration, _, onsets, _), sums in zip(self.groups, self._sums(traces), strict=True):
            totals[:, :, duration] += onsets.shape[1] * sums
        across, first, second = totals[:, 0] / np.where(totals[:, 1] > 0, totals[:, 1], np.nan)
        if self.noise_free:
            first = second = np.where(np.isnan(across), np.nan, 1.0)
        status = Status.OK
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

    def _sums(self, traces: Floats) -> Iterator[Floats]:
        """Yield each group's sums of correlations, as `sum_correlations` gives them."""
        nothing = (
            (np.empty((3, 2, self.lags.size)), np.zeros(self.lags.size, bool)) for _ in self.groups
        )
        levels = np.zeros((*traces.shape[:2], 1)) if self.levelled else _levels(traces)
        pooled, by_sample = self.pooler(traces, levels) if self.pooler else nothing, None
        for (_, sequences, onsets, pairs), (sums, done) in zip(self.groups, pooled, strict=True):
            if not done.all():
                from xtimescale.tci.correlation.correlation_kernel import sum_correlations

                if by_sample is None:
                    by_sample = np.ascontiguousarray(traces.swapaxes(1, 2))
                sums[..., ~done] = sum_correlations(
                    by_sample, sequences, onsets, self.lags[~done], pairs, self.noise_free
                )
            yield sums


def _levels(traces: Floats) -> Floats:
    """Return the mean (..., 1) of what was recorded along the last axis, or 0."""
    levels: Floats = traces.sum(axis=-1, keepdims=True) / max(traces.shape[-1], 1)
    if np.isnan(levels).any():
        count = np.maximum((~np.isnan(traces)).sum(axis=-1, keepdims=True), 1)
        levels = np.nansum(traces, axis=-1, keepdims=True) / count
    return levels
