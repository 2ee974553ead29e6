"""Scores are taken in true float32, whatever the training's precision and whether or not TF32 is on."""

from contextlib import contextmanager

import pytest
import torch
from lightning import Trainer
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_map_only

from ecgcs.core import Spec
from ecgcs.datamodules import ECGDataModule
from ecgcs.harness import Grid, evaluate, load_method
from ecgcs.models import PCA, InceptionLSTM
from tests.support import write_record

QUIET = {
    "enable_model_summary": False,
    "logger": False,
    "enable_checkpointing": False,
    "enable_progress_bar": False,
    "accelerator": "cpu",
}


class _TF32(TorchDispatchMode):
    """Rounds the factors of a product to 10 bits wherever torch's settings would let an NVIDIA GPU do so."""

    def __torch_dispatch__(self, function, types, args=(), kwargs=None):
        name = function.overloadpacket.__name__
        product = name in ("mm", "bmm", "addmm", "baddbmm") and torch.get_float32_matmul_precision() != "highest"
        if product or (name == "convolution" and torch.backends.cudnn.allow_tf32):
            args = tree_map_only(torch.Tensor, _rounded, args)
        return function(*args, **kwargs or {})


def _rounded(tensor):
    if tensor.dtype != torch.float32:
        return tensor
    return ((tensor.detach().contiguous().view(torch.int32) + 0x1000) & ~0x1FFF).view(torch.float32)


@contextmanager
def tf32():
    torch.set_float32_matmul_precision("high")
    try:
        with _TF32():
            yield
        assert torch.get_float32_matmul_precision() == "high"  # the user's choice stands
    finally:
        torch.set_float32_matmul_precision("highest")


def test_the_simulation_rounds():
    factor = torch.full((1, 1), 1 + 2**-12)
    with tf32():
        assert factor @ factor == 1


@pytest.mark.parametrize(("name", "rate"), [("window-gmm", 0.6), ("inception-lstm", 0.6), ("unrolled", 0.3)])
def test_tf32_moves_no_score(name, rate, ecg):
    def score():
        grid, weights = Grid([name], [rate]), "tuned" if name == "unrolled" else None
        return evaluate(grid, ECGDataModule(record), weights=weights).results.windows["snr"].mean()

    record = write_record("own", "short", ecg[:2560])
    exact = score()
    with tf32():
        assert score() == pytest.approx(exact, abs=0.01)


def test_a_linear_convolution_counts_as_linear_under_tf32():
    with tf32():
        assert InceptionLSTM(Spec(24, sensing="learned")).linear_map() is not None


@pytest.mark.parametrize("precision", ["bf16-mixed", "bf16-true"])
def test_validation_is_in_float32_whatever_the_trainings_precision(precision):
    def snr(precision):
        trainer = Trainer(precision=precision, **QUIET)
        return trainer.validate(load_method("sdae", 0.5), ECGDataModule("sample"), verbose=False)[0]["validation/snr"]

    assert snr(precision) == pytest.approx(snr("32-true"), abs=0.01)


def test_a_method_without_gradients_passes_a_gradient_scaler():
    from lightning.pytorch.plugins import MixedPrecision

    scaled = MixedPrecision("16-mixed", "cpu", torch.amp.GradScaler("cpu"))
    Trainer(plugins=[scaled], **QUIET).fit(method := PCA(Spec(24, sensing="learned")), ECGDataModule("sample"))
    assert method.provenance.validation["snr"] > 10
