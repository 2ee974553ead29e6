"""Which cells an evaluation has, and which weights each uses."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from ...core.errors import EcgcsError, UnsupportedError, require
from ...core.progress import log
from ...core.sensing import RATES, Spec
from ...datamodules.datamodule import ECGDataModule
from ...device.budget import Budget, check_bps
from ...device.channel import Channel
from ...device.layouts import REFERENCES
from ...device.rate_control import N
from ...device.reference_methods import needs_budget
from ...device.stream_link import kind_of
from ..compression.streaming import DEFAULT_METHOD, default_weights
from ..grid import Grid, describe
from ..registry import Entry, method_names
from ..store import MissingWeightsError, ModelStore, needed_checkpoint
from .cell import Cell

HEADLINE = ("beat-adaptive", "window-gmm", "inception-lstm", "sdae", "csnet", "cae", "pca", "dct", "pnp-gmm", "bsbl-bo")
# The defaults on `wide` and the databases that it adds.
WIDE_HEADLINE = (HEADLINE[0], "strip-net", *HEADLINE[1:], "ista-net", "tcsso")
WIDE_RATES = RATES[:4]


def plan(grid: Grid, store: ModelStore, channel: Channel, data: ECGDataModule, skipped: dict[str, str]) -> list[Cell]:
    """The cells that can run. The others go into `skipped`, with the reason.

    What the grid leaves open comes from the run's models, or else is the headline methods at the data's rates.
    """
    in_run = store.checkpoints if store.run else []
    names = list(dict.fromkeys(checkpoint.method for checkpoint in in_run))
    for name in names if not grid.methods else []:
        if name not in method_names():  # a checkpoint never says which code to import
            skipped[name] = "It is not built in. Name its class with --method FILE.py:CLASS."
    headline, rates = (WIDE_HEADLINE, WIDE_RATES) if data.source.wide else (HEADLINE, RATES)
    cells, shipped = [], ModelStore(None, store.weights)
    for entry in grid.entries([name for name in names if name not in skipped] if in_run else headline):
        source, weights, options = store, "", grid.options_of(entry)
        if entry.cls.needs_training and not (store.run and store.holds(entry)):
            if store.run:
                log.info("%s is not in %s, so the shipped weights are used.", entry.name, store.run)
            source, weights = shipped, shipped.set_for(entry) or ""
        for spec in dict.fromkeys(_specs(grid, entry, store, rates)):
            try:
                if entry.name in REFERENCES:
                    raise needs_budget(entry.name)
                if channel.packet_loss and not entry.cls.takes_lost_measurements:
                    raise UnsupportedError("Its decoder needs every measurement, so it cannot take --packet-loss.")
                checkpoint = needed_checkpoint(entry, spec, source, data.data)
                cell = Cell(entry, spec, options, checkpoint, channel, grid.rate_of(spec), weights=weights)
                _check(cell)
                cells.append(cell)
            except (UnsupportedError, MissingWeightsError) as reason:
                skipped[describe(entry.name, spec)] = str(reason)
    lengths = sorted({cell.spec.n for cell in cells})
    require(len(lengths) < 2, f"The models have different window lengths, {lengths}. Choose one with --n.")
    return cells


def plan_streams(
    grid: Grid,
    store: ModelStore,
    channel: Channel,
    data: ECGDataModule,
    budgets: Sequence[float],
    skipped: dict[str, str],
) -> list[Cell]:
    """As `plan`, at budgets in bits. By default: the run's methods, or else that of `compress`, and the references."""
    require(
        not (grid.rates or grid.m or channel.bits),
        "--bps picks M and the step itself. Drop it, or --rate, --m and --bits.",
    )
    require(
        not channel.packet_loss and channel.noise_on == "signal",
        "A stream's lost packet is a gap, and its bits take no noise. Drop --packet-loss and --noise-on, or --bps.",
    )
    for bps in budgets:
        check_bps(bps)
    names = [c.method for c in store.checkpoints if c.method in method_names()] if store.run else [DEFAULT_METHOD]
    cells: list[Cell] = []
    for entry in grid.entries([*names, *REFERENCES]):
        own = store.run and store.holds(entry)
        source = store if own else ModelStore(None, store.weights or default_weights(entry))
        weights = entry.cls.needs_training and source.set_for(entry)
        for spec in [Spec(N, N, "learned")] if entry.name in REFERENCES else grid.specs(entry, [1]):
            try:
                kind = kind_of(entry.name, entry.cls, spec)
                for bps in {round(bps * N): bps for bps in budgets}.values():
                    sized = replace(spec, m=Budget.of(kind, bps).m)
                    checkpoint = needed_checkpoint(entry, sized, source, data.data)
                    cell = Cell(
                        entry, sized, grid.options_of(entry), checkpoint, channel, bps=bps, weights=weights or ""
                    )
                    _check(cell)
                    cells.append(cell)
            except (UnsupportedError, MissingWeightsError) as reason:
                skipped[f"{entry.name}, {spec.sensing}"] = str(reason)
    return cells


def _check(cell: Cell) -> None:
    """Raise our own errors before any work starts. Any other belongs to the cell, which will fail with it alone."""
    try:
        cell.entry.build(cell.spec, cell.options)
    except EcgcsError:
        raise
    except Exception:
        log.debug("Building %s failed.", cell.entry.name, exc_info=True)


def _specs(grid: Grid, entry: Entry, store: ModelStore, rates: Sequence[float]) -> Iterator[Spec]:
    if not store.run:
        yield from grid.specs(entry, rates)
        return
    trained = [c for c in store.checkpoints if grid.n in (None, c.spec.n)] or store.checkpoints
    own = [checkpoint.spec for checkpoint in trained if checkpoint.method == entry.name]
    others = [replace(c.spec, sensing=entry.cls.sensing_kinds[0]) for c in trained]
    for like in sorted(own or others, key=lambda spec: (spec.m, spec.sensing, spec.seed)):
        yield from grid.specs(entry, (), like)
