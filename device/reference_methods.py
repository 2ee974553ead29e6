"""The reference codecs, under the names by which commands take them. `references.py` has their transforms."""

from torch import Tensor

from ..core.errors import UnsupportedError
from ..core.method import Measurements, Method


class _Reference(Method):
    """A codec that is no compressed sensing. It has no measurements, so it exists only as a stream."""

    name: str
    source = "reference; not compressed sensing"
    sensing_kinds = ("learned",)

    def encode(self, windows: Tensor) -> Measurements:
        raise needs_budget(self.name)


def needs_budget(name: str) -> UnsupportedError:
    return UnsupportedError(f"{name} is no compressed sensing, and has no measurements. Pass --bps in place of a rate.")


class WaveletCodec(_Reference):
    """The CDF 9/7 wavelet over six levels, with a dead zone and the stream's entropy code. It takes --bps."""

    name = "wavelet-codec"


class Decimate(_Reference):
    """A low-pass filter, fewer samples and the stream's entropy code. It takes --bps."""

    name = "decimate"
