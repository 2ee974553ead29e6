"""The four metrics of the protocol. Each maps originals and estimates [W, N] to one float64 per window."""

import torch
from torch import Tensor

# An exact reconstruction scores this instead of infinity, so that means stay finite.
MAX_SNR = 200.0


def _norm(windows: Tensor) -> Tensor:
    return torch.linalg.vector_norm(windows.double(), dim=-1)


def _centred(windows: Tensor) -> Tensor:
    return windows.double() - windows.double().mean(-1, keepdim=True)


def prd(original: Tensor, estimate: Tensor) -> Tensor:
    """100 ‖x − x̂‖ / ‖x‖."""
    return 100 * _norm(original.double() - estimate) / _norm(original)


def prdn(original: Tensor, estimate: Tensor) -> Tensor:
    """100 ‖x − x̂‖ / ‖x − mean x‖, which no offset can flatter."""
    return 100 * _norm(original.double() - estimate) / _norm(_centred(original))


def snr(original: Tensor, estimate: Tensor) -> Tensor:
    """20 log10 (‖x‖ / ‖x − x̂‖) in dB."""
    return (-20 * torch.log10(prd(original, estimate) / 100)).clamp(max=MAX_SNR)


def pcc(original: Tensor, estimate: Tensor) -> Tensor:
    """Pearson's correlation; 0 for a flat estimate."""
    a, b = _centred(original), _centred(estimate)
    return ((a * b).sum(-1) / (_norm(a) * _norm(b)).clamp(min=1e-300)).clamp(-1, 1)


METRICS = {"snr": snr, "prd": prd, "prdn": prdn, "pcc": pcc}


def scorable(windows: Tensor) -> Tensor:
    """[W] booleans: the windows that have no gap and some variance."""
    return windows.isfinite().all(-1) & (windows.amax(-1) > windows.amin(-1))
