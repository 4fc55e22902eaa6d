"""Choosing a candidate for each tile, without a table of all pairs.

Most tiles are far closer to one candidate than to any other, and a cheap lower bound on the errors
proves it. Only the other tiles need their exact row of the table. The choices are still those of
the whole table, except among candidates that tie.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np
from scipy.optimize import linear_sum_assignment

from xtimescale._core.arrays import Floats, Integers
from xtimescale._core.execution.memory import require_memory

# A table of so many pairs is computed whole, and a larger one in pieces of this size.
_PAIRS = 2**19
_FEWEST_ROWS = 128
_ROUNDS = 12


class Pairing(ABC):
    """The errors of (tile, candidate), each at the shift that makes it least."""

    # A pair costs the logarithm of this plus its error. On that scale, one exact match outweighs
    # several that are merely good.
    offset = 0.0

    def __init__(self, n_tiles: int, n_candidates: int) -> None:
        self.n_tiles, self.n_candidates = n_tiles, n_candidates
        self._small = n_tiles * n_candidates <= _PAIRS

    @abstractmethod
    def _rows(self, rows: Integers | slice) -> tuple[Floats, Integers]:
        """Return the errors and shifts of some tiles, with every candidate."""

    @abstractmethod
    def _pairs(self, segment: Integers) -> tuple[Floats, Integers]:
        """Return the error and shift of every tile, with one candidate each."""

    @abstractmethod
    def _bounding(self) -> Callable[[Integers], Floats]:
        """Return a quick function of some tiles, which never exceeds their rows of errors."""

    def rows(self, rows: Integers) -> tuple[Floats, Integers]:
        """Return the errors and shifts of some tiles, with every candidate."""
        if self._small:
            return self._table[0][rows], self._table[1][rows]
        require_memory(
            48.0 * rows.size * self.n_candidates,
            f"Matching {rows.size} doubtful segments",
            "Read the design from a table with Design.from_table.",
        )
        return self._rows(rows)

    def nearest(self) -> tuple[Integers, Floats, Integers]:
        """Return each tile's best candidate, with its error and shift."""
        segment, errors, shifts, lead = self._guessed()
        for rows in self._pieces(np.flatnonzero(lead <= 0)):
            table, moves = self.rows(rows)
            segment[rows] = table.argmin(axis=1)
            chosen = np.arange(rows.size), segment[rows]
            errors[rows], shifts[rows] = table[chosen], moves[chosen]
        return segment, errors, shifts

    def assigned(self) -> tuple[Integers, Floats, Integers]:
        """Like `nearest`, but share out the candidates equally, at the least total cost.

        Tiles with a clear best candidate hold a place there. The others are assigned among
        themselves, and pay for a place that is held the least that its holder would lose. That
        never overstates the total, so if they take no such place, the whole is optimal.
        """
        segment, errors, shifts, lead = self._guessed()
        plays = max(self.n_tiles // self.n_candidates, 1)
        crowded = np.bincount(segment[lead > 0], minlength=self.n_candidates) > plays
        free = (lead <= 0) | crowded[segment]
        for attempt in range(_ROUNDS + 1):
            free |= attempt == _ROUNDS
            if not free.any():
                break
            rows, holders = np.flatnonzero(free), np.flatnonzero(~free)
            holders = holders[np.argsort(segment[holders], kind="stable")]
            held = segment[holders]
            places = plays * held + np.arange(held.size) - np.searchsorted(held, held)
            prices = np.zeros(plays * self.n_candidates)
            prices[places] = lead[holders]
            table, moves = self.rows(rows)
            costs = np.log(self.offset + table).repeat(plays, axis=1)
            costs += prices
            taken = assign(costs)
            segment[rows] = taken // plays
            chosen = np.arange(rows.size), segment[rows]
            errors[rows], shifts[rows] = table[chosen], moves[chosen]
            if not (ousted := holders[np.isin(places, taken)]).size:
                break
            free[ousted] = True
        return segment, errors, shifts

    def rivals(self, segment: Integers, limits: Floats) -> Iterator[tuple[Integers, Floats]]:
        """Yield the tiles that a candidate besides `segment` may fit within `limits`.

        They come some at a time, with their rows of errors, which are infinite at `segment`.
        """
        guess, others = self._screened
        for rows in self._pieces(np.flatnonzero((guess != segment) | (others < limits))):
            table = self.rows(rows)[0]
            table[np.arange(rows.size), segment[rows]] = np.inf
            yield rows, table

    def least_by_candidate(self) -> Floats:
        """Return the error of the tile that fits each candidate best."""
        pieces = self._pieces(np.arange(self.n_tiles))
        least = np.full(self.n_candidates, np.inf)
        for rows in pieces:
            np.minimum(least, self.rows(rows)[0].min(axis=0), out=least)
        return least

    @cached_property
    def _table(self) -> tuple[Floats, Integers]:
        return self._rows(slice(None))

    @cached_property
    def _screened(self) -> tuple[Integers, Floats]:
        """A likely candidate for each tile, and a lower bound on the errors of all others."""
        guess, others = np.zeros(self.n_tiles, np.intp), np.full(self.n_tiles, -np.inf)
        if not self._small:
            bounds_of = self._bounding()
            for rows in self._pieces(np.arange(self.n_tiles)):
                bounds = bounds_of(rows)
                guess[rows] = bounds.argmin(axis=1)
                bounds[np.arange(rows.size), guess[rows]] = np.inf
                others[rows] = bounds.min(axis=1)
        return guess, others

    def _guessed(self) -> tuple[Integers, Floats, Integers, Floats]:
        """Return likely candidates, errors and shifts, and how much more any other must cost."""
        guess, others = self._screened
        if self._small:
            return guess.copy(), np.zeros(guess.size), np.zeros_like(guess), np.zeros(guess.size)
        errors, shifts = self._pairs(guess)
        lead = np.log((self.offset + np.maximum(others, errors)) / (self.offset + errors))
        # A lone candidate leads without end, and a price must be finite.
        return guess.copy(), errors, shifts, np.minimum(lead, 1e3)

    def _pieces(self, rows: Integers) -> Iterator[Integers]:
        size = max(_PAIRS // self.n_candidates, _FEWEST_ROWS)
        for start in range(0, rows.size, size):
            yield rows[start : start + size]


def assign(costs: Floats) -> Integers:
    """Give each row its own column, at the least total cost."""
    columns: Integers = linear_sum_assignment(costs)[1]
    return columns
