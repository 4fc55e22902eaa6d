"""The depressing synapse that brings the envelope to the network."""

import math
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xtimescale._core.arrays import Floats, float_type
from xtimescale._core.dims import require_signal
from xtimescale._core.errors import InputError, warn
from xtimescale._core.execution.channels import map_channels
from xtimescale._core.results import TIME, Variable, provenance
from xtimescale._core.time_axis import TimeAxis, time_axis
from xtimescale.network.parameters import Model, as_model

STEP = 1e-4


def synaptic_input(envelope: xr.DataArray, *, model: Mapping[str, Any] | None = None) -> xr.Dataset:
    """Follow the depressing synapse of Baroni et al. (2020, eqs. 8 and 9) through a sound.

    Parameters
    ----------
    envelope : (time, ...)
        As for `simulate`.
    model
        A `Model`, or a mapping of changes to the defaults.

    Returns
    -------
    xarray.Dataset
        (..., time), with time 0 at the first sample: `release`, the sigmoid of the envelope;
        `available`, the share of transmitter left; and `drive`, their product, which
        ``input_to_Ge`` multiplies. Lazy if `envelope` is.

    Examples
    --------
    >>> steady = xr.DataArray(np.ones(1000), {"time": np.arange(1000) / 1000})
    >>> drive = synaptic_input(steady).drive
    >>> bool(drive[-1] < 0.5 * drive[0])
    True
    """
    heard, model = envelope_axis(envelope), as_model(model)
    dtype = float_type(envelope.dtype)
    outputs = {
        "release": Variable("sigmoid of the envelope", "1", ("time",), dtype),
        "available": Variable("share of transmitter available", "1", ("time",), dtype),
        "drive": Variable("output of the synapse", "1", ("time",), dtype),
    }
    result = map_channels(
        partial(_followed, model, heard),
        [(envelope, ("time",))],
        outputs,
        coords={"time": TIME.index(heard.values)},
        name="synapse",
    )
    return result.assign_attrs(provenance("network.synaptic_input", {"model": dict(model)}))


def _followed(model: Model, heard: TimeAxis, envelope: Floats) -> dict[str, Floats]:
    if not check_envelope(envelope):
        return {}
    step = min(STEP, 0.1 / synapse_speed(model))
    times = np.arange(2 * math.ceil(heard.stop / step) + 1) * (step / 2)
    release = _release(model, np.nan_to_num(envelope.astype(np.float64)))
    level = np.interp(times, heard.values, np.nan_to_num(envelope))
    available = np.interp(heard.values, times, transmit(model, level, step)[1])
    return {"release": release, "available": available, "drive": release * available}


def envelope_axis(envelope: xr.DataArray) -> TimeAxis:
    """Check an envelope, and return its time since its first sample."""
    require_signal(envelope, ("time",), "the envelope")
    heard = time_axis(envelope)
    if heard.start < 0:
        raise InputError(
            f"The envelope starts at {heard.start:g} s, and its first sample is taken as the "
            "onset, time 0. Drop what comes before the onset with .sel(time=slice(0, None))."
        )
    if envelope.chunks is None:
        rows = envelope.transpose(..., "time").values.reshape(-1, heard.size)
        peak = max((np.nanmax(row) for row in rows if check_envelope(row)), default=0)
        if peak > 10 or 0 < peak < 0.1:
            warn(
                f"The envelope peaks at {peak:.3g}, and the default synapse is made for a peak "
                "near 1. Divide it by its maximum, as xt.network.peak_envelope does."
            )
    return TimeAxis(0.0, heard.rate, heard.size)


def check_envelope(envelope: Floats) -> bool:
    """Refuse one sound's envelope if it is not one, and say whether it has any data."""
    n_recorded = int((~np.isnan(envelope)).sum())
    recorded = envelope[:n_recorded].astype(np.float64)
    if not np.isfinite(recorded).all():
        raise InputError(
            "The envelope has infinite values, or NaN before its end. NaN may only pad a sound "
            "that has ended. For silence, use .fillna(0)."
        )
    # Resampling may leave a slight undershoot.
    if n_recorded and recorded.min() < -0.2 * recorded.max():
        raise InputError(
            f"The envelope falls to {recorded.min():.3g}, and an envelope is not negative. If it "
            "is a waveform, use xt.network.peak_envelope(audio)."
        )
    return n_recorded > 0


def transmit(model: Model, level: Floats, step: float) -> tuple[Floats, Floats]:
    """Return release and available transmitter for an envelope on half steps, after silence."""
    from xtimescale.network.steps_kernel import depress

    release = _release(model, level)
    rested = at_rest(model)[1]
    return release, depress(release, step, model["tau_recovery"], model["depletion"], rested)


def at_rest(model: Model) -> tuple[float, float]:
    """Return release and available transmitter in lasting silence, where the sigmoid is not 0."""
    release = float(_release(model, np.zeros(1))[0])
    return release, 1 / (1 + model["depletion"] * model["tau_recovery"] * release)


def synapse_speed(model: Model) -> float:
    """Return the fastest that the transmitter can relax, per second."""
    return float(1 / model["tau_recovery"] + model["depletion"])


def _release(model: Model, level: Floats) -> Floats:
    from scipy.special import expit

    release: Floats = expit(model["input_slope"] * (level - model["input_threshold"]))
    return release
