"""Scoring several conditions, one after the other, and writing one report of them all."""

from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from ...core.errors import require
from ...core.files import exclusive
from ...core.progress import log
from ...reports.conditions import Condition
from ...reports.contents import Contents
from ...reports.merge import Merged
from ...reports.output import publish, publish_sweep
from ...reports.sweep import Choice, Sweep
from ...reports.sweep_page import Section
from .planning import why_nothing
from .run import Case, Evaluator, NothingScoredError


class SweepOutcome(NamedTuple):
    """`skipped` and `failed` map a cell, with its condition, to the reason."""

    section: Section
    skipped: dict[str, str]
    failed: dict[str, str]


def evaluate_cases(
    evaluator: Evaluator, cases: Iterable[Case], out: Path, choice: Choice, cache: Path | None = None
) -> SweepOutcome:
    """Only one condition's windows are in memory at a time. A condition in which nothing can run stops no other.

    `cache` is the folder for finished cells; by default one in `out`.
    """
    folders, skipped, failed = list[Path](), dict[str, str](), dict[str, str]()
    with exclusive(out):
        for case in cases:
            n = case.rows[0].grid.n
            channel = Condition("", 0, **vars(case.channel)).channel_words()
            name = ", ".join([case.data.name, *[f"N = {n}"] * bool(n), *channel])
            log.info("Scoring on %s.", name)
            try:
                outcome = evaluator.run(case, out, cache or out / "cells")
                folders.append(out / Condition.of(outcome.results.protocol).folder)
                reasons = outcome.skipped, outcome.failed
            except NothingScoredError as nothing:
                reasons = nothing.skipped, nothing.failed
            for every, own in zip((skipped, failed), reasons, strict=True):
                every |= {f"{cell}; {name}": reason for cell, reason in own.items()}
        require(folders, why_nothing(failed or skipped))
        merged = Merged(list(dict.fromkeys(folders)))
        sweep = Sweep(merged, choice)
        sweep.reasons = skipped | failed
        if len(merged) > 1 or not choice.is_plain:
            return SweepOutcome(publish_sweep(sweep, merged, out), skipped, failed)
        (results,) = merged
        publish(results, out, Contents.of(results, choice.methods, choice.metrics, choice.rates))
        return SweepOutcome(Section("", sweep, {str(sweep.conditions[0]): "report.html"}), skipped, failed)
