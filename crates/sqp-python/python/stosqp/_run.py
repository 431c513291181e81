"""The native solver, carried across the restarts that a growing sparse pattern forces."""

import dataclasses
import signal
import threading
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import OptimizeResult

from . import _native, _restarts
from ._layout import PatternGrew
from ._options import Settings, Start
from ._problem import Problem
from ._result import Result

# SciPy's numbers for 0, 1 and 99, which is a callback's request to stop.
STATUS_CODES = {
    "converged": 0,
    "iteration_limit": 1,
    "infeasible": 2,
    "unbounded": 3,
    "stalled": 4,
    "sample_limit": 5,
    "time_limit": 6,
    "evaluation_error": 7,
    "interrupted": 99,
}
_OTHER_STATUS = 8


class ConstraintEstimate(NamedTuple):
    """A sampled constraint at a solution. `row` is its position in the result's `multipliers`."""

    row: int
    value: float
    standard_error: float


class Context(NamedTuple):
    """What the native solver does not know of the user's run: its sense, and its earlier work."""

    is_maximized: bool
    iterations: int
    samples: int
    seconds: float
    attachment: bytes


def ctrl_c_raises() -> bool:
    """Whether SIGINT is sure to raise KeyboardInterrupt in this thread."""
    return (
        threading.current_thread() is threading.main_thread()
        and signal.getsignal(signal.SIGINT) is signal.default_int_handler
    )


def _left(limit: Any, spent: Any) -> Any:
    return None if limit is None else max(limit - spent, 0)


class Run:
    def __init__(
        self, problem: Problem, settings: Settings, start: Start, resume: Path | None = None
    ) -> None:
        self._problem, self._settings = problem, settings
        self.maxiter = _native.Options(settings).maxiter
        self.has_ended = False
        # The state at the last restart, whose work the native solver does not count.
        self._earlier: OptimizeResult | None = None
        self.context = Context(problem.sense < 0, 0, problem.probed, 0.0, b"")
        stored = None if resume is None else _native.Checkpoint(resume)
        if stored is not None and stored.attachment():
            self._restart(_restarts.unpacked(problem, stored.attachment()), stored)
            return
        settings = dataclasses.replace(
            settings,
            max_samples=_left(settings.max_samples, problem.probed),
            maxfev=_left(settings.maxfev, problem.probing_calls),
        )
        self._begin(settings, self._oriented(start), stored)

    def _begin(self, settings: Settings, start: Start, resume: _native.Checkpoint | None) -> None:
        while True:
            try:
                problem, options = self._problem.native(), _native.Options(settings)
                self.native = _native.Solver(problem, options, start, resume)
                return
            except PatternGrew:
                continue

    def _restart(self, state: OptimizeResult, resume: _native.Checkpoint | None = None) -> None:
        settings = dataclasses.replace(
            self._settings,
            maxiter=_left(self.maxiter, state.nit),
            max_samples=_left(self._settings.max_samples, state.counts["samples"]),
            maxfev=_left(self._settings.maxfev, state.counts["objective_calls"]),
            time_limit=_left(self._settings.time_limit, state.execution_time),
        )
        self._earlier = state
        self._begin(settings, self._oriented(Start(state.x, state.multipliers)), resume)
        totals = state.nit, state.counts["samples"], state.execution_time
        attachment = _restarts.packed(self._problem, state)
        self.context = Context(self.context.is_maximized, *totals, attachment)

    def step(self, watch_ctrl_c: bool) -> None:
        try:
            self.has_ended = self.native.step(watch_ctrl_c) is not None
        except PatternGrew:
            self._restart(self.state())

    def state(self) -> OptimizeResult:
        return self._in_users_terms(self.native.progress())

    def checkpoint(self) -> _native.Checkpoint | None:
        """None if there is no state to go on from."""
        return self.native.checkpoint(self.context.attachment)

    def record(self, recorder: _native.Recorder, is_last: bool) -> bool:
        return recorder.observe(self.native, self.context, is_last)

    def finish(self) -> OptimizeResult:
        had_ended, self.has_ended = self.has_ended, True
        try:
            result = self._in_users_terms(self.native.finish(ctrl_c_raises()))
        except PatternGrew:
            self._restart(self._in_users_terms(self.native.finish(ctrl_c_raises())))
            self.has_ended = False
            while had_ended and not self.has_ended:
                self.step(ctrl_c_raises())
            return self.finish()
        result.bound_multipliers *= self._problem.sense
        if result.covariance is not None:
            result.covariance = result.covariance.reshape(result.x.size, -1)
        order = self._problem.row_order
        result.constraint_estimates = [
            ConstraintEstimate(row if order is None else order[row], *figures)
            for row, *figures in result.constraint_estimates
        ]
        result.success = result.outcome == "converged"
        result.status = STATUS_CODES.get(result.outcome, _OTHER_STATUS)
        if self._earlier is not None:
            result.notes.append(
                "a sparse derivative gained entries, and the run began anew at iteration "
                f"{self._earlier.nit}; store its zeros to avoid that"
            )
        self._problem.complete(result)
        return Result(result)

    def _oriented(self, start: Start) -> Start:
        x, *multipliers = start
        order, rows = self._problem.row_order, start.multipliers
        # A wrong length is left for the native problem to refuse.
        if order is not None and rows is not None and rows.size == len(order):
            multipliers[0] = rows[order]
        return Start(x, *(None if y is None else self._problem.sense * y for y in multipliers))

    def _in_users_terms(self, fields: dict[str, Any]) -> OptimizeResult:
        state, earlier = OptimizeResult(fields), self._earlier
        state.fun *= self._problem.sense
        state.multipliers *= self._problem.sense
        if self._problem.row_order is not None:
            state.multipliers = state.multipliers[np.argsort(self._problem.row_order)]
        if earlier is None:
            state.counts["samples"] += self._problem.probed
            state.counts["objective_calls"] += self._problem.probing_calls
        else:
            state.nit += earlier.nit
            state.execution_time += earlier.execution_time
            state.counts = {name: n + earlier.counts[name] for name, n in state.counts.items()}
        state.niter, state.maxcv = state.nit, state.constr_violation
        return state
