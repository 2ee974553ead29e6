"""The options of Lightning's Trainer, as they come from a call, the command line or a config file."""

import inspect
import json
from collections.abc import Mapping
from pathlib import PurePath
from typing import Any

from jsonargparse import ArgumentError, ArgumentParser, Namespace
from lightning import Callback, Trainer
from lightning.pytorch.callbacks import Checkpoint as CheckpointCallback
from lightning.pytorch.loggers import Logger
from lightning.pytorch.utilities import rank_zero_only
from lightning.pytorch.utilities.exceptions import MisconfigurationException

from ...core.callbacks import chooses_weights
from ...core.errors import EcgcsError, first_line, unknown
from .devices import devices_of, spans_processes

_OURS = ("self", "plugins", "enable_checkpointing", "use_distributed_sampler", "enable_autolog_hparams")
_OBJECTS = {"callbacks": Callback, "logger": Logger}


def check_trainer_options(options: Mapping[str, Any]) -> None:
    accepted = [name for name in inspect.signature(Trainer.__init__).parameters if name not in _OURS]
    for key in options:
        if key not in accepted:
            raise unknown("trainer option", key, accepted)
    for key in _OBJECTS:
        objects(options, key)


def objects(options: Mapping[str, Any], key: str) -> list[Any]:
    """The `callbacks` or the `logger`s. Each is given as itself, by name, or as `class_path` and `init_args`.

    These come from the user's own call or config file. Nothing that a checkpoint holds ever gets here.
    """
    given = options.get(key)
    listed = [] if given is None or isinstance(given, bool) else given if isinstance(given, list | tuple) else [given]
    return [item if isinstance(item, _OBJECTS[key]) else _instantiate(item, key) for item in listed]


def _instantiate(item: Any, key: str) -> Any:
    parser = ArgumentParser(exit_on_error=False)
    parser.add_argument("--item", type=_OBJECTS[key])
    try:
        parsed = parser.parse_object({"item": item.as_dict() if isinstance(item, Namespace) else item})
        instantiate = getattr(parser, "instantiate", None) or parser.instantiate_classes  # its older name
        return instantiate(parsed).item
    except (ArgumentError, MisconfigurationException, ImportError, TypeError, ValueError) as error:
        cause = " ".join(str(error).replace('Parser key "item":', "").split())[:200].rstrip(".")
        raise EcgcsError(
            f"--trainer.{key} cannot be made ({cause}). Give each a class_path and init_args, as in docs/lightning.md."
        ) from error


def described(options: Mapping[str, Any], shaping_only: bool = False) -> dict[str, Any]:
    """The options as primitives. With `shaping_only`, without those that only write and so change no weight."""
    plain = {key: value for key, value in options.items() if key not in _OBJECTS}
    for key in _OBJECTS:
        items = objects(options, key)
        if items := [item for item in items if not (shaping_only and _only_writes(item))]:
            plain[key] = [_as_config(item) for item in items]
    return plain


def shaping(options: Mapping[str, Any]) -> list[dict[str, Any]]:
    """The options that shape the weights, of which the device is none. Further entries are as releases counted them."""
    released = described(options, shaping_only=True)
    idle = ("accelerator",) if spans_processes(options) else ("accelerator", "devices", "num_nodes")
    now = {key: value for key, value in released.items() if key not in idle}
    return [now, released, *(now | {"accelerator": name} for name in ("cpu", "gpu", "cuda", "mps", "auto"))]


def _only_writes(item: Any) -> bool:
    return isinstance(item, CheckpointCallback | Logger) and not chooses_weights(item)


def _as_config(item: object) -> dict[str, Any]:
    cls, arguments = type(item), {}
    for name, parameter in inspect.signature(cls).parameters.items():
        value = getattr(item, name, None) if name not in ("version", "log_dir") else None
        value = str(value) if isinstance(value, PurePath) else value
        if isinstance(value, int | float | str) and value != parameter.default:
            arguments[name] = abs(value) if name == "min_delta" and not isinstance(value, str) else value
    return {"class_path": f"{cls.__module__}.{cls.__qualname__}", "init_args": arguments}


def as_flags(options: Mapping[str, Any]) -> list[str]:
    texts = {key: json.dumps(v) if isinstance(v, list | dict) else str(v) for key, v in described(options).items()}
    return [word for key, text in texts.items() for word in (f"--trainer.{key}", text)]


def make_trainer(options: Mapping[str, Any], **ours: Any) -> Trainer:
    settings: dict[str, Any] = {
        "num_sanity_val_steps": 0,
        "log_every_n_steps": 10,
        "enable_progress_bar": False,
        "enable_model_summary": False,
        "enable_autolog_hparams": False,
        "use_distributed_sampler": False,
        **options,
        **ours,
    }
    settings["devices"] = devices_of(settings)
    if settings.get("strategy", "ddp" if spans_processes(settings) else None) == "ddp":
        settings["strategy"] = "ddp_find_unused_parameters_true"  # a user's network may leave layers idle
    try:
        return Trainer(**settings)
    except (MisconfigurationException, TypeError, ValueError) as error:
        raise EcgcsError(f"Lightning refuses the --trainer options ({first_line(error)}). Correct them.") from error


def settle_rank(options: Mapping[str, Any]) -> None:
    """Lightning takes this process's rank from SLURM_PROCID and the like, even where no Trainer spans processes."""
    spanning = make_trainer(options, logger=False, callbacks=[]) if spans_processes(options) else None
    rank_zero_only.rank = spanning.global_rank if spanning else 0  # type: ignore[attr-defined]


def is_main_process() -> bool:
    """Under DDP every process runs the whole command, and only the first may write."""
    return getattr(rank_zero_only, "rank", 0) == 0
