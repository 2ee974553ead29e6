import numpy as np
import pytest
import scipy.optimize
import torch
from sklearn.linear_model import ElasticNet, orthogonal_mp

from ecgcs.core import Spec, sensing_matrix, snr
from ecgcs.core.numerics.bases import basis_matrix
from ecgcs.solvers import block_omp, cosamp, omp, subspace_pursuit
from ecgcs.solvers.convex import Penalty, admm
from ecgcs.solvers.sl0 import sl0
from tests import oracles


@pytest.fixture
def problem(windows):
    phi = sensing_matrix(Spec(100)).double()
    dictionary = phi @ basis_matrix("sym4", 256)
    return dictionary / dictionary.norm(dim=0), windows[:6].double() @ phi.T


def test_omp_agrees_with_scikit_learn(problem):
    a, y = problem
    assert np.allclose(omp(a, y, 30), orthogonal_mp(a.numpy(), y.T.numpy(), n_nonzero_coefs=30).T, atol=1e-8)


@pytest.mark.parametrize(
    ("fast", "literal"),
    [
        (lambda a, y: omp(a, y, 20), lambda a, y: oracles.omp(a, y, 20)),
        (lambda a, y: block_omp(a, y, 8, 4), lambda a, y: oracles.omp(a, y, 8, 4)),
        (lambda a, y: subspace_pursuit(a, y, 20), lambda a, y: oracles.swap_pursuit(a, y, 20)),
        (lambda a, y: cosamp(a, y, 20), lambda a, y: oracles.swap_pursuit(a, y, 20, cosamp=True)),
    ],
    ids=["omp", "block-omp", "sp", "cosamp"],
)
def test_pursuits_agree_with_their_literal_versions(problem, fast, literal):
    a, y = problem
    assert np.allclose(fast(a, y), [literal(a.numpy(), row) for row in y.numpy()], atol=1e-7)


def test_sl0_recovers_a_sparse_vector():
    rows, theta = sensing_matrix(Spec(100)), torch.zeros(3, 256)
    theta[:, ::20] = torch.randn(3, 13)
    assert snr(theta, sl0(rows, theta @ rows.T, 1e-4)).min() > 50


@pytest.fixture
def small(windows):
    phi = sensing_matrix(Spec(16, 32)).double()
    y = windows[0, 110:142].double() @ phi.T
    return phi, y / y.square().mean().sqrt()


def solve(phi, y, penalty, strength=0.0):
    return admm(phi, y[None], penalty, strength, iterations=5000, tolerance=1e-9)[0]


@pytest.mark.parametrize(
    "penalty",
    [
        Penalty(basis_matrix("db2", 32).T),
        Penalty(basis_matrix("db2", 32).T, torch.linspace(0, 2, 32)),
        Penalty(torch.eye(32).diff(dim=0)),
        Penalty(torch.eye(32).diff(2, dim=0)),
    ],
    ids=["basis-pursuit", "weighted", "tv", "tv2"],
)
def test_exact_fits_reach_the_linear_programs_objective(small, penalty):
    phi, y = small
    d = (penalty.operator.double() * torch.as_tensor(penalty.weights).reshape(-1, 1)).numpy()
    k = len(d)
    bounds = np.block([[d, -np.eye(k)], [-d, -np.eye(k)]])
    cost, fits = np.r_[np.zeros(32), np.ones(k)], np.c_[phi, np.zeros((16, k))]
    best = scipy.optimize.linprog(cost, bounds, np.zeros(2 * k), fits, y, (None, None)).fun
    x = solve(phi, y, penalty)
    assert np.abs(d @ x.numpy()).sum() == pytest.approx(best, rel=1e-3)
    assert torch.allclose(phi @ x, y, atol=1e-5)


def test_elastic_net_agrees_with_scikit_learn(small):
    phi, y = small
    model = ElasticNet(0.07 / 16, l1_ratio=5 / 7, fit_intercept=False, tol=1e-12, max_iter=100_000).fit(phi, y)
    assert np.allclose(solve(phi, y, Penalty(torch.eye(32), ridge=0.02), 0.05), model.coef_, atol=1e-5)


def test_block_basis_pursuit_reaches_slsqps_objective(small):
    phi, y = (part.numpy() for part in small)

    def objective(x):
        return np.sqrt((x.reshape(-1, 4) ** 2).sum(1) + 1e-12).sum()

    fits = scipy.optimize.LinearConstraint(phi, y, y)
    best = scipy.optimize.minimize(objective, phi.T @ y, constraints=fits, options={"maxiter": 500}).fun
    assert objective(solve(*small, Penalty(torch.eye(32), block=4)).numpy()) == pytest.approx(best, rel=1e-3)
