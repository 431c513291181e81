"""The objective, as the native solver calls it."""

from typing import Any

import numpy as np

from ._arrays import Array, dense
from ._box import Box
from ._function import Function, Step, scalar_statement
from ._kinds import Kind, Sampled
from ._layout import MISSING, differenced_layout, find_layout
from ._memo import Memos
from ._sampled import SampledFunction

_ONE = np.ones(1)


class ExactObjective:
    is_sampled = False

    def __init__(self, function: Function, x0: Array, box: Box) -> None:
        self.function, self.values = function, function.values
        self.has_gradient = function.has_jacobian
        self.calls_per_gradient = function.calls_per_gradient if self.has_gradient else 0
        self.has_hessian = function.has_hessian
        self.hessian_layout = differenced_layout(x0.size) if function.wants_hessian else MISSING
        if function.has_hessian:
            self.hessian_layout = find_layout(lambda x: function.hessian(x, _ONE), x0, box, True)

    def gradient(self, x: Array) -> Array:
        return dense(self.function.jacobian(x))[0]

    def hessian(self, x: Array) -> Array:
        return self.hessian_layout.flatten(self.function.hessian(x, _ONE))

    def hessian_product(self, x: Array, v: Array) -> Array:
        return self.function.hessian_product(x, _ONE, v)


def make_objective(
    fun: Any, derivatives: tuple[Any, Any, Any], args: Any, step: Step, x0: Array, box: Box
) -> ExactObjective | SampledFunction:
    """`derivatives` is (jac, hess, hessp); any that is given replaces that of a `Kind`."""
    jac, hess, hessp = derivatives
    # For jac=True SciPy hands a custom method its own wrapper, which would hide a `Kind`.
    if type(fun).__name__ == "MemoizeJac" and getattr(jac, "__self__", None) is fun:
        fun, jac = vars(fun)["fun"], True
    kind = fun
    if isinstance(kind, Kind):
        if jac is None:
            fun, jac = kind.fun, kind.jac
        elif jac is True:
            fun = kind.fun
        if hess is None and hessp is None:
            hess, hessp = kind.hess, kind.hessp
    stated = scalar_statement(fun, jac, hess, hessp, args if isinstance(args, tuple) else (args,))
    stated.step = step
    function = Function(stated, box, 1, Memos())
    if isinstance(kind, Sampled):
        return SampledFunction(function, kind, x0, size=1)
    return ExactObjective(function, x0, box)
