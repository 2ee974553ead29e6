"""Orthonormal bases in which a window is nearly sparse."""

import functools
import warnings

import numpy as np
import pywt
import scipy.fft
import torch
from torch import Tensor

from ..errors import EcgcsError


def basis_matrix(name: str, n: int) -> Tensor:
    """Ψ [N, N] in float64 with x = Ψθ, for `time`, `dct` or an orthogonal wavelet such as `db4`. Coarse atoms first."""
    return torch.tensor(_basis(name, n))


def wavelet_levels(n: int) -> int:
    """As many levels as halve N exactly and leave at least 4 approximation coefficients."""
    levels = 0
    while n % 2 == 0 and n >= 8:
        n, levels = n // 2, levels + 1
    return levels


def wavelet_scales(n: int) -> Tensor:
    """[N]: 0 for approximation coefficients, then 1, 2, ... for ever finer details."""
    coarsest = n >> wavelet_levels(n)
    return torch.tensor([(index // coarsest).bit_length() for index in range(n)])


@functools.lru_cache(maxsize=8)
def _basis(name: str, n: int) -> np.ndarray:
    if name == "time":
        return np.eye(n)
    if name == "dct":
        return scipy.fft.idct(np.eye(n), norm="ortho", axis=0)
    if name not in pywt.wavelist(kind="discrete") or not pywt.Wavelet(name).orthogonal or name == "dmey":
        raise EcgcsError(f"Unknown basis '{name}'. Choose time, dct or an orthogonal wavelet such as db4 or sym8.")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Level value")  # periodic atoms stay orthonormal at any depth
        bands = pywt.wavedec(np.eye(n), name, mode="periodization", level=wavelet_levels(n), axis=1)
    return np.concatenate(bands, axis=1)
