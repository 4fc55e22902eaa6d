"""The frequency at which each channel decodes best."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from xtimescale._core.arrays import Array, ArrayLike, Floats, Integers
from xtimescale._core.errors import InputError, listing
from xtimescale._core.execution.channels import Input, map_channels
from xtimescale._core.options import check_interval, check_level
from xtimescale._core.results import Variable, provenance, recorded_parameters, require_variables
from xtimescale._core.status import STATUS, Status
from xtimescale.stats.tails import counted_upper_tail

# AUCs are ratios of counts, so they are equal or differ by far more than this.
_TIE = 1e-12


def best_frequency(
    decoded: xr.Dataset,
    *,
    frequencies: tuple[float, float] | None = None,
    alpha: float | None = 0.05,
) -> xr.Dataset:
    """Find the frequency at which each channel decodes best, and test it against chance.

    A profile often has two peaks, a slow and a fast one (figure 4D of Baroni et al. 2020), and this
    finds the higher, however narrowly it wins. Search for each in its own range of `frequencies`.

    Parameters
    ----------
    decoded : (frequency, ...)
        From `xtimescale.tf.decode`, with "frequency" left out of its `dims`.
    frequencies
        The (low, high) range to search in Hz, with both ends. By default all.
    alpha
        A channel whose `p_value` is above this has no best frequency. None keeps every channel
        with an AUC above 0.5, and needs no null.

    Returns
    -------
    xarray.Dataset
        `best_frequency` in Hz, its `auc`, `p_value` and `status` (...). `p_value` is the share of
        labellings that do as well at any frequency searched, so it allows for the choice; `auc`
        does not, and is a little high. `status` is `no_peak` if no frequency decodes, which makes
        `best_frequency` NaN, and `peak_at_edge` at the first or last frequency. It is
        `unidentifiable` if several share the highest AUC, as at 1, and the middle of their longest
        run is kept. Lazy if `decoded` is.

    Notes
    -----
    `p_value` says that the frequency decodes, not that it beats its neighbours. It is conservative
    if NaN leaves the frequencies different trials.

    Examples
    --------
    >>> labels = np.arange(60) % 2
    >>> values = np.random.default_rng(0).normal(size=(60, 4)) + np.outer(labels, [0, 2, 0, 0])
    >>> features = xr.DataArray(values, {"frequency": [4.0, 8, 16, 32]}, ("trial", "frequency"))
    >>> best = features.tf.decode(labels, dims=[], n_splits=20, n_null=99).tf.best_frequency()
    >>> float(best.best_frequency), float(best.p_value)
    (8.0, 0.01)
    """
    searched = _searched(decoded, frequencies)
    tested = "null_auc" in searched and "blind_auc" in searched
    if alpha is not None:
        alpha = check_level("alpha", alpha)
        n_null = searched.sizes.get("permutation", 0) if tested else 0
        if 1 / (1 + n_null) > alpha:
            raise InputError(
                f"The result has {n_null} shuffles, so no p-value can reach alpha={alpha:g}. "
                f"Decode with n_null={np.ceil(1 / alpha - 1):.0f} or more, or give alpha=None."
            )
    inputs: list[Input] = [(searched[key], ["frequency"]) for key in ("auc", "status")]
    outputs = {
        "best_frequency": Variable("best decoding frequency", "Hz"),
        "auc": Variable("area under the ROC curve at the best frequency"),
    }
    if tested:
        inputs.append((searched["blind_auc"], ["frequency"]))
        inputs.append((searched["null_auc"], ["frequency", "permutation"]))
        outputs["p_value"] = Variable("chance of so high an AUC at any frequency")
    kernel = _Search(searched["frequency"].values.astype(float), alpha)
    result = map_channels(
        kernel, inputs, {**outputs, "status": STATUS}, coords={}, name="best_frequency"
    )
    parameters = {
        "frequencies": kernel.frequencies[[0, -1]],
        "alpha": alpha,
        "input": {"method": "tf.decode", "parameters": recorded_parameters(decoded)},
    }
    return result.assign_attrs(provenance("tf.best_frequency", parameters))


def _searched(decoded: xr.Dataset, frequencies: tuple[float, float] | None) -> xr.Dataset:
    """Select the frequencies to search, in rising order."""
    require_variables(decoded, ("auc", "status"), "Give the whole Dataset from xt.tf.decode.")
    if "frequency" not in decoded["auc"].dims:
        raise InputError(
            f"The AUC has the dims {listing(decoded['auc'].dims)}, and needs 'frequency'. Decode "
            "each frequency on its own: dims='time' for power, or ('time', 'feature') for phase."
        )
    if "frequency" not in decoded.coords or decoded["frequency"].dtype.kind not in "fiu":
        raise InputError("The frequencies need labels in Hz. Use .assign_coords(frequency=...).")
    values = decoded["frequency"].values
    order = np.argsort(values, kind="stable")
    if frequencies is not None:
        low, high = check_interval("frequencies", frequencies, unit="Hz")
        order = order[(values[order] >= low * (1 - 1e-6)) & (values[order] <= high * (1 + 1e-6))]
    if len(order) < 2:
        raise InputError(
            f"A choice needs two or more frequencies, and frequencies={frequencies!r} leaves "
            f"{len(order)} of the result's {listing(np.sort(values).tolist())} Hz."
        )
    return decoded.isel(frequency=order)


@dataclass(frozen=True, eq=False)
class _Search:
    """The search in one channel."""

    frequencies: Floats
    alpha: float | None

    def __call__(self, auc: Floats, status: Array, *test: Floats) -> dict[str, ArrayLike]:
        if (status == Status.INFINITE).any():
            # The spoilt frequency may have been the best.
            return {"status": Status.INFINITE}
        known = np.flatnonzero(~np.isnan(auc))
        if not len(known):
            return {"status": next(iter(status[status > 0]), Status.NO_DATA)}
        tied = np.flatnonzero(auc >= auc[known].max() - _TIE)
        best = _middle_of_longest_run(tied)
        found: dict[str, ArrayLike] = {"auc": auc[best]}
        decodes = auc[best] > 0.5
        if test:
            # The frequencies share their shuffles, so this maximum keeps their correlation.
            blind, null = test
            p_value = counted_upper_tail(np.asarray(blind[best]), np.fmax.reduce(null[known]))
            found["p_value"] = p_value
            decodes &= self.alpha is None or p_value <= self.alpha
        if not decodes:
            return {**found, "status": Status.NO_PEAK}
        found["best_frequency"] = self.frequencies[best]
        if len(tied) > 1:
            found["status"] = Status.UNIDENTIFIABLE
        elif best in (known[0], known[-1]):
            found["status"] = Status.PEAK_AT_EDGE
        return found


def _middle_of_longest_run(positions: Integers) -> int:
    run = max(np.split(positions, np.flatnonzero(np.diff(positions) > 1) + 1), key=len)
    return int(run[(len(run) - 1) // 2])
