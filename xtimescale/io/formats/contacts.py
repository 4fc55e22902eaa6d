"""Finding the contacts of a table from which a channel, such as "A1-A2", was recorded."""

import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from xtimescale._core.arrays import Floats
from xtimescale._core.errors import listing, warn
from xtimescale.prep.spatial.shafts import parse_contact

_EARS = {"A1", "A2", "M1", "M2"}
# In a chain or a ring, no contact is subtracted from more channels than this.
_MOST_PAIRS = 2
# In metres. Neighbours on a shaft or a grid are closer, also if one between them is skipped.
_WIDEST_PAIR = 0.03
_ON_SCALP = re.compile(r"(Fp|AF|F[CT]?|CP?|TP?|PO?|O|I)(z|\d\d?)", re.IGNORECASE)


def contacts_by_channel(
    channels: Sequence[str],
    places: Mapping[str, Floats],
    kinds: Mapping[str, str],
    *,
    recorded: Collection[str] = (),
    bipolar: Collection[str] = (),
) -> dict[str, tuple[str, ...]]:
    """Find the one or two listed contacts that give each channel its position.

    `places` has each contact's position in metres, or NaN. `recorded` names the channels from
    which these were selected, and `bipolar` those that are known to be pairs.

    Examples
    --------
    >>> places = dict.fromkeys(["A01", "A02", "C3", "M2"], np.full(3, np.nan))
    >>> contacts_by_channel(["A1-2", "C3-M2"], places, {"C3-M2": "eeg"})
    {'A1-2': ('A01', 'A02'), 'C3-M2': ('C3',)}
    """
    if not channels:
        return {}
    spellings = _Spellings(places)
    read = {name: spellings.contacts_of(name) for name in {*channels, *recorded}}
    uses = Counter(ends[1] for ends in read.values() if len(ends) == 2)
    found = {name: read[name] for name in channels if read[name] not in ((), (name,))}
    doubtful = []
    for name, ends in found.items():
        if len(ends) == 1 or name in bipolar:
            continue
        (first, second), kind = ends, kinds.get(name, "")
        # A channel against a common reference records from its own contact.
        if uses[second] > _MOST_PAIRS or _is_earlobe(first, second, kind):
            found[name] = (first,)
        elif not _are_neighbours(first, second, kind, places):
            found[name] = (first,)
            doubtful.append(name)
    if doubtful:
        warn(
            f"The contacts of {listing(doubtful)} are on different shafts or far apart, so each "
            "channel is placed at its first contact, and the second is taken for a reference. To "
            "place one elsewhere, give it a row of its own in the table of electrodes."
        )
    return found


def _are_neighbours(first: str, second: str, kind: str, places: Mapping[str, Floats]) -> bool:
    if kind in ("eeg", "") and _ON_SCALP.fullmatch(first) and _ON_SCALP.fullmatch(second):
        return True
    one, other = parse_contact(first), parse_contact(second)
    far = np.linalg.norm(places[first] - places[second]) > _WIDEST_PAIR
    return bool(one and other and one.shaft == other.shaft and not far)


def _is_earlobe(first: str, second: str, kind: str) -> bool:
    return kind == "eeg" and second.upper() in _EARS and first[:1].upper() != second[:1].upper()


class _Spellings:
    """The listed contacts, by their names and by their shaft and number."""

    def __init__(self, listed: Collection[str]) -> None:
        self._listed = set(listed)
        keys = {name: _key(name) for name in listed}
        counts = Counter(keys.values())
        self._by_key = {key: name for name, key in keys.items() if counts[key] == 1}

    def contacts_of(self, channel: str) -> tuple[str, ...]:
        """Read "A1-A2", "A1-2" and "POL A01-Ref". Empty if no one reading fits the table."""
        pairs = set()
        for dash in re.finditer("-", channel):
            first, rest = self._find(channel[: dash.start()]), channel[dash.end() :].strip()
            if first and rest.isdecimal():
                rest = re.sub(r"\d+$", rest, first)
            if first and (second := self._find(rest)) and second != first:
                pairs.add((first, second))
        if len(pairs) == 1:
            return pairs.pop()
        return (own,) if not pairs and (own := self._find(channel)) else ()

    def _find(self, name: str) -> str | None:
        return name.strip() if name.strip() in self._listed else self._by_key.get(_key(name))


def _key(name: str) -> object:
    contact = parse_contact(name)
    return (contact.shaft, contact.number) if contact else name.strip()
