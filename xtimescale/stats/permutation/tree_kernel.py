"""The clusters of a map at every threshold at once, from one sort and a union-find.

Points join from the highest down. Each becomes a node that stands for its cluster, from its own
height down to that of the next point to join the cluster, which is its parent.
"""

import numpy as np

from xtimescale._core.arrays import Floats, Integers
from xtimescale._core.execution.jit import kernel


@kernel
def sort_keys(heights: Floats, index: int) -> Integers:
    """Return keys that fall as heights rise, for those above 0: their bits, inverted.

    The point's position takes the place of the bits in the mask `index`.
    """
    bits, keys, count = heights.view(np.int64), np.empty(len(heights), np.int64), 0
    for point in range(len(bits)):
        keys[np.uint64(count)] = ~(bits[point] & ~index | point)
        count += heights[point] > 0
    return keys[:count]


@kernel
def merge_tree(
    order: Integers,
    values: Floats,
    shape: tuple[int, ...],
    starts: Integers,
    steps: Integers,
) -> tuple[Integers, Integers]:
    """Return each node's parent (-1 for none) and its cluster's size, by place in `order`.

    Parameters
    ----------
    order
        The points to join, as positions in `values`. Only those of one sign join one another.
    values : (point,)
        The map, flattened from `shape`, which has at least one axis.
    starts, steps
        For each position along each axis in turn, from the last axis: where its steps begin in
        `steps`, which are the distances to its neighbours in the flattened map.
    """
    n = len(order)
    # Reading these here, in one go, spares the loop a wait for memory at every point.
    signs = np.empty(n, np.int8)
    for node in range(n):
        signs[node] = 2 * (values[order[node]] > 0) - 1
    # Only peaks start a cluster, so their tables are small enough to stay in the cache.
    peak = np.zeros(len(values), np.uint32)  # One in the point's cluster, from 1.
    parent, size = np.full(n, -1, np.int32), np.empty(n, np.int32)
    # Each peak names its cluster directly, with the sign, and a cluster's peaks form a ring.
    cluster, ring = np.empty(n + 1, np.int32), np.empty(n + 1, np.uint32)
    newest, members = np.empty(n + 1, np.uint32), np.empty(n + 1, np.int32)
    n_peaks, cluster[0] = 0, 0
    for node in range(n):
        point, sign = order[node], signs[node]
        # Whether a neighbour has joined is a coin toss, so they are read without branching: for
        # the highest and lowest of their clusters, which are merged until they are the same.
        while True:
            highest, below_lowest = np.int32(0), np.uint32(2**32 - 1)
            rest, first = np.uint32(point), 0
            for axis in range(len(shape) - 1, -1, -1):
                length = np.uint32(shape[axis])
                row = np.uint32(first + (rest % length if axis else rest))
                rest, first = np.uint32(rest // length), first + shape[axis]
                # Unsigned indices spare the check for negative ones.
                step, stop = np.uint64(starts[row]), np.uint64(starts[np.uint32(row + 1)])
                while step < stop:
                    found = np.int32(cluster[peak[np.uint32(point + steps[step])]] * sign)
                    highest = max(highest, found)
                    below_lowest = min(below_lowest, np.uint32(found - 1))
                    step += np.uint64(1)
            if below_lowest + 1 >= highest:
                break
            ours, theirs = np.uint32(highest), np.uint32(below_lowest + 1)
            # The smaller is renamed, so no peak is renamed more than log2(n) times.
            if members[ours] < members[theirs]:
                ours, theirs = theirs, ours
            parent[newest[theirs]] = node
            members[ours] += members[theirs]
            ring[ours], ring[theirs] = ring[theirs], ring[ours]
            renamed = ring[ours]
            while cluster[renamed] != cluster[ours]:
                cluster[renamed] = cluster[ours]
                renamed = ring[renamed]
        if highest:
            ours = np.uint32(highest)
            parent[newest[ours]] = node
        else:
            n_peaks += 1
            ours = np.uint32(n_peaks)
            cluster[ours], ring[ours], members[ours] = sign * n_peaks, ours, 0
        members[ours] += 1
        peak[point], newest[ours], size[node] = ours, node, members[ours]
    return parent, size


@kernel
def integrate(parent: Integers, size: Integers, area: Floats, weight: Floats) -> Floats:
    """Sum `weight[size]` times the drop in `area`, from each node down through its ancestors."""
    scores = np.empty(len(parent))
    for node in range(len(parent) - 1, -1, -1):
        below = parent[node]
        if below < 0:
            scores[node] = weight[size[node]] * area[node]
        else:
            scores[node] = weight[size[node]] * (area[node] - area[below]) + scores[below]
    return scores


@kernel
def last_ancestors(parent: Integers) -> Integers:
    """Name each node's whole cluster by the node that joined it last."""
    last = np.empty_like(parent)
    for node in range(len(parent) - 1, -1, -1):
        last[node] = node if parent[node] < 0 else last[parent[node]]
    return last
