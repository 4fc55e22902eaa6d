"""Running a computational model on the sequences of an experiment."""

import math
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from xtimescale._core.alignment import labels_or_positions
from xtimescale._core.arrays import Array, ArrayLike, Floats
from xtimescale._core.audio_files import unpadded
from xtimescale._core.dims import require_signal
from xtimescale._core.errors import InputError, listing
from xtimescale._core.execution.coordinates import carried_coords, chunked_like
from xtimescale._core.execution.graphs import constant, task, whole
from xtimescale._core.execution.locks import portable_lock
from xtimescale._core.execution.memory import require_memory
from xtimescale._core.execution.threads import progress_over
from xtimescale._core.options import check_count, check_flag, check_number
from xtimescale._core.results import TIME, Variable, provenance, require_free_names, text_labels
from xtimescale._core.time_axis import ON_SAMPLE, TimeAxis, time_axis

_RESPONSE = Variable("model response", dims=("sequence", "time", "unit"))
_RESULT_NAMES = ("unit", "layer", "repetition")

_SoundModel = Callable[[Floats], ArrayLike | Mapping[Any, ArrayLike]]


def run_model(
    model: _SoundModel,
    audio: xr.DataArray,
    *,
    rate: float,
    offset: float = 0.0,
    batch_size: int | None = None,
    oversample: int = 1,
    lazy: bool = False,
) -> xr.DataArray:
    """Play each sequence to a model, and label its response.

    Parameters
    ----------
    model
        Takes a waveform as a NumPy array at the rate of `audio`, and returns (unit, time), or
        (time,) for one unit, or a dict of those by layer. It is never called from two threads at
        once.
    audio : (sequence, time)
        As from `make_stimuli`. NaN after the end of a shorter sequence is not played.
    rate
        The model's frames per second: the audio's rate divided by the model's stride.
    offset
        The time of the first frame, in seconds after the first sample. It moves every center and
        delay by as much. For frames of 25 ms without padding, 0.0125 puts each at its middle.
    batch_size
        With a number, the model takes (batch, time) and returns (batch, unit, time) or
        (batch, time). Only sequences of the same length share a batch, so none is padded.
    oversample
        Run the model this many times, each on audio that starts a fraction of a stride later, and
        interleave the frames. It resolves windows that are not much longer than the stride.
    lazy
        Return a dask array, with a chunk per batch, as chunked `audio` always does. The model is
        run once at the call, on noise, to count its units.

    Returns
    -------
    xarray.DataArray
        (sequence, repetition, time, unit), with one repetition, for `noise_free=True`. Units are
        numbered from 0, and have the coordinate `layer` if the model gives a dict.

    Examples
    --------
    >>> import xtimescale as xt
    >>> audio, design = xt.tci.make_stimuli(xt.simulate.sounds(4))
    >>> def level(waveform):
    ...     return abs(waveform).reshape(800, -1).mean(axis=1)
    >>> dict(run_model(level, audio, rate=100, offset=0.005).sizes)
    {'sequence': 14, 'repetition': 1, 'time': 800, 'unit': 1}
    """
    sound = _checked_audio(model, audio)
    rate = check_number("rate", rate, above=True)
    offset = check_number("offset", offset, minimum=-math.inf)
    size = 1 if batch_size is None else check_count("batch_size", batch_size, minimum=1)
    oversample = check_count("oversample", oversample, minimum=1)
    lazy = check_flag("lazy", lazy) or audio.chunks is not None
    frames = _frame_times(sound, rate, offset, oversample)
    runner = _Runner(
        model, sound.rate, rate, offset, oversample, frames.size, batch_size is not None
    )

    labels = labels_or_positions(audio, "sequence")
    waveforms = audio.variable.transpose("sequence", "time").data
    values, layout = (_lazily if lazy else _in_memory)(runner, waveforms, labels, size)

    coords: dict[Hashable, Any] = carried_coords(audio, ["sequence"])
    coords = chunked_like(coords, {"sequence": size})
    coords |= {
        "time": TIME.of(frames.values),
        "unit": xr.Variable("unit", np.arange(layout.n_units)),
    }
    if layout.layers is not None:
        coords["layer"] = text_labels("unit", np.repeat(layout.layers, layout.sizes))
    parameters = {
        "model": getattr(model, "__name__", type(model).__name__),
        "rate": rate,
        "offset": offset,
        "batch_size": batch_size,
        "oversample": oversample,
    }
    attrs = _RESPONSE.attributes() | provenance("tci.run_model", parameters)
    response = xr.DataArray(values, coords, ("sequence", "unit", "time"), "response", attrs)
    return response.transpose(*_RESPONSE.dims).expand_dims("repetition", axis=1)


def _checked_audio(model: _SoundModel, audio: xr.DataArray) -> TimeAxis:
    if not callable(model):
        raise InputError(
            f"The model is a {type(model).__name__}, and a function from a waveform to "
            "(unit, time) is needed. The call is run_model(model, audio, rate=...)."
        )
    require_signal(audio, ("sequence", "time"), "the audio")
    if extra := [dim for dim in audio.dims if dim not in ("sequence", "time")]:
        raise InputError(
            f"The audio has the dims {listing(audio.dims)}, and only 'sequence' and 'time' can be "
            f"played. Pick one channel with .isel({extra[0]}=0)."
        )
    require_free_names(_RESULT_NAMES, audio.coords, "the audio")
    return time_axis(audio)


def _frame_times(sound: TimeAxis, rate: float, offset: float, oversample: int) -> TimeAxis:
    """Return the frames from the first to the last that is within the sound."""
    duration = (sound.size - 1) / sound.rate
    if abs(offset) >= duration / 2 or (duration - offset) * rate < 1:
        raise InputError(
            f"offset={offset:g} and rate={rate:g} do not suit audio of {duration:g} s. Give the "
            "time of the first frame in seconds, and the frames per second."
        )
    shift = sound.rate / rate / oversample
    if oversample > 1 and (shift < 0.5 or abs(shift - round(shift)) > ON_SAMPLE):
        raise InputError(
            f"oversample={oversample} does not divide the model's stride of {sound.rate / rate:g} "
            "samples into whole samples. Choose a divisor of the stride."
        )
    return TimeAxis.spanning(sound.start + offset, sound.stop, rate * oversample)


@dataclass(frozen=True)
class _Layout:
    """The names of a model's layers, if it has any, the units in each, and their precision."""

    layers: tuple[str, ...] | None
    sizes: tuple[int, ...]
    dtype: str

    @property
    def n_units(self) -> int:
        """The number of units in all layers."""
        return sum(self.sizes)

    def __str__(self) -> str:
        layers = f" in the layers {listing(self.layers)}" if self.layers else ""
        return f"{self.n_units} units of {self.dtype}{layers}"


@dataclass(frozen=True)
class _Runner:
    """A model and the timing of its frames. `n_frames` counts them after oversampling."""

    model: _SoundModel
    audio_rate: float
    rate: float
    offset: float
    oversample: int
    n_frames: int
    batched: bool
    # Models that collect their layers through hooks would mix up the sequences of two threads.
    lock: Any = field(default_factory=portable_lock)

    def layout_for(self, waveforms: Floats) -> _Layout:
        """Run the model once on `waveforms` (batch, time), to see what it returns."""
        return self._call(waveforms)[1]

    def respond(
        self, waveforms: Array, labels: list[str], layout: _Layout | None
    ) -> tuple[Array, _Layout]:
        """Return (batch, unit, frame) for NaN-padded `waveforms` (batch, time), and its layout."""
        waveforms = waveforms.astype("f4" if waveforms.dtype == "f4" else "f8", copy=False)
        lengths = np.array(
            [
                unpadded(waveform, self.audio_rate, f"sequence {label!r}").size
                for waveform, label in zip(waveforms, labels, strict=True)
            ]
        )
        shift, out = round(self.audio_rate / self.rate / self.oversample), None
        for length in np.unique(lengths):
            rows = np.flatnonzero(lengths == length)
            for phase in range(self.oversample):
                frames, found = self._call(waveforms[rows, phase * shift : length])
                if (layout := layout or found) != found:
                    raise InputError(
                        f"The model returned {found} for the sequence "
                        f"{labels[rows[0]]!r}, and {layout} before. It must always "
                        "return the same units, as (unit, time)."
                    )
                if out is None:
                    shape = (len(waveforms), layout.n_units, self.n_frames)
                    out = np.full(shape, np.nan, layout.dtype)
                slots = out[..., phase :: self.oversample]
                slots[rows, :, : frames.shape[-1]] = frames[..., : slots.shape[-1]]
        assert out is not None and layout is not None  # noqa: PT018
        return out, layout

    def _call(self, waveforms: Floats) -> tuple[Array, _Layout]:
        with self.lock:
            output = self.model(waveforms if self.batched else waveforms[0])
            layers = output if isinstance(output, Mapping) else {"": output}
            if not layers:
                raise InputError("The model returned an empty dict. Return one or more layers.")
            arrays = [self._checked(layer, str(name), waveforms) for name, layer in layers.items()]
            if len(counts := {array.shape[-1] for array in arrays}) > 1:
                raise InputError(
                    f"The model's layers have {listing(sorted(counts))} frames. Run the layers of "
                    "each rate and offset in a call of their own."
                )
            # This copies, so the model may reuse its buffers.
            frames = np.concatenate(arrays, axis=1)
        names = tuple(map(str, layers)) if isinstance(output, Mapping) else None
        dtype = "float32" if frames.dtype.itemsize <= 4 and frames.dtype.kind == "f" else "float64"
        return frames, _Layout(names, tuple(array.shape[1] for array in arrays), dtype)

    def _checked(self, layer: ArrayLike, name: str, waveforms: Floats) -> Array:
        """Return one layer as (batch, unit, frame), if its frames span the sound."""
        what = f"The model's layer {name!r}" if name else "The model's output"
        expected = "(batch, unit, time)" if self.batched else "(unit, time)"
        if isinstance(layer, tuple):
            raise InputError(f"{what} is a tuple. Return one array {expected}, or a dict of them.")
        given = np.asarray(layer)
        if given.dtype.kind not in "fiub":
            raise InputError(
                f"{what} holds {given.dtype} values, and real numbers are needed. Return an array "
                f"{expected}, with abs() if it is complex."
            )
        array = given if self.batched else given[np.newaxis]
        array = array[:, np.newaxis] if array.ndim == 2 else array
        if array.ndim != 3 or len(array) != len(waveforms) or not array.size:
            heard = waveforms.shape if self.batched else waveforms.shape[1:]
            raise InputError(
                f"{what} has the shape {given.shape} for audio of shape {heard}, and {expected} "
                "is needed. For a model that takes batches, give batch_size."
            )

        # A model without padding stops as far short of the end as it starts after the beginning.
        duration = waveforms.shape[1] / self.audio_rate
        last = self.offset + (array.shape[-1] - 1) / self.rate
        if abs(last - duration) > abs(self.offset) + 2 / self.rate + 2 / self.audio_rate:
            raise InputError(
                f"{what} has the shape {given.shape} for {duration:g} s of audio. At "
                f"rate={self.rate:g} and offset={self.offset:g}, its {array.shape[-1]} frames end "
                f"at {last:g} s. Check that it is {expected}, that rate is the audio's "
                f"{self.audio_rate:g} Hz over the stride, and the offset. If they are right, trim "
                "the frames to the audio, or pad their end with NaN."
            )
        return array


def _in_memory(
    runner: _Runner, waveforms: Array, labels: list[str], size: int
) -> tuple[Any, _Layout]:
    first, layout = runner.respond(waveforms[:size], labels[:size], None)
    require_memory(
        first[0].nbytes * len(labels),
        f"The response of {layout.n_units:,} units",
        "Return fewer units from the model, or pass lazy=True and write the result with xt.save.",
    )
    values = np.empty((len(labels), *first.shape[1:]), layout.dtype)
    values[:size] = first
    for start in progress_over(range(size, len(labels), size), "model"):
        batch = slice(start, start + size)
        values[batch] = _respond(runner, waveforms[batch], labels[batch], layout)
    return values, layout


def _lazily(runner: _Runner, waveforms: Array, labels: list[str], size: int) -> tuple[Any, _Layout]:
    import dask.array

    noise = 0.01 * np.random.default_rng(0).standard_normal((1, waveforms.shape[1]))
    layout = runner.layout_for(noise.astype(waveforms.dtype if waveforms.dtype == "f4" else "f8"))
    shared, blocks = constant(runner), []
    for start in range(0, len(labels), size):
        batch = slice(start, start + size)
        block = task(_respond, shared, whole(waveforms[batch]), labels[batch], layout)
        shape = (len(labels[batch]), layout.n_units, runner.n_frames)
        blocks.append(dask.array.from_delayed(block, shape, layout.dtype))
    return dask.array.concatenate(blocks), layout


def _respond(runner: _Runner, waveforms: Array, labels: list[str], layout: _Layout) -> Array:
    return runner.respond(waveforms, labels, layout)[0]
