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
from xtimescale.tci import calibration
from xtimescale.tci.fit.windows import MAX_SHAPE, MIN_SHAPE

PAPER_DELAY_STEP, _PAPER_MAX_DELAY = 0.01, 0.5
_PAPER_WIDTHS: Floats = np.geomspace(0.03125, 1, 100)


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

    def for_method(self, method: str) -> "Axes":
        """Let the efficient method search all the widths that a design can resolve."""
        return (
            self._replace(widths="auto") if method == "efficient" and self.widths is None else self
        )


def make_grid(lag_rate: float, shortest: float, axes: Axes, *, causal: bool) -> Grid:
    """Check the axes that were given, and take the others from Norman-Haignere et al. (2022).

    Widths of "auto" go on below the paper's, if the `shortest` segments are shorter than its.
    """
    widths, delay_step = _PAPER_WIDTHS, PAPER_DELAY_STEP
    if isinstance(axes.widths, str) and axes.widths == "auto":
        widths, axes = _resolvable_widths(shortest), axes._replace(widths=None)
        delay_step /= math.ceil(PAPER_DELAY_STEP / widths[0])

    def axis(name: str, paper: ArrayLike, minimum: float, above: bool = False) -> tuple[float, ...]:
        values = paper if (given := getattr(axes, name)) is None else given
        return tuple(check_values(name, values, minimum=minimum, above=above).tolist())

    delays = _default_delays(lag_rate, delay_step)
    if not causal:
        # A model may look ahead. Held to a delay of 0, its window would be wrong and unflagged.
        delays = np.concatenate([-delays[:0:-1], delays])
    grid = Grid(
        axis("delays", delays, -math.inf),
        axis("window_shapes", [1, 2, 3, 4, 5], MIN_SHAPE),
        axis("widths", widths, 0, above=True),
        axis("boundary_strengths", [0, 0.25, 0.5, 1, 2], 0),
    )
    limits.WINDOWS.check(math.prod(grid.shape), "The grid has", "Give fewer widths or delays.")
    if grid.window_shapes[-1] > MAX_SHAPE:
        raise InputError(
            f"window_shapes reach {grid.window_shapes[-1]:g}. They must lie between "
            f"{MIN_SHAPE:g} and {MAX_SHAPE:g}, by which a Gamma window is all but Gaussian."
        )
    return grid


def _resolvable_widths(shortest: float) -> Floats:
    """Continue the paper's widths down to the least that segments of `shortest` seconds resolve."""
    least, step = _PAPER_WIDTHS[0], math.log(_PAPER_WIDTHS[1] / _PAPER_WIDTHS[0])
    # The paper's shortest segments may have been rounded to 31 ms.
    if shortest > 0.98 * least:
        return _PAPER_WIDTHS
    count = math.floor(math.log(least / (calibration.RESOLVED.shortest * shortest)) / step)
    return np.concatenate([least * np.exp(step * np.arange(-count, 0)), _PAPER_WIDTHS])


def _default_delays(lag_rate: float, step: float) -> Floats:
    """Move even steps onto the lags, as the authors' code does.

    Where the lags are further apart, they move onto a subdivision of them, so that none merge.
    """
    rate = lag_rate * math.ceil(1 / (step * lag_rate) - ON_SAMPLE)
    return np.round(np.arange(round(_PAPER_MAX_DELAY / step) + 1) * step * rate) / rate
