"""A learned matrix in −1, 0 and 1."""

import zlib
from pathlib import Path

import numpy as np
import pytest
import torch

from ecgcs.core import Spec, linear
from ecgcs.core.metrics import record_snr
from ecgcs.core.ternary import in_float64, ternary
from ecgcs.harness import load_method, reconstruct
from tests.support import ROOT, summary, write_record

OWN = """
import torch
from ecgcs.core import LinearMethod

class Slow(LinearMethod):
    sensing_kinds = ("learned",)

    def __init__(self, spec):
        super().__init__(spec)
        self.sense_at(360)

    def sense_at(self, fs):
        if self.spec.sensing == "learned":
            self.matrix = torch.cos(torch.arange(self.spec.m)[:, None] * (torch.arange(self.spec.n) + 0.5) * 4 / fs)

    def solve(self, matrix, values, noise_std):
        return values @ torch.linalg.pinv(matrix).T
"""


def checksum(method):
    return zlib.crc32(method.matrix.to(torch.int8).numpy().tobytes())


def test_it_spans_nearly_the_learned_space_with_the_asked_share_of_entries():
    learned = load_method("pca", 0.1).matrix.double().numpy()
    for ones, entries, likeness in ((None, 12, 0.9), (3, 3, 0.85)):
        rounded = ternary(learned, ones)
        assert set(np.unique(rounded)) == {-1, 0, 1} and np.count_nonzero(rounded) == 256 * entries
        assert np.linalg.svd(np.linalg.qr(rounded.T.astype(float))[0].T @ learned.T)[1].mean() > likeness


def test_the_shipped_matrices_are_the_same_on_every_machine():
    found = []
    for name in ("strip-net", "beat-adaptive"):
        method = load_method(name, 0.1, "ternary", weights="wide")
        found.append(checksum(method))
        method.sense_at(128)
        found.append(checksum(method))
        assert (method.matrix != 0).sum(0).max() <= 8  # each of three pieces keeps to its own samples
    assert found == [2840870220, 37423005] * 2


def test_the_float32_errors_of_a_design_do_not_reach_the_rounding():
    method = load_method("strip-net", 0.1)
    exact = in_float64(method.design_matrix, method.matrix)
    assert np.array_equal(exact, in_float64(method.design_matrix, method.matrix * (1 + 1e-6)))
    assert not np.array_equal(exact, exact.astype(np.float32))


@pytest.mark.parametrize("name", ["window-gmm", "pca"])
def test_evaluate_scores_it_near_the_learned_one_and_counts_no_multiplication(cli, name):
    cli(f"evaluate --data sample --split all --method {name} --sensing learned ternary --rate 0.1 --bits 10 --out o")
    rows = summary("o").set_index("sensing")
    assert rows["record_snr"]["ternary"] == pytest.approx(rows["record_snr"]["learned"], abs=0.5)
    assert rows.loc["ternary", ["additions", "multiplications", "stored_bytes"]].tolist() == [24 * 127, 0, 24 * 64]


def test_a_file_carries_its_matrix(cli, ecg, monkeypatch):
    leads = np.stack([ecg[:2560], ecg[4:2564]])
    cli("compress --rate 0.1 --sensing ternary --ones 6 --bits 10 -o a", write_record(".", "a", leads, leads="AB"))
    monkeypatch.setattr(linear, "ternary", None)
    assert min(map(record_snr, leads, reconstruct("a").samples.T)) > 18
    assert record_snr(ecg[:1024], reconstruct(ROOT / "tests/formats/v5/ternary.ecgcs").samples[:, 0]) > 12


def test_a_users_own_method_may_remake_its_matrix_for_a_sampling_rate():
    Path("own.py").write_text(OWN)
    method = load_method("own.py:Slow", 0.05, "ternary")
    first = method.matrix.clone()
    method.sense_at(250)
    assert method.spec == Spec(12, sensing="ternary") and not torch.equal(method.matrix, first)
    assert method.matrix.unique().tolist() == first.unique().tolist() == [-1, 0, 1]


def test_a_network_is_trained_with_its_learned_matrix(cli):
    cli("train --method unrolled --sensing ternary --rate 0.05 --trainer.max_steps 1 --out run")
    learned, rounded = (load_method("unrolled", 0.05, kind, "run") for kind in ("learned", "ternary"))
    assert np.array_equal(rounded.matrix, ternary(learned.matrix.numpy()))


@pytest.mark.parametrize(("name", "reason"), [("inception-lstm", "tied to its own encoder"), ("omp", "no learned")])
def test_other_methods_say_why_not(refused, name, reason):
    assert reason in refused(f"export --method {name} --sensing ternary --rate 0.1 -o a.h")
