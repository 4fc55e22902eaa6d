"""Where a map differs from 0, or from another: by TFCE, by cluster mass, or point by point."""

import numpy as np
import pandas as pd
import xarray as xr

from xtimescale._core.arrays import Array, Floats
from xtimescale._core.dims import require_signal
from xtimescale._core.execution.coordinates import carried_coords, chunked_like
from xtimescale._core.execution.graphs import task, whole
from xtimescale._core.options import check_choice, check_number
from xtimescale._core.results import Variable, provenance, require_variables
from xtimescale.stats.permutation.correction import run_test
from xtimescale.stats.permutation.designs import PerSubject, checked_design
from xtimescale.stats.permutation.neighbours import Adjacency, is_scale, neighbours_of
from xtimescale.stats.permutation.statistics import (
    ClusterMass,
    Enhancement,
    Height,
    Statistic,
    signed_map,
)
from xtimescale.stats.tails import Tail

_TFCE = Variable("threshold-free cluster enhancement")


def tfce_test(
    data: xr.DataArray,
    other: xr.DataArray | None = None,
    *,
    dim: str = "subject",
    adjacency: Adjacency = None,
    paired: bool | None = None,
    welch: bool = False,
    covariate: PerSubject = None,
    groups: PerSubject = None,
    conditions: str | None = None,
    tail: Tail = "two",
    extent_power: float = 0.5,
    height_power: float = 2.0,
    n_permutations: int = 10_000,
    alpha: float = 0.05,
    seed: int | None = 0,
) -> xr.Dataset:
    """Test a map across subjects, by threshold-free cluster enhancement (TFCE) of its t values.

    The defaults are those of Brodbeck et al. (2018), NeuroImage 172, 162-174, after Smith and
    Nichols (2009). The integral over thresholds is exact, so there is no step to choose.

    Parameters
    ----------
    data : (subject, ...)
        All other dims make up the map. A subject with NaN at a point is left out there.
    other : (subject, ...)
        What `data` is compared with. Without it, the mean is tested against 0.
    dim
        The dim of the independent observations.
    adjacency
        For a dim, a matrix that is not 0 between neighbours, or None for no neighbours. A sparse
        matrix is matched by position, and a DataArray by label. Along any other dim, consecutive
        entries are neighbours.
    paired
        Needed with `other`: True for the same subjects, and False for two groups.
    welch
        For two groups, whether each keeps its own variance in t.
    covariate : (subject,)
        A number for each subject, or the name of a coordinate that holds them. Its Pearson
        correlation with `data` is tested, and is the `effect`.
    groups : (subject,)
        Each subject's group, or the name of such a coordinate, for a one-way F test.
    conditions
        The dim of the conditions that every subject has, for a repeated-measures F test.
    tail
        "two", or "greater" or "less" for `data` being above or below, or for a positive or a
        negative correlation. F has no direction.
    extent_power, height_power
        E and H of the integral of ``extent(h)**E * h**H``.
    n_permutations
        Distinct sign flips or regroupings. If there are no more than that, all are used.
    alpha
        The level at which significant points are numbered in `cluster`.
    seed
        With the subjects' labels, it fixes the permutations.

    Returns
    -------
    xarray.Dataset
        `t`, `tfce` with the sign of t, `p_value` corrected for the whole map, `cluster`, `effect`,
        `df` and `status` (...); `null_maximum` (permutation). Lazy if the data are. An F test has
        `f` instead of `t`, and also `df_effect`. Its `effect` is (partial) eta squared.

    Notes
    -----
    One sample and pairs must be symmetric about 0 under the null. The entries along `dim` must be
    independent, which one patient's electrodes are not. A subject who lacks one condition at a
    point is left out there in all. There is no way to adjust for a second variable, or to test two
    factors. Extent is a count of points, so finely sampled regions gain power.

    For sensors, take ``matrix, names = mne.channels.find_ch_adjacency(info, "eeg")``, and test
    ``data.sel(electrode=names)``. Each worker holds all subjects' maps in float64. The attribute
    `parameters` records how many permutations were used, and whether that was `exact`.

    Examples
    --------
    >>> noise = np.random.default_rng(0).normal(size=(12, 30))
    >>> data = xr.DataArray(noise, dims=("subject", "lag"))
    >>> data[:, 10:14] += 2
    >>> np.flatnonzero(tfce_test(data, n_permutations=199).p_value <= 0.01).tolist()
    [10, 11, 12, 13]
    """
    powers = _powers(extent_power, height_power)
    return run_test(
        "tfce_test",
        checked_design(
            data,
            other,
            dim,
            paired,
            welch,
            covariate=covariate,
            groups=groups,
            conditions=conditions,
        ),
        lambda neighbours: Enhancement(neighbours, **powers),
        {"tfce": _TFCE},
        powers,
        adjacency=adjacency,
        tail=tail,
        n_permutations=n_permutations,
        alpha=alpha,
        seed=seed,
    )


def cluster_test(
    data: xr.DataArray,
    other: xr.DataArray | None = None,
    *,
    dim: str = "subject",
    adjacency: Adjacency = None,
    paired: bool | None = None,
    welch: bool = False,
    covariate: PerSubject = None,
    groups: PerSubject = None,
    conditions: str | None = None,
    tail: Tail = "two",
    threshold: float | None = None,
    n_permutations: int = 10_000,
    alpha: float = 0.05,
    seed: int | None = 0,
) -> xr.Dataset:
    """Test a map across subjects, by the sum of t over each cluster (Maris and Oostenveld 2007).

    A p-value is that of a whole cluster. It does not say where or when an effect begins.

    Parameters
    ----------
    data, other, dim, adjacency, paired, welch, tail, n_permutations, alpha, seed
        As in `xtimescale.stats.tfce_test`.
    covariate, groups, conditions
        As there, for a correlation or an F test.
    threshold
        The size of t or F that a point must exceed to be in a cluster. By default, that of an
        uncorrected p of 0.05 with all subjects.

    Returns
    -------
    xarray.Dataset
        As from `tfce_test`, with each point's cluster's `mass` instead of `tfce`.

    Examples
    --------
    >>> noise = np.random.default_rng(0).normal(size=(12, 30))
    >>> data = xr.DataArray(noise, dims=("subject", "lag"))
    >>> data[:, 10:14] += 2
    >>> np.flatnonzero(cluster_test(data, n_permutations=199).p_value <= 0.01).tolist()
    [10, 11, 12, 13]
    """
    from scipy.special import fdtri, stdtrit

    comparison = checked_design(
        data, other, dim, paired, welch, covariate=covariate, groups=groups, conditions=conditions
    )
    if threshold is None and comparison.statistic == "F":
        threshold = float(fdtri(comparison.df_effect, comparison.df, 0.95))
    elif threshold is None:
        threshold = float(stdtrit(comparison.df, 0.975 if tail == "two" else 0.95))
    least = check_number("threshold", threshold)
    return run_test(
        "cluster_test",
        comparison,
        lambda neighbours: ClusterMass(neighbours, least),
        {"mass": Variable(f"sum of {comparison.statistic} over the cluster")},
        {"threshold": least},
        adjacency=adjacency,
        tail=tail,
        n_permutations=n_permutations,
        alpha=alpha,
        seed=seed,
    )


def max_t_test(
    data: xr.DataArray,
    other: xr.DataArray | None = None,
    *,
    dim: str = "subject",
    adjacency: Adjacency = None,
    paired: bool | None = None,
    welch: bool = False,
    covariate: PerSubject = None,
    groups: PerSubject = None,
    conditions: str | None = None,
    tail: Tail = "two",
    n_permutations: int = 10_000,
    alpha: float = 0.05,
    seed: int | None = 0,
) -> xr.Dataset:
    """Test each point of a map across subjects, against the greatest t of permuted maps.

    Parameters
    ----------
    data, other, dim, paired, welch, tail, n_permutations, alpha, seed
        As in `xtimescale.stats.tfce_test`.
    covariate, groups, conditions
        As there, for a correlation or an F test.
    adjacency
        Only groups the significant points in `cluster`.

    Returns
    -------
    xarray.Dataset
        As from `tfce_test`, without `tfce`.

    Examples
    --------
    >>> noise = np.random.default_rng(0).normal(size=(12, 30))
    >>> data = xr.DataArray(noise, dims=("subject", "lag"))
    >>> data[:, 10:14] += 2
    >>> np.flatnonzero(max_t_test(data, n_permutations=199).p_value <= 0.01).tolist()
    [10, 11, 12, 13]
    """
    return run_test(
        "max_t_test",
        checked_design(
            data,
            other,
            dim,
            paired,
            welch,
            covariate=covariate,
            groups=groups,
            conditions=conditions,
        ),
        lambda _: Height(),
        {},
        {},
        adjacency=adjacency,
        tail=tail,
        n_permutations=n_permutations,
        alpha=alpha,
        seed=seed,
    )


def tfce(
    t: xr.DataArray,
    *,
    adjacency: Adjacency = None,
    tail: Tail = "two",
    extent_power: float = 0.5,
    height_power: float = 2.0,
) -> xr.DataArray:
    """Enhance one map of any statistic, without testing it.

    Parameters
    ----------
    t
        The map, over all of its dims. NaN and infinite points are holes in it, and give NaN.
    adjacency, tail, extent_power, height_power
        As in `xtimescale.stats.tfce_test`.

    Returns
    -------
    xarray.DataArray
        The scores, with the sign of `t`. Lazy if that is.

    Examples
    --------
    >>> tfce(xr.DataArray([0, 2, 2, 2, 2, 0], dims="lag")).values.round(3).tolist()
    [0.0, 5.333, 5.333, 5.333, 5.333, 0.0]
    """
    require_signal(t, [str(dim) for dim in getattr(t, "dims", ())], "the map")
    check_choice("tail", tail, ("two", "greater", "less"))
    powers = _powers(extent_power, height_power)
    statistic = Enhancement(neighbours_of(t, adjacency), **powers)
    if t.chunks is None:
        scores = _enhanced(statistic, t.values, tail)
    else:
        import dask.array

        scores = dask.array.from_delayed(
            task(_enhanced, statistic, whole(t.data), tail), t.shape, float
        )
    attrs = {**_TFCE.attributes(), **provenance("stats.tfce", {**powers, "tail": tail})}
    return xr.DataArray(scores, chunked_like(carried_coords(t, t.dims), {}), t.dims, "tfce", attrs)


def cluster_table(result: xr.Dataset) -> pd.DataFrame:
    """List the significant clusters of a test, the strongest first.

    Parameters
    ----------
    result
        From `tfce_test`, `cluster_test` or `max_t_test`. A lazy one is computed.

    Returns
    -------
    pandas.DataFrame
        By the number in `result.cluster`: `n_points`, the least `p_value`, `sum_t` and `peak_t`;
        each coordinate at the peak, as in `peak_lag`; and the ends along times and frequencies,
        as in `lag_start` and `lag_stop`. It has no rows if nothing is significant. An F test
        gives `sum_f` and `peak_f`.

    Examples
    --------
    >>> import xtimescale as xt
    >>> noise = np.random.default_rng(0).normal(size=(12, 30))
    >>> data = xr.DataArray(noise, {"lag": np.arange(30) / 100}, ("subject", "lag"))
    >>> data[:, 10:14] += 2
    >>> table = cluster_table(xt.stats.tfce_test(data, n_permutations=199, alpha=0.01))
    >>> table.loc[1, ["n_points", "lag_start", "lag_stop"]].tolist()
    [4.0, 0.1, 0.13]
    """
    statistic = "f" if isinstance(result, xr.Dataset) and "df_effect" in result else "t"
    needed = [statistic, "p_value", "cluster"]
    fix = "A table of clusters needs the Dataset from tfce_test, cluster_test or max_t_test."
    require_variables(result, needed, fix)
    maps = result[needed].compute()
    sizes = dict(maps["cluster"].sizes)
    points = np.flatnonzero(maps["cluster"].values > 0)

    def at_points(name: object) -> np.ndarray[tuple[int, ...], np.dtype[np.generic]]:
        return np.asarray(maps[name].variable.set_dims(sizes).values.flat[points])

    frame = pd.DataFrame({name: at_points(name) for name in needed})
    clusters = frame.groupby("cluster")
    peaks = frame[statistic].abs().groupby(frame["cluster"]).idxmax().to_numpy(np.intp)
    table = clusters.agg(n_points=(statistic, "size"), p_value=("p_value", "min"))
    table[f"sum_{statistic}"] = clusters[statistic].sum()
    table[f"peak_{statistic}"] = frame[statistic].to_numpy()[peaks]
    for name in dict.fromkeys([*sizes, *(key for key, c in maps.coords.items() if c.ndim)]):
        values = at_points(name)
        table[f"peak_{name}"] = values[peaks]
        if name in sizes and is_scale(name, values.dtype):
            along = pd.Series(values).groupby(frame["cluster"])
            table[f"{name}_start"], table[f"{name}_stop"] = along.min(), along.max()
    return table


def _powers(extent_power: float, height_power: float) -> dict[str, float]:
    return {
        "extent_power": check_number("extent_power", extent_power),
        "height_power": check_number("height_power", height_power),
    }


def _enhanced(statistic: Statistic, t: Array, tail: Tail) -> Floats:
    flat = np.where(np.isfinite(t), t, np.nan).astype(np.float64).ravel()
    return signed_map(statistic, flat, tail).reshape(t.shape)
