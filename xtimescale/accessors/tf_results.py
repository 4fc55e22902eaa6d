"""`ds.tf`."""

from typing import TYPE_CHECKING

import xarray as xr

from xtimescale import plot, tf
from xtimescale.accessors.forwarding import Accessor, documented_by

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class TFResultAccessor(Accessor):
    """The best frequency of a decoding result, and the figure of any result."""

    def __init__(self, data: xr.Dataset) -> None:
        """Wrap the result."""
        self._data = data

    @documented_by(tf.best_frequency)
    def best_frequency(
        self, *, frequencies: tuple[float, float] | None = None, alpha: float | None = 0.05
    ) -> xr.Dataset:
        """See `xtimescale.tf.best_frequency`."""
        return tf.best_frequency(self._data, frequencies=frequencies, alpha=alpha)

    @documented_by(plot.tf_spectra)
    def plot_spectra(self, *, bands: xr.Dataset | None = None) -> "Figure":
        """See `xtimescale.plot.tf_spectra`."""
        return plot.tf_spectra(self._data, bands=bands)

    @documented_by(plot.tf_decoding)
    def plot(
        self, *, along: str = "frequency", alpha: float = 0.01, ax: "Axes | None" = None
    ) -> "Figure":
        """See `xtimescale.plot.tf_decoding`."""
        return plot.tf_decoding(self._data, along=along, alpha=alpha, ax=ax)
