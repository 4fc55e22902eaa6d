"""One spectrum's aperiodic part and peaks, with the reasons to doubt them."""

import math
from dataclasses import dataclass, replace

import numpy as np

from xtimescale._core import limits
from xtimescale._core.arrays import Array, ArrayLike, Booleans, Floats
from xtimescale._core.errors import InputError
from xtimescale._core.execution.cancellation import stop_if_cancelled
from xtimescale._core.options import check_interval, check_number
from xtimescale._core.results import Variable
from xtimescale._core.status import STATUS, Status
from xtimescale.timescale.spectra.bands import SLACK, Band
from xtimescale.timescale.uncertainty import LEAST_R_SQUARED, TAU

# The F ratio by which a knee must beat a curve without one, to be trusted. The tabled 4 is too
# lenient, as a Hann window makes neighbouring bins alike and peaks take up some noise.
_CLEAR_BEND = 12.0
# A knee is where the power has halved: a curve that falls much less in the range shows none.
_LEAST_FALL = 1.5
# Knees scatter by about this factor, so one this near an end of the range may truly lie beyond it.
_MARGIN = 1.15
# A filter matters if it moves the knee by this factor, or the exponent by a tenth of the usual 2.
_KNEE_MOVED, _EXPONENT_MOVED = 1.1, 0.2
_DECADE = math.log(10)


@dataclass(frozen=True)
class PeakSettings:
    """What counts as a peak, by default as in Cusinato et al. (2023)."""

    max_peaks: int = 2
    peak_widths: tuple[float, float] = (1.0, 10.0)
    min_peak_height: float = 0.1
    peak_threshold: float = 2.0


def checked_peaks(
    max_peaks: int, widths: tuple[float, float], min_height: float, threshold: float
) -> PeakSettings:
    """Read the options of the peaks."""
    widths = check_interval("peak_widths", widths, unit="Hz")
    if widths[0] <= 0:
        raise InputError(f"peak_widths={widths!r} must start above 0 Hz.")
    return PeakSettings(
        limits.AXIS_VALUES.count("max_peaks", max_peaks),
        widths,
        check_number("min_peak_height", min_height),
        check_number("peak_threshold", threshold),
    )


def fewest_frequencies(knee: bool, noise_floor: bool) -> int:
    """Return how many frequencies leave two to spare for judging the aperiodic fit."""
    return 4 + knee + noise_floor


@dataclass(frozen=True)
class SpectralModel:
    """A power law, or a curve with a knee, plus peaks. Calling it fits one spectrum.

    `log_gain` is what a known filter adds to the log power at the band's frequencies. It changes
    the status alone.
    """

    band: Band
    peaks: PeakSettings
    knee: bool
    noise_floor: bool
    log_gain: Floats | None = None

    def outputs(self, density: Variable) -> dict[str, Variable]:
        """Declare the result, for a spectrum declared as `density`."""
        of_knee = {
            "tau": TAU,
            "knee_frequency": Variable("knee frequency", "Hz"),
        }
        of_floor = {"noise_power": Variable("density of the white noise", density.units)}
        of_peaks = {
            "peak_frequency": Variable("center of the peak", "Hz", ("peak",)),
            "peak_height": Variable("log10 of the power over the aperiodic part", dims=("peak",)),
            "peak_width": Variable("twice the standard deviation of the peak", "Hz", ("peak",)),
        }
        return {
            **(of_knee if self.knee else {}),
            "exponent": Variable("aperiodic exponent"),
            "offset": Variable("aperiodic offset, in log10 of the spectrum's units"),
            **(of_floor if self.noise_floor else {}),
            "r_squared": Variable("squared correlation of log spectrum and log prediction"),
            "status": STATUS,
            "n_peaks": Variable("number of peaks removed", dtype=np.int64),
            **(of_peaks if self.peaks.max_peaks else {}),
            "spectrum": density,
            "prediction": replace(density, long_name="spectrum of the model"),
            "aperiodic": replace(density, long_name="spectrum of the model without its peaks"),
        }

    def __call__(self, power: Array) -> dict[str, ArrayLike]:
        """Fit `power` at the band's frequencies."""
        from xtimescale.timescale.spectra import peaks_kernel

        used = self.band.fitted & ~np.isnan(power)
        f, kept = self.band.values[used], power[used].astype(np.float64)
        if status := self._screen(kept):
            return {"spectrum": power, "status": status}
        x, unit = np.log(f), math.log(kept.min())
        y = np.log(kept) - unit
        peaks, lift, curve, error = self._split(f, x, y)
        model, status = peaks_kernel.POWER_LAW, Status.OK
        found: dict[str, ArrayLike] = {"spectrum": power}
        if self.knee:
            line, line_error = peaks_kernel.fit_curve(model, x, y - lift, self.noise_floor)
            spare = max(len(f) - 3 - self.noise_floor - len(peaks), 1)
            rival = min(line_error, self._error_of_outer_knee(x, y - lift))
            bend = (rival - error) / (error / spare + 1e-12)
            # A knee and a floor together can mimic any gentle slope, so only a clear one is kept.
            if self._shows_knee(curve, x) and bend > (_CLEAR_BEND if self.noise_floor else 0):
                model, knee = peaks_kernel.KNEE, math.exp(curve[1])
                inside = f[0] * _MARGIN < knee < f[-1] / _MARGIN
                status = Status.OK if bend > _CLEAR_BEND and inside else Status.UNCERTAIN_KNEE
                found |= {"knee_frequency": knee, "tau": self._tau(knee)}
            else:
                curve, status = line, Status.NO_KNEE_IN_RANGE
        if status != Status.NO_KNEE_IN_RANGE and self._moved_by_filter(curve, x, y - lift, used):
            status = Status.FILTERED
        smooth, prediction = np.empty(len(power)), np.full(len(power), np.nan)
        peaks_kernel.evaluate(
            model, np.log(self.band.values), curve, smooth, np.empty((4, len(power)))
        )
        fitted = smooth[used] + lift
        prediction[used] = np.exp(fitted + unit)
        r_squared = _squared_correlation(y, fitted)
        return {
            **found,
            **self._describe(peaks.reshape(-1, 3), f, lift),
            "exponent": curve[2],
            "offset": (curve[0] + unit) / _DECADE,
            "noise_power": curve[3] * math.exp(unit),
            "r_squared": r_squared,
            "status": status or (Status.OK if r_squared >= LEAST_R_SQUARED else Status.POOR_FIT),
            "prediction": prediction,
            "aperiodic": np.exp(smooth + unit),
        }

    def with_peaks(self, count: int) -> "SpectralModel":
        """Return the model with at most `count` peaks."""
        return replace(self, peaks=replace(self.peaks, max_peaks=count))

    def resampled_tau(self, power: Floats) -> float:
        """Return the timescale alone: inf for a knee below the range, and 0 for one above it."""
        stop_if_cancelled()
        tau = self.free_tau(power)
        return tau if math.isnan(tau) else self._tau(1 / (2 * np.pi * tau))

    def free_tau(self, power: Floats) -> float:
        """Return the timescale of the best curve, wherever its knee lies."""
        f, kept = self.band.values[self.band.fitted], power[self.band.fitted]
        if not kept.min() > 0:
            return np.nan
        return math.exp(-self._split(f, np.log(f), np.log(kept / kept.min()))[2][1]) / (2 * np.pi)

    def _screen(self, power: Floats) -> Status:
        if not len(power):
            return Status.NO_DATA
        if np.isinf(power).any():
            return Status.INFINITE
        if power.min() <= 0:
            return Status.POWER_NOT_POSITIVE if power.any() else Status.FLAT
        enough = len(power) >= fewest_frequencies(self.knee, self.noise_floor)
        return Status.OK if enough else Status.TOO_FEW_VALUES

    def _split(self, f: Floats, x: Floats, y: Floats) -> tuple[Floats, Floats, Floats, float]:
        """Return the peaks, their sum, the curve through what they leave, and its error."""
        from xtimescale.timescale.spectra import peaks_kernel

        model, settings = peaks_kernel.KNEE if self.knee else peaks_kernel.POWER_LAW, self.peaks
        narrowest, widest = settings.peak_widths
        limits = np.array(
            [narrowest / 2, widest / 2, settings.min_peak_height * _DECADE, settings.peak_threshold]
        )
        peaks, lift = peaks_kernel.find_peaks(
            model, f, x, y, self.noise_floor, limits, settings.max_peaks
        )
        return peaks, lift, *peaks_kernel.fit_curve(model, x, y - lift, self.noise_floor)

    def _shows_knee(self, curve: Floats, x: Floats) -> bool:
        first, last = np.logaddexp(0, curve[2] * (x[[0, -1]] - curve[1]))
        return last - first >= math.log(_LEAST_FALL) and 0 < self._tau(math.exp(curve[1])) < np.inf

    def _moved_by_filter(self, curve: Floats, x: Floats, y: Floats, used: Booleans) -> bool:
        """Fit again with the filter's gain divided out, and tell whether that matters.

        `y` is without its peaks. A new search for them could end elsewhere under any gain.
        """
        from xtimescale.timescale.spectra import peaks_kernel

        if self.log_gain is None:
            return False
        model = peaks_kernel.KNEE if self.knee else peaks_kernel.POWER_LAW
        y = y - self.log_gain[used]
        moved = abs(peaks_kernel.fit_curve(model, x, y - y.min(), self.noise_floor)[0] - curve)
        return bool(moved[2] > _EXPONENT_MOVED or (self.knee and moved[1] > math.log(_KNEE_MOVED)))

    def _error_of_outer_knee(self, x: Floats, y: Floats) -> float:
        """Return the error without a floor, if that puts the knee out of range, or else inf.

        A knee above the range looks much like a lower one that stands on a floor.
        """
        from xtimescale.timescale.spectra import peaks_kernel

        if not self.noise_floor:
            return np.inf
        curve, error = peaks_kernel.fit_curve(peaks_kernel.KNEE, x, y, False)
        return np.inf if self._shows_knee(curve, x) else error

    def _tau(self, knee: float) -> float:
        low, high = self.band.ends
        if knee < low * (1 - SLACK):
            return np.inf
        return 0.0 if knee > high * (1 + SLACK) else 1 / (2 * np.pi * knee)

    def _describe(self, peaks: Floats, f: Floats, lift: Floats) -> dict[str, ArrayLike]:
        table = np.full((3, self.peaks.max_peaks), np.nan)
        for number, (center, _, deviation) in enumerate(sorted(peaks.tolist())):
            table[:, number] = center, lift[np.abs(f - center).argmin()] / _DECADE, 2 * deviation
        names = ("peak_frequency", "peak_height", "peak_width")
        return {"n_peaks": len(peaks), **dict(zip(names, table, strict=True))}


def _squared_correlation(a: Floats, b: Floats) -> float:
    a, b = a - a.mean(), b - b.mean()
    spread = float((a @ a) * (b @ b))
    return min(float(a @ b) ** 2 / spread, 1.0) if spread > 0 else np.nan
