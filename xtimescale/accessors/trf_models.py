"""`ds.trf` for fitted models."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import xarray as xr

from xtimescale import plot, trf
from xtimescale.accessors.forwarding import documented_by
from xtimescale.accessors.trf_kernels import KernelMethods
from xtimescale.trf.lagging.folds import Split
from xtimescale.trf.nulls import NullMethod

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
from xtimescale.trf.lagging.pairing import Stimulus


class TRFModelAccessor(KernelMethods):
    """Using, measuring and drawing fitted models."""

    _data: xr.Dataset

    @documented_by(trf.predict)
    def predict(self, data: Stimulus) -> xr.DataArray:
        """See `xtimescale.trf.predict`."""
        return trf.predict(self._data, data)

    @documented_by(trf.score)
    def score(
        self, response: xr.DataArray, stimulus: Stimulus, *, dim: str | Sequence[str] = "time"
    ) -> xr.DataArray:
        """See `xtimescale.trf.score`."""
        return trf.score(self._data, response, stimulus, dim=dim)

    @documented_by(trf.nonlinearity)
    def nonlinearity(
        self,
        response: xr.DataArray,
        stimulus: Stimulus,
        *,
        n_knots: int = 8,
        folds: int | str | None = None,
        split: Split | None = None,
    ) -> xr.Dataset:
        """See `xtimescale.trf.nonlinearity`."""
        return trf.nonlinearity(
            self._data, response, stimulus, n_knots=n_knots, folds=folds, split=split
        )

    @documented_by(trf.null)
    def null(
        self,
        response: xr.DataArray,
        stimulus: Stimulus,
        *,
        method: NullMethod = "shift",
        n_null: int = 100,
        seed: int | None = 0,
    ) -> xr.Dataset:
        """See `xtimescale.trf.null`."""
        return trf.null(self._data, response, stimulus, method=method, n_null=n_null, seed=seed)

    @documented_by(trf.aic)
    def aic(self) -> xr.DataArray:
        """See `xtimescale.trf.aic`."""
        return trf.aic(self._data)

    @documented_by(plot.trf_alpha)
    def plot_alpha(self, *, ax: "Axes | None" = None) -> "Figure":
        """See `xtimescale.plot.trf_alpha`."""
        return plot.trf_alpha(self._data, ax=ax)
