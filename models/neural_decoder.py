"""The base class for a decoder network of your own. It supplies all but the network.

The sensor is y = Φx, with a fixed matrix or one that is trained along with the network. The receiver starts from the
best linear estimate yG, where G = (ΦCΦᵀ)⁻¹ΦC for the covariance C of the training windows. That estimate's mean and SD
standardise the window, so no side value is sent, and the network works for signals of any size and offset.
"""

from typing import Any

import torch
from torch import Tensor, nn

from ..core.errors import EcgcsError, device_problem, first_line, require
from ..core.numerics.batching import in_chunks
from ..core.precision import full_precision
from ..core.sensing import FIXED_KINDS, Spec
from ..core.user_code import users_frames
from ..core.windows import WindowSampler
from .refinement import DataConsistency, RefiningMethod, decode_standardised


class NeuralDecoder(RefiningMethod):
    """A decoder network. A subclass sets `self.network`, which maps the linear estimate [W, N] to a correction [W, N].

    A network that needs the measurements themselves, or several steps, defines `refine` too.
    """

    sensing_kinds = ("learned", *FIXED_KINDS)
    network: nn.Module

    def __init__(self, spec: Spec, **recipe: Any) -> None:
        super().__init__(spec, **recipe)
        if spec.sensing == "learned":
            self.matrix = nn.Parameter(torch.eye(spec.m, spec.n))

    def refine(self, estimate: Tensor, consistent: DataConsistency) -> Tensor:
        """The standardised linear estimate [W, N] -> the final one."""
        require(hasattr(self, "network"), f"{type(self).__name__} has no network. Set self.network in its constructor.")
        try:
            correction = self.network(estimate)
        except (RuntimeError, ValueError, IndexError) as error:
            # A network of stock layers fails in no line of the user's file, so its traceback would not help.
            if users_frames(error) or device_problem(error):
                raise
            raise EcgcsError(self._failure(estimate, error)) from error
        require(
            correction.shape == estimate.shape,
            f"The network turned {list(estimate.shape)} into {list(correction.shape)}. Keep the shape [windows, N].",
        )
        return consistent(estimate + correction)

    def _failure(self, estimate: Tensor, error: Exception) -> str:
        remedy = "Make each layer's size fit the one before."
        if any(isinstance(layer, nn.Conv1d) for layer in self.network.modules()):
            remedy += " A Conv1d needs a channel axis: start with nn.Unflatten(1, (1, spec.n)), end with nn.Flatten()."
        shape = f"[windows, N] = {list(estimate.shape)}"
        return f"The network of {type(self).__name__} failed on its input {shape} ({first_line(error)}). {remedy}"

    @torch.no_grad()
    def learn(self, signals: WindowSampler) -> None:
        super().learn(signals)
        if self.spec.sensing == "learned":
            self.matrix.copy_(self.first_matrix())

    def first_matrix(self) -> Tensor:
        """Where a trained matrix starts: the mean, leading principal components, and mixtures of the next 3 M.

        A nonlinear decoder can tell from few mixtures which of many components a window uses.
        """
        m, n = self.spec.m, self.spec.n
        direct = (m - 1) // 2
        further = slice(direct, direct + 3 * m)
        weighted = self.axes[further] * self.variances[further, None].clamp(min=1e-12) ** 0.25
        shares = torch.randn(m - 1 - direct, len(weighted), generator=torch.Generator().manual_seed(self.spec.seed))
        return torch.linalg.qr(torch.cat([torch.ones(1, n), self.axes[:direct], shares @ weighted]).T)[0].T

    def solve(self, matrix: Tensor, values: Tensor, noise_std: Tensor | None) -> Tensor:
        gain = self.gain(matrix, noise_std)
        return in_chunks(lambda part: decode_standardised(part, matrix, gain, self.refine), values, 128)

    def training_step(self, windows: Tensor, batch_idx: int = 0) -> Tensor:
        with full_precision(windows.device):
            sent = self.encode(windows)
        estimate = decode_standardised(sent.values, self.matrix, self.gain(self.matrix, sent.noise_std), self.refine)
        return self.validation_loss(estimate, windows)

    def linear_map(self) -> Tensor:
        return self.matrix.detach()
