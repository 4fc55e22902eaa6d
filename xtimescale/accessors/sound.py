"""`da.sound`."""

from collections.abc import Sequence

import xarray as xr

from xtimescale import sound
from xtimescale.accessors.forwarding import Accessor, documented_by
from xtimescale.sound.binning import _WIDTH_DB, BinScaling
from xtimescale.sound.categories import Labels
from xtimescale.sound.transforms import Difference


class SoundAccessor(Accessor):
    """Features of audio, and of envelopes."""

    def __init__(self, data: xr.DataArray) -> None:
        """Wrap the data."""
        self._data = data

    @documented_by(sound.envelope)
    def envelope(self, *, rate: float = 128.0) -> xr.DataArray:
        """See `xtimescale.sound.envelope`."""
        return sound.envelope(self._data, rate=rate)

    @documented_by(sound.spectrogram)
    def spectrogram(
        self, *, rate: float = 128.0, band: tuple[float, float] = (250.0, 8000.0), n_bands: int = 16
    ) -> xr.DataArray:
        """See `xtimescale.sound.spectrogram`."""
        return sound.spectrogram(self._data, rate=rate, band=band, n_bands=n_bands)

    @documented_by(sound.cochleagram)
    def cochleagram(
        self,
        *,
        rate: float = 100.0,
        band: tuple[float, float] = (50.0, 20000.0),
        n_filters: int = 29,
        overcomplete: int = 2,
        exponent: float = 0.3,
        per_octave: float | None = 12.0,
    ) -> xr.DataArray:
        """See `xtimescale.sound.cochleagram`."""
        return sound.cochleagram(
            self._data,
            rate=rate,
            band=band,
            n_filters=n_filters,
            overcomplete=overcomplete,
            exponent=exponent,
            per_octave=per_octave,
        )

    @documented_by(sound.auditory_spectrogram)
    def auditory_spectrogram(
        self, *, rate: float = 100.0, time_constant: float = 0.008
    ) -> xr.DataArray:
        """See `xtimescale.sound.auditory_spectrogram`."""
        return sound.auditory_spectrogram(self._data, rate=rate, time_constant=time_constant)

    @documented_by(sound.auditory_envelope)
    def auditory_envelope(
        self, *, rate: float = 100.0, time_constant: float = 0.008
    ) -> xr.DataArray:
        """See `xtimescale.sound.auditory_envelope`."""
        return sound.auditory_envelope(self._data, rate=rate, time_constant=time_constant)

    @documented_by(sound.spl)
    def spl(self, *, reference: float = 1.0, floor: float = 1e-05) -> xr.DataArray:
        """See `xtimescale.sound.spl`."""
        return sound.spl(self._data, reference=reference, floor=floor)

    @documented_by(sound.derivative)
    def derivative(self, *, difference: Difference = "central") -> xr.DataArray:
        """See `xtimescale.sound.derivative`."""
        return sound.derivative(self._data, difference=difference)

    @documented_by(sound.onset)
    def onset(self, *, difference: Difference = "central") -> xr.DataArray:
        """See `xtimescale.sound.onset`."""
        return sound.onset(self._data, difference=difference)

    @documented_by(sound.offset)
    def offset(self, *, difference: Difference = "central") -> xr.DataArray:
        """See `xtimescale.sound.offset`."""
        return sound.offset(self._data, difference=difference)

    @documented_by(sound.amplitude_bins)
    def amplitude_bins(
        self,
        *,
        width_db: float = _WIDTH_DB,
        n_bins: int | None = None,
        peak: float | None = None,
        scaling: BinScaling = "edges",
        like: xr.DataArray | xr.Dataset | None = None,
    ) -> xr.DataArray:
        """See `xtimescale.sound.amplitude_bins`."""
        return sound.amplitude_bins(
            self._data, width_db=width_db, n_bins=n_bins, peak=peak, scaling=scaling, like=like
        )

    @documented_by(sound.category_courses)
    def category_courses(
        self, labels: Labels, *, threshold: float = 0.2, mean_energy: float | None = None
    ) -> xr.DataArray:
        """See `xtimescale.sound.category_courses`."""
        return sound.category_courses(
            self._data, labels, threshold=threshold, mean_energy=mean_energy
        )

    @documented_by(sound.swap_halves)
    def swap_halves(self, *, features: str | Sequence[str] | None = None) -> xr.DataArray:
        """See `xtimescale.sound.swap_halves`."""
        return sound.swap_halves(self._data, features=features)
