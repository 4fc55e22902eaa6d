"""Finding the tiles of one sequence in another by correlation. Times are in samples.

A *tile* is the stretch of a sequence between two edges: a segment, and what its neighbours add.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment

from xtimescale._core.arrays import Floats, Integers
from xtimescale._core.memory import require_memory
from xtimescale._core.time_axis import ON_SAMPLE

SHORTEST_TILE = 16


@dataclass(frozen=True)
class Tiles:
    """Stretches of one `length` in a waveform. `onsets` are exact, so may be fractional."""

    samples: Floats
    onsets: Floats
    length: float

    @classmethod
    def of_sequence(cls, samples: Floats, count: int, length: float) -> "Tiles":
        """Tile a waveform from its start."""
        return cls(samples, length * np.arange(count), length)

    def subdivided(self, count: int, length: float) -> "Tiles":
        """Cut `count` shorter tiles from the start of each tile."""
        onsets = self.onsets[:, None] + length * np.arange(count)
        return Tiles(self.samples, onsets.ravel(), length)

    @property
    def count(self) -> int:
        """The number of tiles."""
        return self.onsets.size

    @property
    def starts(self) -> Integers:
        """The sample nearest to each onset."""
        starts: Integers = np.rint(self.onsets).astype(np.intp)
        return starts

    @property
    def inside(self) -> Integers:
        """The offsets from a start that lie within the tile, however its edges were rounded."""
        return np.arange(3, math.floor(self.length) - 3)

    def cut(self, starts: Integers, offsets: Integers) -> Floats:
        """Return the samples at (start, offset), holding the waveform's ends beyond them."""
        values: Floats = self.samples.take(starts[:, None] + offsets, mode="clip")
        return values


@dataclass(frozen=True)
class Match:
    """For each tile: its `segment` among the candidates, where that `starts`, and how well."""

    segment: Integers
    starts: Integers
    r: Floats


def possible_shifts(tiles: Tiles, candidates: Tiles) -> list[int]:
    """Return how far a match may lie from its nominal sample. Each side was rounded twice."""
    rounding = max(np.abs(side.onsets - side.starts).max() for side in (tiles, candidates))
    return [0] if rounding < ON_SAMPLE else [0, -1, 1, -2, 2]


def assign(costs: Floats) -> Integers:
    """Give each row its own column, at the least total cost."""
    columns: Integers = linear_sum_assignment(costs)[1]
    return columns


def correlate_tiles(tiles: Tiles, candidates: Tiles) -> Match:
    """Pair tiles with as many candidates, by their middles, which no crossfade reaches."""
    require_memory(
        64.0 * tiles.count**2,
        f"Matching {tiles.count} segments",
        "Read the design from a table with Design.from_table.",
    )
    offsets = tiles.inside
    taper = np.sin(np.pi * offsets / tiles.length) ** 2
    ours = _unit_rows(tiles.cut(tiles.starts, offsets), taper)
    best = np.full((tiles.count, candidates.count), -np.inf)
    shifts = np.zeros(best.shape, np.int8)
    for shift in possible_shifts(tiles, candidates):
        r = ours @ _unit_rows(candidates.cut(candidates.starts + shift, offsets), taper).T
        shifts[r > best] = shift
        np.maximum(best, r, out=best)
    # On a log scale, one exact match outweighs several that are merely good.
    segment = assign(np.log(1.001 - best))
    chosen = np.arange(tiles.count), segment
    return Match(segment, candidates.starts[segment] + shifts[chosen], best[chosen])


def _unit_rows(rows: Floats, taper: Floats) -> Floats:
    # Differences leave out offsets and rumble, which are alike in many segments and leak far.
    tapered = np.diff(rows, axis=1) * taper[1:]
    norms = np.linalg.norm(tapered, axis=1, keepdims=True)
    unit: Floats = tapered / np.where(norms > 0, norms, 1)
    return unit
