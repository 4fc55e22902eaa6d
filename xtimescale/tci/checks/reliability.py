"""Test-retest reliability, by which the paper selects electrodes."""

from functools import partial

import numpy as np
import xarray as xr

from xtimescale._core.alignment import label_order
from xtimescale._core.arrays import Array, ArrayLike, Booleans, Floats, Integers
from xtimescale._core.dims import require_signal
from xtimescale._core.errors import InputError
from xtimescale._core.execution.channels import map_channels
from xtimescale._core.execution.memory import require_memory
from xtimescale._core.limits import PERMUTATIONS
from xtimescale._core.random import check_seed, stream
from xtimescale._core.results import provenance
from xtimescale._core.status import Status
from xtimescale._core.time_axis import time_axis
from xtimescale.stats.tails import gaussian_upper_tail
from xtimescale.tci.checks.spectra import FEWEST_SAMPLES, spectra_of
from xtimescale.tci.null import check_null_size, null_coords
from xtimescale.tci.response import RESPONSE_DIMS, require_repetitions, screen_repetitions
from xtimescale.tci.variables import NULL_R, RELIABILITY

# On average a permutation leaves one of n sequences in place. So even a perfect response lies
# only n - 1 SD above their null, and p < 1e-5 needs 4.3.
_FEWEST_PERMUTED = 6
# Shifts nearer to none than this share of a sequence would leave the response correlated.
_NEAREST_SHIFT = 0.1
# In Hz, for a response without a usable time coordinate. It only weights the bands of the noise.
_USUAL_RATE = 100.0


def reliability(
    response: xr.DataArray,
    *,
    n_null: int = 1000,
    seed: int | None = 0,
    keep_null: bool = False,
) -> xr.Dataset:
    """Correlate the mean of the odd repetitions with the mean of the even ones.

    Norman-Haignere et al. (2022) keep electrodes with `r >= 0.1` and `p_value < 1e-5`. A
    presentation that is flat, or so loud that a mean is better without it, is left out, as long as
    some sequence still has two. In spike counts, a silent presentation is flat only if chance
    cannot explain it. The course that all sequences share raises `r`, and is not evidence
    for `p_value`.

    Parameters
    ----------
    response : (sequence, repetition, time, ...)
        All times count, so select those of the sound first: silence around it raises `r`.
        Repetitions are counted in the order of their labels, skipping those that are all NaN or
        left out.
    n_null
        How often to pair the sequences of one half with random sequences of the other. With
        fewer than six sequences, which have too few permutations, one half is shifted in time
        instead. 0 skips the test.
    seed
        Fixes the permutations or shifts, which are the same for every channel.
    keep_null
        Add `null_r` (..., permutation).

    Returns
    -------
    xarray.Dataset
        `r`, `p_value`, `n_left_out` and `status`. The p-value is the upper tail of a Gaussian
        fitted to the null, or the share of shifts that reach `r` if that is greater.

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
            "The response has 1 sequence, and the test needs two or more. "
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
        rate=_rate(response),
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


def _rate(response: xr.DataArray) -> float:
    try:
        return time_axis(response).rate
    except InputError:
        return _USUAL_RATE


def _split_half(
    channel: Floats, sequences: Integers, repetitions: Integers, keys: Floats, rate: float
) -> dict[str, ArrayLike]:
    channel = channel[sequences][:, repetitions].astype(np.float64)
    if (status := screen_repetitions(channel)) != Status.OK:
        return {"status": status}
    left_out = _spoiled(channel, rate)
    channel[left_out] = np.nan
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

    least = 0.0
    if np.isnan(r[0]):
        status = Status.FLAT if n[0] >= 2 else Status.TOO_FEW_REPETITIONS
    elif len(keys) and same.size < 2:
        status = Status.TOO_FEW_SEQUENCES
    elif len(keys) and same.size < _FEWEST_PERMUTED:
        change = _shifted(odd, even, keys[:, 0])
        r[1:] = r[0] + n[0] * change / np.sqrt(power_x[0] * power_y[0])
        status = Status.TOO_FEW_VALUES if np.isnan(change).all() else status
        # In so little data, chance coincidences of artifacts give the null a heavier tail.
        least = float(np.mean(change >= 0))
    return {
        "r": r[0],
        "p_value": np.maximum(gaussian_upper_tail(r[0], r[1:]), least),
        "null_r": r[1:],
        "n_left_out": left_out.sum(),
        "status": status,
    }


def _spoiled(channel: Floats, rate: float) -> Booleans:
    """Mark the loud and flat presentations, unless nothing could be compared without them."""
    nothing = np.zeros(channel.shape[:2], dtype=bool)
    if channel.shape[-1] < FEWEST_SAMPLES:
        return nothing
    spectra = spectra_of(channel, rate)
    spoiled = spectra.loud | spectra.flat
    return spoiled if (spectra.usable & ~spoiled).sum(axis=1).max() >= 2 else nothing


def _shifted(odd: Floats, even: Floats, keys: Floats) -> Floats:
    """Return by how much the halves' summed products change under a circular shift for each key.

    Only what is particular to a sequence moves. The course that all share stays in place, as under
    a permutation, and so an electrode that answers only to the start is not significant. Each
    sequence's mean stays too, since no shift would change it.
    """
    from scipy.fft import irfft, rfft

    both = odd[0] * even[0]
    compared = both.sum(axis=0) >= 2
    both, size = both[:, compared], int(compared.sum())
    if size < FEWEST_SAMPLES:
        return np.full(len(keys), np.nan)

    def spectrum(half: Floats) -> Array:
        own = half[1][:, compared] * both
        for axis in (0, 1):
            count = np.maximum(both.sum(axis, keepdims=True), 1)
            own -= both * own.sum(axis, keepdims=True) / count
        return np.asarray(rfft(own))

    products = irfft((spectrum(odd) * spectrum(even).conj()).sum(axis=0), size)
    overlap = irfft((np.abs(rfft(both)) ** 2).sum(axis=0), size) / both.sum()
    distance = np.minimum(np.arange(size), size - np.arange(size))
    shifts = np.flatnonzero((distance >= _NEAREST_SHIFT * size) & (overlap > overlap.mean() / 2))
    if not shifts.size:
        return np.full(len(keys), np.nan)
    drawn = shifts[(keys * shifts.size).astype(int)]
    # Shifted gaps leave fewer products, whose sum would vary less.
    change: Floats = products[drawn] / np.sqrt(overlap[drawn]) - products[0]
    return change


def _powers(channel: Floats, chosen: Booleans) -> Floats:
    """Average the chosen repetitions; return powers 0 to 2 of that, zero where there are none."""
    count = chosen.sum(axis=1)
    mean = np.where(chosen, channel, 0.0).sum(axis=1) / np.maximum(count, 1)
    return np.stack([count > 0, mean, mean**2])
