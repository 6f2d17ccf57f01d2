from ..kernels.dispatch cimport Remainder
from ..link cimport Link


# The likelihood that a row was last expanded for, and the working response that it gave.
cdef struct Expansion:
    double a, b, kappa, working


cdef class Expanded(Link):
    cdef object anchor_array, variance_array
    cdef double* anchor
    cdef double* variance
    cdef Expansion* last
    cdef bint is_stale, is_searching
    cdef float* held
    cdef Remainder terms
    cdef double remainder
    cdef double rate  # at which the anchors follow the chain in this sweep

    cdef void begin(self) noexcept nogil
    cdef double anchored(self, Py_ssize_t i, double x) noexcept nogil
    cdef double root_of(self, double gradient, double curvature) noexcept nogil
    cdef void expand(
        self, Py_ssize_t i, double gain, double shift, double a, double b, double kappa
    ) noexcept nogil
    cdef void end(self) noexcept nogil
    cdef bint accepts(self, double remainder_change, double squares_change) noexcept nogil
    cdef double remainders(self, float* rows) noexcept nogil
