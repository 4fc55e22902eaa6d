"""`da.timescale` for recordings and spectra, and `ds.timescale` for results."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Literal

import xarray as xr

from xtimescale import plot, timescale
from xtimescale.accessors.forwarding import Accessor, documented_by
from xtimescale.timescale.estimation import Method
from xtimescale.timescale.spectra.periodograms import Average

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class TimescaleAccessor(Accessor):
    """Intrinsic timescales, for epochs (trial, time, ...), recordings and spectra."""

    def __init__(self, data: xr.DataArray) -> None:
        """Wrap the data."""
        self._data = data

    @documented_by(timescale.acf)
    def acf(
        self,
        *,
        max_lag: float | None = None,
        epoch_length: float | None = None,
        window_length: float | None = None,
        window_step: float | None = None,
    ) -> xr.DataArray:
        """See `xtimescale.timescale.acf`."""
        return timescale.acf(
            self._data,
            max_lag=max_lag,
            epoch_length=epoch_length,
            window_length=window_length,
            window_step=window_step,
        )

    @documented_by(timescale.estimate)
    def estimate(
        self,
        *,
        method: Method = "acf",
        correct_bias: bool = False,
        noise_floor: bool = False,
        interval: float | None = None,
        measurement: xr.DataArray | Literal["auto"] | None = "auto",
        max_lag: float | None = None,
        frequencies: tuple[float, float] | None = None,
        exclude: Sequence[tuple[float, float]] = (),
        epoch_length: float | None = None,
        window_length: float | None = None,
        window_step: float | None = None,
        n_resamples: int = 500,
        seed: int | None = 0,
    ) -> xr.Dataset:
        """See `xtimescale.timescale.estimate`."""
        return timescale.estimate(
            self._data,
            method=method,
            correct_bias=correct_bias,
            noise_floor=noise_floor,
            interval=interval,
            measurement=measurement,
            max_lag=max_lag,
            frequencies=frequencies,
            exclude=exclude,
            epoch_length=epoch_length,
            window_length=window_length,
            window_step=window_step,
            n_resamples=n_resamples,
            seed=seed,
        )

    @documented_by(timescale.responsive)
    def responsive(
        self,
        *,
        baseline: tuple[float, float] = (-1.0, 0.0),
        window: tuple[float, float] = (0.01, 0.6),
        alpha: float = 0.05,
        min_duration: float = 0.05,
        n_null: int = 1000,
        seed: int | None = 0,
    ) -> xr.Dataset:
        """See `xtimescale.timescale.responsive`."""
        return timescale.responsive(
            self._data,
            baseline=baseline,
            window=window,
            alpha=alpha,
            min_duration=min_duration,
            n_null=n_null,
            seed=seed,
        )

    @documented_by(timescale.knee)
    def knee(
        self,
        *,
        frequencies: tuple[float, float] = (2, 35),
        exclude: Sequence[tuple[float, float]] = (),
        noise_floor: bool = False,
        max_peaks: int = 2,
        peak_widths: tuple[float, float] = (1, 10),
        min_peak_height: float = 0.1,
        peak_threshold: float = 2.0,
        measurement: xr.DataArray | Literal["auto"] | None = "auto",
    ) -> xr.Dataset:
        """See `xtimescale.timescale.knee`."""
        return timescale.knee(
            self._data,
            frequencies=frequencies,
            exclude=exclude,
            noise_floor=noise_floor,
            max_peaks=max_peaks,
            peak_widths=peak_widths,
            min_peak_height=min_peak_height,
            peak_threshold=peak_threshold,
            measurement=measurement,
        )

    @documented_by(timescale.exponent)
    def exponent(
        self,
        *,
        frequencies: tuple[float, float] = (20, 35),
        exclude: Sequence[tuple[float, float]] = (),
        max_peaks: int | None = None,
        peak_widths: tuple[float, float] = (1, 10),
        min_peak_height: float = 0.1,
        peak_threshold: float = 2.0,
        measurement: xr.DataArray | Literal["auto"] | None = "auto",
    ) -> xr.Dataset:
        """See `xtimescale.timescale.exponent`."""
        return timescale.exponent(
            self._data,
            frequencies=frequencies,
            exclude=exclude,
            max_peaks=max_peaks,
            peak_widths=peak_widths,
            min_peak_height=min_peak_height,
            peak_threshold=peak_threshold,
            measurement=measurement,
        )

    @documented_by(timescale.spectrum)
    def spectrum(
        self,
        *,
        average: Average = "meanlog",
        epoch_length: float | None = None,
        window_length: float | None = None,
        window_step: float | None = None,
    ) -> xr.DataArray:
        """See `xtimescale.timescale.spectrum`."""
        return timescale.spectrum(
            self._data,
            average=average,
            epoch_length=epoch_length,
            window_length=window_length,
            window_step=window_step,
        )

    @documented_by(plot.timescale_fit)
    def plot(self, *, ax: "Axes | None" = None) -> "Figure":
        """See `xtimescale.plot.timescale_fit`."""
        return plot.timescale_fit(self._data, ax=ax)


class TimescaleResultAccessor(Accessor):
    """Comparing and drawing results."""

    def __init__(self, data: xr.Dataset) -> None:
        """Wrap the data."""
        self._data = data

    @documented_by(timescale.compare)
    def compare(self, other: xr.Dataset) -> xr.Dataset:
        """Test whether the timescales differ from those of another condition."""
        return timescale.compare(self._data, other)

    @documented_by(plot.timescale_fit)
    def plot(self, *, ax: "Axes | None" = None) -> "Figure":
        """See `xtimescale.plot.timescale_fit`."""
        return plot.timescale_fit(self._data, ax=ax)
