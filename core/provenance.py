"""What a checkpoint records of a method's training."""

from dataclasses import dataclass, field
from typing import Any


@dataclass
class Provenance:
    """How a method was trained. It travels in the checkpoint."""

    fs: float | None = None
    amplitude: float | None = None  # median peak-to-peak of a training window, in mV
    data: str = ""
    trained_on: list[dict[str, Any]] = field(default_factory=list)
    validated_on: list[dict[str, Any]] = field(default_factory=list)
    validation: dict[str, float] = field(default_factory=dict)
    command: str = ""
    seconds: float = 0.0  # by the clock
    key: str = ""  # a digest of the settings and the data, by which a rerun knows finished work
    code: dict[str, str] = field(default_factory=dict)  # only in format version 2: digests that are no longer compared
    files: dict[str, str] = field(default_factory=dict)  # digests of the user's files that were imported or opened
    version: str = ""  # of ecgcs
    device: str = ""  # that took the gradient steps, such as "cpu" or "cuda (NVIDIA A100)"
    channel: dict[str, Any] = field(default_factory=dict)  # the noise and rounding that it was trained through
    divergence: str = ""  # what went wrong, if the training diverged
    windows: int = 0  # how many the gradient steps saw; 0 if unknown
    cpu_seconds: float = 0.0
    curve: list[list[float]] = field(default_factory=list)  # windows, seconds and record SNR at each validation
    quick: bool = False  # `compare --quick` trained it, with a tenth of the budget

    @property
    def minutes(self) -> float:
        """The training's CPU minutes. On another device, or where those were not recorded, its minutes by the clock."""
        return (self.cpu_seconds if self.cpu_seconds and self.device in ("", "cpu") else self.seconds) / 60
