"""Classical denoisers. Each is `forward(x [W, N], sigma)`, for noise of deviation σ: a number or [W, 1]."""

import torch
from torch import Tensor, nn
from torch.nn.functional import avg_pool1d, pad

from ..core.numerics.bases import basis_matrix, wavelet_scales


class TVDenoiser(nn.Module):
    """argmin ½‖x − z‖² + strength σ Σ|xᵢ₊₁ − xᵢ|, by fast projected gradient on the dual."""

    def __init__(self, strength: float = 1.0, iterations: int = 30) -> None:
        super().__init__()
        self.strength, self.iterations = strength, iterations

    def forward(self, x: Tensor, sigma: Tensor | float) -> Tensor:
        limit = torch.as_tensor(self.strength * sigma).to(x)
        dual = ahead = x.new_zeros(len(x), x.shape[1] + 1)  # its two ends stay zero
        for k in range(self.iterations):
            new = (ahead + pad((x + ahead.diff()).diff(), (1, 1)) / 4).clamp_(-limit, limit)
            dual, ahead = new, dual.lerp(new, 1 + k / (k + 3))
        return x + dual.diff()


class NLMDenoiser(nn.Module):
    """Non-local means (Buades et al. 2005): a mean of the samples within `reach` whose patches look alike."""

    def __init__(self, strength: float = 1.0, patch: int = 7, reach: int = 8) -> None:
        super().__init__()
        self.strength, self.radius, self.reach = strength, patch // 2, reach

    def forward(self, x: Tensor, sigma: Tensor | float) -> Tensor:
        n, margin = x.shape[1], self.radius + self.reach
        shifted = pad(x[:, None], (margin, margin), mode="replicate")[:, 0].unfold(1, n + 2 * self.radius, 1)
        distance = avg_pool1d((shifted - shifted[:, self.reach, None]).square_(), 2 * self.radius + 1, stride=1)
        width = 2 * (self.strength * torch.as_tensor(sigma).to(x).reshape(-1, 1, 1)) ** 2
        weights = distance.div_(-width.clamp(min=1e-30)).clamp_(min=-40).exp_()
        return (weights * shifted[..., self.radius : self.radius + n]).sum(1) / weights.sum(1)


class WaveletDenoiser(nn.Module):
    """Soft thresholding of the detail coefficients at strength × σ, averaged over `shifts` circular shifts."""

    def __init__(self, strength: float = 1.0, basis: str = "sym4", shifts: int = 4) -> None:
        super().__init__()
        self.strength, self.basis, self.shifts = strength, basis, shifts

    def forward(self, x: Tensor, sigma: Tensor | float) -> Tensor:
        n = x.shape[1]
        basis = basis_matrix(self.basis, n).to(x)
        limit = self.strength * torch.as_tensor(sigma).to(x) * (wavelet_scales(n) > 0)
        removed = (((x.roll(s, 1) @ basis).clamp(-limit, limit) @ basis.T).roll(-s, 1) for s in range(self.shifts))
        return x - sum(removed) / self.shifts
