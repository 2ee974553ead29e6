"""Which devices the Trainer's options come to on this machine."""

from collections.abc import Mapping
from typing import Any

import torch
from lightning.pytorch.accelerators import CUDAAccelerator, MPSAccelerator

from ...core.errors import require
from ..executor import Executor


def accelerator_of(options: Mapping[str, Any]) -> str:
    """Such as cpu, cuda or mps. `auto` and `gpu` are settled as Lightning settles them."""
    given = options.get("accelerator", "auto")
    if given not in ("auto", "gpu"):
        return given if isinstance(given, str) else given.name()
    found = "mps" if MPSAccelerator.is_available() else "cuda" if CUDAAccelerator.is_available() else None
    return found or ("cpu" if given == "auto" else given)


def devices_of(options: Mapping[str, Any]) -> Any:
    """`devices` as a count or a list. By default one: of several GPUs, the one that `--jobs` has dealt this process."""
    given, accelerator = options.get("devices"), accelerator_of(options)
    if given is None:
        return [torch.cuda.current_device()] if accelerator == "cuda" and torch.cuda.device_count() > 1 else 1
    if str(given) in ("auto", "-1"):
        return max(1, torch.cuda.device_count()) if accelerator == "cuda" else 1
    if isinstance(given, str) and given.replace(",", "").replace(" ", "").isdecimal():
        given = [int(part) for part in given.split(",") if part.strip()] if "," in given else int(given)
    return 1 if accelerator == "cpu" and given == [0] else given


def scoring_device(options: Mapping[str, Any]) -> str:
    """The training's device, as torch names it."""
    accelerator, devices = accelerator_of(options), options.get("devices") and devices_of(options)
    if accelerator == "cuda":
        return f"cuda:{devices[0]}" if isinstance(devices, list) else "cuda"
    return "mps" if accelerator == "mps" else "cpu"


def spans_processes(options: Mapping[str, Any]) -> bool:
    """Whether one training takes several devices or nodes."""
    devices = 1 if options.get("devices") is None else devices_of(options)
    return bool(
        (len(devices) if isinstance(devices, list | tuple) else devices) != 1 or options.get("num_nodes", 1) != 1
    )


def require_one_device(options: Mapping[str, Any], what: str) -> None:
    remedy = "Drop --trainer.devices and --trainer.num_nodes. --jobs N deals the work out over the GPUs."
    require(not spans_processes(options), f"{what} takes one device for each training. {remedy}")


def check_devices(options: Mapping[str, Any], executor: Executor) -> None:
    if executor.jobs > 1:
        require_one_device(options, "--jobs")
