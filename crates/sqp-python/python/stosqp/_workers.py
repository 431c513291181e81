"""Spreads calls of the user's functions over processes, or over a map of the user's own."""

import gc
import math
import os
import pickle
import pkgutil
import signal
import time
import uuid
import weakref
from collections.abc import Callable
from typing import Any

from . import _jobs
from ._arrays import Array, whole_number

# The number of a function, a point, and a batch as `_jobs` takes it.
Call = tuple[int, Array, Any]

# The most calls that are under way at once.
_LARGEST_WAVE = 4096
# Under a time limit, they start at this many, and double while they take less than a share of it.
_FIRST_WAVE = 16
_WAVE_SHARE = 0.01

# A process whose parent was killed ends after so many seconds.
_IDLE_SECONDS = 600


class WorkerTraceback(Exception):
    """The cause of an exception that a function raised in another process."""


class _StoredWork:
    """Arrives in one of our processes as the `work` that it has had since its start."""

    def __reduce__(self) -> Any:
        return pkgutil.resolve_name, (f"{_jobs.STORE}:work",)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def checked(workers: Any) -> int | Callable[..., Any]:
    """The option `workers` as a number of processes, or as a map."""
    if callable(workers):
        return workers
    if callable(getattr(workers, "map", None)):
        return workers.map
    if workers == -1:
        return _cores()
    try:
        return whole_number(workers, "`workers`", 1, 2**15)
    except TypeError:
        message = f"`workers` must be a number of processes or a map-like callable, not {workers!r}"
        raise TypeError(message) from None


class Workers:
    """A function travels to a worker once: a job names it, and a worker that lacks it says so."""

    def __init__(self, workers: int | Callable[..., Any], time_limit: float | None) -> None:
        self._workers, self._time_limit = workers, time_limit
        self._functions: list[tuple[Any, tuple[Any, ...]]] = []
        self._token, self._jobs_sent = uuid.uuid4().hex, 0
        self._payload: bytes | None = None
        self._pool: Any = None
        self._stop_pool: Callable[[], Any] = lambda: None
        # How many calls to ask for at once. The solver reads its clock between two waves.
        self.wave = _LARGEST_WAVE
        if time_limit is not None:
            self.wave = workers if isinstance(workers, int) else _FIRST_WAVE

    def register(self, function: Any, args: tuple[Any, ...]) -> int:
        """The number by which calls name the function."""
        self._functions.append((function, args))
        return len(self._functions) - 1

    def run(self, calls: list[Call]) -> list[Any]:
        """What each call returns. Of those that raise, the first one's exception is raised."""
        began = time.monotonic()
        if isinstance(self._workers, int):
            replies = self._on_processes(calls, self._workers)
        else:
            replies = self._on_map(calls, self._workers)
        is_quick = time.monotonic() - began < _WAVE_SHARE * (self._time_limit or 0)
        if is_quick and len(calls) >= self.wave:
            self.wave = min(2 * self.wave, _LARGEST_WAVE)
        results = []
        for outcome, content in replies:
            if outcome == _jobs.RAISED:
                raise _exception(content)
            results += content
        return results

    def close(self) -> None:
        """Ends our own processes, even those at work. A later call starts new ones."""
        self._stop_pool()
        self._pool = None

    def _job(self, calls: list[Call], payload: bytes | None = None) -> Any:
        self._jobs_sent += 1
        return self._token, payload, calls, self._jobs_sent

    def _packed(self) -> bytes:
        import cloudpickle

        if self._payload is None:
            try:
                self._payload = cloudpickle.dumps(self._functions)
            except Exception as error:
                message = f"the functions cannot be sent to `workers` in other processes: {error}"
                raise TypeError(message) from error
        return self._payload

    def _on_processes(self, calls: list[Call], count: int) -> list[tuple[int, Any]]:
        try:
            pool, futures, start = self._pool or self._start_pool(count), [], 0
            while start < len(calls):
                # Quick calls share their postage, and the short jobs at the end even out the load.
                end = start + math.ceil((len(calls) - start) / count)
                futures.append(pool.submit(_StoredWork(), self._job(calls[start:end])))
                start = end
            return [future.result() for future in futures]
        except BaseException:
            self.close()
            raise

    def _start_pool(self, count: int) -> Any:
        import cloudpickle
        from loky import ProcessPoolExecutor
        from loky.backend import get_context

        def begin(turns: Any, first: bytes) -> None:
            # Ctrl-C reaches the whole group of processes, and the parent ends them.
            signal.signal(signal.SIGINT, signal.SIG_IGN)
            # Unpickling imports the user's modules. Taking turns on the cores puts the first
            # processes to work early, and the collector need never walk what they have loaded.
            with turns:
                gc.disable()
                work, job = pickle.loads(first)
                outcome, content = work(job)
                gc.freeze()
                gc.enable()
            if outcome == raised:
                raise content.error

        cloudpickle.register_pickle_by_value(_jobs)
        raised, first = _jobs.RAISED, cloudpickle.dumps((_jobs.work, self._job([], self._packed())))
        turns = get_context().Semaphore(_cores())
        self._pool = pool = ProcessPoolExecutor(
            count, timeout=_IDLE_SECONDS, initializer=begin, initargs=(turns, first)
        )
        self._stop_pool = weakref.finalize(self, pool.shutdown, kill_workers=True)
        return pool

    def _on_map(self, calls: list[Call], mapper: Callable[..., Any]) -> list[tuple[int, Any]]:
        replies: list[Any] = [None] * len(calls)
        waiting, carriers, attempt = list(range(len(calls))), 0, 0
        # Threads of this process call the functions themselves, which then need no pickling.
        own = _jobs.store().own
        own[self._token] = self._functions
        try:
            while waiting:
                jobs = [
                    self._job([calls[index]], self._packed() if place < carriers else None)
                    for place, index in enumerate(waiting)
                ]
                # Dask's own map gives futures.
                returned = [
                    r if isinstance(r, tuple) else _result(r) for r in mapper(_jobs.work, jobs)
                ]
                if len(returned) != len(jobs):
                    raise ValueError(f"`workers` gave {len(returned)} results for {len(jobs)} jobs")
                for index, reply in zip(waiting, returned, strict=True):
                    replies[index] = reply
                waiting = [index for index in waiting if replies[index][0] == _jobs.MISSING]
                # One copy for each worker that lacks it, and more if those keep going astray.
                carriers = len({replies[index][1] for index in waiting}) << max(attempt - 1, 0)
                attempt += 1
        finally:
            del own[self._token]
        return replies


def _result(reply: Any) -> Any:
    if not callable(getattr(reply, "result", None)):
        raise TypeError(f"`workers(function, jobs)` must give each job's result, not {reply!r}")
    return reply.result()


def _exception(content: Any) -> BaseException:
    if not isinstance(content, tuple):
        return content.error
    error = pickle.loads(content[0])
    if isinstance(error, tuple):
        kind, args, fields = error
        error = kind.__new__(kind)
        error.args = args
        vars(error).update(fields)
    error.__cause__ = WorkerTraceback(f"in a worker:\n{content[1]}")
    return error
