"""Bounds and inequalities in each of SciPy's forms."""

import numpy as np
import pytest
import scipy.optimize
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, OptimizeWarning

import stosqp
from examples import HS71_ANSWER, HS71_START, Recorded, distance, hs71, hs71_gradient


@pytest.mark.parametrize(
    "bounds",
    [
        [(None, 1), (5, None)],
        np.array([(None, 1), (5, None)]),
        [(-np.inf, np.array([1])), (np.array([5]), np.inf)],
        Bounds([-np.inf, 5], [1, np.inf], keep_feasible=True),
        [(1, 1), (5, 5)],
    ],
)
def test_each_form_of_bounds(bounds):
    result = stosqp.minimize(distance, [9, -9], jac=lambda x: 2 * (x - [3, 4]), bounds=bounds)
    assert result.success
    assert_allclose([result.x, result.bound_multipliers], [[1, 5], [4, -2]], atol=1e-5)


@pytest.mark.parametrize("jac", [None, hs71_gradient])
@pytest.mark.parametrize("hess", [None, "2-point"])
def test_hs71_is_never_evaluated_outside_its_bounds(jac, hess):
    functions = [Recorded(each) for each in (hs71, np.prod, lambda x: x @ x, lambda x: 2 * x)]
    fun, product, length, length_jac = functions
    constraints = [
        {"type": "ineq", "fun": lambda x: product(x) - 25},
        NonlinearConstraint(length, 40, 40, jac=length_jac),
    ]
    result = stosqp.minimize(
        fun, HS71_START, jac=jac, hess=hess, bounds=Bounds(1, 5), constraints=constraints
    )
    assert result.success
    assert_allclose(result.x, HS71_ANSWER, atol=1e-5)
    assert_allclose(result.multipliers, [-0.55229366, 0.16146857], atol=1e-4)
    for function in functions:
        assert 1 <= np.min(function.copies) and np.max(function.copies) <= 5
        assert function.repeats == 0


@pytest.mark.parametrize("seed", range(12))
def test_random_convex_problems_agree_with_slsqp(seed):
    rng = np.random.default_rng(seed)
    n = rng.integers(3, 12)
    root, slope, rows = rng.normal(size=(n, n)), 5 * rng.normal(size=n), rng.normal(size=(3, n))
    hessian = root @ root.T + np.eye(n)
    problem = {
        "fun": lambda x: x @ hessian @ x / 2 + slope @ x,
        "x0": rng.normal(size=n),
        "jac": lambda x: hessian @ x + slope,
        "bounds": Bounds(-rng.uniform(0.1, 1, n), rng.uniform(0.1, 1, n)),
    }

    def constraints(form):
        return [
            LinearConstraint(form(rows[:2]), [-0.2, -np.inf], [0.2, 0.1]),
            LinearConstraint(form(rows[2:]), 0, 0),
            NonlinearConstraint(lambda x: x @ x, 0, 0.5, jac=lambda x: form(2 * x[None])),
        ]

    form = [np.asarray, sparse.csr_array, sparse.coo_matrix][seed % 3]
    result = stosqp.minimize(**problem, constraints=constraints(form), tol=1e-8)
    expected = scipy.optimize.minimize(
        **problem, constraints=constraints(np.asarray), method="SLSQP", tol=1e-13
    )
    assert result.success
    assert_allclose(result.x, expected.x, atol=1e-5)
    normals = np.vstack([rows, 2 * result.x])
    residual = result.jac + result.multipliers @ normals + result.bound_multipliers
    assert_allclose(residual, 0, atol=1e-6)


def test_an_infeasible_problem_is_named():
    apart = [LinearConstraint([1, 1], lb=3)]
    result = stosqp.minimize(distance, [0, 0], bounds=[(0, 1)] * 2, constraints=apart)
    assert (result.success, result.outcome) == (False, "infeasible")


def test_keep_feasible_is_not_ignored_in_silence():
    ball = NonlinearConstraint(lambda x: x @ x, 0, 1, keep_feasible=True)
    with pytest.warns(OptimizeWarning, match=r"keep_feasible.*constraints\[0\]"):
        stosqp.minimize(distance, [0, 0], constraints=ball)


def test_a_warm_start_saves_iterations():
    problem = {"jac": hs71_gradient, "hess": "2-point", "bounds": Bounds(1, 5)}

    def solve(least, **options):
        constraints = [
            NonlinearConstraint(np.prod, least, np.inf, jac="cs"),
            NonlinearConstraint(lambda x: x @ x, 40, 40, jac="cs"),
        ]
        return stosqp.minimize(hs71, HS71_START, constraints=constraints, **problem, **options)

    cold, warm = solve(25.1), solve(25.1, warm_start=solve(25))
    assert warm.success and warm.nit < cold.nit
    assert_allclose(warm.x, cold.x, atol=1e-5)
