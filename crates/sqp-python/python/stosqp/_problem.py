"""A problem stated by Python functions."""

import weakref
from collections.abc import Callable
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from . import _arrays, _native
from ._arrays import Array
from ._blocks import Block, domain_of, make_blocks, sets_of
from ._box import box_of_bounds
from ._constraints import Constraints
from ._function import Setting
from ._layout import Layout
from ._objective import make_objective
from ._options import Options
from ._preparing import Preparation
from ._sampled import SampledFunction
from ._workers import Workers

_NO_LIMIT = 2**64 - 1


class Problem:
    """What a `Solver` needs of a problem."""

    # -1 if the user's objective is maximised, and otherwise 1.
    sense = 1.0
    # The user's row for each of the native problem's; None if they are in the same order.
    row_order: list[int] | None = None
    # The samples read before the solver began.
    probed = 0
    # The calls of the objective among them.
    probing_calls = 0
    is_sampled = False
    # The start, unless the native problem has its own.
    x0: Array | None = None

    def native(self) -> _native.Problem:
        """A new native problem."""
        raise NotImplementedError

    def complete(self, result: OptimizeResult) -> None:
        """Adds the fields of a result that the native solver does not have."""

    def layouts(self) -> dict[str, Layout]:
        """Those that can change during a run."""
        return {}

    def watch(self, on_read: Callable[[int], None] | None) -> None:
        """Has Python functions tell of the samples as they read them."""

    def rest(self) -> None:
        """Ends the processes that work for it."""


def start_point(x0: object, what: str = "x0") -> Array:
    x = np.atleast_1d(_arrays.real(x0, what))
    if x.ndim != 1 or x.size == 0:
        raise ValueError(f"{what} has shape {x.shape}, but must have shape (n,), with n above 0")
    return _arrays.finite(x, what)


class CallbackProblem(Problem):
    x0: Array

    def __init__(
        self,
        fun: Any,
        x0: Array,
        args: Any,
        derivatives: tuple[Any, Any, Any],
        bounds: Any,
        constraints: Any,
        options: Options,
    ) -> None:
        self._box = box = box_of_bounds(bounds, x0.size)
        self.x0 = x0 = box.clip(x0)
        limits = options.settings
        self._workers = (
            None if options.workers == 1 else Workers(options.workers, limits.time_limit)
        )
        budget = min(_NO_LIMIT if n is None else n for n in (limits.max_samples, limits.maxfev))
        self._preparation = Preparation(Setting(x0, box, options.step, self._workers, budget))
        self._objective = objective = make_objective(fun, derivatives, args, self._preparation)
        self._blocks = blocks = make_blocks(constraints, self._preparation)
        exact = {k: block for k, block in enumerate(blocks) if isinstance(block, Block)}
        wants_hessian = objective.function.wants_hessian and not objective.is_sampled
        self._constraints = Constraints(list(exact.values()), x0, box, wants_hessian)
        sets = sets_of(blocks)
        self._sets = [block for _, block in sets]
        self._sampled = [block.function for block in self._sets]
        if isinstance(objective, SampledFunction):
            for function in self._sampled:
                if function.source is objective.source and function.size > 0:
                    function.is_follower = function.source.is_shared = True
            self._sampled.append(objective)
        self._sources = list(dict.fromkeys(function.source for function in self._sampled))
        self.is_sampled = bool(self._sources)
        self._constraints.domain = domain_of(blocks, self.is_sampled)
        self.probed = self._preparation.probed + sum(source.probed for source in self._sources)
        self.probing_calls = objective.function.value_calls if objective.is_sampled else 0
        edges = accumulate((block.box.lower.size for block in blocks), initial=0)
        self._rows = [range(start, end) for start, end in pairwise(edges)]
        # The native problem has the sampled blocks last.
        self._order = [*exact, *(k for members, _ in sets for k in members)]
        if sets:
            self.row_order = [row for k in self._order for row in self._rows[k]]

    def watch(self, on_read: Callable[[int], None] | None) -> None:
        for function in self._sampled:
            function.on_read = on_read

    def rest(self) -> None:
        if self._workers is not None:
            self._workers.close()

    def layouts(self) -> dict[str, Layout]:
        return {
            "objective": self._objective.hessian_layout,
            "jacobian": self._constraints.jacobian_layout,
            "constraints": self._constraints.hessian_layout,
        }

    def native(self) -> _native.Problem:
        # The garbage collector cannot see into the native solver, so that must own no function
        # that might lead back to it.
        objective, constraints = weakref.proxy(self._objective), weakref.proxy(self._constraints)
        sampled: list[tuple[Any, tuple[Array, Array]]] = [
            (weakref.proxy(block.function), block.box) for block in self._sets
        ]
        first_rows = accumulate((len(self._rows[k]) for k in self._order), initial=0)
        blocks = list(zip(first_rows, self._order, strict=False))
        return _native.problem_of_callbacks(
            objective, constraints, self.x0, self._box, self._constraints.box, sampled, blocks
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
        result.notes += [note for source in self._sources for note in source.notes]
        result.notes += constraints.notes + self._preparation.conclude(x if can_evaluate else None)
