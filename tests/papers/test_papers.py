import io
from pathlib import Path

import numpy as np
import pytest

from ecgcs.papers import fetal, reproduce
from tests.support import write_nifeadb


@pytest.fixture(autouse=True)
def rough_figures(request, monkeypatch):
    """Every figure is drawn, but only tests marked `curves` lay it out and write both formats."""

    def draw(figure, *_):
        figure.set_layout_engine("none")
        figure.savefig(io.BytesIO(), format="raw", dpi=30)

    if not request.node.get_closest_marker("curves"):
        monkeypatch.setattr("ecgcs.papers.notebook.save_figure", draw)


def figures(table):
    return {row[0]: [float("nan" if cell == "-" else cell) for cell in row[1:]] for row in table.rows}


@pytest.mark.curves
def test_daisys_fetal_ecg_survives_bsbl_and_needs_the_correlation(databases):
    rows = figures(reproduce("zhang2013", "out", True, databases, ["daisy"]).tables[0])
    assert min(rows["bsbl-bo"]) >= 0.9 > max(rows["bsbl-bo, no correlation"])
    assert Path("out/daisy/daisy.png").exists() and Path("out/daisy/tables.tex").exists()


def test_fetal_beats_are_found_before_and_after_compression(databases):
    rows = figures(reproduce("zhang2013", "out", True, databases, ["beats"]).tables[0])
    assert len(rows) == 3 and all(min(scores) > 80 for scores in rows.values())


def test_the_simulated_fetus_can_be_extracted():
    random = np.random.default_rng(0)
    leads, fetus = fetal.dipole_mixture(random.standard_normal((2, 3000)), -25, 110, random)
    source = fetal.periodic_component(leads, 110)
    assert np.corrcoef(source[110:], source[:-110])[0, 1] > 0.99 and fetal.likeness(source, fetus) > 0.99
    assert fetal.likeness(leads[0], fetus) < 0.3


def test_unnis_denoising_and_convergence(databases):
    denoising, convergence = reproduce("unni2023", "out", True, databases, ["denoising", "convergence"]).tables
    rows = figures(denoising)
    assert rows["GMM"][0] > max(rows[name][0] for name in ("TV", "NLM", "wavelet")) > 15
    steps = figures(convergence)["10 records"]
    assert steps == sorted(steps, reverse=True) and steps[-1] < steps[0] / 20


def test_mudulis_scalings_inflate_the_snr(databases):
    rows = figures(reproduce("muduli2016", "out", True, databases, ["table3"]).tables[0])
    assert rows["sdae, by record"][0] > rows["sdae, by lead"][0] > rows["sdae, mV"][0] > 10


def test_the_best_start_of_ica_finds_every_source():
    random = np.random.default_rng(0)
    sources = np.concatenate([random.laplace(size=(3, 4000)), random.uniform(-1, 1, (2, 4000))])
    found = fetal.most_independent(random.normal(size=(5, 5)) @ sources)
    assert min(fetal.closest(found, source)[1] for source in sources) > 0.99


def test_huas_table_4_runs_on_a_whole_nifeadb(ecg, tmp_path, monkeypatch):
    monkeypatch.setattr("ecgcs.papers.notebook.QUICK_STEPS", 6)
    write_nifeadb(tmp_path / "data/nifeadb", ecg)
    with pytest.warns(match="ARR_02"):
        rows = figures(reproduce("hua2022", "out", True, only=["table4"]).tables[0])
    assert len(rows) == 12 and rows["inception-lstm, published"] == [26.87] and rows["inception-lstm"][0] > 5


def test_missing_data_is_reported_by_experiment(cli):
    assert (
        "could not be run: table4: Cannot download ARR_01.hea" in cli("reproduce hua2022 --only table4", status=1).err
    )
