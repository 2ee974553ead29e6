"""SOAP: Adam in the eigenbasis of Shampoo's preconditioner (Vyas et al. 2024, arXiv:2409.11321).

ECG's spectrum spans five decades, so the reconstruction loss is ill-conditioned and plain Adam crawls.
A convolution's kernel is treated as an [out, in × taps] matrix, which lets one basis decorrelate channels and taps.

Tensors of one shape take their step together, and only a refresh of the bases waits for the device.
The literal twin, which takes one tensor at a time, is `soap_step` in tests/oracles.py.
"""

from collections import defaultdict
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor
from torch.optim.optimizer import ParamsT

Stacks = dict[str, Tensor]  # the state of several tensors of one shape, each part as [tensors, rows, columns]
_PARTS = ("mean", "square", "left", "right", "left_moment", "right_moment")


class Soap(torch.optim.Optimizer):
    def __init__(
        self, parameters: ParamsT, lr: float, betas: tuple[float, float] = (0.95, 0.99), refresh: int = 40
    ) -> None:
        super().__init__(parameters, {"lr": lr, "betas": betas, "refresh": refresh})

    def step(self, closure: Callable[[], Any] | None = None) -> Any:
        loss = None if closure is None else closure()
        alike: dict[tuple[Any, ...], list[Tensor]] = defaultdict(list)
        for group in self.param_groups:
            for weight in (weight for weight in group["params"] if weight.grad is not None):
                state = self.state[weight]
                state["count"] = state.get("count", 0) + 1
                settings = group["lr"], state["count"], tuple(group["betas"]), group["refresh"]
                alike[*settings, weight.shape, weight.dtype, weight.device].append(weight)
        with torch.no_grad():
            for (lr, count, betas, refresh, shape, dtype, _), weights in alike.items():
                gradients = torch.stack([weight.grad for weight in weights])  # type: ignore[misc]
                gradients = gradients.to(torch.promote_types(dtype, torch.float32))
                gradients = gradients.reshape(len(weights), shape[0] if shape else 1, -1)
                update = _direction(self._stacks(weights, gradients), gradients, count, betas, refresh)
                torch._foreach_sub_(weights, update.view(len(weights), *shape).unbind(), alpha=lr)
        return loss

    def _stacks(self, weights: list[Tensor], gradients: Tensor) -> Stacks:
        """Each tensor's own state, which a resume file holds, is a view of the stacks."""
        kept, states = vars(self).setdefault("_kept", {}), [self.state[weight] for weight in weights]
        means, stacks = kept.get(weights[0], ((), {}))
        if len(means) == len(states) and all(state.get("mean") is m for state, m in zip(states, means, strict=True)):
            return stacks
        states_so_far = [state if "mean" in state else _first_state(gradients[0]) for state in states]
        stacks = {part: torch.stack([state[part] for state in states_so_far]).to(gradients) for part in _PARTS}
        for side in ("left", "right"):  # by columns, as eigh returns them, so that products round as for one tensor
            stacks[side] = stacks[side].mT.contiguous().mT
        for index, state in enumerate(states):
            state.update({part: stack[index] for part, stack in stacks.items()})
        kept[weights[0]] = [state["mean"] for state in states], stacks
        return stacks


def _first_state(gradient: Tensor) -> dict[str, Tensor]:
    state = {"mean": torch.zeros_like(gradient), "square": torch.zeros_like(gradient)}
    for side, size in zip(("left", "right"), gradient.shape, strict=True):
        state |= {side: gradient.new_ones(size).diag(), f"{side}_moment": gradient.new_zeros(size, size)}
    return state


def _direction(state: Stacks, gradient: Tensor, count: int, betas: tuple[float, float], refresh: int) -> Tensor:
    """One Adam step on Lᵀ G R, rotated back. L and R follow the eigenvectors of E[GGᵀ] and E[GᵀG]."""
    beta1, beta2 = betas
    sides = ("left", "right") if gradient.shape[2] > 1 else ("left",)  # a vector's R is the number 1
    transposed = gradient.mT if "right" in sides else gradient.view(len(gradient), 1, -1)
    if count <= refresh or count % 2:  # the moments change slowly, and cost as much as a rotation
        for side, factors in zip(sides, ((gradient, transposed), (transposed, gradient)), strict=False):
            state[f"{side}_moment"].baddbmm_(*factors, beta=beta2, alpha=1 - beta2)
    if count % refresh == 0 or count in (1, 4, 16):
        _refresh_bases(state, sides)
    left, right = state["left"], state["right"]
    rotated = left.mT @ gradient @ right if "right" in sides else (transposed @ left).view_as(gradient)
    state["mean"].lerp_(rotated, 1 - beta1)
    state["square"].lerp_(rotated.square_(), 1 - beta2)
    step = torch.div(state["mean"], torch.sqrt(state["square"], out=rotated).add_(1e-10), out=rotated)
    step = left @ step.mul_((1 - beta2**count) ** 0.5 / (1 - beta1**count))
    return step @ right.mT if "right" in sides else step


def _refresh_bases(state: Stacks, sides: tuple[str, ...]) -> None:
    for side in sides:
        # Not every device has float64, or eigh. And eigh refuses the NaN of a training that has diverged.
        moment = state[f"{side}_moment"].cpu().double().nan_to_num(0, 0, 0)
        scaled = moment / moment.diagonal(dim1=1, dim2=2).sum(1).clamp(min=1e-300)[:, None, None]
        scaled.diagonal(dim1=1, dim2=2).add_(1e-12)
        basis = torch.linalg.eigh(scaled)[1].to(state[side].dtype).to(state[side].device)
        turn = basis.mT @ state[side]
        state[side].copy_(basis)
        for part, by in (("mean", turn), ("square", turn.square())):
            state[part].copy_(by @ state[part] if side == "left" else state[part] @ by.mT)
