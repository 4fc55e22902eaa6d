"""From the option `alpha` to the penalties that are tried."""

import itertools
import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from xtimescale._core import limits
from xtimescale._core.alignment import as_text, match_labels, natural_key
from xtimescale._core.arrays import ArrayLike, Floats, Integers
from xtimescale._core.errors import InputError, listing
from xtimescale._core.options import check_number, check_values
from xtimescale.trf.lagging.pairing import Pairing, per_channel

AlphaOption: TypeAlias = ArrayLike | Mapping[Any, ArrayLike] | xr.DataArray | None

# The automatic grid, in powers of ten of a feature's sum of squares.
_LEAST, _GREATEST = -4, 3
# With more than two groups it is thinned to about this many combinations, over a shorter range.
_COMBINATIONS, _LEAST_OF_THINNED = 256, -2


@dataclass(frozen=True)
class Candidates:
    """Alphas (1 or channel, candidate, group), which may be `relative` to the input's size."""

    alphas: Floats
    relative: bool
    validated: bool
    groups: Integers  # (feature,)
    names: list[str]  # Of the groups; empty unless banded.
    recorded: object  # The option, as JSON can hold it.
    searched: bool = False  # Whether the alphas are to be found by a search, and not among these.


def checked_candidates(
    alpha: AlphaOption, banded: bool, pairing: Pairing, *, search_from: int | None = None
) -> Candidates:
    """Read the options `alpha` and `banded`. From so many groups on, a search may be left to do."""
    labelled = isinstance(alpha, xr.DataArray) and "feature_group" in alpha.dims
    if banded or labelled or isinstance(alpha, Mapping):
        names, groups = _groups(pairing)
    else:
        names, groups = [], np.zeros(pairing.n_features, np.intp)
    n_groups = max(len(names), 1)
    if isinstance(alpha, xr.DataArray):
        alphas = _of_channels(alpha, names, pairing)
        return Candidates(alphas, False, "candidate" in alpha.dims, groups, names, "per channel")
    recorded: object = None
    if alpha is None and search_from is not None and n_groups >= search_from:
        common = np.repeat(_automatic(1)[None, :, None], n_groups, axis=2)
        return Candidates(common, True, True, groups, names, None, searched=True)
    if alpha is None:
        axes, validated = [_automatic(n_groups)] * n_groups, True
    elif isinstance(alpha, Mapping):
        given = {as_text(name): values for name, values in alpha.items()}
        if set(given) != set(names):
            raise InputError(
                f"alpha names the groups {listing(given)}, and the features are in "
                f"{listing(names)}. Give an alpha, or a list of them, for each of those."
            )
        axes = [_values(given[name]) for name in names]
        validated = any(np.ndim(values) for values in given.values())
        recorded = {k: v if validated else v[0] for k, v in zip(names, axes, strict=True)}
    else:
        axes, validated = [_values(alpha)] * n_groups, bool(np.ndim(alpha))
        recorded = axes[0] if validated else axes[0][0]
    fix = "Give fewer values, or put the features in fewer groups."
    limits.ALPHAS.check(math.prod(map(len, axes)), "That makes", fix)
    alphas = np.array([list(itertools.product(*axes))])
    return Candidates(alphas, alpha is None, validated, groups, names, recorded)


def _values(alpha: ArrayLike) -> Floats:
    return check_values("alpha", check_number("alpha", alpha) if np.isscalar(alpha) else alpha)


def _automatic(n_groups: int) -> Floats:
    if n_groups <= 2:
        return 10.0 ** np.arange(_LEAST, _GREATEST + 1)
    count = max(3, int(_COMBINATIONS ** (1 / n_groups) + 1e-9))
    return np.logspace(_LEAST_OF_THINNED, _GREATEST, count)


def _groups(pairing: Pairing) -> tuple[list[str], Integers]:
    """Return the names of the groups, in an order of their own, and each feature's group."""
    inputs, dim = pairing.inputs, pairing.feature
    key = "group" if "group" in inputs.coords and inputs["group"].dims == (dim,) else dim
    if key is None:
        raise InputError(
            "Banded ridge needs several features, and the stimulus has no dim 'feature'. Join "
            "them with xt.sound.stack_features."
        )
    labels = [as_text(label) for label in inputs[key].values]
    names = sorted(set(labels), key=natural_key)
    return names, np.array([names.index(label) for label in labels])


def _of_channels(alpha: xr.DataArray, names: list[str], pairing: Pairing) -> Floats:
    if "feature_group" in alpha.dims:
        fix = "Give an alpha for each group."
        between = ("alpha", "the features")
        order = match_labels(alpha, "feature_group", names, between=between, fix=fix)
        alpha = alpha.isel(feature_group=order)
    values = per_channel("alpha", alpha, pairing, "candidate", "feature_group").values
    if values.dtype.kind not in "fiu" or (values < 0).any() or np.isinf(values).any():
        raise InputError("alpha must hold finite numbers of at least 0, or NaN to skip a channel.")
    return np.broadcast_to(values, (*values.shape[:2], max(len(names), 1))).astype(np.float64)


def mean_squares(groups: Integers, squares: Floats, n_groups: int) -> Floats:
    """Return the mean sum of squares of each group's features: the unit of automatic alphas."""
    counts = np.bincount(groups, minlength=n_groups).clip(1)
    means: Floats = np.bincount(groups, squares, n_groups) / counts
    return means


def dims_shared(share_alpha: object) -> list[object]:
    """Read the option `share_alpha` as a list."""
    if isinstance(share_alpha, list | tuple):
        return list(share_alpha)
    return [] if share_alpha is None else [share_alpha]


def alpha_pools(pairing: Pairing, shared: Sequence[Hashable]) -> Integers:
    """Give one number to channels that differ only along the `shared` dims.

    Subjects that share a dim of electrodes keep an alpha each, unless `shared` names them too.
    """
    channels, coords = pairing.channels, pairing.coords(pairing.channels)
    subject = coords.get("subject") if "subject" not in channels else None
    known = [*channels, *([] if subject is None else ["subject"])]
    if unknown := [dim for dim in shared if dim not in known]:
        raise InputError(
            f"share_alpha names {listing(unknown)}. It takes the channels' dims: {listing(known)}."
        )
    keys = [xr.Variable(dim, np.arange(n)) for dim, n in channels.items() if dim not in shared]
    if subject is not None and "subject" not in shared:
        labels = [as_text(label) for label in subject.values.ravel()]
        numbers = np.unique(labels, return_inverse=True)[1]
        keys.append(xr.Variable(subject.dims, numbers.reshape(subject.shape)))
    columns = [key.set_dims(channels).values.ravel() for key in (xr.Variable((), 0), *keys)]
    return np.unique(np.column_stack(columns), axis=0, return_inverse=True)[1]
