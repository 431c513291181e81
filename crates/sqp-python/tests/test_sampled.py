"""Mean and Expectation."""

import numpy as np
import pytest
import scipy.optimize
from numpy.testing import assert_allclose
from scipy.optimize import NonlinearConstraint

import stosqp
from examples import NEAREST, TARGET, Recorded, Regression, circle, distance


@pytest.mark.parametrize("derivatives", ["none", "jac", "joint", "hess", "hessp"])
def test_a_mean_reaches_the_exact_answer_in_few_calls(derivatives):
    data = Regression(50_000)
    fun, jac = Recorded(data.fun), Recorded(data.jac)
    joint = Recorded(lambda x, index: (data.fun(x, index), data.jac(x, index)))
    hess, hessp = Recorded(data.hess), Recorded(lambda x, v, index: data.hess(x, index) @ v)
    mean, used = {
        "none": (stosqp.Mean(fun, data.rows), fun),
        "jac": (stosqp.Mean(fun, data.rows, jac), jac),
        "joint": (stosqp.Mean(joint, data.rows, jac=True), joint),
        "hess": (stosqp.Mean(fun, data.rows, jac, hess=hess), hess),
        "hessp": (stosqp.Mean(fun, data.rows, jac, hessp=hessp), hessp),
    }[derivatives]
    result = scipy.optimize.minimize(
        mean, np.zeros(4), method=stosqp.minimize, constraints=data.constraint
    )
    assert result.success and result.exact
    assert_allclose(result.x, data.answer, atol=1e-5)
    assert_allclose(result.fun, mean(result.x))
    assert_allclose(result.jac, data.jac(result.x, np.arange(data.rows)), atol=1e-6)
    assert 0 < used.calls < data.rows / 10


def test_batches_are_sorted_rows_within_the_limit():
    data, batches = Regression(5000), []

    def fun(x, index, scale):
        batches.append(index)
        return scale * data.fun(x, index), scale * data.jac(x, index)

    mean = stosqp.Mean(fun, data.rows, max_batch=700)
    result = scipy.optimize.minimize(
        mean, np.zeros(4), (2.0,), stosqp.minimize, jac=True, constraints=data.constraint
    )
    assert_allclose(result.x, data.answer, atol=1e-5)
    for index in batches:
        assert index.dtype == np.int64 and 0 < index.size <= 700
        assert index[0] >= 0 and index[-1] < data.rows and (np.diff(index) > 0).all()


def test_standard_errors_are_the_sandwich_ones():
    data = Regression(8192)
    mean = stosqp.Mean(data.fun, data.rows, data.jac)
    result = stosqp.minimize(mean, np.zeros(4), constraints=data.constraint, standard_errors=True)
    assert_allclose(result.standard_errors, data.sandwich_errors(), rtol=0.05)


def noisy_distance():
    def targets(rng, size):
        return TARGET + rng.normal(size=(size, 2))

    return stosqp.Expectation(
        lambda x, rng, size: np.mean(np.sum((x - targets(rng, size)) ** 2, axis=1)),
        lambda x, rng, size: 2 * (x - targets(rng, size).mean(axis=0)),
    )


def test_an_expectation_comes_near_the_statistical_floor():
    samples, errors, stated = 100_000, [], []
    for seed in range(20):
        options = {"max_samples": samples, "seed": seed, "standard_errors": True}
        result = stosqp.minimize(noisy_distance(), [1, 0], constraints=circle(), options=options)
        assert result.counts["samples"] <= samples and result.njev < samples / 10
        errors.append(np.linalg.norm(result.x - NEAREST))
        stated.append(np.linalg.norm(result.standard_errors))
    # The mean target's error along the circle, shrunk by its distance from the centre.
    floor = 1 / (5 * np.sqrt(samples))
    assert 0.6 * floor < np.sqrt(np.mean(np.square(errors))) < 2 * floor
    assert floor < np.median(stated) < 2 * floor


def test_a_seed_fixes_the_result_and_differences_share_their_draws():
    def solve(objective, seed):
        return stosqp.minimize(objective, [1, 0], constraints=circle(), tol=1e-2, seed=seed)

    first, again, other = (solve(noisy_distance(), seed) for seed in (1, 1, 2))
    assert first.success and np.array_equal(first.x, again.x)
    assert not np.array_equal(first.x, other.x)

    points = {}

    def watched(x, rng, size):
        points.setdefault(str(rng.bit_generator.state), []).append(x.copy())
        return noisy_distance().fun(x, rng, size)

    differenced = solve(stosqp.Expectation(watched), 1)
    assert differenced.success
    assert_allclose(differenced.x, [0.6, 0.8], atol=1e-2)
    # Most draws are read at a point, and a hair's breadth from it along each of the two variables.
    near = [sum(np.abs(x - seen[0]).max() < 1e-4 for x in seen) for seen in points.values()]
    assert np.median(near) >= 3


def test_the_variance_of_one_sample_comes_out_of_the_groups():
    # This method's batch grows until the variance of its mean is a set share of the squared step.
    def last_batch(deviation):
        objective = stosqp.Expectation(
            lambda x, rng, size: x @ x / 2,
            lambda x, rng, size: x + rng.normal(0, deviation / np.sqrt(size), x.size),
        )
        solver = stosqp.Solver(objective, np.ones(50), method="ais-sqp", maxiter=20)
        return np.median([state.batch_size for state in solver][-8:])

    assert 8 < last_batch(40) / last_batch(10) < 32


def test_a_function_that_ignores_its_generator_gets_a_note():
    own = np.random.default_rng(0)
    objective = stosqp.Expectation(lambda x, rng, size: distance(x) + own.normal(), lambda x, *_: x)
    assert "seed" in stosqp.minimize(objective, [1, 0], max_samples=2000).notes[0]


@pytest.mark.parametrize("max_batch", [None, 300])
@pytest.mark.parametrize("is_joint", [False, True])
def test_a_mean_as_a_constraint_holds_on_all_its_rows(max_batch, is_joint):
    rows = np.random.default_rng(0).normal(1, 1, (1000, 2))

    def fun(x, index):
        value = np.mean(rows[index] @ x) - 1
        return (value, rows[index].mean(axis=0)) if is_joint else value

    mean = stosqp.Mean(fun, len(rows), is_joint or None, max_batch=max_batch)
    result = stosqp.minimize(distance, [0, 0], constraints=NonlinearConstraint(mean, 0, 0))
    normal = rows.mean(axis=0)
    assert_allclose(
        result.x, TARGET - normal * (normal @ TARGET - 1) / (normal @ normal), atol=1e-5
    )


def test_sampled_and_exact_constraints_keep_the_order_given():
    rows = np.random.default_rng(0).normal([1, 2], 1, (4000, 2))
    means = stosqp.Mean(lambda x, index: rows[index].mean(axis=0) * x[:2], len(rows))
    constraints = [
        NonlinearConstraint(means, [1, -9], 9),
        {"type": "eq", "fun": lambda x: x[2] - 3},
    ]
    result = stosqp.minimize(lambda x: x @ x / 2, np.ones(3), constraints=constraints)
    mean = rows.mean(axis=0)
    assert result.success and result.exact and result.counts["constraint_samples"] > len(rows)
    assert_allclose(result.x, [1 / mean[0], 0, 3], atol=1e-5)
    assert_allclose(result.multipliers, [-1 / mean[0] ** 2, 0, -3], atol=1e-5)
    assert_allclose(result.v[1], [-3], atol=1e-5)
    assert_allclose(np.concatenate(result.constr), [1, 0, 0], atol=1e-5)
    assert [estimate.row for estimate in result.constraint_estimates] == [0, 1]
    error = rows[:, 0].std() * result.x[0] / np.sqrt(len(rows))
    assert_allclose(result.constraint_estimates[0].standard_error, error, rtol=0.15)

    again = stosqp.minimize(
        lambda x: x @ x / 2, np.ones(3), constraints=constraints, warm_start=result
    )
    assert again.success and again.nit <= 1
    careful = stosqp.minimize(
        lambda x: x @ x / 2, np.ones(3), constraints=constraints, confidence=0.95
    )
    assert_allclose(careful.constr[0][0] - 1, 1.645 * error, rtol=0.1)


def test_a_group_that_a_batch_misses_may_have_no_mean():
    rows, is_member = np.random.default_rng(0).normal(2, 1, 20_000), np.arange(20_000) % 1000 == 0

    def group_mean(x, index):
        members = rows[index][is_member[index]]
        return x[0] * members.mean() if members.size else np.nan

    constraint = NonlinearConstraint(stosqp.Mean(group_mean, len(rows)), 1, np.inf)
    result = stosqp.minimize(lambda x: x @ x, [3.0], constraints=constraint)
    assert result.success
    assert_allclose(result.x, 1 / rows[is_member].mean(), atol=1e-6)


def energy():
    def fun(x, rng, size):
        directions = rng.normal(size=(size, x.size))
        scores = directions @ x
        return np.mean(scores**2), 2 * scores @ directions / size

    return NonlinearConstraint(stosqp.Expectation(fun, jac=True), -np.inf, 1)


def test_an_expectation_as_a_constraint_is_met_with_its_standard_error():
    result = stosqp.minimize(noisy_distance(), [0, 0], constraints=energy(), tol=0.02)
    (estimate,) = result.constraint_estimates
    assert result.success and not result.exact and result.constr[0] == estimate.value
    assert_allclose(result.x, NEAREST, atol=0.02)
    assert abs(estimate.value - result.x @ result.x) < 4 * estimate.standard_error < 0.02


def test_a_papers_method_refuses_a_sampled_constraint_by_name():
    with pytest.raises(ValueError, match=r"constraint 0 \(entry 0\) is sampled; adap-sqp"):
        stosqp.minimize(distance, [0, 0], constraints=[energy(), circle()], method="adap-sqp")
