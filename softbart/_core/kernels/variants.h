/* Compiles kernels_body.h once for each instruction set, and lists those this CPU runs. */
#include "kernels.h"

#define SB_TIMES4(...) __VA_ARGS__, __VA_ARGS__, __VA_ARGS__, __VA_ARGS__
static const float sb_ones[SB_BLOCK] = {SB_TIMES4(SB_TIMES4(SB_TIMES4(SB_TIMES4(1, 1))))};

/* The rows of a pass that are worked on together. */
typedef struct {
    ptrdiff_t row;
    int n, first; /* how many rows, and whether they start a segment */
    const float *root;
    float *residual, *slots;
    ptrdiff_t stride;
} sb_block;

static inline float *sb_weights(const sb_block *block, int slot) {
    return slot == SB_ROOT ? (float *)block->root : block->slots + slot * block->stride;
}

#define SB_PASTE(a, b) a##_##b
#define SB_JOIN(a, b) SB_PASTE(a, b)
#define SB_NAME(f) SB_JOIN(f, SB_VARIANT)

/* Plain C, for any compiler. */
#define SB_VARIANT scalar
#define SB_LABEL "scalar"
#define SB_WIDTH 1
#define SB_TARGET
#include "kernels_body.h"

#ifdef __GNUC__
/* SSE2 on x86-64, NEON on aarch64. */
#define SB_VARIANT portable
#define SB_LABEL "portable"
#define SB_WIDTH 4
#define SB_TARGET
#include "kernels_body.h"
#endif

#if defined(__GNUC__) && defined(__x86_64__)
#define SB_X86
#define SB_VARIANT avx2
#define SB_LABEL "avx2"
#define SB_WIDTH 8
#define SB_TARGET __attribute__((target("avx2,fma")))
#include "kernels_body.h"

#define SB_VARIANT avx512
#define SB_LABEL "avx512"
#define SB_WIDTH 16
#define SB_TARGET __attribute__((target("avx512f,avx512dq,avx2,fma")))
#include "kernels_body.h"
#endif

/* Fills `found` (room for four), fastest last, and returns the count. */
static int sb_supported(const sb_kernels **found) {
    int n = 0;
    found[n++] = &kernels_scalar;
#ifdef __GNUC__
    found[n++] = &kernels_portable;
#endif
#ifdef SB_X86
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) {
        found[n++] = &kernels_avx2;
        if (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq"))
            found[n++] = &kernels_avx512;
    }
#endif
    return n;
}
