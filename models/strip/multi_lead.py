"""multi-lead: strip-net for all leads of a recording at once.

The method is ours. Each lead has its own matrix, so the leads lose different directions of one heart's signal. At each
stage, leads that beat together (`leads/correlation.py`) seek their non-local matches together, predict each other
(`leads/fusion.py`), and are conditioned on all their measurements (`leads/joint_tiles.py`). Leads that have nothing in
common are decoded as if alone.
"""

from dataclasses import replace
from typing import Any

import torch
from torch import Tensor, nn

from ...core.fallbacks import counting_fallbacks
from ...core.method import Measurements, Method
from ...core.numerics.algebra import float64_device
from ...core.sensing import Spec
from ..gaussian.guard import guard
from ..losses import LossOption
from ..recipe import Recipe
from .decoder.first_estimate import FirstEstimate
from .decoder.network import Decoded
from .decoder.pieces import pieces_at
from .decoder.population import direct_share
from .leads.fusion import FusionWeights, LeadFusion
from .strip_net import StripNet, prefers_bfloat16
from .training.lead_samples import LeadSampleMaker

_MOST = 12  # leads that are decoded together
_FROM_STRIP_NET = Recipe("fast", 48, 2, 1e-3)


class MultiLead(StripNet):
    """The joint decoder, for any leads in any order. It takes [L, W, N], or [W, N] for one lead.

    Args:
        epochs: Epochs of 16,000 windows; by default 48 from strip-net's weights, 2 from its own and 60 from none.
        recordings: Recordings that a step chooses its leads from.
        learning_rate: The peak rate; by default 0.001, 0.0003 and 0.002 in those three cases.
        shift: Samples by which each lead's random rows are circularly shifted from the previous lead's.
    """

    name = "multi-lead"
    borrows_from = ("strip-net",)
    joins_leads = True
    _tilt = 0.15  # with more measurements of one heart, the random rows can reach further

    def __init__(
        self,
        spec: Spec,
        epochs: int | None = None,
        recordings: int = 2,
        learning_rate: float | None = None,
        width: int = 128,
        stages: int = 4,
        components: int = 128,
        windows: int = 600_000,
        shift: int = 37,
        loss: LossOption = None,
    ) -> None:
        super().__init__(spec, epochs, recordings, learning_rate, width, stages, components, windows, loss)
        self.joints, self.shift = nn.ModuleList(FusionWeights(width) for _ in range(stages)), shift
        self.lead_shift = shift

    @property
    def _default_recipe(self) -> Recipe:
        borrowed = not (self.network.is_fresh or self.get_parameter("joints.0.head.weight").any())
        return _FROM_STRIP_NET if borrowed else super()._default_recipe

    def adopt(self, trained: Method) -> None:
        if isinstance(trained, MultiLead):
            super().adopt(trained)
            return
        self.load_state_dict(self.state_dict() | trained.state_dict() | {"matrix": self.matrix})
        self.provenance = replace(trained.provenance, validation={})
        if self.spec.sensing == "learned":
            self.matrix = self.design_matrix()

    @property
    def shared_rows(self) -> int:  # type: ignore[override]
        """The rows that are not shifted: the principal components, or all of a matrix that measures in pieces."""
        m, n = self.spec.m, self.spec.n
        if self.spec.as_trained().sensing != "learned":
            return 0
        return m if pieces_at(self.fs, self.spec) > 1 else max(1, round(direct_share(m * self.fs / n) * m))

    def sensor_options(self) -> dict[str, Any]:
        return {"shift": self.shift}

    def decode_with_uncertainty(self, measurements: Measurements) -> tuple[Tensor, Tensor]:
        values = measurements.values
        if values.dim() == 2:
            return super().decode_with_uncertainty(measurements)
        matrices, noise = self.lead_maps(len(values)), measurements.noise_std
        groups = torch.arange(len(values)).tensor_split(-(-len(values) // _MOST))
        mean, std = torch.cat(
            [self._estimate_leads(matrices[t], values[t], None if noise is None else noise[t]) for t in groups], 1
        )
        with counting_fallbacks():
            for lead in zip(matrices, values.to(matrices), mean, std, strict=True):
                guard(*lead)
        return mean, std

    def _refine(self, first: FirstEstimate, fs: float, matrices: Tensor) -> Decoded:
        bases = torch.linalg.qr(matrices.to(float64_device(matrices)).mT)[0].mT.to(matrices)  # MPS has no QR either
        return self.network(first, fs, prefers_bfloat16(matrices), LeadFusion(self.joints, first, bases))

    def _new_sample_maker(self) -> LeadSampleMaker:
        return LeadSampleMaker(self.population, self.fs, self.spec.seed)
