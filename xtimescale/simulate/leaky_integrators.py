"""Electrodes that can be put through every experiment: one system each, whatever it hears."""

import math
from collections.abc import Sequence
from itertools import product
from typing import Literal, get_args

import numpy as np
import xarray as xr

from xtimescale._core.alignment import labels_or_positions
from xtimescale._core.arrays import Array, ArrayLike, Floats
from xtimescale._core.dims import require_signal
from xtimescale._core.errors import InputError
from xtimescale._core.execution.coordinates import carried_coords
from xtimescale._core.execution.memory import require_memory
from xtimescale._core.options import check_choice, check_number, check_values
from xtimescale._core.random import check_seed, stream
from xtimescale._core.results import Variable, provenance, require_free_names, text_labels
from xtimescale._core.time_axis import time_axis
from xtimescale.simulate.noise import numbered

Drive = Literal["envelope", "change"]

_RESPONSE = Variable("simulated response")
_TRUTH = {
    "true_tau": Variable("true time constant", "s", ("electrode",)),
    "true_width": Variable("true integration width", "s", ("electrode",)),
    "true_background": Variable("true SD of the background", dims=("electrode",)),
}
# The envelope of `simulate.sounds` and of TCI sequences is about this large.
_USUAL_ENVELOPE = 0.01
# Relative changes are small, and this makes the two drives about equally strong.
_CHANGE_GAIN = 4.0


def integrators(
    envelope: xr.DataArray,
    *,
    tau: ArrayLike,
    drive: Drive | Sequence[Drive] = "envelope",
    background: ArrayLike = 0.0,
    background_tau: float = 0.3,
    gain: float = 2.0,
    sensor_noise: float = 0.5,
    delay: float = 0.02,
    seed: int | None = 0,
) -> xr.DataArray:
    """Simulate leaky integrators of a sound's envelope and of their own white noise.

    Each has the window ``exp(-lag / tau)``, whose 75% width is ``tau * ln 4``. In silence it is an
    Ornstein-Uhlenbeck process with that `tau` and an SD of 1. Nothing is scaled by the sound, so
    the same options give the same electrodes in every experiment.

    Parameters
    ----------
    envelope : (time, ...)
        Each position along the other dims is a presentation, with silence before it and noise of
        its own. Repeat one with ``.expand_dims(repetition=4)``. Zeros and NaN are silence.
    tau
        The time constant in seconds. This and the next two are single values, or lists with one
        for each electrode.
    drive
        "envelope" is linear: the envelope over 0.01. "change" is four times the envelope's change
        from one sample to the next, up or down alike, over the sum of the two.
    background, background_tau
        The SD and the timescale of activity that is added after the integrator, and ignores sound.
    gain
        Multiplies the drive. The integrator's own noise has an SD of 1 in each sample of input.
    sensor_noise
        The SD of white noise that is added last.
    delay
        Of the drive, in seconds, rounded to whole samples.
    seed
        With the labels, it fixes the noise. Give each experiment its own.

    Returns
    -------
    xarray.DataArray
        (electrode, ..., time), in memory, with the coordinates `true_tau`, `true_width`,
        `true_drive` and `true_background`.

    Examples
    --------
    >>> silence = xr.DataArray(np.zeros(60_000), {"time": np.arange(60_000) / 100})
    >>> activity = integrators(silence, tau=[0.05, 0.1], sensor_noise=0)
    >>> activity.timescale.estimate().tau.values.round(2)
    array([0.05, 0.1 ])
    """
    require_signal(envelope, ["time"], "the envelope")
    require_free_names(["electrode"], envelope.dims, "the envelope")
    require_free_names(["electrode", "true_drive", *_TRUTH], envelope.coords, "the envelope")
    taus, drives, backgrounds = _electrodes(tau, drive, background)
    options = {
        "background_tau": check_number("background_tau", background_tau, above=True),
        "gain": check_number("gain", gain),
        "sensor_noise": check_number("sensor_noise", sensor_noise),
        "delay": check_number("delay", delay),
    }
    seed, rate = check_seed(seed), time_axis(envelope).rate
    require_memory(8 * (len(taus) + 8) * envelope.size, "The responses", "Ask for less.")
    envelope = envelope.transpose(..., "time")
    heard = envelope.to_numpy().astype(float).reshape(-1, envelope.sizes["time"])
    if np.isinf(heard).any():
        raise InputError("The envelope has infinite samples. Replace them, by NaN for silence.")
    inputs = _drives(np.nan_to_num(heard), round(delay * rate))
    presentations = _presentations(envelope)

    electrodes = numbered(len(taus))
    values = np.empty((len(taus), *heard.shape))
    for number, label in enumerate(electrodes):
        streams = (stream(seed, "simulate.integrators", label, *row) for row in presentations)
        own, slow, white = np.stack([s.standard_normal((3, heard.shape[1])) for s in streams], 1)
        values[number] = (
            _integrated(own, gain * inputs[drives[number]], taus[number] * rate)
            + backgrounds[number] * _integrated(slow, 0.0, background_tau * rate)
            + sensor_noise * white
        )
    truth = zip(_TRUTH.items(), (taus, taus * math.log(4), backgrounds), strict=True)
    coords = {
        **carried_coords(envelope, envelope.dims),
        "electrode": text_labels("electrode", electrodes),
        **{key: variable.of(known) for (key, variable), known in truth},
        "true_drive": text_labels("electrode", drives),
    }
    attrs = {
        **_RESPONSE.attributes(),
        **provenance("simulate.integrators", {**options, "seed": seed}),
    }
    dims = ("electrode", *envelope.dims)
    return xr.DataArray(values.reshape(-1, *envelope.shape), coords, dims, "response", attrs)


def _electrodes(
    tau: ArrayLike, drive: str | Sequence[str], background: ArrayLike
) -> Sequence[Array]:
    check_values("tau", tau, above=True)
    check_values("background", background)
    columns = np.asarray(tau, float), np.asarray(drive, object), np.asarray(background, float)
    for name in columns[1].ravel():
        check_choice("drive", name, get_args(Drive))
    if columns[1].ndim > 1 or len({column.size for column in columns} - {1}) > 1:
        raise InputError("tau, drive and background must be single values or equally long lists.")
    return [column.copy() for column in np.broadcast_arrays(*map(np.atleast_1d, columns))]


def _presentations(envelope: xr.DataArray) -> list[list[str]]:
    """Name each row in a way that depends on neither the order of dims nor that of labels."""
    along = [
        [f"{dim}={label}" for label in labels_or_positions(envelope, str(dim))]
        for dim in envelope.dims[:-1]
    ]
    return [sorted(row) for row in product(*along)]


def _drives(heard: Floats, delay: int) -> dict[str, Floats]:
    padded = np.pad(heard, [(0, 0), (min(delay, heard.shape[1]) + 1, 0)])
    before, now = padded[:, : heard.shape[1]], padded[:, 1 : heard.shape[1] + 1]
    total = np.abs(now) + np.abs(before)
    change = np.abs(now - before) / np.where(total > 0, total, 1)
    return {"envelope": now / _USUAL_ENVELOPE, "change": _CHANGE_GAIN * change}


def _integrated(noise: Floats, drive: Floats | float, tau_in_samples: float) -> Floats:
    from scipy.signal import lfilter

    kept = math.exp(-1 / tau_in_samples)
    share = math.sqrt(1 - kept**2)
    steps = share * (noise + drive)
    # The noise has run for ever, so the first sample has its full variance.
    steps[:, 0] += (1 - share) * noise[:, 0]
    integrated: Floats = lfilter([1], [1, -kept], steps)
    return integrated
