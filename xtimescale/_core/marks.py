"""The bad spans and the joins of a recording, whatever format they came from.

A continuous recording has two coordinates along `time`. As coordinates they follow their samples
through any selection, change of the time origin, and store. Readers write both even if nothing is
marked, because `xr.concat` refuses arrays of which only some have a coordinate.

=================  ==========================================================================
`bad_span`         0 for a good sample, 1 for a bad one and 2 for one that was not recorded.
                   A larger number stands for the channels that its attribute `channels` lists.
`recording_part`   Changes at each join, where an unknown time has passed between two samples.
=================  ==========================================================================

Every step blanks the bad spans first, so they are NaN from the first step on. Cut arrays and
results have neither coordinate, and count what they left out in the attribute `bad_seconds`.
"""

import json
import math
import zlib
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xtimescale._core.arrays import Array, ArrayLike, Booleans, Integers, float_type
from xtimescale._core.electrodes import is_trigger, lineage
from xtimescale._core.errors import warn
from xtimescale._core.execution.coordinates import sample_labels
from xtimescale._core.execution.graphs import constant
from xtimescale._core.mark_labels import Mark
from xtimescale._core.time_axis import ON_SAMPLE, TimeAxis, seconds

BAD_SPAN, PART = "bad_span", "recording_part"


class Span(NamedTuple):
    """Samples `start` to `stop` of the named channels, or of all if none is named."""

    start: int
    stop: int
    kind: int = Mark.BAD
    channels: tuple[str, ...] = ()

    def at(self, start: int, stop: int) -> "Span":
        """Return the same mark on other samples."""
        return Span(start, stop, self.kind, self.channels)


@dataclass(frozen=True)
class Marks:
    """The marks of `size` samples. Spans may overlap. A join is the first sample after it."""

    size: int
    spans: tuple[Span, ...] = ()
    joins: tuple[int, ...] = ()
    # Where arrays were stacked whose bad spans differ, the coordinate itself.
    stacked: xr.Variable | None = field(default=None, compare=False)

    def __post_init__(self) -> None:
        spans = [span.at(max(span.start, 0), min(span.stop, self.size)) for span in self.spans]
        joins = {join for join in self.joins if 0 < join < self.size}
        object.__setattr__(self, "spans", tuple(span for span in spans if span.start < span.stop))
        object.__setattr__(self, "joins", tuple(sorted(joins)))

    @classmethod
    def placed(
        cls,
        kinds: Integers,
        onsets: ArrayLike,
        durations: ArrayLike,
        axis: TimeAxis,
        channels: Sequence[Sequence[str]] | None = None,
    ) -> "Marks":
        """Put annotations on samples as MNE does, except that a bad moment is one sample."""
        first = (np.asarray(onsets, dtype=float) - axis.start) * axis.rate
        last = first + np.nan_to_num(np.asarray(durations, dtype=float)).clip(0) * axis.rate
        spans, joins = [], set()
        for row in np.flatnonzero((kinds != Mark.NONE) & np.isfinite(first)).tolist():
            kind, start = kinds[row], round(first[row])
            stop = round(min(last[row], axis.size))
            if kind in (Mark.JOIN, Mark.EDGE):
                # EEGLAB puts a join halfway between two samples, and others on the later one.
                joins.add(math.floor(first[row] + 0.6))
            if kind == Mark.BAD:
                named = tuple(channels[row]) if channels is not None else ()
                # A crop at the end of a span leaves it at the first sample, without a duration.
                spans.append(Span(start, max(stop, start + (start > 0)), Mark.BAD, named))
            elif kind == Mark.NOT_RECORDED or (kind == Mark.EDGE and stop > start + 1):
                spans.append(Span(start, stop, Mark.NOT_RECORDED))
        return cls(axis.size, tuple(spans), tuple(joins))

    @classmethod
    def of(cls, data: xr.DataArray) -> "Marks":
        """Read the marks of an array with the dim `time`."""
        marks = cls(data.sizes["time"])
        if (codes := _along_time(data, BAD_SPAN)) is not None and codes.values.any():
            # Reindexing and padding leave NaN, and the values themselves say what is there.
            codes = codes.fillna(Mark.NONE)
            if codes.ndim > 1:
                marks = replace(marks, stacked=codes)
            else:
                marks = replace(marks, spans=_spans(codes))
        if (parts := _along_time(data, PART)) is not None:
            marks = replace(marks, joins=(*_changes(parts), *_unmarked_joins(data, parts)))
        return marks

    @property
    def has_bad_spans(self) -> bool:
        """Whether any sample is marked as bad or as not recorded."""
        return bool(self.spans) or self.stacked is not None

    def __or__(self, other: "Marks") -> "Marks":
        return replace(self, spans=self.spans + other.spans, joins=self.joins + other.joins)

    def moved(self, by: int, size: int) -> "Marks":
        """Return the marks on an axis of `size` samples, on which sample 0 is sample `by`."""
        spans = tuple(span.at(span.start + by, span.stop + by) for span in self.spans)
        return Marks(size, spans, tuple(join + by for join in self.joins))

    def resampled(self, ratio: Fraction) -> "Marks":
        """Return the marks at another rate. Each new sample takes those of the last old one."""

        def new(sample: int) -> int:
            return math.ceil(sample * ratio)

        spans = tuple(span.at(new(span.start), new(span.stop)) for span in self.spans)
        marks = Marks(new(self.size), spans, tuple(map(new, self.joins)))
        if self.stacked is not None:
            old = (np.arange(marks.size) / float(ratio) + 1e-9).astype(np.int64)
            marks = replace(marks, stacked=self.stacked.isel(time=old))
        return marks

    def coords(self, axis: TimeAxis) -> dict[Hashable, xr.Variable]:
        """Return both coordinates. Without marks they take no memory."""
        parts: Array = np.broadcast_to(np.int32(0), self.size)
        if self.joins:
            lengths = np.diff([0, *self.joins, self.size])
            parts = np.repeat(np.arange(lengths.size, dtype=np.int32), lengths)
        extent = json.dumps([axis.start, axis.rate, axis.size])
        attrs = {"long_name": "part of the recording between joins", "units": "1", "axis": extent}
        codes = self._codes() if self.stacked is None else self.stacked
        return {BAD_SPAN: codes, PART: xr.Variable("time", parts, attrs)}

    def _codes(self) -> xr.Variable:
        attrs = {"long_name": "marked as bad", "units": "1"}
        if not self.spans:
            return xr.Variable("time", np.broadcast_to(np.int8(0), self.size), attrs)
        partial = [span for span in self.spans if span.channels]
        codes, table = np.zeros(self.size, np.int32 if partial else np.int8), {}
        edges = np.unique([edge for span in partial for edge in span[:2]]).astype(np.int64)
        named: list[set[str]] = [set() for _ in edges[1:]]
        for span in partial:
            for between in range(*np.searchsorted(edges, span[:2])):
                named[between].update(span.channels)
        for start, stop, names in zip(edges[:-1], edges[1:], named, strict=True):
            if names:
                # A digest and not a count, so that one run's number means nothing else in another.
                code = 256 + zlib.crc32(json.dumps(sorted(names)).encode()) % 2**30
                codes[start:stop], table[code] = code, sorted(names)
        for span in sorted(self.spans, key=lambda span: span.kind):
            if not span.channels:
                codes[span.start : span.stop] = span.kind
        if table:
            attrs["channels"] = json.dumps(table, ensure_ascii=False)
        return xr.Variable("time", codes, attrs)

    def is_bad(self) -> Booleans:
        """Tell, for each sample, whether it is bad in any channel."""
        bad = np.zeros(self.size, dtype=bool)
        if self.stacked is not None:
            bad |= (self.stacked.values != 0).reshape(-1, self.size).any(axis=0)
        for span in self.spans:
            bad[span.start : span.stop] = True
        return bad

    def concerning(self, data: xr.DataArray) -> "Marks":
        """Leave out the spans of channels that an array does not have."""
        named = {span.channels for span in self.spans}
        held = {names for names in named if _concerned(data, names).any()}
        return replace(self, spans=tuple(span for span in self.spans if span.channels in held))

    def around_joins(self, before: int, after: int) -> "Marks":
        """Return just the samples beside each join, as bad ones."""
        return Marks(self.size, tuple(Span(join - before, join + after) for join in self.joins))

    def blank(self, data: xr.DataArray) -> xr.DataArray:
        """Put NaN in the bad spans. Trigger channels keep their values."""
        if not self.has_bad_spans:
            return data
        signal = ~is_trigger(data)
        values = data.variable.transpose(..., "time").astype(float_type(data.dtype), copy=False)
        if self.stacked is not None:
            values = values.where(~((self.stacked != 0) & signal)).transpose(*values.dims)
        sizes = {dim: size for dim, size in values.sizes.items() if dim != "time"}
        rows = {
            names: (signal & _concerned(data, names)).set_dims(sizes).values
            for names in {span.channels for span in self.spans}
        }
        spans = [(span.start, span.stop, rows[span.channels]) for span in self.spans]
        if values.chunks is None:
            blanked = _blank(values.values, spans)
        else:
            blanked = values.data.map_blocks(
                _blank, constant(spans), meta=np.empty((0,) * values.ndim, values.dtype)
            )
        return data.copy(
            deep=False, data=xr.Variable(values.dims, blanked).transpose(*data.dims).data
        )


def without_bad_spans(data: xr.DataArray) -> xr.DataArray:
    """Return an array with NaN in its bad spans; the array itself if it has none.

    Examples
    --------
    >>> signal = xr.DataArray([1, 2, 3], coords={"bad_span": ("time", [0, 1, 0])}, dims="time")
    >>> without_bad_spans(signal).values
    array([ 1., nan,  3.])
    """
    return Marks.of(data).blank(data) if "time" in data.dims else data


def without_joins(data: xr.DataArray, before: int = 1, after: int = 1) -> xr.DataArray:
    """Put NaN in some samples beside each join, for a method that does not cross a gap."""
    return Marks.of(data).around_joins(before, after).blank(data) if "time" in data.dims else data


def has_marks(data: xr.DataArray) -> bool:
    """Tell whether an array has a coordinate of marks along `time`, even if it marks nothing."""
    return any(name in data.coords and "time" in data[name].dims for name in (BAD_SPAN, PART))


def _along_time(data: xr.DataArray, name: str) -> xr.Variable | None:
    if name not in data.coords or "time" not in data.coords[name].dims:
        return None
    return sample_labels(data.coords[name].variable).transpose(..., "time")


def _spans(codes: xr.Variable) -> tuple[Span, ...]:
    table = json.loads(codes.attrs.get("channels", "{}"))
    values = codes.values
    edges = [0, *(np.flatnonzero(values[1:] != values[:-1]) + 1).tolist(), values.size]
    return tuple(
        # Any number that is not listed, as after an interpolation, is bad in all channels.
        Span(
            start,
            stop,
            Mark.NOT_RECORDED if code == Mark.NOT_RECORDED else Mark.BAD,
            tuple(table.get(f"{code:.0f}", ())),
        )
        for start, stop, code in zip(edges, edges[1:], values[edges[:-1]].tolist(), strict=False)
        if code
    )


def _changes(parts: xr.Variable) -> set[int]:
    if not any(parts.values.strides):
        return set()
    each = set()
    for row in parts.values.reshape(-1, parts.shape[-1]):
        # Samples that were added by reindexing belong to no part, and keep the clock running.
        known = np.flatnonzero(np.isfinite(row)) if row.dtype.kind == "f" else None
        values = row if known is None else row[known]
        changes = np.flatnonzero(values[1:] != values[:-1]) + 1
        each.add(tuple((changes if known is None else known[changes]).tolist()))
    if len(each) > 1:
        warn(
            "The stacked recordings have their joins at different times, and each is taken to "
            "have the joins of all. To avoid that, treat each by itself before stacking them."
        )
    return {join for joins in each for join in joins}


def outgrew_its_recording(data: xr.DataArray) -> bool:
    """Tell whether an array is longer than the recording that it began as."""
    parts = _along_time(data, PART)
    return parts is not None and _outgrown(data, parts) is not None


def _outgrown(data: xr.DataArray, parts: xr.Variable) -> tuple[TimeAxis, TimeAxis] | None:
    """Return the axes of the recording and of the array, if that holds more time."""
    size = parts.shape[-1]
    if "axis" not in parts.attrs or "time" not in data.coords or size < 2:
        return None
    was = TimeAxis(*json.loads(parts.attrs["axis"]))
    held = size if parts.dtype.kind != "f" else int(parts.count("time").max())
    if held == was.size:
        return None
    first, last = seconds(data.isel(time=[0, -1]), "time")
    if (held - 2) * (last - first) / (size - 1) < 1.001 * was.size / was.rate:
        return None
    return was, TimeAxis(first, (size - 1) / (last - first), held)


def _unmarked_joins(data: xr.DataArray, parts: xr.Variable) -> list[int]:
    """Find where an array goes on beyond the recording that it began as."""
    if (axes := _outgrown(data, parts)) is None:
        return []
    was, now = axes
    warn(
        f"The array holds {now.size / now.rate:g} s, and the recording that it began as "
        f"{was.size / was.rate:g} s, as if runs had been joined by xr.concat. At most the first "
        "join is known then, and filters and epochs cross the others. Use xt.join_runs."
    )
    end = (was.start + was.size / was.rate - now.start) * now.rate
    return [math.ceil(end - ON_SAMPLE)] if (was.start - now.start) * now.rate < 1 else []


def _concerned(data: xr.DataArray, names: tuple[str, ...]) -> xr.Variable:
    """Mark the electrodes that are, or were made from, any of the named channels."""
    if not names or "electrode" not in {*data.dims, *data.coords}:
        return xr.Variable((), True)
    marked = [bool(set(names) & set(sources)) for sources in lineage(data).values()]
    return (
        xr.Variable("electrode", marked) if "electrode" in data.dims else xr.Variable((), *marked)
    )


def _blank(
    values: Array,
    spans: Sequence[tuple[int, int, Booleans]],
    block_info: Mapping[int | None, Any] | None = None,
) -> Array:
    whole = [(0, size) for size in values.shape]
    *channels, (first, last) = block_info[None]["array-location"] if block_info else whole
    own = tuple(slice(*ends) for ends in channels)
    inside = [span for span in spans if span[0] < last and span[1] > first]
    blanked = values.copy() if inside else values
    for start, stop, rows in inside:
        blanked[..., max(start - first, 0) : stop - first][rows[own]] = np.nan
    return blanked
