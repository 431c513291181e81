"""Constrained optimisation of exact, finite-sum and noisy objectives.

`minimize` takes what ``scipy.optimize.minimize`` takes, and is also a ``method`` for it. The
modules ``stosqp.jax``, ``stosqp.torch`` and ``stosqp.sklearn`` are imported on first use.

>>> import stosqp
>>> circle = {"type": "eq", "fun": lambda x: x @ x - 1}
>>> result = stosqp.minimize(lambda x: -3 * x[0] - 4 * x[1], [1, 0], constraints=circle)
>>> result.x.round(4)
array([0.6, 0.8])
"""

import importlib
from types import ModuleType

from ._kinds import Exact, Expectation, Mean, Statistic
from ._minimize import minimize
from ._model import Model, read
from ._native import __version__
from ._options import Method, Option, methods
from ._solver import Solver

__all__ = [
    "Exact",
    "Expectation",
    "Mean",
    "Method",
    "Model",
    "Option",
    "Solver",
    "Statistic",
    "__version__",
    "methods",
    "minimize",
    "read",
]


def __getattr__(name: str) -> ModuleType:
    if name in ("jax", "sklearn", "torch"):
        return importlib.import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
