"""Functions of a JAX pytree, with derivatives by JAX."""

import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult

from ._arrays import Array, vector
from ._autodiff import K, row_count, with_derivatives
from ._box import Box
from ._kinds import Exact, Expectation, Kind, Mean, Statistic
from ._minimize import minimize
from ._mixing import NO_MEAN, agree, telling_point
from ._traced import Traced, widened

__all__ = ["Parameters"]

# JAX compiles once for each shape, so batches are cut and padded to these lengths.
_LENGTHS = (32, 512, 8192)
# A longer piece is used once a batch would take more than this many shorter ones.
_MOST_PIECES = 4


class Parameters:
    """The real and complex leaves of a pytree, as one vector of variables. Other leaves are fixed.

    Functions are compiled anew for each run, and run in double precision whatever JAX's own setting.

    >>> import jax.numpy as jnp, numpy as np, stosqp.jax
    >>> from scipy.optimize import NonlinearConstraint
    >>> inputs = np.random.default_rng(0).normal(size=(1000, 2))
    >>> def loss(params, batch):
    ...     inputs, targets = batch
    ...     return jnp.mean((inputs @ params["w"] + params["b"] - targets) ** 2)
    >>> variables = stosqp.jax.Parameters({"w": jnp.ones(2), "b": 0.0})
    >>> objective = variables.mean(loss, (inputs, inputs @ [0.6, 0.8] + 5))
    >>> length = variables.exact(lambda params: params["w"] @ params["w"])
    >>> result = variables.minimize(objective, constraints=NonlinearConstraint(length, 1, 1))
    >>> np.asarray(result.params["w"]).round(3)
    array([0.6, 0.8], dtype=float32)
    """

    def __init__(self, params: Any) -> None:
        named, self._structure = jax.tree_util.tree_flatten_with_path(params)
        self._leaves = leaves = [leaf for _, leaf in named]
        self._free = [index for index, leaf in enumerate(leaves) if _is(leaf, jnp.inexact)]
        if not self._free:
            raise ValueError("the pytree has no floating-point leaf; write 1.0 for 1")
        sizes = [np.size(leaves[k]) * (1 + _is(leaves[k], jnp.complexfloating)) for k in self._free]
        self._edges = np.cumsum([0, *sizes])
        self.x0 = self.flatten(params)
        whole = [jax.tree_util.keystr(at) for at, leaf in named if _is(leaf, jnp.signedinteger)]
        self._notes = []
        if whole:
            self._notes.append(
                f"integer leaves are held fixed: {', '.join(whole)}; give floats to vary them"
            )
            warnings.warn(self._notes[0], stacklevel=2)

    def flatten(self, params: Any) -> Array:
        """The vector of a pytree of the same structure. A number stands for a whole leaf, which
        suits bounds. A complex leaf has its real parts first; a real number stands for both."""
        leaves, parts = self._structure.flatten_up_to(params), []
        for index in self._free:
            given, own = np.asarray(leaves[index]), self._leaves[index]
            halves = [given]
            if _is(own, jnp.complexfloating):
                halves = [given.real, given.imag] if np.iscomplexobj(given) else [given, given]
            parts += [np.broadcast_to(half.astype(np.float64), np.shape(own)) for half in halves]
        return np.concatenate([part.ravel() for part in parts])

    def unflatten(self, x: ArrayLike) -> Any:
        """The pytree of a vector, with the leaves' own types."""

        def like(part: Any, leaf: Any) -> Any:
            if isinstance(leaf, jax.Array):
                return jnp.asarray(part, leaf.dtype)
            return part.astype(leaf.dtype) if hasattr(leaf, "dtype") else part.item()

        return self._tree(vector(x, self.x0.size, "x"), like)

    def exact(self, fun: Callable[[Any], Any]) -> Exact:
        """From ``fun(params)``, a number or an array."""
        return self._differentiated(Exact(fun), Traced(lambda x: fun(self._tree(x)), _alone))

    def mean(self, loss: Callable[[Any, Any], Any], data: Any) -> Mean:
        """From ``loss(params, batch)``, the mean over a batch's rows.

        `data` is a pytree of arrays whose first axis counts the rows, and a batch is the same
        pytree with some of them. A loss that is found to mix rows is treated as a `statistic`.
        """
        whole = self.statistic(loss, data)
        data = jax.tree_util.tree_map(np.asarray, data)

        def of_row(params: Any, row: Any) -> Any:
            return loss(params, jax.tree_util.tree_map(lambda leaf: widened(leaf)[None], row))

        def pieces(index: Any) -> Iterator[tuple[Any, Array]]:
            for start, shares in _pieces(len(index)):
                padded = np.resize(index[start : start + shares.size], shares.size)
                yield _rows(data, padded), shares

        rows = row_count(jax.tree_util.tree_leaves(data))
        kind = self._differentiated(Mean(loss, rows), self._averaged(of_row, pieces))
        kind.preparation = partial(_mean_or_statistic, kind.preparation, whole)
        return kind

    def expectation(self, loss: Callable[[Any, Any], Any]) -> Expectation:
        """From ``loss(params, key)``, the value of one draw from a ``jax.random`` key."""

        def pieces(rng: np.random.Generator, size: int) -> Iterator[tuple[Any, Array]]:
            for _, shares in _pieces(size):
                yield rng.integers(2**32, size=(shares.size, 2), dtype=np.uint32), shares

        traced = self._averaged(lambda params, bits: loss(params, _key(bits)), pieces)
        return self._differentiated(Expectation(loss), traced)

    def statistic(self, fun: Callable[..., Any], data: Any = None) -> Statistic:
        """From a function of a whole batch that is no mean: ``fun(params, batch)`` with `data`,
        and otherwise ``fun(params, key, size)``. It is compiled for each size of batch."""
        if data is None:

            def draws(rng: np.random.Generator, size: int) -> Iterator[tuple[Any, Any]]:
                # The size travels as a shape, which compiled code knows.
                yield rng.integers(2**32, size=2, dtype=np.uint32), np.empty((size, 0))

            def of_draws(x: Any, bits: Any, sized: Any) -> Any:
                return fun(self._tree(x), _key(bits), len(sized))

            return self._differentiated(Statistic(fun), Traced(of_draws, draws))
        data = jax.tree_util.tree_map(np.asarray, data)

        def of_rows(x: Any, batch: Any) -> Any:
            return fun(self._tree(x), jax.tree_util.tree_map(widened, batch))

        kind = Statistic(fun, row_count(jax.tree_util.tree_leaves(data)))
        return self._differentiated(kind, Traced(of_rows, lambda index: [(_rows(data, index),)]))

    def minimize(self, objective: Kind, **arguments: Any) -> OptimizeResult:
        """`stosqp.minimize` from `x0`. The result's `params` is the answer as a pytree."""
        result = minimize(objective, self.x0, **arguments)
        result.params = self.unflatten(result.x)
        return result

    def _tree(self, x: Any, convert: Callable[[Any, Any], Any] = lambda part, _: part) -> Any:
        leaves = list(self._leaves)
        for index, start, end in zip(self._free, self._edges, self._edges[1:], strict=False):
            part, leaf = x[start:end], leaves[index]
            if _is(leaf, jnp.complexfloating):
                part = part[: part.size // 2] + 1j * part[part.size // 2 :]
            leaves[index] = convert(part.reshape(np.shape(leaf)), leaf)
        return self._structure.unflatten(leaves)

    def _averaged(self, of_sample: Callable[[Any, Any], Any], pieces: Callable[..., Any]) -> Traced:
        def of_piece(x: Any, samples: Any, shares: Any) -> Any:
            values = jax.vmap(of_sample, (None, 0))(self._tree(x), samples)
            return jnp.tensordot(shares, jnp.asarray(values), 1)

        return Traced(of_piece, pieces)

    def _differentiated(self, kind: K, traced: Traced) -> K:
        kind = with_derivatives(kind, *traced.uncompiled())
        kind.preparation, kind.notes = traced.prepared, self._notes
        return kind


def _mean_or_statistic(by_rows: Any, whole: Statistic, kind: Mean, x: Array, box: Box) -> Kind:
    """A mean is mapped over single rows, which is right only if the loss does not mix them."""
    size = min(kind.rows, kind.batch_limit(x.size), _LENGTHS[-1])
    index = np.sort(np.random.default_rng(0).choice(kind.rows, size, replace=False))
    statistic = whole.for_run(x, box)
    statistic.notes = [*statistic.notes, NO_MEAN.format("a JAX loss")]
    try:
        mean = by_rows(kind, x, box)
    except (TypeError, ValueError, IndexError):  # It has run on a batch, and cannot on one row.
        return statistic

    def mixes(point: Array) -> bool | None:
        """None where the loss has no value."""
        value = statistic.fun(point, index)
        # Terms may cancel, and those of a few rows show their size.
        size = np.nan_to_num(np.abs(mean.fun(point, index[:2])))
        return not agree(mean.fun(point, index), value, size) if np.isfinite(value).all() else None

    def confirm(point: Array) -> None:
        if mixes(point):
            raise ValueError("at the answer, a loss given to `mean` mixes rows; use `statistic`")

    mean.is_known_mean, mean.confirmation = True, confirm
    found = mixes(telling_point(x, box))
    return mean if (mixes(x) if found is None else found) is False else statistic


def _alone() -> list[tuple[()]]:
    return [()]


def _rows(data: Any, index: Any) -> Any:
    return jax.tree_util.tree_map(lambda leaf: leaf[index], data)


def _key(bits: Any) -> Any:
    return jax.random.wrap_key_data(bits, impl="threefry2x32")


def _pieces(size: int) -> Iterator[tuple[int, Array]]:
    """The start of each piece, and its samples' shares of the mean, which are 0 for padding."""
    start = 0
    while (left := size - start) > 0:
        length = next((each for each in _LENGTHS if left <= each * _MOST_PIECES), _LENGTHS[-1])
        yield start, (np.arange(length) < left) / size
        start += length


def _is(leaf: Any, family: Any) -> bool:
    dtype = np.dtype(type(leaf)) if type(leaf) in (int, float, complex) else None
    dtype = getattr(leaf, "dtype", dtype)
    return dtype is not None and bool(jnp.issubdtype(dtype, family))
