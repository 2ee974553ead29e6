import numpy as np
import pytest
import scipy.stats
import torch
from hypothesis import given
from hypothesis import strategies as st
from sklearn.mixture import GaussianMixture

from ecgcs.core import Channel, Measurements, Spec, pcc, prd, prdn, sensing_matrix, snr
from ecgcs.core.cost import matrix_cost
from ecgcs.core.gaps import bridge_gaps
from ecgcs.core.metrics import scorable
from ecgcs.core.numerics.algebra import Orthonormal
from ecgcs.core.numerics.bases import basis_matrix
from ecgcs.core.numerics.batching import on_all_cores
from ecgcs.core.numerics.mixture import fit_mixture
from ecgcs.core.windows import WindowSampler
from ecgcs.device.channel import Quantised, add_noise


@given(st.integers(3, 48), st.integers(0, 1000))
def test_matrices_are_of_their_kind(m, seed):
    gaussian, bernoulli, sparse = (
        sensing_matrix(Spec(m, 96, kind, seed, 2)) for kind in ("gaussian", "bernoulli", "sparse")
    )
    assert torch.allclose(gaussian @ gaussian.T, torch.eye(m), atol=1e-5)
    assert (bernoulli.abs() == 1).all()
    assert (sparse.sum(0) == 2).all() and torch.linalg.matrix_rank(sparse) == m
    assert not torch.equal(gaussian, sensing_matrix(Spec(m, 96, "gaussian", seed + 1)))


def test_zhangs_operation_counts():
    for ones, additions in ((2, 768), (12, 5888)):
        cost = matrix_cost(sensing_matrix(Spec(256, 512, "sparse", ones=ones)))
        assert (cost.additions, cost.multiplications) == (additions, 0)
    assert matrix_cost(sensing_matrix(Spec(24))).multiplications == 24 * 256


def test_metrics_have_known_answers(windows):
    x = windows[:5]
    assert torch.allclose(prd(x, 0.9 * x), torch.tensor(10.0).double(), atol=1e-4)
    assert torch.allclose(snr(x, 0.9 * x), torch.tensor(20.0).double(), atol=1e-4)
    noisy = x + 0.05 * torch.randn_like(x)
    assert torch.allclose(prdn(x + 3, noisy + 3), prdn(x, noisy), rtol=1e-4)
    assert np.allclose(pcc(x, noisy), scipy.stats.pearsonr(x.numpy(), noisy.numpy(), axis=1)[0], atol=1e-5)
    assert snr(x, x).isfinite().all() and (pcc(x, torch.zeros_like(x)) == 0).all()


@pytest.mark.parametrize(("name", "n"), [("dct", 250), ("db4", 256), ("sym6", 200), ("coif2", 512)])
def test_bases_are_orthonormal(name, n):
    basis = basis_matrix(name, n)
    assert torch.allclose(basis.T @ basis, torch.eye(n).double(), atol=1e-8)


def test_restated_noise_is_independent_with_the_stated_variance():
    matrix, noise = torch.randn(6, 16) * 50, torch.rand(6) + 0.5
    matrix[5] = matrix[4]
    system, x = Orthonormal.of(matrix, noise), torch.randn(3, 16)
    assert len(system.rows) == 5
    assert torch.allclose(system.restate(x @ matrix.T), x @ system.rows.T, atol=1e-4)
    covariance = system.mixing.T @ torch.diag(noise.double() ** 2) @ system.mixing
    assert torch.allclose(covariance.float(), torch.diag(system.variance), atol=1e-9)


@given(st.integers(1, 16))
def test_quantiser_errs_by_half_a_step_at_most(bits):
    sent = Measurements(torch.randn(300, 4) * torch.tensor([1e-3, 1, 100, 0]), torch.rand(300, 2))
    got = Quantised.of(sent, bits).restore(4)
    assert ((got.values - sent.values).abs() <= got.noise_std * 3**0.5 * 1.03).all()
    assert len(got.side[:, 0].unique()) <= 2**bits
    assert Channel(bits).payload_bits(300, 6) == 6 * (300 * bits + 64)


def test_noise_has_the_asked_power(windows):
    noisy, _ = add_noise(windows, 24, torch.Generator().manual_seed(0))
    assert float(snr(windows.flatten(), noisy.flatten())) == pytest.approx(24, abs=0.1)


def test_a_window_with_a_gap_an_infinity_or_no_variance_is_not_scorable(windows):
    some = windows[:5].clone()
    some[1, 7], some[2, 100], some[3, -1], some[4] = np.nan, np.inf, -np.inf, 3.0
    assert scorable(some).tolist() == [True, False, False, False, False]


def test_drawn_windows_avoid_gaps_and_seams():
    first, second = np.arange(600.0), 1000 + np.arange(600.0)
    first[300] = np.nan
    drawn = WindowSampler([first, second, np.zeros(600)]).draw(500, 64, 1)
    assert scorable(drawn).all() and (drawn.diff() == 1).all()
    assert np.array_equal(bridge_gaps(first), np.arange(600.0))


def test_em_is_as_likely_as_scikit_learns(windows):
    patches = windows.reshape(-1, 8)[:4000]
    mixture = fit_mixture(patches, 3, 60, 1e-6 * torch.eye(8))
    theirs = GaussianMixture(3, random_state=0).fit(patches.double()).score(patches.double())
    assert float(mixture.log_joint(patches).logsumexp(1).mean()) > theirs - 0.05


def test_chunks_on_two_cores_keep_their_order_and_the_thread_count():
    rows = torch.randn(101, 3)
    torch.set_num_threads(2)
    try:
        assert torch.equal(on_all_cores(lambda part: 2 * part, rows, 7, 3, rows.dtype), 2 * rows)
        assert torch.get_num_threads() == 2
    finally:
        torch.set_num_threads(1)
