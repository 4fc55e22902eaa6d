"""Stretches of a recording, as the noise of simulated presentations."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from xtimescale._core.alignment import label_order, labels_or_positions, same_rate
from xtimescale._core.arrays import Floats
from xtimescale._core.dims import require_signal
from xtimescale._core.errors import InputError
from xtimescale._core.marks import without_bad_spans, without_joins
from xtimescale._core.random import stream
from xtimescale._core.time_axis import TimeAxis, time_axis
from xtimescale.prep.filters import resample


class RecordedNoise:
    """The runs without gaps of each channel of a recording, at a response's rate.

    A simulated electrode takes all of its noise from one channel. Neighbouring channels are
    correlated, so the same time in two of them would pass for a response that repeats.
    """

    def __init__(
        self, recording: xr.DataArray, time: TimeAxis, count: int, electrodes: Sequence[str]
    ) -> None:
        """Check that each of the electrodes can have `count` stretches as long as `time`."""
        require_signal(recording, ("time",), "the noise")
        if not same_rate(time_axis(recording).rate, time.rate):
            recording = resample(recording, time.rate)
        recording = without_joins(without_bad_spans(recording))
        named = "electrode" in recording.dims
        recording = recording if named else recording.expand_dims("electrode")
        others = sorted(map(str, set(recording.dims) - {"time", "electrode"}))
        recording = recording.isel({d: label_order(recording, d) for d in ("electrode", *others)})
        values = recording.transpose("electrode", *others, "time").values
        labels = labels_or_positions(recording, "electrode")
        self.length, self.count = time.size, count
        self.runs = {label: _runs(own) for label, own in zip(labels, values, strict=True)}

        held = {label: self._held(runs) for label, runs in self.runs.items()}
        self.usable = [label for label in labels if held[label] >= count]
        short = [label for label in electrodes if held.get(label, count) < count]
        if short or not self.usable:
            which = f"Electrode {short[0]!r} of the noise" if short else "The noise"
            raise InputError(
                f"{which} holds {held[short[0]] if short else max(held.values())} stretches of "
                f"{time.size / time.rate:g} s that vary and have no gap, and {count} presentations "
                f"need one each: {count * time.size / time.rate:g} s in one electrode. Give a "
                "longer recording, or simulate fewer sequences or repetitions."
            )

    def _held(self, runs: list[Floats]) -> int:
        return sum(run.size // self.length for run in runs)

    def draw(self, electrode: str, seed: int) -> Floats:
        """Return (presentation, time) without overlap, with a mean of 0 and an SD of 1 in all."""
        rng = stream(seed, "simulate.recorded_noise", electrode)
        channel = electrode if electrode in self.runs else rng.choice(self.usable)
        stretches = [
            run[start : start + self.length]
            for run in self.runs[channel]
            for start in range(
                rng.integers(run.size % self.length + 1), run.size - self.length + 1, self.length
            )
        ]
        chosen = rng.permutation(len(stretches))[: self.count]
        noise = np.array([stretches[index] for index in chosen], dtype=float)
        scaled: Floats = (noise - noise.mean()) / (noise.std() or 1.0)
        return scaled


def _runs(channel: Floats) -> list[Floats]:
    """List the stretches of (..., time) that are finite and not constant."""
    runs = [
        row[start:stop]
        for row in channel.reshape(-1, channel.shape[-1])
        for start, stop in np.flatnonzero(
            np.diff(np.isfinite(row), prepend=False, append=False)
        ).reshape(-1, 2)
    ]
    return [run for run in runs if run.min() < run.max()]
