"""The compressed file: measurements, and what identifies the model and recording. See docs/sensors/files.md."""

from dataclasses import asdict, dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Any, Self

import numpy as np
import torch

from ..core.method import Measurements
from ..core.sensing import Spec
from ..core.tuned_defaults import Tuned, check_tuned
from .c_tables import pack_ternary, unpack_ternary
from .channel import Channel, Quantised
from .container import VERSION, checking_header, read_container, write_container
from .limb_leads import Derived, check_derived, with_derived

_CHUNK = 2**18  # codes packed at a time; a multiple of 8, so that each chunk fills whole bytes


@dataclass(frozen=True)
class CompressedLead:
    """`gaps` are (start, stop) in the recording's own samples."""

    name: str
    gaps: list[tuple[int, int]]
    windows: int
    payload: bytes = field(repr=False)


@dataclass(frozen=True)
class Compressed:
    """A compressed file with a fixed number of measurements for each window.

    Attributes:
        method, spec, options: The model. `method` is a name, and is never used to import anything.
        weights: A digest of the trained weights; empty for a method that has none.
        signature: The sensor's answer to a fixed probe, which tells whether a matrix is the same up to rounding.
        side: Side values per window.
        bits: Bits per value; None for float32.
        name, fs, length: The recording. `compress` stores no name, since a file's name is often a patient's.
        sensed_fs: The rate at which it was sensed, which differs from `fs` after resampling.
        start: When the recording began, by the recorder's clock.
        derived: The leads that are not among `leads`, being sums of I and II.
        tuned: The tuned defaults that the method took. See `core/tuned_defaults.py`.
        ternary: For that sensing, the matrix itself, as `ternary_text` gives it.
    """

    method: str
    spec: Spec
    options: dict[str, Any]
    weights: str
    signature: list[float]
    side: int
    bits: int | None
    name: str
    fs: float
    length: int
    sensed_fs: float
    leads: list[CompressedLead]
    start: datetime | None = None
    version: int = VERSION
    derived: Derived = ()
    tuned: Tuned = field(default_factory=dict)
    ternary: str = ""

    @property
    def names(self) -> list[str]:
        """The names of all leads, sent or not."""
        return with_derived([lead.name for lead in self.leads], self.derived)

    def ternary_matrix(self) -> torch.Tensor:
        packed = np.frombuffer(bytes.fromhex(self.ternary), np.uint8).reshape(self.spec.m, -(-self.spec.n // 4))
        return torch.from_numpy(unpack_ternary(packed, self.spec.n))

    def measurements(self, lead: CompressedLead) -> Measurements:
        m, columns = self.spec.m, self.spec.m + self.side
        if self.bits is None:
            table = torch.from_numpy(np.frombuffer(lead.payload, "<f4").astype(np.float32)).view(-1, columns)
            return Measurements(table[:, :m], table[:, m:])
        low, high = torch.from_numpy(np.frombuffer(lead.payload, "<f4", 2 * columns).astype(np.float32)).view(2, -1)
        codes = _unpack_codes(lead.payload[8 * columns :], lead.windows * columns, self.bits)
        return Quantised(torch.from_numpy(codes).view(-1, columns), low, high, self.bits).restore(m)

    def save(self, path: Path) -> None:
        leads = [{"name": lead.name, "gaps": lead.gaps, "windows": lead.windows} for lead in self.leads]
        header = {
            key: value for key, value in vars(self).items() if key not in ("start", "version", "derived", "ternary")
        }
        header |= {"derived": self.derived} if self.derived else {}
        header |= {"ternary": self.ternary} if self.ternary else {}
        header |= {"spec": asdict(self.spec), "leads": leads} | (
            {"start": self.start.isoformat()} if self.start else {}
        )
        write_container(path, self.version, header, (lead.payload for lead in self.leads))

    @classmethod
    def load(cls, path: Path) -> Self:
        version, header, payload = read_container(path)
        with checking_header(path):
            spec, leads, offset = Spec(**header["spec"]), [], 0
            for lead in header["leads"]:
                size = (Channel(header["bits"]).payload_bits(lead["windows"], spec.m + header["side"]) + 7) // 8
                gaps = [(int(first), int(stop)) for first, stop in lead["gaps"]]
                leads.append(CompressedLead(lead["name"], gaps, lead["windows"], payload[offset : offset + size]))
                offset += size
            if offset != len(payload):
                raise ValueError("the sizes disagree")
            derived = tuple((int(place), str(name)) for place, name in header.get("derived", ()))
            check_derived([lead.name for lead in leads], derived)
            check_tuned(header.get("tuned", {}))
            start = datetime.fromisoformat(header["start"]) if "start" in header else None
            header |= {"spec": spec, "leads": leads, "start": start, "version": version, "derived": derived}
            stored = cls(**header)
            if spec.sensing == "ternary" and not stored.ternary_matrix().any():
                raise ValueError("the matrix is empty")
            return stored


def ternary_text(matrix: torch.Tensor) -> str:
    """A ternary matrix at two bits an entry, in hexadecimal digits."""
    return pack_ternary(matrix.cpu().numpy()).tobytes().hex()


def pack(measurements: Measurements, bits: int | None) -> bytes:
    """One lead's payload."""
    if bits is None:
        return torch.cat([measurements.values, measurements.side], 1).numpy().astype("<f4").tobytes()
    quantised = Quantised.of(measurements, bits)
    codes = quantised.codes.flatten().numpy().astype("<u4")
    parts = [torch.cat([quantised.low, quantised.high]).numpy().astype("<f4").tobytes()]
    for start in range(0, len(codes), _CHUNK):
        digits = np.unpackbits(
            codes[start : start + _CHUNK, None].view(np.uint8), axis=1, count=bits, bitorder="little"
        )
        parts.append(np.packbits(digits, bitorder="little").tobytes())
    return b"".join(parts)


def _unpack_codes(packed: bytes, count: int, bits: int) -> np.ndarray:
    codes, stream = np.empty(count, np.int32), np.frombuffer(packed, np.uint8)
    for start in range(0, count, _CHUNK):
        part = codes[start : start + _CHUNK]
        digits = np.unpackbits(stream[start * bits // 8 :], count=len(part) * bits, bitorder="little")
        part[:] = digits.reshape(-1, bits) @ (1 << np.arange(bits, dtype=np.int32))
    return codes
