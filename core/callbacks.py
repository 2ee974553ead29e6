"""The callbacks that every method brings to a Trainer. `ecgcs train` runs the same ones."""

import math
import time
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any

import torch
from lightning import Callback, Trainer
from lightning.pytorch.callbacks import ModelCheckpoint
from lightning.pytorch.utilities import rank_zero_only
from torch import Tensor

from .checkpoints.format import copied, load_tensors
from .errors import require, warn
from .metrics import METRICS
from .precision import HALVES, without_tf32
from .progress import log
from .provenance import Provenance
from .scores import Scores
from .version import full_version
from .windows import windows_in

_WEIGHT_CHECKS = 10  # steps between looks for NaN, each of which waits for the device
_DIVERGED = 20.0  # dB below the best validation


def reconstruction_in(outputs: Any, method: Any, windows: Tensor) -> Tensor:
    """What a step returned, if that is the reconstructed windows. A user's own step may return anything."""
    return outputs if isinstance(outputs, Tensor) and outputs.shape == windows.shape else method._round_trip(windows)


def chooses_weights(callback: object) -> bool:
    """Whether it is a user's `ModelCheckpoint` that ranks the weights by something else than our validation SNR."""
    ranks = isinstance(callback, ModelCheckpoint) and callback.monitor is not None
    return ranks and (callback.monitor, callback.mode) != ("validation/snr", "max")  # type: ignore[attr-defined]


class _MethodCallback(Callback):
    def setup(self, trainer: Trainer, method: Any, stage: str) -> None:
        """Ours run first, so that other callbacks find the scores. They leave a Trainer that goes on to other work."""
        ours = [callback for callback in trainer.callbacks if isinstance(callback, _MethodCallback)]  # type: ignore[attr-defined]
        others = [callback for callback in trainer.callbacks if callback not in ours]  # type: ignore[attr-defined]
        is_method = hasattr(method.configure_callbacks, "adds_ours")
        trainer.callbacks = ours * is_method + others  # type: ignore[attr-defined]
        if is_method:
            self.prepare(trainer, method, stage)

    def prepare(self, trainer: Trainer, method: Any, stage: str) -> None:
        """`setup`, for a method."""


class PrepareFit(_MethodCallback):
    """Runs `learn` before the gradient steps, and records in the provenance what the method is trained on."""

    def prepare(self, trainer: Trainer, method: Any, stage: str) -> None:
        data = getattr(trainer, "datamodule", None)
        if trainer.world_size == 1:
            # Lightning reads the rank from SLURM_PROCID, and its loggers then write nothing.
            rank_zero_only.rank = 0  # type: ignore[attr-defined]
        if method.takes_any_signal and data is not None and hasattr(type(data), "test_tracks"):
            method.sense_at(data.fs if stage in ("fit", "validate") else data.test_tracks[0].fs)
        if stage != "fit":
            return
        self._clocks = time.process_time(), time.monotonic()
        self._set_limits(trainer, method)
        fine_tuning = _is_fine_tuned(method)
        if not fine_tuning:
            _learn(method, data)
        for name in method._locked:
            method.get_parameter(name).requires_grad_(True)
        method._has_learned, method._locked = True, ()
        if not method.training:
            method.train()
        if method.needs_training:
            earlier = method.provenance if fine_tuning else Provenance()
            made = data.provenance(earlier) if data is not None and hasattr(data, "provenance") else method.provenance
            own = {"validation": {}, "command": "", "key": "", "code": {}, "files": {}, "channel": {}, "divergence": ""}
            method.provenance = replace(made, **own, version=full_version(), curve=list(made.curve))

    def _set_limits(self, trainer: Trainer, method: Any) -> None:
        if not method.takes_gradient_steps():
            require(
                trainer.world_size == 1,
                f"{type(method).__name__} takes no gradient steps for processes to share. Fit it with devices=1.",
            )
            trainer.fit_loop.max_epochs, trainer.limit_train_batches = 1, 1
            trainer.log_every_n_steps = 1  # type: ignore[attr-defined]
            trainer.val_check_interval, trainer.check_val_every_n_epoch, trainer.num_sanity_val_steps = 1.0, 1, 0
            return
        method.settled_options["epochs"] = trainer.max_epochs
        if getattr(getattr(trainer, "datamodule", None), "batch_size", None):
            method.settled_options["batch_size"] = trainer.datamodule.batch_size  # type: ignore[attr-defined]

    def on_train_start(self, trainer: Trainer, method: Any) -> None:
        device = method.device
        method.provenance.device = (
            f"cuda ({torch.cuda.get_device_name(device)})" if device.type == "cuda" else device.type
        )
        if trainer.enable_autolog_hparams:
            for logger in trainer.loggers:
                logger.log_hyperparams(method.used_settings())

    def on_train_batch_end(self, trainer: Trainer, method: Any, outputs: Any, batch: Any, batch_idx: int) -> None:
        before, made = self._clocks, method.provenance
        self._clocks = time.process_time(), time.monotonic()
        made.cpu_seconds, made.seconds = (
            made.cpu_seconds + self._clocks[0] - before[0],
            made.seconds + self._clocks[1] - before[1],
        )
        if method.takes_gradient_steps() and isinstance(windows := windows_in(batch), Tensor):
            made.windows += trainer.world_size * windows.numel() // method.spec.n


class LogScores(_MethodCallback):
    """Logs `train/loss`, and the metrics under `validation/` and `test/`."""

    def on_train_batch_end(self, trainer: Trainer, method: Any, outputs: Any, batch: Any, batch_idx: int) -> None:
        if outputs and "loss" in outputs and method.takes_gradient_steps():
            method.log("train/loss", outputs["loss"], batch_size=1)

    def on_validation_start(self, trainer: Trainer, method: Any) -> None:
        self._scores = Scores(across_processes=trainer.world_size > 1)

    def on_validation_batch_end(
        self, trainer: Trainer, method: Any, outputs: Any, batch: Any, batch_idx: int, dataloader_idx: int = 0
    ) -> None:
        windows = windows_in(batch)
        estimate = reconstruction_in(outputs, method, windows)
        self._scores.update(windows, estimate)
        if not trainer.testing and (loss := method.validation_loss(estimate, windows)) is not None:
            method.log("validation/loss", loss, batch_size=len(windows), add_dataloader_idx=dataloader_idx > 0)

    on_test_start, on_test_batch_end = on_validation_start, on_validation_batch_end  # type: ignore[assignment]

    def on_validation_epoch_end(self, trainer: Trainer, method: Any) -> None:
        scores = self._log(method, "validation")
        if trainer.state.fn == "fit" and not trainer.sanity_checking:
            made = method.provenance
            made.curve.append([made.windows, round(60 * made.minutes, 1), round(scores["record_snr"], 3)])
        if trainer.state.fn == "fit":
            method.provenance = replace(method.provenance, validation=scores)

    def on_test_epoch_end(self, trainer: Trainer, method: Any) -> None:
        self._log(method, "test")
        method.log("test/windows", self._scores.compute()["windows"].float(), reduce_fx="max")

    def _log(self, method: Any, stage: str) -> dict[str, float]:
        means = self._scores.compute()
        for name in (*METRICS, "mse", "record_snr"):
            method.log(f"{stage}/{name}", means[name].float(), prog_bar=name == "snr")
        return {name: float(means[name]) for name in (*METRICS, "record_snr")}


class KeepBestWeights(_MethodCallback):
    """Leaves the method with the weights that did best on validation SNR, or that a user's `ModelCheckpoint` chose.

    It ends a training whose weights have turned NaN.
    """

    def __init__(self) -> None:
        self.fine_tuning, self._losses = False, dict[int, Tensor]()
        self.best_snr, self.best_state, self.best_scores = -math.inf, dict[str, Tensor](), dict[str, float]()

    @property
    def state_key(self) -> str:
        return "Monitor"  # as in the resume files of earlier releases

    def state_dict(self) -> dict[str, Any]:
        return {"best_snr": self.best_snr, "best_state": self.best_state, "best_scores": self.best_scores}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self.best_snr, self.best_state = state_dict["best_snr"], state_dict["best_state"]
        self.best_scores = state_dict.get("best_scores", {})

    def prepare(self, trainer: Trainer, method: Any, stage: str) -> None:
        if stage == "fit":
            self.best_snr, self.best_state, self.best_scores = -math.inf, {}, {}
            self.fine_tuning = _is_fine_tuned(method)
            if self.fine_tuning:
                trainer.num_sanity_val_steps = math.inf  # the starting weights compete for best

    def on_train_batch_end(self, trainer: Trainer, method: Any, outputs: Any, batch: Any, batch_idx: int) -> None:
        """The last weights must compete too, but Lightning may end a run without validating them."""
        out_of_steps = 0 < trainer.max_steps <= trainer.global_step
        if out_of_steps or (trainer.is_last_batch and trainer.current_epoch + 1 == trainer.max_epochs):
            trainer.should_stop |= out_of_steps
            trainer.check_val_every_n_epoch = trainer.check_val_every_n_epoch and 1
        if outputs and "loss" in outputs:
            self._losses[trainer.global_step - 1] = outputs["loss"].detach()
        ends_epoch = out_of_steps or trainer.is_last_batch or batch_idx + 1 == trainer.num_training_batches
        if method.takes_gradient_steps() and (ends_epoch or (batch_idx + 1) % _WEIGHT_CHECKS == 0):
            self._stop_if_nan(trainer, method)

    def _stop_if_nan(self, trainer: Trainer, method: Any) -> None:
        """A NaN loss alone is no reason, since a method or a gradient scaler may pass over that step."""
        losses, self._losses = self._losses, {}
        weights = [weight.detach() for weight in method.parameters() if weight.requires_grad]
        if torch.nn.utils.get_total_norm(weights, math.inf).isfinite():
            return
        first = next((step for step, loss in losses.items() if not loss.isfinite().all()), None)
        cause = (
            f"the weights were NaN by step {trainer.global_step}"
            if first is None
            else f"the loss was NaN at step {first}"
        )
        problem, remedy = f"The training diverged: {cause}", "Lower the learning rate, or mend the loss."
        require(self.best_state, f"{problem}, before any validation. {remedy}")
        method.provenance.divergence = f"{problem}, so it stopped and kept the best weights until then. {remedy}"
        method.load_state_dict(self.best_state)
        trainer.should_stop, trainer.limit_val_batches = True, 0

    def on_validation_epoch_end(self, trainer: Trainer, method: Any) -> None:
        competes = trainer.state.fn == "fit" and (self.fine_tuning or not trainer.sanity_checking)
        if competes and method.takes_gradient_steps() and method.provenance.validation["snr"] > self.best_snr:
            self.best_snr, self.best_scores = method.provenance.validation["snr"], method.provenance.validation
            self.best_state = copied(method.state_dict())

    def on_train_end(self, trainer: Trainer, method: Any) -> None:
        state, scores = self.best_state, self.best_scores
        if chooser := next(filter(chooses_weights, trainer.checkpoint_callbacks), None):
            if not Path(path := chooser.best_model_path).is_file():  # type: ignore[attr-defined]
                return  # it saved nothing here, so the last weights stay
            stored = load_tensors(Path(path))
            state, scores = stored["state_dict"], stored.get("ecgcs", {}).get("provenance", {}).get("validation", {})
        elif state and not (last := method.provenance.validation.get("snr", math.nan)) >= self.best_snr:
            log.info("Keeping earlier weights, of %.2f dB on validation. The last gave %.2f dB.", self.best_snr, last)
            if not (last >= self.best_snr - _DIVERGED or method.provenance.divergence):
                fall = f"its validation SNR fell from {self.best_snr:.1f} to {last:.1f} dB"
                method.provenance.divergence = f"The training diverged: {fall}. Lower the learning rate."
        if state:
            method.load_state_dict(state)
            method.provenance = replace(method.provenance, validation=scores)
        if method.provenance.divergence:
            warn(method.provenance.divergence)


class ExactWeights(_MethodCallback):
    """Undoes the conversion by a precision such as `bf16-true`, in checkpoints and once the Trainer is done.

    Whatever the precision of the training, validation and test run in float32.
    """

    def __init__(self) -> None:
        self.exact: dict[str, Tensor] = {}
        self._halves: dict[str, Tensor] = {}

    def prepare(self, trainer: Trainer, method: Any, stage: str) -> None:
        converts = trainer.precision in ("16-true", "bf16-true", "64-true")
        self.exact = {name: tensor.detach().cpu().clone() for name, tensor in _tensors(method).items() if converts}

    def unrounded(self, tensors: dict[str, Tensor]) -> dict[str, Tensor]:
        """`tensors` in the types that they had before the Trainer converted them. Those that training has not changed,
        such as the sensing matrix, get their exact values back.
        """
        restored = tensors.copy()
        for name in tensors.keys() & self.exact.keys():
            now, then = tensors[name].detach().cpu(), self.exact[name]
            restored[name] = then if torch.equal(then.to(now), now) else now.to(then)
        return restored

    def on_validation_start(self, trainer: Trainer, method: Any) -> None:
        if "16" not in trainer.precision:
            return
        # Lightning has no precision for validation alone, so its plugin is set aside meanwhile.
        vars(trainer.precision_plugin).update(convert_input=_unchanged, forward_context=nullcontext)
        tensors = _tensors(method)
        self._halves = {name: tensor.data for name, tensor in tensors.items() if tensor.dtype in HALVES}
        for name, exact in self.unrounded(self._halves).items():
            tensors[name].data = exact.to(tensors[name].device)

    def on_validation_end(self, trainer: Trainer, method: Any) -> None:
        for name in ("convert_input", "forward_context"):
            vars(trainer.precision_plugin).pop(name, None)
        tensors, halves, self._halves = _tensors(method), self._halves, {}
        for name, half in halves.items():
            tensors[name].data = half

    on_test_start, on_test_end = on_validation_start, on_validation_end  # type: ignore[assignment]

    def teardown(self, trainer: Trainer, method: Any, stage: str) -> None:
        if self.exact:
            restored = self.unrounded(_tensors(method))
            for name, tensor in _tensors(method.float()).items():
                tensor.data = restored[name].data
            self.exact = {}


def _unchanged(batch: Any) -> Any:
    return batch


def _is_fine_tuned(method: Any) -> bool:
    return method._has_learned and method.takes_gradient_steps()


def _tensors(method: torch.nn.Module) -> dict[str, Tensor]:
    return dict([*method.named_parameters(remove_duplicate=False), *method.named_buffers(remove_duplicate=False)])


def _learn(method: Any, data: Any) -> None:
    """On the CPU, before the Trainer moves the method."""
    if (signals := getattr(data, "signals", None)) is not None:
        with without_tf32():
            method.cpu().eval().learn(signals)
    elif not hasattr(method.learn, "does_nothing"):
        problem = f"{type(method).__name__}.learn() draws on whole signals, which a DataLoader does not give"
        require(method.takes_gradient_steps(), f"{problem}. Fit it on an ECGDataModule.")
        warn(f"{problem}, so it is not run. Call it first, or fit on an ECGDataModule.")
