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


def declared(tables: Mapping[str, np.ndarray]) -> str:
    """A flat array `ecgcs_NAME` for each table, of the table's own type: float32, or an integer of a fixed width."""
    return "".join(_declared(name, table.ravel()) for name, table in tables.items())


def _declared(name: str, table: np.ndarray) -> str:
    if table.dtype == np.float32:
        kind, words, per_line = "float", [f"{value:.8e}f" for value in table], 6
    else:
        kind, words, per_line = f"{table.dtype}_t", [str(value) for value in table], 16
    lines = ",\n".join("    " + ", ".join(words[start : start + per_line]) for start in range(0, len(words), per_line))
    return f"static const ECGCS_ROM {kind} ecgcs_{name}[] = {{\n{lines}\n}};\n"
