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
    "unit",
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


def literal(label: object) -> str:
    """Escape a user's label, which matplotlib would read as a formula between dollar signs."""
    return as_text(label).replace("$", r"\$")


def legend_label(label: object) -> str:
    """Escape a label for a legend, which drops those that start with an underscore."""
    return " " * as_text(label).startswith("_") + literal(label)


def quantity(data: xr.DataArray, default: str = "value") -> str:
    """Name an array's values for an axis, with their units."""
    name = str(data.attrs.get("long_name") or str(data.name or default).replace("_", " "))
    units = held_units(data)
    label = name if name[1:2].isupper() else name[:1].upper() + name[1:]  # As in dSPM.
    return literal(label if units in ("", "1") else f"{label} ({units})")


def wrapped(label: str, width: int) -> str:
    """Break a label into lines of about `width` characters, but not within its units."""
    name, bracket, units = label.partition("(")
    return textwrap.fill(
        name + bracket + units.replace(" ", "\0"), width, break_long_words=False
    ).replace("\0", " ")


def channel_name(result: xr.Dataset | xr.DataArray) -> str:
    """Join the labels that a selection left behind, such as "patient 3, G1"."""
    described = (*_DESCRIPTIONS, *(["group"] if "feature" in result.coords else []))
    coords = result.coords.items()
    labels = [np.asarray(c.values).item() for k, c in coords if not c.ndim and k not in described]
    return ", ".join(literal(label) for label in labels if isinstance(label, str))


def flags(result: xr.Dataset | xr.DataArray) -> str:
    """Say what a result's `status` holds, such as "2 of 9 flagged flat", or nothing if ok."""
    if not isinstance(result, xr.Dataset) or "status" not in result:
        return ""
    codes = np.ravel(result["status"])
    flagged = codes[codes > Status.OK]
    names = ", ".join(Status(int(code)).name.lower() for code in np.unique(flagged))
    share = f"{flagged.size} of {codes.size} " if codes.size > 1 else ""
    return f"{share}flagged {names}" if names else ""


def heading(result: xr.Dataset | xr.DataArray, *facts: str) -> str:
    """Title a figure with what was selected, some facts, and the flags."""
    details = ", ".join(filter(None, [*facts, flags(result)]))
    return ": ".join(filter(None, [channel_name(result), details]))


def entry_names(data: xr.DataArray | xr.Dataset, dim: Hashable) -> list[str]:
    """Name each position along a dim."""
    if dim in data.coords and data[dim].dtype.kind in "OUS":
        return [literal(label) for label in data[dim].values]
    return [literal(f"{dim} {as_text(label)}") for label in data[dim].values]


def interval_name(result: xr.Dataset) -> str:
    """Name a result's interval by its level, if that is recorded."""
    level = recorded_parameters(result).get("interval")
    return f"{100 * level:g}% interval" if level else "Interval"
