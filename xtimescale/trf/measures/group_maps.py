"""Where a predictor helps, and where and when a group responds to it (Brodbeck et al. 2018)."""

import math
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xtimescale._core.arrays import Array, Floats, float_type
from xtimescale._core.dims import require_signal
from xtimescale._core.errors import InputError, warn
from xtimescale._core.execution.channels import map_blocks
from xtimescale._core.execution.coordinates import carried_coords, chunked_like
from xtimescale._core.options import check_number
from xtimescale._core.random import check_seed
from xtimescale._core.results import (
    made_by,
    provenance,
    recorded_parameters,
    require_variables,
    step_provenance,
)
from xtimescale._core.status import Status
from xtimescale._core.time_axis import ON_SAMPLE, time_axis
from xtimescale.stats.fisher import fisher_z
from xtimescale.stats.permutation.designs import PerSubject
from xtimescale.stats.permutation.map_tests import tfce_test
from xtimescale.stats.permutation.neighbours import Adjacency
from xtimescale.trf.measures.comparison import is_validation, score_of
from xtimescale.trf.measures.kernels import kernel_of
from xtimescale.trf.measures.rivals import stack_models

# Fewer values than this can all be positive by chance.
_FEWEST_POSITIVE = 10
_UNSIGNED = np.int8(Status.UNSIGNED)


def predictor_test(
    full: xr.Dataset | xr.DataArray,
    swapped: xr.Dataset | xr.DataArray,
    *,
    adjacency: Adjacency = None,
    dim: str = "subject",
    n_permutations: int = 10_000,
    alpha: float = 0.05,
    seed: int | None = 0,
) -> xr.Dataset:
    """Test where a model predicts better than one with a predictor misaligned.

    A one-tailed, paired TFCE test of Fisher's z of the scores, as in section 2.6 of Brodbeck et
    al. (2018), NeuroImage 172, 162-174.

    Parameters
    ----------
    full
        The subjects' models, or their scores (subject, source, ...). The z values are averaged
        over any `trial` or `fold` that both models have a score for.
    swapped
        The same, fitted in the same way after `xtimescale.sound.swap_halves` of one predictor.
    adjacency, dim, n_permutations, alpha, seed
        As in `xtimescale.stats.tfce_test`.

    Returns
    -------
    xarray.Dataset
        As from `tfce_test`. `effect` is the mean gain in z. Lazy if the scores are.

    Notes
    -----
    Scores on the data fitted are accepted if both models have them, which assumes that both overfit
    alike. Swapping also ends a predictor's correlation with the others, so if that is strong, boost
    with ``test=True``.

    Examples
    --------
    >>> noise = np.random.default_rng(0).normal(0.05, 0.01, size=(2, 10, 20))
    >>> full, swapped = (xr.DataArray(r, dims=("subject", "source")) for r in noise)
    >>> full[:, 5:8] += 0.04
    >>> np.flatnonzero(predictor_test(full, swapped).p_value <= 0.01).tolist()
    [5, 6, 7]
    """
    scores = {"full": score_of(full), "swapped": score_of(swapped)}
    if len(flattered := [name for name in scores if is_validation(scores[name])]) == 1:
        raise InputError(
            f"Only the {flattered[0]} model's scores come from data that it was fitted or tuned "
            "on, which raises them. Fit both with the same options."
        )
    z = fisher_z(stack_models(scores, [dim]))
    gain = z.isel(model=0) - z.isel(model=1)
    averaged = [name for name in ("trial", "fold") if name in gain.dims and name != dim]
    if averaged:
        gain = gain.sum(averaged, min_count=1) / gain.count(averaged).clip(min=1)
    # Flipping the sign of a subject's gain is the same as exchanging their two models.
    result = tfce_test(
        gain.assign_attrs(units="1"),
        dim=dim,
        adjacency=adjacency,
        tail="greater",
        n_permutations=n_permutations,
        alpha=alpha,
        seed=seed,
    )
    result["effect"].attrs["long_name"] = "mean gain in Fisher z"
    parameters = {**recorded_parameters(result), "paired": True, "average": averaged}
    return result.assign_attrs(provenance("trf.predictor_test", parameters))


def normalise_kernel(model: xr.Dataset) -> xr.DataArray:
    """Return boosted kernels in the units in which they were fitted, as in Brodbeck et al. (2018).

    The response and each predictor then have a size of 1 (section 2.5), so that neither the gain
    of the inverse at a source nor that of a subject sets the size of a kernel.

    Parameters
    ----------
    model
        From `boost`, for one subject or several.

    Returns
    -------
    xarray.DataArray
        `kernel` over `kernel_scale`, without units. Lazy if the model is.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> stimulus = xr.DataArray(rng.normal(size=1000), {"time": np.arange(1000) / 100})
    >>> model = (1e-9 * stimulus.shift(time=3, fill_value=0)).trf.boost(stimulus, lags=(0, 0.1))
    >>> round(float(normalise_kernel(model).max()), 1)
    1.0
    """
    fix = (
        "Give the Dataset that trf.boost returns; one stored without `kernel_scale` must be fitted "
        "again. For another method, scale the response with prep.zscore before the fit."
    )
    require_variables(model, ("kernel", "kernel_scale"), fix)
    kernel, scale = kernel_of(model), model["kernel_scale"]
    if made_by(kernel, "trf.normalise_kernel"):
        raise InputError(
            "The model's kernel is normalised already, and would be divided by its scale twice. "
            "Use model.kernel as it is."
        )
    result = map_blocks(_normalised, [(kernel, ["lag"]), (scale, [])], float_type(kernel.dtype))
    attrs = step_provenance(kernel, "trf.normalise_kernel", {})
    return result.assign_attrs(attrs, long_name="normalised response function", units="1")


def _normalised(kernel: Array, scale: Array) -> Floats:
    if (np.isnan(scale) & np.isfinite(kernel).any(axis=-1)).any():
        raise InputError(
            "Some kernels have no kernel_scale, as when stored models without one are joined to "
            "others. They must be fitted again."
        )
    # A predictor that never varies has a scale of 0, and a kernel of zeros.
    values: Floats = kernel / np.where(scale == 0, 1, scale)[..., np.newaxis]
    return values.astype(float_type(kernel.dtype))


def smooth_kernel(model: xr.Dataset | xr.DataArray, *, width: float = 0.05) -> xr.DataArray:
    """Smooth kernels along their lags with a centred Hamming window (Brodbeck et al. 2018).

    Parameters
    ----------
    model
        A fitted model, or a kernel (lag, ...). Of a decoder, the pattern is used.
    width
        The length of the Hamming window, in seconds. It is rounded to an odd number of lags,
        upwards from an even one, so that no latency moves. Its weights sum to 1.

    Returns
    -------
    xarray.DataArray
        The smoothed kernel. Lags outside the kernel count as 0, as do NaN lags, which stay NaN.

    Examples
    --------
    >>> kernel = xr.DataArray([0, 0, 2.24, 0, 0], coords={"lag": np.arange(5) / 100})
    >>> smooth_kernel(kernel).values.round(2).tolist()
    [0.08, 0.54, 1.0, 0.54, 0.08]
    """
    kernel = kernel_of(model)
    width, axis = check_number("width", width, above=True), time_axis(kernel, "lag")
    length = 2 * math.floor(width * axis.rate / 2 + ON_SAMPLE) + 1
    if not 3 <= length <= axis.size:
        raise InputError(
            f"width={width:g} s covers {length} of the kernel's {axis.size} lags at "
            f"{axis.rate:g} Hz. It must be in seconds, and cover from 3 lags to all of them."
        )
    smooth = partial(_smoothed, weights=np.hamming(length) / np.hamming(length).sum())
    result = map_blocks(smooth, [(kernel, ["lag"])], float_type(kernel.dtype))
    parameters = {"width": width, "n_lags": length}
    return result.assign_attrs(step_provenance(kernel, "trf.smooth_kernel", parameters))


def _smoothed(kernel: Array, weights: Floats) -> Floats:
    from scipy.ndimage import convolve1d

    missing = np.isnan(kernel)
    # Rescaling the window where it overhangs an end would pull nearby peaks towards that end.
    values = convolve1d(np.where(missing, 0, kernel).astype(np.float64), weights, mode="constant")
    return np.where(missing, np.nan, values).astype(float_type(kernel.dtype))


def kernel_test(
    model: xr.Dataset | xr.DataArray,
    *,
    adjacency: Adjacency = None,
    width: float | None = 0.05,
    dim: str = "subject",
    covariate: PerSubject = None,
    groups: PerSubject = None,
    conditions: str | None = None,
    n_permutations: int = 10_000,
    alpha: float = 0.05,
    seed: int | None = 0,
) -> xr.Dataset:
    """Test where and when a group's smoothed kernels differ from 0, for each feature on its own.

    A two-tailed TFCE test, as in section 2.7 of Brodbeck et al. (2018), NeuroImage 172, 162-174.
    The p-values are corrected for sources and lags, and not for the number of features.

    Parameters
    ----------
    model
        The subjects' models, or their kernels (subject, source, lag), with or without `feature`.
        The paper's are those of `normalise_kernel`. Kernels without any negative value get a
        warning and the status `unsigned`, since absolute values differ from 0 even for noise.
    width
        As in `smooth_kernel`, or None for no smoothing.
    covariate, groups, conditions
        As in `xtimescale.stats.tfce_test`, for a correlation or an F test in place of the test
        against 0. These may be given absolute kernels.
    adjacency, dim, n_permutations, alpha, seed
        As in `xtimescale.stats.tfce_test`.

    Returns
    -------
    xarray.Dataset
        As from `tfce_test`, with `feature` on every variable. `effect` is the mean smoothed
        kernel. The numbers in `cluster` run on from feature to feature. Lazy if the kernels are.

    Examples
    --------
    >>> noise = np.random.default_rng(0).normal(size=(10, 30))
    >>> kernel = xr.DataArray(noise, {"lag": np.arange(30) / 100}, ("subject", "lag"))
    >>> kernel[:, 12] -= 8
    >>> result = kernel_test(kernel)
    >>> float(result.effect.where(result.p_value <= 0.05).idxmin("lag"))
    0.12
    """
    kernel = kernel_of(model) if width is None else smooth_kernel(model, width=width)
    if dim == "feature":
        raise InputError("Each feature has its own test, so dim='feature' cannot be tested across.")
    against_zero = covariate is None and groups is None and conditions is None
    test = partial(
        _signed_test if against_zero else tfce_test,
        dim=dim,
        covariate=covariate,
        groups=groups,
        conditions=conditions,
        adjacency=adjacency,
        n_permutations=n_permutations,
        alpha=alpha,
        seed=check_seed(seed),
    )
    apart = "feature" in kernel.dims and conditions != "feature"
    result = _by_feature(kernel, test) if apart else test(kernel)
    if against_zero:
        result["effect"].attrs["long_name"] = "mean response function"
    parameters = {**recorded_parameters(result), "width": width}
    return result.assign_attrs(provenance("trf.kernel_test", parameters))


def _signed_test(kernel: xr.DataArray, **options: Any) -> xr.Dataset:
    """Test against 0, and flag kernels that have lost their sign.

    The values tell, since no attribute records `abs`. The test itself reads them through the
    check, so a lazy result warns whichever of its variables is computed.
    """
    checked = map_blocks(_questioned, [(kernel, kernel.dims)], kernel.dtype)
    result = tfce_test(checked.assign_attrs(kernel.attrs), **options)
    status = result["status"]
    flagged = (status.data == Status.OK) & _is_unsigned(kernel.data)
    return result.assign(status=status.copy(data=np.where(flagged, _UNSIGNED, status.data)))


def _is_unsigned(values: Any) -> Any:
    above, below = (values > 0).sum(), (values < 0).sum()
    return (np.minimum(above, below) == 0) & (above + below >= _FEWEST_POSITIVE)


def _questioned(values: Array) -> Array:
    if _is_unsigned(values):
        warn(
            "No kernel has a negative value, or none a positive one, as after abs() or a norm. "
            "Such values differ from 0 for noise too, so nearly every point will be significant, "
            "and the status is unsigned. Test the signed kernels, or compare with groups= or "
            "conditions=."
        )
    return values


def _by_feature(kernel: xr.DataArray, test: partial[xr.Dataset]) -> xr.Dataset:
    require_signal(kernel, ["feature"], "the kernel")
    along = [name for name, coord in kernel.coords.items() if "feature" in coord.dims]
    results = [test(one) for one in kernel.drop_vars(along).transpose("feature", ...)]
    variables = {
        name: xr.Variable.concat([result[name].variable for result in results], "feature")
        for name in results[0].data_vars
    }
    # With numbers that start anew, cluster_table would join the clusters of different features.
    cluster = variables["cluster"]
    counts = cluster.max(cluster.dims[1:])
    numbers = (cluster + (counts.cumsum("feature") - counts)).where(cluster > 0, 0)
    variables["cluster"] = cluster.copy(data=numbers.data.astype(cluster.dtype))
    coords = chunked_like(carried_coords(kernel, cluster.dims), {"feature": 1})
    return xr.Dataset(variables, coords, results[0].attrs)
