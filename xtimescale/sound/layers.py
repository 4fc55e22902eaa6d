"""The activations of a network's layers, at the times of a response."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xtimescale._core.alignment import as_text
from xtimescale._core.arrays import ArrayLike, Floats
from xtimescale._core.errors import InputError, listing, warn
from xtimescale._core.execution.coordinates import carried_coords
from xtimescale._core.execution.memory import require_memory
from xtimescale._core.filters.designs import ZERO_CROSSINGS, windowed_sinc
from xtimescale._core.options import check_number
from xtimescale._core.results import labelled, provenance, text_labels
from xtimescale._core.time_axis import ON_SAMPLE, TimeAxis, time_axis
from xtimescale.sound.annotations import Transcript
from xtimescale.sound.courses import Times, matched_trials, template_of
from xtimescale.sound.feature_dim import feature_labels, feature_values

_SAMPLES_AT_ONCE = 64
# With less of the sound or of the response in common, the rate or the axes are probably wrong.
_LEAST_OVERLAP = 0.75


def layer_courses(
    activations: ArrayLike | Sequence[ArrayLike] | Mapping[Any, Any],
    *,
    like: Times,
    rate: float,
    offset: float,
    layers: Sequence[str | int] | None = None,
) -> xr.DataArray:
    """Resample a network's activations to the times of a response, with a `group` for each layer.

    The filter is that of `prep.resample`. It is centred on each new time, so nothing is delayed,
    and it removes what is too fast for the lower of the two rates.

    Parameters
    ----------
    activations : (layer, frame, unit)
        Or (frame, unit) for one layer, or a list of layers, which may differ in their number of
        units and may each be a batch of one. For several trials, a mapping from trials to these.
    like
        A response or feature whose times and trials the result gets, or just times in seconds.
    rate
        The network's frames per second.
    offset
        The time of the first frame on the axis of `like`, in seconds. For frames of 25 ms without
        padding, of a sound that starts at 0, 0.0125 puts each at its middle.
    layers
        A name or number for each layer. By default they are numbered from 0.

    Returns
    -------
    xarray.DataArray
        (feature, time) or (trial, feature, time), with a `group` such as "layer 0" and a `layer`
        such as "0" along `feature`. It is NaN further than one frame from the first and the last.
        It is float32 if the activations are float32 or float16.

    Notes
    -----
    In a dict of stimuli each entry is one group. To keep the layers apart beside other features,
    give ``{"envelope": envelope, **dict(layers.groupby("group"))}``.

    Examples
    --------
    >>> ramp = np.arange(100.0).reshape(1, 100, 1) / 50 + 0.0125  # Each frame holds its own time.
    >>> courses = layer_courses(ramp, like=np.arange(200) / 100, rate=50, offset=0.0125)
    >>> courses.group.item(), round(courses.sel(time=1.0).item(), 3)
    ('layer 0', 1.0)
    """
    rate = check_number("rate", rate, above=True)
    offset = check_number("offset", offset, minimum=-math.inf)
    template = template_of(like)
    axis, several = time_axis(template), isinstance(activations, Mapping)
    given = activations if isinstance(activations, Mapping) else {"": activations}
    sounds = {
        as_text(trial): _layers(values, f" of trial {as_text(trial)!r}" * several)
        for trial, values in given.items()
    }
    if not sounds or len(sounds) < len(given):
        raise InputError(f"The trials are {listing(given)}. Give one or more, named apart.")
    widths, *others = {tuple(layer.shape[1] for layer in sound) for sound in sounds.values()}
    if others:
        raise InputError(
            f"One trial has layers of {listing(widths)} units, and another of "
            f"{listing(others[0])}. Each trial needs the same layers, as (frame, unit)."
        )
    if not several and layers is None and 1 < len(widths) == template.sizes.get("trial"):
        raise InputError(
            f"The activations may be {len(widths)} layers or the {len(widths)} trials of like. "
            "Give trials as a mapping from their labels, or name the layers with layers=."
        )
    names = _names(layers, len(widths))
    trials, coords = matched_trials(
        Transcript(pd.DataFrame(), list(given) if several else None), template
    )
    frames = [TimeAxis(offset, rate, len(sounds[trial][0])) for trial in trials]
    _question_overlap(frames, axis)

    dtype = np.result_type(*{layer.dtype for sound in sounds.values() for layer in sound})
    size = (len(trials), sum(widths), axis.size)
    fix = "Use fewer layers, or a response at a lower rate."
    require_memory(dtype.itemsize * math.prod(size), "The time courses", fix)
    values = np.full(size, np.nan, dtype)
    for trial, own, out in zip(trials, frames, values, strict=True):
        _resample(sounds[trial], own, axis, out)

    groups = [f"layer {name}" if name.isdigit() else name for name in names]
    units = [
        (group, str(unit)) for group, n in zip(groups, widths, strict=True) for unit in range(n)
    ]
    coords["time"] = carried_coords(template["time"], ["time"])["time"]
    coords["feature"] = feature_labels(units)
    coords["group"] = text_labels("feature", np.repeat(groups, widths).tolist())
    coords["layer"] = text_labels("feature", np.repeat(names, widths).tolist())
    attrs = {
        "long_name": "activations",
        "units": "1",
        **provenance("sound.layer_courses", {"rate": rate, "offset": offset, "layers": names}),
    }
    variable = xr.Variable(("trial", "feature", "time"), values)
    return labelled(variable if several else variable[0], coords, None, attrs)


def _layers(activations: Any, where: str) -> list[Floats]:
    """Return each layer as (frame, unit)."""
    what = f"The activations{where}"
    if isinstance(activations, list | tuple) and activations:
        layers = [feature_values(layer, what) for layer in activations]
        if layers[0].ndim == 1:
            layers = [feature_values(activations, what)]
    else:
        values = feature_values(activations, what)
        layers = list(values) if values.ndim > 2 and values.size else [values]
    layers = [layer[0] if layer.ndim == 3 and len(layer) == 1 else layer for layer in layers]
    if any(one.ndim != 2 or not one.size or len(one) != len(layers[0]) for one in layers):
        raise InputError(
            f"{what} have layers of the shapes {listing([one.shape for one in layers])}. Each "
            "must be (frame, unit), with the same frames. Give trials as a mapping."
        )
    if not all(np.isfinite(layer).all() for layer in layers):
        raise InputError(f"{what} hold NaN or inf. Cut off any padding: trials may be unequal.")
    return layers


def _names(layers: Sequence[str | int] | None, count: int) -> list[str]:
    given = range(count) if layers is None else np.ravel(np.array(layers, dtype=object))
    names = [as_text(name) for name in given]
    if len(names) != count or len(set(names)) != count:
        raise InputError(
            f"layers= has {listing(names)}, and the activations have {count} layer(s). Give each a "
            "name of its own. To use only some, select them from the activations."
        )
    return names


def _question_overlap(frames: list[TimeAxis], axis: TimeAxis) -> None:
    shortest, longest = (pick(frames, key=lambda one: one.size) for pick in (min, max))
    for own in (shortest, longest):
        common = min(own.stop + 1 / own.rate, axis.stop) - max(own.start - 1 / own.rate, axis.start)
        text = (
            f"The {own.size} frames run from {own.start:g} to {own.stop:g} s, and the times of "
            f"like from {axis.start:g} to {axis.stop:g} s. Check rate= and offset=, and that "
            "frames come before units."
        )
        if common < 0:
            raise InputError(text)
    if common < _LEAST_OVERLAP * max(longest.stop - longest.start, axis.stop - axis.start):
        warn(text)


def _resample(layers: list[Floats], frames: TimeAxis, axis: TimeAxis, out: Floats) -> None:
    """Fill `out` (feature, time) where there are frames, which are mirrored at their ends."""
    places = (axis.values - frames.start) * frames.rate
    first, stop = np.searchsorted(places, [-1 + ON_SAMPLE, frames.size - ON_SAMPLE])
    stretch = max(1.0, frames.rate / axis.rate)
    reach, period = ZERO_CROSSINGS * stretch, max(2 * frames.size - 2, 1)
    targets = np.split(out, np.cumsum([layer.shape[1] for layer in layers])[:-1])
    for start in range(first, stop, _SAMPLES_AT_ONCE):
        block = slice(start, min(start + _SAMPLES_AT_ONCE, stop))
        near = np.arange(math.floor(places[start] - reach), math.ceil(places[block][-1] + reach))
        taps = windowed_sinc((near[:, np.newaxis] - places[block]) / stretch)
        # Without a sum of 1, a unit's mean would come out as a ripple.
        taps = (taps / taps.sum(axis=0)).astype(out.dtype)
        mirrored = np.minimum(near % period, -near % period)
        for layer, target in zip(layers, targets, strict=True):
            target[:, block] = layer[mirrored].T @ taps
