"""Scoring several conditions, one after the other, and writing one report of them all."""

from collections.abc import Iterable
from dataclasses import asdict
from pathlib import Path
from typing import NamedTuple

from ...core.checkpoints.format import digest
from ...core.errors import require
from ...core.files import exclusive, write_atomically
from ...core.progress import log
from ...reports.conditions import Condition
from ...reports.contents import Contents
from ...reports.merge import Merged
from ...reports.output import pages_of, publish, publish_sweep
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
    folders, keys, is_new = list[Path](), list[object](), False
    skipped, failed = dict[str, str](), dict[str, str]()
    with exclusive(out):
        for case in cases:
            n = case.rows[0].grid.n
            channel = Condition("", 0, **vars(case.channel)).channel_words()
            name = ", ".join([case.data.name, *[f"N = {n}"] * bool(n), *channel])
            log.info("Scoring on %s.", name)
            try:
                outcome = evaluator.run(case, out, cache or out / "cells")
                folders.append(out / Condition.of(outcome.results.protocol).folder)
                keys += outcome.results.cells[["method", "rate", "key"]].to_numpy(str).tolist()
                is_new |= outcome.reused < len(outcome.results.cells)
                reasons = outcome.skipped, outcome.failed
            except NothingScoredError as nothing:
                reasons = nothing.skipped, nothing.failed
            for every, own in zip((skipped, failed), reasons, strict=True):
                every |= {f"{cell}; {name}": reason for cell, reason in own.items()}
        require(folders, why_nothing(failed or skipped))
        merged = Merged(list(dict.fromkeys(folders)))
        sweep = Sweep(merged, choice)
        sweep.reasons = skipped | failed
        is_plain, stamp = len(merged) == 1 and choice.is_plain, out / ".reported"
        work = digest(keys, asdict(choice), sweep.reasons)
        if is_new or not (stamp.is_file() and stamp.read_text() == _state(out, work)):
            if is_plain:
                (results,) = merged
                publish(results, out, Contents.of(results, choice.methods, choice.metrics, choice.rates))
            else:
                publish_sweep(sweep, merged, out)
            write_atomically(stamp, _state(out, work))
    links = {str(sweep.conditions[0]): "report.html"} if is_plain else pages_of(sweep)
    return SweepOutcome(Section("", sweep, links), skipped, failed)


def _state(out: Path, work: str) -> str:
    """Changes with what is to be reported, and with any file of the report, which is then written again."""
    files = [*out.glob("*.*"), *out.glob("paper/*"), *out.glob("conditions/*/report.html")]
    return digest(
        work, [(str(path.relative_to(out)), path.stat().st_mtime_ns) for path in sorted(files) if path.name[0] != "."]
    )
