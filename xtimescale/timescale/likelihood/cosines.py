"""The cosine transform of an epoch: the bands of its power, and the power that a process gives it.

Whittle's likelihood takes the coefficients of a transform to be independent. Those of the cosine
transform nearly are, even for slow processes, as its mirrored epoch has no jump at the ends. The
epoch's mean is its coefficient 0, which is never used. For the others, with ``w = pi k / n``,

    E[X_k**2] = c(0) + 2 / n * sum over l > 0 of c(l) * ((n - l) cos(w l) - sin(w l) / sin(w))

holds exactly for any autocovariance c. Frequencies are in cycles per sample.
"""

from dataclasses import dataclass

import numpy as np

from xtimescale._core.arrays import Booleans, Floats, Integers

# A band spans this share of its frequency, or one coefficient. Wider ones would blur rhythms.
_RELATIVE_WIDTH = 0.05


def band_edges(length: int, highest: float) -> Floats:
    """Return edges that lie between the coefficients of an epoch, up to about `highest`."""
    edges = [0.5]
    while edges[-1] + 0.5 <= min(2 * length * highest, length - 1):
        edges.append(edges[-1] + max(1, round(_RELATIVE_WIDTH * edges[-1])))
    return np.minimum(edges, length - 0.5) / (2 * length)


def frequencies_of(length: int) -> Floats:
    """Return the frequency of each coefficient."""
    return np.arange(length, dtype=np.float64) / (2 * length)


@dataclass(frozen=True, eq=False)
class Bands:
    """Ranges of frequency whose coefficients are pooled, and which of them are fitted.

    Attributes
    ----------
    excluded
        (range, 2): frequencies whose coefficients belong to no band.
    """

    edges: Floats
    fitted: Booleans
    excluded: Floats

    @property
    def centers(self) -> Floats:
        """The middle frequency of each band."""
        return (self.edges[:-1] + self.edges[1:]) / 2

    def places(self, frequencies: Floats) -> Integers:
        """Return the band of each frequency, or -1."""
        places = np.searchsorted(self.edges, frequencies, side="right") - 1
        low, high = self.excluded.T[:, :, None]
        left_out = ((frequencies >= low) & (frequencies <= high)).any(axis=0)
        return np.where(np.r_[self.fitted, False][places] & ~left_out, places, -1)

    def members(self, frequencies: Floats) -> Floats:
        """Return (band, coefficient), 1 where it belongs, up to the last coefficient that does."""
        places = self.places(frequencies)
        places = places[: np.flatnonzero(places >= 0).max(initial=-1) + 1]
        members: Floats = (places == np.arange(len(self.fitted))[:, None]).astype(np.float64)
        return members


def expected_power(covariance: Floats, length: int) -> Floats:
    """Return (..., coefficient) for an autocovariance (..., lag). Coefficient 0 has no power."""
    from scipy.fft import rfft

    lags, covariance = np.arange(length), covariance[..., :length]
    cosines = rfft(covariance * (length - lags), 2 * length).real[..., 1:length]
    sines = rfft(covariance, 2 * length).imag[..., 1:length] / np.sin(np.pi * lags[1:] / length)
    power = np.zeros(covariance.shape)
    power[..., 1:] = 2 / length * (cosines + sines) - covariance[..., :1]
    return power


def lag_weights(members: Floats, length: int) -> Floats:
    """Return (band, lag), whose product with an autocovariance is each band's summed power."""
    from scipy.fft import rfft

    lags = np.arange(length)
    sines = np.sin(np.pi * lags[: members.shape[1]].clip(1) / length)
    weights: Floats = (length - lags) * rfft(members, 2 * length).real[:, :length]
    weights += rfft(members / sines, 2 * length).imag[:, :length]
    weights *= np.where(lags > 0, 2.0, 1.0) / length
    return weights


def mirrored_sums(power: Floats, n_lags: int) -> Floats:
    """Turn the power (..., coefficient) of mirrored epochs into their lagged sums (..., lag)."""
    from scipy.fft import rfft

    length = power.shape[-1]
    sums = np.zeros((*power.shape[:-1], n_lags))
    sums[..., :length] = rfft(power, 2 * length).real[..., : min(length, n_lags)]
    return sums
