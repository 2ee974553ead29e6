"""The checks that a user's method passes before any long work. Each guards against a figure that would be wrong."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import torch
from lightning import Callback, Trainer
from torch import Tensor

from ..core.checkpoints.format import Checkpoint, load_tensors, name_of, tensor_bytes
from ..core.checkpoints.restoring import revive
from ..core.errors import EcgcsError
from ..core.method import Measurements, Method
from ..core.outputs import fixed_windows, trying_out
from ..core.progress import log
from ..core.user_code import describe_error
from ..core.user_files import is_ours, watching
from ..device.link import receive, sense

_WINDOWS = 8
# By how much of its size a window's result may move. A solver may stop when a whole batch has converged.
_NETWORK_ROUNDING, _SOLVER_ROUNDING = 1e-3, 1e-2
_ACROSS_WINDOWS = (
    "Check the axes: attention, a recurrent layer or a norm must not run along the windows of [windows, N]. "
    "If it is meant, set context = 'past' or 'recording' in the class."
)


class ContractError(EcgcsError):
    """A method fails one of the checks."""


def expect(method: Method, condition: object, fault: str) -> None:
    if not condition:
        raise ContractError(f"{name_of(type(method))} breaks the contract: {fault}")


def decoded(method: Method, measurements: Measurements) -> Tensor:
    return torch.cat([mean for _, mean, _ in receive(method, measurements)])


def alike(one: Tensor, other: Tensor, tolerance: float = _SOLVER_ROUNDING) -> bool:
    """Up to rounding, which can tip a greedy choice in the odd window."""
    moved = (one - other).nan_to_num().abs().amax(1) > tolerance * other.nan_to_num().abs().max()
    return bool(moved.float().mean() <= 0.25)


def check_quickly(method: Method, windows: Tensor | None = None) -> None:
    """Raise ContractError if `method`, which is on the CPU, cannot be stored, or if it knows more than it declares."""
    windows = fixed_windows(_WINDOWS, method.spec.n) if windows is None else windows
    with trying_out(method):
        sent = sense(method, windows)
        estimate = decoded(method, sent)
        receiver = _from_checkpoint(method)
        try:
            apart = decoded(receiver, sent)
        except Exception as error:  # a user's method can raise anything
            fault = f"a receiver made from its checkpoint cannot decode: {describe_error(error)}"
            raise ContractError(f"{name_of(type(method))} breaks the contract: {fault}") from error
        decoded(method, sense(method, windows.flip(1)))
        expect(
            method,
            alike(apart, estimate) or not alike(decoded(receiver, sent), apart),
            "a receiver made from its checkpoint decodes otherwise. Keep all that it needs in buffers or `side`.",
        )
        expect(
            method,
            alike(decoded(method, sent), estimate),
            "the same measurements decode otherwise a second time. Keep no state between calls, and draw random "
            "numbers from the global generator of torch or NumPy, or from one that you seed in each call.",
        )
        _check_context(receiver, windows)


def _from_checkpoint(method: Method) -> Method:
    name = name_of(type(method))
    try:
        stored = load_tensors(io.BytesIO(tensor_bytes(Checkpoint.of(name, method).stored(), "Its checkpoint")))
        return revive(type(method), method.spec, Checkpoint.read(stored, name), {})
    except Exception as error:  # a user's method can raise anything
        cause = str(error) if isinstance(error, EcgcsError) else describe_error(error)
        raise ContractError(
            f"{name} could not be loaded after its training. Give its constructor a spec and options of plain types, "
            f"and keep what it learns in parameters or buffers. The cause: {cause}"
        ) from error


def _check_context(method: Method, windows: Tensor) -> None:
    """Other windows are replaced, not left out, so that a decoder that draws random numbers draws the same ones."""
    if method.context == "recording":
        return
    for weight in method.parameters():  # a layer that starts at zero would hide all that lies before it
        if weight.is_floating_point() and not weight.any():
            weight.normal_(std=0.05)
    places = torch.arange(len(windows))
    kept = places < len(windows) // 2 if method.context == "past" else places % 2 == 0
    others = windows.where(kept[:, None], -3 * windows.flip(0, 1).roll(method.spec.n // 3, 1))
    before, after = (decoded(method, sense(method, x))[kept] for x in (windows, others))
    tolerance = _NETWORK_ROUNDING if list(method.parameters()) else _SOLVER_ROUNDING
    fault = f"it draws on other windows than context = '{method.context}' admits. {_ACROSS_WINDOWS}"
    expect(method, alike(after, before, tolerance), fault)


@contextmanager
def unless_it_crashes() -> Iterator[None]:
    """A method that cannot decode yet, or not these windows, is left to fail in its real work if it must."""
    try:
        yield
    except EcgcsError:
        raise
    except Exception:
        log.debug("The checks could not run.", exc_info=True)


def check_if_users(method: Method) -> None:
    if not is_ours(type(method)):
        with watching(type(method)), unless_it_crashes():
            check_quickly(method)


class CheckFirst(Callback):
    """Runs the checks after `learn`, and before the first gradient step."""

    def setup(self, trainer: Trainer, method: Any, stage: str) -> None:
        if stage == "fit":
            check_if_users(method)
