"""One ADMM for every convex decoder, batched over windows:

    minimise  ½‖y − Φx‖²  +  λ Σᵢ wᵢ ‖(Dx)ᵢ‖  +  ½ ridge ‖x‖²

where (Dx)ᵢ is one coefficient or one block of them. λ = 0 stands for the limit in which Φx = y holds exactly.
The x step is the same linear map for all windows, so an iteration is one matrix product and one shrinkage.
"""

from dataclasses import dataclass

import torch
from torch import Tensor

from ..core.numerics.batching import on_all_cores

_RELAXATION = 1.7
_CHECK_EVERY = 20


@dataclass(frozen=True)
class Penalty:
    """`operator` is D [K, N]. `weights` are wᵢ: one for all, or one per block of `block` rows of D."""

    operator: Tensor
    weights: Tensor | float = 1.0
    block: int = 1
    ridge: float = 0.0


def admm(
    matrix: Tensor,
    values: Tensor,
    penalty: Penalty,
    strength: Tensor | float = 0.0,
    iterations: int = 300,
    tolerance: float = 1e-4,
    step: float = 0.05,
    typical_strength: float | None = None,
) -> Tensor:
    """The minimisers [W, N] for `values` [W, M] of about unit size.

    `strength` is λ, one for all or [W]. ADMM's ρ is `typical_strength` (by default λ) over `step`, so that `step`
    is the shrinkage per iteration. A window stops when its iterate moves by less than `tolerance`.
    """
    phi = matrix.double()
    operator = torch.nn.functional.pad(penalty.operator.double(), (0, 0, 0, -len(penalty.operator) % penalty.block))
    least = 1e-9 * float(phi.square().sum(1).max())
    rho = max(float(strength) if typical_strength is None else typical_strength, least) / step
    system = phi.T @ phi + rho * operator.T @ operator + (penalty.ridge + 1e-5 * least) * torch.eye(phi.shape[1])
    from_values, from_split = torch.linalg.solve(system, torch.cat([phi.T, rho * operator.T], 1)).T.split(
        [len(phi), len(operator)]
    )
    drive, feedback = (_RELAXATION * part @ operator.T for part in (from_values, from_split))
    drive, feedback, from_values, from_split = (part.to(values) for part in (drive, feedback, from_values, from_split))
    shrinkage = (torch.as_tensor(strength).to(values).clamp(min=least) / rho).expand(len(values))
    weights = torch.as_tensor(penalty.weights).to(values)

    def dual(state: Tensor, limit: Tensor) -> Tensor:
        """u, the part of the state z + u that the shrinkage takes off."""
        if penalty.block == 1:
            return state.clamp(-limit, limit)
        blocks = state.unflatten(1, (-1, penalty.block))
        lengths = torch.linalg.vector_norm(blocks, dim=2).clamp(min=1e-30)
        return (blocks * (limit / lengths).clamp(max=1)[..., None]).flatten(1)

    def solve(rows: Tensor) -> Tensor:
        y, limits = values[rows], shrinkage[rows, None] * weights
        final = y @ drive / _RELAXATION
        active, state, push, limit = torch.arange(len(y)), final.clone(), y @ drive, limits
        for iteration in range(1, iterations + 1):
            u = dual(state, limit)
            z = state - u
            change = torch.addmm(push, z - u, feedback).sub_(z, alpha=_RELAXATION)
            state += change
            if iteration % _CHECK_EVERY == 0 or iteration == iterations:
                final[active] = state
                going = change.abs().amax(1) > tolerance
                active, state, push, limit = active[going], state[going], push[going], limit[going]
                if not len(active):
                    break
        return y @ from_values + (final - 2 * dual(final, limits)) @ from_split

    return on_all_cores(solve, torch.arange(len(values)), 128, phi.shape[1], values.dtype)
