"""A user's own metric, and when a finished cell may be reused."""

from functools import partial
from pathlib import Path

import pandas as pd
import pytest

from ecgcs.core import EcgcsError
from ecgcs.datamodules import ECGDataModule
from ecgcs.harness import Grid, evaluate
from ecgcs.reports import Results

EXAMPLE = Path(__file__).parents[2] / "examples" / "metric.py"


def test_the_example_becomes_a_column_also_in_workers(cli):
    cli(f"evaluate --method dct --rate 0.1 0.5 --jobs 2 --metric {EXAMPLE}:slope_error --out a")
    low, high = pd.read_csv("a/summary.csv").sort_values("m")["slope_error"]
    assert low > 3 * high > 0 and Results.load("a").protocol["metrics"] == ["slope_error"]


def test_a_cell_is_reused_only_while_the_metric_and_its_neighbour_stay_the_same(cli):
    Path("m.py").write_text("import metric_scale\ndef mine(x, y):\n    return x[:, 0].numpy() * 0 + metric_scale.K\n")

    def run(k, flags=""):
        Path("metric_scale.py").write_text(f"K = {k}\n")
        said = cli(f"evaluate --method dct --rate 0.1 --metric m.py:mine --out a {flags}").err
        assert set(Results.load("a").windows["mine"]) == {k}
        return said

    assert "reused" not in run(1) and "reused" in run(1) and "reused" not in run(1, "--overwrite")
    assert "scored again, since metric_scale.py changed." in run(2)


def test_a_metric_that_is_named_as_a_column_of_a_later_release_stands_beside_it(cli):
    Path("m.py").write_text("def cr(x, y):\n    return x[:, 0] * 0 + 7\ndef noise_snr(x, y):\n    return -cr(x, y)\n")
    for _ in ("scored", "reused"):
        cli("evaluate --method dct --rate 0.1 --noise-snr 20 --metric m.py:cr m.py:noise_snr --out a")
    cli("report a --out b")
    (row,) = pd.read_csv("b/summary.csv").itertuples()
    assert (row.own_cr, row.own_noise_snr, row.noise_snr) == (7, -7, 20) and row.cr > 10


def test_a_stored_metric_that_is_named_as_a_column_of_a_later_release_opens_beside_it(cli):
    Path("m.py").write_text("def mine(x, y):\n    return x[:, 0] * 0 + 7\n")
    cli("evaluate --method dct --rate 0.1 --metric m.py:mine --out a")
    stored = Results.load("a")
    stored.protocol["metrics"] = ["cr"]  # in place, since making new results would rename it at once
    stored.windows["cr"] = stored.windows.pop("mine")
    stored.save(Path("a"))
    cli("report a --out b")
    (row,) = pd.read_csv("b/summary.csv").itertuples()
    assert row.own_cr == 7 and row.cr == pytest.approx(100 * (1 - row.m / row.n))


def scaled(original, estimate, by):
    return by * (original.zero_() == 0).all(1)


def test_a_callable_gets_copies_and_its_state_is_never_stale():
    for by in (1, 2):
        results = evaluate(Grid(["dct"], [0.1]), ECGDataModule(), out="a", metrics=[partial(scaled, by=by)]).results
        assert set(results.windows["scaled"]) == {by} and results.windows["snr"].mean() > 10
    with pytest.raises(EcgcsError, match="Define it with `def`"):
        evaluate(Grid(["dct"], [0.1]), ECGDataModule(), metrics=[lambda x, y: x[:, 0]])


@pytest.mark.parametrize(
    ("flag", "message"),
    [
        ("m.py:total", "returned the shape [] for windows [3, 256]"),
        ("m.py:nothing", "returned a NoneType"),
        ("m.py:snr", "already have a column 'snr'"),
        ("m.py:total other.py:total", "Two metrics are called total"),
        ("m.py:LIMIT", "is no function"),
        ("snr", "as FILE.py:FUNCTION"),
    ],
)
def test_a_faulty_metric_is_refused_before_any_work(refused, flag, message):
    for name in ("m.py", "other.py"):
        Path(name).write_text("LIMIT = 1\ndef total(x, y): return x.sum()\ndef nothing(x, y): pass\nsnr = total\n")
    assert message in refused(f"evaluate --method dct --metric {flag}") and not list(Path().rglob("*.cell"))
