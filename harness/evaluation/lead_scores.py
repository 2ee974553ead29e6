"""The columns that have a value for each lead: the whole-record metrics, failures, heartbeats and clinical measures."""

from collections.abc import Mapping, Sequence

import numpy as np
import torch
from torch import Tensor

from ...core.metrics import Sums
from ...reports.patients import HEARTBEAT
from ..measures.clinical import compare
from ..measures.delineation import strip_of
from ..measures.failures import failures
from ..measures.fetal import score_fetal
from ..measures.heartbeat import detect_peaks, score_heartbeat
from .targets import Target


class LeadScores:
    """Takes one cell's leads in any order. `rows` holds what is known of each target so far."""

    def __init__(self, targets: Sequence[Target]) -> None:
        self._targets, self.rows = targets, [dict[str, float]() for _ in targets]
        self._sums = dict[int, Sums]()
        self._strips = dict[int, np.ndarray]()  # of the reconstructions, which are delineated together at the end
        self._abdominal = dict[int, np.ndarray]()  # reconstructions that wait for their recording's other leads

    def add(self, index: int, estimate: np.ndarray, figures: Mapping[str, float]) -> None:
        """`estimate` [L] is at the recording's own sampling rate. `figures` join the row as they are."""
        target, row = self._targets[index], self.rows[index]
        own, scored = target.track.reference, len(target.scored)
        row |= {"windows": scored, "left_out": target.framing.count - scored}
        row |= failures(own.samples, estimate, target.framing.span) | _heartbeat(target, estimate) | dict(figures)
        if scored:  # a dead lead has no `record_snr`, though it can have invented windows
            self._sums[index] = Sums.of_lead(own.samples, estimate)
        if target.reading:
            self._strips[index] = strip_of(estimate, own.fs)
        if target.fetus:
            self._abdominal[index] = estimate
            if all(lead in self._abdominal for lead in target.fetus.leads):
                row |= score_fetal(target.fetus, [self._abdominal.pop(lead) for lead in target.fetus.leads])

    def columns(self) -> dict[str, Tensor]:
        """[targets] each, with NaN where a measure was not taken."""
        readings = {index: target.reading for index, target in enumerate(self._targets) if target.reading}
        for index, changes in compare(readings, self._strips).items():
            self.rows[index] |= changes
        if self._sums:
            sums = Sums.stack(self._sums.values())
            for index, snr, pcc in zip(self._sums, sums.centred_snr().tolist(), sums.pcc().tolist(), strict=True):
                self.rows[index] |= {"record_snr": snr, "record_pcc": pcc}
        names = dict.fromkeys(["record_snr", "record_pcc", *(name for row in self.rows for name in row)])
        return {name: torch.from_numpy(np.array([row.get(name, np.nan) for row in self.rows])) for name in names}


def _heartbeat(target: Target, estimate: np.ndarray) -> dict[str, float]:
    if target.peaks is None:
        return dict.fromkeys(HEARTBEAT, 0)
    own = target.track.reference
    found = detect_peaks(estimate, own.fs)
    found = found[np.isin(target.framing.window_of(found), target.scored, kind="table")]
    return score_heartbeat(own.samples, estimate, own.fs, target.peaks, found)
