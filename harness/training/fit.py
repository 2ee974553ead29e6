"""Training one method on one datamodule."""

import logging
import math
import time
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import torch
from lightning.pytorch.loggers import TensorBoardLogger

from ...core.checkpoints.format import load_tensors
from ...core.errors import require
from ...core.method import Method
from ...core.progress import log
from ...core.scores import Scores
from ...datamodules.datamodule import ECGDataModule
from .monitor import Monitor, SafeCheckpointIO, log_insides, log_traces
from .trainer_options import make_trainer, objects


def board_logger(folder: Path) -> TensorBoardLogger:
    return TensorBoardLogger(folder, name="", version="", default_hp_metric=False)


def fit(
    method: Method,
    data: ECGDataModule,
    title: str,
    board: Path,
    resume_path: Path,
    trainer_options: Mapping[str, Any],
) -> None:
    """Train `method` in place, and leave it with the weights that did best on validation.

    One that holds trained weights starts from them. A method may set `epochs`, `batch_size` and `fresh_windows`;
    `trainer_options` go to Lightning's Trainer.
    """
    started = time.monotonic()
    data.serve(method)
    data.val_dataloader()  # data that cannot validate should fail before the training, not after it
    resuming = resume_path.is_file()
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(method.spec.seed)
        if method.takes_gradient_steps():
            if resuming:
                log.info("%s: resuming after epoch %d.", title, load_tensors(resume_path)["epoch"] + 1)
            defaults = {"max_epochs": getattr(method, "epochs", 10)}
            with quiet_lightning():
                trainer = make_trainer(
                    defaults | ({} if method.follows_device() else {"accelerator": "cpu"}) | dict(trainer_options),
                    logger=[board_logger(board), *objects(trainer_options, "logger")],
                    callbacks=[Monitor(title, data.fs, resume_path), *objects(trainer_options, "callbacks")],
                    plugins=[SafeCheckpointIO()],
                )
                trainer.fit(method, datamodule=data, ckpt_path=resume_path if resuming else None)
            method._used["epochs"] = trainer.current_epoch
        else:
            method.learn(data.signals)
    method.cpu().eval()
    method.provenance = replace(data.provenance(method.provenance), seconds=time.monotonic() - started)


@torch.no_grad()
def validate(name: str, method: Method, data: ECGDataModule, board: Path) -> dict[str, float]:
    """The final validation metrics. TensorBoard gets them with the hyper-parameters and the pictures."""
    originals = list(data.val_dataloader())
    estimates = [method.validation_step(windows) for windows in originals]
    tally = Scores()
    for pair in zip(originals, estimates, strict=True):
        tally.update(*pair)
    metrics = {k: float(v) for k, v in tally.compute().items() if k not in ("mse", "windows")}
    require(math.isfinite(metrics["snr"]), "Training diverged. Lower the method's learning_rate.")
    logger, step = board_logger(board), method.global_step
    settings = {"method": name} | method.used_settings()
    logger.log_hyperparams(settings, {f"final/{key}": value for key, value in metrics.items()})
    if not method.takes_gradient_steps():
        logger.log_metrics({f"validation/{key}": value for key, value in metrics.items()}, step)
    log_traces(logger.experiment, originals[0], estimates[0], data.fs, step)
    log_insides(logger.experiment, method, originals[0], step)
    logger.finalize("success")
    return metrics


@contextmanager
def quiet_lightning() -> Iterator[None]:
    """Lightning's banners and advice repeat for each model of a grid, and bury what matters."""
    loggers = [logging.getLogger(f"lightning.{part}") for part in ("pytorch", "fabric")]
    levels = [logger.level for logger in loggers]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="lightning")
        try:
            for logger in loggers:
                logger.setLevel(logging.WARNING)
            yield
        finally:
            for logger, level in zip(loggers, levels, strict=True):
                logger.setLevel(level)
