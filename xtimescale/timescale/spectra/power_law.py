"""An exponent, with the signs that one power law does not describe its range."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from xtimescale._core.arrays import Array, ArrayLike, Floats
from xtimescale._core.status import Status
from xtimescale.timescale.spectra.bands import Band
from xtimescale.timescale.spectra.model import SpectralModel

Fit = Mapping[str, ArrayLike]

# An exponent that is off by a quarter of the usual 2 is not fit to publish.
_OFF = 0.5
# By how much the slopes at the two ends of a range may differ. Leakage through the taper alone
# makes it about 1 for a steep power law that is fitted from the lowest sound frequency on.
_BENT = 1.5
# The F ratio of a clear bow or tilt. A Hann taper leaves about half of the bins independent.
_CLEAR = 24.0
# A knee that leaves this many times the squared error of the power law is no better account.
_WORSE = 1.5


@dataclass(frozen=True)
class CheckedPowerLaw:
    """Calling it fits one spectrum by `model`, and flags a bend or a rhythm's flank in the range.

    Neither need show within the range, where peaks take up a bend and a flank is straight. So a
    second fit may have a knee, and covers `wider`: the model's band, continued downwards.
    """

    model: SpectralModel
    wider: Band

    def __call__(self, power: Array) -> dict[str, ArrayLike]:
        """Fit the end of `power`, which is given at the frequencies of `wider`."""
        found = self.model(power[-len(self.model.band.values) :])
        return found | {"status": found["status"] or self._doubt(found, power)}

    def _doubt(self, found: Fit, power: Array) -> Status:
        band = self.model.band
        used = np.flatnonzero(~np.isnan(found["prediction"])) - len(band.values)
        x = np.log(band.values[used])
        x -= x.mean()
        lift, rest = _parts(found)[:, used]
        spare = max(len(x) - 3 - int(np.asarray(found["n_peaks"])), 1)
        if other := self._wider_fit(power):
            other_lift, other_rest = _parts(other)[:, used]
            error = other_rest @ other_rest
            tilt = abs(x @ (other_lift - lift)) / (x @ x)
            clear = tilt**2 * (x @ x) > _CLEAR * error / spare
            if len(power) > len(band.values) and tilt > _OFF and clear:
                return Status.RHYTHM
            if self._has_knee(other, found) and error < _WORSE * (rest @ rest):
                return Status.POOR_FIT
        return Status.POOR_FIT if _bends(x, rest, spare) else Status.OK

    def _wider_fit(self, power: Array) -> Fit | None:
        """Fit the wider band, with a knee unless that is worse. None if no peaks are removed."""
        if not self.model.peaks.max_peaks:
            return None
        model = replace(self.model, band=self.wider, log_gain=None)
        straight, bent = model(power), replace(model, knee=True)(power)
        if "prediction" not in bent:
            return None
        straight_error, bent_error = (np.nansum(_parts(fit)[1] ** 2) for fit in (straight, bent))
        return bent if bent_error < _WORSE * straight_error else straight

    def _has_knee(self, other: Fit, found: Fit) -> bool:
        return bool(
            other["status"] == Status.OK
            and np.greater(other.get("knee_frequency", 0), self.model.band.ends[0])
            and np.subtract(other["exponent"], found["exponent"]) > _OFF
        )


def _parts(fit: Fit) -> Floats:
    """Return (2, frequency): what the peaks add to the log power, and what the fit leaves."""
    whole = fit["prediction"]
    parts: Floats = np.log([np.divide(whole, fit["aperiodic"]), np.divide(fit["spectrum"], whole)])
    return parts


def _bends(x: Floats, rest: Floats, spare: int) -> bool:
    """Tell whether what a line leaves at the centered `x` is bowed, clearly and by much."""
    bow = x**2 - x @ x / len(x) - x * (x @ x**2) / (x @ x)
    curvature = bow @ rest / (bow @ bow)
    clear = curvature**2 * (bow @ bow) > _CLEAR * np.sum((rest - curvature * bow) ** 2) / spare
    return bool(clear and 2 * abs(curvature) * (x[-1] - x[0]) > _BENT)
