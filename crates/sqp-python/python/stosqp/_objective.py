"""The objective, as the native solver calls it."""

from typing import Any

import numpy as np

from ._arrays import Array, dense
from ._box import Box
from ._function import Function, scalar_statement
from ._kinds import Entries, Kind, Sampled
from ._layout import MISSING, differenced_layout, find_layout
from ._memo import Memos
from ._preparing import Preparation
from ._sampled import SampledFunction, Source

_ONE = np.ones(1)


class ExactObjective:
    is_sampled = False

    def __init__(self, function: Function, x0: Array, box: Box) -> None:
        self.function, self.values, self.workers = function, function.values, function.workers
        self.has_gradient = function.has_jacobian
        self.calls_per_gradient = function.calls_per_gradient if self.has_gradient else 0
        self.has_hessian = function.has_hessian
        self.hessian_layout = differenced_layout(x0.size) if function.wants_hessian else MISSING
        if function.has_hessian:
            self.hessian_layout = find_layout(lambda x: function.hessian(x, _ONE), x0, box, True)

    def foresee(self, points: list[Array]) -> None:
        self.function.foresee([(x, None) for x in points], value=True, jacobian=False)

    def gradient(self, x: Array) -> Array:
        return dense(self.function.jacobian(x))[0]

    def hessian(self, x: Array) -> Array:
        return self.hessian_layout.flatten(self.function.hessian(x, _ONE))

    def hessian_product(self, x: Array, v: Array) -> Array:
        return self.function.hessian_product(x, _ONE, v)


def make_objective(
    fun: Any, derivatives: tuple[Any, Any, Any], args: Any, preparation: Preparation
) -> ExactObjective | SampledFunction:
    """`derivatives` is (jac, hess, hessp); any that is given replaces that of a `Kind`."""
    jac, hess, hessp = derivatives
    # For jac=True SciPy hands a custom method its own wrapper, which would hide a `Kind`.
    if type(fun).__name__ == "MemoizeJac" and getattr(jac, "__self__", None) is fun:
        fun, jac = vars(fun)["fun"], True
    kind = fun = preparation.function(fun)
    args, setting = args if isinstance(args, tuple) else (args,), preparation.setting
    if isinstance(kind, Entries):
        objective = preparation.entries(kind, args, (jac, hess, hessp), "the objective")
        if objective.size != 1:
            raise ValueError(f"the objective must be one entry of a run, not {objective.size}")
        return objective
    if isinstance(kind, Kind):
        if jac is None:
            fun, jac = kind.fun, kind.jac
        elif jac is True:
            fun = kind.fun
        if hess is None and hessp is None:
            hess, hessp = kind.hess, kind.hessp
    stated = scalar_statement(fun, jac, hess, hessp, args)
    stated.step = setting.step
    function = Function(stated, setting, 1, Memos())
    if isinstance(kind, Sampled):
        return SampledFunction(Source(function, kind, setting))
    return ExactObjective(function, setting.x0, setting.box)
