/* The row kernels, written once. variants.h includes this for each instruction set. */
#include "vector.h"

#define load SB_NAME(load)
#define store SB_NAME(store)
#define splat SB_NAME(splat)
#define total SB_NAME(total)
#define SB_FEW 6 /* up to this many leaves, the sums stay in registers */

static SB_TARGET void SB_NAME(split)(const float *parent, const float *x, float cut,
                                     float slope, float *left, float *right, int n) {
    const vec cuts = splat(cut);
    if (slope < 0) {
        for (int i = 0; i < n; i += SB_WIDTH) {
            vec weight = load(parent + i);
            vec share = SB_NAME(if_at_most)(load(x + i), cuts, weight, splat(0));
            store(left + i, share);
            store(right + i, weight - share);
        }
        return;
    }
    for (int i = 0; i < n; i += SB_WIDTH) {
        SB_PREFETCH(x + i + SB_BLOCK);
        vec weight = load(parent + i);
        vec share = SB_NAME(left_share)(weight, (load(x + i) - cuts) * slope);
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

/* The sums of one block for a small tree. Callers pass `n_leaves` and `entering` as
 * constants, so that the loops over leaves unroll away. */
SB_INLINE void SB_NAME(sum_few)(const int n_leaves, const int entering,
                                const float *const *leaf, const float *value,
                                float *residual, int n, vec *sums, int first) {
    vec part[SB_TRIANGLE(SB_FEW + 1)], column[SB_FEW + 1], height[SB_FEW];
    const float *weights[SB_FEW];
    SB_UNROLL for (int k = 0; k < SB_TRIANGLE(n_leaves + 1); k++) part[k] = splat(0);
    SB_UNROLL for (int l = 0; l < n_leaves; l++) {
        height[l] = splat(value[l]);
        weights[l] = leaf[l];
    }
    for (int i = 0; i < n; i += SB_WIDTH) {
        SB_PREFETCH(residual + i + SB_BLOCK);
        vec before = load(residual + i), after = before;
        SB_UNROLL for (int l = 0; l < n_leaves; l++) {
            column[l] = load(weights[l] + i);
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
        sums[k] = first ? part[k] : sums[k] + part[k];
}

static SB_TARGET void SB_NAME(sum_many)(int n_leaves, int entering, const float **leaf,
                                        const float *value, float *residual, int n,
                                        double *sums, int first) {
    float over[SB_BLOCK];
    if (first) memset(sums, 0, SB_TRIANGLE(n_leaves + 1) * sizeof *sums);
    memcpy(over, residual, n * sizeof *over);
    for (int l = 0; l < n_leaves; l++)
        SB_NAME(add_scaled)(entering ? value[l] : -value[l], leaf[l],
                            entering ? residual : over, n);
    leaf[n_leaves] = over;
    SB_NAME(gram)(leaf, n_leaves + 1, n, sums);
}

SB_INLINE void SB_NAME(weigh)(const sb_plan *plan, ptrdiff_t row, int n, const float *root,
                              float *slots, ptrdiff_t stride, const float **leaf) {
    for (int k = 0; k < plan->n_branches; k++) {
        const sb_branch *b = plan->branch + k;
        SB_NAME(split)(b->parent == SB_ROOT ? root : slots + b->parent * stride, b->x + row,
                       b->cut, plan->slope, slots + b->left * stride,
                       slots + b->right * stride, n);
    }
    for (int l = 0; l < plan->n_leaves; l++)
        leaf[l] = plan->slot[l] == SB_ROOT ? root : slots + plan->slot[l] * stride;
}

/* Runs a pass over the segment that starts at row `begin`. */
static SB_TARGET void SB_NAME(segment)(const sb_pass *pass, ptrdiff_t begin, float *scratch,
                                       double *sums) {
    const sb_plan *leaving = pass->leaving, *tree = pass->tree;
    const ptrdiff_t end = begin + SB_SEGMENT < pass->n_rows ? begin + SB_SEGMENT : pass->n_rows;
    const ptrdiff_t stride = pass->kept ? pass->stride : SB_BLOCK;
    const float *leaf[SB_MAX_LEAVES + 1];
    vec few[SB_TRIANGLE(SB_FEW + 1)];

    for (ptrdiff_t row = begin; row < end; row += SB_BLOCK) {
        const int n = (int)(end - row < SB_BLOCK ? end - row : SB_BLOCK);
        const float *root = row + n <= pass->n_ones ? sb_ones : pass->root + row;
        float *slots = pass->kept ? pass->kept + row : scratch;
        float *residual = pass->residual + row;
        if (leaving) {
            SB_NAME(weigh)(leaving, row, n, root, slots, stride, leaf);
            for (int l = 0; l < leaving->n_leaves; l++)
                SB_NAME(add_scaled)(-leaving->value[l], leaf[l], residual, n);
        }
        if (!tree) continue;
        SB_NAME(weigh)(tree, row, n, root, slots, stride, leaf);
#define SB_CASE(L)                                                                    \
    case 2 * L:                                                                       \
        SB_NAME(sum_few)(L, 0, leaf, tree->value, residual, n, few, row == begin);    \
        break;                                                                        \
    case 2 * L + 1:                                                                   \
        SB_NAME(sum_few)(L, 1, leaf, tree->value, residual, n, few, row == begin);    \
        break;
        switch (2 * tree->n_leaves + pass->entering) {
            SB_CASE(1) SB_CASE(2) SB_CASE(3) SB_CASE(4) SB_CASE(5) SB_CASE(6)
        default:
            SB_NAME(sum_many)(tree->n_leaves, pass->entering, leaf, tree->value, residual, n,
                              sums, row == begin);
        }
    }
    if (tree && tree->n_leaves <= SB_FEW)
        for (int k = 0; k < SB_TRIANGLE(tree->n_leaves + 1); k++) sums[k] = total(few[k]);
}

static const sb_kernels SB_NAME(kernels) = {
    SB_LABEL,     SB_NAME(segment), SB_NAME(split), SB_NAME(add_scaled),
    SB_NAME(dot), SB_NAME(gram),    SB_NAME(dot64)};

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
