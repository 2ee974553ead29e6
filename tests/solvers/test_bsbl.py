import shutil

import numpy as np
import pytest
import torch

from ecgcs.core import Spec, sensing_matrix, snr
from ecgcs.core.numerics.kernels import load_kernel
from ecgcs.solvers import BSBLSettings, block_bayes, bsbl, spd, spd_table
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


@pytest.fixture(params=["spd_kernel", "spd_wide_kernel", None])
def each_way(request, monkeypatch):
    """Both kernels run on any processor. None is torch."""
    if request.param and not shutil.which("gcc"):
        pytest.skip("needs gcc")
    monkeypatch.setattr(spd, "KERNEL", request.param and load_kernel(request.param, "ecgcs.solvers"))
    if request.param:
        monkeypatch.delattr(spd, "spd_inverse")


@pytest.mark.parametrize("size", [1, 2, 17, 48, 76, 128])
def test_inverse(each_way, size):
    a, y, triangle = torch.randn(11, size, 3 * size), torch.randn(11, size), spd.Triangle(size)
    matrices, good = a @ a.mT / size, torch.arange(11) != 2
    matrices[2] *= -1
    inverse, solved = triangle.invert(triangle.pack(matrices), y)
    expected = matrices.double().inverse().float()
    assert torch.allclose(triangle.unpack(inverse / triangle.counts)[good], expected[good], rtol=1e-4, atol=1e-5)
    assert torch.allclose(solved[good], (expected @ y[..., None])[good, :, 0], rtol=1e-4, atol=1e-4)
    assert solved[2].isnan().all()


@pytest.mark.parametrize("size", [1, 2, 17, 48])
def test_a_table_inverts_its_sums_and_gives_their_traces(each_way, size):
    a, triangle = torch.randn(13, size, size), spd.Triangle(size)
    weights, ridge, y, parts = torch.rand(11, 13), torch.rand(11, size), torch.randn(11, size), a @ a.mT / size
    table = spd_table.Table(triangle, triangle.pack(parts))
    expected = (torch.einsum("wk,kab->wab", weights, parts) + ridge.diag_embed()).inverse()
    inverses, solved = table.invert(weights, ridge, y)
    assert torch.allclose(solved, (expected @ y[..., None])[..., 0], atol=1e-5)
    for form in (inverses, spd_table.packed(inverses, triangle)):
        assert torch.allclose(table.traces(form), torch.einsum("wab,kab->wk", expected, parts), rtol=1e-4)
    assert torch.allclose(table.invert(weights[:1], ridge[:1], y)[1], y @ expected[0], atol=1e-5)


def test_it_stops_once_every_window_has_converged(windows, monkeypatch):
    rounds, groups = [], block_bayes._Solver._groups
    monkeypatch.setattr(block_bayes._Solver, "_groups", lambda *given: rounds.append(1) or groups(*given))
    phi = sensing_matrix(Spec(32, 64))
    bsbl(phi, windows[:2, :64] @ phi.T, BSBLSettings("bo", 16, 500, tolerance=0.01))
    assert 1 < len(rounds) < 100
