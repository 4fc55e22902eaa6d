"""The words on all figures: names of quantities with their units, of channels, and of flags."""

import textwrap
from collections.abc import Hashable

import numpy as np
import xarray as xr

from xtimescale._core.alignment import as_text
from xtimescale._core.results import recorded_parameters
from xtimescale._core.shown_units import held_units
from xtimescale._core.status import Status

# Coordinates that describe a channel without naming it.
_DESCRIPTIONS = (
    "channel_type",
    "mne_channel",
    "electrode_name",
    "shaft",
    "anode",
    "cathode",
    "true_window_family",
    "true_feature",
    "bin_scaling",
    "link",
)
# Dims whose labels may be numbers, which mean nothing without the dim's name.
_NUMBERED = ("subject", "session", "run", "layer", "electrode", "unit", "channel", "trial")
# The statuses whose names do not speak for themselves.
_MEANINGS = {
    Status.FLAT: "flat signal",
    Status.INFINITE: "infinite values",
    Status.NO_USABLE_CEILING: "no usable noise ceiling",
    Status.WIDTH_AT_EDGE: "width at the edge of those tried",
    Status.DELAY_AT_EDGE: "delay at the edge of those tried",
    Status.LAGS_MISS_WINDOW: "the lags miss part of the window",
    Status.ALPHA_AT_EDGE: "best regularisation (alpha) at the edge of those tried",
    Status.PEAK_AT_EDGE: "peak at the edge of the range searched",
    Status.SLOPE_AT_EDGE: "slope as steep as a step",
    Status.FAR_FROM_SURFACE: "far from the cortex",
    Status.NO_PATH: "no path along the cortex",
    Status.NO_CROSSING: "no crossing of the threshold",
    Status.TOO_LONG_FOR_EPOCH: "timescale too long for the epochs",
    Status.FASTER_THAN_SAMPLING: "faster than the sampling",
    Status.SHARED_COURSE: "widened by a shared time course",
    Status.STARTS_BEFORE_SOUND: "response starts before the sound",
    Status.UNRESOLVED: "unresolved by these data",
    Status.SHORT_EPOCH: "shortened by short epochs",
    Status.RHYTHM: "changed by a rhythm",
    Status.DRIFT: "changed by drift",
    Status.FILTERED: "changed by a filter",
    Status.UNSIGNED: "unsigned values tested against 0",
}
_MOST_REASONS = 3


def literal(label: object) -> str:
    """Escape a user's label, which matplotlib would read as a formula between dollar signs."""
    return as_text(label).replace("$", r"\$")


def legend_label(label: object) -> str:
    """Escape a label for a legend, which drops those that start with an underscore."""
    return " " * as_text(label).startswith("_") + literal(label)


def capitalised(text: str) -> str:
    """Start with a capital, except in such names as dSPM and p."""
    return text if text[1:2].isupper() or text[:2] == "p " else text[:1].upper() + text[1:]


def long_name(data: xr.DataArray, default: str = "value") -> str:
    """Name an array's values in words."""
    return literal(data.attrs.get("long_name") or str(data.name or default).replace("_", " "))


def with_units(name: str, units: object) -> str:
    """Add units to a label, if there are any."""
    return name if units in ("", "1") else f"{name} ({literal(units).replace('^2', '²')})"


def quantity(data: xr.DataArray, default: str = "value") -> str:
    """Name an array's values for an axis, with their units."""
    return with_units(capitalised(long_name(data, default)), held_units(data))


def wrapped(label: str, width: int) -> str:
    """Break a label into lines of about `width` characters, but not within its units."""
    name, bracket, units = label.partition("(")
    return textwrap.fill(
        name + bracket + units.replace(" ", "\0"), width, break_long_words=False
    ).replace("\0", " ")


def channel_name(result: xr.Dataset | xr.DataArray) -> str:
    """Join the labels that a selection left behind, such as "patient 3, G1" or "unit 1, good"."""
    described = {*_DESCRIPTIONS, *(["group"] if "feature" in result.coords else [])}
    if {"electrode", "channel_type"} & set(result.coords):
        described.add("unit")  # Here it is the volt or the tesla, and not a neuron.
    labels = {k: np.asarray(c.values).item() for k, c in result.coords.items() if not c.ndim}
    numbers = [f"{name} {labels[name]}" for name in _NUMBERED if type(labels.get(name)) is int]
    words = [label for k, label in labels.items() if isinstance(label, str) and k not in described]
    return ", ".join(literal(label) for label in [*numbers, *words] if label)


def status_words(code: int) -> str:
    """Say in a few words what a status means."""
    status = Status(int(code))
    return _MEANINGS.get(status, status.name.lower().replace("_", " "))


def flags(result: xr.Dataset | xr.DataArray, what: str = "") -> str:
    """Say what a result's `status` holds, such as "2 of 9 flagged: flat", or nothing if ok."""
    if not isinstance(result, xr.Dataset) or "status" not in result:
        return ""
    codes = np.ravel(result["status"])
    flagged = codes[codes > Status.OK]
    if not (reasons := [status_words(code) for code in np.unique(flagged)]):
        return ""
    share = f"{flagged.size} of {codes.size} {what}".strip() + " " if codes.size > 1 else ""
    if len(reasons) > _MOST_REASONS:
        return f"{share}flagged, for {len(reasons)} reasons"
    return f"{share}flagged: {'; '.join(reasons)}"


def heading(result: xr.Dataset | xr.DataArray, *facts: str, flagged: str | None = None) -> str:
    """Title a figure with what was selected and what is shown, and below that with the flags."""
    name, details = channel_name(result), ", ".join(filter(None, facts))
    first = ": ".join(filter(None, [name, details])) if name else capitalised(details)
    second = capitalised(flags(result) if flagged is None else flagged)
    return "\n".join(filter(None, [first, second]))


def entry_names(data: xr.DataArray | xr.Dataset, dim: Hashable) -> list[str]:
    """Name each position along a dim."""
    if dim in data.coords and data[dim].dtype.kind in "OUS":
        return [literal(label) for label in data[dim].values]
    return [literal(f"{dim} {as_text(label)}") for label in data[dim].values]


def interval_name(result: xr.Dataset) -> str:
    """Name a result's interval by its level, if that is recorded."""
    level = recorded_parameters(result).get("interval")
    return f"{100 * level:g}% interval" if level else "Interval"
