"""What is special to JAX: the problem solved is the one that was stated."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import NonlinearConstraint

import stosqp

jax = pytest.importorskip("jax")
jnp = jax.numpy


def test_a_variance_given_as_a_mean_holds_on_all_the_rows():
    rows = np.random.default_rng(0).normal(size=(500, 2))
    weights = stosqp.jax.Parameters(jnp.zeros(2))
    spread = weights.mean(lambda w, batch: jnp.var(batch @ w), rows)
    result = weights.minimize(
        weights.exact(lambda w: -w.sum()), constraints=NonlinearConstraint(spread, -np.inf, 1)
    )
    direction = np.linalg.solve(np.cov(rows.T, bias=True), np.ones(2))
    assert result.success and "`Statistic`" in result.notes[-1]
    assert_allclose(result.x, direction / np.sqrt(direction.sum()), atol=1e-5)


def test_a_root_mean_square_fits_the_mean_and_not_the_median():
    rows = np.random.default_rng(0).exponential(size=700)
    centre = stosqp.jax.Parameters(0.0)
    loss = centre.mean(lambda c, batch: jnp.sqrt(jnp.mean((batch - c) ** 2)), rows)
    assert_allclose(centre.minimize(loss).x, rows.mean(), atol=1e-5)


def test_mixing_that_shows_only_at_the_answer_is_refused():
    rows = np.random.default_rng(0).uniform(size=100)
    scale = stosqp.jax.Parameters(0.0)
    loss = scale.mean(lambda s, b: (s - 5) ** 2 + jnp.maximum(s * b.mean() - 1, 0) ** 2, rows)
    with pytest.raises(ValueError, match="use `statistic`"):
        scale.minimize(loss)


def test_a_statistic_of_draws_gets_its_size():
    scale = stosqp.jax.Parameters(2.0)
    spread = scale.statistic(lambda s, key, size: jnp.var(s * jax.random.normal(key, (size,))))
    assert_allclose(spread([3.0], np.random.default_rng(0), 20_000), 9, rtol=0.05)


def test_complex_leaves_vary_and_integer_ones_are_named():
    with pytest.warns(UserWarning, match=r"held fixed: \['k'\]"):
        variables = stosqp.jax.Parameters({"z": jnp.zeros(2, jnp.complex64), "k": 2})
    target = np.array([1 + 2j, -3j])

    def miss(p):
        gap = p["k"] * p["z"] - target
        return jnp.real(gap @ gap.conj())

    result = variables.minimize(variables.exact(miss))
    assert_allclose(result.params["z"], target / 2, atol=1e-5)
    assert "['k']" in result.notes[-1]
    assert_allclose(variables.flatten(result.params), result.x, atol=1e-6)


def test_each_run_and_each_call_sees_a_closure_as_it_is():
    variables, target = stosqp.jax.Parameters(0.0), np.array([1.0])
    miss = variables.exact(lambda w: (w - target[0]) ** 2)
    for target[0] in (1, 5):
        assert_allclose(stosqp.minimize(miss, variables.x0).x, target, atol=1e-6)
        assert miss([0.0]) == target[0] ** 2


def decay(k):
    from jax.experimental.ode import odeint

    return odeint(lambda y, _, k: -k * y, jnp.ones(()), jnp.array([0.0, 1.0]), k)[-1]


def looped(w):
    return jax.lax.while_loop(lambda s: s[0] < 3, lambda s: (s[0] + 1, s[1] + w), (0, 0 * w))[1]


def scanned(w, first=np.zeros((), np.float32)):  # noqa: B008
    return jax.lax.scan(lambda state, _: (state / 2 + w, None), first, None, length=3)[0]


@pytest.mark.parametrize(
    ("fun", "answer", "note"),
    [(decay, -np.log(0.3), "second"), (looped, 0.1, "second"), (scanned, 0.3 / 1.75, "precision")],
)
def test_a_run_goes_on_with_what_jax_has(fun, answer, note):
    variables = stosqp.jax.Parameters(0.5)
    result = variables.minimize(variables.exact(lambda w: (fun(w) - 0.3) ** 2))
    assert_allclose(result.x, answer, rtol=1e-3)
    assert note in " ".join(result.notes)
