"""The loss of a window's prediction, as a quadratic in the predicted fraction p.

    loss = sum(weight * ((curve - ceiling * p)**2 - error * p**2))
         = sum(weight * curve**2) + sum(linear * p) + sum(quadratic * p**2)

Only the first two terms depend on the curve, so the null shares the third with the data.
"""

from dataclasses import dataclass

import numpy as np

from xtimescale._core.arrays import Floats, Integers
from xtimescale._core.execution.cancellation import stop_if_cancelled
from xtimescale.tci.fit.bank import Bank

# So many windows are summed at a time.
_BATCH = 64


@dataclass(frozen=True)
class Loss:
    """One channel's weights (summing to 1), ceiling and its error, each (lag, duration)."""

    weight: Floats
    ceiling: Floats
    error: Floats

    @classmethod
    def of(
        cls,
        curve: Floats,
        ceiling: Floats,
        error: Floats,
        n_segments: Floats,
        *,
        min_ceiling: float,
        bias_correction: bool,
    ) -> "Loss | None":
        """Weigh the lags that are measured and reliable enough; None if there are none."""
        usable = np.isfinite(curve + error + n_segments) & (ceiling >= min_ceiling)
        weight = np.where(usable, n_segments, 0.0)
        if not weight.any():
            return None
        return cls(
            weight / weight.sum(),
            np.where(usable, ceiling, 0.0),
            np.where(usable & bias_correction, error, 0.0),
        )

    def constant(self, curves: Floats) -> Floats:
        """Return the loss of predicting zero for each of `curves` (curve, lag, duration)."""
        constant: Floats = np.einsum("nld,nld,ld->n", curves, curves, self.weight)
        return constant

    def linear(self, curves: Floats) -> Floats:
        """Return the coefficients of p, as (curve, lag * duration)."""
        return (-2 * self.weight * self.ceiling * curves).reshape(len(curves), -1)

    def quadratic(self) -> Floats:
        """Return the coefficients of p squared, as (lag * duration,)."""
        return (self.weight * (self.ceiling**2 - self.error)).ravel()


def sums_over_bank(
    bank: Bank,
    coefficients: Floats,
    power: int,
    dtype: type[np.floating],
    rows: Integers | None = None,
) -> Floats:
    """Return `sum(coefficients * p**power)` as (delay, window), for all predictions p or `rows`."""
    shifted, sums = bank.shifted(coefficients, dtype), []
    for first in range(0, len(bank.curves if rows is None else rows), _BATCH):
        stop_if_cancelled()
        batch = slice(first, first + _BATCH) if rows is None else rows[first : first + _BATCH]
        span = slice(bank.spans[batch, 0].min(), bank.spans[batch, 1].max())
        block = bank.curves[batch, span].astype(dtype, copy=False)
        sums.append(shifted[:, span] @ (block**power).T)
    return np.hstack(sums)
