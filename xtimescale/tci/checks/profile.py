"""Whether a window with one peak, which starts after its sound, explains a channel's profile.

The profile's noise is close to independent between frequencies, so least squares there is
weighted by its spectrum, and one inverse transform tries a window at every delay.

Gamma windows and a boxcar are fitted, through the declared filter. `misfit` is the chi-square of
bumps added to the best of them, over its degrees of freedom. `earliness` compares the best window
with the best that starts at 0 or later. Both are discounted by a small share of the profile's
strength, since its own approximations would otherwise flag the best recordings.
"""

from dataclasses import dataclass

import numpy as np

from xtimescale._core.arrays import Array, Floats
from xtimescale._core.measurement import Measurement
from xtimescale._core.time_axis import TimeAxis
from xtimescale.tci.checks.recurrence import Profile
from xtimescale.tci.fit.windows import MASS, box_transfer, fade_transfer, gamma_median, gamma_scale

_SHAPES = (1.0, 1.5, 2.2, 3.3, 5.0, 10.0)
_WIDTHS_PER_OCTAVE, _DELAYS_PER_LAG = 6, 2
# Where departures from the window are sought: bumps of these SDs, at these places, in widths.
_BUMPS = [(1 / 3, place) for place in np.arange(-3, 7) / 1.5]
_BUMPS += [(1.2, place) for place in np.arange(-3, 4) * 2.4]


@dataclass(frozen=True)
class Departures:
    """The best window in seconds, and sums of squares in units of the noise's variance.

    Attributes
    ----------
    overall, explained
        By the best window, at all durations and at those that are no longer than the window.
    beyond, degrees
        By bumps added to that window, and what noise alone would give there.
    early
        What the best window explains more than the best that starts with its sound or later.
    """

    width: float
    center: float
    overall: float
    explained: float
    beyond: float
    degrees: int
    early: float


class ProfileFitter:
    """Fits Gamma windows and a boxcar, as seen through a measurement, to profiles."""

    def __init__(self, lags: TimeAxis, crossfade: float, measurement: Measurement | None) -> None:
        self._lags, self._hz = lags, np.fft.rfftfreq(lags.size, 1 / lags.rate)
        self._omega = omega = 2j * np.pi * self._hz
        # The response was averaged over a step, and a piece of sound fades in and out.
        self._blur = np.sinc(self._hz / lags.rate) * fade_transfer(self._hz, crossfade / 2)
        self._blur = self._blur * (1.0 if measurement is None else measurement.transfer(self._hz))
        octaves = np.log2(lags.stop * lags.rate / 1.5)
        widths = 2 ** np.arange(0, octaves, 1 / _WIDTHS_PER_OCTAVE) / lags.rate
        windows, self._described = [], []
        for width in widths:
            for shape in _SHAPES:
                scale = gamma_scale(width, shape)
                windows.append((1 + omega * scale) ** -shape)
                self._described.append((width, scale * gamma_median(shape)))
            windows.append(box_transfer(self._hz, width / MASS))
            self._described.append((width, width / MASS / 2))
        self._windows = np.array(windows, np.complex64)

    def __call__(self, profile: Profile, decay: float = 0.0) -> Departures:
        """Fit `profile`, with the windows also seen through a `decay` of so many seconds."""
        from scipy.fft import irfft, rfft

        # A constant is no part of a window, and the last frequency has no phase.
        usable = (self._hz > 0) & (self._hz < self._lags.rate / 2 * (1 - 1e-9))
        noise = np.maximum(profile.noise, 1e-6 * profile.noise.max(axis=1, keepdims=True))
        weights = usable * np.sqrt(2 / noise)
        data = rfft(profile.values) * weights
        segments = np.array([box_transfer(self._hz, duration) for duration in profile.durations])
        segments *= weights * self._blur / (1 + self._omega * decay)
        segments *= 1 - profile.kept * np.exp(-self._omega / self._lags.rate)

        size = _DELAYS_PER_LAG * self._lags.size
        matched = (data * segments.conj()).astype(np.complex64)
        products = irfft(self._windows.conj()[:, np.newaxis] * matched, size)
        products *= np.float32(size / 2)
        norms = np.maximum(np.abs(self._windows) ** 2 @ (np.abs(segments) ** 2).T, 1e-30)
        parts = products * products
        parts /= norms[..., np.newaxis].astype(np.float32)
        # Within a segment that is longer than the window, the profile also shows which of its
        # moments the other contexts stand for best. So those segments only find the rough width.
        overall = parts.sum(axis=1).max(axis=1)
        rough = self._described[int(overall.argmax())][0]
        short = profile.durations <= max(2.01 * profile.durations[0], 1.25 * rough)
        explained = parts[:, short].sum(axis=1)
        delays = np.arange(size) / (_DELAYS_PER_LAG * self._lags.rate)
        best, at = np.unravel_index(explained.argmax(), explained.shape)
        causal = delays + self._lags.start > -0.6 / (_DELAYS_PER_LAG * self._lags.rate)
        early = explained[best, at] - explained[:, causal].max()

        seen = segments[short] * np.exp(-self._omega * delays[at])
        gains = (products[best, :, at] / norms[best])[short]
        beyond, degrees = self._beyond(data[short], seen, gains, int(best))
        # Averaging the windows by their likelihood fills in between those that were tried.
        weights = np.exp((explained.max(axis=1) - explained[best, at]) / 2)
        widths, medians = np.transpose(self._described)
        centers = medians + delays[explained.argmax(axis=1)] + self._lags.start
        width, center = np.average([np.log(widths), centers], axis=1, weights=weights)
        return Departures(
            float(np.exp(width)),
            float(center),
            float(overall.max()),
            float(explained[best, at]),
            beyond,
            degrees,
            float(early),
        )

    def _beyond(self, data: Array, seen: Array, gains: Floats, best: int) -> tuple[float, int]:
        """Return what the bumps explain that a slightly different window would not."""
        (width, center), window = self._described[best], self._windows[best]
        omega, scaled = self._omega, self._omega * width
        # Moving a window and stretching it, and its gain at each duration, are not departures.
        changes = [window * scaled, np.gradient(window) * np.arange(window.size)]
        bumps = [np.exp((scaled * sd) ** 2 / 2 - omega * center - scaled * at) for sd, at in _BUMPS]
        own = np.eye(len(seen))[..., np.newaxis] * seen * window
        shared = np.array(changes + bumps)[:, np.newaxis] * seen * gains[:, np.newaxis]
        columns = np.concatenate([own, shared]).reshape(len(own) + len(shared), -1).view(float)
        columns /= np.maximum(np.linalg.norm(columns, axis=1, keepdims=True), 1e-300)
        target = np.ravel(data).view(float)
        (without, few), (with_bumps, more) = (
            _projected(rows, target) for rows in (columns[: -len(bumps)], columns)
        )
        return max(with_bumps - without, 0.0), max(more - few, 1)


def _projected(rows: Floats, target: Floats) -> tuple[float, int]:
    """Return the sum of squares of `target` that `rows` explain, and their rank."""
    sizes, axes = np.linalg.eigh(rows @ rows.T)
    kept = sizes > 1e-5
    return float(((axes.T @ (rows @ target))[kept] ** 2 / sizes[kept]).sum()), int(kept.sum())
