/* A vector of SB_WIDTH floats, and the few operations that C has no operator for.
 * Included once for each variant. */
#define vec SB_NAME(vec)
#define ivec SB_NAME(ivec)

#ifdef __GNUC__
#define SB_INLINE static inline __attribute__((always_inline)) SB_TARGET
#define SB_PREFETCH(p) __builtin_prefetch(p)
#define SB_UNROLL _Pragma("GCC unroll 32")
#define SB_TWICE _Pragma("GCC unroll 2")
#else
#define SB_INLINE static __inline
#define SB_PREFETCH(p)
#define SB_UNROLL
#define SB_TWICE
#endif

#if SB_WIDTH == 1
typedef float vec;
typedef uint32_t ivec;
#else
typedef float vec __attribute__((vector_size(4 * SB_WIDTH)));
typedef uint32_t ivec __attribute__((vector_size(4 * SB_WIDTH)));
#endif

SB_INLINE vec SB_NAME(load)(const float *from) {
    vec v;
    memcpy(&v, from, sizeof v);
    return v;
}

SB_INLINE void SB_NAME(store)(float *to, vec v) { memcpy(to, &v, sizeof v); }

SB_INLINE vec SB_NAME(splat)(float value) {
    vec zero = {0};
    return value - zero;
}

/* a <= b ? yes : no, in each lane. */
SB_INLINE vec SB_NAME(if_at_most)(vec a, vec b, vec yes, vec no) {
#if SB_WIDTH == 1
    return a <= b ? yes : no;
#else
    ivec mask = (ivec)(a <= b);
    return (vec)((mask & (ivec)yes) | (~mask & (ivec)no));
#endif
}

SB_INLINE float SB_NAME(total)(vec v) {
#if SB_WIDTH == 16
    return _mm512_reduce_add_ps(v);
#elif SB_WIDTH == 8
    __m128 half = _mm256_castps256_ps128(v) + _mm256_extractf128_ps(v, 1);
    half += _mm_movehl_ps(half, half);
    return half[0] + half[1];
#elif SB_WIDTH == 4
    return (v[0] + v[2]) + (v[1] + v[3]);
#else
    return v;
#endif
}

typedef struct {
    vec top, bottom;
} SB_NAME(fraction);

/* parent / (1 + 2^t), still undivided. With t = k + f and |f| <= 1/2, 2^f is (e + af) / (e - af) for
 * e = f^2 + b, to a relative 4.6e-7 (a minimax fit). The fraction folds into the gate's
 * own division, and the share is right to 3e-7. */
SB_INLINE SB_NAME(fraction) SB_NAME(left_share)(vec parent, vec t) {
    const float a = 8.677838838f, b = 25.03910668f;
#if SB_WIDTH == 16
    /* No clamp: scalef saturates at 0 and infinity, which give the right shares. */
    vec f = _mm512_reduce_ps(t, _MM_FROUND_TO_NEAREST_INT | _MM_FROUND_NO_EXC);
    vec even = f * f + b, below = even - a * f;
    vec above = _mm512_scalef_ps(even + a * f, t - f);
#else
    const vec limit = SB_NAME(splat)(60.0f);
#if SB_WIDTH == 8
    t = _mm256_max_ps(_mm256_min_ps(t, limit), -limit);
#else
    t = SB_NAME(if_at_most)(t, limit, t, limit);
    t = SB_NAME(if_at_most)(t, -limit, -limit, t);
#endif
    /* Adding 1.5 * 2^23 rounds t to k, and leaves k in the low bits. */
    vec rounded = t + 12582912.0f, f = t - (rounded - 12582912.0f);
    vec even = f * f + b, below = even - a * f, above = even + a * f;
    ivec k, bits;
    memcpy(&k, &rounded, sizeof k);
    memcpy(&bits, &above, sizeof bits);
    bits += k << 23;
    memcpy(&above, &bits, sizeof above);
#endif
    return (SB_NAME(fraction)){parent * below, below + above};
}
