"""`da.tci` for responses, and `ds.tci` for correlations and fits."""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

import xarray as xr

from xtimescale import plot, tci
from xtimescale._core.arrays import ArrayLike
from xtimescale.accessors.forwarding import Accessor, documented_by
from xtimescale.tci import Design
from xtimescale.tci.correlation.contexts import Boundary, Contexts
from xtimescale.tci.correlation.cross_context import Declared, TimeRanges
from xtimescale.tci.fit.fitting import Method
from xtimescale.tci.response import DEFAULT_LAGS
from xtimescale.tci.variables import MIN_CEILING

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class TCIArrayAccessor(Accessor):
    """Temporal context invariance, for responses with dims (sequence, repetition, time, ...)."""

    def __init__(self, data: xr.DataArray) -> None:
        """Wrap a response."""
        self._data = data

    @documented_by(tci.check)
    def check(self, *, dim: str | None = None) -> xr.Dataset:
        """Find the presentations that were late, mislabelled, dead or noisy."""
        return tci.check(self._data, dim=dim)

    @documented_by(tci.repair)
    def repair(
        self,
        checks: xr.Dataset | None = None,
        *,
        dim: str | None = None,
        shift: bool = True,
        relabel: bool = True,
        mask: bool = True,
        discharges: bool = True,
        course: bool = True,
        drift: bool = True,
    ) -> xr.DataArray:
        """Undo the faults of presentations, mask discharges and remove slow trends."""
        return tci.repair(
            self._data,
            checks,
            dim=dim,
            shift=shift,
            relabel=relabel,
            mask=mask,
            discharges=discharges,
            course=course,
            drift=drift,
        )

    @documented_by(tci.components)
    def components(self, *, n_components: int = 3, dim: str = "electrode") -> xr.Dataset:
        """Find the weighted sums of sensors whose response repeats best."""
        return tci.components(self._data, n_components=n_components, dim=dim)

    @documented_by(tci.estimate)
    def estimate(
        self,
        design: Design,
        *,
        lags: tuple[float, float] = DEFAULT_LAGS,
        lag_step: float | None = None,
        contexts: Contexts = "all",
        boundary: Boundary = "any",
        exclude_sources: Iterable[object] | None = None,
        exclude_times: TimeRanges | None = None,
        noise_free: bool = False,
        n_null: int = 100,
        seed: int | None = 0,
        method: Method = "published",
        interval: float | None = None,
        widths: ArrayLike | None = None,
        delays: ArrayLike | None = None,
        window_shapes: ArrayLike | None = None,
        boundary_strengths: ArrayLike | None = None,
        crossfade: float | None = None,
        min_ceiling: float = MIN_CEILING,
        bias_correction: bool = True,
        keep_null: bool = False,
        measurement: Declared = "auto",
    ) -> xr.Dataset:
        """Estimate integration windows."""
        return tci.estimate(
            self._data,
            design,
            lags=lags,
            lag_step=lag_step,
            contexts=contexts,
            boundary=boundary,
            exclude_sources=exclude_sources,
            exclude_times=exclude_times,
            noise_free=noise_free,
            n_null=n_null,
            seed=seed,
            method=method,
            interval=interval,
            widths=widths,
            delays=delays,
            window_shapes=window_shapes,
            boundary_strengths=boundary_strengths,
            crossfade=crossfade,
            min_ceiling=min_ceiling,
            bias_correction=bias_correction,
            keep_null=keep_null,
            measurement=measurement,
        )

    @documented_by(tci.cross_context)
    def cross_context(
        self,
        design: Design,
        *,
        lags: tuple[float, float] = DEFAULT_LAGS,
        lag_step: float | None = None,
        contexts: Contexts = "all",
        boundary: Boundary = "any",
        exclude_sources: Iterable[object] | None = None,
        exclude_times: TimeRanges | None = None,
        noise_free: bool = False,
        measurement: Declared = "auto",
    ) -> xr.Dataset:
        """Correlate responses across contexts."""
        return tci.cross_context(
            self._data,
            design,
            lags=lags,
            lag_step=lag_step,
            contexts=contexts,
            boundary=boundary,
            exclude_sources=exclude_sources,
            exclude_times=exclude_times,
            noise_free=noise_free,
            measurement=measurement,
        )

    @documented_by(tci.segment_aligned)
    def segment_aligned(
        self,
        design: Design,
        segment_duration: float,
        *,
        lags: tuple[float, float] = DEFAULT_LAGS,
        lag_step: float | None = None,
    ) -> xr.DataArray:
        """Cut out the response to each segment."""
        return tci.segment_aligned(
            self._data, design, segment_duration, lags=lags, lag_step=lag_step
        )

    @documented_by(tci.split_half)
    def split_half(
        self,
        design: Design,
        *,
        halves: Sequence[Iterable[object]] | None = None,
        lags: tuple[float, float] = DEFAULT_LAGS,
        lag_step: float | None = None,
        exclude_times: TimeRanges | None = None,
        n_null: int = 100,
        seed: int | None = 0,
        method: Method = "published",
        interval: float | None = None,
        measurement: Declared = "auto",
    ) -> xr.Dataset:
        """Estimate windows from each half of the sounds."""
        return tci.split_half(
            self._data,
            design,
            halves=halves,
            lags=lags,
            lag_step=lag_step,
            exclude_times=exclude_times,
            n_null=n_null,
            seed=seed,
            method=method,
            interval=interval,
            measurement=measurement,
        )

    @documented_by(tci.match_integration)
    def match_integration(
        self,
        design: Design,
        fit: xr.Dataset,
        groups: xr.DataArray,
        *,
        smoothing_widths: ArrayLike | None = None,
        smoothing_shape: float = 3.0,
        dim: str = "electrode",
    ) -> xr.Dataset:
        """Choose the smoothing that matches the windows of groups."""
        return tci.match_integration(
            self._data,
            design,
            fit,
            groups,
            smoothing_widths=smoothing_widths,
            smoothing_shape=smoothing_shape,
            dim=dim,
        )

    @documented_by(tci.apply_matching)
    def apply_matching(self, matching: xr.Dataset, *, baseline: float = 0.0) -> xr.DataArray:
        """Smooth each electrode by its matching window."""
        return tci.apply_matching(self._data, matching, baseline=baseline)

    @documented_by(tci.reliability)
    def reliability(
        self, *, n_null: int = 1000, seed: int | None = 0, keep_null: bool = False
    ) -> xr.Dataset:
        """Measure the test-retest correlation."""
        return tci.reliability(self._data, n_null=n_null, seed=seed, keep_null=keep_null)


class TCIDatasetAccessor(Accessor):
    """Temporal context invariance, for the results of `cross_context` and `estimate`."""

    def __init__(self, data: xr.Dataset) -> None:
        """Wrap a result."""
        self._data = data

    @documented_by(tci.fit)
    def fit(
        self,
        *,
        n_null: int = 100,
        seed: int | None = 0,
        method: Method = "published",
        interval: float | None = None,
        widths: ArrayLike | None = None,
        delays: ArrayLike | None = None,
        window_shapes: ArrayLike | None = None,
        boundary_strengths: ArrayLike | None = None,
        crossfade: float | None = None,
        min_ceiling: float = MIN_CEILING,
        bias_correction: bool = True,
        keep_null: bool = False,
    ) -> xr.Dataset:
        """Fit integration windows."""
        return tci.fit(
            self._data,
            n_null=n_null,
            seed=seed,
            method=method,
            interval=interval,
            widths=widths,
            delays=delays,
            window_shapes=window_shapes,
            boundary_strengths=boundary_strengths,
            crossfade=crossfade,
            min_ceiling=min_ceiling,
            bias_correction=bias_correction,
            keep_null=keep_null,
        )

    @documented_by(tci.loss_surface)
    def loss_surface(
        self,
        *,
        widths: ArrayLike | None = None,
        delays: ArrayLike | None = None,
        window_shapes: ArrayLike | None = None,
        boundary_strengths: ArrayLike | None = None,
        crossfade: float | None = None,
        min_ceiling: float | None = None,
        bias_correction: bool | None = None,
    ) -> xr.DataArray:
        """Evaluate the loss of every window."""
        return tci.loss_surface(
            self._data,
            widths=widths,
            delays=delays,
            window_shapes=window_shapes,
            boundary_strengths=boundary_strengths,
            crossfade=crossfade,
            min_ceiling=min_ceiling,
            bias_correction=bias_correction,
        )

    @documented_by(tci.compare)
    def compare(self, other: xr.Dataset) -> xr.Dataset:
        """Test whether the windows differ from those of another condition."""
        return tci.compare(self._data, other)

    @documented_by(tci.threshold_width)
    def threshold_width(self, *, threshold: float = 0.75, smoothing: float = 0.15) -> xr.Dataset:
        """Find the duration at which the peak correlation crosses a threshold."""
        return tci.threshold_width(self._data, threshold=threshold, smoothing=smoothing)

    @documented_by(tci.window)
    def window(
        self, *, lags: tuple[float, float] = (0.0, 2.0), lag_step: float = 0.001
    ) -> xr.DataArray:
        """Return each window's time course."""
        return tci.window(self._data, lags=lags, lag_step=lag_step)

    @documented_by(tci.window_lags)
    def window_lags(
        self, *, n_lags: int = 5, quantiles: tuple[float, float] = (0.2, 0.8)
    ) -> xr.DataArray:
        """Spread lags over each window."""
        return tci.window_lags(self._data, n_lags=n_lags, quantiles=quantiles)

    @documented_by(plot.tci_loss)
    def plot_loss(self, *, ax: "Axes | None" = None) -> "Figure":
        """Draw one channel's loss surface."""
        return plot.tci_loss(self._data, ax=ax)

    @documented_by(plot.tci_population)
    def plot_population(
        self, *, hue: str | None = None, alpha: float = 1e-05, ax: "Axes | None" = None
    ) -> "Figure":
        """Draw center against width."""
        return plot.tci_population(self._data, hue=hue, alpha=alpha, ax=ax)

    @documented_by(plot.tci_fit)
    def plot(self, *, lags: tuple[float, float] | None = None) -> "Figure":
        """Draw one channel's correlations and window."""
        return plot.tci_fit(self._data, lags=lags)
