"""Methods whose sensor is one matrix, y = Φx."""

from collections.abc import Callable
from dataclasses import replace

import torch
from torch import Tensor

from .cost import SensorCost, matrix_cost
from .method import Measurements, Method
from .sensing import Spec, sensing_matrix, shifted


class LinearMethod(Method):
    """A method that decodes any linear measurements. A subclass defines `solve`, and nothing else if it likes."""

    takes_lost_measurements = True
    matrix: Tensor
    # Where leads are joined, each one's matrix is the last one's, turned round by so many samples but for some rows.
    lead_shift: int = 0
    shared_rows: int = 0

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

    def encode(self, windows: Tensor) -> Measurements:
        values = windows.to(self.matrix) @ (self.lead_maps(len(windows)) if windows.dim() == 3 else self.matrix).mT
        return Measurements(values, values[..., :0])

    def decode(self, measurements: Measurements) -> Tensor:
        return self.solve_by_pattern(self.solve, measurements, self.spec.n)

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

    def linear_map(self) -> Tensor:
        return self.matrix

    def lead_maps(self, leads: int) -> Tensor:
        return shifted(self.matrix, leads, self.lead_shift, self.shared_rows)

    def sensor_cost(self) -> SensorCost:
        return matrix_cost(self.matrix)
