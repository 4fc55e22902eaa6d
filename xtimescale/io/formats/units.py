"""Units as files and users spell them, and whether the values can be in them."""

import unicodedata
from collections.abc import Iterable, Mapping

import numpy as np

from xtimescale._core.arrays import ArrayLike
from xtimescale._core.errors import InputError, listing, warn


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
# Units of other quantities are known by their symbols only, in which case matters.
_PREFIXES = {"m": 1e-3, "u": 1e-6, "\u00b5": 1e-6, "\u03bc": 1e-6, "n": 1e-9, "f": 1e-15}
# Standard deviations in volts: below the thermal noise of any electrode, and above what even the
# output of an amplifier has.
_QUIETEST, _LOUDEST = 1e-9, 5.0


def per_si_unit(unit: object, scales: Mapping[str, float]) -> float | None:
    """Look up a unit in one of the tables above.

    Examples
    --------
    >>> per_si_unit("µV", PER_VOLT), per_si_unit("pixels", PER_METRE)
    (1000000.0, None)
    """
    folded = unicodedata.normalize("NFKC", str(unit)).strip().casefold()
    return scales.get(folded.replace("\u03bc", "u"))


def in_si(unit: str) -> tuple[str, float]:
    """Return a signal's SI unit and the factor that leads to it. An unknown unit stays.

    Examples
    --------
    >>> in_si("millivolts"), in_si("fT"), in_si("%")
    (('V', 0.001), ('T', 1e-15), ('%', 1.0))
    """
    if count := per_si_unit(unit, PER_VOLT):
        return "V", 1 / count
    if unit[:1] in _PREFIXES and unit[1:] in ("V", "T", "T/m", "S", "M"):
        return unit[1:], _PREFIXES[unit[0]]
    return unit, 1.0


def channel_unit(coordinate: str, overall: str) -> str:
    """Return a channel's unit, from its `unit` coordinate and the array's `units`."""
    if not coordinate:
        return "" if overall == "mixed" else overall
    # Whoever scales volts to microvolts tends to say so in the attribute only.
    return overall if in_si(overall)[0] == coordinate else coordinate


def common_unit(units: Iterable[str]) -> str:
    """Return the unit that all channels share, or "mixed"."""
    distinct = set(units)
    return distinct.pop() if len(distinct) == 1 else "mixed"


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


def question_voltages(probe: ArrayLike, what: str, fix: str) -> None:
    """Warn if a file's field potentials are far too large or too small to be in volts.

    `probe` is (channel, time) in volts: a few hundred samples of the channels that record from the
    brain, without triggers. The median channel decides, and flat channels and NaN are ignored.
    `what` names the signal, such as "run.nwb", and `fix` is a sentence that says what to correct.
    """
    rows = (row[np.isfinite(row)] for row in np.atleast_2d(np.asarray(probe, dtype=float)))
    spreads = [row.std() for row in rows if row.size and np.ptp(row)]
    if not spreads or _QUIETEST <= (typical := np.median(spreads)) <= _LOUDEST:
        return
    cause = "counts or microvolts" if typical > _LOUDEST else "scaled twice"
    warn(
        f"The channels of {what} have a standard deviation of {typical:.3g} V, and a field "
        f"potential has microvolts to millivolts. The values may be {cause}. {fix}"
    )
