"""The manual: its links, its page of the API, the guide's commands, and the tutorial."""

import json
import re
import runpy
import shlex
import shutil
from pathlib import Path

import edfio
import matplotlib
import numpy as np
import pytest

from ecgcs.harness.studies.run import Study
from tests.support import ROOT, documented_python, summary, write_record

GUIDE = [ROOT / "README.md", *sorted((ROOT / "docs/guide").glob("*.md"))]
PAGES = [*GUIDE, *sorted((ROOT / "docs").glob("*.md")), *sorted((ROOT / "docs/sensors").glob("*.md"))]


def commands(page):
    """The arguments of each `ecgcs` command in the page's code blocks."""
    blocks = "".join(re.findall(r"```sh\n(.*?)```", page.read_text("utf-8"), re.DOTALL))
    lines = re.sub(r"^python (train|evaluate)\.py", r"ecgcs \1", blocks, flags=re.MULTILINE).splitlines()
    return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("ecgcs ")]


def test_every_link_leads_to_a_file_and_a_heading():
    for page in PAGES:
        for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
            target = page.parent / file if file else page
            assert target.is_file(), (page.name, file)
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE) if anchor else []
            anchors = [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]
            assert not anchor or anchor in anchors, (page.name, file, anchor)
        assert all((page.parent / file).is_file() for file in re.findall(r'src="([^"]*)"', page.read_text("utf-8")))


def test_the_index_leads_to_every_page():
    index = (ROOT / "docs/README.md").read_text("utf-8")
    for page in (page for page in PAGES if page.name != "README.md"):
        assert f"({page.relative_to(ROOT / 'docs').as_posix()})" in index


def test_the_api_page_is_current():
    assert (ROOT / "docs/api.md").read_text("utf-8") == runpy.run_path(str(ROOT / "docs/make_api.py"))["page"]()


def test_the_api_page_has_whole_signatures_and_the_beat_annotations():
    page = (ROOT / "docs/api.md").read_text("utf-8")
    assert "`Spec(m, n=256," in page
    assert "...)`" not in page
    assert "| `beats` |" in page


@pytest.mark.parametrize(
    ("example", "page", "block"),
    [("network", "own-network", 0), ("autoencoder", "own-network", 1), ("reader", "own-classifier", 0)],
)
def test_the_guide_shows_an_example_as_it_is(example, page, block):
    assert (ROOT / f"examples/{example}.py").read_text().endswith(documented_python(f"guide/{page}")[block])


def test_the_guides_study_is_understood(cli, monkeypatch):
    """Reading the file checks its keys, rows and options. tests/cli/test_study.py runs such studies."""
    page, read = ROOT / "docs/guide/study.md", []
    Path("net.py").write_text(documented_python("guide/own-network")[1])
    Path("paper.yaml").write_text(re.findall(r"```yaml\n(.*?)```", page.read_text("utf-8"), re.DOTALL)[0])
    monkeypatch.setattr(Study, "run", lambda study: read.extend(table.name for table in study.tables))
    cli("", *commands(page)[0])
    assert read == ["main", "ablation", "noise"]


def test_the_guides_long_commands_are_understood(cli):
    """They take minutes each, so only their flags and methods are checked."""
    shutil.copytree(ROOT / "examples", "examples")
    shutil.copy("examples/autoencoder.py", "net.py")
    long = [words for page in GUIDE for words in commands(page) if words[0] in ("train", "tune", "compare", "evaluate")]
    assert len(long) > 10
    for words in (words for words in long if "--config" not in words):
        assert "options" in cli("", *words, "--print_config").out


@pytest.fixture
def holter(ecg):
    """holter.edf and the folder recordings/, at another sampling rate than the models were trained at."""
    slow = np.interp(np.arange(0, len(ecg), 360 / 250), np.arange(len(ecg)), ecg)
    edfio.Edf([edfio.EdfSignal(slow[:5000], 250, label="II", physical_dimension="mV")]).write("holter.edf")
    for index in range(10):
        write_record("recordings", f"p{index}", slow[5000 * index :][:2500], fs=250)


def test_the_page_on_own_data_runs(cli, holter):
    for words in commands(ROOT / "docs/guide/own-data.md"):
        cli("", *words, *["--trainer.max_steps", "2"] * (words[0] == "train"))
    assert Path("holter.png").is_file()
    assert summary("runs/holters/results/recordings")["snr"].item() > 15


def test_the_page_on_sensors_runs(cli, holter, windows):
    matrix = np.random.default_rng(0).normal(size=(64, 256))
    np.save("phi.npy", matrix)
    np.save("y.npy", windows[:8].numpy() @ matrix.T)
    for words in commands(ROOT / "docs/sensors/compressing.md"):
        cli("", *words)
    original = edfio.read_edf("holter.edf").signals[0].data
    for name in ("rebuilt.edf", "archive.edf"):
        assert np.corrcoef(original, edfio.read_edf(name).signals[0].data[: len(original)])[0, 1] > 0.95
    assert "ecgcs_push" in Path("encoder.h").read_text() and "ecgcs_encode_counts" in Path("ternary.h").read_text()


def tutorial_cells():
    cells = json.loads((ROOT / "docs/guide/tutorial.ipynb").read_text("utf-8"))["cells"]
    return [cell for cell in cells if cell["cell_type"] == "code"]


def test_the_tutorial_is_saved_with_its_pictures_and_no_complaint():
    outputs = [output for cell in tutorial_cells() for output in cell["outputs"]]
    assert sum("image/png" in output.get("data", {}) for output in outputs) == 2
    assert all(output["output_type"] in ("display_data", "execute_result") for output in outputs)


@pytest.mark.filterwarnings("ignore:::lightning", "ignore:.*non-interactive")
def test_the_tutorial_runs(databases, monkeypatch):
    monkeypatch.setenv("ECGCS_DATA", str(databases))
    matplotlib.use("agg")
    code, names = "\n".join("".join(cell["source"]) for cell in tutorial_cells()), {"__name__": "tutorial"}
    exec(code.replace('"max_epochs": 8', '"max_epochs": 3'), names)
    scores = names["table"]["record_snr"]
    assert scores["pca"] + 2 < scores["small"]
