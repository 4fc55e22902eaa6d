"""Finding the edges in sequences whose segments differ in duration.

Edges lie on a grid, whose step divides every duration. A *cut* is a table of segments in playing
order: the number of the `sequence`, the step `at` which the segment starts, and its `kind`, which
is the position of its duration among all, shortest first.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import coo_array

from xtimescale._core.arrays import Booleans, Floats, Integers
from xtimescale.tci.designs.repeats import Repeats
from xtimescale.tci.designs.tiles import Tiles

# Beyond this many ways to lay one segment in the doubtful spans, too little of the audio is known.
_MOST_CHOICES = 30_000


@dataclass(frozen=True)
class Grid:
    """The audio, the samples in a `step`, and the `steps` that each kind of segment lasts."""

    repeats: Repeats
    step: float
    steps: Integers

    @property
    def lengths(self) -> Floats:
        """The samples that each kind of segment lasts."""
        lengths: Floats = self.steps * self.step
        return lengths

    def onsets(self, cut: pd.DataFrame) -> Floats:
        """Return where segments start in the audio."""
        first = self.repeats.bounds[cut["sequence"].to_numpy()]
        onsets: Floats = first + self.step * cut["at"].to_numpy()
        return onsets

    def tiles(self, cut: pd.DataFrame, kind: int) -> Tiles:
        """Return the segments of one kind."""
        onsets = self.onsets(cut[cut["kind"] == kind])
        return Tiles(self.repeats.samples, onsets, float(self.lengths[kind]))


def nearest_fitting(grid: Grid) -> Grid:
    """Lengthen or shorten durations by a step, for as long as the stretches then fit better."""
    best = first_cut(grid)[1]
    while True:
        for change in np.vstack([np.eye(grid.steps.size), -np.eye(grid.steps.size)]):
            other = replace(grid, steps=grid.steps + change.astype(np.intp))
            if (np.diff(other.steps, prepend=0) > 0).all() and (fit := first_cut(other)[1]) > best:
                grid, best = other, fit
                break
        else:
            return grid


def first_cut(grid: Grid) -> tuple[pd.DataFrame | None, float]:
    """Cut each sequence so that most segments hold one recurring stretch, in their middle.

    What no stretch speaks for is cut into the shortest segments that fill it. Returns the cut,
    or None if the durations cannot add up to some sequence's length, and how many stretches fit.
    """
    repeats, shortest = grid.repeats, grid.lengths[0]
    spans = repeats.stops - repeats.starts

    def misses(fade: float) -> Floats:
        distances: Floats = np.abs(spans[:, None] + fade - grid.lengths) / (shortest / 2)
        return distances

    fade = min(np.linspace(0, shortest, 33), key=lambda f: spans @ misses(f).min(axis=1).clip(0, 1))
    kinds, fits = misses(fade).argmin(axis=1), misses(fade).min(axis=1) < 1
    middles = (repeats.starts + repeats.stops - grid.lengths[kinds]) / 2
    # Where its neighbours agree too, a longest segment lies at either end of a longer stretch.
    overlong = ~fits & (spans + fade > grid.lengths[-1])
    places = np.r_[
        middles[fits],
        repeats.starts[overlong] - fade / 2,
        repeats.stops[overlong] + fade / 2 - grid.lengths[-1],
    ]
    which = np.r_[np.flatnonzero(fits), np.tile(np.flatnonzero(overlong), 2)]
    kinds, sequences = kinds[which], repeats.sequence_at(repeats.starts[which])
    places, rows = places - repeats.bounds[sequences], []
    # Most stretches lie within a small part of a fade of their place, and a few much further.
    blur, reach, fit = (1 + fade / 30) / grid.step, grid.steps[0] / 2, 0.0
    for sequence, size in enumerate(np.diff(repeats.bounds)):
        count = round(size / grid.step)
        # A slight reward for every segment settles ties in favour of short ones.
        rewards = np.full((grid.steps.size, count + 1), 1e-4, np.float32)
        # An edge is unlikely within sound that recurs, and the more so the more often it does.
        edges = repeats.bounds[sequence] + np.rint(grid.step * np.arange(count)).astype(np.intp)
        rewards[:, :-1] -= 0.03 * repeats.depth.take(edges, mode="clip").clip(max=10)
        ours = sequences == sequence
        for kind, place in zip(kinds[ours], places[ours] / grid.step, strict=True):
            near = np.arange(max(int(place - reach), 0), min(int(place + reach) + 2, count))
            off = np.abs(near - place)
            rewards[kind, near] += (1 - off / reach).clip(0) * (1 + 1 / (1 + (off / blur) ** 2)) / 2
        path = _best_path(rewards, grid.steps)
        if not path or abs(count * grid.step - size) > 1:
            return None, 0.0
        rows += [(sequence, at, kind) for at, kind in path]
        fit += float(sum(rewards[kind, at] for at, kind in path))
    return pd.DataFrame(rows, columns=["sequence", "at", "kind"]), fit


def _best_path(rewards: Floats, steps: Integers) -> list[tuple[int, int]]:
    """Go from the first place to the last for the most rewards, which are (kind, start)."""
    size, kinds = rewards.shape[1], np.arange(steps.size)[:, None]
    total, last = np.full(size, -np.inf), np.zeros(size, np.intp)
    total[0] = 0
    # Places less than the shortest segment apart cannot depend on each other.
    for first in range(steps[0], size, steps[0]):
        ends = np.arange(first, min(first + steps[0], size))
        starts = (ends - steps[:, None]).clip(-1)
        options = np.where(starts < 0, -np.inf, total[starts] + rewards[kinds, starts])
        total[ends], last[ends] = options.max(axis=0), options.argmax(axis=0)
    path, at = [], size - 1
    while at and np.isfinite(total[-1]):
        kind = int(last[at])
        at -= int(steps[kind])
        path.append((at, kind))
    return path[::-1]


def cut_again(
    grid: Grid,
    cut: pd.DataFrame,
    doubtful: Booleans,
    cost: Callable[[Tiles, int], Floats],
    plays: Integers,
    n_segments: Integers,
) -> pd.DataFrame | None:
    """Cut the doubtful spans anew, so that the segments of a kind can be played equally often.

    `cost` rates tiles of a kind, per sample. Each kind has its number of `plays`, and between
    `n_segments[0]` and `n_segments[1]` distinct segments. Returns None if no cut allows that.

    The choice is an integer program: one path through each span, under the totals of all spans.
    """
    sure, n_kinds = cut[~doubtful], grid.steps.size
    span = (~doubtful | (cut["at"] == 0)).cumsum()
    choices: list[tuple[int, int, int]] = []
    supply: dict[tuple[int, int], int] = {}
    for _, rows in cut[doubtful].groupby(span[doubtful]):
        sequence, start = int(rows["sequence"].iloc[0]), int(rows["at"].iloc[0])
        size = int(grid.steps[rows["kind"]].sum())
        supply[sequence, start], supply[sequence, start + size] = 1, -1
        choices += [(sequence, start + at, kind) for at, kind in _ways(size, grid.steps.tolist())]
        if len(choices) > _MOST_CHOICES:
            return None
    ways = pd.DataFrame(choices, columns=["sequence", "at", "kind"], dtype=np.intp)
    costs = np.zeros(len(ways))
    for kind in ways["kind"].unique().tolist():
        costs[ways["kind"] == kind] = cost(grid.tiles(ways, kind), kind) * grid.steps[kind]
    possible, costs = np.isfinite(costs), np.where(np.isfinite(costs), costs, 0)
    kinds, each, ones = ways["kind"].to_numpy(), np.arange(len(ways)), np.ones(len(ways))
    totals = len(ways) + np.arange(n_kinds)

    # The rows are the totals of each kind, and then the edges, which a path enters and leaves.
    edges = {edge: row for row, edge in enumerate(supply, start=n_kinds)}
    left, entered = (
        [
            edges.setdefault((sequence, at + ends * int(grid.steps[kind])), n_kinds + len(edges))
            for sequence, at, kind in choices
        ]
        for ends in (0, 1)
    )
    cells = np.r_[left, entered, kinds, :n_kinds], np.r_[each, each, each, totals]
    system = coo_array((np.r_[ones, -ones, ones, -plays], np.array(cells, np.int32)))
    target = np.r_[-np.bincount(sure["kind"], minlength=n_kinds), [supply.get(e, 0) for e in edges]]
    # No sequence holds more segments of a kind than there are.
    n_sequences = grid.repeats.bounds.size - 1
    slots = n_sequences * n_kinds
    cells = (
        np.r_[ways["sequence"] * n_kinds + kinds, :slots],
        np.r_[each, np.tile(totals, n_sequences)],
    )
    excess = coo_array((np.r_[ones, -np.ones(slots)], np.array(cells, np.int32)))
    held = np.bincount(sure["sequence"] * n_kinds + sure["kind"], minlength=slots)
    solved = milp(
        np.r_[costs / grid.steps[0], np.zeros(n_kinds)],
        integrality=1,
        bounds=Bounds(np.r_[0 * ones, n_segments[0]], np.r_[possible, n_segments[1]]),
        constraints=[LinearConstraint(system, target, target), LinearConstraint(excess, ub=-held)],
        options={"node_limit": 1000},
    )
    if solved.x is None:
        return None
    chosen = pd.concat([sure, ways[solved.x[: len(ways)] > 0.5]])
    return chosen.sort_values(["sequence", "at"], ignore_index=True)


def _ways(size: int, steps: list[int]) -> list[tuple[int, int]]:
    """List as (start, kind) the segments that are part of some way to fill a span."""
    sums = latest = {0}
    while latest := {at + step for at in latest for step in steps if at + step <= size} - sums:
        sums = sums | latest
    return [
        (at, kind)
        for at in sorted(sums)
        for kind, step in enumerate(steps)
        if size - at - step in sums
    ]
