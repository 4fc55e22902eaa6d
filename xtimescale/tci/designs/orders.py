"""Playing orders in which no segment has the same predecessor twice.

Being first counts as having one, the silence before the sequence. So n segments allow n orders at
most.
"""

import math
from itertools import pairwise

import numpy as np

from xtimescale._core.arrays import Booleans, Floats, Integers
from xtimescale._core.errors import InputError

_SILENCE = -1
_RESTARTS = 20
_SEARCH_STEPS = 200_000

_Joins = set[tuple[int, int]]


def draw_orders(continues: Booleans, n_orders: int, rng: np.random.Generator) -> Integers:
    """Draw permutations of shape (order, position) that share no pair of neighbours.

    `continues[i]` says that segment i follows segment i - 1 in its source. Such natural joins
    are avoided too, unless the segments are too few for that.

    Examples
    --------
    >>> draw_orders(np.array([False, True, True]), 1, np.random.default_rng(0)).shape
    (1, 3)
    """
    size = continues.size
    # Trying all permutations shows that 3 and 5 segments cannot reach the bound.
    most = size - 1 if size in (3, 5) else size
    if n_orders > most:
        raise InputError(
            f"{size} segment(s) allow at most {most} order(s) in which each has a different "
            f"predecessor, and n_orders is {n_orders}."
        )
    natural = {(int(segment) - 1, int(segment)) for segment in np.flatnonzero(continues)}
    alike = [[segment] for segment in range(size)]
    for _ in range(_RESTARTS):
        if (orders := _random_orders(alike, n_orders, natural, rng)) is not None:
            return orders
    return _constructed_orders(size, n_orders, rng)


def draw_interleaved(
    sources: Integers, onsets: Floats, durations: Floats, n_orders: int, rng: np.random.Generator
) -> Integers:
    """Draw permutations of segments of several durations, of shape (order, position).

    Segments that end together in their source count as one predecessor. None leads into a segment
    if it holds the sound before that one in the source.
    """
    ends, near = onsets + durations, durations.min() / 2
    natural: _Joins = set()
    alike = []
    for segment, onset in enumerate(onsets):
        ours = np.flatnonzero(sources == sources[segment])
        leading = ours[(onsets[ours] < onset - 1e-9) & (ends[ours] > onset - near)]
        natural.update((other, segment) for other in leading.tolist())
        alike.append(ours[np.abs(ends[ours] - ends[segment]) < near].tolist())
    for _ in range(_RESTARTS):
        if (orders := _random_orders(alike, n_orders, natural, rng)) is not None:
            return orders
    raise InputError(
        f"Found no {n_orders} order(s) of {sources.size} segment(s) in which each has a different "
        "predecessor, and never the one that it has in its source."
    )


def cut_into_trials(orders: Integers, durations: Floats, longest: float) -> list[list[Integers]]:
    """Cut each order into trials of about equal length, none of them over `longest` seconds.

    No segment comes first in two trials.

    Examples
    --------
    >>> [trial.tolist() for trial in cut_into_trials(np.array([[2, 0, 3, 1]]), np.ones(4), 3)[0]]
    [[2, 0], [3, 1]]
    """
    opens = np.isin(np.arange(durations.size), orders[:, 0])
    longest, trials = longest * (1 + 1e-9), []
    for order in orders:
        edges, cuts = np.r_[0, durations[order].cumsum()], [0]
        while (left := edges[-1] - edges[cuts[-1]]) > longest:
            lengths = edges[:-1] - edges[cuts[-1]]
            possible = np.flatnonzero((lengths > 0) & (lengths <= longest) & ~opens[order])
            if not possible.size:
                raise InputError(
                    f"Sequences of at most {longest:g} s hold so few segments that one would come "
                    "first twice. Raise max_sequence_duration, or lower n_orders."
                )
            even = left / math.ceil(left / longest)
            cuts.append(int(possible[np.abs(lengths[possible] - even).argmin()]))
            opens[order[cuts[-1]]] = True
        trials.append(np.split(order, cuts[1:]))
    return trials


def _random_orders(
    alike: list[list[int]], n_orders: int, natural: _Joins, rng: np.random.Generator
) -> Integers | None:
    """Draw orders in turn. `alike` lists the segments that count as each one when it leads."""
    taken, orders = set(natural), []
    for _ in range(n_orders):
        if (order := _random_order(len(alike), taken, rng)) is None:
            return None
        taken.add((_SILENCE, order[0]))
        taken.update((other, after) for before, after in pairwise(order) for other in alike[before])
        orders.append(order)
    return np.array(orders)


def _random_order(size: int, taken: _Joins, rng: np.random.Generator) -> list[int] | None:
    """Shuffle, then swap segments away from taken joins while that makes nothing worse."""
    played = [_SILENCE, *rng.permutation(size).tolist()]

    def clashes(*places: int) -> int:
        joins = {at for place in places for at in (place, place + 1) if at <= size}
        return sum((played[at - 1], played[at]) in taken for at in joins)

    for _ in range(100):
        wrong = [at for at in range(1, size + 1) if (played[at - 1], played[at]) in taken]
        if not wrong:
            return played[1:]
        for at, other in zip(wrong, rng.integers(1, size + 1, len(wrong)).tolist(), strict=True):
            before = clashes(at, other)
            played[at], played[other] = played[other], played[at]
            if clashes(at, other) > before:
                played[at], played[other] = played[other], played[at]
    return None


def _constructed_orders(size: int, n_orders: int, rng: np.random.Generator) -> Integers:
    """Take rows of a square in which no join repeats."""
    square = _williams(size) if size % 2 == 0 else _odd_square(size, rng)
    if n_orders > len(square):
        raise InputError(
            f"Found only {len(square)} orders of {size} segments in which each has a different "
            f"predecessor, and n_orders is {n_orders}."
        )
    square = rng.permutation(square)
    # Renamed so that the last row is the natural order, no other row can hold a natural join.
    return np.argsort(square[-1])[square[:n_orders]]


def _williams(size: int) -> Integers:
    """Shift 0, 1, -1, 2, -2, ..., whose steps all differ modulo an even size."""
    place = np.arange(size)
    zigzag = np.where(place % 2, (place + 1) // 2, -(place // 2))
    square: Integers = (zigzag + place[:, None]) % size
    return square


def _odd_square(size: int, rng: np.random.Generator) -> Integers:
    """Insert the last segment into each row of the Williams design of the others.

    Each insertion frees a join. If the freed joins form a chain, that is one more row.
    """
    extra = size - 1
    rows = _williams(extra).tolist()
    chain = _chain_across_rows(rows, rng)
    if chain is None:
        return np.array([[*row, extra] for row in rows])
    for row, segment in chain:
        rows[row].insert(rows[row].index(segment), extra)
    # The extra segment follows the silence in the row of the chain's first join, so it goes last.
    return np.array([*rows, [*(segment for _, segment in chain), extra]])


def _chain_across_rows(
    rows: list[list[int]], rng: np.random.Generator
) -> list[tuple[int, int]] | None:
    """Search for an order that takes one join from each row, as (row, segment) per join."""
    size = len(rows)
    following = [dict(pairwise([_SILENCE, *row])) for row in rows]
    steps = 0
    while steps < _SEARCH_STEPS:
        chain: list[tuple[int, int]] = []
        free, played, last = set(range(size)), set(), _SILENCE
        while free:
            steps += 1
            open_rows = [
                row for row in sorted(free) if following[row].get(last, last) not in played
            ]
            if not open_rows:
                break
            row = open_rows[rng.integers(len(open_rows))]
            last = following[row][last]
            chain.append((row, last))
            free.remove(row)
            played.add(last)
        else:
            return chain
    return None
