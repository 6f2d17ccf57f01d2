# Draws from a NumPy bit generator, through its C interface.

from libc.math cimport INFINITY, sqrt
from numpy.random cimport bitgen_t


cdef extern from "numpy/random/distributions.h" nogil:
    double normal "random_standard_normal"(bitgen_t* rng)
    double exponential "random_standard_exponential"(bitgen_t* rng)
    double gamma "random_standard_gamma"(bitgen_t* rng, double shape)


cdef inline double uniform(bitgen_t* rng) noexcept nogil:
    return rng.next_double(rng.state)


cdef inline int index_below(bitgen_t* rng, int n) noexcept nogil:
    return <int>(uniform(rng) * n)


cdef inline bint accept(bitgen_t* rng, double log_ratio) noexcept nogil:
    """The Metropolis-Hastings decision. A NaN ratio is a rejection."""
    return log_ratio >= 0 or log_ratio > -exponential(rng)


cdef inline double half_cauchy_variance(
    bitgen_t* rng, double variance, double scale, double count, double squares
) noexcept nogil:
    """Update the variance of `count` normal values whose s.d. has a half-Cauchy prior."""
    cdef double helper = (1 / (scale * scale) + 1 / variance) / exponential(rng)
    return (1 / helper + squares / 2) / gamma(rng, (count + 1) / 2)


cdef inline double normal_above(bitgen_t* rng, double bound) noexcept nogil:
    """A standard normal value above `bound`, by rejection: exact however far the tail."""
    cdef double value, rate
    if bound < 0.3:
        while True:
            value = normal(rng)
            if value > bound:
                return value
    if not bound < 1e100:
        return bound
    rate = (bound + sqrt(bound * bound + 4)) / 2
    while True:
        value = bound + exponential(rng) / rate
        if 2 * exponential(rng) >= (value - rate) * (value - rate):
            return value


cdef inline double normal_between(bitgen_t* rng, double low, double high) noexcept nogil:
    """A standard normal value within an interval, of which one end may be infinite."""
    cdef double sign = 1, value, nearest
    if low + high < 0:
        sign, low, high = -1, -high, -low
    nearest = max(low, 0.0)
    if not low < high or not low < 1e100:
        return sign * low
    if high == INFINITY or (high - nearest) * (high + nearest) > 2:
        while True:  # at least half of the tail lies below `high`
            value = normal_above(rng, low)
            if value < high:
                return sign * value
    while True:  # the density varies by less than a factor of e
        value = low + (high - low) * uniform(rng)
        if 2 * exponential(rng) >= (value - nearest) * (value + nearest):
            return sign * value
