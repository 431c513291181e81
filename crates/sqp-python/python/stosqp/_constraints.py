"""All the exact constraints as one function, as the native solver calls it."""

from itertools import accumulate, pairwise
from typing import Any

import numpy as np
from scipy import sparse

from ._arrays import Array, Matrix, dense
from ._blocks import Block
from ._box import Box
from ._function import Function
from ._layout import (
    MISSING,
    SMALL_MATRIX,
    Layout,
    SparseLayout,
    add,
    differenced_layout,
    find_layout,
)

# A Hessian from values alone costs 2n² of them, which is too many beyond this n.
_LARGEST_TWICE_DIFFERENCED = 20


class Constraints:
    def __init__(self, blocks: list[Block], x0: Array, box: Box, wants_hessian: bool) -> None:
        """With `wants_hessian`, second derivatives that a block lacks are taken by differences."""
        self._blocks = blocks
        edges = list(accumulate((block.box.lower.size for block in blocks), initial=0))
        self._rows = [slice(start, end) for start, end in pairwise(edges)]
        self._nonlinear = [
            (block.function, rows)
            for block, rows in zip(blocks, self._rows, strict=True)
            if isinstance(block.function, Function) and rows.stop > rows.start
        ]
        self._shape = edges[-1], x0.size
        lower = np.concatenate([np.zeros(0)] + [block.box.lower for block in blocks])
        upper = np.concatenate([np.zeros(0)] + [block.box.upper for block in blocks])
        # Every method takes an equality in the form c(x) = 0.
        self._targets = np.where(lower == upper, lower, 0.0)
        self.box = Box(lower - self._targets, upper - self._targets)
        self.notes: list[str] = []
        self.domain: tuple[Any, ...] | None = None
        self.workers = self._nonlinear[0][0].workers if self._nonlinear else None
        self.has_hessian = all(function.has_hessian for function, _ in self._nonlinear)
        self._bare = [pair for pair in self._nonlinear if not pair[0].has_jacobian]
        self.differenced = [(rows.start, rows.stop, each.step) for each, rows in self._bare]
        # The solver writes these blocks' entries, and needs only their places.
        self._patterns: dict[object, Matrix | None] = {
            each: each.pattern(rows.stop - rows.start) for each, rows in self._bare
        }
        self.jacobian_layout = self._jacobian_layout(x0, box)
        self.hessian_layout = self._hessian_layout(x0, box, wants_hessian)

    def _jacobian_layout(self, x0: Array, box: Box) -> Layout:
        if self._shape[0] == 0:
            return SparseLayout(self._shape)
        if sum(pattern is None for pattern in self._patterns.values()) == len(self._blocks):
            return MISSING
        return find_layout(self._stacked_jacobian, x0, box, is_symmetric=False)

    def _hessian_layout(self, x0: Array, box: Box, is_wanted: bool) -> Layout:
        functions = [function for function, _ in self._nonlinear]
        if not functions:
            return SparseLayout((x0.size, x0.size), is_symmetric=True)
        if not self.has_hessian:
            if not (is_wanted or all(function.wants_hessian for function in functions)):
                return MISSING
            if x0.size > _LARGEST_TWICE_DIFFERENCED and self._bare:
                self.notes.append("a constraint has no `jac`, so no Hessian is used")
                return MISSING
            return differenced_layout(x0.size)
        # Unequal weights, so that no two rows cancel.
        weights = np.random.default_rng(0).uniform(1, 2, self._shape[0])
        return find_layout(lambda x: self._summed_hessian(x, weights), x0, box, is_symmetric=True)

    def values(self, x: Array) -> Array:
        parts = [block.function.values(x) for block in self._blocks]
        return (parts[0] if len(parts) == 1 else np.concatenate(parts)) - self._targets

    def foresee(self, points: list[Array], piece: int | None) -> None:
        for function, _ in self._nonlinear if piece is None else [self._bare[piece]]:
            function.foresee([(x, None) for x in points], value=True, jacobian=False)

    def differenced_values(self, piece: int, x: Array) -> Array:
        function, rows = self._bare[piece]
        return function.values(x) - self._targets[rows]

    def jacobian(self, x: Array) -> Array:
        return self.jacobian_layout.flatten(self._stacked_jacobian(x))

    def hessian(self, x: Array, weights: Array) -> Array:
        if not self._nonlinear:
            return np.zeros(0)
        return self.hessian_layout.flatten(self._summed_hessian(x, weights))

    def hessian_product(self, x: Array, weights: Array, v: Array) -> Array:
        return add([each.hessian_product(x, weights[rows], v) for each, rows in self._nonlinear])

    def _stacked_jacobian(self, x: Array) -> Matrix:
        parts = [self._jacobian_of(block, x) for block in self._blocks]
        if len(parts) == 1:
            return parts[0]
        if self._shape[0] * self._shape[1] > SMALL_MATRIX and any(map(sparse.issparse, parts)):
            return sparse.vstack([_with_zeros_kept(part) for part in parts], format="csr")
        return np.concatenate([dense(part) for part in parts])

    def _jacobian_of(self, block: Block, x: Array) -> Matrix:
        size = block.box.lower.size
        if size > 0 and block.function not in self._patterns:
            return block.function.jacobian(x)
        pattern = self._patterns.get(block.function)
        return np.zeros((size, x.size)) if pattern is None else pattern

    def _summed_hessian(self, x: Array, weights: Array) -> Matrix:
        return add([function.hessian(x, weights[rows]) for function, rows in self._nonlinear])


def _with_zeros_kept(matrix: Matrix) -> Matrix:
    """A zero of a dense block may be anything at the next point."""
    if sparse.issparse(matrix):
        return matrix
    m, n = matrix.shape
    stored = matrix.reshape(-1), np.tile(np.arange(n), m), np.arange(m + 1) * n
    return sparse.csr_array(stored, shape=(m, n))
