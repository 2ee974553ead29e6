from dataclasses import replace

import numpy as np
import pytest
import scipy.optimize
import scipy.stats
import torch

from ecgcs.core import Channel, EcgcsError, Spec, WindowSampler, sensing_matrix, snr
from ecgcs.core.numerics.algebra import Orthonormal
from ecgcs.device.link import transmit
from ecgcs.harness import load_method
from ecgcs.pnp import GMMDenoiser, NLMDenoiser, PlugAndPlay, PnPGMM, TVDenoiser, WaveletDenoiser, gmm_denoiser
from ecgcs.pnp.pgd import Schedule, fixed_point, gradient_step, pnp_gmm
from tests import oracles


@pytest.fixture(scope="module")
def denoiser(ecg):
    fitted = GMMDenoiser(patch=12, components=4)
    fitted.fit(WindowSampler([ecg]).draw(5000, 12), iterations=10)
    return fitted


def test_denoiser_is_the_posterior_mean_by_integration():
    """With patches of two samples, E[v | u] can be summed on a grid, with no use of Theorem 3."""
    model, sigma, z = GMMDenoiser(patch=2, components=2), 0.4, np.array([0.3, -0.8, 1.1])
    model.fit(
        torch.cat([torch.randn(500, 2) * 0.5 + 1, torch.randn(500, 2) @ torch.tensor([[0.6, 0.5], [0, 0.3]])]), False
    )
    prior = oracles.PatchGMM(model)
    grid = np.stack(np.meshgrid(*[np.linspace(-5, 5, 301)] * 2), -1).reshape(-1, 2)
    parts = zip(prior.weights, prior.means, prior.covariances, strict=True)
    density = sum(
        weight * scipy.stats.multivariate_normal(mean, covariance).pdf(grid) for weight, mean, covariance in parts
    )
    expected = np.zeros(3)
    for i in range(3):
        patch = [i, (i + 1) % 3]
        posterior = density * np.exp(-((grid - z[patch]) ** 2).sum(1) / (2 * sigma**2))
        expected[patch] += posterior @ grid / posterior.sum() / 2
    assert np.allclose(model(torch.tensor(z[None]).float(), sigma)[0], expected, atol=1e-4)


@pytest.mark.parametrize("in_c", [True, False])
@pytest.mark.parametrize("n", [16, 50, 96])
def test_frozen_w_is_literal_symmetric_and_contractive(denoiser, windows, n, in_c, monkeypatch):
    if not in_c:
        monkeypatch.setattr(gmm_denoiser, "KERNEL", None)
    elif not gmm_denoiser.KERNEL:
        pytest.skip("the C kernel was not built")
    z = windows[0, 100 : 100 + n]
    frozen = denoiser.freeze(z[None], 0.05)
    w, (literal, offset) = frozen.dense()[0], oracles.PatchGMM(denoiser).affine(z.double().numpy(), 0.05)
    assert np.allclose(w, literal, atol=1e-4) and np.allclose(
        frozen(z[None])[0], literal @ z.numpy() + offset, atol=1e-4
    )
    assert torch.allclose(w, w.T, atol=1e-6)
    spectrum = torch.linalg.eigvalsh(w.double())
    assert spectrum[0] >= 0 and spectrum[-1] < 1


def test_two_starts_reach_the_one_fixed_point(denoiser, windows):
    system, x = Orthonormal.of(sensing_matrix(Spec(48, 96))), windows[:1, 100:196]
    y, frozen = x @ system.rows.T, denoiser.freeze(x, 0.05)
    for estimate in (torch.zeros_like(x), 10 * torch.randn_like(x)):
        for _ in range(800):
            estimate = frozen(gradient_step(system, y, estimate, 0.05))
        assert torch.allclose(estimate, fixed_point(system, y, frozen, 0.05), atol=1e-4)


@pytest.mark.parametrize("schedule", [Schedule([0.2, 0.1, 0.05], 4, 0.8, None), Schedule([0.1] * 5, 1, 0.0, 30)])
def test_pnp_agrees_with_the_literal_version(denoiser, windows, schedule):
    system, x = Orthonormal.of(sensing_matrix(Spec(32, 64))), windows[:2, 100:164]
    y, prior = x @ system.rows.T, oracles.PatchGMM(denoiser)
    expected = [prior.pnp(system.rows.double().numpy(), row, schedule) for row in y.double().numpy()]
    assert np.allclose(pnp_gmm(system, y, denoiser, schedule), expected, atol=1e-3)


def test_the_default_form_beats_the_literal_one(ecg, windows):
    scores = []
    for form in ("annealed", "paper"):
        method = PnPGMM(Spec(48), form, patches=5000)
        method.learn(WindowSampler([ecg[:50_000]]))
        scores.append(snr(windows[-8:], method.validation_step(windows[-8:])).mean())
    assert scores[0] > scores[1] + 3 > 10


@pytest.mark.parametrize("noise_snr", [None, 20])
def test_the_default_form_converges_to_what_it_solves_for(windows, noise_snr):
    method = load_method("pnp-gmm", 0.5, sigma=0.02)
    sent = transmit(method, windows[:2], Channel(noise_snr=noise_snr, noise_on="measurements"), 0)
    solved, moves = method.decode(sent), method.convergence(sent, frozen=60)[:, -60:]
    assert (moves[:, 1:] <= moves[:, :-1] + 1e-6).all()
    method.schedule = replace(method.schedule, frozen=1000)
    assert torch.allclose(method.decode(sent), solved, atol=2e-3)


def test_a_mistyped_form_is_refused():
    with pytest.raises(EcgcsError, match="paper"):
        PnPGMM(Spec(24), form="Paper")


def test_the_gmm_denoiser_plugs_into_the_general_loop(denoiser, windows):
    class WithGMM(PlugAndPlay):
        def make_denoiser(self):
            return denoiser

    x, sigmas = windows[:3], torch.tensor([[0.1], [0.02], [0.1]])
    assert torch.equal(denoiser(x, sigmas)[1], denoiser(x[1:2], float(sigmas[1]))[0])
    assert snr(x, WithGMM(Spec(128), iterations=20)(x)).mean() > 15


def test_known_noise_is_used(windows):
    method, x = load_method("pnp-gmm", 0.5), windows[:8]
    noisy = transmit(method, x, Channel(noise_snr=15, noise_on="measurements"), 0)
    assert snr(x, method.decode(noisy)).mean() > snr(x, method.decode(replace(noisy, noise_std=None))).mean() + 1


def test_tv_denoiser_minimises_its_objective(windows):
    z, d = windows[0, 100:140].double(), np.diff(np.eye(40), axis=0)
    dual = scipy.optimize.lsq_linear(d.T, z.numpy(), (-0.1, 0.1), tol=1e-12).x
    assert np.allclose(TVDenoiser(iterations=1000)(z[None], 0.1)[0], z.numpy() - d.T @ dual, atol=1e-3)


@pytest.mark.parametrize("classical", [TVDenoiser(), NLMDenoiser(), WaveletDenoiser()], ids=type)
def test_denoisers_remove_noise(classical, windows):
    x = windows[:8]
    noisy = x + 0.1 * torch.randn_like(x)
    assert snr(x, classical(noisy, 0.1)).mean() > snr(x, noisy).mean() + 3
