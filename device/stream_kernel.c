/* The sensor's own code and the reading of a packet, for packets.py. Without a compiler, that file does the same. */
#define ECGCS_N 1024
#define ECGCS_M 256
#define ECGCS_ROM
#define ECGCS_TIMES(a, b) ((a) * (b))
#define ECGCS_OVER(a, b) ((a) / (b))
#include "stream_coder.h"

const int reads_version_4 = 1; /* by which packets.py tells this build from an older one */

typedef struct {
    const int16_t *rows;
    const int32_t *values;
    uint8_t *out;
    int64_t room, size;
} job;

static void collect(void *user, uint8_t byte)
{
    job *j = user;
    if (j->size < j->room) j->out[j->size] = byte;
    j->size++;
}

static int32_t ecgcs_measure(const ecgcs_encoder *e, int32_t row, int32_t base)
{
    const job *j = e->user;
    if (j->values) return j->values[(int64_t)(e->position / e->plan->leads) * e->plan->m + row];
    const int32_t n = e->plan->n;
    const int16_t *entries = j->rows + row * n;
    int32_t sum = 0, total = 0;
    for (int k = 0; k < n; k++) sum += entries[k] * e->x[k], total += entries[k];
    return sum - total * base;
}

/* One lead's packets. Returns their size, which may exceed `room`. `ends` gets where each window's bytes stop, if a
   packet ends with it. */
int64_t write_packets(const ecgcs_plan *plan, const int16_t *samples, int64_t count, const int16_t *rows,
                      const int32_t *values, int64_t lead, int64_t length, uint8_t *out, int64_t room, int64_t *ends)
{
    ecgcs_encoder e;
    job j = {rows, values, out, room, 0};
    ecgcs_reset(&e, plan, (uint32_t)lead, collect, &j);
    for (int64_t k = 0; k < count; k++)
        if (ecgcs_push(&e, samples[k])) ends[k / plan->n] = j.size;
    e.samples = (uint32_t)length;
    ecgcs_finish(&e);
    return j.size;
}

typedef struct {
    const uint8_t *next, *stop;
    const uint16_t *probabilities;
    uint32_t code, range;
} reader;

static void refill(reader *r) { r->code = r->code << 8 | (r->next < r->stop ? *r->next++ : 0); }

static uint32_t bit(reader *r, uint32_t probabilities)
{
    const uint32_t split = (r->range >> 12) * probabilities, found = r->code >= split;
    r->code -= found ? split : 0;
    for (r->range = found ? r->range - split : split; r->range < 0x1000000u; r->range <<= 8) refill(r);
    return found;
}

static int64_t bits(reader *r, int count)
{
    int64_t value = 0;
    while (count--) value = value << 1 | bit(r, 2048);
    return value;
}

static int64_t number(reader *r, int32_t context)
{
    int zeros = 0;
    for (int bin = 0; bin < ECGCS_BINS; bin++)
        if (!bit(r, r->probabilities[context << 4 | bin])) return bin;
    while (zeros < 32 && !bit(r, 2048)) zeros++;
    return ((int64_t)1 << zeros) + bits(r, zeros) + ECGCS_BINS - 1;
}

/* Fills a row of `values`, `missing` and `facts` (rows sent, step) for each window, and `length` at a lead's end.
   Returns the number of windows, or -1 for bytes that no sensor writes. */
int64_t read_packet(const ecgcs_plan *plan, const uint8_t *bytes, int64_t count, int64_t *values,
                    uint8_t *missing, int64_t *facts, int64_t *length)
{
    reader r = {bytes, bytes + count, plan->probabilities, 0, 0xFFFFFFFFu};
    ecgcs_model model;
    int64_t chain = 0, event;
    int32_t top = 0;
    while (plan->levels[top] < plan->m) top++;
    for (int k = 0; k < 4; k++) refill(&r);
    ecgcs_forget(&model, (int32_t)bits(&r, 7));
    while ((event = number(&r, ECGCS_EVENT)) < ECGCS_CLOSE) {
        if (model.windows == ECGCS_PACKET_WINDOWS) return -1;
        for (int64_t at = 0, turn = 0; event == ECGCS_GAPPED && at < plan->n; turn++) {
            const int64_t stop = at + bits(&r, ecgcs_width((uint32_t)plan->n));
            if (stop > plan->n || (turn && stop == at)) return -1;
            while (at < stop) missing[at++] = turn & 1;
        }
        const int64_t change = number(&r, ECGCS_CHANGE);
        const int64_t step = model.step + (change & 1 ? (change + 1) / 2 : -change / 2);
        const int64_t level = top ? number(&r, ecgcs_level_context(&model)) : 0;
        if (step < 0 || step > ECGCS_TOP_STEP || level > top) return -1;
        *facts++ = plan->levels[level], *facts++ = model.step = (int32_t)step;
        for (int32_t row = 0, sign, raw; row < plan->levels[level]; row++) {
            const int64_t high = number(&r, ecgcs_context(plan, &model, row, &sign, &raw));
            const int64_t size = high << raw | bits(&r, raw), chained = row < plan->chained;
            if (size >> 32) return -1;
            const int32_t negative = size && bit(&r, plan->probabilities[sign]);
            const int64_t value = size * ecgcs_step(model.step + (chained ? plan->chain_scale : plan->row_scale));
            if (value >> 32) return -1;
            values[row] = (negative ? -value : value) + (chained ? chain : 0);
            if (chained) chain = values[row];
            ecgcs_remember(plan, &model, row, (uint32_t)size, negative);
        }
        ecgcs_next_window(&model, (int32_t)level, plan->levels[level]);
        values += plan->m, missing += plan->n;
    }
    if (event == ECGCS_END) *length = bits(&r, (int)bits(&r, 5) + 1);
    return event > ECGCS_END ? -1 : model.windows;
}
