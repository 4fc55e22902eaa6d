"""Test-retest reliability, by which the paper selects electrodes."""

from functools import partial

import numpy as np
import xarray as xr

from xtimescale._core.alignment import label_order
from xtimescale._core.arrays import ArrayLike, Booleans, Floats, Integers
from xtimescale._core.dims import require_signal
from xtimescale._core.errors import InputError
from xtimescale._core.execution.channels import map_channels
from xtimescale._core.execution.memory import require_memory
from xtimescale._core.limits import PERMUTATIONS
from xtimescale._core.random import check_seed, stream
from xtimescale._core.results import provenance
from xtimescale._core.status import Status
from xtimescale.stats.tails import gaussian_upper_tail
from xtimescale.tci.null import check_null_size, null_coords
from xtimescale.tci.response import RESPONSE_DIMS, require_repetitions, screen_repetitions
from xtimescale.tci.variables import NULL_R, RELIABILITY


def reliability(
    response: xr.DataArray,
    *,
    n_null: int = 1000,
    seed: int | None = 0,
    keep_null: bool = False,
) -> xr.Dataset:
    """Correlate the mean of the odd repetitions with the mean of the even ones.

    Norman-Haignere et al. (2022) keep electrodes with `r >= 0.1` and `p_value < 1e-5`.

    Parameters
    ----------
    response : (sequence, repetition, time, ...)
        All times count, so select those of the sound first: silence around it raises `r`.
        Repetitions are counted in the order of their labels, skipping those that are all NaN.
    n_null
        How often to pair the sequences of one half with random sequences of the other. 0 skips
        the test.
    seed
        Fixes the permutations, which are the same for every channel.
    keep_null
        Add `null_r` (..., permutation).

    Returns
    -------
    xarray.Dataset
        `r`, `p_value` (the upper tail of a Gaussian fitted to the null) and `status`.

    Examples
    --------
    >>> import xtimescale as xt
    >>> audio, _ = xt.tci.make_stimuli(xt.simulate.sounds(4))
    >>> response = xt.simulate.responses(audio, width=0.1, center=0.1, reliability=0.3)
    >>> round(float(response.tci.reliability().r), 1)
    0.3
    """
    require_signal(response, RESPONSE_DIMS, "the response")
    require_repetitions(response)
    n_null = check_null_size(n_null, keep_null, PERMUTATIONS)
    seed, n_sequences = check_seed(seed), response.sizes["sequence"]
    if n_null and n_sequences < 2:
        raise InputError(
            "The response has 1 sequence, and the permutation test needs two or more. "
            "Use n_null=0 for the correlation alone."
        )
    require_memory(64.0 * n_null * n_sequences, "The permutations", "Ask for fewer.")

    # Ranking random keys gives permutations of whichever sequences a channel turns out to have.
    keys = stream(seed, "tci.reliability").random((n_null, n_sequences))
    correlate = partial(
        _split_half,
        sequences=label_order(response, "sequence"),
        repetitions=label_order(response, "repetition"),
        keys=keys,
    )
    result = map_channels(
        correlate,
        [(response, RESPONSE_DIMS)],
        RELIABILITY | ({"null_r": NULL_R} if keep_null else {}),
        coords=null_coords(n_null, keep_null),
        name="reliability",
    )
    parameters = {"n_null": n_null, "seed": seed}
    return result.assign_attrs(provenance("tci.reliability", parameters))


def _split_half(
    channel: Floats, sequences: Integers, repetitions: Integers, keys: Floats
) -> dict[str, ArrayLike]:
    channel = channel[sequences][:, repetitions].astype(np.float64)
    if (status := screen_repetitions(channel)) != Status.OK:
        return {"status": status}
    channel -= np.nanmean(channel)
    present = ~np.isnan(channel)
    recorded = present.any(axis=2)
    is_odd = (np.cumsum(recorded, axis=1) % 2 == 1)[..., np.newaxis]
    repeated = recorded.sum(axis=1) >= 2
    odd, even = (_powers(channel, present & half)[:, repeated] for half in (is_odd, ~is_odd))

    # A pairing's correlation needs only six sums for each pair of sequences, whatever their length.
    orders = [(0, 0), (1, 0), (0, 1), (2, 0), (0, 2), (1, 1)]
    sums = np.stack([odd[i] @ even[j].T for i, j in orders])
    same = np.arange(repeated.sum())
    pairings = np.vstack([same, np.argsort(keys[:, repeated], axis=1)])
    n, x, y, xx, yy, xy = sums[:, same, pairings].sum(axis=-1)
    power_x, power_y = n * xx - x * x, n * yy - y * y
    varies = (power_x > 1e-13 * n * xx) & (power_y > 1e-13 * n * yy)
    r = (n * xy - x * y) / np.sqrt(np.where(varies, power_x * power_y, np.nan))

    if np.isnan(r[0]):
        status = Status.FLAT if n[0] >= 2 else Status.TOO_FEW_REPETITIONS
    elif len(keys) and same.size < 2:
        status = Status.TOO_FEW_SEQUENCES
    p_value = gaussian_upper_tail(r[0], r[1:])
    return {"r": r[0], "p_value": p_value, "null_r": r[1:], "status": status}


def _powers(channel: Floats, chosen: Booleans) -> Floats:
    """Average the chosen repetitions; return powers 0 to 2 of that, zero where there are none."""
    count = chosen.sum(axis=1)
    mean = np.where(chosen, channel, 0.0).sum(axis=1) / np.maximum(count, 1)
    return np.stack([count > 0, mean, mean**2])
