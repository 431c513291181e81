"""Shared runs, statistics of a batch, and error bars."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import LinearConstraint, NonlinearConstraint
from scipy.stats import chi2, norm

import stosqp
from examples import Regression


def bowl(x, rng, size):
    return np.mean(np.sum((x - rng.normal(1, 1, (size, x.size))) ** 2, axis=1))


@pytest.mark.parametrize("path", sorted(Path(__file__).parents[1].glob("examples/*.py")), ids=str)
def test_examples(path):
    runpy.run_path(str(path), run_name="__main__")


@pytest.mark.parametrize("has_jacobian", [False, True])
def test_a_shared_draw_is_simulated_and_counted_once(has_jacobian):
    seen = []

    def simulate(x, rng, size):
        draws = rng.normal(1, 0.3, (size, 2))
        seen.extend((x.tobytes(), draw) for draw in draws[:, 0])
        mean = draws.mean(axis=0)
        values = [np.sum((x - draws) ** 2) / size, mean @ x, x[0]]
        return (values, [2 * (x - mean), mean, [1, 0]]) if has_jacobian else values

    run = stosqp.Expectation(simulate, jac=has_jacobian or None)
    limits = [NonlinearConstraint(run[2], -5, 5), NonlinearConstraint(run[1:2], -np.inf, 1)]
    result = stosqp.minimize(run[0], [0, 0], constraints=limits, max_samples=20_000)
    assert_allclose(result.x, 0.5, atol=0.05)
    assert_allclose(result.multipliers, [0, 1], atol=0.15)
    assert 0.95 * result.counts["samples"] < len(set(seen)) == len(seen) <= 20_000


def test_entries_that_do_not_fit_are_named():
    run = stosqp.Expectation(lambda x, rng, size: [x[0] ** 2, x[0]])
    with pytest.raises(ValueError, match="one entry of a run, not 2"):
        stosqp.minimize(run[:], [1.0])
    with pytest.raises(IndexError, match="a run with 2 values"):
        stosqp.minimize(run[2], [1.0])


@pytest.mark.parametrize("kind", [stosqp.Statistic, stosqp.Mean])
def test_the_least_variance_of_rows_has_the_errors_of_a_regression(kind):
    rng = np.random.default_rng(0)
    a = rng.normal(size=(3000, 2)) + 1
    b = a @ [1, 2] + 5 + rng.normal(size=3000)
    variance = kind(lambda x, index: np.var(a[index] @ x - b[index]), 3000)
    result = stosqp.minimize(variance, [0, 0], standard_errors=True)
    centred = a - a.mean(axis=0)
    assert_allclose(result.x, np.linalg.lstsq(centred, b, rcond=None)[0], atol=1e-5)
    assert_allclose(result.standard_errors, 3000**-0.5, rtol=0.2)
    assert any("no mean" in note for note in result.notes) == (kind is stosqp.Mean)


def test_a_limit_on_a_quantile_of_draws():
    def tail(x, rng, size):
        return np.quantile(rng.normal(size=(size, 2)) @ x, 0.9)

    limit = NonlinearConstraint(stosqp.Statistic(tail), -np.inf, 1)
    result = stosqp.minimize(lambda x: -x.sum(), [0.2, 0.1], constraints=limit, max_samples=1e6)
    assert_allclose(result.x, 0.5**0.5 / norm.ppf(0.9), atol=0.06)
    assert_allclose(np.linalg.norm(result.x) * norm.ppf(0.9), 1, atol=0.02)


def test_the_papers_methods_refuse_a_statistic():
    spread = stosqp.Statistic(lambda x, rng, size: np.var(x[0] * rng.normal(size=size)))
    with pytest.raises(ValueError, match="takes only means"):
        stosqp.minimize(spread, [1.0], method=next(m for m in stosqp.methods() if m != "auto"))


def test_the_covariance_and_the_gap_of_a_fit():
    data = Regression(5000)
    loss = stosqp.Mean(data.fun, data.rows, data.jac)
    result = stosqp.minimize(loss, np.zeros(4), constraints=data.constraint, standard_errors=True)
    scores = data.inputs * (data.inputs @ data.answer - data.targets)[:, None]
    inverse = np.linalg.inv(data.kkt)[:4, :4]
    sandwich = inverse @ np.cov(scores.T, bias=True) @ inverse / data.rows
    assert_allclose(result.covariance, sandwich, rtol=1e-3, atol=1e-9)
    # Three directions are free, and have about the same variance.
    mean_gap = np.trace(data.kkt[:4, :4] @ sandwich) / 2
    assert_allclose(result.gap_bound, mean_gap * chi2.ppf(0.95, 3) / 3, rtol=0.2)


@pytest.mark.parametrize(
    "limit",
    [{"max_samples": 400}, {"max_samples": 4000}, {"maxfev": 4000}, {"maxiter": 5}],
    ids=str,
)
def test_a_limit_leaves_what_the_errors_need(limit):
    result = stosqp.minimize(stosqp.Expectation(bowl), np.zeros(4), standard_errors=True, **limit)
    assert result.standard_errors is not None, result.notes
    assert np.all(np.abs(result.x - 1) < 6 * result.standard_errors)
    assert np.sum((result.x - 1) ** 2) < 4 * result.gap_bound < 200


def test_a_result_prints_as_a_table_with_intervals():
    below = LinearConstraint([1, 1], ub=5)
    result = stosqp.minimize(
        stosqp.Expectation(bowl), [0, 0], constraints=below, max_samples=1e4, standard_errors=True
    )
    lines = repr(result).splitlines()
    assert lines[1].split() == ["estimate", "std.", "error", "95%", "interval"]
    name, value, error, low, _, high = lines[3].split()
    assert name == "x[0]" and float(low) < float(value) < float(high)
    assert_allclose(float(error), result.standard_errors[0], rtol=0.05)


def test_the_progress_bar_has_the_budget_for_its_total(capsys):
    pytest.importorskip("tqdm")
    stosqp.minimize(stosqp.Expectation(bowl), [0, 0], max_samples=5000, progress=True)
    assert "/5.00k [" in capsys.readouterr().err
