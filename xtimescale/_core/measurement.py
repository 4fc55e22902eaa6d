"""What was done to a signal before it was analysed, and the linear filter that this amounts to.

Each step nests the record of its input in its own `parameters`, so a signal carries its history.

`notch`, `bandpass` and `resample` count as themselves. `band_envelope` counts as the squared
magnitude of its analytic impulse response, of which any earlier filter is a part: a high-pass of
the voltage is no high-pass of its envelope. Referencing, scaling, cutting, repair and
`tci.apply_matching` count as no filter.
"""

import base64
import json
import math
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import xarray as xr

from xtimescale._core.alignment import as_text, same_rate
from xtimescale._core.arrays import Array, ArrayLike, Floats
from xtimescale._core.dims import require_signal
from xtimescale._core.errors import InputError, listing, warn
from xtimescale._core.execution.coordinates import label_values
from xtimescale._core.filters.designs import ZERO_CROSSINGS
from xtimescale._core.filters.gains import FILTERING, Gain, after, chained
from xtimescale._core.results import origin_of
from xtimescale._core.time_axis import seconds, time_axis

Step = dict[str, Any]

# The most that cutting off a tail may change the gain at any frequency.
_NEGLIGIBLE = 1e-6
# Taps are whole multiples of this, which lets smooth ones be stored in a few bits each.
_QUANTUM = 2.0**-40
# Up to this many taps are recorded as a plain list.
_READABLE = 64
# Gains that differ by more than this are different filters.
_MATERIAL = 0.05
# The share of the Nyquist frequency above which resampling leaves nothing dependable.
_PASSBAND = 0.8
# What these return is not linear in their input, so the filters before them do not act on it.
# The parameters in which a result keeps its signal's history, filter and rate. They are no options,
# and may differ between subjects that were analysed alike.
OF_THE_RECORDING = ("input", "measurement", "sampling_rate")
# The attribute to which they move where the additions to a store differ in them.
APPENDED_HISTORIES = "recording_parameters"
_NOT_LINEAR = ("tf.", "sound.", "network.")
_INSTEAD = "Pass the impulse response as measurement=, or measurement=None to allow for nothing."


@dataclass(frozen=True)
class Measurement:
    """The impulse response of all that lies between the neurons and an array.

    Attributes
    ----------
    start, step
        The lag of the first tap, and the distance between taps, in seconds.
    taps
        With a peak gain of 1.

    Examples
    --------
    >>> pair = Measurement.of(0.0, 0.01, [0, 3, 3, 0])
    >>> pair
    Measurement(start=0.01, step=0.01, taps=(0.5, 0.5))
    >>> abs(pair.transfer([0, 25, 60])).round(2).tolist()
    [1.0, 0.71, 0.0]
    """

    start: float
    step: float
    taps: tuple[float, ...]

    @classmethod
    def of(cls, start: float, step: float, taps: ArrayLike) -> "Measurement":
        """Scale finite taps that are not all zero, and cut off their negligible tails."""
        values = np.asarray(taps, dtype=float)
        values = values / np.abs(values).max()
        size = 1 << max(12, min(16 * values.size, 2**20).bit_length(), values.size.bit_length())
        values /= np.abs(np.fft.rfft(values, size)).max()
        first, last = (int((np.cumsum(abs(v)) < _NEGLIGIBLE).sum()) for v in (values, values[::-1]))
        kept = np.rint(values[first : values.size - last] / _QUANTUM) * _QUANTUM + 0.0
        return cls(round(float(start + first * step), 12), float(step), tuple(kept.tolist()))

    @property
    def lags(self) -> Floats:
        """The lag of each tap, in seconds."""
        return self.start + self.step * np.arange(len(self.taps), dtype=np.float64)

    def transfer(self, hz: ArrayLike) -> Array:
        """Return the sum of ``taps * exp(-2j * pi * hz * lags)`` for each frequency.

        It is zero above the taps' Nyquist frequency. A single tap is a pure delay, and has none.
        """
        frequencies = np.asarray(hz, dtype=float)
        turn = -2j * np.pi * frequencies.reshape(-1, 1)
        # A lag is a row's start plus a place in it, so the exponentials factor into two tables.
        width = math.isqrt(len(self.taps)) + 1
        rows = np.pad(self.taps, (0, -len(self.taps) % width)).reshape(-1, width)
        within = np.exp(turn * self.step * np.arange(width)) @ rows.T
        starts = self.start + self.step * width * np.arange(len(rows))
        total = (within * np.exp(turn * starts)).sum(axis=1).reshape(frequencies.shape)
        held = (abs(frequencies) * self.step <= 0.5 + 1e-9) | (len(self.taps) == 1)
        return np.where(held, total, 0)

    def recorded(self) -> dict[str, Any]:
        """Return what `from_recorded` restores exactly, in a form that JSON holds.

        Many taps are packed: the second differences of 64-bit integers, by byte, deflated, in
        Base64. The integers count `quantum`, or are the bits of the floats if that is None.
        """
        record: dict[str, Any] = {"start": self.start, "step": self.step}
        if len(self.taps) <= _READABLE:
            return record | {"taps": list(self.taps)}
        taps = np.array(self.taps, dtype="<f8")
        whole = abs(taps).max() <= 2 and not (taps % _QUANTUM).any()
        numbers = (taps / _QUANTUM).astype("<i8") if whole else taps.view("<i8")
        bends = np.diff(numbers, 2, prepend=[0, 0]).astype("<i8")
        packed = zlib.compress(bends.view(np.uint8).reshape(-1, 8).T.tobytes(), 9)
        quantum = _QUANTUM if whole else None
        return record | {"quantum": quantum, "taps": base64.b64encode(packed).decode()}

    @classmethod
    def from_recorded(cls, record: Mapping[str, Any]) -> "Measurement":
        """Restore what `recorded` returned."""
        taps = record["taps"]
        if isinstance(taps, str):
            planes = np.frombuffer(zlib.decompress(base64.b64decode(taps)), np.uint8)
            numbers = np.frombuffer(planes.reshape(8, -1).T.tobytes(), "<i8").cumsum().cumsum()
            quantum = record["quantum"]
            taps = (numbers * quantum if quantum else numbers.view(np.float64)).tolist()
        return cls(float(record["start"]), float(record["step"]), tuple(map(float, taps)))


def measurement_of(
    data: xr.DataArray, measurement: xr.DataArray | Literal["auto"] | None
) -> Measurement | None:
    """Resolve the option `measurement` of an analysis of `data`.

    Parameters
    ----------
    data : (time, ...)
        Only its attributes and labels are read.
    measurement
        A kernel (lag,) stands for all that lies between the neurons and `data`, and so replaces its
        history. "auto" rebuilds the filters in that history.

    Returns
    -------
    Measurement or None
        None if there is no filter to allow for.

    Examples
    --------
    >>> import xtimescale as xt
    >>> signal = xr.DataArray(np.zeros(1000), coords={"time": np.arange(1000) / 100})
    >>> filtered = xt.prep.bandpass(signal, (2, None), method="butterworth")
    >>> abs(measurement_of(filtered, "auto").transfer([0, 2, 20])).round(3).tolist()
    [0.0, 0.5, 1.0]
    """
    if measurement is None:
        return None
    if not isinstance(measurement, str):
        return _given(measurement, data)
    if measurement != "auto":
        raise InputError(
            f"measurement={measurement!r} is not known. Give 'auto' for the filters that .prep "
            "recorded, None for no filter, or an impulse response with the dim 'lag'."
        )
    return _rebuilt(data)


def history_of(data: xr.DataArray) -> list[Step]:
    """List the steps that made a signal, oldest first, each with `method` and `parameters`.

    If joined subjects differ, the first is "join_subjects", with the earlier steps of each.

    Examples
    --------
    >>> import xtimescale as xt
    >>> signal = xr.DataArray(np.arange(100.0), coords={"time": np.arange(100) / 100})
    >>> [step["method"] for step in history_of(xt.prep.zscore(xt.prep.resample(signal, 50)))]
    ['prep.resample', 'prep.zscore']
    """
    each = histories_of(data)
    first = next(iter(each.values()))
    shared = 0
    while all(
        len(own) > shared and own[-1 - shared] == first[-1 - shared] for own in each.values()
    ):
        shared += 1
    earlier = {name: own[: len(own) - shared] for name, own in each.items()}
    joined = [{"method": "join_subjects", "parameters": {"subjects": earlier}}]
    return (joined if any(earlier.values()) else []) + first[len(first) - shared :]


def histories_of(data: xr.DataArray | xr.Dataset) -> dict[str, list[Step]]:
    """Return the whole history of each joined subject that `data` still holds, or one for ""."""
    shared = _unnested(origin_of(data)) if "xtimescale_format" in data.attrs else []
    histories = {}
    for name, own in subject_attributes(data).items():
        parameters = own.get("parameters", {})
        parameters = json.loads(parameters) if isinstance(parameters, str) else parameters
        last, later = {"method": own.get("method"), "parameters": parameters}, shared
        if shared and "parameters" in own and "method" not in own:
            # The subjects ended in the same step, of which they share some of the parameters.
            last, *later = shared
            last = {**last, "parameters": last["parameters"] | parameters}
        histories[name] = _unnested(last) + later
    return histories or {"": shared}


def is_integration_matched(data: xr.DataArray | xr.Dataset) -> bool:
    """Tell whether a signal was smoothed by integration matching, or a result describes such."""
    methods = {step["method"] for history in histories_of(data).values() for step in history}
    return not methods.isdisjoint({"tci.match_integration", "tci.apply_matching"})


def subject_attributes(data: xr.DataArray | xr.Dataset) -> dict[str, dict[str, Any]]:
    """Return the attributes in which joined subjects differ, for those that `data` still holds."""
    subjects: dict[str, dict[str, Any]] = json.loads(data.attrs.get("subject_attributes", "{}"))
    if subjects and "subject" in data.coords:
        held = set(map(as_text, label_values(data["subject"]).ravel()))
        subjects = {name: own for name, own in subjects.items() if name in held} or subjects
    return subjects


def _unnested(last: object) -> list[Step]:
    steps: list[Step] = []
    while isinstance(last, dict) and last.get("method"):
        parameters = dict(last.get("parameters") or {})
        steps.append({"method": str(last["method"]), "parameters": parameters})
        last = parameters.pop("input", None)
    return steps[::-1]


def _given(kernel: xr.DataArray, data: xr.DataArray) -> Measurement:
    require_signal(kernel, ("lag",), "the measurement")
    if others := [dim for dim in kernel.dims if dim != "lag"]:
        raise InputError(
            f"The measurement has the dims {listing(others)} besides 'lag', and one kernel serves "
            "all channels. Select one, or analyse each channel with its own."
        )
    if kernel.size > 1:
        lags = time_axis(kernel, "lag")
        start, step = lags.start, 1 / lags.rate
    else:
        start, step = seconds(kernel, "lag").item(), 1 / (_rate(data) or 1.0)
    taps = kernel.values
    if not np.isfinite(taps).all():
        raise InputError(
            "The measurement has NaN or infinite values. Cut them off with .dropna('lag'), or "
            "fill them in."
        )
    if not taps.any():
        raise InputError(
            "The measurement is zero at every lag, so it would pass nothing. Give an impulse "
            "response, or measurement=None for no filter."
        )
    return Measurement.of(start, step, taps)


def _rate(data: xr.DataArray) -> float | None:
    return time_axis(data).rate if data.sizes.get("time", 0) > 1 else None


def _rebuilt(data: xr.DataArray) -> Measurement | None:
    """Compose the filters in the history, at no more than twice the rate of the data."""
    each = {name: _acting(history) for name, history in histories_of(data).items()}
    options = [step["parameters"] for steps in each.values() for step in steps]
    rates = [own[key] for own in options for key in ("input_rate", "rate") if own.get(key)]
    if not options or not (rate := _rate(data) or (rates[-1] if rates else None)):
        return None
    distinct = {json.dumps(steps): steps for steps in each.values()}
    chains = [_chain(steps, rate) for steps in distinct.values()]
    if not any(chains):
        return None
    # What was resampled holds frequencies from above its Nyquist frequency, as aliases.
    fine = rate if all(same_rate(rate, other) for other in rates) else 2 * rate
    hz, gains = _on_one_grid(chains, fine)
    if _differ(gains, hz, rate):
        warn(
            f"The subjects {listing(each)} were not filtered alike, so no filter is allowed for. "
            "Analyse each by itself, and join the results."
        )
        return None
    gain = gains.mean(axis=0)
    if abs(gain[hz <= rate / 2]).max() < _MATERIAL:
        warn(
            "The recorded filters together pass nothing, so a step between them, such as taking a "
            f"magnitude, was not recorded, and none is allowed for. {_INSTEAD}"
        )
        return None
    half = hz.size - 1
    return Measurement.of((1 - half) / fine, 1 / fine, np.roll(np.fft.irfft(gain), half)[1:])


def _acting(history: Sequence[Step]) -> list[Step]:
    """Keep the filters that the signal at the end of a history has passed through."""
    last = max(
        (i for i, s in enumerate(history) if s["method"].startswith(_NOT_LINEAR)), default=-1
    )
    if last >= 0 and history[last]["method"].startswith("tf."):
        warn(f"The smoothing by {history[last]['method']} is not allowed for. {_INSTEAD}")
    return [step for step in history[last + 1 :] if step["method"] in FILTERING]


def _on_one_grid(chains: Sequence[Sequence[Gain]], rate: float) -> tuple[Floats, Floats]:
    """Return frequencies up to half of `rate`, close enough for no wrapping, and each gain."""
    reach = max(sum(gain.reach for gain in chain) for chain in chains)
    half = 1 << max(6, math.ceil(reach * rate).bit_length())
    spacing = rate / (2 * half)
    gains = np.stack([chained(chain, spacing, half + 1) for chain in chains])
    return spacing * np.arange(half + 1, dtype=np.float64), gains


def _differ(gains: Floats, hz: Floats, rate: float) -> bool:
    return bool(np.ptp(gains[:, hz <= _PASSBAND * rate / 2], axis=0).max() > _MATERIAL)


def _chain(steps: Sequence[Step], final_rate: float) -> list[Gain]:
    """Rebuild the filters of one subject."""

    def starting_at(rate: float) -> list[Gain]:
        chain: list[Gain] = []
        for step in steps:
            rate = step["parameters"].get("input_rate", rate)
            chain = after(chain, step["method"], step["parameters"], rate)
            rate = step["parameters"].get("rate") or rate
        return chain

    lowest, likely, highest = _first_rates(steps, final_rate)
    if lowest != highest:
        hz, gains = _on_one_grid([starting_at(lowest), starting_at(highest)], final_rate)
        if _differ(gains, hz, final_rate):
            warn(
                "An earlier release filtered this signal and did not record at which rate, so its "
                "filters can be rebuilt only roughly. Run the .prep steps again. " + _INSTEAD
            )
    return starting_at(likely)


def _first_rates(steps: Sequence[Step], final_rate: float) -> tuple[float, float, float]:
    """Return the lowest, a likely and the highest rate of the signal before it was resampled.

    The first release did not record it, but it often follows from what was recorded.
    """
    edges = [0.0]
    for step in steps:
        own = step["parameters"]
        if "input_rate" in own:
            return (own["input_rate"],) * 3
        edges += [edge for edge in own.get("band", own.get("frequencies", ())) if edge]
        if not (rate := own.get("rate")):
            continue
        overlap = own.get("overlap_samples")
        if step["method"] == "prep.resample" and not overlap:
            return (rate,) * 3
        if own.get("method") == "polyphase":
            # The filter reached two samples further than its zero crossings at the lower rate.
            if (stretch := (overlap - 2) / ZERO_CROSSINGS) > 1:
                return (rate * stretch,) * 3
            least = max(rate / 8, min(2.5 * max(edges), rate))
            return least, rate, rate
        least = max(2 * rate, 3 * max(edges))
        return least, 2 * least, 8 * least
    # Samples may have been skipped since, which leaves a rate at which no filter can have run.
    return (final_rate if 2 * max(edges) < final_rate else 4 * max(edges),) * 3
