"""SOAP: Adam in the eigenbasis of Shampoo's preconditioner (Vyas et al. 2024, arXiv:2409.11321).

ECG's spectrum spans five decades, so the reconstruction loss is ill-conditioned and plain Adam crawls.
A convolution's kernel is treated as an [out, in × taps] matrix, which lets one basis decorrelate channels and taps.
"""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor
from torch.optim.optimizer import ParamsT


class Soap(torch.optim.Optimizer):
    def __init__(
        self, parameters: ParamsT, lr: float, betas: tuple[float, float] = (0.95, 0.99), refresh: int = 40
    ) -> None:
        super().__init__(parameters, {"lr": lr, "betas": betas, "refresh": refresh})

    def step(self, closure: Callable[[], Any] | None = None) -> Any:
        loss = None if closure is None else closure()
        with torch.no_grad():
            for group in self.param_groups:
                for parameter in group["params"]:
                    if parameter.grad is not None:
                        gradient = parameter.grad.reshape(len(parameter) if parameter.dim() else 1, -1)
                        gradient = gradient.to(torch.promote_types(gradient.dtype, torch.float32))
                        update = _direction(self.state[parameter], gradient, group["betas"], group["refresh"])
                        parameter.sub_(update.view(parameter.shape), alpha=group["lr"])
        return loss


def _direction(state: dict[str, Any], gradient: Tensor, betas: tuple[float, float], refresh: int) -> Tensor:
    """One Adam step on Lᵀ G R, rotated back. L and R follow the eigenvectors of E[GGᵀ] and E[GᵀG]."""
    beta1, beta2 = betas
    if not state:
        state.update(count=0, mean=torch.zeros_like(gradient), square=torch.zeros_like(gradient))
        for side, size in zip(("left", "right"), gradient.shape, strict=True):
            state[side] = torch.eye(size).to(gradient)
            state[f"{side}_moment"] = gradient.new_zeros(size, size)
    elif state["mean"].dtype != gradient.dtype:  # resuming casts the state to the half precision of the weights
        state.update({key: value.to(gradient) for key, value in state.items() if isinstance(value, Tensor)})
    state["count"] = count = state["count"] + 1
    if count <= refresh or count % 2:  # the moments change slowly, and cost as much as a rotation
        state["left_moment"].addmm_(gradient, gradient.T, beta=beta2, alpha=1 - beta2)
        state["right_moment"].addmm_(gradient.T, gradient, beta=beta2, alpha=1 - beta2)
    if count % refresh == 0 or count in (1, 4, 16):
        _refresh_bases(state)
    left, right = state["left"], state["right"]
    rotated = left.T @ gradient @ right
    state["mean"].lerp_(rotated, 1 - beta1)
    state["square"].lerp_(rotated.square(), 1 - beta2)
    step = state["mean"] / (state["square"].sqrt() + 1e-10)
    return left @ step.mul_((1 - beta2**count) ** 0.5 / (1 - beta1**count)) @ right.T


def _refresh_bases(state: dict[str, Any]) -> None:
    turns = []
    for side in ("left", "right"):
        moment = state[f"{side}_moment"].cpu().double()  # not every device has float64, or eigh
        scaled = moment / moment.trace().clamp(min=1e-300)
        basis = torch.linalg.eigh(scaled + 1e-12 * torch.eye(len(moment)).to(moment))[1]
        basis = basis.to(state[side].dtype).to(state[side].device)
        turns.append(basis.T @ state[side])
        state[side] = basis
    state["mean"] = turns[0] @ state["mean"] @ turns[1].T
    state["square"] = turns[0].square() @ state["square"] @ turns[1].T.square()
