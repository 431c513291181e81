"""A PyTorch module's parameters as one vector, and the copy of it that functions get."""

import copy
from collections.abc import Iterator
from typing import Any

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch.nn.utils.parametrizations import _SpectralNorm
from torch.nn.utils.parametrize import ParametrizationList
from torch.nn.utils.prune import BasePruningMethod
from torch.nn.utils.spectral_norm import SpectralNorm
from torch.nn.utils.weight_norm import WeightNorm

from ._arrays import Array, vector


class Copy:
    """A module in evaluation mode, with every tensor that it holds in one precision."""

    def __init__(self, module: torch.nn.Module, dtype: torch.dtype) -> None:
        self._dtype = dtype
        copies: dict[int, Any] = {
            id(each): torch.nn.Parameter(self.converted(each.detach().clone()), each.requires_grad)
            for each in module.parameters()
        }
        # `Module.to` would miss plain attributes, and `deepcopy` refuses those that are computed.
        for part in module.modules():
            for each in [*part.buffers(recurse=False), *vars(part).values()]:
                if isinstance(each, torch.Tensor) and id(each) not in copies:
                    copies[id(each)] = self.converted(each.detach().clone())
        self.module = copy.deepcopy(module, copies).eval()
        self._variables = trainable(self.module)
        self.device = self._variables[0].device

    def converted(self, tensor: torch.Tensor) -> torch.Tensor:
        if tensor.is_complex():
            return tensor.to(self._dtype.to_complex())
        return tensor.to(self._dtype) if tensor.is_floating_point() else tensor

    def gradient(self, output: torch.Tensor, differentiable: bool = False) -> torch.Tensor | None:
        """None if the output depends on no variable."""
        if not output.requires_grad:
            return None
        parts = torch.autograd.grad(
            output,
            self._variables,
            retain_graph=True,
            create_graph=differentiable,
            allow_unused=True,
        )
        if all(part is None for part in parts):
            return None
        pairs = zip(parts, self._variables, strict=True)
        return joined([torch.zeros_like(like) if p is None else p.to_dense() for p, like in pairs])

    def hessian_product(self, output: torch.Tensor, v: Array) -> Array:
        slope = self.gradient(output, differentiable=True)
        if slope is not None and _is_cut(slope):
            raise NotImplementedError("the function is marked as differentiable only once")
        curved = None if slope is None else self.gradient(slope @ slope.new_tensor(v))
        return np.zeros(v.size) if curved is None else to_array(curved)

    def has_second_derivative(self, output: torch.Tensor) -> bool:
        # Autograd takes the singular vectors for constants, which is right to first order only.
        if any(_spectral_norms(self.module)):
            return False
        try:
            self.hessian_product(output, np.ones(joined(self._variables).numel()))
        except RuntimeError:  # NotImplementedError is one.
            return False
        return True


def _is_cut(slope: torch.Tensor) -> bool:
    """Whether it has passed a `once_differentiable` function, whose curvature would count as none."""
    seen, waiting = set(), [slope.grad_fn]
    while waiting:
        node = waiting.pop()
        if node is not None and node not in seen:
            if node.name().endswith("::Error"):
                return True
            seen.add(node)
            waiting.extend(earlier for earlier, _ in node.next_functions)
    return False


def trainable(module: torch.nn.Module) -> list[Any]:
    parameters = [parameter for parameter in module.parameters() if parameter.requires_grad]
    if not parameters:
        raise ValueError("the module has no parameter that requires gradients")
    return parameters


def _real(tensor: torch.Tensor) -> torch.Tensor:
    return torch.view_as_real(tensor.resolve_conj()) if tensor.is_complex() else tensor


def joined(tensors: list[Any]) -> torch.Tensor:
    return torch.cat([_real(tensor).reshape(-1) for tensor in tensors])


def to_array(tensor: torch.Tensor) -> Array:
    return tensor.detach().to("cpu", torch.float64, copy=True).numpy()


def assign(module: torch.nn.Module, x: ArrayLike) -> None:
    """Sets the parameters, and what the module derives from them."""
    with torch.no_grad():
        parameters = [_real(parameter) for parameter in trainable(module)]
        sizes = [parameter.numel() for parameter in parameters]
        parts = torch.from_numpy(vector(x, sum(sizes), "x")).split(sizes)
        for parameter, part in zip(parameters, parts, strict=True):
            parameter.copy_(part.reshape(parameter.shape))
        for matrix, u, v in _spectral_norms(module):
            # The limit of the power iteration, which evaluation mode would not run at all.
            left, _, right = torch.linalg.svd(matrix, full_matrices=False)
            u.copy_(left[:, 0])
            v.copy_(right[0].conj())
    for part in module.modules():
        for hook in part._forward_pre_hooks.values():
            # These set a weight when the module is called, but a function may read it without.
            if isinstance(hook, SpectralNorm | WeightNorm | BasePruningMethod):
                hook(part, None)


def _spectral_norms(module: torch.nn.Module) -> Iterator[tuple[Any, Any, Any]]:
    """For each, its matrix and its two vectors."""
    for part in module.modules():
        for index, step in enumerate(part if isinstance(part, ParametrizationList) else ()):
            if isinstance(step, _SpectralNorm) and hasattr(step, "_u"):
                yield _matrix_before(part, index), step._u, step._v
        for hook in part._forward_pre_hooks.values():
            if isinstance(hook, SpectralNorm):
                weight, u, v = (getattr(part, f"{hook.name}_{end}") for end in ("orig", "u", "v"))
                yield hook.reshape_weight_to_matrix(weight), u, v


def _matrix_before(steps: Any, index: int) -> torch.Tensor:
    names = ["original"] if steps.is_tensor else [f"original{k}" for k in range(steps.ntensors)]
    inputs = [getattr(steps, name) for name in names]
    for step in list(steps)[:index]:
        inputs = [step(*inputs)]
    return steps[index]._reshape_weight_to_matrix(*inputs)
