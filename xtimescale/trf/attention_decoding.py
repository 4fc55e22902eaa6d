"""Telling which of two talkers was attended, from the response alone.

Windows share slow noise, and each trial's decoder is fitted to the other trials, so the decisions
are not coin tosses. Chance is therefore found by repeating everything with the talkers rotated in
time. Each rotation is one more target of the same decoder, and shares its equations.
"""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import xarray as xr

from xtimescale._core import limits
from xtimescale._core.alignment import as_text, ordered_like
from xtimescale._core.arrays import Array, ArrayLike, Floats, Integers
from xtimescale._core.dims import require_signal
from xtimescale._core.errors import InputError, listing
from xtimescale._core.execution.cancellation import stop_if_cancelled
from xtimescale._core.execution.channels import map_channels
from xtimescale._core.execution.memory import require_memory
from xtimescale._core.leaving_out import leaves_out_bad_spans
from xtimescale._core.options import check_interval, check_number, check_values
from xtimescale._core.random import check_seed, stream
from xtimescale._core.results import Variable, provenance
from xtimescale._core.status import STATUS, Status
from xtimescale.stats.tails import counted_upper_tail
from xtimescale.trf.lagging.folds import checked_folds
from xtimescale.trf.lagging.held_out import pearson
from xtimescale.trf.lagging.lags import lag_range
from xtimescale.trf.lagging.pairing import Pairing, backward
from xtimescale.trf.lagging.repeats import first_alike, trial_order
from xtimescale.trf.ridge.models import decoder

_WINDOW = Variable("decision window", "s", ("window",))
_PERMUTATION = Variable("permutation", dims=("permutation",), dtype=np.int64)
_VARIABLES = {
    "accuracy": Variable("share of correct decisions", dims=("window",)),
    "chance": Variable("mean accuracy by chance", dims=("window",)),
    "chance_limit": Variable("95th percentile of the accuracy by chance", dims=("window",)),
    "p_value": Variable("chance of so high an accuracy", dims=("window",)),
    "null_accuracy": Variable("accuracy by chance", dims=("permutation", "window")),
    "n_windows": Variable("number of decisions", dims=("window",)),
    "attended_score": Variable("held-out Pearson r with the attended talker", dims=("trial",)),
    "ignored_score": Variable("held-out Pearson r with the ignored talker", dims=("trial",)),
    "status": STATUS,
}
_LEAST_SAMPLES = 3
# A window's variance below this share of the trial's sum of squares is rounding error.
_CONSTANT = 1e-12


@leaves_out_bad_spans("response")
def attention(
    response: xr.DataArray,
    attended: xr.DataArray,
    ignored: xr.DataArray,
    windows: ArrayLike = (5, 10, 30),
    *,
    step: float = 1.0,
    lags: tuple[float, float] = (0, 0.25),
    dim: str = "electrode",
    alpha: ArrayLike | None = None,
    folds: int | str | None = None,
    n_null: int = 100,
    seed: int | None = 0,
) -> xr.Dataset:
    """Decode which talker was attended, in windows of several lengths.

    A decoder that was fitted to the other trials reconstructs the attended talker. A window is
    decided correctly if the reconstruction correlates more with that talker than with the other
    (O'Sullivan et al. 2015, Cerebral Cortex 25, 1697-1706).

    Parameters
    ----------
    response : (trial, time, electrode, ...)
        As in `xtimescale.trf.decoder`.
    attended, ignored : (trial, time, ...)
        The same feature of each talker, usually the envelope.
    windows
        The lengths of the decision windows, in seconds.
    step
        The seconds from the start of one window to the start of the next.
    lags, dim, alpha, folds
        As in `xtimescale.trf.decoder`. `alpha` is a number, a list or None.
    n_null
        The number of rotations that give the chance level. No p-value is below
        ``1 / (n_null + 1)``.
    seed
        With the labels of the trials, it fixes the rotations.

    Returns
    -------
    xarray.Dataset
        `accuracy`, `p_value`, `n_windows`, and the mean `chance` and 95th percentile
        `chance_limit` (window, ...) of `null_accuracy` (permutation, window, ...).
        `attended_score` and `ignored_score` (trial, ...), and the decoder's `status` (...). Lazy
        if any input is.

    Notes
    -----
    A window never crosses trials. It counts if at least half of it is recorded and neither talker
    is constant in it. A tie counts as half correct.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> coords = {"trial": [1, 2, 3, 4], "time": np.arange(600) / 20}
    >>> attended, ignored = (xr.DataArray(rng.normal(size=(4, 600)), coords) for _ in range(2))
    >>> noise = xr.DataArray(rng.normal(size=(4, 600, 3)), dims=("trial", "time", "electrode"))
    >>> eeg = attended.shift(time=2, fill_value=0) + 4 * noise
    >>> result = eeg.trf.attention(attended, ignored, windows=(1, 10), n_null=19)
    >>> result.accuracy.values.round(1), float(result.p_value.max())
    (array([0.9, 1. ]), 0.05)
    """
    require_signal(response, ("trial", "time"), "the response")
    pairing, other = backward(response, attended, dim), backward(response, ignored, dim)
    rate, lags = pairing.time.rate, check_interval("lags", lags)
    samples = lag_range(lags, pairing.time)
    attended, ignored = (side.between_joins(samples).targets for side in (pairing, other))
    if lone := (set(attended.dims) ^ set(ignored.dims)) - {"trial"}:
        raise InputError(
            f"Only one of the two talkers has the dims {listing(lone)}. Give the same feature of "
            "each."
        )
    ignored = ordered_like(ignored, attended, ("the ignored talker", "the attended talker"))
    seconds, step = _checked_windows(windows, pairing), check_number("step", step, above=True)
    if isinstance(alpha, xr.DataArray):
        raise InputError("alpha must be a number, a list of them or None, and not a DataArray.")
    alphas = None if alpha is None else check_values("alpha", alpha).tolist()
    needed = 2 + (alphas is None or len(alphas) > 1)
    checked_folds(folds, None, pairing, len(samples), needed, scored=False)
    n_null, seed = limits.REFITS.count("n_null", n_null, minimum=1), check_seed(seed)
    n_bytes = 4 * 8 * (n_null + 1) * pairing.n_trials * pairing.time.size
    require_memory(n_bytes, "The chance level", "Lower n_null, or the sampling rate.")

    labels: dict[Hashable, tuple[str, Array]] = {
        key: ("trial", response[key].values)
        for key in ("trial", folds)
        if isinstance(key, str) and key in response.coords
    }
    listener = _Listener(
        xr.Coordinates({**labels, "time": np.arange(pairing.time.size) / rate}),
        trial_order(pairing),
        np.rint(seconds * rate).astype(np.int64),
        max(1, round(min(step * rate, pairing.time.size))),
        int(max(samples[-1], 0) - min(samples[0], 0)) + 1,
        lags,
        alphas,
        folds,
        n_null,
        seed,
    )
    talkers = [
        (side if "trial" in side.dims else _in_every_trial(side, pairing), ("trial", "time"))
        for side in (attended, ignored)
    ]
    coords = {
        "window": _WINDOW.of(seconds),
        "permutation": _PERMUTATION.of(np.arange(n_null)),
        "trial": xr.Variable("trial", np.arange(pairing.n_trials)),
    }
    inputs = [(response, ("trial", "time", dim)), *talkers]
    result = map_channels(listener, inputs, _VARIABLES, coords=coords, name="attention")
    result = result.drop_vars("trial").assign_coords(pairing.coords(["trial"]))
    parameters = {
        "windows": seconds,
        "step": step,
        "lags": lags,
        "dim": dim,
        "alpha": alphas,
        "folds": folds,
        "n_null": n_null,
        "seed": seed,
    }
    result = result.transpose("permutation", "window", "trial", ...)
    return result.assign_attrs(provenance("trf.attention", parameters))


def _checked_windows(windows: ArrayLike, pairing: Pairing) -> Floats:
    seconds, time = check_values("windows", windows, above=True), pairing.time
    if seconds[0] * time.rate < _LEAST_SAMPLES - 0.5 or seconds[-1] * time.rate > time.size + 0.5:
        raise InputError(
            f"Windows must last from {_LEAST_SAMPLES} samples ({_LEAST_SAMPLES / time.rate:g} s) "
            f"to one trial ({time.size / time.rate:g} s), and these have {listing(seconds)}. Give "
            "them in seconds."
        )
    return seconds


def _in_every_trial(talker: xr.DataArray, pairing: Pairing) -> xr.DataArray:
    return talker.drop_vars("trial", errors="ignore").expand_dims(trial=pairing.n_trials)


@dataclass(frozen=True)
class _Listener:
    """The analysis of one listener. `lengths`, `step` and the lags' `reach` are in samples."""

    coords: xr.Coordinates
    order: Integers
    lengths: Integers
    step: int
    reach: int
    lags: tuple[float, float]
    alphas: list[float] | None
    folds: int | str | None
    n_null: int
    seed: int

    def __call__(self, response: Array, attended: Array, ignored: Array) -> dict[str, ArrayLike]:
        """Decode from `response` (trial, time, electrode) between talkers (trial, time)."""
        if np.isinf(attended).any() or np.isinf(ignored).any():
            return {"status": Status.INFINITE}
        heard, unheard = self._rotated(np.stack([attended, ignored]))
        model = decoder(
            xr.DataArray(response, self.coords, ("trial", "time", "electrode")),
            xr.DataArray(heard, self.coords, ("permutation", "trial", "time")),
            self.lags,
            alpha=self.alphas,
            folds=self.folds,
            keep_predictions=True,
        )
        held_out, status = model["held_out"].values, model["status"].values[0]
        if np.isnan(held_out[0]).all():
            return {"status": status}
        counts = np.zeros((2, 1 + self.n_null, len(self.lengths)))
        for trial in range(len(response)):
            sides = held_out[:, trial], heard[:, trial], unheard[:, trial]
            counts += _decisions(np.stack(sides), self.lengths, self.step)
        accuracy = counts[0] / np.where(counts[1] > 0, counts[1], np.nan)
        null = np.ma.masked_invalid(accuracy[1:])
        limit = [
            np.quantile(some.compressed(), 0.95, method="higher") if some.count() else np.nan
            for some in null.T
        ]
        return {
            "accuracy": accuracy[0],
            "chance": null.mean(axis=0).filled(np.nan),
            "chance_limit": limit,
            "p_value": counted_upper_tail(accuracy[0], accuracy[1:].T),
            "null_accuracy": accuracy[1:],
            "n_windows": counts[1, 0],
            "attended_score": list(map(pearson, held_out[0], attended)),
            "ignored_score": list(map(pearson, held_out[0], ignored)),
            "status": status if counts[1, 0].all() else Status.TOO_FEW_VALUES,
        }

    def _rotated(self, talkers: Array) -> Floats:
        """Return (talker, 1 + permutation, trial, time), beginning with the talkers as they were.

        Gaps stay where they are, and trials with the same attended sound turn alike.
        """
        known = ~(np.isnan(talkers[0]) | np.isnan(talkers[1]))
        first = first_alike(talkers[0].astype(np.float64), self.order)
        labels = self.coords["trial"].values if "trial" in self.coords else np.arange(len(first))
        rotated = np.full((2, 1 + self.n_null, *known.shape), np.nan)
        for trial, where in enumerate(known):
            values = talkers[:, trial, where]
            least = min(self.reach, values.shape[1] // 2)
            shares = stream(self.seed, "rotation", as_text(labels[first[trial]])).random(
                self.n_null
            )
            shifts = least + (shares * (values.shape[1] - 2 * least + 1)).astype(np.int64)
            for number, shift in enumerate([0, *shifts]):
                stop_if_cancelled()
                rotated[:, number, trial, where] = np.roll(values, shift, axis=1)
        return rotated


def _decisions(signals: Floats, lengths: Integers, step: int) -> Floats:
    """Count the correct decisions in a trial, and all of them, as (2, permutation, window).

    `signals` (3, permutation, time) are the reconstruction, the attended and the ignored talker. A
    window counts if half of it is recorded and all three vary in it. A tie is half correct.
    """
    counts, known = np.zeros((2, signals.shape[1], len(lengths))), ~np.isnan(signals.sum(axis=0))
    if not (recorded := np.flatnonzero(known[0])).size:
        return counts
    signals = np.where(known, signals - signals[..., recorded].mean(axis=-1, keepdims=True), 0)
    terms = np.concatenate([known[None], signals, signals**2, signals[0] * signals[1:]])
    running = np.pad(terms, ((0, 0), (0, 0), (1, 0))).cumsum(axis=-1)
    for number, length in enumerate(lengths):
        starts = np.arange(recorded[0], recorded[-1] + 2 - length, step)
        (n,), sums, squares, products = np.split(
            running[..., starts + length] - running[..., starts], [1, 4, 7]
        )
        variances = squares - sums**2 / np.maximum(n, 1)
        usable = (2 * n >= length) & (variances > _CONSTANT * running[4:7, :, -1:]).all(axis=0)
        covariances = products - sums[0] * sums[1:] / np.maximum(n, 1)
        # The reconstruction's own variance would divide both alike.
        ours, theirs = covariances / np.sqrt(np.where(usable, variances[1:], 1))
        correct = (1 + np.sign(ours - theirs)) / 2
        counts[:, :, number] = np.where(usable, correct, 0).sum(axis=-1), usable.sum(axis=-1)
    return counts
