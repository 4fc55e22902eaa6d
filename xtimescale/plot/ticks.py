"""Ticks for logarithmic axes. Importing this module imports matplotlib."""

from collections.abc import Sequence

from matplotlib.ticker import LogLocator, MaxNLocator


class PlainLogLocator(LogLocator):
    """Ticks at 1, 2 and 5 times a power of ten, unless they would be too few or too many."""

    def tick_values(self, vmin: float, vmax: float) -> Sequence[float]:
        """Choose ticks for the range in view, which may change after the figure is made."""
        low, high = sorted((vmin, vmax))
        if 0 < high <= 3 * low:
            return [x for x in MaxNLocator(5, steps=[1, 2, 5]).tick_values(low, high) if x > 0]
        coarse = (1, 2, 5) if high < 2e3 * low else (1,)
        self.set_params(subs=(1, 1.5, 2, 3, 5, 7) if high < 8 * low else coarse)
        return super().tick_values(vmin, vmax)
