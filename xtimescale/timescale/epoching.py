"""Handing a channel's epochs to a kernel: trials, pieces of them, or those of a window."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise

import numpy as np
import xarray as xr
from numpy.lib.stride_tricks import sliding_window_view

from xtimescale._core.alignment import label_order
from xtimescale._core.arrays import Array, ArrayLike, Floats, Integers
from xtimescale._core.dims import require_signal
from xtimescale._core.errors import InputError
from xtimescale._core.execution.channels import map_channels
from xtimescale._core.marks import Marks
from xtimescale._core.options import check_number
from xtimescale._core.results import Variable
from xtimescale._core.status import Status, screen
from xtimescale._core.time_axis import TimeAxis, time_axis

EpochKernel = Callable[[Floats], Mapping[str, ArrayLike]]

_CENTER = Variable("center of the window", "s", ("time",))
N_EPOCHS = Variable("number of epochs used", dtype=np.int64)
# The share of a recording with joins that epochs of the default length must cover.
_MOSTLY = 0.9


@dataclass(frozen=True)
class Epoching:
    """How trials are cut. Lengths are in samples; without `starts` there is one window.

    Without a window, the epochs of a recording with `joins` start at its `pieces`.
    """

    time: TimeAxis
    order: Integers
    length: int
    window: int
    starts: Integers | None
    recorded: dict[str, float | None]  # The options, for the result's attributes.
    joins: tuple[int, ...] = ()
    pieces: Integers | None = None

    @property
    def n_epochs(self) -> int:
        """The number of epochs in a window, recorded or not."""
        each = self.window // self.length if self.pieces is None else len(self.pieces)
        return len(self.order) * each

    @property
    def duration(self) -> float:
        """The length of an epoch in seconds."""
        return self.length / self.time.rate

    def cut(self, trials: Array, start: int) -> Floats:
        """Return one window's (epoch, time) in float64, by the trials' labels and then by time.

        It is read-only, since it is a view of `trials` where that spares a copy.
        """
        stop = start + self.window // self.length * self.length
        rows = slice(None) if (np.diff(self.order) == 1).all() else self.order
        if self.pieces is not None:
            values = sliding_window_view(trials[rows], self.length, axis=1)[:, self.pieces]
        else:
            values = trials[rows, start:stop]
            for join in self.joins:
                if start < join < stop and (into := (join - start) % self.length):
                    values = values.astype(np.float64)
                    values[:, join - start - into :][:, : self.length] = np.nan
        epochs = np.asarray(values, np.float64, "C").reshape(-1, self.length)
        epochs.flags.writeable = False
        return epochs


def checked_epoching(
    data: xr.DataArray,
    epoch_length: float | None,
    window_length: float | None,
    window_step: float | None,
) -> Epoching:
    """Read the options that cut a recording, all in seconds."""
    require_signal(
        data, ("trial", "time") if "trial" in getattr(data, "dims", ()) else ("time",), "the data"
    )
    time = time_axis(data)
    span, whole, starts = time.size, "data", None
    if window_length is not None:
        span, whole = _samples("window_length", window_length, time, span, whole), "window"
        starts = time.starts(span, window_step, "window_step")
    elif window_step is not None:
        raise InputError("window_step= moves a sliding window. Give its window_length= too.")
    length = (
        span if epoch_length is None else _samples("epoch_length", epoch_length, time, span, whole)
    )
    order = label_order(data, "trial") if "trial" in data.dims else np.arange(1)
    recorded = {
        "epoch_length": epoch_length,
        "window_length": window_length,
        "window_step": window_step,
    }
    joins, pieces = Marks.of(data).joins, None
    if joins and starts is None:
        edges = np.array([0, *joins, time.size])
        length = _fitting_length(np.diff(edges)) if epoch_length is None else length
        pieces = np.concatenate([np.arange(a, b - length + 1, length) for a, b in pairwise(edges)])
        if not pieces.size or length < 4:
            raise InputError(
                f"No epoch of {max(length, 4) / time.rate:g} s fits between the recording's joins, "
                f"which are {np.diff(edges).max() / time.rate:g} s apart at most. Give a shorter "
                "epoch_length=."
            )
    return Epoching(time, order, length, span, starts, recorded, joins, pieces)


def _fitting_length(parts: Integers) -> int:
    """Return the longest epoch of which whole ones leave little of some parts unused."""
    lengths = np.unique(np.unique(parts)[:, None] // np.arange(1, 100))
    used = [(parts // length * length).sum() for length in lengths.clip(1)]
    return int(lengths[np.array(used) >= min(_MOSTLY * parts.sum(), max(used))].max())


def _samples(name: str, seconds: float, time: TimeAxis, limit: int, within: str) -> int:
    samples = round(check_number(name, seconds, above=True) * time.rate)
    if not 4 <= samples <= limit:
        raise InputError(
            f"{name}={seconds:g} s is {samples} samples. It needs at least 4, and at most the "
            f"{limit / time.rate:g} s of the {within}."
        )
    return samples


def map_epochs(
    kernel: EpochKernel,
    data: xr.DataArray,
    epoching: Epoching,
    outputs: Mapping[str, Variable],
    *,
    coords: Mapping[str, xr.Variable],
    name: str,
) -> xr.Dataset:
    """Call `kernel` on each channel's (epoch, time), as `map_channels` does.

    Sliding windows give every output the dim `time`. Epochs that are infinite, all NaN or all flat
    never reach the kernel: they get NaN, and the reason in `status` if that is an output.
    """
    if epoching.starts is not None:
        outputs = {key: replace(v, dims=("time", *v.dims)) for key, v in outputs.items()}
        middles = epoching.starts + (epoching.window - 1) / 2
        coords = {**coords, "time": _CENTER.of(epoching.time.start + middles / epoching.time.rate)}
    consumed = [dim for dim in ("trial", "time") if dim in data.dims]
    each = partial(_of_channel, kernel, epoching, outputs)
    return map_channels(each, [(data, consumed)], outputs, coords=coords, name=name)


def _of_channel(
    kernel: EpochKernel, epoching: Epoching, outputs: Mapping[str, Variable], trials: Array
) -> Mapping[str, ArrayLike]:
    def of_window(start: int) -> Mapping[str, ArrayLike]:
        epochs = epoching.cut(np.atleast_2d(trials), start)
        # The usual case shows in less time than screening takes.
        usual = epochs.size and np.isfinite(epochs).all() and (epochs[0] != epochs[0, 0]).any()
        status = Status.OK if usual else screen(epochs)
        return kernel(epochs) if status == Status.OK else {"status": status}

    if epoching.starts is None:
        return of_window(0)
    windows = [of_window(start) for start in epoching.starts]
    blanks = {
        key: np.full(np.shape(value), np.nan if np.dtype(outputs[key].dtype).kind == "f" else 0)
        for found in windows
        for key, value in found.items()
        if key in outputs
    }
    return {
        key: np.array([found.get(key, blank) for found in windows]) for key, blank in blanks.items()
    }
