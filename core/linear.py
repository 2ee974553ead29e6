"""Methods whose sensor is one matrix, y = Φx."""

import functools
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import torch
from torch import Tensor

from .cost import SensorCost, matrix_cost
from .method import Measurements, Method
from .precision import without_tf32
from .sensing import Spec, sensing_matrix, shifted
from .ternary import in_float64, ternary


class LinearMethod(Method):
    """A method that decodes any linear measurements. A subclass defines `solve`, and nothing else if it likes."""

    takes_lost_measurements = True
    matrix: Tensor
    # Where leads are joined, each one's matrix is the one before, shifted circularly, but for its first rows.
    lead_shift: int = 0
    shared_rows: int = 0

    def __init_subclass__(cls, **arguments: Any) -> None:
        super().__init_subclass__(**arguments)
        if "sense_at" in vars(cls):
            cls.sense_at = _keeping_ternary(cls.sense_at)  # type: ignore[method-assign, assignment]

    def __init__(self, spec: Spec) -> None:
        super().__init__(spec)
        self.register_buffer(
            "matrix", torch.zeros(spec.m, spec.n) if spec.sensing == "learned" else sensing_matrix(spec)
        )

    def solve(self, matrix: Tensor, values: Tensor, noise_std: Tensor | None) -> Tensor:
        """Finite measurements [W, M'] by `matrix` [M', N], with noise [M'] -> windows [W, N]."""
        raise NotImplementedError(f"{type(self).__name__} must define solve().")

    def design_matrix(self) -> Tensor:
        """The [M, N] matrix for `learned` sensing, from what `learn` has found."""
        raise NotImplementedError(f"{type(self).__name__} offers learned sensing, so it must define design_matrix().")

    @without_tf32()
    def encode(self, windows: Tensor) -> Measurements:
        values = windows.to(self.matrix) @ (self.lead_maps(len(windows)) if windows.dim() == 3 else self.matrix).mT
        return Measurements(values, values[..., :0])

    def decode(self, measurements: Measurements) -> Tensor:
        return self.solve_by_pattern(self.solve, measurements, self.spec.n)

    @without_tf32()
    def solve_by_pattern(
        self, solve: Callable[[Tensor, Tensor, Tensor | None], Tensor], measurements: Measurements, width: int
    ) -> Tensor:
        """Run `solve` on each group of windows that lost the same measurements, with the rows that remain.

        A window with nothing left comes back as zeros.
        """
        values, noise = measurements.values.to(self.matrix), measurements.noise_std
        noise = None if noise is None else noise.to(values.device)
        arrived = values.isfinite()
        if len(values) and arrived.all():
            return solve(self.matrix, values, noise).to(values)
        result = values.new_zeros(len(values), width)
        for rows in arrived.unique(dim=0):
            if rows.any():
                group = (arrived == rows).all(1)
                part = solve(self.matrix[rows], values[group][:, rows], None if noise is None else noise[rows])
                result[group] = part.to(result)
        return result

    def adopt(self, trained: Method) -> None:
        state = trained.state_dict()
        if trained.spec == self.spec and type(trained) is type(self):
            super().adopt(trained)
            return
        self.load_state_dict(state | {"matrix": self.matrix})
        self.provenance = replace(trained.provenance, validation={})
        if self.spec.sensing == "learned":
            self.matrix = self.design_matrix()

    def _make_ternary(self, spec: Spec, matrix: Tensor | None = None) -> None:
        """Turn this method of `spec.as_trained()` into one of `spec`. A stored file gives its own `matrix`."""
        if not takes_any_rows(type(self)):
            super()._make_ternary(spec)  # which refuses
        if matrix is None:
            learned = in_float64(self.design_matrix, self.matrix)
            matrix = torch.from_numpy(ternary(learned, spec.ones, self.shared_rows))
        matrix = matrix.to(self.matrix)
        del self.matrix  # it may be a parameter, which training would move off the three levels
        self.register_buffer("matrix", matrix)
        self.spec = spec

    def linear_map(self) -> Tensor:
        return self.matrix

    def lead_maps(self, leads: int) -> Tensor:
        return shifted(self.matrix, leads, self.lead_shift, self.shared_rows)

    def sensor_cost(self) -> SensorCost:
        return matrix_cost(self.matrix)


def held_numbers(method: Method) -> int:
    """A `decoder_size` for a decoder that uses all that it holds, though not in every call."""
    return sum(tensor.numel() for name, tensor in method.state_dict().items() if name != "matrix")


def takes_any_rows(cls: type[Any]) -> bool:
    """Whether a method's sensor is its `matrix` alone, and its decoder follows when that matrix is replaced."""
    return issubclass(cls, LinearMethod) and cls.encode is LinearMethod.encode and cls.takes_lost_measurements


def _keeping_ternary(sense_at: Callable[[Any, float], None]) -> Callable[[LinearMethod, float], None]:
    """A subclass's `sense_at` may remake its learned matrix. It need not know of ternary sensing for that."""

    @functools.wraps(sense_at)
    def wrapped(self: LinearMethod, fs: float) -> None:
        spec, before = self.spec, self.matrix
        if spec.sensing != "ternary":
            sense_at(self, fs)
            return
        self.spec, self.matrix = spec.as_trained(), before.clone()
        try:
            sense_at(self, fs)
            if not torch.equal(self.matrix, before):
                self._make_ternary(spec)
        finally:
            self.spec = spec

    return wrapped
