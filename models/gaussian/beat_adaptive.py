"""The beat-adaptive decoder: learn the patient from the measurements.

The method is ours. A heart repeats itself, and each beat falls at another place in its window, so one fixed matrix sees
every beat from a new angle. Starting from the window GMM or strip-net, each pass (`memory.py`) finds a window's nearest
neighbours among all shifts of the reconstruction itself (`neighbours.py`), and conditions on its measurements under a
prior made from them (`local_prior.py`). No original sample is used. `guard.py` checks the result for invented waves.
"""

from dataclasses import replace
from typing import Any, ClassVar, Literal

import torch
from torch import Tensor

from ...core.errors import require
from ...core.fallbacks import counting_fallbacks
from ...core.method import Measurements, Method
from ...core.precision import without_tf32
from ...core.sensing import Spec
from ...core.windows import WindowSampler
from ..strip.strip_net import StripNet
from .guard import guard
from .memory import LEAST_WINDOWS, Estimate, Memory, MemorySettings
from .window_gmm import WindowGMM

LONG_ENOUGH = 128  # windows; on fewer, strip-net's own non-local matches leave nothing to gain
_RECENT = 12  # windows that strip-net sees in a stream


class BeatAdaptive(WindowGMM):
    """The window GMM, or with the wide weights strip-net, refined with the recording's own beats.

    Args:
        mode: `offline` draws on earlier and later windows; `streaming` on earlier ones only.
        passes: Passes over the recording; by default tuned for the rate.
        neighbours: Stretches that make up a window's prior.
        relaxation: How far past its new estimate a pass moves the next one's neighbours; by default tuned for the rate.
        caution: The weight that the first estimate keeps, whatever the evidence; by default tuned for the rate.
        memory: The most windows that are drawn on. It bounds the cost per window.
        strip_net: The options of the strip-net that it starts from. Its weights set this, and its matrix is then used.
    """

    name = "beat-adaptive"
    borrows_from = ("strip-net", "window-gmm")
    tuned_as = "beat-adaptive"
    search_space: ClassVar[dict[str, Any]] = {}  # with the weights of strip-net, `span` has no effect

    def __init__(
        self,
        spec: Spec,
        mode: Literal["offline", "streaming"] = "offline",
        passes: int | None = None,
        neighbours: int = 96,
        relaxation: float | None = None,
        caution: float | None = None,
        memory: int = 1024,
        components: int = 192,
        rank: int = 64,
        windows: int = 600_000,
        em_iterations: int = 10,
        noise_std: float = 0.0,
        span: float | None = None,
        strip_net: dict[str, Any] | None = None,
    ) -> None:
        super().__init__(spec, components, rank, windows, em_iterations, noise_std, span)
        self._start_from(strip_net)
        require(0 <= self.caution <= 1, f"caution is a weight in [0, 1], not {caution}. Correct it.")
        require(
            min(self.passes, neighbours) > 0 and memory >= 2 * LEAST_WINDOWS and 0 < self.relaxation < 2,
            f"passes and neighbours must be above zero, memory at least {2 * LEAST_WINDOWS} and relaxation in (0, 2). "
            "Correct them.",
        )
        self.neighbours, self.memory = neighbours, memory
        self.context = "past" if mode == "streaming" else "recording"
        self.delay_windows = 1 if mode == "streaming" else memory

    @property
    def takes_any_signal(self) -> bool:  # type: ignore[override]
        return self.strip_net is not None

    @property
    def departure(self) -> str:  # type: ignore[override]
        return super().departure if self.strip_net is None else "starts from the estimate of strip-net, with its matrix"

    def _start_from(self, options: dict[str, Any] | None) -> None:
        """Hold a strip-net with these options, whose mixture is then the population; or, with None, hold none."""
        self.hparams["strip_net"], given = options, self.options
        self.strip_net = (
            None if options is None else StripNet(self.spec, **options).requires_grad_(False).to(self.matrix.device)
        )
        if self.strip_net is not None:
            self.prior = self.strip_net.population.mixture
        table = self.tuned_as if options is None else "beat-adaptive-strip"
        chosen = self.tuned_options(
            table, spread=None, **{key: given[key] for key in ("passes", "relaxation", "caution")}
        )
        self.passes, self.relaxation, self.caution = chosen["passes"], chosen["relaxation"], chosen["caution"]
        self.spread = chosen["spread"]

    def adopt(self, trained: Method) -> None:
        if isinstance(trained, StripNet):
            self._start_from(trained.options)
        lender = trained if isinstance(trained, StripNet) else getattr(trained, "strip_net", None)
        if lender is None or self.strip_net is None:
            super().adopt(trained)
            return
        self.strip_net.adopt(lender)
        self.provenance = self.strip_net.provenance = replace(trained.provenance, validation={})
        self.matrix = self.strip_net.matrix

    def learn(self, signals: WindowSampler) -> None:
        self._start_from(None)
        super().learn(signals)

    def design_matrix(self) -> Tensor:
        return super().design_matrix() if self.strip_net is None else self.strip_net.design_matrix()

    def sense_at(self, fs: float) -> None:
        if self.strip_net is not None and fs != self.strip_net.fs:
            self.strip_net.sense_at(fs)
            if self.spec.sensing == "learned":
                self.matrix = self.strip_net.matrix

    def decoder_size(self) -> int:
        return super().decoder_size() if self.strip_net is None else self.strip_net.decoder_size()

    def stream(self, noise_std: Tensor | None = None) -> "Stream":
        """A receiver for one lead of one recording, which takes a window at a time."""
        return Stream(self, noise_std)

    def decode(self, measurements: Measurements) -> Tensor:
        return self.decode_with_uncertainty(measurements)[0]

    @torch.no_grad()
    @without_tf32()
    def decode_with_uncertainty(self, measurements: Measurements) -> tuple[Tensor, Tensor]:
        values, noise_std = measurements.values.to(self.matrix), measurements.noise_std
        first = self._first(values, noise_std) if self.context == "recording" else None
        mean, std = first or values.new_zeros(2, len(values), self.spec.n)
        if self.context == "past":
            stream = self.stream(noise_std)
            with counting_fallbacks():
                for index, row in enumerate(values):
                    mean[index], std[index] = stream.push(row)
            return mean, std
        if len(values) >= (LONG_ENOUGH if first else 1):
            for part in torch.arange(len(values), device=values.device).tensor_split(-(-len(values) // self.memory)):
                memory = self._memory(values[part], noise_std, first and (mean[part], std[part]))
                mean[part], std[part] = memory.refine(0, self.passes, self.relaxation, with_variance=True)
        guard(self.matrix, values, mean, std)
        return mean, std

    def _noise(self, stated: Tensor | None) -> Tensor | None:
        return (
            self.matrix.new_full((len(self.matrix),), self.noise_std) if stated is None and self.noise_std else stated
        )

    def _first(self, values: Tensor, noise_std: Tensor | None) -> Estimate | None:
        """strip-net's estimate, if the method starts from that. The guard follows once, after all passes."""
        if self.strip_net is None:
            return None
        return self.strip_net.estimate(self.matrix, values, self._noise(noise_std))

    def _memory(self, values: Tensor, noise_std: Tensor | None, first: Estimate | None) -> Memory:
        level, size = self.strip_net.scale_of(first[0]) if first and self.strip_net is not None else (0.0, 1.0)
        memory = Memory(
            self, MemorySettings(self.memory, self.neighbours, self.caution), self._noise(noise_std), level, size
        )
        memory.append(values, first)
        return memory


class Stream:
    """The streaming receiver. A result is final once returned, but the memory of it goes on improving."""

    def __init__(self, method: BeatAdaptive, noise_std: Tensor | None) -> None:
        self._method, self._noise_std, self._seen = method, noise_std, 0
        self._latest = method.matrix.new_zeros(0, len(method.matrix))
        # With strip-net, the memory begins once there are enough windows to set its scale, and to gain on strip-net.
        self._memory = None if method.strip_net else method._memory(self._latest, noise_std, None)
        self._next_review = min(LONG_ENOUGH, method.memory) if method.strip_net else LEAST_WINDOWS

    @torch.no_grad()
    @without_tf32()
    def push(self, values: Tensor) -> tuple[Tensor, Tensor]:
        """The next window's measurements [M] -> its samples and their standard deviations, both [N] in mV."""
        m = self._method.spec.m
        require(values.shape == (m,), f"A stream takes the {m} measurements of one window.")
        mean, std = self._estimate(values)
        guard(self._method.matrix, self._latest[-1:], mean, std)
        return mean[0], std[0]

    def _estimate(self, values: Tensor) -> Estimate:
        method, memory, noise_std = self._method, self._memory, self._noise_std
        self._latest, self._seen = (
            torch.cat([self._latest[-LONG_ENOUGH:], values[None].to(method.matrix)]),
            self._seen + 1,
        )
        first = method._first(self._latest[-_RECENT:], noise_std)
        first = first and (first[0][-1:], first[1][-1:])
        if memory is not None:
            if memory.count == method.memory:
                memory.forget(method.memory // 4)
            memory.append(self._latest[-1:], first)
        elif first and self._seen < self._next_review:
            return first
        else:
            memory = self._memory = method._memory(self._latest, noise_std, method._first(self._latest, noise_std))
        if self._seen == self._next_review:  # early windows had few neighbours; revisit them ever more rarely
            memory.refine(0, 1, method.relaxation, with_variance=False)
            self._next_review += min(self._seen // 5, method.memory)
        return memory.refine(memory.count - 1, min(2, method.passes), 1.0, with_variance=True)
