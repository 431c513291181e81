"""One of the user's functions: checked, counted and remembered."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy import sparse
from scipy.optimize import HessianUpdateStrategy
from scipy.sparse.linalg import LinearOperator

from . import _arrays, _native
from ._arrays import Array, Matrix
from ._box import Box
from ._memo import Memos, key_of
from ._workers import Workers

SCHEMES = ("2-point", "3-point", "cs")
_COMPLEX_STEP = 1e-20


class Step(NamedTuple):
    """The steps of differences, as the user states them. The relative ones have priority."""

    absolute: Any = None
    relative: Any = None


class Setting(NamedTuple):
    """What all the functions of a problem have in common."""

    x0: Array
    box: Box
    step: Step
    workers: Workers | None
    # The smaller of the limits on samples and on calls.
    budget: int


class Batch(Protocol):
    """The samples of one call."""

    @property
    def key(self) -> Hashable:
        """Equal for equal samples, or None if their values are not to be remembered."""

    @property
    def plain(self) -> Any:
        """As a worker takes it."""

    def identity(self) -> Hashable:
        """Equal for equal samples."""

    def arguments(self) -> tuple[Any, ...]:
        """What follows x in a call."""


@dataclass
class Statement:
    """A function as the user states it. The second derivatives take weights for its values."""

    fun: Any
    jac: Any = None
    hess: Any = None  # (x, weights, *batch, *args)
    hessp: Any = None  # (x, v, weights, *batch, *args)
    args: tuple[Any, ...] = ()
    step: Step = field(default_factory=Step)
    sparsity: Any = None


class Function:
    """A function from n variables to `size` values; the first call tells a size that is None."""

    def __init__(
        self, stated: Statement, setting: Setting, size: int | None, memos: Memos, owner: str = ""
    ) -> None:
        self._stated, self._box, self.size, self._owner = stated, setting.box, size, owner
        self.name, self._n, self.workers = self._name("fun"), setting.x0.size, setting.workers
        self._fun_result, self._jac_result = self._result_of("fun"), self._result_of("jac")
        # What workers have returned for calls that are still to be made.
        self._foreseen: dict[Any, list[Any]] = {}
        self._values, self._jacobians, self._hessians = memos.shares()
        self.step = Step(*map(self._checked_step, stated.step, ("eps", "finite_diff_rel_step")))
        self.value_calls = self.jacobian_calls = self.hessian_calls = 0

        jac, hess, hessp = stated.jac, stated.hess, stated.hessp
        self._is_joint = isinstance(jac, bool | np.bool_) and bool(jac)
        self._is_complex = isinstance(jac, str) and jac == "cs"
        self.has_jacobian = callable(jac) or self._is_joint or self._is_complex
        self._expect(callable(stated.fun), "fun", "callable")
        self._expect(
            self.has_jacobian or jac is None or isinstance(jac, bool | np.bool_) or _is_scheme(jac),
            "jac",
            f"callable, True, None or one of {SCHEMES}",
        )
        self._expect(
            hess is None or _is_function(hess) or _is_scheme(hess) or _is_strategy(hess),
            "hess",
            f"callable, a HessianUpdateStrategy, None or one of {SCHEMES}",
        )
        self._expect(hessp is None or callable(hessp), "hessp", "callable or None")
        self.has_hessian_matrix = _is_function(hess)
        self.has_hessian_products = hessp is not None
        self.has_hessian = self.has_hessian_matrix or self.has_hessian_products
        # Whether it has second derivatives, or asks for differences of its first.
        self.wants_hessian = self.has_hessian or (_is_scheme(hess) and self.has_jacobian)
        self._numbers = {
            part: self.workers.register(getattr(stated, part), stated.args)
            for part in ("fun", "jac")
            if self.workers is not None and callable(getattr(stated, part))
        }

    @property
    def calls_per_gradient(self) -> int:
        """The most calls of `fun` that one Jacobian makes."""
        if callable(self._stated.jac):
            return 0
        return 1 if self._is_joint else 2 * self._n + 1

    @property
    def reads(self) -> tuple[int, int]:
        """How often a sample is read for the Jacobian, and for that and the values together."""
        for_jacobian = max(self.calls_per_gradient, 1)
        return for_jacobian, for_jacobian + (not self._is_joint)

    def values(self, x: Array, batch: Batch | None = None) -> Array:
        key = key_of(x) if batch is None else _key(x, batch)
        values = self._values.get(key)
        return self._evaluate(x, batch, key)[0] if values is None else values

    def jacobian(self, x: Array, batch: Batch | None = None) -> Matrix:
        key = _key(x, batch)
        jacobian = self._jacobians.get(key)
        if jacobian is not None:
            return jacobian
        if self._is_joint:
            return self._evaluate(x, batch, key)[1]
        self.jacobian_calls += 1
        if callable(self._stated.jac):
            returned = self._call("jac", x, batch)
            jacobian = _arrays.matrix(returned, self._shape(x, batch), self._jac_result)
        elif self._is_complex:
            jacobian = self._by_complex_steps(x, batch)
        else:
            shape = self._shape(x, batch)
            jacobian = _native.jacobian_of_batch(
                lambda point: self.values(point, batch), shape[0], x, self._box, self.step
            ).reshape(shape)
        self._jacobians.put(key, jacobian)
        return jacobian

    def values_and_jacobian(self, x: Array, batch: Batch) -> tuple[Array, Matrix]:
        if self._is_joint and batch.key is None:
            return self._evaluate(x, batch, None)
        return self.values(x, batch), self.jacobian(x, batch)

    def hessian(self, x: Array, weights: Array, batch: Batch | None = None) -> Matrix:
        """Σ weights[i] ∇²fun[i], as a matrix or an operator."""
        key = _key(np.concatenate([x, weights]), batch)
        hessian = self._hessians.get(key)
        if hessian is not None:
            return hessian
        if not self.has_hessian_matrix:
            return self._operator(lambda v: self.hessian_product(x, weights, v, batch))
        self.hessian_calls += 1
        returned = self._stated.hess(x.copy(), weights.copy(), *self._arguments(batch))
        hessian = self._checked_hessian(returned)
        self._hessians.put(key, hessian)
        return hessian

    def hessian_product(
        self, x: Array, weights: Array, v: Array, batch: Batch | None = None
    ) -> Array:
        if self.has_hessian_products:
            self.hessian_calls += 1
            product = self._stated.hessp(x.copy(), v.copy(), weights, *self._arguments(batch))
            return _arrays.vector(product, self._n, self._result_of("hessp"))
        return self.hessian(x, weights, batch) @ v

    def pattern(self, size: int) -> Matrix | None:
        """Ones where the Jacobian may have entries, if the user has said where."""
        if self._stated.sparsity is None:
            return None
        name = self._name("finite_diff_jac_sparsity")
        stated = _arrays.matrix(self._stated.sparsity, (size, self._n), name)
        return sparse.csr_array(stated != 0, dtype=np.float64).sorted_indices()

    def foresee(
        self, requests: Sequence[tuple[Array, Batch | None]], value: bool, jacobian: bool
    ) -> None:
        """Has the workers make the calls that these requests will lead to. Each is then answered in
        its turn as if it were made here, so nothing depends on the workers."""
        calls, seen = [], set()
        for x, batch in requests:
            for part, point in self._calls_for(x, batch, value, jacobian):
                key = part, _key(point, batch)
                if key[1] is None or key not in seen:
                    seen.add(key)
                    calls.append((part, point, batch))
        self._foreseen = foreseen = defaultdict(list)
        if self.workers is None or len(calls) < 2:
            return
        jobs = [(self._numbers[part], x, batch and batch.plain) for part, x, batch in calls]
        for (part, x, batch), returned in zip(calls, self.workers.run(jobs), strict=True):
            foreseen[part, key_of(x), batch and batch.identity()].append(returned)

    def _calls_for(
        self, x: Array, batch: Batch | None, value: bool, jacobian: bool
    ) -> Iterator[tuple[str, Array]]:
        key = _key(x, batch)
        jacobian = jacobian and self._jacobians.get(key) is None
        if (value and self._values.get(key) is None) or (jacobian and self._is_joint):
            yield "fun", x
        if jacobian and callable(self._stated.jac):
            yield "jac", x
        elif jacobian and not self.has_jacobian:
            points: list[Array] = []

            def rehearsal(point: Array) -> Array:
                points.append(point)
                return np.zeros(1)

            _native.jacobian_of_batch(rehearsal, 1, x, self._box, self.step)
            yield from (("fun", at) for at in points if self._values.get(_key(at, batch)) is None)

    def _call(self, part: str, x: Array, batch: Batch | None) -> Any:
        if self._foreseen and (
            answers := self._foreseen.get((part, key_of(x), batch and batch.identity()))
        ):
            return answers.pop(0)
        stated = self._stated
        arguments = stated.args if batch is None else self._arguments(batch)
        return getattr(stated, part)(x.copy(), *arguments)

    def _evaluate(self, x: Array, batch: Batch | None, key: Hashable) -> tuple[Array, Matrix]:
        self.value_calls += 1
        returned, jacobian = self._call("fun", x, batch), None
        if self._is_joint:
            if not (isinstance(returned, tuple | list) and len(returned) == 2):
                raise TypeError(
                    f"with jac=True, {self._result_of('fun')} must be a pair of the value and its "
                    f"derivative, not {type(returned).__name__}"
                )
            returned, jacobian = returned
        values = _arrays.vector(returned, self.size, self._fun_result)
        self.size = values.size
        self._values.put(key, values)
        if self._is_joint:
            self.jacobian_calls += 1
            what = f"the derivative in {self._result_of('fun')}"
            jacobian = _arrays.matrix(jacobian, (values.size, self._n), what)
            self._jacobians.put(key, jacobian)
        return values, jacobian

    def _by_complex_steps(self, x: Array, batch: Batch | None) -> Matrix:
        size = self._shape(x, batch)[0]

        def slopes(columns: Any) -> Any:
            self.value_calls += 1
            point = x.astype(complex)
            point[columns] += _COMPLEX_STEP * 1j
            values = self._stated.fun(point, *self._arguments(batch))
            return np.imag(np.reshape(values, size)) / _COMPLEX_STEP

        jacobian = self.pattern(size)
        if jacobian is None:
            return np.column_stack([slopes(column) for column in range(self._n)])
        offsets, columns = (each.astype(np.uintp) for each in (jacobian.indptr, jacobian.indices))
        groups = np.array(_native.column_groups(self._n, offsets, columns))
        rows = np.repeat(np.arange(size), np.diff(jacobian.indptr))
        for group in range(groups.max() + 1):
            entries = groups[columns] == group
            jacobian.data[entries] = slopes(groups == group)[rows[entries]]
        return jacobian

    def _checked_step(self, step: Any, name: str) -> list[float] | None:
        if step is None:
            return None
        steps = _arrays.vector(step, 1 if np.size(step) == 1 else self._n, self._name(name))
        return list(_arrays.finite(steps, self._name(name)))

    def _checked_hessian(self, returned: Any) -> Matrix:
        shape, what = (self._n, self._n), self._result_of("hess")
        if not isinstance(returned, LinearOperator):
            hessian = _arrays.matrix(returned, shape, what)
            symmetric = _arrays.symmetric(hessian)
            return sparse.csr_array(symmetric) if sparse.issparse(hessian) else symmetric
        if returned.shape != shape:
            raise ValueError(f"{what} has shape {returned.shape}, but must have shape {shape}")
        return self._operator(lambda v: _arrays.vector(returned @ v.copy(), self._n, what))

    def _operator(self, product: Callable[[Array], Array]) -> LinearOperator:
        return LinearOperator((self._n, self._n), product, dtype=np.float64)

    def _shape(self, x: Array, batch: Batch | None) -> tuple[int, int]:
        return self.values(x, batch).size if self.size is None else self.size, self._n

    def _arguments(self, batch: Batch | None) -> tuple[Any, ...]:
        return self._stated.args if batch is None else (*batch.arguments(), *self._stated.args)

    def _name(self, part: str) -> str:
        return f"`{part}` of {self._owner}" if self._owner else f"`{part}`"

    def _result_of(self, part: str) -> str:
        return f"the result of {self._name(part)}"

    def _expect(self, holds: bool, part: str, expected: str) -> None:
        if not holds:
            found = getattr(self._stated, part)
            error = ValueError if isinstance(found, str) else TypeError
            raise error(f"{self._name(part)} must be {expected}, not {found!r}")


def _key(x: Array, batch: Batch | None) -> Hashable:
    if batch is None:
        return key_of(x)
    return None if batch.key is None else (key_of(x), batch.key)


def _is_scheme(value: object) -> bool:
    return isinstance(value, str) and value in SCHEMES


def _is_strategy(value: object) -> bool:
    return isinstance(value, HessianUpdateStrategy)


def _is_function(value: object) -> bool:
    return callable(value) and not _is_strategy(value)


def scalar_statement(fun: Any, jac: Any, hess: Any, hessp: Any, args: tuple[Any, ...]) -> Statement:
    """For a function with one value, whose second derivatives take no weight."""

    def scaled(result: Any, weights: Array) -> Any:
        if weights.size != 1:
            raise ValueError("only a function with one value can have its own `hess` or `hessp`")
        if weights[0] == 1:
            return result
        is_operand = sparse.issparse(result) or isinstance(result, LinearOperator)
        return (result if is_operand else _arrays.real(result, "a Hessian")) * weights[0]

    def weighted_hess(x: Array, weights: Array, *rest: Any) -> Any:
        return scaled(hess(x, *rest), weights)

    def weighted_hessp(x: Array, v: Array, weights: Array, *rest: Any) -> Any:
        return scaled(hessp(x, v, *rest), weights)

    return Statement(
        fun,
        jac,
        weighted_hess if _is_function(hess) else hess,
        weighted_hessp if callable(hessp) else hessp,
        args,
    )
