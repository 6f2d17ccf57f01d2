/* A vector of SB_WIDTH floats, and the few operations that C has no operator for.
 * Included once for each variant. */
#define vec SB_NAME(vec)
#define ivec SB_NAME(ivec)
/* Adding 1.5 * 2^23 rounds to a whole number, and leaves it in the low bits. */
#define SB_ROUNDER 12582912.0f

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

SB_INLINE vec SB_NAME(clamp)(vec t, float limit) {
    const vec high = SB_NAME(splat)(limit);
#if SB_WIDTH == 8
    return _mm256_max_ps(_mm256_min_ps(t, high), -high);
#else
    t = SB_NAME(if_at_most)(t, high, t, high);
    return SB_NAME(if_at_most)(t, -high, -high, t);
#endif
}

SB_INLINE ivec SB_NAME(bits_of)(vec v) {
    ivec bits;
    memcpy(&bits, &v, sizeof bits);
    return bits;
}

SB_INLINE vec SB_NAME(from_bits)(ivec bits) {
    vec v;
    memcpy(&v, &bits, sizeof v);
    return v;
}

/* e^d = power (1 + small), for |d| <= 80. */
SB_INLINE vec SB_NAME(exp_parts)(vec d, vec *power) {
    const vec rounded = d * 1.44269504f + SB_ROUNDER, k = rounded - SB_ROUNDER;
    const vec r = (d - k * 0.693359375f) + k * 2.12194440e-4f, r2 = r * r;
    const vec high = (1.0f / 24 + r * (1.0f / 120)) + r2 * (1.0f / 720 + r * (1.0f / 5040));
    *power = SB_NAME(from_bits)((SB_NAME(bits_of)(rounded) << 23) + 0x3f800000u);
    return r + r2 * ((0.5f + r * (1.0f / 6)) + r2 * high);
}

SB_INLINE vec SB_NAME(exp)(vec d) {
    vec power;
    const vec small = SB_NAME(exp_parts)(d, &power);
    return power * small + power;
}

/* e^d - 1, to a relative 2e-7 also near zero. */
SB_INLINE vec SB_NAME(expm1)(vec d) {
    vec power;
    const vec small = SB_NAME(exp_parts)(d, &power);
    return power * small + (power - 1.0f);
}

/* k log 2 + 2 atanh f, where 2^k has this exponent. */
SB_INLINE vec SB_NAME(log_from)(ivec exponent, vec f) {
    const vec k = SB_NAME(from_bits)((exponent >> 23) | 0x4b000000u) - (8388608.0f + 127.0f);
    const vec f2 = f * f;
    const vec series = 2.0f + f2 * (2.0f / 3 + f2 * (2.0f / 5 + f2 * (2.0f / 7 + f2 * (2.0f / 9))));
    return k * 0.693147181f + f * series;
}

/* log(1 + u), from the power of 2 nearest to 1 + u. It keeps its precision near u = 0. */
SB_INLINE vec SB_NAME(log1p)(vec u) {
    const ivec exponent = SB_NAME(bits_of)((u + 1.0f) * 1.41421356f) & 0x7f800000u;
    const vec power = SB_NAME(from_bits)(exponent);
    return SB_NAME(log_from)(exponent, (u + (1.0f - power)) / (u + (1.0f + power)));
}

/* log x for a normal x > 0. */
SB_INLINE vec SB_NAME(log)(vec x) {
    const ivec exponent = SB_NAME(bits_of)(x * 1.41421356f) & 0x7f800000u;
    const vec power = SB_NAME(from_bits)(exponent);
    return SB_NAME(log_from)(exponent, (x - power) / (x + power));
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
    t = SB_NAME(clamp)(t, 60.0f);
    vec rounded = t + SB_ROUNDER, f = t - (rounded - SB_ROUNDER);
    vec even = f * f + b, below = even - a * f;
    vec above = SB_NAME(from_bits)(SB_NAME(bits_of)(even + a * f) + (SB_NAME(bits_of)(rounded) << 23));
#endif
    return (SB_NAME(fraction)){parent * below, below + above};
}
