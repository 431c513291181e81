"""The files of a run: its checkpoint, its trace and its plot."""

import os
import weakref
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from . import _native
from ._options import Outputs
from ._run import Run

# Who has each file in this process.
_HOLDERS: "weakref.WeakValueDictionary[Path, Records]" = weakref.WeakValueDictionary()


class Records:
    """Has the files to itself from the start, so a second run on them is refused.

    A `Solver` that stands between two steps gives them up to another of this process, since nothing
    says whether it will ever go on. If it does, it takes them again.
    """

    def __init__(self, outputs: Outputs, resume: Path | None) -> None:
        self._outputs, self._resume = outputs, resume
        self._run: Run | None = None
        self._native: _native.Recorder | None = None
        self._users = 0
        # The checkpoint's file as this run left it.
        self._left: tuple[int, int] | None = None
        self._claim()

    def _claim(self) -> _native.Recorder:
        paths = [path.resolve() for path in self._outputs.paths()]
        for holder in filter(None, map(_HOLDERS.get, paths)):
            if holder._users == 0:
                holder.close()
        self._native = native = _native.Recorder(self._outputs, self._resume)
        _HOLDERS.update(dict.fromkeys(paths, self))
        return native

    def begin(self, run: Run, resumed: Path | None) -> None:
        """Saves at once, so that a full disk shows before the work and not after it."""
        self._run = run
        native = self._native or self._claim()
        native.begin(None if resumed is None else (resumed, run.state().nit))
        if not self.observe():
            self.close()

    @contextmanager
    def in_use(self) -> Iterator[None]:
        self._users += 1
        try:
            if self._native is None and self._run is not None and not self._run.has_ended:
                own = self._outputs.checkpoint if self._signature() == self._left else None
                self.begin(self._run, own or Path())
            yield
        finally:
            self._users -= 1

    def observe(self, is_last: bool = False) -> bool:
        """Whether all the files are in order. If not, `close` raises the cause."""
        if self._native is None or self._run is None:
            return True
        return self._run.record(self._native, is_last)

    def close(self) -> None:
        """Completes the files and gives them up. Raises OSError if any could not be written."""
        native, self._native = self._native, None
        if native is None:
            return
        try:
            if self._run is None:
                native.abandon()
            else:
                native.close(self._run.native, self._run.context)
        finally:
            self._left = self._signature()

    def _signature(self) -> tuple[int, int] | None:
        with suppress(OSError):
            status = os.stat(self._outputs.checkpoint or "")
            return status.st_ino, status.st_mtime_ns
        return None
