"""Large problems keep their sparsity, even where the pattern changes from point to point."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import LinearConstraint, NonlinearConstraint

import stosqp
from examples import Recorded


def on_circles(pairs, **derivatives):
    """Each pair of variables is drawn to (3, 4), and held on the unit circle."""
    target = np.tile([3.0, 4.0], pairs)
    values = Recorded(lambda x: x[::2] ** 2 + x[1::2] ** 2 - 1)
    result = stosqp.minimize(
        lambda x: (x - target) @ (x - target),
        np.tile([1.0, 0.0], pairs),
        jac=lambda x: 2 * (x - target),
        hess=lambda x: 2 * sparse.identity(x.size),
        constraints=NonlinearConstraint(
            values, 0, 0, hess=lambda x, v: sparse.diags(2 * np.repeat(v, 2)), **derivatives
        ),
    )
    assert result.success and not result.notes
    assert_allclose(result.x, target / 5, atol=1e-5)
    return result, values


def circles_jacobian(x):
    jacobian = sparse.csr_matrix((2 * x, np.arange(x.size), np.arange(0, x.size + 1, 2)))
    jacobian.eliminate_zeros()
    return jacobian


def test_a_size_that_no_dense_matrix_could_have():
    on_circles(50_000, jac=circles_jacobian)


def test_a_stated_sparsity_saves_differences():
    result, values = on_circles(500, finite_diff_jac_sparsity=circles_jacobian(np.ones(1000)))
    assert values.calls <= 10 * (result.nit + 2)


def test_sparse_and_dense_blocks_mix():
    n = 400
    chain = sparse.diags([1.0, -1.0], [0, 1], shape=(n - 2, n))
    target = np.arange(n) / n
    ends = {"type": "eq", "fun": lambda x: x[0] + x[-1] ** 3}
    result = stosqp.minimize(
        lambda x: (x - target) @ (x - target) / n,
        np.zeros(n),
        jac=lambda x: 2 * (x - target) / n,
        constraints=[LinearConstraint(chain, 0, 0), ends],
        tol=1e-9,
    )
    # With every other variable at −t³ and the last at t, the derivative by t is a polynomial.
    roots = np.roots([3 * (n - 1), 0, 0, 3 * target[:-1].sum(), 1, -target[-1]])
    assert result.success
    assert np.abs(roots - result.x[-1]).min() < 1e-5


def hinge_problem(n=200):
    """Neighbours are coupled only once their sum passes 2, so the Hessian gains entries late."""
    pairs = sparse.diags([1.0, 1.0], [0, 1], shape=(n - 1, n), format="csr")

    def excess(x):
        return np.maximum(pairs @ x - 2, 0)

    return {
        "fun": lambda x: np.sum(np.cosh(x - 3)) + np.sum(excess(x) ** 3),
        "x0": np.zeros(n),
        "jac": lambda x: np.sinh(x - 3) + 3 * pairs.T @ excess(x) ** 2,
        "hess": lambda x: (
            sparse.diags(np.cosh(x - 3)) + pairs.T @ sparse.diags(6 * excess(x)) @ pairs
        ),
    }


def test_a_pattern_that_grows_restarts_the_run():
    problem, seen = hinge_problem(), []
    result = stosqp.minimize(**problem, callback=lambda x, state: seen.append(state.nit))
    assert result.success and "gained entries" in result.notes[-1]
    assert_allclose(problem["jac"](result.x), 0, atol=1e-5)
    assert seen == list(range(1, result.nit + 1))
    assert stosqp.minimize(**problem, maxiter=result.nit - 1).nit == result.nit - 1


@pytest.mark.parametrize("steps", [1, 4, 6])
def test_a_restarted_run_resumes_to_the_same_bits(tmp_path, steps):
    whole = stosqp.minimize(**hinge_problem())
    files = {"checkpoint": tmp_path / "run", "resume": True, "trace": tmp_path / "run.csv"}
    stosqp.minimize(**hinge_problem(), maxiter=min(steps, whole.nit - 1), **files)
    resumed = stosqp.minimize(**hinge_problem(), **files)
    assert np.array_equal(resumed.x, whole.x) and resumed.nit == whole.nit
    iterations = np.genfromtxt(files["trace"], delimiter=",", names=True)["iteration"]
    assert np.array_equal(iterations, np.arange(whole.nit + 1))
    with pytest.raises(ValueError, match="another start point"):
        stosqp.minimize(**hinge_problem() | {"x0": np.ones(200)}, **files)
