"""Telling a site's own response from the one that a common average has lent it.

Subtracting the mean of N channels adds to each a share 1 / (N (N - 1)) of the power that the others
have afterwards. So the envelope of a silent channel follows those of its neighbours, faintly but
repeatably, and with few channels that passes for a response.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np
import xarray as xr

from xtimescale._core.arrays import Array, Booleans, Floats
from xtimescale._core.electrodes import is_bad
from xtimescale._core.errors import listing
from xtimescale.study.steps import Record

# From this share of its variance on, a third of a response's amplitude is that of the others.
_MOST_BORROWED = 0.1


@dataclass(frozen=True)
class Leakage:
    """How the envelopes of some electrodes are mixed, in units of each one's own mean.

    Attributes
    ----------
    weights
        (electrode, other electrode), as a mean over the runs in which the first is good.
    spread
        The SD of each envelope over its mean.
    """

    names: Array
    weights: Floats
    spread: Floats

    @classmethod
    def of(cls, runs: Mapping[str, xr.DataArray], names: Array, record: Record) -> Self | None:
        """Work it out run by run, since each has its own average. None if nothing is mixed."""
        facts = record.facts["runs"]
        averaged = [title for title in runs if facts[title]["reference"] == "average"]
        if not averaged or any(run["processing"]["signal"] != "envelope" for run in facts.values()):
            return None
        weights, (spread, n_runs) = np.zeros((names.size, names.size)), np.zeros((2, names.size))
        for title, run in runs.items():
            good = run.isel(electrode=~is_bad(run))
            moments = xr.Dataset({"mean": good.mean("time"), "sd": good.std("time")}).compute()
            mean, sd = (
                moments[key].to_series().reindex(names).to_numpy(float) for key in ("mean", "sd")
            )
            count = int((held := mean > 0).sum())
            n_runs += held
            spread[held] += sd[held] / mean[held]
            if title in averaged and count > 1:
                power = mean[held] ** 2
                weights[np.ix_(held, held)] += power / power[:, np.newaxis] / (count * (count - 1))
        np.fill_diagonal(weights, 0)
        return cls(names, weights / n_runs.clip(1)[:, np.newaxis], spread / n_runs.clip(1))

    def borrowers(
        self, first: Floats, second: Floats, among: Booleans, record: Record
    ) -> list[str]:
        """Name those `among` the electrodes that owe much of their response to others.

        `first` and `second` (electrode, sample) are two measurements of the responses, relative to
        the envelopes' means. What differs between the two does not count.
        """
        own = [np.nan_to_num(half) for half in (first, second)]
        lent = np.vecdot(*(self.weights @ half for half in own))
        found = self.names[among & (lent > _MOST_BORROWED * np.vecdot(*own))]
        if found.size:
            record.found(
                "note",
                "Borrowed response",
                f"{listing(found)} owe much of their response to other electrodes, through the "
                "common average, and are left out. Another reference may suit so few channels.",
            )
        return list(found)
