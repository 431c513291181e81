"""A `Mean` or an `Expectation`, as the native solver calls it."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse.linalg import LinearOperator

from ._arrays import Array, dense
from ._function import Batch, Function
from ._kinds import Mean, Sampled
from ._layout import DENSE, MISSING, PRODUCTS, SMALL_MATRIX, Layout

# Enough samples to learn the form of a result.
_PROBE_SIZE = 2


class Rows(NamedTuple):
    """A batch of a `Mean`."""

    rows: Any
    key: Hashable

    def arguments(self) -> tuple[Any, ...]:
        return (self.rows.copy(),)


class Draws(NamedTuple):
    """A batch of an `Expectation`."""

    seed: int
    size: int
    # The solver evaluates one batch twice, to warn of a function that ignores its generator.
    key: None = None

    def arguments(self) -> tuple[Any, ...]:
        return np.random.default_rng(self.seed), self.size


def probe_batch(kind: Sampled, n: int) -> Batch:
    size = min(_PROBE_SIZE, kind.batch_limit(n))
    return Rows(np.arange(min(size, kind.rows)), None) if isinstance(kind, Mean) else Draws(0, size)


class SampledFunction:
    is_sampled = True

    def __init__(self, function: Function, kind: Sampled, x0: Array, size: int) -> None:
        self.function, self.size = function, size
        self.rows = kind.rows if isinstance(kind, Mean) else None
        self.max_batch = kind.batch_limit(x0.size)
        self._batch = Draws if self.rows is None else Rows
        self.has_jacobian = function.has_jacobian
        self.reads = function.reads
        self.has_products = function.has_hessian
        self.hessian_layout = self._hessian_layout(x0, probe_batch(kind, x0.size))
        # The samples that were read to learn these forms.
        self.probed = _PROBE_SIZE * (function.value_calls + function.hessian_calls)

    def _hessian_layout(self, x0: Array, batch: Batch) -> Layout:
        if not self.function.has_hessian_matrix:
            return PRODUCTS if self.has_products else MISSING
        hessian = self.function.hessian(x0, np.ones(self.size), batch)
        # A sparse Hessian has another pattern for each batch, so a large one serves as products.
        is_dense = isinstance(hessian, np.ndarray) or x0.size**2 <= SMALL_MATRIX
        return DENSE if is_dense and not isinstance(hessian, LinearOperator) else PRODUCTS

    def estimate(self, x: Array, part: Any, value: bool, gradient: bool) -> tuple[Any, Any]:
        batch = self._batch(*part)
        if not gradient:
            return self.function.values(x, batch), None
        if not value:
            return None, dense(self.function.jacobian(x, batch)).reshape(-1)
        values, jacobian = self.function.values_and_jacobian(x, batch)
        return values, dense(jacobian).reshape(-1)

    def hessian(self, x: Array, weights: Array, part: Any) -> Array:
        return DENSE.flatten(self.function.hessian(x, weights, self._batch(*part)))

    def hessian_product(self, x: Array, weights: Array, v: Array, part: Any) -> Array:
        return self.function.hessian_product(x, weights, v, self._batch(*part))
