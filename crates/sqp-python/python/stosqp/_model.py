"""Models from AMPL's .nl files and CUTEst's SIF files."""

import os
import tempfile
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.optimize import Bounds, NonlinearConstraint, OptimizeResult

from . import _arrays, _native
from ._arrays import Array
from ._problem import Problem


class _Source(NamedTuple):
    """What makes a model again in another process, which may not see its files."""

    name: str
    files: dict[str, bytes]
    parameters: list[tuple[str, float]]


class Model:
    """A problem from a file, with exact sparse derivatives. Make one with `read`.

    ``minimize(model)`` solves it without calling Python. Its parts have SciPy's forms, for any
    other solver: ``(model.fun, model.x0, jac=model.jac, bounds=model.bounds,
    constraints=model.constraints)``.

    Attributes
    ----------
    maximize
        Whether the file's objective is maximised. `fun` and `jac` are then its negative, while the
        result of ``minimize(model)`` has the file's own sign.
    """

    def __init__(self, native: _native.Model, source: _Source | None = None) -> None:
        self._native, self._source = native, source
        self.maximize = native.is_maximization()
        self._n = native.start().size

    @property
    def x0(self) -> Array:
        """The start point."""
        return self._native.start()

    @property
    def names(self) -> list[str]:
        """The variables' names."""
        return self._native.names()[0]

    @property
    def constraint_names(self) -> list[str]:
        """The constraints' names."""
        return self._native.names()[1]

    @property
    def bounds(self) -> Bounds:
        """The variables' bounds."""
        return Bounds(*self._native.bounds()[:2])

    @property
    def constraints(self) -> list[NonlinearConstraint]:
        """All the constraints as one, with a sparse Jacobian; an empty list if there are none."""
        lower, upper = self._native.bounds()[2:]
        if lower.size == 0:
            return []
        return [NonlinearConstraint(self._values, lower, upper, jac=self._jacobian)]

    def fun(self, x: ArrayLike) -> float:
        """The function to minimise."""
        return self._native.value(self._point(x))

    def jac(self, x: ArrayLike) -> Array:
        """Its gradient."""
        return self._native.gradient(self._point(x))

    def __reduce__(self) -> Any:
        if self._source is None:
            raise TypeError("a model that was read from a stream cannot be pickled")
        return _read_again, (self._source,)

    def __repr__(self) -> str:
        return f"<Model of {self._n} variables and {self._pattern[1].size - 1} constraints>"

    def _values(self, x: ArrayLike) -> Array:
        return self._native.constraints(self._point(x))

    def _jacobian(self, x: ArrayLike) -> Any:
        indices, offsets = self._pattern
        stored = self._native.jacobian(self._point(x)), indices.copy(), offsets.copy()
        return sparse.csr_array(stored, shape=(offsets.size - 1, self._n))

    @cached_property
    def _pattern(self) -> tuple[Any, Any]:
        indices, offsets = self._native.jacobian_pattern()
        return np.array(indices, dtype=np.intp), np.array(offsets, dtype=np.intp)

    def _point(self, x: ArrayLike) -> Array:
        return _arrays.vector(x, self._n, "x")


class ModelProblem(Problem):
    def __init__(self, model: Model) -> None:
        self._model = model
        self.sense = -1.0 if model.maximize else 1.0

    def native(self) -> _native.Problem:
        return self._model._native.problem()

    def complete(self, result: OptimizeResult) -> None:
        model, counts = self._model, result.counts
        result.jac = self.sense * model.jac(result.x)
        result.constr = [constraint.fun(result.x) for constraint in model.constraints]
        result.v = [result.multipliers.copy() for _ in result.constr]
        result.nfev, result.njev = counts["objective_values"], counts["gradients"]
        result.nhev = counts["hessians"] + counts["hessian_products"]


def read(path: str | os.PathLike[str], /, **parameters: float) -> Model:
    """Reads a model from a ``.nl`` or ``.SIF`` file.

    Keywords set a SIF file's parameters, as in ``read("LUKVLE1.SIF", N=1000)``. Names for a ``.nl``
    model come from the ``.col`` and ``.row`` files beside it. A malformed file raises ValueError.
    """
    os.stat(path)  # For the usual FileNotFoundError.
    values = [
        (name, _arrays.vector(value, 1, f"the parameter {name}")[0])
        for name, value in parameters.items()
    ]
    native, file = _native.Model(path, values), Path(path)
    if not file.is_file():
        return Model(native)
    beside = [file, *(file.with_suffix(suffix) for suffix in (".col", ".row"))]
    files = {each.name: each.read_bytes() for each in beside if each.is_file()}
    return Model(native, _Source(file.name, files, values))


def _read_again(source: _Source) -> Model:
    with tempfile.TemporaryDirectory() as folder:
        for name, content in source.files.items():
            Path(folder, name).write_bytes(content)
        return Model(_native.Model(Path(folder, source.name), source.parameters), source)
