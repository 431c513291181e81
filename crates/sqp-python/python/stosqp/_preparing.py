"""Makes each of a problem's functions ready for one run, once however often it serves."""

import copy
from collections.abc import Iterable, Mapping
from typing import Any

from scipy.optimize import NonlinearConstraint

from ._arrays import Array
from ._function import Function, Setting, scalar_statement
from ._kinds import Entries, Kind, Sampled
from ._memo import Memos
from ._sampled import SampledFunction, Source


class Preparation:
    def __init__(self, setting: Setting) -> None:
        self.setting = setting
        # By the identity of the user's own.
        self._kinds: dict[int, Kind] = {}
        self._runs: dict[tuple[int, ...], Source] = {}

    def function(self, fun: Any) -> Any:
        if not isinstance(fun, Kind) or isinstance(fun, Entries):
            return fun
        if id(fun) not in self._kinds:
            self._kinds[id(fun)] = fun.for_run(self.setting.x0, self.setting.box)
        return self._kinds[id(fun)]

    def constraints(self, stated: Any) -> list[Any]:
        if stated is None:
            return []
        is_one = isinstance(stated, Mapping | str) or not isinstance(stated, Iterable)
        return [self._constraint(each) for each in ([stated] if is_one else list(stated))]

    def _constraint(self, stated: Any) -> Any:
        if isinstance(stated, Mapping) and "fun" in stated:
            return {**stated, "fun": self.function(stated["fun"])}
        if isinstance(stated, NonlinearConstraint):
            stated = copy.copy(stated)
            stated.fun = self.function(stated.fun)
        return stated

    def entries(
        self, entries: Entries, args: tuple[Any, ...], derivatives: Iterable[Any], name: str
    ) -> SampledFunction:
        """All the entries of one run with the same `args` have one source."""
        if any(
            each is True or (callable(each) and not hasattr(each, "update")) for each in derivatives
        ):
            raise ValueError(f"{name} takes entries of a run, so give its derivatives to that run")
        key = id(entries.run), *map(id, args)
        if key not in self._runs:
            run: Sampled = self.function(entries.run)
            stated = scalar_statement(run.fun, run.jac, run.hess, run.hessp, args)
            stated.hessp, stated.step = run.weighted_hessp or stated.hessp, self.setting.step
            function = Function(stated, self.setting, None, Memos(), "the run")
            self._runs[key] = Source(function, run, self.setting)
        source = self._runs[key]
        return SampledFunction(source, entries.positions(source.size, name))

    @property
    def probed(self) -> int:
        return sum(kind.probed for kind in self._kinds.values() if isinstance(kind, Sampled))

    def conclude(self, x: Array | None) -> list[str]:
        """Confirms the functions at the answer, if there is one, and gives their notes."""
        for kind in self._kinds.values():
            if x is not None and kind.confirmation is not None:
                kind.confirmation(x)
        return list(dict.fromkeys(note for kind in self._kinds.values() for note in kind.notes))
