"""What is special to PyTorch: the module that is solved is the one that the user has."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import NonlinearConstraint

import stosqp

torch = pytest.importorskip("torch")
nn = torch.nn


@pytest.fixture
def data():
    torch.manual_seed(0)
    inputs = torch.randn(64, 2)
    return inputs, inputs @ torch.tensor([1.0, 2.0])


def squared(module, batch):
    return ((module(batch[0]).reshape(batch[1].shape) - batch[1]) ** 2).mean()


def test_frozen_weights_and_buffers_are_those_at_the_start_of_the_run(data):
    model = nn.Sequential(nn.BatchNorm1d(2, affine=False), nn.Linear(2, 2), nn.Linear(2, 1)).eval()
    variables = stosqp.torch.Parameters(model)
    loss = variables.mean(squared, data)
    model[1].requires_grad_(False).weight.copy_(torch.tensor([[2.0, 0], [1, 1]]))
    model[0].running_mean += 3
    assert_allclose(loss(variables.x0), squared(model, data).item(), rtol=1e-5)
    assert variables.minimize(loss).x.size == 3
    assert squared(model, data) < 1e-9


@pytest.mark.parametrize("wrap", [nn.utils.parametrizations.spectral_norm, nn.utils.spectral_norm])
def test_a_spectral_norm_is_kept(data, wrap):
    layer, wanted = wrap(nn.Linear(2, 2, bias=False)), torch.tensor([[0.0, 3.0], [0.5, 0.0]])
    variables = stosqp.torch.Parameters(layer)
    result = variables.minimize(variables.exact(lambda m: (m.weight - wanted).square().sum()))
    # The nearest matrix has the same singular vectors, and its largest value cut to 1.
    assert result.success
    assert_allclose(layer.eval()(torch.eye(2)).detach().T, [[0, 1], [0.5, 0]], atol=1e-4)


def test_only_a_run_that_has_not_failed_is_written(data):
    variables = stosqp.torch.Parameters(nn.Linear(2, 1))
    before, loss = variables.x0, variables.mean(squared, data)
    impossible = NonlinearConstraint(variables.exact(lambda m: m.weight.square().sum()), -2, -1)
    assert "left as it was" in variables.minimize(loss, constraints=impossible).notes[-1]
    assert np.array_equal(variables.x0, before)
    assert_allclose(variables.minimize(loss, maxiter=1).x, variables.x0, atol=1e-6)


def test_tensors_made_inside_or_outside_a_function_fit(data):
    model = nn.Linear(2, 1, bias=False)
    variables = stosqp.torch.Parameters(model)
    inside = variables.exact(lambda m: (m(torch.eye(2)) - 0.1).square().sum())
    assert_allclose(variables.minimize(inside, tol=1e-12).x, 0.1, atol=1e-11)
    assert torch.get_default_dtype() == torch.float32
    result = variables.minimize(variables.exact(lambda m: squared(m, data)), tol=1e-4)
    assert_allclose(result.x, [1, 2], atol=1e-3)
    assert "precision" in result.notes[-1]


class Cube(torch.autograd.Function):
    @staticmethod
    def forward(context, x):
        context.save_for_backward(x)
        return x**3

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(context, slope):
        return 3 * context.saved_tensors[0] ** 2 * slope


def test_a_run_goes_on_without_second_derivatives(data):
    variables = stosqp.torch.Parameters(nn.Linear(1, 1, bias=False))
    variables.write([1.0])
    result = variables.minimize(variables.exact(lambda m: (Cube.apply(m.weight) - 8).square()))
    assert_allclose(result.x, 2, atol=1e-6)
    assert "no second derivative" in result.notes[-1]

    variables, levels = (
        stosqp.torch.Parameters(nn.Embedding(4, 1, sparse=True)),
        torch.arange(64) % 4,
    )
    result = variables.minimize(variables.mean(squared, (levels, data[1])))
    assert_allclose(result.x, data[1].reshape(16, 4).mean(0), atol=1e-5)

    encoder = nn.TransformerEncoderLayer(2, 1, 4, batch_first=True)
    variables = stosqp.torch.Parameters(nn.Sequential(encoder, nn.Flatten(), nn.Linear(6, 1)))
    loss = variables.mean(squared, (torch.randn(64, 3, 2), data[1]))
    assert loss(variables.x0) > variables.minimize(loss, bounds=[(-9, 9)], maxiter=3).fun


def test_complex_parameters_vary():
    model = nn.Linear(1, 1, bias=False, dtype=torch.complex64)
    variables = stosqp.torch.Parameters(model)
    variables.minimize(variables.exact(lambda m: (m.weight - (1 - 2j)).abs().square()))
    assert_allclose(model.weight.item(), 1 - 2j, atol=1e-5)


@pytest.mark.parametrize("kind", ["statistic", "mean"])
def test_a_variance(data, kind):
    variables = stosqp.torch.Parameters(nn.Linear(2, 1, bias=False))
    spread = getattr(variables, kind)(lambda m, rows: m(rows).var(), data[0])
    total = NonlinearConstraint(variables.exact(lambda m: m.weight.sum()), 1, 1)
    best = np.linalg.solve(np.cov(data[0].numpy().T), np.ones(2))
    assert_allclose(variables.minimize(spread, constraints=total).x, best / best.sum(), atol=1e-5)
