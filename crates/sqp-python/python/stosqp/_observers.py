"""What watches a run: the user's callback, checkpoints and the progress bar."""

import inspect
import shutil
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

from scipy.optimize import OptimizeResult, OptimizeWarning

from . import _native
from ._run import Run

# The run works this many times as long as a copy of its state took, before it makes another.
_WORK_PER_COPY = 50


class Callback:
    """Calls a callback in the style that its signature asks for."""

    def __init__(self, callback: Callable[..., Any]) -> None:
        if not callable(callback):
            raise TypeError(f"`callback` must be callable, not {callback!r}")
        self._callback = callback
        try:
            parameters = dict(inspect.signature(callback).parameters)
        except (TypeError, ValueError, NameError):  # Some built-ins show no signature.
            parameters = {}
        self._takes_result = set(parameters) == {"intermediate_result"}
        self._takes_both = 2 == sum(
            each.default is each.empty
            and each.kind in (each.POSITIONAL_ONLY, each.POSITIONAL_OR_KEYWORD)
            for each in parameters.values()
        )

    def reason_to_stop(self, state: OptimizeResult) -> str | None:
        try:
            if self._takes_result:
                self._callback(intermediate_result=state)
            elif not self._takes_both:
                self._callback(state.x)
            elif self._callback(state.x.copy(), state):
                return "`callback` returned True."
        except StopIteration:
            return "`callback` raised `StopIteration`."
        return None


class Checkpoints:
    """A run can end within a step, where it has no state to save. So a recent one is held here."""

    def __init__(self, path: Path, interval: float, resumed: Path | None) -> None:
        self._path, self._interval = path, interval
        self._is_foreign = path.is_file() and not (resumed and path.samefile(resumed))
        self._unsaved: _native.Checkpoint | None = None
        self._next_copy = self._next_save = time.monotonic()
        # It grows to `_WORK_PER_COPY`, so that even a short job keeps some of its steps.
        self._work_per_copy = 0
        self._has_warned = False

    def update(self, run: Run) -> None:
        began = time.monotonic()
        is_due = run.has_ended or began >= self._next_save
        if is_due or began >= self._next_copy:
            self.take(run)
            self._next_copy = began + (time.monotonic() - began) * self._work_per_copy
            self._work_per_copy = min(self._work_per_copy + 1, _WORK_PER_COPY)
        if is_due:
            self.save()

    def take(self, run: Run) -> None:
        checkpoint = run.checkpoint()
        self._unsaved = checkpoint or self._unsaved
        if checkpoint is None and run.has_restarted and not self._has_warned:
            self._has_warned = True
            message = "a sparse derivative has gained entries, so no further checkpoint is made"
            warnings.warn(message, OptimizeWarning, stacklevel=2)

    def save(self) -> None:
        if self._unsaved is None:
            return
        if self._is_foreign:
            # A forgotten `resume` must not cost the earlier run.
            shutil.copyfile(self._path, f"{self._path}.old")
            self._is_foreign = False
        self._unsaved.save(self._path)
        self._unsaved, self._next_save = None, time.monotonic() + self._interval


class ProgressBar:
    def __init__(self, first_iteration: int) -> None:
        try:
            from tqdm.auto import tqdm
        except ImportError as error:
            raise ImportError("the option `progress` needs tqdm: pip install tqdm") from error
        self._bar = tqdm(desc="stosqp", initial=first_iteration)

    def show(self, state: OptimizeResult) -> None:
        figures = f"f={state.fun:.6g}, violation={state.maxcv:.1e}, "
        self._bar.set_postfix_str(f"{figures}optimality={state.optimality:.1e}", refresh=False)
        self._bar.update(state.nit - self._bar.n)

    def close(self) -> None:
        self._bar.close()


def print_summary(result: OptimizeResult) -> None:
    print(f"{result.outcome}: {result.message}")
    print(f"    objective {result.fun:.10g}, violation {result.maxcv:.1e}")
    print(f"    {result.nit} iterations, {result.nfev} values, {result.njev} gradients")
    for note in result.notes:
        print(f"    note: {note}")
