/* beat-adaptive's work on each window's neighbours. neighbours.py and local_prior.py call these, and compute the same
 * in torch. The neighbours are read where they lie in the signal. It needs GCC or Clang.
 */

#include <math.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#define INLINE static inline __attribute__((always_inline))
#define UP_TO(count, i) _Pragma("GCC unroll 4") for (int i = 0; i < count; i++)

typedef float Floats __attribute__((vector_size(32), aligned(4), may_alias));
typedef double Doubles __attribute__((vector_size(32), aligned(8), may_alias));

typedef struct {
    const float *features, *queries;
    int64_t *starts;
    float *distances;
    int64_t windows, count, width, shifts;
} Closest;

/* Moves each start on to the nearest of the `shifts` that begin there. `width` is a multiple of 8. */
INLINE int closest_all(const Closest *c) {
    const int64_t total = c->windows * c->count;
    for (int64_t k = 0; k < total; k++) {
        const float *query = c->queries + k / c->count * c->width, *run = c->features + c->starts[k] * c->width;
        for (int64_t f = 0; k + 4 < total && f < c->shifts * c->width; f += 16)
            __builtin_prefetch(c->features + c->starts[k + 4] * c->width + f);
        float least = INFINITY;
        int64_t best = 0;
        for (int64_t shift = 0; shift < c->shifts; shift++, run += c->width) {
            Floats sum = {0};
            for (int64_t f = 0; f < c->width; f += 8) {
                const Floats difference = *(const Floats *)(run + f) - *(const Floats *)(query + f);
                sum += difference * difference;
            }
            const float distance = (sum[0] + sum[4] + (sum[1] + sum[5])) + (sum[2] + sum[6] + (sum[3] + sum[7]));
            best = distance < least ? shift : best, least = distance < least ? distance : least;
        }
        c->starts[k] += best, c->distances[k] = least;
    }
    return 0;
}

typedef struct {
    const float *signal;
    const int64_t *starts;
    const float *factor;
    float *out;
    int64_t windows, count, n, size;
} Product;

INLINE void measure_four(const Product *p, int64_t first, int64_t column, const int vectors) {
    const int64_t total = p->windows * p->count;
    const float *stretch[4], *row = p->factor + column;
    Floats sum[4][3] = {0};
    UP_TO(4, k) stretch[k] = p->signal + p->starts[first + k < total ? first + k : first];
    for (int64_t t = 0; t < p->n; t++, row += p->size)
        UP_TO(4, k) UP_TO(vectors, v) sum[k][v] += stretch[k][t] * ((const Floats *)row)[v];
    UP_TO(4, k) UP_TO(vectors, v)
        if (first + k < total) ((Floats *)(p->out + (first + k) * p->size + column))[v] = sum[k][v];
}

/* out [windows, count, size] = the stretches times factor [n, size]. `size` is a multiple of 8. */
INLINE int measure_all(const Product *p) {
    for (int64_t first = 0; first < p->windows * p->count; first += 4)
        for (int64_t column = 0; column < p->size;) {
            const int64_t left = (p->size - column) / 8;
            if (left == 1) measure_four(p, first, column, 1), column += 8;
            else if (left == 2 || left == 4) measure_four(p, first, column, 2), column += 16;
            else measure_four(p, first, column, 3), column += 24;
        }
    return 0;
}

/* out [windows, size, n] = factor [windows, size, count] times the stretches. `n` is a multiple of 32. */
INLINE int mix_all(const Product *p) {
    for (int64_t row = 0; row < p->windows * p->size; row++)
        for (int64_t t = 0; t < p->n; t += 32) {
            const int64_t *starts = p->starts + row / p->size * p->count;
            Floats sum[4] = {0};
            for (int64_t k = 0; k < p->count; k++)
                UP_TO(4, v) sum[v] += p->factor[row * p->count + k] * ((const Floats *)(p->signal + starts[k] + t))[v];
            UP_TO(4, v) ((Floats *)(p->out + row * p->n + t))[v] = sum[v];
        }
    return 0;
}

typedef struct {
    const float *seen;
    const double *residual, *shared, *whole, *unresolved;
    const int64_t *chosen;
    const double *share, *widenings;
    double *evidence, *solved;
    int64_t windows, count, rows, components, priors;
} Weigh;

/* Adds sign times the Gram matrix of from [depth, stride] to rows i to i + 3 of `to`, from the diagonal to `stop`. */
INLINE void add_gram(double *to, const double *from, int64_t depth, int64_t i, int64_t stop, int64_t stride, int sign) {
    for (int64_t j = i; j < stop; j += 8) {
        Doubles sum[4][2] = {0};
        for (const double *row = from; row < from + depth * stride; row += stride)
            UP_TO(4, k) UP_TO(2, v) sum[k][v] += row[i + k] * ((const Doubles *)(row + j))[v];
        UP_TO(4, k) UP_TO(2, v) ((Doubles *)(to + (i + k) * stride + j))[v] += (double)sign * sum[k][v];
    }
}

/* S = U'U in place, on the upper triangle. Column `size` holds a residual r, and is whitened on the way.
 * Writes the solution of S x = r, and returns r's log density; or minus infinity if S is not positive definite.
 */
INLINE double solve(double *u, int64_t size, int64_t stride, double *x) {
    double fit = 0;
    for (int64_t first = 0; first < size; first += 4) {
        double pivots = 1;
        add_gram(u, u, first, first, size + 1, stride, -1);
        UP_TO(4, k) {
            double *row = u + (first + k) * stride, above[3], pivot = row[first + k];
            UP_TO(k, b) above[b] = row[(b - k) * stride + first + k], pivot -= above[b] * above[b];
            if (!(pivot > 0)) return -INFINITY;
            const double scale = 1 / sqrt(pivot);
            for (int64_t j = first; j <= size; j += 4) {
                Doubles entries = *(Doubles *)(row + j);
                UP_TO(k, b) entries -= above[b] * *(Doubles *)(row + (b - k) * stride + j);
                *(Doubles *)(row + j) = entries * scale;
            }
            pivots *= scale, fit -= row[size] * row[size] / 2;
        }
        fit += log(pivots);
    }
    for (int64_t first = size - 4; first >= 0; first -= 4) {
        Doubles sum[4] = {0};
        for (int64_t j = first + 4; j < size; j += 4)
            UP_TO(4, k) sum[k] += *(Doubles *)(u + (first + k) * stride + j) * *(Doubles *)(x + j);
        for (int k = 3; k >= 0; k--) {
            const double *row = u + (first + k) * stride;
            double rest = row[size] - (sum[k][0] + sum[k][1] + (sum[k][2] + sum[k][3]));
            for (int b = 3; b > k; b--) rest -= row[first + b] * x[first + b];
            x[first + k] = rest * (1 / row[first + k]);
        }
    }
    return fit;
}

INLINE int weigh_all(const Weigh *w) {
    const int64_t rows = w->rows, size = (rows + 3) / 4 * 4, stride = size + 8, area = size * stride;
    double *local = calloc(4 * area + (w->count + 1) * stride, sizeof(double));
    if (!local) return 1;
    double *whole = local + area, *unresolved = whole + area, *u = unresolved + area, *x = u + area, *seen = x + stride;
    for (int64_t window = 0; window < w->windows; window++) {
        for (int64_t k = 0; k < w->count; k++)
            for (int64_t j = 0; j < rows; j++) seen[k * stride + j] = w->seen[(window * w->count + k) * rows + j];
        memset(local, 0, 3 * area * sizeof(double));
        for (int64_t i = 0; i < size; i++) {
            if (i < rows) memcpy(local + i * stride, w->shared + i * rows, rows * sizeof(double));
            else local[i * stride + i] = 1;
        }
        for (int64_t i = 0; i < size; i += 4) add_gram(local, seen, w->count, i, size, stride, 1);
        for (int64_t c = window * w->components; c < (window + 1) * w->components; c++)
            for (int64_t i = 0; i < rows && w->share[c] > 0; i++) {
                const int64_t from = (w->chosen[c] * rows + i) * rows, to = i * stride;
                const double share = w->share[c];
                for (int64_t j = i / 4 * 4; j < rows; j++) whole[to + j] += share * w->whole[from + j];
                for (int64_t j = i / 4 * 4; j < rows; j++) unresolved[to + j] += share * w->unresolved[from + j];
            }
        for (int64_t i = 0; i < rows; i++) local[i * stride + size] = w->residual[window * rows + i];
        for (int64_t prior = 0; prior < w->priors; prior++) {
            const double epsilon = w->widenings[2 * prior], rho = w->widenings[2 * prior + 1];
            for (int64_t i = 0; i < size; i++)
                for (int64_t j = i * stride + i / 4 * 4; j < (i + 1) * stride; j += 4)
                    *(Doubles *)(u + j) =
                        *(Doubles *)(local + j) + epsilon * *(Doubles *)(whole + j) + rho * *(Doubles *)(unresolved + j);
            const double fit = w->evidence[window * w->priors + prior] = solve(u, size, stride, x);
            for (int64_t i = 0; i < rows; i++) w->solved[(window * w->priors + prior) * rows + i] = isinf(fit) ? 0 : x[i];
        }
    }
    free(local);
    return 0;
}

#ifdef __x86_64__
#define EXPORT(name, Arguments)                                                                                   \
    __attribute__((target("avx2,fma"))) static int name##_avx2(const Arguments *a) { return name##_all(a); }      \
    int name(const Arguments *a) {                                                                                \
        return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma") ? name##_avx2(a) : name##_all(a);  \
    }
#else
#define EXPORT(name, Arguments) int name(const Arguments *a) { return name##_all(a); }
#endif

EXPORT(closest, Closest)
EXPORT(measure, Product)
EXPORT(mix, Product)
EXPORT(weigh, Weigh)
