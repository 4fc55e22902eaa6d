"""What `da.trf` and `ds.trf` share."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import xarray as xr

from xtimescale import plot, trf
from xtimescale.accessors.forwarding import Accessor, documented_by
from xtimescale.stats.permutation.designs import PerSubject
from xtimescale.stats.permutation.neighbours import Adjacency

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class KernelMethods(Accessor):
    """Measuring, testing and drawing a model, or its kernels or scores."""

    def __init__(self, data: xr.DataArray | xr.Dataset) -> None:
        """Wrap the data."""
        self._data = data

    @documented_by(trf.smooth_kernel)
    def smooth_kernel(self, *, width: float = 0.05) -> xr.DataArray:
        """See `xtimescale.trf.smooth_kernel`."""
        return trf.smooth_kernel(self._data, width=width)

    @documented_by(trf.kernel_test)
    def kernel_test(
        self,
        *,
        adjacency: Adjacency = None,
        width: float | None = 0.05,
        dim: str = "subject",
        covariate: PerSubject = None,
        groups: PerSubject = None,
        conditions: str | None = None,
        n_permutations: int = 10000,
        alpha: float = 0.05,
        seed: int | None = 0,
    ) -> xr.Dataset:
        """See `xtimescale.trf.kernel_test`."""
        return trf.kernel_test(
            self._data,
            adjacency=adjacency,
            width=width,
            dim=dim,
            covariate=covariate,
            groups=groups,
            conditions=conditions,
            n_permutations=n_permutations,
            alpha=alpha,
            seed=seed,
        )

    @documented_by(trf.predictor_test)
    def predictor_test(
        self,
        swapped: xr.Dataset | xr.DataArray,
        *,
        adjacency: Adjacency = None,
        dim: str = "subject",
        n_permutations: int = 10000,
        alpha: float = 0.05,
        seed: int | None = 0,
    ) -> xr.Dataset:
        """See `xtimescale.trf.predictor_test`."""
        return trf.predictor_test(
            self._data,
            swapped,
            adjacency=adjacency,
            dim=dim,
            n_permutations=n_permutations,
            alpha=alpha,
            seed=seed,
        )

    @documented_by(trf.subtract_baseline)
    def subtract_baseline(self, *, baseline: tuple[float, float] = (-0.02, 0.0)) -> xr.DataArray:
        """See `xtimescale.trf.subtract_baseline`."""
        return trf.subtract_baseline(self._data, baseline=baseline)

    @documented_by(trf.extent)
    def extent(
        self,
        *,
        window: tuple[float, float] | None = None,
        mass: float = 0.75,
        pool: str | Sequence[str] | None = None,
        replicates: str | None = None,
    ) -> xr.Dataset:
        """See `xtimescale.trf.extent`."""
        return trf.extent(self._data, window=window, mass=mass, pool=pool, replicates=replicates)

    @documented_by(trf.peaks)
    def peaks(
        self,
        *,
        p1: tuple[float, float] = (0.0, 0.13),
        n1: tuple[float, float] = (0.07, 0.21),
        interpolate: bool = False,
    ) -> xr.Dataset:
        """See `xtimescale.trf.peaks`."""
        return trf.peaks(self._data, p1=p1, n1=n1, interpolate=interpolate)

    @documented_by(trf.peak_trend)
    def peak_trend(
        self, *, measure: str = "n1_latency", group: str | None = None, keep_edges: bool = False
    ) -> xr.Dataset:
        """See `xtimescale.trf.peak_trend`."""
        return trf.peak_trend(self._data, measure=measure, group=group, keep_edges=keep_edges)

    @documented_by(trf.global_field_power)
    def global_field_power(self, *, dim: str = "electrode") -> xr.DataArray:
        """See `xtimescale.trf.global_field_power`."""
        return trf.global_field_power(self._data, dim=dim)

    @documented_by(plot.trf_image)
    def plot_image(self, *, ax: "Axes | None" = None) -> "Figure":
        """See `xtimescale.plot.trf_image`."""
        return plot.trf_image(self._data, ax=ax)

    @documented_by(plot.trf_scalp)
    def plot_scalp(
        self,
        *,
        lags: float | Sequence[float] | None = None,
        montage: Any = None,
        highlight: Any = (),
        ax: "Axes | None" = None,
    ) -> "Figure":
        """See `xtimescale.plot.trf_scalp`."""
        return plot.trf_scalp(self._data, lags=lags, montage=montage, highlight=highlight, ax=ax)

    @documented_by(plot.trf_peaks)
    def plot_peaks(
        self,
        *,
        measures: str | Sequence[str] = ("n1_latency", "p1_n1_amplitude"),
        group: str | None = None,
        keep_edges: bool = False,
        ax: "Axes | None" = None,
    ) -> "Figure":
        """See `xtimescale.plot.trf_peaks`."""
        return plot.trf_peaks(
            self._data, measures=measures, group=group, keep_edges=keep_edges, ax=ax
        )

    @documented_by(plot.trf_kernel)
    def plot(self, *, field_power: bool = False, ax: "Axes | None" = None) -> "Figure":
        """See `xtimescale.plot.trf_kernel`."""
        return plot.trf_kernel(self._data, field_power=field_power, ax=ax)
