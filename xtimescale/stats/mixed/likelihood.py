"""The profiled deviance of a mixed model, with its exact first and second derivatives.

The response has covariance sigma² V, with V = I + Z R R' Z'. The root R repeats one small matrix
for each random term over its groups. By Woodbury's identity, all that is needed of V follows from
the cross products of Z, X and y, so an evaluation costs nothing per row.

Where groups are crossed, the identity is used twice: first for the terms that fall into small
blocks, such as the items, and then for those that cross them, such as the subjects. No matrix of
items by items is formed, so the cost is linear in the items.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from xtimescale._core.arrays import Floats, Integers
from xtimescale.stats.mixed.blocks import (
    Blocks,
    Elimination,
    crossing_terms,
    inner_products,
    stacked,
)


@dataclass(frozen=True)
class Point:
    """The model at given roots. `x` and `y` stand for the fixed columns and the response."""

    roots: list[Floats]
    deviance: float
    squares: float  # r' V⁻¹ r, for the residuals r of the best coefficients
    coefficients: Floats
    information: Floats  # X' V⁻¹ X
    eliminations: list[Elimination]  # of the blocks, and of any crossing terms


@dataclass(frozen=True)
class Derivatives:
    """Derivatives by the lower triangles of the R R' of all terms, on which V depends linearly."""

    gradient: Floats
    hessian: Floats
    log_squares: Floats  # (parameter,)
    information: Floats  # (parameter, x, x), negated
    scores: list[Floats]  # Z' V⁻¹ r, as (block, slot) for each elimination
    # Inner products of I and of each derivative of V: as they are, and with X projected out.
    # They mean that only at V = I.
    traces: tuple[Floats, Floats]
    products: tuple[Floats, Floats]


@dataclass(frozen=True)
class _Sums:
    """What the derivatives need of A = Z' V⁻¹ Z, S = Z' V⁻¹ [X r] and each derivative E of R R'."""

    traces: Floats  # of E A
    products: Floats  # traces of E A E A
    first: Floats  # (parameter, x and r, x and r): S' E S
    # (parameter, ..., x and r). Summed over the middle axes, their products are S' E A E S.
    moved: Floats
    again: Floats
    scores: list[Floats]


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
        self.reml = reml
        self.n_rows, self.n_fixed = len(xy), xy.shape[1] - 1
        self.freedom = self.n_rows - reml * self.n_fixed
        self.sizes = [columns.shape[1] for columns in effects]
        self.triangles = [np.tril_indices(size) for size in self.sizes]
        aside = crossing_terms(self.sizes, groups)
        kept = [term for term in range(len(groups)) if term not in aside]
        # The crossing terms' columns go before X and y through the first elimination.
        self._width = sum(self.sizes[term] * (int(groups[term].max()) + 1) for term in aside)
        blocks = Blocks(kept, effects, groups, self._width)
        self._stages = [blocks]
        self._zc, self._cc = (blocks.transposed @ xy).reshape(blocks.shape), xy.T @ xy
        if aside:
            crossing = Blocks(aside, effects, groups, 0, joined=True)
            self._stages.append(crossing)
            between = (blocks.transposed @ crossing.transposed.T).toarray().reshape(blocks.shape)
            zxy = crossing.transposed @ xy
            self._zc = np.concatenate([between, self._zc], axis=2)
            self._cc = np.block([[crossing.zz[0], zxy], [zxy.T, self._cc]])
        owners = [term for term in (*kept, *aside) for _ in self.triangles[term][0]]
        self._order = np.argsort(owners, kind="stable")

    def at(self, roots: Sequence[Floats]) -> Point | None:
        """Profile out the coefficients and sigma. None if rounding leaves nothing to work with."""
        blocks, width = self._stages[0], self._width
        try:
            steps = [blocks.eliminate(roots, blocks.zz, self._zc)]
            weighted = self._cc - steps[0].explained
            if width:
                zz, zxy = weighted[None, :width, :width], weighted[None, :width, width:]
                steps.append(self._stages[1].eliminate(roots, zz, zxy))
                weighted = weighted[width:, width:] - steps[1].explained
            pivots = np.linalg.cholesky(weighted).diagonal()
        except np.linalg.LinAlgError:
            return None
        squares, information = float(pivots[-1] ** 2), weighted[:-1, :-1]
        deviance = sum(step.log_determinant for step in steps)
        deviance += 2 * self.reml * np.log(pivots[:-1]).sum()
        deviance += self.freedom * (1 + np.log(2 * np.pi * squares / self.freedom))
        coefficients = np.linalg.solve(information, weighted[:-1, -1])
        return Point(list(roots), deviance, squares, coefficients, information, steps)

    def derivatives(self, point: Point) -> Derivatives:
        """Differentiate log|V|, log|X' V⁻¹ X| and log(r' V⁻¹ r) twice."""
        last = _sums(self._stages[-1], *point.eliminations[-1].weighted(), point.coefficients)
        sums = self._with_blocks(point, last) if self._width else last
        traces, products, moved, again = sums.traces, sums.products, sums.moved, sums.again
        covariance = np.linalg.inv(point.information)
        information, mixed = sums.first[:, :-1, :-1], sums.first[:, :-1, -1]
        relative = covariance @ information
        free_traces = traces - np.einsum("ixx->i", relative)
        free_products = products - 2 * inner_products(moved[..., :-1] @ covariance, again[..., :-1])
        free_products += np.einsum("ixy,jyx->ij", relative, relative)

        log_squares = -sums.first[:, -1, -1] / point.squares
        bend = inner_products(moved[..., -1], again[..., -1])
        bend = 2 * (bend - mixed @ covariance @ mixed.T) / point.squares
        bend -= np.outer(log_squares, log_squares)
        return Derivatives(
            (free_traces if self.reml else traces) + self.freedom * log_squares,
            self.freedom * bend - (free_products if self.reml else products),
            log_squares,
            information,
            sums.scores,
            (traces, free_traces),
            (products, free_products),
        )

    def _with_blocks(self, point: Point, outer: _Sums) -> _Sums:
        """Add the blocks' parameters to the sums of the crossing terms.

        Let W be V⁻¹ without the crossing terms, and Y their columns. Then V⁻¹ = W - W Y K Y' W.
        With B = Z' W Y and T = I - K Y' W Y, the blocks have Z' V⁻¹ Z = Z' W Z - B K B' and
        Z' V⁻¹ Y = B T. Each trace is turned so that B' meets B, which sums over the blocks.
        """
        (blocks, crossing), (first, second) = self._stages, point.eliminations
        zz, zc = first.weighted()
        b, zxy = zc[..., : self._width], zc[..., self._width :]
        flat, k = stacked(b), second.root.T @ second.inverse[0] @ second.root
        t = np.eye(self._width) - k @ second.zz[0]
        zxy = zxy - (flat @ (second.root.T @ second.solved[0])).reshape(zxy.shape)
        inner = _sums(blocks, zz, zxy, point.coefficients)

        moved_b = blocks.moved(b)
        beb = flat.T @ stacked(moved_b)
        relative = k @ beb
        traces = inner.traces - np.einsum("iss->i", relative)
        products = inner.products - 2 * inner_products(stacked(moved_b) @ k, zz @ moved_b)
        products += inner_products(relative, relative.mT)
        between = np.einsum("jiss->ij", crossing.moved(t.T @ beb @ t))
        products = np.block([[products, between], [between.T, outer.products]])

        # The rows of these factors are the blocks' slots, B' times them, and the crossing slots.
        own, other = stacked(inner.moved), outer.moved[:, 0]
        through = flat.T @ own
        no_blocks = np.zeros((len(other), *own.shape[1:]))
        moved = np.block([[[own], [through], [0 * through]], [[no_blocks], [0 * other], [other]]])
        again = np.block(
            [
                [[stacked(inner.again)], [-k @ through], [t.T @ through]],
                [[no_blocks], [t @ other], [outer.again[:, 0]]],
            ]
        )
        return _Sums(
            np.concatenate([traces, outer.traces])[self._order],
            products[self._order][:, self._order],
            np.concatenate([inner.first, outer.first])[self._order],
            moved[self._order],
            again[self._order],
            inner.scores + outer.scores,
        )

    def group_effects(self, point: Point, scores: Sequence[Floats]) -> list[Floats]:
        """Return the conditional means (group, effect) of each term."""
        by_term: dict[int, Floats] = {}
        for stage, values in zip(self._stages, scores, strict=True):
            by_term |= stage.by_term(values)
        return [by_term[term] @ root @ root.T for term, root in enumerate(point.roots)]


def _sums(blocks: Blocks, zz: Floats, zxy: Floats, coefficients: Floats) -> _Sums:
    """Sum over blocks, given Z' V⁻¹ Z and Z' V⁻¹ [X y]. The latter is overwritten."""
    zxy[..., -1] -= zxy[..., :-1] @ coefficients
    moved = blocks.moved(zxy)
    first = (zxy.mT @ moved).sum(axis=1)
    return _Sums(*blocks.traces(zz), first, moved, zz @ moved, [zxy[..., -1]])
