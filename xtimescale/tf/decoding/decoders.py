"""How well single trials tell two classes apart, and whether that is more than chance."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from xtimescale._core import limits
from xtimescale._core.alignment import as_text, label_order, natural_key, ordered_like
from xtimescale._core.arrays import Array, ArrayLike, Booleans, Integers
from xtimescale._core.dims import require_signal
from xtimescale._core.errors import InputError, listing
from xtimescale._core.execution.channels import map_channels
from xtimescale._core.execution.coordinates import carried_coords, label_values
from xtimescale._core.execution.memory import require_memory
from xtimescale._core.leaving_out import leaves_out_bad_spans
from xtimescale._core.options import check_flag, check_level, check_number
from xtimescale._core.random import check_seed
from xtimescale._core.results import Variable, provenance
from xtimescale._core.status import STATUS, Status
from xtimescale._core.tables.levels import as_levels
from xtimescale.stats.tails import permutation_p_value
from xtimescale.tf.decoding.classifier import FEWEST_TRIALS, SHARES, Decoding

_USUAL_DIMS = ("time", "frequency", "feature")
_AUC = Variable("area under the ROC curve")
_VARIABLES = {
    "auc": _AUC,
    "blind_auc": replace(_AUC, long_name="AUC on splits that ignore the labels"),
    "null_auc": replace(_AUC, long_name="AUC of shuffled labels"),
    "p_value": Variable("chance of so high an AUC"),
}
_ROLE = Variable(
    "role of the trial",
    dims=("split", "trial"),
    dtype=np.int8,
    attrs={"flag_values": [0, 1, 2], "flag_meanings": "unused training test"},
)

TrialValues: TypeAlias = str | xr.DataArray | ArrayLike


@leaves_out_bad_spans("features")
def decode(
    features: xr.DataArray,
    labels: TrialValues,
    *,
    dims: str | Sequence[str] | None = None,
    groups: TrialValues | None = None,
    alpha: float = 1e6,
    train_share: float = 0.7,
    n_splits: int = 1000,
    n_null: int = 1000,
    keep_splits: bool = False,
    seed: int | None = 0,
) -> xr.Dataset:
    """Tell two classes of trials apart by regularised least squares, on many random splits.

    Both sides of a split have as many trials of one class as of the other, and features are
    z-scored by the training trials. The defaults are those of section 3.5 of Baroni et al. (2020),
    NeuroImage 218, 116882.

    Parameters
    ----------
    features : (trial, ...)
        Such as the result of `xtimescale.tf.features`. A channel does without the trials in which
        it has NaN, and without features that are NaN in all.
    labels
        Each trial's class: the name of a coordinate along `trial`, a DataArray, or a list in the
        order of the trials. Trials labelled NaN are left out.
    dims
        The dims that make up one pattern; the others are decoded separately. By default those of
        "time", "frequency" and "feature" that are present.
    groups
        Given as `labels` is. Trials of one group, such as windows of one recorded trial, stay on
        one side of each split.
    alpha
        The weight of the penalty on the squared weights.
    train_share
        The share of trials that trains.
    n_splits, n_null
        The number of splits, and of shuffled labellings. `n_null=0` skips the test.
    keep_splits
        Whether to return each trial's `role` (..., split, trial).
    seed
        With the labels of the trials, it fixes the splits and shuffles.

    Returns
    -------
    xarray.Dataset
        `auc`, the mean over splits, `n_trials` and `status` (...). With a null, `p_value` (...),
        which sets `blind_auc` against `null_auc` (..., permutation); those two are on splits that
        ignore the labels, which makes the test exact. Lazy if `features` is.

    Notes
    -----
    A split trains on `train_share` of the smaller class and as many of the larger. At the default
    `alpha`, the weights are close to the difference between the classes' means.

    Each shuffle is kept for all splits, since shuffling anew would make the null far too narrow. A
    group of one class changes its label whole, and a group with both shuffles them within.
    `p_value` is one-tailed and uncorrected. Channels with the same trials share their splits, so a
    small `n_splits` skews all their p-values alike. `blind_auc` is above `auc` where balancing
    leaves out many trials. Time grows with the cube of the smaller of trials and features.

    Examples
    --------
    >>> labels = np.arange(60) % 2
    >>> values = np.random.default_rng(0).normal(size=(60, 12)) + labels[:, None]
    >>> features = xr.DataArray(values, dims=("trial", "time"))
    >>> result = features.tf.decode(labels, n_splits=50, n_null=99)
    >>> bool(result.auc > 0.95), float(result.p_value)
    (True, 0.01)
    """
    return _decoded(
        features,
        labels,
        dims,
        None,
        groups,
        alpha,
        train_share,
        n_splits,
        n_null,
        keep_splits,
        seed,
    )


@leaves_out_bad_spans("features")
def generalise(
    features: xr.DataArray,
    labels: TrialValues,
    *,
    across: str = "frequency",
    dims: str | Sequence[str] | None = None,
    groups: TrialValues | None = None,
    alpha: float = 1e6,
    train_share: float = 0.7,
    n_splits: int = 1000,
    n_null: int = 0,
    keep_splits: bool = False,
    seed: int | None = 0,
) -> xr.Dataset:
    """Train at each frequency or time, and test at every other, on held-out trials.

    Each frequency or time is z-scored by its own values in the training trials.

    Parameters
    ----------
    features, labels, groups, alpha, train_share, n_splits, n_null, keep_splits, seed
        As in `xtimescale.tf.decode`. There is no null by default.
    across
        The dim to generalise along.
    dims
        The other dims that make up one pattern. By default the rest of "time", "frequency" and
        "feature".

    Returns
    -------
    xarray.Dataset
        As from `decode`, with the dims `train_frequency` and `test_frequency`, or the like. An AUC
        under 0.5 means that the pattern is reversed.

    Examples
    --------
    >>> labels = np.arange(60) % 2
    >>> values = np.random.default_rng(0).normal(size=(60, 2)) + np.outer(labels, [9, -9])
    >>> features = xr.DataArray(values, {"frequency": [4.0, 80.0]}, ("trial", "frequency"))
    >>> features.tf.generalise(labels, n_splits=10).auc.values.tolist()
    [[1.0, 0.0], [0.0, 1.0]]
    """
    return _decoded(
        features,
        labels,
        dims,
        across,
        groups,
        alpha,
        train_share,
        n_splits,
        n_null,
        keep_splits,
        seed,
    )


def _decoded(
    features: xr.DataArray,
    labels: TrialValues,
    dims: str | Sequence[str] | None,
    across: str | None,
    groups: TrialValues | None,
    alpha: float,
    train_share: float,
    n_splits: int,
    n_null: int,
    keep_splits: bool,
    seed: int | None,
) -> xr.Dataset:
    consumed = _consumed(features, dims, across)
    check_level("train_share", train_share)
    order, classes, numbers, names = _checked_labels(features, labels, groups)
    n_sets = features.sizes[across] if across else 1
    n_splits = limits.REFITS.count("n_splits", n_splits, minimum=1)
    n_null = limits.REFITS.count("n_null", n_null)
    alpha, seed = check_number("alpha", alpha, above=True), check_seed(seed)
    n_values = (n_splits + (n_null + 1) * n_sets) * len(order)
    require_memory(48 * n_values, "The splits and shuffles", "Ask for fewer.")
    kernel = Decoding(order, classes, numbers, n_sets, alpha, train_share, n_splits, n_null, seed)

    sides = [f"{side}_{across or 'set'}" for side in ("train", "test")]
    axis = features[across].variable.to_base_variable() if across else xr.Variable("set", [0])
    coords = {side: xr.Variable(side, axis.values, axis.attrs) for side in sides}
    sizes = {"total": 2, "observed": 1, "permutation": n_null + 1}
    outputs = {
        "auc": replace(_AUC, dims=("total", "observed", *sides)),
        "null": replace(_AUC, dims=("total", "permutation", *sides)),
        "n_trials": Variable("trials used", dtype=np.int64),
        "status": STATUS,
    }
    if check_flag("keep_splits", keep_splits):
        outputs["role"] = _ROLE
        sizes |= {"split": n_splits, "trial": features.sizes["trial"]}
    coords |= {dim: xr.Variable(dim, np.arange(size)) for dim, size in sizes.items()}
    shares = xr.DataArray(np.arange(SHARES), dims="share of the splits")
    found = map_channels(
        kernel, [(features, consumed), (shares, [])], outputs, coords=coords, name="decode"
    )

    result = _summarised(found, n_null)
    result = result if across else result.isel(dict.fromkeys(sides, 0), drop=True)
    if keep_splits:
        on_trials = carried_coords(features, ["trial"])
        result = result.drop_vars("trial").assign_coords(on_trials)
    parameters = {
        "classes": names,
        "dims": consumed[1 + bool(across) :],
        "across": across,
        "groups": groups if groups is None or isinstance(groups, str) else "given",
        "alpha": alpha,
        "train_share": train_share,
        "n_splits": n_splits,
        "n_null": n_null,
        "seed": seed,
    }
    return result.assign_attrs(provenance("tf.generalise" if across else "tf.decode", parameters))


def _consumed(
    features: xr.DataArray, dims: str | Sequence[str] | None, across: str | None
) -> list[str]:
    first = ["trial", across] if across else ["trial"]
    require_signal(features, first, "the array of features")
    if dims is None:
        dims = [dim for dim in _USUAL_DIMS if dim in features.dims and dim != across]
    consumed = [*first, *([dims] if isinstance(dims, str) else dims)]
    if len(set(consumed)) < len(consumed):
        raise InputError(f"dims may not repeat a dim, or name {listing(first)}.")
    require_signal(features, consumed, "the array of features")
    return consumed


def _checked_labels(
    features: xr.DataArray, labels: TrialValues, groups: TrialValues | None
) -> tuple[Integers, Booleans, Integers, list[str]]:
    """Return the labelled trials in order, their classes and groups, and the classes' names."""
    values, order = _of_trials("labels", labels, features), label_order(features, "trial")
    order = order[~pd.isna(values[order])]
    texts = np.array([as_text(value) for value in values[order]], object)
    names = sorted(set(texts), key=natural_key)
    if len(names) != 2:
        raise InputError(
            f"Decoding needs two classes, and the labels hold {len(names)}: {listing(names)}. "
            "Select the trials of two, or set the other labels to NaN."
        )
    numbers = np.arange(len(order))
    if groups is not None:
        owners = as_levels(_of_trials("groups", groups, features)[order], "groups")
        if pd.isna(owners).any():
            raise InputError("Some trials have no group. Give each one, or drop them.")
        numbers = pd.factorize(np.array([as_text(owner) for owner in owners], object))[0]
    for name in names:
        if (count := len(set(numbers[texts == name]))) < FEWEST_TRIALS:
            raise InputError(
                f"The class {name!r} has {count} {'trials' if groups is None else 'groups'}, and "
                f"training and testing need at least {FEWEST_TRIALS}."
            )
    return order, texts == names[1], numbers, names


def _of_trials(name: str, option: TrialValues, features: xr.DataArray) -> Array:
    if isinstance(option, str):
        known = [key for key, coord in features.coords.items() if coord.dims == ("trial",)]
        if option not in known:
            raise InputError(
                f"{name}={option!r} is no coordinate of the trials, which have {listing(known)}."
            )
        return label_values(features[option])
    if isinstance(option, pd.Series) and option.index.name == "trial":
        option = xr.DataArray(option.to_numpy(object), {"trial": option.index})
    if isinstance(option, xr.DataArray):
        if option.dims != ("trial",):
            raise InputError(f"{name} has the dims {listing(option.dims)}, and needs only 'trial'.")
        return label_values(ordered_like(option, features, (f"the {name}", "the features")))
    values = np.asarray(option, object)
    if values.shape != (features.sizes["trial"],):
        raise InputError(
            f"{name} has the shape {values.shape}, and needs a value for each of the "
            f"{features.sizes['trial']} trials."
        )
    return values


def _summarised(found: xr.Dataset, n_null: int) -> xr.Dataset:
    """Add up the shares, and count the null."""
    share = "share of the splits"

    def mean(key: str) -> xr.DataArray:
        sums, counts = (
            found[key].isel(total=i, drop=True).sum(share, skipna=False) for i in (0, 1)
        )
        return sums / counts.where(counts > 0)

    values = {"auc": mean("auc").isel(observed=0, drop=True)}
    if n_null:
        blind = mean("null").isel(permutation=0, drop=True)
        null = (
            mean("null")
            .isel(permutation=slice(1, None))
            .assign_coords(permutation=np.arange(n_null))
        )
        values |= {
            "blind_auc": blind,
            "null_auc": null,
            "p_value": permutation_p_value(blind, null),
        }
    result = found.drop_dims(["total", "observed", "permutation"]).isel({share: 0})
    for key, value in values.items():
        result[key] = value.drop_attrs(deep=False).assign_attrs(_VARIABLES[key].attributes())
    # Groups can be so uneven that no split has both classes on both sides.
    empty = (
        values["auc"]
        .isnull()
        .all([dim for dim in result["auc"].dims if dim not in result["status"].dims])
    )
    status = result["status"]
    result["status"] = status.where(~empty | (status != 0), np.int8(Status.TOO_FEW_VALUES))
    return result
