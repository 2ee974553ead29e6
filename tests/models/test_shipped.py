"""The shipped weights and tuned defaults, on real test windows. A change that degrades them fails here."""

import pytest
import torch

from ecgcs.core import snr
from ecgcs.core.scores import mean_record_snr
from ecgcs.core.sensing import RATES
from ecgcs.harness import load_method
from ecgcs.harness.evaluation.planning import WIDE_HEADLINE
from ecgcs.harness.store import ModelStore
from ecgcs.reports.published import HUA_MITDB
from tests.support import ROOT


def score(name, rate, records, step=1):
    method = load_method(name, rate)
    with torch.no_grad():
        return float(torch.cat([snr(x[::step], method.validation_step(x[::step])) for x in records]).mean())


def test_the_floors_score_what_the_protocol_fixes(mitdb_test):
    assert [score("dct", rate, mitdb_test) for rate in (0.1, 0.4)] == pytest.approx([19.24, 39.26], abs=0.005)
    assert [score("pca", rate, mitdb_test) for rate in (0.1, 0.4)] == pytest.approx([19.0, 39.4], abs=0.05)


@pytest.mark.parametrize(
    ("name", "sensing", "allowance"),
    [
        ("inception-lstm", "learned", 0),
        ("csnet", "gaussian", 1),
        ("cae", "learned", 1),
        ("omp", "gaussian", 1),
        ("sp", "gaussian", 1),
    ],
)
def test_huas_table_3_is_reached(mitdb_test, name, sensing, allowance):
    """On every fifth window of each record, since these decode each window by itself."""
    for rate, published in zip(RATES, HUA_MITDB[name, sensing], strict=True):
        assert score(name, rate, mitdb_test, 5) >= published - allowance, rate


@pytest.mark.parametrize(
    ("name", "rate", "floor", "step"),
    [
        ("sdae", 0.1, 17.5, 1),
        ("sdae", 0.4, 35.5, 1),
        ("pnp-gmm", 0.1, 18.0, 41),
        ("pnp-gmm", 0.4, 30.5, 41),
        ("bsbl-bo", 0.1, 8.48, 41),
        ("bsbl-bo", 0.5, 32.33, 41),
        ("window-gmm", 0.1, 22.0, 1),
        ("beat-adaptive", 0.1, 29.3, 1),
    ],
)
def test_floors(mitdb_test, name, rate, floor, step):
    assert score(name, rate, mitdb_test, step) >= floor


def test_every_shipped_model_says_how_it_was_made():
    checkpoints = ModelStore().checkpoints
    assert len(checkpoints) == 4 * len(RATES) + 5
    for checkpoint in checkpoints:
        made = checkpoint.provenance
        assert made.command.startswith(f"ecgcs train --method {checkpoint.method} --data mitdb")
        assert made.fs == 360 and made.validation["snr"] > 5 and len(made.trained_on) == 20
        assert not {track["record"] for track in made.trained_on} & {"100", "101", "107", "109", "117", "208"}
    assert sum(path.stat().st_size for path in (ROOT / "models/weights").glob("*.ckpt")) < 40e6
    assert (
        sum(path.stat().st_size for path in (ROOT / "models/weights").rglob("*.ckpt")) < 101e6
    )  # under 95 MB as a wheel


@pytest.mark.parametrize("name", [name for name in (*WIDE_HEADLINE, "lmmse") if name != "bsbl-bo"])
def test_a_baseline_offset_costs_nothing(name, windows):
    """bsbl-bo is its paper's algorithm, and docs/methods.md states its loss."""
    method, x = load_method(name, 0.1, weights="tuned"), windows[:8]
    plain, raised = (mean_record_snr(x, method(x + offset) - offset) for offset in (0, 5))
    assert raised > plain - 0.1


def test_lmmse_is_the_wiener_decoder(windows):
    method = load_method("lmmse", 0.3)
    phi, covariance = method.matrix.double(), method.root.double().T @ method.root.double()
    expected = windows[:8].double() @ phi.T @ torch.linalg.solve(phi @ covariance @ phi.T, phi @ covariance)
    assert torch.allclose(method(windows[:8]).double(), expected, atol=2e-3)
