"""`export`: a method's linear encoder as .npy, CSV or a C header."""

import io
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from ..core.errors import EcgcsError, require, warn
from ..core.files import refuse_to_overwrite, write_atomically
from ..core.method import Method
from ..models.network import NetworkMethod

_SCALING = """\
    float low = x[0], high = x[0], scaled[ECGCS_N];
    for (int j = 1; j < ECGCS_N; j++) {
        if (x[j] < low) low = x[j];
        if (x[j] > high) high = x[j];
    }
    const float gain = high > low ? 1.0f / (high - low) : 0.0f;
    for (int j = 0; j < ECGCS_N; j++) scaled[j] = (x[j] - low) * gain;
    y[ECGCS_M] = low;
    y[ECGCS_M + 1] = high;
    x = scaled;
"""


def export(method: Method, out: str | Path, overwrite: bool = False) -> None:
    """Write the [M, N] matrix, or for .h a function that computes all that the sensor sends."""
    path, linear = Path(out), method.linear_map()
    require(path.suffix.lower() in (".npy", ".csv", ".h"), f"{path} has no known ending. Use .npy, .csv or .h.")
    scaled = isinstance(method, NetworkMethod)
    if linear is None or (method.side_count and not scaled):
        raise EcgcsError("This method's encoder is not linear, so it has no matrix to export. Choose another method.")
    refuse_to_overwrite(path, overwrite)
    matrix, buffer = linear.detach().cpu().float().numpy(), io.BytesIO()
    if path.suffix.lower() == ".h":
        buffer.write(c_header(matrix, scaled).encode())
    elif path.suffix.lower() == ".npy":
        np.save(buffer, matrix)
    else:
        np.savetxt(buffer, matrix, fmt="%.9g", delimiter=",")
    if scaled and path.suffix.lower() != ".h":
        warn("This matrix applies to a window scaled to [0, 1] by its minimum and maximum, which must be sent too.")
    write_atomically(path, buffer.getvalue())


def _listed(items: Iterable[object], per_line: int) -> str:
    words = [str(item) for item in items]
    return ",\n".join("    " + ", ".join(words[start : start + per_line]) for start in range(0, len(words), per_line))


def c_header(matrix: np.ndarray, scaled: bool) -> str:
    """Plain C99. A matrix of zeros and ones becomes index lists, and one of ±1 a bitmap: additions only."""
    m, n = matrix.shape
    loop = "for (int j = 0; j < ECGCS_N; j++) sum += "
    if np.isin(matrix, (0, 1)).all():
        starts = np.concatenate([[0], np.cumsum(np.count_nonzero(matrix, axis=1))])
        tables = {
            "unsigned long ecgcs_starts": _listed(starts, 16),
            "unsigned short ecgcs_columns": _listed(matrix.nonzero()[1], 16),
        }
        loop = "for (unsigned long k = ecgcs_starts[i]; k < ecgcs_starts[i + 1]; k++) sum += x[ecgcs_columns[k]];"
    elif np.isin(matrix, (-1, 1)).all():
        tables = {"unsigned char ecgcs_signs": _listed(np.packbits(matrix > 0, axis=1, bitorder="little").ravel(), 16)}
        loop += "(ecgcs_signs[i * ((ECGCS_N + 7L) / 8) + j / 8] >> (j % 8)) & 1 ? x[j] : -x[j];"
    else:
        tables = {"float ecgcs_matrix": _listed((f"{value:.8e}f" for value in matrix.ravel()), 6)}
        loop += "ecgcs_matrix[(long)i * ECGCS_N + j] * x[j];"
    declared = "".join(f"static const {name}[] = {{\n{content}\n}};\n" for name, content in tables.items())
    return f"""\
/* A compressed-sensing encoder for ECG, written by ecgcs. */
#ifndef ECGCS_ENCODER_H
#define ECGCS_ENCODER_H

#define ECGCS_N {n}
#define ECGCS_M {m}
#define ECGCS_SIDE {2 * scaled}

{declared}
/* x: ECGCS_N samples in mV. y: ECGCS_M measurements, then ECGCS_SIDE side values. */
static inline void ecgcs_encode(const float *x, float *y)
{{
{_SCALING * scaled}    for (int i = 0; i < ECGCS_M; i++) {{
        float sum = 0.0f;
        {loop}
        y[i] = sum;
    }}
}}

#endif
"""
