import numpy as np
import pytest
import torch

from ecgcs.core import Spec, sensing_matrix, snr
from ecgcs.solvers import BSBLSettings, bsbl
from ecgcs.solvers.spd import spd_inverse
from tests import oracles


@pytest.mark.parametrize("name", ["daisy", "daisy_uncorrelated", "mitdb_sr20", "mitdb_sr50", "mitdb_uneven_blocks"])
def test_matches_the_authors_program(shared, name):
    stored = np.load(shared / "reference" / f"bsbl_bo_{name}.npz")
    phi, x, expected = (torch.tensor(stored[key]).double() for key in ("phi", "x", "x_hat"))
    settings = BSBLSettings("bo", int(stored["block"]), int(stored["iterations"]), bool(stored["learn_correlation"]))
    error = (bsbl(phi, x @ phi.T, settings) - expected).norm(dim=1) / expected.norm(dim=1)
    assert error.max() < 1e-6


@pytest.mark.parametrize("count", [2, 9], ids=["direct", "tabled"])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"rule": "em"},
        {"rule": "em", "block": [7, 20, 1, 12, 24]},
        {"block": 10, "learn_correlation": False},
        {"block": 12, "learn_noise": True},
        {"learn_noise": True, "prune": 0.02, "learn_correlation": False},
    ],
)
def test_agrees_with_the_literal_version(windows, options, count):
    phi = sensing_matrix(Spec(30, 64, "sparse", ones=2)).double()
    x = windows.reshape(-1, 64)[:count].double()
    x[0] *= torch.tensor([1, -1]).repeat(32)  # drives r below zero
    settings = BSBLSettings(**{"block": 16, "iterations": 12} | options)
    plain = {key: value for key, value in options.items() if key != "block"}
    expected = [oracles.bsbl(phi.numpy(), y, settings.sizes(64), 12, **plain) for y in (x @ phi.T).numpy()]
    assert np.allclose(bsbl(phi, x @ phi.T, settings), expected, atol=1e-6)


def test_float32_and_early_stopping_cost_no_snr(windows):
    phi, x = sensing_matrix(Spec(76, sensing="sparse")), windows[:12]
    exact = snr(x, bsbl(phi, x.double() @ phi.T.double())).mean()
    assert snr(x, bsbl(phi, x @ phi.T, BSBLSettings(tolerance=1e-4))).mean() > exact - 0.05


def test_pruning_recovers_a_block_sparse_signal():
    phi, x = sensing_matrix(Spec(48, 128)), torch.zeros(1, 128)
    x[0, 32:40], x[0, 96:104] = torch.randn(2, 8)
    estimate = bsbl(phi, x @ phi.T, BSBLSettings(block=8, iterations=60, prune=1e-3))
    assert snr(x, estimate) > 60 and (estimate[x == 0] == 0).all()


@pytest.mark.parametrize("size", [1, 16, 17, 76, 128])
def test_inverse(size):
    a = torch.randn(3, size, 2 * size).double()
    matrices = a @ a.mT
    matrices[2] *= -1
    inverses = spd_inverse(matrices)
    assert torch.allclose(inverses[:2], matrices[:2].inverse()) and inverses[2].isnan().any()
