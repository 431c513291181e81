"""Intervals for variables and for the values of constraints."""

from typing import Any, NamedTuple

import numpy as np

from ._arrays import Array, real, vector

_DISTANCE = 1e-3


class Box(NamedTuple):
    lower: Array
    upper: Array

    def clip(self, x: Array) -> Array:
        return np.minimum(np.maximum(x, self.lower), self.upper)


def generic_point(x: Array, box: Box) -> Array:
    """A point near x and within the bounds, with no special entries.

    A start such as 0 hides what other points show: an entry of a Jacobian, or a variance.
    """
    shift = np.random.default_rng(0).uniform(0.5, 1, x.size) * np.maximum(1.0, np.abs(x))
    inwards = np.where(box.upper - x >= x - box.lower, _DISTANCE, -_DISTANCE)
    return box.clip(x + inwards * shift)


def box_of_ends(lower: object, upper: object, size: int, what: str) -> Box:
    """Checks the ends, each of which is one number or `size` of them."""
    box = Box(
        _ends(lower, -np.inf, size, f"the lower bound of {what}"),
        _ends(upper, np.inf, size, f"the upper bound of {what}"),
    )
    holds_a_number = (box.lower <= box.upper) & (box.lower < np.inf) & (box.upper > -np.inf)
    if not holds_a_number.all():
        index = int(np.argmin(holds_a_number))
        raise ValueError(
            f"entry {index} of {what} has the lower bound {box.lower[index]} and the upper bound "
            f"{box.upper[index]}, and no number lies between them"
        )
    return box


def box_of_bounds(bounds: Any, size: int, what: str = "x") -> Box:
    """From None, SciPy's `Bounds`, or pairs in which None is no bound."""
    if bounds is None:
        return Box(np.full(size, -np.inf), np.full(size, np.inf))
    if hasattr(bounds, "lb") and hasattr(bounds, "ub"):
        return box_of_ends(bounds.lb, bounds.ub, size, what)
    try:
        pairs = [(lower, upper) for lower, upper in bounds]
    except (TypeError, ValueError):
        raise ValueError(
            "bounds must be a Bounds, or a (lower, upper) pair for each entry"
        ) from None
    lower, upper = ([pair[side] for pair in pairs] or None for side in (0, 1))
    return box_of_ends(lower, upper, size, what)


def _ends(value: Any, absent: float, size: int, what: str) -> Array:
    if value is None or type(value) in (int, float):
        return np.full(size, absent if value is None else value, np.float64)
    if isinstance(value, list | tuple) or getattr(value, "dtype", None) == np.dtype(object):
        entries = value.flat if isinstance(value, np.ndarray) else value
        ends = (absent if end is None else end for end in entries)
        value = [end if type(end) in (int, float) else real(end, what).squeeze() for end in ends]
    return _spread(vector(value, None, what), size, what)


def _spread(ends: Array, size: int, what: str) -> Array:
    if ends.size not in (1, size):
        raise ValueError(f"{what} has shape {ends.shape}, but must have shape ({size},)")
    return ends if ends.size == size else ends.repeat(size)
