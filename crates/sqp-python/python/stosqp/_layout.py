"""The form in which the solver takes a Jacobian or a Hessian, fixed before it starts."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from ._arrays import Array, Matrix, dense
from ._box import Box, generic_point

# Up to this many entries a sparse matrix saves nothing, and a dense one needs no pattern.
SMALL_MATRIX = 10_000
# A Hessian by differences is a matrix up to this order, and products beyond it.
_LARGEST_DIFFERENCED_HESSIAN = 100


class PatternGrew(Exception):
    """A matrix had an entry outside its pattern, which now holds it. The solver must start anew."""


class Layout:
    def __init__(self, kind: str) -> None:
        self.kind = kind

    def flatten(self, matrix: Matrix) -> Array:
        return dense(matrix).reshape(-1)


DENSE, PRODUCTS, MISSING = Layout("dense"), Layout("products"), Layout("missing")


class SparseLayout(Layout):
    """The entries of a pattern row by row; for a Hessian, those of the lower triangle."""

    def __init__(self, shape: tuple[int, int], is_symmetric: bool = False) -> None:
        super().__init__("sparse")
        self._shape, self._is_symmetric = shape, is_symmetric
        self.positions = np.zeros(0, dtype=np.int64)

    @property
    def offsets(self) -> Any:
        starts = np.arange(self._shape[0] + 1, dtype=np.int64) * self._shape[1]
        return np.searchsorted(self.positions, starts).astype(np.int64)

    @property
    def indices(self) -> Any:
        return self.positions % self._shape[1]

    def include(self, matrix: Matrix) -> None:
        self.include_positions(self._entries(matrix)[0])

    def include_positions(self, positions: Any) -> None:
        """Each counts row by row through the whole matrix."""
        inside = positions[positions < self._shape[0] * self._shape[1]]
        self.positions = np.union1d(self.positions, inside)

    def flatten(self, matrix: Matrix) -> Array:
        positions, values = self._entries(matrix)
        if np.array_equal(positions, self.positions):
            return values
        positions, values = positions[values != 0], values[values != 0]
        places = np.searchsorted(self.positions, positions)
        if not np.array_equal(np.append(self.positions, -1)[places], positions):
            self.include(matrix)
            raise PatternGrew
        flat = np.zeros(self.positions.size)
        flat[places] = values
        return flat

    def _entries(self, matrix: Matrix) -> tuple[Any, Array]:
        matrix = sparse.csr_array(matrix)
        matrix.sum_duplicates()
        rows = np.repeat(np.arange(self._shape[0], dtype=np.int64), np.diff(matrix.indptr))
        kept = matrix.indices <= rows if self._is_symmetric else slice(None)
        return (rows * self._shape[1] + matrix.indices)[kept], matrix.data[kept]


def differenced_layout(n: int) -> Layout:
    """That of a Hessian which the solver takes by differences."""
    return DENSE if n <= _LARGEST_DIFFERENCED_HESSIAN else PRODUCTS


def find_layout(
    evaluate: Callable[[Array], Matrix], x: Array, box: Box, is_symmetric: bool
) -> Layout:
    """The layout that suits what `evaluate` returns."""
    first = evaluate(x)
    if isinstance(first, LinearOperator):
        return PRODUCTS
    if not sparse.issparse(first) or first.shape[0] * first.shape[1] <= SMALL_MATRIX:
        return DENSE
    layout = SparseLayout(first.shape, is_symmetric)
    layout.include(first)
    # SciPy's matrices drop zeros, and a start such as 0 has many that other points do not.
    layout.include(evaluate(generic_point(x, box)))
    return layout


def add(matrices: Sequence[Matrix]) -> Matrix:
    """The sum, in the first form that can hold it: sparse, dense or an operator."""
    if any(isinstance(matrix, LinearOperator) for matrix in matrices):

        def product(v: Array) -> Any:
            return sum([matrix @ v for matrix in matrices])

        return LinearOperator(matrices[0].shape, product, dtype=np.float64)
    if not all(sparse.issparse(matrix) for matrix in matrices):
        matrices = [dense(matrix) for matrix in matrices]
    return sum(matrices[1:], matrices[0])
