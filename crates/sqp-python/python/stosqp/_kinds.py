"""The kinds of function: exact, a mean over rows, an expectation, and a statistic of a batch."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ._arrays import Array, whole_number
from ._box import Box

# Positions in a batch stay exact as doubles.
_MOST_ROWS = 2**53


class Kind:
    """A function with its derivatives."""

    # For a function with several values: (x, v, weights, *batch) -> Σ weights[i] ∇²fun[i] v.
    weighted_hessp: Callable[..., Any] | None = None
    # A framework's function is made anew for each run: (self, x0, box) -> Kind.
    preparation: Callable[..., "Kind"] | None = None
    # Raises if what was found at the start does not hold at this answer.
    confirmation: Callable[[Array], None] | None = None
    # Remarks for the result, and the samples that the preparation read.
    notes: Sequence[str] = ()
    probed = 0

    def __init__(
        self,
        fun: Callable[..., Any],
        jac: Callable[..., Any] | bool | None = None,
        *,
        hess: Callable[..., Any] | None = None,
        hessp: Callable[..., Any] | None = None,
    ) -> None:
        if not callable(fun):
            raise TypeError(f"fun must be callable, not {type(fun).__name__}")
        self.fun, self.jac, self.hess, self.hessp = fun, jac, hess, hessp

    def __call__(self, x: Any, *rest: Any) -> Any:
        """The value alone."""
        value = self.fun(x, *rest)
        return value[0] if self.jac is True else value

    def for_run(self, x0: Array, box: Box) -> "Kind":
        """The function as it is now, for one run."""
        return self if self.preparation is None else self.preparation(self, x0, box)

    def trial_arguments(self, size: int) -> tuple[Any, ...]:
        """What follows x in a call on at most so many samples."""
        return ()


class Exact(Kind):
    """An exact function that carries its derivatives, as `stosqp.jax` and `stosqp.torch` make.

    ``fun(x)``, ``jac(x)``, ``hess(x)`` and ``hessp(x, v)`` are as in `minimize`.

    >>> import stosqp
    >>> square = stosqp.Exact(lambda x: (x[0] - 3) ** 2, lambda x: 2 * (x - 3))
    >>> stosqp.minimize(square, [0.0]).x.round(6)
    array([3.])
    """


class Sampled(Kind):
    # None for an endless source.
    rows: int | None = None

    def __init__(
        self,
        fun: Callable[..., Any],
        jac: Callable[..., Any] | bool | None = None,
        *,
        hess: Callable[..., Any] | None = None,
        hessp: Callable[..., Any] | None = None,
        max_batch: int | None = None,
    ) -> None:
        super().__init__(fun, jac, hess=hess, hessp=hessp)
        self.max_batch = None if max_batch is None else whole_number(max_batch, "max_batch", 1)

    def batch_limit(self, n: int) -> int:
        """The most samples in one call: by default, 2²⁴ numbers if a sample has n of them."""
        return self.max_batch or max(2**24 // n, 1024)

    def __getitem__(self, entries: Any) -> "Entries":
        """Some of its values, as the objective or as constraints. One evaluation serves them all.

        >>> import numpy as np, stosqp
        >>> from scipy.optimize import NonlinearConstraint
        >>> def simulate(x, rng, size):
        ...     demand = rng.normal(10, 1, size)
        ...     return np.mean((x[0] - demand) ** 2), np.mean(x[0] / demand)
        >>> run = stosqp.Expectation(simulate)
        >>> limit = NonlinearConstraint(run[1], -np.inf, 0.5)
        >>> stosqp.minimize(run[0], [1.0], constraints=limit, max_samples=1e5).x.round()
        array([5.])
        """
        return Entries(self, entries)

    # The number of values is not known, so there is no end to iterate to.
    __iter__ = None

    def trial_arguments(self, size: int) -> tuple[Any, ...]:
        if self.rows is None:
            return np.random.default_rng(0), size
        return (np.arange(min(size, self.rows)),)


class Entries(Sampled):
    """Some of the values of a run."""

    def __init__(self, whole: Sampled, entries: Any) -> None:
        super().__init__(whole)
        self.run: Sampled = whole.run if isinstance(whole, Entries) else whole
        self._picks: tuple[Any, ...] = (*getattr(whole, "_picks", ()), entries)
        self.rows = whole.rows

    def __call__(self, x: Any, *rest: Any) -> Any:
        return self._picked(np.ravel(self.run(x, *rest)))

    def positions(self, size: int, name: str) -> Any:
        try:
            return np.ravel(self._picked(np.arange(size)))
        except IndexError as error:
            raise IndexError(f"{name} takes entries of a run with {size} values: {error}") from None

    def _picked(self, values: Any) -> Any:
        for pick in self._picks:
            values = np.atleast_1d(values)[pick]
        return values


class Mean(Sampled):
    """The mean of a function over the rows of a data set.

    The solver reads small batches while it is far from a solution, and all the rows at the end.
    It can be the objective, or the `fun` of a constraint, which may have several values.

    Parameters
    ----------
    fun
        ``fun(x, index)`` is the mean over the rows in the sorted integer array `index`.
    rows
        The number of rows.
    jac
        ``jac(x, index)`` is the gradient of that mean. True says that `fun` returns the value and
        the gradient. Without it, a gradient costs 2n calls of `fun`.
    hess, hessp
        ``hess(x, index)`` is the mean's Hessian, and ``hessp(x, v, index)`` its product with v.
    max_batch
        The most rows in one call. Larger batches are split.

    Examples
    --------
    >>> import numpy as np, stosqp
    >>> data = np.arange(10_001.0)
    >>> spread = stosqp.Mean(
    ...     lambda x, index: np.mean((x[0] - data[index]) ** 2),
    ...     rows=len(data),
    ...     jac=lambda x, index: 2 * (x - data[index].mean()),
    ... )
    >>> stosqp.minimize(spread, [0.0]).x.round(1)
    array([5000.])
    """

    rows: int
    # Whether its parts have been seen to average to the whole.
    is_known_mean = False

    def __init__(
        self,
        fun: Callable[..., Any],
        rows: int,
        jac: Callable[..., Any] | bool | None = None,
        *,
        hess: Callable[..., Any] | None = None,
        hessp: Callable[..., Any] | None = None,
        max_batch: int | None = None,
    ) -> None:
        super().__init__(fun, jac, hess=hess, hessp=hessp, max_batch=max_batch)
        self.rows = whole_number(rows, "rows", 1, _MOST_ROWS)

    def __call__(self, x: Any, index: Any = None, *args: Any) -> Any:
        """The mean over `index`, or over all the rows."""
        return super().__call__(x, np.arange(self.rows) if index is None else index, *args)


class Expectation(Sampled):
    """The expected value of a simulation.

    One more digit costs a hundred times the samples, so give `minimize` a `tol` or `max_samples`.
    It can be the objective, or the `fun` of a constraint, which may have several values.

    Parameters
    ----------
    fun
        ``fun(x, rng, size)`` is the mean of `size` draws. All its randomness must come from the
        NumPy Generator `rng`, which is in the same state whenever a batch is used again.
    jac
        ``jac(x, rng, size)`` is the gradient of that mean. True says that `fun` returns the value
        and the gradient. Without it, a gradient costs n more calls of `fun`, or 2n if draws jump.
    hess, hessp
        ``hess(x, rng, size)`` is the mean's Hessian, and ``hessp(x, v, rng, size)`` its product.
    max_batch
        The most draws in one call. Larger batches are split.

    Examples
    --------
    >>> import numpy as np, stosqp
    >>> miss = stosqp.Expectation(
    ...     lambda x, rng, size: np.mean((x[0] - rng.exponential(2.0, size)) ** 2),
    ...     jac=lambda x, rng, size: 2 * (x - rng.exponential(2.0, size).mean()),
    ... )
    >>> stosqp.minimize(miss, [0.0], options={"max_samples": 1e6}).x.round(1)
    array([2.])
    """


class Statistic(Sampled):
    """A function of a whole batch that is no mean, and that settles as the batch grows.

    A variance, a Sharpe ratio, a quantile, a gap between group means and a distance between moments
    are such. It can be the objective, or the `fun` of a constraint, which may have several values.

    Parameters
    ----------
    fun
        With `rows`, ``fun(x, index)`` is the statistic of the rows in the sorted integer array
        `index`, and the problem is that of all the rows. Without, ``fun(x, rng, size)`` is that of
        `size` draws from `rng`, and the problem is its limit for many draws.
    rows
        The number of rows, or None for a simulation.
    jac, hess, hessp
        As for a `Mean` or an `Expectation`.

    Examples
    --------
    >>> import numpy as np, stosqp
    >>> gains = np.random.default_rng(0).normal(0, [1, 2], (5000, 2))
    >>> risk = stosqp.Statistic(lambda w, index: np.var(gains[index] @ [w[0], 1 - w[0]]), 5000)
    >>> stosqp.minimize(risk, [0.5]).x.round(1)
    array([0.8])
    """

    def __init__(
        self,
        fun: Callable[..., Any],
        rows: int | None = None,
        jac: Callable[..., Any] | bool | None = None,
        *,
        hess: Callable[..., Any] | None = None,
        hessp: Callable[..., Any] | None = None,
    ) -> None:
        super().__init__(fun, jac, hess=hess, hessp=hessp, max_batch=2**64 - 1)
        self.rows = None if rows is None else whole_number(rows, "rows", 1, _MOST_ROWS)

    def __call__(self, x: Any, *rest: Any) -> Any:
        """Its value on a batch, which for rows is all of them unless it is given."""
        if self.rows is not None and not rest:
            rest = (np.arange(self.rows),)
        return super().__call__(x, *rest)
