"""Slow, literal twins of the fast paths: one window at a time, in float64, as the papers write them."""

import numpy as np
import scipy.linalg
import scipy.special
import torch
from torch import nn


def bsbl(phi, y, sizes, iterations=25, rule="bo", learn_correlation=True, prune=0.0, learn_noise=False):
    spread = y.std(ddof=1)
    scale = spread / 0.4 if not 0.4 <= spread <= 1 else 1.0
    y = y / scale
    blocks = np.split(np.arange(phi.shape[1]), np.cumsum(sizes)[:-1])
    gamma, b = np.ones(len(blocks)), [np.eye(len(block)) for block in blocks]
    noise = 0.01 * y.std(ddof=1) if learn_noise else 1e-12
    for _ in range(iterations):
        priors = [g * shape for g, shape in zip(gamma, b, strict=True)]
        covariance = sum(phi[:, i] @ prior @ phi[:, i].T for i, prior in zip(blocks, priors, strict=True))
        h = np.linalg.solve(covariance + noise * np.eye(len(y)), phi).T
        hy, hphi = h @ y, [h[i] @ phi[:, i] for i in blocks]
        mu = [prior @ hy[i] for i, prior in zip(blocks, priors, strict=True)]
        sigma = [prior - prior @ part @ prior for prior, part in zip(priors, hphi, strict=True)]
        second = [s + np.outer(m, m) for s, m in zip(sigma, mu, strict=True)]
        alive = np.flatnonzero(gamma)
        if learn_correlation:
            beside = sum(np.diag(second[k], 1).mean() / gamma[k] for k in alive if len(second[k]) > 1)
            r = np.clip(beside / sum(np.diag(second[k]).mean() / gamma[k] for k in alive), -0.99, 0.99)
            b = [scipy.linalg.toeplitz(r ** np.arange(len(block))) for block in blocks]
        if learn_noise:
            traces = sum(np.trace(phi[:, i] @ s @ phi[:, i].T) for i, s in zip(blocks, sigma, strict=True))
            noise = (np.sum((y - phi @ np.concatenate(mu)) ** 2) + traces) / len(y)
        for k in alive:
            if rule == "bo":
                gamma[k] *= np.sqrt(hy[blocks[k]] @ b[k] @ hy[blocks[k]] / np.trace(hphi[k] @ b[k]))
            else:
                gamma[k] = np.trace(np.linalg.solve(b[k], second[k])) / len(blocks[k])
        gamma[gamma <= prune] = 0
    return scale * np.concatenate(mu)


def _fit(a, y, support):
    theta = np.zeros(a.shape[1])
    theta[support] = np.linalg.lstsq(a[:, support], y, rcond=None)[0]
    return theta


def _largest(values, count):
    return np.argsort(-np.abs(values))[:count]


def omp(a, y, steps, block=1):
    """`a` has columns of unit length, here and in `swap_pursuit`."""
    support, theta = [], np.zeros(a.shape[1])
    for _ in range(steps):
        best = np.argmax(np.sum((a.T @ (y - a @ theta)).reshape(-1, block) ** 2, axis=1))
        support += range(best * block, (best + 1) * block)
        theta = _fit(a, y, support)
    return theta


def swap_pursuit(a, y, sparsity, cosamp=False):
    support = _largest(a.T @ y, sparsity)
    theta = _fit(a, y, support)
    for _ in range(20):
        match = a.T @ (y - a @ theta)
        match[support] = 0
        wide = _fit(a, y, np.union1d(support, _largest(match, sparsity * (1 + cosamp))))
        kept = _largest(wide, sparsity)
        trial = wide * np.isin(np.arange(len(wide)), kept) if cosamp else _fit(a, y, kept)
        if np.linalg.norm(y - a @ trial) >= np.linalg.norm(y - a @ theta) * (1 - 1e-12):
            break
        support, theta = kept, trial
    return theta


class PatchGMM:
    """Equations 7 to 10 of Unni et al., from a GMMDenoiser's parameters."""

    def __init__(self, denoiser):
        self.weights, self.means = denoiser.weights.double().numpy(), denoiser.means.double().numpy()
        axes = denoiser.axes.double().numpy()
        self.covariances = axes * denoiser.variances.double().numpy()[:, None] @ axes.transpose(0, 2, 1)
        self.size, self.use_means = denoiser.patch, denoiser.use_means

    def affine(self, z, sigma):
        """W and b of D(z) = Wz + b, with the β of `z`."""
        n, noisy = len(z), self.covariances + sigma**2 * np.eye(self.size)
        inverses, log_dets = np.linalg.inv(noisy), np.linalg.slogdet(noisy)[1]
        gains = self.covariances @ inverses
        shifts = (self.means - np.einsum("kab,kb->ka", gains, self.means)) * self.use_means
        w, b = np.zeros((n, n)), np.zeros(n)
        for i in range(n):
            patch = (i + np.arange(self.size)) % n
            d = z[patch] - self.means
            distances = (d[:, None] @ inverses @ d[..., None])[:, 0, 0]
            beta = scipy.special.softmax(np.log(self.weights) - (distances + log_dets) / 2)
            w[np.ix_(patch, patch)] += np.tensordot(beta, gains, 1) / self.size
            b[patch] += beta @ shifts / self.size
        return w, b

    def pnp(self, phi, y, schedule):
        """`phi` has orthonormal rows."""

        def descend(x):
            return x - phi.T @ (phi @ x - y)

        x = previous = phi.T @ y
        for sigma in schedule.sigmas:
            w, b = self.affine(descend(x), sigma)
            for _ in range(schedule.inner):
                previous, x = x, w @ descend(x + schedule.momentum * (x - previous)) + b
        w, b = self.affine(x, schedule.sigmas[-1])
        if schedule.frozen is None:
            return np.linalg.solve(np.eye(len(x)) - w + w @ phi.T @ phi, w @ phi.T @ y + b)
        for _ in range(schedule.frozen):
            x = w @ descend(x) + b
        return x


def window_gmm(prior, phi, y, noise_std, temperature):
    """The posterior mean and variance under a WindowPrior, from its full covariances."""
    p = {name: value.double().numpy() for name, value in prior.state_dict().items()}
    logs, means, variances = [], [], []
    for k, weight in enumerate(p["weights"]):
        c = p["directions"][k].T * p["strengths"][k] @ p["directions"][k] + p["axes"].T * p["rest"][k] @ p["axes"]
        c += p["size"] ** 2
        s, residual = phi @ c @ phi.T + noise_std**2 * np.eye(len(y)), y - phi @ p["means"][k]
        gain = np.linalg.solve(s, phi @ c).T
        logs.append(np.log(weight) - (residual @ np.linalg.solve(s, residual) + np.linalg.slogdet(s)[1]) / 2)
        means.append(p["means"][k] + gain @ residual)
        variances.append(np.diag(c - gain @ phi @ c))
    weights = scipy.special.softmax(np.array(logs) / temperature)
    mean = weights @ means
    return mean, weights @ (np.array(variances) + (means - mean) ** 2)


def local_posterior(prior, phi, y, start, neighbours, distances, widenings, temperature, caution):
    """One window's step of beat-adaptive, from full covariances. `start` is (mean, weights, evidence)."""
    p = {name: value.double().numpy() for name, value in prior.state_dict().items()}
    near = 1 / (distances + np.sort(distances)[3])
    shapes = neighbours - neighbours.mean(1, keepdims=True)
    centre, local = np.average(shapes, 0, near), np.cov(shapes.T, aweights=near, bias=True)
    likeliest, levels = np.argsort(start[1])[-4:], prior.unresolved(len(y)).numpy()

    def own(cap):
        def covariance(k):
            strengths, rest = (cap(p[name][k], levels[k]) for name in ("strengths", "rest"))
            return p["directions"][k].T * strengths @ p["directions"][k] + p["axes"].T * rest @ p["axes"]

        return np.average([covariance(k) for k in likeliest], 0, start[1][likeliest])

    whole, unresolved = own(lambda value, _: value), own(lambda value, level: value * level / (value + level))
    means, logs, residual = [], [], y - phi @ centre
    for epsilon, rho in widenings:
        c = local + epsilon * whole + rho * unresolved + p["size"] ** 2
        s = phi @ c @ phi.T
        means.append(centre + c @ phi.T @ np.linalg.solve(s, residual))
        logs.append(-(residual @ np.linalg.solve(s, residual) + np.linalg.slogdet(s)[1]) / 2)
    weights = scipy.special.softmax(np.array([*logs, start[2]]) / temperature)
    return (1 - caution) * weights @ np.array([*means, start[0]]) + caution * start[0]


class HuaNetwork(nn.Module):
    """The authors' layers, from torch's own Conv1d and LSTM."""

    def __init__(self, channels):
        super().__init__()
        self.encoder = nn.Sequential(*(nn.Conv1d(c, channels, 4, 4, bias=False) for c in (1, channels, channels)))
        self.lift, self.spread = nn.Conv1d(channels, 64, 1, bias=False), nn.Conv1d(1, 16, 11, padding=5)
        self.lines = nn.ModuleList(nn.Conv1d(16, 16, k, padding=k // 2) for k in (7, 7, 9, 9, 11, 11, 13, 13))
        self.merge, self.lstm, self.dense = nn.Conv1d(64, 1, 11, padding=5), nn.LSTM(256, 250), nn.Linear(250, 256)

    def forward(self, windows):
        act = nn.LeakyReLU(0.2)
        x = act(self.spread(act(self.lift(self.encoder(windows[:, None]))).reshape(-1, 1, 256)))
        x = torch.cat([act(self.lines[k + 1](act(self.lines[k](x))) + x) for k in (0, 2, 4, 6)], 1)
        return self.dense(self.lstm(act(self.merge(x)).transpose(0, 1))[0][0].tanh())

    @torch.no_grad()
    def copy_weights(self, method):
        decoder, head = method.decoder, method.decoder.head
        for mine, theirs in zip(self.encoder, method.encoder.stages, strict=True):
            mine.weight.copy_(theirs.weight.unflatten(1, (4, -1)).mT)
        convolutions = [conv for line in decoder.lines for conv in (line.first, line.second)]
        pairs = zip(
            [self.lift, self.spread, *self.lines, self.merge, self.dense],
            [decoder.lift, decoder.spread, *convolutions, decoder.merge, head.dense],
            strict=True,
        )
        for mine, theirs in pairs:
            for own, other in zip(mine.parameters(), theirs.parameters(), strict=True):
                own.copy_(other.reshape(own.shape))
        self.lstm.bias_hh_l0.zero_()
        for slot, gate in ((0, head.input_gate), (2, head.cell), (3, head.output_gate)):  # the forget gate stays random
            self.lstm.weight_ih_l0.view(4, 250, 256)[slot] = gate.weight
            self.lstm.bias_ih_l0.view(4, 250)[slot] = gate.bias


class MuduliNetwork:
    """The four layers σ(Wx + b) of Muduli et al. on one block of 64 samples, from an SDAE's parameters."""

    def __init__(self, method):
        dense = [(layer.dense.weight.detach().double(), layer.dense.bias.detach().double()) for layer in method.layers]
        self.layers = [(w.numpy(), (b - 0.5 * w.sum(1)).numpy()) for w, b in dense]  # ours subtracts 0.5 from x

    def sense(self, x):
        for w, b in self.layers[:3]:
            x = scipy.special.expit(w @ x + b)
        return x

    def rebuild(self, y):
        w, b = self.layers[3]
        return scipy.special.expit(w @ y + b)


def soap_step(weight, state, lr, beta1=0.95, beta2=0.99, refresh=40):
    """SOAP on one tensor. `state` has the layout of the resume files of every release."""
    g = weight.grad.reshape(len(weight) if weight.dim() else 1, -1)
    if not state:
        state.update(count=0, mean=0 * g, square=0 * g)
        for side, size in zip(("left", "right"), g.shape, strict=True):
            state.update({side: torch.eye(size).to(g), f"{side}_moment": g.new_zeros(size, size)})
    state["count"] = count = state["count"] + 1
    if count <= refresh or count % 2:
        state["left_moment"] = beta2 * state["left_moment"] + (1 - beta2) * g @ g.T
        state["right_moment"] = beta2 * state["right_moment"] + (1 - beta2) * g.T @ g
    if count % refresh == 0 or count in (1, 4, 16):
        bases = [torch.linalg.eigh(state[f"{side}_moment"])[1] for side in ("left", "right")]
        left, right = bases[0].T @ state["left"], bases[1].T @ state["right"]
        state.update(mean=left @ state["mean"] @ right.T, square=left**2 @ state["square"] @ right.T**2)
        state["left"], state["right"] = bases
    rotated = state["left"].T @ g @ state["right"]
    state["mean"] = beta1 * state["mean"] + (1 - beta1) * rotated
    state["square"] = beta2 * state["square"] + (1 - beta2) * rotated**2
    step = state["mean"] / (1 - beta1**count) / ((state["square"].sqrt() + 1e-10) / (1 - beta2**count) ** 0.5)
    weight.data -= lr * (state["left"] @ step @ state["right"].T).view(weight.shape)
