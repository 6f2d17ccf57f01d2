/* Row kernels: the types they work on, and the choice of a variant at run time.
 *
 * Rows are float32, padded with zeros to a multiple of SB_PAD. A pass walks them in
 * blocks that fit the first-level cache. Sums are float32 within a segment and float64
 * across segments; segments depend on the row count alone, so the sums do not depend on
 * which thread took which segment. */
#ifndef SOFTBART_KERNELS_H
#define SOFTBART_KERNELS_H

#include <math.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#define SB_PAD 16
#define SB_BLOCK 512
#define SB_SEGMENT 8192
#define SB_MAX_LEAVES 128
#define SB_MAX_NODES (2 * SB_MAX_LEAVES - 1)
#define SB_ROOT (-1) /* the slot that stands for the root's weights */
#define SB_TRIANGLE(n) ((n) * ((n) + 1) / 2)

/* One branch: shares out the weights in slot `parent` between two other slots. */
typedef struct {
    const float *x;
    float cut;
    int parent, left, right;
} sb_branch;

/* How to get a tree's leaf weights: the branches still to compute, in order. Leaves 0
 * and 1 are the children of the last of them. */
typedef struct {
    int n_branches, n_leaves;
    float slope; /* see sb_slope */
    sb_branch branch[SB_MAX_LEAVES];
    int node[SB_MAX_LEAVES], slot[SB_MAX_LEAVES];
    float value[SB_MAX_LEAVES];
} sb_plan;

/* One pass over the rows. It subtracts `leaving`'s fit from the residual, then sums the
 * packed lower triangle of A'A for A = [tree's leaf weights, what its fit leaves over].
 * If `entering`, the residual still lacks that fit and gets it back. */
typedef struct {
    const sb_plan *leaving, *tree; /* either may be NULL */
    int entering;
    const float *root;
    ptrdiff_t n_ones; /* the root's weights are 1 in this many leading rows */
    float *residual;
    ptrdiff_t n_rows;
    float *kept; /* slots that span all rows, or NULL to use one block of scratch */
    ptrdiff_t stride;
} sb_pass;

/* What a Gaussian working likelihood leaves out of the true one (see steps/expanded.pyx). With
 * t = centre - residual and d = unit t, a row's share is slope d - size phi(d) + t^2 / 2, where
 * phi is expm1(d), or with `chance` log1p(chance expm1(d)). */
typedef struct {
    float *centre, *unit, *slope, *size;
    float *chance;   /* at most 1/2; or NULL */
    float *log_size; /* without `chance`: where size is too small for float32, its log */
} sb_remainder;

/* The same for a beta likelihood (see steps/beta.pyx), whose table has these rows. A and B are
 * its two shapes at the anchor, P and Q a cutpoint's two chances there. */
enum {
    SB_CENTRE, SB_UNIT, SB_SLOPE, SB_WEIGHT, SB_MEAN, SB_REACH, SB_PULL, SB_A, SB_B, SB_OVER_A,
    SB_OVER_B, SB_NORM, SB_CONSTANT, SB_P0, SB_Q0, SB_P1, SB_Q1, SB_BETA_ROWS
};
#define SB_BETA_LIMIT 12.0f /* of d. A row past it gets no share from the kernel. */

/* The vector kernels stop the exponential at d = 60. This adds what they miss in the rows that
 * have moved further, as one can whose anchor is far below zero. Past a rate of e^70, which no
 * response comes near, it goes on as a line, so that sums stay finite. */
static inline double sb_past_the_clamp(const sb_remainder *terms, const float *residual,
                                       ptrdiff_t begin, ptrdiff_t end, float *rows) {
    double sum = 0;
    for (ptrdiff_t i = begin; i < end; i++) {
        const double d = (terms->centre[i] - residual[i]) * terms->unit[i];
        if (!(d > 60)) continue;
        const double x = d + (terms->size[i] > 2e-30f ? log(terms->size[i]) : terms->log_size[i]);
        const double missed = exp(fmin(x, 70)) * (1 + fmax(x - 70, 0)) - terms->size[i] * exp(60);
        if (rows) rows[i] -= (float)fmin(missed, 1e37);
        sum -= missed;
    }
    return sum;
}

typedef struct {
    const char *name;
    void (*segment)(const sb_pass *, ptrdiff_t begin, float *scratch, double *sums);
    void (*split)(const float *parent, const float *x, float cut, float slope,
                  float *left, float *right, int n);
    void (*add_scaled)(float factor, const float *from, float *to, ptrdiff_t n);
    double (*dot)(const float *, const float *, ptrdiff_t n);
    void (*gram)(const float *const *columns, int count, int n, double *sums);
    double (*dot64)(const double *, const double *, int n);
    /* The sum of the shares. Each is also written to `rows`, unless that is NULL. */
    double (*remainder)(const sb_remainder *, const float *residual, ptrdiff_t n, float *rows);
    double (*beta_remainder)(const float *table, const float *residual, ptrdiff_t n, float *rows,
                             int *is_beyond);
} sb_kernels;

/* The gate is 1 / (1 + 2^(slope (x - cut))). A negative slope marks a hard gate. */
static inline float sb_slope(double bandwidth) {
    return bandwidth > 0 ? (float)(1.4426950408889634 / (bandwidth + 1e-30)) : -1.0f;
}

/* Products of many small shares go subnormal, which costs a hundred cycles apiece on
 * x86. Callers flush them to zero in their own thread, and restore the mode after. */
#if defined(__x86_64__) || defined(_M_X64)
#include <immintrin.h>
static inline unsigned sb_flush_subnormals(void) {
    unsigned mode = _mm_getcsr();
    _mm_setcsr(mode | 0x8040);
    return mode;
}
static inline void sb_restore_mode(unsigned mode) { _mm_setcsr(mode); }
#else
static inline unsigned sb_flush_subnormals(void) { return 0; }
static inline void sb_restore_mode(unsigned mode) { (void)mode; }
#endif

#endif
