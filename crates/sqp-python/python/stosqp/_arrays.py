"""Checked copies of the arrays that users give and return.

Everything is copied, because a function may return the same buffer each time.
"""

import numbers
import operator
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

Array: TypeAlias = NDArray[np.float64]
# An `Array` with two dimensions, a `csr_array`, or for a Hessian also a `LinearOperator`.
Matrix: TypeAlias = Any


_DOUBLE = np.dtype(np.float64)


def _is_plain(value: Any) -> bool:
    return type(value) is np.ndarray and value.dtype is _DOUBLE


def real(value: object, what: str) -> Array:
    """A new array of doubles. NumPy alone would turn None into NaN and drop imaginary parts."""
    try:
        array = np.asarray(value)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{what} is not an array of numbers: {error}") from error
    if array.dtype.kind in "fiub" or (
        array.dtype.kind == "O" and all(isinstance(entry, numbers.Real) for entry in array.flat)
    ):
        return array.astype(np.float64, order="C")
    found = f"{type(value).__name__} of {array.dtype}" if array.ndim else type(value).__name__
    raise TypeError(f"{what} must be real numbers, not {'None' if value is None else found}")


def vector(value: Any, size: int | None, what: str) -> Array:
    """A vector, of any length if `size` is None. A row, a column or a scalar will do."""
    # The usual forms first, since on a small problem these checks outweigh the user's function.
    if isinstance(value, float) and size in (None, 1):
        return np.array((value,))
    if _is_plain(value) and value.ndim == 1 and size in (None, value.size):
        return value.copy()
    array = real(value.toarray() if sparse.issparse(value) else value, what)
    is_flat = array.ndim < 2 or array.size == max(array.shape)
    if not is_flat or size not in (None, array.size):
        expected = "(m,)" if size is None else "() or (1,)" if size == 1 else f"({size},)"
        raise ValueError(f"{what} has shape {array.shape}, but must have shape {expected}")
    return array.reshape(-1)


def matrix(value: Any, shape: tuple[int, int], what: str) -> Matrix:
    """A dense or CSR matrix. One with a single row or column may be given as a vector."""
    if _is_plain(value) and shape in (value.shape, (1, *value.shape)):
        return value.reshape(shape).copy()
    if not sparse.issparse(value):
        array = real(value, what)
        if array.squeeze().shape == tuple(length for length in shape if length != 1):
            return array.reshape(shape)
        found = array.shape
    elif (found := value.shape) == shape or (1, *found) == shape:
        copy = sparse.csr_array(value.reshape(shape), copy=True)
        copy.data = real(copy.data, what)
        copy.check_format()
        copy.sum_duplicates()
        return copy
    expected = f"({shape[1]},) or {shape}" if shape[0] == 1 else shape
    raise ValueError(f"{what} has shape {found}, but must have shape {expected}")


def symmetric(hessian: Matrix) -> Matrix:
    """The symmetric part of a Hessian. One triangle, as IPOPT takes it, stands for the whole."""
    if sparse.issparse(hessian):
        rows = np.repeat(np.arange(hessian.shape[0]), np.diff(hessian.indptr))
        offsets = (hessian.indices - rows)[hessian.data != 0]
    elif (hessian == hessian.T).all():
        return hessian
    else:
        offsets = np.subtract(*np.nonzero(hessian))
    if (offsets > 0).any() == (offsets < 0).any():
        return (hessian + hessian.T) / 2
    upper = sparse.triu if sparse.issparse(hessian) else np.triu
    return hessian + upper(hessian, 1).T + upper(hessian.T, 1)


def dense(value: Matrix) -> Array:
    return value if type(value) is np.ndarray or not sparse.issparse(value) else value.toarray()


def finite(array: Array, what: str) -> Array:
    if not np.isfinite(array).all():
        raise ValueError(f"entry {np.flatnonzero(~np.isfinite(array))[0]} of {what} is not finite")
    return array


def whole_number(value: Any, what: str, least: int = 0, most: int = 2**64 - 1) -> int:
    """An integer, which may be written as 1e6."""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        value = int(value)
    try:
        number = operator.index(value)
    except TypeError:
        raise TypeError(f"{what} must be a whole number, not {value!r}") from None
    if not least <= number <= most:
        raise ValueError(f"{what} must be from {least} to {most}, not {number}")
    return number
