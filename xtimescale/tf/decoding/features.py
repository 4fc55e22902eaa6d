"""Power and phase of single trials on a coarse grid, as patterns to decode."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

import numpy as np
import xarray as xr

from xtimescale._core import limits
from xtimescale._core.alignment import as_text, labels_or_positions
from xtimescale._core.arrays import Array, ArrayLike, Floats, Integers, float_type
from xtimescale._core.dims import require_signal
from xtimescale._core.errors import InputError, listing, warn
from xtimescale._core.execution.channels import map_channels
from xtimescale._core.execution.coordinates import carried_coords
from xtimescale._core.leaving_out import leaves_out_bad_spans
from xtimescale._core.options import check_choice, check_number
from xtimescale._core.results import (
    TIME,
    Variable,
    require_free_names,
    step_provenance,
    text_labels,
)
from xtimescale._core.time_axis import ON_SAMPLE, TimeAxis, time_axis
from xtimescale.tf.axes import EDGE, FREQUENCY
from xtimescale.tf.wavelets import (
    NOTABLE,
    Bank,
    bridged,
    decibels,
    phasors,
    squared,
    varies,
    wavelet_bank,
)

Starts: TypeAlias = float | str | Mapping[str, float | str]

_FREQUENCIES = (*range(4, 20, 4), *range(20, 80, 10), *range(80, 201, 20))
_KINDS = {"power": ["power"], "phase": ["sine", "cosine"], "both": ["power", "sine", "cosine"]}
_MEANINGS = {
    "power": Variable("power", "dB"),
    "phase": Variable("sine and cosine of phase"),
    "both": Variable("power in dB, and sine and cosine of phase", "mixed"),
}
_START = Variable("start of the window", "s", ("trial",))


@leaves_out_bad_spans("epochs")
def features(
    epochs: xr.DataArray,
    *,
    kind: Literal["power", "phase", "both"] = "power",
    start: Starts = 0,
    duration: float = 0.36,
    n_times: int = 12,
    frequencies: ArrayLike | None = None,
    bandwidth: float = 1.5,
    n_cycles: ArrayLike | None = None,
) -> xr.DataArray:
    """Sample each trial's Morlet transform on a grid of times and frequencies.

    The whole trial is transformed, less its mean, so wavelets see beyond the window. The defaults
    are the 12 x 17 grid of section 3.5 of Baroni et al. (2020), NeuroImage 218, 116882.

    Parameters
    ----------
    epochs : (trial, time, ...)
        A flat trial gives NaN.
    kind
        Power in dB, the sine and cosine of phase, or all three.
    start
        Where the window starts: seconds, or the name of a coordinate with each trial's own. A dict
        of these, such as `{"baseline": -0.68, "onset": 0}`, cuts several windows of each trial.
    duration, n_times
        The times are evenly spaced over `duration` seconds, ends included. Each takes the nearest
        sample.
    frequencies
        In Hz; by default 4 to 20 in steps of 4, to 80 in steps of 10, and to 200 in steps of 20.
    bandwidth, n_cycles
        As in `morlet`.

    Returns
    -------
    xarray.DataArray
        (trial, time, frequency, ...), with `feature` after `frequency` unless `kind` is "power".
        `time` counts from `window_start`; `edge` is as in `morlet`. With a dict, each window is a
        trial, with the coordinates `window` and `source_trial`: decode with
        `labels="window", groups="source_trial"`.

    Examples
    --------
    >>> noise = np.random.default_rng(0).normal(size=(5, 1000))
    >>> epochs = xr.DataArray(noise, {"time": np.arange(-500, 500) / 500}, ("trial", "time"))
    >>> dict(features(epochs, kind="phase", start={"baseline": -0.68, "onset": 0}).sizes)
    {'trial': 10, 'time': 12, 'frequency': 17, 'feature': 2}
    """
    require_signal(epochs, ["trial", "time"], "the data")
    check_choice("kind", kind, _KINDS)
    axis = time_axis(epochs)
    bank = wavelet_bank(
        axis, _FREQUENCIES if frequencies is None else frequencies, bandwidth, n_cycles
    )
    count = limits.AXIS_VALUES.count("n_times", n_times, minimum=1)
    times = np.linspace(0, check_number("duration", duration, above=count > 1), count)
    epochs = epochs.drop_vars(list(epochs.coords)).assign_coords(
        carried_coords(epochs, epochs.dims)
    )
    if isinstance(start, Mapping):
        epochs, starts = _one_trial_per_window(epochs, start)
    else:
        starts = _starts(epochs, start)
    samples = _samples(starts, times, axis)
    uneven = np.ptp(bank.lost(samples, axis.size).mean(axis=1), axis=0)
    if kind != "phase" and uneven.max() > NOTABLE:
        warn(
            f"At {bank.frequencies[uneven.argmax()]:g} Hz, some windows lose about "
            f"{uneven.max():.0%} more of their power to the edge of the epoch than others, which a "
            "decoder can tell apart. Move them inwards, or cut longer epochs."
        )

    coords = {
        "time": replace(TIME, long_name="time in the window").of(times),
        "frequency": FREQUENCY.of(bank.frequencies),
    }
    if kind != "power":
        coords["feature"] = text_labels("feature", _KINDS[kind])
    variable = replace(_MEANINGS[kind], dims=tuple(coords), dtype=float_type(epochs.dtype))
    result = map_channels(
        _Sampler(bank, bank.stacked(min(int(bank.halves.max()), axis.size - 1)), _KINDS[kind]),
        [(epochs, ["time"]), (xr.DataArray(samples, dims=("trial", "time")), ["time"])],
        {"features": variable},
        coords=coords,
        name="features",
    )["features"]
    edge = replace(EDGE, dims=("trial", "time", "frequency")).of(bank.at_edge(samples, axis.size))
    options = {
        "kind": kind,
        "start": {as_text(k): v for k, v in start.items()} if isinstance(start, Mapping) else start,
        "duration": duration,
        "n_times": count,
    }
    attrs = step_provenance(epochs, "tf.features", {**options, **bank.parameters})
    result = result.transpose("trial", *coords, ...).assign_attrs({**attrs, **result.attrs})
    return result.assign_coords(window_start=_START.of(starts), edge=edge)


def _one_trial_per_window(
    epochs: xr.DataArray, windows: Mapping[str, float | str]
) -> tuple[xr.DataArray, Floats]:
    if not windows:
        raise InputError("start is empty. Name at least one window, as in {'onset': 0}.")
    require_free_names(("window", "source_trial"), epochs.coords, "the data")
    starts = np.stack([_starts(epochs, start) for start in windows.values()], axis=1).ravel()
    names, count = [as_text(name) for name in windows], epochs.sizes["trial"]
    trials = labels_or_positions(epochs, "trial")
    rows = np.repeat(np.arange(count), len(names))
    # Labels built from the trials' own keep the splits of a decoder independent of their order.
    return epochs.isel(trial=rows).assign_coords(
        trial=text_labels("trial", [f"{trial} {name}" for trial in trials for name in names]),
        window=text_labels("trial", names * count),
        source_trial=("trial", epochs["trial"].values[rows]),
    ), starts


def _starts(epochs: xr.DataArray, start: float | str) -> Floats:
    if not isinstance(start, str):
        return np.full(epochs.sizes["trial"], check_number("start", start, minimum=-np.inf))
    known = [k for k, c in epochs.coords.items() if c.dims == ("trial",) and c.dtype.kind in "fiu"]
    if start not in known:
        raise InputError(
            f"start={start!r} is no numeric coordinate of the trials, which have {listing(known)}."
        )
    if not np.isfinite(starts := epochs[start].to_numpy().astype(float)).all():
        raise InputError(f"Some trials have no value of {start!r}. Give each one, or drop them.")
    return starts


def _samples(starts: Floats, times: Floats, axis: TimeAxis) -> Integers:
    """Return the nearest sample to each (trial, time)."""
    positions = np.floor((starts[:, None] + times - axis.start) * axis.rate + 0.5 + ON_SAMPLE)
    if (outside := (positions[:, 0] < 0) | (positions[:, -1] >= axis.size)).any():
        start = starts[outside][0]
        raise InputError(
            f"A window runs from {start:g} to {start + times[-1]:g} s, and the epoch from "
            f"{axis.start:g} to {axis.stop:g} s. Move or shorten it, or cut longer epochs."
        )
    samples: Integers = positions.astype(np.intp)
    return samples


@dataclass(frozen=True)
class _Sampler:
    """So few coefficients are quicker to get as dot products than by FFT."""

    bank: Bank
    stack: Array
    names: list[str]

    def __call__(self, signal: Floats, samples: Integers) -> dict[str, Array]:
        if not varies(signal):
            return {}
        values, missing = bridged(signal, demean=True)
        length = len(self.stack)
        around = np.lib.stride_tricks.sliding_window_view(np.pad(values, length // 2), length)
        # Reversed in time, a wavelet is its own conjugate.
        coefficients = (around[samples] @ self.stack.view(float)).view(complex).conj()
        if missing.any():
            coefficients[self.bank.near_gap(missing, samples)] = np.nan
        unit = phasors(coefficients)
        found = {"power": decibels(squared(coefficients)), "sine": unit.imag, "cosine": unit.real}
        chosen = [found[name] for name in self.names]
        return {"features": np.stack(chosen, axis=-1) if len(chosen) > 1 else chosen[0]}
