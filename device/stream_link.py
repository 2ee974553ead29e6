"""A method at either end of a stream: its matrix in integers, and its decoder on what arrived."""

import math
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import torch

from ..core.errors import UnsupportedError
from ..core.linear import LinearMethod, takes_any_rows
from ..core.method import Measurements, Method
from ..core.numerics.bases import basis_matrix
from ..core.numerics.steps import Steps, find_steps
from ..core.sensing import Spec
from ..core.tuned_defaults import Tuned
from .layouts import REFERENCES, WAVELET_BANDS, cosine_rows, largest_entry
from .link import receive_leads, warn_if_unfamiliar
from .packets import base_of
from .rate_control import UNIT_SCALE, N
from .references import REACH, synthesise
from .stream import Arrived, Stream, plan_of, scale_of
from .stream_header import Header

_STATE, _CHOOSING = 120, 448  # an encoder's bytes besides its window and model, and its additions to choose M
_SEGMENT = 4096  # windows that are decoded under one level of noise
Rebuilt = tuple[np.ndarray, np.ndarray | None]


def kind_of(name: str, cls: type[Method], spec: Spec) -> str:
    """Which kind of stream the method takes."""
    if spec.n != N:
        raise UnsupportedError(
            f"A stream has windows of {N} samples, not {spec.n}. Drop --n, or use --rate and --bits."
        )
    if name in REFERENCES:
        return name
    if spec.sensing == "ternary":
        raise UnsupportedError(
            "A ternary matrix needs all of its rows, and a stream sends only the first few of a quiet window. "
            "Use --rate and --bits, or --sensing sparse."
        )
    if not takes_any_rows(cls) or (cls.needs_training and not cls.serves_any_matrix):
        raise UnsupportedError(f"{name} is tied to one M, so it cannot take --bps. Use --rate and --bits.")
    return "mixed" if spec.sensing != "learned" else "cosine" if "gaussian" in cls.sensing_kinds else "ordered"


def integer_rows(kind: str, method: Method, n: int) -> np.ndarray | None:
    """[M, n]: a row of ones, then the cosines or the method's own first rows, in 8 bits. None for a reference.

    For a window of another length than N, columns of the method's matrix are left out or repeated.
    """
    if kind in REFERENCES:
        return None
    if kind == "cosine":
        return cosine_rows(method.spec.m, n)
    matrix = method.get_buffer("matrix").double().cpu().numpy()[:, np.arange(n) * N // n]
    likeness = np.abs(matrix.mean(1)) / np.square(matrix).mean(1).clip(min=1e-300) ** 0.5  # to the row of ones
    matrix = np.delete(matrix, likeness.argmax() if kind == "ordered" and likeness.max() > 0.7 else -1, 0)
    if not np.isin(matrix, (-1, 0, 1)).all():
        matrix = np.rint(matrix * (largest_entry(n) / np.abs(matrix).max()))
    return np.vstack([np.ones(n), matrix]).astype(np.int16)


def to_sensed(n: int) -> np.ndarray:
    """[n, N]: from a window as the decoder sees it to the sensor's n samples, through the cosines that both have."""
    sensed, decoded = (basis_matrix("dct", size)[:, : min(n, N)].double().numpy() for size in (n, N))
    return math.sqrt(n / N) * sensed @ decoded.T


@dataclass(frozen=True)
class StreamCost:
    """What a stream cost its sensor. Measurements and operations are means per window, without the entropy code."""

    measurements: float
    additions: float
    multiplications: float
    stored_bytes: float
    ram_bytes: float
    delay_seconds: float


class Receiver:
    """Decodes the streams of one kind, M and window length `n`. It replaces the matrix of `method` by the sensor's.

    `tuned` is what a header must record of the method's tuned defaults.
    """

    def __init__(self, method: Method, kind: str, n: int = N, tuned: Tuned | None = None) -> None:
        self.method, self.kind, self.n, self.tuned = method, kind, n, tuned or {}
        self.rows = integer_rows(kind, method, n)

    @cached_property
    def matrix_facts(self) -> tuple[int, int] | None:
        """What a header says of a matrix that the receiver must make again: its rows' scale, and a checksum."""
        if self.rows is None or self.kind == "cosine":
            return None
        norm = math.sqrt(np.square(self.rows[1:], dtype=np.int64).sum() / (len(self.rows) - 1))
        return scale_of(max(norm, 1)), zlib.crc32(self.rows.astype("i1").tobytes()) & 0xFFFF

    def header(self, name: str, leads: Sequence[tuple[str, int]], fs: float, sensed_fs: float) -> Header:
        """The header of a stream that this receiver can decode."""
        spec = self.method.spec
        header = Header(name, self.kind, spec.m, spec.sensing, tuple(leads), fs, sensed_fs, matrix=self.matrix_facts)
        header = replace(header, n=self.n, tuned=self.tuned)
        return replace(header, seed=spec.seed, ones=spec.ones) if self.matrix_facts else header

    def warn_if_unfamiliar(self, header: Header, amplitude: float | None) -> None:
        warn_if_unfamiliar(header.method, self.method, header.sensed_fs, amplitude, header.decoded_fs)

    def cost(self, stream: Stream) -> StreamCost:
        """Counts are for N samples, so that they compare between windows of different lengths."""
        m, n, packets = stream.header.m, self.n, [packet.rows for packet in stream.packets[0] if len(packet.rows)]
        sent, state = float(np.concatenate(packets).mean()), _STATE + 2 * n + 4 * m
        delay = (np.mean([len(rows) for rows in packets]) + (self.rows is None)) * n / stream.header.sensed_fs
        if self.kind == "decimate":
            taps = 2 * REACH * N // m + 1
            return StreamCost(m, m * taps, m * taps, 2 * taps * m // math.gcd(m, N), state + 2 * taps, float(delay))
        if self.rows is None:  # four lifting steps and two scales for each pair, and two windows of coefficients
            return StreamCost(m, 8 * sum(WAVELET_BANDS), 6 * sum(WAVELET_BANDS), 12, state + 8 * N, float(delay))
        entries, dense = int(np.count_nonzero(self.rows[1:])), np.abs(self.rows).max() > 1
        products = entries * (sent - 1) / (m - 1) * N / n
        stored = self.rows.size // (1 if dense else 8) if self.rows.min() < 0 else entries + 2 * m
        stored = 4 * n + m if self.kind == "cosine" else stored
        return StreamCost(sent * N / n, products + N + _CHOOSING, products * dense, stored, state, float(delay))

    def decode(self, stream: Stream, lead: int, with_gaps: bool = True) -> Rebuilt:
        """A lead's windows [W, n] in mV, NaN in gaps, and their standard deviations if the method states them."""
        return self.decode_leads(stream, [lead], with_gaps)[0]

    def decode_leads(
        self, stream: Stream, leads: Sequence[int], with_gaps: bool = True, part: slice = slice(None)
    ) -> list[Rebuilt]:
        """As `decode`, for leads that the method takes together, and for all their windows or a `part`."""
        header, arrivals = stream.header, [stream.arrived(lead, part) for lead in leads]
        zeros, losses = [header.leads[lead][1] for lead in leads], [np.isnan(arrived.steps) for arrived in arrivals]
        if self.rows is None:
            (arrived,), (lost,) = arrivals, losses
            steps = 2 ** ((np.nan_to_num(arrived.steps) + plan_of(header).scales[1]) / 4 - 4)
            mean = (synthesise(self.kind, np.nan_to_num(arrived.values), steps) - zeros[0]) / header.gain
            lost[:] = np.convolve(lost, np.ones(3))[1:-1] > 0  # as far as the filters reach
            lost[-1] |= all(packet.length is None for packet in stream.packets[leads[0]])
            rebuilt: list[Rebuilt] = [(mean.astype(np.float32), None)]
        else:
            rebuilt = self._solve(header, arrivals, zeros)
        for (mean, std), arrived, lost in zip(rebuilt, arrivals, losses, strict=True):
            for table in (mean,) if std is None else (mean, std):
                table[lost] = np.nan
                for start, stop in arrived.gaps if with_gaps else ():
                    table.reshape(-1)[start:stop] = np.nan
        return rebuilt

    def _solve(self, header: Header, arrivals: Sequence[Arrived], zeros: Sequence[int]) -> list[Rebuilt]:
        assert self.rows is not None and isinstance(self.method, LinearMethod)
        n, sums, scales = self.n, self.rows.sum(1), plan_of(header).scales
        resampling = None if n == N else to_sensed(n)
        matrix = self.rows if resampling is None else self.rows @ resampling
        norms = np.where(self.rows.any(1), np.linalg.norm(matrix, axis=1), 1)
        self.method.sense_at(header.decoded_fs)
        self.method.matrix.copy_(torch.from_numpy(matrix / norms[:, None]))
        self.method.lead_shift = 0  # in a stream, all leads have the same rows
        sizes = 2 ** ((np.r_[scales[0], np.full(len(sums) - 1, scales[1])] - UNIT_SCALE) / 4) / norms
        sensor = torch.from_numpy(self.rows / norms[:, None]).float()
        # No decoder's prior expects an electrode's offset.
        levels = np.array([_median(arrived.values[:, 0]) / n for arrived in arrivals])

        def sent(arrived: Arrived, level: float, places: np.ndarray) -> tuple[Measurements, Steps]:
            values = arrived.values[places]
            values[:, 1:] += base_of(values[:, :1], n) * sums[1:]
            table = torch.from_numpy((values - level * sums) / (header.gain * norms)).float()
            # Nor does any expect the edge of a rail, which would ring through the whole window.
            rounding = 2 ** (arrived.steps[places, None] / 4 - 2) / header.gain * sizes / 12**0.5
            edges = find_steps(sensor, table, torch.from_numpy(rounding).float())
            table -= edges.steps @ sensor.T
            # To the nearest octave, so that what a decoder has set up for one recording serves the next.
            step = 2.0 ** round(_median(arrived.steps[places]) / 4 - 2 - math.log2(header.gain))
            return Measurements(table, table[:, :0], torch.from_numpy(step * sizes / 12**0.5).float()), edges

        count = len(arrivals[0].steps)
        means, stds = np.zeros((len(arrivals), count, n), np.float32), None
        for places in np.array_split(np.arange(count), -(-count // _SEGMENT)):
            if any(np.isfinite(arrived.steps[places]).any() for arrived in arrivals):
                group = [sent(arrived, level, places) for arrived, level in zip(arrivals, levels, strict=True)]
                windows, spread = receive_leads(self.method, [measurements for measurements, _ in group])
                sensed = windows.numpy() if resampling is None else windows.numpy() @ resampling.T
                sensed = np.stack(
                    [edges.restore(torch.from_numpy(own)) for (_, edges), own in zip(group, sensed, strict=True)]
                )
                means[:, places] = sensed + ((levels - zeros) / header.gain)[:, None, None]
                if spread is not None:
                    stds = np.zeros_like(means) if stds is None else stds
                    stds[:, places] = spread.numpy()[..., (2 * np.arange(n) + 1) * N // (2 * n)]
        return [(mean, None if stds is None else stds[lead]) for lead, mean in enumerate(means)]


def _median(values: np.ndarray) -> float:
    """The median of the values that arrived; 0 if none did."""
    return float(np.nanmedian(values)) if np.isfinite(values).any() else 0.0
