"""A problem stated by Python functions."""

import weakref
from itertools import accumulate, pairwise
from typing import Any, Protocol

import numpy as np
from scipy.optimize import OptimizeResult

from . import _arrays, _native
from ._arrays import Array
from ._blocks import Block, SampledBlock, make_blocks
from ._box import box_of_bounds
from ._constraints import Constraints
from ._function import Step
from ._objective import make_objective
from ._sampled import SampledFunction


class Problem(Protocol):
    """What a `Solver` needs of a problem."""

    # -1 if the user's objective is maximised, and otherwise 1.
    sense: float
    # The user's row for each of the native problem's; None if they are in the same order.
    row_order: list[int] | None
    # The samples read before the solver began.
    probed: int

    def native(self) -> _native.Problem:
        """A new native problem."""

    def complete(self, result: OptimizeResult) -> None:
        """Adds the fields of a result that the native solver does not have."""


def start_point(x0: object, what: str = "x0") -> Array:
    x = np.atleast_1d(_arrays.real(x0, what))
    if x.ndim != 1 or x.size == 0:
        raise ValueError(f"{what} has shape {x.shape}, but must have shape (n,), with n above 0")
    return _arrays.finite(x, what)


class CallbackProblem:
    sense = 1.0

    def __init__(
        self,
        fun: Any,
        x0: Array,
        args: Any,
        derivatives: tuple[Any, Any, Any],
        bounds: Any,
        constraints: Any,
        step: Step,
    ) -> None:
        self._box = box = box_of_bounds(bounds, x0.size)
        self._x0 = x0 = box.clip(x0)
        self._objective = make_objective(fun, derivatives, args, step, x0, box)
        wants_hessian = self._objective.function.wants_hessian and not self._objective.is_sampled
        self._blocks = blocks = make_blocks(constraints, x0, box, step)
        exact = [block for block in blocks if isinstance(block, Block)]
        sampled = [self._objective, *(block.function for block in blocks)]
        self.probed = sum(each.probed for each in sampled if isinstance(each, SampledFunction))
        self._constraints = Constraints(exact, x0, box, wants_hessian)
        edges = accumulate((block.box.lower.size for block in blocks), initial=0)
        self._rows = [range(start, end) for start, end in pairwise(edges)]
        # The native problem has the sampled blocks last.
        self._order = sorted(range(len(blocks)), key=lambda k: isinstance(blocks[k], SampledBlock))
        self.row_order: list[int] | None = None
        if len(exact) < len(blocks):
            self.row_order = [row for k in self._order for row in self._rows[k]]

    def native(self) -> _native.Problem:
        # The garbage collector cannot see into the native solver, so that must own no function
        # that might lead back to it.
        objective, constraints = weakref.proxy(self._objective), weakref.proxy(self._constraints)
        sampled: list[tuple[Any, tuple[Array, Array]]] = [
            (weakref.proxy(block.function), block.box)
            for block in self._blocks
            if isinstance(block, SampledBlock)
        ]
        first_rows = accumulate((len(self._rows[k]) for k in self._order), initial=0)
        blocks = list(zip(first_rows, self._order, strict=False))
        return _native.problem_of_callbacks(
            objective, constraints, self._x0, self._box, self._constraints.box, sampled, blocks
        )

    def complete(self, result: OptimizeResult) -> None:
        objective, constraints, x = self._objective, self._constraints, result.x
        can_evaluate = result.outcome != "evaluation_error"
        if result.jac is None:
            result.jac = np.full(x.size, np.nan)
        result.v = [result.multipliers[rows.start : rows.stop].copy() for rows in self._rows]
        estimates = {estimate.row: estimate.value for estimate in result.constraint_estimates}
        result.constr = [
            block.function.values(x).copy()
            if can_evaluate and isinstance(block, Block)
            else np.array([estimates.get(row, np.nan) for row in rows])
            for block, rows in zip(self._blocks, self._rows, strict=True)
        ]
        function = objective.function
        result.nfev, result.nhev = function.value_calls, function.hessian_calls
        is_left_to_solver = not (function.has_jacobian or objective.is_sampled)
        result.njev = result.counts["gradients"] if is_left_to_solver else function.jacobian_calls
        result.notes += constraints.notes
