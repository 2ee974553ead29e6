"""strip-net: one deep decoder for every rate, matrix and device.

The method is ours. Its parts are in `decoder/`. A mixture of Gaussians decodes each window of a strip at one size and
polarity (`first_estimate.py`). Each stage of the network (`network.py`) then sees the whole strip and the beats most
like each part of it (`matches.py`), predicts a prior, and conditions that on the measurements (`tiles.py`). The matrix
enters only through such conditioning, so one training (`training/`) serves every matrix. Mains hum (`hum.py`) and
signals that are no ECG (`stationary.py`) are kept away from the network, and so are artefacts that dwarf the ECG
(`artefacts.py`). At the end, `gaussian/guard.py` checks each window for invented waves.
"""

import functools
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
import torch
from lightning import Callback
from torch import Tensor

from ...core.errors import UnsupportedError, require
from ...core.linear import LinearMethod, held_numbers
from ...core.method import Measurements
from ...core.numerics.batching import on_all_cores
from ...core.numerics.smooth import SmoothPrior
from ...core.precision import full_precision, without_tf32
from ...core.sensing import Spec
from ...core.windows import WindowSampler, windows_in
from ..gaussian.guard import guard
from ..losses import LossOption
from ..recipe import Recipe
from .decoder.artefacts import Artefacts, runs_of
from .decoder.first_estimate import FirstEstimate
from .decoder.hum import hum_of
from .decoder.links import Arrived, Links
from .decoder.network import Decoded, StripNetwork
from .decoder.pieces import as_pieces, in_pieces, pieces_at
from .decoder.population import Population, direct_share, signed_size, strip_size
from .decoder.tiles import HOP
from .training.population_fit import fit_population
from .training.samples import SampleMaker, log_error
from .training.validation_log import StripValidationLog

STRIP, _OVERLAP = 48, 3  # windows
_HUM_STD = 0.35  # the standard deviation of the hum's estimate, as a share of the hum's own
_LOST_STD = 1.5  # that of a window of which nothing arrived, as a share of its strip's size
# The network's standard deviation is too small where measurements are few. So it is multiplied by a factor for the
# measurements a second, with which the 95% bands cover about 95% of the validation records of wide and stress.
_PER_SECOND, _STD_FACTORS = (12, 17, 34, 68), (1.5, 1.25, 1.1, 1.0)
_FROM_SCRATCH, _ADAPTING = Recipe("fast", 60, 8, 2e-3), Recipe("fast", 2, 8, 3e-4)


class StripNet(LinearMethod):
    """The deep decoder. It takes signals of any size and polarity, at the sampling rate that `sense_at` names.

    Args:
        epochs: Epochs of 16,000 windows; by default 60, or 2 when it starts from trained weights.
        batch_size: Strips of 14 windows per step.
        learning_rate: The peak learning rate; by default 0.002, or 0.0003 when it starts from trained weights.
        width: Channels of the network.
        stages: How often it conditions on the measurements.
        components: Components of the mixture that it starts from.
        windows: How many training windows that mixture is fitted to.
        loss: mse, rms, relative, or your own as FILE.py:FUNCTION; by default each strip's `record_snr`.
    """

    name = "strip-net"
    source = "ours"
    sensing_kinds = ("learned", "gaussian", "bernoulli", "sparse")
    needs_training = True
    serves_any_matrix = True
    keeps_float32 = True
    takes_any_signal = True
    context = "recording"
    delay_windows = STRIP
    search_space: ClassVar[dict[str, Any]] = {"learning_rate": (5e-4, 5e-3)}
    _tilt = 0.25  # see `Population.matrix`; chosen on validation records

    def __init__(
        self,
        spec: Spec,
        epochs: int | None = None,
        batch_size: int = 8,
        learning_rate: float | None = None,
        width: int = 128,
        stages: int = 4,
        components: int = 128,
        windows: int = 600_000,
        loss: LossOption = None,
    ) -> None:
        super().__init__(spec)
        if spec.n % HOP or spec.n < 4 * HOP:
            raise UnsupportedError(f"Its tokens have {HOP} samples, so N must be a multiple of that from {4 * HOP} up.")
        sizes = width, stages, components, windows
        require(min(sizes) > 0, "width, stages, components and windows must be above zero. Correct them.")
        self.recipe = _FROM_SCRATCH.changed(epochs, batch_size, learning_rate, loss)
        self.population = Population(spec.n, components, rank=40)
        self.network = StripNetwork(spec.n, width, stages, blocks=3, matches=8)
        self.batch_size, self.windows, self.training_length = batch_size, windows, 14 * spec.n
        self._fs: float | None = None
        self._links = Links(self.population)
        self._sample_maker: SampleMaker | None = None

    @property
    def fs(self) -> float:
        """The sampling rate of the signals; by default that of its training."""
        return self._fs or self.provenance.fs or float(self.population.fs)

    @property
    def epochs(self) -> int:  # type: ignore[override]
        return self.options["epochs"] or self._default_recipe.epochs

    @property
    def learning_rate(self) -> float:
        """The peak learning rate. `Tuner.lr_find` sets it."""
        settled = self.options["learning_rate"] or self.settled_options.get("learning_rate")
        return settled or self._default_recipe.learning_rate

    @learning_rate.setter
    def learning_rate(self, value: float) -> None:
        self.hparams["learning_rate"] = self.settled_options["learning_rate"] = float(value)

    @property
    def _default_recipe(self) -> Recipe:
        """It depends on the weights, which are loaded after the constructor has run."""
        return _FROM_SCRATCH if self.network.is_fresh else _ADAPTING

    def sense_at(self, fs: float) -> None:
        before, self._fs = self.fs, fs
        if fs != before and self.spec.sensing == "learned":
            self.matrix = self.design_matrix()

    def learn(self, signals: WindowSampler) -> None:
        length = signals.longest(self.training_length or self.spec.n, self.spec.n)
        fit_population(self.population, signals, self.fs, length, self.windows, self.spec.seed)
        if self.spec.sensing == "learned":
            self.matrix = self.design_matrix()

    def design_matrix(self) -> Tensor:
        return self.matrix_for(self.spec).to(self.matrix)

    def matrix_for(self, spec: Spec) -> Tensor:
        """The learned matrix of another size or seed."""
        share, pieces = direct_share(spec.m * self.fs / spec.n), pieces_at(self.fs, spec)
        if pieces == 1:
            return self.population.matrix(spec, self.fs, share, self._tilt)
        return in_pieces(
            lambda m: self.population.matrix(replace(spec, m=m), pieces * self.fs, share, self._tilt), spec.m, pieces
        )

    def scale_of(self, windows: Tensor) -> tuple[float, float]:
        """The level and the signed size that bring `windows` [W, N] to the scale of the mixture."""
        return float(windows.mean(1).median()), float(signed_size(windows[None], self.fs))

    def solve(self, matrix: Tensor, values: Tensor, noise_std: Tensor | None) -> Tensor:
        return self.receive(matrix, values, noise_std)[0]

    def decode(self, measurements: Measurements) -> Tensor:
        return self.decode_with_uncertainty(measurements)[0]

    def decode_with_uncertainty(self, measurements: Measurements) -> tuple[Tensor, Tensor]:
        return self.receive(self.matrix, measurements.values, measurements.noise_std)

    def receive(self, matrix: Tensor, values: Tensor, noise_std: Tensor | None) -> tuple[Tensor, Tensor]:
        """Samples and their standard deviations [W, N], for consecutive windows' `values` [W, M] by `matrix` [M, N]."""
        mean, std = self.estimate(matrix, values, noise_std)
        guard(matrix, values.to(matrix), mean, std)
        return mean, std

    def estimate(self, matrix: Tensor, values: Tensor, noise_std: Tensor | None) -> tuple[Tensor, Tensor]:
        """As `receive`, but without the guard against invented waves: for a decoder that refines this estimate."""
        mean, std = self._estimate_leads(matrix[None], values[None], None if noise_std is None else noise_std[None])
        return mean[0], std[0]

    @torch.no_grad()
    @without_tf32()
    def _estimate_leads(self, matrices: Tensor, values: Tensor, noise_std: Tensor | None) -> Tensor:
        """As `estimate` for L leads: -> [2, L, W, N]. Strips overlap, and each fades into the next."""
        n, leads, per_second = self.spec.n, len(values), values.shape[2] * self.fs / self.spec.n
        matrices, values, pieces = as_pieces(matrices, values.to(matrices), self.fs)
        count, result = values.shape[1], values.new_zeros(2, *values.shape[:2], n)
        strips = max(1, -(-(count - _OVERLAP) // (STRIP - _OVERLAP)))
        size = -(-(count + (strips - 1) * _OVERLAP) // strips)
        firsts = torch.linspace(0, count - size, strips, dtype=torch.float64).round().long()
        fade = (torch.arange(size * n, device=values.device) / (_OVERLAP * n)).clamp(max=1).view(size, n)
        noise_std = None if noise_std is None else noise_std.to(matrices)

        def strip(first: Tensor) -> Tensor:
            return self._strip(matrices, values[:, int(first) :][:, :size], noise_std, pieces * self.fs).view(1, -1)

        for some in firsts.split(16) if count else ():
            decoded = on_all_cores(strip, some.to(values.device), 1, 2 * leads * size * n, values.dtype)
            for first, both in zip(some.tolist(), decoded, strict=True):
                result[:, :, first : first + size].lerp_(both.view(2, leads, size, n), fade if first else 1.0)
        result[1] *= float(np.interp(per_second, _PER_SECOND, _STD_FACTORS))
        return result.flatten(2)[..., ::pieces].unflatten(2, (count // pieces, n))

    def _strip(self, matrices: Tensor, values: Tensor, noise_std: Tensor | None, fs: float) -> Tensor:
        """[L, T, M] -> [2, L, T, N]. A window of which nothing arrived is a flat line with a wide uncertainty."""
        arrived = self._links.sort(matrices, values, noise_std)
        if not arrived:
            return torch.stack([values.new_full((*values.shape[:2], self.spec.n), fill) for fill in (0, 1)])
        found = Artefacts.of(arrived, *values.shape[:2])
        oversized = found.edges | found.bursts
        if not (oversized.any() or found.jumps.any()):
            return self._ordinary_strip(arrived, matrices, values.shape[1], fs)
        levelled = values - found.jumps[..., None] * matrices.sum(2)[:, None]
        ordinary = self._links.sort(matrices, levelled.masked_fill(oversized[..., None], torch.nan), noise_std)
        result = self._ordinary_strip(ordinary, matrices, values.shape[1], fs)
        result[0] += found.jumps[..., None]
        for lead, run in runs_of(found.bursts):
            noise = None if noise_std is None else noise_std[lead]
            result[:, lead, run] = self._strip(matrices[lead], values[lead, run], noise, fs)
        for part in arrived:
            if (at := found.edges.flatten()[part.places]).any():
                linear = SmoothPrior.of(part.link.system.rows).estimate(part.y[at])
                result.flatten(1, 2)[:, part.places[at]] = torch.stack(linear)
        return result

    def _ordinary_strip(self, arrived: list[Arrived], matrices: Tensor, windows: int, fs: float) -> Tensor:
        leads, n = len(matrices), self.spec.n
        first = FirstEstimate.of(arrived, leads, windows, own_sizes=True)
        if (hum := hum_of(first, fs)).any():
            arrived = [replace(part, y=part.y - hum[part.places] @ part.link.system.rows.T) for part in arrived]
            first = FirstEstimate.of(arrived, leads, windows, own_sizes=True)
        decoded = self._refine(first, fs, matrices)
        mean, std = decoded.estimates[-1].view(-1, n), decoded.std.view(-1, n)
        for part in first.arrived:
            if fallback := part.link.stationary:
                stationary, *estimate = fallback(part.y, part.places, first.noise(part)[0], first.evidence[part.places])
                mean[part.places[stationary]], std[part.places[stationary]] = estimate
        known, size, hum = first.known[..., None], first.size[..., None], hum.view(leads, windows, n)
        std = (std.view_as(hum) * size).hypot(_HUM_STD * hum.std(2, keepdim=True))
        lost_std = (_LOST_STD * size.abs()).where(known.any(1, keepdim=True), 1)
        return torch.stack(
            [(mean.view_as(hum) * size + hum) * known + first.level[..., None], std.where(known, lost_std)]
        )

    def _refine(self, first: FirstEstimate, fs: float, matrices: Tensor) -> Decoded:
        return self.network(first, fs, prefers_bfloat16(matrices))

    def _new_sample_maker(self) -> SampleMaker:
        return SampleMaker(self.population, self.fs, self.spec.seed)

    def training_step(self, strips: Tensor, batch_idx: int = 0) -> Tensor:
        self._sample_maker = self._sample_maker or self._new_sample_maker()
        step = self.global_step * self.trainer.world_size + self.global_rank
        with full_precision(self.device):
            sample = self._sample_maker(windows_in(strips), step)
            return sample.loss(self._refine(sample.first, sample.fs, sample.matrices), self.recipe.chosen_loss)

    def validation_loss(self, estimate: Tensor, original: Tensor) -> Tensor:
        """The last stage's term of the training loss, on each lead at unit size."""
        size = strip_size(original.float().var(-1).view(-1, original.shape[-2])).clamp(min=1e-9)
        estimate, original = (part.float().reshape(len(size), -1) / size for part in (estimate, original))
        if self.recipe.chosen_loss:
            return self.recipe.chosen_loss(estimate.view(-1, self.spec.n), original.view(-1, self.spec.n))
        return log_error(estimate - original)

    def decoder_size(self) -> int:
        return held_numbers(self)

    def on_before_optimizer_step(self, optimizer: torch.optim.Optimizer) -> None:
        if not torch.nn.utils.clip_grad_norm_(self.parameters(), 1.0).isfinite():
            self.zero_grad()

    def setup(self, stage: str) -> None:
        # The default is settled now: a resumed run gets its weights later, and would then count as adapting.
        self.settled_options["learning_rate"] = self.options["learning_rate"] or self._default_recipe.learning_rate

    def teardown(self, stage: str) -> None:
        self._sample_maker = None

    def configure_optimizers(self) -> Any:
        return self.recipe.optimizers(self, self.parameters())

    def configure_callbacks(self) -> Callback:
        return StripValidationLog()


def prefers_bfloat16(like: Tensor) -> bool:
    """Whether `like` is on a CPU with instructions for bfloat16. Without them it is many times slower than float32."""
    return like.is_cpu and _cpu_has_bfloat16()


@functools.cache
def _cpu_has_bfloat16() -> bool:
    return any(getattr(torch.cpu, f"_is_{name}_supported", bool)() for name in ("avx512_bf16", "amx_tile"))
