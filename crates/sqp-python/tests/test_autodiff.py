"""stosqp.jax and stosqp.torch, on one linear model."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import NonlinearConstraint

import stosqp
from examples import NEAREST, TARGET, Regression


class Jax:
    def __init__(self, start):
        self.jax = pytest.importorskip("jax")
        self.stack = self.jax.numpy.stack
        tree = {"w": self.jax.numpy.array(start), "count": np.uint8(3), "name": "fixed"}
        self.variables = stosqp.jax.Parameters(tree)

    def weights(self, params):
        return params["w"]

    def answer(self, result):
        assert (result.params["count"], result.params["name"]) == (3, "fixed")
        assert not self.jax.config.jax_enable_x64
        return np.asarray(result.params["w"])

    def noisy_distance(self, params, key):
        return ((params["w"] - TARGET - self.jax.random.normal(key, (2,))) ** 2).sum()


class Torch:
    def __init__(self, start):
        self.torch = pytest.importorskip("torch")
        self.stack = self.torch.stack
        self.module = self.torch.nn.Linear(len(start), 1)
        self.module.bias.requires_grad_(False)
        self.variables = stosqp.torch.Parameters(self.module)
        self.variables.write(start)

    def weights(self, module):
        return module.weight[0]

    def answer(self, result):
        assert self.module.training and self.module.weight.grad is None
        return self.module.weight[0].detach().numpy()

    def noisy_distance(self, module, generator, size):
        targets = self.torch.tensor(TARGET) + self.torch.randn(size, 2, generator=generator)
        return ((module.weight - targets) ** 2).sum(1).mean()


frameworks = pytest.mark.parametrize("framework", [Jax, Torch])


def squared_loss(model):
    return lambda params, batch: ((batch["x"] @ model.weights(params) - batch["y"]) ** 2).mean() / 2


@frameworks
def test_derivatives_are_those_of_the_closed_form(framework):
    data, model = Regression(3000), framework([0.0] * 4)
    mean = model.variables.mean(squared_loss(model), {"x": data.inputs, "y": data.targets})
    x, v = np.random.default_rng(0).normal(size=(2, 4))
    for size in (1, 33, 2900):
        index = np.arange(50, 50 + size)
        assert_allclose(mean.fun(x, index), data.fun(x, index), rtol=1e-12)
        assert_allclose(mean.jac(x, index), [data.jac(x, index)], rtol=1e-11)
        assert_allclose(mean.hessp(x, v, index), data.hess(x, index) @ v, rtol=1e-11)


@frameworks
def test_a_fit_is_written_back_in_its_own_type(framework):
    data, model = Regression(20_000), framework([0.0] * 4)
    mean = model.variables.mean(squared_loss(model), {"x": data.inputs, "y": data.targets})
    total = model.variables.exact(lambda params: model.weights(params).sum() - 1)
    result = model.variables.minimize(mean, constraints=NonlinearConstraint(total, 0, 0), tol=1e-9)
    assert result.success and result.nhev > 0
    assert_allclose(result.x, data.answer, atol=1e-8)
    assert np.array_equal(model.answer(result), result.x.astype(np.float32))


@frameworks
def test_a_constraint_with_several_values(framework):
    model = framework([1.0, 0.0, 0.5])

    def rows(params):
        w = model.weights(params)
        return model.stack([w[0] ** 2 + w[1] ** 2 - 1, w[2] - w[0] * w[1]])

    constraint = model.variables.exact(rows)
    product = constraint.weighted_hessp(np.ones(3), np.array([1.0, 2, 3]), np.array([5.0, 7]))
    assert_allclose(product, [10 - 14, 20 - 7, 0])
    slope = model.variables.exact(lambda p: -3 * model.weights(p)[0] - 4 * model.weights(p)[1])
    result = model.variables.minimize(slope, constraints=NonlinearConstraint(constraint, 0, 0))
    assert_allclose(result.x, [0.6, 0.8, 0.48], atol=1e-5)


@frameworks
def test_an_expectation(framework):
    model = framework([1.0, 0.0])
    length = model.variables.exact(lambda params: (model.weights(params) ** 2).sum() - 1)
    result = model.variables.minimize(
        model.variables.expectation(model.noisy_distance),
        constraints=NonlinearConstraint(length, 0, 0),
        max_samples=100_000,
    )
    assert_allclose(result.x, NEAREST, atol=4e-3)


@frameworks
def test_data_of_unequal_lengths_is_refused(framework):
    with pytest.raises(ValueError, match=r"\(5, 1\), \(4,\)"):
        framework([0.0]).variables.mean(print, (np.ones((5, 1)), np.ones(4)))


def test_a_torch_function_that_ignores_its_module_is_refused():
    model = Torch([1.0])
    with pytest.raises(ValueError, match="which is a copy"):
        model.variables.minimize(model.variables.exact(lambda _: model.module.weight.sum()))


def test_no_framework_is_imported_unasked(in_new_python):
    in_new_python("""
        import sys, stosqp
        assert not {"jax", "torch", "sklearn", "tqdm"} & set(sys.modules)
    """)
