"""Finding the contacts of a table from which a channel, such as "A1-A2", was recorded."""

import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence

from xtimescale.prep.spatial.shafts import parse_contact

_EARS = {"A1", "A2", "M1", "M2"}
# In a chain or a ring, no contact is subtracted from more channels than this.
_MOST_PAIRS = 2


def contacts_by_channel(
    channels: Sequence[str], listed: Collection[str], kinds: Mapping[str, str]
) -> dict[str, tuple[str, ...]]:
    """Find the one or two listed contacts that give each channel its position.

    Examples
    --------
    >>> contacts_by_channel(["A1-2", "C3-M2"], ["A01", "A02", "C3", "M2"], {"C3-M2": "eeg"})
    {'A1-2': ('A01', 'A02'), 'C3-M2': ('C3',)}
    """
    spellings = _Spellings(listed if channels else ())
    found = {name: ends for name in channels if (ends := spellings.contacts_of(name))}
    uses = Counter(ends[1] for ends in found.values() if len(ends) == 2)
    for name, (first, *second) in found.items():
        # A channel against a common reference records from its own contact.
        if second and (
            uses[second[0]] > _MOST_PAIRS or _is_earlobe(first, second[0], kinds.get(name, ""))
        ):
            found[name] = (first,)
    return {name: ends for name, ends in found.items() if ends != (name,)}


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
