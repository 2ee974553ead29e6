"""Writing results and everything that is made from them into a folder."""

import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from ..core.errors import EcgcsError, require
from ..core.files import exclusive, remove_scratch, write_atomically
from ..core.progress import log
from .bibliography import bibliography
from .budgets import lossless_bits
from .comparison import Comparison
from .conditions import INDEX_FILE, result_folders, write_index
from .contents import Contents
from .figures import curves, main_figure, save_figure, save_for_print
from .formats import csv, markdown
from .merge import Merged, merge
from .metrics import Metric, chosen_metrics, offered
from .page import page
from .paper_table import (
    WITHOUT_BOOKTABS,
    captioned_latex,
    captioned_markdown,
    label_of,
    paper_csv,
    paper_latex,
    paper_markdown,
)
from .ranking import fine_print
from .readings import against_truth
from .results import TRACES_FILE, WINDOWS_FILE, Results
from .statistics import by_diagnosis, paired_differences, summarise
from .strip_figure import strip_figure
from .sweep import AXES, Choice, Sweep
from .sweep_figure import sweep_figures
from .sweep_page import Section, sweep_page
from .tensorboard_log import log_evaluation

_CONDITION_PAGE = "condition.html"  # the page of a folder's one condition, where report.html has other columns
# The files in paper/ are named one by one, since a user may keep a manuscript beside them.
_OUTPUTS = (
    TRACES_FILE,
    *("summary.csv", "pairs.csv", "patients.csv", "diagnoses.csv", "reader.csv"),
    *("table.md", "table.tex", "details.md", "report.html", _CONDITION_PAGE, "figures"),
    *(f"paper/{name}" for name in ("table.tex", "table.md", "table.csv", "figure.pdf", "strip.pdf", "references.bib")),
    *(f"paper/{name}_vs_{axis}.pdf" for name in ("prd", "prdn", "pcc") for axis in AXES),
    INDEX_FILE,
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
    folder = report_folder(folders, out, reference, data)
    return write_report(merge(folders, reference, data), folder, Choice(methods, metrics, rates))


def write_report(results: Results, folder: Path, choice: Choice) -> Results:
    contents = Contents.of(results, choice.methods, choice.metrics, choice.rates)
    with exclusive(folder):
        publish(results, folder, contents)
    return results


def report_conditions(
    folders: Sequence[str | Path],
    out: str | Path | None = None,
    reference: bool = False,
    methods: Sequence[str] = (),
    metrics: Sequence[str] = (),
    rates: Sequence[float] = (),
    data: str | None = None,
    columns: str | None = None,
    by_record: bool = False,
) -> pd.DataFrame:
    """As `report`, for results of any data, window lengths and channels. Returns the rows of summary.csv.

    Args:
        columns: What runs along the table's columns and the figure's horizontal axis: "rate", "cr", "data", "record",
            "n", "noise_snr", "bits" or "packet_loss". By default the rate, or with one rate the first that varies.
        by_record: Give each record rows of its own.
    """
    folder, merged = report_folder(folders, out, reference, data), Merged(folders, reference, data)
    return write_sweep(merged, folder, Choice(methods, metrics, rates, columns, by_record)).summary


def write_sweep(merged: Merged, folder: Path, choice: Choice) -> Sweep:
    sweep = Sweep(merged, choice)
    with exclusive(folder):
        publish_sweep(sweep, merged, folder)
    return sweep


def report_folder(folders: Sequence[str | Path], out: str | Path | None, reference: bool, data: str | None) -> Path:
    require(out or len(folders) + reference < 2, "A merged report needs a folder of its own. Pass --out.")
    return Path(out or (folders[0] if folders else f"results/reference-{data or 'wide'}"))


def store(results: Results, folder: Path) -> None:
    """Save the results in a folder whose lock the caller holds. Other results there are set aside."""
    set_aside(folder, _our_outputs(folder), keep=not _supersedes(results, folder))
    results.save(folder)


def _patients_file(folder: Path) -> str:
    """`folder` may hold the user's recordings, and with them their own patients.csv."""
    if (path := folder / "patients.csv").is_file():
        with path.open("rb") as file:
            return path.name if file.readline(100).startswith(b"method,sensing,") else "patient_scores.csv"
    return path.name


def _our_outputs(folder: Path) -> list[str]:
    return [_patients_file(folder) if name == "patients.csv" else name for name in _OUTPUTS]


def _write(folder: Path, texts: Mapping[str, str]) -> None:
    for name, text in texts.items():
        write_atomically(folder / name, text)


def _write_scores(contents: Contents, folder: Path) -> None:
    """The CSV files, which have all stored rows."""
    results = contents.stored
    is_whole = contents.results is results
    tables = {
        "summary.csv": contents.comparison.summary if is_whole else summarise(results),
        "pairs.csv": contents.pairs if is_whole else paired_differences(results),
        _patients_file(folder): results.patients,
        "diagnoses.csv": by_diagnosis(results),
    }
    (folder / "reader.csv").unlink(missing_ok=True)
    if len(results.strips):
        tables["reader.csv"] = against_truth(results.strips, results.protocol["data"])
    _write(folder, {name: csv(table) for name, table in tables.items()})


def pages_of(sweep: Sweep) -> dict[str, str]:
    """By each condition in words, the path of its own page."""
    several = len(sweep.conditions) > 1
    return {
        str(one): f"{one.folder.as_posix()}/report.html" if several else _CONDITION_PAGE for one in sweep.conditions
    }


def publish_sweep(sweep: Sweep, every: Iterable[Results], folder: Path) -> None:
    """Write the sweep's report, and the results and page of `every` condition. The caller holds the folder's lock."""
    several, links = len(sweep.conditions) > 1, pages_of(sweep)
    if several:
        held = {path.name for path in result_folders(folder)} <= {one.folder.name for one in sweep.conditions}
        set_aside(folder, _our_outputs(folder), keep=not held)
    for condition, summary, results in zip(sweep.conditions, sweep.summaries, every, strict=True):
        path = Path(links[str(condition)])
        comparison = Comparison(summary, results.protocol)
        contents = Contents(results, comparison, chosen_metrics(comparison), results)
        store(results, folder / path.parent)
        _write_scores(contents, folder / path.parent)
        write_atomically(folder / path, page(contents, [*contents.main(), *contents.details()]))
    if several:
        _write(folder, {"summary.csv": csv(sweep.summary), "pairs.csv": csv(sweep.pairs)})
        write_index(folder, sweep.conditions)
    table, caption, section = sweep.table, sweep.caption, Section("", sweep, links)
    latex = captioned_latex(table, caption, label_of(caption, table, sweep.entrants, str(folder.resolve())))
    texts = {
        "table.md": markdown(sweep.in_words()),
        "table.tex": WITHOUT_BOOKTABS + latex,
        "report.html": sweep_page("ECG compressed sensing", [section]),
        "paper/table.tex": latex,
        "paper/table.md": captioned_markdown(table, caption),
        "paper/table.csv": csv(sweep.sheet()),
        "paper/references.bib": bibliography((one.base_method for one in sweep.entrants), caption.databases),
    }
    _write(folder, texts)
    _remove_figures(folder, offered(sweep.together).values())
    for index, (metric, figure) in enumerate(sweep_figures(sweep)):
        name = f"{_file_name(metric)}_vs_{sweep.along}" if index else "figure"
        save_for_print(figure, folder / "paper" / f"{name}.pdf")


def publish(results: Results, folder: Path, contents: Contents | None = None) -> None:
    """Write into a folder whose lock the caller holds."""
    store(results, folder)
    (folder / _CONDITION_PAGE).unlink(missing_ok=True)
    contents = contents or Contents.of(results)
    _write_scores(contents, folder)
    comparison, ranking, details = contents.comparison, contents.ranking(), contents.details()
    note = " ".join([ranking.note, *fine_print(comparison)])
    in_full = replace(ranking, title=f"{ranking.title} on {comparison.subject()}", note=note)
    shown = [in_full, *(contents.differences() if comparison.one_group else []), *contents.beside_ranking()]
    shown, main = [*shown, *contents.by_database(), *contents.failures()], contents.main()
    printed = contents.in_paper.comparison
    table = ranking if printed is comparison else contents.in_paper.ranking()
    latex = paper_latex(printed, table, str(folder.resolve()))
    cited = [*(one.base_method for one in printed.entrants), *["inception-lstm"] * bool(printed.published)]
    texts = {
        "table.md": "\n".join(map(markdown, [*shown, *main])),
        "table.tex": WITHOUT_BOOKTABS + latex,
        "details.md": "\n".join(map(markdown, details)),
        "report.html": page(contents, [*main, *details]),
        "paper/table.tex": latex,
        "paper/table.md": paper_markdown(printed, table),
        "paper/table.csv": paper_csv(printed, contents.metrics),
        "paper/references.bib": bibliography(cited, comparison.databases),
    }
    _write(folder, texts)
    figures = _save_figures(contents, folder)
    log_evaluation(folder / "tensorboard" / "evaluation", [*shown, *main, *details], figures)


def _file_name(metric: Metric) -> str:
    return re.sub(r"\W", "_", metric.name)


def _remove_figures(folder: Path, metrics: Iterable[Metric]) -> None:
    """This report may lack a figure that an earlier one had."""
    names = [f"{_file_name(metric)}_vs_{axis}" for metric in metrics for axis in (*AXES, "time")]
    stale = [f"figures/{name}.{kind}" for name in names for kind in ("png", "pdf")]
    for name in (*stale, *(f"paper/{name}.pdf" for name in ("strip", *names))):
        (folder / name).unlink(missing_ok=True)


def _save_figures(contents: Contents, folder: Path) -> dict[str, Figure]:
    """Returns those of the folder `figures`. Where `curves` gives none, nothing else is drawn either."""
    comparison, lossless = contents.comparison, lossless_bits(contents.results)

    def name_of(metric: Metric) -> str:
        return _file_name(metric) + ("_vs_bits" if comparison.at_budgets else "_vs_rate")

    _remove_figures(folder, offered(comparison).values())
    if figures := curves(comparison.summary, comparison.protocol | {"lossless": lossless}):
        others = [metric for metric in contents.scores if metric.name != "snr"]
        figures |= {name_of(metric): main_figure(comparison, metric, lossless=lossless) for metric in others}
        for name, figure in figures.items():
            save_figure(figure, folder / "figures" / name)
        in_paper = {name_of(metric): metric for metric in others if metric != contents.plotted}
        for name, metric in (in_paper | {"figure": contents.plotted}).items():
            in_column = main_figure(contents.in_paper.comparison, metric, in_column=True, lossless=lossless)
            save_for_print(in_column, folder / "paper" / f"{name}.pdf")
        if strip := strip_figure(contents.in_paper.comparison, contents.results):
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
