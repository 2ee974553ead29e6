"""A ported network, with its own encoder, loss and optimiser: ecgcs train --method examples/autoencoder.py:MyCodec"""

import torch
from torch import nn

from ecgcs.core import Measurements, Method


class MyCodec(Method):
    name, sensing_kinds, needs_training = "my-codec", ("learned",), True
    side_count = 1  # each window's mean travels beside its measurements, and the tables count it
    epochs, batch_size = 10, 64

    def __init__(self, spec, channels: int = 16, learning_rate: float = 1e-3):
        super().__init__(spec)
        self.learning_rate = learning_rate
        self.encoder, self.expand = nn.Linear(spec.n, spec.m, bias=False), nn.Linear(spec.m, spec.n)
        self.refine = nn.Sequential(
            nn.Conv1d(1, channels, 9, padding=4), nn.ReLU(), nn.Conv1d(channels, 1, 9, padding=4)
        )

    def encode(self, windows):  # [windows, N] in mV
        mean = windows.mean(1, keepdim=True)
        return Measurements(self.encoder(windows - mean), side=mean)

    def decode(self, measurements):
        rough = self.expand(measurements.values)
        return rough + self.refine(rough[:, None])[:, 0] + measurements.side

    def training_step(self, batch, batch_idx):
        return nn.functional.l1_loss(self.decode(self.encode(batch)), batch)

    def configure_optimizers(self):
        return torch.optim.Adam(self.parameters(), self.learning_rate)
