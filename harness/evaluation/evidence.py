"""What is seen of a user's method, metrics and reader while they run: the files that they use, and their outputs."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from functools import partial
from typing import Any

from torch import Tensor

from ...core.outputs import outputs_of, same_outputs
from ...core.progress import log
from ...core.user_files import changes, is_ours, watching
from ..measures.own_metric import OwnMetric
from ..measures.reader import Reader
from .cell import Cell

Evidence = list[tuple[dict[str, str], list[Tensor]]]  # for the method and then each function, its files and outputs
Functions = Sequence[OwnMetric | Reader]


def _subjects(cell: Cell | None, functions: Functions) -> Iterator[tuple[str, Any, Callable[[], list[Tensor]]]]:
    def of(function: OwnMetric | Reader) -> list[Tensor]:
        return [function.outputs() if isinstance(function, Reader) else function.outputs(cell.spec.n if cell else 256)]

    if cell and not is_ours(cell.entry.cls):
        yield cell.entry.name, cell.entry.cls, lambda: outputs_of(cell.method())
    yield from ((function.name, function.reference, partial(of, function)) for function in functions)


def _tried(outputs: Callable[[], list[Tensor]]) -> list[Tensor]:
    try:
        return outputs()
    except Exception:  # a user's code may refuse a signal that is made up
        log.debug("The fixed windows could not be tried.", exc_info=True)
        return []


@contextmanager
def gathering(cell: Cell | None, functions: Functions) -> Iterator[Evidence]:
    """Yield a list, which holds the evidence once the cell has been scored inside."""
    evidence: Evidence = []
    with watching(cell.entry.cls) if cell else nullcontext():
        yield evidence
        for _, code, outputs in _subjects(cell, functions):
            with watching(code) as project:
                made = _tried(outputs)
            evidence.append((dict(project.digests), made))


def doubt(evidence: Evidence, cell: Cell | None, functions: Functions) -> str:
    """Why the cell might score otherwise now, as a clause. Empty if nothing suggests that."""
    subjects = list(_subjects(cell, functions))
    if len(subjects) != len(evidence):
        return "it is of another method"
    for (name, code, outputs), (files, then) in zip(subjects, evidence, strict=True):
        if reason := changes(files, code):
            return reason
        with watching(code):
            if not same_outputs(_tried(outputs), then):
                return f"{name} gives other outputs"
    return ""
