"""A method at a budget in bits. `compress`, `export` and `evaluate` all set up their streams here, so they agree."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from ...core.checkpoints.format import Checkpoint
from ...core.sensing import Spec
from ...core.tuned_defaults import noting_defaults
from ...device.budget import Budget, check_bps, window_length
from ...device.layouts import RETIMED_KINDS
from ...device.rate_control import N
from ...device.stream_header import Header
from ...device.stream_link import Receiver, kind_of
from ..registry import Entry
from ..store import restore


@dataclass(frozen=True)
class StreamModel:
    """A method, its weights and its options. The M of `spec` is not used, since a budget sets that."""

    entry: Entry
    spec: Spec
    checkpoint: Checkpoint | None
    options: Mapping[str, Any]
    _receivers: dict[tuple[int, int], Receiver] = field(default_factory=dict, init=False)

    @property
    def kind(self) -> str:
        return kind_of(self.entry.name, self.entry.cls, self.spec)

    @property
    def trained_fs(self) -> float | None:
        return self.checkpoint.provenance.fs if self.checkpoint else None

    def set_up(
        self, bps: float, leads: Sequence[tuple[str, int]], fs: float, sensed_fs: float
    ) -> tuple[Header, Budget, Receiver]:
        """Both ends of a stream of `leads`: each one's name, and the count that stands for 0 mV."""
        check_bps(bps)
        retimed = self.kind in RETIMED_KINDS and self.trained_fs
        n = window_length(bps * fs / sensed_fs, sensed_fs, retimed) if retimed else N
        budget = Budget.of(self.kind, bps, fs, sensed_fs, n)
        receiver = self.receiver(budget.m, n)
        header = receiver.header(self.entry.name, leads, fs, sensed_fs)
        return replace(header, options=dict(self.options)), budget, receiver

    def receiver(self, m: int, n: int) -> Receiver:
        """For windows of `n` samples that send up to `m` rows. Most send a quarter of that, and defaults suit those."""
        if (m, n) not in self._receivers:
            entry, spec = self.entry, self.spec
            usual_spec = replace(spec, m=max(m // 4, min(m, 2 * (spec.ones or 0))))
            with noting_defaults() as taken:
                usual = restore(entry, usual_spec, self.checkpoint, self.options)
                tuned = {name: value for name, value in usual.settled_options.items() if name in entry.defaults}
                method = restore(entry, replace(spec, m=m), self.checkpoint, tuned | dict(self.options))
            self._receivers[m, n] = Receiver(method, self.kind, n, taken.retuned)
        return self._receivers[m, n]
