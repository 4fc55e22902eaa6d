"""A raw intracranial recording of sounds whose responses are known."""

import math

import numpy as np
import xarray as xr

from xtimescale._core.alignment import find_labels, labels_or_positions
from xtimescale._core.arrays import ArrayLike, Floats, Integers
from xtimescale._core.errors import InputError, listing
from xtimescale._core.execution.memory import require_memory
from xtimescale._core.options import check_number
from xtimescale._core.random import check_seed, stream
from xtimescale._core.results import TIME, Variable, provenance, recorded_parameters, text_labels
from xtimescale._core.tables import TableSource
from xtimescale._core.time_axis import TimeAxis
from xtimescale.prep.events.event_tables import read_events
from xtimescale.simulate.carrier import BAND, passband
from xtimescale.simulate.noise import checked_clean, electrode_labels, for_each_electrode

_TRIGGER = "TRIG"
_SIGNAL = Variable("simulated recording", "V", ("electrode", "time"), np.float32)
_GAIN = Variable("true gain of high gamma", dims=("electrode",))
# In volts: the SDs of high gamma in silence and of the background, the hum's amplitude, a pulse.
_GAMMA, _BACKGROUND, _HUM, _PULSE = 2e-6, 40e-6, 20e-6, 1.0
# In hertz. Above this the background's power falls with the square of the frequency.
_KNEE = 2.0
# In seconds. A pulse rises over several samples, so that its onset can be read between them.
_PULSE_RISE, _PULSE_LENGTH, _TAIL = 0.008, 0.05, 2.0
# The share of an envelope's variance that is left at 100 samples a second, and the greatest gain.
_KEPT, _MOST_GAIN = 0.9, 100.0


def ecog(
    clean: xr.DataArray,
    events: TableSource,
    *,
    gain: ArrayLike = 1.0,
    rate: float = 512.0,
    line_frequency: float = 60.0,
    seed: int | None = 0,
) -> xr.DataArray:
    """Put known responses into the high gamma of a continuous recording, with a trigger channel.

    Each electrode has noise of 70 to 140 Hz whose amplitude is ``1 + gain * clean``, background
    activity that falls with frequency, line noise, and the activity of a common reference.

    Parameters
    ----------
    clean : (electrode, sequence, time) or (sequence, time)
        The result of `clean_responses`, or your own. It counts as 0 outside its times.
    events
        A DataFrame or table file with the `onset` in seconds and the `sequence` of each
        presentation. Responses that overlap add up.
    gain
        One number, or one for each electrode. 0 gives an electrode that does not respond.
    rate, line_frequency
        In hertz. The rate must be above 280, to hold high gamma.
    seed
        With an electrode's label, it determines that electrode's noise.

    Returns
    -------
    xarray.DataArray
        (electrode, time) in volts, from time 0, with the coordinates of `clean`'s electrodes and
        `true_gain`. The last channel, "TRIG", has a pulse that is half way up at each onset.

    Examples
    --------
    >>> import pandas as pd
    >>> import xtimescale as xt
    >>> audio = xt.simulate.sounds(2).rename(source="sequence")
    >>> clean = xt.simulate.clean_responses(audio, width=[0.05, 0.2], delay=0.02)
    >>> events = pd.DataFrame({"onset": [1.0, 4.321], "sequence": ["sound01", "sound00"]})
    >>> ecog(clean, events).sel(electrode="TRIG").prep.pulses().onset.round(4).tolist()
    [1.0, 4.321]
    """
    signals, since, _ = checked_clean(clean)
    electrodes, seed = electrode_labels(clean), check_seed(seed)
    gains = for_each_electrode("gain", gain, len(electrodes))
    rate = check_rates(rate, line_frequency)
    if _TRIGGER in electrodes:
        raise InputError(f"The trigger channel needs the label {_TRIGGER!r}. Rename the electrode.")
    if not np.isfinite(gains).all() or (gains[:, np.newaxis, np.newaxis] * signals < -1).any():
        raise InputError(
            "High gamma has the amplitude 1 + gain * clean, which must be finite and not "
            "negative. Use a smaller gain, or add a constant to the clean response."
        )
    onsets, played = _presentations(clean, events)
    size = math.ceil((onsets.max() + max(since.stop, 0) + _TAIL) * rate)
    require_memory((4.0 * len(gains) + 96) * size, "The recording", "Give onsets in seconds.")
    time = TimeAxis(0.0, rate, size).values

    values = np.zeros((len(gains) + 1, size), np.float32)
    for onset, sequence in zip(onsets, played, strict=True):
        near = slice(*np.searchsorted(time, [onset + since.start, onset + since.stop]))
        for row, course in zip(values[:-1], signals[:, sequence], strict=True):
            row[near] += np.interp(time[near] - onset, since.values, course)
        near = slice(*np.searchsorted(time, [onset - _PULSE_RISE, onset + 2 * _PULSE_LENGTH]))
        inside = _PULSE_LENGTH / 2 - np.abs(time[near] - onset - _PULSE_LENGTH / 2)
        values[-1, near] += _PULSE * np.clip(0.5 + inside / _PULSE_RISE, 0, 1)

    noise = _Noise(size, rate)
    reference = noise.background(stream(seed, "simulate.ecog"))
    hum = np.sin(2 * np.pi * line_frequency * time)
    for row, label, factor in zip(values[:-1], electrodes, gains, strict=True):
        rng = stream(seed, "simulate.ecog", label)
        gamma = (1 + factor * row) * noise.gamma(rng)
        row[:] = gamma + noise.background(rng) - reference + _HUM * rng.uniform(0.5, 1.5) * hum

    parameters = {"gain": gains, "rate": rate, "line_frequency": line_frequency, "seed": seed}
    made = provenance("simulate.ecog", {"responses": recorded_parameters(clean), **parameters})
    coords = {"time": TIME.of(time), **_electrode_coords(clean, electrodes, gains)}
    return xr.DataArray(_SIGNAL.of(values), coords, name="recording").assign_attrs(made)


def check_rates(rate: float, line_frequency: float) -> float:
    """Return the sampling rate, if it can hold high gamma and the mains."""
    rate = check_number("rate", rate, minimum=2 * BAND[1], above=True)
    if check_number("line_frequency", line_frequency, above=True) >= rate / 2:
        raise InputError(f"line_frequency={line_frequency:g} must be below half of the rate.")
    return rate


def gain_for(clean: Floats, reliability: float, n_repetitions: int) -> float:
    """Find the gain of `ecog` at which high gamma's envelope has about a given reliability.

    The envelope of Gaussian noise with the SD s has a Rayleigh distribution, with the mean
    ``s * sqrt(pi / 2)`` and the variance ``s**2 * (2 - pi / 2)``. The mean repeats, and the rest
    does not. That rest grows with the gain too, so a high reliability may be out of reach.
    """
    from scipy.optimize import brentq

    background = _BACKGROUND**2 * (1 / BAND[0] - 1 / BAND[1]) * 2 * _KNEE / np.pi
    halves = np.array([n_repetitions // 2, n_repetitions - n_repetitions // 2])

    def reached(gain: float) -> float:
        power = (_GAMMA * (1 + gain * clean)) ** 2 + background
        signal, noise = np.pi / 2 * np.sqrt(power).var(), _KEPT * (2 - np.pi / 2) * power.mean()
        return float(signal / np.sqrt(np.prod(signal + noise / halves)))

    if (most := reached(_MOST_GAIN)) < reliability:
        raise InputError(
            f"A response to these sounds reaches a reliability of {most:.2f} at most, not "
            f"{reliability:g}. Ask for less, or for more repetitions."
        )
    return float(brentq(lambda gain: reached(gain) - reliability, 0, _MOST_GAIN, rtol=1e-3))


def _presentations(clean: xr.DataArray, events: TableSource) -> tuple[Floats, Integers]:
    """Return each presentation's onset, and its place among the sequences of `clean`."""
    frame = read_events(events, clean, text=["sequence"])[0].frame
    known = labels_or_positions(clean, "sequence")
    places = find_labels(
        known,
        frame["sequence"],
        lambda unknown: (
            f"The events have the sequences {unknown}, and the clean response has only "
            f"{listing(known)}."
        ),
    )
    onsets = frame["onset"].to_numpy()
    if onsets.min() < _PULSE_RISE:
        raise InputError(
            f"An onset is at {onsets.min():g} s, and the recording starts at 0. Start later."
        )
    return onsets, places


def _electrode_coords(
    clean: xr.DataArray, electrodes: list[str], gains: Floats
) -> dict[str, xr.Variable]:
    """Describe the electrodes as `clean` does, and leave the trigger's entries empty."""
    coords = {}
    for name, coord in clean.coords.items():
        if name != "electrode" and set(coord.dims) <= {"electrode"}:
            values = np.broadcast_to(coord.values, len(electrodes))
            if values.dtype.kind in "fiu":
                coords[str(name)] = xr.Variable("electrode", np.r_[values, np.nan], coord.attrs)
            elif values.dtype.kind in "OU":
                coords[str(name)] = text_labels("electrode", [*values, ""])
    return coords | {
        "electrode": text_labels("electrode", [*electrodes, _TRIGGER]),
        "channel_type": text_labels("electrode", ["ecog"] * len(electrodes) + ["stim"]),
        "true_gain": _GAIN.of(np.r_[gains, np.nan]),
    }


class _Noise:
    """Draws Gaussian noise of one length, with either of two spectra."""

    def __init__(self, size: int, rate: float) -> None:
        from scipy.fft import next_fast_len

        self._size, self._padded = size, next_fast_len(size, real=True)
        frequency = np.fft.rfftfreq(self._padded, 1 / rate)
        self._band = passband(frequency, *BAND)
        self._falling = (1 / np.hypot(_KNEE, frequency)).astype(np.float32)

    def gamma(self, rng: np.random.Generator) -> Floats:
        return _GAMMA * self._shaped(self._band, rng)

    def background(self, rng: np.random.Generator) -> Floats:
        return _BACKGROUND * self._shaped(self._falling, rng)

    def _shaped(self, amplitude: Floats, rng: np.random.Generator) -> Floats:
        from scipy.fft import irfft

        white = rng.standard_normal(2 * amplitude.size, np.float32).view(np.complex64)
        noise: Floats = irfft(white * amplitude, self._padded)[: self._size]
        return noise / float(noise.std())
