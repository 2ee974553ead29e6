"""The folder paper/, the main table's rules, and the README's tables."""

import re
import shutil
import subprocess
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from ecgcs.datamodules import ECGDataModule
from ecgcs.harness import Grid, evaluate
from ecgcs.harness.catalogue import BUILT_IN
from ecgcs.reports import bibliography
from ecgcs.reports.comparison import Comparison
from ecgcs.reports.failures import invented_sentence
from ecgcs.reports.figures import styles
from ecgcs.reports.metrics import chosen_metrics
from ecgcs.reports.paper_table import paper_latex
from ecgcs.reports.ranking import ranking, standing
from ecgcs.reports.readings import against_truth
from ecgcs.reports.reference import load_reference, reference_for
from ecgcs.reports.statistics import summarise
from tests.support import ROOT, summary, write_patients

RATES = [0.05, 0.1, 0.2, 0.3]
RECORD_COLUMNS = ["record_prd", "record_snr", "record_pcc"]


def largest_error(original, estimate):
    return (original - estimate).abs().amax(1)


@pytest.fixture(scope="module")
def results(tmp_path_factory, ecg):
    """Three patients of unequal length, three methods, four rates and two seeds, scored as on `wide`."""
    folder = tmp_path_factory.mktemp("own")
    write_patients(folder, ecg, 3, 1024)
    write_patients(folder, ecg, 1, 2048)
    grid = Grid(["dct", "omp", "sp"], RATES, seeds=[0, 1])
    found = evaluate(grid, ECGDataModule(folder, split="all"), metrics=[largest_error]).results
    return replace(found, protocol=found.protocol | {"headline": "record_snr"})


@pytest.fixture
def stored(results):
    results.save(Path("r"))
    return Path("r")


@pytest.fixture(scope="module")
def reference():
    shipped = load_reference()
    return summarise(shipped), shipped.protocol


def figures(text):
    return re.findall(r"-?\d+\.\d+", text.replace("$-$", "-"))


def compiled(table, references):
    """The log of a two-column article. It has no graphicx, with which a table that is too wide would shrink."""
    if not (shutil.which("pdflatex") and shutil.which("bibtex")):
        pytest.skip("needs pdflatex and bibtex")
    Path("table.tex").write_text(table, encoding="utf-8")
    Path("references.bib").write_text(references, encoding="utf-8")
    Path("article.tex").write_text(
        r"\documentclass[twocolumn]{article}\usepackage{booktabs}\begin{document}"
        r"\input{table}\nocite{*}\bibliographystyle{plain}\bibliography{references}\end{document}"
    )
    latex = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "article"]
    for command in (latex, ["bibtex", "article"], latex, latex):
        done = subprocess.run(command, capture_output=True, text=True, errors="replace")
        assert done.returncode == 0, done.stdout[-800:]
    return done.stdout


@pytest.mark.parametrize("with_seeds", [[0.1], RATES])
def test_the_wide_table_and_its_references_compile_in_two_columns_with_no_overfull_box(reference, with_seeds):
    """With two rows of a user's. Every cell is filled, and there are SDs at one rate or at all."""
    rows, protocol = reference
    rows = pd.concat([rows, *(rows.query("method == 'pca'").assign(method=name) for name in "ab")], ignore_index=True)
    sds = {f"{name}_seed_sd": np.where(rows["rate"].isin(with_seeds), 0.12, np.nan) for name in RECORD_COLUMNS}
    rows = rows.assign(record_pcc=rows["record_pcc"].fillna(0.9), **sds)
    comparison = Comparison(rows, protocol)
    table = paper_latex(comparison, ranking(comparison, chosen_metrics(comparison)))
    log = compiled(table, bibliography.bibliography(rows["method"], comparison.databases))
    assert "Overfull" not in log and "undefined" not in log and "Float too large" not in log
    assert table.count(r"\caption") == table.count(r"\toprule") == 1
    caption = re.search(r"\\caption\{(.*)\}", table)[1]
    assert len(re.findall(r"\.( |$)", caption)) == 2 and len(caption.split()) < 60 and "--" not in caption


def test_every_source_has_an_entry_and_every_published_method_a_source():
    databases = " ".join(bibliography._DATABASES.values()).split()
    keys = re.findall(r"@\w+\{(\w+),", bibliography.bibliography([*BUILT_IN, "pnp-deep"], databases))
    assert sorted(keys) == sorted([*bibliography._METHODS, *bibliography._DATABASES])
    assert {name for name in BUILT_IN if not bibliography.method_keys(name)} == {"pca", "dct", "lmmse"} & {*BUILT_IN}
    assert re.findall(r"@\w+\{(\w+),", bibliography.bibliography(["sdae (b)", "mine"], ["own"])) == [
        "ecgcs",
        "muduli2016",
    ]


def test_the_papers_tables_hold_the_figures_of_the_summary(stored, cli):
    out = cli(f"report {stored}").out
    assert all(word in out for word in ("PRDN %", "SNR dB", "PCC", "largest_error")) and out.isascii()
    assert max(map(len, out.splitlines())) <= 80
    rows, sheet = (
        summary(stored).set_index(["method", "rate"]),
        pd.read_csv(stored / "paper/table.csv", index_col="method"),
    )
    columns = dict(zip(["prdn", "snr", "pcc", "largest_error"], [*RECORD_COLUMNS, "largest_error"], strict=True))
    latex, markdown = ((stored / "paper" / name).read_text("utf-8") for name in ("table.tex", "table.md"))
    assert latex.count(r"\toprule") == 2  # sixteen columns take two blocks, with each row's SDs in a line below it
    cells = [(rate, name, column) for rate in RATES for name, column in columns.items()]
    for method in ("dct", "omp", "sp"):
        blocks = re.findall(rf"^{method}\b(.*)\n(.*)", latex, re.MULTILINE)
        means, sds = (figures(" ".join(lines)) for lines in zip(*blocks, strict=True))
        for shown, ending, short in ((means, "", ""), (sds, "_seed_sd", "_sd")):
            for text, (rate, name, column) in zip(shown, cells, strict=True):
                rounding = 0.51 * 10 ** -len(text.partition(".")[2])
                assert float(text) == pytest.approx(rows.loc[(method, rate), column + ending], abs=rounding)
                assert float(text) == sheet.loc[method, f"{name}_{rate}{short}"]
        in_markdown = figures(re.search(rf"^\| {method} .*", markdown, re.MULTILINE)[0])
        assert (in_markdown[::2], in_markdown[1::2]) == (means, sds)


def test_prd_and_pcc_of_whole_records_weigh_patients_alike_and_agree_with_the_snr(results):
    row = summarise(results).query("method == 'omp' and rate == 0.2").iloc[0]
    leads = results.tracks.query("method == 'omp' and m == @row.m")
    assert row["record_pcc"] == pytest.approx(leads["record_pcc"].mean())
    assert row["record_prd"] == pytest.approx(np.exp(np.log(100 * 10 ** (-leads["record_snr"] / 20)).mean()))
    assert -20 * np.log10(row["record_prd"] / 100) == pytest.approx(row["record_snr"])
    assert row["record_snr_seed_sd"] == pytest.approx(leads.groupby("seed")["record_snr"].mean().std())
    windows = results.windows.query("method == 'omp' and m == @row.m")
    assert row["largest_error"] == pytest.approx(windows.groupby("patient")["largest_error"].mean().mean())
    assert row["worst_error"] == leads["worst_error"].max()


def test_method_and_metric_choose_rows_and_columns_and_lose_no_result(stored, cli, refused):
    (stored / "paper").mkdir()
    (stored / "paper/mine.tex").write_text("a manuscript")
    cli(f"report {stored} --method omp dct --metric largest_error SNR parameters")
    table = pd.read_csv(stored / "paper/table.csv")
    assert table["method"].tolist() == ["dct", "omp"] and table.columns[-1] == "parameters"
    assert list(table.columns[4:8]) == ["largest_error_0.05", "largest_error_0.05_sd", "snr_0.05", "snr_0.05_sd"]
    references = (stored / "paper/references.bib").read_text()
    assert "tropp2007" in references and "dai2009" not in references
    assert set(summary(stored)["method"]) == {"dct", "omp", "sp"} and (stored / "paper/mine.tex").is_file()
    assert "Did you mean 'omp'" in refused(f"report {stored} --method ompp")
    assert "prd, snr, pcc" in refused(f"report {stored} --metric psnr2")
    assert "hold no training_minutes" in refused(f"report {stored} --metric training_minutes")


def test_a_method_at_one_rate_is_ranked_at_that_rate(reference):
    rows, protocol = reference
    rivals = rows.query("data == 'wide' and rate == 0.1 and track == 'learned sensing, one window'")
    first, second = rivals["record_snr"].nlargest(2)
    mine = rivals.head(1).assign(method="mine", own=True, quick=True, record_snr=(first + second) / 2)
    comparison = Comparison(pd.concat([rows, mine]), protocol)
    assert comparison.groups["learned sensing, one window"][1].name == "mine"
    assert f"mine ranks 2 of {len(rivals) + 1}" in standing(comparison)[0]
    table = ranking(comparison, chosen_metrics(comparison, ["snr"]))
    name, *cells = table.rows[1]
    assert "quick" in table.legend[name.marks[-1]] and [str(cell) == "-" for cell in cells] == [True, False, True, True]


def test_methods_that_share_no_one_rate_are_ranked_two_by_two(results):
    rows = summarise(results).query("method == 'omp'").set_index("rate", drop=False)
    scores = {"low": {0.05: 9, 0.1: 12}, "high": {0.2: 15, 0.3: 16}, "all": {0.05: 8, 0.1: 11, 0.2: 17, 0.3: 20}}
    parts = [rows.loc[list(own)].assign(method=name, record_snr=list(own.values())) for name, own in scores.items()]
    comparison = Comparison(pd.concat(parts, ignore_index=True), results.protocol)
    assert [entrant.name for entrant in comparison.entrants] == ["low", "all", "high"]


def documented(data):
    """The command and the table's rows of a section of docs/results.md, and the README's text."""
    readme, page = ((ROOT / name).read_text(encoding="utf-8") for name in ("README.md", "docs/results.md"))
    section = page.split(f"## {data}\n")[1].split("\n## ")[0]
    return (
        re.search(r"^ecgcs (report .*)", section, re.MULTILINE)[1],
        re.findall(r"^\|.*", section, re.MULTILINE),
        readme,
    )


def test_the_documented_results_on_wide_are_those_of_the_shipped_reference(cli):
    command, rows, readme = documented("Wide")
    cli(f"{command} --out a")
    assert rows == re.findall(r"^\|.*", Path("a/paper/table.md").read_text(encoding="utf-8"), re.MULTILINE)
    headline = re.findall(r"^\| [a-z].*", readme, re.MULTILINE)
    assert f"`ecgcs {command}`" in readme and len(headline) > 3
    assert set(headline) <= {re.sub(r"\*\*|\\\*| ±[\d.]+| \+2| \^", "", row) for row in rows}


def test_the_documented_results_on_mitdb_are_those_of_the_shipped_reference(cli):
    command, rows, readme = documented("MIT-BIH")
    assert "pnp-gmm minus sdae" in cli(f"{command} --out a").out and f"`ecgcs {command}`" in readme
    scores = summary("a").set_index(["rate", "method"])
    assert len(rows) == 2 + 7
    for row, rate in zip(rows[2:], (0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6), strict=True):
        own = (scores.loc[rate, name] for name in ("sdae", "inception-lstm", "pnp-gmm"))
        line = f"| {rate} | " + " | ".join(f"{one.prd:.2f} / {one.snr:.2f} / {one.pcc:.4f}" for one in own) + " |"
        assert row.startswith(line) and line in readme


def test_the_documented_results_on_holdout_are_those_of_the_shipped_reference():
    results = reference_for("holdout")
    scores, truth = (
        table[table["data"] == "holdout"].set_index(["method", "m"])
        for table in (summarise(results), against_truth(results.strips, "holdout"))
    )
    rows = {row.split()[1]: row for row in documented("Holdout")[1]}
    assert len(scores) == 15 * 4 and scores["labels_changed"].notna().sum() == 15 * 3
    for (name, m), own in scores.iterrows():
        read = [own.labels_changed, *truth.loc[(name, m), ["sensitivity", "false_alarms"]]] if m < 76 else []
        assert f"| {' / '.join([f'{own.record_snr:.2f}', *(f'{figure:.1f}' for figure in read)])} |" in rows[name]


def test_a_method_looks_the_same_in_every_panel_and_unlike_the_others_in_its_own(reference):
    looks = {(one.method, one.sensing): look for one, look in styles(Comparison(*reference)).items()}
    assert looks["unrolled", "learned"] == looks["unrolled", "gaussian"]
    assert len(set(looks.values())) == len({method for method, _ in looks})


def test_a_table_takes_the_chosen_rates_and_explains_its_columns(cli, refused):
    cli("report --reference --out a --rate 0.1 0.301 --metric prd parameters --method pca", "unrolled (fixed)")
    table = pd.read_csv("a/paper/table.csv")
    assert list(table.columns[4:]) == ["prdn_0.1", "prdn_0.3", "parameters"]
    assert table[["method", "sensing"]].to_numpy().tolist() == [["unrolled", "gaussian"], ["pca", "learned"]]
    assert set(summary("a")["rate"]) == set(RATES)
    for name in ("table.tex", "table.md"):
        text = Path("a/paper", name).read_text(encoding="utf-8")
        assert not re.search(r"PRD\b", text) and "sensor at 360 Hz" in text
        assert "without the matrix" in text and "FLOPs" not in text
    assert "Choose from: 0.05, 0.1, 0.2, 0.3." in refused("report --reference --out b --rate 0.5")
    assert "unrolled (learned)" in refused("report --reference --out b --method", "unrolled (random)")


def test_among_many_rows_the_users_own_invented_windows_are_given_at_every_rate(reference):
    rows, protocol = reference
    (sentence,) = invented_sentence(Comparison(rows.assign(own=rows["method"] == "pca"), protocol))
    counts = rows.query("method == 'pca' and data == 'wide'").sort_values("m")["invented"]
    assert re.findall(r"(\d+) at rate", sentence) == [f"{count:.0f}" for count in counts] and counts.any()


@pytest.mark.parametrize("inner", ["report", "results/own"])
def test_a_run_that_is_named_in_place_of_its_results_leads_to_them(results, refused, inner):
    Path("run", inner).mkdir(parents=True)
    results.save(Path("run", inner))
    assert refused("report run").endswith(f"Give {Path('run', inner)}.")
