"""multi-lead's mathematics, and its shipped weights."""

import numpy as np
import pytest
import torch

from ecgcs.core import Measurements, Spec, sensing_matrix
from ecgcs.core.metrics import record_snr
from ecgcs.core.sensing import shifted
from ecgcs.datamodules import ECGDataModule
from ecgcs.harness import load_method
from ecgcs.harness.measures.heartbeat import detect_peaks
from ecgcs.models.strip.decoder.first_estimate import FirstEstimate
from ecgcs.models.strip.decoder.links import Links
from ecgcs.models.strip.decoder.population import Population
from ecgcs.models.strip.decoder.tiles import TILES, atoms
from ecgcs.models.strip.leads.joint_tiles import JointConditioner


@pytest.fixture(scope="module")
def recordings(databases):
    data = ECGDataModule("ptb-xl", databases, records=[9, 38, 40])
    data.joins_leads = True
    return list(data.test_dataloader())


def scores(x, estimate):
    return np.array([record_snr(a.flatten().numpy(), b.flatten().numpy()) for a, b in zip(x, estimate, strict=True)])


def alone(x, rate, sensing="learned"):
    method = load_method("strip-net", rate, sensing)
    return scores(x, [method(lead) for lead in x])


def test_joint_conditioning_and_its_gradient_agree_with_the_literal_posterior(monkeypatch):
    monkeypatch.setattr("ecgcs.models.strip.leads.joint_tiles._STEPS", 30)
    phi = shifted(sensing_matrix(Spec(8, 64, "sparse")), 3, 11)
    values = (torch.randn(3, 1, 64) @ phi.mT).index_put_(tuple(torch.tensor([[2], [0], [5]])), torch.tensor(torch.nan))
    start = FirstEstimate.of(Links(Population(64, 2, 4)).sort(phi, values, torch.full((3, 8), 0.1)), 3, 1)
    mean, variances = torch.randn(3, 64, requires_grad=True), torch.rand(3, 4, TILES).add(0.1).requires_grad_()
    between = torch.tensor([[0, 0.6, -0.3], [0.6, 0, 0.2], [-0.3, 0.2, 0]], requires_grad=True)
    ours = JointConditioner(start, torch.linalg.qr(phi.mT)[0].mT)(mean, variances, between.expand(2, 4, 3, 3))

    waves, tile = atoms(64)
    roots = waves.flatten(0, 1).T * variances.sqrt()[..., tile].flatten(1)[:, None]
    prior = torch.einsum("lia,lk,kja->likj", roots, between + torch.eye(3), roots).reshape(192, 192)
    rows = torch.block_diag(*(part.link.system.rows for part in start.arrived))
    y, noise = (torch.cat([get(part)[0] for part in start.arrived]) for get in (lambda part: part.y, start.noise))
    gain = torch.linalg.solve(rows @ prior @ rows.T + noise.diag(), rows @ prior).T
    literal = (mean.flatten() + gain @ (y - rows @ mean.flatten())).view(3, 64)
    assert torch.allclose(ours, literal, atol=2e-3)
    gradients = (torch.autograd.grad(x.square().sum(), (mean, variances)) for x in (ours, literal))
    for one, other in zip(*gradients, strict=True):
        assert (one - other).norm() < 0.01 * other.norm()


@pytest.mark.parametrize(("sensing", "rate", "gain"), [("learned", 0.05, 1.5), ("sparse", 0.1, 0.6)])
def test_eight_leads_gain_from_each_other(recordings, sensing, rate, gain):
    method = load_method("multi-lead", rate, sensing)
    assert np.mean([scores(x, method(x)) - alone(x, rate, sensing) for x in recordings]) > gain


def test_order_size_and_polarity_hardly_matter(recordings):
    method, x = load_method("multi-lead", 0.1), recordings[0]
    other = x.flip(0) * torch.tensor([1, -1, 30, 0.02, -5, 1, 1, 1])[:, None, None]
    assert scores(other, method(other)).mean() == pytest.approx(scores(x, method(x)).mean(), abs=0.5)


def test_leads_of_different_patients_lose_nothing(recordings):
    method = load_method("multi-lead", 0.1)
    mixed = [torch.stack([x[lead] for x in recordings]) for lead in (1, 3, 6)]
    assert np.mean([scores(x, method(x)) - alone(x, 0.1) for x in mixed]) > -0.3


def test_a_flat_lost_copied_or_noisy_lead_spoils_no_other(recordings):
    method, x = load_method("multi-lead", 0.1), recordings[0][:4]
    expected = scores(x, method(x)).mean()
    sent = method.encode(torch.cat([x, torch.zeros_like(x[:1]), x[:1], torch.randn_like(x[:1]), x[1:2], x[2:3]]))
    sent.values[7], sent.values[8, 3:9] = torch.nan, torch.nan
    mean, std = method.decode_with_uncertainty(Measurements(sent.values, sent.side))
    assert mean.isfinite().all() and scores(x, mean[:4]).mean() > expected - 0.2
    assert mean[4].abs().max() < 1e-4 and std[7].min() > std[:4].max()
    assert 0.9 < ((mean[:4] - x).abs() <= 1.96 * std[:4]).float().mean() < 0.99


@pytest.mark.parametrize("sensing", ["learned", "sparse"])
def test_an_st_shift_in_one_lead_stays_there(recordings, sensing):
    method, x = load_method("multi-lead", 0.1, sensing), recordings[0]
    segments = (detect_peaks(x[1].flatten().numpy(), 360)[:-1, None] + np.arange(22, 60)).ravel()
    moved = x.clone()
    moved[4].view(-1)[segments] += 0.1
    change = (method(moved) - method(x)).flatten(1)[:, segments].mean(1)
    assert change[4] > 0.08 and change[torch.arange(8) != 4].abs().max() < 0.02
