"""Noisy repetitions of a noise-free response."""

import math
from functools import partial
from typing import Literal, get_args

import numpy as np
import xarray as xr

from xtimescale._core.alignment import label_order, labels_of, labels_or_positions
from xtimescale._core.arrays import ArrayLike, Booleans, Floats
from xtimescale._core.dims import require_signal
from xtimescale._core.errors import InputError, listing, warn
from xtimescale._core.execution.memory import require_memory
from xtimescale._core.execution.threads import run_in_threads
from xtimescale._core.options import check_choice, check_count, check_number
from xtimescale._core.random import check_seed, stream
from xtimescale._core.results import Variable, method_of, origin_of, provenance, recorded_parameters
from xtimescale._core.time_axis import TimeAxis, time_axis
from xtimescale.simulate.carrier import RATE, through_gamma
from xtimescale.simulate.recorded_noise import RecordedNoise

Noise = Literal["white", "slow", "gamma"]

_RESPONSE = Variable("simulated response", dims=("electrode", "sequence", "repetition", "time"))
_RELIABILITY = Variable("expected test-retest correlation", dims=("electrode",))
# How far a test-retest correlation may fall short of its target without a warning.
_SHORTFALL = 0.005


def add_noise(
    clean: xr.DataArray,
    *,
    reliability: ArrayLike = 0.4,
    noise: Noise | xr.DataArray = "white",
    noise_timescale: float = 0.2,
    n_repetitions: int = 4,
    seed: int | None = 0,
) -> xr.DataArray:
    """Repeat a noise-free response, with noise that gives a chosen test-retest correlation.

    Parameters
    ----------
    clean : (electrode, sequence, time) or (sequence, time)
        The result of `clean_responses`, or your own.
    reliability
        The correlation between the means of the odd and the even repetitions, while the audio
        lasts: one number, or one for each electrode. 0 gives pure noise, and 1 adds none.
    noise
        "white" and "slow" are added, at the level where `reliability` is expected. "gamma" is the
        front end of Norman-Haignere et al. (2022): the response modulates a 70 to 140 Hz carrier,
        wide-band noise is added until `reliability` is measured, and the band's envelope is taken.
        The carrier is itself noisy, so a high `reliability` may be out of reach, with a warning.
        A recording (time, ...) is resampled, cut into stretches and added like "white". Each
        electrode takes them from the recording's `electrode` of its own label, or else from one
        that it draws, and takes none twice. Other dims, such as `trial`, hold further stretches.
    noise_timescale
        Seconds. The autocorrelation of "slow" noise is ``exp(-lag / noise_timescale)``.
    n_repetitions
        Presentations of each sequence.
    seed
        With the labels of an electrode and a sequence, it determines their noise.

    Returns
    -------
    xarray.DataArray
        (electrode, sequence, repetition, time), with the coordinates of `clean` and
        `true_reliability`.

    Examples
    --------
    >>> import xtimescale as xt
    >>> audio, _ = xt.tci.make_stimuli(xt.simulate.sounds(4))
    >>> clean = xt.simulate.clean_responses(audio, width=0.1, center=0.2)
    >>> round(float(add_noise(clean, reliability=0.2, noise="gamma").tci.reliability().r), 2)
    0.2
    """
    check_noise(noise, noise_timescale, n_repetitions)
    signals, time, during = checked_clean(clean)
    kind = noise if isinstance(noise, str) else "recording"
    if kind == "gamma":
        _check_modulator(signals, time)
    targets, seed = checked_reliability(reliability, len(signals)), check_seed(seed)
    electrodes = electrode_labels(clean)
    sequences = labels_or_positions(clean, "sequence")
    shape = (*signals.shape[:2], n_repetitions, time.size)
    require_memory(8.0 * math.prod(shape), "The responses", "Simulate fewer electrodes at a time.")

    values, reached = np.empty(shape), targets.copy()
    kept = math.exp(-1 / (noise_timescale * time.rate)) if kind == "slow" else 0.0
    recorded = None
    if isinstance(noise, xr.DataArray):
        recorded = RecordedNoise(noise, time, len(sequences) * n_repetitions, electrodes)
    rank = np.argsort(label_order(clean, "sequence"))

    def record(index: int) -> None:
        signal, target = signals[index], float(targets[index])
        streams = [stream(seed, "simulate.responses", electrodes[index], s) for s in sequences]
        if kind == "gamma":
            values[index], reached[index] = through_gamma(
                signal, time.rate, during, target, n_repetitions, streams
            )
            return
        if recorded:
            added = recorded.draw(electrodes[index], seed).reshape(shape[1:])[rank]
        else:
            added = autoregression(np.stack([r.standard_normal(shape[2:]) for r in streams]), kept)
        signal_gain, noise_gain = _gains(target, n_repetitions)
        if not (spread := signal[:, during].std()):
            reached[index] = 0
        values[index] = signal_gain * signal[:, np.newaxis] / (spread or 1.0)
        values[index] += noise_gain * added

    run_in_threads([partial(record, index) for index in range(len(signals))], "noise")
    if short := [electrodes[i] for i in np.flatnonzero(reached < targets - _SHORTFALL)]:
        warn(
            f"The responses of {listing(short)} vary too little to reach the reliability asked "
            "for. true_reliability holds what they reach."
        )
    result = xr.DataArray(_RESPONSE.of(values), name="response")
    result = result.assign_coords(true_reliability=_RELIABILITY.of(reached))
    if "electrode" not in clean.dims:
        result = result.isel(electrode=0)
    parameters = {
        **recorded_parameters(clean),
        "noise": kind,
        "noise_timescale": noise_timescale if kind == "slow" else None,
        "n_repetitions": n_repetitions,
        "noise_seed": seed,
    }
    if method_of(clean) not in ("", "simulate.clean_responses"):
        parameters["input"] = origin_of(clean)
    coords = clean.drop_vars("true_reliability", errors="ignore").coords
    return result.assign_coords(coords).assign_attrs(provenance("simulate.responses", parameters))


def check_noise(noise: Noise | xr.DataArray, noise_timescale: float, n_repetitions: int) -> None:
    """Refuse bad options of the noise."""
    if isinstance(noise, xr.DataArray | xr.Dataset | np.ndarray):
        require_signal(noise, ("time",), "the noise")
    else:
        check_choice("noise", noise, get_args(Noise))
    check_number("noise_timescale", noise_timescale, above=True)
    check_count("n_repetitions", n_repetitions, minimum=2)


def checked_clean(clean: xr.DataArray) -> tuple[Floats, TimeAxis, Booleans]:
    """Return the values (electrode, sequence, time), their times, and when the audio lasts."""
    require_signal(clean, ("sequence", "time"), "the clean response")
    if others := [dim for dim in clean.dims if dim not in ("electrode", "sequence", "time")]:
        raise InputError(
            f"The clean response has the dims {listing(others)}. Keep only electrode, sequence "
            "and time."
        )
    time = time_axis(clean)
    signals = np.asarray(clean.transpose(..., "sequence", "time").values, dtype=float)
    if not np.isfinite(signals).all():
        raise InputError("The clean response has NaN or infinite values. Fill them first.")
    heard = recorded_parameters(clean).get("heard", (-math.inf, math.inf))
    return signals.reshape(-1, *signals.shape[-2:]), time, while_heard(time, *heard)


def while_heard(time: TimeAxis, start: float, stop: float) -> Booleans:
    """Mark the samples at which the audio lasts."""
    during = (time.values >= start) & (time.values <= stop)
    if during.sum() < 2:
        raise InputError(
            f"The range of times, {time.start:g} to {time.stop:g} s, misses the audio, {start:g} "
            f"to {stop:g} s."
        )
    return during


def checked_reliability(reliability: ArrayLike, n_electrodes: int) -> Floats:
    """Return one correlation for each electrode."""
    targets = for_each_electrode("reliability", reliability, n_electrodes)
    if (wrong := targets[~((targets >= 0) & (targets <= 1))]).size:
        raise InputError(f"reliability must lie between 0 and 1, not {wrong[0]:g}.")
    return targets


def for_each_electrode(name: str, given: ArrayLike, n_electrodes: int) -> Floats:
    """Return an option that is one number, or one for each electrode, as the latter."""
    try:
        return np.broadcast_to(np.asarray(given, dtype=float), n_electrodes)
    except (TypeError, ValueError):
        raise InputError(
            f"{name} must be a number, or a list with one for each of the {n_electrodes} "
            f"electrodes, not {given!r}."
        ) from None


def electrode_labels(clean: xr.DataArray) -> list[str]:
    """Return the labels of a clean response's electrodes, or number them."""
    named = clean if "electrode" in clean.dims else clean.expand_dims("electrode")
    return labels_of(named, "electrode") or numbered(named.sizes["electrode"])


def numbered(n_electrodes: int) -> list[str]:
    """Return the labels of simulated electrodes."""
    return [f"e{index + 1}" for index in range(n_electrodes)]


def autoregression(white: Floats, kept: float) -> Floats:
    """Turn white noise, which is overwritten, into a stationary AR(1) process of variance 1."""
    from scipy.signal import lfilter

    if not kept:
        return white
    white[..., 1:] *= math.sqrt(1 - kept**2)
    slow: Floats = lfilter([1], [1, -kept], white)
    return slow


def _check_modulator(signals: Floats, time: TimeAxis) -> None:
    if signals.min() < 0:
        raise InputError(
            f"The clean response falls to {signals.min():.3g}, and a carrier's amplitude cannot "
            "be negative. Add a constant, or use noise='white'."
        )
    if time.rate > RATE:
        raise InputError(f"The carrier has {RATE} samples per second. Use no higher rate.")


def _gains(reliability: float, n_repetitions: int) -> tuple[float, float]:
    """Solve r = 1 / sqrt((1 + v / n_odd) * (1 + v / n_even)) for the noise variance v."""
    if reliability == 0:
        return 0.0, 1.0
    product = (n_repetitions // 2) * (n_repetitions - n_repetitions // 2)
    root = math.sqrt(n_repetitions**2 + 4 * product * (reliability**-2 - 1))
    return 1.0, math.sqrt((root - n_repetitions) / 2)
