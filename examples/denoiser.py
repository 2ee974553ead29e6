"""Your own denoiser in PnP-PGD: ecgcs tune --method examples/denoiser.py:PnPSpectral --rate 0.3"""

import torch
from torch import Tensor, nn

from ecgcs.pnp import PlugAndPlay


class SpectralShrinkage(nn.Module):
    def forward(self, x: Tensor, sigma: Tensor) -> Tensor:
        """Windows [W, N] in mV, and their noise's SD [W, 1] -> the windows with less noise."""
        spectrum = torch.stft(x, 32, 8, window=torch.hann_window(32), normalized=True, return_complex=True)
        power = spectrum.abs().square()
        kept = spectrum * power / (power + sigma[..., None] ** 2)
        return torch.istft(kept, 32, 8, window=torch.hann_window(32), normalized=True, length=x.shape[1])


class PnPSpectral(PlugAndPlay):
    name = "pnp-spectral"

    def make_denoiser(self) -> nn.Module:
        return SpectralShrinkage()
