"""The profiled deviance of a mixed model, with its exact first and second derivatives.

The response has covariance sigma² V, with V = I + Z R R' Z'. The root R repeats one small matrix
for each random term over its groups. By Woodbury's identity, all that is needed of V follows from
the cross products of Z, X and y, so an evaluation costs nothing per row. Rows that share no group
are independent, so Z'Z falls into blocks (the subjects, unless groups are crossed), which are
padded with zeros to one size and treated together.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from xtimescale._core.arrays import Floats, Integers
from xtimescale._core.execution.memory import require_memory


@dataclass(frozen=True)
class Point:
    """The model at given roots. `x` and `y` stand for the fixed columns and the response."""

    roots: list[Floats]
    deviance: float
    squares: float  # r' V⁻¹ r, for the residuals r of the best coefficients
    coefficients: Floats
    information: Floats  # X' V⁻¹ X
    root_zz: Floats  # (block, slot, slot): R' Z'Z
    inverse: Floats  # (block, slot, slot): (I + R' Z'Z R)⁻¹
    solved: Floats  # (block, slot, x and y): inverse R' Z'[X y]


@dataclass(frozen=True)
class Derivatives:
    """Derivatives by the lower triangles of the R R' of all terms, on which V depends linearly."""

    gradient: Floats
    hessian: Floats
    log_squares: Floats  # (parameter,)
    information: Floats  # (parameter, x, x), negated
    scores: Floats  # (block, slot): Z' V⁻¹ r
    # Inner products of I and of each derivative of V: as they are, and with X projected out.
    # They mean that only at V = I.
    traces: tuple[Floats, Floats]
    products: tuple[Floats, Floats]


class Likelihood:
    """The cross products of one data set.

    Parameters
    ----------
    xy
        (row, x and y), best with orthogonal columns.
    effects
        For each random term, its columns (row, effect).
    groups
        For each random term, the group of each row, numbered from 0 without gaps.
    reml
        Whether the likelihood is the restricted one.
    """

    def __init__(
        self, xy: Floats, effects: Sequence[Floats], groups: Sequence[Integers], reml: bool
    ) -> None:
        from scipy import sparse

        self.reml = reml
        self.n_rows, self.n_fixed = len(xy), xy.shape[1] - 1
        self.freedom = self.n_rows - reml * self.n_fixed
        self.sizes = [columns.shape[1] for columns in effects]
        self.triangles = [np.tril_indices(size) for size in self.sizes]
        # For each term: the slots (place, effect) in a block, and each group's block and place.
        self.slots: list[Integers] = []
        self.places: list[tuple[Integers, Integers]] = []
        width = 0
        for size, block in zip(self.sizes, _blocks(groups), strict=True):
            order, place = np.argsort(block, kind="stable"), np.empty_like(block)
            place[order] = np.arange(len(block)) - np.searchsorted(block[order], block[order])
            self.places.append((block, place))
            self.slots.append(width + np.arange((place.max() + 1) * size).reshape(-1, size))
            width += self.slots[-1].size
        n_blocks = int(self.places[0][0].max()) + 1
        n_parameters = sum(len(rows) for rows, _ in self.triangles)
        require_memory(
            8.0 * n_blocks * width**2 * (8 + 3 * n_parameters),
            f"A model with {width:,} random effects that are linked by their groups",
            "Use fewer groups or fewer random slopes.",
        )
        row_block = self.places[0][0][groups[0]]
        slot = np.hstack(
            [s[place[g]] for s, (_, place), g in zip(self.slots, self.places, groups, strict=True)]
        )
        values, starts = np.hstack(effects).ravel(), np.arange(len(xy) + 1) * slot.shape[1]
        local = sparse.csr_array((values, slot.ravel(), starts), (len(xy), width))
        spread = (row_block[:, None] * width + slot).ravel()
        transposed = sparse.csc_array((values, spread, starts), (n_blocks * width, len(xy)))
        self.zz = (transposed @ local).toarray().reshape(n_blocks, width, width)
        self.zxy = (transposed @ xy).reshape(n_blocks, width, -1)
        self.xy = xy.T @ xy
        # The derivative of R R' by one of its entries swaps two slots of each group, and zeroes
        # the others: multiplying by it is indexing.
        self._swap = np.zeros((n_parameters, width), dtype=np.intp)
        self._keep = np.zeros((n_parameters, width, 1))
        pairs = [
            (slots[:, a], slots[:, b])
            for slots, triangle in zip(self.slots, self.triangles, strict=True)
            for a, b in zip(*triangle, strict=True)
        ]
        for index, (first, second) in enumerate(pairs):
            self._swap[index, first], self._swap[index, second] = second, first
            self._keep[index, first] = self._keep[index, second] = 1

    def at(self, roots: Sequence[Floats]) -> Point | None:
        """Profile out the coefficients and sigma. None if rounding leaves nothing to work with."""
        width = self.zz.shape[1]
        root = np.zeros((width, width))
        for slots, small in zip(self.slots, roots, strict=True):
            root[slots[:, None, :], slots[:, :, None]] = small
        root_zz, root_zxy = root @ self.zz, root @ self.zxy
        inner = root_zz @ root.T + np.eye(width)
        try:
            diagonal = np.linalg.cholesky(inner).diagonal(axis1=1, axis2=2)
            inverse = np.linalg.inv(inner)
            solved = inverse @ root_zxy
            weighted = self.xy - (root_zxy.mT @ solved).sum(axis=0)
            pivots = np.linalg.cholesky(weighted).diagonal()
        except np.linalg.LinAlgError:
            return None
        squares, information = float(pivots[-1] ** 2), weighted[:-1, :-1]
        deviance = 2 * np.log(diagonal).sum() + 2 * self.reml * np.log(pivots[:-1]).sum()
        deviance += self.freedom * (1 + np.log(2 * np.pi * squares / self.freedom))
        coefficients = np.linalg.solve(information, weighted[:-1, -1])
        return Point(
            list(roots), deviance, squares, coefficients, information, root_zz, inverse, solved
        )

    def derivatives(self, point: Point) -> Derivatives:
        """Differentiate log|V|, log|X' V⁻¹ X| and log(r' V⁻¹ r) twice."""
        zz = self.zz - point.root_zz.mT @ point.inverse @ point.root_zz  # Z' V⁻¹ Z
        zxr = self.zxy - point.root_zz.mT @ point.solved  # Z' V⁻¹ [X r]
        zxr[..., -1] -= zxr[..., :-1] @ point.coefficients
        covariance, count = np.linalg.inv(point.information), len(self._swap)

        moved_zz = (zz[:, self._swap] * self._keep).swapaxes(0, 1)
        traces = np.einsum("ibss->i", moved_zz)
        products = moved_zz.reshape(count, -1) @ moved_zz.mT.reshape(count, -1).T

        moved = (zxr[:, self._swap] * self._keep).swapaxes(0, 1)
        first, again = (zxr.mT @ moved).sum(axis=1), zz @ moved
        information, mixed = first[:, :-1, :-1], first[:, :-1, -1]
        relative = covariance @ information
        free_traces = traces - np.einsum("ixx->i", relative)
        weighted = (moved[..., :-1] @ covariance).reshape(count, -1)
        free_products = products - 2 * weighted @ again[..., :-1].reshape(count, -1).T
        free_products += np.einsum("ixy,jyx->ij", relative, relative)

        log_squares = -first[:, -1, -1] / point.squares
        bend = moved[..., -1].reshape(count, -1) @ again[..., -1].reshape(count, -1).T
        bend = 2 * (bend - mixed @ covariance @ mixed.T) / point.squares
        bend -= np.outer(log_squares, log_squares)
        return Derivatives(
            (free_traces if self.reml else traces) + self.freedom * log_squares,
            self.freedom * bend - (free_products if self.reml else products),
            log_squares,
            information,
            zxr[..., -1],
            (traces, free_traces),
            (products, free_products),
        )

    def group_effects(self, point: Point, scores: Floats) -> list[Floats]:
        """Return the conditional means (group, effect) of each term."""
        return [
            scores[block[:, None], slots[place]] @ root @ root.T
            for root, slots, (block, place) in zip(
                point.roots, self.slots, self.places, strict=True
            )
        ]


def _blocks(groups: Sequence[Integers]) -> list[Integers]:
    """Find the sets of groups that rows link, and return each group's set, term by term."""
    from scipy import sparse

    counts = [int(codes.max()) + 1 for codes in groups]
    if all(np.array_equal(codes, groups[0]) for codes in groups):
        return [np.arange(count) for count in counts]
    starts = np.cumsum([0, *counts])
    nodes = np.concatenate([codes + at for codes, at in zip(groups, starts[:-1], strict=True)])
    edges = (np.ones(len(nodes)), (np.tile(groups[0], len(groups)), nodes))
    graph = sparse.coo_array(edges, (starts[-1], starts[-1]))
    return np.split(sparse.csgraph.connected_components(graph, directed=False)[1], starts[1:-1])
