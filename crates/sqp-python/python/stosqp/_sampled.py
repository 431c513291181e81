"""A `Mean`, an `Expectation` or a `Statistic`, as the native solver calls it."""

from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse.linalg import LinearOperator

from ._arrays import Array, dense
from ._function import Batch, Function, Setting
from ._kinds import Mean, Sampled, Statistic
from ._layout import DENSE, MISSING, PRODUCTS, SMALL_MATRIX, Layout
from ._memo import key_of
from ._mixing import NO_MEAN, mixes_rows

# Enough samples to learn the form of a result; and of a statistic's, which may need every group.
_PROBE_SIZE = 2
_STATISTIC_PROBE_SIZE = 256
# The most that comparing a mean's parts with their whole reads.
_COMPARISON_SAMPLES = 32
# A probe takes at most one part in this many of a budget.
_PROBE_PARTS = 20


class Rows(NamedTuple):
    """A batch of rows."""

    rows: Any
    key: Hashable

    @property
    def size(self) -> int:
        return self.rows.size

    @property
    def plain(self) -> Any:
        return self.rows

    def identity(self) -> Hashable:
        return self.key or self.rows.tobytes()

    def arguments(self) -> tuple[Any, ...]:
        return (self.rows.copy(),)


class Draws(NamedTuple):
    """A batch of a simulation."""

    seed: int
    size: int
    # None lets the solver evaluate one batch twice, to see whether the function heeds its generator.
    key: Hashable = None

    @property
    def plain(self) -> Any:
        return self.seed, self.size

    def identity(self) -> Hashable:
        return self.plain

    def arguments(self) -> tuple[Any, ...]:
        return np.random.default_rng(self.seed), self.size


class Source:
    """One of the user's sampled functions, whose values may serve the objective and constraints."""

    def __init__(self, function: Function, kind: Sampled, setting: Setting) -> None:
        self.function, self.rows, self._x0 = function, kind.rows, setting.x0
        self.max_batch = kind.batch_limit(setting.x0.size)
        self.is_statistic = isinstance(kind, Statistic)
        # Whether the objective and constraints both draw on it.
        self.is_shared = False
        # What the objective has last been given, for the constraints that are asked next.
        self.latest: dict[Hashable, Any] = {}
        self.notes: list[str] = []
        # The samples that were read before the solver began.
        self.probed = 0
        self._allowance = setting.budget // _PROBE_PARTS
        if (
            isinstance(kind, Mean)
            and not kind.is_known_mean
            and min(kind.rows, self.max_batch) > 1
            and self._allowance >= _COMPARISON_SAMPLES
            and mixes_rows(self._on_rows, kind.rows, setting.x0, setting.box, self.max_batch)
        ):
            self.is_statistic, self.max_batch = True, kind.rows
            self.notes.append(NO_MEAN.format(function.name))
        self.size = function.size or function.values(self._x0, self._probe()).size
        self.hessian_layout = self._hessian_layout()

    def _on_rows(self, x: Array, index: Any) -> Array:
        self.probed += index.size
        return self.function.values(x, Rows(index, None))

    def _probe(self) -> Batch:
        size = min(_STATISTIC_PROBE_SIZE, self._allowance) if self.is_statistic else 0
        size = min(max(size, _PROBE_SIZE), self.max_batch, self.rows or self.max_batch)
        self.probed += size
        if self.rows is None:
            return Draws(0, size)
        return Rows(np.arange(size) * (self.rows // size), None)

    def _hessian_layout(self) -> Layout:
        if not self.function.has_hessian_matrix:
            return PRODUCTS if self.function.has_hessian else MISSING
        hessian = self.function.hessian(self._x0, np.ones(self.size), self._probe())
        # A sparse Hessian has another pattern for each batch, so a large one serves as products.
        is_dense = isinstance(hessian, np.ndarray) or self._x0.size**2 <= SMALL_MATRIX
        return DENSE if is_dense and not isinstance(hessian, LinearOperator) else PRODUCTS

    def batch(self, part: Any) -> Rows | Draws:
        if self.rows is not None:
            return Rows(*part)
        return Draws(part[0], part[1], part if self.is_shared else None)

    def estimate(self, x: Array, batch: Batch, value: bool, gradient: bool) -> tuple[Any, Any]:
        if not gradient:
            return self.function.values(x, batch), None
        if not value:
            return None, dense(self.function.jacobian(x, batch))
        values, jacobian = self.function.values_and_jacobian(x, batch)
        return values, dense(jacobian)


class SampledFunction:
    """Some of a source's values: the objective, or a set of constraints."""

    is_sampled = True

    def __init__(self, source: Source, entries: Any = None) -> None:
        self.source, self.function = source, source.function
        self.entries = np.arange(source.size) if entries is None else entries
        self.size = self.entries.size
        self.rows, self.max_batch = source.rows, source.max_batch
        self.is_statistic, self.hessian_layout = source.is_statistic, source.hessian_layout
        self.has_jacobian, self.has_products = self.function.has_jacobian, self.function.has_hessian
        self.reads, self.workers = self.function.reads, self.function.workers
        # True for constraints that draw on the objective's runs.
        self.is_follower = False
        # Told of the samples as they are read.
        self.on_read: Callable[[int], None] | None = None

    @property
    def is_shared(self) -> bool:
        return self.source.is_shared

    def begin(self) -> None:
        """A new call of the solver's begins, on a shared source."""
        if not self.is_follower:
            self.source.latest.clear()

    def foresee(self, wave: list[tuple[Array, Any]], value: bool, gradient: bool) -> None:
        requests = [(x, self.source.batch(part)) for x, part in wave]
        if self.is_follower:
            latest = self.source.latest
            requests = [each for each in requests if _key(*each, value, gradient) not in latest]
        self.function.foresee(requests, value, gradient)

    def estimate(self, x: Array, part: Any, value: bool, gradient: bool) -> tuple[Any, Any]:
        source, batch = self.source, self.source.batch(part)
        key = _key(x, batch, value, gradient) if source.is_shared else None
        values, jacobian = known = source.latest.get(key) or source.estimate(
            x, batch, value, gradient
        )
        if key is not None and not self.is_follower:
            source.latest[key] = known
        if self.on_read is not None and not self.is_follower:
            self.on_read(batch.size * (self.reads[value] if gradient else 1))
        return (
            values[self.entries] if value else None,
            jacobian[self.entries].reshape(-1) if gradient else None,
        )

    def hessian(self, x: Array, weights: Array, part: Any) -> Array:
        batch = self.source.batch(part)
        return DENSE.flatten(self.function.hessian(x, self._of_source(weights), batch))

    def hessian_product(self, x: Array, weights: Array, v: Array, part: Any) -> Array:
        batch = self.source.batch(part)
        return self.function.hessian_product(x, self._of_source(weights), v, batch)

    def _of_source(self, weights: Array) -> Array:
        return np.bincount(self.entries, weights, self.source.size).astype(np.float64)


def _key(x: Array, batch: Batch, value: bool, gradient: bool) -> Hashable:
    return key_of(x), batch.identity(), value, gradient
