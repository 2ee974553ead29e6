"""One cell of an evaluation: a method with its weights, at one sensing rate or bit budget, over one channel."""

import math
from dataclasses import asdict, dataclass
from typing import Any

from ...core.checkpoints.format import Checkpoint, digest
from ...core.method import Method
from ...core.sensing import Spec
from ...device.channel import Channel
from ...device.layouts import REFERENCES
from ...reports.patients import NO_SENSING
from ..compression.stream_model import StreamModel
from ..grid import describe
from ..registry import Entry, as_primitives
from ..store import restore
from .outside import Estimates


@dataclass(frozen=True, eq=False)
class Cell:
    """All that a worker needs besides the signals.

    Attributes:
        spec: At a bit budget, its M is the most measurements that a window may send.
        rate: The sensing rate as the user typed it; None at a bit budget.
        bps: The budget in bits per sample; None at a sensing rate.
        fold: Names the signals that the cell scores.
        weights: The shipped set that the checkpoint comes from, if any.
        label: Its row's name, if that is not the method's.
        estimates: What another program made of the measurements, in place of a decoder.
    """

    entry: Entry
    spec: Spec
    options: dict[str, Any]
    checkpoint: Checkpoint | None
    channel: Channel
    rate: float | None = None
    bps: float | None = None
    fold: int = 0
    weights: str = ""
    device: str = "cpu"
    label: str = ""
    estimates: Estimates | None = None

    @property
    def name(self) -> str:
        return self.label or self.entry.name

    @property
    def names(self) -> dict[str, Any]:
        """What names the cell in every table of the results. At a bit budget no one M holds, so `m` is 0."""
        return {
            "method": self.name,
            "sensing": NO_SENSING if self.entry.name in REFERENCES else self.spec.sensing,
            "m": 0 if self.bps else self.spec.m,
            "seed": self.spec.seed,
            "bps": self.bps or math.nan,
        }

    @property
    def title(self) -> str:
        title = describe(self.name, self.spec)
        return title if self.bps is None else title.replace(f"rate {self.spec.rate:.3g}", f"{self.bps:g} bps")

    def method(self, spec: Spec | None = None) -> Method:
        return restore(self.entry, spec or self.spec, self.checkpoint, self.options).to(self.device)

    def stream_model(self) -> StreamModel:
        return StreamModel(self.entry, self.spec, self.checkpoint, self.options)

    @property
    def digest(self) -> str:
        """Changes with the settings or the weights."""
        weights = self.checkpoint and (self.checkpoint.options, digest(self.checkpoint.state))
        settings = asdict(self.spec), self.bps, as_primitives(self.options), asdict(self.channel), self.device
        return digest(self.entry.name, settings, weights, *[self.estimates.digest] if self.estimates else ())
