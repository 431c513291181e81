"""A run that the user steps."""

import os
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult

from ._model import Model, ModelProblem
from ._observers import Callback, Checkpoints, ProgressBar, print_summary
from ._options import Options
from ._problem import CallbackProblem, Problem, start_point
from ._run import STATUS_CODES, Run, ctrl_c_raises


class Solver:
    """A run to step, watch and save. It takes the arguments of `minimize`.

    It may pass from thread to thread, but one thread uses it at a time.

    >>> import stosqp
    >>> from scipy.optimize import rosen, rosen_der
    >>> solver = stosqp.Solver(rosen, [-1.2, 1.0], jac=rosen_der)
    >>> for state in solver:
    ...     if state.fun < 1:
    ...         break
    >>> solver.run().x.round(3)
    array([1., 1.])
    """

    def __init__(
        self,
        fun: Callable[..., Any] | Model,
        x0: ArrayLike | None = None,
        args: Any = (),
        jac: Any = None,
        hess: Any = None,
        hessp: Callable[..., Any] | None = None,
        bounds: Any = None,
        constraints: Any = (),
        tol: float | None = None,
        callback: Callable[..., Any] | None = None,
        options: Mapping[str, Any] | None = None,
        **more_options: Any,
    ) -> None:
        if not isinstance(options, Mapping | None):
            raise TypeError(f"`options` must be a dict, not {type(options).__name__}")
        self._options = chosen = Options({**(options or {}), **more_options}, tol)
        self._callback = None if callback is None else Callback(callback)
        start, x = chosen.warm_start, None if x0 is None else start_point(x0)
        if start.x is not None:
            if x is not None and x.shape != start.x.shape:
                raise ValueError(f"`warm_start` has x of shape {start.x.shape}, not {x.shape}")
            x = start_point(start.x, "`x` of `warm_start`")

        problem: Problem
        if isinstance(fun, Model):
            parts = args, jac, hess, hessp, bounds, constraints
            if not all(
                part is None or (isinstance(part, tuple | list) and not part) for part in parts
            ):
                raise ValueError(
                    "a Model has its own derivatives, bounds and constraints; to change them, "
                    "pass model.fun with the parts that you want"
                )
            problem, start = ModelProblem(fun), start._replace(x=x)
        elif x is None:
            raise TypeError("`x0` is missing")
        else:
            derivatives, start = (jac, hess, hessp), start._replace(x=None)
            problem = CallbackProblem(fun, x, args, derivatives, bounds, constraints, chosen.step)

        self._run = Run(problem, chosen.settings, start, chosen.resume)
        self._iteration: int = self._run.state().nit
        self._reason_to_stop: str | None = None
        self._result: OptimizeResult | None = None
        self._checkpoints = None
        if chosen.checkpoint is not None:
            self._checkpoints = Checkpoints(
                chosen.checkpoint, chosen.checkpoint_every, chosen.resume
            )
            # At once, so that a bad path fails before the work and not after it.
            self._checkpoints.update(self._run)

    @property
    def done(self) -> bool:
        """Whether the run has ended."""
        return self._run.has_ended or self._reason_to_stop is not None or self._result is not None

    @property
    def state(self) -> OptimizeResult:
        """The iterate, as a callback gets it: `x`, `fun`, `nit`, `multipliers` and the residuals."""
        return self._run.state() if self._result is None else self._result

    def step(self) -> bool:
        """Takes one iteration, and says whether there may be another.

        What one of the problem's functions raises comes out here. `result` then has the last good
        iterate.
        """
        if not self.done:
            self._advance(ctrl_c_raises(), None)
        return not self.done

    def __iter__(self) -> Iterator[OptimizeResult]:
        """The state after each iteration."""
        while not self.done:
            before = self._run.state().nit
            self.step()
            if (state := self.state).nit > before:
                yield state

    def run(self) -> OptimizeResult:
        """Runs to the end, and returns the result."""
        watch_ctrl_c = ctrl_c_raises()
        bar = ProgressBar(self.state.nit) if self._options.progress and not self.done else None
        try:
            while not self.done:
                self._advance(watch_ctrl_c, bar)
        finally:
            if bar is not None:
                bar.close()
            if self._checkpoints is not None:
                self._checkpoints.save()
        return self.result()

    def result(self) -> OptimizeResult:
        """Ends the run where it stands, and returns the result."""
        if self._result is None:
            if self._checkpoints is not None:
                self._checkpoints.take(self._run)
                self._checkpoints.save()
                self._checkpoints = None
            self._result = result = self._run.finish()
            if self._reason_to_stop is not None:
                result.update(success=False, outcome="interrupted", message=self._reason_to_stop)
                result.status = STATUS_CODES[result.outcome]
            if self._options.disp:
                print_summary(result)
        return self._result

    def checkpoint(self, path: str | os.PathLike[str]) -> None:
        """Saves the state, for the option `resume`. The file is replaced atomically."""
        checkpoint = None if self._result is not None else self._run.checkpoint()
        if checkpoint is None:
            grew = self._run.has_restarted
            cause = "a sparse derivative has gained entries" if grew else "the run has ended"
            raise RuntimeError(f"there is no state to go on from: {cause}")
        checkpoint.save(path)

    def _advance(self, watch_ctrl_c: bool, bar: ProgressBar | None) -> None:
        self._run.step(watch_ctrl_c)
        if self._checkpoints is not None:
            self._checkpoints.update(self._run)
        if self._callback is None and bar is None:
            return
        state = self._run.state()
        if state.nit > self._iteration:
            self._iteration = state.nit
            if bar is not None:
                bar.show(state)
            if self._callback is not None:
                self._reason_to_stop = self._callback.reason_to_stop(state)
