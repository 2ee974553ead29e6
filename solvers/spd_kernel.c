/* Inverting positive-definite float32 matrices eight at a time, one in each lane of a vector. spd.py calls it.
 *
 * Every step is a sum of products of 3 x 3 tiles, whose nine sums stay in registers. A matrix that is not positive
 * definite comes out as NaN, and touches no other lane. It needs GCC or Clang.
 */

#include <stdlib.h>

#define LANES 8
#define INLINE static inline __attribute__((always_inline))
#define EACH(i) _Pragma("GCC unroll 3") for (int i = 0; i < 3; i++)
#define AT(i, j) ((long)(i) * ((i) + 1) / 2 + (j)) /* the place in a lower triangle stored by rows */

typedef float Lanes __attribute__((vector_size(4 * LANES)));
typedef struct {
    Lanes at[3][3];
} Tile;

enum Form { PLAIN, TRANSPOSED };

INLINE void add_product(Tile *sum, const Tile *a, enum Form a_form, const Tile *b, enum Form b_form) {
    EACH(k) EACH(i) EACH(j)
        sum->at[i][j] += (a_form ? a->at[k][i] : a->at[i][k]) * (b_form ? b->at[j][k] : b->at[k][j]);
}

/* The inverse of the Cholesky factor of one tile, into the zeros of `out`. */
INLINE void invert_corner(Tile *s, Tile *out) {
    EACH(k) {
        Lanes scale;
        for (int lane = 0; lane < LANES; lane++) scale[lane] = 1 / __builtin_sqrtf(s->at[k][k][lane]);
        out->at[k][k] += 1;
        EACH(j) out->at[k][j] *= scale;
        for (int i = k + 1; i < 3; i++) {
            s->at[i][k] *= scale;
            for (int j = k + 1; j <= i; j++) s->at[i][j] -= s->at[i][k] * s->at[j][k];
            EACH(j) out->at[i][j] -= s->at[i][k] * out->at[k][j];
        }
    }
}

/* S = L L^T -> L, but with each diagonal tile inverted. */
INLINE void factorise(Tile *t, int n) {
    for (int row = 0; row < n; row++)
        for (int column = 0; column <= row; column++) {
            Tile sum = {0}, rest, result = {0};
            for (int k = 0; k < column; k++) add_product(&sum, t + AT(row, k), PLAIN, t + AT(column, k), TRANSPOSED);
            EACH(i) EACH(j) rest.at[i][j] = t[AT(row, column)].at[i][j] - sum.at[i][j];
            if (column < row) add_product(&result, &rest, PLAIN, t + AT(column, column), TRANSPOSED);
            else invert_corner(&rest, &result);
            t[AT(row, column)] = result;
        }
}

/* -> X, the inverse of L. */
INLINE void invert_factor(Tile *t, int n) {
    for (int row = 0; row < n; row++)
        for (int column = 0; column < row; column++) {
            Tile sum = {0}, result = {0};
            for (int k = column; k < row; k++) add_product(&sum, t + AT(row, k), PLAIN, t + AT(k, column), PLAIN);
            add_product(&result, t + AT(row, row), PLAIN, &sum, PLAIN);
            EACH(i) EACH(j) t[AT(row, column)].at[i][j] = -result.at[i][j];
        }
}

/* y -> X^T X y. */
INLINE void solve(const Tile *t, int n, Lanes *y) {
    for (int row = n - 1; row >= 0; row--) {
        Lanes sum[3] = {0};
        for (int k = 0; k <= row; k++) EACH(i) EACH(j) sum[i] += t[AT(row, k)].at[i][j] * y[3 * k + j];
        EACH(i) y[3 * row + i] = sum[i];
    }
    for (int column = 0; column < n; column++) {
        Lanes sum[3] = {0};
        for (int k = column; k < n; k++) EACH(i) EACH(j) sum[j] += t[AT(k, column)].at[i][j] * y[3 * k + i];
        EACH(j) y[3 * column + j] = sum[j];
    }
}

/* X -> X^T X, the inverse of S. */
INLINE void multiply_out(Tile *t, int n) {
    for (int row = 0; row < n; row++)
        for (int column = 0; column <= row; column++) {
            Tile sum = {0};
            for (int k = row; k < n; k++) add_product(&sum, t + AT(k, row), TRANSPOSED, t + AT(k, column), PLAIN);
            t[AT(row, column)] = sum;
        }
}

/* Up to LANES matrices. The tiles are padded with the identity, and spare lanes repeat the last matrix. */
INLINE void invert_group(float *matrices, float *vectors, long count, int m, Tile *t, Lanes *y) {
    int n = (m + 2) / 3;
    long from[LANES];
    for (int lane = 0; lane < LANES; lane++) from[lane] = lane < count ? lane : count - 1;
    for (int k = 0; k < n; k++) t[AT(n - 1, k)] = t[AT(k, k)] = (Tile){0};
    for (int i = m; i < 3 * n; i++) t[AT(n - 1, n - 1)].at[i % 3][i % 3] += 1, y[i] = (Lanes){0};
    for (int i = 0; i < m; i++) {
        for (int lane = 0; lane < LANES; lane++) y[i][lane] = vectors[from[lane] * m + i];
        for (int j = 0; j <= i; j++) {
            Lanes entry;
            for (int lane = 0; lane < LANES; lane++) entry[lane] = matrices[from[lane] * AT(m, 0) + AT(i, j)];
            t[AT(i / 3, j / 3)].at[i % 3][j % 3] = entry;
        }
    }
    factorise(t, n);
    invert_factor(t, n);
    solve(t, n, y);
    multiply_out(t, n);
    for (int i = 0; i < m; i++) {
        for (int lane = 0; lane < LANES; lane++) vectors[from[lane] * m + i] = y[i][lane];
        for (int j = 0; j <= i; j++) {
            Lanes entry = t[AT(i / 3, j / 3)].at[i % 3][j % 3] * (i == j ? 1.0f : 2.0f);
            for (int lane = 0; lane < LANES; lane++) matrices[from[lane] * AT(m, 0) + AT(i, j)] = entry[lane];
        }
    }
}

INLINE int invert_all(float *matrices, float *vectors, long count, int m) {
    int n = (m + 2) / 3;
    Tile *t = aligned_alloc(sizeof(Lanes), AT(n, 0) * sizeof(Tile) + 3 * n * sizeof(Lanes));
    if (!t) return 1;
    for (long first = 0; first < count; first += LANES)
        invert_group(matrices + first * AT(m, 0), vectors + first * m, count - first, m, t, (Lanes *)(t + AT(n, 0)));
    free(t);
    return 0;
}

#ifdef __x86_64__
__attribute__((target("avx2,fma"))) static int with_avx2(float *matrices, float *vectors, long count, int m) {
    return invert_all(matrices, vectors, count, m);
}
#endif

/* In place: each lower triangle of `matrices` becomes that of its inverse, doubled off the diagonal, and each row y of
 * `vectors` becomes that inverse times y. Returns 1 if memory is short. */
int spd_invert(float *matrices, float *vectors, long count, int m) {
#ifdef __x86_64__
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) return with_avx2(matrices, vectors, count, m);
#endif
    return invert_all(matrices, vectors, count, m);
}
