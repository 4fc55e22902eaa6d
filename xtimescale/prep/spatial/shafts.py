"""Reading the shaft and the contact number from the names that clinics give to channels."""

import re
from typing import NamedTuple

import numpy as np
import xarray as xr

from xtimescale._core.arrays import Array
from xtimescale._core.electrodes import texts
from xtimescale.prep.spatial import layout

_PRIMES = str.maketrans(
    {**dict.fromkeys("\u2032\u2019\u2018\u00b4\u02b9\u02bc`", "'"), '"': "''", "\u2033": "''"}
)
# The kind of signal that an amplifier puts before a name, and the reference that it puts after.
_DECORATION = re.compile(r"^(POL|[SI]?EEG|ECOG|DBS)\s+|\s*[-_]\s*REF$", re.IGNORECASE)
_CONTACT = re.compile(r"(?P<shaft>.*?[^\W\d_].*?)[\s_.-]*(?P<number>[0-9]+)(?P<prime>'*)")


class Contact(NamedTuple):
    """A name without its decoration, and what it says."""

    label: str
    shaft: str
    number: int


def parse_contact(name: str) -> Contact | None:
    """Read the name of one contact; None if it is not a shaft followed by a number.

    Examples
    --------
    >>> parse_contact("POL A'10-Ref")
    Contact(label="A'10", shaft="A'", number=10)
    """
    label = _DECORATION.sub("", name.strip())
    match = _CONTACT.fullmatch(label.translate(_PRIMES))
    if match is None or _halves(label):
        return None
    shaft = re.sub(r"\s+(?=')", "", match["shaft"]) + match["prime"]
    return Contact(label, shaft, int(match["number"]))


def _halves(label: str) -> tuple[str, str] | None:
    """Split the name of a difference, such as "A1-A2", into those of its contacts."""
    match = re.fullmatch(r"(.*?[0-9]'*)\s*-\s*(.*[^\W\d_].*)", label.translate(_PRIMES))
    return (match[1], match[2]) if match else None


def shafts_of(data: xr.DataArray) -> Array:
    """Return the shaft of each contact or bipolar pair, or empty text if it has none."""
    if "shaft" in data.coords:
        return texts(data, "shaft")
    return np.array([_shaft(name) for name in layout.own_names(data)], dtype=object)


def _shaft(name: str) -> str:
    ends = [parse_contact(end) for end in _halves(_DECORATION.sub("", name.strip())) or [name]]
    shafts = {end.shaft if end else "" for end in ends}
    return shafts.pop() if len(shafts) == 1 else ""
