"""What goes wrong in a recording, done on purpose to a response whose truth is known."""

import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Literal, get_args

import numpy as np
import xarray as xr

from xtimescale._core.alignment import as_text, find_labels, label_order, labels_or_positions
from xtimescale._core.arrays import Array, Booleans, Floats, Integers, float_type
from xtimescale._core.dims import require_signal
from xtimescale._core.errors import InputError, listing
from xtimescale._core.execution.memory import require_memory
from xtimescale._core.measurement import histories_of
from xtimescale._core.options import check_choice, check_number
from xtimescale._core.random import check_seed, stream
from xtimescale._core.results import (
    LAG,
    Variable,
    provenance,
    recorded_parameters,
    step_provenance,
)
from xtimescale._core.time_axis import ON_SAMPLE, TimeAxis, time_axis
from xtimescale.prep.filters import bandpass
from xtimescale.tci.response import RESPONSE_DIMS

Fault = Literal[
    "onset_decay",
    "drift",
    "discharges",
    "smoothing",
    "high_pass",
    "calcium",
    "biphasic",
    "late_zero",
    "jitter",
    "late_run",
    "playlist",
    "dead",
    "loud_repetition",
]
Labels = Hashable | Sequence[Hashable]

_SIZES = {
    "onset_decay": 1.3,
    "drift": 0.5,
    "discharges": 10.0,
    "smoothing": 0.04,
    "high_pass": 1.0,
    "calcium": 0.25,
    "biphasic": 0.15,
    "late_zero": 0.08,
    "jitter": 0.03,
    "late_run": 0.06,
    "playlist": 1.0,
    "dead": 1.0,
    "loud_repetition": 5.0,
}
_FILTERS = ("smoothing", "high_pass", "calcium", "biphasic")
_SHIFTS = ("late_zero", "jitter", "late_run")
_OF_ONE_RUN = ("late_run", "playlist", "dead", "loud_repetition")
_SIGNED = ("onset_decay", "late_zero", "late_run", "playlist")

_DECAY_SECONDS = 2.0
_DISCHARGES_PER_SECOND = 0.1
# The area of a biphasic response's second lobe, as a share of the first.
_UNDERSHOOT = 0.8

_GRID = RESPONSE_DIMS[:2]
_TRUTH = {
    "true_time_shift": Variable("true delay of the presentation", "s", _GRID),
    "true_gain": Variable("share of the response that the presentation holds", dims=_GRID),
    "true_sequence": Variable("sequence that was truly played", dims=_GRID, dtype=object),
}
_KERNEL = Variable("impulse response of the simulated faults", dims=("lag",))


def add_fault(
    response: xr.DataArray,
    fault: Fault,
    *,
    size: float | None = None,
    repetition: Labels | None = None,
    sequence: Labels | None = None,
    seed: int | None = 0,
) -> xr.DataArray:
    """Spoil a response in one of the ways in which recordings go wrong.

    Call it again for a second fault. "SD" below is that of one presentation of the channel.

    =================  ===============================================================  =======
    `fault`            `size`                                                           Default
    =================  ===============================================================  =======
    "onset_decay"      Height in SD of a decay from time 0, whose time constant is 2 s  1.3
    "drift"            How many SD a random walk moves in one second                    0.5
    "discharges"       Height in SD of a spike and wave, about every 10 s               10
    "smoothing"        SD in seconds of a Gaussian                                      0.04
    "high_pass"        Edge in Hz of a 2nd-order Butterworth filter, run both ways      1
    "calcium"          Time constant in seconds of an exponential decay                 0.25
    "biphasic"         Mean seconds from the response to its undershoot                 0.15
    "late_zero"        Seconds by which time 0 is logged late, so responses come early  0.08
    "jitter"           SD in seconds of each presentation's shift                       0.03
    "late_run"         Seconds by which one repetition's responses come late            0.06
    "playlist"         Places by which one repetition's sequences are off               1
    "dead"             Share of the response that one repetition lacks; noise stays     1
    "loud_repetition"  Level in SD of the white noise that replaces one repetition      5
    =================  ===============================================================  =======

    Parameters
    ----------
    response : (sequence, repetition, time, ...)
        Filters act on its noise too. For noise that comes after the filter, spoil the result of
        `clean_responses`, which needs no `repetition`, and then call `add_noise`.
    fault, size
        See the table.
    repetition, sequence
        A label, or a list of them, to spoil only those presentations. By default all are spoiled,
        except that the last four faults draw one repetition. Filters always act on all.
    seed
        With the labels of a channel and a presentation, it determines what is random.

    Returns
    -------
    xarray.DataArray
        Like `response`, and in memory. A shift leaves NaN where nothing was recorded. Faults of
        presentations add `true_time_shift`, `true_sequence` or `true_gain` (sequence, repetition).
        ``measurement="auto"`` is not told of a filter: pass it the `fault_kernel`.

    Examples
    --------
    >>> import xtimescale as xt
    >>> audio, _ = xt.tci.make_stimuli(xt.simulate.sounds(4))
    >>> response = xt.simulate.responses(audio, width=0.1, center=0.2)
    >>> add_fault(response, "late_run", repetition=1).true_time_shift[0].values.tolist()
    [0.0, 0.06, 0.0, 0.0]
    """
    check_choice("fault", fault, get_args(Fault))
    needs_repetitions = fault in _OF_ONE_RUN or repetition is not None
    dims = RESPONSE_DIMS if needs_repetitions else ("sequence", "time")
    require_signal(response, dims, "the response")
    time, seed = time_axis(response), check_seed(seed)
    size = _checked_size(fault, size, time)
    if fault in _FILTERS and not (repetition is None and sequence is None):
        raise InputError(
            f"The filter {fault!r} acts on every presentation. Leave out repetition and sequence."
        )
    require_memory(16.0 * response.size, "The spoiled response", "Spoil fewer electrodes at once.")

    repeated = "repetition" in response.dims
    full = response if repeated else response.drop_vars("repetition", errors="ignore")
    full = (full if repeated else full.expand_dims("repetition")).transpose(..., *RESPONSE_DIMS)
    plan = _Plan.of(full, fault, size, time, sequence, repetition, seed)
    spoil, truth = _spoiler(plan, full)
    values = np.array(full.values, dtype=float).reshape(-1, *full.shape[-3:])
    for channel, label in zip(values, _channel_labels(full), strict=True):
        # An infinite sample must neither spread nor be lost.
        infinite = np.where(np.isinf(channel), channel, 0.0)
        channel[infinite != 0] = np.nan
        if not np.isnan(channel).all():
            spoil(channel, label)
        np.copyto(channel, infinite, where=infinite != 0)

    result = full.copy(data=values.reshape(full.shape).astype(float_type(response.dtype)))
    result = result.assign_coords({name: _TRUTH[name].of(own) for name, own in truth.items()})
    parameters = {
        "fault": fault,
        "size": size,
        "sequence": None if sequence is None else plan.spoiled(0),
        "repetition": plan.spoiled(1) if needs_repetitions else None,
        "seed": seed,
    }
    if heard := recorded_parameters(response).get("heard"):
        parameters["heard"] = heard
    result.attrs = step_provenance(response, "simulate.add_fault", parameters)
    return (result if repeated else result.isel(repetition=0)).transpose(*response.dims)


def fault_kernel(response: xr.DataArray) -> xr.DataArray:
    """Return the impulse response of the filters that `add_fault` applied to a response.

    Parameters
    ----------
    response : (time, ...)
        The result of one or more calls of `add_fault`, with its attributes.

    Returns
    -------
    xarray.DataArray
        (lag,), to pass as ``measurement=``. It is a single tap at lag 0 if no fault was a filter.

    Examples
    --------
    >>> import xtimescale as xt
    >>> audio, _ = xt.tci.make_stimuli(xt.simulate.sounds(4))
    >>> response = xt.simulate.responses(audio, width=0.1, center=0.2)
    >>> kernel = fault_kernel(add_fault(response, "smoothing", size=0.05))
    >>> round(float((kernel * kernel.lag**2).sum() ** 0.5), 3)
    0.05
    """
    require_signal(response, ("time",), "the response")
    rate, histories = time_axis(response).rate, histories_of(response)
    if not any(histories.values()):
        raise InputError(
            "The response has no record of how it was made, as after arithmetic that drops "
            "attributes. Pass what add_fault returned."
        )
    faults, *others = (
        [
            (step["parameters"]["fault"], step["parameters"]["size"])
            for step in history
            if step["method"] == "simulate.add_fault" and step["parameters"]["fault"] in _FILTERS
        ]
        for history in histories.values()
    )
    if any(own != faults for own in others):
        raise InputError(
            f"The subjects {listing(histories)} were given different filters. Select one of them."
        )
    filters = [_taps(fault, size, rate) for fault, size in faults]
    taps = reduce(np.convolve, (own for _, own in filters), np.ones(1))
    lags = (sum(first for first, _ in filters) + np.arange(taps.size)) / rate
    kernel = xr.DataArray(_KERNEL.of(taps), {"lag": LAG.of(lags)}, name="kernel")
    return kernel.assign_attrs(provenance("simulate.fault_kernel", {"faults": faults}))


def _checked_size(fault: str, size: float | None, time: TimeAxis) -> float:
    size = _SIZES[fault] if size is None else size
    least = -math.inf if fault in _SIGNED else 0.0
    size = check_number("size", size, minimum=least, above=fault in _FILTERS)
    duration = time.size / time.rate
    if fault == "high_pass" and not 1 / duration <= size < time.rate / 2:
        raise InputError(
            f"size={size:g} is the edge of the high-pass in Hz. For this response it must lie "
            f"between {1 / duration:.3g} and {time.rate / 2:g}."
        )
    if fault in (*_FILTERS, *_SHIFTS) and fault != "high_pass" and abs(size) >= duration:
        raise InputError(
            f"size={size:g} is not less than the {duration:g} s of a presentation. Give the size "
            f"of {fault!r} in seconds."
        )
    if fault == "dead" and size > 1:
        raise InputError(f"size={size:g} is the share of the response lost. Give 1 or less.")
    if fault == "playlist" and not size.is_integer():
        raise InputError(f"size={size:g} counts places in the playlist. Give a whole number.")
    return size


@dataclass(frozen=True)
class _Plan:
    """A fault, and the presentations (sequence, repetition) that it is to spoil."""

    fault: str
    size: float
    time: TimeAxis
    seed: int
    labels: tuple[list[str], list[str]]
    chosen: Booleans

    @classmethod
    def of(
        cls,
        response: xr.DataArray,
        fault: str,
        size: float,
        time: TimeAxis,
        sequence: Labels | None,
        repetition: Labels | None,
        seed: int,
    ) -> "_Plan":
        sequences, repetitions = (labels_or_positions(response, dim) for dim in _GRID)
        if repetition is None and fault in _OF_ONE_RUN:
            drawn = stream(seed, "simulate.add_fault", fault).choice(
                label_order(response, "repetition")
            )
            repetition = repetitions[drawn]
        chosen = np.outer(
            _marked("sequence", sequences, sequence), _marked("repetition", repetitions, repetition)
        )
        return cls(fault, size, time, seed, (sequences, repetitions), chosen)

    def spoiled(self, axis: int) -> list[str]:
        """List the labels of the spoiled sequences (0) or repetitions (1)."""
        return sorted(self.labels[axis][i] for i in np.flatnonzero(self.chosen.any(axis=1 - axis)))

    def streams(self, *channel: str) -> list[tuple[tuple[int, int], np.random.Generator]]:
        """Return the position and the random numbers of each spoiled presentation."""
        sequences, repetitions = self.labels
        return [
            ((s, r), stream(self.seed, self.fault, sequences[s], repetitions[r], *channel))
            for s, r in np.argwhere(self.chosen).tolist()
        ]


def _marked(dim: str, labels: list[str], wanted: Labels | None) -> Booleans:
    if wanted is None:
        return np.ones(len(labels), dtype=bool)
    found = find_labels(
        labels,
        np.ravel(np.asarray(wanted, dtype=object)),
        lambda missing: f"The response has no {dim} {missing}. Choose from {listing(labels)}.",
    )
    return np.isin(np.arange(len(labels)), found)


def _channel_labels(response: xr.DataArray) -> list[str]:
    """Name each channel of (..., sequence, repetition, time), whatever else is selected with it."""
    like = response.isel(dict.fromkeys(RESPONSE_DIMS, 0), drop=True)
    keys = sorted({*map(str, like.dims), *({"subject", "electrode"} & set(map(str, like.coords)))})
    columns = [like[key].variable.set_dims(dict(like.sizes)).values.ravel() for key in keys]
    return [" / ".join(as_text(own[i]) for own in columns) for i in range(like.size)]


def _spoiler(
    plan: _Plan, response: xr.DataArray
) -> tuple[Callable[[Floats, str], None], dict[str, Array]]:
    """Return what spoils one named channel in place, and the truth that then holds."""
    shape = plan.chosen.shape
    truth: dict[str, Array] = {
        "true_time_shift": np.zeros(shape),
        "true_gain": np.ones(shape),
        "true_sequence": np.broadcast_to(np.array(plan.labels[0], dtype=object)[:, None], shape),
    }
    known = {
        name: response[name].variable.set_dims(dict(zip(_GRID, shape, strict=True))).values
        for name in truth
        if name in response.coords
    }
    truth |= known

    if plan.fault in _FILTERS:
        first, taps = _taps(plan.fault, plan.size, plan.time.rate)
        return lambda channel, _: _filter(channel, first, taps), {}
    if plan.fault in _SHIFTS:
        shifts = _shifts(plan)
        total = {"true_time_shift": truth["true_time_shift"] + shifts}
        return lambda channel, _: _shift(channel, shifts * plan.time.rate), total
    if plan.fault == "playlist":
        played = _played(plan, label_order(response, "sequence")), np.arange(shape[1])
        moved = {name: truth[name][played] for name in (*known, "true_sequence")}
        return lambda channel, _: np.copyto(channel, channel[played]), moved
    if plan.fault == "dead":
        if shape[1] < 2:
            raise InputError(
                "The response has 1 repetition, and 'dead' needs another to tell its noise from "
                "its signal. Simulate two or more."
            )
        gain = truth["true_gain"] * np.where(plan.chosen, 1 - plan.size, 1.0)
        return lambda channel, _: _silence(channel, plan), {"true_gain": gain}
    left = {"true_gain": truth["true_gain"] * ~plan.chosen}
    loud = plan.fault == "loud_repetition"
    return lambda channel, label: _disturb(channel, label, plan), left if loud else {}


def _taps(fault: str, size: float, rate: float) -> tuple[int, Floats]:
    """Return the lag of a filter's first tap, in samples, and its taps."""
    from scipy.special import gammainc

    if fault == "high_pass":
        half = math.ceil(4 * rate / size)
        samples = np.arange(-2 * half, 2 * half + 1)
        impulse = xr.DataArray(1.0 * (samples == 0), {"lag": LAG.of(samples / rate)})
        passed = bandpass(impulse.rename(lag="time"), (size, None), method="butterworth", order=2)
        return -half, passed.values[half:-half]
    if fault == "smoothing":
        half = math.ceil(5 * size * rate)
        bell = np.exp(-0.5 * (np.arange(-half, half + 1) / (size * rate)) ** 2)
        return -half, bell / bell.sum()
    # Each tap holds the mass that is nearest to it, of a Gamma density whose mean is the size.
    shape, reach = (1, 12) if fault == "calcium" else (3, 6)
    edges = (np.arange(math.ceil(reach * size * rate) + 2) - 0.5).clip(min=0) / rate
    lobe: Floats = np.diff(gammainc(shape, edges * shape / size))
    return 0, lobe if fault == "calcium" else (np.arange(lobe.size) == 0) - _UNDERSHOOT * lobe


def _filter(channel: Floats, first: int, taps: Floats) -> None:
    """Convolve, taking gaps and what lies beyond the ends from the mean of all presentations.

    Mirrored ends would let a causal filter see the future.
    """
    from scipy.signal import fftconvolve

    present = ~np.isnan(channel)
    count, samples = present.sum(axis=(0, 1)), np.arange(channel.shape[-1])
    held = count > 0
    course = np.interp(samples, samples[held], np.nansum(channel, axis=(0, 1))[held] / count[held])
    # Without its offset, a constant channel stays exactly constant.
    level = channel[present][0]
    ends = [(0, 0), (0, 0), (first + taps.size - 1, -first)]
    padded = np.pad(np.where(present, channel, course), ends, constant_values=course[[0, -1]])
    filtered = fftconvolve(padded - level, taps[np.newaxis, np.newaxis], "valid", axes=-1)
    np.copyto(channel, filtered + level * taps.sum(), where=present)


def _shifts(plan: _Plan) -> Floats:
    """Return each presentation's delay in seconds."""
    shifts = np.zeros(plan.chosen.shape)
    for at, rng in plan.streams():
        shifts[at] = rng.normal() if plan.fault == "jitter" else 1.0
    return np.where(plan.chosen, shifts * plan.size * (-1 if plan.fault == "late_zero" else 1), 0.0)


def _shift(channel: Floats, samples: Floats) -> None:
    """Delay each presentation. Turning phases moves it between samples without smoothing it."""
    for at in map(tuple, np.argwhere(samples)):
        row, whole = channel[at], round(samples[at])
        if abs(rest := samples[at] - whole) > ON_SAMPLE:
            edges = np.flatnonzero(np.diff(~np.isnan(row), prepend=False, append=False))
            for start, stop in edges.reshape(-1, 2):
                # Followed by its mirror image, a stretch has no jump to wrap around.
                ring = np.r_[row[start:stop], row[start:stop][::-1]] - row[start]
                turn = np.exp(-2j * np.pi * rest * np.fft.rfftfreq(ring.size))
                row[start:stop] = (
                    row[start] + np.fft.irfft(np.fft.rfft(ring) * turn)[: stop - start]
                )
        source = np.arange(row.size) - whole
        row[:] = np.where((source >= 0) & (source < row.size), row[source % row.size], np.nan)


def _played(plan: _Plan, in_order: Integers) -> Integers:
    """Return the sequence whose response each presentation holds, when the playlist is off."""
    played: Integers = np.indices(plan.chosen.shape)[0]
    playlist = in_order[plan.chosen[in_order].any(axis=1)]
    if playlist.size < 2:
        raise InputError("A playlist of one sequence cannot be off. Choose two or more sequences.")
    runs = np.flatnonzero(plan.chosen.any(axis=0))
    played[np.ix_(playlist, runs)] = np.roll(playlist, -int(plan.size))[:, np.newaxis]
    return played


def _silence(channel: Floats, plan: _Plan) -> None:
    """Put noise like the channel's own in the place of a presentation.

    The difference of two repetitions is free of signal. Reversed in time it keeps the spectrum of
    the noise, and is no longer correlated with either. The closest repetition is taken, as others
    may have faults of their own.
    """
    before, level, kept = channel.copy(), np.nanmean(channel), 1 - plan.size
    for sequence, repetition in np.argwhere(plan.chosen):
        own = before[sequence, repetition]
        present = ~np.isnan(own)
        differences = (own - np.delete(before[sequence], repetition, axis=0))[:, present]
        usable = [row[~np.isnan(row)] for row in differences if not np.isnan(row).all()]
        if not usable:
            channel[sequence, repetition] = np.nan
            continue
        closest = min(usable, key=lambda row: float(np.mean(row**2)))
        noise = np.pad(closest[::-1], (0, present.sum() - closest.size), "symmetric") / math.sqrt(2)
        mixed = kept * (own[present] - level) + math.sqrt(1 - kept**2) * noise
        channel[sequence, repetition, present] = level + mixed


def _disturb(channel: Floats, label: str, plan: _Plan) -> None:
    """Add something in proportion to the SD of the channel's typical presentation."""
    recorded = channel[~np.isnan(channel).all(axis=-1)]
    height = plan.size * np.median(np.nanstd(recorded, axis=-1))
    level, times = np.median(np.nanmean(recorded, axis=-1)), plan.time.values
    if plan.fault == "onset_decay":
        channel[plan.chosen] += height * (times >= 0) * np.exp(-abs(times) / _DECAY_SECONDS)
    elif plan.fault == "discharges":
        # All channels have them at the same times, and each at its own height.
        height *= stream(plan.seed, plan.fault, label).uniform(0.5, 1.5)
        for at, rng in plan.streams():
            count = rng.poisson(_DISCHARGES_PER_SECOND * times.size / plan.time.rate)
            since = times - rng.uniform(times[0], times[-1], (count, 1))
            spike, wave = (since / 0.02) ** 2, ((since - 0.2) / 0.08) ** 2
            channel[at] += height * (np.exp(-spike / 2) - 0.3 * np.exp(-wave / 2)).sum(axis=0)
    else:
        for at, rng in plan.streams(label):
            white = height * rng.standard_normal(times.size)
            if plan.fault == "drift":
                channel[at] += np.cumsum(white) / math.sqrt(plan.time.rate)
            else:
                np.copyto(channel[at], level + white, where=~np.isnan(channel[at]))
