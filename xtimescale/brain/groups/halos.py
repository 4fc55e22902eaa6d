"""Halos: clusters that only echo a stronger one, whose current the inverse has spread.

With currents at right angles to a folded cortex, the spread is no smooth blob. It has side lobes on
the neighbouring folds, and masking cuts them off from the centre and shortens their time courses.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xtimescale._core.arrays import Array, Booleans, Floats, Integers
from xtimescale._core.results import Variable
from xtimescale._core.time_axis import ON_SAMPLE
from xtimescale.brain.groups.peaks import PROMINENCE, distinct_peaks

_CLUSTER = ("cluster",)
_WEAK = Variable("peak over one SD below the clusters' mean", dims=_CLUSTER, dtype=np.bool_)
_SIMILAR = Variable("most similar cluster if r > 0.9, or 0", dims=_CLUSTER, dtype=np.int64)
_HALO_OF = Variable("cluster of which this is a halo, or 0", dims=_CLUSTER, dtype=np.int64)
_HALO = Variable("whether the cluster is a halo", dims=_CLUSTER, dtype=np.bool_)

# The paper's limit for two time courses to be alike.
ALIKE = 0.9
# Our numbers for its "markedly lower amplitude": of a ring around the centre, and of a side lobe.
_RING, _LOBE = 0.75, 0.6
# How far a side lobe's strongest source may lie from the cluster that it echoes, in metres.
_REACH = 0.05
# A peak is "at the time point" of another that has fallen to no less than this share of its height
# by then, or that is within this many seconds.
_CREST, _SAME_TIME = 0.8, 0.01
# A local maximum below this share of a cluster's strongest source is a ripple, not a centre.
_RIPPLE = 0.5


@dataclass(frozen=True)
class Clusters:
    """Time courses (cluster, lag), and each source's cluster from 0, norm, place and hemisphere."""

    courses: Floats
    labels: Integers
    norms: Floats
    positions: Floats
    sides: Array


def halo_flags(clusters: Clusters, links: Any, rate: float) -> dict[str, xr.Variable]:
    """Flag clusters that are numbered from the highest peak down. `links` join their sources."""
    courses, labels, norms = clusters.courses, clusters.labels, clusters.norms
    heights, count = courses.max(axis=1), len(courses)
    weak = np.zeros(count, bool)
    if count > 1:
        weak = heights < heights.mean() - heights.std(ddof=1) - 1e-9 * heights.max()
    r, crests = correlations(courses), np.array([_crests(course, rate) for course in courses])
    members = [np.flatnonzero(labels == number) for number in range(count)]
    spread = np.array([clusters.positions[rows].var(axis=0).sum() for rows in members])
    halo_of = np.zeros(count, np.int64)
    one, other = links.nonzero()
    summits = norms.copy()
    summits[one[norms[other] > norms[one]]] = 0
    # An outer halo is measured against the source at the centre, and not against an inner halo.
    centre_height = heights.copy()
    for number, rows in enumerate(members):
        top = rows[norms[rows].argmax()]
        near = _within_reach(clusters, top)
        centres = near & (heights[number] <= _LOBE * centre_height)
        if summits[rows].max() < _RIPPLE * norms[top]:
            beside = links[[top]].indices
            uphill = np.isin(np.arange(count), labels[beside[norms[beside] > norms[top]]])
            centres |= uphill & (spread[number] > spread) & (heights[number] <= _RING * heights)
        near |= centres
        near[number:] = centres[number:] = False
        peaks = distinct_peaks(courses[number], PROMINENCE)
        echoed = crests[:, peaks] > courses[number, peaks]
        centres &= crests[:, courses[number].argmax()] > heights[number]
        if centres.any() and echoed[near].any(axis=0).all():
            centre = np.where(centres, r[number], -np.inf).argmax()
            halo_of[number], centre_height[number] = 1 + centre, centre_height[centre]
    similar = [1 + row.argmax() if row.max() > ALIKE else 0 for row in r]
    return {
        "weak": _WEAK.of(weak),
        "similar_to": _SIMILAR.of(similar),
        "halo": _HALO.of(halo_of > 0),
        "halo_of": _HALO_OF.of(halo_of),
    }


def correlations(courses: Floats) -> Floats:
    """Return Pearson's r of each pair, with 0 for a cluster and itself, and for a flat one."""
    centred = courses - courses.mean(axis=1, keepdims=True)
    norms = np.linalg.norm(centred, axis=1, keepdims=True)
    centred /= np.where(norms > 1e-12 * courses.max(axis=1, keepdims=True), norms, np.inf)
    r: Floats = centred @ centred.T
    np.fill_diagonal(r, 0)
    return r


def _within_reach(clusters: Clusters, source: int) -> Booleans:
    """Mark the clusters that have a source near this one, and in its hemisphere."""
    near = np.linalg.norm(clusters.positions - clusters.positions[source], axis=1) <= _REACH
    near &= clusters.sides == clusters.sides[source]
    return np.isin(np.arange(len(clusters.courses)), clusters.labels[near])


def _crests(course: Floats, rate: float) -> Floats:
    """Return, at each lag, the height of the distinct peak that it belongs to, or 0."""
    crests, lags = np.zeros(len(course)), np.arange(len(course))
    for at in distinct_peaks(course, PROMINENCE):
        fallen = course < _CREST * course[at]
        stretch = np.cumsum(fallen)
        same = (stretch == stretch[at]) & ~fallen
        same |= np.abs(lags - at) <= _SAME_TIME * rate + ON_SAMPLE
        crests[same] = np.maximum(crests[same], course[at])
    return crests
