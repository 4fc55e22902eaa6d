"""`da.tf`."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Literal

import xarray as xr

from xtimescale import plot, tf
from xtimescale._core.arrays import ArrayLike
from xtimescale.accessors.forwarding import Accessor, documented_by
from xtimescale.tf.decoding.contrasts import Contrasts
from xtimescale.tf.decoding.decoders import TrialValues
from xtimescale.tf.decoding.features import Starts

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class TFAccessor(Accessor):
    """Time-frequency analysis of epochs, and decoding of their features."""

    def __init__(self, data: xr.DataArray) -> None:
        """Wrap the data."""
        self._data = data

    @documented_by(tf.decode)
    def decode(
        self,
        labels: TrialValues,
        *,
        dims: str | Sequence[str] | None = None,
        groups: TrialValues | None = None,
        alpha: float = 1e6,
        train_share: float = 0.7,
        n_splits: int = 1000,
        n_null: int = 1000,
        keep_splits: bool = False,
        seed: int | None = 0,
    ) -> xr.Dataset:
        """See `xtimescale.tf.decode`."""
        return tf.decode(
            self._data,
            labels,
            dims=dims,
            groups=groups,
            alpha=alpha,
            train_share=train_share,
            n_splits=n_splits,
            n_null=n_null,
            keep_splits=keep_splits,
            seed=seed,
        )

    @documented_by(tf.decode_contrasts)
    def decode_contrasts(
        self,
        by: str | Sequence[str] = ("window", "sentence"),
        contrasts: Contrasts | None = None,
        *,
        dims: str | Sequence[str] | None = None,
        across: str | None = None,
        groups: str | None = None,
        alpha: float = 1e6,
        train_share: float = 0.7,
        n_splits: int = 1000,
        n_null: int = 1000,
        seed: int | None = 0,
    ) -> xr.Dataset:
        """See `xtimescale.tf.decode_contrasts`."""
        return tf.decode_contrasts(
            self._data,
            by,
            contrasts,
            dims=dims,
            across=across,
            groups=groups,
            alpha=alpha,
            train_share=train_share,
            n_splits=n_splits,
            n_null=n_null,
            seed=seed,
        )

    @documented_by(tf.generalise)
    def generalise(
        self,
        labels: TrialValues,
        *,
        across: str = "frequency",
        dims: str | Sequence[str] | None = None,
        groups: TrialValues | None = None,
        alpha: float = 1e6,
        train_share: float = 0.7,
        n_splits: int = 1000,
        n_null: int = 0,
        keep_splits: bool = False,
        seed: int | None = 0,
    ) -> xr.Dataset:
        """See `xtimescale.tf.generalise`."""
        return tf.generalise(
            self._data,
            labels,
            across=across,
            dims=dims,
            groups=groups,
            alpha=alpha,
            train_share=train_share,
            n_splits=n_splits,
            n_null=n_null,
            keep_splits=keep_splits,
            seed=seed,
        )

    @documented_by(tf.features)
    def features(
        self,
        *,
        kind: Literal["power", "phase", "both"] = "power",
        start: Starts = 0,
        duration: float = 0.36,
        n_times: int = 12,
        frequencies: ArrayLike | None = None,
        bandwidth: float = 1.5,
        n_cycles: ArrayLike | None = None,
    ) -> xr.DataArray:
        """See `xtimescale.tf.features`."""
        return tf.features(
            self._data,
            kind=kind,
            start=start,
            duration=duration,
            n_times=n_times,
            frequencies=frequencies,
            bandwidth=bandwidth,
            n_cycles=n_cycles,
        )

    @documented_by(tf.morlet)
    def morlet(
        self,
        frequencies: ArrayLike,
        *,
        bandwidth: float = 1.5,
        n_cycles: ArrayLike | None = None,
        decimate: int = 1,
        demean: bool = False,
    ) -> xr.DataArray:
        """See `xtimescale.tf.morlet`."""
        return tf.morlet(
            self._data,
            frequencies,
            bandwidth=bandwidth,
            n_cycles=n_cycles,
            decimate=decimate,
            demean=demean,
        )

    @documented_by(tf.phase)
    def phase(
        self,
        frequencies: ArrayLike,
        *,
        bandwidth: float = 1.5,
        n_cycles: ArrayLike | None = None,
        decimate: int = 1,
        demean: bool = False,
    ) -> xr.DataArray:
        """See `xtimescale.tf.phase`."""
        return tf.phase(
            self._data,
            frequencies,
            bandwidth=bandwidth,
            n_cycles=n_cycles,
            decimate=decimate,
            demean=demean,
        )

    @documented_by(tf.power)
    def power(
        self,
        frequencies: ArrayLike,
        *,
        bandwidth: float = 1.5,
        n_cycles: ArrayLike | None = None,
        decimate: int = 1,
        demean: bool | None = None,
        scale: Literal["linear", "db", "db_of_mean"] = "linear",
        baseline: tuple[float, float] | None = None,
        average: bool = True,
    ) -> xr.DataArray:
        """See `xtimescale.tf.power`."""
        return tf.power(
            self._data,
            frequencies,
            bandwidth=bandwidth,
            n_cycles=n_cycles,
            decimate=decimate,
            demean=demean,
            scale=scale,
            baseline=baseline,
            average=average,
        )

    @documented_by(tf.plv)
    def plv(
        self,
        frequencies: ArrayLike,
        *,
        bandwidth: float = 1.5,
        n_cycles: ArrayLike | None = None,
        decimate: int = 1,
        demean: bool = False,
    ) -> xr.DataArray:
        """See `xtimescale.tf.plv`."""
        return tf.plv(
            self._data,
            frequencies,
            bandwidth=bandwidth,
            n_cycles=n_cycles,
            decimate=decimate,
            demean=demean,
        )

    @documented_by(tf.window_spectra)
    def window_spectra(
        self,
        frequencies: ArrayLike,
        *,
        baseline: tuple[float, float] = (-1, 0),
        window: tuple[float, float] = (0, 1),
        bandwidth: float = 1.5,
        n_cycles: ArrayLike | None = None,
    ) -> xr.Dataset:
        """See `xtimescale.tf.window_spectra`."""
        return tf.window_spectra(
            self._data,
            frequencies,
            baseline=baseline,
            window=window,
            bandwidth=bandwidth,
            n_cycles=n_cycles,
        )

    @documented_by(tf.band_test)
    def band_test(
        self,
        frequencies: ArrayLike,
        *,
        baseline: tuple[float, float] = (-1, 0),
        window: tuple[float, float] = (0, 1),
        alpha: float = 0.05,
        bandwidth: float = 1.5,
        n_cycles: ArrayLike | None = None,
    ) -> xr.Dataset:
        """See `xtimescale.tf.band_test`."""
        return tf.band_test(
            self._data,
            frequencies,
            baseline=baseline,
            window=window,
            alpha=alpha,
            bandwidth=bandwidth,
            n_cycles=n_cycles,
        )

    @documented_by(tf.similarity)
    def similarity(
        self,
        frequencies: ArrayLike,
        *,
        other: xr.DataArray | None = None,
        max_lag: float | None = None,
        keep_edges: bool = False,
        bandwidth: float = 1.5,
        n_cycles: ArrayLike | None = None,
        decimate: int = 1,
    ) -> xr.Dataset:
        """See `xtimescale.tf.similarity`."""
        return tf.similarity(
            self._data,
            frequencies,
            other=other,
            max_lag=max_lag,
            keep_edges=keep_edges,
            bandwidth=bandwidth,
            n_cycles=n_cycles,
            decimate=decimate,
        )

    @documented_by(plot.tf_map)
    def plot(
        self, *, limits: tuple[float, float] | None = None, ax: "Axes | None" = None
    ) -> "Figure":
        """See `xtimescale.plot.tf_map`."""
        return plot.tf_map(self._data, limits=limits, ax=ax)
