"""Handing the two sides of a model to tasks, and gathering what those return into arrays."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from xtimescale._core.arrays import Array, Integers
from xtimescale._core.errors import InputError, listing, warn
from xtimescale._core.execution.graphs import as_arrays, constant, task
from xtimescale._core.execution.memory import (
    chunk_grid,
    chunk_slices,
    fitting_chunks,
    require_memory,
)
from xtimescale._core.execution.threads import compute_here, thread_count
from xtimescale._core.status import Status
from xtimescale.trf.lagging.inputs import Inputs, Summary, summarise
from xtimescale.trf.lagging.pairing import Pairing

# The shape beyond the channel dims, and the type, of each result.
Layout: TypeAlias = Mapping[str, tuple[tuple[int, ...], np.dtype[Any]]]

_TASK_BYTES, _TASK_CHANNELS, _FEW_FEATURES = 128e6, 64, 32
# Of a lazy result, unless its chunks would then be too large.
_MOST_CHUNKS = 256
# A mean of this many standard deviations makes a step at the ends of a trial that sways a fit.
_OFFSET = 10


@dataclass(frozen=True)
class Screened:
    """An input, and what was found of its features."""

    inputs: Inputs
    summary: Summary


def screen_inputs(
    values: Array, n_trials: int, labels: Sequence[object], backward: bool, drop_edges: bool
) -> Screened:
    """Prepare `values` (trial, time, feature). A decoder does without its faulty electrodes."""
    values = np.broadcast_to(values, (n_trials, *values.shape[1:]))
    summary = summarise(values)
    used = summary.status == Status.OK
    if backward:
        offset = used & (summary.mean**2 * summary.count > _OFFSET**2 * summary.squares)
        if offset.any() and not drop_edges:
            warn(
                f"The response sits on a large offset at {listing(np.asarray(labels)[offset])}. It "
                "counts as 0 outside each trial, and that step will spoil the decoder. Subtract "
                "its mean, or use edges='drop'."
            )
    elif (summary.status != Status.NO_DATA).any():
        used |= summary.status == Status.FLAT
        if not used.all():
            raise InputError(
                f"The stimulus is infinite, or all NaN, in {listing(np.asarray(labels)[~used])}. "
                "Replace those values or drop the feature. NaN means unknown, and 0 silence."
            )
    return Screened(Inputs(values, used, summary.mean), summary)


class Tasks:
    """Builds the graph of one fit."""

    def __init__(self, pairing: Pairing) -> None:
        self.pairing = pairing
        self.lazy = pairing.inputs.chunks is not None or pairing.targets.chunks is not None
        self.shape = tuple(pairing.channels.values()) or (1,)
        sizes = {"trial": pairing.n_trials, "time": pairing.time.size, **pairing.channels}
        targets = pairing.targets.variable
        if targets.chunks is None:
            # One constant in the graph, which each task broadcasts for itself.
            dims = {dim: targets.sizes.get(dim, 1) for dim in sizes}
            values = targets.set_dims(dims).values
            values = values if pairing.channels else values[..., None]
            full = (pairing.n_trials, pairing.time.size, *self.shape)
            self._blocks = np.empty((1,) * len(self.shape), object)
            self._blocks.flat[0] = task(np.broadcast_to, constant(values), full)
            self._chunks = self.shape
        else:
            targets = targets.set_dims(sizes)
            self._chunks = self._chunks_for(targets)
            data = targets.data if pairing.channels else targets.data[..., None]
            self._blocks = data.rechunk((-1, -1, *self._chunks)).to_delayed()[0, 0]

    @property
    def input_facts(self) -> tuple[object, ...]:
        """The arguments of `screen_inputs` that come from the pairing."""
        pairing = self.pairing
        labels = pairing.inputs[pairing.feature].values if pairing.feature else ["its values"]
        return pairing.n_trials, list(labels), pairing.backward

    def _chunks_for(self, targets: xr.Variable) -> tuple[int, ...]:
        sizes = {dim: max(targets.chunksizes[dim]) for dim in self.pairing.channels}
        channel_bytes = math.prod(targets.shape[:2]) * targets.dtype.itemsize
        return tuple(fitting_chunks(sizes, channel_bytes, _TASK_BYTES).values()) or (1,)

    def inputs(self) -> list[Any]:
        """Return each input as (trial or 1, time, feature), counted along its own dims."""
        pairing, variable = self.pairing, self.pairing.inputs.variable
        dims = [*pairing.input_dims, "trial", "time", pairing.feature or "feature"]
        data = variable.set_dims({dim: variable.sizes.get(dim, 1) for dim in dims}).data
        if variable.chunks is None:
            return [constant(data[index]) for index in np.ndindex(data.shape[:-3])]
        each = data.rechunk((1,) * (data.ndim - 3) + (-1,) * 3).to_delayed().ravel()
        return [task(np.reshape, block, data.shape[-3:]) for block in each]

    def batches(self, channels: Integers, size: int) -> Iterator[tuple[Integers, list[Any]]]:
        """Divide channels into batches of up to `size`, each with its (block, index) to read."""
        index = np.unravel_index(channels, self.shape)
        blocks, within = np.divmod(np.array(index), np.array(self._chunks)[:, None])
        numbers = np.ravel_multi_index(tuple(blocks), self._blocks.shape)
        order = np.argsort(numbers, kind="stable")
        # A lazy fit may be resumed from another machine, and must then have the same tasks.
        shares = 4 if self.lazy else thread_count()
        # Each task transforms the input anew. With few features, more channels can share that.
        most = _TASK_CHANNELS * (1 if self.lazy or self.pairing.n_features > _FEW_FEATURES else 2)
        for batch in np.array_split(order, math.ceil(len(order) / size)):
            longest = min(most, max(8, math.ceil(len(batch) / shares)))
            parts = [
                (self._blocks.flat[numbers[some[0]]], tuple(within[:, some]))
                for block in np.split(batch, np.flatnonzero(np.diff(numbers[batch])) + 1)
                for some in np.array_split(block, math.ceil(len(block) / longest))
            ]
            yield channels[batch], parts


def gather(
    tasks: Tasks,
    results: Sequence[tuple[Integers, Any]],
    layout: Layout,
    *,
    missing: Status,
    name: str,
) -> dict[str, Any]:
    """Join batches of channels to arrays. A channel in no batch is NaN, with status `missing`."""
    shape = tuple(tasks.pairing.channels.values())
    channel_bytes = sum(math.prod(own) * dtype.itemsize for own, dtype in layout.values())
    if not tasks.lazy:
        fix = "Make the response lazy with .chunk(), and write the result with xt.save."
        require_memory(channel_bytes * math.prod(shape), "The result", fix)
        done = compute_here([task for _, task in results], name)
        whole = np.arange(math.prod(shape)).reshape(shape)
        return _assemble(whole, layout, missing, [channels for channels, _ in results], *done)
    batch_of = np.full(math.prod(shape), -1)
    for number, (channels, _) in enumerate(results):
        batch_of[channels] = number
    numbers = np.arange(len(batch_of)).reshape(shape)
    # A chunk waits for few batches, so that a save keeps its work as it goes.
    size = max([math.ceil(numbers.size / _MOST_CHUNKS), *(len(some) for some, _ in results)])
    chunks = chunk_grid(_slab(shape, min(size, int(_TASK_BYTES / channel_bytes))), shape)
    blocks = []
    for where in chunk_slices(chunks):
        wanted = numbers[*where, ...]
        needed = [results[number] for number in np.unique(batch_of[wanted]) if number >= 0]
        channels_of = [channels for channels, _ in needed]
        batches = (batch for _, batch in needed)
        blocks.append(task(_assemble, wanted, layout, missing, channels_of, *batches))
    return as_arrays(blocks, chunks, layout)


def _slab(shape: tuple[int, ...], size: int) -> tuple[int, ...]:
    """Return the shape of up to `size` neighbouring channels, and of one at least."""
    return tuple(
        max(1, min(length, size // max(1, math.prod(shape[axis + 1 :]))))
        for axis, length in enumerate(shape)
    )


def _assemble(
    wanted: Integers,
    layout: Layout,
    missing: Status,
    channels_of: Sequence[Integers],
    *batches: Mapping[str, Array],
) -> dict[str, Array]:
    arrays = {}
    for key, (own, dtype) in layout.items():
        values = np.full((wanted.size, *own), np.nan if dtype.kind == "f" else missing, dtype)
        for channels, batch in zip(channels_of, batches, strict=True):
            _, here, there = np.intersect1d(wanted, channels, return_indices=True)
            values[here] = batch[key][there].reshape(-1, *own)
        arrays[key] = values.reshape(wanted.shape + own)
    return arrays
