"""The part of a response that the window does not explain, as one process for each sequence."""

import numpy as np
from scipy.fft import irfft, rfft

from xtimescale._core.arrays import Floats
from xtimescale.tci.fit.efficient.likelihood_kernel import centre, filtered
from xtimescale.tci.fit.efficient.pieces import Pieces

ORDER = 6
# The response that every join evokes is removed, where there are enough joins to tell it.
_FEWEST_JOINS = 30


class Noise:
    """Whitens residuals (..., sequence, time) by an autoregression, over the recorded samples.

    Attributes
    ----------
    recorded, usable : (sequence, time)
        1 where there is a sample, and where the filter has all the samples that it needs.
    kept : (sequence,)
        The share of the degrees of freedom that removing the means leaves.
    """

    def __init__(self, pieces: Pieces, recorded: Floats) -> None:
        self.recorded = recorded.astype(np.float32)
        self.usable = np.min([np.roll(self.recorded, k, axis=1) for k in range(ORDER + 1)], axis=0)
        self.usable[:, :ORDER] = 0
        many = pieces.regular & (pieces.stops >= _FEWEST_JOINS * pieces.periods)
        self._periods = np.where(many, pieces.periods, 1)
        self.kept = np.maximum(1 - self._periods / np.maximum(self.usable.sum(axis=1), 1), 0)
        self.taps = np.zeros((len(recorded), ORDER + 1), np.float32)

    def centred(self, values: Floats) -> Floats:
        """Remove each sequence's mean response to a segment, and zero what was not recorded."""
        out = np.array(values, np.float32, order="C")
        out[np.isnan(out)] = 0
        centre(out.reshape(-1, *self.recorded.shape), self.recorded, self._periods)
        return out

    def learn(self, residual: Floats, unseen: Floats | float, floor: float) -> None:
        """Fit to a centred `residual`, plus the power spectrum `unseen` and white `floor`."""
        spectrum = np.abs(rfft(residual.astype(np.float64))) ** 2 + np.maximum(unseen, 0)
        lagged = irfft(spectrum, residual.shape[1])[:, : ORDER + 1]
        lagged /= np.maximum(self.recorded.sum(axis=1, keepdims=True), 1)
        lagged[:, 0] += floor
        apart = np.abs(np.subtract.outer(np.arange(ORDER), np.arange(ORDER)))
        weights = np.linalg.solve(lagged[:, apart], lagged[:, 1:, np.newaxis])[..., 0]
        left = lagged[:, 0] - np.vecdot(weights, lagged[:, 1:])
        self.taps[:] = (
            np.column_stack([np.ones(len(left)), -weights]) / np.sqrt(left)[:, np.newaxis]
        )

    def whiten(self, values: Floats) -> Floats:
        """Filter, and then centre."""
        out = filtered(self._rows(values), self.taps, False)
        centre(out, self.usable, self._periods)
        return out.reshape(values.shape)

    def transposed(self, whitened: Floats) -> Floats:
        """Apply the transpose of `whiten` to values that are already centred."""
        return filtered(self._rows(whitened), self.taps, True).reshape(whitened.shape)

    def _rows(self, values: Floats) -> Floats:
        return np.ascontiguousarray(values, np.float32).reshape(-1, *self.recorded.shape)
