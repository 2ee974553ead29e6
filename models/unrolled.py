"""unrolled: a trained matrix and unrolled data consistency, one window at a time. Copy it as a start for your own.

Each stage reads the estimate x and the last correction d, updates a hidden state h, and proposes a window z:

    h ← Blocks(h + Read(x, d)),    z = x + Write(h),    x ← z + (y − zΦᵀ)G,    d = x − z.

The layers are ours. Its published kin is Erkoç 2026 (doi 10.1007/s00034-026-03506-5), which has a dilated CNN.
"""

from typing import Any

import torch
from torch import Tensor, nn

from ..core.errors import require
from ..core.sensing import Spec
from .mixer import HOP, MixerBlock, from_patches, patch_count, to_patches
from .neural_decoder import NeuralDecoder
from .refinement import DataConsistency


class Stage(nn.Module):
    def __init__(self, patches: int, width: int, blocks: int) -> None:
        super().__init__()
        self.read, self.write = nn.Linear(4 * HOP, width), nn.Linear(width, 2 * HOP)
        self.blocks = nn.Sequential(*(MixerBlock(patches, width) for _ in range(blocks)))
        for weight in self.write.parameters():  # so that training starts from the linear decoder
            nn.init.zeros_(weight)

    def forward(self, state: Tensor, estimate: Tensor, correction: Tensor) -> tuple[Tensor, Tensor]:
        """h [patches, W, width], x and d [W, N] -> the new h, and z [W, N]."""
        state = self.blocks(state + self.read(torch.cat([to_patches(estimate), to_patches(correction)], 2)))
        return state, estimate + from_patches(self.write(state))


class Unrolled(NeuralDecoder):
    """The unrolled network.

    Args:
        width: Channels of the hidden state.
        stages: How often the estimate is made to fit the measurements.
        blocks: Blocks in each stage.
    """

    name = "unrolled"
    source = "baseline"
    protocol_epochs = 50

    def __init__(self, spec: Spec, width: int = 96, stages: int = 8, blocks: int = 1, **recipe: Any) -> None:
        super().__init__(spec, **recipe)
        require(min(width, stages, blocks) > 0, "width, stages and blocks must be above zero. Correct them.")
        patches = patch_count(spec.n)
        self.first_state = nn.Parameter(0.1 * torch.randn(patches, 1, width))
        self.stages = nn.ModuleList(Stage(patches, width, blocks) for _ in range(stages))

    def refine(self, estimate: Tensor, consistent: DataConsistency) -> Tensor:
        state: Tensor = self.first_state
        correction = torch.zeros_like(estimate)
        for stage in self.stages:
            state, proposed = stage(state, estimate, correction)
            estimate = consistent(proposed)
            correction = estimate - proposed
        return estimate
