"""Contiguous clusters of sources with similar time courses.

Ward's method finds the clusters. A *halo* is one that only echoes a stronger neighbour, whose
current the inverse has spread.
"""

from typing import Any

import numpy as np
import xarray as xr

from xtimescale._core.arrays import Floats, Integers
from xtimescale._core.errors import InputError, listing, warn
from xtimescale._core.results import Variable
from xtimescale._core.time_axis import ON_SAMPLE
from xtimescale.brain.groups.peaks import PROMINENCE, distinct_peaks
from xtimescale.brain.groups.responses import check_share, significant_responses
from xtimescale.brain.surfaces import check_length

_CLUSTER = ("cluster",)
_LABEL = Variable("number of the source's cluster, or 0", dims=("source",), dtype=np.int64)
_SHARE = Variable("the cluster's share of the total sum of squares", dims=_CLUSTER)
_REMAINING = Variable("greatest gain of a split that was not made", dims=_CLUSTER)
_WEAK = Variable("peak over one SD below the clusters' mean", dims=_CLUSTER, dtype=np.bool_)
_SIMILAR = Variable("most similar cluster if r > 0.9, or 0", dims=_CLUSTER, dtype=np.int64)
_HALO_OF = Variable("cluster of which this is a halo, or 0", dims=_CLUSTER, dtype=np.int64)
_HALO = Variable("whether the cluster is a halo", dims=_CLUSTER, dtype=np.bool_)

# The paper's limit for two time courses to be alike.
_ALIKE = 0.9
# Our numbers for its "markedly lower amplitude", and for peaks "at the time points" of others (s).
_LOWER, _SAME_TIME = 0.75, 0.02
# A local maximum below this share of a cluster's strongest source is a ripple, not a centre.
_RIPPLE = 0.5


def cluster_sources(
    response: xr.Dataset | xr.DataArray,
    *,
    alpha: float = 0.05,
    max_distance: float = 0.01,
    min_gain: float = 0.01,
) -> xr.Dataset:
    """Group nearby sources by the size of their responses over time, by Ward's method.

    As in section 2.7.1 of Brodbeck et al. (2018), NeuroImage 172, 162-174. Halos are flagged, and
    not removed. The number of clusters depends on the values, so a lazy input is computed.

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

    variables = {
        "label": _LABEL.of(responses.everywhere(labels + 1)),
        "share": _SHARE.of(np.bincount(labels, norms**2) / np.sum(norms**2)),
        "remaining_gain": _REMAINING.of(remaining[order]),
        **_halo_flags(courses, labels, norms, positions[rows], links, responses.rate),
    }
    parameters = {"max_distance": max_distance, "min_gain": min_gain}
    method = "brain.cluster_sources"
    return responses.result("cluster", maps, courses, variables, method, parameters)


def _positions(response: xr.DataArray) -> Floats:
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


def _halo_flags(
    courses: Floats, labels: Integers, norms: Floats, positions: Floats, links: Any, rate: float
) -> dict[str, xr.Variable]:
    """Flag clusters with the time courses (cluster, lag).

    `labels` counts them from 0. It, `norms`, `positions` and `links` describe each source.
    """
    heights, count = courses.max(axis=1), len(courses)
    weak = np.zeros(count, bool)
    if count > 1:
        weak = heights < heights.mean() - heights.std(ddof=1) - 1e-9 * heights.max()
    r = _correlations(courses)
    members = [np.flatnonzero(labels == number) for number in range(count)]
    spread = np.array([positions[rows].var(axis=0).sum() for rows in members])
    halo_of = np.zeros(count, np.int64)
    one, other = links.nonzero()
    summits = norms.copy()
    summits[one[norms[other] > norms[one]]] = 0
    for number, rows in enumerate(members):
        top = rows[norms[rows].argmax()]
        if summits[rows].max() >= _RIPPLE * norms[top]:
            continue
        beside = links[[top]].indices
        centres = np.unique(labels[beside[norms[beside] > norms[top]]])
        centres = centres[
            (weak[number] | (r[number, centres] > _ALIKE))
            & (spread[number] > spread[centres])
            & (heights[number] <= _LOWER * heights[centres])
        ]
        touching = np.unique(labels[links[rows].indices])
        if centres.size and _only_echoes(courses[number], courses[touching], rate):
            halo_of[number] = 1 + centres[r[number, centres].argmax()]
    similar = [1 + row.argmax() if row.max() > _ALIKE else 0 for row in r]
    return {
        "weak": _WEAK.of(weak),
        "similar_to": _SIMILAR.of(similar),
        "halo": _HALO.of(halo_of > 0),
        "halo_of": _HALO_OF.of(halo_of),
    }


def _correlations(courses: Floats) -> Floats:
    """Return Pearson's r of each pair, with 0 for a cluster and itself, and for a flat one."""
    centred = courses - courses.mean(axis=1, keepdims=True)
    norms = np.linalg.norm(centred, axis=1, keepdims=True)
    centred /= np.where(norms > 1e-12 * courses.max(axis=1, keepdims=True), norms, np.inf)
    r: Floats = centred @ centred.T
    np.fill_diagonal(r, 0)
    return r


def _only_echoes(course: Floats, others: Floats, rate: float) -> bool:
    """Return whether each peak of `course` is near a higher peak of one of the `others`."""
    peaks = [(at, other[at]) for other in others for at in distinct_peaks(other, PROMINENCE)]
    reach = _SAME_TIME * rate + ON_SAMPLE
    return all(
        any(abs(at - own) <= reach and height > course[own] for at, height in peaks)
        for own in distinct_peaks(course, PROMINENCE)
    )
