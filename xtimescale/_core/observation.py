"""When each unit was observed, and how a table of spikes carries that.

A row of the table is a spike. Its cell in the column `observed` is a JSON record of its whole unit.
The column is categorical, so it takes a byte or two a row. Unlike `DataFrame.attrs`, it follows the
rows through selection, concatenation, merging and files. A unit without spikes has no row. It is
kept in the attribute `silent_units`, whose loss leaves it out and changes no number.
"""

import json
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from xtimescale._core.arrays import ArrayLike, Floats
from xtimescale._core.errors import InputError

OBSERVED, SILENT = "observed", "silent_units"
ALWAYS: Floats = np.array([[-np.inf, np.inf]])

# Intervals that are closer than this many seconds are one.
_TOUCHING = 1e-9
# A silence in which this many spikes were due has a chance of 1 in 22,000.
_DUE = 10


@dataclass(frozen=True)
class Observation:
    """What a file said of one unit.

    Attributes
    ----------
    unit, spikes, first
        Its label, number of spikes and first spike. They show what was done to the table since.
    intervals
        (interval, 2): the seconds in which it was observed, sorted and apart.
    extent
        If the file does not say when observation began and ended, the `extent_of` its spikes.
    """

    unit: str
    spikes: int
    first: float
    intervals: Floats
    extent: tuple[float, float] | None

    def text(self) -> str:
        """Return the cell of the column `observed`."""
        return json.dumps({**vars(self), "intervals": self.intervals.tolist()})

    @classmethod
    def from_text(cls, text: str) -> "Observation":
        """Read a cell of the column `observed`."""
        try:
            record = json.loads(text)
            return cls(**{**record, "intervals": united(record["intervals"])})
        except (KeyError, TypeError, ValueError):
            raise InputError(
                f"The column {OBSERVED!r} holds {str(text)[:40]!r}, which is not what read_spikes "
                "put there. Rename or drop the column, and pass the intervals as observed=."
            ) from None


def extent_of(trains: Iterable[Floats]) -> tuple[float, float] | None:
    """Return the first and last of the sorted spikes of all units, or None without any.

    The first is taken back to 0, where clocks start, if the silence until then is an ordinary one.

    Examples
    --------
    >>> extent_of([np.array([0.5, 1.0, 2.0])]), extent_of([np.array([500.0, 501.0])])
    ((0.0, 2.0), (500.0, 501.0))
    """
    if not (held := [train for train in trains if train.size]):
        return None
    first, last = float(min(t[0] for t in held)), float(max(t[-1] for t in held))
    ordinary = 0 < first * sum(map(len, held)) < _DUE * (last - first)
    return 0.0 if ordinary else first, last


def united(intervals: ArrayLike) -> Floats:
    """Sort (start, stop) pairs, join those that touch or overlap, and drop empty ones.

    Examples
    --------
    >>> united([(5, 6), (0, 2), (2, 3), (4, 4)]).tolist()
    [[0.0, 3.0], [5.0, 6.0]]
    """
    pairs = np.asarray(intervals, dtype=float).reshape(-1, 2)
    pairs = pairs[pairs[:, 1] > pairs[:, 0]]
    pairs = pairs[np.argsort(pairs[:, 0])]
    reach = np.maximum.accumulate(pairs[:, 1])
    opens = np.ones(len(pairs), dtype=bool)
    opens[1:] = pairs[1:, 0] > reach[:-1] + _TOUCHING
    return np.column_stack([pairs[opens, 0], reach[np.roll(opens, -1)]])


def outside(intervals: ArrayLike) -> Floats:
    """Return all time that is in none of the intervals."""
    return united(np.concatenate([[-np.inf], united(intervals).ravel(), [np.inf]]))


def in_all(*each: ArrayLike) -> Floats:
    """Return the time that several lists of intervals have in common.

    Examples
    --------
    >>> in_all([(0, 10)], outside([(2, 3)])).tolist()
    [[0.0, 2.0], [3.0, 10.0]]
    """
    return outside(np.concatenate([outside(intervals) for intervals in each]))
