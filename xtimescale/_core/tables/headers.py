"""Matching the headers that people write to the columns that a method needs."""

import re
import unicodedata
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

from xtimescale._core.errors import InputError, listing

# What tables of words and events call the time at which each ends.
ENDS = ("offset", "end", "xmax", "tmax")

_SECONDS = {"s", "sec", "secs", "second", "seconds"}
_BRACKETED_UNIT = re.compile(r"(.+?)\s*[(\[]\s*(?:in )?([^()\[\]]+?)\s*[)\]]")
# Without brackets only a known word is a unit: onset_ms has one, and onset_error has none.
_TRAILING_UNIT = re.compile(
    r"(.+?)[\s_,/.-]+(?:in[ _])?"
    r"([mnu\u03bc]?s|m?secs?|(?:milli|micro)?seconds?|min|minutes|samples?|frames?|[cmu\u03bc]?m)"
)


@dataclass(frozen=True)
class Request:
    """The columns that the caller asks for."""

    text: Sequence[str]
    numbers: Sequence[str]
    optional: Collection[str]
    headers: Mapping[str, Sequence[str]] = field(default_factory=dict)
    any_unit: Collection[str] = ()
    variables: Mapping[str, str] = field(default_factory=dict)

    @property
    def names(self) -> list[str]:
        """All of them."""
        return [*self.text, *self.numbers, *self.variables]

    @property
    def required(self) -> list[str]:
        """Those that a table must have."""
        return [name for name in self.names if name not in self.optional]

    def role(self, name: str) -> str:
        """Return "text", "numbers", or the role of a variable."""
        return self.variables.get(name, "numbers" if name in self.numbers else "text")

    def named_in(self, cells: Sequence[object]) -> set[str]:
        """Return the columns that a row names, in whatever unit."""
        texts = [cell for cell in cells if isinstance(cell, str)]
        keys = {_key(text) for text in texts} | {split_unit(text)[0] for text in texts}
        return {name for name in self.names if keys.intersection(map(_key, self._spellings(name)))}

    def locate(self, headers: Sequence[str], table: str) -> dict[str, int]:
        """Return the position of each column that is there, and refuse if a required one is not.

        Examples
        --------
        >>> Request([], ["segment_duration"], []).locate(["x", "Segment Duration (s)"], "a.csv")
        {'segment_duration': 1}
        """
        found: dict[str, int] = {}
        for name in self.names:
            for spelling in self._spellings(name):
                position = self._position(name, spelling, headers, table)
                if position is not None and position not in found.values():
                    found[name] = position
                    break
        if missing := [name for name in self.required if name not in found]:
            present = [header for header in headers if header]
            fix = (
                "Separate the columns with tabs, commas or semicolons, or give each its own cell."
                if len(present) == 1
                else "Add or rename columns, with their names in one row above the values."
            )
            raise InputError(
                f"There is no column {self._listing(missing)} in {table}, which has "
                f"{listing(present, 30)}. It needs {self._listing(self.required)}. {fix}"
            )
        return found

    def _spellings(self, name: str) -> Sequence[str]:
        return self.headers.get(name, (name,))

    def _listing(self, names: Sequence[str]) -> str:
        return ", ".join(" or ".join(map(repr, self._spellings(name))) for name in names)

    def _position(self, name: str, spelling: str, headers: Sequence[str], table: str) -> int | None:
        key = _key(spelling)
        matching, other_units = [], []
        for position, header in enumerate(headers):
            if not header or (header != spelling and header in self.names):
                continue
            stem, unit = split_unit(header)
            if name in self.variables:
                # A formula may tell x from X, and width_min is not the width in minutes.
                if header == spelling if spelling in headers else _key(header) == key:
                    matching.append(position)
            elif _key(header) == key or (stem == key and unit in _SECONDS):
                matching.append(position)
            elif stem == key and name in self.numbers:
                other_units.append(position)
        if name in self.any_unit:
            matching = matching or other_units
        if len(matching) > 1:
            raise InputError(
                f"In {table}, the columns {listing(headers[i] for i in matching)} are duplicates: "
                f"each could be {name!r}. Remove or rename all but one."
            )
        # Also for an optional column, whose default would otherwise replace it unnoticed.
        if other_units and not matching:
            header = headers[other_units[0]]
            unit = split_unit(header)[1]
            raise InputError(
                f"In {table}, the column {header!r} states the unit {unit!r}, and units are not "
                f"converted. Give times in seconds, and name the column {name!r}."
            )
        return matching[0] if matching else None


def _fold(header: str) -> str:
    return unicodedata.normalize("NFKC", header).casefold()


def _key(header: str) -> str:
    # R turns spaces into dots, and numpy.savetxt puts # before the first name.
    return re.sub(r"^#|[\s_.\u2010-\u2014-]", "", _fold(header))


def is_called(header: str, name: str) -> bool:
    """Tell whether a header is a spelling of `name`, in whatever unit."""
    return split_unit(header)[0] == _key(name)


def split_unit(header: str) -> tuple[str, str | None]:
    """Return a header's stem, and in lower case the unit that it states."""
    folded = _fold(header)
    found = _BRACKETED_UNIT.fullmatch(folded) or _TRAILING_UNIT.fullmatch(folded)
    return (_key(found[1]), found[2]) if found else (_key(header), None)
