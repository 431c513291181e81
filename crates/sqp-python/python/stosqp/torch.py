"""Functions of a PyTorch module, with derivatives by autograd."""

import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np
import torch
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult

from . import _modules
from ._arrays import Array
from ._autodiff import NO_SECOND_DERIVATIVE, OWN_PRECISION, K, row_count, with_derivatives
from ._box import Box
from ._kinds import Exact, Expectation, Kind, Mean, Statistic
from ._minimize import minimize

__all__ = ["Parameters"]

# A copy of a module holds one x at a time, and the default dtype is that of the whole process.
_IN_USE = threading.RLock()

# The samples on which a function is tried before a run. Some losses cannot take one alone.
_TRIAL_SIZE = 2
_DEFAULT_TOLERANCE = 1e-6


class Parameters:
    """The parameters of a module that require gradients, as one vector of variables.

    Functions get a copy of the module as it is when a run starts, in evaluation mode and with the
    given `dtype`, and must use that. Tensors that they make have that `dtype` too. Single precision
    is too coarse for a tolerance below about 1e-4.

    >>> import torch, stosqp.torch
    >>> from scipy.optimize import NonlinearConstraint
    >>> model, inputs = torch.nn.Linear(2, 1), torch.randn(1000, 2)
    >>> def loss(model, batch):
    ...     inputs, targets = batch
    ...     return torch.nn.functional.mse_loss(model(inputs)[:, 0], targets)
    >>> variables = stosqp.torch.Parameters(model)
    >>> objective = variables.mean(loss, (inputs, inputs @ torch.tensor([0.6, 0.8]) + 5))
    >>> length = variables.exact(lambda model: model.weight.square().sum())
    >>> result = variables.minimize(objective, constraints=NonlinearConstraint(length, 1, 1))
    >>> model.weight.data.round(decimals=3)
    tensor([[0.6000, 0.8000]])
    """

    def __init__(self, module: torch.nn.Module, dtype: torch.dtype = torch.float64) -> None:
        if not isinstance(module, torch.nn.Module):
            raise TypeError(f"expected a torch.nn.Module, not {type(module).__name__}")
        _modules.trainable(module)
        self._module, self._dtype = module, dtype

    @property
    def x0(self) -> Array:
        """The module's parameters as they are now. A complex entry is two variables."""
        return _modules.to_array(_modules.joined(_modules.trainable(self._module)))

    def write(self, x: ArrayLike) -> None:
        """Sets the module's parameters."""
        _modules.assign(self._module, x)

    def exact(self, fun: Callable[[Any], Any]) -> Exact:
        """From ``fun(module)``, a tensor."""
        return self._differentiated(Exact(fun), lambda copy: fun(copy.module))

    def mean(self, loss: Callable[[Any, Any], Any], data: Any) -> Mean:
        """From ``loss(module, batch)``, the mean over a batch's rows.

        `data` is a tensor or an array whose first axis counts the rows, a tuple, list or dict of
        them, or a TensorDataset. A batch has the same form, with some of the rows.
        """
        data, rows = _tensors(data)
        return self._differentiated(Mean(loss, rows), partial(_of_rows, loss, data))

    def expectation(self, loss: Callable[[Any, torch.Generator, int], Any]) -> Expectation:
        """From ``loss(module, generator, size)``, the mean of `size` draws from the generator."""
        return self._differentiated(Expectation(loss), partial(_of_draws, loss))

    def statistic(self, fun: Callable[..., Any], data: Any = None) -> Statistic:
        """From a function of a whole batch that is no mean: ``fun(module, batch)`` with `data`,
        and otherwise ``fun(module, generator, size)``."""
        if data is None:
            return self._differentiated(Statistic(fun), partial(_of_draws, fun))
        data, rows = _tensors(data)
        return self._differentiated(Statistic(fun, rows), partial(_of_rows, fun, data))

    def minimize(self, objective: Kind, **arguments: Any) -> OptimizeResult:
        """`stosqp.minimize` from `x0`. The answer is written to the module, unless the run failed."""
        result = minimize(objective, self.x0, **arguments)
        if _has_failed(result, arguments.get("tol") or _DEFAULT_TOLERANCE):
            result.notes.append("the module is left as it was; `write(result.x)` gives it this x")
        else:
            self.write(result.x)
        return result

    def _differentiated(self, kind: K, fun: Callable[..., Any]) -> K:
        function = _Function(self._module, self._dtype, fun)
        kind = with_derivatives(kind, function.values, function.jacobian, function.product)
        kind.preparation = function.prepared
        return kind


def _has_failed(result: OptimizeResult, tolerance: float) -> bool:
    """A run that a limit has ended has not: that is how most training ends."""
    if result.outcome == "stalled":
        return not result.maxcv <= tolerance
    return result.outcome in ("infeasible", "unbounded", "evaluation_error")


class _Function:
    """``fun(copy, *batch)`` as a function of x. Outside a run, each call copies the module anew."""

    def __init__(self, module: torch.nn.Module, dtype: torch.dtype, fun: Callable[..., Any]):
        self._module, self._dtype, self._fun = module, dtype, fun
        self._copy: _modules.Copy | None = None

    def prepared(self, kind: Kind, x: Array, _box: Box) -> Kind:
        function, notes = self._frozen(self._dtype), []
        own_dtype = _modules.trainable(self._module)[0].dtype.to_real()
        try:
            is_smooth = function._has_second_derivative(x, kind)
        except RuntimeError:
            # Tensors that the function has from elsewhere keep their type, and products do not mix.
            if own_dtype == self._dtype:
                raise
            function, notes = self._frozen(own_dtype), [OWN_PRECISION]
            is_smooth = function._has_second_derivative(x, kind)
        product = function.product if is_smooth else None
        kind = with_derivatives(kind, function.values, function.jacobian, product)
        kind.probed = _TRIAL_SIZE * (1 + len(notes))
        kind.notes = notes if is_smooth else [*notes, NO_SECOND_DERIVATIVE.format("PyTorch")]
        return kind

    def _frozen(self, dtype: torch.dtype) -> "_Function":
        copy = _modules.Copy(self._module, dtype)
        function = _Function(copy.module, dtype, self._fun)
        function._copy = copy
        return function

    def values(self, x: ArrayLike, *batch: Any) -> Array:
        with self._evaluated(x, batch) as (_, outputs):
            return _modules.to_array(outputs)

    def jacobian(self, x: ArrayLike, *batch: Any) -> Array:
        with self._evaluated(x, batch) as (copy, outputs):
            rows = [copy.gradient(output) for output in outputs]
        if all(row is None for row in rows):
            raise ValueError(
                "the function does not depend on the module that it is given, which is a copy"
            )
        return np.array([np.zeros(np.size(x)) if r is None else _modules.to_array(r) for r in rows])

    def product(self, x: ArrayLike, v: Array, weights: Array, *batch: Any) -> Array:
        with self._evaluated(x, batch) as (copy, outputs):
            return copy.hessian_product(outputs @ outputs.new_tensor(weights), v)

    def _has_second_derivative(self, x: Array, kind: Kind) -> bool:
        with self._evaluated(x, kind.trial_arguments(_TRIAL_SIZE)) as (copy, outputs):
            return copy.has_second_derivative(outputs.sum())

    @contextmanager
    def _evaluated(self, x: ArrayLike, batch: tuple[Any, ...]) -> Iterator[tuple[Any, Any]]:
        # Gradients are on even for values: the function may take its own, as a PINN's does.
        with _IN_USE, torch.inference_mode(False), torch.enable_grad():
            copy, before = self._copy, torch.get_default_dtype()
            copy = copy or _modules.Copy(self._module, self._dtype)
            torch.set_default_dtype(self._dtype)
            try:
                _modules.assign(copy.module, x)
                output = self._fun(copy, *batch)
                if not isinstance(output, torch.Tensor) or output.is_complex():
                    found = getattr(output, "dtype", type(output).__name__)
                    raise TypeError(f"the function must return a real tensor, not {found}")
                yield copy, output.reshape(-1)
            finally:
                torch.set_default_dtype(before)


def _of_rows(fun: Callable[..., Any], data: Any, copy: _modules.Copy, index: Any) -> Any:
    rows = torch.as_tensor(index)
    batch = _mapped(lambda tensor: copy.converted(tensor[rows]).to(copy.device), data)
    return fun(copy.module, batch)


def _of_draws(
    fun: Callable[..., Any], copy: _modules.Copy, rng: np.random.Generator, size: int
) -> Any:
    generator = torch.Generator(copy.device).manual_seed(int(rng.integers(2**63)))
    return fun(copy.module, generator, size)


def _tensors(data: Any) -> tuple[Any, int]:
    """The data as tensors, and their number of rows."""
    data = _mapped(torch.as_tensor, getattr(data, "tensors", data))
    tensors: list[torch.Tensor] = []
    _mapped(tensors.append, data)
    return data, row_count(tensors)


def _mapped(function: Callable[[Any], Any], data: Any) -> Any:
    if isinstance(data, Mapping):
        return {key: _mapped(function, value) for key, value in data.items()}
    if isinstance(data, tuple | list):
        parts = [_mapped(function, value) for value in data]
        return data._make(parts) if hasattr(data, "_make") else type(data)(parts)
    return function(data)
