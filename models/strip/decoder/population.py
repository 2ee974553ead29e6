"""What strip-net fits without gradients: the mixture that it starts from, and the spectrum that shapes its matrix."""

import math

import numpy as np
import torch
from torch import Tensor

from ....core.sensing import Spec, sensing_matrix
from ...gaussian.window_prior import WindowPrior
from .matches import without_baseline

# By measurements per second, the share of them that are principal components themselves. Chosen on validation records.
_PER_SECOND, _DIRECT = (17, 34, 68, 107, 140), (0.1, 0.45, 0.68, 0.85, 1.0)


def strip_size(variances: Tensor) -> Tensor:
    """The windows' variances [B, T] -> [B, 1]. A mean of low order, which one artefact moves little."""
    return variances.pow(0.25).nanmean(1, keepdim=True).square().nan_to_num()


def signed_size(strips: Tensor, fs: float) -> Tensor:
    """[B, T, N] -> [B, 1]: what to divide each strip by, so that it has unit size and its peaks point up."""
    size = strip_size(strips.var(2)).clamp(min=1e-9)
    return size.copysign((without_baseline(strips.flatten(1), fs) / size).pow(3).sum(1, keepdim=True))


def direct_share(per_second: float) -> float:
    return float(np.interp(math.log(per_second), np.log(_PER_SECOND), _DIRECT))


class Population(torch.nn.Module):
    """`mixture` models upright windows of unit size at any rate. `axes` and `spectrum` are the principal components of
    mean-removed windows at the rate `fs`, and their variances, which average 1.
    """

    axes: Tensor
    spectrum: Tensor
    fs: Tensor

    def __init__(self, n: int, components: int, rank: int) -> None:
        super().__init__()
        self.mixture = WindowPrior(n, components, rank)
        self.register_buffer("axes", torch.eye(n))
        self.register_buffer("spectrum", torch.ones(n))
        self.register_buffer("fs", torch.tensor(360.0))

    def covariance(self) -> Tensor:
        return self.axes.T * self.spectrum @ self.axes

    def matrix(self, spec: Spec, fs: float, direct: float, tilt: float) -> Tensor:
        """[M, N]: the window's mean and leading components for the share `direct` of the rows, then random mixtures of
        all the other components, each weighed by its variance to the power `tilt`.

        Every beat has the slow components. The fast ones are sparse in time, so a few mixtures of many reveal them.
        The matrix is made on the CPU, so that a sensor and a receiver on different devices get the same one.
        """
        n, m, axes, spectrum = spec.n, spec.m, self.axes.cpu(), self.spectrum.cpu()
        basis, kept = torch.cat([axes.new_full((1, n), n**-0.5), axes[:-1]]), max(1, round(direct * m))
        if kept >= m or n - kept < 8:
            return basis[:m]
        places = (torch.arange(kept - 1, n - 1) * fs / self.fs.cpu()).long().clamp(max=n - 2)
        mixing = (
            sensing_matrix(Spec(m - kept, n - kept, "gaussian", spec.seed)) * spectrum[places].clamp(min=1e-9) ** tilt
        )
        rows, triangle = torch.linalg.qr(mixing.T)
        return torch.cat([basis[:kept], (rows * triangle.diagonal().sign()).T @ basis[kept:]])
