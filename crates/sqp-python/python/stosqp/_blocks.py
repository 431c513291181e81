"""Each of SciPy's forms of a constraint as one block of rows."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import LinearConstraint, NonlinearConstraint, OptimizeWarning

from . import _arrays
from ._arrays import Array, Matrix
from ._box import Box, box_of_ends
from ._function import Function, Statement, Step, scalar_statement
from ._kinds import Entries, Kind, Sampled
from ._layout import SMALL_MATRIX
from ._memo import Memos
from ._preparing import Preparation
from ._sampled import SampledFunction, Source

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
        # The rows that hold wherever the objective is called.
        self.kept = np.zeros(0, dtype=np.intp)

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


def make_blocks(constraints: Any, preparation: Preparation) -> list[Block | SampledBlock]:
    memos = Memos()
    return [
        _block(constraint, f"constraints[{index}]", preparation, memos)
        for index, constraint in enumerate(preparation.constraints(constraints))
    ]


def _block(
    constraint: Any, name: str, preparation: Preparation, memos: Memos
) -> Block | SampledBlock:
    setting = preparation.setting
    if isinstance(constraint, LinearConstraint):
        linear = Linear(constraint.A, setting.x0.size, name)
        box = box_of_ends(constraint.lb, constraint.ub, linear.matrix.shape[0], name)
        # As in SciPy, an equality is not kept.
        linear.kept = np.flatnonzero(constraint.keep_feasible & (box.lower < box.upper))
        return Block(linear, box)
    if np.any(getattr(constraint, "keep_feasible", False)):
        _warn_not_kept(name, "it is not a LinearConstraint")
    if isinstance(constraint, Mapping):
        stated, lower, upper = _of_dictionary(constraint, name)
        stated.step = setting.step
    elif isinstance(constraint, NonlinearConstraint):
        stated = Statement(constraint.fun, constraint.jac, constraint.hess)
        own_step = constraint.finite_diff_rel_step
        stated.step = setting.step if own_step is None else Step(relative=own_step)
        stated.sparsity = constraint.finite_diff_jac_sparsity
        lower, upper = constraint.lb, constraint.ub
    else:
        raise TypeError(
            f"{name} must be a dict, a LinearConstraint or a NonlinearConstraint, "
            f"not {type(constraint).__name__}"
        )
    if isinstance(stated.fun, Entries):
        sampled = preparation.entries(stated.fun, stated.args, (stated.jac, stated.hess), name)
    else:
        function = Function(_unwrapped(stated), setting, None, memos, name)
        if not isinstance(stated.fun, Sampled):
            size = function.values(setting.x0).size
            return Block(function, box_of_ends(lower, upper, size, name))
        sampled = SampledFunction(Source(function, stated.fun, setting))
    return SampledBlock(sampled, box_of_ends(lower, upper, sampled.size, name))


def _warn_not_kept(name: str, reason: str) -> None:
    warnings.warn(f"`keep_feasible` of {name} is ignored: {reason}", OptimizeWarning, stacklevel=3)


def domain_of(blocks: list[Block | SampledBlock], is_sampled: bool) -> tuple[Any, ...] | None:
    """The offsets, columns, entries and ends of the rows that are kept feasible, if there are any."""
    rows, ends = [], []
    for index, block in enumerate(blocks):
        if isinstance(linear := block.function, Linear) and linear.kept.size > 0:
            if is_sampled:
                _warn_not_kept(f"constraints[{index}]", "a function is sampled")
                continue
            rows.append(sparse.csr_array(linear.matrix)[linear.kept])
            ends.append(np.array(block.box)[:, linear.kept])
    if not rows:
        return None
    matrix = sparse.vstack(rows, format="csr").sorted_indices()
    lists = matrix.indptr.tolist(), matrix.indices.tolist(), matrix.data.tolist()
    return *lists, tuple(np.concatenate(ends, axis=1))


def sets_of(blocks: list[Block | SampledBlock]) -> list[tuple[list[int], SampledBlock]]:
    """The blocks that have one source, joined so that one run serves them, with their numbers."""
    members: dict[Source, dict[int, SampledBlock]] = {}
    for index, block in enumerate(blocks):
        if isinstance(block, SampledBlock):
            members.setdefault(block.function.source, {})[index] = block
    sets = []
    for source, own in members.items():
        entries = np.concatenate([block.function.entries for block in own.values()])
        box = Box(*np.concatenate([block.box for block in own.values()], axis=1))
        sets.append((list(own), SampledBlock(SampledFunction(source, entries), box)))
    return sets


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
