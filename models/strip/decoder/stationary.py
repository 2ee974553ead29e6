"""Steady noise and tones, as rivals of the ECG mixture.

From a dozen measurements a window, any decoder that expects beats finds some in noise too. So where a stationary
Gaussian process explains the measurements clearly better than the mixture does, its own linear estimate is returned.
"""

import math

import torch
from torch import Tensor
from torch.nn.functional import avg_pool1d

_REACH = 7  # windows on each side that share a verdict
_MARGIN = 1.8  # of log evidence over those windows, per measurement. Only the noisiest validation strips pass it
_SLOW = 0.06  # cycles per sample
_CORNERS, _ORDERS = 0.5 * 0.7 ** torch.arange(12.0, device="cpu"), (2, 6)  # of the noises, in cycles per sample


def _toeplitz(lags: Tensor) -> Tensor:
    return torch.cat([lags[..., 1:].flip(-1), lags], -1).unfold(-1, lags.shape[-1], 1).flip(-1)


class Steady:
    """For orthonormal `rows` [R, N]. A window's level is free, so only what does not depend on that is judged."""

    def __init__(self, rows: Tensor) -> None:
        self.rows, n = rows, rows.shape[1]
        self.shape = torch.linalg.svd(rows.sum(1)[None])[2][1:].T  # [R, R - 1]
        seen, cycles = self.shape.T @ rows, torch.linspace(0, 0.5, 4 * n + 1)
        spectra = [1e-4 + 1 / (1 + (cycles / corner) ** order) for corner in _CORNERS for order in _ORDERS]
        self.noises = torch.fft.irfft(torch.stack([torch.ones_like(cycles), *spectra]))[:, : 3 * n]  # autocovariances
        factors = torch.linalg.cholesky((seen @ _toeplitz(self.noises[:, :n]) @ seen.T).double())
        self.whiten = torch.linalg.inv(factors).float().flatten(0, 1).T
        self.volumes = factors.diagonal(dim1=1, dim2=2).log().sum(1).float()
        self.tones = 2 * math.pi * cycles[16:-1:2, None]  # radians per sample
        waves = torch.stack([wave(self.tones * torch.arange(n)) for wave in (torch.cos, torch.sin)], 1)
        planes = waves @ seen.T
        self.gains = planes.square().sum((1, 2))
        self.planes = torch.linalg.qr(planes.mT)[0].transpose(0, 1).flatten(1)

    def __call__(self, y: Tensor, evidence: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Which of the windows `y` [W, R] are steady, given the mixture's log `evidence` [W] for their shapes; and the
        means and standard deviations of those [steady, N].
        """
        z, rank = y @ self.shape, self.shape.shape[1]
        energy = _around(z.square().sum(1, keepdim=True)) + 1e-20
        power = _around((z @ self.whiten).view(len(y), -1, rank).square().sum(2)) / rank + 1e-20
        inside = (_around((z @ self.planes).view(len(y), -1, 2).square().sum(2)) / energy).clamp(0.01, 0.9999)
        noise = -rank / 2 * (power.log() + 1) - self.volumes
        tone = -(rank - 2) / 2 * ((1 - inside) * energy / (rank - 2)).log() - (inside * energy / 2).log() - rank / 2
        # Of so many tones, one always fits noise a little. And a slow one must be pure, or it may be a tachycardia.
        tone[inside < torch.where(self.tones[:, 0] < 2 * math.pi * _SLOW, 0.97, 0.7)] = -torch.inf
        best, model = torch.cat([noise, tone], 1).max(1)
        lead = (best - _around(evidence[:, None])[:, 0]) * min(len(y), 2 * _REACH + 1)
        steady = lead > _MARGIN * rank
        mean, std = y.new_zeros(2, len(y), self.rows.shape[1])
        for index in model[steady].unique().tolist():
            at = steady & (model == index)
            if index < len(self.noises):
                lags = self.noises[index] * power[at, index].mean()
            else:
                index -= len(self.noises)
                lag = torch.arange(self.noises.shape[1])
                fading = torch.exp(-((lag / len(lag)) ** 2))  # the true tone lies between two of ours
                lags = torch.cos(self.tones[index] * lag) * fading / self.gains[index]
                lags *= (inside[at, index] * energy[at, 0]).mean()
                lags[0] += ((1 - inside[at, index]) * energy[at, 0]).mean() / (rank - 2)
            mean[at], std[at] = self._posterior(lags, y, at.nonzero()[:, 0])
        return steady, mean[steady], std[steady]

    def _posterior(self, lags: Tensor, y: Tensor, places: Tensor) -> tuple[Tensor, Tensor]:
        """Each window is estimated together with its two neighbours, so that it joins them without a step."""
        span, n = min(3, len(y)), self.rows.shape[1]
        covariance = _toeplitz(lags[: span * n].double() + 100 * lags[0])
        rows = torch.block_diag(*[self.rows.double()] * span)
        cross = rows @ covariance
        gain = torch.linalg.solve(cross @ rows.T + 1e-5 * lags[0] * torch.eye(len(rows)), cross)
        std = (covariance.diagonal() - (gain * cross).sum(0)).clamp(min=0).sqrt().float().view(span, n)
        first = (places - 1).clamp(0, len(y) - span)
        means = (y[first[:, None] + torch.arange(span)].flatten(1) @ gain.float()).view(-1, span, n)
        return means[torch.arange(len(places)), places - first], std[places - first]


def _around(table: Tensor) -> Tensor:
    """[W, K] -> the means over the nearest windows, as many at the ends as in the middle."""
    span = min(len(table), 2 * _REACH + 1)
    means = avg_pool1d(table.T[None], span, 1)[0].T
    return means[(torch.arange(len(table)) - _REACH).clamp(0, len(means) - 1)]
