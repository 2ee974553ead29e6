"""What strip-net is trained on: each step has its own sampling rate, matrix, noise and packet losses.

Random numbers are drawn on the CPU, so that a seed gives the same samples on every device.
"""

import functools
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from ....core.numerics.bases import basis_matrix
from ....core.sensing import Spec, sensing_matrix
from ...losses import Loss
from ..decoder.first_estimate import FirstEstimate
from ..decoder.links import Arrived, Link
from ..decoder.network import Decoded
from ..decoder.population import Population, direct_share
from .augmentation import augmented, other_rate

_KINDS = {"learned": 0.55, "sparse": 0.27, "gaussian": 0.09, "bernoulli": 0.09}
_IN_USE, _USES = 64, 8  # settings in use at once, and steps that each serves: its set-up costs a third of a step
_FLOOR = 1e-5  # of a strip's squared error over its variance; below it there is nothing to gain
_SIDE_WEIGHT = 0.1  # of the earlier stages and of the standard deviation in the loss


@dataclass(frozen=True)
class Setting:
    """A sensor and its channel. Each of `arrivals` is a mask of the rows of `matrix` that a window may be left with.

    The first `direct` rows are not random.
    """

    fs: float
    matrix: Tensor
    noise_std: Tensor | None
    arrivals: list[Tensor]
    direct: int
    population: Population

    @functools.cached_property
    def links(self) -> list[Link]:
        matrix, noise = self.matrix, self.noise_std
        return [Link(matrix[rows], None if noise is None else noise[rows], self.population) for rows in self.arrivals]

    def send(self, x: Tensor, random: np.random.Generator, first: int = 0) -> list[Arrived]:
        """Sense the windows of `x`, numbered from `first`. On a lossy channel, a window keeps all, some or no rows."""
        values = x.reshape(-1, self.matrix.shape[1]) @ self.matrix.T
        if self.noise_std is not None:
            values += self.noise_std * torch.from_numpy(random.standard_normal(values.shape, np.float32)).to(values)
        fate = torch.from_numpy(random.choice(3, len(values), p=(0.67, 0.3, 0.03))).to(x.device) * (len(self.links) > 1)
        fate[0] = 0
        return [
            Arrived(link, first + places, link.system.restate(values[places][:, rows]))
            for index, (link, rows) in enumerate(zip(self.links, self.arrivals, strict=True))
            if len(places := (fate == index).nonzero()[:, 0])
        ]


@dataclass(frozen=True)
class TrainingSample:
    """The network's input, and the `target` [B, L] on its scale. `matrices` [B, M, N] sensed it."""

    first: FirstEstimate
    fs: float
    target: Tensor
    matrices: Tensor

    def loss(self, decoded: Decoded, chosen: Loss | None = None) -> Tensor:
        """The `log_error` of the last stage less that of the first estimate, or else the `chosen` loss of its windows.

        The earlier stages count a little, and so does the likelihood of the last stage's errors under its standard
        deviation. Windows of which nothing arrived do not count.
        """
        arrived = self.first.known.flatten()
        known = self.first.known.repeat_interleave(self.target.shape[1] // self.first.known.shape[1], 1)
        if chosen:
            target, *stages = (x.reshape(len(arrived), -1)[arrived] for x in (self.target, *decoded.estimates))
            losses = torch.stack([chosen(x, target) for x in stages])
        else:
            logs = torch.stack([log_error((x - self.target) * known) for x in (self.first.mean, *decoded.estimates)])
            losses = logs[1:] - logs[0]
        error = (decoded.estimates[-1].detach() - self.target).square() * known
        surprise = (error / decoded.std.square()).clamp(max=1e3) / 2 + decoded.std.log() * known
        return losses[-1] + _SIDE_WEIGHT * (losses[:-1].sum() + surprise.mean())


def log_error(errors: Tensor) -> Tensor:
    """The mean over strips [B, L] of the log of their mean squared error: `record_snr`, but for sign and constants."""
    return (errors.square().mean(1) + _FLOOR).log().mean()


class SampleMaker:
    """A sample depends on the seed and its step alone, so a resumed run sees what an unbroken one would."""

    def __init__(self, population: Population, fs: float, seed: int) -> None:
        self.population, self.fs, self.seed, self.n = population, fs, seed, len(population.axes)
        self._setting = functools.lru_cache(_IN_USE + 8)(self._draw_setting)

    @torch.no_grad()
    def __call__(self, strips: Tensor, step: int) -> TrainingSample:
        """`strips` [B, L] in mV."""
        n, random = self.n, np.random.default_rng([self.seed, step, 1])
        setting = self._setting(step // _USES + int(random.integers(min(_IN_USE, step + 1))))
        x = augmented(strips.cpu().float(), self.fs, setting.fs, n, random).to(setting.matrix)
        if random.random() < 0.08:  # a recording can be as short as one window
            length = min(x.shape[1], n * int(random.integers(1, 5)))
            x = x[:, : x.shape[1] // length * length].reshape(-1, length)
        first = FirstEstimate.of(setting.send(x, random), len(x), x.shape[1] // n)
        return TrainingSample(first, setting.fs, (x - first.level) / first.size, setting.matrix.expand(len(x), -1, -1))

    def _draw_setting(self, number: int) -> Setting:
        n, random = self.n, np.random.default_rng([self.seed, number])
        fs = other_rate(self.fs, random)
        per_second = np.exp(random.uniform(*np.log((14, 80) if random.random() < 0.72 else (80, 224))))
        m = max(4, round(n * np.clip(per_second / fs, 0.03, 0.65)))
        spec = Spec(m, n, str(random.choice(list(_KINDS), p=list(_KINDS.values()))), int(random.integers(1, 2**32)))
        if spec.sensing == "learned":
            direct = min(1.0, direct_share(m * fs / n) + random.uniform(-0.15, 0.15))
            matrix = self.population.matrix(spec, fs, direct, random.uniform(0.1, 0.5))
        else:
            matrix, direct = sensing_matrix(spec), 0
        noise = matrix.norm(dim=1) * 10 ** -random.uniform(0.4, 2) if random.random() < 0.25 else None
        arrivals = [torch.ones(m, dtype=torch.bool)]
        if random.random() < 0.08:
            arrivals.append(torch.from_numpy(random.permutation(4) >= random.choice([1, 1, 2, 3]))[torch.arange(m) % 4])
        if random.random() < 0.15:  # a sensor that counts bits: rounded cosine coefficients, fewer for some windows
            m = min(n, round(1.3 * m))
            order = np.argsort(np.arange(n) * np.exp(random.normal(0, 0.8, n)))[:m]
            matrix, noise = basis_matrix("dct", n).T[order].float(), torch.full((m,), 10 ** -random.uniform(0.4, 1.6))
            arrivals, direct = [torch.arange(m) < m * share for share in (1, random.uniform(0.4, 0.8))], 1
        device = self.population.axes.device
        noise, arrivals = None if noise is None else noise.to(device), [rows.to(device) for rows in arrivals]
        return Setting(fs, matrix.to(device), noise, arrivals, max(direct > 0, round(direct * m)), self.population)
