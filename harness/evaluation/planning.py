"""Which cells an evaluation has, and which weights each uses."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import torch

from ...core.errors import EcgcsError, UnsupportedError, first_line, require, warn
from ...core.progress import log
from ...core.sensing import RATES, Spec
from ...datamodules.datamodule import ECGDataModule
from ...device.budget import Budget, check_bps
from ...device.channel import Channel
from ...device.layouts import REFERENCES
from ...device.rate_control import N
from ...device.reference_methods import needs_budget
from ...device.stream_link import kind_of
from ..compression.choice import DEFAULT_METHOD, default_weights
from ..grid import Grid, describe
from ..registry import Entry, method_names
from ..store import MissingWeightsError, ModelStore, needed_checkpoint
from .cell import Cell

HEADLINE = ("beat-adaptive", "window-gmm", "inception-lstm", "sdae", "csnet", "cae", "pca", "dct", "pnp-gmm", "bsbl-bo")
WIDE_HEADLINE = (HEADLINE[0], "strip-net", "unrolled", *HEADLINE[1:], "ista-net", "tcsso", "pnp-deep")
# The default methods and sensing rates, by the `grid` of the data's profile.
DEFAULT_GRIDS = {"mitdb": (HEADLINE, RATES), "wide": (WIDE_HEADLINE, RATES[:4]), "stress": (WIDE_HEADLINE, RATES[:2])}


@dataclass(frozen=True)
class Planner:
    """Turns a grid into cells, at the grid's sensing rates or at the bit budgets `bps`.

    What the grid leaves open comes from the run's models. Without a run, it is the default methods at the data's
    sensing rates, or at a budget the method of `compress`. The reference codecs join the defaults at a budget.

    Attributes:
        skipped: The cells that cannot run, each with the reason.
        label: The name of the cells' row, if that is not the method's.
    """

    grid: Grid
    data: ECGDataModule
    channel: Channel
    bps: Sequence[float] = ()
    device: str = "cpu"
    skipped: dict[str, str] = field(default_factory=dict)
    label: str = ""
    _kept_on_cpu: set[str] = field(default_factory=set)

    def __post_init__(self) -> None:
        try:
            torch.zeros(1, device=self.device).cpu()
        except Exception as error:  # each of torch's backends fails in its own way
            problem = f"The device '{self.device}' cannot be used here ({first_line(error)})"
            raise EcgcsError(f"{problem}. Pass --device cpu.") from error
        if self.bps:
            require(
                not (self.grid.rates or self.grid.m or self.channel.bits),
                "--bps picks M and the quantiser's step itself. Drop it, or drop --rate, --m and --bits.",
            )
            require(
                not self.channel.packet_loss and self.channel.noise_on == "signal",
                "With --bps, a lost packet is a gap in the signal, and bits take no noise. "
                "Drop --packet-loss and --noise-on, or drop --bps.",
            )
        for bps in self.bps:
            check_bps(bps)

    def cells(self, store: ModelStore) -> list[Cell]:
        """The cells that can run with the weights of `store`, or with shipped ones where that lacks a method."""
        cells: list[Cell] = []
        for entry in self.grid.entries(self._default_methods(store)):
            weights = self._weights_for(entry, store)
            for spec in dict.fromkeys(self._specs(entry, store)):
                try:
                    cells.extend(self._with_weights(cell, weights) for cell in self._sized(entry, spec))
                except (UnsupportedError, MissingWeightsError) as reason:
                    name = self.label or entry.name
                    title = f"{name}, {spec.sensing}" if self.bps else describe(name, spec)
                    self.skipped[title] = str(reason)
        lengths = sorted({cell.spec.n for cell in cells})
        require(len(lengths) < 2, f"The models have different window lengths, {lengths}. Choose one with --n.")
        self._warn_if_on_cpu(cells)
        return cells

    def could_run(self) -> bool:
        """Whether any cell can run once its model is trained."""
        for entry in self.grid.entries():
            for spec in self._specs(entry, ModelStore()):
                try:
                    entry.build(self._sized(entry, spec)[0].spec, self.grid.options_of(entry))
                    return True
                except UnsupportedError as reason:
                    self.skipped[describe(self.label or entry.name, spec)] = str(reason)
        return False

    def _default_methods(self, store: ModelStore) -> list[str]:
        names = [DEFAULT_METHOD] if self.bps else list(DEFAULT_GRIDS[self.data.profile.grid][0])
        if store.run:
            in_run, known = dict.fromkeys(checkpoint.method for checkpoint in store.checkpoints), method_names()
            names = [name for name in in_run if name in known]
            for name in in_run if not self.grid.methods else ():
                if name not in known:  # a checkpoint never says which code to import
                    self.skipped[name] = "It is not built in. Name its class with --method FILE.py:CLASS."
        return [*names, *REFERENCES] if self.bps else names

    def _weights_for(self, entry: Entry, store: ModelStore) -> ModelStore:
        """Where the method's weights come from."""
        if not entry.cls.needs_training or (store.run and store.holds(entry)):
            return store
        if store.run:
            log.info("%s is not in %s, so the shipped weights are used.", entry.name, store.run)
        return ModelStore(None, store.weights or (default_weights(entry) if self.bps else None))

    def _specs(self, entry: Entry, store: ModelStore) -> Iterator[Spec]:
        """At a bit budget their M is a placeholder, which `_sized` replaces."""
        grid = self.grid
        if self.bps:
            yield from [Spec(N, N, "learned")] if entry.name in REFERENCES else grid.specs(entry, [1])
        elif not store.run:
            yield from grid.specs(entry, DEFAULT_GRIDS[self.data.profile.grid][1])
        else:
            trained = [c for c in store.checkpoints if grid.n in (None, c.spec.n)] or store.checkpoints
            own = [checkpoint.spec for checkpoint in trained if checkpoint.method == entry.name]
            others = [replace(c.spec, sensing=entry.cls.sensing_kinds[0]) for c in trained]
            for like in sorted(own or others, key=lambda spec: (spec.m, spec.sensing, spec.seed)):
                yield from grid.specs(entry, (), like)

    def _sized(self, entry: Entry, spec: Spec) -> list[Cell]:
        """The cell at the spec's sensing rate, or one for each bit budget. They have no weights yet."""
        cell = Cell(entry, spec, self.grid.options_of(entry), None, self.channel, device=self.device, label=self.label)
        if self.bps:
            kind, budgets = kind_of(entry.name, entry.cls, spec), {round(bps * N): bps for bps in self.bps}.values()
            return [replace(cell, spec=replace(spec, m=Budget.of(kind, bps).m), bps=bps) for bps in budgets]
        if entry.name in REFERENCES:
            raise needs_budget(entry.name)
        if self.channel.packet_loss and not entry.cls.takes_lost_measurements:
            raise UnsupportedError("Its decoder needs every measurement, so it cannot take --packet-loss.")
        return [replace(cell, rate=self.grid.rate_of(spec))]

    def _with_weights(self, cell: Cell, store: ModelStore) -> Cell:
        """Raises our own errors before any work starts. Any other error makes this one cell fail later."""
        entry = cell.entry
        checkpoint = needed_checkpoint(entry, cell.spec, store, self.data.data)
        try:
            entry.build(cell.spec, cell.options)
        except EcgcsError:
            raise
        except Exception:
            log.debug("Building %s failed.", entry.name, exc_info=True)
        return replace(cell, checkpoint=checkpoint, weights=(checkpoint and store.set_for(entry)) or "")

    def _warn_if_on_cpu(self, cells: Sequence[Cell]) -> None:
        for entry in (cell.entry for cell in cells if torch.device(self.device).type != "cpu"):
            if not entry.cls.follows_device() and entry.name not in self._kept_on_cpu:
                self._kept_on_cpu.add(entry.name)
                warn(f"{entry.name} cannot run on {self.device}, so it stays on the CPU.")


def why_nothing(reasons: dict[str, str]) -> str:
    """The message for an evaluation that has no result, from each cell's reason."""
    cell, reason = next(iter(reasons.items()), ("", ""))
    others = f" ({len(reasons) - 1} more cells could not run either.)" if len(reasons) > 1 else ""
    return f"Nothing was scored. {cell}: {reason}{others}"
