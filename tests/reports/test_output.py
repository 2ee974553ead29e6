import csv
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from ecgcs.core import Results
from ecgcs.datamodules import ECGDataModule
from ecgcs.harness import Grid, evaluate
from ecgcs.models import DCT
from ecgcs.reports import summarise
from ecgcs.reports.figures import curves
from tests.support import summary

MARKUP, FORMULA = "<b>&_%", "=1+1"


class Markup(DCT):
    name = MARKUP


class Formula(DCT):
    name = FORMULA


@pytest.fixture(scope="module")
def folder(tmp_path_factory, ecg):
    """Results in which a record, a lead and a method each have both awkward names."""
    base = tmp_path_factory.mktemp("report")
    (base / "own").mkdir()
    for index, (record, lead) in enumerate([(MARKUP, FORMULA), (FORMULA, MARKUP)]):
        table = np.c_[np.arange(5120) / 360, ecg[5120 * index :][:5120]]
        np.savetxt(base / "own" / f"{record}.csv", table, "%.6f", ",", header=f"time,{lead}", comments="")
    grid = Grid([Markup, Formula, "window-gmm", "omp"], [0.1, 0.4])
    evaluate(grid, ECGDataModule(base / "own", split="all"), out=base / "out", command="</script><b>")
    return base / "out"


def test_names_stay_text_in_csv_and_markdown(folder):
    for name in ("summary.csv", "pairs.csv", "paper/table.csv"):
        cells = {cell for row in csv.reader((folder / name).read_text().splitlines()) for cell in row}
        assert {MARKUP, "'" + FORMULA} <= cells and FORMULA not in cells
    for name in ("table.md", "details.md", "paper/table.md"):
        text = (folder / name).read_text()
        assert r"&lt;b&gt;&amp;\_%" in text and "<b>" not in text


def test_the_table_beside_the_results_compiles_without_any_package(folder):
    if not shutil.which("pdflatex"):
        pytest.skip("needs pdflatex")
    Path("paper.tex").write_text(
        rf"\documentclass{{article}}\begin{{document}}\input{{{folder}/table.tex}}\end{{document}}"
    )
    done = subprocess.run(
        ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "paper.tex"], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout[-800:]
    assert r"\textless{}b\textgreater{}\&\_\%" in (folder / "table.tex").read_text()


def test_figures_and_tensorboard(folder):
    assert (folder / "figures/snr_vs_rate.pdf").read_bytes().startswith(b"%PDF")
    assert (folder / "figures/snr_vs_time.png").read_bytes().startswith(b"\x89PNG")
    for name in ("prd", "pcc"):
        assert (folder / f"figures/{name}_vs_rate.png").is_file() and (folder / f"paper/{name}_vs_rate.pdf").is_file()
    tags = EventAccumulator(str(folder / "tensorboard/evaluation")).Reload().Tags()
    assert "4 Test/snr_vs_bits" in tags["images"] and any("lowest rate" in tag for tag in tags["tensors"])


def test_the_papers_figures_name_every_method_and_fit_a_column(folder):
    if not shutil.which("pdftotext"):
        pytest.skip("needs poppler")
    for name in ("figure", "pcc_vs_rate", "strip"):
        path = folder / "paper" / f"{name}.pdf"
        text = subprocess.run(["pdftotext", path, "-"], capture_output=True, text=True, check=True).stdout
        assert all(method in text for method in (MARKUP, FORMULA, "window-gmm", "omp"))
        assert b"/MediaBox [ 0 0 252 " in path.read_bytes() and b"/Type3" not in path.read_bytes()


def test_no_curve_has_one_point_and_every_axis_has_numbers(folder):
    results = Results.load(folder)
    rows = summarise(results)
    for part in (rows, rows.query("rate == 0.1"), rows.query("rate == 0.1 or method == 'omp'")):
        for figure in curves(part, results.protocol).values():
            for axes in figure.axes:
                assert all(len(line.get_xdata()) != 1 or line.get_linestyle() == "None" for line in axes.lines)
                low, high = axes.get_xlim()
                assert sum(low <= tick <= high for tick in axes.get_xticks()) >= 2


def test_merging(cli, refused):
    cli("evaluate --method dct omp --rate 0.1 --out a")
    cli("evaluate --method dct omp tv --rate 0.1 --omp.basis db2 --out b")
    cli("report a b --out both")
    assert sorted(summary("both")["method"]) == ["dct", "omp", "omp (b)", "tv"]
    assert (summary("both")["windows"] == 126).all() and len(Results.load("both").about["commands"]) == 2
    cli("evaluate --method dct --rate 0.1 --split all --out c")
    assert "different protocols: signals is" in refused("report a c --out no")
    assert "holds no results" in refused("report nowhere")
