"""The methods, and the options of a run."""

import functools
import math
import os
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import OptimizeWarning

from . import _arrays, _native, _workers
from ._arrays import Array, whole_number
from ._function import Step

# A call that names one of these works unchanged, with the default method.
_SCIPY_METHODS = frozenset(
    [
        "bfgs",
        "cg",
        "cobyla",
        "cobyqa",
        "dogleg",
        "l-bfgs-b",
        "nelder-mead",
        "newton-cg",
        "powell",
        "slsqp",
        "tnc",
        "trust-constr",
        "trust-exact",
        "trust-krylov",
        "trust-ncg",
    ]
)

# `ftol` bounds a change in f, which near a minimum is the square of the gradient. So the tiny values
# that are usual for it must not be asked of the gradient.
_FTOL_RANGE = 1e-8, 1e-6


class Option(NamedTuple):
    """One of a method's own options."""

    default: str
    accepts: str
    description: str


class Method(NamedTuple):
    """What a method is, and its own options by name."""

    description: str
    options: dict[str, Option]


def methods() -> dict[str, Method]:
    """Every method, by the name that the option ``method`` takes.

    >>> import stosqp
    >>> stosqp.methods()["auto"].options["curvature"].default
    'best'
    """
    return {
        name: Method(description, {option: Option(*rest) for option, *rest in options})
        for name, description, options in _native.methods()
    }


_known_methods = functools.cache(methods)


@dataclass
class Settings:
    """The options that the native solver takes."""

    method: str = "auto"
    parameters: list[tuple[str, str]] = field(default_factory=list)
    tol: float | None = None
    seed: int = 0
    maxiter: int | None = None
    max_samples: int | None = None
    maxfev: int | None = None
    time_limit: float | None = None
    standard_errors: bool = False


class Start(NamedTuple):
    """What replaces a problem's own start."""

    x: Array | None = None
    multipliers: Array | None = None
    bound_multipliers: Array | None = None


class Outputs(NamedTuple):
    """The files that a run writes."""

    checkpoint: Path | None
    checkpoint_every: float
    trace: Path | None
    plot: Path | None

    def paths(self) -> list[Path]:
        return [path for path in (self.checkpoint, self.trace, self.plot) if path is not None]


class Options:
    """Checks the user's options. Unknown names get a warning, as in SciPy."""

    def __init__(self, given: Mapping[str, Any], tol: float | None) -> None:
        # None is a value for a method's own options, and the default for the rest.
        left = dict(given)
        self.settings = settings = Settings(method=_method(left.pop("method", None)))
        own = _known_methods()[settings.method].options
        settings.parameters = [(name, _text(left.pop(name))) for name in given if name in own]
        left = {name: value for name, value in left.items() if value is not None}

        settings.tol = _tolerance(left, tol)
        settings.seed = _seed(left.pop("seed", 0))
        settings.maxiter = _limit(left, "maxiter")
        settings.max_samples = _limit(left, "max_samples")
        settings.maxfev = _limit(left, "maxfev")
        settings.time_limit = _number(left, "time_limit")
        settings.standard_errors = bool(left.pop("standard_errors", False))
        self.step = Step(left.pop("eps", None), left.pop("finite_diff_rel_step", None))
        self.workers = _workers.checked(left.pop("workers", 1))
        self.disp = bool(left.pop("disp", False))
        self.progress = bool(left.pop("progress", False))
        self.warm_start = _warm_start(left.pop("warm_start", None))
        checkpoint, trace, plot = (
            _path(left.pop(name, None), name) for name in ("checkpoint", "trace", "plot")
        )
        every = _number(left, "checkpoint_every")
        self.outputs = Outputs(checkpoint, 10.0 if every is None else every, trace, plot)
        resume = left.pop("resume", False)
        # Whether a missing file means a first start.
        self.may_start_anew = isinstance(resume, bool | np.bool_)
        if self.may_start_anew and resume and checkpoint is None:
            raise ValueError("resume=True needs the option `checkpoint`")
        self.resume = _path(
            (checkpoint if self.may_start_anew and resume else resume) or None, "resume"
        )
        if left:
            warnings.warn(
                f"Unknown solver options: {', '.join(map(str, left))}. "
                f"The method {settings.method} has: {', '.join(own)}.",
                OptimizeWarning,
                stacklevel=4,
            )


def _method(name: object) -> str:
    key = "auto" if name is None else str(name).lower()
    if key in _SCIPY_METHODS:
        return "auto"
    if key not in _known_methods():
        raise ValueError(f"unknown method {name!r}; the methods are {', '.join(_known_methods())}")
    return key


def _text(value: object) -> str:
    return str(value).lower() if value is None or isinstance(value, bool | np.bool_) else str(value)


def _number(options: dict[str, Any], name: str) -> float | None:
    if name not in options:
        return None
    number = float(_arrays.vector(options.pop(name), 1, f"`{name}`")[0])
    if not number >= 0:
        raise ValueError(f"`{name}` must be at least 0, not {number}")
    return number


def _limit(options: dict[str, Any], name: str) -> int | None:
    if name not in options:
        return None
    value = options.pop(name)
    return whole_number(2**64 - 1 if value == math.inf else value, f"`{name}`")


def _tolerance(options: dict[str, Any], tol: float | None) -> float | None:
    """As in SciPy, a tolerance among the options overrides the argument."""
    if tol is not None:
        options.setdefault("tol", tol)
    gtol, general, ftol = (_number(options, name) for name in ("gtol", "tol", "ftol"))
    if ftol is not None:
        ftol = min(max(ftol, _FTOL_RANGE[0]), _FTOL_RANGE[1])
    return next((value for value in (gtol, general, ftol) if value is not None), None)


def _seed(value: Any) -> int:
    if isinstance(value, np.random.Generator | np.random.RandomState):
        return int.from_bytes(value.bytes(8), "little")
    return whole_number(value, "`seed`")


def _path(value: Any, name: str) -> Path | None:
    if value is not None and not isinstance(value, str | os.PathLike):
        raise TypeError(f"`{name}` must be a path, not {value!r}")
    # A function may change the working folder.
    return None if value is None else Path(value).absolute()


def _warm_start(result: Any) -> Start:
    if result is None:
        return Start()
    if not (isinstance(result, Mapping) and "x" in result):
        raise TypeError("`warm_start` must be an earlier result, or a dict with its `x`")
    return Start(
        *(
            _arrays.vector(result[name], None, f"`{name}` of `warm_start`")
            if name in result
            else None
            for name in Start._fields
        )
    )
