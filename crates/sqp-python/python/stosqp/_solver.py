"""A run that the user steps."""

import os
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, nullcontext, suppress
from typing import Any

from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult

from ._arrays import Array
from ._model import Model, ModelProblem
from ._observers import Callback, ProgressBar
from ._options import Options, Start
from ._problem import CallbackProblem, Problem, start_point
from ._records import Records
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

        # Before any work, so that a bad path or a second run on the same files is refused at once.
        records = Records(chosen.outputs, chosen.resume) if chosen.outputs.paths() else None
        self._records, self._problem = records, Problem()
        try:
            parts = args, (jac, hess, hessp), bounds, constraints
            self._problem, start = self._stated(fun, x, start, *parts)
            resume = chosen.resume
            if resume is not None and chosen.may_start_anew and not resume.exists():
                resume = None
            self._run = Run(self._problem, chosen.settings, start, resume)
            if records is not None:
                records.begin(self._run, resume)
        except BaseException:
            self._release()
            raise
        self._iteration: int = self._run.state().nit
        self._reason_to_stop: str | None = None
        self._result: OptimizeResult | None = None

    def _stated(
        self,
        fun: Any,
        x: Array | None,
        start: Start,
        args: Any,
        derivatives: tuple[Any, Any, Any],
        bounds: Any,
        constraints: Any,
    ) -> tuple[Problem, Start]:
        if isinstance(fun, Model):
            parts = args, *derivatives, bounds, constraints
            if not all(
                part is None or (isinstance(part, tuple | list) and not part) for part in parts
            ):
                raise ValueError(
                    "a Model has its own derivatives, bounds and constraints; to change them, "
                    "pass model.fun with the parts that you want"
                )
            return ModelProblem(fun), start._replace(x=x)
        if x is None:
            raise TypeError("`x0` is missing")
        problem = CallbackProblem(fun, x, args, derivatives, bounds, constraints, self._options)
        return problem, start._replace(x=None)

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
            with self._in_use():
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
        watch_ctrl_c, bar = ctrl_c_raises(), None
        try:
            if self._options.progress and not self.done:
                bar = ProgressBar(self.state, self._options.settings, self._problem.is_sampled)
                self._problem.watch(bar.advance)
            with self._in_use():
                while not self.done:
                    self._advance(watch_ctrl_c, bar)
            result = self.result()
            if bar is not None:
                bar.show(result)
            return result
        finally:
            if bar is not None:
                self._problem.watch(None)
                bar.close()
            self._release()

    def result(self) -> OptimizeResult:
        """Ends the run where it stands, and returns the result."""
        if self._result is None:
            result = self._conclude()
            if (failure := self._close_files()) is not None:
                result.notes.append(str(failure))
                warnings.warn(str(failure), RuntimeWarning, stacklevel=2)
        return self.state

    def checkpoint(self, path: str | os.PathLike[str]) -> None:
        """Saves the state, for the option `resume`. The file is replaced atomically."""
        checkpoint = None if self._result is not None else self._run.checkpoint()
        if checkpoint is None:
            raise RuntimeError("there is no state to go on from: the run has ended")
        checkpoint.save(path)

    def _in_use(self) -> AbstractContextManager[None]:
        return nullcontext() if self._records is None else self._records.in_use()

    def _close_files(self) -> OSError | None:
        try:
            if self._records is not None:
                self._records.close()
        except OSError as failure:
            return failure
        return None

    def _release(self) -> None:
        """While an exception is on its way, which a failed file must not hide."""
        self._problem.rest()
        if (failure := self._close_files()) is not None:
            with suppress(RuntimeWarning):
                warnings.warn(str(failure), RuntimeWarning, stacklevel=3)

    def _conclude(self) -> OptimizeResult:
        with self._in_use():
            if self._records is not None:
                self._records.observe(is_last=True)
            try:
                self._result = result = self._run.finish()
            finally:
                self._problem.rest()
        if self._reason_to_stop is not None:
            result.update(success=False, outcome="interrupted", message=self._reason_to_stop)
            result.status = STATUS_CODES[result.outcome]
        if self._options.disp:
            print(result)
        return result

    def _advance(self, watch_ctrl_c: bool, bar: ProgressBar | None) -> None:
        self._run.step(watch_ctrl_c)
        has_ended = self._run.has_ended
        if self._records is not None and not self._records.observe(has_ended):
            # Work that cannot be saved is not worth going on with, but what is done is handed over.
            result, failure = self._conclude(), self._close_files() or OSError()
            failure.result = result  # type: ignore[attr-defined]
            raise failure
        if self._callback is None and bar is None:
            return
        state = self._run.state()
        if bar is not None:
            bar.show(state)
        if state.nit > self._iteration:
            self._iteration = state.nit
            if self._callback is not None:
                self._reason_to_stop = self._callback.reason_to_stop(state)
