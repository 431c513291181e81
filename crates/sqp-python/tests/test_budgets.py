"""Budgets, against what the user's functions themselves count."""

import numpy as np
import pytest
from scipy.optimize import NonlinearConstraint, rosen, rosen_der

import stosqp


@pytest.mark.parametrize("budget", [10, 1000, 30_000])
@pytest.mark.parametrize("jac", ["joint", "apart", "none"])
@pytest.mark.parametrize("is_limited", [False, True])
def test_no_more_is_drawn_than_the_budget(budget, jac, is_limited, tmp_path):
    drawn = []

    def miss(x, rng, size):
        drawn.append(size)
        return x - 1 - rng.normal(size=5) / size**0.5

    def joint(x, rng, size):
        found = miss(x, rng, size)
        return found @ found, 2 * found

    def value(x, rng, size):
        return joint(x, rng, size)[0]

    mean = {
        "joint": stosqp.Expectation(joint, jac=True),
        "apart": stosqp.Expectation(value, jac=lambda *given: 2 * miss(*given)),
        "none": stosqp.Expectation(value),
    }[jac]
    limits = [NonlinearConstraint(mean, -np.inf, 9)] if is_limited else []
    result = stosqp.minimize(
        mean,
        np.zeros(5),
        constraints=limits,
        max_samples=budget,
        standard_errors=True,
        checkpoint=tmp_path / "run",
    )
    assert sum(drawn) <= budget
    assert result.counts["samples"] <= budget


@pytest.mark.parametrize("limit", [1, 10, 30])
@pytest.mark.parametrize("jac", [None, True, rosen_der, "cs"])
def test_maxfev(limit, jac):
    calls = []

    def fun(x):
        calls.append(x)
        return (rosen(x), rosen_der(x)) if jac is True else rosen(x)

    result = stosqp.minimize(fun, np.zeros(12), jac=jac, options={"maxfev": limit})
    assert result.nfev == len(calls) <= limit
    assert result.outcome == "sample_limit"
    assert result.fun == rosen(result.x) <= 11
    assert result.fun_standard_error == 0


def test_the_value_of_a_simulation_has_its_standard_error():
    def joint(x, rng, size):
        miss = x - rng.normal(size=size)
        return np.mean(miss**2), 2 * miss.mean(keepdims=True)

    result = stosqp.minimize(stosqp.Expectation(joint, jac=True), [3.0], max_samples=1e5)
    # A fortieth of the budget gives √(2/2500).
    assert 0.01 < result.fun_standard_error < 0.06
    assert abs(result.fun - 1 - result.x[0] ** 2) < 0.15


def test_that_error_rests_on_enough_batches_to_be_steady():
    def miss(x, rng, size):
        return np.mean((x[0] - rng.normal(size=size)) ** 2)

    def error(seed):
        run = stosqp.Expectation(miss)
        return stosqp.minimize(run, [3.0], max_samples=4e4, seed=seed).fun_standard_error

    # From k batches its logarithm has a deviation of about 1/√(2k), which is 0.13 for 32 of them.
    assert np.std(np.log([error(seed) for seed in range(30)])) < 0.11
