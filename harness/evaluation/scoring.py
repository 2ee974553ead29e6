"""One cell of an evaluation: one method, spec and channel, scored on a list of targets."""

import time
import zlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from ...core.checkpoints.format import Checkpoint, digest
from ...core.errors import require
from ...core.method import Measurements, Method
from ...core.metrics import all_metrics, record_snr
from ...core.sensing import Spec
from ...datamodules.track import by_recording
from ...device.channel import Channel
from ...device.link import receive_leads, sense, transmit_leads, windows_of
from ...recordings.resampling import resample
from ...reports.patients import HEARTBEAT
from ..grid import describe
from ..measures.clinical import compare
from ..measures.delineation import strip_of
from ..measures.fetal import score_fetal
from ..measures.heartbeat import detect_peaks, score_heartbeat, window_classes
from ..registry import Entry
from ..store import restore
from .targets import Target

_Z95 = 1.959964


@dataclass(frozen=True, eq=False)
class CellResult:
    """Tensors and primitives only, ready to be stored.

    Attributes:
        facts: Of the method: its options, context and costs.
        tracks: Columns with a value for each target.
        windows: Columns with a value for each scored window, target after target.
        errors: By the index of a viewed target, [W, N] reconstruction minus signal at the sensor's rate.
    """

    facts: dict[str, Any]
    tracks: dict[str, Tensor]
    windows: dict[str, Tensor]
    errors: dict[int, Tensor]


class Received(NamedTuple):
    """One target's windows [W, N], their standard deviations if the method states them, and its seconds and bits."""

    mean: Tensor
    std: Tensor | None
    figures: dict[str, float]


@dataclass(frozen=True, eq=False)
class Cell:
    """All that a worker needs. `fold` names the targets that it scores, and `weights` the shipped set, if any."""

    entry: Entry
    spec: Spec
    rate: float
    options: dict[str, Any]
    checkpoint: Checkpoint | None
    channel: Channel
    fold: int = 0
    weights: str = ""
    device: str = "cpu"

    @property
    def names(self) -> tuple[str, str, int, int]:
        """Its method, sensing, M and seed in the results."""
        return self.entry.name, self.spec.sensing, self.spec.m, self.spec.seed

    @property
    def title(self) -> str:
        return describe(self.entry.name, self.spec)

    def method(self, spec: Spec | None = None) -> Method:
        return restore(self.entry, spec or self.spec, self.checkpoint, self.options).to(self.device)

    def key(self, data_digest: str, version: str) -> str:
        """Changes with the configuration, the code, the weights or the data."""
        weights = self.checkpoint and (self.checkpoint.options, digest(self.checkpoint.state))
        settings = asdict(self.spec), self.options, asdict(self.channel), self.device
        return digest(version, self.entry.name, self.entry.code_digest, settings, weights, data_digest)

    def __call__(self, folds: Mapping[int, Sequence[Target]]) -> CellResult:
        targets = folds[self.fold]
        facts: dict[str, Any] = {}
        rows, columns = [dict[str, float]() for _ in targets], [dict[str, Tensor]() for _ in targets]
        strips, errors, abdominal, groups = {}, {}, {}, self._lead_groups(targets)
        received = self._run([[targets[index] for index in group] for group in groups], facts)
        for index, (mean, std, figures) in zip(chain.from_iterable(groups), received, strict=True):
            target = targets[index]
            track, own = target.track, target.track.reference
            broken = int((~np.isfinite(mean.numpy()).all(1))[target.scored].sum())
            require(
                not broken,
                f"decode returned NaN or infinity in {broken} windows of {track.record}. Check the method and --unit.",
            )
            mean.nan_to_num_(0, 0, 0)  # a flat window may upset a method
            estimate = resample(mean.flatten().numpy(), track.fs, own.fs, len(own.samples))
            columns[index] = _score_windows(target, estimate, std)
            rows[index] = _score_lead(target, estimate) | {"decoded": len(mean)} | figures
            if target.fetus:
                abdominal[index] = estimate.copy()
                if all(lead in abdominal for lead in target.fetus.leads):
                    rows[index] |= score_fetal(target.fetus, [abdominal.pop(lead) for lead in target.fetus.leads])
            if target.reading:
                strips[index] = strip_of(estimate, own.fs)
            if target.viewed:
                errors[index] = mean.sub_(windows_of(track.samples, self.spec.n)).clamp_(-6e4, 6e4).half()
        readings = {index: target.reading for index, target in enumerate(targets) if target.reading}
        for index, changes in compare(readings, strips).items():
            rows[index] |= changes
        names = dict.fromkeys(name for row in rows for name in row)
        scored = [part for part in columns if part]
        return CellResult(
            facts,
            {name: torch.from_numpy(np.array([row.get(name, np.nan) for row in rows])) for name in names},
            {name: torch.cat([part[name] for part in scored]) for name in next(iter(scored), {})},
            errors,
        )

    def _lead_groups(self, targets: Sequence[Target]) -> list[list[int]]:
        """The targets, by index, that are sensed and decoded together."""
        if self.entry.cls.joins_leads:
            return by_recording([target.track for target in targets])
        return [[index] for index in range(len(targets))]

    def _run(self, groups: Sequence[Sequence[Target]], facts: dict[str, Any]) -> Iterator[Received]:
        """Each target through sensor and receiver. By its end, `facts` are filled in."""
        sent, drawn = self._sense(groups)
        receiver = self.method()  # another object than the sensor, so it holds nothing of the signals
        receive_leads(receiver, [lead.part(slice(2)) for lead in sent[0]])  # a warm-up
        for group, measurements in zip(groups, sent, strict=True):
            receiver.sense_at(group[0].track.fs)
            started = time.perf_counter()
            means, stds = receive_leads(receiver, measurements)
            figures = {"seconds": (time.perf_counter() - started) / len(group)}
            figures["bits"] = self.channel.payload_bits(means.shape[1], self.spec.m + receiver.side_count)
            yield from (
                Received(mean, None if stds is None else stds[lead], figures) for lead, mean in enumerate(means)
            )
        facts |= facts_of(receiver) | {"drawn": drawn}

    def _seed(self, target: Target) -> int:
        return zlib.crc32(f"{self.spec.seed} {target.track.origins[0]}".encode())

    def _sense(self, groups: Sequence[Sequence[Target]]) -> tuple[list[list[Measurements]], bool]:
        """What the receiver gets of each target, and whether another seed would have measured other things."""
        sensor, sent, n = self.method(), [], self.spec.n
        for group in groups:
            leads = [windows_of(target.track.samples, n) for target in group]
            noises = [None if target.noise is None else windows_of(target.noise, n) for target in group]
            sensor.sense_at(group[0].track.fs)
            sent.append(transmit_leads(sensor, leads, self.channel, [self._seed(target) for target in group], noises))
        # The probe comes last, so that a method which keeps its latest input in its class or module keeps only this.
        probe = torch.randn(2 * self.spec.m + 8, self.spec.n, generator=torch.Generator().manual_seed(0))
        answer, cls = sense(sensor, probe).values.double(), self.entry.cls
        if self.spec.sensing != "learned" or (cls.needs_training and not cls.serves_any_matrix):
            return sent, self.spec.sensing != "learned"
        redrawn = self.method(replace(self.spec, seed=self.spec.seed ^ 1))
        redrawn.sense_at(groups[-1][0].track.fs)
        other = sense(redrawn, probe).values.double()
        unexplained = other - answer @ torch.linalg.pinv(answer.nan_to_num()) @ other
        return sent, bool(unexplained.norm() > 1e-3 * other.norm())


def facts_of(method: Method) -> dict[str, Any]:
    cost = method.sensor_cost()
    return {
        "side": method.side_count,
        "context": method.context,
        "joins_leads": method.joins_leads,
        "options": method.options,
        "parameters": method.decoder_size(),
        **(asdict(cost) if cost else dict.fromkeys(("additions", "multiplications", "stored_bytes"))),
    }


def _nearest(std: Tensor, target: Target) -> np.ndarray:
    """For each of the recording's own samples, the nearest standard deviation. A filter could turn one negative."""
    own, flat = target.track.reference, std.flatten().numpy()
    if own is target.track:
        return flat
    return flat.take((np.arange(len(own.samples)) * (target.track.fs / own.fs) + 0.5).astype(int), mode="clip")


def _score_windows(target: Target, estimate: np.ndarray, std: Tensor | None) -> dict[str, Tensor]:
    own, framing, scored = target.track.reference, target.framing, target.scored
    if not len(scored):
        return {}
    parts = []
    spreads = None if std is None else framing.windows(_nearest(std, target), scored)
    for true, rebuilt in zip(framing.windows(own.samples, scored), framing.windows(estimate, scored), strict=True):
        coverage = torch.full((len(true),), torch.nan)
        if spreads:
            coverage = (rebuilt - true).abs_().le_(_Z95 * next(spreads)).mean(1)
        parts.append(all_metrics(true, rebuilt) | {"coverage": coverage})
    columns = {name: torch.cat([part[name] for part in parts]) for name in parts[0]}
    places = None if own.beats is None else framing.window_of(own.beats)
    classes = window_classes(places, own.beat_classes, int(framing.length / framing.span) + 1)
    return columns | {"window": torch.from_numpy(scored), "beat_class": torch.from_numpy(classes[scored])}


def _score_lead(target: Target, estimate: np.ndarray) -> dict[str, float]:
    """A lead with no window to score, such as a dead one, has no `record_snr` either."""
    own = target.track.reference
    score = record_snr(own.samples, estimate) if len(target.scored) else np.nan
    row = {"record_snr": score, "windows": len(target.scored), "left_out": target.framing.count - len(target.scored)}
    if target.peaks is None:
        return row | dict.fromkeys(HEARTBEAT, 0)
    found = detect_peaks(estimate, own.fs)
    found = found[np.isin(target.framing.window_of(found), target.scored, kind="table")]
    return row | score_heartbeat(own.samples, estimate, own.fs, target.peaks, found)
