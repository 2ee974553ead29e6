"""The loaders. Neither is a torch DataLoader, so Lightning adds no sampler that would pad them under DDP."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from lightning import Trainer
from torch import Tensor
from torch.utils.data import DataLoader, Dataset

from ..core.metrics import clean
from ..core.windows import WindowSampler

EPOCH_WINDOWS = 16_000


@dataclass
class EvaluationBatches:
    """The scorable windows of each batch, in a container that Lightning takes for one loader, unlike a list."""

    batches: Sequence[Tensor]

    def __len__(self) -> int:
        return len(self.batches)

    def __iter__(self) -> Iterator[Tensor]:
        return map(clean, self.batches)


@dataclass(frozen=True)
class Sampling:
    """How training batches are drawn.

    Attributes:
        n: The length of a window, and `length` that of a training sample.
        fresh: Each epoch draws new samples. Otherwise it shuffles those of the first.
        augmented: Some samples are stretched in time and size, or turned over.
        joined: A sample holds all leads of a recording.
    """

    signals: WindowSampler
    n: int
    length: int
    batch_size: int
    seed: int
    fresh: bool
    augmented: bool
    joined: bool


@dataclass
class Epoch(Dataset[Tensor]):
    """One process's batches of one epoch. All processes together get as many samples as 16,000 windows hold.

    A batch depends only on the seed, the rank, the epoch and its place. So any worker makes the same batch, and a
    resumed run sees what an unbroken one would.
    """

    sampling: Sampling
    number: int
    rank: int
    processes: int

    def __len__(self) -> int:
        how = self.sampling
        leads = how.signals.leads if how.joined else 1
        return max(1, EPOCH_WINDOWS * how.n // (how.length * leads * how.batch_size * self.processes))

    def __getitem__(self, step: int) -> Tensor:
        how = self.sampling
        if how.joined:
            return how.signals.draw_together(how.batch_size, how.length, [*self._seed, step])
        return self._samples[step * how.batch_size : (step + 1) * how.batch_size].clone()

    @property
    def _seed(self) -> list[int]:
        return [self.sampling.seed, self.rank, self.number if self.sampling.fresh else 0]

    @cached_property
    def _samples(self) -> Tensor:
        how = self.sampling
        draw = how.signals.draw_varied if how.augmented else how.signals.draw
        samples = draw(len(self) * how.batch_size, how.length, self._seed)
        return samples[np.random.default_rng([how.seed, self.number]).permutation(len(samples))]


@dataclass
class TrainingBatches:
    """The batches of whichever epoch the Trainer is in."""

    sampling: Sampling
    trainer: Trainer | None
    num_workers: int = 0

    def _epoch(self) -> Epoch:
        if trainer := self.trainer:
            return Epoch(self.sampling, trainer.current_epoch, trainer.global_rank, trainer.world_size)
        return Epoch(self.sampling, 0, 0, 1)

    def __len__(self) -> int:
        return len(self._epoch())

    def __iter__(self) -> Iterator[Tensor]:
        epoch = self._epoch()
        if self.num_workers:
            # With a generator of its own, the loader leaves torch's global one to dropout, as without workers.
            yield from DataLoader(epoch, batch_size=None, num_workers=self.num_workers, generator=torch.Generator())
        else:
            yield from map(epoch.__getitem__, range(len(epoch)))
