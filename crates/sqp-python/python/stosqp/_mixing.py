"""Noticing a `Mean` that mixes its rows, and so is a `Statistic`."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ._arrays import Array
from ._box import Box

NO_MEAN = "{} is no mean of its rows' own values, so it is treated as a `Statistic`"

# The rows of the two parts that are compared with their whole. Small parts show mixing best.
_PARTS = 3, 5
# How far from the start they are compared, against its size.
_DISTANCE = 0.1
# Above the rounding error of single precision.
_AGREEMENT = 1e-5


def telling_point(x: Array, box: Box) -> Array:
    """A point well away from x, since at a start such as 0 a variance vanishes."""
    shares = np.random.default_rng(0).uniform(-_DISTANCE, _DISTANCE, x.size)
    shift = shares * np.where(x == 0, x.size**-0.5, np.abs(x))
    is_inside = (box.lower < x + shift) & (x + shift < box.upper)
    return box.clip(x + np.where(is_inside, shift, -shift))


def agree(a: Array, b: Array, size: Any = 0.0) -> bool:
    """NaN agrees with nothing: it is what the mean of a group gives on a batch that lacks it."""
    with np.errstate(invalid="ignore"):
        return bool(np.all(np.abs(a - b) <= _AGREEMENT * np.maximum(np.abs(b), size)))


def mixes_rows(
    values: Callable[[Array, Any], Array], rows: int, x: Array, box: Box, max_batch: int
) -> bool:
    """Whether `values(x, index)` on two parts fails to average to that on both."""
    index = np.random.default_rng(0).choice(rows, min(rows, max_batch, sum(_PARTS)), replace=False)
    cut = max(index.size * _PARTS[0] // sum(_PARTS), 1)
    both, parts = np.sort(index), [np.sort(index[:cut]), np.sort(index[cut:])]
    with np.errstate(all="ignore"):
        whole = values(point := telling_point(x, box), both)
    # That point may be outside the function's domain, and the start is not.
    if not np.isfinite(whole).all():
        point, whole = x, values(x, both)
    means = np.array([values(point, part) for part in parts])
    size = np.abs(means).max(axis=0)
    if agree(np.average(means, 0, [part.size for part in parts]), whole, size):
        return False
    # A function with randomness of its own disagrees with itself too.
    return not np.isfinite(means).all() or agree(values(point, both), whole, size)
