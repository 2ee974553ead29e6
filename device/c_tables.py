"""Arrays as constant tables in C."""

from collections.abc import Mapping

import numpy as np

ROM = """\
#ifndef ECGCS_ROM /* An AVR would copy the tables to its RAM without this. */
#if defined __FLASH && !defined __STRICT_ANSI__ && !defined __cplusplus
#define ECGCS_ROM __flash
#else
#define ECGCS_ROM
#endif
#endif
"""


def unsigned(table: np.ndarray) -> np.ndarray:
    """The table in the smallest unsigned type that holds it."""
    return table.astype(np.min_scalar_type(int(table.max(initial=0))))


def pack_ternary(matrix: np.ndarray) -> np.ndarray:
    """[M, N] of −1, 0 and 1 -> bytes [M, ceil(N / 4)]. Two bits hold 0, 1 for +1 or 2 for −1, lowest first."""
    return np.packbits(np.stack([matrix > 0, matrix < 0], 2).reshape(len(matrix), -1), axis=1, bitorder="little")


def unpack_ternary(packed: np.ndarray, n: int) -> np.ndarray:
    bits = np.unpackbits(packed, axis=1, count=2 * n, bitorder="little").astype(np.int8)
    return bits[:, ::2] - bits[:, 1::2]


def c_type(table: np.ndarray) -> str:
    return "float" if table.dtype == np.float32 else f"{table.dtype}_t"


def declared(tables: Mapping[str, np.ndarray]) -> str:
    """A flat array `ecgcs_NAME` for each table, of the table's own type: float32, or an integer of a fixed width."""
    return "".join(_declared(name, table.ravel()) for name, table in tables.items())


def _declared(name: str, table: np.ndarray) -> str:
    if table.dtype == np.float32:
        words, per_line = [f"{value:.8e}f" for value in table], 6
    else:
        words, per_line = [str(value) for value in table], 16
    lines = ",\n".join("    " + ", ".join(words[start : start + per_line]) for start in range(0, len(words), per_line))
    return f"static const ECGCS_ROM {c_type(table)} ecgcs_{name}[] = {{\n{lines}\n}};\n"
