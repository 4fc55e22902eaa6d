"""Contiguous clusters of sources with similar time courses.

Ward's method finds the clusters. The inverse spreads one current over several of them, so halos are
then removed and the clusters that are alike are merged.
"""

from collections.abc import Iterable
from itertools import chain
from typing import Any

import numpy as np
import xarray as xr

from xtimescale._core.arrays import Array, Floats, Integers
from xtimescale._core.errors import InputError, listing, warn
from xtimescale._core.results import Variable, origin_of, provenance, require_variables
from xtimescale.brain.groups.halos import ALIKE, Clusters, correlations, halo_flags
from xtimescale.brain.groups.responses import (
    check_share,
    labelled_groups,
    one_grouping,
    significant_responses,
)
from xtimescale.brain.surfaces import check_length

_CLUSTER = ("cluster",)
_LABEL = Variable("number of the source's cluster, or 0", dims=("source",), dtype=np.int64)
_SHARE = Variable("the cluster's share of the total sum of squares", dims=_CLUSTER)
_MERGED = Variable("number of clusters merged into this one", dims=_CLUSTER, dtype=np.int64)
_REMAINING = Variable("greatest gain of a split that was not made", dims=_CLUSTER)


def cluster_sources(
    response: xr.Dataset | xr.DataArray,
    *,
    alpha: float = 0.05,
    max_distance: float = 0.01,
    min_gain: float = 0.01,
) -> xr.Dataset:
    """Group nearby sources by the size of their responses over time, by Ward's method.

    As in section 2.7.1 of Brodbeck et al. (2018), NeuroImage 172, 162-174. Halos are flagged;
    `merge_clusters` removes them. The number of clusters depends on the values, so a lazy input is
    computed.

    Parameters
    ----------
    response
        One feature of the result of `xtimescale.trf.kernel_test`. Or a mean response (source, lag)
        that is 0 or NaN where not significant. The sources need `x`, `y` and `z` in metres.
    alpha
        Values of a test whose p is above this are set to 0.
    max_distance
        Clusters can join only if they have sources this close, in metres and in a straight line.
    min_gain
        Splitting stops when it would lower the squared error by less than this share of the sum
        of all squared values.

    Returns
    -------
    xarray.Dataset
        `label` (source), 0 without a response; `weight` (cluster, source), each source's norm over
        the greatest in its cluster; `time_course` (cluster, lag), the mean absolute response with
        those weights. Along `cluster`, from the highest peak down: `peak_lag`, `peak_amplitude`,
        `n_sources`, `share`, `remaining_gain`, the paper's flags `weak` and `similar_to`, and
        `halo` and `halo_of`. There are no clusters if nothing is significant.

    Notes
    -----
    Sources that no chain of links connects are never joined. On fsaverage, 10 mm connects ico-4,
    and ico-3 needs 15 mm. A large split can lie behind a small one: if `remaining_gain` is above
    `min_gain`, lower that.

    A halo's strongest source is within 50 mm of a stronger cluster in its hemisphere. Its peak is
    at most 60% of that cluster's, or 75% for a ring around it. Each of its peaks coincides with a
    higher one nearby. These limits are ours. Of the paper's flags, `weak` marks a peak over one
    standard deviation below the clusters' mean, and `similar_to` a cluster with r above 0.9.

    Examples
    --------
    >>> values = [[0, 4, 0, 0], [0, -4, 0, 0], [0, 0, 3, 0], [0, 0, 3, 0], [0, 0, 0, 0]]
    >>> place = {"x": ("source", 0.005 * np.arange(5)), "y": 0.0, "z": 0.0}
    >>> response = xr.DataArray(values, {"lag": np.arange(4) / 10, **place}, ("source", "lag"))
    >>> clusters = cluster_sources(response)
    >>> clusters.label.values.tolist(), clusters.peak_lag.values.tolist()
    ([1, 1, 2, 2, 0], [0.1, 0.2])
    """
    max_distance = check_length("max_distance", max_distance)
    min_gain = check_share("min_gain", min_gain)
    responses = significant_responses(response, alpha)
    positions = _positions(responses.masked)
    links = links_within(positions, max_distance)
    _question_sparse(links, max_distance)
    rows, values = responses.rows, np.abs(responses.values)
    links, norms = links[rows][:, rows], np.linalg.norm(values, axis=1)

    labels, remaining = _ward_labels(values, links, min_gain)
    maps = (labels == np.arange(len(remaining))[:, None]) * norms
    maps /= maps.max(axis=1, keepdims=True, initial=0)
    courses = maps @ values / maps.sum(axis=1, keepdims=True)
    order = np.argsort(-courses.max(axis=1), kind="stable")
    maps, courses, labels = maps[order], courses[order], np.argsort(order)[labels]

    sides = _sides(responses.masked)[rows]
    variables = {
        "label": _LABEL.of(responses.everywhere(labels + 1)),
        "share": _SHARE.of(np.bincount(labels, norms**2) / np.sum(norms**2)),
        "remaining_gain": _REMAINING.of(remaining[order]),
        **halo_flags(
            Clusters(courses, labels, norms, positions[rows], sides), links, responses.rate
        ),
    }
    parameters = {"max_distance": max_distance, "min_gain": min_gain}
    method = "brain.cluster_sources"
    return responses.result("cluster", maps, courses, variables, method, parameters)


def merge_clusters(
    clusters: xr.Dataset,
    *,
    max_gap: float = 0.03,
    merge: Iterable[Iterable[int]] | None = None,
) -> xr.Dataset:
    """Remove the halos, and merge the nearby clusters that share a time course.

    The last step of section 2.7.1 of Brodbeck et al. (2018), NeuroImage 172, 162-174, who judged
    by eye. From the highest peak down, a cluster takes in those of its hemisphere whose time course
    correlates with its own by more than 0.9.

    Parameters
    ----------
    clusters
        From `cluster_sources`. To overrule a flag, change its variable `halo`.
    max_gap
        Clusters merge only if they have sources this close, in metres and in a straight line.
    merge
        Your own choice instead, as in ``[[1, 4], [2, 3]]``. With ``[]``, nothing is merged.

    Returns
    -------
    xarray.Dataset
        `label`, `weight`, `time_course`, `peak_lag`, `peak_amplitude`, `n_sources` and `share`, as
        from `cluster_sources`, and `n_merged` (cluster). A merged cluster keeps the lowest of its
        numbers. The sources of halos have the label 0.

    Examples
    --------
    >>> values = [[0, 4, 0, 0], [0, 0, 0, 0], [0, -3.5, 0, 0], [0, 0, 3, 0]]
    >>> place = {"x": ("source", 0.008 * np.arange(4)), "y": 0.0, "z": 0.0}
    >>> response = xr.DataArray(values, {"lag": np.arange(4) / 10, **place}, ("source", "lag"))
    >>> clusters = cluster_sources(response)
    >>> clusters.label.values.tolist(), merge_clusters(clusters).label.values.tolist()
    ([1, 0, 2, 3], [1, 0, 1, 3])
    """
    max_gap = check_length("max_gap", max_gap)
    fix = "Give the Dataset that cluster_sources returns."
    require_variables(clusters, ("cluster", "weight", "time_course", "share", "halo"), fix)
    found = one_grouping(clusters, "cluster")
    if found["halo"].dtype != bool:
        raise InputError(f"`halo` holds {found['halo'].dtype}, and True or False is needed.")
    kept = found.isel(cluster=~found["halo"].values).sortby("cluster")
    numbers, weights, courses = (kept[name].values for name in ("cluster", "weight", "time_course"))
    groups = _alike(kept, max_gap) if merge is None else _chosen(merge, numbers.tolist())
    member = groups == np.unique(groups)[:, None]

    # A cluster's share is the sum of its sources' squared norms, which restores their scale.
    norms = weights * np.sqrt(kept["share"].values / (weights**2).sum(axis=1))[:, None]
    parts = member * norms.sum(axis=1)
    maps, courses = member @ norms, parts @ courses / parts.sum(axis=1, keepdims=True)
    maps /= maps.max(axis=1, keepdims=True, initial=0)
    numbers = numbers[np.unique(groups)]
    variables = {
        "label": _LABEL.of(numbers @ (maps > 0)),
        "share": _SHARE.of(member @ kept["share"].values),
        "n_merged": _MERGED.of(member.sum(axis=1)),
    }
    parameters = {
        "max_gap": max_gap if merge is None else None,
        "halos": found["cluster"].values[found["halo"].values],
        "merged": [kept["cluster"].values[row] for row in member if row.sum() > 1],
        "input": origin_of(clusters),
    }
    units = str(found["time_course"].attrs.get("units", "1"))
    like = found["source"].broadcast_like(found["lag"])
    result = labelled_groups("cluster", numbers, maps, courses, units, like, variables)
    return result.assign_attrs(provenance("brain.merge_clusters", parameters))


def _alike(clusters: xr.Dataset, max_gap: float) -> Integers:
    """Return, for each cluster, the position of the first one of those that it is merged with."""
    member, sides = clusters["weight"].values > 0, _sides(clusters)
    side = sides[clusters["weight"].values.argmax(axis=1)]
    links = links_within(_positions(clusters), max_gap)
    near = member @ (links @ member.T) > 0
    alike = (correlations(clusters["time_course"].values) > ALIKE) & (side == side[:, None])
    groups = np.full(len(member), -1)
    for first in range(len(member)):
        joining = (np.arange(len(member)) == first) & (groups < 0)
        # Each must be like the first, or a chain of small delays would join distinct responses.
        while joining.any():
            groups[joining] = first
            joining = alike[first] & (groups < 0) & near[groups == first].any(axis=0)
    return groups


def _chosen(merge: Any, numbers: list[int]) -> Integers:
    """Return the same for the lists of a user."""
    try:
        lists = [[numbers.index(number) for number in group] for group in merge]
    except (TypeError, ValueError):
        raise InputError(
            f"merge={merge!r} must be lists of clusters, as in [[1, 4]]. Those that are no halos "
            f"are {listing(numbers, 20)}."
        ) from None
    if len(set(chain(*lists))) < sum(map(len, lists)):
        raise InputError(f"merge={merge!r} names a cluster twice. Join its lists into one.")
    groups = np.arange(len(numbers))
    for group in filter(None, lists):
        groups[group] = min(group)
    return groups


def _sides(sources: xr.DataArray | xr.Dataset) -> Array:
    """Return each source's hemisphere. Without that coordinate, all count as in one."""
    side = sources["hemisphere"].values if "hemisphere" in sources.coords else ""
    return np.broadcast_to(side, sources.sizes["source"])


def _positions(response: xr.DataArray | xr.Dataset) -> Floats:
    if lacking := [
        a for a in "xyz" if a not in response.coords or {*response[a].dims} - {"source"}
    ]:
        raise InputError(
            f"Clustering needs each source's position in metres, and the response has no "
            f"{listing(lacking)} along 'source' alone. Add them with .assign_coords; a group's "
            "are those of its template."
        )
    count = response.sizes["source"]
    positions = np.column_stack([np.broadcast_to(response[a].values, count) for a in "xyz"])
    if (unknown := ~np.isfinite(positions).all(axis=1)).any():
        raise InputError(
            f"The sources {listing(response['source'].values[unknown])} have no finite position. "
            "Give them one, or select the others."
        )
    if (span := np.ptp(positions, axis=0).max()) > 1:
        raise InputError(
            f"The sources' positions span {span:.3g}, and metres are needed. Divide millimetres "
            "by 1000."
        )
    return positions.astype(np.float64)


def links_within(positions: Floats, limit: float) -> Any:
    """Return the symmetric sparse matrix of the pairs that are at most `limit` apart."""
    from scipy.sparse import csr_array
    from scipy.spatial import KDTree

    # On a regular grid, rounding would decide which of the pairs exactly at the limit are linked.
    pairs = KDTree(positions).query_pairs(limit * (1 + 1e-6), output_type="ndarray")
    links = csr_array((np.ones(len(pairs)), pairs.T.astype(np.int32)), (len(positions),) * 2)
    return links + links.T


def _question_sparse(links: Any, max_distance: float) -> None:
    """Warn if even the whole source space falls apart, whatever the response."""
    from scipy.sparse.csgraph import connected_components

    n_islands, count = connected_components(links, directed=False)[0], links.shape[0]
    if n_islands > max(2, count / 50):
        warn(
            f"With max_distance={max_distance:g} m, the {count} sources fall into {n_islands} "
            "pieces that cannot join, so the clusters will be fragments. The default suits sources "
            "about 6 mm apart: give about 1.5 times their spacing."
        )


def _ward_labels(values: Floats, links: Any, min_gain: float) -> tuple[Integers, Floats]:
    """Cluster the rows of `values` (source, lag), and number the clusters from 0.

    Also returns, for each cluster, the most that one of the splits left in it would gain. Gains
    are falls in squared error, as shares of the sum of all squared values.
    """
    from scipy.sparse.csgraph import connected_components

    n_islands, island = connected_components(links, directed=False)
    total, labels = np.sum(values**2), np.zeros(len(values), np.intp)
    remaining: list[float] = []
    # Given all at once, scikit-learn would add links until the islands were connected.
    for number in range(n_islands):
        rows = np.flatnonzero(island == number)
        children, costs = _merge_tree(values[rows], links[rows][:, rows])
        own, left = _cut_tree(children, costs / total, min_gain)
        labels[rows] = len(remaining) + own
        remaining.extend(left)
    return labels, np.array(remaining)


def _merge_tree(values: Floats, links: Any) -> tuple[Integers, Floats]:
    """Return the two nodes that each merge joins, and the squared error that it adds."""
    from sklearn.cluster import ward_tree

    if len(values) == 1:
        return np.zeros((0, 2), np.intp), np.zeros(0)
    children, *_, distances = ward_tree(values, connectivity=links, return_distance=True)
    return children, distances**2 / 2


def _cut_tree(children: Integers, gains: Floats, min_gain: float) -> tuple[Integers, Floats]:
    """Undo the merges from the last one back, until one would gain less than `min_gain`."""
    n_leaves = len(children) + 1
    n_kept = 1 + int(np.flatnonzero(gains < min_gain).max(initial=-1))
    root = np.arange(n_leaves + n_kept)
    for merge in reversed(range(n_kept)):
        root[children[merge]] = root[n_leaves + merge]
    roots, labels = np.unique(root, return_inverse=True)
    remaining = np.zeros(len(roots))
    np.maximum.at(remaining, labels[n_leaves:], gains[:n_kept])
    return labels[:n_leaves], remaining
