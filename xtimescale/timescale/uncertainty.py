"""The timescale that every method reports, and how far to trust it.

Its confidence interval comes from drawing the epochs again with replacement.
"""

from dataclasses import dataclass

import numpy as np

from xtimescale._core import limits
from xtimescale._core.arrays import Floats
from xtimescale._core.errors import InputError
from xtimescale._core.execution.memory import require_memory
from xtimescale._core.options import check_level
from xtimescale._core.random import stream
from xtimescale._core.results import Variable
from xtimescale.timescale.epoching import Epoching

TAU = Variable("intrinsic timescale", "s")

# Below this a fit is `poor_fit`. All the spectral fits that Cusinato et al. (2023) kept reach it.
LEAST_R_SQUARED = 0.8

# With fewer epochs, the resamples are too alike for their spread to mean much.
FEWEST_EPOCHS = 10

INTERVAL_VARIABLES = {
    "tau_low": Variable("lower end of the timescale's interval", "s"),
    "tau_high": Variable("upper end of the timescale's interval", "s"),
}


@dataclass(frozen=True)
class Resampling:
    """How often each resample draws each epoch, as `counts` (resample, epoch), for all channels."""

    counts: Floats
    level: float

    def ends(self, taus: Floats, n_epochs: int) -> dict[str, float]:
        """Return the central interval of the resamples' `taus`. One that is too long is inf."""
        taus = taus[~np.isnan(taus)]
        if n_epochs < FEWEST_EPOCHS or len(taus) < len(self.counts) / 2:
            return {}
        tails = [(1 - self.level) / 2, (1 + self.level) / 2]
        low, high = np.quantile(taus, tails, method="inverted_cdf")
        return {"tau_low": float(low), "tau_high": float(high)}


def checked_resampling(
    interval: float | None, n_resamples: int, seed: int, epoching: Epoching
) -> Resampling | None:
    """Read the options of the interval."""
    n_resamples = limits.REFITS.count("n_resamples", n_resamples, minimum=20)
    n = epoching.n_epochs
    if interval is None:
        return None
    level = check_level("interval", interval)
    if n < FEWEST_EPOCHS:
        raise InputError(
            f"An interval resamples epochs, and needs at least {FEWEST_EPOCHS}; there are {n}. "
            "Cut the recording into more with epoch_length=, each many timescales long."
        )
    require_memory(24 * n * n_resamples, "The resamples", "Use longer epochs or fewer resamples.")
    counts = stream(seed, "epochs").multinomial(n, np.full(n, 1 / n), n_resamples)
    return Resampling(counts.astype(np.float64), level)
