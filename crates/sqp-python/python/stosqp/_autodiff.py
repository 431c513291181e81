"""What `stosqp.jax` and `stosqp.torch` share."""

import copy
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, TypeVar

import numpy as np

from ._arrays import Array
from ._kinds import Kind

K = TypeVar("K", bound=Kind)

_ONE = np.ones(1)

NO_SECOND_DERIVATIVE = "{} has no second derivative of a function, so the run goes on without it"
OWN_PRECISION = (
    "a function does not run in double precision, so it keeps its own; "
    "single precision is too coarse for a tolerance below about 1e-4"
)


def with_derivatives(
    kind: K,
    values: Callable[..., Array],
    jacobian: Callable[..., Array] | None,
    weighted_hessp: Callable[..., Array] | None,
) -> K:
    """A copy with these functions, for use both as an objective and as a constraint."""
    kind = copy.copy(kind)
    kind.fun, kind.jac, kind.weighted_hessp = values, jacobian, weighted_hessp
    kind.hessp = None if weighted_hessp is None else partial(_unweighted, weighted_hessp)
    return kind


def _unweighted(weighted_hessp: Callable[..., Array], x: Array, v: Array, *batch: Any) -> Array:
    return weighted_hessp(x, v, _ONE, *batch)


def row_count(arrays: Iterable[Any]) -> int:
    shapes = [tuple(array.shape) for array in arrays]
    if len({shape[:1] for shape in shapes}) != 1 or not shapes[0]:
        raise ValueError(
            f"the data's arrays must have one number of rows, but have shapes {shapes}"
        )
    return int(shapes[0][0])
