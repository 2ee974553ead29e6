"""Finding, for a window, the stretches of a signal that look most like it."""

from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn.functional import pad

from ...core.numerics.kernels import call, load_kernel, suits_kernel
from ..search import nearest

KERNEL = load_kernel("local_kernel", __package__)
_STRIDE, _GROUP = 4, 8  # the coarse search tries every 4th shift, and keeps the best of each 8 of those
_SPAN = _STRIDE * _GROUP
_BLOCK, _BLOCKS = 8, 2  # windows in one FFT, and FFTs that fit the cache together


@dataclass(frozen=True)
class Neighbours:
    """For W windows, the stretches of `n` samples at `starts` [W, count] of `signal`, and their squared `distances`."""

    signal: Tensor
    n: int
    starts: Tensor
    distances: Tensor

    def stretches(self) -> Tensor:
        """[W, count, N]."""
        return self.signal.unfold(0, self.n, 1).index_select(0, self.starts.flatten()).view(*self.starts.shape, -1)

    def measured(self, columns: Tensor) -> Tensor:
        """The stretches times `columns` [N, R]."""
        if not (KERNEL and suits_kernel(self.signal, columns)):
            return self.stretches() @ columns
        padded = pad(columns, (0, -columns.shape[1] % 8)).contiguous()
        out = padded.new_empty(*self.starts.shape, padded.shape[1])
        call(KERNEL.measure, [self.signal, self.starts.contiguous(), padded, out], [*self.starts.shape, *padded.shape])
        return out[..., : columns.shape[1]]

    def mixed(self, weights: Tensor) -> Tensor:
        """`weights` [W, P, count] times the stretches."""
        if not (KERNEL and suits_kernel(self.signal, weights)) or self.n % 32:
            return weights @ self.stretches()
        out = weights.new_empty(*weights.shape[:2], self.n)
        pointers = [self.signal, self.starts.contiguous(), weights.contiguous(), out]
        call(KERNEL.mix, pointers, [*self.starts.shape, self.n, weights.shape[1]])
        return out


class ShiftIndex:
    """Every shift of a signal, described by its coordinates along `axes` [D, N]. It holds up to `capacity` windows."""

    def __init__(self, axes: Tensor, capacity: int) -> None:
        self.axes, self.n = axes, axes.shape[1]
        self.signal = axes.new_zeros(capacity * self.n)
        self.features = axes.new_empty((capacity + _BLOCK) * self.n, len(axes))
        self.coarse = axes.new_empty(capacity * self.n // _STRIDE, len(axes))
        self.spectra, self.shifts = torch.fft.rfft(axes, _BLOCK * self.n).conj().resolve_conj(), 0

    @property
    def groups(self) -> int:
        return self.shifts // _SPAN

    def write(self, first: int, windows: Tensor) -> None:
        """Make `windows` [W, N] the signal from window `first` to its end."""
        stop, size, step = (first + len(windows)) * self.n, _BLOCK * self.n, (_BLOCK - 1) * self.n
        self.signal[first * self.n : stop] = windows.flatten()
        start, self.shifts = max(0, (first - 1) * self.n) // _SPAN * _SPAN, stop - self.n + 1
        blocks = pad(self.signal[start:stop], (0, step)).unfold(0, size, step)
        written = self.features[start:][: len(blocks) * step].unflatten(0, (-1, step))
        for spectra, features in zip(torch.fft.rfft(blocks).split(_BLOCKS), written.split(_BLOCKS), strict=True):
            features.copy_(torch.fft.irfft(spectra[:, None] * self.spectra, size)[..., :step].mT)
        self.coarse[start // _STRIDE : self.groups * _GROUP] = self.features[start : self.groups * _SPAN : _STRIDE]

    def available(self) -> int:
        """How many neighbours any window is sure to have, apart from itself."""
        return self.groups - 2 * self.n // _SPAN - 2

    def nearest(self, windows: Tensor, places: Tensor, count: int) -> tuple[Tensor, Tensor]:
        """Where the `count` nearest stretches start that do not overlap window number `places` [W], and their squared
        distances, both [W, count].
        """
        queries, reach, (_, width) = windows @ self.axes.T, -(-self.n // _SPAN), self.features.shape
        barred = _GROUP * (places[:, None] * self.n // _SPAN + places.new_tensor([-reach, reach + 1]))
        coarse = nearest(queries, self.coarse[: self.groups * _GROUP], barred, _GROUP, count)[0]
        firsts = (_STRIDE * coarse - _STRIDE // 2).clamp_(min=0)
        if KERNEL and suits_kernel(self.features, queries) and not width % 8:
            distances = queries.new_empty(firsts.shape)
            call(KERNEL.closest, [self.features, queries, firsts, distances], [*firsts.shape, width, _STRIDE + 1])
            return firsts, distances
        runs, found = self.features.view(-1).unfold(0, (_STRIDE + 1) * width, width), []
        for part, own in zip(firsts.split(8), queries.repeat(1, _STRIDE + 1).split(8), strict=True):
            differences = runs.index_select(0, part.flatten()).view(*part.shape, -1).sub_(own[:, None]).square_()
            found.append(differences.view(*part.shape, -1, width) @ own.new_ones(width))
        distances, best = torch.cat(found).min(2)
        return firsts + best, distances
