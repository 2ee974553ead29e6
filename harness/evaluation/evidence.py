"""What is seen of a user's method and metrics while a cell is scored: the files that they use, and their outputs."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

from torch import Tensor

from ...core.outputs import fixed_windows, outputs_of, same_outputs
from ...core.progress import log
from ...core.user_files import changes, is_ours, watching
from ..measures.own_metric import OwnMetric
from .cell import Cell

Evidence = list[tuple[dict[str, str], list[Tensor]]]  # for the method and then each metric, its files and outputs


def _subjects(cell: Cell, metrics: Sequence[OwnMetric]) -> Iterator[tuple[str, Any, Callable[[], list[Tensor]]]]:
    def of_metric(metric: OwnMetric) -> list[Tensor]:
        windows = fixed_windows(4, cell.spec.n)
        return [metric.loaded()(windows, 0.9 * windows.roll(1, 1)).float().nan_to_num(0, 0, 0)[:, None]]

    if not is_ours(cell.entry.cls):
        yield cell.entry.name, cell.entry.cls, lambda: outputs_of(cell.method())
    yield from ((metric.name, metric.reference, partial(of_metric, metric)) for metric in metrics)


def _tried(outputs: Callable[[], list[Tensor]]) -> list[Tensor]:
    try:
        return outputs()
    except Exception:  # a user's code may refuse a signal that is made up
        log.debug("The fixed windows could not be tried.", exc_info=True)
        return []


@contextmanager
def gathering(cell: Cell, metrics: Sequence[OwnMetric]) -> Iterator[Evidence]:
    """Yield a list, which holds the evidence once the cell has been scored inside."""
    evidence: Evidence = []
    with watching(cell.entry.cls):
        yield evidence
        for _, code, outputs in _subjects(cell, metrics):
            with watching(code) as project:
                made = _tried(outputs)
            evidence.append((dict(project.digests), made))


def doubt(evidence: Evidence, cell: Cell, metrics: Sequence[OwnMetric]) -> str:
    """Why the cell might score otherwise now, as a clause. Empty if nothing suggests that."""
    subjects = list(_subjects(cell, metrics))
    if len(subjects) != len(evidence):
        return "it is of another method"
    for (name, code, outputs), (files, then) in zip(subjects, evidence, strict=True):
        if reason := changes(files, code):
            return reason
        with watching(code):
            if not same_outputs(_tried(outputs), then):
                return f"{name} gives other outputs"
    return ""
