"""The columns Z of some random terms, sorted into blocks that share no row.

Rows that share no group are independent, so Z'Z falls into blocks (the subjects, if all else is
nested in them), which are padded with zeros to one size and treated together. Crossed groups link
all rows into one block, whose cost is the cube of its width. `crossing_terms` names the terms to
set aside so that the others fall apart again.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from xtimescale._core.arrays import Floats, Integers
from xtimescale._core.execution.memory import require_memory

# Setting terms aside takes a second round of array calls, worth about so many operations.
_WORTH_SETTING_ASIDE = 400_000


@dataclass(frozen=True)
class Elimination:
    """Woodbury's identity for V = I + Z R R' Z', applied to some columns C."""

    log_determinant: float
    explained: Floats  # C'C - C' V⁻¹ C
    zz: Floats  # (block, slot, slot): Z'Z
    zc: Floats  # (block, slot, column): Z'C
    root: Floats  # (slot, slot): R'
    root_zz: Floats
    inverse: Floats  # (block, slot, slot): (I + R' Z'Z R)⁻¹
    solved: Floats  # (block, slot, column): inverse R' Z'C

    def weighted(self) -> tuple[Floats, Floats]:
        """Return Z' V⁻¹ Z and Z' V⁻¹ C."""
        return (
            self.zz - self.root_zz.mT @ self.inverse @ self.root_zz,
            self.zc - self.root_zz.mT @ self.solved,
        )


class Blocks:
    """The columns of the random `terms`, of those whose `effects` and `groups` are given.

    With `joined` they make one block. Memory is needed for `n_columns` other columns.
    """

    def __init__(
        self,
        terms: Sequence[int],
        effects: Sequence[Floats],
        groups: Sequence[Integers],
        n_columns: int,
        *,
        joined: bool = False,
    ) -> None:
        from scipy import sparse

        self.terms = terms
        effects, groups = [effects[term] for term in terms], [groups[term] for term in terms]
        # For each term: the slots (place, effect) in a block, and each group's block and place.
        self.slots: list[Integers] = []
        self.places: list[tuple[Integers, Integers]] = []
        width = 0
        for columns, linked in zip(effects, _linked(groups), strict=True):
            size, block = columns.shape[1], np.zeros_like(linked) if joined else linked
            order, place = np.argsort(block, kind="stable"), np.empty_like(block)
            place[order] = np.arange(len(block)) - np.searchsorted(block[order], block[order])
            self.places.append((block, place))
            self.slots.append(width + np.arange((place.max() + 1) * size).reshape(-1, size))
            width += self.slots[-1].size
        pairs = [
            (slots[:, a], slots[:, b])
            for slots in self.slots
            for a, b in zip(*np.tril_indices(slots.shape[1]), strict=True)
        ]
        n_blocks, n_rows = int(self.places[0][0].max()) + 1, len(groups[0])
        require_memory(
            8.0 * n_blocks * width * (width + n_columns) * (8 + 3 * len(pairs)),
            f"A model with {n_blocks * width:,} random effects that are linked by their groups",
            "Use fewer groups or fewer random slopes.",
        )
        row_block = self.places[0][0][groups[0]]
        slot = np.hstack(
            [s[place[g]] for s, (_, place), g in zip(self.slots, self.places, groups, strict=True)]
        )
        values, starts = np.hstack(effects).ravel(), np.arange(n_rows + 1) * slot.shape[1]
        local = sparse.csr_array((values, slot.ravel(), starts), (n_rows, width))
        spread = (row_block[:, None] * width + slot).ravel()
        self.transposed = sparse.csc_array((values, spread, starts), (n_blocks * width, n_rows))
        self.shape = n_blocks, width, -1
        self.zz: Floats = (self.transposed @ local).toarray().reshape(self.shape)
        # The derivative of R R' by one of its entries swaps two slots of each group, and zeroes
        # the others: multiplying by it is indexing.
        self._swap = np.zeros((len(pairs), width), dtype=np.intp)
        self._keep = np.zeros((len(pairs), width, 1))
        for index, (first, second) in enumerate(pairs):
            self._swap[index, first], self._swap[index, second] = second, first
            self._keep[index, first] = self._keep[index, second] = 1

    def eliminate(self, roots: Sequence[Floats], zz: Floats, zc: Floats) -> Elimination:
        """Take these terms out of some cross products, given the roots of all terms."""
        width = zz.shape[1]
        root = np.zeros((width, width))
        for slots, term in zip(self.slots, self.terms, strict=True):
            root[slots[:, None, :], slots[:, :, None]] = roots[term]
        root_zz, root_zc = root @ zz, root @ zc
        inner = root_zz @ root.T + np.eye(width)
        log_determinant = 2 * np.log(np.linalg.cholesky(inner).diagonal(axis1=1, axis2=2)).sum()
        inverse = np.linalg.inv(inner)
        solved = inverse @ root_zc
        explained = stacked(root_zc).T @ stacked(solved)
        return Elimination(log_determinant, explained, zz, zc, root, root_zz, inverse, solved)

    def moved(self, values: Floats) -> Floats:
        """Multiply (block, slot, column) by each derivative of R R', along a new first axis."""
        moved: Floats = (values[:, self._swap] * self._keep).swapaxes(0, 1)
        return moved

    def traces(self, zz: Floats) -> tuple[Floats, Floats]:
        """Return the traces of `moved(zz)`, and those of the products of each two."""
        moved = self.moved(zz)
        return np.einsum("ibss->i", moved), inner_products(moved, moved.mT)

    def by_term(self, values: Floats) -> dict[int, Floats]:
        """Sort (block, slot) into (group, effect) for each term."""
        return {
            term: values[block[:, None], slots[place]]
            for term, slots, (block, place) in zip(self.terms, self.slots, self.places, strict=True)
        }


def stacked(values: Floats) -> Floats:
    """Turn (..., block, slot, column) into (..., slots of all blocks, column)."""
    return values.reshape(*values.shape[:-3], -1, values.shape[-1])


def inner_products(first: Floats, second: Floats) -> Floats:
    """Sum the products of each array in one stack with each in another."""
    return first.reshape(len(first), -1) @ second.reshape(len(second), -1).T


def crossing_terms(sizes: Sequence[int], groups: Sequence[Integers]) -> list[int]:
    """Choose the terms to set aside: none, or all that are not nested in one of the groupings."""
    widths = [size * (int(codes.max()) + 1) for size, codes in zip(sizes, groups, strict=True)]
    if len(groups) == 1 or sum(widths) ** 3 <= _WORTH_SETTING_ASIDE:
        return []

    def operations(aside: list[int]) -> int:
        kept = [term for term in range(len(groups)) if term not in aside]
        counts = [np.bincount(block) for block in _linked([groups[term] for term in kept])]
        width = sum(sizes[term] * int(n.max()) for term, n in zip(kept, counts, strict=True))
        other = sum(widths[term] for term in aside)
        extra = other**3 + _WORTH_SETTING_ASIDE * bool(aside)
        return len(counts[0]) * width * (width + other) ** 2 + extra

    choices = [
        [term for term, codes in enumerate(groups) if not _nested(codes, outer)] for outer in groups
    ]
    return min([[], *filter(None, choices)], key=operations)


def _nested(inner: Integers, outer: Integers) -> bool:
    owner = np.empty(inner.max() + 1, outer.dtype)
    owner[inner] = outer
    return np.array_equal(owner[inner], outer)


def _linked(groups: Sequence[Integers]) -> list[Integers]:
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
