"""What runs in a worker. It imports nothing of the package, so that a worker starts quickly."""

import pickle
import sys
import traceback
import types
import uuid
from typing import Any

import numpy as np

DONE, MISSING, RAISED = range(3)

STORE = "_stosqp_functions"

# The runs whose functions a worker keeps.
_KEPT_RUNS = 4


def store() -> Any:
    """This process's functions. This module may travel by value, so its own globals do not last."""
    if STORE not in sys.modules:
        module: Any = types.ModuleType(STORE)
        module.own, module.received, module.identity = {}, {}, uuid.uuid4().hex
        module.work = work
        sys.modules.setdefault(STORE, module)
    return sys.modules[STORE]


def work(job: tuple[str, bytes | None, list[Any], int]) -> tuple[int, Any]:
    """A job names a run's functions, may bring them, and lists calls. Its number makes it unique,
    for executors that remember the results of equal jobs."""
    token, payload, calls, _ = job
    kept = store()
    try:
        functions = kept.own.get(token) or kept.received.get(token)
        if functions is None:
            if payload is None:
                return MISSING, kept.identity
            functions = kept.received[token] = pickle.loads(payload)
            for older in list(kept.received)[:-_KEPT_RUNS]:
                kept.received.pop(older, None)
        return DONE, [_call(functions[index], x, batch) for index, x, batch in calls]
    except Exception as error:  # noqa: BLE001
        return RAISED, _Raised(error)


def _call(stated: tuple[Any, tuple[Any, ...]], x: Any, batch: Any) -> Any:
    """`batch` is None, the rows, or the seed and the number of draws."""
    function, args = stated
    if isinstance(batch, tuple):
        args = np.random.default_rng(batch[0]), batch[1], *args
    elif batch is not None:
        args = batch.copy(), *args
    # A function may return the same buffer each time.
    return _copied(function(x.copy(), *args))


def _copied(returned: Any) -> Any:
    if isinstance(returned, tuple | list):
        return [_copied(each) for each in returned]
    return returned.copy() if hasattr(returned, "copy") else returned


class _Raised:
    """Holds an exception. It arrives in another process as the parts that make it again, since
    plain pickling fails for a class of the main script and for one with its own arguments."""

    def __init__(self, error: Exception) -> None:
        self.error = error

    def __reduce__(self) -> Any:
        import cloudpickle

        error = self.error
        text = "".join(traceback.format_exception(error))
        for parts in (
            error,
            (type(error), error.args, vars(error)),
            (type(error), (str(error),), {}),
        ):
            try:
                pickle.loads(packed := cloudpickle.dumps(parts))
            except Exception:  # noqa: BLE001, S112
                continue
            return tuple, ([packed, text],)
        return tuple, ([pickle.dumps(RuntimeError(repr(error))), text],)
