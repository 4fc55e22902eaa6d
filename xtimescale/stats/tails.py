"""P-values from a null sample: counted, or smaller than it can count."""

from collections.abc import Callable
from functools import partial
from typing import Literal, TypeAlias

import numpy as np
import xarray as xr

from xtimescale._core.alignment import ordered_like
from xtimescale._core.arrays import Array, Floats
from xtimescale._core.dims import require_signal
from xtimescale._core.errors import InputError, listing
from xtimescale._core.execution.channels import map_blocks
from xtimescale._core.options import check_choice
from xtimescale._core.results import Variable, provenance

Tail: TypeAlias = Literal["greater", "less", "two"]
_UpperTail: TypeAlias = Callable[[Array, Array], Floats]


def gaussian_p_value(
    observed: xr.DataArray, null: xr.DataArray, *, dim: str = "permutation", tail: Tail = "greater"
) -> xr.DataArray:
    """Find the chance of so extreme a value, under a Gaussian fitted to a null sample.

    Norman-Haignere et al. (2022) thus reach p-values of 1e-5 with few permutations. They are only
    as good as the null is Gaussian.

    Parameters
    ----------
    observed : (...)
        The statistic.
    null : (dim, ...)
        Its values by chance, matched by label. It serves all positions along a dim that it lacks.
        NaN is left out.
    dim
        The dim of the null sample.
    tail
        "greater", "less", or "two" for twice the smaller of them.

    Returns
    -------
    xarray.DataArray
        `p_value` (...). NaN where `observed` is, or the null has no finite spread.

    Examples
    --------
    >>> null = xr.DataArray([-1.0, 0.0, 1.0], dims="permutation")
    >>> round(gaussian_p_value(xr.DataArray(1.96), null).item(), 3)
    0.025
    """
    return _labelled(gaussian_upper_tail, "gaussian", observed, null, dim, tail)


def permutation_p_value(
    observed: xr.DataArray, null: xr.DataArray, *, dim: str = "permutation", tail: Tail = "greater"
) -> xr.DataArray:
    """Count the null values that are at least as extreme: `(1 + count) / (1 + n)`.

    Parameters
    ----------
    observed, null, dim, tail
        As in `gaussian_p_value`. The observed value is added to the null here, so leave it out.

    Returns
    -------
    xarray.DataArray
        `p_value` (...). NaN where `observed` is, or all of the null.

    Notes
    -----
    Values that differ only by rounding count as extreme. ``null.max("electrode")`` with
    ``tail="greater"`` corrects for all electrodes. For both tails, test ``abs(observed)`` against
    ``abs(null).max("electrode")`` in the same way, and not with ``tail="two"``.

    Examples
    --------
    >>> null = xr.DataArray(np.arange(19), dims="permutation")
    >>> permutation_p_value(xr.DataArray(18), null).item()
    0.1
    """
    return _labelled(counted_upper_tail, "permutation", observed, null, dim, tail)


def gaussian_upper_tail(observed: float | Array, null: Array) -> Floats:
    """Return the chance of a value above `observed` (...), under a Gaussian like `null` (..., n).

    NaN in `null` is left out. A null without a finite spread gives NaN.
    """
    from scipy.special import ndtr

    precision = _precision(null)
    null = null.astype(np.float64, order="C")
    count = (~np.isnan(null)).sum(axis=-1)
    with np.errstate(invalid="ignore", divide="ignore"):
        mean = np.nansum(null, axis=-1) / count
        spread = np.sqrt(np.nansum((null - mean[..., None]) ** 2, axis=-1) / (count - 1))
        varies = np.isfinite(mean) & (spread > precision * np.abs(mean))
        p_value: Floats = ndtr((mean - observed) / np.where(varies, spread, np.nan))
    return p_value


def counted_upper_tail(observed: Array, null: Array) -> Floats:
    """Return the share of `null` (..., n) and `observed` (...) that reaches the latter.

    NaN in `null` is left out. Dask arrays give a dask array.
    """
    # A permutation that gives the observed value in another order of summation is a tie.
    slack = max(_precision(observed), _precision(null))
    observed = observed.astype(np.float64)
    least = observed * (1 - slack * np.sign(observed))
    count = (~np.isnan(null)).sum(axis=-1)
    p_value = (1 + (null >= least[..., None]).sum(axis=-1)) / (1 + count)
    return np.where(np.isnan(observed) | (count == 0), np.nan, p_value)


def _precision(values: Array) -> float:
    """Return the relative difference that rounding may explain."""
    return max(1e-12, 4 * float(np.finfo(values.dtype).eps)) if values.dtype.kind == "f" else 1e-12


def _labelled(
    upper: _UpperTail, kind: str, observed: xr.DataArray, null: xr.DataArray, dim: str, tail: Tail
) -> xr.DataArray:
    check_choice("tail", tail, ("greater", "less", "two"))
    require_signal(observed, [], "the observed statistic")
    require_signal(null, [dim], "the null")
    if dim in observed.dims:
        raise InputError(
            f"The observed statistic has the dim {dim!r}, which only the null may have. Give the "
            "observed statistic first, and the null second."
        )
    if extra := [name for name in null.dims if name != dim and name not in observed.dims]:
        raise InputError(
            f"The null has the dims {listing(extra)}, which the observed statistic lacks. Select "
            f"the same in both, or pool them into {dim!r} with .stack."
        )
    null = ordered_like(null, observed, ("the null", "the observed statistic"), observed.dims)
    p_value = map_blocks(partial(_tail, upper, tail), [(observed, []), (null, [dim])], np.float64)
    parameters = {"dim": dim, "tail": tail, "n_null": null.sizes[dim]}
    name = {"gaussian": "Gaussian-tail", "permutation": "permutation"}[kind]
    return p_value.rename("p_value").assign_attrs(
        **Variable(f"{name} p-value").attributes(),
        **provenance(f"stats.{kind}_p_value", parameters),
    )


def _tail(upper: _UpperTail, tail: Tail, observed: Array, null: Array) -> Floats:
    # Unsigned integers and booleans cannot be negated.
    observed, null = (a if a.dtype.kind == "f" else a.astype(float) for a in (observed, null))
    if tail == "greater":
        return upper(observed, null)
    less = upper(-observed, -null)
    return less if tail == "less" else np.minimum(2 * np.minimum(less, upper(observed, null)), 1.0)
