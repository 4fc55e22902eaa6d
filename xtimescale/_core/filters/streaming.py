"""Running a filter along time, between gaps and joins: in memory, or chunk by chunk."""

import math
from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial
from itertools import pairwise
from operator import getitem
from typing import Any

import numpy as np
import xarray as xr

from xtimescale._core.arrays import Array, Booleans, Floats, float_type
from xtimescale._core.electrodes import is_trigger
from xtimescale._core.execution.cancellation import stop_if_cancelled
from xtimescale._core.execution.coordinates import carried_coords, chunked_like
from xtimescale._core.execution.graphs import Layer
from xtimescale._core.execution.memory import fitting_chunks, require_memory
from xtimescale._core.execution.threads import run_in_threads
from xtimescale._core.filters.trigger_codes import held
from xtimescale._core.marks import Marks, has_marks
from xtimescale._core.results import TIME, Variable, labelled, step_provenance
from xtimescale._core.time_axis import TimeAxis, time_axis

# What a filter would still pass on from beyond its overlap, as a share of the signal.
LEAK = 1e-9

_BATCH_SAMPLES = 2**18
_TASK_BYTES = 70e6
_FREQUENCY = Variable("frequency", "Hz", ("frequency",))


@dataclass(frozen=True)
class Filter:
    """A filter of stretches without gaps.

    Attributes
    ----------
    apply
        Takes float64 (row, time) and the index of its first sample in the recording. Returns the
        output samples that fall within the stretch: those from `ceil(first * ratio)` on.
    overlap
        How many input samples on either side an output sample depends on.
    ratio
        Output samples per input sample.
    gain
        What a constant signal is multiplied by. None if the filter is not linear in it.
    bands
        For a bank of filters, their frequencies in Hz. `apply` then returns (row, frequency, time).
    joins
        The input samples at which a new stretch starts.
    """

    apply: Callable[[Floats, int], Floats]
    overlap: int
    ratio: Fraction = Fraction(1)
    gain: float | None = 1.0
    bands: tuple[float, ...] = ()
    joins: tuple[int, ...] = ()

    @property
    def shape(self) -> tuple[int, ...]:
        """The axes that the filter adds before time."""
        return (len(self.bands),) if self.bands else ()

    def output_index(self, index: int) -> int:
        """Return the first output sample at or after an input sample."""
        return math.ceil(index * self.ratio)

    def then(self, following: "Filter") -> "Filter":
        """Chain a second filter to this one, which keeps the rate."""
        chain = partial(_chain, self.apply, following.apply)
        overlap = self.overlap + following.overlap
        gain = None if self.gain is None or following.gain is None else self.gain * following.gain
        return Filter(chain, overlap, following.ratio, gain)


def _chain(
    one: Callable[[Floats, int], Floats],
    two: Callable[[Floats, int], Floats],
    rows: Floats,
    first: int,
) -> Floats:
    return two(one(rows, first), first)


def filter_time(
    data: xr.DataArray,
    step: Filter,
    output: TimeAxis | None,
    method: str,
    parameters: Mapping[str, object],
    *,
    spare_triggers: bool = False,
) -> xr.DataArray:
    """Filter every channel and label the result. `output` is its time axis, if that is new.

    With `spare_triggers`, trigger channels keep their codes and only follow the rate.
    """
    marks = Marks.of(data)
    step = replace(step, joins=marks.joins)
    arranged = marks.blank(data).variable.transpose(..., "time")
    dtype = float_type(data.dtype)
    triggers = is_trigger(data) if spare_triggers else xr.Variable((), False)
    spared = triggers.set_dims({dim: data.sizes[dim] for dim in arranged.dims[:-1]}).values
    if arranged.chunks is None:
        values = _in_memory(step, arranged.values, spared, dtype, method)
    else:
        values = _lazily(step, arranged.data, spared, dtype, method)
    added, at = ("frequency",) if step.bands else (), data.dims.index("time")
    variable = xr.Variable((*arranged.dims[:-1], *added, "time"), values)
    variable = variable.transpose(*data.dims[:at], *added, *data.dims[at:])

    coords = carried_coords(data, [dim for dim in data.dims if dim != "time" or output is None])
    if output is not None:
        coords["time"] = TIME.index(output.values)
    if has_marks(data):
        coords |= marks.resampled(step.ratio).coords(output or time_axis(data))
    if step.bands:
        coords["frequency"] = _FREQUENCY.of(step.bands)
    if variable.chunks is not None:
        coords = chunked_like(coords, variable.chunksizes)
    attrs = step_provenance(data, method, {**parameters, "overlap_samples": step.overlap})
    return labelled(variable, coords, data.name, attrs)


def _fill(
    step: Filter, rows: Array, spared: Booleans, first: int, out: Floats, out_first: int
) -> None:
    """Filter `rows`, which start at input sample `first`, into `out`, from output `out_first`."""
    inside = slice(bisect_right(step.joins, first), bisect_left(step.joins, first + rows.shape[1]))
    holding = Filter(partial(held, step.ratio), step.overlap, step.ratio, gain=None)
    codes = np.empty_like(out[spared])
    for start, stop in pairwise([first, *step.joins[inside], first + rows.shape[1]]):
        part = rows[:, start - first : stop - first]
        low, high = (max(step.output_index(edge) - out_first, 0) for edge in (start, stop))
        _fill_part(step, part, start, out[..., low:high], out_first + low)
        if spared.any():
            _fill_part(holding, part[spared], start, codes[..., low:high], out_first + low)
    out[spared] = codes


def _fill_part(step: Filter, rows: Array, first: int, out: Floats, out_first: int) -> None:
    rows = np.ascontiguousarray(rows, dtype=np.float64)
    present = np.isfinite(rows)
    if present.all():
        stretches = {(0, rows.shape[1]): list(range(len(rows)))}
    else:
        out[:] = np.nan
        stretches = defaultdict(list)
        for row, mask in enumerate(present):
            edges = np.flatnonzero(np.diff(mask, prepend=False, append=False))
            for start, stop in edges.reshape(-1, 2).tolist():
                stretches[start, stop].append(row)
    for (start, stop), members in stretches.items():
        stop_if_cancelled()
        made = step.output_index(first + start) - out_first
        low, high = max(made, 0), min(step.output_index(first + stop) - out_first, out.shape[-1])
        if low < high:
            chosen = slice(None) if len(members) == len(rows) else members
            stretch = rows[chosen, start:stop]
            kept = slice(low - made, high - made)
            out[chosen, ..., low:high] = step.apply(stretch, first + start)[..., kept]
            if step.gain is None:
                continue
            # A dead channel must stay exactly flat: later steps would scale rounding errors up.
            for index in np.flatnonzero(stretch[:, 0] == stretch[:, -1]):
                if not np.ptp(stretch[index]):
                    out[members[index], low:high] = step.gain * stretch[index, 0]


def _batches(n_rows: int, n_samples: int) -> list[slice]:
    size = max(1, _BATCH_SAMPLES // n_samples)
    return [slice(row, row + size) for row in range(0, n_rows, size)]


def _in_memory(
    step: Filter, values: Array, spared: Booleans, dtype: np.dtype[Any], name: str
) -> Floats:
    *channels, n_samples = values.shape
    n_out = step.output_index(n_samples)
    require_memory(
        math.prod([*channels, *step.shape]) * n_out * dtype.itemsize,
        "The filtered signal",
        f"Make the input lazy with .chunk(time={max(1, 4_000_000 // max(math.prod(channels), 1))})"
        ", and write the result with xt.save.",
    )
    rows = values.reshape(-1, n_samples)
    out = np.empty((len(rows), *step.shape, n_out), dtype)
    batches = _batches(len(rows), n_samples)
    run_in_threads(
        [partial(_fill, step, rows[at], spared.ravel()[at], 0, out[at], 0) for at in batches], name
    )
    return out.reshape(*channels, *step.shape, n_out)


def _filter_block(
    step: Filter,
    pieces: list[Array],
    spared: Booleans,
    first: int,
    out_first: int,
    n_out: int,
    dtype: np.dtype[Any],
) -> Floats:
    channels = pieces[0].shape[:-1]
    rows = [piece.reshape(-1, piece.shape[-1]) for piece in pieces]
    out = np.empty((len(rows[0]), *step.shape, n_out), dtype)
    for at in _batches(len(out), sum(piece.shape[1] for piece in rows)):
        _fill(
            step,
            np.hstack([piece[at] for piece in rows]),
            spared.ravel()[at],
            first,
            out[at],
            out_first,
        )
    return out.reshape(*channels, *step.shape, n_out)


def _margin(block: Array, samples: slice) -> Array:
    # A view would keep the whole neighbouring chunk in memory.
    return block[..., samples].copy()


def _lazily(step: Filter, values: Any, spared: Booleans, dtype: np.dtype[Any], method: str) -> Any:
    """Build one task per output chunk, from just the input samples that it depends on.

    dask's own overlap first evens out and then pads every chunk, which copies all data twice.
    """
    from dask.base import tokenize

    n_samples, n_out = values.shape[-1], step.output_index(values.shape[-1])
    span = min(max(*values.chunks[-1], 4 * step.overlap), n_samples)
    sizes = {axis: max(1, *chunks) for axis, chunks in enumerate(values.chunks[:-1])}
    growth = max(1.0, float(step.ratio) * math.prod(step.shape))
    values = values.rechunk(fitting_chunks(sizes, 8 * span * growth, _TASK_BYTES))
    out_edges = [*range(0, n_out, step.output_index(span)), n_out]
    edges = np.cumsum([0, *values.chunks[-1]]).tolist()

    name = f"{method}-{tokenize(values, step, np.flatnonzero(spared))}"
    layer = Layer(name, values)
    # As a task of its own, the filter and its coefficients enter the graph once.
    shared = layer.call(f"filter-{name}", partial(getitem, [step], 0))
    starts = [np.cumsum([0, *sizes]) for sizes in values.chunks[:-1]]
    spared_in = {
        block: np.array(
            spared[*(slice(*at[n : n + 2]) for at, n in zip(starts, block, strict=True))]
        )
        for block in np.ndindex(*values.numblocks[:-1])
    }
    for position, (low, high) in enumerate(pairwise(out_edges)):
        first = max(math.floor(low / step.ratio) - step.overlap, 0)
        stop = min(math.ceil(high / step.ratio) + step.overlap, n_samples)
        needed = range(np.searchsorted(edges, first, "right") - 1, np.searchsorted(edges, stop))
        for channels, own in spared_in.items():
            pieces = []
            for chunk in needed:
                start, end = edges[chunk : chunk + 2]
                piece = layer.block(*channels, chunk)
                if start < first or stop < end:
                    key = (f"margin-{name}", *channels, position, chunk)
                    samples = slice(max(first - start, 0), stop - start)
                    piece = layer.call(key, _margin, piece, samples)
                pieces += [piece] if start < end else []
            task = partial(
                _filter_block, spared=own, first=first, out_first=low, n_out=high - low, dtype=dtype
            )
            layer.call((name, *channels, *(0 for _ in step.shape), position), task, shared, pieces)
    added = ((size,) for size in step.shape)
    return layer.array((*values.chunks[:-1], *added, tuple(np.diff(out_edges).tolist())), dtype)
