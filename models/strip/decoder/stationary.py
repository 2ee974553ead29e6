"""The stationary-noise fallback: noise and tones compete with the ECG mixture.

From a dozen measurements a window, any decoder that expects beats finds some in noise too. So where a stationary
Gaussian process explains the measurements clearly better than the mixture does, that process's own linear estimate is
returned. The processes are white noise, low-pass noises, and single tones in white noise, each at its likeliest power.
"""

import math

import torch
from torch import Tensor

from ....core.numerics.algebra import as_float64, float64_device

_REACH = 7  # windows on each side that are judged together
_FEWEST = 4  # windows. Among so many processes, one fits any single window by chance
_MARGIN = 1.8  # of log evidence over those windows, per measurement. Only the noisiest validation strips pass it
_OUTLIER = 2.0  # the most log evidence, per measurement, that the mixture loses to noise in one window
_CORNERS, _ORDERS = [0.5 * 0.7**step for step in range(12)], (2, 6)  # of the low-pass noises, in cycles per sample
_STOP_BAND = 1e-4  # their power above the corner, which keeps their covariances invertible
# The share of the energy that a tone must hold. With less, a tachycardia may pass for one, and so may beats that keep
# their place from window to window.
_PURITY = 0.97
# A tone's amplitude is its measurements over its gain, so a tone that the rows hardly see would come out huge.
_LEAST_GAIN = 0.1  # of the mean gain over all frequencies, which is the number of rows
_LEVEL_VARIANCE = 100.0  # times the process's own: the level is as good as free
_MISFIT = 6.0  # how much worse than a window itself its neighbours may fit the process, and still be joined to it


def _toeplitz(lags: Tensor) -> Tensor:
    return torch.cat([lags[..., 1:].flip(-1), lags], -1).unfold(-1, lags.shape[-1], 1).flip(-1)


class StationaryFallback:
    """For orthonormal `rows` [R, N]. Only the R − 1 combinations of them that ignore a window's level are judged."""

    def __init__(self, rows: Tensor) -> None:
        self.rows, n, device = rows, rows.shape[1], float64_device(rows)
        shape = torch.linalg.svd(rows.sum(1)[None].to(device))[2][1:].T  # [R, R - 1]
        seen, cycles = shape.T @ rows.to(device), torch.linspace(0, 0.5, 4 * n + 1, device=device)
        spectra = [_STOP_BAND + 1 / (1 + (cycles / corner) ** order) for corner in _CORNERS for order in _ORDERS]
        noises = torch.fft.irfft(torch.stack([torch.ones_like(cycles), *spectra]))[:, : 3 * n]  # autocovariances
        factors = torch.linalg.cholesky((seen @ _toeplitz(noises[:, :n]) @ seen.T).double())
        self.shape, self.noises = shape.to(rows), noises.to(rows)
        self.whiten = torch.linalg.inv(factors).to(rows).flatten(0, 1).T
        self.volumes = factors.diagonal(dim1=1, dim2=2).log().sum(1).to(rows)
        tones = 2 * math.pi * cycles[16:-1:2, None]  # radians per sample
        waves = torch.stack([wave(tones * torch.arange(n, device=device)) for wave in (torch.cos, torch.sin)], 1)
        planes = waves @ seen.T
        self.tones, self.gains = tones.to(rows), planes.square().sum((1, 2)).to(rows)
        self.planes = torch.linalg.qr(planes.mT)[0].transpose(0, 1).flatten(1).to(rows)
        self.unseen = self.gains < _LEAST_GAIN * len(rows)

    def __call__(self, y: Tensor, places: Tensor, noise: Tensor, evidence: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Which windows are stationary [W], and the means and standard deviations of those [stationary, N].

        Args:
            y: [W, R] measurements.
            places: [W] the windows' rising numbers in their strip. In a stream they are seldom consecutive.
            noise: [R] the variance of the channel's noise.
            evidence: [W] the mixture's log evidence for each window's shape.
        """
        z, rank = y @ self.shape, self.shape.shape[1]
        centres = places.clamp(max=places[-1] - _REACH).clamp(min=places[0] + _REACH)
        together = ((centres[:, None] - places).abs() <= _REACH).to(y)
        count = together.sum(1)
        average = together / count[:, None]
        own_power = (z @ self.whiten).view(len(y), -1, rank).square().sum(2) / rank + 1e-20
        energy, power = average @ z.square().sum(1, keepdim=True) + 1e-20, average @ own_power
        inside = (average @ (z @ self.planes).view(len(y), -1, 2).square().sum(2) / energy).clamp(0.01, 0.9999)
        tone = -(rank - 2) / 2 * ((1 - inside) * energy / (rank - 2)).log() - (inside * energy / 2).log() - rank / 2
        tone[(inside < _PURITY) | self.unseen] = -torch.inf
        best, model = torch.cat([self._noise_evidence(power), tone], 1).max(1)
        # Without this floor, one artefact that the mixture cannot explain would hand all beats near it to the noise.
        evidence = evidence.maximum(self._noise_evidence(own_power).amax(1) - _OUTLIER * rank)
        stationary = ((best - average @ evidence) * count > _MARGIN * rank) & (count >= _FEWEST)
        mean, std = y.new_zeros(2, len(y), self.rows.shape[1])
        for index in model[stationary].unique().tolist():
            at = stationary & (model == index)
            if index < len(self.noises):
                lags = self.noises[index] * power[at, index].mean()
            else:
                index -= len(self.noises)
                lag = torch.arange(self.noises.shape[1], device=y.device)
                fading = torch.exp(-((lag / len(lag)) ** 2))  # the true tone lies between two of ours
                lags = torch.cos(self.tones[index] * lag) * fading / self.gains[index]
                lags *= (inside[at, index] * energy[at, 0]).mean()
                lags[0] += ((1 - inside[at, index]) * energy[at, 0]).mean() / (rank - 2)
            mean[at], std[at] = self._estimate(lags, y, places, noise, at.nonzero()[:, 0])
        return stationary, mean[stationary], std[stationary]

    def _noise_evidence(self, power: Tensor) -> Tensor:
        """[W, noises]: the log evidence of a window under each noise, at its likeliest `power`."""
        return -self.shape.shape[1] / 2 * (power.log() + 1) - self.volumes

    def _estimate(self, lags: Tensor, y: Tensor, places: Tensor, noise: Tensor, at: Tensor) -> tuple[Tensor, Tensor]:
        """The posterior of the windows `at` under the autocovariance `lags`.

        A window is estimated together with its neighbours, so that it joins them without a step. That holds only for
        true neighbours from the same process: across a jump in the level, the join would ring through a flat line.
        """
        mean, std, misfit = self._posterior(lags, y[at, None], noise)
        first, each = (at - 1).clamp(0, len(y) - 3), torch.arange(len(at), device=y.device)
        means, stds, joint_misfit = self._posterior(lags, torch.stack([y[first + k] for k in range(3)], 1), noise)
        joined = ((places[first + 2] - places[first] == 2) & (joint_misfit < _MISFIT * misfit))[:, None]
        return means[each, at - first].where(joined, mean[:, 0]), stds[at - first].where(joined, std)

    def _posterior(self, lags: Tensor, y: Tensor, noise: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """For runs of S consecutive windows `y` [W, S, R]: means [W, S, N], standard deviations [S, N], and the mean
        square of each run's whitened measurements [W], which is about 1 where the process fits.
        """
        span, n, lags = y.shape[1], self.rows.shape[1], as_float64(lags)
        rows, values = torch.block_diag(*[as_float64(self.rows)] * span), as_float64(y).flatten(1)
        offset = rows.sum(1)
        level = values @ offset[:, None] / offset.square().sum().clamp(min=1e-2)
        variances = as_float64(noise).repeat(span) + 1e-5 * lags[0]
        covariance = _toeplitz(lags[: span * n] + _LEVEL_VARIANCE * variances.mean().maximum(lags[0]))
        cross = rows @ covariance
        solved = torch.linalg.solve(
            cross @ rows.T + variances.diag(), torch.cat([cross, (values - level * offset).T], 1)
        )
        gain, weights = solved.tensor_split([span * n], 1)
        std = (covariance.diagonal() - (gain * cross).sum(0)).clamp(min=0).sqrt()
        misfit = (weights.T * (values - level * offset)).mean(1)
        return (weights.T @ cross + level).to(y).view(-1, span, n), std.to(y).view(span, n), misfit.to(y)
