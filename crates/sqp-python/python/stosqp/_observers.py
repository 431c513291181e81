"""What watches a run: the user's callback and the progress bar."""

import inspect
from collections.abc import Callable
from typing import Any

from scipy.optimize import OptimizeResult

from ._options import Settings

# A limit from here on stands for none.
_NO_LIMIT = 1e18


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


class ProgressBar:
    """It counts samples if there are any, and otherwise iterations. A budget is its total."""

    def __init__(self, state: OptimizeResult, settings: Settings, is_sampled: bool) -> None:
        try:
            from tqdm.auto import tqdm
        except ImportError as error:
            raise ImportError("the option `progress` needs tqdm: pip install tqdm") from error
        limits = {
            " samples": settings.max_samples,
            " calls": settings.maxfev,
            "s": settings.time_limit,
            "it": settings.maxiter,
        }
        limits = {unit: limit for unit, limit in limits.items() if limit and limit < _NO_LIMIT}
        self._unit = next(iter(limits), " samples" if is_sampled else "it")
        self._time_before = state.execution_time
        self._bar = tqdm(
            desc="stosqp",
            initial=self._spent(state),
            total=limits.get(self._unit),
            unit=self._unit,
            unit_scale=self._unit != "it",
        )

    def _spent(self, state: OptimizeResult) -> float:
        return {
            " samples": state.counts["samples"],
            " calls": state.counts["objective_calls"],
            "s": state.execution_time - self._time_before,
            "it": state.nit,
        }[self._unit]

    def advance(self, samples: int) -> None:
        """Within an iteration, which can be long."""
        if self._unit == " samples":
            self._move_to(self._bar.n + samples)

    def show(self, state: OptimizeResult) -> None:
        figures = f"f={state.fun:.6g}, violation={state.maxcv:.1e}, "
        self._bar.set_postfix_str(f"{figures}optimality={state.optimality:.1e}", refresh=False)
        self._move_to(self._spent(state))

    def _move_to(self, spent: float) -> None:
        self._bar.update(min(spent, self._bar.total or spent) - self._bar.n)

    def close(self) -> None:
        self._bar.close()
