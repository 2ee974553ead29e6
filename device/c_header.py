"""A linear encoder as a C header."""

from dataclasses import dataclass

import numpy as np

from .c_tables import ROM, c_type, declared, pack_ternary, unsigned


@dataclass(frozen=True)
class LinearSensor:
    """y = matrix · x + offset, for a window x that may have been scaled first.

    Attributes:
        matrix: [M, N], the first lead's.
        offset: [M].
        span: Where scaling puts the window's minimum and maximum, which are then sent as side values.
        turning: For a method that joins leads, its `lead_shift` and `shared_rows`.
    """

    matrix: np.ndarray
    offset: np.ndarray | None = None
    span: tuple[float, float] | None = None
    turning: tuple[int, int] | None = None

    def __call__(self, windows: np.ndarray) -> np.ndarray:
        """[W, N] -> [W, M + side values], as the C computes them."""
        side = windows[:, :0]
        if self.span:
            side = np.stack([windows.min(1), windows.max(1)], 1)
            windows = self.span[0] + (windows - side[:, :1]) * np.diff(self.span) / np.diff(side)
        return np.hstack([windows @ self.matrix.T + (0 if self.offset is None else self.offset), side])


# The loop over one row, for each way to store the matrix. `entry` walks the table, so no index needs a multiplier.
_INDICES = "for (uint32_t k = ecgcs_starts[i]; k < ecgcs_starts[i + 1]; k++) sum += x[*entry++];"
_SIGNS = """\
for (int j = 0; j < ECGCS_N; j += 8)
            for (int k = j, signs = *entry++; k < j + 8 && k < ECGCS_N; k++, signs >>= 1)
                sum = signs & 1 ? sum + x[k] : sum - x[k];"""
_TERNARY = """\
for (int j = 0; j < ECGCS_N; j += 4) /* four entries to a byte, from its low end: 0, 1 for +1, and 2 for -1 */
            for (int k = j, codes = *entry++; codes; k++, codes >>= 2) {
                if (codes & 1) sum += x[k];
                if (codes & 2) sum -= x[k];
            }"""
_DENSE = "for (int j = 0; j < ECGCS_N; j++) sum += *entry++ * x[j];"

_SCALING = """\
    float low = x[0], high = x[0], scaled[ECGCS_N];
    for (int j = 1; j < ECGCS_N; j++) {{
        if (x[j] < low) low = x[j];
        if (x[j] > high) high = x[j];
    }}
    const float gain = high > low ? {width!r}f / (high - low) : 0.0f;
    for (int j = 0; j < ECGCS_N; j++) scaled[j] = {start!r}f + (x[j] - low) * gain;
    y[ECGCS_M] = low;
    y[ECGCS_M + 1] = high;
    x = scaled;
"""
_TURNING = """\
    {sample} turned[ECGCS_N];
    int at = 0;
    for (; lead > 0; lead--) at += at < ECGCS_N - {shift} ? {shift} : {shift} - ECGCS_N;
    for (int j = 0; j < ECGCS_N; j++, at = at + 1 < ECGCS_N ? at + 1 : 0) turned[j] = x[at];
"""
_FUNCTION = """
/* {comment} */
static inline void {name}({lead}const {sample} *x, {total} *y)
{{
{before}    const ECGCS_ROM {entry} *entry = ecgcs_matrix;
    for (int i = 0; i < ECGCS_M; i++) {{
        {total} sum = {first};
        {loop}
        y[i] = sum;
    }}
}}
"""
# A function's name, the types of its samples and its sums, and what it says of them.
_IN_MV = (
    "ecgcs_encode",
    "float",
    "float",
    "x: ECGCS_N samples in mV. y: ECGCS_M measurements, then ECGCS_SIDE side values.",
)
_IN_COUNTS = (
    "ecgcs_encode_counts",
    "int16_t",
    "int32_t",
    "In integers, with no multiplication. x: ADC counts, 0 for 0 mV.",
)
_ANY_LEAD = "The same for lead number `lead`, from 0. Each lead reads the one matrix at its own shift."


def _stored(matrix: np.ndarray) -> tuple[dict[str, np.ndarray], str]:
    """The tables that hold the matrix, and the loop over one row."""
    if np.isin(matrix, (0, 1)).all():
        starts = np.r_[0, np.cumsum(np.count_nonzero(matrix, axis=1))]
        return {"starts": unsigned(starts), "matrix": unsigned(matrix.nonzero()[1])}, _INDICES
    if np.isin(matrix, (-1, 1)).all():
        return {"matrix": np.packbits(matrix > 0, axis=1, bitorder="little")}, _SIGNS
    if np.isin(matrix, (-1, 0, 1)).all():
        return {"matrix": pack_ternary(matrix)}, _TERNARY
    return {"matrix": matrix.astype(np.float32)}, _DENSE


def c_header(sensor: LinearSensor) -> str:
    """Plain C99. A matrix of −1, 0 and 1 takes little room and no multiplication, and gets an integer encoder too."""
    (m, n), (tables, loop), functions = sensor.matrix.shape, _stored(sensor.matrix), []
    tables |= {} if sensor.offset is None else {"offset": sensor.offset.astype(np.float32)}
    span = sensor.span
    scaling = _SCALING.format(start=float(span[0]), width=float(span[1] - span[0])) if span else ""
    only_adds = loop is not _DENSE and not span and sensor.offset is None
    for name, sample, total, comment in [_IN_MV, _IN_COUNTS][: 1 + only_adds]:
        fields = {"name": name, "sample": sample, "total": total, "comment": comment, "lead": "", "before": scaling}
        fields |= {"entry": c_type(tables["matrix"]), "loop": loop}
        fields |= {"first": "0" if sensor.offset is None else "ecgcs_offset[i]"}
        functions.append(_FUNCTION.format(**fields))
        if sensor.turning:
            shift, shared_rows = sensor.turning
            fields |= {"name": f"{name}_lead", "comment": _ANY_LEAD, "lead": "int lead, "}
            fields |= {"before": scaling + _TURNING.format(sample=sample, shift=shift % n)}
            fields |= {"loop": f"if (i == {shared_rows}) x = turned;\n        {loop}"}
            functions.append(_FUNCTION.format(**fields))
    return f"""\
/* A compressed-sensing encoder for ECG, written by ecgcs. */
#ifndef ECGCS_ENCODER_H
#define ECGCS_ENCODER_H

#include <stdint.h>

#define ECGCS_N {n}
#define ECGCS_M {m}
#define ECGCS_SIDE {2 if span else 0}

{ROM}
{declared(tables)}{"".join(functions)}
#endif
"""
