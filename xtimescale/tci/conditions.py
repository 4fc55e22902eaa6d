"""Whether windows differ between conditions, and whether they hold across halves of the sounds."""

from collections.abc import Iterable, Sequence

import numpy as np
import xarray as xr

from xtimescale._core.arrays import ArrayLike, Floats
from xtimescale._core.conditions import difference_p_value, first_flag, side_by_side
from xtimescale._core.errors import InputError, listing
from xtimescale._core.execution.channels import map_channels
from xtimescale._core.leaving_out import leaves_out_bad_spans
from xtimescale._core.random import check_seed, stream
from xtimescale._core.results import (
    Variable,
    provenance,
    recorded_options,
    recorded_parameters,
    require_free_names,
)
from xtimescale._core.status import STATUS, Status
from xtimescale.tci.correlation.contexts import source_labels
from xtimescale.tci.correlation.cross_context import Declared, TimeRanges
from xtimescale.tci.designs.design import Design, require_design
from xtimescale.tci.estimation import estimate
from xtimescale.tci.fit.fitting import Method
from xtimescale.tci.fit.surface import require_fit
from xtimescale.tci.response import DEFAULT_LAGS
from xtimescale.tci.variables import Recorded

_USED = ("width", "width_std_error", "center", "center_std_error", "status")
_COMPARISON = {
    "width_difference": Variable("difference in width", "octaves"),
    "width_std_error": Variable("standard error of the difference in width", "octaves"),
    "width_p_value": Variable("p-value of the difference in width"),
    "center_difference": Variable("difference in center", "s"),
    "center_std_error": Variable("standard error of the difference in center", "s"),
    "center_p_value": Variable("p-value of the difference in center"),
    "status": STATUS,
}
_SPLIT = Variable("half of the sounds", dims=("split",), dtype=np.int64)
# The errors have heavier tails than a Gaussian's, about as Student's with this many degrees.
_DEGREES = 12


def compare(fit: xr.Dataset, other: xr.Dataset) -> xr.Dataset:
    """Test, for each channel, whether its window differs between two conditions.

    The two must come from separate presentations. Their errors count as independent, so the test
    is conservative where the same sounds were played in both.

    Parameters
    ----------
    fit, other
        Fits by the same method, made with `interval=`. Their channels are matched by label.

    Returns
    -------
    xarray.Dataset
        `width_difference` (octaves) and `center_difference` (seconds) of `fit` less `other`, each
        with its standard error and two-sided p-value, not corrected for the number of channels.
        `status` is the first of the two fits' that is not 0, or `unidentifiable` if there is no
        error to test a difference against, as when a width was fixed.

    Examples
    --------
    >>> import xtimescale as xt
    >>> audio, design = xt.tci.make_stimuli(xt.simulate.sounds())
    >>> attended, ignored = (
    ...     xt.simulate.responses(audio, width=width, center=0.2, seed=seed).tci.estimate(
    ...         design, n_null=0, method="efficient", interval=0.9
    ...     )
    ...     for seed, width in enumerate([0.2, 0.1])
    ... )
    >>> test = compare(attended, ignored)
    >>> round(float(test.width_difference)), bool(test.width_p_value < 0.01)
    (1, True)
    """
    for one in (fit, other):
        require_fit(one, ("width", "center", "status"))
        if not {"width_std_error", "center_std_error"} <= set(one.data_vars):
            raise InputError("A fit has no standard errors. Make both with interval=0.9.")
    methods = [recorded_options(one, Recorded).method for one in (fit, other)]
    if None not in methods and methods[0] != methods[1]:
        raise InputError(
            f"The fits were made by the methods {listing(methods)}, whose biases differ. Use one."
        )
    inputs = side_by_side({"the fit": fit, "the other fit": other}, _USED)
    result = map_channels(
        _difference,
        [(values, ()) for values in inputs],
        _COMPARISON,
        coords={},
        name="compare-windows",
    )
    return result.assign_attrs(provenance("tci.compare", {"method": methods[0]}))


def _difference(*values: Floats) -> dict[str, ArrayLike]:
    width, width_std_error, center, center_std_error, status = np.reshape(values, (2, -1)).T.astype(
        float
    )
    flag = first_flag(status)
    result: dict[str, ArrayLike] = {"status": flag}
    if not (width > 0).all():
        return {"status": flag or Status.NO_DATA}
    for name, both, errors in (
        ("width", np.log2(width), width_std_error),
        ("center", center, center_std_error),
    ):
        difference, error = both[0] - both[1], np.hypot(*errors)
        result[f"{name}_difference"], result[f"{name}_std_error"] = difference, error
        result[f"{name}_p_value"] = p_value = difference_p_value(difference, error, _DEGREES)
        if np.isnan(p_value):
            result["status"] = flag or Status.UNIDENTIFIABLE
    return result


@leaves_out_bad_spans("response")
def split_half(
    response: xr.DataArray,
    design: Design,
    *,
    halves: Sequence[Iterable[object]] | None = None,
    lags: tuple[float, float] = DEFAULT_LAGS,
    lag_step: float | None = None,
    exclude_times: TimeRanges | None = None,
    n_null: int = 100,
    seed: int | None = 0,
    method: Method = "published",
    interval: float | None = None,
    measurement: Declared = "auto",
) -> xr.Dataset:
    """Estimate windows from each half of the sounds, as in the paper's Extended Data Fig. 5.

    Only the compared segments are split. Their contexts, and the noise, are common to both halves.

    Parameters
    ----------
    response : (sequence, repetition, time, ...)
        As for `estimate`.
    design
        What was played.
    halves
        Two lists of sources. The paper put speech and music in both. By default a random split.
    seed
        Fixes the split, and the scrambles of the null.
    lags, lag_step, exclude_times, n_null, method, interval, measurement
        As for `estimate`. For its other options, call it twice with `exclude_sources`.

    Returns
    -------
    xarray.Dataset
        The result of `estimate` with a first dim `split`, 1 and 2. The attribute `parameters` lists
        the halves.

    Examples
    --------
    >>> import xtimescale as xt
    >>> audio, design = xt.tci.make_stimuli(xt.simulate.sounds())
    >>> response = xt.simulate.responses(audio, width=0.1, center=0.2)
    >>> split_half(response, design, n_null=0).center.values.round(1)
    array([0.2, 0.2])
    """
    require_design(design)
    seed, sources = check_seed(seed), design.sources
    if halves is None:
        order = stream(seed, "tci.split_half").permutation(len(sources))
        halves = [[sources[index] for index in half] for half in np.array_split(order, 2)]
    chosen = [source_labels(design, half) for half in halves]
    if len(chosen) != 2 or not all(chosen) or set(chosen[0]) & set(chosen[1]):
        raise InputError(
            f"A split needs two lists of sources, neither empty and with none in common; these are "
            f"{chosen}. The design has {listing(sources, 20)}."
        )
    if isinstance(response, xr.DataArray):
        require_free_names(["split"], {*response.dims, *response.coords}, "the response")
    fits = [
        estimate(
            response,
            design,
            lags=lags,
            lag_step=lag_step,
            exclude_sources={*sources} - {*half},
            exclude_times=exclude_times,
            n_null=n_null,
            seed=seed,
            method=method,
            interval=interval,
            measurement=measurement,
        )
        for half in chosen
    ]
    result = xr.concat(
        fits, "split", data_vars="all", coords="minimal", compat="override", join="exact"
    )
    parameters = recorded_parameters(fits[0]) | {"exclude_sources": [], "halves": chosen}
    result = result.assign_coords(split=_SPLIT.of([1, 2]))
    return result.assign_attrs(provenance("tci.split_half", parameters))
