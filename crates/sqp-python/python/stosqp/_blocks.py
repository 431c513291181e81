"""Each of SciPy's forms of a constraint as one block of rows."""

import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import LinearConstraint, NonlinearConstraint, OptimizeWarning

from . import _arrays
from ._arrays import Array, Matrix
from ._box import Box, box_of_ends
from ._function import Function, Statement, Step, scalar_statement
from ._kinds import Kind, Sampled
from ._layout import SMALL_MATRIX
from ._memo import Memos
from ._sampled import SampledFunction, probe_batch

# A large constant matrix with a smaller share of nonzeros is held as a sparse one.
_SPARSE_SHARE = 0.1


class Linear:
    def __init__(self, matrix: Any, n: int, name: str) -> None:
        rows = np.shape(matrix)[0] if np.ndim(matrix) == 2 else 1
        matrix = _arrays.matrix(matrix, (rows, n), f"`A` of {name}")
        is_dense = isinstance(matrix, np.ndarray)
        _arrays.finite(matrix if is_dense else matrix.data, f"`A` of {name}")
        if is_dense and matrix.size > max(SMALL_MATRIX, np.count_nonzero(matrix) / _SPARSE_SHARE):
            matrix = sparse.csr_array(matrix)
        self.matrix = matrix

    def values(self, x: Array) -> Array:
        return self.matrix @ x

    def jacobian(self, _x: Array) -> Matrix:
        return self.matrix


@dataclass
class Block:
    function: Linear | Function
    box: Box


@dataclass
class SampledBlock:
    function: SampledFunction
    box: Box


def make_blocks(constraints: Any, x0: Array, box: Box, step: Step) -> list[Block | SampledBlock]:
    if constraints is None:
        return []
    if isinstance(constraints, Mapping | str) or not isinstance(constraints, Iterable):
        constraints = [constraints]
    memos = Memos()
    return [
        _block(constraint, f"constraints[{index}]", x0, box, step, memos)
        for index, constraint in enumerate(constraints)
    ]


def _block(
    constraint: Any, name: str, x0: Array, box: Box, step: Step, memos: Memos
) -> Block | SampledBlock:
    function: Linear | Function
    stated = None
    if isinstance(constraint, Mapping):
        stated, lower, upper = _of_dictionary(constraint, name)
        stated.step = step
        function = Function(_unwrapped(stated), box, None, memos, name)
    elif isinstance(constraint, NonlinearConstraint):
        stated = Statement(constraint.fun, constraint.jac, constraint.hess)
        own_step = constraint.finite_diff_rel_step
        stated.step = step if own_step is None else Step(relative=own_step)
        stated.sparsity = constraint.finite_diff_jac_sparsity
        function = Function(_unwrapped(stated), box, None, memos, name)
        lower, upper = constraint.lb, constraint.ub
    elif isinstance(constraint, LinearConstraint):
        function, lower, upper = Linear(constraint.A, x0.size, name), constraint.lb, constraint.ub
    else:
        raise TypeError(
            f"{name} must be a dict, a LinearConstraint or a NonlinearConstraint, "
            f"not {type(constraint).__name__}"
        )
    if np.any(getattr(constraint, "keep_feasible", False)):
        warnings.warn(
            f"`keep_feasible` of {name} is ignored: only `bounds` hold at every point",
            OptimizeWarning,
            stacklevel=2,
        )
    if stated is not None and isinstance(stated.fun, Sampled) and isinstance(function, Function):
        size = function.values(x0, probe_batch(stated.fun, x0.size)).size
        sampled = SampledFunction(function, stated.fun, x0, size)
        return SampledBlock(sampled, box_of_ends(lower, upper, size, name))
    return Block(function, box_of_ends(lower, upper, function.values(x0).size, name))


def _of_dictionary(constraint: Mapping[str, Any], name: str) -> tuple[Statement, float, float]:
    for key in ("type", "fun"):
        if key not in constraint:
            raise ValueError(f"{name} has no {key!r}")
    upper = {"eq": 0.0, "ineq": np.inf}.get(str(constraint["type"]).lower())
    if upper is None:
        raise ValueError(f"the type of {name} must be 'eq' or 'ineq', not {constraint['type']!r}")
    args = constraint.get("args", ())
    # SciPy unpacks whatever it can.
    args = tuple(args) if np.iterable(args) else (args,)
    return Statement(constraint["fun"], constraint.get("jac"), args=args), 0.0, upper


def _unwrapped(stated: Statement) -> Statement:
    """Takes from a `Kind` the derivatives that the constraint does not state itself."""
    kind = stated.fun
    if not isinstance(kind, Kind):
        return stated
    own = scalar_statement(kind.fun, kind.jac, kind.hess, kind.hessp, stated.args)
    own.hessp = kind.weighted_hessp or own.hessp
    own.step, own.sparsity = stated.step, stated.sparsity
    if callable(stated.jac):
        joint = own.fun
        own.fun = (lambda *rest: joint(*rest)[0]) if own.jac is True else joint
        own.jac = stated.jac
    if callable(stated.hess) or isinstance(stated.hess, str):
        own.hess, own.hessp = stated.hess, None
    return own
