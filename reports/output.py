"""Writing results and everything that is made from them into a folder."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from pathlib import Path

from matplotlib.figure import Figure

from ..core.errors import EcgcsError
from ..core.files import exclusive, remove_scratch, write_atomically
from ..core.progress import log
from .bibliography import bibliography
from .budgets import lossless_bits
from .contents import Contents
from .figures import curves, main_figure, save_figure, save_for_print
from .formats import csv, markdown
from .merge import merge
from .metrics import Metric, offered
from .page import page
from .paper_table import WITHOUT_BOOKTABS, paper_csv, paper_latex, paper_markdown
from .ranking import fine_print
from .results import TRACES_FILE, WINDOWS_FILE, Results
from .statistics import by_diagnosis, paired_differences, summarise
from .strip_figure import strip_figure
from .tensorboard_log import log_evaluation

# The files in paper/ are named one by one, since a user may keep a manuscript beside them.
_OUTPUTS = (
    TRACES_FILE,
    *("summary.csv", "pairs.csv", "patients.csv", "diagnoses.csv"),
    *("table.md", "table.tex", "details.md", "report.html", "figures"),
    *(f"paper/{name}" for name in ("table.tex", "table.md", "table.csv", "figure.pdf", "strip.pdf", "references.bib")),
    *(f"paper/{name}_vs_{axis}.pdf" for name in ("prd", "prdn", "pcc") for axis in ("rate", "bits")),
    WINDOWS_FILE,
)


def report(
    folders: Sequence[str | Path],
    out: str | Path | None = None,
    reference: bool = False,
    methods: Sequence[str] = (),
    metrics: Sequence[str] = (),
    rates: Sequence[float] = (),
    data: str | None = None,
) -> Results:
    """Rebuild the tables, figures and page from stored results, or merge several folders' into `out`.

    Args:
        folders: Folders that `evaluate` wrote.
        out: Where the report goes; by default the one folder itself, or without folders results/reference-DATA.
        reference: Add our own results on the folders' data, which ship with the package.
        methods: The rows of the tables and figures; by default all. The stored results and CSV files keep all rows.
        metrics: The columns of the main table; by default "prd", "snr", "pcc" and the user's own.
        rates: The sensing rates, or bit budgets, of the tables and figures; by default all.
        data: Without folders, the data whose reference is shown, such as "mitdb"; by default "wide".
    """
    if out is None and len(folders) + reference > 1:
        raise EcgcsError("A merged report needs a folder of its own. Pass --out.")
    results = merge(folders, reference, data)
    folder = report_folder(results, folders, out)
    contents = Contents.of(results, methods, metrics, rates)
    with exclusive(folder):
        publish(results, folder, contents)
    return results


def report_folder(results: Results, folders: Sequence[str | Path], out: str | Path | None) -> Path:
    return Path(out or (folders[0] if folders else f"results/reference-{results.protocol['data']}"))


def publish(results: Results, folder: Path, contents: Contents | None = None) -> None:
    """Write into a folder whose lock the caller holds."""
    set_aside(folder, _OUTPUTS, keep=not _supersedes(results, folder))
    results.save(folder)
    contents = contents or Contents.of(results)
    is_whole = contents.results is results
    comparison, ranking, details = contents.comparison, contents.ranking(), contents.details()
    note = " ".join([ranking.note, *fine_print(comparison)])
    in_full = replace(ranking, title=f"{ranking.title} on {comparison.subject()}", note=note)
    shown = [in_full, *(contents.differences() if comparison.one_group else []), *contents.beside_ranking()]
    shown, main = [*shown, *contents.by_database(), *contents.failures()], contents.main()
    latex = paper_latex(comparison, ranking, str(folder.resolve()))
    cited = [*contents.results.cells["method"], *["inception-lstm"] * bool(comparison.published)]
    texts = {
        "summary.csv": csv(comparison.summary if is_whole else summarise(results)),
        "pairs.csv": csv(contents.pairs if is_whole else paired_differences(results)),
        "patients.csv": csv(results.patients),
        "diagnoses.csv": csv(by_diagnosis(results)),
        "table.md": "\n".join(map(markdown, [*shown, *main])),
        "table.tex": WITHOUT_BOOKTABS + latex,
        "details.md": "\n".join(map(markdown, details)),
        "report.html": page(contents, [*main, *details]),
        "paper/table.tex": latex,
        "paper/table.md": paper_markdown(comparison, ranking),
        "paper/table.csv": paper_csv(comparison, contents.metrics),
        "paper/references.bib": bibliography(cited, comparison.databases),
    }
    for name, text in texts.items():
        write_atomically(folder / name, text)
    figures = _save_figures(contents, folder)
    log_evaluation(folder / "tensorboard" / "evaluation", [*shown, *main, *details], figures)


def _save_figures(contents: Contents, folder: Path) -> dict[str, Figure]:
    """Returns those of the folder `figures`. Where `curves` gives none, nothing else is drawn either."""
    comparison, lossless = contents.comparison, lossless_bits(contents.results)

    def name_of(metric: Metric) -> str:
        return re.sub(r"\W", "_", metric.name) + ("_vs_bits" if comparison.at_budgets else "_vs_rate")

    # This report may lack a figure that an earlier one had.
    names = [name_of(metric) for metric in offered(comparison).values() if metric.name != "snr"]
    stale = [path for name in ("snr_vs_*", *names) for path in folder.glob(f"figures/{name}.p[nd][gf]")]
    for earlier in [*stale, *(folder / "paper" / f"{name}.pdf" for name in ("strip", *names))]:
        earlier.unlink(missing_ok=True)
    if figures := curves(comparison.summary, comparison.protocol | {"lossless": lossless}):
        others = [metric for metric in contents.scores if metric.name != "snr"]
        figures |= {name_of(metric): main_figure(comparison, metric, lossless=lossless) for metric in others}
        for name, figure in figures.items():
            save_figure(figure, folder / "figures" / name)
        in_paper = {name_of(metric): metric for metric in others if metric != contents.plotted}
        for name, metric in (in_paper | {"figure": contents.plotted}).items():
            in_column = main_figure(comparison, metric, in_column=True, lossless=lossless)
            save_for_print(in_column, folder / "paper" / f"{name}.pdf")
        if strip := strip_figure(comparison, contents.results):
            save_for_print(strip, folder / "paper" / "strip.pdf")
    return figures


def set_aside(folder: Path, names: Sequence[str], keep: bool = True) -> None:
    """Clear away a killed run's scratch files, and with `keep` move the outputs `names` into a dated folder."""
    for place in (folder, folder / "figures", folder / "paper"):
        remove_scratch(place)
    if keep and (present := [name for name in names if (folder / name).exists()]):
        target = folder / "previous" / datetime.now().strftime("%Y%m%d-%H%M%S-%f")
        for name in present:
            (target / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).rename(target / name)
        log.warning("%s held other results. They are now in %s.", folder, target)


def _supersedes(results: Results, folder: Path) -> bool:
    """Whether `results` hold every cell that the folder's do."""
    with suppress(EcgcsError):
        return set(Results.load(folder).cells["key"]) <= set(results.cells["key"])
    return False
