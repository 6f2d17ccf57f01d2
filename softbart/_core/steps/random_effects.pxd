from ..chain cimport Tape
from ..link cimport Component
from .expanded cimport Expanded

cdef enum:
    MAX_WIDTH = 8


cdef class RandomEffects(Component):
    cdef Expanded expanded  # the link, if it is one
    cdef object effects_array, precision_array, spreads_array
    cdef int q  # effects in a group
    cdef Py_ssize_t n_groups
    cdef const int* group
    cdef const float* fixed
    cdef float* Z
    cdef float* effects  # these two are (group, effect)
    cdef double* change
    cdef double* squares  # Z'Z of each group
    cdef double* factors  # the Cholesky factor of each group's posterior precision
    cdef double* precision
    cdef double* spreads
    cdef double* sums  # two for each group
    cdef float* rows  # two for each row
    cdef double scale
    cdef Tape effects_tape, precision_tape

    cdef void factorise(self) noexcept nogil
    cdef void add_products(
        self, const float* column, Py_ssize_t row, Py_ssize_t n, double* to
    ) noexcept nogil
    cdef void subtract_change(self) noexcept nogil
    cdef void commit(self) noexcept nogil
    cdef void draw_effects(self) noexcept nogil
    cdef void refuse_some(self) noexcept nogil
    cdef void draw_precision(self) noexcept nogil
    cdef void draw_spread(self, int k) noexcept nogil
    cdef void whiten(self, double* products, bint with_prior) noexcept nogil
    cdef void make_way(self, const double* whitened, const double* changes, int size) noexcept nogil
