"""Where a predictor helps, and where and when a group responds to it (Brodbeck et al. 2018)."""

import math
from functools import partial

import numpy as np
import xarray as xr

from xtimescale._core.arrays import Array, Floats, float_type
from xtimescale._core.dims import require_signal
from xtimescale._core.errors import InputError
from xtimescale._core.execution.channels import map_blocks
from xtimescale._core.execution.coordinates import carried_coords, chunked_like
from xtimescale._core.options import check_number
from xtimescale._core.random import check_seed
from xtimescale._core.results import provenance, recorded_parameters, step_provenance
from xtimescale._core.time_axis import ON_SAMPLE, time_axis
from xtimescale.stats.fisher import fisher_z
from xtimescale.stats.permutation.map_tests import tfce_test
from xtimescale.stats.permutation.neighbours import Adjacency
from xtimescale.trf.measures.comparison import is_validation, score_of
from xtimescale.trf.measures.kernels import kernel_of
from xtimescale.trf.measures.rivals import stack_models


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
    width
        As in `smooth_kernel`, or None for no smoothing.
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
    test = partial(
        tfce_test,
        dim=dim,
        adjacency=adjacency,
        n_permutations=n_permutations,
        alpha=alpha,
        seed=check_seed(seed),
    )
    result = _by_feature(kernel, test) if "feature" in kernel.dims else test(kernel)
    result["effect"].attrs["long_name"] = "mean response function"
    parameters = {**recorded_parameters(result), "width": width}
    return result.assign_attrs(provenance("trf.kernel_test", parameters))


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
