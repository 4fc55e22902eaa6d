"""Units as files and users spell them."""

import unicodedata
from collections.abc import Mapping

from xtimescale._core.errors import InputError, listing


def _prefixed(symbol: str, words: list[str], prefixes: str) -> dict[str, float]:
    known = {"c": ("centi", 1e2), "m": ("milli", 1e3), "u": ("micro", 1e6), "n": ("nano", 1e9)}
    scales = [("", "", 1.0), *((prefix, *known[prefix]) for prefix in prefixes)]
    return {short + symbol: count for short, _, count in scales} | {
        prefix + word + plural: count
        for short, long, count in scales
        for prefix in (short, long)
        for word in words
        for plural in ("", "s")
    }


# How many of each make the SI unit.
PER_SECOND = _prefixed("s", ["sec", "second"], "mun")
PER_METRE = _prefixed("m", ["metre", "meter"], "cmu") | {"micron": 1e6, "microns": 1e6}
PER_VOLT = _prefixed("v", ["volt"], "mun")


def per_si_unit(unit: object, scales: Mapping[str, float]) -> float | None:
    """Look up a unit in one of the tables above.

    Examples
    --------
    >>> per_si_unit("µV", PER_VOLT), per_si_unit("pixels", PER_METRE)
    (1000000.0, None)
    """
    folded = unicodedata.normalize("NFKC", str(unit)).strip().casefold()
    return scales.get(folded.replace("\u03bc", "u"))


def check_unit(name: str, unit: object, scales: Mapping[str, float]) -> float:
    """Look up a unit that must be known. `name` says where it was given."""
    if (count := per_si_unit(unit, scales)) is None:
        symbols = [symbol.replace("v", "V") for symbol in scales if len(symbol) <= 2]
        raise InputError(f"{name} is {unit!r}, and one of {listing(symbols)} is needed.")
    return count


def column_scale(
    stated: str | None, option: str, given: str | None, scales: Mapping[str, float], column: str
) -> float | None:
    """Reconcile the unit that a header states with that of an option. None if neither has one."""
    wanted = None if given is None else check_unit(option, given, scales)
    if stated is None:
        return wanted
    count = check_unit(f"The unit of {column}", stated, scales)
    if wanted not in (None, count):
        raise InputError(
            f"{option}={given!r}, but the header of {column} says {stated!r}. Leave out the "
            "option, or correct the header."
        )
    return count
