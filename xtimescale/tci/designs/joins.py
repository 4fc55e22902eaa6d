"""Reading the crossfade off the joins between matched segments. Times are in samples."""

from collections.abc import Sequence

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.optimize import minimize_scalar

from xtimescale._core.arrays import Booleans, Floats
from xtimescale.tci.designs.splicing import fade_in
from xtimescale.tci.designs.tiles import Match, Tiles

# A join is a sequence's tiles, their match in a reference, and the position of the later tile.
_Join = tuple[Tiles, Match, int]

# A shorter crossfade leaves too little trace to tell a join from sound that runs on.
HARD_CUT = 8

_MOST_JOINS = 100


def measure_crossfade(
    matched: Sequence[tuple[Tiles, Match]], reference: Tiles, longest: float
) -> float | None:
    """Return the crossfade, or None if no joins of segments from within sources reveal it."""
    joins = [
        (tiles, match, at)
        for tiles, match in matched
        for at, edges in _reference_edges(tiles, match, reference).items()
        if edges == (None, None)
    ]
    if not joins:
        return None
    joins.sort(key=lambda join: -join[1].r[join[2] - 1 : join[2] + 1].min())
    fitted = _Joins(joins[:_MOST_JOINS], reference, longest)
    crossfade = fitted.best_crossfade()
    contrast = np.median(fitted.errors(crossfade) / fitted.errors(1.5 * crossfade + 4))
    return crossfade if contrast < 0.5 else None


def runs_on(
    matched: Sequence[tuple[Tiles, Match]],
    reference: Tiles,
    longest: float,
    crossfade: float | None,
) -> bool:
    """Whether the reference may run on through its edges, but for every 2nd, 3rd, ... one."""
    touching = [
        ((tiles, match, at), edges)
        for tiles, match in matched
        for at, edges in _reference_edges(tiles, match, reference).items()
        if edges != (None, None)
    ]
    for step in (step for step in range(2, reference.count + 1) if not reference.count % step):
        tests = [
            (join, edges)
            for join, edges in touching
            if all(edge is None or edge % step for edge in edges)
        ][:_MOST_JOINS]
        if tests:
            joins = [join for join, _ in tests]
            at_edge = np.array([[edge is not None for edge in edges] for _, edges in tests]).T
            fade = crossfade or _Joins(joins, reference, longest).best_crossfade()
            if fade < HARD_CUT:
                return True
            # Samples beyond the fade would add only their noise.
            if _Joins(joins, reference, fade + 2).exact(fade, at_edge).mean() >= 0.25:
                return True
    return False


def _reference_edges(
    tiles: Tiles, match: Match, reference: Tiles
) -> dict[int, tuple[int | None, int | None]]:
    """For each well-matched join, name the reference's edges at which its segments end and start.

    None stands for a place within a tile of the reference. Joins that the reference also has tell
    nothing, and are left out.
    """

    def edge(place: float) -> int | None:
        nearest = round(place / reference.length)
        return nearest if abs(place - nearest * reference.length) < 4 else None

    places = zip(match.starts[:-1] + tiles.length, match.starts[1:].tolist(), strict=True)
    return {
        at: (edge(end), edge(start))
        for at, (end, start) in enumerate(places, start=1)
        if min(match.r[at - 1], match.r[at]) > 0.8 and abs(end - start) > 5
    }


class _Joins:
    """Joins as played, beside the reference's sound around the two edges that meet in each.

    Where the reference runs on uncut through both edges, a join is `leaving + fade * (entering -
    leaving)` up to a gain. The squared error is then a ratio of polynomials in the fade, so
    trying a crossfade takes only matrix-vector products.
    """

    def __init__(self, joins: Sequence[_Join], reference: Tiles, longest: float) -> None:
        """Cut out `longest` samples around each join."""
        offsets = np.arange(-int(longest / 2), int(longest / 2) + 1)
        played, leaving, entering, late = [], [], [], []
        for tiles, match, at in joins:
            before, edge = tiles.starts[at - 1 : at + 1]
            played.append(tiles.samples.take(edge + offsets, mode="clip"))
            ends = np.array([match.starts[at - 1] + edge - before, match.starts[at]])
            around = reference.cut(ends, offsets)
            leaving.append(around[0])
            entering.append(around[1])
            late.append(edge - tiles.onsets[at])
        self.longest = longest
        self._offsets = offsets
        self._sides = np.array([leaving, entering])
        # Edges between samples are few distinct fractions late, and each has its own fade.
        self._late, self._kind = np.unique(np.round(late, 1), return_inverse=True)
        heard, first, step = np.array(played), self._sides[0], self._sides[1] - self._sides[0]
        self._sums = [
            (a * b).sum(axis=1) for a, b in ((heard, heard), (heard, first), (first, first))
        ]
        self._products = heard * step, first * step, step * step

    def errors(self, crossfade: float) -> Floats:
        """Return the energy that a crossfade leaves unexplained in each join."""
        fades = fade_in(self._offsets[:, None] + self._late, crossfade)
        own = np.arange(self._kind.size), self._kind
        (energy, shared, model), (heard, first, step) = self._sums, self._products
        shared = shared + (heard @ fades)[own]
        model = model + 2 * (first @ fades)[own] + (step @ fades**2)[own]
        errors: Floats = np.maximum(energy - shared**2 / (model + 1e-300), 1e-12 * energy + 1e-300)
        return errors

    def best_crossfade(self) -> float:
        """Fit the crossfade. On a log scale, the joins that it explains exactly prevail."""

        def loss(crossfade: float) -> float:
            return float(np.log(self.errors(crossfade)).sum())

        grid = np.r_[0, np.geomspace(1, self.longest, 60)]
        at = int(np.argmin([loss(crossfade) for crossfade in grid]))
        bounds = grid[max(at - 1, 0)], grid[min(at + 1, grid.size - 1)]
        refined = minimize_scalar(loss, bounds=bounds, method="bounded", options={"xatol": 1e-3})
        return min(float(grid[at]), float(refined.x), key=loss)

    def exact(self, crossfade: float, at_edge: Booleans) -> Booleans:
        """Say which joins are explained better than a reference that is cut there would allow.

        A crossfade in the reference puts a join off by about fade * (1 - fade) times the sound.
        `at_edge` marks, as (side, join), where the reference may have one.
        """
        fade = fade_in(self._offsets, crossfade)
        # Steady and slow parts are alike on both sides of a cut, so only the fast ones count.
        fast = self._sides - uniform_filter1d(self._sides, max(int(crossfade / 8), 3), axis=2)
        if_cut = (fast**2 @ (fade * (1 - fade)) ** 2).sum(axis=0, where=at_edge)
        exact: Booleans = self.errors(crossfade) < 0.05 * if_cut
        return exact
