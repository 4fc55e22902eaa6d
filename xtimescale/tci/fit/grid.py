"""The grid of candidate windows."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from xtimescale._core import limits
from xtimescale._core.arrays import ArrayLike, Floats
from xtimescale._core.errors import InputError
from xtimescale._core.options import check_values
from xtimescale._core.status import Status
from xtimescale._core.time_axis import ON_SAMPLE
from xtimescale.tci.fit.windows import MAX_SHAPE, MIN_SHAPE

PAPER_DELAY_STEP, _PAPER_MAX_DELAY = 0.01, 0.5


@dataclass(frozen=True)
class Grid:
    """Sorted values along each axis, in the order in which losses are laid out."""

    delays: tuple[float, ...]
    window_shapes: tuple[float, ...]
    widths: tuple[float, ...]
    boundary_strengths: tuple[float, ...]

    @property
    def shape(self) -> tuple[int, int, int, int]:
        """The number of values along each axis."""
        return (
            len(self.delays),
            len(self.window_shapes),
            len(self.widths),
            len(self.boundary_strengths),
        )

    def point(self, index: int) -> tuple[float, float, float, float]:
        """Return the delay, shape, width and boundary strength at a flat index."""
        delay, shape, width, strength = np.unravel_index(index, self.shape)
        return (
            self.delays[delay],
            self.window_shapes[shape],
            self.widths[width],
            self.boundary_strengths[strength],
        )

    def edge_status(self, width: float, delay: float) -> Status:
        """Flag an optimum that might lie beyond the grid.

        An axis with one value is fixed, not searched. A delay of 0 is the limit of causality,
        and shape and boundary strength are nuisance parameters, so these raise no flag.
        """
        if len(self.widths) > 1 and width in (self.widths[0], self.widths[-1]):
            return Status.WIDTH_AT_EDGE
        if len(self.delays) > 1 and (delay == self.delays[-1] or delay == self.delays[0] != 0):
            return Status.DELAY_AT_EDGE
        return Status.OK


class Axes(NamedTuple):
    """The axes of a grid as they were given. None is for the default."""

    widths: ArrayLike | None = None
    delays: ArrayLike | None = None
    window_shapes: ArrayLike | None = None
    boundary_strengths: ArrayLike | None = None


def make_grid(lag_rate: float, axes: Axes, *, causal: bool) -> Grid:
    """Check the axes that were given, and take the others from Norman-Haignere et al. (2022)."""

    def axis(name: str, paper: ArrayLike, minimum: float, above: bool = False) -> tuple[float, ...]:
        values = paper if (given := getattr(axes, name)) is None else given
        return tuple(check_values(name, values, minimum=minimum, above=above).tolist())

    delays = _default_delays(lag_rate)
    if not causal:
        # A model may look ahead. Held to a delay of 0, its window would be wrong and unflagged.
        delays = np.concatenate([-delays[:0:-1], delays])
    grid = Grid(
        axis("delays", delays, -math.inf),
        axis("window_shapes", [1, 2, 3, 4, 5], MIN_SHAPE),
        axis("widths", np.geomspace(0.03125, 1, 100), 0, above=True),
        axis("boundary_strengths", [0, 0.25, 0.5, 1, 2], 0),
    )
    limits.WINDOWS.check(math.prod(grid.shape), "The grid has", "Give fewer widths or delays.")
    if grid.window_shapes[-1] > MAX_SHAPE:
        raise InputError(
            f"window_shapes reach {grid.window_shapes[-1]:g}. They must lie between "
            f"{MIN_SHAPE:g} and {MAX_SHAPE:g}, by which a Gamma window is all but Gaussian."
        )
    return grid


def _default_delays(lag_rate: float) -> Floats:
    """Move the paper's 10 ms steps onto the lags, as the authors' code does.

    Below 100 Hz they move onto a subdivision of the lags, so that none merge.
    """
    rate = lag_rate * math.ceil(1 / (PAPER_DELAY_STEP * lag_rate) - ON_SAMPLE)
    paper = np.arange(round(_PAPER_MAX_DELAY / PAPER_DELAY_STEP) + 1) * PAPER_DELAY_STEP
    return np.round(paper * rate) / rate
