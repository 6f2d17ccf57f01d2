# An exponential that cannot overflow.

from libc.math cimport exp


cdef inline double bounded_exp(double x, double lowest, double highest) noexcept nogil:
    return exp(max(lowest, min(highest, x)))
