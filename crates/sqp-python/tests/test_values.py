"""Functions without derivatives, as SciPy's users state them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import LinearConstraint, NonlinearConstraint, isotonic_regression

import stosqp
from examples import Recorded


def bowl(x):
    return np.sum((x - [3, 4]) ** 2)


@pytest.mark.parametrize(("option", "step"), [("eps", 1e-3), ("finite_diff_rel_step", 2e-3)])
def test_a_stated_step_reaches_every_function(option, step):
    functions = Recorded(bowl), Recorded(lambda x: 9 - x @ x)
    inside = {"type": "ineq", "fun": functions[1]}
    result = stosqp.minimize(functions[0], [2.0, 2.0], constraints=inside, options={option: 1e-3})
    assert_allclose(result.x, [1.8, 2.4], atol=1e-5)
    for function in functions:
        moves = [np.abs(point - 2).max() for point in function.copies]
        assert next(move for move in moves if move > 0) == pytest.approx(step)


def test_single_precision_is_not_converged_at_its_start():
    result = stosqp.minimize(lambda x: np.float32(100 + bowl(x)), [0, 0])
    assert_allclose(result.x, [3, 4], atol=0.02)


@pytest.mark.parametrize("has_gradient", [False, True])
@pytest.mark.parametrize("seed", range(5))
def test_keep_feasible_holds_at_every_call(seed, has_gradient):
    y, start = np.random.default_rng(seed).normal(size=(2, 8))
    fun, jac = Recorded(lambda x: np.sum((x - y) ** 2)), Recorded(lambda x: 2 * (x - y))
    rising = LinearConstraint(np.diff(np.eye(8), axis=0), 0, keep_feasible=True)
    result = stosqp.minimize(fun, start, jac=jac if has_gradient else None, constraints=rising)
    assert result.success
    assert_allclose(result.x, isotonic_regression(y).x, atol=1e-5)
    assert np.diff(fun.copies + jac.copies).min() >= 0


def test_kept_rows_without_an_inside_are_refused():
    rows = LinearConstraint([[1, 1], [1, 1]], [2, -np.inf], [np.inf, 1], keep_feasible=True)
    with pytest.raises(ValueError, match="kept feasible"):
        stosqp.minimize(bowl, [0, 0], constraints=rows)


def test_a_kinked_constraint():
    diamond = NonlinearConstraint(lambda x: np.abs(x).sum(), 0, 0.5)
    result = stosqp.minimize(bowl, [0, 0], constraints=diamond)
    assert_allclose(result.x, [0, 0.5], atol=1e-4)
    assert result.nfev < 500


@pytest.mark.parametrize("start", [3e5, 1e6, 7e6])
def test_ripples_within_one_difference_step_get_no_false_verdict(start: float) -> None:
    result = stosqp.minimize(lambda x: (x[0] - start - 50) ** 2 + 40 * np.sin(x[0]), [start])
    slope = 2 * (result.x[0] - start - 50) + 40 * np.cos(result.x[0])
    assert not result.success or abs(slope) < 1e-2


@pytest.mark.parametrize("has_gradient", [True, False])
def test_rounding_does_not_excuse_a_large_slope(has_gradient):
    """The slope is 1 all along the floor of a valley whose walls have rounding errors far above that."""

    def gradient(x):
        return 2e18 * (x[0] - np.pi * x[1]) * np.array([1, -np.pi]) + [0, 1]

    def valley(x):
        return 1e18 * (x[0] - np.pi * x[1]) ** 2 + x[1]

    result = stosqp.minimize(valley, [3.0, 1.0], jac=gradient if has_gradient else None)
    assert not result.success


@pytest.mark.parametrize("start", [[-1.2, 1.0], [0.0, 0.0], [-2.0, 3.0], [-1.0, -1.0]])
def test_a_curved_kink_is_followed_to_its_end(start):
    result = stosqp.minimize(lambda x: 100 * abs(x[1] - x[0] ** 2) + abs(1 - x[0]), start)
    assert result.fun < 1e-2


def test_a_wrong_entry_of_the_jacobian_is_named():
    def solve(factor):
        rows = NonlinearConstraint(
            lambda x: [x[0] ** 3, x @ x],
            [-8, 1],
            [8, 1],
            jac=lambda x: [[3 * x[0] ** 2, 0], [2 * x[0], factor * x[1]]],
        )
        slopes = np.array([-3.0, -4.0])
        return stosqp.minimize(slopes.dot, [1.0, 0.0], jac=lambda x: slopes, constraints=rows)

    wrong, right = solve(2.4), solve(2.0)
    assert wrong.outcome == "stalled"
    assert any("(entry 1)'s derivative by x[1]" in note for note in wrong.notes)
    assert right.success
    assert not right.notes


def share_near(centre):
    points = centre + 0.5 * np.random.default_rng(0).normal(size=(400, 2))
    return NonlinearConstraint(lambda x: np.mean(np.sum((points - x) ** 2, axis=1) < 1), 0.5, 1)


def test_a_rate_that_is_zero_around_the_start_is_found():
    result = stosqp.minimize(np.sum, [0.0, 0.0], constraints=share_near(6))
    assert result.maxcv == 0
    assert_allclose(result.x, [5.4, 5.4], atol=0.5)


def test_a_rate_that_no_probe_finds_leaves_x_at_the_start():
    result = stosqp.minimize(np.sum, [0.5, 0.3], constraints=share_near(1e6))
    assert not result.success
    assert_allclose(result.x, [0.5, 0.3])
