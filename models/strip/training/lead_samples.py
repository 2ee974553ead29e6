"""What multi-lead is trained on: strip-net's training samples, on any choice of leads from one recording or several."""

import functools
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from ....core.sensing import shifted
from ..decoder.first_estimate import FirstEstimate
from ..decoder.population import Population
from .augmentation import augmented
from .samples import SampleMaker, Setting, TrainingSample

_MOST = 8  # leads of a recording in a step
_IN_USE, _USES = 20, 24  # each lead has its own link, so fewer settings are in use, and each serves longer


class LeadSampleMaker(SampleMaker):
    def __init__(self, population: Population, fs: float, seed: int) -> None:
        super().__init__(population, fs, seed)
        self._settings = functools.lru_cache(_IN_USE + 2)(self._draw_settings)

    @torch.no_grad()
    def __call__(self, strips: Tensor, step: int) -> TrainingSample:
        """`strips` [B, leads, L] in mV."""
        n, random = self.n, np.random.default_rng([self.seed, step, 2])
        settings = self._settings(step // _USES + int(random.integers(min(_IN_USE, step + 1))))
        leads, recordings = _chosen((strips if strips.dim() == 3 else strips[:, None]).cpu().float(), random)
        x = augmented(leads, self.fs, settings[0].fs, n, random, recordings).to(settings[0].matrix)
        if random.random() < 0.06:  # an electrode comes off for a while
            first, last = sorted(random.integers(x.shape[1], size=2))
            x[0, first:last] = float(x[0, first])
        if random.random() < 0.04:
            x = x[:, : n * int(random.integers(1, 5))]
        windows, own = x.shape[1] // n, [settings[lead % len(settings)] for lead in range(len(x))]
        arrived = [part for lead, setting in enumerate(own) for part in setting.send(x[lead], random, lead * windows)]
        estimate = FirstEstimate.of(arrived, len(x), windows, own_sizes=True)
        matrices = torch.stack([setting.matrix for setting in own])
        return TrainingSample(estimate, settings[0].fs, (x - estimate.level) / estimate.size, matrices)

    def _draw_settings(self, number: int) -> list[Setting]:
        """A setting for each lead, or one that all leads share."""
        setting, random = self._draw_setting(number), np.random.default_rng([self.seed, number, 3])
        if len(setting.matrix) > 0.4 * self.n and random.random() < 0.7:  # there the leads add little, at a high cost
            setting = self._draw_setting(number + 2**20)
        if setting.direct == len(setting.matrix) or random.random() < 0.08:
            return [setting]
        matrices = shifted(setting.matrix, _MOST, int(random.integers(20, 60)), setting.direct)
        return [replace(setting, matrix=matrix) for matrix in matrices]


def _chosen(strips: Tensor, random: np.random.Generator) -> tuple[Tensor, Tensor]:
    """Choose leads [count, L] from [B, leads, L], and give each the index of the first lead of its recording.

    Mostly they are all of one recording. Else they are a few from each of several, or have nothing in common.
    """
    (recordings, leads, _), kind = strips.shape, random.random()
    strips = strips[:, random.permutation(leads)[:_MOST]]
    if kind < 0.06:
        unrelated = strips[:, : _MOST // 2].flatten(0, 1)
        return unrelated, torch.arange(len(unrelated))  # each then gets its own speed and place in time
    counts = [len(strips[0])]
    if kind < 0.26 or leads < 4:
        counts = np.minimum(random.choice([1, 2, 2, 2, 3, 3, 4, 5], recordings), leads).tolist()
    parts = [strip[:count] for strip, count in zip(strips, counts, strict=False)]
    if kind > 0.92:  # leads that are sums of others, or copies
        mixing = torch.from_numpy(random.choice([-1, -0.5, 0, 0.5, 1], (int(random.integers(1, 5)), counts[0])))
        mixing[:, 0], mixing[:, 2:] = 1, 0
        parts[0] = torch.cat([parts[0], mixing.to(strips) @ parts[0]])
    sizes = torch.tensor([len(part) for part in parts])
    return torch.cat(parts), (sizes.cumsum(0) - sizes).repeat_interleave(sizes)
