/* From samples to packets, in integers only. docs/sensors/files.md gives the format. The twin is packets.py.
   ECGCS_N and ECGCS_M are the most samples and rows of a window, and ECGCS_ROM marks the tables.
   An int may have 16 bits, so a sum or a shift that could pass them is made in 32. */
#include <stdint.h>

#define ECGCS_MISSING INT16_MIN /* a sample that was not taken, as while a lead is off */

enum {
    ECGCS_PACKET_WINDOWS = 32, /* a packet closes at this many windows, */
    ECGCS_PACKET_BYTES = 232,  /* or with the window that brings it to this many bytes */
    ECGCS_TOP_STEP = 71,
    ECGCS_MEMORY = 1024, /* windows over which the budget is kept */
    ECGCS_SCALES = 6,    /* of the Haar details, at most */
    ECGCS_BINS = 12,
    ECGCS_NEAR = 8,
    ECGCS_SIZES = 14
};
enum { ECGCS_WINDOW, ECGCS_GAPPED, ECGCS_CLOSE, ECGCS_END }; /* what comes next in a packet */
enum { ECGCS_EVENT, ECGCS_CHANGE, ECGCS_FIRST_LEVEL, ECGCS_LEVEL, ECGCS_BANDS = 15 }; /* rows of the probabilities */

typedef struct {
    int32_t n, m, chained, rounding, finest, chain_scale, row_scale, budget, start, horizon, owed, leads;
    uint32_t seed;
    const ECGCS_ROM uint16_t *levels, *cuts, *bands, *near, *probabilities;
} ecgcs_plan;

/* What both ends know of a packet so far. It starts afresh with each, so that a lost one harms no other. */
typedef struct {
    int16_t known[2 * ECGCS_M]; /* four times each row's last code, then the running mean of its size */
    int32_t seen, usual, windows, step;
} ecgcs_model;

typedef struct {
    const ecgcs_plan *plan;
    void (*send)(void *user, uint8_t byte);
    void *user;
    ecgcs_model model;
    int16_t x[ECGCS_N], held;
    uint8_t missing[(ECGCS_N + 7) / 8];
    uint32_t filled, samples, position;
    uint32_t low, range, waiting, first, bytes, crc; /* `waiting` bytes may yet take a carry: `first`, then 255s */
    int32_t chain, step, centre, debt, granted, count;
} ecgcs_encoder;

/* Row `row` of the matrix times the window less `base`. */
static int32_t ecgcs_measure(const ecgcs_encoder *e, int32_t row, int32_t base);

#ifndef ECGCS_TIMES /* Define these two as * and / for a core that has the instructions. */
#define ECGCS_TIMES ecgcs_times
#define ECGCS_OVER ecgcs_over
static uint32_t ecgcs_times(uint32_t a, uint32_t b)
{
    uint32_t product = 0;
    for (; b; b >>= 1, a <<= 1)
        if (b & 1) product += a;
    return product;
}

static uint32_t ecgcs_over(uint32_t a, uint32_t b)
{
    uint32_t quotient = 0, bit = 1;
    for (; b <= a >> 1; b <<= 1) bit <<= 1;
    for (; bit; bit >>= 1, b >>= 1)
        if (a >= b) a -= b, quotient |= bit;
    return quotient;
}
#endif

static uint32_t ecgcs_size(int32_t value) { return value < 0 ? 0u - (uint32_t)value : (uint32_t)value; }

static int32_t ecgcs_clamp(int32_t value, int32_t low, int32_t high)
{
    return value < low ? low : value > high ? high : value;
}

static int32_t ecgcs_width(uint32_t value)
{
    int32_t width = 0;
    for (; value; value >>= 1) width++;
    return width;
}

/* 2^(index / 4 - 4), and at least 1. */
static uint32_t ecgcs_step(int32_t index)
{
    static const uint16_t roots[] = {256, 304, 362, 431};
    const uint32_t root = roots[index & 3];
    return index < 16 ? 1 : index < 48 ? root >> (12 - (index >> 2)) : root << ((index >> 2) - 12);
}

/* ---- The model: which probabilities code a row, given the sizes of the codes near it ---- */

static void ecgcs_forget(ecgcs_model *model, int32_t step)
{
    for (int32_t i = 0; i < 2 * ECGCS_M; i++) model->known[i] = 0;
    model->seen = model->usual = model->windows = 0;
    model->step = step;
}

/* The probabilities of the code's size, of its sign, and how many low bits go as they are. */
static int32_t ecgcs_context(const ecgcs_plan *plan, const ecgcs_model *model, int32_t row, int32_t *sign, int32_t *raw)
{
    const ECGCS_ROM uint16_t *near = plan->near + (row << 3);
    const int32_t a = model->known[near[0]], b = model->known[near[1]], band = plan->bands[row];
    uint32_t sum = 0;
    for (int32_t k = 0; k < ECGCS_NEAR; k++) sum += ecgcs_size(model->known[near[k]]);
    sum >>= 2;
    const int32_t width = ecgcs_width(sum);
    const int32_t size = sum < 4 ? (int32_t)sum : 2 * width - 2 + (int32_t)(sum >> (width - 2) & 1);
    *raw = size < 7 ? 0 : (size - 7) >> 1;
    *sign = ((band + 2 * ECGCS_SIZES) << 4) + (a > 0 ? 3 : a < 0 ? 6 : 0) + (b > 0 ? 1 : b < 0 ? 2 : 0);
    return band + (row < model->seen ? ECGCS_SIZES : 0) + (size < ECGCS_SIZES ? size : ECGCS_SIZES - 2 + (size & 1));
}

static void ecgcs_remember(const ecgcs_plan *plan, ecgcs_model *model, int32_t row, uint32_t size, int32_t negative)
{
    const int32_t now = size < 1023 ? (int32_t)size << 2 : 4092;
    int16_t *mean = model->known + plan->m + row;
    model->known[row] = (int16_t)(negative ? -now : now);
    *mean = (int16_t)(row < model->seen ? *mean - (*mean >> 2) + (now >> 2) : now);
}

static int32_t ecgcs_level_context(const ecgcs_model *model)
{
    return model->windows ? ECGCS_LEVEL + (model->usual >> 3) : ECGCS_FIRST_LEVEL;
}

static void ecgcs_next_window(ecgcs_model *model, int32_t level, int32_t rows)
{
    model->usual = model->windows++ ? model->usual - (model->usual >> 3) + level : (level << 3) + 4;
    if (rows > model->seen) model->seen = rows;
}

/* ---- A binary range coder, whose bytes leave as soon as no carry can reach them ---- */

static void ecgcs_byte(ecgcs_encoder *e, uint32_t byte)
{
    e->send(e->user, (uint8_t)byte);
    e->crc ^= byte & 255;
    for (int32_t k = 0; k < 8; k++) e->crc = e->crc & 1 ? e->crc >> 1 ^ 0xEDB88320u : e->crc >> 1;
}

static void ecgcs_release(ecgcs_encoder *e, uint32_t carry, uint32_t kept)
{
    for (e->first += carry; e->waiting > kept; e->waiting--, e->first = (255 + carry) & 255) ecgcs_byte(e, e->first);
}

static void ecgcs_raise(ecgcs_encoder *e, uint32_t by)
{
    e->low += by;
    if (e->low < by) ecgcs_release(e, 1, 1);
}

static void ecgcs_shift(ecgcs_encoder *e)
{
    if (e->low >> 24 != 255 || !e->waiting) {
        ecgcs_release(e, 0, 0);
        e->first = e->low >> 24;
    }
    e->waiting++, e->bytes++, e->low <<= 8, e->range <<= 8;
}

/* `probabilities` is the chance of a 0, in 4096ths. */
static void ecgcs_bit(ecgcs_encoder *e, uint32_t probabilities, uint32_t bit)
{
    const uint32_t split = probabilities == 2048 ? e->range >> 12 << 11 : ECGCS_TIMES(e->range >> 12, probabilities);
    if (bit) ecgcs_raise(e, split);
    e->range = bit ? e->range - split : split;
    while (e->range < 0x1000000u) ecgcs_shift(e);
}

static void ecgcs_bits(ecgcs_encoder *e, uint32_t value, int32_t count)
{
    while (count--) ecgcs_bit(e, 2048, value >> count & 1);
}

/* In unary by the probabilities of `context`, and what is left after ECGCS_BINS in Elias's gamma code. */
static void ecgcs_number(ecgcs_encoder *e, int32_t context, uint32_t value)
{
    for (uint32_t bin = 0; bin < ECGCS_BINS; bin++) {
        ecgcs_bit(e, e->plan->probabilities[(uint32_t)context << 4 | bin], value > bin);
        if (value == bin) return;
    }
    const int32_t width = ecgcs_width(value -= ECGCS_BINS - 1);
    ecgcs_bits(e, 0, width - 1);
    ecgcs_bits(e, value, width);
}

/* ---- Packets ---- */

static void ecgcs_open(ecgcs_encoder *e)
{
    uint32_t rest = e->position;
    e->crc = ~e->plan->seed, e->low = e->waiting = 0, e->range = 0xFFFFFFFFu, e->chain = 0;
    for (e->bytes = 1; rest > 127; rest >>= 7, e->bytes++) ecgcs_byte(e, rest | 128);
    ecgcs_byte(e, rest);
    ecgcs_forget(&e->model, e->step);
    ecgcs_bits(e, (uint32_t)e->step, 7);
}

static void ecgcs_close(ecgcs_encoder *e)
{
    ecgcs_raise(e, 0xFFFFFFu);
    ecgcs_shift(e);
    ecgcs_release(e, 0, 0);
    ecgcs_byte(e, e->bytes);
    ecgcs_byte(e, e->bytes >> 8);
    for (uint32_t sum = ~e->crc, k = 0; k < 4; k++, sum >>= 8) ecgcs_byte(e, sum);
    e->bytes = 0;
}

/* ---- The sensor's two rules ---- */

/* How many rows: more as more differences between neighbouring sums of samples (Haar details) exceed half a step. */
static int32_t ecgcs_level(const ecgcs_encoder *e)
{
    const int32_t finest = e->plan->finest, scales = finest + 3;
    uint32_t limits[ECGCS_SCALES];
    int32_t busy = 0, level = 0, left[ECGCS_SCALES];
    for (int32_t scale = 0; scale < scales; scale++)
        limits[scale] = scale < finest ? UINT32_MAX : ecgcs_step(e->step + 6 + 2 * scale);
    for (int32_t j = 0; j < e->plan->n; j++) {
        int32_t sum = e->x[j], scale = 0;
        for (; scale < scales && j >> scale & 1; sum += left[scale++])
            busy += ecgcs_size(sum - left[scale]) > limits[scale];
        if (scale < scales) left[scale] = sum;
    }
    while (e->plan->levels[level] < e->plan->m && busy >= e->plan->cuts[level]) level++;
    return level;
}

/* Which step: the mean of those so far, moved by the share of the budget that is owed. Bits count in 16ths. */
static void ecgcs_control_rate(ecgcs_encoder *e, int32_t spent, int32_t flat)
{
    const int32_t budget = e->plan->budget;
    if (!flat && e->count < 32) spent += e->plan->owed >> 5; /* the header is paid for in instalments */
    if (!flat && e->count < ECGCS_MEMORY && ++e->count > e->plan->horizon) e->granted += budget;
    if (!flat || spent > budget) e->debt = ecgcs_clamp(e->debt + spent - budget, -(e->granted >> 3), 0x3000000);
    if (flat) return;
    const uint32_t owed = ECGCS_OVER(ecgcs_size(e->debt) << 4, (uint32_t)(e->granted >> 6) + 1); /* in 1024ths */
    const uint32_t share = owed < 255 ? owed : 255;
    const int32_t push = (int32_t)(ECGCS_TIMES(share, 100 + (ECGCS_TIMES(share, share) >> 3)));
    const int32_t offset = ecgcs_clamp(e->debt < 0 ? -push : push, -40960, 40960); /* in 4096ths of an index */
    const int32_t wanted = ecgcs_clamp(e->centre + offset, 0, (int32_t)ECGCS_TOP_STEP << 12);
    const int32_t move = (int32_t)ECGCS_OVER(ecgcs_size(wanted - e->centre), (uint32_t)(e->count >> 1) + 4);
    e->centre += wanted < e->centre ? -move : move;
    if (ecgcs_size(wanted - (e->step << 12)) >= 4096) e->step = (wanted + 2048) >> 12;
}

/* ---- Windows ---- */

static void ecgcs_gaps(ecgcs_encoder *e)
{
    const int32_t n = e->plan->n, width = ecgcs_width((uint32_t)n);
    uint32_t any = 0, run = 0, state = 0;
    for (int32_t j = 0; j < (ECGCS_N + 7) / 8; j++) any |= e->missing[j];
    ecgcs_number(e, ECGCS_EVENT, any ? ECGCS_GAPPED : ECGCS_WINDOW);
    if (!any) return;
    for (int32_t j = 0; j < n; j++, run++)
        if (((uint32_t)e->missing[j >> 3] >> (j & 7) & 1) != state) ecgcs_bits(e, run, width), run = 0, state ^= 1;
    ecgcs_bits(e, run, width);
    for (int32_t j = 0; j < (ECGCS_N + 7) / 8; j++) e->missing[j] = 0;
}

static void ecgcs_window(ecgcs_encoder *e)
{
    const ecgcs_plan *plan = e->plan;
    const int32_t before = e->bytes ? (int32_t)e->bytes : -7; /* a packet's end is paid for at its start */
    if (!e->bytes) ecgcs_open(e);
    const int32_t level = ecgcs_level(e), rows = plan->levels[level], change = e->step - e->model.step;
    ecgcs_gaps(e);
    ecgcs_number(e, ECGCS_CHANGE, (ecgcs_size(change) << 1) - (change > 0));
    if (plan->levels[0] < plan->m) ecgcs_number(e, ecgcs_level_context(&e->model), (uint32_t)level);
    e->model.step = e->step;
    for (int32_t row = 0, base = 0; row < rows; row++) {
        const int32_t chained = row < plan->chained;
        const uint32_t step = ecgcs_step(e->step + (chained ? plan->chain_scale : plan->row_scale));
        const int32_t value = ecgcs_measure(e, row, base) - (chained ? e->chain : 0);
        int32_t sign, raw;
        const int32_t context = ecgcs_context(plan, &e->model, row, &sign, &raw);
        uint32_t size = ECGCS_OVER(ecgcs_size(value) + (ECGCS_TIMES(step, (uint32_t)plan->rounding) >> 4), step);
        if (size == 1 && plan->rounding < 8) { /* a dead zone, which is wider where a 1 would cost more */
            const int32_t cost = 12 - ecgcs_width(4096u - plan->probabilities[context << 4]);
            size = ecgcs_size(value) >= ECGCS_TIMES(step >> 4, (uint32_t)(9 + cost));
        }
        ecgcs_number(e, context, size >> raw);
        ecgcs_bits(e, size, raw);
        if (size) ecgcs_bit(e, plan->probabilities[sign], value < 0);
        ecgcs_remember(plan, &e->model, row, size, value < 0);
        if (chained) {
            const int32_t move = (int32_t)ECGCS_TIMES(step, size);
            e->chain += value < 0 ? -move : move;
            const int32_t rail = plan->n << 15, above = ecgcs_clamp(e->chain, -rail, rail - 1) + rail;
            base = (int32_t)ECGCS_OVER((uint32_t)above, (uint32_t)plan->n) - 32768;
        }
    }
    ecgcs_next_window(&e->model, level, rows);
    int32_t same = 1;
    while (same < plan->n && e->x[same] == e->x[0]) same++;
    ecgcs_control_rate(e, ((int32_t)e->bytes - before) << 7, same == plan->n);
    e->position += (uint32_t)plan->leads, e->filled = 0;
}

static void ecgcs_reset(ecgcs_encoder *e, const ecgcs_plan *plan, uint32_t lead, void (*send)(void *, uint8_t),
                        void *user)
{
    e->plan = plan, e->send = send, e->user = user, e->position = lead;
    e->filled = e->samples = e->bytes = e->first = 0, e->held = 0, e->count = 0;
    for (int32_t j = 0; j < (ECGCS_N + 7) / 8; j++) e->missing[j] = 0;
    e->step = plan->start, e->centre = plan->start << 12, e->debt = 0;
    e->granted = (int32_t)ECGCS_TIMES((uint32_t)plan->budget, (uint32_t)plan->horizon);
}

/* Take the lead's next sample. Returns 1 if a packet has just ended. */
static inline int ecgcs_push(ecgcs_encoder *e, int16_t sample)
{
    if (sample != ECGCS_MISSING) e->held = sample;
    else e->missing[e->filled >> 3] |= (uint8_t)(1 << (e->filled & 7));
    e->x[e->filled++] = e->held, e->samples++;
    if (e->filled < (uint32_t)e->plan->n) return 0;
    ecgcs_window(e);
    if (e->model.windows < ECGCS_PACKET_WINDOWS && e->bytes < ECGCS_PACKET_BYTES) return 0;
    ecgcs_number(e, ECGCS_EVENT, ECGCS_CLOSE);
    ecgcs_close(e);
    return 1;
}

/* End the lead, and its last packet. */
static inline void ecgcs_finish(ecgcs_encoder *e)
{
    const int32_t width = ecgcs_width(e->samples | 1);
    if (e->filled) {
        while (e->filled < (uint32_t)e->plan->n) e->x[e->filled++] = e->held;
        ecgcs_window(e);
    }
    if (!e->bytes) ecgcs_open(e);
    ecgcs_number(e, ECGCS_EVENT, ECGCS_END);
    ecgcs_bits(e, (uint32_t)width - 1, 5);
    ecgcs_bits(e, e->samples, width);
    ecgcs_close(e);
}
