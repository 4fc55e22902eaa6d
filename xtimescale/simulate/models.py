"""What the four model responses of Norman-Haignere et al. (2022) integrate."""

import math
from collections.abc import Callable
from typing import Literal, TypeAlias, get_args

import numpy as np
import xarray as xr

from xtimescale._core.alignment import labels_of, labels_or_positions, ordered_like
from xtimescale._core.arrays import Array, Floats
from xtimescale._core.dims import require_signal
from xtimescale._core.errors import InputError, listing
from xtimescale._core.options import check_choice
from xtimescale._core.random import check_seed, stream
from xtimescale._core.results import TIME, Variable, provenance, text_labels
from xtimescale._core.time_axis import TimeAxis, time_axis
from xtimescale.sound import cochleagram

ModelName = Literal["waveform", "cochlear", "spectrotemporal", "network"]
Model: TypeAlias = ModelName | xr.DataArray | Callable[[xr.DataArray], xr.DataArray]
FEATURE_DIMS = ("feature", "sequence", "time")

_FREQUENCIES = (500, 1000, 2000, 4000, 8000)
_CYCLES_PER_OCTAVE = (0.25, 0.5, 1, 2)
_N_LAYERS, _N_UNITS = 10, 128
# Most units of a deep random network are silent for all sounds, or nearly so.
_LEAST_ACTIVITY = 0.25
_MAGNITUDE_RATE, _COCHLEAGRAM_RATE = 1000, 400


def features(audio: xr.DataArray, model: ModelName, *, seed: int | None = 0) -> xr.DataArray:
    """Compute what a model's electrodes integrate, to look at it or to use it more than once.

    Parameters
    ----------
    audio : (sequence, time)
        NaN counts as silence.
    model
        "waveform" is the magnitude of the waveform. "cochlear" is the compressed envelope at 0.5,
        1, 2, 4 and 8 kHz, as far as the audio reaches. "spectrotemporal" is the cochleagram at
        those frequencies, filtered at 0.25, 0.5, 1 and 2 cycles per octave. "network" is the
        cochleagram after ten random layers that treat each moment separately.
    seed
        Fixes the weights of the network.

    Returns
    -------
    xarray.DataArray
        (feature, sequence, time), to pass as `model` to `responses`. It is complex for
        "spectrotemporal": the two parts are filters in quadrature.

    Examples
    --------
    >>> import xtimescale as xt
    >>> audio = xt.simulate.sounds(2).rename(source="sequence")
    >>> features(audio, "cochlear").feature.values.tolist()
    ['500 Hz', '1000 Hz', '2000 Hz']
    """
    check_audio(audio)
    check_choice("model", model, get_args(ModelName))
    seed, heard = check_seed(seed), time_axis(audio)
    samples = np.nan_to_num(audio.transpose("sequence", "time").values.astype(float))
    if model == "waveform":
        courses, time = _magnitude(samples, heard)
    else:
        plain = xr.DataArray(samples, {"time": TIME.of(heard.values)}, ("sequence", "time"))
        bands = cochleagram(plain, rate=min(_COCHLEAGRAM_RATE, heard.rate))
        time, frequency = time_axis(bands), bands["frequency"].values
        # Resampling rings a little below zero.
        levels = bands.transpose("sequence", "frequency", "time").values.clip(0)
        if model == "network":
            courses = _network(levels, seed)
        else:
            courses = (_bands if model == "cochlear" else _ripples)(levels, frequency)
    values = np.stack(list(courses.values()))
    coords = {"feature": text_labels("feature", list(courses)), "time": TIME.of(time.values)}
    if "sequence" in audio.coords:
        coords["sequence"] = audio["sequence"].variable
    variable = Variable(f"features of the {model} model", dims=FEATURE_DIMS, dtype=values.dtype)
    made = provenance("simulate.features", {"model": model, "seed": seed})
    return xr.DataArray(variable.of(values), coords, name="features").assign_attrs(made)


def features_of(audio: xr.DataArray, model: Model, seed: int) -> tuple[Array, list[str], TimeAxis]:
    """Return a model's (feature, sequence, time) in the audio's order, its labels and times."""
    if not isinstance(model, xr.DataArray):
        model = model(audio) if callable(model) else features(audio, model, seed=seed)
    real = model.real if isinstance(model, xr.DataArray) else model
    require_signal(real, ("sequence", "time"), "the model's features")
    if others := [dim for dim in model.dims if dim not in FEATURE_DIMS]:
        raise InputError(
            f"The model's features have the dims {listing(others)}. Keep only sequence, time and "
            f"feature, as with .rename({others[0]}='feature')."
        )
    played, given = labels_of(audio, "sequence"), labels_of(model, "sequence")
    if played and given and set(played) < set(given):
        # One set of features may serve several selections of the sequences.
        model = model.isel(sequence=np.isin(given, played))
    model = ordered_like(model, audio, ("the model", "the audio"), ["sequence"])
    if "feature" not in model.dims:
        model = model.expand_dims("feature")
    names = labels_or_positions(model, "feature")
    values = model.transpose(*FEATURE_DIMS).values
    if np.isinf(values).any():
        raise InputError("The model's features have infinite values. Replace them.")
    order = np.argsort(names)
    return np.nan_to_num(values[order], copy=False), sorted(names), time_axis(model)


def check_audio(audio: xr.DataArray) -> None:
    """Refuse anything but one finite waveform per sequence."""
    require_signal(audio, ("sequence", "time"), "the audio")
    if audio.ndim > 2:
        raise InputError(f"The audio has the dims {audio.dims}. Keep only sequence and time.")
    if np.isinf(audio.data).any():
        raise InputError("The audio has infinite samples. Replace them, by NaN for silence.")


def _magnitude(samples: Floats, heard: TimeAxis) -> tuple[dict[str, Array], TimeAxis]:
    """Share each sample between its two neighbours on a coarser axis, which shifts nothing."""
    step = max(1, int(heard.rate // _MAGNITUDE_RATE))
    size = math.ceil(heard.size / step)
    padded = np.pad(np.abs(samples), [(0, 0), (0, size * step - heard.size)])
    blocks, later = padded.reshape(-1, size, step), np.arange(step) / step
    shared = np.zeros((len(samples), size + 1))
    shared[:, :-1] = blocks @ (1 - later)
    shared[:, 1:] += blocks @ later
    return {"magnitude": shared / step}, TimeAxis(heard.start, heard.rate / step, size + 1)


def _places(frequency: Floats) -> dict[int, int]:
    """Find the rows of the cochleagram at the paper's frequencies."""
    places = {f: int(np.abs(frequency - f).argmin()) for f in _FREQUENCIES if f <= frequency[-1]}
    if not places:
        raise InputError(
            f"The audio's cochleagram ends at {frequency[-1]:.0f} Hz, and the lowest band lies at "
            f"{_FREQUENCIES[0]} Hz. Use a higher sampling rate, or model='waveform'."
        )
    return places


def _bands(levels: Floats, frequency: Floats) -> dict[str, Array]:
    return {f"{f} Hz": levels[:, row] for f, row in _places(frequency).items()}


def _ripples(levels: Floats, frequency: Floats) -> dict[str, Array]:
    """Filter along log frequency with the second derivative of a Gaussian, and its quadrature."""
    size = 16 * frequency.size
    ripple = np.fft.fftfreq(size, np.log2(frequency[1] / frequency[0]))
    courses = {}
    for f, row in _places(frequency).items():
        for scale in _CYCLES_PER_OCTAVE:
            relative = (ripple.clip(0) / scale) ** 2
            taps = np.fft.ifft(2 * relative * np.exp(1 - relative))[row - np.arange(frequency.size)]
            courses[f"{f} Hz, {scale:g} cyc/oct"] = taps.real @ levels + 1j * (taps.imag @ levels)
    return courses


def _network(levels: Floats, seed: int) -> dict[str, Array]:
    activity = levels.astype(np.float32)
    for layer in range(_N_LAYERS):
        n_inputs = activity.shape[1]
        weights = stream(seed, "simulate.network", layer).standard_normal((_N_UNITS, n_inputs))
        # Centering the weights centers each moment's activations. Their scale changes nothing else.
        weights = (weights - weights.mean(axis=0)) * math.sqrt(2 / n_inputs)
        activity = weights.astype(np.float32) @ activity
        np.maximum(activity, 0, out=activity)
    active = (activity > 0).mean(axis=(0, 2))
    units = np.flatnonzero(active >= _LEAST_ACTIVITY * active.max())
    return {f"unit {unit}": activity[:, unit] for unit in units}
