"""What tells which model made a compressed file, and finding that model again."""

from pathlib import Path

import numpy as np
import torch

from ...core.checkpoints.format import Checkpoint, digest
from ...core.errors import EcgcsError, require
from ...core.linear import LinearMethod
from ...core.method import Method
from ...core.tuned_defaults import stored_defaults
from ...device.compressed import Compressed
from ...device.link import sense
from ..registry import lookup, method_names
from ..store import ModelStore, restore
from .decoding import DecoderChoice


def weights_digest(checkpoint: Checkpoint | None) -> str:
    """Leaves out a matrix that is made anew for each spec, whose last digits differ between machines."""
    return digest({key: value for key, value in checkpoint.state.items() if key != "matrix"}) if checkpoint else ""


def signature_of(method: Method) -> list[float]:
    values = sense(method, torch.sin(torch.arange(method.spec.n).double() ** 2 / 7).float()[None]).values[0]
    return [float(f"{value:.5g}") for value in values[:: max(1, len(values) // 6)]]


def method_for(file: Path, stored: Compressed, choice: DecoderChoice) -> Method:
    """The method that made `stored`, with its very weights and matrix. Without a run, every shipped set is searched."""
    run, method, matrix = choice.run, choice.method, choice.matrix
    require(
        method or stored.method in method_names(),
        f"{file} was made with {stored.method}, which is not built in. Name its class with --method FILE.py:CLASS.",
    )
    entry, checkpoint = lookup(method or stored.method), None
    require(
        entry.name == stored.method, f"{file} was made with {stored.method}, not {entry.name}. Drop or change --method."
    )
    if stored.weights:
        stores = ModelStore(run).every_set()
        candidates = (candidate for store in stores for candidate in store.candidates(entry, stored.spec.as_trained()))
        checkpoint = next((c for c in candidates if weights_digest(c) == stored.weights), None)
        where = f"those in {run}" if run else "the shipped ones"
        require(
            checkpoint,
            f"Wrong weights: {file} was made with other {entry.name} weights than {where}. Pass their --run.",
        )
    with stored_defaults(stored.tuned, stored.version):
        model = restore(
            entry, stored.spec.as_trained(), checkpoint, entry.checked(stored.options | dict(choice.options))
        )
    model.sense_at(stored.sensed_fs)
    if stored.spec.sensing == "ternary":
        model._make_ternary(stored.spec, stored.ternary_matrix())
    if matrix is not None:
        _give_matrix(model, entry.name, torch.tensor(np.asarray(matrix), dtype=torch.float32))
    signature = signature_of(model)
    if len(signature) == len(stored.signature) and np.allclose(
        signature, stored.signature, rtol=0, atol=1e-3 * np.abs(signature).max()
    ):
        return model
    if matrix is not None:
        raise EcgcsError(
            f"Wrong sensing matrix: {file} was made with another one than --matrix. Give the sensor's own."
        )
    raise EcgcsError(
        f"Wrong sensing matrix: {file} was made with another one than {entry.name} now has. Save the sensor's with "
        "`ecgcs export -o phi.npy` where the file was made, and pass --matrix phi.npy."
    )


def _give_matrix(model: Method, name: str, matrix: torch.Tensor) -> None:
    """A network's matrix is among its weights and is never drawn again, so there `matrix` is only compared."""
    if (own := model.linear_map()) is None:
        raise EcgcsError(f"The encoder of {name} is no matrix. Drop --matrix.")
    require(
        matrix.shape == own.shape and matrix.isfinite().all(),
        f"The file needs {len(own)}×{own.shape[1]} numbers, but --matrix has the shape {tuple(matrix.shape)} "
        "or missing entries. Save it as [M, N].",
    )
    if isinstance(model, LinearMethod):
        model.matrix.data = matrix.to(own)
    else:
        require(
            torch.allclose(matrix.to(own), own, rtol=0, atol=1e-3 * float(own.detach().abs().max())),
            f"Wrong sensing matrix: the weights of {name} hold another one than --matrix. Drop --matrix.",
        )
