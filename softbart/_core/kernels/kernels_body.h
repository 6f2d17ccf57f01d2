/* The row kernels, written once. variants.h includes this for each instruction set. */
#include "vector.h"

#define load SB_NAME(load)
#define store SB_NAME(store)
#define splat SB_NAME(splat)
#define total SB_NAME(total)
#define SB_FEW 6 /* up to this many leaves, the sums stay in registers */

/* A gate is a chain of some sixty cycles, more than the processor looks ahead. So three
 * vectors are in flight: one being exponentiated, one being divided, and one in use. */
typedef struct {
    const float *parent, *x;
    ptrdiff_t last;
    vec slope, offset, ready;
    SB_NAME(fraction) undivided;
} SB_NAME(gates);

SB_INLINE vec SB_NAME(advance)(SB_NAME(gates) *g, ptrdiff_t ahead) {
    const ptrdiff_t i = ahead < g->last ? ahead : g->last;
    const vec share = g->ready;
    SB_PREFETCH(g->x + i + SB_BLOCK);
    g->ready = g->undivided.top / g->undivided.bottom;
    g->undivided = SB_NAME(left_share)(load(g->parent + i), load(g->x + i) * g->slope - g->offset);
    return share;
}

SB_INLINE void SB_NAME(start)(SB_NAME(gates) *g, const float *parent, const float *x, float cut,
                              float slope, int n) {
    const vec one = splat(1);
    *g = (SB_NAME(gates)){parent, x, n - SB_WIDTH, splat(slope), splat(cut * slope), one, {one, one}};
    SB_NAME(advance)(g, 0);
    SB_NAME(advance)(g, SB_WIDTH);
}

/* The left share of the rows from i on. Calls must go through the rows in order. */
#define next_share(g, i) SB_NAME(advance)(g, (i) + 2 * SB_WIDTH)

static SB_TARGET void SB_NAME(split)(const float *parent, const float *x, float cut,
                                     float slope, float *left, float *right, int n) {
    if (slope < 0) {
        for (ptrdiff_t i = 0; i < n; i += SB_WIDTH) {
            vec weight = load(parent + i);
            vec share = SB_NAME(if_at_most)(load(x + i), splat(cut), weight, splat(0));
            store(left + i, share);
            store(right + i, weight - share);
        }
        return;
    }
    SB_NAME(gates) gates;
    SB_NAME(start)(&gates, parent, x, cut, slope, n);
    for (ptrdiff_t i = 0; i < n; i += SB_WIDTH) {
        vec share = next_share(&gates, i), weight = load(parent + i);
        store(left + i, share);
        store(right + i, weight - share);
    }
}

static SB_TARGET void SB_NAME(add_scaled)(float factor, const float *from, float *to,
                                          ptrdiff_t n) {
    for (ptrdiff_t i = 0; i < n; i += SB_WIDTH)
        store(to + i, load(to + i) + factor * load(from + i));
}

static SB_TARGET double SB_NAME(dot)(const float *a, const float *b, ptrdiff_t n) {
    double sum = 0;
    for (ptrdiff_t begin = 0; begin < n; begin += SB_BLOCK) {
        ptrdiff_t end = begin + SB_BLOCK < n ? begin + SB_BLOCK : n;
        vec part = splat(0);
        for (ptrdiff_t i = begin; i < end; i += SB_WIDTH) part += load(a + i) * load(b + i);
        sum += total(part);
    }
    return sum;
}

static SB_TARGET double SB_NAME(dot64)(const double *a, const double *b, int n) {
    double part[8] = {0}, sum = 0;
    int i = 0;
    for (; i + 8 <= n; i += 8)
        for (int k = 0; k < 8; k++) part[k] += a[i + k] * b[i + k];
    for (; i < n; i++) sum += a[i] * b[i];
    for (int k = 0; k < 4; k++) part[k] += part[k + 4];
    return sum + ((part[0] + part[2]) + (part[1] + part[3]));
}

SB_INLINE double SB_NAME(sum_remainder)(const int is_logistic, const sb_remainder terms,
                                        const float *residual, ptrdiff_t n, float *rows) {
    double sum = 0;
    for (ptrdiff_t begin = 0; begin < n; begin += SB_BLOCK) {
        const ptrdiff_t end = begin + SB_BLOCK < n ? begin + SB_BLOCK : n;
        vec part = splat(0), beyond = splat(0), ts[SB_BLOCK / SB_WIDTH], phis[SB_BLOCK / SB_WIDTH];
        /* Two short loops keep more rows in flight than one long one. */
        for (ptrdiff_t i = begin, k = 0; i < end; i += SB_WIDTH, k++) {
            ts[k] = load(terms.centre + i) - load(residual + i);
            phis[k] = SB_NAME(expm1)(SB_NAME(clamp)(ts[k] * load(terms.unit + i), 60.0f));
        }
        for (ptrdiff_t i = begin, k = 0; i < end; i += SB_WIDTH, k++) {
            const vec d = ts[k] * load(terms.unit + i);
            const vec excess = SB_NAME(if_at_most)(d, splat(60.0f), splat(0), d - 60.0f);
            vec phi = phis[k];
            if (is_logistic) /* past the clamp it is a line */
                phi = SB_NAME(log1p)(load(terms.chance + i) * phi) + excess;
            else
                beyond += excess;
            const vec share =
                (load(terms.slope + i) * d - load(terms.size + i) * phi) + 0.5f * ts[k] * ts[k];
            if (rows) store(rows + i, share);
            part += share;
        }
        sum += total(part);
        if (total(beyond) > 0) sum += sb_past_the_clamp(&terms, residual, begin, end, rows);
    }
    return sum;
}

static SB_TARGET double SB_NAME(remainder)(const sb_remainder *terms, const float *residual,
                                           ptrdiff_t n, float *rows) {
    return terms->chance ? SB_NAME(sum_remainder)(1, *terms, residual, n, rows)
                         : SB_NAME(sum_remainder)(0, *terms, residual, n, rows);
}

/* lgamma(z) - lgamma(z0) + (1 - log z0)(z - z0) for z = z0 + change >= 4, but for the constant that
 * Stirling's series has at z0. It stays small where the shapes are large. */
SB_INLINE vec SB_NAME(stirling)(vec z, vec change, vec over_z0, vec over_z) {
    const vec s = over_z * over_z;
    return (z - 0.5f) * SB_NAME(log1p)(change * over_z0) +
           over_z * (1.0f / 12 - s * (1.0f / 360 - s * (1.0f / 1260)));
}

static SB_TARGET double SB_NAME(beta_remainder)(const float *table, const float *residual,
                                                ptrdiff_t n, float *rows, int *is_beyond) {
#define own(row) load(table + (row) * n + i)
    double sum = 0;
    vec beyond = splat(0);
    for (ptrdiff_t begin = 0; begin < n; begin += SB_BLOCK) {
        const ptrdiff_t end = begin + SB_BLOCK < n ? begin + SB_BLOCK : n;
        vec part = splat(0), changes[SB_BLOCK / SB_WIDTH], products[SB_BLOCK / SB_WIDTH];
        for (ptrdiff_t i = begin, k = 0; i < end; i += SB_WIDTH, k++) {
            const vec d = (own(SB_CENTRE) - load(residual + i)) * own(SB_UNIT);
            const vec clamped = SB_NAME(clamp)(d, SB_BETA_LIMIT), e = SB_NAME(expm1)(clamped);
            const vec power = SB_NAME(exp)(clamped), shrink = 1.0f / (1.0f + own(SB_MEAN) * e);
            changes[k] = own(SB_REACH) * e * shrink;
            const vec a = own(SB_A) + changes[k], b = own(SB_B) * shrink;
            const vec cuts = (own(SB_Q0) + own(SB_P0) * power) * (own(SB_Q1) + own(SB_P1) * power);
            const vec rising = (a + 1.0f) * (a + 2.0f) * (a + 3.0f) * own(SB_NORM);
            products[k] = rising * ((b + 1.0f) * (b + 2.0f) * (b + 3.0f)) * shrink * shrink / cuts;
        }
        for (ptrdiff_t i = begin, k = 0; i < end; i += SB_WIDTH, k++) {
            const vec t = own(SB_CENTRE) - load(residual + i), d = t * own(SB_UNIT);
            const vec change = changes[k], za = own(SB_A) + change + 4.0f, zb = own(SB_B) - change + 4.0f;
            const vec over = 1.0f / (za * zb);
            const vec gammas = SB_NAME(stirling)(za, change, own(SB_OVER_A), over * zb) +
                               SB_NAME(stirling)(zb, -change, own(SB_OVER_B), over * za);
            const vec each = (own(SB_PULL) * change - gammas) + (SB_NAME(log)(products[k]) + own(SB_CONSTANT));
            const vec is_in = SB_NAME(if_at_most)(d * d, splat(SB_BETA_LIMIT * SB_BETA_LIMIT), splat(1), splat(0));
            const vec share = is_in * (own(SB_WEIGHT) * each + own(SB_SLOPE) * d + 0.5f * t * t);
            if (rows) store(rows + i, share);
            part += share;
            beyond += 1.0f - is_in;
        }
        sum += total(part);
    }
    *is_beyond = total(beyond) > 0;
    return sum;
#undef own
}

/* Adds the packed lower triangle of the columns' cross products to `sums`, in tiles of
 * three by three so that each load feeds three products. */
static SB_TARGET void SB_NAME(gram)(const float *const *columns, int count, int n,
                                    double *sums) {
    for (int i = 0; i < count; i += 3)
        for (int j = 0; j <= i; j += 3) {
            const float *a[3], *b[3];
            vec tile[9];
            SB_UNROLL for (int k = 0; k < 3; k++) {
                a[k] = columns[i + k < count ? i + k : i];
                b[k] = columns[j + k < count ? j + k : j];
            }
            SB_UNROLL for (int k = 0; k < 9; k++) tile[k] = splat(0);
            for (int row = 0; row < n; row += SB_WIDTH) {
                SB_UNROLL for (int k = 0; k < 9; k++)
                    tile[k] += load(a[k / 3] + row) * load(b[k % 3] + row);
            }
            SB_UNROLL for (int k = 0; k < 9; k++) {
                int p = i + k / 3, q = j + k % 3;
                if (p < count && q <= p) sums[SB_TRIANGLE(p) + q] += total(tile[k]);
            }
        }
}

/* The sums of one block for a small tree. Callers pass the first three arguments as
 * constants, so that the loops over leaves unroll away. If `fused`, the plan's last gate is
 * computed here, and its slow division overlaps with the products. */
SB_INLINE void SB_NAME(sum_few)(const int n_leaves, const int entering, const int fused,
                                const sb_plan *plan, const sb_block *block, vec *sums) {
    vec part[SB_TRIANGLE(SB_FEW + 1)], column[SB_FEW + 1], height[SB_FEW];
    float *weights[SB_FEW], *residual = block->residual;
    const ptrdiff_t n = block->n;
    SB_NAME(gates) gates;
    if (fused) {
        const sb_branch *last = plan->branch + plan->n_branches - 1;
        SB_NAME(start)(&gates, sb_weights(block, last->parent), last->x + block->row, last->cut,
                       plan->slope, block->n);
    }
    SB_UNROLL for (int k = 0; k < SB_TRIANGLE(n_leaves + 1); k++) part[k] = splat(0);
    SB_UNROLL for (int l = 0; l < n_leaves; l++) {
        height[l] = splat(plan->value[l]);
        weights[l] = sb_weights(block, plan->slot[l]);
    }
    for (ptrdiff_t i = 0; i < n; i += SB_WIDTH) {
        if (fused) {
            column[0] = next_share(&gates, i);
            column[1] = load(gates.parent + i) - column[0];
            store(weights[0] + i, column[0]);
            store(weights[1] + i, column[1]);
        }
        vec before = load(residual + i), after = before;
        SB_UNROLL for (int l = n_leaves - 1; l >= 0; l--) {
            if (l >= 2 * fused) column[l] = load(weights[l] + i);
            after = entering ? after + height[l] * column[l] : after - height[l] * column[l];
        }
        if (entering) store(residual + i, after);
        column[n_leaves] = entering ? before : after;
        SB_UNROLL for (int p = 0; p <= n_leaves; p++) {
            SB_UNROLL for (int q = 0; q <= p; q++)
                part[SB_TRIANGLE(p) + q] += column[p] * column[q];
        }
    }
    SB_UNROLL for (int k = 0; k < SB_TRIANGLE(n_leaves + 1); k++)
        sums[k] = block->first ? part[k] : sums[k] + part[k];
}

static SB_TARGET void SB_NAME(sum_many)(int entering, const sb_plan *plan,
                                        const sb_block *block, double *sums) {
    const float *column[SB_MAX_LEAVES + 1];
    float over[SB_BLOCK];
    if (block->first) memset(sums, 0, SB_TRIANGLE(plan->n_leaves + 1) * sizeof *sums);
    memcpy(over, block->residual, block->n * sizeof *over);
    for (int l = 0; l < plan->n_leaves; l++) {
        column[l] = sb_weights(block, plan->slot[l]);
        SB_NAME(add_scaled)(entering ? plan->value[l] : -plan->value[l], column[l],
                            entering ? block->residual : over, block->n);
    }
    column[plan->n_leaves] = over;
    if (plan->slope >= 0) {
        SB_NAME(gram)(column, plan->n_leaves + 1, block->n, sums);
        return;
    }
    /* Hard leaves share no row, so their products with each other are zero. */
    double *last = sums + SB_TRIANGLE(plan->n_leaves);
    for (int l = 0; l <= plan->n_leaves; l++) {
        vec own[2] = {splat(0), splat(0)}, crossed[2] = {splat(0), splat(0)};
        for (int row = 0; row < block->n; row += SB_PAD) {
            SB_UNROLL for (int k = 0; k < SB_PAD / SB_WIDTH; k++) {
                const vec weight = load(column[l] + row + k * SB_WIDTH);
                own[k & 1] += weight * weight;
                crossed[k & 1] += weight * load(over + row + k * SB_WIDTH);
            }
        }
        last[l] += total(crossed[0] + crossed[1]);
        if (l < plan->n_leaves) sums[SB_TRIANGLE(l) + l] += total(own[0] + own[1]);
    }
}

SB_INLINE void SB_NAME(weigh)(const sb_plan *plan, int n_branches, const sb_block *block) {
    for (const sb_branch *b = plan->branch; b < plan->branch + n_branches; b++)
        SB_NAME(split)(sb_weights(block, b->parent), b->x + block->row, b->cut, plan->slope,
                       sb_weights(block, b->left), sb_weights(block, b->right), block->n);
}

/* Three leaves at a time, so that most trees read and write the residual once. */
SB_INLINE void SB_NAME(subtract_fit)(const sb_plan *plan, const sb_block *block) {
    float *residual = block->residual;
    const ptrdiff_t n = block->n;
    for (int l = 0; l < plan->n_leaves; l += 3) {
        const float *weights[3];
        float height[3];
        SB_UNROLL for (int k = 0; k < 3; k++) {
            const int exists = l + k < plan->n_leaves;
            weights[k] = sb_weights(block, plan->slot[exists ? l + k : l]);
            height[k] = exists ? plan->value[l + k] : 0;
        }
        SB_TWICE for (ptrdiff_t i = 0; i < n; i += SB_WIDTH)
            store(residual + i, load(residual + i) - height[0] * load(weights[0] + i) -
                                    height[1] * load(weights[1] + i) -
                                    height[2] * load(weights[2] + i));
    }
}

/* Runs a pass over the segment that starts at row `begin`. */
static SB_TARGET void SB_NAME(segment)(const sb_pass *pass, ptrdiff_t begin, float *scratch,
                                       double *sums) {
    const sb_plan *leaving = pass->leaving, *tree = pass->tree;
    const ptrdiff_t end = begin + SB_SEGMENT < pass->n_rows ? begin + SB_SEGMENT : pass->n_rows;
    const int fused = tree && tree->n_branches && tree->slope >= 0 && tree->n_leaves <= SB_FEW;
    vec few[SB_TRIANGLE(SB_FEW + 1)];

    for (ptrdiff_t row = begin; row < end; row += SB_BLOCK) {
        const int n = (int)(end - row < SB_BLOCK ? end - row : SB_BLOCK);
        const sb_block block = {
            row, n, row == begin, row + n <= pass->n_ones ? sb_ones : pass->root + row,
            pass->residual + row, pass->kept ? pass->kept + row : scratch,
            pass->kept ? pass->stride : SB_BLOCK};
        if (leaving) {
            SB_NAME(weigh)(leaving, leaving->n_branches, &block);
            SB_NAME(subtract_fit)(leaving, &block);
        }
        if (!tree) continue;
        SB_NAME(weigh)(tree, tree->n_branches - fused, &block);
#define SB_CASE(L, E, F)                             \
    case 4 * L + 2 * E + F:                          \
        SB_NAME(sum_few)(L, E, F, tree, &block, few); \
        break;
#define SB_CASES(L) SB_CASE(L, 0, 0) SB_CASE(L, 0, 1) SB_CASE(L, 1, 0) SB_CASE(L, 1, 1)
        switch (4 * tree->n_leaves + 2 * pass->entering + fused) {
            SB_CASE(1, 0, 0) SB_CASE(1, 1, 0)
            SB_CASES(2) SB_CASES(3) SB_CASES(4) SB_CASES(5) SB_CASES(6)
        default:
            SB_NAME(sum_many)(pass->entering, tree, &block, sums);
        }
    }
    if (tree && tree->n_leaves <= SB_FEW)
        for (int k = 0; k < SB_TRIANGLE(tree->n_leaves + 1); k++) sums[k] = total(few[k]);
}

static const sb_kernels SB_NAME(kernels) = {
    SB_LABEL,     SB_NAME(segment), SB_NAME(split), SB_NAME(add_scaled),
    SB_NAME(dot), SB_NAME(gram),    SB_NAME(dot64), SB_NAME(remainder),
    SB_NAME(beta_remainder)};

#undef load
#undef store
#undef splat
#undef total
#undef vec
#undef ivec
#undef SB_VARIANT
#undef SB_LABEL
#undef SB_WIDTH
#undef SB_TARGET
