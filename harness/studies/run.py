"""A study: a paper's tables, made by training each model once, scoring each table, and gathering what LaTeX needs."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from ...core.errors import EcgcsError
from ...core.files import exclusive, write_atomically
from ...core.progress import log
from ...reports.bibliography import joined_bibliography
from ...reports.sweep_page import Section, sweep_page
from ..evaluation.sweep import evaluate_cases
from ..executor import Executor, Failure
from .forecast import forecast
from .plan import Model, StudyTable

RESERVED = ("paper", "runs", "cells")  # the folders of a study that are not a table's


@dataclass
class Study:
    """`models` are those that the rows of the `tables` need, by their folder.

    Attributes:
        sections: After `run`, each table that could be made.
        skipped, failed: After `run`, the reason for each cell or table that is missing.
    """

    title: str
    out: Path
    executor: Executor
    overwrite: bool = False
    tables: list[StudyTable] = field(default_factory=list)
    models: dict[Path, Model] = field(default_factory=dict)
    sections: list[Section] = field(default_factory=list)
    skipped: dict[str, str] = field(default_factory=dict)
    failed: dict[str, str] = field(default_factory=dict)

    def run(self) -> None:
        with exclusive(self.out):
            left = [model for model in self.models.values() if self.overwrite or not model.is_trained()]
            log.info("%s", forecast(self.tables, left, len(self.models)))
            lost = self._train(left)
            for table in self.tables:
                try:
                    self._make(table, lost)
                except EcgcsError as error:
                    self.failed[f"table {table.name}"] = str(error)
            if self.sections:
                self._gather()

    def _train(self, models: Sequence[Model]) -> set[Path]:
        """Returns the folders of those that failed."""
        lost = set()
        for data in dict.fromkeys(model.regime.data for model in models):
            own = [model for model in models if model.regime.data is data]
            for index, outcome in self.executor.run([model.training() for model in own], data):
                if outcome:
                    lost.add(folder := own[index].folder)
                    self.failed[f"training {folder.name}"] = outcome.reason if isinstance(outcome, Failure) else outcome
        return lost

    def _make(self, table: StudyTable, lost: set[Path]) -> None:
        log.info("Table %s.", table.name)
        for name in _for_the_paper(self.out / table.name):  # the table may no longer have them all
            (self.out / "paper" / name).unlink(missing_ok=True)
        cases = (replace(case, rows=[row for row in case.rows if row.run not in lost]) for case in table.cases)
        kept, folder = [case for case in cases if case.rows], self.out / table.name
        outcome = evaluate_cases(table.evaluator, kept, folder, table.choice, self.out / "cells")
        links = {text: f"{table.name}/{path}" for text, path in outcome.section.links.items()}
        self.sections.append(Section(table.name, outcome.section.sweep, links))
        for every, own in ((self.skipped, outcome.skipped), (self.failed, outcome.failed)):
            every |= {f"{table.name}: {cell}": reason for cell, reason in own.items()}

    def _gather(self) -> None:
        """Table NAME gets the label tab:NAME, which no edit changes."""
        folders = [self.out / section.name for section in self.sections]
        for folder in folders:
            for name, path in _for_the_paper(folder).items():
                content = path.read_bytes()
                if path.suffix == ".tex":
                    content = re.sub(rb"(?<=\n\\label\{tab:)[^}]*", folder.name.encode(), content)
                write_atomically(self.out / "paper" / name, content)
        cited = [(folder / "paper/references.bib").read_text(encoding="utf-8") for folder in folders]
        write_atomically(self.out / "paper/references.bib", joined_bibliography(cited))
        write_atomically(self.out / "report.html", sweep_page(f"Study: {self.title}", self.sections))


def _for_the_paper(folder: Path) -> dict[str, Path]:
    """By its name in the study's folder `paper`, each table and figure of one table's report."""
    paper, name = folder / "paper", folder.name
    files = {f"{name}.{kind}": paper / f"table.{kind}" for kind in ("tex", "md", "csv")}
    files |= {f"{name}.pdf": paper / "figure.pdf", f"{name}-strip.pdf": paper / "strip.pdf"}
    files |= {f"{name}-{path.name}": path for path in paper.glob("*_vs_*.pdf")}
    return {name: path for name, path in files.items() if path.is_file()}
