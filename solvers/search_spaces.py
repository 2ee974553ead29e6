"""What `ecgcs tune` tries for the solvers. Iteration counts are capped, since they cost time."""

from typing import Any

Space = dict[str, Any]

WAVELETS = ["sym4", "db4", "sym6", "coif2", "db2"]
BASIS: Space = {"basis": [*WAVELETS, "dct"]}
GREEDY: Space = BASIS | {"sparsity": (0.04, 0.55)}
BSBL: Space = {
    "basis": ["dct", "time"],
    "learn_correlation": [False, True],
    "block": [8, 16, 32, 64],
    "iterations": [10, 25, 40, 80],
}
STRENGTHS = [0.0, 0.003, 0.02, 0.1]
