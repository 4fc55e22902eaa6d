"""A response as TCI needs it: with repetitions, and lined up with a design and its lags."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from xtimescale._core import limits
from xtimescale._core.alignment import match_labels
from xtimescale._core.arrays import Array, Floats, Integers
from xtimescale._core.dims import require_signal
from xtimescale._core.errors import InputError
from xtimescale._core.options import check_flag, check_interval, check_number
from xtimescale._core.status import Status, screen
from xtimescale._core.time_axis import ON_SAMPLE, TimeAxis, time_axis
from xtimescale.tci.designs.design import Design, require_design

RESPONSE_DIMS = ("sequence", "repetition", "time")
DEFAULT_LAGS = (0.0, 3.0)


@dataclass(frozen=True)
class Alignment:
    """The position of each of the design's sequences in a response, and its two time axes."""

    sequence_index: dict[str, int]
    time: TimeAxis
    lags: TimeAxis

    def sequences(self, labels: list[str] | Array) -> Integers:
        """Return positions along `sequence`, in the shape of `labels`."""
        positions = [self.sequence_index[label] for label in np.ravel(labels)]
        return np.array(positions, dtype=np.intp).reshape(np.shape(labels))

    def onset_samples(self, onsets: Floats) -> Floats:
        """Return positions along `time`, which may fall between samples."""
        return (onsets - self.time.start) * self.time.rate

    def lag_samples(self) -> Floats:
        """Return the lags in samples."""
        return self.lags.values * self.time.rate


def align(
    response: xr.DataArray, design: Design, lags: tuple[float, float], lag_step: float | None
) -> Alignment:
    """Check a response against a design and a range of lags."""
    require_signal(response, RESPONSE_DIMS, "the response")
    require_design(design)
    positions = match_labels(
        response,
        "sequence",
        design.sequences,
        between=("the response", "the design"),
        fix="Relabel them, or keep those in common with response.sel(sequence=...) and "
        "design.select(...).",
    )
    time = time_axis(response)
    if 1 / time.rate > design.segment_durations[-1]:
        raise InputError(
            f"The response has a sample every {1 / time.rate:g} s, which is longer than the "
            f"longest segments ({design.segment_durations[-1]:g} s). Check the units of its time."
        )
    first, last = check_interval("lags", lags)
    rate = time.rate if lag_step is None else 1 / check_number("lag_step", lag_step, above=True)
    lag_axis = TimeAxis.spanning(first, last, rate)

    onsets = design.to_table()["onset"]
    earliest, latest = onsets.max() + lag_axis.start, onsets.min() + lag_axis.stop
    slack = ON_SAMPLE / time.rate
    if latest > time.stop + slack or earliest < time.start - slack:
        raise InputError(
            f"lags=({first:g}, {last:g}) reach past the response, which covers {time.start:g} to "
            f"{time.stop:g} s. The segments start between {onsets.min():g} and {onsets.max():g} s, "
            f"so only lags from {time.start - onsets.max():g} to {time.stop - onsets.min():g} s "
            "find any data. Lags are in seconds, and time 0 is the start of each sequence."
        )
    limits.LAGS.check(lag_axis.size, "lags and lag_step give", "Give both in seconds.")
    return Alignment(dict(zip(design.sequences, positions.tolist(), strict=True)), time, lag_axis)


def require_repetitions(response: xr.DataArray, fix: str = "") -> None:
    """Refuse a response with a single repetition."""
    if response.sizes["repetition"] < 2:
        raise InputError(
            "The response has 1 repetition, and two or more are needed to tell signal from noise. "
            "Pass the single presentations, not their average." + fix
        )


def checked_repetitions(response: xr.DataArray, noise_free: bool) -> xr.DataArray:
    """Require two or more repetitions, or just one if `noise_free`, which then needs no dim."""
    noise_free = check_flag("noise_free", noise_free)
    if not isinstance(response, xr.DataArray):
        return response
    count = response.sizes.get("repetition")
    if not noise_free:
        if count == 1:
            require_repetitions(response, " For a model without noise, pass noise_free=True.")
        return response
    if count is not None and count > 1:
        raise InputError(
            f"noise_free=True is for a single repetition, and the response has {count}. If they "
            "are all the same, keep one with .isel(repetition=0). If not, leave out noise_free."
        )
    if count is None:
        return response.drop_vars("repetition", errors="ignore").expand_dims("repetition")
    return response


def screen_repetitions(channel: Floats) -> Status:
    """Screen one channel of shape (sequence, repetition, time)."""
    if (status := screen(channel)) != Status.OK:
        return status
    recorded = (~np.isnan(channel)).sum(axis=1)
    return Status.OK if recorded.max() >= 2 else Status.TOO_FEW_REPETITIONS


def integrals(rows: Array, edges: Floats) -> Floats:
    """Sum `rows` (row, time) between successive `edges`. Sample i reaches from i to i + 1.

    Examples
    --------
    >>> integrals(np.array([[1.0, 2.0, 4.0]]), np.array([-1, 0.5, 2.5, 9]))
    array([[0.5, 4.5, 2. ]])
    """
    running = np.zeros((len(rows), rows.shape[1] + 1))
    np.cumsum(rows, axis=1, out=running[:, 1:])
    edges = edges.clip(0, rows.shape[1])
    whole = np.minimum(edges.astype(np.intp), rows.shape[1] - 1)
    reached: Floats = running.take(whole, axis=1) + (edges - whole) * rows.take(whole, axis=1)
    return np.diff(reached)
