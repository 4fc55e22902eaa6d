"""A knee's timescale, held against the likelihood's."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np
import xarray as xr

from xtimescale._core.arrays import Array, ArrayLike, Floats, Integers
from xtimescale._core.measurement import Measurement
from xtimescale._core.results import method_of, recorded_parameters
from xtimescale._core.status import Status
from xtimescale.timescale.likelihood.channel import MOST_SAMPLES, Layout
from xtimescale.timescale.likelihood.opinion import Claim, verdict
from xtimescale.timescale.likelihood.periodogram import expected_periodogram, periodogram_fit
from xtimescale.timescale.likelihood.terms import Shapes
from xtimescale.timescale.spectra.bands import frequency_axis
from xtimescale.timescale.spectra.model import SpectralModel


def claim_of(
    model: SpectralModel, found: Mapping[str, ArrayLike], length: int, rate: float
) -> Claim:
    """Return the claim of a knee that was `found` in the spectrum of epochs of `length` samples."""
    allowed = [Status.SHORT_EPOCH, *[Status.NOISY] * model.noise_floor]
    tau = rate * float(np.asarray(found["tau"]))
    return Claim(tau, length, partial(_reading, model, rate), allowed)


def _reading(model: SpectralModel, rate: float, covariance: Floats) -> float:
    bins = np.rint(model.band.values * len(covariance) / rate).astype(np.intp)
    return rate * model.with_peaks(0).free_tau(expected_periodogram(covariance)[bins])


@dataclass(frozen=True)
class CheckedKnee:
    """Calling it fits a whole spectrum by `model`, and flags a knee that the likelihood denies.

    `order` sorts the frequencies, which are then the `bins` of an epoch's periodogram.
    """

    model: SpectralModel
    layout: Layout
    order: Integers
    bins: Integers

    @classmethod
    def of(
        cls, model: SpectralModel, psd: xr.DataArray, measurement: Measurement | None
    ) -> "CheckedKnee | None":
        """Return None unless `psd` says from which epochs it came, and has their frequencies."""
        made = recorded_parameters(psd) if method_of(psd) == "timescale.spectrum" else {}
        if not (made.get("epoch_length") and made.get("rate")):
            return None
        bins = frequency_axis(psd) * made["epoch_length"]
        length, order = round(made["epoch_length"] * made["rate"]), np.argsort(bins)
        whole = np.rint(bins[order]).astype(np.intp)
        on_grid = np.allclose(bins[order], whole, atol=1e-2) and 0 <= 2 * whole[-1] <= length
        if not on_grid or whole[0] < 0 or length > MOST_SAMPLES:
            return None
        layout = Layout(Shapes(length, made["rate"], measurement), None, tuple(model.band.excluded))
        return cls(model, layout, order, whole)

    def __call__(self, power: Array) -> dict[str, ArrayLike]:
        """Fit `power` (frequency,)."""
        found, shapes = self.model(power[self.model.band.places]), self.layout.shapes
        if found["status"] != Status.OK:
            return found
        fit = periodogram_fit(self.layout, self.bins, power[self.order].astype(np.float64))
        claim = claim_of(self.model, found, shapes.length, shapes.rate)
        return found | {"status": verdict(fit, claim) or Status.OK}
