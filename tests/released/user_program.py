"""A user's program, written against 961a8ec: its own methods under a plain Trainer. It is never edited."""

import torch
from lightning import Callback, Trainer
from torch import nn

from ecgcs.core import LinearMethod, Measurements, Method, Spec
from ecgcs.datamodules import ECGDataModule


class Autoencoder(Method):
    """Its steps take the windows alone, and its hooks do not call the base class's."""

    name = "autoencoder"
    sensing_kinds = ("learned",)
    needs_training = True
    epochs, batch_size = 2, 500

    def __init__(self, spec: Spec, lr: float = 0.01):
        super().__init__(spec)
        self.lr, self.calls = lr, []
        self.down, self.up = nn.Linear(spec.n, spec.m, bias=False), nn.Linear(spec.m, spec.n)
        self.register_buffer("size", torch.zeros(()))

    def learn(self, signals):
        self.size.copy_(signals.draw(200, self.spec.n).std())

    def encode(self, windows):
        values = self.down(windows / self.size)
        return Measurements(values, values[:, :0])

    def decode(self, measurements):
        return self.up(measurements.values) * self.size

    def training_step(self, windows):
        return (self.decode(self.encode(windows)) - windows).square().mean()

    def configure_optimizers(self):
        return torch.optim.Adam(self.parameters(), self.lr)

    def configure_callbacks(self):
        return Counter()

    def setup(self, stage):
        self.calls.append(stage)

    def on_fit_start(self):
        self.calls.append("start")

    def on_validation_epoch_end(self):
        self.calls.append("validated")

    def on_train_end(self):
        self.calls.append("end")


class Counter(Callback):
    def on_train_batch_end(self, trainer, method, *_):
        method.steps = getattr(method, "steps", 0) + 1


class Wiener(LinearMethod):
    """It learns without gradients."""

    needs_training = True

    def __init__(self, spec: Spec):
        super().__init__(spec)
        self.register_buffer("covariance", torch.zeros(spec.n, spec.n))

    def learn(self, signals):
        windows = signals.draw(2000, self.spec.n)
        self.covariance = windows.T @ windows / len(windows)

    def solve(self, matrix, values, noise_std):
        return values @ torch.linalg.solve(matrix @ self.covariance @ matrix.T, matrix @ self.covariance)


def run():
    """Fit, save, load and test both methods. Returns what a user could see of that."""
    seen = {}
    for method in (Autoencoder(Spec(24, sensing="learned")), Wiener(Spec(24))):
        data, name = ECGDataModule("sample"), type(method).__name__
        trainer = Trainer(accelerator="cpu", logger=False, enable_progress_bar=False, enable_model_summary=False)
        trainer.fit(method, data)
        logged = sorted(trainer.callback_metrics)
        trainer.save_checkpoint(f"{name}.ckpt")
        scores = trainer.test(type(method).load_from_checkpoint(f"{name}.ckpt"), data, verbose=False)[0]
        seen[name] = {
            "epochs": trainer.current_epoch,
            "steps": getattr(method, "steps", None),
            "calls": getattr(method, "calls", None),
            "logged": logged,
            "scores": scores,
        }
    return seen
