"""The greedy pursuits under the method contract. The solvers are in `greedy.py`."""

from typing import ClassVar

from torch import Tensor

from ..core.errors import require
from ..core.linear import LinearMethod
from ..core.numerics.algebra import Orthonormal
from ..core.numerics.bases import basis_matrix
from ..core.sensing import Spec
from .greedy import block_omp, cosamp, omp, struct_omp, subspace_pursuit
from .search_spaces import BASIS, GREEDY, Space


class OMP(LinearMethod):
    """Orthogonal matching pursuit.

    Args:
        basis: time, dct, or a wavelet such as db4; by default tuned for the rate.
        sparsity: The number of atoms as a share of M; by default tuned for the rate.
    """

    name = "omp"
    source = "Tropp and Gilbert 2007"
    search_space: ClassVar[Space] = GREEDY
    tuned_as: ClassVar[str] = "omp"

    def __init__(self, spec: Spec, basis: str | None = None, sparsity: float | None = None) -> None:
        super().__init__(spec)
        chosen = self.tuned_options(self.tuned_as, basis=basis, sparsity=sparsity)
        self.basis, self.sparsity = basis_matrix(chosen["basis"], spec.n), chosen["sparsity"]
        require(0 < self.sparsity <= 1, f"sparsity is a share of M in (0, 1], not {self.sparsity}. Correct it.")

    def pursue(self, dictionary: Tensor, values: Tensor, atoms: int) -> Tensor:
        return omp(dictionary, values, atoms)

    def solve(self, matrix: Tensor, values: Tensor, noise_std: Tensor | None) -> Tensor:
        system = Orthonormal.of(matrix)
        atoms = max(1, round(self.sparsity * len(system.rows)))
        return self.pursue(system.rows.double() @ self.basis, system.restate(values), atoms) @ self.basis.T.to(values)


class SubspacePursuit(OMP):
    """Subspace pursuit. Its options are those of omp."""

    name = tuned_as = "sp"
    source = "Dai and Milenkovic 2009"

    def pursue(self, dictionary: Tensor, values: Tensor, atoms: int) -> Tensor:
        return subspace_pursuit(dictionary, values, atoms)


class CoSaMP(OMP):
    """Compressive sampling matching pursuit. Its options are those of omp."""

    name = tuned_as = "cosamp"
    source = "Needell and Tropp 2009"

    def pursue(self, dictionary: Tensor, values: Tensor, atoms: int) -> Tensor:
        return cosamp(dictionary, values, atoms)


class BlockOMP(OMP):
    """OMP on blocks of neighbouring atoms.

    Args:
        basis: time, dct, or a wavelet such as db4; by default tuned for the rate.
        sparsity: The number of atoms as a share of M; by default tuned for the rate.
        block: Atoms per block; by default tuned for the rate.
    """

    name = "block-omp"
    source = "Eldar et al. 2010"
    search_space: ClassVar[Space] = BASIS | {"sparsity": (0.1, 0.8), "block": [2, 4, 8, 16]}
    tuned_as = "block-omp"

    def __init__(
        self, spec: Spec, basis: str | None = None, sparsity: float | None = None, block: int | None = None
    ) -> None:
        super().__init__(spec, basis, sparsity)
        self.block = self.tuned_options(self.tuned_as, block=block)["block"]
        require(self.block > 0, f"A block has at least 1 atom, not {self.block}. Raise block.")

    def pursue(self, dictionary: Tensor, values: Tensor, atoms: int) -> Tensor:
        return block_omp(dictionary, values, max(1, round(atoms / self.block)), self.block)


class StructOMP(BlockOMP):
    """OMP on blocks, which prefers those that join a run. `sparsity` bounds the support's cost, as a share of M.

    Its options are those of block-omp.
    """

    name = "struct-omp"
    source = "Huang et al. 2009"
    search_space: ClassVar[Space] = BASIS | {"sparsity": (0.25, 1.0), "block": [1, 2, 4, 8, 16]}
    tuned_as = "struct-omp"

    def pursue(self, dictionary: Tensor, values: Tensor, atoms: int) -> Tensor:
        return struct_omp(dictionary, values, atoms, self.block)
