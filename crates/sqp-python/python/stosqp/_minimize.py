"""The entry point that has SciPy's signature."""

from collections.abc import Callable, Mapping
from typing import Any

from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult

from ._model import Model
from ._solver import Solver


def minimize(
    fun: Callable[..., Any] | Model,
    x0: ArrayLike | None = None,
    args: Any = (),
    jac: Any = None,
    hess: Any = None,
    hessp: Callable[..., Any] | None = None,
    bounds: Any = None,
    constraints: Any = (),
    tol: float | None = None,
    callback: Callable[..., Any] | None = None,
    options: Mapping[str, Any] | None = None,
    **more_options: Any,
) -> OptimizeResult:
    """Minimises a function subject to bounds and constraints.

    It can also be the `method` of ``scipy.optimize.minimize``.

    Parameters
    ----------
    fun
        ``fun(x, *args)``, a `Mean`, an `Expectation` or a `Model`. NaN says that x is outside its
        domain, and the solver steps back.
    x0
        The start, which is moved into the bounds. A `Model` has its own.
    args
        More arguments for `fun`, `jac`, `hess` and `hessp`.
    jac
        ``jac(x, *args)``; True if `fun` returns the value and the gradient; ``"cs"`` for complex
        steps. Otherwise central differences are taken.
    hess, hessp
        ``hess(x, *args)`` gives an array, a sparse matrix or a LinearOperator, and
        ``hessp(x, v, *args)`` a product. ``"2-point"``, ``"3-point"`` and ``"cs"`` ask for
        differences of `jac`. None and SciPy's update strategies mean the solver's own
        quasi-Newton method.
    bounds
        A `Bounds`, or a ``(lower, upper)`` pair for each variable, with None for no bound. No
        function is evaluated outside them.
    constraints
        Dicts, `LinearConstraint` and `NonlinearConstraint`: one, or a sequence.
    tol
        The tolerance of the optimality conditions; 1e-6 by default.
    callback
        Called after each iteration, as ``callback(intermediate_result)``, ``callback(x)`` or
        ``callback(x, state)``. It ends the run by raising StopIteration.
    options
        These, and the method's own (see `methods`). Each may also be a keyword.

        method
            ``"auto"``, or one of `methods`.
        maxiter, maxfev, max_samples, time_limit
            Limits on iterations, on calls of `fun`, on rows or draws read, and on seconds.
        seed
            Fixes the batches, and so the result.
        standard_errors
            Whether to estimate the sampling error of x.
        warm_start
            An earlier result, whose x and multipliers replace `x0`.
        checkpoint, checkpoint_every, resume
            A file to save the run to, the seconds between saves (10), and a file to go on from.
            ``resume=True`` goes on from `checkpoint` if that exists.
        progress, disp
            Whether to show a progress bar, and to print a summary.

    Returns
    -------
    OptimizeResult
        SciPy's `x`, `fun`, `jac`, `success`, `status`, `message`, `nit`, `nfev`, `njev`, `nhev`
        and `maxcv`, and also:

        outcome
            The name of `status`, such as ``"converged"`` or ``"infeasible"``.
        multipliers, bound_multipliers
            y and z of the Lagrangian f + y·c + z·x: at least 0 at an upper bound, and at most 0
            at a lower one.
        constr, v
            The values and the multipliers, as one array for each constraint.
        optimality, complementarity
            The other residuals of the optimality conditions.
        standard_errors, notes, counts
            Those of x or None, remarks on the run, and the work done.

    Examples
    --------
    >>> import numpy as np, stosqp
    >>> from scipy.optimize import LinearConstraint
    >>> result = stosqp.minimize(
    ...     lambda x: (x[0] - 2) ** 2 + (x[1] - 1) ** 2,
    ...     [0.0, 0.0],
    ...     bounds=[(0, None), (0.5, None)],
    ...     constraints=LinearConstraint([1, 1], ub=1),
    ... )
    >>> result.success, result.x.round(4), result.multipliers.round(4)
    (True, array([0.5, 0.5]), array([3.]))
    """
    arguments = args, jac, hess, hessp, bounds, constraints, tol, callback, options
    return Solver(fun, x0, *arguments, **more_options).run()
