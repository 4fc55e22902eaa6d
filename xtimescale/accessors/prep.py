"""`da.prep`."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, Literal

import pandas as pd
import xarray as xr

from xtimescale import prep
from xtimescale._core.arrays import ArrayLike
from xtimescale._core.filters.rates import ResampleMethod
from xtimescale._core.tables import TableSource
from xtimescale.accessors.forwarding import Accessor, documented_by
from xtimescale.prep.events.baselines import Baseline
from xtimescale.prep.events.event_tables import Events
from xtimescale.prep.filters import Band, BandpassMethod


class PrepAccessor(Accessor):
    """Filtering, referencing, cutting and scaling of recordings."""

    def __init__(self, data: xr.DataArray) -> None:
        """Wrap a recording."""
        self._data = data

    @documented_by(prep.keep_bad_spans)
    def keep_bad_spans(self) -> xr.DataArray:
        """Let every later step use the stretches that are marked as bad."""
        return prep.keep_bad_spans(self._data)

    @documented_by(prep.notch)
    def notch(
        self, frequencies: ArrayLike | Literal["auto"] = "auto", *, bandwidth: float = 1.0
    ) -> xr.DataArray:
        """Remove line noise with second-order IIR notches, applied forward and backward."""
        return prep.notch(self._data, frequencies, bandwidth=bandwidth)

    @documented_by(prep.bandpass)
    def bandpass(
        self, band: Band = (1.0, 40.0), *, method: BandpassMethod = "fir", order: int | None = None
    ) -> xr.DataArray:
        """Keep a band of frequencies, without shifting their phase."""
        return prep.bandpass(self._data, band, method=method, order=order)

    @documented_by(prep.band_envelope)
    def band_envelope(
        self,
        band: tuple[float, float] = (70.0, 140.0),
        *,
        rate: float | None = 100.0,
        order: int = 3,
    ) -> xr.DataArray:
        """Measure the amplitude in a band: Butterworth filter, Hilbert envelope, resampling."""
        return prep.band_envelope(self._data, band, rate=rate, order=order)

    @documented_by(prep.resample)
    def resample(self, rate: float, *, method: ResampleMethod = "polyphase") -> xr.DataArray:
        """Change the sampling rate, without aliasing or delay."""
        return prep.resample(self._data, rate, method=method)

    @documented_by(prep.common_average)
    def common_average(
        self, *, line_frequency: float | Literal["auto"] | None = "auto", threshold: float = 5.0
    ) -> xr.DataArray:
        """Subtract the mean of each subject's electrodes."""
        return prep.common_average(self._data, line_frequency=line_frequency, threshold=threshold)

    @documented_by(prep.bipolar)
    def bipolar(self, *, max_gap: int = 0) -> xr.DataArray:
        """Subtract neighbouring contacts of each shaft."""
        return prep.bipolar(self._data, max_gap=max_gap)

    @documented_by(prep.reference)
    def reference(self, to: Hashable | Sequence[Hashable] | xr.DataArray) -> xr.DataArray:
        """Subtract a reference."""
        return prep.reference(self._data, to)

    @documented_by(prep.bad_channels)
    def bad_channels(
        self,
        *,
        method: str = "variance",
        n_neighbours: int = 4,
        neighbours: Mapping[Any, Sequence[Hashable]] | None = None,
        max_ratio: float = 2.0,
        min_correlation: float = 0.3,
    ) -> xr.Dataset:
        """Find bad channels."""
        return prep.bad_channels(
            self._data,
            method=method,
            n_neighbours=n_neighbours,
            neighbours=neighbours,
            max_ratio=max_ratio,
            min_correlation=min_correlation,
        )

    @documented_by(prep.interpolate_bad)
    def interpolate_bad(self, *, origin: Sequence[float] | None = None) -> xr.DataArray:
        """Replace bad channels by spherical splines."""
        return prep.interpolate_bad(self._data, origin=origin)

    @documented_by(prep.pulses)
    def pulses(
        self,
        *,
        threshold: float | None = None,
        polarity: Literal["auto", "positive", "negative"] = "auto",
        min_gap: float | None = None,
        codes: bool | None = None,
    ) -> pd.DataFrame:
        """Find trigger pulses or marker codes."""
        return prep.pulses(
            self._data, threshold=threshold, polarity=polarity, min_gap=min_gap, codes=codes
        )

    @documented_by(prep.align_audio)
    def align_audio(
        self,
        audio: xr.DataArray,
        *,
        band: tuple[float, float] | None = None,
        min_score: float = 0.4,
    ) -> pd.DataFrame:
        """Find where each sequence was played."""
        return prep.align_audio(self._data, audio, band=band, min_score=min_score)

    @documented_by(prep.measure_onsets)
    def measure_onsets(
        self,
        audio: xr.DataArray,
        events: TableSource,
        *,
        max_latency: float = 0.5,
        band: tuple[float, float] | None = None,
        min_score: float = 0.4,
    ) -> pd.DataFrame:
        """Correct a log's onsets by this recorded copy of the sound."""
        return prep.measure_onsets(
            self._data, audio, events, max_latency=max_latency, band=band, min_score=min_score
        )

    @documented_by(prep.epochs)
    def epochs(
        self,
        events: Events,
        *,
        window: tuple[float, float] = (-1.0, 2.0),
        baseline: Baseline | None = None,
        reject_overlap: bool | tuple[float, float] = False,
        max_amplitude: float | None = None,
        reject_by: Literal["trial", "electrode"] = "trial",
    ) -> xr.DataArray:
        """Cut a recording into (trial, ..., time) around the sample nearest to each event."""
        return prep.epochs(
            self._data,
            events,
            window=window,
            baseline=baseline,
            reject_overlap=reject_overlap,
            max_amplitude=max_amplitude,
            reject_by=reject_by,
        )

    @documented_by(prep.fixed_epochs)
    def fixed_epochs(
        self,
        *,
        epoch_length: float = 1.0,
        step: float | None = None,
        max_amplitude: float | None = None,
        reject_by: Literal["trial", "electrode"] = "trial",
    ) -> xr.DataArray:
        """Cut a continuous recording into (trial, ..., time), in epochs of one length."""
        return prep.fixed_epochs(
            self._data,
            epoch_length=epoch_length,
            step=step,
            max_amplitude=max_amplitude,
            reject_by=reject_by,
        )

    @documented_by(prep.sequences)
    def sequences(
        self,
        events: TableSource,
        *,
        window: tuple[float, float] | None = None,
        overlap: Literal["mask", "keep"] = "mask",
    ) -> xr.DataArray:
        """Cut a recording into (..., sequence, repetition, time)."""
        return prep.sequences(self._data, events, window=window, overlap=overlap)

    @documented_by(prep.interpolate_outliers)
    def interpolate_outliers(
        self,
        *,
        factor: float = 5.0,
        percentile: float = 90.0,
        max_duration: float = 1.0,
        dim: str | Sequence[str] | None = None,
    ) -> xr.DataArray:
        """Replace outliers by interpolation."""
        return prep.interpolate_outliers(
            self._data, factor=factor, percentile=percentile, max_duration=max_duration, dim=dim
        )

    @documented_by(prep.percent_change)
    def percent_change(
        self, *, baseline: Baseline = (-0.5, 0.0), dim: str | Sequence[str] | None = None
    ) -> xr.DataArray:
        """Express a response as percent change from silence."""
        return prep.percent_change(self._data, baseline=baseline, dim=dim)

    @documented_by(prep.zscore)
    def zscore(self, *, dim: str | Sequence[str] = "time") -> xr.DataArray:
        """Scale to a mean of 0 and an SD of 1."""
        return prep.zscore(self._data, dim=dim)

    @documented_by(prep.erp_amplitude)
    def erp_amplitude(
        self,
        *,
        condition: str | None = None,
        window: tuple[float, float] = (0.0, 0.2),
        baseline: tuple[float, float] | None = None,
    ) -> xr.Dataset:
        """Measure the size of the evoked response."""
        return prep.erp_amplitude(self._data, condition=condition, window=window, baseline=baseline)

    @documented_by(prep.high_gamma_response)
    def high_gamma_response(
        self,
        *,
        condition: str | None = None,
        window: tuple[float, float] = (0.02, 0.1),
        baseline: tuple[float, float] = (-0.28, -0.2),
        frequencies: ArrayLike = (60, 70, 80, 90, 100, 110, 120, 130, 140, 150),
        bandwidth: float = 1.5,
    ) -> xr.Dataset:
        """Measure the high-gamma response."""
        return prep.high_gamma_response(
            self._data,
            condition=condition,
            window=window,
            baseline=baseline,
            frequencies=frequencies,
            bandwidth=bandwidth,
        )

    @documented_by(prep.best_per_shaft)
    def best_per_shaft(self, score: xr.DataArray | xr.Dataset) -> xr.DataArray:
        """Keep the best channel of each shaft."""
        return prep.best_per_shaft(self._data, score)
