"""Greedy pursuits, batched over windows. Each maps a dictionary [M, N] and values [W, M] to coefficients [W, N].

OMP: Tropp and Gilbert 2007. Subspace pursuit: Dai and Milenkovic 2009. CoSaMP: Needell and Tropp 2009. Block OMP:
Eldar, Kuppinger and Bölcskei 2010. StructOMP: Huang, Zhang and Metaxas 2009. Atoms are scaled to unit length first, and
all work is on their Gram matrix.
"""

import math
from collections.abc import Callable

import torch
from torch import Tensor

from ..core.numerics.batching import on_all_cores, window_scale


def _pursue(dictionary: Tensor, values: Tensor, atoms: int, solve: Callable[[Tensor, Tensor], Tensor]) -> Tensor:
    """Call `solve(Gram matrix, correlations)` on chunks of windows that have been brought to one scale."""
    lengths = torch.linalg.vector_norm(dictionary, dim=0)
    inverse = torch.where(lengths > 1e-6 * lengths.max(), 1 / lengths, 0)
    unit = dictionary * inverse
    gram, unit, inverse = (unit.T @ unit).to(values), unit.to(values), inverse.to(values)

    def chunk(part: Tensor) -> Tensor:
        scale = window_scale(part)
        return solve(gram, part / scale @ unit) * inverse * scale

    return on_all_cores(chunk, values, max(16, min(512, 2**21 // (atoms * len(gram)))), len(gram), values.dtype)


def omp(dictionary: Tensor, values: Tensor, sparsity: int) -> Tensor:
    """Add the atom that best matches the residual, and project the residual off it, `sparsity` times."""
    sparsity = min(sparsity, *dictionary.shape)

    def solve(gram: Tensor, correlations: Tensor) -> Tensor:
        count, rows = len(correlations), torch.arange(len(correlations))
        # Row k of `basis` holds every atom's inner product with the k-th orthonormalised chosen atom.
        basis, weights = gram.new_zeros(count, sparsity, len(gram)), gram.new_zeros(count, sparsity)
        support, usable = torch.zeros(count, sparsity, dtype=torch.long), gram.new_zeros(count, sparsity)
        for k in range(sparsity):
            support[:, k] = best = correlations.abs().max(1).indices
            new = gram[best] - (basis[rows, :k, best][:, None] @ basis[:, :k])[:, 0]
            pivot = new[rows, best]
            usable[:, k] = independent = pivot > 100 * torch.finfo(gram.dtype).eps
            gain = torch.where(independent, pivot.rsqrt(), 0)
            basis[:, k], weights[:, k] = new * gain[:, None], correlations[rows, best] * gain
            correlations.addcmul_(basis[:, k], weights[:, k, None], value=-1)
        triangle = basis.gather(2, support[:, None].expand(-1, sparsity, -1)) + torch.diag_embed(1 - usable)
        coefficients = torch.linalg.solve_triangular(triangle, weights[..., None], upper=True)[..., 0]
        return torch.zeros_like(correlations).scatter_add_(1, support, coefficients)

    return _pursue(dictionary, values, sparsity, solve)


def _least_squares(gram: Tensor, correlations: Tensor, support: Tensor) -> Tensor:
    """[W, N] coefficients that are zero off `support` [W, K]. A trace of ridge copes with dependent atoms."""
    system = (
        gram[support.flatten()].view(*support.shape, -1).gather(2, support[:, None].expand(-1, support.shape[1], -1))
    )
    system.diagonal(dim1=1, dim2=2).add_(100 * torch.finfo(gram.dtype).eps)
    factor, failed = torch.linalg.cholesky_ex(system)
    half = torch.linalg.solve_triangular(factor, correlations.gather(1, support)[..., None], upper=False)
    solution = torch.linalg.solve_triangular(factor.mT, half, upper=True)[..., 0]
    return torch.zeros_like(correlations).scatter_(1, support, torch.where(failed[:, None] > 0, 0, solution))


def _swap_atoms(dictionary: Tensor, values: Tensor, sparsity: int, added: int, refit: bool, iterations: int) -> Tensor:
    """Join `added` atoms to the support, fit, keep the `sparsity` largest. A window stops when its residual grows."""
    sparsity = min(sparsity, *dictionary.shape)
    added = min(added, dictionary.shape[1] - sparsity)

    def solve(gram: Tensor, correlations: Tensor) -> Tensor:
        support = correlations.abs().topk(sparsity).indices
        best = _least_squares(gram, correlations, support)
        explained = (best * correlations).sum(1)
        active = torch.arange(len(best))
        for _ in range(iterations):
            target = correlations[active]
            match = (target - best[active] @ gram).abs().scatter_(1, support[active], -1.0)
            joined = torch.cat([support[active], match.topk(added).indices], 1)
            wide = _least_squares(gram, target, joined)
            kept = joined.gather(1, wide.gather(1, joined).abs().topk(sparsity).indices)
            trial = (
                _least_squares(gram, target, kept)
                if refit
                else torch.zeros_like(wide).scatter_(1, kept, wide.gather(1, kept))
            )
            gain = (trial * (2 * target - trial @ gram)).sum(1)  # ‖y‖² − ‖residual‖²
            better = gain > explained[active] * (1 + 8 * torch.finfo(gram.dtype).eps)
            active = active[better]
            best[active], support[active], explained[active] = trial[better], kept[better], gain[better]
            if not len(active):
                break
        return best

    return _pursue(dictionary, values, sparsity + added, solve)


def subspace_pursuit(dictionary: Tensor, values: Tensor, sparsity: int, iterations: int = 20) -> Tensor:
    """As `omp`, but each step tries `sparsity` more atoms, keeps the best and fits those anew (Dai and Milenkovic)."""
    return _swap_atoms(dictionary, values, sparsity, sparsity, True, iterations)


def cosamp(dictionary: Tensor, values: Tensor, sparsity: int, iterations: int = 20) -> Tensor:
    """As `subspace_pursuit`, with twice as many atoms tried and no second fit (Needell and Tropp)."""
    return _swap_atoms(dictionary, values, sparsity, 2 * sparsity, False, iterations)


def block_omp(dictionary: Tensor, values: Tensor, blocks: int, block: int) -> Tensor:
    """OMP that picks `blocks` runs of `block` neighbouring atoms."""
    n = dictionary.shape[1]
    padded = torch.nn.functional.pad(dictionary, (0, -n % block))
    blocks = min(blocks, padded.shape[1] // block)

    def solve(gram: Tensor, correlations: Tensor) -> Tensor:
        estimate, chosen = torch.zeros_like(correlations), torch.zeros(len(correlations), 0, dtype=torch.long)
        for _ in range(blocks):
            match = (correlations - estimate @ gram).unflatten(1, (-1, block)).square().sum(2).scatter_(1, chosen, -1.0)
            chosen = torch.cat([chosen, match.argmax(1, keepdim=True)], 1)
            estimate = _least_squares(gram, correlations, (chosen[..., None] * block + torch.arange(block)).flatten(1))
        return estimate

    return _pursue(padded, values, blocks * block, solve)[:, :n]


def struct_omp(dictionary: Tensor, values: Tensor, budget: float, block: int) -> Tensor:
    """Add the block that explains the most for what it adds to the support's cost, while that stays within `budget`.

    A support costs its size, plus log2(blocks) for each connected run. The first block is always taken.
    """
    m, n = dictionary.shape
    padded = torch.nn.functional.pad(dictionary, (0, -n % block))
    blocks = padded.shape[1] // block
    per_run, most = math.log2(blocks), max(1, min(blocks, int(min(budget, m) // block)))

    def solve(gram: Tensor, correlations: Tensor) -> Tensor:
        estimate, chosen = torch.zeros_like(correlations), torch.zeros(len(correlations), 0, dtype=torch.long)
        taken, cost = gram.new_zeros(len(estimate), blocks + 2), gram.new_zeros(len(estimate))
        going = torch.arange(len(estimate))
        for step in range(most):
            added = block + per_run * (1 - taken[:, :-2] - taken[:, 2:])
            match = (correlations[going] - estimate[going] @ gram).unflatten(1, (-1, block)).square().sum(2)
            best = (match / added.clamp(min=1)).scatter_(1, chosen, -1.0).argmax(1, keepdim=True)
            cost, chosen = cost + added.gather(1, best)[:, 0], torch.cat([chosen, best], 1)
            kept = (cost <= budget) | (step == 0)
            going, cost, chosen, taken = (
                part[kept] for part in (going, cost, chosen, taken.scatter_(1, best + 1, 1.0))
            )
            if not len(going):
                break
            support = (chosen[..., None] * block + torch.arange(block)).flatten(1)
            estimate[going] = _least_squares(gram, correlations[going], support)
        return estimate

    return _pursue(padded, values, most * block, solve)[:, :n]
