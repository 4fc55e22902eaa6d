"""Electrodes that integrate sound over a known window.

Windows of every family are placed alike. The width is the shortest interval that holds 75% of the
mass, and the center is the median.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Literal, get_args

import numpy as np
import xarray as xr

from xtimescale._core.alignment import labels_of
from xtimescale._core.arrays import Array, ArrayLike, Floats
from xtimescale._core.errors import InputError
from xtimescale._core.execution.memory import require_memory
from xtimescale._core.execution.threads import run_in_threads
from xtimescale._core.options import check_choice, check_interval, check_number
from xtimescale._core.random import check_seed, stream
from xtimescale._core.results import TIME, Variable, provenance, text_labels
from xtimescale._core.time_axis import TimeAxis, time_axis
from xtimescale.simulate.models import Model, check_audio, features_of
from xtimescale.simulate.noise import (
    Noise,
    add_noise,
    check_noise,
    checked_reliability,
    numbered,
    while_heard,
)
from xtimescale.tci.fit.windows import MASS, gamma_scale

_Family = Literal["gamma", "boxcar", "gaussian", "lognormal"]
_Curve = Callable[[ArrayLike], Array]

_CLEAN = Variable("simulated response without noise", dims=("electrode", "sequence", "time"))
_WIDTH = Variable("true integration width", "s", ("electrode",))
_CENTER = Variable("true integration center", "s", ("electrode",))
_SHAPE = Variable("true shape of the Gamma window", dims=("electrode",))

_LATEST_CENTER = 20.0
# A Gaussian is cut off this many standard deviations from its center, so that it has a start.
_GAUSSIAN_REACH = 3.0
_LOGNORMAL_SIGMA = 0.6
# The mass of the tail that is left out.
_NEGLIGIBLE = 1e-9


def responses(
    audio: xr.DataArray,
    *,
    width: ArrayLike,
    center: ArrayLike | None = None,
    delay: ArrayLike | None = None,
    window_family: _Family | Sequence[_Family] = "gamma",
    window_shape: ArrayLike = 3.0,
    model: Model = "waveform",
    reliability: ArrayLike = 0.4,
    noise: Noise | xr.DataArray = "white",
    noise_timescale: float = 0.2,
    n_repetitions: int = 4,
    rate: float = 100.0,
    times: tuple[float, float] | None = None,
    seed: int | None = 0,
) -> xr.DataArray:
    """Integrate a feature of the sound over known windows, and add noise.

    This is `clean_responses` followed by `add_noise`. The models, and ``noise="gamma"``, are those
    of the simulations in Norman-Haignere et al. (2022).

    Parameters
    ----------
    audio : (sequence, time)
        NaN counts as silence.
    width, center, delay, window_family, window_shape, model, rate, times
        The windows and what they integrate; see `clean_responses`.
    reliability, noise, noise_timescale, n_repetitions
        The test-retest correlation and the kind of noise; see `add_noise`.
    seed
        With an electrode's label, it determines its feature and its noise.

    Returns
    -------
    xarray.DataArray
        (electrode, sequence, repetition, time), with the truth as coordinates. If the windows'
        properties and `reliability` are all single values, there is no `electrode` dim.

    Examples
    --------
    >>> import xtimescale as xt
    >>> audio, design = xt.tci.make_stimuli(xt.simulate.sounds(4))
    >>> dict(responses(audio, width=[0.05, 0.2], center=0.25).sizes)
    {'electrode': 2, 'sequence': 14, 'repetition': 4, 'time': 800}
    """
    check_noise(noise, noise_timescale, n_repetitions)
    _, _, width, _, targets = _broadcast(
        window_family, window_shape, width, _center_or_delay(center, delay), reliability
    )
    checked_reliability(targets, targets.size)
    seed = check_seed(seed)
    clean = clean_responses(
        audio,
        width=width,
        center=center,
        delay=delay,
        window_family=window_family,
        window_shape=window_shape,
        model=model,
        rate=rate,
        times=times,
        seed=seed,
    )
    return add_noise(
        clean,
        reliability=targets,
        noise=noise,
        noise_timescale=noise_timescale,
        n_repetitions=n_repetitions,
        seed=seed,
    )


def clean_responses(
    audio: xr.DataArray,
    *,
    width: ArrayLike,
    center: ArrayLike | None = None,
    delay: ArrayLike | None = None,
    window_family: _Family | Sequence[_Family] = "gamma",
    window_shape: ArrayLike = 3.0,
    model: Model = "waveform",
    rate: float = 100.0,
    times: tuple[float, float] | None = None,
    seed: int | None = 0,
) -> xr.DataArray:
    """Integrate a feature of the sound over known windows, without noise.

    Parameters
    ----------
    audio : (sequence, time)
        NaN counts as silence.
    width, center, delay
        Seconds: the shortest interval that holds 75% of a window, and either its median or its
        start. No window may start before the sound. These and the next two are single values, or
        lists with one for each electrode.
    window_family
        "gamma", "boxcar", "gaussian" (cut off at 3 SD) or "lognormal" (its log has an SD of 0.6).
    window_shape
        Of a Gamma window: 1 is exponential, and larger is more like a bell.
    model
        "waveform", "cochlear", "spectrotemporal" or "network", as in `features`. Or features with
        the dims (sequence, time) and optionally `feature`, or a function from `audio` to those.
        They may have more sequences than `audio`. Each electrode draws one feature. A complex
        feature is filtered by the window times a complex sinusoid of zero mean, and the response
        is the magnitude.
    rate, times
        Samples per second, and the first and last time in seconds. By default those of `audio`.
    seed
        Fixes the network, and with an electrode's label which feature it draws.

    Returns
    -------
    xarray.DataArray
        (electrode, sequence, time), with an SD of 1 while the audio lasts. The coordinates
        `true_width`, `true_center`, `true_window_family`, `true_window_shape` and `true_feature`
        hold the truth. If the windows' properties are all single values, there is no `electrode`
        dim.

    Examples
    --------
    >>> import xtimescale as xt
    >>> audio = xt.simulate.sounds(2).rename(source="sequence")
    >>> clean = clean_responses(audio, width=0.15, delay=0, window_family="boxcar")
    >>> round(float(clean.true_center), 3)
    0.1
    """
    check_audio(audio)
    properties = _broadcast(window_family, window_shape, width, _center_or_delay(center, delay))
    rows = zip(*(np.ravel(values).tolist() for values in properties), strict=True)
    windows = [_placed_window(*row, by_center=delay is None) for row in rows]
    heard, seed = time_axis(audio), check_seed(seed)
    times = (heard.start, heard.stop) if times is None else check_interval("times", times)
    time = TimeAxis.spanning(*times, check_number("rate", rate, above=True))
    during = while_heard(time, heard.start, heard.stop)
    shape = (len(windows), audio.sizes["sequence"], time.size)
    require_memory(8.0 * math.prod(shape), "The responses", "Simulate fewer electrodes at a time.")
    if (latest := max(w.center for w in windows)) > _LATEST_CENTER:
        raise InputError(
            f"A window has its center at {latest:g} s, and the limit is {_LATEST_CENTER:g} s. Give "
            "width, center and delay in seconds."
        )

    courses, names, sampled = features_of(audio, model, seed)
    electrodes, values = numbered(len(windows)), np.empty(shape)
    drawn = [stream(seed, "simulate.feature", label).integers(len(names)) for label in electrodes]

    def respond(index: int) -> None:
        signal = _integrated(courses[drawn[index]], sampled, windows[index], time)
        values[index] = signal / (signal[:, during].std() or 1.0)

    run_in_threads([partial(respond, index) for index in range(len(windows))], "responses")
    centers = [w.center for w in windows] if center is None else np.ravel(properties[3])
    coords = {
        "electrode": text_labels("electrode", electrodes),
        "time": TIME.of(time.values),
        "true_width": _WIDTH.of([w.width for w in windows]),
        "true_center": _CENTER.of(centers),
        "true_window_shape": _SHAPE.of(
            [w.shape if w.family == "gamma" else math.nan for w in windows]
        ),
        "true_window_family": text_labels("electrode", [w.family for w in windows]),
        "true_feature": text_labels("electrode", [names[index] for index in drawn]),
    }
    if sequences := labels_of(audio, "sequence"):
        coords["sequence"] = text_labels("sequence", sequences)
    parameters = {
        "model": model if isinstance(model, str) else "given",
        "rate": rate,
        "times": times,
        "heard": (heard.start, heard.stop),
        "seed": seed,
    }
    result = xr.DataArray(_CLEAN.of(values), coords=coords, name="response")
    result = result.assign_attrs(provenance("simulate.clean_responses", parameters))
    return result if properties[0].ndim else result.isel(electrode=0).drop_vars("electrode")


def _center_or_delay(center: ArrayLike | None, delay: ArrayLike | None) -> ArrayLike:
    given = [value for value in (center, delay) if value is not None]
    if len(given) != 1:
        raise InputError("Place the windows by either center= or delay=.")
    return given[0]


def _broadcast(family: str | Sequence[str], *numbers: ArrayLike) -> Sequence[Array]:
    try:
        floats = (np.asarray(value, dtype=float) for value in numbers)
        arrays = np.broadcast_arrays(np.asarray(family, dtype=object), *floats)
        if arrays[0].ndim <= 1 and arrays[0].size:
            return arrays
    except (TypeError, ValueError):
        pass
    raise InputError(
        "width, center, delay, window_shape and reliability must be numbers, and window_family a "
        "name, or lists of equal length."
    )


@dataclass(frozen=True)
class _Window:
    """A window that starts at `delay`. Only a Gamma window uses `shape`."""

    family: str
    shape: float
    width: float
    delay: float

    @property
    def center(self) -> float:
        """The median."""
        return self._quantile(0.5)

    def weights(self, rate: float) -> Floats:
        """Return the mass nearest to each sample from lag 0."""
        size = math.ceil(self._quantile(1 - _NEGLIGIBLE) * rate) + 1
        since_start = np.maximum((np.arange(size + 1) - 0.5) / rate - self.delay, 0)
        cdf, _, unit_width = _standard_window(self.family, self.shape)
        return np.diff(cdf(since_start * unit_width / self.width))

    def _quantile(self, mass: float) -> float:
        _, quantile, unit_width = _standard_window(self.family, self.shape)
        return self.delay + float(quantile(mass)) * self.width / unit_width


@lru_cache(maxsize=1024)
def _standard_window(family: str, shape: float) -> tuple[_Curve, _Curve, float]:
    """Return the CDF, its inverse and the width of a family's member that starts at 0."""
    from scipy import stats
    from scipy.optimize import minimize_scalar

    if family == "gamma":
        density = stats.gamma(shape)
    elif family == "gaussian":
        density = stats.truncnorm(-_GAUSSIAN_REACH, _GAUSSIAN_REACH, loc=_GAUSSIAN_REACH)
    else:
        density = stats.uniform() if family == "boxcar" else stats.lognorm(_LOGNORMAL_SIGMA)

    def length(mass_before: float) -> float:
        return float(np.ptp(density.ppf([mass_before, mass_before + MASS])))

    best = minimize_scalar(length, bounds=(0, 1 - MASS), options={"xatol": 1e-9})
    return density.cdf, density.ppf, min(length(0.0), float(best.fun))


def _placed_window(
    family: str, shape: float, width: float, place: float, *, by_center: bool
) -> _Window:
    """Check a window's properties, and place it by its center or by its delay."""
    check_choice("window_family", family, get_args(_Family))
    check_number("width", width, above=True)
    check_number("window_shape", shape, above=True)
    if not by_center:
        return _Window(family, shape, width, check_number("delay", place))
    earliest = _Window(family, shape, width, 0.0).center
    if check_number("center", place) < earliest * (1 - 1e-6):
        kind = f"shape {shape:g}" if family == "gamma" else f"{family} form"
        raise InputError(
            f"A window of width {width:g} s and {kind} with its center at {place:g} s "
            f"would start before the sound. Its center must be at least {earliest:.4g} s."
        )
    return _Window(family, shape, width, place - earliest)


def _integrated(course: Array, sampled: TimeAxis, window: _Window, time: TimeAxis) -> Floats:
    """Filter (sequence, time) by a window, and read the result at `time`."""
    from scipy.signal import fftconvolve

    positions = (time.values - sampled.start) * sampled.rate
    weights: Array = window.weights(sampled.rate)
    if np.iscomplexobj(course):
        # The paper's modulation rate, for the Gamma window of shape 3 that has this width.
        cycles_per_sample = 1 / (3.5 * gamma_scale(window.width, 3) * sampled.rate)
        sinusoid = np.exp(2j * np.pi * cycles_per_sample * np.arange(weights.size))
        # A modulation filter ignores a constant. Otherwise 11% of it would pass, which outweighs
        # the modulations of natural sounds and moves the response earlier.
        weights = weights * (sinusoid - weights @ sinusoid / weights.sum())
    weights = weights[: max(math.ceil(positions[-1]), 0) + 1]
    filtered = fftconvolve(course.astype(weights.dtype), weights[np.newaxis], axes=1)
    if np.iscomplexobj(course) or course.min() >= 0:
        # For a real feature this only mends rounding errors below zero.
        filtered = np.abs(filtered)
    samples = np.arange(filtered.shape[1])
    return np.stack([np.interp(positions, samples, row, left=0, right=0) for row in filtered])
