"""Fitting and validating one method, with a Trainer that has our log, progress bar and resume file."""

import logging
import math
import signal
import threading
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ...core.checkpoints.format import load_tensors
from ...core.errors import EcgcsWarning, require, warn
from ...core.lightning_fixes import OUR_CALLBACKS
from ...core.method import Method
from ...core.metrics import METRICS
from ...core.progress import log
from ...core.seeding import seeded
from ...datamodules.datamodule import ECGDataModule
from ...device.channel import Channel
from ..grid import describe
from ..quick_checks import CheckFirst
from .channel import CLEAN, through
from .devices import spans_processes
from .resuming import SafeCheckpointIO, SaveForResuming, ShowProgress
from .tensorboard import DrawStrips, LogOptimiser, LogProgress, RunLogger
from .trainer_options import make_trainer, objects


@dataclass(frozen=True)
class Fitting:
    """How one method is fitted.

    Attributes:
        title: What messages call it.
        trainer: Arguments of Lightning's Trainer. They apply only to a method that takes gradient steps.
        log_folder: For TensorBoard; None logs nothing.
        resume_path: The file that each epoch saves, and from which a later call goes on.
        files: The digests of the user's files, which grow while the method runs. The resume file records them.
        channel: What it is trained and validated through.
    """

    title: str
    trainer: Mapping[str, Any] = field(default_factory=dict)
    log_folder: Path | None = None
    resume_path: Path | None = None
    files: Mapping[str, str] = field(default_factory=dict)
    channel: Channel = CLEAN


def fit(method: Method, data: ECGDataModule, how: Fitting) -> int:
    """Train `method` in place, from the weights that it holds if they are trained ones. Returns the windows seen."""
    by_steps = method.takes_gradient_steps()
    data.serve(method)
    data.val_dataloader()  # data that cannot validate should fail before the training, not after it
    resume_from = how.resume_path if how.resume_path and how.resume_path.is_file() else None
    if resume_from:
        log.info("%s: resuming after epoch %d.", how.title, load_tensors(resume_from)["epoch"] + 1)
    options: dict[str, Any] = dict(how.trainer) if by_steps else {"limit_val_batches": 0}
    if not (by_steps and method.follows_device()):
        options |= {"accelerator": "cpu"} | ({} if spans_processes(options) else {"devices": 1})
    ours = [RunLogger(how.log_folder)] if how.log_folder and by_steps else []
    theirs = objects(options, "logger")
    callbacks = [*(cls() for cls in OUR_CALLBACKS), *objects(options, "callbacks")]  # `learn` comes before the checks
    callbacks += [
        CheckFirst(),
        SaveForResuming(how.resume_path if by_steps else None, how.files),
        ShowProgress(how.title),
    ]
    callbacks += through(how.channel)
    earlier = method.provenance.windows
    callbacks += (
        [LogProgress(ours[0], earlier), LogOptimiser(), DrawStrips(ours[0], data.fs, how.title)] if ours else []
    )
    with _seeded(method.spec.seed, data), running_lightning():
        trainer = make_trainer(
            {"max_epochs": method.epochs} | options,
            logger=ours + theirs,
            callbacks=callbacks,
            plugins=[SafeCheckpointIO()],
        )
        trainer.fit(method, datamodule=data, ckpt_path=resume_from)
    if by_steps and trainer.current_epoch:  # with `ddp_spawn`, other processes have counted them
        method.settled_options["epochs"] = trainer.current_epoch
    for logger in theirs:
        logger.log_hyperparams(method.used_settings())
        logger.save()
    method.cpu().eval()
    return method.provenance.windows - earlier if by_steps else 0


def validate(
    name: str,
    method: Method,
    data: ECGDataModule,
    log_folder: Path,
    windows: int = 0,
    channel: Channel = CLEAN,
    row: Mapping[str, Any] | None = None,
) -> dict[str, float]:
    """The final validation metrics. TensorBoard gets them after `windows`, with the pictures and HParams' `row`."""
    logger = RunLogger(log_folder, windows)
    with seeded(method.spec.seed), running_lightning():
        trainer = make_trainer(
            {"accelerator": "cpu"},
            logger=False,
            callbacks=[DrawStrips(logger, data.fs, describe(name, method.spec)), *through(channel)],
            enable_checkpointing=False,
            inference_mode=False,
        )
        logged = trainer.validate(method, datamodule=data, verbose=False)[0]
    metrics = {key: logged[f"validation/{key}"] for key in (*METRICS, "record_snr")}
    logger.log_settings(row or {}, {"method": name} | method.used_settings())
    logger.log_metrics({f"final/{key}": value for key, value in metrics.items()})
    if not windows:
        logger.log_metrics({f"validation/{key}": value for key, value in metrics.items()})
    else:  # the curves end on the weights that were kept, since HParams shows their last points
        logger.windows += 1
        logger.log_scores(metrics)
    logger.finalize("success")
    require(math.isfinite(metrics["snr"]), "Training diverged. Lower the method's learning_rate.")
    if metrics["snr"] < 0 and method.provenance.windows and not method.provenance.divergence:
        worse = f"its validation SNR of {metrics['snr']:.1f} dB is worse than a flat line's"
        method.provenance.divergence = f"The training diverged, or was far too short: {worse}. Check the learning rate."
        warn(f"{name}: {method.provenance.divergence}")
    return metrics


@contextmanager
def _seeded(seed: int, data: ECGDataModule) -> Iterator[None]:
    """Only the method's own seed counts, whatever `seed_everything` has set, so that a command can be repeated."""
    follows, data.follows_global_seed = data.follows_global_seed, False
    try:
        with seeded(seed):
            yield
    finally:
        data.follows_global_seed = follows


@contextmanager
def running_lightning() -> Iterator[None]:
    """Hide Lightning's banners and advice, which repeat for each model of a grid, and pass an interruption on.

    On Ctrl-C or SIGTERM Lightning exits without a word, and leaves Ctrl-C switched off.
    """
    loggers = [logging.getLogger(f"lightning.{part}") for part in ("pytorch", "fabric")]
    levels, on_ctrl_c = [logger.level for logger in loggers], signal.getsignal(signal.SIGINT)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="lightning")
        warnings.filterwarnings("default", category=EcgcsWarning, module="lightning")  # ours, from a callback
        try:
            for logger in loggers:
                logger.setLevel(logging.WARNING)
            yield
        except SystemExit as stop:
            if not isinstance(stop.__context__, KeyboardInterrupt) and type(stop) is SystemExit:
                raise
            if threading.current_thread() is threading.main_thread():
                signal.signal(signal.SIGINT, on_ctrl_c)
            raise KeyboardInterrupt from None
        finally:
            for logger, level in zip(loggers, levels, strict=True):
                logger.setLevel(level)
