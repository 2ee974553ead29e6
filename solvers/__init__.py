"""Decoders that need no training, as plain functions. `ecgcs.harness.load_method` gives them as methods."""

from .block_bayes import BSBLSettings, bsbl
from .greedy import block_omp, cosamp, omp, subspace_pursuit

__all__ = ["BSBLSettings", "block_omp", "bsbl", "cosamp", "omp", "subspace_pursuit"]
