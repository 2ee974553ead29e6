"""The whole sensor as one C99 header: `stream_coder.h`, with one stream's tables and matrix."""

from importlib.resources import files

import numpy as np

from .budget import Budget
from .c_tables import ROM, declared, unsigned
from .layouts import cosine_order, cosine_table
from .stream import plan_of
from .stream_header import Header

# The loop over one row, for each way to store the matrix. Only the first and the last multiply.
_COSINES = """\
    const uint32_t frequency = ecgcs_order[row];
    for (uint32_t j = 0, phase = frequency; j < ECGCS_N; j++, phase += frequency << 1) {
        if (phase >= 4 * ECGCS_N) phase -= 4 * ECGCS_N;
        sum += ecgcs_cosines[phase] * (e->x[j] - base);
    }"""
_SPARSE = """\
    for (uint32_t k = ecgcs_starts[row]; k < ecgcs_starts[row + 1]; k++) sum += e->x[ecgcs_columns[k]] - base;"""
_SIGNS = """\
    const ECGCS_ROM uint8_t *signs = ecgcs_signs + ECGCS_TIMES((ECGCS_N + 7) / 8, (uint32_t)row);
    for (int32_t j = 0; j < ECGCS_N; j++) sum += signs[j >> 3] >> (j & 7) & 1 ? e->x[j] - base : base - e->x[j];"""
_DENSE = "    for (int32_t j = 0; j < ECGCS_N; j++) sum += ecgcs_matrix[row * ECGCS_N + j] * (e->x[j] - base);"


def _matrix(kind: str, rows: np.ndarray) -> tuple[dict[str, np.ndarray], str]:
    """The tables that hold the matrix, and the loop over one row."""
    m, n = rows.shape
    if kind == "cosine":
        return {"order": cosine_order(n)[:m], "cosines": cosine_table(n).astype(np.int8)}, _COSINES
    if np.isin(rows, (0, 1)).all():
        starts = np.r_[0, 0, np.cumsum(rows[1:].sum(1))]
        return {"starts": unsigned(starts), "columns": unsigned(rows[1:].nonzero()[1])}, _SPARSE
    if np.isin(rows, (-1, 1)).all():
        return {"signs": np.packbits(rows > 0, axis=1, bitorder="little")}, _SIGNS
    return {"matrix": rows.astype(np.int8)}, _DENSE


def c_encoder(header: Header, budget: Budget, rows: np.ndarray) -> str:
    numbers, tables = plan_of(header, budget).fields
    matrix, loop = _matrix(header.kind, rows)
    arrays = {"header": np.frombuffer(header.to_bytes(), np.uint8)} | matrix | tables
    plan = ", ".join([*map(str, numbers[:-1]), f"{numbers[-1]}u"]), ", ".join(f"ecgcs_{name}" for name in tables)
    return f"""\
/* An ECG encoder written by `ecgcs export`: from ADC counts to a stream that `ecgcs reconstruct` opens.
 * It takes {header.fs:g} Hz and {header.gain:g} counts per mV, and spends {budget.bits / header.n:g} bits per sample.
 *
 *     static ecgcs_encoder encoder;
 *     ecgcs_start(&encoder, 0, send, user);  calls send(user, byte) for each byte, the header's first
 *     ecgcs_push(&encoder, sample);          for each sample; returns 1 when a packet has ended
 *     ecgcs_finish(&encoder);
 *
 * Each of the ECGCS_LEADS leads has an encoder of its own. Start them, and give them each sample, in order from lead 0.
 * Their packets may follow each other in any order, but must not mix: keep a lead's bytes until its packet has ended.
 */
#ifndef ECGCS_STREAM_H
#define ECGCS_STREAM_H

#define ECGCS_N {header.n} /* samples per window */
#define ECGCS_M {len(rows)}
#define ECGCS_LEADS {len(header.leads)}

{ROM}
{(files("ecgcs.device") / "stream_coder.h").read_text(encoding="utf-8")}
{declared(arrays)}
static const ecgcs_plan ecgcs_own_plan = {{
    {plan[0]},
    {plan[1]}
}};

static int32_t ecgcs_measure(const ecgcs_encoder *e, int32_t row, int32_t base)
{{
    int32_t sum = 0;
    if (!row) {{
        for (int32_t j = 0; j < ECGCS_N; j++) sum += e->x[j];
        return sum;
    }}
{loop}
    return sum;
}}

/* Lead 0 sends the stream's header. */
static inline void ecgcs_start(ecgcs_encoder *e, uint32_t lead, void (*send)(void *user, uint8_t byte), void *user)
{{
    ecgcs_reset(e, &ecgcs_own_plan, lead, send, user);
    for (uint32_t k = 0; !lead && k < sizeof ecgcs_header; k++) send(user, ecgcs_header[k]);
}}

#endif
"""
