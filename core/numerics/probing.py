"""Finding out whether an encoder is a matrix, by trying it."""

from collections.abc import Callable
from dataclasses import dataclass

import torch
from torch import Tensor, nn

from ..outputs import trying_out

_SIZES = (0.03, 1.0, 30.0)  # of the test signals, in mV. A sigmoid is straight for small ones, a ReLU for none.


@dataclass(frozen=True)
class AffineMap:
    """y = matrix @ x + offset, for a matrix [M, N] and an offset [M], which is None where it is zero."""

    matrix: Tensor
    offset: Tensor | None


@torch.no_grad()
def affine_map(module: nn.Module, encode: Callable[[Tensor], Tensor], n: int) -> AffineMap | None:
    """What `encode`, a part of `module`, does to windows [W, N]; None unless that is a matrix and an offset."""
    like = next((tensor for tensor in module.state_dict().values() if tensor.is_floating_point()), torch.zeros(()))
    noise = torch.randn(len(_SIZES), 4, n, generator=torch.Generator().manual_seed(0), dtype=torch.float32)
    tests = (noise * torch.tensor(_SIZES)[:, None, None]).flatten(0, 1)
    try:
        with trying_out(module):
            answers = encode(torch.cat([torch.zeros(1, n), torch.eye(n), tests]).to(like.device)).cpu().float()
    except Exception:  # a user's encoder may refuse signals that are no ECG
        return None
    offset, columns, found = answers[0], answers[1 : n + 1] - answers[0], answers[n + 1 :] - answers[0]
    expected = tests @ columns
    if not ((found - expected).norm(dim=-1) <= 1e-3 * expected.norm(dim=-1)).all() or not columns.any():
        return None
    return AffineMap(columns.T.contiguous().to(like.device), offset.to(like.device) if offset.any() else None)
