"""`reproduce`: run a paper's experiments into a folder."""

import importlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from ..core.errors import EcgcsError, unknown
from ..core.files import exclusive
from ..core.progress import log
from ..datamodules.download import default_data_dir
from ..reports.formats import Table
from .notebook import Notebook

PAPERS = ("hua2022", "muduli2016", "unni2023", "zhang2013")


@dataclass(frozen=True)
class Reproduction:
    """`not_run` maps an experiment to the reason, which is most often missing data."""

    folder: Path
    tables: list[Table] = field(default_factory=list)
    not_run: dict[str, str] = field(default_factory=dict)


def reproduce(
    paper: str,
    out: str | Path | None = None,
    quick: bool = False,
    data_dir: str | Path | None = None,
    only: Sequence[str] | None = None,
) -> Reproduction:
    """Write each experiment's tables and figures into a folder of its name. Trained models are kept for a rerun."""
    if paper not in PAPERS:
        raise unknown("paper", paper, PAPERS)
    experiments = {run.__name__: run for run in importlib.import_module(f".{paper}", __package__).EXPERIMENTS}
    for name in only or ():
        if name not in experiments:
            raise unknown(f"{paper} experiment", name, experiments)
    outcome = Reproduction(Path(out or Path("results") / (paper + "-quick" * quick)))
    with exclusive(outcome.folder):
        book = Notebook(outcome.folder, quick, Path(data_dir) if data_dir else default_data_dir())
        for name in only or experiments:
            log.info("%s: %s", paper, name)
            try:
                experiments[name](book)
            except EcgcsError as error:
                outcome.not_run[name] = str(error)
            outcome.tables.extend(book.write(name))
    return outcome
