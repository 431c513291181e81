"""A JAX function of x, with the derivatives that JAX has for it."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import jax
import jax.experimental
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from ._arrays import Array
from ._autodiff import NO_SECOND_DERIVATIVE, OWN_PRECISION, with_derivatives
from ._box import Box
from ._kinds import Kind

# Older releases have it among the experimental parts.
_enable_x64 = (jax if hasattr(jax, "enable_x64") else jax.experimental).enable_x64

# What JAX raises where it has no rule.
_NO_RULE = TypeError, ValueError, NotImplementedError

# The batch whose shapes a function is tried on. No sample is evaluated.
_TRIAL_SIZE = 32


class Traced:
    """The sum of ``fun(x, *piece)`` over the pieces that ``pieces(*batch)`` gives."""

    def __init__(self, fun: Callable[..., Any], pieces: Callable[..., Iterable[Any]]) -> None:
        self._fun, self._pieces = fun, pieces

    def uncompiled(self) -> list[Callable[..., Array]]:
        """For calls outside a run, which see the variables of a closure as they are each time."""
        values, (jacobian, _), product = self._functions()
        pairs = (values, 0), (jacobian, 0), (product, 2)
        return [partial(self._summed, function, vectors, True) for function, vectors in pairs]

    def prepared(self, kind: Kind, x: Array, _box: Box) -> Kind:
        batch = kind.trial_arguments(_TRIAL_SIZE)
        piece, notes = next(iter(self._pieces(*batch))), list(kind.notes)
        values, jacobians, product = self._functions()

        def compiled(function: Callable[..., Any], *vectors: Array) -> Callable[..., Array] | None:
            jitted = jax.jit(function)
            try:
                with _enable_x64(doubles):
                    jitted.lower(x, *vectors, *piece)
            except _NO_RULE:
                return None
            return partial(self._summed, jitted, len(vectors), doubles)

        doubles = True
        try:
            with _enable_x64(True):
                size = jax.eval_shape(values, x, *piece).size
        except TypeError:
            # The state of a loop keeps the type that it was made with.
            with _enable_x64(doubles := False):
                size = jax.eval_shape(values, x, *piece).size
            notes.append(OWN_PRECISION)
        jacobian = compiled(jacobians[0]) or compiled(jacobians[1])
        hessp = compiled(product, x, np.ones(size))
        if jacobian is None:
            notes.append("JAX has no derivative of a function, so differences are taken")
        elif hessp is None:
            notes.append(NO_SECOND_DERIVATIVE.format("JAX"))
        fun = partial(self._summed, jax.jit(values), 0, doubles)
        kind = with_derivatives(kind, fun, jacobian, hessp)
        kind.notes = notes
        return kind

    def _functions(self) -> tuple[Any, tuple[Any, Any], Any]:
        """The values, their Jacobian in both modes, and the weighted Hessian product. They are new
        objects each time, because JAX keeps the trace of a function that it knows."""

        def values(x: Any, *piece: Any) -> Any:
            return jnp.ravel(jnp.asarray(self._fun(x, *piece)))

        def product(x: Any, v: Any, weights: Any, *piece: Any) -> Any:
            return jax.jvp(jax.grad(lambda x: weights @ values(x, *piece)), (x,), (v,))[1]

        return values, (jax.jacrev(values), jax.jacfwd(values)), product

    def _summed(
        self, function: Callable[..., Any], vectors: int, doubles: bool, x: ArrayLike, *rest: Any
    ) -> Any:
        """`rest` is so many `vectors`, and then a batch."""
        with _enable_x64(doubles):
            leading = [np.asarray(each, np.float64) for each in (x, *rest[:vectors])]
            leading[0] = jnp.asarray(leading[0])
            pieces = self._pieces(*rest[vectors:])
            return sum(np.asarray(function(*leading, *piece)) for piece in pieces)


def widened(leaf: Any) -> Any:
    """In the widest precision that is switched on."""
    leaf = jnp.asarray(leaf)
    if not jnp.issubdtype(leaf.dtype, jnp.inexact):
        return leaf
    return leaf.astype(complex if jnp.iscomplexobj(leaf) else float)
