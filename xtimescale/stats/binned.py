"""A statistic in bins of another variable, such as distance, with bootstrap intervals."""

from collections import defaultdict
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xtimescale._core.arrays import Array, ArrayLike, Floats, Integers
from xtimescale._core.dims import require_signal
from xtimescale._core.errors import InputError
from xtimescale._core.execution.cancellation import stop_if_cancelled
from xtimescale._core.execution.channels import map_channels
from xtimescale._core.options import check_values
from xtimescale._core.results import Variable, provenance
from xtimescale.stats.bootstrapping import (
    Method,
    Resampler,
    Statistic,
    checked_resampler,
    summary_variables,
)
from xtimescale.stats.cohort import cohort_of, columns_of, flattened, numbered


def binned_summary(
    data: xr.Dataset | pd.DataFrame,
    value: str,
    along: str,
    *,
    bins: ArrayLike,
    by: str | None = None,
    dim: str = "electrode",
    subject: str | None = "subject",
    statistic: Statistic = "median",
    interval: float = 0.68,
    n_resamples: int = 10_000,
    method: Method = "published",
    seed: int | None = 0,
) -> xr.Dataset:
    """Summarise the electrodes in each bin, as in Fig. 4b of Norman-Haignere et al. (2022).

    All binned electrodes are resampled together and binned again. A resample that leaves a bin
    empty is discarded for that bin. Neither the order of the rows nor their labels matter.

    Parameters
    ----------
    data
        A table with a row for each electrode, or a Dataset. Its dims other than `dim` and that of
        the subjects are carried.
    value, along
        The columns, variables or coordinates to summarise and to bin by.
    bins
        The edges, in the units of `along`. A bin holds its lower edge, and the last holds both.
    by
        Labels to split by, such as the hemisphere. They become a dim.
    dim, subject, statistic, interval, n_resamples, method, seed
        As in `bootstrap`. A DataFrame needs no `dim`.

    Returns
    -------
    xarray.Dataset
        The variables of `bootstrap` and `position`, the mean of `along` (..., by, bin).
        `n_left_out` (...) counts the values that lie in no bin or lack a label in `by`. Bins are
        numbered from 1, with the coordinates `bin_start` and `bin_stop`.

    Examples
    --------
    >>> table = pd.DataFrame({"subject": list("ababab"), "distance": [2, 5, 9, 11, 14, 20]})
    >>> table["width"] = [60, 70, 90, 100, 130, 150]
    >>> binned_summary(table, "width", "distance", bins=[0, 10, 20]).estimate.values
    array([ 70., 130.])
    """
    labels = [name for name in (subject, by) if name is not None]
    dim = "electrode" if isinstance(data, pd.DataFrame) else dim
    columns = columns_of(data, [value, along, *labels])
    columns = columns.set_coords([name for name in labels if name in columns.data_vars])
    values, places = columns[value], columns[along]
    require_signal(values, [dim], f"the variable {value!r}")
    require_signal(places, [], f"the variable {along!r}")
    edges = checked_edges(bins)
    cohort = cohort_of(values, dim, subject)
    places = places.expand_dims({d: n for d, n in cohort.sizes.items() if d not in places.dims})
    n_rows = len(cohort.owners)
    sampler = checked_resampler(
        cohort.subjects, n_rows, statistic, interval, n_resamples, method, seed
    )

    units = str(places.attrs.get("units", "1"))
    coords = {
        "bin": Variable("bin", dims=("bin",), dtype=np.int64).of(np.arange(1, len(edges))),
        "bin_start": Variable(f"least {along} of the bin", units, ("bin",)).of(edges[:-1]),
        "bin_stop": Variable(f"greatest {along} of the bin", units, ("bin",)).of(edges[1:]),
    }
    own = {"bin": len(edges) - 1}
    groups: Integers = np.zeros(n_rows, np.intp)
    if by is not None:
        names, groups = _groups(flattened(columns[by], cohort.sizes), by)
        own = {by: len(names), **own}
    outputs = {
        **summary_variables(values, sampler, tuple(own)),
        "position": Variable(f"mean {along} in the bin", units, tuple(own)),
        "n_left_out": Variable("number of values in no bin", dtype=np.int64),
    }
    if by is not None:
        if by in outputs or by in coords:
            raise InputError(f"The result needs the name {by!r}, which by= uses. Rename that.")
        coords[by] = xr.Variable(by, names)
    inputs = [array.drop_vars([by] if by else [], errors="ignore") for array in (values, places)]
    result = map_channels(
        partial(_channel, sampler, edges, cohort.owners, groups, tuple(own.values())),
        [(array, list(cohort.sizes)) for array in inputs],
        outputs,
        coords=coords,
        name="binned_summary",
    )
    parameters = {"value": value, "along": along, "bins": edges, "by": by, "subject": subject}
    attrs = provenance("stats.binned_summary", {**parameters, **sampler.parameters()})
    return result.assign_attrs(attrs)


def checked_edges(bins: ArrayLike) -> Floats:
    """Read the option `bins`: two or more rising edges."""
    edges = check_values("bins", bins, minimum=-np.inf)
    if len(edges) < 2 or not np.array_equal(edges, np.asarray(bins)):
        raise InputError(
            f"bins must be two or more rising edges, such as [0, 10, 20, 30], not {bins!r}."
        )
    return edges


def _groups(labels: Array, by: str) -> tuple[Array, Integers]:
    """Return the distinct labels, and the number of each electrode's; -1 if it has none."""
    groups: Integers
    if labels.dtype.kind in "fiub":
        distinct = np.unique(labels[~np.isnan(labels)])
        groups = np.where(np.isnan(labels), -1, np.searchsorted(distinct, labels))
    else:
        names, groups = numbered(labels, by)
        distinct = np.array(names, dtype=object)
    if not len(distinct):
        raise InputError(f"{by!r} is missing for every electrode. Fill it in, or leave out by=.")
    return distinct, groups


def _channel(
    sampler: Resampler,
    edges: Floats,
    owners: Integers,
    groups: Integers,
    shape: tuple[int, ...],
    values: Floats,
    places: Floats,
) -> dict[str, Any]:
    values, places, n_bins = values.ravel(), places.ravel(), len(edges) - 1
    # In float32, a place such as 0.7 lies below the same edge in float64.
    edges = edges.astype(places.dtype) if places.dtype.kind == "f" else edges
    cells = groups * n_bins + np.searchsorted(edges[1:-1], places, side="right")
    recorded = ~np.isnan(values)
    used = np.flatnonzero(recorded & (groups >= 0) & (places >= edges[0]) & (places <= edges[-1]))
    # Rows that tie in all of these are interchangeable, so a table needs no labels.
    used = used[np.lexsort((places[used], values[used], cells[used], owners[used]))]
    counts = sampler.counts(owners[used])
    found: dict[str, Array] = defaultdict(lambda: np.full(shape, np.nan))
    for cell, index in enumerate(np.ndindex(shape)):
        stop_if_cancelled()
        inside = cells[used] == cell
        rows = used[inside]
        summary = sampler.summarise(values[rows], owners[rows], counts[:, inside])
        summary.pop("resamples", None)
        if len(rows):
            summary["position"] = places[rows].mean(dtype=np.float64)
        for key, number in summary.items():
            found[key][index] = number
    return {**found, "n_left_out": recorded.sum() - len(used)}
