"""The method contract, sensing matrices, metrics, the channel, stored results and errors."""

from .channel import Channel
from .errors import EcgcsError, EcgcsWarning, UnsupportedError
from .linear import LinearMethod
from .method import Measurements, Method
from .metrics import pcc, prd, prdn, snr
from .results import Results
from .sensing import Spec, measurement_count, sensing_matrix
from .windows import WindowSampler

__all__ = [
    "Channel",
    "EcgcsError",
    "EcgcsWarning",
    "LinearMethod",
    "Measurements",
    "Method",
    "Results",
    "Spec",
    "UnsupportedError",
    "WindowSampler",
    "measurement_count",
    "pcc",
    "prd",
    "prdn",
    "sensing_matrix",
    "snr",
]
