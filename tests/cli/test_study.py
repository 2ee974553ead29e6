"""`ecgcs study`: the example files with tiny limits, what an edit redoes, and mistakes in the file."""

import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from ecgcs.datamodules.databases import DATABASES
from tests.support import ROOT, summary, write_nifeadb, write_patients, write_record

TINY = {
    "method: pnp-gmm": "method: pnp-gmm, patches: 300, components: 2, stages: 2",
    "0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6": "0.1",
    "[0.1, 0.3]": "0.1",
    "[10, 20, 30, null]": "[20, null]",
    "[4, 6, 8]": "[4, 6]",
    "[0, 0.05, 0.2]": "[0, 0.2]",
    "[128, 256, 512]": "[128, 256]",
}


@pytest.fixture(autouse=True)
def without_strips(monkeypatch):
    """TensorBoard's pictures would be most of a tiny training's time."""
    monkeypatch.setattr("ecgcs.harness.training.tensorboard.DrawStrips.on_validation_end", lambda *_: None)


def example(name, ecg):
    """A copy of it with fewer values and a smaller `pnp-gmm`, and short records in the layout of its two databases."""
    write_nifeadb("data/nifeadb", ecg, 1024)
    splits = DATABASES["mitdb"].splits
    for index, record in enumerate([*splits["train"], *splits["validation"], *splits["test"]]):
        write_record("data/mitdb", record, ecg[::-1][index * 1024 :][:1024][::-1])
        Path("data/mitdb", f"{record}.atr").write_bytes(b"\0\0")
    text = (ROOT / "examples" / name).read_text("utf-8")
    for whole, tiny in TINY.items():
        text = text.replace(whole, tiny)
    Path("mine").mkdir()
    shutil.copy(ROOT / "examples/network.py", "mine")
    Path("mine", name).write_text(text, "utf-8")
    return f"study mine/{name} --out out --trainer.max_steps 1"


def sheet(name):
    return pd.read_csv(f"out/paper/{name}.csv")


@pytest.mark.curves
def test_the_example_makes_every_table_and_all_of_them_compile(cli, ecg):
    log = cli(example("study.yaml", ecg)).err
    assert (
        "to be trained: 16 of 16" in log
        and log.count("as a mean over windows") == len(list(Path("out/runs").iterdir())) == 16
    )
    assert set(sheet("databases")["block"]) == {"mitdb", "nifeadb"}
    assert set(summary("out/databases").query("data == 'nifeadb'")["trained_on"]) == {"nifeadb"}
    assert len(sheet("records")) == 5 * 4 and "snr_90.6" in sheet("records")
    columns = {"noise": "snr_none", "bits": "snr_6", "loss": "snr_20", "length": "snr_128", "cost": "decode_ms"}
    assert all(
        sheet(name).query("~method.str.contains('published')")[column].notna().all() for name, column in columns.items()
    )
    assert sheet("ablation").set_index("method")["parameters"].idxmin() == "Narrow"
    noise = Path("out/paper/noise.tex").read_text("utf-8")
    assert "Trained in noise: trained through white noise at 20 dB on the measurements" in noise
    assert re.search(r"^SDAE.*\\cite\{muduli2016\}", noise, re.MULTILINE)

    if not (shutil.which("pdflatex") and shutil.which("bibtex")):
        pytest.skip("needs pdflatex and bibtex")
    tables, figures = (sorted(Path("out/paper").glob(f"*.{kind}")) for kind in ("tex", "pdf"))
    assert len(tables) == 8 and {path.stem for path in tables} <= {path.stem for path in figures}
    body = "".join(rf"\input{{{path.as_posix()}}}\ref{{tab:{path.stem}}}\clearpage" for path in tables)
    body += "".join(rf"\noindent\includegraphics[width=\linewidth]{{{path.as_posix()}}}\par" for path in figures)
    Path("article.tex").write_text(
        rf"\documentclass[twocolumn]{{article}}\usepackage{{booktabs,graphicx}}\begin{{document}}{body}"
        r"\bibliographystyle{plain}\bibliography{out/paper/references}\end{document}"
    )
    latex = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "article"]
    for command in (latex, ["bibtex", "article"], latex, latex):
        done = subprocess.run(command, capture_output=True, text=True, errors="replace")
        assert done.returncode == 0, done.stdout[-800:]
    assert not re.search("Overfull|undefined|multiply|Float too large", done.stdout)
    assert r"Random $\Phi$" in Path("out/paper/ablation.tex").read_text("utf-8")


def test_the_three_methods_are_trained_and_scored_on_each_database(cli, ecg):
    cli(example("three_methods.yaml", ecg))
    for data in ("mitdb", "nifeadb"):
        rows = summary(f"out/{data}")
        assert set(rows["method"]) == {"SDAE", "Inception-LSTM", "PnP-GMM"} and set(rows["trained_on"]) == {data}
        assert set(sheet(data)["method"]) - set(rows["method"]) == {"inception-lstm (published)"}


def test_after_an_edit_only_what_changed_is_done(cli, ecg):
    write_patients("own", ecg, 4, 1024)
    shutil.copy(ROOT / "examples/autoencoder.py", "net.py")
    cli("export --data own --rate 0.1 -o task.npz")
    task = dict(np.load("task.npz"))
    np.savez("rival.npz", **task, estimate=task["measurements"] @ task["matrix"])

    def work(label="No", channels=2):
        Path("s.yaml").write_text(
            f"methods: {{{label}: {{method: net.py:MyCodec, channels: {channels}}}, PCA: {{method: pca, windows: 300}},"
            " Rival: {estimates: rival.npz}}\n"
            "train: {data: own, trainer: {max_steps: 1}}\n"
            "tables: {main: {bits: [8, null], metric: snr}}"
        )
        log = cli("study s.yaml --out out").err
        return log.count("as a mean over windows"), sum(map(int, re.findall(r"(\d+) of \d+ cells were finished", log)))

    assert work() == (2, 0)
    assert sheet("main").set_index("method")["snr_8"].isna().to_dict() == {"No": False, "PCA": False, "Rival": True}
    written = Path("out/main/report.html").stat().st_mtime_ns
    assert work() == (0, 5) and Path("out/main/report.html").stat().st_mtime_ns == written
    assert work("λ & co") == (0, 5) and "λ & co" in set(sheet("main")["method"])
    assert work(channels=3) == (1, 3)
    Path("net.py").write_text(Path("net.py").read_text().replace("l1_loss", "mse_loss"))
    assert work(channels=3) == (1, 3)


@pytest.mark.parametrize(
    ("methods", "table", "expected"),
    [
        ("A: sdae", "noise_snrr: 3", "s.yaml, tables.t: Unknown key 'noise_snrr'. Did you mean 'noise_snr'?"),
        ("A: sdae", "bits: 40", "tables.t: `bits` must lie between 1 and 24"),
        ("A: sdae", "rate: fast", "tables.t: `rate` cannot be 'fast'"),
        ("A: sdae", "methods: [B]", "Unknown label in `methods` 'B'"),
        ("A: sdae", "metric: snrr", "Did you mean 'snr'?"),
        ("A: sdae", "columns: noise", "Unknown choice of `columns`"),
        ("A: sdae", "data: nowhere", "Unknown data set"),
        ("A: sdae", "train: {trainer: {max_epoch: 1}}", "tables.t.train: Unknown trainer option"),
        ("A: sdae", "packet_loss: 0.1", "The row 'A' would be empty."),
        ("A: {method: sdae, weights: mitdb}", "n: 128", "No such model is shipped"),
        ("A: {method: sdae, epoch: 1}", "", "methods.A: Unknown key 'epoch'. Did you mean 'epochs'?"),
        ("A: sdae, A: pca", "", "'A' stands twice"),
        ("A: [", "", "This is not YAML"),
    ],
)
def test_a_mistake_gets_its_key_before_anything_runs(refused, methods, table, expected):
    Path("s.yaml").write_text(f"methods: {{{methods}}}\ntables: {{first: {{}}, t: {{{table}}}}}")
    assert expected in refused("study s.yaml --out out") and not Path("out").exists()
