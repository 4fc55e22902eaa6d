"""P-values adjusted for the number of tests."""

import math
from collections.abc import Callable, Hashable, Sequence
from functools import partial
from typing import Literal

import numpy as np
import xarray as xr

from xtimescale._core.arrays import Array, Floats
from xtimescale._core.dims import require_signal
from xtimescale._core.errors import InputError
from xtimescale._core.execution.channels import map_blocks
from xtimescale._core.options import check_choice
from xtimescale._core.results import step_provenance

_FDR_METHODS = {"bh": "Benjamini-Hochberg", "by": "Benjamini-Yekutieli"}


def fdr(
    p_value: xr.DataArray,
    *,
    dim: str | Sequence[str] | None = None,
    method: Literal["bh", "by"] = "bh",
) -> xr.DataArray:
    """Adjust p-values, so that keeping those up to q holds the false discovery rate to q.

    Parameters
    ----------
    p_value : (dim, ...)
        NaN is not a test: it stays NaN and is not counted.
    dim
        The dims of one family of tests; by default all. Each position along the others is a
        family of its own.
    method
        "bh", Benjamini-Hochberg, for independent or positively dependent tests. "by",
        Benjamini-Yekutieli, holds under any dependence and is stricter.

    Examples
    --------
    >>> fdr(xr.DataArray([0.01, 0.04, np.nan, 0.03], dims="electrode")).values
    array([0.03, 0.04,  nan, 0.04])
    """
    check_choice("method", method, _FDR_METHODS)
    adjust = partial(false_discovery_rates, dependent=method == "by")
    return _adjusted(p_value, dim, adjust, _FDR_METHODS[method], "stats.fdr", {"method": method})


def bonferroni(p_value: xr.DataArray, *, dim: str | Sequence[str] | None = None) -> xr.DataArray:
    """Multiply p-values by the number of tests, up to 1, which bounds the family-wise error.

    Parameters
    ----------
    p_value, dim
        As in `fdr`.

    Examples
    --------
    >>> bonferroni(xr.DataArray([0.01, 0.6, np.nan], dims="lag")).values
    array([0.02, 1.  ,  nan])
    """
    return _adjusted(p_value, dim, _multiplied, "Bonferroni", "stats.bonferroni", {})


def false_discovery_rates(p_value: Floats, *, dependent: bool = False) -> Floats:
    """Adjust each family of `p_value` (..., test) by Benjamini and Hochberg's step-up rule."""
    order = np.argsort(p_value, axis=-1)  # NaN comes last, so that it takes no rank.
    rank = np.arange(1, p_value.shape[-1] + 1)
    count = (~np.isnan(p_value)).sum(axis=-1, keepdims=True)
    factor = count * np.r_[0, np.cumsum(1 / rank)][count] if dependent else count
    rates = np.take_along_axis(p_value, order, axis=-1) * factor / rank
    rates = np.fmin.accumulate(rates[..., ::-1], axis=-1)[..., ::-1]
    adjusted = np.empty_like(rates)
    np.put_along_axis(adjusted, order, np.minimum(rates, 1), axis=-1)
    return adjusted


def _multiplied(p_value: Floats) -> Floats:
    adjusted: Floats = np.minimum(p_value * (~np.isnan(p_value)).sum(axis=-1, keepdims=True), 1)
    return adjusted


def _adjusted(
    p_value: xr.DataArray,
    dim: str | Sequence[str] | None,
    adjust: Callable[[Floats], Floats],
    name: str,
    method: str,
    parameters: dict[str, object],
) -> xr.DataArray:
    named = [] if dim is None else [dim] if isinstance(dim, str) else list(dict.fromkeys(dim))
    require_signal(p_value, named, "the p-value")
    if dim is not None and not named:
        raise InputError("dim is empty, so nothing would be corrected. Leave it out for all dims.")
    if p_value.dtype.kind == "b":
        raise InputError("The p-value holds True and False. Give it before any threshold.")
    dims: Sequence[Hashable] = named or p_value.dims
    result = map_blocks(partial(_by_family, adjust, len(dims)), [(p_value, dims)], np.float64)
    attrs = step_provenance(p_value, method, {"dim": list(map(str, dims)), **parameters})
    return result.assign_attrs(attrs, long_name=f"{name} adjusted p-value", units="1")


def _by_family(adjust: Callable[[Floats], Floats], n_dims: int, p_value: Array) -> Floats:
    if (wrong := (p_value < 0) | (p_value > 1)).any():
        raise InputError(
            f"The p-values include {p_value[wrong][0]:g}, and must lie from 0 to 1. Check that "
            "this is the right variable, and mark what was not tested with NaN."
        )
    first = p_value.ndim - n_dims
    families = p_value.reshape(*p_value.shape[:first], math.prod(p_value.shape[first:]))
    return adjust(families.astype(np.float64)).reshape(p_value.shape)
