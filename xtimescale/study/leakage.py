"""Telling a site's own response from the one that a common average has lent it.

Subtracting the mean of N channels adds to each a share 1 / (N (N - 1)) of the power that the others
have afterwards. So the envelope of a silent channel follows those of its neighbours, faintly but
repeatably, and with few channels that passes for a response.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from xtimescale._core.arrays import Array, Booleans, Floats
from xtimescale._core.electrodes import texts
from xtimescale._core.errors import listing
from xtimescale.study.steps import Record

# From this share of its variance on, half of a response's amplitude is that of the others.
_MOST_BORROWED = 0.25


def can_leak(record: Record) -> bool:
    """Tell whether a subject's signals are envelopes against a common average."""
    return all(
        run["reference"] == "average" and run["processing"]["signal"] == "envelope"
        for run in record.facts["runs"].values()
    )


def levels(runs: Mapping[str, xr.DataArray], names: Array) -> tuple[Floats, Floats]:
    """Return the mean and the SD of the named envelopes, as averages over their good runs."""
    each = [
        xr.Dataset({"mean": run.mean("time"), "sd": run.std("time")})
        .where(~run["bad"])
        .reset_coords(drop=True)
        .compute()
        .to_dataframe()
        for run in runs.values()
    ]
    table = pd.concat(each).groupby(level=0).mean().reindex(names)
    return table["mean"].to_numpy(float), table["sd"].to_numpy(float)


def borrowed_shares(first: Floats, second: Floats, means: Floats) -> Floats:
    """Return the share of each response's variance that the other channels account for.

    `first` and `second` (electrode, sample) are two measurements of the responses, in the units of
    the envelopes' `means`. What differs between the two does not count.

    Examples
    --------
    >>> responses = np.array([[6.0, -6], [1, -1], [1, -1]])
    >>> borrowed_shares(responses, responses, np.ones(3)).round(1).tolist()
    [0.0, 1.4, 1.4]
    """
    count, weights = len(means), np.nan_to_num(means)[:, np.newaxis]
    own = [np.nan_to_num(half) for half in (first, second)]
    lent = [(weights.T @ half - weights * half) / (count * (count - 1)) for half in own]
    repeated = np.vecdot(*own) * weights[:, 0] ** 2
    shares: Floats = np.vecdot(*lent) / np.where(repeated > 0, repeated, np.nan)
    return shares


def borrowers(
    responses: xr.DataArray,
    first: Floats,
    second: Floats,
    means: Floats,
    among: Booleans,
    record: Record,
) -> list[str]:
    """Name those `among` the electrodes whose response is mostly the others', and report them."""
    found = texts(responses, "electrode")[
        among & (borrowed_shares(first, second, means) > _MOST_BORROWED)
    ]
    if found.size:
        record.found(
            "note",
            "Borrowed response",
            f"{listing(found)} respond little more than the common average makes them, and are "
            "left out. With so few channels, another reference may suit better.",
        )
    return list(found)
